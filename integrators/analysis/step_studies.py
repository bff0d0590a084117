"""How the discrete method depends on its fixed steps."""

from dataclasses import dataclass
from functools import partial
from itertools import chain, repeat

import numpy as np
from jaxtyping import Float, Int

from flows import LinearProgram
from flows.base import checked_problem
from flows.common import checks
from flows.common.arrays import ArrayLike
from flows.common.tables import Columns, Table, Tabular, joined
from flows.problems.coordinates import in_users_terms
from flows.state import Starts, State

from ..batch import arguments, tasks
from ..batch.blocks import Samples, rows_of, stacked
from ..discrete import many_starts
from ..fates.names import Outcome
from ..saving.npz import Saved, storable
from .attractors import Attractor, Catalogue, Labelled
from .regions import cells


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
    grid = np.linspace(0.005, 2.495, 250)
    alphas = _steps("alphas", grid if alphas is None else alphas)
    taus = _steps("taus", grid if taus is None else taus)
    shape, catalogue = (len(taus), len(alphas)), Catalogue(lp)
    arguments.require_room(f"A map of {shape[1]:,} × {shape[0]:,} steps", 80 * shape[0] * shape[1])
    steps = _table(*cells(alphas, taus).T, lam=lam)

    def keep(span: slice, stops: Samples) -> tuple[np.ndarray, np.ndarray]:
        return catalogue.numbers(span, stops.outcome, stops.limit, stops.end.x), np.array(stops.t)

    rows = partial(rows_of, [*start.repeated(len(steps)), steps])
    job = many_starts.job(lp, None, max_steps)
    numbers, t = stacked(tasks.share_out(job, rows, len(steps), keep, progress=True))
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
    alphas, taus = _steps("alpha", alpha), _steps("tau", alpha if tau is None else tau)
    if len({len(alphas), len(taus)} - {1}) > 1:
        raise ValueError(f"tau has {len(taus)} steps; give one, or {len(alphas)} as alpha has.")
    steps = _table(*np.broadcast_arrays(alphas, taus), lam=lam)
    starts = arguments.one_start(lp, x0, u0, v0).repeated(len(steps))
    transient, keep = checks.count("transient", transient, 0), checks.count("keep", keep)
    arguments.require_room(f"{keep * len(steps):,} iterates", 48 * lp.n * keep * len(steps))
    # The method stops at each kept iterate, and resumes with its start as the measure of its fate.
    began = starts.x0, State.of(lp, *starts.columns()).v.T
    runs, kept = np.arange(len(steps)), []
    for count in chain([transient], repeat(1, keep - 1)):
        rows = [*starts, *rows_of((steps, *began), runs)]
        stops = tasks.run(many_starts.job(lp, None, count), rows, progress=True)
        kept.append((runs, *stops.end, stops.outcome == Outcome.CONVERGED))
        going = np.asarray(stops.outcome == Outcome.OUT_OF_STEPS)
        runs, starts = runs[going], Starts(*rows_of(stops.end, going))
        if not len(runs):
            break
    run, x, u, v, done = stacked(kept)
    run, x, u, v, done = rows_of((run, x, u, v, done), done | np.isin(run, runs))
    return Orbits(lp=lp, alpha=steps[run, 0], tau=steps[run, 1], x=x, u=u, v=v, converged=done)


def _steps(name: str, values: ArrayLike) -> np.ndarray:
    steps = checks.numbers(name, values).ravel()
    if not steps.size or steps.min() <= 0:
        raise ValueError(f"{name} is empty or not positive throughout; give positive steps.")
    return steps


def _table(alpha: np.ndarray, tau: np.ndarray, *, lam: float | None) -> np.ndarray:
    skew = np.ones_like(alpha) if lam is None else checks.positive("lam", lam) / (alpha / tau)
    return np.column_stack([alpha, tau, skew])
