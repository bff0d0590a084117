"""The scenes of `portrait` and `polytope`."""

import math
from collections.abc import Callable, Sequence
from itertools import chain

import numpy as np

from flows import BarrierNewton, Equilibrium, Flow, LinearProgram
from flows.base import BaseFlow
from flows.common.arrays import ArrayLike
from flows.equilibrium import basic_points
from flows.problems.coordinates import Projection
from flows.problems.polytope import FARTHEST, Limits, extent
from flows.state import Starts
from integrators import Run, Trajectory, solve
from integrators.analysis.framing import frame, window, with_room
from integrators.analysis.refinement import SQUARES, Refinement
from integrators.analysis.regions import Region, region_through, within_state
from integrators.analysis.slices import singular_curves, singular_surface
from integrators.analysis.zeros import Grid
from integrators.batch.arguments import base_start
from integrators.discrete.rules import checked_rule

from . import captions, motion, plane, problem, roles, starting, text
from .curves import Curve, flow_of, inside, project, start_of, worth_seeing
from .items import Item, Scene, Shape

MAX_SINGULAR = 60
"""It draws the singular set up to this n + m, as that takes a determinant at every pixel."""


def even_grid(box: Limits) -> Grid:
    across, up = np.linspace(box[:, 0], box[:, 1], plane.NODES, axis=1)
    return across, up


def portrait(
    flows: Sequence[BaseFlow],
    curves: Sequence[Curve],
    axes: Projection,
    *,
    u0: ArrayLike | None = None,
    box: Limits | None = None,
    field: bool | str = False,
    basins: bool = False,
    backward: bool = False,
    grid_of: Callable[[Limits], Grid] = even_grid,
) -> Scene:
    """Some curves, and those that it starts for some flows, with all that surrounds them.

    The arguments are those of the public `portrait`. `grid_of` places the field's nodes.
    """
    lp = (flows or curves)[0].lp
    points = _equilibria(lp, flows, curves)
    corners = [project(lp, axes, p) for p in problem.corners(points) if p.kind != "infeasible"]
    centre, size = extent(lp, axes)
    corners = [corner for corner in corners if (abs(corner - centre) < FARTHEST * size).all()]
    if flows:
        base, interior = base_start(lp, u0=u0), box is None
        box = frame(lp, axes, base, also=corners) if box is None else box
        hold_u, count = len(axes) == 3 and u0 is not None, 20 if len(flows) == 1 else 7
        ring = starting.around(lp, axes, box, base, interior, hold_u, count)
        regions = (within_state(flow, region_through(lp, axes, box, base)) for flow in flows)
        starts = (region.starts(lp, ring) for region in regions)
        curves = [*chain(*map(starting.from_starts, flows, starts)), *curves]
    answer = solve(lp)
    if box is None:
        seen = worth_seeing(curves, axes, problem.in_sight(answer, axes), *corners)
        box = window([seen], size=size)
    duals = [start_of(curve) for curve in curves if curve._traits.duals]
    # The slice takes its u from a start that has one.
    region = region_through(lp, axes, box, duals[0] if duals else start_of(curves[0]))
    in_slice = all(_holds(region, axes, curve) for curve in curves)
    sliced = bool(in_slice or field or basins)
    newton = [start_of(curve) for curve in curves if curve._traits.paired]

    items = _slice(curves[0], region, field, basins, grid_of)
    items += _curves(curves, axes, box, backward, named=False)
    items += problem.feasible(lp, axes, box, basins, region.x0 if sliced else None)
    items += problem.optimum(answer, axes, box, star=not points)
    if in_slice and len(newton) == len(curves) and lp.n + lp.m <= MAX_SINGULAR:
        singular_set = singular_curves if len(axes) == 2 else singular_surface
        lines = singular_set(flow_of(curves[0]), region)
        items += plane.singular(lines, " at $t = 0$" if len(axes) < lp.n + lp.m else "")
    if len(_by_flow(curves)) == 1 and isinstance(flow := flow_of(curves[0]), Flow):
        points = list(problem.rests(flow, axes, box))
    items += problem.equilibria(points, axes, box)

    shared = captions.held(lp, region, bool(duals)) if sliced else []
    notes = captions.warnings(answer, newton) + _of_slice(curves, axes, field, basins)
    notes += captions.of_shadow(items)
    title = _system(curves) + (shared or captions.duals(lp, duals))
    return Scene(box, [text.symbol(lp, axis) for axis in axes], items, title, notes)


def polytope(
    lp: LinearProgram, curves: Sequence[Curve], axes: Projection, box: Limits | None = None
) -> Scene:
    """The feasible set on all of the user's variables, its central path and its optimum."""
    answer = solve(lp)
    if box is None:
        seen = worth_seeing(curves, axes, problem.in_sight(answer, axes))
        box = with_room(lp, axes, window([seen], size=extent(lp, axes)[1]))
    curves = [curve for curve in curves if inside(box, project(lp, axes, curve)).any()]
    items = problem.feasible(lp, axes, box, on_map=False) + problem.optimum(answer, axes, box, True)
    newton = [start_of(curve) for curve in curves if curve._traits.paired]
    items += _curves(curves, axes, box, backward=False, named=len(newton) < len(curves))
    known, notes = answer.status != "unfinished", []
    title = f"The problem is {answer.status}" if known else "No optimum was found"
    if answer.status == "optimal":
        items += problem.central(lp, axes)
        sense, value, point = captions.optimum(answer)
        title = text.minus(f"{sense.title()} {value} at {point}")
        notes = captions.warnings(answer, newton)
    return Scene(box, [text.symbol(lp, axis) for axis in axes], items, [title], notes)


