"""Integrate a flow whose fate is not known beforehand, and look at it after every leg.

A *chart* gives the ODE of one leg in coordinates that suit it, with the time since the leg began as
the last of them. It also judges the state at which that leg begins.
"""

from typing import Protocol, Self

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from flows.algebra.lanes import choose
from flows.state import State

from ...fates.names import Outcome
from .legs import Integration, Leg, Problem, SolverOptions, Span

FOR_EVER = 1e100
"""The last time of a trajectory that has been given none."""


class Chart(Protocol):
    """Where some starts are now, and what can be said of them there."""

    t: Float[np.ndarray, " starts"]
    y: Float[np.ndarray, "starts y"]
    problem: Problem
    outcome: Int[np.ndarray, " starts"]
    limit: np.ndarray  # what tells the limits of converged starts apart
    endless: Bool[np.ndarray, " starts"]  # whether an escape has states at later times

    def reach(self, arc: Float[np.ndarray, " starts"]) -> Float[np.ndarray, " starts"]:
        """How far the next leg may go, after so much."""

    def moved(self, y: Float[np.ndarray, "starts y"]) -> Self: ...

    def state(self, y: Float[np.ndarray, "points y"], starts: Int[np.ndarray, " points"]) -> State:
        """At points of the leg, each of one of the starts."""


class March(Integration):
    """Some starts to be followed to `t1` or to their fates, with the `limit` of their chart."""

    STALL = 1e-13

    def __init__(self, chart: Chart, options: SolverOptions, t1: float) -> None:
        super().__init__(options, len(chart.t))
        self.chart, self.legs = chart, list[tuple[Chart, Leg]]()
        self.timed, self.last = np.isfinite(t1), min(t1, FOR_EVER)
        self.outcome, self.t, self.limit = chart.outcome, chart.t, chart.limit

    @np.errstate(all="ignore")
    def run(self) -> Self:
        failure = np.where(self._march(), Outcome.HALTED, Outcome.OUT_OF_STEPS)
        failed = (self.outcome == Outcome.RUNNING) & (self.t < self.last)
        self.outcome = np.where(failed, failure, self.outcome).astype(np.int8)
        self.end = self.chart.state(self.chart.y, np.arange(len(self.t)))
        return self

    def _unfinished(self) -> np.ndarray:
        """A start whose fate is known goes on to a finite `t1`, if it has states until then."""
        endless = (self.outcome == Outcome.ESCAPED) & self.chart.endless
        lasts = self.timed & ((self.outcome == Outcome.CONVERGED) | endless)
        return ((self.outcome == Outcome.RUNNING) | lasts) & (self.chart.t < self.last)

    def _plan(self, going: np.ndarray) -> tuple[Problem, Span]:
        reach = np.where(going, self.chart.reach(self.arc), 0.0)
        dt = np.maximum(reach / 8, 1e-300)  # only a first guess, but it must not be zero
        return self.chart.problem, Span(t=0 * reach, y=self.chart.y, dt=dt, until=reach)

    def _advance(self, leg: Leg, going: np.ndarray) -> None:
        # A leg ends at an arc, so it may have passed the last time.
        over = self.timed & (self.chart.t + leg.y[:, -1] >= self.last)
        if (over & going).any():
            leg = _cut(leg, np.where(over & going, self.last - self.chart.t, np.nan))
        self.legs.append((self.chart, leg))
        self.chart, self.arc = self.chart.moved(leg.y), self.arc + leg.t
        self.chart.t = np.where(over, self.last, self.chart.t)
        # The first verdict stands, and so does the time of convergence.
        running = going & (self.outcome == Outcome.RUNNING)
        escaping = going & (self.outcome == Outcome.ESCAPED)
        self.t = np.where(running | escaping, self.chart.t, self.t)
        self.outcome = np.where(running, self.chart.outcome, self.outcome)
        self.limit = choose(running[None], self.chart.limit, self.limit)

    @np.errstate(all="ignore")
    def at(self, times: Float[np.ndarray, "times starts"]) -> State:
        """Times after the end give the last state."""
        found = State(*(np.repeat(a[None], len(times), axis=0) for a in self.end))
        for chart, leg in self.legs:
            within = (chart.t <= times) & (times < chart.t + leg.y[:, -1])
            if (rows := np.flatnonzero(within.any(axis=1))).size:
                y = leg.between(_arcs(leg, np.where(within, times - chart.t, np.nan)[rows].T))
                starts, k = np.nonzero(within[rows].T)
                for whole, part in zip(found, chart.state(y[starts, k], starts), strict=True):
                    whole[rows[k], :, starts] = part.T
        return found

    @np.errstate(all="ignore")
    def smooth(self) -> tuple[Float[np.ndarray, " times"], State]:
        """Times and states of a single start that draw as a smooth curve, as columns."""
        times, states = [], []
        for chart, leg in self.legs:
            if leg.t[0] > 0:
                count = int(np.clip(4 * leg.steps[0], 32, 256))
                y = leg.between(np.linspace(0, leg.t, count, endpoint=False, axis=1))[0]
                times.append(chart.t + y[:, -1])
                states.append(chart.state(y, np.zeros(count, int)))
        t = np.concatenate([*times, self.t])
        # Of the rows within one rounding of t, as in a sharp turn, the first serves; but the end.
        kept = np.diff(np.maximum.accumulate(t), prepend=-1.0) > 0
        kept = np.append(kept[:-1] & (t[:-1] < t[-1]), True)
        return t[kept], jax.tree.map(lambda *parts: np.hstack(parts)[:, kept], *states, self.end)


def _cut(leg: Leg, elapsed: Float[np.ndarray, " starts"]) -> Leg:
    """The leg as far as some times, or whole where they are NaN."""
    arc, short = _arcs(leg, elapsed[:, None]), elapsed < leg.y[:, -1]
    y = np.where(short[:, None], leg.between(arc)[:, 0], leg.y)
    y[short, -1] = elapsed[short]
    return leg._replace(t=np.where(short, arc[:, 0], leg.t), y=y)


def _arcs(
    leg: Leg, elapsed: Float[np.ndarray, "starts times"]
) -> Float[np.ndarray, "starts times"]:
    """Where a leg passes some times; zero for a NaN."""
    from scipy.optimize.elementwise import find_root

    arcs, whole = np.zeros(elapsed.shape), np.broadcast_to(leg.t[:, None], elapsed.shape)

    def late(arc: np.ndarray, places: np.ndarray) -> np.ndarray:
        arcs.flat[places] = arc
        return leg.between(arcs)[..., -1].flat[places] - elapsed.flat[places]

    if (places := np.flatnonzero(elapsed > 0)).size:
        found = find_root(late, (0.0, whole.flat[places]), args=(places,), maxiter=100)
        # Rounding may put the end's own time just beyond the interpolant's.
        arcs.flat[places] = np.where(found.status == -1, whole.flat[places], found.x)
    return arcs
