"""Follow the extended flow by Newton steps on its first integrals.

With α = τ = λ = 1 and `s = exp(-t)`, the trajectory from `(x0, u0, v0)` is the root of

    x v = s x0 v0        Ax - b = s (Ax0 - b)        Aᵀu + v - c = s (Aᵀu0 + v0 - c),

that is (2.3), (2.4) and the integral that frees v from `c - Aᵀu`.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .newton import NewtonSystem, Step

BAND = 1.5
"""Every product `x v` stays within this factor of its value on the trajectory."""

ORDER = 6
"""The terms of the series that makes a step. Each costs one solve with the same factors."""

FRACTIONS = -np.expm1(-np.geomspace(1e-3, 9.0, 127))
"""The parts θ of a planned step that may be taken."""

POWERS = FRACTIONS[:, None] ** np.arange(ORDER + 1)

RESIDUAL_NOISE = 1e-15
"""The share of its terms below which a residual is only rounding."""


@dataclass(frozen=True, eq=False)
class Waypoint:
    """An iterate, the flow's velocity there, and the indicator η of (1.5)."""

    t: float
    x: np.ndarray
    u: np.ndarray
    v: np.ndarray
    du: np.ndarray
    eta: np.ndarray

    @property
    def dx(self) -> np.ndarray:
        return self.x * (self.eta - 1)


def follow(
    system: NewtonSystem, b: np.ndarray, c: np.ndarray, x0: np.ndarray, v0: np.ndarray
) -> Iterator[Waypoint]:
    """The iterates from `(x0, 0, v0)`, the start first, for as long as time can advance."""
    A, AT = system.A, system.AT
    p0, r0, q0, terms0 = x0 * v0, A @ x0 - b, v0 - c, system.magnitudes @ x0
    t, x, u, v, reach = 0.0, x0, np.zeros(len(b)), v0, 1.0
    while True:
        s, p = np.exp(-t), x * v
        r_noise = RESIDUAL_NOISE * (system.magnitudes @ x + np.abs(b))
        q_noise = RESIDUAL_NOISE * (system.magnitudes_T @ np.abs(u) + v + np.abs(c))
        allowed = 1e-6 * s * terms0 + 10 * r_noise
        velocity = _velocity(system, x, v, (-p, -s * r0, -s * q0), allowed)
        if velocity is None:
            return
        eta = 1 + velocity[0] / x
        yield Waypoint(t=t, x=x, u=u, v=v, du=velocity[1], eta=eta)

        # What has strayed from the first integrals; chasing roundoff would only amplify it.
        # Where the dual has no interior, as for a free variable, roundoff of the wrong sign would
        # send x to infinity, so v is kept above its value by a little more than that.
        p_off = p - s * p0
        r_off = _beyond(A @ x - b - s * r0, r_noise)
        q_off = _beyond(AT @ u + v - c - s * q0 - 2 * q_noise, q_noise)

        # The plan is to lower s by the share `reach` and to be back on the trajectory by then.
        # Near a pole of the trajectory the series converges for about 1/|η| only.
        reach = min(reach, 30 / np.abs(eta).max(initial=1.0))
        for _ in range(4):
            first = system.solve(
                -reach * p - p_off, -reach * s * r0 - r_off, -reach * s * q0 - q_off
            )
            xs, us, vs = _series(system, (x, u, v), first, reach * p_off)
            k = _longest_step(xs, vs, s * p0, reach)
            if k >= 0:
                break
            reach /= 30
        advance = -np.log1p(-FRACTIONS[k] * reach)
        if k < 0 or advance < 1e-14 * (1 + t):
            return
        t, x, u, v = t + advance, POWERS[k] @ xs, POWERS[k] @ us, POWERS[k] @ vs
        reach = min(1.0, 2.5 * FRACTIONS[k] * reach)


def _beyond(value: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return value - np.minimum(np.maximum(value, -noise), noise)


def _velocity(
    system: NewtonSystem, x: np.ndarray, v: np.ndarray, rates: Step, allowed: np.ndarray
) -> Step | None:
    """The field, from the `rates` of the first integrals; pivots are used if it comes out wrong."""
    while True:
        with suppress(RuntimeError):  # the matrix is singular to working precision
            system.factorise(x, v, allowed)
            dx, du, dv = system.solve(*rates)
            if np.isfinite((dx / x).sum() + du.sum()) and (system.pivoting or system.error < 1e4):
                return dx, du, dv
        if system.pivoting:
            return None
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
        xs[k], us[k], vs[k] = system.solve(bend - left if k == 2 else -left)
    return xs, us, vs


def _longest_step(xs: np.ndarray, vs: np.ndarray, products: np.ndarray, reach: float) -> int:
    """By bisection, the index of a large θ that keeps x > 0 and the products in the band, or -1."""
    good, bad = -1, len(FRACTIONS)
    while bad - good > 1:
        k = (good + bad) // 2
        x = POWERS[k] @ xs
        ratio, share = x * (POWERS[k] @ vs) / products, 1 - FRACTIONS[k] * reach
        inside = share / BAND <= ratio.min() and ratio.max() <= share * BAND and x.min() > 0
        good, bad = (k, bad) if inside else (good, k)
    return good
