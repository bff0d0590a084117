"""The explorer's results as scenes: the portrait, and three charts of the selected trajectory."""

from collections.abc import Sequence

import numpy as np

from integrators import Run

from ..scene import captions, charts, motion, text
from ..scene.items import Item, Scene, Shape
from . import words
from .results import Results


def frame(results: Results) -> Scene:
    """The portrait's window and words, without its items."""
    return results.portrait.frame(*_words(results))


def portrait(results: Results) -> Scene:
    """With every layer that is ready. The browser adds the same marks for starts and time."""
    made: dict[str, Sequence[Item]] = {name: results.items(name) or [] for name in results.layers}
    made["basins"] = results.map.items
    made["curves"] = [shape for k in range(len(results.starts)) for shape in results.curves(k)]
    made["starts"] = _starts(results)
    return results.portrait.scene(*_words(results), made)


def _words(results: Results) -> tuple[list[str], list[str]]:
    """The title and the notes."""
    setup = results.setup
    system = captions.method(setup.rule) if setup.rule else captions.flow_name(setup.flow)
    title = [system, *captions.held(setup.lp, setup.region, setup.flow.duals)]
    return title, [text.plain(note, 200) for note in words.notes(results)]


def _starts(results: Results) -> list[Shape]:
    """Where each trajectory began, and where it is at the present time."""
    setup = results.setup
    shapes = []
    if results.starts:
        places = np.array([start.on(setup.lp, setup.axes) for start in results.starts])
        shapes.append(Shape("start", places, "start"))
    orbits = [orbit for orbit in results.orbits if orbit is not None and results.t]
    return shapes + motion.positions(orbits, results.selected, setup.axes, results.t)


def panels(results: Results) -> list[Scene]:
    """The variables; then the first integrals and their drift, or a run's errors and steps."""
    if (curve := results.selected) is None:
        return []
    variables = charts.variables(curve, results.setup.settings.coordinates)
    if isinstance(curve, Run):
        return [variables, charts.errors(curve), charts.steps(curve)]
    if not charts.has_indicator(curve):
        return [variables, *charts.diagnostics(curve)[1][-2:]]
    return [variables, charts.products(curve), charts.drift(curve)]
