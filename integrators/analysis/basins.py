"""Basins of attraction, as maps and as shares of a region."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from flows import BarrierNewton, Flow, LinearProgram
from flows.base import BaseFlow, NamedFlow, checked_flow, checked_problem
from flows.common import checks
from flows.common.arrays import Array, ArrayLike
from flows.common.tables import Columns, brief, joined
from flows.state import Starts

from ..batch.arguments import require_room
from ..batch.blocks import Samples
from ..batch.tasks import share_out
from ..continuous.engines import engine_for
from ..discrete import many_starts
from ..discrete.rules import Rule, checked_rule
from ..fates.names import Fate, Outcome
from ..saving.npz import storable
from .attractors import Attractor, Catalogue, Labelled, Sinks
from .regions import Ranges, Region, cells, make_region, require_flat, within_state
from .slices import singular_curves

System = BaseFlow | tuple[LinearProgram, Rule]
"""What has basins: a flow, or a problem with a step rule."""


@storable
@dataclass(frozen=True, eq=False, repr=False)
class BasinMap(Labelled):
    """Where each start of a plane ends. Grids are indexed [row, column], as images are.

    Attributes:
        lp: The problem.
        rates, rule: Barrier-Newton's (α, τ, λ), or the step rule; neither for an `other` flow.
        region: The plane; `region.limits` are the edges of the map.
        attractors: The limits that were reached.
        labels: An index into `attractors`, or -1 escaped, -2 singular, -3 unfinished.
        t: The end time, or the number of steps.
        unfinished: Why some cells are, in a sentence; empty if none is.
    """

    lp: LinearProgram
    rates: tuple[float, float, float] | None
    rule: Rule | str | None
    region: Region
    attractors: tuple[Attractor, ...]
    labels: Int[np.ndarray, "rows columns"]
    t: Float[np.ndarray, "rows columns"]
    other: NamedFlow | None = None
    unfinished: str = ""

    @property
    def grid(self) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates of the columns and of the rows."""
        rows, columns = self.labels.shape
        return self.region.grid(columns, rows)

    def singular_set(self) -> list[Float[np.ndarray, "points 2"]]:
        """The curves of starts at which det M = 0; none are known for a `Flow`."""
        return singular_curves(self.other or BarrierNewton(self.lp), self.region)

    def _columns(self) -> Columns:
        places = zip(map(brief, self.region.axes), cells(*self.grid).T, strict=True)
        return joined(super()._columns() | {"t": self.t.ravel()}, places)


