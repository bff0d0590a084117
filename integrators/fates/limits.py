"""What kind of point a start has converged to.

A limit is known by its *signs*, one number for each pair: the sign of x where x stays, twice that
of v where v stays, and zero where both vanish. All limits within one face have the same signs of x.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Int, Int8

from flows import LinearProgram
from flows.algebra.faces import kind_of
from flows.algebra.lanes import namespace
from flows.common.arrays import Array

from .names import Outcome


def signs_of(x: Array, v: Array) -> Array:
    """The signs of an equilibrium whose zeros are exact."""
    xp = namespace(x)
    return xp.where(x != 0, xp.sign(x), 2 * xp.sign(v))


class Reached(NamedTuple):
    """The different limits among some starts."""

    signs: list[bytes]
    first: Int[np.ndarray, " limits"]  # the first start to reach each
    starts: Int[np.ndarray, " converged"]  # those that converged
    which: Int[np.ndarray, " converged"]  # and the limit of each

    @classmethod
    def among(cls, outcome: Array, limit: Int8[Array, "starts n"]) -> "Reached":
        (starts,) = np.nonzero(outcome == Outcome.CONVERGED)
        signs = limit.T.take(starts, axis=1)
        # Neighbours mostly share their limit, so it is enough to sort the first of each run.
        (heads,) = np.nonzero(np.append(starts[:1] >= 0, (signs[:, 1:] != signs[:, :-1]).any(0)))
        keys = np.ascontiguousarray(signs[:, heads].T).view(f"V{len(signs)}")[:, 0]
        found, first, which = np.unique(keys, return_index=True, return_inverse=True)
        which = np.repeat(which, np.diff(heads, append=len(starts)))
        return cls([key.tobytes() for key in found], starts[heads[first]], starts, which)


class LimitKinds:
    """The kinds of one problem's limits, each worked out once."""

    def __init__(self, lp: LinearProgram) -> None:
        self.lp, self.kind = lp, cache(self._kind)

    def named(self, outcome: Array, limit: Int8[Array, "starts n"]) -> Int8[np.ndarray, " starts"]:
        """`outcome`, with the kind of point reached in place of `CONVERGED`."""
        named, reached = np.array(outcome), Reached.among(outcome, limit)
        kinds = [_OUTCOMES.get(self.kind(signs), Outcome.VERTEX) for signs in reached.signs]
        named[reached.starts] = np.array(kinds, np.int8)[reached.which]
        return named

    def _kind(self, signs: bytes) -> str:
        limit = np.frombuffer(signs, np.int8)
        return kind_of(
            self.lp, np.where(abs(limit) == 1, limit, 0), np.where(abs(limit) == 2, limit, 0)
        )


_OUTCOMES = {"minimum": Outcome.OPTIMUM, "face": Outcome.FACE, "infeasible": Outcome.INFEASIBLE}
