"""Follow a few starts on NumPy and keep every step, so that any times can be filled in at once."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from flows.algebra.lanes import Tree, permuted, picked, some
from flows.algebra.tableau import tableau_of
from flows.common.arrays import Array
from flows.state import State

from ...fates.names import Outcome
from .continuation import Branch, advance, begin, equations_of, limit_of, state_of
from .corrector import Walk
from .logarithms import HUGE, solve_coupled
from .problem import RootProblem

ENTRIES = 1 << 20
"""About how many entries the tableaus of one batch of times have."""


class _Step(NamedTuple):
    number: Array
    order: Array
    walk: Walk


class Paths:
    """Some starts, each followed to `problem.t1` or to its fate, whichever comes first.

    Attributes:
        branch: Where they ended. `follow_paths` takes them there.
        outcome, t: How and when.
        end, limit: The state there, and the signs of the equilibrium for those that converged.
    """

    def __init__(self, problem: RootProblem, branch: Branch, steps: _Step) -> None:
        self.problem, self.start, self.branch, self._steps = problem, branch.start, branch, steps
        self.outcome, self.t = branch.walk.outcome[0].astype(np.int8), branch.walk.y.t[0]
        self.end, self.limit = state_of(problem, branch), limit_of(problem, branch)

    @np.errstate(all="ignore")
    def at(self, times: Float[np.ndarray, "times starts"]) -> State:
        """The states, indexed [time, component, start]. Times after a sudden end give that end."""

        def found(before: Branch, t: Array) -> State:
            return state_of(self.problem, advance(self.problem, before, t, past_convergence=True))

        over = (times >= self.t) & (self.outcome != Outcome.CONVERGED)
        times = np.where(over, 0.0, times)
        states = self.each(found, times, times[:, None])
        return jax.tree.map(partial(np.where, over[:, None]), self.end, states)

    @np.errstate(all="ignore")
    def eta(self, times: Float[np.ndarray, "times starts"], states: State) -> Array:
        """η of (1.5) at states on or beside the paths, which stays accurate at a degenerate limit.

        In a tableau, xη and v(1 - η) meet the equations that x and v meet at an equilibrium.
        """

        def found(before: Branch, state: State) -> Array:
            tableau, m = before.equations.tableau, self.problem.lp.m
            x, v = permuted(state.x, tableau.order), permuted(state.v, tableau.order)
            large, small = tableau.swapped(x * ~before.equations.muted, v)
            P = tableau.T * small[None, m:] / large[:m, None]
            Q = -tableau.T * small[:m, None] / large[None, m:]
            rest = solve_coupled(P, Q, 1.0, (1 - tableau.limit / large)[:, None])[0][:, 0]
            eta = np.where(tableau.basic, 1 - rest, rest)
            underflowed = some(~np.isfinite(eta))
            return tableau.unordered(np.where(underflowed, tableau.basic & (x != 0), eta))

        return self.each(found, times, states)

    def each(self, found: Callable[..., Tree], times: np.ndarray, given: object) -> Tree:
        """`found` for every time of every start, given the branch at the last step before it.

        `given` and the result are indexed [time, component, start].
        """
        lp, before = self.problem.lp, self._steps_before(times).ravel()
        # One column for each pair of a time and a start, as in `before`.
        given = jax.tree.map(lambda a: np.concatenate(a, axis=1), given)
        size = min(ENTRIES // (lp.n * (lp.m + 1)) + 1, 4096)
        tableaus, parts = self.problem.tableau, []
        for batch in np.array_split(np.arange(len(before)), math.ceil(len(before) / size)):
            steps, of_time = np.unique(before[batch], return_inverse=True)
            step = picked(self._steps, steps)
            # Steps keep only the order of their basis. Most share one, so solve for each just once.
            orders, same = np.unique(step.order, axis=1, return_inverse=True)
            if not np.array_equal(orders, tableaus.order):
                tableaus = tableau_of(lp, orders)
            start, q = picked((self.start, self.branch.q), step.number[0].astype(int))
            equations = equations_of(self.problem, start, q, picked(tableaus, same.ravel()))
            # The fate is known, so only the way remains to be followed, as after convergence.
            walk = step.walk._replace(outcome=np.full_like(step.number, Outcome.CONVERGED))
            branch = Branch(step.number, start, q, equations, walk, target=walk.y.t)
            parts.append(found(picked(branch, of_time), picked(given, batch)))
        columns = _side_by_side(parts)
        return jax.tree.map(lambda a: a.reshape(len(a), *times.shape).swapaxes(0, 1), columns)

    def _steps_before(self, times: Float[np.ndarray, "times starts"]) -> np.ndarray:
        """For each time of each start, the number of the last step that is not later."""
        pairs = zip(self._timelines(), times.T, strict=True)
        return np.column_stack([own[t.searchsorted(ts, "right") - 1] for (own, t), ts in pairs])

    @np.errstate(all="ignore")
    def rough_sizes(
        self, times: Float[np.ndarray, "starts times"]
    ) -> Float[np.ndarray, "starts times 2n"]:
        """|x| and |v| for the eye, with their logarithms taken to be linear between the steps."""
        tableau = self.problem.tableau._replace(order=self._steps.order)
        logs = np.vstack([tableau.unordered(a) for a in tableau.swapped(*self._steps.walk.y[:2])])
        logs, pairs = logs.clip(-HUGE, HUGE), zip(self._timelines(), times, strict=True)
        found = [[np.interp(ts, t, log) for log in logs[:, own]] for (own, t), ts in pairs]
        return np.exp(found).swapaxes(1, 2)

    def _timelines(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each start, the numbers of its steps and their times, which never fall."""
        starts, t = self._steps.number[0].astype(int), self._steps.walk.y.t[0]
        for own in np.split(np.argsort(starts, kind="stable"), np.cumsum(np.bincount(starts))[:-1]):
            # A step may have passed a time and come back, so take the least t from each step on.
            yield own, np.minimum.accumulate(t[own][::-1])[::-1]


@np.errstate(all="ignore")
def follow_paths(problem: RootProblem, x0: Array, u0: Array, v0: Array | None) -> Paths:
    steps: list[_Step] = []

    def keep(branch: Branch) -> None:
        steps.append(_Step(branch.number, branch.equations.tableau.order, branch.walk))

    branch = begin(problem, x0, u0, v0)
    branch = advance(problem, branch, problem.t1, past_convergence=False, watch=keep)
    keep(branch)
    return Paths(problem, branch, _side_by_side(steps))


def _side_by_side(parts: list[Tree]) -> Tree:
    return jax.tree.map(lambda *each: np.concatenate(each, axis=1), *parts)
