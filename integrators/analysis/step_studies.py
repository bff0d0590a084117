"""How the discrete method depends on its fixed steps.

Both studies run one start many times, each time with another pair (α, τ). The steps travel with the
starts, as a further row of each, so one compiled program serves all pairs.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from flows import LinearProgram
from flows.base import checked_problem
from flows.common import checks
from flows.common.arrays import ArrayLike
from flows.common.tables import Columns, Table, Tabular, joined
from flows.problems.coordinates import in_users_terms
from flows.state import Starts, State

from ..batch import arguments, tasks
from ..batch.attractors import Attractor, Labelled, Vertices
from ..batch.blocks import Samples, rows_of, stacked
from ..discrete import many_starts
from ..fates.names import Outcome
from ..saving.npz import Saved, storable
from .regions import cells

DEFAULT_STEPS = np.linspace(0.005, 2.495, 250)
"""The centres of 250 cells from 0 to 2.5, which is a little past the limit of stability.

At an equilibrium the method has the multipliers 1 - α and 1 - τ, so none attracts beyond 2.
"""

CELL_BYTES = 80
"""A rough allowance for one cell of a map: ten numbers, for its steps, results and their copies."""

COMPONENT_BYTES = 48
"""The same for one component of an iterate: 8 bytes in each of x, u and v, and in a copy."""


@storable
@dataclass(frozen=True, eq=False, repr=False)
class StepMap(Labelled):
    """Where one start ends for each pair of steps. Grids are indexed [τ, α].

    `t` is the number of steps taken; the other attributes are those of `BasinMap`.
    """

    lp: LinearProgram
    alphas: Float[np.ndarray, " columns"]
    taus: Float[np.ndarray, " rows"]
    lam: float | None
    start: tuple[np.ndarray, np.ndarray, np.ndarray | None]
    attractors: tuple[Attractor, ...]
    labels: Int[np.ndarray, "rows columns"]
    t: Float[np.ndarray, "rows columns"]

    def _columns(self) -> Columns:
        alpha, tau = cells(self.alphas, self.taus).T
        return super()._columns() | {"steps": self.t.ravel(), "alpha": alpha, "tau": tau}


@storable
@dataclass(frozen=True, eq=False, repr=False)
class Orbits(Saved, Tabular):
    """The late iterates of one start for each of many steps.

    One row per iterate, with the `alpha` and `tau` that it belongs to. A run that converged has
    one row, and one that diverged or met a singular matrix has none.
    """

    lp: LinearProgram
    alpha: Float[np.ndarray, " rows"]
    tau: Float[np.ndarray, " rows"]
    x: Float[np.ndarray, "rows n"]
    u: Float[np.ndarray, "rows m"]
    v: Float[np.ndarray, "rows n"]
    converged: np.ndarray

    def _columns(self) -> Columns:
        own: Columns = {"alpha": self.alpha, "tau": self.tau, "converged": self.converged}
        return joined(own, in_users_terms(self.lp, self.x, self.u))

    def _table(self) -> Table:
        return Table("Orbits", [("iterates", len(self.x)), ("fixed points", self.converged.sum())])


class _Iterates(NamedTuple):
    """Iterates of an orbit diagram, one to a row."""

    run: Int[np.ndarray, " rows"]  # the number of the pair of steps that each belongs to
    state: State
    converged: Bool[np.ndarray, " rows"]


def step_map(
    lp: LinearProgram,
    x0: ArrayLike | None,
    u0: ArrayLike | None,
    alphas: ArrayLike | None = None,
    taus: ArrayLike | None = None,
    lam: float | None = None,
    *,
    v0: ArrayLike | None = None,
    max_steps: int = 500,
) -> StepMap:
    """Convergence of `FixedSteps(alpha, tau, lam)` from one start, over the (α, τ) plane.

    `alphas` and `taus` are the grid's values, by default 250 each up to 2.5.
    """
    lp = checked_problem(lp)
    start = arguments.one_start(lp, x0, u0, v0)
    alphas = _checked_steps("alphas", DEFAULT_STEPS if alphas is None else alphas)
    taus = _checked_steps("taus", DEFAULT_STEPS if taus is None else taus)
    shape = (len(taus), len(alphas))
    total = len(taus) * len(alphas)
    catalogue = Vertices(lp)
    arguments.require_room(f"A map of {len(alphas):,} × {len(taus):,} steps", CELL_BYTES * total)
    steps = _step_rows(*cells(alphas, taus).T, lam=lam)

    def keep(span: slice, ends: Samples) -> tuple[np.ndarray, np.ndarray]:
        numbers = catalogue.numbers(span, ends.outcome, ends.limit, ends.end.x)
        return numbers, np.array(ends.t)  # a copy, for a view would keep a whole buffer alive

    rows = partial(rows_of, [*start.repeated(total), steps])
    job = many_starts.job(lp, rule=None, max_steps=max_steps)
    numbers, t = stacked(tasks.share_out(job, rows, total, keep, progress=True))
    attractors, label_of = catalogue.attractors()
    return StepMap(
        lp=lp,
        alphas=alphas,
        taus=taus,
        lam=lam,
        start=(start.x0, start.u0, start.v0),
        attractors=attractors,
        labels=label_of[numbers].reshape(shape),
        t=t.reshape(shape),
    )


def orbits(
    lp: LinearProgram,
    x0: ArrayLike | None,
    u0: ArrayLike | None,
    alpha: ArrayLike,
    tau: ArrayLike | None = None,
    lam: float | None = None,
    *,
    v0: ArrayLike | None = None,
    transient: int = 1000,
    keep: int = 100,
) -> Orbits:
    """The data of an orbit diagram: `keep` iterates after `transient` steps, for many steps.

    `alpha` or `tau` or both are arrays of steps; `tau` defaults to `alpha`.
    """
    lp = checked_problem(lp)
    alphas = _checked_steps("alpha", alpha)
    taus = _checked_steps("tau", alpha if tau is None else tau)
    if len(alphas) != len(taus) and 1 not in (len(alphas), len(taus)):
        raise ValueError(f"tau has {len(taus)} steps; give one, or {len(alphas)} as alpha has.")
    steps = _step_rows(*np.broadcast_arrays(alphas, taus), lam=lam)
    starts = arguments.one_start(lp, x0, u0, v0).repeated(len(steps))
    transient = checks.count("transient", transient, least=0)
    keep = checks.count("keep", keep)
    total = keep * len(steps)
    arguments.require_room(f"{total:,} iterates", COMPONENT_BYTES * lp.n * total)

    late = _late_iterates(lp, starts, steps, transient, keep)
    return Orbits(
        lp=lp,
        alpha=steps[late.run, 0],
        tau=steps[late.run, 1],
        x=late.state.x,
        u=late.state.u,
        v=late.state.v,
        converged=late.converged,
    )


def _late_iterates(
    lp: LinearProgram, starts: Starts, steps: np.ndarray, transient: int, keep: int
) -> _Iterates:
    """`keep` iterates of each run that goes on, and the last of each that converges.

    A job gives only the ends of its runs. So after the transient the runs are resumed for one step
    at a time. They are still judged against the x0 and v0 at which they began.
    """
    x0 = starts.x0
    v0 = State.of(lp, *starts.columns()).v.T
    running = np.arange(len(steps))
    parts = []
    for number in range(keep):
        job = many_starts.job(lp, rule=None, max_steps=transient if number == 0 else 1)
        rows = [*starts, steps[running], x0[running], v0[running]]
        ends = tasks.run(job, rows, progress=True)
        converged = ends.outcome == Outcome.CONVERGED
        parts.append(_Iterates(run=running, state=ends.end, converged=converged))

        goes_on = np.asarray(ends.outcome == Outcome.OUT_OF_STEPS)
        running = running[goes_on]
        starts = Starts(*rows_of(ends.end, goes_on))
        if not len(running):
            break

    # The iterates on the way to an end, of whatever kind, belong to no attractor.
    iterates = stacked(parts)
    return rows_of(iterates, iterates.converged | np.isin(iterates.run, running))


def _checked_steps(name: str, values: ArrayLike) -> np.ndarray:
    steps = checks.numbers(name, values).ravel()
    if not steps.size or steps.min() <= 0:
        raise ValueError(f"{name} is empty or not positive throughout; give positive steps.")
    return steps


def _step_rows(alpha: np.ndarray, tau: np.ndarray, *, lam: float | None) -> np.ndarray:
    """A row α, τ, λτ/α for each run, as `many_starts.job` takes them. By default λ is α/τ."""
    if lam is None:
        unit_rate_lam = np.ones_like(alpha)
    else:
        unit_rate_lam = checks.positive("lam", lam) / (alpha / tau)
    return np.column_stack([alpha, tau, unit_rate_lam])
