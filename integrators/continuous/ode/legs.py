"""What the ODE engines take and give. They go in legs, between which Python has its say."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import numpy as np
from jaxtyping import Float, Int

from flows.algebra.lanes import Tree, picked
from flows.common.arrays import Array

from ...fates.names import Outcome
from ..samples import Samples, State


class Problem(Protocol):
    """An autonomous ODE as a pytree, with the starts on the first axis of its arrays."""

    @property
    def atol(self) -> Float[Array, "*starts y"]: ...

    def field(self, y: Float[Array, " y"]) -> Float[Array, " y"]:
        """For one start. It is NaN where a solver must not go."""


def field(t: object, y: Array, problem: Problem) -> Array:
    return problem.field(y)


class Leg(NamedTuple):
    """Some steps of a solver: where they led, and the states in between."""

    t: Float[np.ndarray, " starts"]
    y: Float[np.ndarray, "starts y"]
    steps: Int[np.ndarray, " starts"]
    between: Callable[[Float[np.ndarray, "starts times"]], Float[np.ndarray, "starts times y"]]


class Span(NamedTuple):
    """Where a leg begins, its first step, and how far it may go."""

    t: Float[np.ndarray, " starts"]
    y: Float[np.ndarray, "starts y"]
    dt: Float[np.ndarray, " starts"]
    until: Float[np.ndarray, " starts"]


Stepper = Callable[[Problem, Span, float, int], Leg]
"""Takes a leg, at a relative tolerance and with a limit on its steps."""


class Options(NamedTuple):
    stepper: Stepper
    rtol: float
    atol: float
    max_steps: int


class Solved(Protocol):
    """Some starts that have been integrated."""

    outcome: Int[np.ndarray, " starts"]
    t: Float[np.ndarray, " starts"]

    def at(self, times: Float[np.ndarray, "times starts"]) -> State: ...


def filled(starts: Tree, lanes: int) -> Tree:
    """Columns of starts, with the last repeated: a solver is compiled for one number of them."""
    return picked(starts, np.minimum(np.arange(lanes), jax.tree.leaves(starts)[0].shape[1] - 1))


def sampled(found: Solved, limit: Array, t1: float, ts: np.ndarray) -> Samples:
    """What a sweep keeps."""
    t = np.where((found.outcome == Outcome.CONVERGED) & np.isfinite(t1), t1, found.t)
    states = found.at(np.vstack([np.outer(ts, np.ones_like(t)), t]))
    end, at_ts = (State(*(a[which] for a in states)) for which in (-1, slice(-1)))
    return Samples(found.outcome, t, limit, end, at_ts)
