"""Finished pictures of state space.

Each function checks its arguments, has `scene/portraits.py` decide what to show, and paints that.
"""

from collections.abc import Sequence
from functools import partial
from typing import Literal

from matplotlib.axes import Axes

from flows import LinearProgram
from flows.base import BaseFlow, checked_flow
from flows.common import checks
from flows.common.arrays import ArrayLike
from flows.common.waiting import waiting

from ..layers import painter, style, windows
from ..scene import portraits
from ..scene.curves import Coordinates, Curve, Curves, axes_of, checked_limits, curves_in
from ..scene.items import Scene

PORTRAIT_SIZE = (5.4, 5.8)
POLYTOPE_SIZE = (5.6, 5.4)
"""The width and height of a new figure, in inches."""


@waiting("drawing")
def portrait(
    paths: Curves | BaseFlow | Sequence[Curves | BaseFlow],
    coordinates: Coordinates = None,
    *,
    u0: ArrayLike | None = None,
    limits: ArrayLike | None = None,
    title: str | None = None,
    field: bool | Literal["arrows"] = False,
    basins: bool = False,
    backward: bool = False,
    legend: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """A phase portrait: trajectories, the feasible set, the equilibria and the singular set.

    Args:
        paths: Trajectories and runs of one problem. For a flow, or several, the portrait starts
            its own around the edge of the interior, or around the edge of `limits`.
        coordinates: Two or three axes: variables by name or index, or "x1", "u2", "v1".
        u0: That of a flow's starts, as for `trace`; the default makes v0 positive.
        limits: (low, high) for each axis.
        title: The default says what the starts share, with notes on what might mislead.
        field: Whether to add streamlines and nullclines, or "arrows" in place of streamlines.
        basins: Whether to put the basin map underneath.
        backward: Whether to follow each trajectory back in time too, for its whole orbit.
        legend: Whether to add one.
        ax: Where to draw; the default is a new figure.

    The field, the basins and the singular set are those of the slice through the first start at
    t = 0. The singular set is drawn when all the starts lie in that slice. Returns the axes.
    """
    if field not in (True, False, "arrows"):
        raise ValueError(f"field is {field!r}; give True, False or 'arrows'.")
    flows, curves = _flows_and_curves(paths)
    if u0 is not None and not flows:
        raise ValueError("u0 is for a portrait of a flow; trajectories have their own already.")
    if not flows and not curves:
        raise ValueError("paths is empty; pass at least one trajectory, or a flow.")
    if flows and not any(flow.duals for flow in flows):
        checked_flow(flows[0], u0)  # refuses a u0 that no flow could use
    lp = flows[0].lp if flows else curves[0].lp
    axes = axes_of(lp, coordinates)
    if len(axes) == 3 and (field or basins):
        raise ValueError("The field and the basins are drawn in a plane; give two coordinates.")

    box = None if limits is None else checked_limits(limits, len(axes))
    if ax is None:
        grid_of = portraits.even_grid
    else:
        ax = style.axes(ax, dimensions=len(axes))
        grid_of = partial(windows.grid_on, ax)
    scene = portraits.portrait(
        flows,
        curves,
        axes,
        u0=u0,
        box=box,
        field=field,
        basins=basins,
        backward=backward,
        grid_of=grid_of,
    )
    # New axes are made last, so that bad input leaves no empty figure behind.
    ax = style.axes(ax, PORTRAIT_SIZE, len(axes))
    return finish(scene, ax, title=title, legend=legend)


def _flows_and_curves(paths: object) -> tuple[list[BaseFlow], list[Curve]]:
    """The argument of `portrait`, sorted into what is yet to be traced and what has been."""
    given = paths if isinstance(paths, list | tuple) else [paths]
    flows = [each for each in given if isinstance(each, BaseFlow)]
    results = [each for each in given if not isinstance(each, BaseFlow)]
    return flows, curves_in("paths", results)


def polytope(
    lp: LinearProgram,
    *paths: Curves,
    limits: ArrayLike | None = None,
    legend: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """The feasible polygon or polytope of two or three variables, its central path and optimum.

    `paths` are trajectories, runs or answers to draw in it. Returns the axes.
    """
    checks.instance("lp", lp, LinearProgram, "the problem first")
    if len(lp.names) not in (2, 3):
        raise ValueError(
            f"lp has {len(lp.names)} variables, and a polytope needs two or three; "
            "use diagnostics, or a portrait in two or three of them."
        )
    axes = axes_of(lp, range(len(lp.names)))
    box = None if limits is None else checked_limits(limits, len(axes))
    scene = portraits.polytope(lp, curves_in("paths", paths), axes, box)
    ax = style.axes(ax, POLYTOPE_SIZE, len(axes))
    return finish(scene, ax, title=None, legend=legend)


def finish(scene: Scene, ax: Axes, title: str | None, legend: bool) -> Axes:
    """Paint a scene with its title and notes, or the user's `title` in their place."""
    painter.paint_scene(scene, ax)
    if title is None:
        painter.write(ax, scene.title, scene.notes)
    else:
        style.label(ax, title=title)
    if legend:
        style.legend(ax, painter.entries(scene.items, ax))
    return ax
