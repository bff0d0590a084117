"""The loop in which both ODE engines integrate, and the options that a user gives it.

A solver is not asked for a whole trajectory, but for one *leg* of it at a time; see `stepper`.
Between two legs Python has control. It can then judge the state, change coordinates, give up a
start that makes no progress, and hear Ctrl-C.

Many starts take their legs together. One that has ended stays in the batch with legs of no length,
so that the shapes never change and the solver is compiled only once.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from flows.algebra.lanes import Tree, picked
from flows.common import checks
from flows.common.arrays import Array
from flows.integrals import UNDERFLOW
from flows.state import State

from ...batch.blocks import Samples
from ...fates.names import Outcome
from .stepper import Leg, Problem, Span, Stepper

DEFAULT_RTOL = 1e-10

LEAST_RTOL = 3e-14
"""Just above 100 ε, below which SciPy's solvers replace the tolerance by their own."""

DRIFT_PER_STEP = 100
"""The most that a step may add to the drift, in tolerances.

A step errs by about one, but rows are interpolated within it, and λ multiplies the error of x. Ten
solvers added at most 7, at tolerances of 1e-4 and 1e-6 and with λ from 0.1 to 10.
"""


class SolverOptions(NamedTuple):
    """The solver and its settings, once they have been checked."""

    stepper: Stepper
    rtol: float
    atol: float
    max_steps: int  # for each start, over all its legs
    dense: bool = True  # whether states on the way are wanted, and not only the ends

    @np.errstate(over="ignore")
    def excused_drift(
        self, steps: int, components: Float[np.ndarray, "times components"]
    ) -> Float[np.ndarray, " times"]:
        """The drift that these tolerances can explain, at rows of what the solver integrated.

        `atol` is a relative error too, as a share of the least that any component has been so far.
        The errors of the steps add up in the logarithms.
        """
        least = np.fmin.accumulate(abs(components).min(axis=1))
        tolerance = self.rtol + self.atol / np.fmax(least, UNDERFLOW)
        return np.expm1(DRIFT_PER_STEP * steps * tolerance)


def ode_options(
    engine: str, solver: object, rtol: float | None, atol: float | None, max_steps: int
) -> SolverOptions:
    """Check a user's options for an ODE engine. By default only relative errors are controlled."""
    # This refuses a call from within `jax.jit`, where even a constant is traced.
    checks.untraced(jax.device_put(0.0))

    if rtol is None:
        rtol = DEFAULT_RTOL
    if atol is None:
        atol = 0.0
    rtol = float(checks.positive("rtol", rtol))
    atol = float(checks.vector("atol", atol, 1, "solver")[0])
    if not LEAST_RTOL <= rtol < 1:
        raise ValueError(f"rtol is {rtol:g}; give a number from {LEAST_RTOL:g} to below 1.")
    if atol < 0:
        raise ValueError(f"atol is {atol:g}; give zero or a positive number.")

    return SolverOptions(
        stepper=_stepper(engine, solver),
        rtol=rtol,
        atol=atol,
        max_steps=checks.count("max_steps", max_steps),
    )


def _stepper(engine: str, solver: object) -> Stepper:
    """The libraries are slow to import, so each is imported only once it has been chosen."""
    if engine == "scipy":
        from . import with_scipy

        return with_scipy.ScipyStepper.of(solver)

    from . import with_diffrax

    return with_diffrax.DiffraxStepper.of(solver)


class Integration(ABC):
    """Some starts that are integrated leg by leg. A subclass says where each leg goes.

    Attributes:
        arc, steps: How far each start has come, and by how many steps, rejected ones included.
        outcome, t, end: How, when and where it ended, once the subclass has been `run`.
    """

    STALL: float
    """A start is stuck when a whole leg adds no more than this share to its arc."""

    outcome: Int[np.ndarray, " starts"]
    t: Float[np.ndarray, " starts"]
    end: State

    def __init__(self, options: SolverOptions, count: int) -> None:
        self.options = options
        self.arc = np.zeros(count)
        self.steps = np.zeros(count, int)

    def _take_legs(self) -> Bool[np.ndarray, " starts"]:
        """Go on until each start has finished, is out of steps or is stuck. Return which are stuck.

        Each start has its own allowance of steps, so that none cuts another's leg short.
        """
        options = self.options
        stuck = np.zeros(len(self.arc), bool)
        while True:
            going = self._unfinished() & ~stuck & (self.steps < options.max_steps)
            if not going.any():
                return stuck

            arc_before = self.arc
            problem, span = self._plan(going)
            steps_left = options.max_steps - self.steps
            leg = options.stepper(problem, span, options.rtol, steps_left, options.dense)
            self._advance(leg, going)
            self.steps = self.steps + leg.steps

            # A leg that `max_steps` cut short may have had only a few steps, all of them rejected.
            # That does not show that the start is stuck.
            has_steps_left = self.steps < options.max_steps
            progressed = self.arc > arc_before * (1 + self.STALL)
            stuck |= going & has_steps_left & ~progressed

    @abstractmethod
    def _unfinished(self) -> Bool[np.ndarray, " starts"]:
        """Which starts have further to go."""

    @abstractmethod
    def _plan(self, going: Bool[np.ndarray, " starts"]) -> tuple[Problem, Span]:
        """The next leg, which has no length for the starts that are not `going`."""

    @abstractmethod
    def _advance(self, leg: Leg, going: Bool[np.ndarray, " starts"]) -> None:
        """Keep a leg, and move the state and the arc to its end."""

    @abstractmethod
    def run_on(self, t: float) -> None:
        """After a run to the fates, go on as far as a sweep needs whose last time is `t`."""

    @abstractmethod
    def at(self, times: Float[np.ndarray, "times starts"]) -> State:
        """The states, indexed [time, component, start]."""


def filled(starts: Tree, lanes: int) -> Tree:
    """Columns of starts, padded to `lanes` by repeating the last, so that all blocks have one size.

    A solver is compiled anew for each number of starts.
    """
    count = jax.tree.leaves(starts)[0].shape[1]
    return picked(starts, np.minimum(np.arange(lanes), count - 1))


def sampled(found: Integration, limit: Array, t1: float, ts: np.ndarray) -> Samples:
    """What a sweep keeps of an integration: the ends, and the states at the times `ts`."""
    if np.isinf(t1) and ts.size:
        found.run_on(ts[-1])

    # A trajectory that converges exists for all time, so it ends at t1 if there is one.
    lasts_to_t1 = (found.outcome == Outcome.CONVERGED) & np.isfinite(t1)
    end_time = np.where(lasts_to_t1, t1, found.t)

    # One call finds all the states, with the end as the last row.
    times = np.vstack([np.outer(ts, np.ones_like(end_time)), end_time])
    states = found.at(times)
    return Samples(
        outcome=found.outcome,
        t=end_time,
        limit=limit,
        end=states.part(-1),
        at_ts=states.part(slice(-1)),
    )
