"""The explorer's results as scenes: the portrait, and three charts of the selected trajectory."""

import numpy as np

from integrators import Run

from ..scene import captions, charts, motion, problem, text
from ..scene.items import Item, Scene, Shape
from . import words
from .results import Results


def frame(results: Results) -> Scene:
    """The portrait's window and words, without its items."""
    setup = results.setup
    system = text.plain(setup.other.title) if setup.other else captions.rates(*setup.rates)
    title = [captions.method(setup.rule) if setup.rule else system]
    title += captions.held(setup.lp, setup.region, setup.flow._traits.duals)
    axes = [text.symbol(setup.lp, axis) for axis in setup.axes]
    notes = [text.plain(note, 200) for note in words.notes(results)]
    return Scene(setup.limits, axes, [], title, notes)


def portrait(results: Results) -> Scene:
    """With every layer that is ready. The browser adds the same marks for starts and time."""
    setup, items = results.setup, list[Item]()
    if setup.settings.basins:
        items += results.map.items
    items += [shape for k in range(len(results.starts)) for shape in results.curves(k)]
    items += [item for name in results.layers for item in results.items(name) or []]
    drawn = results.answer.status == "infeasible"  # then the constraints are there already
    if setup.is_polygon and "b" not in setup.idle and not drawn:
        items += problem.constraints(setup.lp, setup.axes, setup.limits, "constraint")
    if results.starts:
        places = np.array([start.on(setup.lp, setup.axes) for start in results.starts])
        items.append(Shape("start", places, "start"))
    orbits = [orbit for orbit in results.orbits if orbit is not None and results.t]
    items += motion.positions(orbits, results.selected, setup.axes, results.t)
    return frame(results)._replace(items=items)


def panels(results: Results) -> list[Scene]:
    """The variables; then the first integrals and their drift, or a run's errors and steps."""
    if (curve := results.selected) is None:
        return []
    variables = charts.variables(curve, results.setup.settings.coordinates)
    if isinstance(curve, Run):
        return [variables, charts.errors(curve), charts.steps(curve)]
    if curve.other:
        return [variables, *charts.diagnostics(curve)[1][-2:]]
    return [variables, charts.products(curve), charts.drift(curve)]
