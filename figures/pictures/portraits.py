"""Finished pictures of state space, made from the layers."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from flows import BarrierNewton, Equilibrium, Flow, LinearProgram
from flows.common import checks
from flows.common.arrays import ArrayLike
from flows.common.waiting import waiting
from flows.equilibrium import basic_points
from flows.other import AnyFlow
from flows.problems.coordinates import Projection
from flows.projection import ProjectionFlow
from integrators import Answer, FixedSteps, Run, Trajectory, basin_map, solve
from integrators.analysis.framing import State, base_start, frame, landmarks, window, with_room
from integrators.analysis.regions import Region, region_through
from integrators.analysis.slices import singular_curves, singular_surface
from integrators.batch.arguments import Starts, checked_flow
from integrators.discrete.rules import checked_rule

from ..layers import artists, captions, style, views
from ..layers.field import draw_field, draw_nullclines
from . import maps, starting

MAX_EQUILIBRIA = 100
"""A portrait marks the equilibria of a problem with up to this many bases."""

MAX_SINGULAR = 60
"""It draws the singular set up to this n + m, as that takes a determinant at every pixel."""


@waiting("drawing")
def portrait(
    paths: views.Curves | AnyFlow | Sequence[views.Curves | AnyFlow],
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
        paths: Trajectories and runs of one problem. For a flow, or several, the portrait starts
            its own around the edge of the interior, or around the edge of `limits`.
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
    given = paths if isinstance(paths, list | tuple) else [paths]
    flows = [each for each in given if isinstance(each, AnyFlow)]
    curves = views.curves("paths", [each for each in given if not isinstance(each, AnyFlow)])
    if u0 is not None and not flows:
        raise ValueError("u0 is for a portrait of a flow; trajectories have their own already.")
    if not flows and not curves:
        raise ValueError("paths is empty; pass at least one trajectory, or a flow.")
    if flows and not any(getattr(flow, "duals", True) for flow in flows):
        checked_flow(flows[0], u0)
    lp = (flows or curves)[0].lp
    axes = views.axes_of(lp, coordinates)
    if len(axes) == 3 and (field or basins):
        raise ValueError("The field and the basins are drawn in a plane; give two coordinates.")

    points = _equilibria(lp, [*flows, *map(views.other_of, curves)])
    corners = [views.project(lp, axes, point) for point in points if point.kind != "infeasible"]
    box = None if limits is None else views.checked_limits(limits, len(axes))
    if flows:
        base, hold = base_start(lp, u0=u0), len(axes) == 3 and u0 is not None
        box = frame(lp, axes, base, also=corners) if box is None else box
        ring = starting.around(
            lp, axes, box, base, limits is None, hold, 20 if len(flows) == 1 else 7
        )
        curves = [
            path for flow in flows for path in starting.from_points(flow, axes, box, base, ring)
        ] + curves
    # The slice takes its u from a start that has one.
    answer, first = solve(lp), views.start_of(max(curves, key=views.has_duals))
    if box is None:
        box = window([views.worth_seeing(curves, axes, _landmarks(answer, axes), *corners)])
    region = region_through(lp, axes, box, first)
    in_slice = all(_holds(lp, axes, region, views.start_of(c), views.has_duals(c)) for c in curves)
    newton = [views.start_of(curve) for curve in curves if not views.other_of(curve)]

    ax = views.labelled(style.axes(ax, (5.4, 5.8), len(axes)), lp, axes)
    views.set_limits(ax, box)
    patches = _draw_slice(curves[0], axes, region, ax, field, basins) if field or basins else []
    _draw_curves(curves, axes, ax, backward, named=False)
    _draw_problem(answer, axes, ax, star=not points)
    if in_slice and len(newton) == len(curves) and lp.n + lp.m <= MAX_SINGULAR:
        lines = (singular_curves if len(axes) == 2 else singular_surface)(lp, region)
        when = " at $t = 0$" * (len(axes) < lp.n + lp.m)
        artists.draw_singular_set(lines, ax, label=r"$\det\,M = 0$" + when)
    visible = [point for point in points if views.inside(box, views.project(lp, axes, point))]
    artists.draw_equilibria(visible, axes, ax)
    if title is None:
        duals = [views.start_of(curve) for curve in curves if views.has_duals(curve)]
        phrases = captions.held(lp, region, bool(duals)) if in_slice or field or basins else []
        notes = captions.warnings(answer, newton) + _of_slice(curves, axes, field, basins)
        captions.write(ax, _system(curves) + (phrases or captions.duals(lp, duals)), notes)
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
    _draw_curves(curves, axes, ax, backward=False, named=any(map(views.other_of, curves)))
    known, notes = answer.status != "unfinished", []
    title = f"The problem is {answer.status}" if known else "No optimum was found"
    if answer.x is not None and answer.objective is not None:
        artists.draw_central_path(lp, ax)
        point = np.where(abs(answer.x) > 1e-7 * np.ptp(limits, axis=1), answer.x, 0.0)
        sense = "Maximum" if lp.general.maximize else "Minimum"
        title = f"{sense} {style.numbers(answer.objective, 6)} at {style.numbers(point, 4)}"
        notes = captions.warnings(
            answer, [views.start_of(c) for c in curves if not views.other_of(c)]
        )
    captions.write(ax, [title], notes)
    if legend:
        style.legend(ax)
    return ax


def _equilibria(lp: LinearProgram, flows: Sequence[AnyFlow | None]) -> list[Equilibrium]:
    """With their stability, if all are projection flows. None stands for barrier-Newton."""
    if all(isinstance(flow, Flow) for flow in flows) or math.comb(lp.n, lp.m) > MAX_EQUILIBRIA:
        return []
    alike = [flow for flow in flows if isinstance(flow, ProjectionFlow)]
    return list(basic_points(alike[0] if len(alike) == len(flows) else BarrierNewton(lp)))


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


def _draw_curves(
    curves: Sequence[views.Curve], axes: Projection, ax: Axes, backward: bool, named: bool
) -> None:
    """One flow has the colours of its fates, unless it must be `named`; several have one each."""
    flows = _by_flow(curves)
    named = named or len(flows) > 1
    for name, paths in flows.items():
        own = {"color": style.colour_for(ax, name, style.FLOW_COLOURS), "label": name}
        artists.draw_trajectories(paths, axes, ax, **own if named else {})
        if backward:
            starts = Starts(*map(np.array, zip(*map(views.start_of, paths), strict=True)))
            pasts = starting.from_starts(paths[0].flow, starts, -np.inf)
            for path, past in zip(paths, pasts, strict=True):
                colour = own["color"] if named else style.FATE_COLOURS[path.fate]
                pale = {"color": style.tint(ax, 0.5, colour), "label": "backward in time"}
                artists.draw_trajectories(past, axes, ax, marker="", **pale)
    runs = [curve for curve in curves if isinstance(curve, Run)]
    several = len({captions.method(run.rule) for run in runs}) > 1
    artists.draw_iterates(runs, axes, ax, **{} if several else {"label": "iterates"})


def _by_flow(curves: Sequence[views.Curve]) -> dict[str, list[Trajectory]]:
    """The trajectories under the names of their flows. Two `Flow`s of one name get numbers."""
    paths = [curve for curve in curves if isinstance(curve, Trajectory)]
    mixed = any(path.other for path in paths)
    names: dict[tuple[str, object], str] = {}
    groups: dict[str, list[Trajectory]] = {}
    for path in paths:
        name, flow = captions.system(path, mixed), path.other
        key = name, flow.field.code if isinstance(flow, Flow) and flow._has_code else None
        if key not in names:
            twins = sum(known == name for known, _ in names)
            names[key] = f"{name} ({twins + 1})" if twins else name
        groups.setdefault(names[key], []).append(path)
    return groups


def _draw_slice(
    first: views.Curve, axes: Projection, region: Region, ax: Axes, field: bool | str, basins: bool
) -> list[Artist]:
    """The basins and the field of a curve's system. Returns the map's entries for the legend."""
    lp, rule = first.lp, first.rule if isinstance(first, Run) else None
    flow = first.flow if isinstance(first, Trajectory) else BarrierNewton(lp)
    flow = rule.flow(lp) if isinstance(rule, FixedSteps) else flow
    x0, u0 = region.x0, region.u0 if views.has_duals(first) else None
    v0 = None if views.other_of(first) else region.v0
    if field:
        draw_field(flow, axes, ax, x0=x0, u0=u0, v0=v0, arrows=field == "arrows")
        draw_nullclines(flow, axes, ax, x0=x0, u0=u0, v0=v0)
    if not basins:
        return []
    system = flow if rule is None else (lp, checked_rule(rule))
    ranges = {axis.name: ends for axis, ends in zip(axes, region.limits, strict=True)}
    return maps.underlay(basin_map(system, ranges, x0, u0, v0=v0), ax)


def _of_slice(
    curves: Sequence[views.Curve], axes: Projection, field: bool | str, basins: bool
) -> list[str]:
    """Notes on whose field and basins are shown, and on why trajectories do not follow it."""
    first, notes = curves[0], []
    if len(names := list(_by_flow(curves))) > 1 and (field or basins):
        what = " and the ".join(["field"] * bool(field) + ["basins"] * basins)
        notes.append(f"The {what}: {names[0]}.")
    if field and views.has_duals(first):
        notes.append(captions.SLICE.format("x" if any(a.kind in "uv" for a in axes) else "u"))
    elif field and len(first.lp.names) > 2:
        notes.append(captions.SLICE.format("x"))
    return notes


def _holds(lp: LinearProgram, axes: Projection, region: Region, start: State, duals: bool) -> bool:
    """Whether a start is one of a region's, but for the region's limits."""
    x, u, v = region.starts(lp, start.on(lp, axes)[None])
    found = np.hstack([x, u, lp.c - u @ lp.A if v is None else v])[0]
    return np.allclose(found, np.hstack(start)) if duals else np.allclose(x, start.x)


def _system(curves: Sequence[views.Curve]) -> list[str]:
    """The name of the only flow, unless it is barrier-Newton at the default rates."""
    names = list(_by_flow(curves))
    return names if len(names) == 1 and names != [captions.rates(1, 1, 1)] else []
