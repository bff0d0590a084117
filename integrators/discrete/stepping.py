"""One step of method (1.3)-(1.4), and the verdict on it. Points are columns."""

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
"""A run has jammed after this many ever tinier steps, or one of no length."""


class Point(NamedTuple):
    """Where the method is, and the signs of its `limit` once it has converged."""

    outcome: Array
    k: Array
    x: Array
    u: Array
    v: Array
    limit: Array
    longest: Array  # of the last two steps, α and τ
    stuck: Array  # counts ever tinier steps

    @classmethod
    def first(cls, x: Array, u: Array, v: Array) -> "Point":
        xp = namespace(x)
        zero, outcome = xp.zeros_like(x[:1]), xp.full_like(x[:1], Outcome.RUNNING, np.int8)
        return cls(outcome, zero, x, u, v, xp.zeros_like(x, np.int8), zero, zero)


class Survey(NamedTuple):
    at: Iterate  # what the rule sees
    step: Direction
    regular: Array


def direction(
    method: type[Factorised], lp: LinearProgram, x: Array, u: Array, v: Array, skew: Number
) -> tuple[Direction, Array]:
    """The field at α = τ = 1 and λ = `skew`, and the sign of det W."""
    r, q = residuals(lp, x, u, v)
    # No step can remove the last bit of q, which would swamp a v that is smaller still.
    q = namespace(x).where(abs(q) > 4e-15 * (abs(lp.A).T @ abs(u) + abs(v)), q, 0.0)
    system = method(lp.A, x, v, skew)
    return velocity(Rates(1.0, 1.0, skew), system, r, q), system.sign


def survey(method: type[Factorised], lp: LinearProgram, point: Point, skew: Number) -> Survey:
    xp, x, u, v = namespace(point.x), point.x, point.u, point.v
    (step, sign), (r, q) = direction(method, lp, x, u, v, skew), residuals(lp, x, u, v)
    eta, L = -step.nu, -xp.sum(x * step.dv, axis=0)
    at = Iterate(
        k=cast(int, point.k[0]),
        x=x,
        u=u,
        v=v,
        eta=eta,
        mu=step.du,
        gap=xp.sum(x * v, axis=0),
        residual=xp.linalg.norm(r, axis=0),
        L=L,
        M=L - xp.sum(step.dx * step.dv, axis=0),
        alpha_max=1 / abs(largest(eta))[0],  # (1.11)
        tau_max=1 / abs(largest(-step.xi))[0],
        dual_residual=xp.linalg.norm(q, axis=0),
    )
    # Terms of opposite sign in M that cancel to rounding give a step of about 1/ε.
    cancelled = (largest(abs(eta)) > DIVERGED) & (largest(x * v) > 0) & (largest(-x * v) > 0)
    return Survey(at, step, xp.isfinite(sign * largest(abs(step.du))) & ~cancelled)


def moved(point: Point, step: Direction, alpha: Number, tau: Number) -> Point:
    """(1.4) and (1.6)."""
    x, u, v = point.x + step.dx * tau, point.u + step.du * alpha, point.v + step.dv * alpha
    return point._replace(k=point.k + 1, x=x, u=u, v=v)


def is_finite(point: Point) -> Array:
    return namespace(point.x).isfinite(total(0 * point.x + 0 * point.v))


def advance(point: Point, step: Direction, alpha: Number, tau: Number) -> Point:
    """The next point, or the same one as escaped if the next is beyond float64."""
    xp, new = namespace(point.x), moved(point, step, alpha, tau)
    longest = xp.maximum(abs(alpha), abs(tau)) + 0 * point.k
    idle = (longest < 1e-10) & (longest < 0.999 * point.longest)
    new = new._replace(longest=longest, stuck=xp.where(longest == 0, JAM, idle * (point.stuck + 1)))
    overflowed = point._replace(outcome=xp.full_like(point.outcome, Outcome.ESCAPED))
    return choose(is_finite(new), new, overflowed)


def judged(lp: LinearProgram, tableau: Tableau, criteria: Criteria, point: Point) -> Point:
    """A running point with its outcome."""

    def tested(point: Point) -> Point:
        converged, limit = criteria.converged(lp, tableau, point.x, point.v)
        return point._replace(
            outcome=mark(converged, Outcome.CONVERGED, point.outcome), limit=limit
        )

    running = point.outcome == Outcome.RUNNING
    outcome = mark(running & (point.stuck >= JAM), Outcome.JAMMED, point.outcome)
    outcome = mark(running & criteria.diverged(lp, point.x, point.v), Outcome.ESCAPED, outcome)
    hopeful = running & criteria.may_have_converged(lp, point.x, point.v)
    return when(hopeful, tested, point._replace(outcome=outcome))
