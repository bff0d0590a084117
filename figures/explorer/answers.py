"""The results as JSON for the browser; `browser/types.js` names every part."""

import json
from collections.abc import Sequence

import numpy as np

from flows.problems.coordinates import coordinate
from flows.problems.general import NO_LIMIT
from flows.problems.interior import slack_lifts
from flows.problems.polytope import Limits
from flows.problems.program import origin_of

from ..scene import roles
from ..scene.curves import clock, project
from ..scene.items import Cells, Field, Item, Scene, Shape
from ..scene.text import unicode
from . import controls, scenes, words
from .results import MAP, SYSTEM, Results
from .settings import METHODS

Parts = dict[str, object]


def answer(results: Results) -> str:
    """What every question gets, during a drag too."""
    box = results.setup.limits
    layers = {
        name: {"needs": layer.needs, "items": _items(results.items(name), box)}
        for name, layer in results.layers.items()
    }
    parts = {
        "state": results.state,
        "problem": _problem(results),
        "frame": _scene(scenes.frame(results)),
        "layers": layers,
        "starts": [_start(results, k) for k in range(len(results.starts))],
        "status": words.status(results),
        "spectrum": words.spectrum(results),
        "needs": SYSTEM,
    }
    return _json(parts)


def detail(results: Results, live: bool = True, panels: bool = True) -> str:
    """What is large, or never changes, and so is sent only at rest."""
    cells, table = _items(results.map.items, results.setup.limits), words.table(results)
    parts = {
        "state": results.state,
        "basins": {"needs": MAP, "items": cells or (None if results.map.can_refine() else [])},
        "charts": list(map(_scene, scenes.panels(results))) if panels else None,
        "table": table.html() if table else "",
        "controls": controls.markup(results.setup, live),
        "methods": {name: reads for name, (reads, _) in METHODS.items()},
        "roles": {name: look._asdict() for name, look in roles.ROLES.items()},
    }
    return _json(parts)


def _start(results: Results, k: int) -> Parts:
    setup, orbit = results.setup, results.orbits[k]
    points = orbit and _rounded(project(setup.lp, setup.axes, orbit), setup.limits)
    return {
        "click": results.session.clicks[k],
        "place": results.starts[k].on(setup.lp, setup.axes),
        "items": _items(results.curves(k), setup.limits),
        "orbit": orbit and {"t": clock(orbit), "points": points},
    }


def _problem(results: Results) -> Parts:
    """How to make the standard form and a start of any settings."""
    setup, session = results.setup, results.session
    lp, general = setup.lp, setup.lp.general
    used = {*setup.settings.coordinates, *(name for click in session.clicks for name, _ in click)}
    names: Parts = {"names": lp.names, "rowNames": general.row_names, "sense": general.sense}
    if not (setup.has_preview or setup.is_polygon):
        return names
    origin, sides = origin_of(lp), [general.row_lower, general.row_upper]
    offsets = np.where(np.abs(sides) < NO_LIMIT, sides - np.array(setup.settings.b), np.nan)
    columns = zip(origin.source, origin.sign, origin.free, slack_lifts(lp), strict=True)
    equal = np.append(general.row_lower == general.row_upper, False)[origin.rows]
    return names | {
        "coordinates": [coordinate(lp, name) for name in sorted(used)],
        "standard": lp.origin is None,
        "fixed": "c" in setup.idle,
        "follows": session.wants_interior and not setup.settings.hold_u0,
        "rows": general.A.toarray(),
        "offsets": offsets.T,
        "A": lp.A if setup.has_preview else None,
        "columns": list(columns),
        "weights": [origin.weights(unit) for unit in np.eye(len(lp.names))],
        "equalities": np.where(equal, origin.rows, -1),
    }


@np.errstate(all="ignore")
def _scene(scene: Scene) -> Parts:
    """A logarithmic axis is sent as its exponents."""

    def scaled(points: np.ndarray) -> np.ndarray:
        return np.where([False, scene.logarithmic], np.log10(points), points)

    box = scaled(scene.limits.T).T
    shapes = [s._replace(points=scaled(s.points)) for s in scene.items if isinstance(s, Shape)]
    words = {part: list(map(unicode, getattr(scene, part))) for part in ("axes", "title", "notes")}
    return words | {"limits": box, "items": _items(shapes, box, 3), "log": scene.logarithmic}


def _items(items: Sequence[Item] | None, box: Limits, digits: int = 6) -> list[Parts] | None:
    def written(item: Item) -> Parts:
        if isinstance(item, Cells):
            return _runs(item)
        if isinstance(item, Field):  # as the two ends of each arrow
            nodes = np.stack(np.meshgrid(*item.grid), axis=-1)
            half = np.moveaxis(item.directions, 0, -1) * np.ptp(box, axis=1) / 60
            points = np.stack([nodes - half, nodes + half, np.nan * half], axis=2).reshape(-1, 2)
            item = Shape(item.role, points, item.name)
        points = _rounded(item.points, box, digits)
        return item._replace(name=unicode(item.name), points=points)._asdict()

    return None if items is None else list(map(written, items))


def _runs(cells: Cells) -> Parts:
    """Row after row, as pairs of a label and how many cells have it."""
    labels = cells.labels.ravel()
    ends = np.append(np.flatnonzero(np.diff(labels)) + 1, labels.size)
    runs = np.column_stack([labels[ends - 1], np.diff(ends, prepend=0)])
    basins = [b._replace(name=unicode(b.name), tip=unicode(b.tip))._asdict() for b in cells.basins]
    return {"limits": cells.limits, "size": len(cells.labels), "runs": runs, "basins": basins}


@np.errstate(all="ignore")
def _rounded(points: np.ndarray, box: Limits, digits: int = 6) -> np.ndarray:
    """To some digits of the window, for a shorter text."""
    places = digits - np.floor(np.log10(np.ptp(box, axis=1))).astype(int)
    return np.column_stack(list(map(np.round, points.T, places)))


def _json(parts: Parts) -> str:
    """What is not finite becomes null: a gap in a line, or no limit."""

    def plain(part: object) -> object:
        if isinstance(part, dict):
            return {key: plain(each) for key, each in part.items()}
        if isinstance(part, list | tuple):
            return list(map(plain, part))
        if isinstance(part, np.ndarray | np.generic | float):
            return np.where(np.isfinite(part), part, np.array(None)).tolist()
        return part

    return json.dumps(plain(parts), separators=(",", ":"))
