"""Finished pictures of state space, made from the layers."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from flows import BarrierNewton, LinearProgram
from flows.common import checks
from flows.common.arrays import ArrayLike
from flows.common.waiting import waiting
from flows.equilibrium import basic_points
from flows.problems.coordinates import Projection
from flows.problems.polytope import Limits
from integrators import Answer, FixedSteps, Run, Trajectory, basin_map, solve, trace_all
from integrators.analysis.framing import State, base_start, frame, landmarks, window, with_room
from integrators.analysis.regions import Region, region_through
from integrators.analysis.slices import singular_curves, singular_surface
from integrators.discrete.rules import checked_rule

from ..layers import artists, captions, style, views
from ..layers.field import draw_field, draw_nullclines
from . import maps

MAX_EQUILIBRIA = 100
"""A portrait marks the equilibria of a problem with up to this many bases."""

MAX_SINGULAR = 60
"""It draws the singular set up to this n + m, as that takes a determinant at every pixel."""


@waiting("drawing")
def portrait(
    paths: views.Curves | BarrierNewton,
    coordinates: views.Coordinates = None,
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
        paths: Trajectories and runs of one problem. Given a flow instead, the portrait starts its
            own around the edge of the interior, or around the edge of `limits`.
        coordinates: Two or three axes: variables by name or index, or "x1", "u2", "v1".
        u0: That of a flow's starts; the default makes v0 positive. In a maximisation u is minus
            the printed duals, so a u0 that leads to the optimum is mostly negative.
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
    flow, curves = None, []
    if isinstance(paths, BarrierNewton):
        flow = paths
    elif u0 is not None:
        raise ValueError("u0 is for a portrait of a flow; trajectories have their own already.")
    elif not (curves := views.curves("paths", paths)):
        raise ValueError("paths is empty; pass at least one trajectory, or a flow.")
    lp = (flow or curves[0]).lp
    axes = views.axes_of(lp, coordinates)
    if len(axes) == 3 and (field or basins):
        raise ValueError("The field and the basins are drawn in a plane; give two coordinates.")

    few = math.comb(lp.n, lp.m) <= MAX_EQUILIBRIA
    points = list(basic_points(BarrierNewton(lp).lp)) if few else []
    corners = [views.project(lp, axes, point) for point in points if point.kind != "infeasible"]
    box = None if limits is None else views.checked_limits(limits, len(axes))
    if flow:
        base, hold = base_start(lp, u0=u0), len(axes) == 3 and u0 is not None
        box = frame(lp, axes, base, also=corners) if box is None else box
        curves += _around(flow, axes, box, base, interior=limits is None, hold_u=hold)
    answer, starts = solve(lp), [views.start_of(curve) for curve in curves]
    if box is None:
        box = window([views.worth_seeing(curves, axes, _landmarks(answer, axes), *corners)])
    region = region_through(lp, axes, box, starts[0])
    in_slice = all(_holds(lp, axes, region, start) for start in starts)

    ax = views.labelled(style.axes(ax, (5.4, 5.8), len(axes)), lp, axes)
    views.set_limits(ax, box)
    patches = _draw_slice(curves[0], axes, region, ax, field, basins)
    _draw_curves(curves, axes, ax, backward)
    _draw_problem(answer, axes, ax, star=not few)
    if in_slice and lp.n + lp.m <= MAX_SINGULAR:
        lines = (singular_curves if len(axes) == 2 else singular_surface)(lp, region)
        when = " at $t = 0$" * (len(axes) < lp.n + lp.m)
        artists.draw_singular_set(lines, ax, label=r"$\det\,M = 0$" + when)
    visible = [point for point in points if views.inside(box, views.project(lp, axes, point))]
    artists.draw_equilibria(visible, axes, ax)
    if title is None:
        phrases = captions.held(lp, region) if in_slice or field or basins else []
        unseen = "x" if any(axis.kind in "uv" for axis in axes) else "u"
        notes = captions.warnings(answer, starts) + [captions.SLICE.format(unseen)] * bool(field)
        captions.write(ax, _rates(curves) + (phrases or captions.duals(lp, starts)), notes)
    else:
        style.label(ax, title=title)
    if legend:
        style.legend(ax, ax.get_legend_handles_labels()[0] + patches)
    return ax


def polytope(
    lp: LinearProgram,
    *paths: views.Curves,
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
    axes, curves = views.axes_of(lp, range(len(lp.names))), views.curves("paths", paths)
    answer = solve(lp)
    if limits is None:
        seen = views.worth_seeing(curves, axes, _landmarks(answer, axes))
        limits = with_room(lp, axes, window([seen]))
    ax = views.labelled(style.axes(ax, (5.6, 5.4), len(axes)), lp, axes)
    views.set_limits(ax, views.checked_limits(limits, len(axes)))
    _draw_problem(answer, axes, ax, star=True)
    box = views.limits_of(ax)
    curves = [curve for curve in curves if views.inside(box, views.project(lp, axes, curve)).any()]
    _draw_curves(curves, axes, ax, backward=False)
    known, notes = answer.status != "unfinished", []
    title = f"The problem is {answer.status}" if known else "No optimum was found"
    if answer.x is not None and answer.objective is not None:
        artists.draw_central_path(lp, ax)
        point = np.where(abs(answer.x) > 1e-7 * np.ptp(limits, axis=1), answer.x, 0.0)
        sense = "Maximum" if lp.general.maximize else "Minimum"
        title = f"{sense} {style.numbers(answer.objective, 6)} at {style.numbers(point, 4)}"
        notes = captions.warnings(answer, [views.start_of(curve) for curve in curves])
    captions.write(ax, [title], notes)
    if legend:
        style.legend(ax)
    return ax


def _landmarks(answer: Answer, axes: Projection) -> np.ndarray:
    """Those of the feasible set, with the point that `solve` found in it, or else the origin."""
    lp = answer.path.lp
    x = lp.to_standard(np.zeros(len(lp.names)) if answer.x is None else answer.x)
    u = answer.path.u[-1] * (answer.status == "optimal")
    base = State(x, u, lp.c - u @ lp.A)
    return np.vstack([landmarks(lp, axes, base), base.on(lp, axes)])


def _draw_problem(answer: Answer, axes: Projection, ax: Axes, star: bool) -> None:
    lp = answer.path.lp
    artists.draw_feasible_set(lp, axes, ax)
    if answer.status == "optimal":
        face = artists.optimal_face(answer, axes, views.limits_of(ax))
        artists.draw_optimum(answer, face, axes, ax, star)
    elif tuple(axis.name for axis in axes) == lp.names:
        artists.draw_no_optimum(answer, ax)


def _draw_curves(curves: Sequence[views.Curve], axes: Projection, ax: Axes, backward: bool) -> None:
    """One flow has the colours of its fates; several flows or methods have one colour each."""
    flows: dict[str, list[Trajectory]] = {}
    for path in (curve for curve in curves if isinstance(curve, Trajectory)):
        flows.setdefault(captions.rates(path.alpha, path.tau, path.lam), []).append(path)
    for name, paths in flows.items():
        own = {"color": style.colour_for(ax, name, style.SERIES), "label": name}
        artists.draw_trajectories(paths, axes, ax, **own if len(flows) > 1 else {})
        if backward:
            x0s, u0s, v0s = map(np.array, zip(*map(views.start_of, paths), strict=True))
            pasts = trace_all(paths[0].flow, x0s, u0s, -np.inf, v0s=v0s)
            for path, past in zip(paths, pasts, strict=True):
                colour = own["color"] if len(flows) > 1 else style.FATE_COLOURS[path.fate]
                pale = {"color": style.tint(ax, 0.5, colour), "label": "backward in time"}
                artists.draw_trajectories(past, axes, ax, marker="", **pale)
    runs = [curve for curve in curves if isinstance(curve, Run)]
    several = len({captions.method(run.rule) for run in runs}) > 1
    artists.draw_iterates(runs, axes, ax, **{} if several else {"label": "iterates"})


def _draw_slice(
    first: views.Curve, axes: Projection, region: Region, ax: Axes, field: bool | str, basins: bool
) -> list[Artist]:
    """The basins and the field of a curve's system. Returns the map's entries for the legend."""
    lp, x0, u0, v0 = first.lp, region.x0, region.u0, region.v0
    rule = first.rule if isinstance(first, Run) else None
    flow = first.flow if isinstance(first, Trajectory) else BarrierNewton(lp)
    flow = rule.flow(lp) if isinstance(rule, FixedSteps) else flow
    if field:
        draw_field(flow, axes, ax, x0=x0, u0=u0, v0=v0, arrows=field == "arrows")
        draw_nullclines(flow, axes, ax, x0=x0, u0=u0, v0=v0)
    if not basins:
        return []
    system = flow if rule is None else (lp, checked_rule(rule))
    ranges = {axis.name: ends for axis, ends in zip(axes, region.limits, strict=True)}
    return maps.underlay(basin_map(system, ranges, x0, u0, v0=v0), ax)


def _around(
    flow: BarrierNewton, axes: Projection, box: Limits, base: State, interior: bool, hold_u: bool
) -> list[Trajectory]:
    """Twenty trajectories from near the window's edge, or from as near as starts are interior."""
    lp, region, width = flow.lp, region_through(flow.lp, axes, box, base), np.ptp(box, axis=1)
    moving = np.array([not (hold_u and axis.kind == "u") for axis in axes])
    if flat := moving.sum() == 2:
        angles = np.linspace(0, 2 * np.pi, 721) + 0.1
        ring = np.column_stack([np.cos(angles), np.sin(angles)]) @ np.eye(len(axes))[moving]
    else:  # the corners of a cube and the middles of its edges
        ring = np.array([p for p in product((-1, 0, 1), repeat=3) if np.count_nonzero(p) > 1])
    middle = np.where(moving | (not flat), box.mean(axis=1), base.on(lp, axes))
    centre = base.on(lp, axes) if interior else middle
    rays = middle + 0.5 * width * ring / abs(ring).max(axis=1, keepdims=True) - centre
    x = region.starts(lp, np.vstack([centre, centre + rays]))[0]
    if interior and x[0].min() > 0:  # x is linear along each ray
        rays /= (1 - x[1:] / x[0]).max(axis=1, keepdims=True, initial=1)
    if flat:
        length = np.linalg.norm(np.diff(rays / width, axis=0), axis=1).cumsum()
        rays = rays[np.searchsorted(length, np.arange(20) / 20 * length[-1])]
    x0s, u0s, v0s = region.starts(lp, centre + 0.92 * rays)
    return trace_all(flow, x0s, u0s, v0s=v0s)


def _holds(lp: LinearProgram, axes: Projection, region: Region, start: State) -> bool:
    """Whether a start is one of a region's, but for the region's limits."""
    x, u, v = region.starts(lp, start.on(lp, axes)[None])
    return np.allclose(np.hstack([x, u, lp.c - u @ lp.A if v is None else v]), np.hstack(start))


def _rates(curves: Sequence[views.Curve]) -> list[str]:
    """The rates of the only flow, unless they are the default."""
    rates = {(c.alpha, c.tau, c.lam) for c in curves if isinstance(c, Trajectory)}
    return [captions.rates(*only) for only in rates if len(rates) == 1 and only != (1, 1, 1)]
