"""What the ODE engines take and give. They go in legs, between which Python has its say.

A *leg* is one call of a solver, for a bounded number of steps. The ODE's independent variable is
the *arc*, which need not be time.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from flows.algebra.lanes import Tree, picked
from flows.common.arrays import Array
from flows.state import State

from ...batch.blocks import Samples
from ...fates.names import Outcome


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


Stepper = Callable[[Problem, Span, float, np.ndarray], Leg]
"""Takes a leg, at a relative tolerance and with a limit on the steps of each start."""


class SolverOptions(NamedTuple):
    stepper: Stepper
    rtol: float
    atol: float
    max_steps: int


class Integration(ABC):
    """Some starts on their way, leg by leg. A subclass says where each leg goes.

    Attributes:
        arc, steps: How far each start has come, and by how many steps, rejected ones included.
        outcome, t, end: How, when and where it ended, once it has been `run`.
    """

    STALL: float
    """A start is stuck when a whole leg adds no more than this share to its arc."""

    outcome: Int[np.ndarray, " starts"]
    t: Float[np.ndarray, " starts"]
    end: State

    def __init__(self, options: SolverOptions, count: int) -> None:
        self.options, self.arc, self.steps = options, np.zeros(count), np.zeros(count, int)

    def _march(self) -> Bool[np.ndarray, " starts"]:
        """Take legs until each start has finished, is out of steps or is stuck; and which are.

        Each has its own allowance of steps, so that none cuts another's leg short.
        """
        stepper, rtol, _, max_steps = self.options
        stuck = np.zeros(len(self.arc), bool)
        while (going := self._unfinished() & ~stuck & (self.steps < max_steps)).any():
            before = self.arc
            leg = stepper(*self._plan(going), rtol, max_steps - self.steps)
            self._advance(leg, going)
            self.steps = self.steps + leg.steps
            # A last leg of a few steps, all rejected, does not show that the start is stuck.
            stuck |= going & (self.steps < max_steps) & ~(self.arc > before * (1 + self.STALL))
        return stuck

    @abstractmethod
    def _unfinished(self) -> Bool[np.ndarray, " starts"]: ...

    @abstractmethod
    def _plan(self, going: Bool[np.ndarray, " starts"]) -> tuple[Problem, Span]:
        """The next leg, which has no length for the starts that are not `going`."""

    @abstractmethod
    def _advance(self, leg: Leg, going: Bool[np.ndarray, " starts"]) -> None:
        """Keep a leg, and move the state and the arc to its end."""

    @abstractmethod
    def at(self, times: Float[np.ndarray, "times starts"]) -> State:
        """The states, indexed [time, component, start]."""


def filled(starts: Tree, lanes: int) -> Tree:
    """Columns of starts, with the last repeated: a solver is compiled for one number of them."""
    return picked(starts, np.minimum(np.arange(lanes), jax.tree.leaves(starts)[0].shape[1] - 1))


def sampled(found: Integration, limit: Array, t1: float, ts: np.ndarray) -> Samples:
    """What a sweep keeps."""
    t = np.where((found.outcome == Outcome.CONVERGED) & np.isfinite(t1), t1, found.t)
    states = found.at(np.vstack([np.outer(ts, np.ones_like(t)), t]))
    return Samples(found.outcome, t, limit, states.part(-1), states.part(slice(-1)))
