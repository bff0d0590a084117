"""What the sweep kernels share: visiting the requested times, and the form of their results."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from flows import LinearProgram
from flows.integrals import Level, Rates

from ..batch.lanes import choose
from ..fates.names import Outcome
from ..fates.verdict import State, coast, horizon

Carry = TypeVar("Carry")

Shared = tuple[LinearProgram, Rates, Array]
"""What all starts of a sweep have in common; the last is t1."""


def deadline(level: Level, t1: Array) -> Array:
    """The time to run to, when an infinite `t1` means until the fate is known."""
    return jnp.where(jnp.isfinite(t1), t1, horizon(level.rates))


def at_time(level: Level, outcome: Array, state: State, t: Array) -> State:
    """The state of a trajectory that was run to `t`, and may have converged before it."""
    done = outcome == Outcome.CONVERGED
    return jax.lax.cond(
        done.any(), lambda: choose(done, coast(level, state, t), state), lambda: state
    )


def visit(
    level: Level,
    advance: Callable[[Carry, Array], Carry],
    carry: Any,
    t1: Array,
    ts: Float[Array, "times points"],
) -> tuple[Any, State]:
    """`advance` to each of `ts` and then to `t1`; the last carry, and the states at `ts`.

    The carry has the fields `outcome` and `state`.
    """

    def leg(carry: Any, t: Array) -> tuple[Any, State]:
        carry = advance(carry, t)
        return carry, at_time(level, carry.outcome, carry.state, t)

    times = jnp.concatenate([ts, jnp.full_like(level.x0[:1], deadline(level, t1))])[:, None]
    if not len(ts):
        carry = advance(carry, times[0])
        return carry, jax.tree.map(lambda a: a[None][:0], carry.state)
    carry, states = jax.lax.scan(leg, carry, times)
    return carry, jax.tree.map(lambda a: a[:-1], states)


class Visits(NamedTuple):
    """What every engine tells of its starts: how and where each ended, and its states at `ts`.

    Entries for times after an escape or a fold mean nothing.
    """

    outcome: Any
    t: Any
    x: Any
    u: Any
    v: Any
    xs: Any
    us: Any
    vs: Any


def report(
    level: Level, outcome: Array, state: State, arrived: Array, t1: Array, samples: State
) -> Visits:
    """A sweep kernel's results. An open-ended trajectory that converged ends when it `arrived`."""
    end = at_time(level, outcome, state, jnp.where(jnp.isfinite(t1), t1, arrived))
    return Visits(outcome[0], end.t[0], *end[1:], *samples[1:])
