"""Follow the flow from a start, or from a handful, and keep the way."""

from typing import NamedTuple

import jax
import numpy as np

from flows import BarrierNewton, Flow
from flows.base import BaseFlow, NamedFlow, checked_flow
from flows.common import checks
from flows.common.arrays import ArrayLike
from flows.common.waiting import waiting
from flows.field import require_newton
from flows.state import Starts, State

from ..batch import arguments
from ..batch.blocks import rows_of
from ..fates.limits import Limits
from ..fates.names import Outcome
from . import other_flows
from .ode.choosing import ode_options
from .ode.solutions import Solutions
from .roots.paths import Paths, follow_paths
from .samples import Setting
from .smooth_times import ROWS, smooth_times
from .trajectory import Trajectory, trajectory_of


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
            `default_start`. In a maximisation u is minus the printed duals, so a u0 that leads
            to the optimum is mostly negative.
        ts: The times to report. A trajectory that ends earlier gives those that it reached and
            then its end. The default runs until the fate is known, with rows for a smooth plot.
            Times that fall from 0 run backward, and `-np.inf` does so until the fate is known.
        engine: "diffrax" or "scipy" integrate the field; "integrals" follows the root of
            (2.3)-(2.4), for barrier-Newton alone, and takes none of the last four options.
        v0: A free dual slack, for the extended flow. The default with a `u0` is c - Aᵀu0.
        solver: A diffrax solver (default `Dopri8()`) or a `solve_ivp` method (default "DOP853").
        rtol, atol: The defaults, 1e-10 and 0, hold x and v to relative accuracy as they vanish.
        max_steps: When to give up; the default is 20,000, or 1,000 for a `Flow` without `ts`,
            which may never show a fate.
    """
    lp = checked_flow(flow, u0, v0).lp
    options = {"solver": solver, "rtol": rtol, "atol": atol, "max_steps": max_steps}
    arguments.engine_options(engine, ("diffrax", "scipy", "integrals"), **options)
    start, times = arguments.one_start(lp, x0, u0, v0), _Times.of(ts)
    ode = None
    if engine != "integrals":
        steps = _most_steps(flow, times) if max_steps is None else max_steps
        ode = ode_options(engine, solver, rtol, atol, steps)
    if ode is not None and isinstance(flow, NamedFlow):
        path = other_flows.trajectory(flow, start, *times, ode, engine)
        if not path.steps and path.reason.startswith(
            (Outcome.SINGULAR.reason, Outcome.HALTED.reason)
        ):
            raise ValueError(f"The field of {flow.name!r} is not defined at x0; move it a little.")
        return path
    flow = require_newton("The engine 'integrals'", flow)
    paths = _paths(flow, start, times)
    if paths.outcome[0] == Outcome.SINGULAR and not paths.branch.walk.reach.any():  # at once
        raise ValueError(
            "x0 and u0 lie on the singular set, where the field is not defined; "
            "move either a little."
        )
    found = paths if ode is None else Solutions(paths, ode).run()
    return _trajectories(flow, paths, found, times, engine)[0]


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
    times = _Times.of(ts)
    if not len(starts.x0):
        return []
    rows = len(starts.x0) * (ROWS if times.elapsed is None else len(times.elapsed))
    arguments.require_room(f"{rows:,} rows of trajectories", rows * 8 * 16 * flow.lp.n)
    if isinstance(flow, NamedFlow):
        ode = ode_options("diffrax", None, None, None, _most_steps(flow, times))
        each = (rows_of(starts, slice(k, k + 1)) for k in range(len(starts.x0)))
        return [other_flows.trajectory(flow, start, *times, ode, "diffrax") for start in each]
    paths = _paths(flow, starts, times)
    return _trajectories(flow, paths, paths, times, "integrals")


class _Times(NamedTuple):
    way: float  # -1 is backward
    elapsed: np.ndarray | None  # None leaves the choice to `smooth_times`

    @classmethod
    def of(cls, ts: ArrayLike | None) -> "_Times":
        given = checks.numbers("ts", np.inf if ts is None else ts, infinite=True)
        way = -1.0 if (given < 0).any() else 1.0
        endless = given.ndim == 0 and np.isinf(given)
        return cls(way, None if endless else abs(arguments.times(given, backward=True)))


def _most_steps(flow: BaseFlow, times: _Times) -> int:
    return 1000 if isinstance(flow, Flow) and times.elapsed is None else 20_000


def _paths(flow: BarrierNewton, starts: Starts, times: _Times) -> Paths:
    t1 = np.inf if times.elapsed is None else times.elapsed[-1]
    setting = Setting.of(flow, t1, np.empty(0), times.way)
    return follow_paths(setting, *starts.columns())


def _trajectories(
    flow: BarrierNewton, paths: Paths, found: Paths | Solutions, times: _Times, engine: str
) -> list[Trajectory]:
    way, elapsed = times
    ts = smooth_times(found) if elapsed is None else np.outer(elapsed, np.ones_like(found.t))
    # The rows are the times that a trajectory reached, and its end unless it outlasted them all.
    whole = found.outcome == Outcome.CONVERGED
    kept = np.vstack([(whole | (ts < found.t)) & (np.diff(ts, axis=0, prepend=-1.0) > 0), ~whole])
    states = jax.tree.map(lambda rows, end: np.vstack([rows, end[None]]), found.at(ts), found.end)
    ts = np.vstack([ts, found.t])
    eta, outcomes = paths.eta(ts, states), Limits(flow.lp).named(found.outcome, paths.limit.T)

    def trajectory(k: int) -> Trajectory:
        t, own_eta = way * ts[kept[:, k], k], eta[kept[:, k], :, k]
        rows = State(*(part[kept[:, k], :, k] for part in states))
        start = State(*(np.array(part[:, k]) for part in paths.start))
        steps = int(found.steps[k]) if isinstance(found, Solutions) else None
        outcome = Outcome(outcomes[k])
        return trajectory_of(flow.lp, flow, t, rows, outcome, engine, steps, start, own_eta)

    return [trajectory(k) for k in range(len(outcomes))]
