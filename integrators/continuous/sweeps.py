"""Run many starts, and keep where each one ends."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from jaxtyping import Float, Int

from flows.base import BaseFlow, checked_flow
from flows.common import checks
from flows.common.arrays import ArrayLike
from flows.common.tables import Columns, Table
from flows.state import State

from ..batch import arguments, tasks
from ..batch.blocks import Samples, rows_of
from ..fates.names import Outcome, fates_of
from ..saving.npz import storable
from ..saving.released import WithRates, released_constructor
from ..saving.results import StateRows
from .kinds import SUITABLE, engine_for, kind_of_flow


@storable
@released_constructor("lp alpha tau lam outcome t x u v ts xs us vs other")
@dataclass(frozen=True, eq=False, repr=False)
class Ends(WithRates, StateRows):
    """Where the starts of a sweep ended, one row per start.

    Attributes:
        lp, alpha, tau, lam: The problem and the rates, as in a `Trajectory`.
        t, x, u, v: The end time and the last valid state.
        outcome: A small number for each start, from which `fate` and `reason` are read.
        ts, xs, us, vs: The requested times and the states then, indexed [start, time], or None.
            They are masked arrays: a time after a start's end is masked.
    """

    description: BaseFlow
    outcome: Int[np.ndarray, " starts"]
    t: Float[np.ndarray, " starts"]
    x: Float[np.ndarray, "starts n"]
    u: Float[np.ndarray, "starts m"]
    v: Float[np.ndarray, "starts n"]
    ts: Float[np.ndarray, " times"] | None = None
    xs: np.ma.MaskedArray | None = None
    us: np.ma.MaskedArray | None = None
    vs: np.ma.MaskedArray | None = None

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
        counts = np.bincount(self.outcome, minlength=len(Outcome))
        rows = [
            (outcome.fate, count, f"{count / len(self):.2%}", outcome.reason)
            for outcome, count in zip(Outcome, counts, strict=True)
            if count
        ]
        return Table(f"Sweep of {len(self):,} starts", rows, ("fate", "starts", "share", "reason"))


def sweep(
    flow: BaseFlow,
    x0s: ArrayLike | None = None,
    u0s: ArrayLike | None = None,
    t1: float | None = None,
    engine: str = SUITABLE,
    *,
    v0s: ArrayLike | None = None,
    ts: ArrayLike | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    compiled: bool = False,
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
            The default is a thread for each core that the process may use, within its CPU quota.
        progress: Whether to show a bar once the work has taken two seconds.
        compiled: Whether to compile the engine "integrals" for starts that are not interior. That
            pays from about 100,000 starts on, and the bar says when. Last digits then differ.
        solver, rtol, atol, max_steps: For "diffrax", as for `trace`; `max_steps` is 4,096 here.
    """
    lp = checked_flow(flow, u0s, v0s).lp
    starts = arguments.many_starts(lp, x0s, u0s, v0s)
    times = np.empty(0) if ts is None else arguments.times(ts)
    if t1 is None and times.size:
        t1 = times[-1]
    until = arguments.end_time(t1)
    if times.size and times[-1] > until:
        raise ValueError(f"ts runs to {times[-1]:g}, past t1; raise t1 or leave it out.")
    chosen = engine_for(flow, engine, solver, rtol, atol, max_steps, known=("integrals", "diffrax"))
    job = chosen.sweep(starts, until, times, checks.flag("compiled", compiled))
    catalogue = kind_of_flow(flow).catalogue.of(flow)

    total = len(starts.x0)
    what = f"{total:,} starts at {times.size:,} times" if times.size else f"{total:,} starts"
    arguments.require_room(what, 8 * total * job.floats)
    outcome = np.empty(total, np.int8)
    t = np.empty(total)
    end = State(*(_empty_rows(total, size) for size in flow._reported_sizes))
    at_times = State(*(_empty_rows(total, times.size, size) for size in flow._reported_sizes))

    def keep(span: slice, found: Samples) -> None:
        outcome[span] = catalogue.named(found.outcome, found.limit)
        t[span] = found.t
        for whole, part in zip([*end, *at_times], [*found.end, *found.at_ts], strict=True):
            whole[span] = part

    tasks.share_out(job, partial(rows_of, starts), total, keep, executor, progress)
    ends = Ends(description=flow, outcome=outcome, t=t, x=end.x, u=end.u, v=end.v)
    if not times.size:
        return ends
    is_over = (times > t[:, None])[..., None]
    xs, us, vs = (np.ma.MaskedArray(a, np.broadcast_to(is_over, a.shape)) for a in at_times)
    return replace(ends, ts=times, xs=xs, us=us, vs=vs)


def _empty_rows(starts: int, *shape: int) -> np.ndarray:
    """Rows to the caller, but in memory columns as in the kernels, which spares transposing."""
    return np.moveaxis(np.empty((*shape, starts)), -1, 0)
