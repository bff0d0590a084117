"""What an ODE solver is given for one leg, and what it gives back.

A *leg* is one call of a solver, for a bounded number of steps. The ODE's independent variable is
called the *arc*, since it need not be time. Here starts are the first axis of every array, as the
solvers want them; elsewhere in an engine they are the last.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float, Int

from flows.common.arrays import Array

LEAST_STEP = 1e-300
"""The floor of a first step. That is only a guess, but a solver cannot enlarge a step of zero."""


class Problem(Protocol):
    """An autonomous ODE, as a pytree whose arrays have one row for each start."""

    @property
    def atol(self) -> Float[Array, "*starts y"]:
        """The absolute tolerance of each component of y."""

    def field(self, y: Float[Array, " y"]) -> Float[Array, " y"]:
        """dy/d(arc) for one start. It is NaN where a solver must not go, which rejects the step."""


def field(arc: object, y: Array, problem: Problem) -> Array:
    """The field of a problem, with the arguments that solvers pass."""
    return problem.field(y)


class Span(NamedTuple):
    """Where a leg begins, and how far it may go."""

    arc: Float[np.ndarray, " starts"]
    y: Float[np.ndarray, "starts y"]
    first_step: Float[np.ndarray, " starts"]
    until: Float[np.ndarray, " starts"]  # the arc at which to stop; `arc` to stay in place


class Leg(NamedTuple):
    """Where some steps of a solver led. That is short of `Span.until` if the steps ran out."""

    arc: Float[np.ndarray, " starts"]
    y: Float[np.ndarray, "starts y"]
    steps: Int[np.ndarray, " starts"]  # rejected ones included
    # The solver's dense output: y at any arcs within the leg.
    interpolate: Callable[[Float[np.ndarray, "starts arcs"]], Float[np.ndarray, "starts arcs y"]]


class Stepper(Protocol):
    """An ODE solver of some library."""

    def __call__(
        self,
        problem: Problem,
        span: Span,
        rtol: float,
        steps_left: Int[np.ndarray, " starts"],
        dense: bool,
    ) -> Leg:
        """Take one leg, in which no start takes more steps than it has left.

        Unless it is to be `dense`, the leg need not be able to interpolate.
        """
