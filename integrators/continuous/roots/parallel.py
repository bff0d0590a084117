"""Parallel columns whose terms in Ax cancel for ever, as the equal halves of a free variable do.

Where columns and their costs are in proportion, a_k = θ a_j and c_k = θ c_j, so are their v. Then
(2.3) keeps x_k/x_j constant, and if x_j + θ x_k starts at zero it stays there. Such columns are
*muted*: they drop out of Ax and of M, and the rest moves as if they were not there. Their common v
may then reach zero, where their x has a pole. Left to rounding, the cancellation would make of that
escape a fold, or a sharp turn.

Which columns are parallel depends on the problem alone, and `Parallel.of` finds them once. Whether
they cancel depends on the start, and `Parallel.muted` decides that.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from flows.algebra.lanes import namespace, repeat
from flows.algebra.tableau import snapped
from flows.common.arrays import Array
from flows.problems.program import LinearProgram


class _GroupSum(NamedTuple):
    """For each column, a sum over the members of its group that have been visited so far."""

    member: Int[Array, " n"]  # the next one to visit
    total: Float[Array, "n points"]
    term_sizes: Float[Array, "n points"]


class Parallel(NamedTuple):
    """The columns of [A; cᵀ], in groups that are multiples of one vector.

    Each group is a ring of links. That keeps the shapes fixed, as compiled code needs, whatever the
    sizes of the groups. A column that is parallel to no other links to itself.
    """

    scale: Float[Array, "n 1"]  # the multiple that each column is of its group's vector
    group_size: Int[Array, "n 1"]
    next_member: Int[Array, " n"]

    @classmethod
    def of(cls, lp: LinearProgram) -> "Parallel":
        # Divide each column by its first entry that is not zero, which makes parallel ones equal.
        # The added row gives an empty column such an entry.
        empty = ~lp.A.any(axis=0)
        columns = np.vstack([lp.A, lp.c, empty])
        first_nonzero = (columns != 0).argmax(axis=0)
        scale = columns[first_nonzero, np.arange(lp.n)]

        # Sorting by a generic combination of their entries brings equal columns together.
        coefficients = np.sin(1 + np.arange(len(columns)))
        order = np.argsort(coefficients @ columns / scale)
        normalised = (columns / scale)[:, order]
        differs_from_next = snapped(np.diff(normalised), abs(normalised[:, 1:])).any(axis=0)

        group_size = np.ones(lp.n, int)
        next_member = np.arange(lp.n)
        if not differs_from_next.all():
            for group in np.split(order, np.flatnonzero(differs_from_next) + 1):
                group_size[group] = len(group)
                next_member[group] = np.roll(group, 1)
        return cls(scale=scale[:, None], group_size=group_size[:, None], next_member=next_member)

    def muted(self, x: Array, v: Array, q: Array) -> Bool[Array, "n points"]:
        """The columns that cancel with the rest of their group, at some starts.

        In the extended flow v = c - Aᵀu + q stays in proportion only if q is. So a column is summed
        with just those members whose q is in proportion to its own.
        """
        xp = namespace(x)
        # In these units the columns of a group are equal, so their x add up and their v agree.
        x = x * self.scale
        v = v / self.scale
        q = q / self.scale

        def add_member(k: int, so_far: _GroupSum) -> _GroupSum:
            # The loop is as long as the largest group, but must not go twice round a smaller one.
            unvisited = k + 1 < self.group_size
            same_q = snapped(q[so_far.member] - q, abs(v) + abs(q)) == 0
            term = xp.where(unvisited & same_q, x[so_far.member], 0.0)
            return _GroupSum(
                member=self.next_member[so_far.member],
                total=so_far.total + term,
                term_sizes=so_far.term_sizes + abs(term),
            )

        own_term = _GroupSum(member=self.next_member, total=x, term_sizes=abs(x))
        group = repeat(self.group_size.max() - 1, add_member, own_term)
        return (snapped(group.total, group.term_sizes) == 0) & (x != 0)
