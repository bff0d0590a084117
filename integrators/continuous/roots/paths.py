"""Follow a few starts on NumPy and keep every step, so that any times can be filled in at once.

A step on NumPy costs about as much for hundreds of points as for one, so to land on each of many
times in turn would be slow. Instead `follow_paths` goes to the end in steps of their natural
length. Each time that is asked for later becomes a point of its own, which sets out from the last
step before it. All of these then advance together, and need only a few steps.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from flows.algebra.lanes import Tree, permuted, picked, some
from flows.algebra.tableau import Tableau, tableau_of
from flows.common.arrays import Array
from flows.state import State

from ...fates.names import Outcome
from .continuation import Branch, advance, begin, equations_of, limit_of, state_of
from .corrector import Walk
from .logarithms import HUGE, solve_coupled
from .problem import RootProblem

BATCH_ENTRIES = 1 << 20
"""About how many entries the tableaus of one batch of times have, which bounds its memory."""

BATCH_TIMES = 4096
"""The most times in one batch, however small the problem. The number is empirical."""


class _Steps(NamedTuple):
    """The points from which steps were tried, one in each column.

    To save memory they keep only the order of their basis, from which its tableau can be made.
    """

    number: Array  # the index of the start
    order: Array
    walk: Walk


class _Timeline(NamedTuple):
    """The steps of one start."""

    columns: Int[np.ndarray, " steps"]  # where they are in `_Steps`
    t: Float[np.ndarray, " steps"]  # their times, which never fall


class Paths:
    """Some starts, each followed to `problem.t1` or to its fate, whichever comes first.

    Attributes:
        branch: Where they ended. `follow_paths` takes them there.
        outcome, t: How and when.
        end, limit: The state there, and the signs of the equilibrium for those that converged.
    """

    def __init__(self, problem: RootProblem, branch: Branch, steps: _Steps) -> None:
        self.problem = problem
        self.start = branch.start
        self.branch = branch
        self.outcome = branch.walk.outcome[0].astype(np.int8)
        self.t = branch.walk.y.t[0]
        self.end = state_of(problem, branch)
        self.limit = limit_of(problem, branch)
        self._steps = steps

    @np.errstate(all="ignore")
    def at(self, times: Float[np.ndarray, "times starts"]) -> State:
        """The states, indexed [time, component, start]. Times after a sudden end give that end."""

        def state_at(before: Branch, t: Array) -> State:
            branch = advance(self.problem, before, t, past_convergence=True)
            return state_of(self.problem, branch)

        # There is no root to find past a sudden end, so ask for t = 0 and replace the answer.
        ended = (times >= self.t) & (self.outcome != Outcome.CONVERGED)
        times = np.where(ended, 0.0, times)
        states = self.each(state_at, times, times[:, None])
        return jax.tree.map(partial(np.where, ended[:, None]), self.end, states)

    @np.errstate(all="ignore")
    def eta(self, times: Float[np.ndarray, "times starts"], states: State) -> Array:
        """η of (1.5) at states on or beside the paths, indexed [time, component, start]."""
        return self.each(_eta, times, states)

    def each(self, found: Callable[..., Tree], times: np.ndarray, given: object) -> Tree:
        """Call `found(before, given)` for every time of every start, a batch at a time.

        `before` is the branch at the last step before that time. `times` is indexed [time, start],
        and the arrays of `given` and of the result [time, component, start]. `found` itself takes
        and returns one column for each pair of a time and a start.
        """
        given = jax.tree.map(lambda a: np.concatenate(a, axis=1), given)
        batches = []
        results = []
        for pairs, before in self._batches(self._steps_before(times).ravel()):
            batches.append(pairs)
            results.append(found(before, picked(given, pairs)))
        in_order = picked(_side_by_side(results), np.concatenate(batches).argsort())

        def by_time(a: np.ndarray) -> np.ndarray:
            return a.reshape(len(a), *times.shape).swapaxes(0, 1)

        return jax.tree.map(by_time, in_order)

    def _batches(self, step_of_pair: np.ndarray) -> Iterator[tuple[np.ndarray, Branch]]:
        """The indices of some pairs, and the branch at their steps, until each has had its turn.

        Many pairs share a step, and many steps a basis. A tableau costs m³, so the pairs are taken
        by their bases, and each tableau is made just once.
        """
        lp = self.problem.lp
        batch_size = min(BATCH_ENTRIES // (lp.n * (lp.m + 1)) + 1, BATCH_TIMES)
        orders, basis_of_step = np.unique(self._steps.order, axis=1, return_inverse=True)
        basis_of_step = basis_of_step.ravel()
        basis_of_pair = basis_of_step[step_of_pair]
        by_step = step_of_pair.argsort()

        for bases in _split(np.unique(basis_of_pair), batch_size):
            tableaus = tableau_of(lp, orders[:, bases])
            in_these_bases = by_step[np.isin(basis_of_pair[by_step], bases)]
            for pairs in _split(in_these_bases, batch_size):
                columns, step_of_time = np.unique(step_of_pair[pairs], return_inverse=True)
                tableau = picked(tableaus, bases.searchsorted(basis_of_step[columns]))
                branch = self._resumed(picked(self._steps, columns), tableau)
                yield pairs, picked(branch, step_of_time)

    def _resumed(self, steps: _Steps, tableau: Tableau) -> Branch:
        """A branch that can be followed on from some kept steps, given the tableau of each."""
        start, q = picked((self.start, self.branch.q), steps.number[0].astype(int))
        # The fate is known already. Marking the walk as converged turns off the pivots, and the
        # watch for folds and rays, which leaves only the steps to the target.
        walk = steps.walk._replace(outcome=np.full_like(steps.number, Outcome.CONVERGED))
        return Branch(
            number=steps.number,
            start=start,
            q=q,
            equations=equations_of(self.problem, start, q, tableau),
            walk=walk,
            target=walk.y.t,
        )

    def _steps_before(
        self, times: Float[np.ndarray, "times starts"]
    ) -> Int[np.ndarray, "times starts"]:
        """For each time of each start, the column of the last step that is not later."""
        columns = []
        for timeline, own_times in zip(self._timelines(), times.T, strict=True):
            last = timeline.t.searchsorted(own_times, side="right") - 1
            columns.append(timeline.columns[last])
        return np.column_stack(columns)

    @np.errstate(all="ignore")
    def rough_sizes(
        self, times: Float[np.ndarray, "starts times"]
    ) -> Float[np.ndarray, "starts times 2n"]:
        """|x| and |v| for the eye, with their logarithms taken to be linear between the steps."""
        # Only the order of this tableau is used, so the rest of it need not match.
        tableau = self.problem.tableau._replace(order=self._steps.order)
        y = self._steps.walk.y
        log_x, log_v = tableau.swapped(y.large, y.small)
        logs = np.vstack([tableau.unordered(log_x), tableau.unordered(log_v)])
        logs = logs.clip(-HUGE, HUGE)  # the logarithm of a zero would interpolate to NaN

        interpolated = []
        for timeline, own_times in zip(self._timelines(), times, strict=True):
            own_logs = logs[:, timeline.columns]
            interpolated.append([np.interp(own_times, timeline.t, log) for log in own_logs])
        return np.exp(interpolated).swapaxes(1, 2)

    def _timelines(self) -> Iterator[_Timeline]:
        """The steps of each start in turn, in the order in which they were taken."""
        start_of_step = self._steps.number[0].astype(int)
        t = self._steps.walk.y.t[0]
        by_start = np.argsort(start_of_step, kind="stable")
        ends = np.cumsum(np.bincount(start_of_step))
        for columns in np.split(by_start, ends[:-1]):
            # A step may have passed a time and come back, so take the least t from each step on.
            least_ahead = np.minimum.accumulate(t[columns][::-1])[::-1]
            yield _Timeline(columns=columns, t=least_ahead)


@np.errstate(all="ignore")
def follow_paths(problem: RootProblem, x0: Array, u0: Array, v0: Array | None) -> Paths:
    """Follow some starts, given as columns, and keep their steps."""
    steps: list[_Steps] = []

    def keep(branch: Branch) -> None:
        order = branch.equations.tableau.order
        steps.append(_Steps(number=branch.number, order=order, walk=branch.walk))

    branch = begin(problem, x0, u0, v0)
    branch = advance(problem, branch, problem.t1, past_convergence=False, watch=keep)
    keep(branch)
    return Paths(problem, branch, _side_by_side(steps))


def _eta(branch: Branch, state: State) -> Array:
    """η of (1.5), from the tableau of a branch near the state.

    At a degenerate limit M is singular to rounding, but the tableau's exact zeros keep η accurate.
    In a tableau, xη and v(1 - η) meet the equations that x and v meet at an equilibrium. With
    a = 1 - η_B and b = η_N, and the terms of `logarithms`, that is

        a - P b = 1 - K,        b - Qᵀa = 1 - K.
    """
    equations = branch.equations
    tableau = equations.tableau
    m = equations.m
    x = permuted(state.x, tableau.order)
    v = permuted(state.v, tableau.order)
    large, small = tableau.swapped(x * ~equations.muted, v)
    P = tableau.T * small[None, m:] / large[:m, None]
    Q = -tableau.T * small[:m, None] / large[None, m:]
    K = tableau.limit / large
    a_and_b = solve_coupled(P, Q, 1.0, (1 - K)[:, None]).solution[:, 0]
    eta = np.where(tableau.basic, 1 - a_and_b, a_and_b)

    # Once a large member has underflowed, take the value at the vertex: 1 where x stays, else 0.
    underflowed = some(~np.isfinite(eta))
    at_vertex = tableau.basic & (x != 0)
    return tableau.unordered(np.where(underflowed, at_vertex, eta))


def _split(indices: np.ndarray, most: int) -> list[np.ndarray]:
    """The fewest parts, of nearly equal size, that have at most so many entries."""
    return np.array_split(indices, math.ceil(len(indices) / most))


def _side_by_side(parts: list[Tree]) -> Tree:
    """One tree with the columns of all the parts."""
    return jax.tree.map(lambda *each: np.concatenate(each, axis=1), *parts)
