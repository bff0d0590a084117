"""Basins of attraction, as maps and as shares of a region."""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from flows import BarrierNewton, LinearProgram
from flows.common import checks
from flows.common.arrays import ArrayLike
from flows.common.tables import Columns, brief, joined

from ..batch.arguments import Starts, checked_flow
from ..continuous.sweeps import sweep
from ..discrete.many_starts import run_rule
from ..discrete.rules import Rule, checked_rule
from ..saving.npz import storable
from .attractors import Attractor, Labelled, label
from .regions import Ranges, Region, cells, make_region, require_flat
from .slices import singular_curves

System = BarrierNewton | tuple[LinearProgram, Rule]
"""What has basins: a flow, or a problem with a step rule."""


@storable
@dataclass(frozen=True, eq=False, repr=False)
class BasinMap(Labelled):
    """Where each start of a plane ends. Grids are indexed [row, column], as images are.

    Attributes:
        lp: The problem.
        rates, rule: The flow's (α, τ, λ), or else the step rule.
        region: The plane; `region.limits` are the edges of the map.
        attractors: The limits that were reached.
        labels: An index into `attractors`, or -1 escaped, -2 singular, -3 unfinished.
        t: The end time, or the number of steps.
    """

    lp: LinearProgram
    rates: tuple[float, float, float] | None
    rule: Rule | str | None
    region: Region
    attractors: tuple[Attractor, ...]
    labels: Int[np.ndarray, "rows columns"]
    t: Float[np.ndarray, "rows columns"]

    @property
    def grid(self) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates of the columns and of the rows."""
        rows, columns = self.labels.shape
        return self.region.grid(columns, rows)

    def singular_set(self) -> list[Float[np.ndarray, "points 2"]]:
        """The curves of starts at which det M = 0."""
        return singular_curves(self.lp, self.region)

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
        x0, u0, v0: The rest of the start, as for `trace`. In a maximisation u is minus the
            printed duals, so a u0 that leads to the optimum is mostly negative.
        resolution: Cells along each axis, or (columns, rows).
        max_steps: When a discrete method gives up.
        executor, progress: As for `sweep`.
    """
    lp = problem_of(system)
    plane = require_flat(make_region(lp, region, x0, u0, v0))
    sizes = np.array([resolution] * 2 if np.ndim(resolution) == 0 else resolution, object)
    if sizes.shape != (2,):
        raise ValueError(f"resolution is {resolution!r}; give one number, or (columns, rows).")
    columns, rows = (checks.count("resolution", size) for size in sizes)
    starts = plane.starts(lp, cells(*plane.grid(columns, rows)))
    attractors, labels, t = destinations(system, starts, max_steps, executor, progress)
    if isinstance(system, BarrierNewton):
        rates, rule = (float(system.alpha), float(system.tau), float(system.lam)), None
    else:
        rates, rule = None, system[1]
    grids = labels.reshape(rows, columns), t.reshape(rows, columns)
    return BasinMap(lp, rates, rule, plane, attractors, *grids)


def problem_of(system: Any) -> LinearProgram:
    if isinstance(system, BarrierNewton):
        return checked_flow(system).lp
    if not (isinstance(system, tuple) and len(system) == 2):
        raise TypeError(
            f"system is of type {type(system).__name__}; pass BarrierNewton(lp), or (lp, rule)."
        )
    checked_rule(system[1])
    return BarrierNewton(system[0]).lp


def destinations(
    system: System, starts: Starts, max_steps: int, executor: Executor | None, progress: bool
) -> tuple[tuple[Attractor, ...], np.ndarray, np.ndarray]:
    """The attractors that some starts reach, and each start's label and end time."""
    lp = problem_of(system)
    if isinstance(system, BarrierNewton):
        ends = sweep(system, *starts[:2], v0s=starts[2], executor=executor, progress=progress)
        outcome, t, x, v = ends.outcome, ends.t, ends.x, ends.v
    else:
        outcome, t, x, _, v = run_rule(lp, system[1], starts, max_steps, executor, progress)
    return *label(lp, outcome, x, v), t
