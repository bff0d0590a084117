"""The layers of a phase portrait. Each works alone, takes `ax`, and returns its artists.

`coordinates` names two or three axes: variables by name or index, or "x1", "u2", "v1" as in the
paper. Further keywords go to matplotlib.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist, getp
from matplotlib.axes import Axes

from flows import Equilibrium, LinearProgram
from flows.base import BaseFlow, checked_flow
from flows.common import checks
from flows.common.arrays import ArrayLike
from flows.problems.coordinates import Projection
from flows.problems.coordinates import plane as plane_of
from flows.problems.polytope import Limits, extent
from integrators import Run, Trajectory
from integrators.analysis.framing import frame, landmarks, window
from integrators.analysis.regions import Region, region_through
from integrators.analysis.zeros import Grid
from integrators.batch.arguments import base_start

from ..scene import captions, motion, plane, problem
from ..scene.curves import Coordinates, Curve, axes_of, listed, project, worth_seeing
from ..scene.items import Shape
from . import style, windows
from .painter import Keywords, paint


def draw_trajectories(
    paths: Trajectory | Iterable[Trajectory],
    coordinates: Coordinates = None,
    ax: Axes | None = None,
    **look: Any,
) -> list[Artist]:
    """Projected trajectories in the colours of their fates.

    A dot marks the start and an arrow points forward in time. A cross is an end on the singular
    set, and a triangle the last that is seen of an escape, with what diverges as its label.
    """
    paths = listed("paths", paths, Trajectory)
    if not paths:
        return []
    axes, ax, box = _framed(paths, coordinates, ax)
    return [artist for path in paths for artist in _curve(motion.curve(path, axes, box), ax, look)]


def draw_iterates(
    runs: Run | Iterable[Run], coordinates: Coordinates = None, ax: Axes | None = None, **look: Any
) -> list[Artist]:
    """The iterates of discrete runs, joined in order. Each method has its colour and name."""
    runs = listed("runs", runs, Run)
    if not runs:
        return []
    axes, ax, box = _framed(runs, coordinates, ax)
    drawn: list[Artist] = []
    for run in runs:
        name = look.get("label", f"iterates of {captions.method(run.rule)}")
        drawn += _curve(motion.curve(run, axes, box, name, style.colour_for(ax, name)), ax, look)
    return drawn


def draw_feasible_set(
    lp: LinearProgram, coordinates: Coordinates = None, ax: Axes | None = None, **look: Any
) -> list[Artist]:
    """The feasible set projected on the axes, as far as the window goes: X, or U for u and v.

    Over a map it is an outline, so that the map keeps its colours.
    """
    checks.instance("lp", lp, LinearProgram, "the problem")
    axes = axes_of(lp, coordinates)
    ax = windows.labelled(ax, lp, axes)
    if ax.get_autoscale_on():
        windows.fit(ax, window([landmarks(lp, axes)], size=extent(lp, axes)[1]))
    return paint(problem.feasible(lp, axes, windows.limits_of(ax), bool(ax.images)), ax, look)


def draw_equilibria(
    points: Iterable[Equilibrium],
    coordinates: Coordinates = None,
    ax: Axes | None = None,
    **look: Any,
) -> list[Artist]:
    """Equilibria, with a marker for each kind in the user's sense.

    Under a projection flow the kinds are a sink, a source and saddles.
    A basis that lacks the positive half of a free variable is no corner, and is left out.
    """
    points = problem.corners(listed("points", points, Equilibrium))
    if not points:
        return []
    lp = points[0].lp
    axes = axes_of(lp, coordinates)
    ax = windows.labelled(ax, lp, axes)
    box = windows.fit(ax, window([project(lp, axes, point) for point in points]))
    return paint(problem.equilibria(points, axes, problem.past_the_edge(box)), ax, look)


def draw_singular_set(
    lines: Iterable[np.ndarray], ax: Axes | None = None, **look: Any
) -> list[Artist]:
    """The curves from `singular_set`, dashed; in three dimensions, the mesh of a surface."""
    lines, ax = list(lines), ax or style.axes(None)
    if any(map(len, lines)):
        windows.fit(ax, window(lines))
    return paint(plane.singular(lines), ax, look)


def draw_central_path(lp: LinearProgram, ax: Axes | None = None, **look: Any) -> list[Artist]:
    """The central path of a problem in two or three variables, if it has one."""
    axes = axes_of(lp, range(len(lp.names)))
    ax, shapes = windows.labelled(ax, lp, axes), problem.central(lp, axes)
    if shapes:
        windows.fit(ax, window([shapes[0].points]))
    return paint(shapes, ax, look)


def draw_field(
    flow: BaseFlow,
    coordinates: Coordinates = None,
    ax: Axes | None = None,
    *,
    x0: ArrayLike | None = None,
    u0: ArrayLike | None = None,
    v0: ArrayLike | None = None,
    arrows: bool = False,
    **look: Any,
) -> list[Artist]:
    """The direction of the field as streamlines, or as `arrows`, over the window.

    The plane passes through `x0`, `u0` and `v0`, which default as in `portrait`. The rest of the
    state moves too, so a trajectory is tangent to this field at its start, and then leaves it.
    Further keywords go to matplotlib's `streamplot` or `quiver`.
    """
    ax, region, grid = _sliced(flow, coordinates, ax, x0, u0, v0)
    return paint([plane.field(flow, region, grid, plane.ARROWS if arrows else None)], ax, look)


def draw_nullclines(
    flow: BaseFlow,
    coordinates: Coordinates = None,
    ax: Axes | None = None,
    *,
    x0: ArrayLike | None = None,
    u0: ArrayLike | None = None,
    v0: ArrayLike | None = None,
    **look: Any,
) -> list[Artist]:
    """The curves on which each of the two coordinates is at rest, in the plane of `draw_field`."""
    ax, region, grid = _sliced(flow, coordinates, ax, x0, u0, v0)
    return paint(plane.nullclines(flow, region, grid), ax, look)


def _framed(
    curves: Sequence[Curve], coordinates: Coordinates, ax: Axes | None
) -> tuple[Projection, Axes, Limits]:
    axes = axes_of(curves[0].lp, coordinates)
    ax = windows.labelled(ax, curves[0].lp, axes)
    size = extent(curves[0].lp, axes)[1]
    return axes, ax, windows.fit(ax, window([worth_seeing(curves, axes)], size=size))


def _curve(shapes: list[Shape], ax: Axes, look: Keywords) -> list[Artist]:
    """The user's keywords are for the line, and its marks take on its colour."""
    (line,) = paint(shapes[:1], ax, look)
    return [line, *paint([mark._replace(colour=getp(line, "color")) for mark in shapes[1:]], ax)]


def _sliced(
    flow: BaseFlow, coordinates: Coordinates, ax: Axes | None, *start: ArrayLike | None
) -> tuple[Axes, Region, Grid]:
    lp = checked_flow(flow, *start[1:]).lp
    axes, base = plane_of(lp, coordinates), base_start(lp, *start)
    ax = windows.labelled(ax, lp, axes)
    box = windows.limits_of(ax) if ax.has_data() else windows.fit(ax, frame(lp, axes, base))
    return ax, region_through(lp, axes, box, base), windows.grid_on(ax, box)
