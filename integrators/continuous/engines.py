"""The two ways to follow a flow, and what each does for `trace`, `sweep` and the maps.

Barrier-Newton's flow has a root to follow, which also tells an ODE solver how far to go. The others
are integrated leg by leg in a chart, which judges them on the way. `kinds.py` says which is whose.
"""

from functools import partial
from typing import NamedTuple, Protocol

import jax
import numpy as np

from flows import BarrierNewton, LinearProgram
from flows.algebra.factors import lapack_batch
from flows.base import BaseFlow
from flows.common import checks
from flows.common.arrays import Array
from flows.common.compiling import Mode
from flows.state import Starts, State

from ..batch.attractors import Catalogue
from ..batch.blocks import Samples, Stage, lanes_for, rows_of
from ..batch.tasks import Job
from ..fates.names import Fate, Outcome
from .ode.legs import SolverOptions, filled, ode_options, sampled
from .ode.marching import Chart, March
from .ode.solutions import Solutions
from .roots import engine as roots
from .roots.paths import follow_paths
from .roots.problem import RootProblem
from .smooth_times import smooth_times
from .trajectory import Trajectory, trajectory_of

SWEEP_STEPS = 4096
"""When an ODE solver gives up one of many starts."""

STEPS_PER_ITERATION = 25
"""A map's `max_steps` counts the iterations of a discrete method. An ODE solver needs far more."""

NO_TIMES = np.empty(0)


class Times(NamedTuple):
    """Those at which a trajectory is wanted."""

    direction: float  # -1 is backward
    elapsed: np.ndarray | None  # None runs to the fate, with rows for a smooth curve

    @property
    def last(self) -> float:
        return np.inf if self.elapsed is None else self.elapsed[-1]


class Engine(Protocol):
    """What follows the starts of one flow."""

    def trajectories(self, starts: Starts, times: Times, strict: bool) -> list[Trajectory]:
        """One for each start. If `strict`, a start at which the field is undefined is refused."""

    def sweep(self, starts: Starts, t1: float, ts: np.ndarray, compiled: bool) -> Job:
        """The work that takes each start to the time `t1`, and keeps its states at `ts`."""

    def fates(self, max_steps: int, compiled: bool) -> Job:
        """The work that finds the fates alone, for a map."""


class RootEngine(NamedTuple):
    """Follows the root of (2.3)-(2.4), and given `options` integrates the field beside it."""

    flow: BarrierNewton
    name: str
    options: SolverOptions | None
    catalogue: type[Catalogue]

    def trajectories(self, starts: Starts, times: Times, strict: bool) -> list[Trajectory]:
        problem = RootProblem.of(self.flow, times.last, NO_TIMES, times.direction)
        paths = follow_paths(problem, *starts.columns())
        took_no_step = not paths.branch.walk.step_size.any()
        if strict and took_no_step and paths.outcome[0] == Outcome.SINGULAR:
            raise ValueError(
                "x0 and u0 lie on the singular set, where the field is not defined; "
                "move either a little."
            )
        found = paths if self.options is None else Solutions(paths, self.options).run()
        outcomes = self.catalogue.of(self.flow).named(found.outcome, paths.limit.T)

        # The times are indexed [row, start], and the states [row, component, start].
        if times.elapsed is None:
            ts = smooth_times(paths, found)
        else:
            ts = np.outer(times.elapsed, np.ones(len(outcomes)))
        # A trajectory has a row for each time that it reached, and then one for its end. One that
        # has converged reaches every time, and has no end.
        converged = found.outcome == Outcome.CONVERGED
        is_reached = converged | (ts < found.t)
        is_new = np.diff(ts, axis=0, prepend=-1.0) > 0
        is_kept = np.vstack([is_reached & is_new, ~converged])
        states = jax.tree.map(lambda at, end: np.vstack([at, end[None]]), found.at(ts), found.end)
        ts = np.vstack([ts, found.t])
        eta = paths.eta(ts, states)

        def trajectory(k: int) -> Trajectory:
            kept = is_kept[:, k]
            rows = states.part(np.s_[kept, :, k])
            steps = None
            excused_drift: np.ndarray | float = 0.0
            if isinstance(found, Solutions):
                steps = int(found.steps[k])
                excused_drift = found.options.excused_drift(steps, np.hstack([rows.x, rows.v]))
            return trajectory_of(
                self.flow,
                t=times.direction * ts[kept, k],
                rows=rows,
                outcome=Outcome(outcomes[k]),
                engine=self.name,
                steps=steps,
                start=State(*(np.array(part[:, k]) for part in paths.start)),
                eta=eta[kept, :, k],
                excused_drift=excused_drift,
            )

        return [trajectory(k) for k in range(len(outcomes))]

    def sweep(self, starts: Starts, t1: float, ts: np.ndarray, compiled: bool) -> Job:
        lp = self.flow.lp
        problem = RootProblem.of(self.flow, t1, ts)
        if self.options is None:
            return roots.sweep_job(problem, starts, compiled, _floats(lp, ts))
        lanes = min(32, lapack_batch(2 * lp.n + 3))
        stage = Stage(
            kernel=partial(_solved, self.options, lanes),
            lanes=lanes,
            seconds=2e-4 * lp.n**2,
            mode=Mode.NUMPY,
        )
        return Job(stages=[stage], shared=problem, floats=_floats(lp, ts))

    def fates(self, max_steps: int, compiled: bool) -> Job:
        return roots.fates_job(RootProblem.of(self.flow, np.inf, NO_TIMES), compiled)


