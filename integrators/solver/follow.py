"""Follow the extended flow by Newton steps on its first integrals.

Put p = x v, r = Ax - b and q = Aᵀu + v - c. With α = τ = λ = 1 and s = exp(-t), the trajectory from
(x0, u0, v0) is the root of

    p = s p0,        r = s r0,        q = s q0,

that is (2.3), (2.4) and the integral that frees v from c - Aᵀu. An iterate is only near that root,
and its *drift* is p - s p0, and likewise for r and q.

A step *plans* to lower s by a share of itself, the `decrease`, and to remove the drift on the way.
With θ for the part of that plan which is carried out, it asks for

    p(θ) = (1 - θ decrease) (p - θ drift),        r(θ) = r - θ (decrease s r0 + drift),

and for q like r. Newton's step meets this to first order in θ. It is exact for r and q, which are
linear, but leaves θ² dx dv in p. So it is extended to a power series in θ, each of whose terms is
one more solve with the same factors. The step then takes a θ as large as keeps every product near
the trajectory.

Constants that are not derived here are empirical.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .newton import NewtonSystem, Step

BAND = 1.5
"""Every product `x v` stays within this factor of its value on the trajectory."""

ORDER = 6
"""The terms of the series that makes a step. Each costs one solve with the same factors."""

FRACTIONS = -np.expm1(-np.geomspace(1e-3, 9.0, 127))
"""The parts θ of a planned step that may be taken.

If the decrease is 1, they advance t by 0.001 up to 9. Bisection among 2⁷ - 1 takes seven trials.
"""

POWERS = FRACTIONS[:, None] ** np.arange(ORDER + 1)
"""A row of these, times the coefficients of a series, is its value at one of the FRACTIONS."""

RESIDUAL_NOISE = 1e-15
"""The share of its terms, a few ε, below which a residual is only rounding."""

SOLVE_ACCURACY = 1e-6
"""The error allowed in `A dx`, as a share of the terms of `A x0`, which decays with s as r does."""

NOISE_MARGIN = 10
"""The error allowed in `A dx` is never below this multiple of the rounding of r."""

HOPELESS_ERROR = 1e4
"""An error of this many times what is allowed, after refinement, calls for pivoted factors."""

POLE_MARGIN = 30
"""Near a pole the series converges for about 1/|η| only. A plan is at most this many times that."""

MAX_PLANS = 4
PLAN_CUT = 30
"""If no part of a plan can be taken, the next is this many times shorter, up to MAX_PLANS plans."""

PLAN_GROWTH = 2.5
"""A step plans this many times the decrease that the last one achieved."""

TIME_RESOLUTION = 1e-14
"""An advance below this share of 1 + t, some 50 ε, is nearly lost in the rounding of t or s."""


@dataclass(frozen=True, eq=False)
class Waypoint:
    """An iterate, the flow's velocity there, and the indicator η of (1.5), which is 1 + dx/x."""

    t: float
    x: np.ndarray
    u: np.ndarray
    v: np.ndarray
    du: np.ndarray
    eta: np.ndarray

    @property
    def dx(self) -> np.ndarray:
        return self.x * (self.eta - 1)


class _Integrals(NamedTuple):
    """A vector for each of the first integrals: their values, their rates or their drift."""

    p: np.ndarray
    r: np.ndarray
    q: np.ndarray


class _Series(NamedTuple):
    """The coefficients of x, u and v as power series in θ. Row k is that of θᵏ."""

    x: np.ndarray
    u: np.ndarray
    v: np.ndarray


class _Move(NamedTuple):
    """Where a step ends."""

    x: np.ndarray
    u: np.ndarray
    v: np.ndarray
    decrease: float  # the share of s that it has removed
    next_decrease: float  # the share that the next step should plan to remove


def follow(
    system: NewtonSystem, b: np.ndarray, c: np.ndarray, x0: np.ndarray, v0: np.ndarray
) -> Iterator[Waypoint]:
    """The iterates from `(x0, 0, v0)`, the start first, for as long as time can advance."""
    start = _Integrals(p=x0 * v0, r=system.A @ x0 - b, q=v0 - c)
    start_terms = system.magnitudes @ x0
    t = 0.0
    x = x0
    u = np.zeros(len(b))
    v = v0
    decrease = 1.0
    while True:
        s = np.exp(-t)
        p = x * v
        r_noise = RESIDUAL_NOISE * (system.magnitudes @ x + np.abs(b))
        q_noise = RESIDUAL_NOISE * (system.magnitudes_T @ np.abs(u) + v + np.abs(c))
        allowed = SOLVE_ACCURACY * s * start_terms + NOISE_MARGIN * r_noise

        rates = _Integrals(p=-p, r=-s * start.r, q=-s * start.q)
        velocity = _factorise_for_velocity(system, x, v, rates, allowed)
        if velocity is None:
            return
        point = Waypoint(t=t, x=x, u=u, v=v, du=velocity.du, eta=1 + velocity.dx / x)
        yield point

        # Drift within the noise is left alone, since chasing roundoff would only amplify it. Where
        # the dual has no interior, as for a free variable, roundoff of the wrong sign would send x
        # to infinity. So q is held above its value, by between one and three times its noise.
        drift = _Integrals(
            p=p - s * start.p,
            r=_beyond(system.A @ x - b - s * start.r, r_noise),
            q=_beyond(system.AT @ u + v - c - s * start.q - 2 * q_noise, q_noise),
        )
        decrease = min(decrease, POLE_MARGIN / np.abs(point.eta).max(initial=1.0))
        move = _step(system, point, start, drift, decrease)
        if move is None:
            return
        advance = -np.log1p(-move.decrease)
        if advance < TIME_RESOLUTION * (1 + t):
            return
        t = t + advance
        x = move.x
        u = move.u
        v = move.v
        decrease = move.next_decrease


