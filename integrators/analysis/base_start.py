"""The start that a picture's plane passes through when the user does not say."""

from flows import LinearProgram, default_start
from flows.common.arrays import ArrayLike
from flows.problems.interior import central_point, dual_interior
from flows.state import State

from ..batch import arguments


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
    return arguments.one_start(lp, central_point(lp) if x0 is None else x0, u0, v0).states(lp)[0]
