"""Which engine follows a flow, and what each does for `trace`, `sweep` and the maps.

Barrier-Newton's flow has a root to follow, which also tells an ODE solver how far to go. The others
are integrated leg by leg in a chart, which judges them on the way.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, cast

import jax
import numpy as np

from flows import BarrierNewton, Flow, LinearProgram
from flows.algebra.factors import lapack_batch
from flows.base import BaseFlow
from flows.common import checks
from flows.common.arrays import Array
from flows.common.compiling import Mode
from flows.field import require_newton
from flows.projection import ProjectionFlow
from flows.state import Starts, State

from ..batch.blocks import Samples, Stage, lanes_for, rows_of
from ..batch.tasks import Job
from ..fates import limits
from ..fates.names import Fate, Outcome
from . import many_fates
from .ode.legs import SolverOptions, filled, ode_options, sampled
from .ode.marching import March
from .ode.own_chart import OwnChart
from .ode.projection_chart import ProjectionChart
from .ode.solutions import Solutions
from .roots import engine as roots
from .roots.paths import follow_paths
from .roots.problem import RootProblem
from .smooth_times import smooth_times
from .trajectory import Trajectory, fields_of, trajectory_of

SWEEP_STEPS = 4096
"""When an ODE solver gives up one of many starts."""


class _Unstated(str):
    """The default of an argument, which can be told from the same word typed."""


SUITABLE = _Unstated("integrals")
"""Stands for "diffrax" where a flow has no root to follow."""


class Times(NamedTuple):
    """Those at which a trajectory is wanted."""

    way: float  # -1 is backward
    elapsed: np.ndarray | None  # None runs to the fate, with rows for a smooth curve

    @property
    def last(self) -> float:
        return np.inf if self.elapsed is None else self.elapsed[-1]


def engine_for(
    flow: BaseFlow,
    name: str = SUITABLE,
    solver: object = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_steps: int | None = None,
    *,
    known: tuple[str, ...] = ("diffrax", "scipy", "integrals"),
    usual_steps: int = SWEEP_STEPS,
    dense: bool = True,
) -> "RootEngine | ChartEngine":
    """The engine for the user's choices, if it is `known` and would ignore none of them.

    Without `dense`, only the ends are wanted, and a solver need not keep the states on the way.
    """
    checks.untraced(flow)
    name = "diffrax" if name is SUITABLE and not flow._traits.paired else name
    if name not in known:
        raise ValueError(f"engine is {name!r}; choose from {', '.join(map(repr, known))}.")
    if name == "integrals":
        given = {"solver": solver, "rtol": rtol, "atol": atol, "max_steps": max_steps}
        for option, value in given.items():
            if value is not None:
                raise ValueError(
                    f"{option} is for the ODE engines; leave it out, or choose engine='diffrax'."
                )
        return RootEngine(require_newton("The engine 'integrals'", flow), "integrals", None)
    steps = usual_steps if max_steps is None else max_steps
    if isinstance(flow, BarrierNewton):
        return RootEngine(flow, name, ode_options(name, solver, rtol, atol, steps))
    return ChartEngine(flow, name, ode_options(name, solver, rtol, atol, steps, dense))


def namer(flow: BaseFlow) -> Callable[[Array, Array], Array]:
    """`limits.namer`, unless the flow's limits need not be vertices."""
    return limits.namer(flow.lp) if flow._traits.at_vertices else lambda outcome, _: outcome


class RootEngine(NamedTuple):
    """Follows the root of (2.3)-(2.4), and given `options` integrates the field beside it."""

    flow: BarrierNewton
    name: str
    options: SolverOptions | None

    def trajectories(self, starts: Starts, times: Times, strict: bool) -> list[Trajectory]:
        """One for each start. If `strict`, a start at which the field is undefined is refused."""
        flow, (way, elapsed) = self.flow, times
        paths = follow_paths(RootProblem.of(flow, times.last, np.empty(0), way), *starts.columns())
        if (
            strict
            and paths.outcome[0] == Outcome.SINGULAR
            and not paths.branch.walk.step_size.any()
        ):
            raise ValueError(
                "x0 and u0 lie on the singular set, where the field is not defined; "
                "move either a little."
            )
        found = paths if self.options is None else Solutions(paths, self.options).run()
        ts = smooth_times(paths, found) if elapsed is None else np.outer(elapsed, 1 + 0 * found.t)
        # The rows are the times that a trajectory reached, and its end unless it outlasted them.
        whole, new = found.outcome == Outcome.CONVERGED, np.diff(ts, axis=0, prepend=-1.0) > 0
        kept = np.vstack([(whole | (ts < found.t)) & new, ~whole])
        states = jax.tree.map(lambda at, end: np.vstack([at, end[None]]), found.at(ts), found.end)
        ts = np.vstack([ts, found.t])
        eta, outcomes = paths.eta(ts, states), namer(flow)(found.outcome, paths.limit.T)
        fields = fields_of(flow)

        def trajectory(k: int) -> Trajectory:
            own = np.s_[kept[:, k], :, k]
            t, rows, outcome = way * ts[kept[:, k], k], states.part(own), Outcome(outcomes[k])
            start = State(*(np.array(part[:, k]) for part in paths.start))
            steps = int(found.steps[k]) if isinstance(found, Solutions) else None
            return trajectory_of(fields, t, rows, outcome, self.name, steps, start, eta[own])

        return [trajectory(k) for k in range(len(outcomes))]

    def sweep(self, starts: Starts, t1: float, ts: np.ndarray, compiled: bool) -> Job:
        lp, problem = self.flow.lp, RootProblem.of(self.flow, t1, ts)
        if self.options is None:
            return roots.sweep_job(problem, starts, compiled, _floats(lp, ts))
        lanes = min(32, lapack_batch(2 * lp.n + 3))
        stage = Stage(partial(_solved, self.options, lanes), lanes, 2e-4 * lp.n**2, Mode.NUMPY)
        return Job([stage], problem, _floats(lp, ts))

    def fates(self, total: int, extended: bool, max_steps: int, may_compile: bool) -> Job:
        """For a map of `total` starts, which have a v0 if `extended`."""
        return many_fates.job(self.flow, total, extended, may_compile)


