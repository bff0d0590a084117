"""Integrate a flow whose fate is not known beforehand, and judge its state after every leg.

The coordinates that suit a flow may change along a trajectory. So each leg has its own *chart*,
which is made at the state where that leg begins, and has three jobs:

1. It poses the ODE of the leg, in its coordinates y.
2. It judges its state: converged, escaped, at a singularity, or still running.
3. It plans the length of the leg, so that the next verdict comes when it may be due.

The arc starts from zero in every leg. It need not be time, so the last component of y is always
the time that has elapsed within the leg. To find the state at a given time, that component of the
solver's dense output is inverted by root finding.
"""

from typing import Protocol, Self, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from flows.algebra.lanes import choose
from flows.base import BaseFlow
from flows.state import State

from ...fates.names import Outcome
from .legs import Integration, SolverOptions
from .stepper import LEAST_STEP, Leg, Problem, Span

FOR_EVER = 1e100
"""The last time of a trajectory that has been given none."""

FIRST_STEPS = 8
"""A solver's first guess is that a leg takes this many steps. Step control corrects it."""

ROWS_PER_STEP = 4
FEWEST_ROWS = 32
MOST_ROWS = 256
"""How many rows of a smooth curve one leg gives. The three numbers are empirical."""

INVALID_BRACKET = -1
"""The status with which SciPy's `find_root` says that the function does not change sign."""


FlowKind = TypeVar("FlowKind", bound=BaseFlow, contravariant=True)


class Chart(Protocol[FlowKind]):
    """Where some starts are now, what can be said of them there, and how they go on."""

    t: Float[np.ndarray, " starts"]
    y: Float[np.ndarray, "starts y"]  # the state now, at which the leg begins
    problem: Problem  # the ODE of that leg
    outcome: Int[np.ndarray, " starts"]  # the verdict on this state alone
    limit: np.ndarray  # columns that tell the limits of converged starts apart
    endless: Bool[np.ndarray, " starts"]  # whether an escape has states at later times

    @classmethod
    def at_start(
        cls,
        flow: FlowKind,
        options: SolverOptions,
        direction: float,
        z0: Float[np.ndarray, "z starts"],
    ) -> Self:
        """The chart at t = 0. `direction` is 1, or -1 to run backward in time."""

    def leg_length(self, arc: Float[np.ndarray, " starts"]) -> Float[np.ndarray, " starts"]:
        """How far the leg may go, after earlier legs whose lengths add up to `arc`."""

    def after_leg(self, y: Float[np.ndarray, "starts y"]) -> Self:
        """The next chart, for a leg that ended at `y`."""

    def state(self, y: Float[np.ndarray, "points y"], starts: Int[np.ndarray, " points"]) -> State:
        """Columns of states at points of the leg. `starts` says whose each point is."""