class ChartEngine(NamedTuple):
    """Integrates a flow whose fate is not known beforehand. Its solver is always compiled.

    Attributes:
        chart: The coordinates to integrate in, which also judge the state after each leg.
        catalogue: Names the limit that the chart reports.
        least_map_steps: The steps that a start of a map gets, however low `max_steps` is.
        may_call_lapack: Whether the field might, which limits the size of a block.
        drift_decides: Whether a large drift shows that a path is wrong.
    """

    flow: BaseFlow
    name: str
    options: SolverOptions
    chart: type[Chart]
    catalogue: type[Catalogue]
    least_map_steps: int = 0
    may_call_lapack: bool = False
    drift_decides: bool = True

    def trajectories(self, starts: Starts, times: Times, strict: bool) -> list[Trajectory]:
        each = (rows_of(starts, slice(k, k + 1)) for k in range(len(starts.x0)))
        return [self._trajectory(start, times, strict) for start in each]

    def sweep(self, starts: Starts, t1: float, ts: np.ndarray, compiled: bool) -> Job:
        # If only the ends are wanted, the solver need not keep the states on the way.
        options = self.options._replace(dense=t1 < np.inf or ts.size > 0)
        return self._job(options, t1, ts, most_lanes=128)

    def fates(self, max_steps: int, compiled: bool) -> Job:
        """They need no more than six digits, for which a solver of low order is quickest."""
        iterations = checks.count("max_steps", max_steps)
        steps = max(STEPS_PER_ITERATION * iterations, self.least_map_steps)
        rough = ode_options("diffrax", "Tsit5", 1e-6, None, steps)._replace(dense=False)
        return self._job(rough, np.inf, NO_TIMES, most_lanes=1024)

    def _trajectory(self, start: Starts, times: Times, strict: bool) -> Trajectory:
        flow = self.flow
        z0 = flow._z(start.x0.T, start.u0.T)
        chart = self.chart.at_start(flow, self.options, times.direction, z0)
        found = March(chart, self.options, times.last).run()
        outcome = Outcome(self.catalogue.of(flow).named(found.outcome, found.limit.T)[0])
        steps = int(found.steps[0])
        if strict and not steps and outcome in (Outcome.SINGULAR, Outcome.HALTED):
            raise ValueError(f"The field of {flow.name!r} is not defined at x0; move it a little.")

        if times.elapsed is None:
            t, columns = found.smooth()
            rows = State(*(part.T for part in columns))
        else:
            t = times.elapsed
            if outcome.fate != Fate.CONVERGED:
                t = np.append(t[t < found.t], found.t)
            rows = found.at(t[:, None]).part(np.s_[:, :, 0])
        path = trajectory_of(
            flow,
            t=times.direction * t,
            rows=rows,
            outcome=outcome,
            engine=self.name,
            steps=steps,
            start=found.at(np.zeros((1, 1))).part(np.s_[0, :, 0]),
            excused_drift=self.options.excused_drift(steps, rows.x) if self.drift_decides else None,
        )
        # A file may hold the flow without its code, and could then not work out the drift.
        return path._with_stored_drifts()

    def _job(self, options: SolverOptions, t1: float, ts: np.ndarray, most_lanes: int) -> Job:
        lp = self.flow.lp
        lanes = lanes_for(4 * lp.n * (lp.m + 1), most_lanes)
        if self.may_call_lapack:
            lanes = min(lanes, lapack_batch(lp.n + lp.m))
        stage = Stage(
            kernel=partial(_marched, self.chart, options, lanes),
            lanes=lanes,
            seconds=1e-5 * lp.n * (lp.m + 1),
            mode=Mode.NUMPY,
        )
        return Job(stages=[stage], shared=(self.flow, t1, ts), floats=_floats(lp, ts))


def _floats(lp: LinearProgram, ts: np.ndarray) -> int:
    """The numbers in the results of one start: its end time, and its states then and at `ts`."""
    return 1 + (2 * lp.n + lp.m) * (1 + len(ts))


def _solved(options: SolverOptions, lanes: int, problem: RootProblem, *starts: Array) -> Samples:
    """The kernel of an ODE solver beside the roots."""
    paths = follow_paths(problem, *filled(starts, lanes))
    return sampled(Solutions(paths, options).run(), paths.limit, problem.t1, problem.ts)


def _marched(
    chart: type[Chart],
    options: SolverOptions,
    lanes: int,
    shared: tuple[BaseFlow, float, Array],
    *starts: Array,
) -> Samples:
    """The kernel of an ODE solver in a chart."""
    flow, t1, ts = shared
    x0, u0, _ = filled(starts, lanes)
    found = March(chart.at_start(flow, options, 1.0, flow._z(x0, u0)), options, float(t1)).run()
    return sampled(found, found.limit, float(t1), ts)
