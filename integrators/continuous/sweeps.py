"""Run many starts, and keep where each one ends."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from jaxtyping import Float, Int

from flows import BarrierNewton, Flow, LinearProgram
from flows.algebra.factors import lapack_batch
from flows.base import BaseFlow, NamedFlow, checked_flow
from flows.common.arrays import Array, ArrayLike
from flows.common.compiling import Mode
from flows.common.tables import Columns, Table
from flows.field import require_newton

from ..batch import arguments, tasks
from ..batch.blocks import Arrays, Stage, rows_of
from ..fates.names import Outcome, fates_of
from ..saving.npz import storable
from ..saving.results import StateRows
from . import other_flows
from .ode import legs
from .ode.choosing import ode_options
from .ode.legs import Options
from .ode.solutions import Solutions
from .roots import engine as roots
from .roots.paths import follow_paths
from .samples import Samples, Setting
from .trajectory import fields_of

_SUITABLE = arguments.Unstated("integrals")


@storable
@dataclass(frozen=True, eq=False, repr=False)
class Ends(StateRows):
    """Where the starts of a sweep ended, one row per start.

    Attributes:
        lp, alpha, tau, lam: The problem and the rates, as in a `Trajectory`.
        t, x, u, v: The end time and the last valid state.
        outcome: A small number for each start, from which `fate` and `reason` are read.
        ts, xs, us, vs: The requested times and the states then, indexed [start, time], or None.
            They are masked arrays: a time after a start's end is masked.
    """

    lp: LinearProgram
    alpha: float
    tau: float
    lam: float
    outcome: Int[np.ndarray, " starts"]
    t: Float[np.ndarray, " starts"]
    x: Float[np.ndarray, "starts n"]
    u: Float[np.ndarray, "starts m"]
    v: Float[np.ndarray, "starts n"]
    ts: Float[np.ndarray, " times"] | None = None
    xs: np.ma.MaskedArray | None = None
    us: np.ma.MaskedArray | None = None
    vs: np.ma.MaskedArray | None = None
    other: NamedFlow | None = None
    """The flow, if it is not barrier-Newton's."""

    @cached_property
    def fate(self) -> np.ndarray:
        """An array of "converged", "escaped", "singular" and "unfinished"."""
        return fates_of(self.outcome)

    def reason(self, start: int) -> str:
        """Why one start ended as it did."""
        return Outcome(self.outcome[start]).reason

    def __len__(self) -> int:
        return len(self.t)

    def _leading_columns(self) -> Columns:
        return {"fate": self.fate, "t": self.t}

    def _table(self) -> Table:
        counts = zip(Outcome, np.bincount(self.outcome, minlength=len(Outcome)), strict=True)
        rows = [(o.fate, n, f"{n / len(self):.2%}", o.reason) for o, n in counts if n]
        return Table(f"Sweep of {len(self):,} starts", rows, ("fate", "starts", "share", "reason"))


