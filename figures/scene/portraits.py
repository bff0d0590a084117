"""What `portrait` and `polytope` choose for themselves: the starts, window, layers and words."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from flows import Equilibrium, LinearProgram
from flows.base import BaseFlow
from flows.common.arrays import ArrayLike
from flows.problems.coordinates import Projection
from flows.problems.polytope import FARTHEST, Limits, Points, extent
from flows.state import State
from integrators import Run, Trajectory, solve
from integrators.analysis.basins import System
from integrators.analysis.framing import frame, window, with_room
from integrators.analysis.regions import Region, region_through, within_state
from integrators.analysis.zeros import Grid
from integrators.batch.arguments import base_start
from integrators.discrete.rules import checked_rule

from . import captions, plane, problem, starting, text
from .assembly import Marks, Portrait, Slice
from .curves import Curve, inside, project, start_of, worth_seeing
from .items import Scene

MAX_SINGULAR = 60
"""It draws the singular set up to this n + m, as that takes a determinant at every pixel."""

STARTS_ALONE = 20
STARTS_AMONG_OTHERS = 7
"""How many trajectories a flow gets: enough to show its shape, and few enough to tell apart."""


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
    known = _known_equilibria([*flows, *(curve.description for curve in curves)])
    corners = _corners_in_sight(lp, axes, known)
    if flows:
        box, started = _started(flows, axes, box, u0, corners)
        curves = [*started, *curves]
    answer = solve(lp)
    if box is None:
        seen = worth_seeing(curves, axes, problem.in_sight(answer, axes), *corners)
        box = window([seen], size=extent(lp, axes)[1])

    # The slice goes through the first start, and takes its u from one that has it.
    with_u = _starts_with("u", curves)
    region = region_through(lp, axes, box, with_u[0] if with_u else start_of(curves[0]))
    all_in_slice = all(_holds(region, axes, curve) for curve in curves)
    shows_slice = bool(all_in_slice or field or basins)
    with_v = _starts_with("v", curves)

    layers = []
    if field:
        layers += ["field", "nullclines"]
    if basins:
        layers.append("basins")
    layers += ["curves", "feasible set", "optimum"]
    if all_in_slice and len(with_v) == len(curves) and lp.n + lp.m <= MAX_SINGULAR:
        layers.append("singular set")
    layers.append("equilibria")

    starts = None
    if field or basins or "singular set" in layers:
        flow = curves[0].description._traceable()
        starts = Slice(
            region=within_state(flow, region),
            flow=flow,
            system=_system_of(curves[0]) if basins else flow,
            grid=grid_of(region.limits) if field else None,
            arrows=plane.ARROWS if field == "arrows" else None,
        )
    picture = Portrait(
        lp=lp,
        answer=answer,
        axes=axes,
        box=box,
        layers=layers,
        curves=curves,
        backward=backward,
        star=not known,
        section=region.x0 if shows_slice else None,
        starts=starts,
        marks=Marks(find=partial(_marked, known, curves, axes, box), box=box),
    )

    shared = captions.held(lp, region, bool(with_u)) if shows_slice else []
    title = captions.only_flow(curves) + (shared or captions.duals(lp, with_u))
    notes = captions.warnings(answer, with_v) + _notes_on_slice(curves, axes, field, basins)
    scene = picture.scene(title, notes)
    return scene._replace(notes=notes + captions.of_shadow(scene.items))


def polytope(
    lp: LinearProgram, curves: Sequence[Curve], axes: Projection, box: Limits | None = None
) -> Scene:
    """The feasible set on all of the user's variables, its central path and its optimum."""
    answer = solve(lp)
    if box is None:
        seen = worth_seeing(curves, axes, problem.in_sight(answer, axes))
        box = with_room(lp, axes, window([seen], size=extent(lp, axes)[1]))
    curves = [curve for curve in curves if inside(box, project(lp, axes, curve)).any()]
    with_v = _starts_with("v", curves)

    layers = ["feasible set", "optimum", "curves"]
    notes = []
    if answer.status == "optimal":
        layers.append("central path")
        sense, value, point = captions.optimum(answer)
        title = text.minus(f"{sense.title()} {value} at {point}")
        notes = captions.warnings(answer, with_v)
    elif answer.status == "unfinished":
        title = "No optimum was found"
    else:
        title = f"The problem is {answer.status}"
    # The title is taken, so only the legend can name a flow that the reader would not expect.
    named = any(curve.description._caption(alone=True).name for curve in curves)
    picture = Portrait(
        lp=lp, answer=answer, axes=axes, box=box, layers=layers, curves=curves, named=named
    )
    return picture.scene([title], notes)