def _beyond(value: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The part of `value` that lies outside the interval from -noise to noise."""
    return value - np.minimum(np.maximum(value, -noise), noise)


def _factorise_for_velocity(
    system: NewtonSystem, x: np.ndarray, v: np.ndarray, rates: _Integrals, allowed: np.ndarray
) -> Step | None:
    """Factorise at a point, and solve for the field from the `rates` of the first integrals.

    This solve is also the test of the factors. If those of the Gram matrix fail it, the system
    turns to pivoting for the rest of the run. The result is None if that fails too.
    """
    while True:
        with suppress(RuntimeError):  # the matrix is singular to working precision
            system.factorise(x, v, allowed)
            velocity = system.solve(rates.p, rates.r, rates.q)
            finite = np.isfinite((velocity.dx / x).sum() + velocity.du.sum())
            if finite and (system.pivoting or system.error < HOPELESS_ERROR):
                return velocity
        if system.pivoting:
            return None
        system.pivoting = True


def _step(
    system: NewtonSystem, point: Waypoint, start: _Integrals, drift: _Integrals, decrease: float
) -> _Move | None:
    """Carry out as much as possible of the planned `decrease`; None if even short plans fail."""
    s = np.exp(-point.t)
    for _ in range(MAX_PLANS):
        newton_step = system.solve(
            p=-decrease * (point.x * point.v) - drift.p,
            r=-decrease * s * start.r - drift.r,
            q=-decrease * s * start.q - drift.q,
        )
        series = _series(system, point, newton_step, quadratic_term=decrease * drift.p)
        k = _largest_fraction(series, s * start.p, decrease)
        if k is not None:
            return _Move(
                x=POWERS[k] @ series.x,
                u=POWERS[k] @ series.u,
                v=POWERS[k] @ series.v,
                decrease=FRACTIONS[k] * decrease,
                next_decrease=min(1.0, PLAN_GROWTH * FRACTIONS[k] * decrease),
            )
        decrease /= PLAN_CUT
    return None


def _series(
    system: NewtonSystem, point: Waypoint, newton_step: Step, quadratic_term: np.ndarray
) -> _Series:
    """Extend Newton's step to a power series in θ.

    The coefficient of θᵏ in x(θ) v(θ) is v x_k + x v_k + Σ x_j v_(k-j), summed over 0 < j < k. The
    plan wants it to be `quadratic_term` for k = 2, and zero after that. So each term solves the
    Newton system with that sum moved to the right-hand side, and with r and q left unchanged.
    """
    x = np.empty((ORDER + 1, len(point.x)))
    u = np.empty((ORDER + 1, len(point.u)))
    v = np.empty((ORDER + 1, len(point.v)))
    x[0] = point.x
    u[0] = point.u
    v[0] = point.v
    x[1], u[1], v[1] = newton_step
    for k in range(2, ORDER + 1):
        cross_terms = np.einsum("kj,kj->j", x[1:k], v[k - 1 : 0 : -1])
        p = quadratic_term - cross_terms if k == 2 else -cross_terms
        x[k], u[k], v[k] = system.solve(p)
    return _Series(x=x, u=u, v=v)


def _largest_fraction(series: _Series, exact_products: np.ndarray, decrease: float) -> int | None:
    """The index of a large θ that keeps x > 0 and the products within the BAND, if any is found.

    `exact_products` are those of the trajectory at θ = 0. The θ that pass need not form an
    interval, so bisection may miss the largest, but the one that it returns has passed.
    """
    good = -1
    bad = len(FRACTIONS)
    while bad - good > 1:
        k = (good + bad) // 2
        x = POWERS[k] @ series.x
        v = POWERS[k] @ series.v
        ratios = x * v / exact_products
        planned = 1 - FRACTIONS[k] * decrease
        in_band = planned / BAND <= ratios.min() and ratios.max() <= planned * BAND
        if in_band and x.min() > 0:
            good = k
        else:
            bad = k
    return good if good >= 0 else None
