"""Basins of attraction as maps, and the following of starts that `fractions` shares with them."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from flows import LinearProgram
from flows.base import BaseFlow, checked_flow, checked_problem
from flows.common import checks
from flows.common.arrays import Array, ArrayLike
from flows.common.tables import Columns, brief, joined
from flows.state import Starts

from ..batch.arguments import require_room
from ..batch.attractors import Attractor, Labelled
from ..batch.blocks import Samples
from ..batch.tasks import share_out
from ..continuous.kinds import engine_for, kind_of_flow
from ..continuous.roots.engine import compiling_pays
from ..discrete import many_starts
from ..discrete.result import flow_of_rule
from ..discrete.rules import Rule, checked_rule
from ..fates.names import Fate, Outcome
from ..saving.npz import storable
from ..saving.released import OfFlow, released_constructor
from .regions import Ranges, Region, cells, make_region, require_flat, within_state
from .slices import singular_curves

System = BaseFlow | tuple[LinearProgram, Rule]
"""What has basins: a flow, or a problem with a step rule."""


@storable
@released_constructor("lp rates rule region attractors labels t other unfinished")
@dataclass(frozen=True, eq=False, repr=False)
class BasinMap(OfFlow, Labelled):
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

    description: BaseFlow
    rule: Rule | str | None
    region: Region
    attractors: tuple[Attractor, ...]
    labels: Int[np.ndarray, "rows columns"]
    t: Float[np.ndarray, "rows columns"]
    unfinished: str = ""

    def __post_init__(self) -> None:
        # Files and the released constructor give no rates with a rule, which has its own.
        if self.rule is not None:
            object.__setattr__(self, "description", flow_of_rule(self.lp, self.rule))

    @property
    def rates(self) -> tuple[float, float, float] | None:
        if self.rule is not None or self.other is not None:
            return None
        return self._rate("alpha"), self._rate("tau"), self._rate("lam")

    @property
    def grid(self) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates of the columns and of the rows."""
        rows, columns = self.labels.shape
        return self.region.grid(columns, rows)

    def singular_set(self) -> list[Float[np.ndarray, "points 2"]]:
        """The curves of starts at which det M = 0; none are known for a `Flow`."""
        return singular_curves(self.description, self.region)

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
    compiled: bool | None = None,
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
        compiled: Whether to compile barrier-Newton's flow, which takes some seconds once for each
            shape of problem, and makes every map several times faster. The default does so if
            that pays for this map alone; pass True if you will make many.
    """
    lp = problem_of(system)
    plane = require_flat(region_for(system, region, x0, u0, v0))
    columns, rows = _checked_resolution(resolution)
    total = columns * rows
    require_room(f"A map of {columns:,} × {rows:,} cells", (4 + 8) * total)
    across, up = plane.grid(columns, rows)
    labels = np.empty(total, np.int32)
    t = np.empty(total)

    def points(span: slice) -> np.ndarray:
        row, column = np.divmod(np.arange(span.start, span.stop), columns)
        return np.column_stack([across[column], up[row]])

    def keep(span: slice, numbers: np.ndarray, times: Array) -> None:
        labels[span] = numbers
        t[span] = times

    compiled = should_compile(lp, total, compiled)
    destinations = Destinations(system, max_steps, executor, progress, compiled)
    destinations.follow(plane, points, total, keep)
    attractors, label_of = destinations.catalogue.attractors()
    # The numbers become labels in place, a million at a time, so that no second map is needed.
    for piece in np.array_split(labels, math.ceil(total / 2**20)):
        piece[:] = label_of[piece]
    return BasinMap(
        description=flow_of_system(system),
        rule=system[1] if isinstance(system, tuple) else None,
        region=plane,
        attractors=attractors,
        labels=labels.reshape(rows, columns),
        t=t.reshape(rows, columns),
        unfinished=destinations.unfinished(),
    )


def _checked_resolution(resolution: int | tuple[int, int]) -> tuple[int, int]:
    sizes = np.array([resolution] * 2 if np.ndim(resolution) == 0 else resolution, object)
    if sizes.shape != (2,):
        raise ValueError(f"resolution is {resolution!r}; give one number, or (columns, rows).")
    return checks.count("resolution", sizes[0]), checks.count("resolution", sizes[1])


def should_compile(lp: LinearProgram, starts: int, compiled: bool | None) -> bool:
    """The user's choice, or else whatever is quicker for this many starts."""
    return compiling_pays(lp, starts) if compiled is None else checks.flag("compiled", compiled)


def flow_of_system(system: System) -> BaseFlow:
    """The flow itself, or the one whose field a step rule follows."""
    if isinstance(system, tuple):
        return flow_of_rule(problem_of(system), system[1])
    return checked_flow(system)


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
    """That of a system, which is checked."""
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
        compiled: bool = False,
    ) -> None:
        self.lp = problem_of(system)
        flow = flow_of_system(system)
        self.catalogue = kind_of_flow(flow).catalogue.of(flow)
        self._system = system
        self._max_steps = max_steps
        self._executor = executor
        self._progress = progress
        self._compiled = compiled
        self._outcomes: set[int] = set()  # those met so far

    def unfinished(self) -> str:
        """Why some starts have no fate, and what to raise; empty if all have one."""
        met = [Outcome(number) for number in sorted(self._outcomes)]
        reasons = [outcome.reason for outcome in met if outcome.fate == Fate.UNFINISHED]
        if not reasons:
            return ""
        sentence = f"Unfinished: {'; '.join(reasons)}."
        if Outcome.OUT_OF_STEPS in met:
            return f"{sentence} Raise max_steps from {self._max_steps:,}."
        return sentence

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
            self._outcomes.update(np.flatnonzero(np.bincount(ends.outcome)).tolist())
            keep(span, self.catalogue.numbers(span, ends.outcome, ends.limit, ends.end.x), ends.t)

        if isinstance(self._system, tuple):
            job = many_starts.job(self.lp, self._system[1], self._max_steps)
        else:
            job = engine_for(self._system).fates(self._max_steps, self._compiled)
        share_out(job, starts, total, sort, self._executor, self._progress)
