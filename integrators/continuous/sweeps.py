"""Run many starts, and keep where each one ends."""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from flows import BarrierNewton, LinearProgram
from flows.common import checks
from flows.common.tables import Table
from flows.field import parts

from ..batch import arguments, tasks
from ..fates.names import Outcome, fates_of
from ..saving.csv_rows import Rows
from ..saving.npz import storable
from .ode import with_diffrax
from .roots.engine import sweep_stages
from .samples import Visits


@storable
@dataclass(frozen=True, eq=False, repr=False)
class Ends(Rows):
    """Where the starts of a sweep ended, one row per start.

    Attributes:
        lp, alpha, tau, lam: The problem and the rates.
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

    @cached_property
    def fate(self) -> np.ndarray:
        """An array of "converged", "escaped", "singular" and "unfinished"."""
        return fates_of(self.outcome)

    def reason(self, start: int) -> str:
        """Why one start ended as it did."""
        return Outcome(self.outcome[start]).reason

    def __len__(self) -> int:
        return len(self.t)

    def _leading_columns(self) -> dict[str, Any]:
        return {"fate": self.fate, "t": self.t}

    def _table(self) -> Table:
        counts = zip(Outcome, np.bincount(self.outcome, minlength=len(Outcome)), strict=True)
        rows = [(o.fate, n, f"{n / len(self):.2%}", o.reason) for o, n in counts if n]
        return Table(f"Sweep of {len(self):,} starts", rows, ("fate", "starts", "share", "reason"))


def sweep(
    flow: BarrierNewton,
    x0s: Any = None,
    u0s: Any = None,
    t1: float | None = None,
    engine: str = "integrals",
    *,
    v0s: Any = None,
    ts: Any = None,
    executor: Executor | None = None,
    progress: bool = True,
    solver: Any = None,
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
        engine: "integrals" or "diffrax".
        ts: Times at which to keep the states too.
        executor: Any `concurrent.futures` executor, such as Dask's `client.get_executor()`.
            The default is threads on all cores.
        progress: Whether to show a bar once the work has taken two seconds.
        solver, rtol, atol, max_steps: For "diffrax", as for `trace`; `max_steps` is 4,096 here.
    """
    lp, rates = parts(arguments.checked_flow(flow))
    options = {"solver": solver, "rtol": rtol, "atol": atol, "max_steps": max_steps}
    arguments.engine_options(engine, ("integrals", "diffrax"), **options)
    starts = arguments.many_starts(flow.lp, x0s, u0s, v0s)
    times = np.empty(0) if ts is None else arguments.times(ts)
    until = arguments.end_time(times[-1] if t1 is None and times.size else t1)
    if times.size and times[-1] > until:
        raise ValueError(f"ts runs to {times[-1]:g}, past t1; raise t1 or leave it out.")

    shared: tuple = (lp, rates, until)
    if engine == "integrals":
        stages = sweep_stages(lp)
    else:
        most = checks.count("max_steps", 4096 if max_steps is None else max_steps)
        stages = with_diffrax.stages(lp, solver, most)
        shared += arguments.tolerances(rtol, atol)
    each = np.broadcast_to(times, (len(starts[0]), times.size))
    seen = Visits(*tasks.run(stages, shared, [*starts, each], executor, progress))

    kept = []
    if times.size:
        over = (times > seen.t[:, None]) & (seen.outcome != Outcome.CONVERGED)[:, None]
        masks = (np.broadcast_to(over[..., None], states.shape) for states in seen[5:])
        kept = [times, *map(np.ma.MaskedArray, seen[5:], masks)]
    return Ends(flow.lp, *map(float, rates), *seen[:5], *kept)  # type: ignore[call-arg, arg-type]
