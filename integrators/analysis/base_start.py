"""The start that a picture's plane passes through when the user does not say."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from flows import LinearProgram, default_start
from flows.common.arrays import ArrayLike
from flows.problems.coordinates import Projection
from flows.problems.interior import central_point, dual_interior

from ..batch import arguments


class State(NamedTuple):
    x: Float[np.ndarray, " n"]
    u: Float[np.ndarray, " m"]
    v: Float[np.ndarray, " n"]

    def on(self, lp: LinearProgram, axes: Projection) -> Float[np.ndarray, " axes"]:
        return np.array([axis.of(lp, *self) for axis in axes])

    def extended(self, lp: LinearProgram) -> bool:
        """Whether v differs from c - Aᵀu by more than rounding."""
        terms = abs(lp.c) + abs(self.u) @ abs(lp.A)
        return bool((abs(self.u @ lp.A + self.v - lp.c) > 1e-9 * terms).any())


def base_start(
    lp: LinearProgram,
    x0: ArrayLike | None = None,
    u0: ArrayLike | None = None,
    v0: ArrayLike | None = None,
) -> State:
    """The start as given, and interior where it is not: on Ax = b and v = c - Aᵀu if it can be."""
    if u0 is None and v0 is None:
        size = default_start(lp)[2]
        u0 = dual_interior(2 * lp.A / size, 2 * lp.c / size)  # in units where v should be 1 or more
        v0 = size if u0 is None else None
    (x,), (u,), vs = arguments.one_start(lp, central_point(lp) if x0 is None else x0, u0, v0)
    return State(x, u, lp.c - u @ lp.A if vs is None else vs[0])
