"""One step of method (1.3)-(1.4), and the verdict on it. Points are columns."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from flows import LinearProgram
from flows.algebra.newton import Direction, System, largest
from flows.field import velocity
from flows.integrals import Rates, integrals

from ..batch.lanes import choose, mark
from ..fates import verdict
from ..fates.names import Outcome
from .rules import Iterate

TOLERANCE = 1e-12
"""By default a run has converged this close to an equilibrium, relative to the sizes of x and v."""

DIVERGED = 1e15
"""After this much growth, b and c are lost in the rounding of the state."""


class Point(NamedTuple):
    """Where the method is. `longest` is the last step, and `stuck` counts ever tinier ones."""

    outcome: Array
    k: Array
    x: Array
    u: Array
    v: Array
    longest: Array
    stuck: Array


class Limits(NamedTuple):
    """The tolerance, and the sizes of x and v at the start."""

    tol: Array
    x_size: Array
    v_size: Array


def begin(lp: LinearProgram, x: Array, u: Array, v: Array, tol: Array) -> tuple[Point, Limits]:
    zero, limits = jnp.zeros_like(x[:1]), Limits(tol, *verdict.sizes(lp, x, v))
    outcome, _ = judge(lp, limits, x, u, v)
    return Point(outcome, zero, x, u, v, zero, zero), limits


def direction(
    method: type[System], lp: LinearProgram, x: Array, u: Array, v: Array, skew: Any
) -> tuple[Direction, Array]:
    """The field at α = τ = 1 and λ = `skew`, and the sign of det W."""
    _, r, q = integrals(lp, 1.0, x, u, v)
    # No step can remove the last bit of q, which would swamp a v that is smaller still.
    q = jnp.where(abs(q) > 4e-15 * (abs(lp.A).T @ abs(u) + abs(v)), q, 0.0)
    system = method(lp.A, x, v, skew)
    return velocity(Rates(1.0, 1.0, skew), system, r, q), system.sign


def survey(
    method: type[System], lp: LinearProgram, point: Point, skew: Any
) -> tuple[Iterate, Direction, Array]:
    """What the rule sees, the direction of the step, and whether the matrix is regular."""
    _, k, x, u, v, *_ = point
    step, sign = direction(method, lp, x, u, v, skew)
    _, r, q = integrals(lp, 1.0, x, u, v)
    eta, L = -step.nu, -jnp.sum(x * step.dv, axis=0)
    sums = (
        jnp.sum(x * v, axis=0),
        jnp.linalg.norm(r, axis=0),
        L,
        L - jnp.sum(step.dx * step.dv, axis=0),
    )
    most = 1 / abs(largest(eta))[0], 1 / abs(largest(-step.xi))[0]  # (1.11)
    at = Iterate(k[0], x, u, v, eta, step.du, *sums, *most, jnp.linalg.norm(q, axis=0))
    # Terms of opposite sign in M that cancel to rounding give a step of about 1/ε.
    cancelled = (largest(abs(eta)) > DIVERGED) & (largest(x * v) > 0) & (largest(-x * v) > 0)
    return at, step, jnp.isfinite(sign * largest(abs(step.du))) & ~cancelled


def moved(
    x: Array, u: Array, v: Array, step: Direction, alpha: Any, tau: Any
) -> tuple[Array, Array, Array]:
    """(1.4) and (1.6)."""
    return x + tau * step.dx, u + alpha * step.du, v + alpha * step.dv


def advance(
    lp: LinearProgram, limits: Limits, point: Point, step: Direction, alpha: Array, tau: Array
) -> Point:
    """The next point, or the same one as escaped if the next is beyond float64."""
    x, u, v = moved(point.x, point.u, point.v, step, alpha, tau)
    outcome, distance = judge(lp, limits, x, u, v)
    longest = jnp.maximum(abs(alpha), abs(tau)) + jnp.zeros_like(distance)
    idle = (longest < 1e-10) & (longest < 0.999 * point.longest)
    stuck = jnp.where(idle, point.stuck + 1, 0.0)
    jammed = (outcome == Outcome.RUNNING) & ((stuck >= 3) | (longest == 0))
    new = Point(mark(jammed, Outcome.JAMMED, outcome), point.k + 1, x, u, v, longest, stuck)
    overflowed = point._replace(outcome=jnp.full_like(outcome, Outcome.ESCAPED))
    return choose(jnp.isfinite(distance), new, overflowed)


def judge(lp: LinearProgram, limits: Limits, x: Array, u: Array, v: Array) -> tuple[Array, Array]:
    """The outcome at a point, and its distance from an equilibrium."""
    x_size, v_size = verdict.sizes(lp, x, v)
    growth = jnp.maximum(x_size / limits.x_size, v_size / limits.v_size)
    distance = verdict.distance(lp, x, v, *integrals(lp, 1.0, x, u, v)[1:])
    # Relative to a state that is running away everything looks small, so growth tightens the test.
    converged = distance * jnp.maximum(1e-3 * growth, 1.0) <= limits.tol
    outcome = mark(growth > DIVERGED, Outcome.ESCAPED, Outcome.RUNNING)
    return mark(converged, Outcome.CONVERGED, outcome), distance
