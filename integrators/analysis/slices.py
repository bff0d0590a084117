"""The field on a plane of starts, its nullclines, and the singular set."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from flows import BarrierNewton, LinearProgram
from flows.base import BaseFlow
from flows.common.arrays import Array, ArrayLike
from flows.common.compiling import Mode
from flows.problems.coordinates import plane
from flows.problems.program import origin_of
from flows.state import State

from ..batch import tasks
from ..batch.blocks import Stage, Tree
from .regions import Ranges, Region, cells, make_region, require_flat, within_state
from .zeros import Grid, contours, zero_curves

SECTIONS = 17
SECTION_NODES = 48
"""A surface is drawn as so many curves each way, from grids of so many nodes each way."""


class Slice(NamedTuple):
    """The field along two coordinates, at the nodes of a grid."""

    velocity: Float[np.ndarray, "2 rows columns"]
    determinant: Float[np.ndarray, "rows columns"]


def field_on(flow: BaseFlow, region: Region, grid: Grid) -> Slice:
    """The field in the plane of a region."""
    rates, determinant = _rates(flow, region, cells(*grid))
    shape = len(grid[1]), len(grid[0])
    return Slice(velocity=rates.reshape(2, *shape), determinant=determinant.reshape(shape))


def nullclines(flow: BaseFlow, region: Region, grid: Grid) -> list[list[np.ndarray]]:
    """For each of a region's two coordinates, the curves on which it is at rest."""
    field = field_on(flow, region, grid)

    def speed(axis: int, points: np.ndarray) -> np.ndarray:
        rates, _ = _rates(flow, region, points)
        return abs(rates[axis])

    # Times det W a velocity has no poles, by Cramer's rule, so few false curves need trying.
    return [
        zero_curves(grid, velocity * field.determinant, partial(speed, axis))
        for axis, velocity in enumerate(field.velocity)
    ]


def _rates(flow: BaseFlow, region: Region, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How fast a region's two coordinates change at some points, and the flow's determinant."""
    lp = flow.lp
    motion, determinant = _at(type(flow)._motion, flow, within_state(flow, region), points)
    finite = np.isfinite(np.hstack(motion)).all(axis=1)
    rates = np.full((2, len(finite)), np.nan)
    for k, axis in enumerate(plane(lp, [str(name) for name in region.axes])):
        change = {"u": motion.u, "v": motion.v}.get(axis.kind, motion.x)[finite]
        if axis.kind == "variable":
            change = origin_of(lp).direction(change)
        rates[k, finite] = change[:, axis.number]
    return rates, _scaled(*determinant)


def singular_set(
    lp: LinearProgram,
    region: Ranges | None = None,
    x0: ArrayLike | None = None,
    u0: ArrayLike | None = None,
    *,
    v0: ArrayLike | None = None,
) -> list[Float[np.ndarray, "points 2"]]:
    """The curves where det M = 0 in a plane of starts, which is given as for `basin_map`."""
    flow = BarrierNewton(lp)
    return singular_curves(flow, require_flat(make_region(flow.lp, region, x0, u0, v0)))


def singular_curves(flow: BaseFlow, region: Region, resolution: int = 160) -> list[np.ndarray]:
    """The zeros of a flow's determinant."""
    grid = nodes(region, resolution)
    found = _at(type(flow)._determinant, flow, region, cells(*grid))
    return contours(grid, _scaled(*found).reshape(resolution, resolution))


def singular_surface(flow: BaseFlow, region: Region) -> list[Float[np.ndarray, "points 3"]]:
    """The singular set in a box of three coordinates, as its sections across the first and last."""
    curves = []
    for across in (0, 2):
        # The faces of the box are left out.
        levels = np.linspace(region.limits[:, 0], region.limits[:, 1], SECTIONS + 2)[1:-1, across]
        section = replace(region, limits=np.delete(region.limits, across, axis=0))
        grid = nodes(section, SECTION_NODES)
        points = np.vstack([np.insert(cells(*grid), across, level, axis=1) for level in levels])
        found = _at(type(flow)._determinant, flow, region, points)
        determinants = _scaled(*found).reshape(SECTIONS, SECTION_NODES, SECTION_NODES)
        for level, values in zip(levels, determinants, strict=True):
            curves += [np.insert(line, across, level, axis=1) for line in contours(grid, values)]
    return curves


def _at(method: Callable[..., Tree], flow: BaseFlow, region: Region, points: np.ndarray) -> Tree:
    """A flow's method at points of a region. LAPACK does the work, so compiling gains little."""

    def kernel(flow: BaseFlow, *start: Array) -> Tree:
        return method(flow, State.of(flow.lp, *start))

    entries = (flow.lp.m + flow.lp.n) ** 2
    lanes = 2**18 // entries + 2  # about 2 MB of matrices at a time
    stage = Stage(kernel=kernel, lanes=lanes, seconds=2e-8 * entries, mode=Mode.NUMPY)
    return tasks.run(tasks.Job(stages=[stage], shared=flow), region.starts(flow.lp, points))


def nodes(region: Region, resolution: int) -> Grid:
    first, second = (np.linspace(low, high, resolution) for low, high in region.limits)
    return first, second


@np.errstate(all="ignore")
def _scaled(sign: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Determinants from their logarithms, over a common factor that keeps them in range."""
    regular = np.isfinite(sign * logs)
    middle = np.median(logs[regular]) if regular.any() else 0.0
    return np.where(regular, sign * np.exp(np.clip(logs - middle, -200, 200)), 0.0)
