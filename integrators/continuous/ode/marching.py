"""Integrate a flow whose fate is not known beforehand, and look at it after every leg.

A *chart* gives the ODE of one leg in coordinates that suit it, with the time since the leg began as
the last of them. Its independent variable is the *arc*, which need not be time.
"""

from collections.abc import Iterator
from typing import Protocol, Self

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from flows.algebra.lanes import choose

from ...fates.names import Outcome
from ..samples import State
from .legs import Leg, Options, Problem, Span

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


class March:
    """Some starts, followed to `t1` or to their fates, with the attributes of `Solutions`."""

    @np.errstate(all="ignore")
    def __init__(self, chart: Chart, options: Options, t1: float) -> None:
        stepper, rtol, _, max_steps = options
        self.outcome, self.t, self.limit = chart.outcome, chart.t, chart.limit
        self.steps, self.legs = np.zeros(len(chart.t), int), list[tuple[Chart, Leg]]()
        arc, last, stuck = np.zeros(len(chart.t)), min(t1, FOR_EVER), np.zeros(len(chart.t), bool)
        while True:
            running, escaping = (self.outcome == o for o in (Outcome.RUNNING, Outcome.ESCAPED))
            lasts = (self.outcome == Outcome.CONVERGED) | (escaping & chart.endless)
            going = (running | (lasts & np.isfinite(t1))) & (chart.t < last)
            going &= ~stuck & (self.steps < max_steps)
            if not going.any():
                break
            reach = np.where(going, chart.reach(arc), 0.0)
            span = Span(0 * arc, chart.y, np.maximum(reach / 8, 1e-300), reach)
            leg = stepper(chart.problem, span, rtol, max_steps)
            over = chart.t + leg.y[:, -1] >= last
            if np.isfinite(t1) and (over & going).any():
                leg = _cut(leg, np.where(over & going, last - chart.t, np.nan))
            self.legs.append((chart, leg))
            stuck |= going & (leg.t <= 1e-13 * arc)
            chart, arc, self.steps = chart.moved(leg.y), arc + leg.t, self.steps + leg.steps
            chart.t = np.where(over & np.isfinite(t1), last, chart.t)
            self.t = np.where(going & (running | escaping), chart.t, self.t)
            self.outcome = np.where(going & running, chart.outcome, self.outcome)
            self.limit = choose((going & running)[None], chart.limit, self.limit)
        failure = np.where(stuck, Outcome.HALTED, Outcome.OUT_OF_STEPS)
        failed = (self.outcome == Outcome.RUNNING) & (self.t < last)
        self.outcome = np.where(failed, failure, self.outcome).astype(np.int8)
        self.end = chart.state(chart.y, np.arange(len(arc)))

    @np.errstate(all="ignore")
    def at(self, times: Float[np.ndarray, "times starts"]) -> State:
        """The states, indexed [time, component, start]. Later times give the last state."""
        found = State(*(np.repeat(a[None], len(times), axis=0) for a in self.end))
        for (chart, leg), end in zip(self.legs, self._ends(), strict=True):
            within = (chart.t <= times) & (times < end)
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

    def _ends(self) -> Iterator[np.ndarray]:
        return (chart.t + leg.y[:, -1] for chart, leg in self.legs)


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
