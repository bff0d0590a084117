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
from .continuation import Branch, advance, begin, equations_of, limit_of, members, state_of
from .corrector import Walk
from .logarithms import HUGE, solve_coupled
from .problem import RootProblem, later

BATCH_ENTRIES = 1 << 20
"""About how many numbers the largest array of a batch has, which bounds its memory."""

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


class Batch(NamedTuple):
    """Some pairs of a time and a start, one in each column.

    B⁻¹ has m² entries, far more than T if there are many rows, and only u needs it. So it is kept
    once for each basis, and the tableaus of `before` are without it.
    """

    problem: RootProblem
    before: Branch  # at the last step that is not later than the pair's time
    bases: list[Tableau]
    basis_of_pair: Int[np.ndarray, " pairs"]

    def state(self, t: Array, x: Array, v: Array) -> State:
        """The state at the times `t`, from x and v in the order of each pair's tableau."""
        groups = []
        states = []
        for basis in np.unique(self.basis_of_pair):
            pairs = np.flatnonzero(self.basis_of_pair == basis)
            state = later(
                self.problem,
                start=picked(self.before.start, pairs),
                q=picked(self.before.q, pairs),
                tableau=self.bases[basis],
                t=picked(t, pairs),
                x=picked(x, pairs),
                v=picked(v, pairs),
            )
            groups.append(pairs)
            states.append(state)
        return _in_order(states, groups)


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

        def state_at(batch: Batch, t: Array) -> State:
            branch = advance(self.problem, batch.before, t, past_convergence=True)
            x, v = branch.equations.tableau.swapped(*members(self.problem, branch))
            return batch.state(branch.walk.y.t, x, v)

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
        """Call `found(batch, given)` for every time of every start, a `Batch` at a time.

        `times` is indexed [time, start], and the arrays of `given` and of the result
        [time, component, start]. `found` itself takes and returns one column for each pair.
        """
        given = jax.tree.map(lambda a: np.concatenate(a, axis=1), given)
        groups = []
        results = []
        for pairs, batch in self._batches(self._steps_before(times).ravel()):
            groups.append(pairs)
            results.append(found(batch, picked(given, pairs)))

        def by_time(a: np.ndarray) -> np.ndarray:
            return a.reshape(len(a), *times.shape).swapaxes(0, 1)

        return jax.tree.map(by_time, _in_order(results, groups))

    def _batches(self, step_of_pair: np.ndarray) -> Iterator[tuple[np.ndarray, Batch]]:
        """The indices of some pairs, and their batch, until each pair has had its turn.

        Many pairs share a step, and many steps a basis. A tableau costs m³, so the pairs are taken
        by their bases, and each tableau is made just once.
        """
        lp = self.problem.lp
        most_bases = BATCH_ENTRIES // (lp.n * (lp.m + 1)) + 1
        most_pairs = min(BATCH_ENTRIES // (lp.n * (min(lp.m, lp.n - lp.m) + 1)) + 1, BATCH_TIMES)
        orders, basis_of_step = np.unique(self._steps.order, axis=1, return_inverse=True)
        basis_of_step = basis_of_step.ravel()
        basis_of_pair = basis_of_step[step_of_pair]
        by_step = step_of_pair.argsort()

        for numbers in _split(np.unique(basis_of_pair), most_bases):
            bases = [tableau_of(lp, orders[:, [number]]) for number in numbers]
            tableaus = _side_by_side([basis._replace(inverse=basis.inverse[:0]) for basis in bases])
            in_these_bases = by_step[np.isin(basis_of_pair[by_step], numbers)]
            for pairs in _split(in_these_bases, most_pairs):
                columns, step_of_time = np.unique(step_of_pair[pairs], return_inverse=True)
                places = numbers.searchsorted(basis_of_step[columns])
                branch = self._resumed(picked(self._steps, columns), picked(tableaus, places))
                batch = Batch(
                    problem=self.problem,
                    before=picked(branch, step_of_time),
                    bases=bases,
                    basis_of_pair=places[step_of_time],
                )
                yield pairs, batch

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


def _eta(batch: Batch, state: State) -> Array:
    """η of (1.5), from the tableau of the last step before each state.

    At a degenerate limit M is singular to rounding, but the tableau's exact zeros keep η accurate.
    In a tableau, xη and v(1 - η) meet the equations that x and v meet at an equilibrium. With
    a = 1 - η_B and b = η_N, and the terms of `logarithms`, that is

        a - P b = 1 - K,        b - Qᵀa = 1 - K.
    """
    equations = batch.before.equations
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
    return jax.tree.map(lambda *each: np.concatenate(each, axis=-1), *parts)


def _in_order(parts: list[Tree], groups: list[np.ndarray]) -> Tree:
    """One tree with the columns of all the parts, each at the index that its group gives it."""
    return picked(_side_by_side(parts), np.concatenate(groups).argsort())
