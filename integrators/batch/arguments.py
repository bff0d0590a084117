"""Check the starts and times that the verbs of this package take."""

from typing import Any

import numpy as np

from flows import BarrierNewton, LinearProgram, default_start
from flows.common import checks
from flows.integrals import slack

Starts = tuple[np.ndarray, np.ndarray, np.ndarray | None]
"""x0, u0 and v0, one row per start. v0 is None for the paper's flow, where it is c - Aᵀu0."""


def checked_flow(flow: Any) -> BarrierNewton:
    checks.instance("flow", flow, BarrierNewton, "BarrierNewton(lp)")
    checks.require_float64()
    return flow


def one_start(lp: LinearProgram, x0: Any, u0: Any, v0: Any) -> Starts:
    """A start as single rows, with a default for whatever was left out."""
    x0, u0, v0 = _with_defaults(lp, x0, u0, v0)
    _not_users_variables("x0", lp, np.size(checks.numbers("x0", x0)))
    return (
        checks.vector("x0", x0, lp.n, "column of A")[None],
        checks.vector("u0", u0, lp.m, "row of A")[None],
        None if v0 is None else checks.vector("v0", v0, lp.n, "column of A")[None],
    )


def many_starts(lp: LinearProgram, x0s: Any, u0s: Any, v0s: Any) -> Starts:
    """Rows of starts, without copying them; a part given once serves every start."""
    x0s, u0s, v0s = _with_defaults(lp, x0s, u0s, v0s)
    x0s = checks.numbers("x0s", x0s, copy=False)
    _not_users_variables("x0s", lp, x0s.shape[-1] if x0s.ndim else 1)
    given = {"x0s": (x0s, lp.n), "u0s": (u0s, lp.m)} | ({} if v0s is None else {"v0s": (v0s, lp.n)})
    rows = {name: np.atleast_2d(checks.points(name, *given[name])) for name in given}
    total = next((len(part) for part in rows.values() if len(part) != 1), 1)
    for name, part in rows.items():
        if part.ndim > 2 or len(part) not in (1, total):
            raise ValueError(
                f"{name} has shape {part.shape}; give one row for each start, or one for all."
            )
    x0, u0, *v0 = (np.broadcast_to(part, (total, part.shape[1])) for part in rows.values())
    return x0, u0, v0[0] if v0 else None


def times(ts: Any) -> np.ndarray:
    """Times from 0 on, rising; a single number is the only time."""
    array = checks.numbers("ts", ts)
    array = checks.vector("ts", array, array.size, "time")
    if not array.size or array[0] < 0 or (np.diff(array) <= 0).any():
        raise ValueError("ts is empty, negative or out of order; give rising times from 0 on.")
    return array


def end_time(t1: Any) -> float:
    """The last time, which is infinite when the trajectories run until their fates are known."""
    if t1 is None:
        return np.inf
    (time,) = checks.vector("t1", t1, 1, "sweep", infinite=True)
    if time < 0:
        raise ValueError(f"t1 is {time:g}; give a time from 0 on, or None.")
    return float(time)


def tolerances(rtol: Any, atol: Any) -> tuple[np.float64, np.float64]:
    """The ODE engines' tolerances, by default 1e-10 and none."""
    rtol = checks.positive("rtol", 1e-10 if rtol is None else rtol)
    (atol,) = checks.vector("atol", 0.0 if atol is None else atol, 1, "solver")
    if not 3e-14 <= rtol < 1:
        raise ValueError(f"rtol is {rtol:g}; give a number from 3e-14 to below 1.")
    if atol < 0:
        raise ValueError(f"atol is {atol:g}; give zero or a positive number.")
    return rtol, atol


def engine_options(engine: str, known: tuple[str, ...], **ode_options: Any) -> None:
    """Refuse an unknown engine, and options that the engine would ignore."""
    if engine not in known:
        raise ValueError(f"engine is {engine!r}; choose from {', '.join(map(repr, known))}.")
    for name, value in ode_options.items():
        if engine == "integrals" and value is not None:
            raise ValueError(
                f"{name} is for the ODE engines; leave it out, or choose engine='diffrax'."
            )


def require_regular(lp: LinearProgram, x0: np.ndarray, u0: np.ndarray, v0: Any) -> None:
    """Refuse a start where W is singular, to rounding, unless it is an equilibrium already."""
    A, x, v = np.asarray(lp.A), x0[0], (slack(lp, u0.T).T if v0 is None else v0)[0]
    signs = np.sign(x) * np.sign(v)
    if abs(signs.sum()) == lp.n or (not signs.any() and np.allclose(A @ x, lp.b, 1e-14, 0)):
        return

    def smallest(x: np.ndarray, v: np.ndarray) -> float:
        x, v, rows = (a / (abs(a).max(initial=0) or 1) for a in (x, v, A))
        W = np.block([[np.diag(v), -x[:, None] * rows.T], [rows, np.zeros((lp.m, lp.m))]])
        W /= np.maximum(abs(W).max(axis=1, keepdims=True), 1e-300)
        return np.linalg.svd(W, compute_uv=False)[-1]

    # Zeros can leave W singular whatever the rest is; otherwise terms of opposite sign cancel.
    hollow = not signs.all() and smallest(abs(np.sign(x)), abs(np.sign(v))) < 1e-15
    if hollow or smallest(x, v) < 1e-15 * smallest(abs(x), abs(v)):
        raise ValueError(
            "x0 and u0 lie on the singular set, where the field is not defined; "
            "move either a little."
        )


def _with_defaults(lp: LinearProgram, x0: Any, u0: Any, v0: Any) -> tuple[Any, Any, Any]:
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