def basin_map(
    system: System,
    region: Ranges | None = None,
    x0: ArrayLike | None = None,
    u0: ArrayLike | None = None,
    *,
    v0: ArrayLike | None = None,
    resolution: int | tuple[int, int] = 256,
    max_steps: int = 200,
    executor: Executor | None = None,
    progress: bool = True,
) -> BasinMap:
    """The attractor or fate of every start on a grid.

    Args:
        system: A flow, or `(lp, rule)` for a discrete method.
        region: Two axes with their ranges, as in `{"x1": (-4, 4), "u1": (-6, 5)}`. An axis is a
            coordinate's name, or a tuple of n + m numbers that gives a direction in [x, u]. The
            default is the first two variables from -4 to 4. "feasible" frames the feasible set
            instead, and makes what is left out of the start interior, as `portrait` does.
        x0, u0, v0: The rest of the start, as for `trace`.
        resolution: Cells along each axis, or (columns, rows).
        max_steps: When a discrete method gives up. The solver of a `Flow` gets 25 times as many.
        executor, progress: As for `sweep`.
    """
    lp = problem_of(system)
    plane = require_flat(region_for(system, region, x0, u0, v0))
    sizes = np.array([resolution] * 2 if np.ndim(resolution) == 0 else resolution, object)
    if sizes.shape != (2,):
        raise ValueError(f"resolution is {resolution!r}; give one number, or (columns, rows).")
    columns, rows = (checks.count("resolution", size) for size in sizes)
    require_room(f"A map of {columns:,} × {rows:,} cells", 12 * columns * rows)
    across, up = plane.grid(columns, rows)
    labels, t = np.empty((rows, columns), np.int32), np.empty((rows, columns))

    def points(span: slice) -> np.ndarray:
        row, column = np.divmod(np.arange(span.start, span.stop), columns)
        return np.column_stack([across[column], up[row]])

    def keep(span: slice, numbers: np.ndarray, times: Array) -> None:
        labels.reshape(-1)[span], t.reshape(-1)[span] = numbers, times

    destinations = Destinations(system, max_steps, executor, progress)
    destinations.follow(plane, points, labels.size, keep)
    attractors, label_of = destinations.catalogue.attractors()
    for row in np.array_split(labels, -(-labels.size // 2**20)):
        row[:] = label_of[row]
    return BasinMap(
        lp=lp,
        rates=(float(system.alpha), float(system.tau), float(system.lam))
        if isinstance(system, BarrierNewton)
        else None,
        rule=system[1] if isinstance(system, tuple) else None,
        region=plane,
        attractors=attractors,
        labels=labels,
        t=t,
        other=system if isinstance(system, NamedFlow) else None,
        unfinished=destinations.unfinished(),
    )


def region_for(
    system: System,
    ranges: Ranges | None,
    x0: ArrayLike | None,
    u0: ArrayLike | None,
    v0: ArrayLike | None,
) -> Region:
    """`make_region`, within the state that a system has."""
    region = make_region(problem_of(system), ranges, x0, u0, v0)
    if isinstance(system, tuple):
        return region
    return within_state(checked_flow(system, u0, v0), region)


def problem_of(system: System) -> LinearProgram:
    if isinstance(system, BaseFlow):
        return checked_flow(system).lp
    if not (isinstance(system, tuple) and len(system) == 2):
        raise TypeError(
            f"system is of type {type(system).__name__}; pass BarrierNewton(lp), or (lp, rule)."
        )
    checked_rule(system[1])
    return checked_problem(system[0])


class Destinations:
    """Follows the starts of a system, in one batch or several, and lists the limits they reach."""

    def __init__(
        self,
        system: System,
        max_steps: int,
        executor: Executor | None = None,
        progress: bool = False,
        may_compile: bool = True,
    ) -> None:
        self.system, self.lp, self.max_steps = system, problem_of(system), max_steps
        self.executor, self.progress, self.may_compile = executor, progress, may_compile
        self.catalogue = Sinks(system) if isinstance(system, Flow) else Catalogue(self.lp)
        self._met: set[int] = set()  # the outcomes

    def unfinished(self) -> str:
        """Why some starts have no fate, and what to raise."""
        met = [Outcome(k) for k in sorted(self._met) if Outcome(k).fate == Fate.UNFINISHED]
        more = f" Raise max_steps from {self.max_steps:,}." * (Outcome.OUT_OF_STEPS in met)
        return f"Unfinished: {'; '.join(each.reason for each in met)}.{more}" if met else ""

    def follow(
        self,
        region: Region,
        points: Callable[[slice], np.ndarray],
        total: int,
        keep: Callable[[slice, np.ndarray, Array], None],
    ) -> None:
        """Give `keep` the provisional numbers and end times of each span; see `Catalogue`."""

        def starts(span: slice) -> Starts:
            return region.starts(self.lp, points(span))

        def sort(span: slice, ends: Samples) -> None:
            self._met.update(np.flatnonzero(np.bincount(ends.outcome)).tolist())
            keep(span, self.catalogue.numbers(span, ends.outcome, ends.limit, ends.end.x), ends.t)

        if isinstance(self.system, tuple):
            job = many_starts.job(self.lp, self.system[1], self.max_steps)
        else:
            extended = region.v0 is not None
            job = engine_for(self.system).fates(total, extended, self.max_steps, self.may_compile)
        share_out(job, starts, total, sort, self.executor, self.progress)