def _equilibria(
    lp: LinearProgram, flows: Sequence[BaseFlow], curves: Sequence[Curve]
) -> list[Equilibrium]:
    """With their stability, if all are projection flows, which agree on it."""
    traits = [flow._traits for flow in flows] + [curve._traits for curve in curves]
    if not any(each.at_vertices for each in traits) or math.comb(lp.n, lp.m) > problem.FEW_BASES:
        return []
    if any(each.paired or not each.at_vertices for each in traits):
        return list(basic_points(BarrierNewton(lp)))
    return list(basic_points(flows[0] if flows else flow_of(curves[0])))


def _curves(
    curves: Sequence[Curve], axes: Projection, box: Limits, backward: bool, named: bool
) -> list[Shape]:
    """One flow has the colours of its fates, unless it must be `named`; several have one each."""
    flows, shapes = _by_flow(curves), list[Shape]()
    named = named or len(flows) > 1

    def colour_of(name: str, palette: Sequence[str]) -> roles.Colour:
        return roles.colour_for(name, {shape.name: shape.colour for shape in shapes}, palette)

    for name, paths in flows.items():
        name, colour = (name, colour_of(name, roles.FLOW_COLOURS)) if named else ("", "")
        shapes += [shape for path in paths for shape in motion.curve(path, axes, box, name, colour)]
        if backward:
            starts = Starts(*map(np.array, zip(*map(start_of, paths), strict=True)))
            pasts = starting.from_starts(paths[0].flow, starts, -np.inf)
            for path, past in zip(paths, pasts, strict=True):
                shapes += motion.past(past, axes, box, colour or roles.FATE_COLOURS[path.fate])
    runs = [curve for curve in curves if isinstance(curve, Run)]
    several = len({captions.method(run.rule) for run in runs}) > 1
    for run in runs:
        name = f"iterates of {captions.method(run.rule)}" if several else "iterates"
        shapes += motion.curve(run, axes, box, name, colour_of(name, roles.METHOD_COLOURS))
    return shapes


def _slice(
    first: Curve, region: Region, field: bool | str, basins: bool, grid_of: Callable[[Limits], Grid]
) -> list[Item]:
    """The field and the basins of a curve's system."""
    items: list[Item] = []
    if not (field or basins):
        return items
    lp, rule = first.lp, first.rule if isinstance(first, Run) else None
    flow = flow_of(first)
    region = within_state(flow, region)
    if field:
        grid, arrows = grid_of(region.limits), plane.ARROWS if field == "arrows" else None
        items += [plane.field(flow, region, grid, arrows), *plane.nullclines(flow, region, grid)]
    if basins:
        found = Refinement(flow if rule is None else (lp, checked_rule(rule)), region)
        while found.squares < SQUARES:
            found.advance()
        items.append(plane.underlay(lp, *found.labelled()))
    return items


def _by_flow(curves: Sequence[Curve]) -> dict[str, list[Trajectory]]:
    """The trajectories under the names of their flows. Two `Flow`s of one name get numbers."""
    paths = [curve for curve in curves if isinstance(curve, Trajectory)]
    mixed = not all(path._traits.paired for path in paths)
    names: dict[tuple[str, object], str] = {}
    groups: dict[str, list[Trajectory]] = {}
    for path in paths:
        name = captions.system(path, mixed)
        key = name, path.other and path.other._identity
        if key not in names:
            twins = sum(known == name for known, _ in names)
            names[key] = f"{name} ({twins + 1})" if twins else name
        groups.setdefault(names[key], []).append(path)
    return groups


def _of_slice(
    curves: Sequence[Curve], axes: Projection, field: bool | str, basins: bool
) -> list[str]:
    """Notes on whose field and basins are shown, and on why trajectories do not follow it."""
    first, notes = curves[0], []
    if len(names := list(_by_flow(curves))) > 1 and (field or basins):
        what = " and the ".join(["field"] * bool(field) + ["basins"] * basins)
        notes.append(f"The {what}: {names[0]}.")
    if field and first._traits.duals:
        notes.append(captions.SLICE.format("x" if any(a.kind in "uv" for a in axes) else "u"))
    elif field and len(first.lp.names) > 2:
        notes.append(captions.SLICE.format("x"))
    return notes


def _holds(region: Region, axes: Projection, curve: Curve) -> bool:
    """Whether a curve's start is one of a region's, but for the region's limits."""
    lp, start = curve.lp, start_of(curve)
    (found,) = region.starts(lp, start.on(lp, axes)[None]).states(lp)
    if curve._traits.duals:
        return np.allclose(np.hstack(found), np.hstack(start))
    return np.allclose(found.x, start.x)


def _system(curves: Sequence[Curve]) -> list[str]:
    """The name of the only flow, unless it is barrier-Newton at the default rates."""
    names = list(_by_flow(curves))
    return names if len(names) == 1 and names != [captions.rates(1, 1, 1)] else []