class March(Integration):
    """Some starts that are followed to the time `t1`, or to their fates if that is infinite.

    Attributes:
        chart: That of the present state, which may lie beyond the time `t` of a verdict.
        legs: Every leg so far, with the chart in which it was taken.
        limit: That of the chart which gave each start its verdict.
    """

    STALL = 1e-13  # a few hundred roundings of the arc

    def __init__(self, chart: Chart, options: SolverOptions, t1: float) -> None:
        super().__init__(options, len(chart.t))
        self.chart = chart
        self.legs: list[tuple[Chart, Leg]] = []
        self.has_last_time = bool(np.isfinite(t1))
        self.last_time = np.full(len(chart.t), min(t1, FOR_EVER))
        self.outcome = chart.outcome
        self.t = chart.t
        self.limit = chart.limit

    @np.errstate(all="ignore")
    def run(self) -> Self:
        """Integrate. A start that stops early with no verdict has halted, or is out of steps."""
        stuck = self._take_legs()
        failed = (self.outcome == Outcome.RUNNING) & (self.t < self.last_time)
        failure = np.where(stuck, Outcome.HALTED, Outcome.OUT_OF_STEPS)
        self.outcome = np.where(failed, failure, self.outcome).astype(np.int8)
        self.end = self._present_state()
        return self

    @np.errstate(all="ignore")
    def run_on(self, t: float) -> None:
        """Take the starts that converged before the time `t` on to it, and let them end there.

        The state at convergence would not do for later times, since what vanishes goes on falling.
        """
        early = (self.outcome == Outcome.CONVERGED) & (self.t < t)
        self.has_last_time = True
        # Every other start is given its present time as its last, so that it stays as it is.
        self.last_time = np.where(early, min(t, FOR_EVER), self.chart.t)
        self._take_legs()
        self.t = np.where(early, t, self.t)
        self.end = self._present_state()

    def _present_state(self) -> State:
        every_start = np.arange(len(self.t))
        return self.chart.state(self.chart.y, every_start)

    def _unfinished(self) -> np.ndarray:
        """A start whose fate is known goes on to a finite `t1`, if it has states until then."""
        running = self.outcome == Outcome.RUNNING
        converged = self.outcome == Outcome.CONVERGED
        escaping_for_ever = (self.outcome == Outcome.ESCAPED) & self.chart.endless
        goes_on = self.has_last_time & (converged | escaping_for_ever)
        return (running | goes_on) & (self.chart.t < self.last_time)

    def _plan(self, going: np.ndarray) -> tuple[Problem, Span]:
        length = np.where(going, self.chart.leg_length(self.arc), 0.0)
        span = Span(
            arc=np.zeros_like(length),
            y=self.chart.y,
            first_step=np.maximum(length / FIRST_STEPS, LEAST_STEP),
            until=length,
        )
        return self.chart.problem, span

    def _advance(self, leg: Leg, going: np.ndarray) -> None:
        # A leg ends at a given arc and not at a given time, so it may have passed the last time.
        at_last_time = self.has_last_time & (self.chart.t + _duration(leg) >= self.last_time)
        overshot = at_last_time & going
        if overshot.any():
            time_left = self.last_time - self.chart.t
            leg = _cut(leg, np.where(overshot, time_left, np.nan))

        self.legs.append((self.chart, leg))
        self.arc = self.arc + leg.arc
        self.chart = self.chart.after_leg(leg.y)
        # The sum t + (last_time - t) may round to just short of the last time.
        self.chart.t = np.where(at_last_time, self.last_time, self.chart.t)
        self._take_verdict(going)

    def _take_verdict(self, going: np.ndarray) -> None:
        """Adopt the chart's verdict for the starts that had none. The first verdict stands.

        So does the time of convergence, whereas an escape ends as late as it was followed.
        """
        running = going & (self.outcome == Outcome.RUNNING)
        escaping = going & (self.outcome == Outcome.ESCAPED)
        self.t = np.where(running | escaping, self.chart.t, self.t)
        self.outcome = np.where(running, self.chart.outcome, self.outcome)
        self.limit = choose(running[None], self.chart.limit, self.limit)

    @np.errstate(all="ignore")
    def at(self, times: Float[np.ndarray, "times starts"]) -> State:
        """The states, indexed [time, component, start]. Times after the end give the last state."""
        states = State(*(np.repeat(part[None], len(times), axis=0) for part in self.end))
        for chart, leg in self.legs:
            within = (chart.t <= times) & (times < chart.t + _duration(leg))
            # Interpolate only the rows of `times` in which some start is within this leg.
            rows = np.flatnonzero(within.any(axis=1))
            if not rows.size:
                continue
            elapsed = np.where(within, times - chart.t, np.nan)[rows].T
            y = leg.interpolate(_arcs_at(leg, elapsed))

            # One point for each pair of a start and a time that is within its leg.
            starts, places = np.nonzero(within[rows].T)
            points = chart.state(y[starts, places], starts)
            for whole, columns in zip(states, points, strict=True):
                whole[rows[places], :, starts] = columns.T
        return states

    @np.errstate(all="ignore")
    def smooth(self) -> tuple[Float[np.ndarray, " times"], State]:
        """Times, and columns of states, that draw the trajectory of a single start smoothly.

        Within each leg they are evenly spaced in the arc.
        """
        times = []
        states = []
        for chart, leg in self.legs:
            if leg.arc[0] > 0:
                count = int(np.clip(ROWS_PER_STEP * leg.steps[0], FEWEST_ROWS, MOST_ROWS))
                arcs = np.linspace(0, leg.arc, count, endpoint=False, axis=1)
                y = leg.interpolate(arcs)[0]
                times.append(chart.t + y[:, -1])
                states.append(chart.state(y, starts=np.zeros(count, int)))
        times.append(self.t)
        states.append(self.end)

        t = np.concatenate(times)
        kept = _strictly_rising(t)
        return t[kept], jax.tree.map(lambda *parts: np.hstack(parts)[:, kept], *states)


def _duration(leg: Leg) -> Float[np.ndarray, " starts"]:
    """The time that a leg took."""
    return leg.y[:, -1]


def _strictly_rising(t: Float[np.ndarray, " times"]) -> Bool[np.ndarray, " times"]:
    """Which rows to keep so that the times rise strictly, and end with the last row.

    In a sharp turn many rows lie within one rounding of t. The first of them is kept, unless the
    last row of all is among them.
    """
    later_than_all_before = np.diff(np.maximum.accumulate(t), prepend=-1.0) > 0
    kept = later_than_all_before & (t < t[-1])
    kept[-1] = True
    return kept


def _cut(leg: Leg, elapsed: Float[np.ndarray, " starts"]) -> Leg:
    """The leg up to where some time has `elapsed` in it. It stays whole where that is NaN."""
    arcs = _arcs_at(leg, elapsed[:, None])
    shortened = elapsed < _duration(leg)
    y = np.where(shortened[:, None], leg.interpolate(arcs)[:, 0], leg.y)
    y[shortened, -1] = elapsed[shortened]  # exactly, whatever the error of the root
    return leg._replace(arc=np.where(shortened, arcs[:, 0], leg.arc), y=y)


def _arcs_at(
    leg: Leg, elapsed: Float[np.ndarray, "starts times"]
) -> Float[np.ndarray, "starts times"]:
    """The arcs at which some times have `elapsed` in a leg, and zero for a NaN.

    Time rises along the arc, so each is a root that the two ends of the leg bracket.
    """
    from scipy.optimize.elementwise import find_root

    arcs = np.zeros(elapsed.shape)
    wanted = np.flatnonzero(elapsed > 0)
    if not wanted.size:
        return arcs

    def time_error(guesses: np.ndarray, places: np.ndarray) -> np.ndarray:
        # `find_root` passes only the entries that it has not yet solved, with their flat indices.
        # The interpolant needs a row for every start, so they are put into the full array.
        arcs.flat[places] = guesses
        times = leg.interpolate(arcs)[..., -1]
        return times.flat[places] - elapsed.flat[places]

    ends = np.broadcast_to(leg.arc[:, None], elapsed.shape).flat[wanted]
    roots = find_root(time_error, (0.0, ends), args=(wanted,), maxiter=100)
    # Rounding may put the time of the leg's end just beyond the interpolant's last time.
    arcs.flat[wanted] = np.where(roots.status == INVALID_BRACKET, ends, roots.x)
    return arcs
