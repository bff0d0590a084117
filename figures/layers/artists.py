"""The layers of a phase portrait. Each works alone, takes `ax`, and returns its artists.

`coordinates` names two or three axes: variables by name or index, or "x1", "u2", "v1" as in the
paper. Further keywords go to matplotlib. However many layers are drawn, `ax.legend()` lists each
name once.

A layer finds its axes, widens their window to hold what it shows, has `scene` make the items for
that window, and paints them. In the code, `ax` is matplotlib's object, and `axes` are the
coordinates of the problem that it shows.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, cast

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
from .painter import Keywords, paint, paint_shape


def draw_trajectories(
    paths: Trajectory | Iterable[Trajectory],
    coordinates: Coordinates = None,
    ax: Axes | None = None,
    **look: object,
) -> list[Artist]:
    """Projected trajectories in the colours of their fates.

    A dot marks the start and an arrow points forward in time. A cross is an end on the singular
    set, and a triangle the last that is seen of an escape, with what diverges as its label.
    """
    paths = listed("paths", paths, Trajectory)
    if not paths:
        return []
    axes = axes_of(paths[0].lp, coordinates)
    ax = windows.labelled(ax, paths[0].lp, axes)
    box = _fit_curves(paths, axes, ax)
    drawn: list[Artist] = []
    for path in paths:
        drawn += _paint_curve(motion.curve(path, axes, box), ax, look)
    style.hide_repeats(ax, drawn)
    return drawn


def draw_iterates(
    runs: Run | Iterable[Run],
    coordinates: Coordinates = None,
    ax: Axes | None = None,
    **look: object,
) -> list[Artist]:
    """The iterates of discrete runs, joined in order. Each method has its colour and name."""
    runs = listed("runs", runs, Run)
    if not runs:
        return []
    axes = axes_of(runs[0].lp, coordinates)
    ax = windows.labelled(ax, runs[0].lp, axes)
    box = _fit_curves(runs, axes, ax)
    drawn: list[Artist] = []
    for run in runs:
        name = cast(str, look.get("label", f"iterates of {captions.method(run.rule)}"))
        colour = style.colour_for(ax, name)
        drawn += _paint_curve(motion.curve(run, axes, box, name, colour), ax, look)
    style.hide_repeats(ax, drawn)
    return drawn


def draw_feasible_set(
    lp: LinearProgram, coordinates: Coordinates = None, ax: Axes | None = None, **look: object
) -> list[Artist]:
    """The feasible set projected on the axes, as far as the window goes: X, or U for u and v.

    Over a map it is an outline, so that the map keeps its colours.
    """
    checks.instance("lp", lp, LinearProgram, "the problem")
    axes = axes_of(lp, coordinates)
    ax = windows.labelled(ax, lp, axes)
    if ax.get_autoscale_on():
        _, usual_size = extent(lp, axes)
        windows.fit(ax, window([landmarks(lp, axes)], size=usual_size))
    shapes = problem.feasible(lp, axes, windows.limits_of(ax), on_map=bool(ax.images))
    return paint(shapes, ax, look)


def draw_equilibria(
    points: Iterable[Equilibrium],
    coordinates: Coordinates = None,
    ax: Axes | None = None,
    **look: object,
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
    places = [project(lp, axes, point) for point in points]
    box = windows.fit(ax, window(places))
    shapes = problem.equilibria(points, axes, problem.past_the_edge(box))
    return paint(shapes, ax, look)


def draw_singular_set(
    lines: Iterable[np.ndarray], ax: Axes | None = None, **look: object
) -> list[Artist]:
    """The curves from `singular_set`, dashed; in three dimensions, the mesh of a surface."""
    lines = list(lines)
    if ax is None:
        ax = style.axes(None)
    if any(len(line) > 0 for line in lines):
        windows.fit(ax, window(lines))
    return paint(plane.singular(lines), ax, look)


def draw_central_path(lp: LinearProgram, ax: Axes | None = None, **look: object) -> list[Artist]:
    """The central path of a problem in two or three variables, if it has one."""
    axes = axes_of(lp, range(len(lp.names)))
    ax = windows.labelled(ax, lp, axes)
    shapes = problem.central(lp, axes)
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
    **look: object,
) -> list[Artist]:
    """The direction of the field as streamlines, or as `arrows`, over the window.

    The plane passes through `x0`, `u0` and `v0`, which default as in `portrait`. The rest of the
    state moves too, so a trajectory is tangent to this field at its start, and then leaves it.
    Further keywords go to matplotlib's `streamplot` or `quiver`.
    """
    view = _slice_in_view(flow, coordinates, ax, x0, u0, v0)
    field = plane.field(flow, view.region, view.grid, plane.ARROWS if arrows else None)
    return paint([field], view.ax, look)


def draw_nullclines(
    flow: BaseFlow,
    coordinates: Coordinates = None,
    ax: Axes | None = None,
    *,
    x0: ArrayLike | None = None,
    u0: ArrayLike | None = None,
    v0: ArrayLike | None = None,
    **look: object,
) -> list[Artist]:
    """The curves on which each of the two coordinates is at rest, in the plane of `draw_field`."""
    view = _slice_in_view(flow, coordinates, ax, x0, u0, v0)
    return paint(plane.nullclines(flow, view.region, view.grid), view.ax, look)


def _fit_curves(curves: Sequence[Curve], axes: Projection, ax: Axes) -> Limits:
    """Widen the window to hold what is worth seeing of some curves. Returns the window."""
    _, usual_size = extent(curves[0].lp, axes)
    points = worth_seeing(curves, axes)
    return windows.fit(ax, window([points], size=usual_size))


def _paint_curve(shapes: list[Shape], ax: Axes, look: Keywords) -> list[Artist]:
    """A line and its marks. The user's keywords are for the line, and the marks take its colour."""
    line, *marks = shapes
    drawn = [paint_shape(line, ax, look)]
    colour = getp(drawn[0], "color")
    for mark in marks:
        drawn.append(paint_shape(mark._replace(colour=colour), ax, {}))
    return drawn


class _Slice(NamedTuple):
    """The part of a plane of starts that some axes show, and the nodes at which to sample it."""

    ax: Axes
    region: Region
    grid: Grid


def _slice_in_view(
    flow: BaseFlow,
    coordinates: Coordinates,
    ax: Axes | None,
    x0: ArrayLike | None,
    u0: ArrayLike | None,
    v0: ArrayLike | None,
) -> _Slice:
    """The plane through a start, over the window. Only empty axes are given a new window."""
    lp = checked_flow(flow, u0, v0).lp
    axes = plane_of(lp, coordinates)
    start = base_start(lp, x0, u0, v0)
    ax = windows.labelled(ax, lp, axes)
    if not ax.has_data():
        windows.fit(ax, frame(lp, axes, start))
    box = windows.limits_of(ax)
    return _Slice(ax=ax, region=region_through(lp, axes, box, start), grid=windows.grid_on(ax, box))
