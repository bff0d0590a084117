"""Parallel columns whose terms in Ax cancel for ever, as the equal halves of a free variable do.

Where columns and their costs are in proportion, a_k = θ a_j and c_k = θ c_j, so are their v. Then
(2.3) keeps x_k/x_j constant, and if x_j + θ x_k starts at zero it stays there. Such columns are
*muted*: they drop out of Ax and of M, and the rest moves as if they were not there. Their common v
may then reach zero, where their x has a pole. Left to rounding, the cancellation would make of that
escape a fold, or a sharp turn.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from flows.algebra.lanes import namespace, repeat
from flows.algebra.tableau import snapped
from flows.common.arrays import Array
from flows.problems.program import LinearProgram


class Parallel(NamedTuple):
    """The columns of [A; cᵀ], in groups that are multiples of one vector."""

    scale: Float[Array, "n 1"]  # that multiple
    size: Int[Array, "n 1"]  # of its group
    next: Int[Array, " n"]  # leads round the group

    @classmethod
    def of(cls, lp: LinearProgram) -> "Parallel":
        columns = np.vstack([lp.A, lp.c, ~lp.A.any(axis=0)])  # the last row serves an empty column
        scale = columns[(columns != 0).argmax(axis=0), np.arange(lp.n)]
        # Sorting by a generic combination of their entries brings equal columns together.
        order = np.argsort(np.sin(1 + np.arange(len(columns))) @ columns / scale)
        unit = (columns / scale)[:, order]
        differs = snapped(np.diff(unit), abs(unit[:, 1:])).any(axis=0)
        size, following = np.ones(lp.n, int), np.arange(lp.n)
        for group in np.split(order, np.flatnonzero(differs) + 1) if not differs.all() else ():
            size[group], following[group] = len(group), np.roll(group, 1)
        return cls(scale[:, None], size[:, None], following)

    def muted(self, x: Array, v: Array, q: Array) -> Bool[Array, "n points"]:
        """At some starts. In the extended flow, v stays in proportion only if q is."""
        xp, x, v, q = namespace(x), x * self.scale, v / self.scale, q / self.scale

        def add(k: int, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            other, total, terms = carry
            in_step = (k + 1 < self.size) & (snapped(q[other] - q, abs(v) + abs(q)) == 0)
            term = xp.where(in_step, x[other], 0.0)
            return self.next[other], total + term, terms + abs(term)

        _, total, terms = repeat(self.size.max() - 1, add, (self.next, x, abs(x)))
        return (snapped(total, terms) == 0) & (x != 0)