def sweep(
    flow: BaseFlow,
    x0s: ArrayLike | None = None,
    u0s: ArrayLike | None = None,
    t1: float | None = None,
    engine: str = _SUITABLE,
    *,
    v0s: ArrayLike | None = None,
    ts: ArrayLike | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    solver: object = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_steps: int | None = None,
) -> Ends:
    """The fate, end time and end state of many starts, each independent of the others.

    Args:
        flow: The flow.
        x0s, u0s, v0s: One row for each start, or one for all; otherwise as for `trace`. A start
            on the singular set has that fate, at t = 0.
        t1: When to stop. The default is the last of `ts`, or else when each fate is known.
        engine: "integrals" or "diffrax", which is the default for any flow but barrier-Newton's.
        ts: Times at which to keep the states too.
        executor: Any `concurrent.futures` executor, such as Dask's `client.get_executor()`.
            The default is threads on all cores.
        progress: Whether to show a bar once the work has taken two seconds.
        solver, rtol, atol, max_steps: For "diffrax", as for `trace`; `max_steps` is 4,096 here.
    """
    lp = checked_flow(flow, u0s, v0s).lp
    if isinstance(flow, NamedFlow) and engine is _SUITABLE:
        engine = "diffrax"
    options = {"solver": solver, "rtol": rtol, "atol": atol, "max_steps": max_steps}
    arguments.engine_options(engine, ("integrals", "diffrax"), **options)
    starts = arguments.many_starts(lp, x0s, u0s, v0s)
    times = np.empty(0) if ts is None else arguments.times(ts)
    until = arguments.end_time(times[-1] if t1 is None and times.size else t1)
    if times.size and times[-1] > until:
        raise ValueError(f"ts runs to {times[-1]:g}, past t1; raise t1 or leave it out.")
    ode = None
    if engine == "diffrax":
        steps = 4096 if max_steps is None else max_steps
        ode = ode_options(
            engine, solver, rtol, atol, steps, isinstance(flow, BarrierNewton) or until < np.inf
        )

    total, named = len(starts.x0), other_flows.namer(flow)
    stages, shared = _stages(flow, until, times, ode)
    sizes = (lp.n, 0, 0) if isinstance(flow, Flow) and not flow.duals else (lp.n, lp.m, lp.n)
    what = f"{total:,} starts" + f" at {times.size:,} times" * bool(times.size)
    arguments.require_room(what, 8 * total * _floats(lp, times))
    # Rows to the caller, but in memory columns as in the kernels, which spares transposing them.
    outcome, t = np.empty(total, np.int8), np.empty(total)
    end, at_ts = (
        [np.moveaxis(np.empty((*shape, size, total)), -1, 0) for size in sizes]
        for shape in ((), times.shape)
    )

    def keep(span: slice, part: Samples) -> None:
        outcome[span], t[span] = named(part.outcome, part.limit), part.t
        for whole, values in zip(end + at_ts, (*part.end, *part.at_ts), strict=True):
            whole[span] = values

    rows = partial(rows_of, starts)
    tasks.share_out(stages, shared, rows, total, keep, executor, progress, _floats(lp, times))
    sampled: dict = {}
    if times.size:
        over = (times > t[:, None])[..., None]
        xs, us, vs = (np.ma.MaskedArray(a, np.broadcast_to(over, a.shape)) for a in at_ts)
        sampled = {"ts": times, "xs": xs, "us": us, "vs": vs}
    x, u, v = end
    return Ends(lp=lp, **fields_of(flow), outcome=outcome, t=t, x=x, u=u, v=v, **sampled)


def _stages(
    flow: BaseFlow, t1: float, ts: np.ndarray, ode: Options | None
) -> tuple[Sequence[Stage], Arrays]:
    """Those of the engine "integrals", unless there is an `ode` solver, and their shared data.

    They never depend on the number of starts, for NumPy and compiled code round differently.
    """
    if ode is not None and isinstance(flow, NamedFlow):
        return [other_flows.stage(flow, ode)], other_flows.Shared(flow, t1, ts)
    lp, setting = flow.lp, Setting.of(require_newton("The engine 'integrals'", flow), t1, ts)
    if ode is None:
        return roots.stages(lp, len(ts)), roots.for_leaps(setting)
    lanes = min(32, lapack_batch(2 * lp.n + 3))
    return [Stage(_Integrate(ode, lanes), lanes, 2e-4 * lp.n**2, Mode.NUMPY)], setting


def _floats(lp: LinearProgram, ts: np.ndarray) -> int:
    """In the results of one start."""
    return 1 + (2 * lp.n + lp.m) * (1 + len(ts))


@dataclass(frozen=True)
class _Integrate:
    """The kernel of the ODE engine."""

    options: Options
    lanes: int

    def __call__(self, setting: Setting, x0: Array, u0: Array, v0: Array | None) -> Samples:
        paths = follow_paths(setting, *legs.filled((x0, u0, v0), self.lanes))
        found = Solutions(paths, self.options).run()
        return legs.sampled(found, paths.limit, setting.t1, setting.ts)