def _known_equilibria(flows: Sequence[BaseFlow]) -> list[Equilibrium]:
    """The basic points, if any flow rests there; with their stability, if all flows agree on it."""
    one_of_each_class = {type(flow): flow for flow in reversed(flows)}
    bases = problem.few_bases(flows[0].lp, problem.FEW_BASES)
    lists = [flow._known_equilibria(bases) for flow in one_of_each_class.values()]
    points = max((list(found) for found in lists), key=len)
    if all(found and found[0].stability for found in lists):
        return points
    return [replace(point, stability=None) for point in points]


def _marked(
    known: list[Equilibrium], curves: Sequence[Curve], axes: Projection, box: Limits
) -> Sequence[Equilibrium]:
    """Those that a search of the window finds, if there is one flow and it needs a search."""
    if len(captions.by_flow(curves)) > 1:
        return known
    found = problem.searched(curves[0].description, axes, box)
    return known if found is None else found


def _corners_in_sight(
    lp: LinearProgram, axes: Projection, points: Sequence[Equilibrium]
) -> list[Points]:
    """The feasible vertices that the window should hold: all but those that are very far off."""
    centre, size = extent(lp, axes)
    feasible = [point for point in problem.corners(points) if point.kind != "infeasible"]
    places = [project(lp, axes, point) for point in feasible]
    return [place for place in places if (abs(place - centre) < FARTHEST * size).all()]


def _started(
    flows: Sequence[BaseFlow],
    axes: Projection,
    box: Limits | None,
    u0: ArrayLike | None,
    corners: list[Points],
) -> tuple[Limits, list[Trajectory]]:
    """The window, and trajectories from its edge. In a window of our own they start interior."""
    lp = flows[0].lp
    base = base_start(lp, u0=u0)
    interior = box is None
    if box is None:
        box = frame(lp, axes, base, also=corners)
    hold_u = len(axes) == 3 and u0 is not None
    count = STARTS_ALONE if len(flows) == 1 else STARTS_AMONG_OTHERS
    ring = starting.around(lp, axes, box, base, interior, hold_u, count)
    paths = []
    for flow in flows:
        region = within_state(flow, region_through(lp, axes, box, base))
        paths += starting.from_starts(flow, region.starts(lp, ring))
    return box, paths


def _starts_with(variable: str, curves: Sequence[Curve]) -> list[State]:
    """The starts of the curves whose flows have this variable."""
    return [start_of(curve) for curve in curves if variable in curve.description._variables]


def _system_of(curve: Curve) -> System:
    """What gives the basins of a curve."""
    flow = curve.description._traceable()
    return (flow.lp, checked_rule(curve.rule)) if isinstance(curve, Run) else flow


def _holds(region: Region, axes: Projection, curve: Curve) -> bool:
    """Whether a curve's start is one of a region's, but for the region's limits."""
    start = start_of(curve)
    place = start.on(curve.lp, axes)
    (found,) = region.starts(curve.lp, place[None]).states(curve.lp)
    if curve.description.duals:
        return np.allclose(np.hstack(found), np.hstack(start))
    return np.allclose(found.x, start.x)


def _notes_on_slice(
    curves: Sequence[Curve], axes: Projection, field: bool | str, basins: bool
) -> list[str]:
    """Whose field and basins are shown, and why trajectories do not follow that field."""
    notes = []
    names = list(captions.by_flow(curves))
    shown = [name for name, is_shown in {"field": field, "basins": basins}.items() if is_shown]
    if len(names) > 1 and shown:
        notes.append(f"The {' and the '.join(shown)}: {names[0]}.")

    first = curves[0]
    if field and first.description.duals:
        has_dual_axis = any(axis.kind in ("u", "v") for axis in axes)
        notes.append(captions.SLICE.format("x" if has_dual_axis else "u"))
    elif field and len(first.lp.names) > 2:
        notes.append(captions.SLICE.format("x"))
    return notes
