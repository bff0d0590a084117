"""Check the starts, times and sizes that the verbs of this package take."""

import numpy as np

from flows import LinearProgram, default_start
from flows.common import checks
from flows.common.arrays import ArrayLike
from flows.problems.interior import central_point, dual_interior
from flows.state import Starts, State

from .machine import memory


def one_start(
    lp: LinearProgram, x0: ArrayLike | None, u0: ArrayLike | None, v0: ArrayLike | None
) -> Starts:
    """A start as single rows, with a default for whatever was left out."""
    x0, u0, v0 = _with_defaults(lp, x0, u0, v0)
    _not_users_variables("x0", lp, np.size(checks.numbers("x0", x0)))
    return Starts(
        x0=checks.vector("x0", x0, lp.n, "column of A")[None],
        u0=checks.vector("u0", u0, lp.m, "row of A")[None],
        v0=None if v0 is None else checks.vector("v0", v0, lp.n, "column of A")[None],
    )


def base_start(
    lp: LinearProgram,
    x0: ArrayLike | None = None,
    u0: ArrayLike | None = None,
    v0: ArrayLike | None = None,
) -> State:
    """That of a picture: interior where it is not given, on Ax = b and v = c - Aᵀu if it can be."""
    if u0 is None and v0 is None:
        size = default_start(lp)[2]
        u0 = dual_interior(2 * lp.A / size, 2 * lp.c / size)  # in units where v should be 1 or more
        v0 = size if u0 is None else None
    return one_start(lp, central_point(lp) if x0 is None else x0, u0, v0).states(lp)[0]


def many_starts(
    lp: LinearProgram, x0s: ArrayLike | None, u0s: ArrayLike | None, v0s: ArrayLike | None
) -> Starts:
    """Rows of starts, without copying them; a part given once serves every start."""
    x0s, u0s, v0s = _with_defaults(lp, x0s, u0s, v0s)
    x = checks.numbers("x0s", x0s, copy=False)
    _not_users_variables("x0s", lp, x.shape[-1] if x.ndim else 1)
    rows = {
        name: np.atleast_2d(checks.points(name, value, size))
        for name, value, size in (("x0s", x, lp.n), ("u0s", u0s, lp.m), ("v0s", v0s, lp.n))
        if value is not None
    }
    total = next((len(part) for part in rows.values() if len(part) != 1), 1)
    for name, part in rows.items():
        if part.ndim > 2 or len(part) not in (1, total):
            raise ValueError(
                f"{name} has shape {part.shape}; give one row for each start, or one for all."
            )
    return Starts(rows["x0s"], rows["u0s"], rows.get("v0s")).repeated(total)


def times(ts: ArrayLike, *, backward: bool = False) -> np.ndarray:
    """Times that rise from 0 on, or if allowed fall; a single number is the only time."""
    array = checks.numbers("ts", ts)
    array = checks.vector("ts", array, array.size, "time")
    ahead = -array if backward and (array < 0).any() else array
    if not array.size or ahead[0] < 0 or (np.diff(ahead) <= 0).any():
        falling = ", or falling ones to run backward" * backward
        raise ValueError(f"ts is empty or out of order; give rising times from 0 on{falling}.")
    return array


def end_time(t1: float | None) -> float:
    """The last time, which is infinite when the trajectories run until their fates are known."""
    if t1 is None:
        return np.inf
    (time,) = checks.vector("t1", t1, 1, "sweep", infinite=True)
    if time < 0:
        raise ValueError(f"t1 is {time:g}; give a time from 0 on, or None.")
    return float(time)


def require_room(what: str, size: int) -> None:
    """Refuse a result of `size` bytes that cannot fit, before any time is spent on it."""
    if size > (room := memory()):
        raise ValueError(
            f"{what} would take {size / 1e9:,.1f} GB, and this process may have "
            f"{room / 1e9:,.1f} GB; ask for less at a time."
        )


def _with_defaults(
    lp: LinearProgram, x0: ArrayLike | None, u0: ArrayLike | None, v0: ArrayLike | None
) -> tuple[ArrayLike, ArrayLike, ArrayLike | None]:
    checks.untraced(lp, x0, u0, v0)
    if x0 is not None and u0 is not None:
        return x0, u0, v0
    x, u, v = default_start(lp)
    chosen_v = v if u0 is None and v0 is None else v0
    return x if x0 is None else x0, u if u0 is None else u0, chosen_v


def _not_users_variables(name: str, lp: LinearProgram, size: int) -> None:
    if size == len(lp.names) != lp.n:
        raise ValueError(
            f"{name} gives your {size} variables, but the flow has {lp.n} with the slacks; "
            f"pass lp.to_standard({name})."
        )
