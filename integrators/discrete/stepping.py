"""One step of method (1.3)-(1.4), and the verdict on it.

With (dx, du, dv) the field at unit rates, a step is

    x ← x + τ dx,        u ← u + α du,        v ← v + α dv.                 (1.4), (1.6)

v is carried along, since c - Aᵀu loses its digits as v tends to zero. A run repeats three things:
`judged` tests the point, `evaluate` finds the direction and what the rule needs to choose α and τ,
and `advance` takes the step. Points are columns, and the code runs both on NumPy and compiled.
"""

from typing import NamedTuple, cast

import numpy as np

from flows import LinearProgram
from flows.algebra.lanes import choose, largest, namespace, total, when
from flows.algebra.newton import Direction, Factorised
from flows.algebra.tableau import Tableau
from flows.common.arrays import Array, Number
from flows.field import velocity
from flows.integrals import Rates, residuals

from ..fates.names import Outcome, mark
from .criteria import DIVERGED, Criteria
from .rules import Iterate

TOLERANCE = 1e-12
"""By default a run has converged when what vanishes has fallen to this share."""

JAM = 3
"""A run has jammed after this many tiny and shrinking steps in a row, or one of no length."""

TINY_STEP = 1e-10
"""A step is tiny if α and τ are both below this, where Newton's own is 1. It is empirical."""

SHRINKING = 0.999
"""A step shrinks if it is below this share of the last. Steady or growing ones are no jam."""

DUAL_ROUNDING = 4e-15
"""q = Aᵀu + v - c is only rounding below this share of its terms, which is about 18ε."""


class Point(NamedTuple):
    """Where the method is, and the signs of its `limit` once it has converged."""

    outcome: Array
    k: Array  # the number of steps taken
    x: Array
    u: Array
    v: Array
    limit: Array
    step_size: Array  # the larger of |α| and |τ| in the last step
    tiny_steps: Array  # how many in a row have been tiny and shrinking

    @classmethod
    def first(cls, x: Array, u: Array, v: Array) -> "Point":
        xp = namespace(x)
        zero = xp.zeros_like(x[:1])
        return cls(
            outcome=xp.full_like(x[:1], Outcome.RUNNING, np.int8),
            k=zero,
            x=x,
            u=u,
            v=v,
            limit=xp.zeros_like(x, np.int8),
            step_size=zero,
            tiny_steps=zero,
        )


class Evaluation(NamedTuple):
    """What one solve of system (1.3) tells about a point."""

    at: Iterate  # what the rule sees
    direction: Direction
    regular: Array  # whether the matrix was, so that the rest means anything


def direction_at(
    method: type[Factorised], lp: LinearProgram, point: Point, lam: Number
) -> tuple[Direction, Array]:
    """The field at α = τ = 1 and this λ (see `unit_rate_lam`), and the sign of det W."""
    xp = namespace(point.x)
    r, q = residuals(lp, point.x, point.u, point.v)
    # No step can remove the last bit of q, which would swamp a v that is smaller still.
    q_terms = abs(lp.A).T @ abs(point.u) + abs(point.v)
    q = xp.where(abs(q) > DUAL_ROUNDING * q_terms, q, 0.0)
    system = method(lp.A, point.x, point.v, lam)
    return velocity(Rates(1.0, 1.0, lam), system, r, q), system.sign


def evaluate(method: type[Factorised], lp: LinearProgram, point: Point, lam: Number) -> Evaluation:
    """The direction at a point, and the quantities from which a rule chooses its steps."""
    xp = namespace(point.x)
    direction, det_sign = direction_at(method, lp, point, lam)
    r, q = residuals(lp, point.x, point.u, point.v)
    products = point.x * point.v
    eta = -direction.nu

    # In the paper's flow dv = -Aᵀμ and A dx = b - Ax. So L = μᵀAx = -xᵀdv, and M = μᵀb = L - dxᵀdv.
    L = -xp.sum(point.x * direction.dv, axis=0)
    M = L - xp.sum(direction.dx * direction.dv, axis=0)

    # (1.11). A step multiplies v by 1 - αη and x by 1 + τξ, where ξ = dx/x. If no component falls,
    # `largest` is zero, and `abs` makes sure that the limit is +∞ even if that zero is -0.
    alpha_max = 1 / abs(largest(eta))[0]
    tau_max = 1 / abs(largest(-direction.xi))[0]

    at = Iterate(
        k=cast(int, point.k[0]),
        x=point.x,
        u=point.u,
        v=point.v,
        eta=eta,
        mu=direction.du,
        gap=xp.sum(products, axis=0),
        residual=xp.linalg.norm(r, axis=0),
        L=L,
        M=M,
        alpha_max=alpha_max,
        tau_max=tau_max,
        dual_residual=xp.linalg.norm(q, axis=0),
    )

    # The sign is NaN where the factorisation is not reliable.
    solved = xp.isfinite(det_sign * largest(abs(direction.du)))
    # Terms of opposite sign in the Gram matrix that cancel to rounding give an η of about 1/ε.
    mixed_signs = (largest(products) > 0) & (largest(-products) > 0)
    cancelled = mixed_signs & (largest(abs(eta)) > DIVERGED)
    return Evaluation(at=at, direction=direction, regular=solved & ~cancelled)


def moved(point: Point, direction: Direction, alpha: Number, tau: Number) -> Point:
    """The step (1.4) and (1.6), with no test of where it leads."""
    return point._replace(
        k=point.k + 1,
        x=point.x + direction.dx * tau,
        u=point.u + direction.du * alpha,
        v=point.v + direction.dv * alpha,
    )


def is_finite(point: Point) -> Array:
    """Whether all of x and v are finite."""
    # Zero times infinity or NaN is NaN. So one sum tests every entry, and cannot itself overflow.
    return namespace(point.x).isfinite(total(0 * point.x + 0 * point.v))


def advance(point: Point, direction: Direction, alpha: Number, tau: Number) -> Point:
    """The next point, or the same one as escaped if the next is beyond float64."""
    xp = namespace(point.x)
    step_size = xp.maximum(abs(alpha), abs(tau))
    step_size = step_size + xp.zeros_like(point.k)  # one for each point, even if they share steps
    jamming = (step_size < TINY_STEP) & (step_size < SHRINKING * point.step_size)
    tiny_steps = xp.where(jamming, point.tiny_steps + 1, 0.0)
    tiny_steps = xp.where(step_size == 0, JAM, tiny_steps)

    new = moved(point, direction, alpha, tau)
    new = new._replace(step_size=step_size, tiny_steps=tiny_steps)
    overflowed = point._replace(outcome=xp.full_like(point.outcome, Outcome.ESCAPED))
    return choose(is_finite(new), new, overflowed)


def judged(lp: LinearProgram, tableau: Tableau, criteria: Criteria, point: Point) -> Point:
    """The point with its outcome. Convergence overrules divergence, and that overrules a jam."""

    def tested(point: Point) -> Point:
        converged, limit = criteria.converged(lp, tableau, point.x, point.v)
        outcome = mark(converged, Outcome.CONVERGED, point.outcome)
        return point._replace(outcome=outcome, limit=limit)

    running = point.outcome == Outcome.RUNNING
    outcome = mark(running & (point.tiny_steps >= JAM), Outcome.JAMMED, point.outcome)
    outcome = mark(running & criteria.diverged(lp, point.x, point.v), Outcome.ESCAPED, outcome)
    # The full test pivots to a new tableau, so it is put only to points that pass the cheap one.
    hopeful = running & criteria.may_have_converged(lp, point.x, point.v)
    return when(hopeful, tested, point._replace(outcome=outcome))
