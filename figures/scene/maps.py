"""The scenes of `draw_basins` and `draw_step_map`."""

import numpy as np

from flows import LinearProgram
from flows.problems.coordinates import coordinate
from flows.state import Starts
from integrators import BasinMap, StepMap, solve
from integrators.analysis.regions import Region

from . import captions, plane, problem, text
from .items import Item, Scene


def basin_map(found: BasinMap, by: str, colours: plane.Colours | None, singular: bool) -> Scene:
    """The map first, and then what lies on it, under a title that says what its starts share."""
    lp = found.lp
    flow = found.description
    region = found.region
    box = region.limits
    cells = plane.basins(lp, found.attractors, found.labels, box, by=by, colours=colours)
    items: list[Item] = [cells]
    # An axis of a region is a coordinate's name, or else a direction.
    named = tuple(coordinate(lp, axis) for axis in region.axes if isinstance(axis, str))
    if [axis.kind for axis in named] == ["variable", "variable"]:
        items += problem.feasible(lp, named, box, on_map=True, x0=region.x0)
    if singular:
        items += plane.singular(found.singular_set())

    system = captions.flow_name(flow) if found.rule is None else captions.method(found.rule)
    title = [system, *captions.held(lp, region, flow.duals)]

    starts_with_v = captions.corners(lp, region) if "v" in flow._variables else []
    notes = captions.warnings(solve(lp), starts_with_v) + captions.of_shadow(items)
    if found.unfinished:
        notes.append(found.unfinished)
    return Scene(limits=box, axes=_axis_labels(lp, region), items=items, title=title, notes=notes)


def _axis_labels(lp: LinearProgram, region: Region) -> list[str]:
    labels = []
    for axis in region.axes:
        if isinstance(axis, str):
            labels.append(text.symbol(lp, coordinate(lp, axis), start=True))
        else:
            labels.append(f"along {text.numbers(axis)}")
    return labels


def step_map(found: StepMap) -> Scene:
    """Its cells are those of `found.alphas` and `found.taus`, in their order."""
    lp = found.lp
    box = np.array([[steps.min(), steps.max()] for steps in (found.alphas, found.taus)])
    cells = plane.basins(lp, found.attractors, found.labels, box)

    (start,) = Starts(*found.start).states(lp)
    x0 = text.numbers(lp.to_user(start.x))
    lam = r"\alpha/\tau" if found.lam is None else f"{found.lam:g}"
    title = [f"$x_0$ = {x0}", *captions.duals(lp, [start]), rf"$\lambda = {lam}$"]
    return Scene(limits=box, axes=[r"$\alpha$", r"$\tau$"], items=[cells], title=title)
