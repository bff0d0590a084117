"""Follow the flow from a start, or from a handful, and keep the whole path."""

import numpy as np

from flows.base import BaseFlow, checked_flow
from flows.common import checks
from flows.common.arrays import ArrayLike
from flows.common.waiting import waiting

from ..batch import arguments
from .engines import Times
from .kinds import TRACE_STEPS, engine_for, kind_of_flow
from .smooth_times import ROWS
from .trajectory import Trajectory


@waiting("tracing")
def trace(
    flow: BaseFlow,
    x0: ArrayLike | None = None,
    u0: ArrayLike | None = None,
    ts: ArrayLike | None = None,
    engine: str = "diffrax",
    *,
    v0: ArrayLike | None = None,
    solver: object = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_steps: int | None = None,
) -> Trajectory:
    """The trajectory from one start.

    Args:
        flow: Barrier-Newton's, a projection flow, or a `Flow` of your own.
        x0, u0: The start, in standard form and with any signs. What is left out comes from
            `default_start`. For the sign of u0 in a maximisation, see docs/glossary.md.
        ts: The times to report. A trajectory that ends earlier gives those that it reached and
            then its end. The default runs until the fate is known, with rows for a smooth plot.
            Times that fall from 0 run backward, and `-np.inf` does so until the fate is known.
        engine: "diffrax" or "scipy" integrate the field; "integrals" follows the root of
            (2.3)-(2.4), for barrier-Newton alone, and takes none of the last four options.
        v0: A free dual slack, for the extended flow. The default with a `u0` is c - Aᵀu0.
        solver: A diffrax solver (default `Dopri8()`) or a `solve_ivp` method (default "DOP853").
        rtol, atol: The defaults, 1e-10 and 0, hold x and v to relative accuracy as they vanish.
        max_steps: When to give up; the default is 20,000, or 5,000 for a `Flow` without `ts`,
            which may never show a fate.
    """
    start = arguments.one_start(checked_flow(flow, u0, v0).lp, x0, u0, v0)
    times = _times(ts)
    steps = _usual_steps(flow, times)
    chosen = engine_for(flow, engine, solver, rtol, atol, max_steps, usual_steps=steps)
    return chosen.trajectories(start, times, strict=True)[0]


@waiting("tracing")
def trace_all(
    flow: BaseFlow,
    x0s: ArrayLike | None,
    u0s: ArrayLike | None = None,
    ts: ArrayLike | None = None,
    *,
    v0s: ArrayLike | None = None,
) -> list[Trajectory]:
    """Trajectories from rows of starts, all at once, by the engine "integrals".

    The starts are given as for `sweep`. One on the singular set has that fate and a single row.
    Flows other than barrier-Newton's go one by one through diffrax.
    """
    starts = arguments.many_starts(checked_flow(flow, u0s, v0s).lp, x0s, u0s, v0s)
    times = _times(ts)
    if not len(starts.x0):
        return []
    rows = len(starts.x0) * (ROWS if times.elapsed is None else len(times.elapsed))
    row_bytes = 8 * 16 * flow.lp.n  # some sixteen arrays of n floats, counting the working ones
    arguments.require_room(f"{rows:,} rows of trajectories", rows * row_bytes)
    engine = engine_for(flow, usual_steps=_usual_steps(flow, times))
    return engine.trajectories(starts, times, strict=False)


def _times(ts: ArrayLike | None) -> Times:
    checks.untraced(ts)
    given = checks.numbers("ts", np.inf if ts is None else ts, infinite=True)
    direction = -1.0 if (given < 0).any() else 1.0
    if given.ndim == 0 and np.isinf(given):
        return Times(direction=direction, elapsed=None)
    return Times(direction=direction, elapsed=abs(arguments.times(given, backward=True)))


def _usual_steps(flow: BaseFlow, times: Times) -> int:
    return kind_of_flow(flow).endless_steps if times.elapsed is None else TRACE_STEPS
