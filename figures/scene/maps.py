"""The scenes of `draw_basins` and `draw_step_map`."""

import numpy as np

from flows.problems.coordinates import coordinate
from flows.state import Starts
from integrators import BasinMap, StepMap, solve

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
    named = tuple(coordinate(lp, axis) for axis in region.axes if isinstance(axis, str))
    if [axis.kind for axis in named] == ["variable"] * 2:
        items += problem.feasible(lp, named, box, on_map=True, x0=region.x0)
    if singular:
        items += plane.singular(found.singular_set())
    axes = [
        text.symbol(lp, coordinate(lp, axis), start=True)
        if isinstance(axis, str)
        else f"along {text.numbers(axis)}"
        for axis in region.axes
    ]
    system = captions.flow_name(flow) if found.rule is None else captions.method(found.rule)
    title = [system, *captions.held(lp, region, flow.duals)]
    starts = captions.corners(lp, region) if "v" in flow._variables else []
    notes = captions.warnings(solve(lp), starts) + captions.of_shadow(items)
    notes += [found.unfinished] if found.unfinished else []
    return Scene(box, axes, items, title, notes)


def step_map(found: StepMap) -> Scene:
    """Its cells are those of `found.alphas` and `found.taus`, in their order."""
    lp, (start,) = found.lp, Starts(*found.start).states(found.lp)
    box = np.array([[steps.min(), steps.max()] for steps in (found.alphas, found.taus)])
    duals = captions.duals(lp, [start])
    lam = r"\alpha/\tau" if found.lam is None else f"{found.lam:g}"
    title = [f"$x_0$ = {text.numbers(lp.to_user(start.x))}", *duals, rf"$\lambda = {lam}$"]
    cells = plane.basins(lp, found.attractors, found.labels, box)
    return Scene(box, [r"$\alpha$", r"$\tau$"], [cells], title)
