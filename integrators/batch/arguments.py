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
    _require_standard_form("x0", lp, np.size(checks.numbers("x0", x0)))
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
    """The start that gives a picture or a map the coordinates that it does not vary.

    What is not given is interior, and lies on Ax = b and v = c - Aᵀu where the problem allows.
    """
    if u0 is None and v0 is None:
        _, _, default_v = default_start(lp)
        # `dual_interior` first tries for v ≥ 1. In these units that is half of the default v.
        u0 = dual_interior(2 * lp.A / default_v, 2 * lp.c / default_v)
        if u0 is None:  # the dual has no interior, so v must start apart from c - Aᵀu
            v0 = default_v
    if x0 is None:
        x0 = central_point(lp)
    (start,) = one_start(lp, x0, u0, v0).states(lp)
    return start


def many_starts(
    lp: LinearProgram, x0s: ArrayLike | None, u0s: ArrayLike | None, v0s: ArrayLike | None
) -> Starts:
    """Rows of starts, without copying them; a part given once serves every start."""
    x0s, u0s, v0s = _with_defaults(lp, x0s, u0s, v0s)
    x = checks.numbers("x0s", x0s, copy=False)
    _require_standard_form("x0s", lp, x.shape[-1] if x.ndim else 1)
    parts = {
        "x0s": np.atleast_2d(checks.points("x0s", x, lp.n)),
        "u0s": np.atleast_2d(checks.points("u0s", u0s, lp.m)),
    }
    if v0s is not None:
        parts["v0s"] = np.atleast_2d(checks.points("v0s", v0s, lp.n))

    # The first part that is not a single row sets the number of starts.
    counts = [len(part) for part in parts.values() if len(part) != 1]
    total = counts[0] if counts else 1
    for name, part in parts.items():
        if part.ndim > 2 or len(part) not in (1, total):
            raise ValueError(
                f"{name} has shape {part.shape}; give one row for each start, or one for all."
            )
    return Starts(x0=parts["x0s"], u0=parts["u0s"], v0=parts.get("v0s")).repeated(total)


def times(ts: ArrayLike, *, backward: bool = False) -> np.ndarray:
    """Times that rise from 0 on, or fall if `backward` allows it. One number is the only time."""
    array = checks.numbers("ts", ts)
    array = checks.vector("ts", array, array.size, "time")
    runs_backward = backward and (array < 0).any()
    elapsed = -array if runs_backward else array
    if not array.size or elapsed[0] < 0 or (np.diff(elapsed) <= 0).any():
        falling = ", or falling ones to run backward" if backward else ""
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
    room = memory()
    if size > room:
        raise ValueError(
            f"{what} would take {size / 1e9:,.1f} GB, and this process may have "
            f"{room / 1e9:,.1f} GB; ask for less at a time."
        )


def _with_defaults(
    lp: LinearProgram, x0: ArrayLike | None, u0: ArrayLike | None, v0: ArrayLike | None
) -> tuple[ArrayLike, ArrayLike, ArrayLike | None]:
    """x0, u0 and v0, with the default start's for those that were left out.

    A v0 stays None if u0 was given, for it then stands for c - Aᵀu0.
    """
    checks.untraced(lp, x0, u0, v0)
    if x0 is not None and u0 is not None:
        return x0, u0, v0
    default_x, default_u, default_v = default_start(lp)
    if x0 is None:
        x0 = default_x
    if u0 is None:
        u0 = default_u
        if v0 is None:
            v0 = default_v
    return x0, u0, v0


def _require_standard_form(name: str, lp: LinearProgram, size: int) -> None:
    """Explain the likely mistake if an x has one entry for each of the user's own variables."""
    if size == len(lp.names) and size != lp.n:
        raise ValueError(
            f"{name} gives your {size} variables, but the flow has {lp.n} with the slacks; "
            f"pass lp.to_standard({name})."
        )
