"""When a trajectory counts as converged, escaped or singular. Every engine asks here.

Points are columns, and one number per point is a single row.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from flows import LinearProgram
from flows.algebra.newton import Direction, largest
from flows.integrals import Level, Rates, integrals

from .names import Outcome

NEAR = 1e-9
"""A converged state is this close to an equilibrium, relative to the sizes of x and v."""

FOLD = 1e-5
"""A trajectory has met the singular set when it is within this relative change of the state."""


class State(NamedTuple):
    t: Float[Array, "1 points"]
    x: Float[Array, "n points"]
    u: Float[Array, "m points"]
    v: Float[Array, "n points"]

    @classmethod
    def start(cls, level: Level) -> "State":
        return cls(jnp.zeros_like(level.x0[:1]), level.x0, level.u0, level.v0)


def horizon(rates: Rates) -> Array:
    """A time by which any transient that float64 can hold has died out."""
    return 800 / rates.slowest


def sizes(lp: LinearProgram, x: Array, v: Array) -> tuple[Array, Array]:
    """The sizes of x and v, which are never less than the data suggest."""
    x_unit = jnp.max(abs(lp.b) / largest(abs(lp.A).T)[0], initial=0.0)
    v_unit = jnp.max(abs(lp.c))
    x_unit, v_unit = (jnp.where(unit > 0, unit, 1.0) for unit in (x_unit, v_unit))
    return jnp.maximum(largest(abs(x)), x_unit), jnp.maximum(largest(abs(v)), v_unit)


def basic(lp: LinearProgram, x: Array, v: Array) -> Bool[Array, "n points"]:
    """The pairs in which x is the larger member; at an equilibrium, the basis."""
    x_size, v_size = sizes(lp, x, v)
    return abs(x) * v_size > abs(v) * x_size


def shortfalls(lp: LinearProgram, x: Array, v: Array, r: Array, q: Array) -> list[Array]:
    """The relative sizes of what vanishes at an equilibrium: x_N, v_B, r and q."""
    x_size, v_size = sizes(lp, x, v)
    in_basis = basic(lp, x, v)
    return [
        largest(jnp.where(in_basis, 0.0, abs(x))) / x_size,
        largest(jnp.where(in_basis, abs(v), 0.0)) / v_size,
        largest(abs(r) / largest(abs(lp.A).T).T) / x_size,
        largest(abs(q)) / v_size,
    ]


def distance(lp: LinearProgram, x: Array, v: Array, r: Array, q: Array) -> Array:
    """How far a state is from being an equilibrium."""
    x_n, v_b, primal, dual = shortfalls(lp, x, v, r, q)
    return jnp.maximum(jnp.maximum(x_n, v_b), jnp.maximum(primal, dual))


def remaining(level: Level, state: State) -> Array:
    """`distance` on a trajectory."""
    return distance(level.lp, state.x, state.v, level.r(state.t), level.q(state.t))


def orientation(level: Level, state: State, sign: Array) -> Array:
    """The sign of det W, which changes on a trajectory only across the singular set.

    Where one of a pair starts at zero it stays there, and the other may cross zero harmlessly.
    """
    free = jnp.where(level.x0 == 0, state.v, jnp.where(level.v0 == 0, state.x, 1.0))
    return sign * jnp.prod(jnp.sign(free), axis=0, keepdims=True)


def log_rates(level: Level, motion: Direction) -> Float[Array, "2*n points"]:
    """The relative changes of x and v, leaving out the pairs that start with a zero."""
    moving = (level.x0 != 0) & (level.v0 != 0)
    return jnp.concatenate([jnp.where(moving, motion.xi, 0.0), jnp.where(moving, motion.nu, 0.0)])


def speed(level: Level, motion: Direction) -> Array:
    """The rate of arc length in (log|x|, log|v|, t)."""
    squares = jnp.sum(log_rates(level, motion) ** 2, axis=0, keepdims=True)
    return jnp.sqrt(squares + level.rates.slowest**2)


def decay_time(level: Level, motion: Direction) -> Array:
    """The time in which the fastest-falling component would reach zero at its present rate."""
    return 1 / jnp.maximum(largest(-log_rates(level, motion)), 1e-3 * level.rates.slowest)


def unrest(level: Level, motion: Direction) -> Array:
    """The relative speed of the slower member of each pair, which is zero in the limit."""
    xi, nu = jnp.split(abs(log_rates(level, motion)), 2)
    return largest(jnp.minimum(level.rates.lam * xi, nu)) / level.rates.alpha


def slippage(level: Level, state: State, r: Array, q: Array) -> tuple[Array, Array, Array]:
    """What rounding has put between the residuals of a state and `r` and `q`; its relative size."""
    lp = level.lp
    _, primal, dual = integrals(lp, 1.0, *state[1:])
    size = jnp.maximum(*shortfalls(lp, state.x, state.v, primal - r, dual - q)[2:])
    return primal - r, dual - q, size


def converged(
    level: Level, state: State, motion: Direction, slipped: Any
) -> Bool[Array, "1 points"]:
    """Whether the state is near an equilibrium and at rest there.

    In a badly scaled problem small components can still be on their way, which `unrest` shows.
    But at a degenerate limit rounding, of the size `slipped`, puts a floor of some multiple of
    slipped/distance under `unrest`, so its limit eases on the way in.
    """
    lp, near = level.lp, remaining(level, state)
    vertex = jnp.sum(basic(lp, state.x, state.v), axis=0, keepdims=True) == lp.m
    rounding = jnp.maximum(slipped, 3e-16) * jnp.where(vertex, 3e2, 1e5)
    # Beside a state that is running away everything looks small; with one sign, near is optimal.
    optimal = level.definite() & (_growth(level, state) < 1e3)
    return (
        (near <= jnp.clip(1e5 * slipped, NEAR, 100 * NEAR))
        & (near * jnp.sqrt(unrest(level, motion)) <= rounding)
        & (optimal | (_pace(level, state, motion) <= 0.1 * level.rates.slowest))
    )


def judge(level: Level, state: State, motion: Direction, order: Array, slipped: Array) -> Array:
    """The outcome at a state from which no fold has been seen.

    `order` is the rate at which `decay_time` falls. It is 0 in exponential decay and 1 in a
    generic escape, where a component reaches zero linearly as its partner blows up, and it grows
    without bound at a fold. A far fold, or a long edge of the feasible set, looks like an escape
    for a while, so anything but the generic mixed-sign case is followed much further.
    """
    blow_up = state.t * _pace(level, state, motion)
    mixed, lam = ~level.definite(), level.rates.lam
    growth = _growth(level, state)
    generic = (blow_up > 1e6) & (abs(order - 1) < 0.1) & mixed
    pole = generic | ((blow_up > 1e10) & (order > 0.5) & (order < 10))
    endless = (growth > 1e14) & (abs(order) < 0.1)
    escaped = (pole & (growth > 1e3 ** jnp.minimum(lam, 1 / lam))) | endless
    far_fold = (blow_up > 1e10) & (order >= 10) & mixed
    outcome = jnp.where(far_fold, Outcome.SINGULAR, Outcome.RUNNING)
    outcome = jnp.where(escaped, Outcome.ESCAPED, outcome)
    return jnp.where(converged(level, state, motion, slipped), Outcome.CONVERGED, outcome).astype(
        jnp.int8
    )


def vetted(level: Level, state: State, outcome: Array) -> Array:
    """`outcome`, unless it is a sudden end that rounding alone may have caused.

    With unequal rates, x or v can reach a degenerate limit to the last digit while the other is
    still on its way. W is then singular to rounding, and what follows is noise.
    """
    lp, (alpha, _, lam) = level.lp, level.rates
    x_size, v_size = sizes(lp, state.x, state.v)

    def spent(a: Array, size: Array, rate: Any, needed: int) -> Array:
        left = jnp.sum(abs(a) > 1e-11 * size, axis=0, keepdims=True)
        return (left < needed) & (rate * state.t > 25)

    blurred = spent(state.x, x_size, alpha / lam, lp.m) | spent(state.v, v_size, alpha, lp.n - lp.m)
    sudden = (outcome == Outcome.ESCAPED) | (outcome == Outcome.SINGULAR)
    return jnp.where(blurred & sudden, Outcome.STALLED, outcome).astype(jnp.int8)


def irregular(level: Level, outcome: Outcome) -> Array:
    """`outcome` for a start where W is singular, unless it is an equilibrium, a degenerate one."""
    at_rest = remaining(level, State.start(level)) <= 1e-14
    return jnp.where(at_rest, Outcome.CONVERGED, outcome).astype(jnp.int8)


def arrival(level: Level, state: State, motion: Direction) -> Array:
    """When a converged trajectory came within `NEAR`, which does not depend on the steps taken."""
    alpha, tau, lam = level.rates
    errors = shortfalls(level.lp, state.x, state.v, level.r(state.t), level.q(state.t))
    ago = jnp.log(unrest(level, motion) / (100 * NEAR)) / level.rates.slowest
    for error, rate in zip(errors, (alpha / lam, alpha, tau, alpha), strict=True):
        ago = jnp.maximum(ago, jnp.log(error / NEAR) / rate)
    return jnp.fmin(jnp.maximum(state.t + ago, 0.0), state.t)


def coast(level: Level, state: State, t: Array) -> State:
    """A converged state at another time: by (2.3), only the small member of each pair moves."""
    alpha, _, lam = level.rates
    in_basis = basic(level.lp, state.x, state.v)
    x_decay, v_decay = (
        jnp.exp(jnp.minimum(rate * (state.t - t), 700.0)) for rate in (alpha / lam, alpha)
    )
    x = jnp.where(in_basis, state.x, state.x * x_decay)
    return State(t, x, state.u, jnp.where(in_basis, state.v * v_decay, state.v))


def _growth(level: Level, state: State) -> Array:
    """How many times larger x or v is than at the start."""
    x_size, v_size = sizes(level.lp, state.x, state.v)
    x_start, v_start = sizes(level.lp, level.x0, level.v0)
    return jnp.maximum(x_size / x_start, v_size / v_start)


def _pace(level: Level, state: State, motion: Direction) -> Array:
    """The speed of x or v as a whole, relative to its size."""
    x_size, v_size = sizes(level.lp, state.x, state.v)
    return jnp.maximum(largest(abs(motion.dx)) / x_size, largest(abs(motion.dv)) / v_size)
