"""Follow a flow other than barrier-Newton's, with an ODE engine."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from flows import Flow
from flows.algebra.factors import lapack_batch
from flows.base import BaseFlow, NamedFlow
from flows.common import checks
from flows.common.arrays import Array
from flows.common.compiling import Mode
from flows.projection import ProjectionFlow
from flows.state import Starts, State

from ..batch import tasks
from ..batch.blocks import Stage, lanes_for
from ..batch.tasks import Kept
from ..fates.limits import Limits
from ..fates.names import Fate, Outcome
from .ode.choosing import ode_options
from .ode.legs import Options, filled, sampled
from .ode.marching import March
from .ode.own_chart import OwnChart
from .ode.projection_chart import ProjectionChart
from .samples import Samples
from .trajectory import Trajectory, trajectory_of


def march(flow: NamedFlow, options: Options, x0: Array, u0: Array, t1: float, way: float) -> March:
    """From columns of starts. `way` is -1 to run backward."""
    if isinstance(flow, ProjectionFlow):
        return March(ProjectionChart(flow, options, way, x0), options, t1).run()
    z0 = np.vstack([x0, u0]) if flow.duals else x0
    return March(OwnChart(cast(Flow, flow), options, way, z0), options, t1).run()


def trajectory(
    flow: NamedFlow, start: Starts, way: float, ts: np.ndarray | None, options: Options, engine: str
) -> Trajectory:
    """At the elapsed times `ts`, or else to its fate."""
    found = march(flow, options, start.x0.T, start.u0.T, np.inf if ts is None else ts[-1], way)
    outcome = Outcome(namer(flow)(found.outcome, found.limit.T)[0])

    def rows_at(t: np.ndarray) -> State:
        return State(*(part[..., 0] for part in found.at(t[:, None])))

    if ts is None:
        t, columns = found.smooth()
        rows = State(*(part.T for part in columns))
    else:
        t = ts if outcome.fate == Fate.CONVERGED else np.append(ts[ts < found.t], found.t)
        rows = rows_at(t)
    first = State(*(part[0] for part in rows_at(np.zeros(1))))
    return trajectory_of(flow.lp, flow, way * t, rows, outcome, engine, int(found.steps[0]), first)


def namer(flow: BaseFlow) -> Callable[[Array, Array], Array]:
    """`Limits.named`, but for a user's field, whose limits need not be vertices."""
    return (lambda outcome, _: outcome) if isinstance(flow, Flow) else Limits(flow.lp).named


def share_out(
    flow: NamedFlow,
    starts: Callable[[slice], Starts],
    total: int,
    keep: Callable[[slice, Samples], Kept],
    max_steps: int,
    executor: Executor | None,
    progress: bool,
) -> list[Kept]:
    """`tasks.share_out` for the fates alone, which need no more than six digits."""
    steps = 5 * checks.count("max_steps", max_steps) if isinstance(flow, Flow) else 4096
    stages = [stage(flow, ode_options("diffrax", "Tsit5", 1e-6, None, steps, dense=False), 1024)]
    shared = Shared(flow, np.inf, np.empty(0))
    return tasks.share_out(stages, shared, starts, total, keep, executor, progress, 3 * flow.lp.n)


def stage(flow: NamedFlow, options: Options, most: int = 128) -> Stage:
    """For sweeps and maps."""
    lp = flow.lp
    lanes = lanes_for(4 * lp.n * (lp.m + 1), most)
    if isinstance(flow, Flow):  # which may call LAPACK
        lanes = min(lanes, lapack_batch(lp.n + lp.m))
    return Stage(_MarchKernel(options, lanes), lanes, 1e-5 * lp.n * (lp.m + 1), Mode.NUMPY)


class Shared(NamedTuple):
    flow: NamedFlow
    t1: float
    ts: np.ndarray


@dataclass(frozen=True)
class _MarchKernel:
    options: Options
    lanes: int

    def __call__(self, shared: Shared, x0: Array, u0: Array, v0: Array | None) -> Samples:
        x0, u0 = filled((x0, u0), self.lanes)
        found = march(shared.flow, self.options, x0, u0, float(shared.t1), 1.0)
        return sampled(found, found.limit, float(shared.t1), shared.ts)