class ChartEngine(NamedTuple):
    """Integrates a flow whose fate is not known beforehand. It has the methods of `RootEngine`."""

    flow: BaseFlow
    name: str
    options: SolverOptions

    def trajectories(self, starts: Starts, times: Times, strict: bool) -> list[Trajectory]:
        each = (rows_of(starts, slice(k, k + 1)) for k in range(len(starts.x0)))
        return [self._trajectory(start, times, strict) for start in each]

    def _trajectory(self, start: Starts, times: Times, strict: bool) -> Trajectory:
        flow, (way, ts) = self.flow, times
        found = _march(flow, self.options, start.x0.T, start.u0.T, times.last, way)
        outcome, steps = Outcome(namer(flow)(found.outcome, found.limit.T)[0]), int(found.steps[0])
        if strict and not steps and outcome in (Outcome.SINGULAR, Outcome.HALTED):
            raise ValueError(
                f"The field of {flow._traits.name!r} is not defined at x0; move it a little."
            )
        if ts is None:
            t, columns = found.smooth()
            rows = State(*(part.T for part in columns))
        else:
            t = ts if outcome.fate == Fate.CONVERGED else np.append(ts[ts < found.t], found.t)
            rows = found.at(t[:, None]).part(np.s_[:, :, 0])
        first = found.at(np.zeros((1, 1))).part(np.s_[0, :, 0])
        return trajectory_of(fields_of(flow), way * t, rows, outcome, self.name, steps, first)

    def sweep(self, starts: Starts, t1: float, ts: np.ndarray, compiled: bool) -> Job:
        return self._job(t1, ts, most_lanes=128)

    def _job(self, t1: float, ts: np.ndarray, most_lanes: int) -> Job:
        lp = self.flow.lp
        lanes = lanes_for(4 * lp.n * (lp.m + 1), most_lanes)
        if isinstance(self.flow, Flow):  # which may call LAPACK
            lanes = min(lanes, lapack_batch(lp.n + lp.m))
        kernel, seconds = partial(_marched, self.options, lanes), 1e-5 * lp.n * (lp.m + 1)
        stage = Stage(kernel, lanes, seconds, Mode.NUMPY)
        return Job([stage], (self.flow, t1, ts), _floats(lp, ts))

    def fates(self, total: int, extended: bool, max_steps: int, may_compile: bool) -> Job:
        """They need no more than six digits. `max_steps` is for a flow that may never show one."""
        steps = 25 * checks.count("max_steps", max_steps)
        steps = max(steps, SWEEP_STEPS) if self.flow._traits.at_vertices else steps
        rough = self._replace(options=ode_options("diffrax", "Tsit5", 1e-6, None, steps, False))
        return rough._job(np.inf, np.empty(0), most_lanes=1024)


def _floats(lp: LinearProgram, ts: np.ndarray) -> int:
    """In the results of one start."""
    return 1 + (2 * lp.n + lp.m) * (1 + len(ts))


def _solved(options: SolverOptions, lanes: int, problem: RootProblem, *starts: Array) -> Samples:
    """The kernel of an ODE solver beside the roots."""
    paths = follow_paths(problem, *filled(starts, lanes))
    return sampled(Solutions(paths, options).run(), paths.limit, problem.t1, problem.ts)


def _marched(
    options: SolverOptions, lanes: int, shared: tuple[BaseFlow, float, Array], *starts: Array
) -> Samples:
    """The kernel of an ODE solver in a chart."""
    (flow, t1, ts), (x0, u0, _) = shared, filled(starts, lanes)
    found = _march(flow, options, x0, u0, float(t1), 1.0)
    return sampled(found, found.limit, float(t1), ts)


def _march(
    flow: BaseFlow, options: SolverOptions, x0: Array, u0: Array, t1: float, way: float
) -> March:
    """From columns of starts, in the chart that suits the flow."""
    if isinstance(flow, ProjectionFlow):
        return March(ProjectionChart.at_start(flow, options, way, x0), options, t1).run()
    chart = OwnChart.at_start(cast(Flow, flow), options, way, flow._z(x0, u0))
    return March(chart, options, t1).run()
