"""Follow the extended flow by Newton steps on its first integrals.

With α = τ = λ = 1 and `s = exp(-t)`, the trajectory from `(x0, u0, v0)` is the root of

    x v = s x0 v0        Ax - b = s (Ax0 - b)        Aᵀu + v - c = s (Aᵀu0 + v0 - c),

that is (2.3), (2.4) and the integral that frees v from `c - Aᵀu`.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .newton import NewtonSystem, Step

BAND = 2.0
"""Every product `x v` stays within this factor of its value on the trajectory."""

ORDER = 5
"""The terms of the series that makes a step. Each costs one solve with the same factors."""

ROUNDOFF = 1e-15
FRACTIONS = -np.expm1(-np.geomspace(1e-3, 9.0, 127))
"""The parts of a planned step that may be taken."""
LIM = 1e4


@dataclass(frozen=True, eq=False)
class Point:
    """An iterate with the flow's velocity there, and the indicator η of (1.5)."""

    t: float
    x: np.ndarray
    u: np.ndarray
    v: np.ndarray
    dx: np.ndarray
    du: np.ndarray
    eta: np.ndarray


def follow(
    system: NewtonSystem, b: np.ndarray, c: np.ndarray, x0: np.ndarray, v0: np.ndarray
) -> Iterator[Point]:
    """The iterates from `(x0, 0, v0)`, the start first, for as long as time can advance."""
    A, AT, magnitudes = system.A, system.AT, system.magnitudes
    magnitudes_T = abs(AT)
    p0, r0, q0, terms0 = x0 * v0, A @ x0 - b, v0 - c, magnitudes @ x0
    t, x, u, v, reach = 0.0, x0, np.zeros(len(b)), v0, 1.0
    while True:
        s = np.exp(-t)
        terms = magnitudes @ x + np.abs(b)
        # What has strayed from the two linear integrals. Chasing roundoff would only amplify it.
        r_off = _beyond(A @ x - b - s * r0, ROUNDOFF * terms)
        # Where the dual has no interior, as for a free variable, roundoff of the wrong sign would
        # send x to infinity. So v is kept above its value by a little more than roundoff.
        noise = ROUNDOFF * (magnitudes_T @ np.abs(u) + v + np.abs(c))
        q_off = _beyond(AT @ u + v - c - s * q0 - LIFT * noise, noise)
        velocity = _velocity(
            system, x, v, s * r0, s * q0, 1e-6 * s * terms0 + 10 * ROUNDOFF * terms
        )
        if velocity is None:
            return
        dx, du, _ = velocity
        eta = 1 + dx / x
        yield Point(t, x, u, v, dx, du, eta)

        # The plan is to lower s by the share `reach` and to be back on the trajectory by then.
        reach = min(reach, 30 / np.abs(eta).max(initial=1.0))
        for _ in range(4):
            p_off = x * v - s * p0
            first, _ = system.solve(
                -reach * x * v - p_off, -reach * s * r0 - r_off, -reach * s * q0 - q_off
            )
            xs, us, vs = _series(system, (x, u, v), first, reach * p_off)
            theta, powers = _longest_step(xs, vs, s * p0, reach)
            if theta > 0:
                break
            reach /= 30
        advance = -np.log1p(-theta * reach)
        if not advance > 1e-14 * (1 + t):
            return
        t, x, u, v = t + advance, powers @ xs, powers @ us, powers @ vs
        reach = min(1.0, GROW * theta * reach)


GROW = 2.5
LIFT = 2


def _beyond(value: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return value - np.minimum(np.maximum(value, -noise), noise)


def _velocity(
    system: NewtonSystem,
    x: np.ndarray,
    v: np.ndarray,
    r: np.ndarray,
    q: np.ndarray,
    allowed: np.ndarray,
) -> Step | None:
    """Factorise at a point and solve for the field, turning to pivots if it comes out wrong."""
    while True:
        try:
            system.factorise(x, v, allowed)
            velocity, error = system.solve(-x * v, -r, -q)
        except RuntimeError:
            error = np.nan
        finite = np.isfinite(error) and np.isfinite((velocity[0] / x).sum() + velocity[1].sum())
        if system.pivoting or (finite and error < LIM):
            return velocity if finite else None
        system.pivoting = True


def _series(system: NewtonSystem, point: Step, first: Step, bend: np.ndarray) -> Step:
    """The coefficients, one to a row, of x, u and v as power series in the part θ of the step.

    The first term is Newton's step. Each later one cancels what the earlier ones leave in the
    products, which are to be quadratic in θ with the leading coefficient `bend`.
    """
    xs, us, vs = (np.empty((ORDER + 1, len(part))) for part in point)
    (xs[0], us[0], vs[0]), (xs[1], us[1], vs[1]) = point, first
    for k in range(2, ORDER + 1):
        left = np.einsum("kj,kj->j", xs[1:k], vs[k - 1 : 0 : -1])
        (xs[k], us[k], vs[k]), _ = system.solve(bend - left if k == 2 else -left, 0.0, 0.0)
    return xs, us, vs


def _longest_step(
    xs: np.ndarray, vs: np.ndarray, products: np.ndarray, reach: float
) -> tuple[float, np.ndarray]:
    """By bisection, a large θ that keeps x positive and the products in the band; its powers."""
    orders = np.arange(ORDER + 1)
    good, bad = -1, len(FRACTIONS)
    while bad - good > 1:
        middle = (good + bad) // 2
        theta = FRACTIONS[middle]
        powers = theta**orders
        x = powers @ xs
        ratio, share = x * (powers @ vs) / products, 1 - theta * reach
        inside = share / BAND <= ratio.min() and ratio.max() <= share * BAND and x.min() > 0
        good, bad = (middle, bad) if inside else (good, middle)
    theta = FRACTIONS[good] if good >= 0 else 0.0
    return theta, theta**orders
