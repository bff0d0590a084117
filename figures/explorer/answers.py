"""The results as JSON for the browser; `browser/types.js` names every part."""

import json
from collections.abc import Sequence

import numpy as np

from flows.common.tables import brief
from flows.problems.coordinates import coordinate
from flows.problems.general import numbered
from flows.problems.interior import slack_lifts
from flows.problems.polytope import NO_LIMIT, Limits
from flows.problems.standard import FREE, standardise

from ..scene import roles
from ..scene.curves import clock, project
from ..scene.items import Cells, Field, Item, Scene
from ..scene.text import unicode
from . import scenes, words
from .results import MAP, SYSTEM, Results
from .settings import METHODS, Setup

MAX_PREVIEW = 16, 40
"""The largest m and n for which the browser integrates: a trajectory then takes about a frame."""

MAX_NAMES = 50
"""So many variables, and as many duals, can be chosen as axes."""


def answer(results: Results, panels: bool = True) -> str:
    """All but the map, which is large and seldom changes."""
    setup, box, table = results.setup, results.setup.limits, words.table(results)
    layers = {
        name: {"needs": layer.needs, "items": _items(results.items(name), box)}
        for name, layer in results.layers.items()
    }
    starts = [
        {
            "click": click,
            "place": start.on(setup.lp, setup.axes),
            "items": _items(results.curves(k), box),
            "orbit": orbit
            and {"t": clock(orbit), "points": _points(project(setup.lp, setup.axes, orbit), box)},
        }
        for k, (click, start, orbit) in enumerate(
            zip(results.session.clicks, results.starts, results.orbits, strict=True)
        )
    ]
    follows = results.session.wants_interior and not setup.settings.hold_u0
    parts = {
        "state": results.state,
        "problem": _problem(setup, results) | {"follows": follows},
        "frame": _scene(scenes.frame(results)),
        "layers": layers,
        "starts": starts,
        "charts": list(map(_scene, scenes.panels(results))) if panels else None,
        "status": words.status(results),
        "spectrum": words.spectrum(results),
        "table": [list(map(brief, row)) for row in (table.header, *table.rows)] if table else [],
        "needs": SYSTEM,
        "methods": {name: reads for name, (reads, _) in METHODS.items()},
        "roles": {name: look._asdict() for name, look in roles.ROLES.items()},
    }
    return _json(parts)


def basins(results: Results) -> str:
    """The map as a layer; without items, if the first is still to come."""
    items = _items(results.map.items, results.setup.limits)
    coming = not items and results.map.can_refine()
    return _json({"needs": MAP, "items": None if coming else items})


def _problem(setup: Setup, results: Results) -> dict[str, object]:
    """The names for the controls, and how to make the standard form of any settings."""
    lp, general, settings = setup.lp, setup.lp.general, setup.settings
    used = [*settings.coordinates, *(name for click in results.session.clicks for name, _ in click)]
    offered = [*lp.names[:MAX_NAMES], *numbered("u", min(lp.m, MAX_NAMES)), *used]
    found: dict[str, object] = {
        "names": lp.names,
        "rowNames": general.row_names,
        "coordinates": [coordinate(lp, name) for name in dict.fromkeys(offered)],
        "sense": general.sense,
        "standard": lp.origin is None,
    }
    previews = lp.m <= MAX_PREVIEW[0] and lp.n <= MAX_PREVIEW[1]
    if not (previews or setup.is_polygon):
        return found
    origin, sides = lp.origin or standardise(general)[3], [general.row_lower, general.row_upper]
    offsets = np.where(np.abs(sides) < NO_LIMIT, sides - np.array(settings.b), np.nan)
    columns = zip(origin.source, origin.sign, origin.role == FREE, slack_lifts(lp), strict=True)
    equal = np.append(general.row_lower == general.row_upper, False)[origin.rows]
    return found | {
        "rows": general.A.toarray(),
        "offsets": offsets.T,
        "A": lp.A if previews else None,
        "columns": list(columns),
        "weights": [origin.weights(unit) for unit in np.eye(len(lp.names))],
        "equalities": np.where(equal, origin.rows, -1),
    }


def _scene(scene: Scene) -> dict[str, object]:
    """A logarithmic axis is sent as its exponents."""
    box, items = scene.limits.copy(), scene.items
    if scene.logarithmic:
        with np.errstate(all="ignore"):
            box[1] = np.log10(box[1])
            items = [
                item._replace(
                    points=np.column_stack([item.points[:, 0], np.log10(item.points[:, 1])])
                )
                for item in items
                if not isinstance(item, Cells | Field)
            ]
    words = {part: list(map(unicode, getattr(scene, part))) for part in ("axes", "title", "notes")}
    return words | {"limits": box, "items": _items(items, box, 3), "log": scene.logarithmic}


def _items(items: Sequence[Item] | None, box: Limits, digits: int = 6) -> list[dict] | None:
    def written(item: Item) -> dict:
        if isinstance(item, Cells):  # as runs of one label, row after row
            labels = item.labels.ravel()
            ends = np.append(np.flatnonzero(np.diff(labels)) + 1, labels.size)
            basins = [
                b._asdict() | {"name": unicode(b.name), "tip": unicode(b.tip)} for b in item.basins
            ]
            runs = np.column_stack([labels[ends - 1], np.diff(ends, prepend=0)]).ravel()
            return {"limits": item.limits, "size": len(item.labels), "runs": runs, "basins": basins}
        if isinstance(item, Field):  # as the two ends of each arrow
            nodes = np.stack(np.meshgrid(*item.grid), axis=-1)
            half = np.moveaxis(item.directions, 0, -1) * np.ptp(box, axis=1) / 60
            points = np.stack([nodes - half, nodes + half, np.nan * half], axis=2).reshape(-1, 2)
            return {"role": item.role, "name": unicode(item.name), "points": _points(points, box)}
        return item._asdict() | {
            "name": unicode(item.name),
            "points": _points(item.points, box, digits),
        }

    return None if items is None else list(map(written, items))


@np.errstate(all="ignore")
def _points(points: np.ndarray, box: Limits, digits: int = 6) -> np.ndarray:
    """To some digits of the window."""
    places = digits - np.floor(np.log10(np.ptp(box, axis=1))).astype(int)
    return np.column_stack(list(map(np.round, points.T, places)))


def _json(value: object) -> str:
    """What is not finite becomes null: a gap in a line, or no limit."""

    def plain(part: object) -> object:
        if isinstance(part, dict):
            return {key: plain(each) for key, each in part.items()}
        if isinstance(part, list | tuple):
            return list(map(plain, part))
        if isinstance(part, np.ndarray | np.generic | float):
            return np.where(np.isfinite(part), part, np.array(None)).tolist()
        return part

    return json.dumps(plain(value), separators=(",", ":"))
