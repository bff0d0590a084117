"""The layers of a phase portrait. Each works alone, takes `ax`, and returns its artists.

`coordinates` names the two axes: variables by name or index, or "x1", "u2", "v1" as in the paper.
Further keywords go to matplotlib.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist, getp
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch, Polygon
from matplotlib.typing import ColorType
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from flows import Equilibrium, LinearProgram
from flows.common import checks
from flows.problems.coordinates import Projection
from flows.problems.polytope import faces, shadow, vertices
from flows.problems.program import users_kind
from integrators import Run, Trajectory, central_path

from . import style, views
from .style import INK

_MARKERS = {
    "minimum": ("*", 14),
    "maximum": ("D", 6.5),
    "vertex": ("o", 5),
    "infeasible": ("s", 4.5),
}


def draw_trajectories(
    paths: Trajectory | Iterable[Trajectory],
    coordinates: views.Coordinates = None,
    ax: Axes | None = None,
    **look: Any,
) -> list[Artist]:
    """Projected trajectories in the colours of their fates.

    A dot marks the start, an arrow the direction, and a cross an end on the singular set.
    """
    paths = views.listed("paths", paths, Trajectory)
    if not paths:
        return []
    axes, ax = _prepare(paths, coordinates, ax)
    drawn: list[Artist] = []
    for path in paths:
        points = views.project(path.lp, axes, path)
        own = {"color": style.FATE_COLOURS[path.fate], "label": str(path.fate), "lw": 1.1}
        (line,) = _plot(ax, points, look, **own, marker="o", ms=2.8, markevery=[0], zorder=3)
        colour = getp(line, "color")
        drawn += [line, *_arrow(ax, points, colour)]
        if path.fate == "singular":
            drawn += _plot(ax, points[-1:], {}, marker="x", ms=5, color=colour, zorder=3)
    return drawn


def draw_iterates(
    runs: Run | Iterable[Run],
    coordinates: views.Coordinates = None,
    ax: Axes | None = None,
    **look: Any,
) -> list[Artist]:
    """The iterates of discrete runs, joined in order; lay them over a portrait to compare."""
    runs = views.listed("runs", runs, Run)
    if not runs:
        return []
    axes, ax = _prepare(runs, coordinates, ax)
    own = {"color": style.ORANGE, "marker": "o", "ms": 3.6, "mec": "white", "mew": 0.4, "lw": 1.0}
    return [
        line
        for run in runs
        for line in _plot(
            ax, views.project(run.lp, axes, run), look, **own, label="iterates", zorder=4
        )
    ]


def draw_feasible_set(
    lp: LinearProgram, coordinates: views.Coordinates = None, ax: Axes | None = None, **look: Any
) -> list[Artist]:
    """The feasible set projected on the axes, as far as the window goes: X, or U for u and v."""
    checks.instance("lp", lp, LinearProgram, "the problem")
    axes = views.axes_of(lp, coordinates)
    ax = _labelled(ax, lp, axes)
    if ax.get_autoscale_on():
        corners = vertices(lp, axes, np.zeros(len(axes)))
        views.fit(ax, [corners if len(corners) else np.zeros((1, len(axes)))], ax.has_data())
    box = views.limits_of(ax)
    own: dict[str, Any] = {
        "facecolor": style.PALE,
        "edgecolor": style.GREY,
        "label": "feasible set",
        "zorder": 1,
    }
    if len(axes) == 3:
        own |= {"facecolor": (0.6, 0.6, 0.6, 0.1), "linewidth": 0.9}
        found = faces(lp, box)
        return [ax.add_collection(Poly3DCollection(found, **own | look), False)] if found else []
    corners = shadow(lp, axes, box + 0.02 * np.ptp(box, axis=1, keepdims=True) * [-1, 1])
    if len(corners) > 2:
        polygon = Polygon(corners, **own)
        polygon.set(**look)
        return [ax.add_artist(polygon)]
    thick = {"color": "#BDBDBD", "lw": 5, "solid_capstyle": "round", "marker": "o", "ms": 4}
    return _plot(ax, corners, look, **thick, label="feasible set", zorder=1) if len(corners) else []


def draw_equilibria(
    points: Iterable[Equilibrium],
    coordinates: views.Coordinates = None,
    ax: Axes | None = None,
    **look: Any,
) -> list[Artist]:
    """Equilibria, with a marker for each kind in the user's sense."""
    points = views.listed("points", points, Equilibrium)
    if not points:
        return []
    lp = points[0].lp
    axes = views.axes_of(lp, coordinates)
    ax = _labelled(ax, lp, axes)
    views.fit(ax, [views.project(lp, axes, point) for point in points], ax.has_data())
    drawn: list[Artist] = []
    for kind, (marker, size) in _MARKERS.items():
        name = users_kind(lp, kind)  # the star is for the optimum, whichever its sense
        places = [views.project(lp, axes, point) for point in points if point.kind == name]
        if places:
            face = style.YELLOW if kind == "minimum" else "white"
            own = {"marker": marker, "ms": size, "mfc": face, "mec": INK, "mew": 0.9, "ls": ""}
            drawn += _plot(ax, np.array(places), look, **own, label=name, zorder=6)
    return drawn


def draw_singular_set(
    lines: Iterable[np.ndarray], ax: Axes | None = None, **look: Any
) -> list[Artist]:
    """The curves from `singular_set`, dashed."""
    ax, lines = style.axes(ax), list(lines)
    if any(map(len, lines)):
        views.fit(ax, lines, ax.has_data())
    own = {"color": INK, "ls": (0, (5, 3)), "lw": 1.2, "label": r"$\det\,M = 0$", "zorder": 2}
    return [artist for line in lines for artist in _plot(ax, line, look, **own)]


def draw_central_path(lp: LinearProgram, ax: Axes | None = None, **look: Any) -> list[Artist]:
    """The central path of a problem in two or three variables, if it has one."""
    axes = views.axes_of(lp, range(len(lp.names)))
    ax, points = _labelled(ax, lp, axes), central_path(lp)
    if not len(points):
        return []
    views.fit(ax, [points], ax.has_data())
    own = {"color": style.GREEN, "lw": 2.2, "ls": (0, (1, 1)), "label": "central path"}
    return _plot(ax, points, look, **own, zorder=5)


def _prepare(
    curves: Sequence[views.Curve], coordinates: views.Coordinates, ax: Axes | None
) -> tuple[Projection, Axes]:
    axes = views.axes_of(curves[0].lp, coordinates)
    ax = _labelled(ax, curves[0].lp, axes)
    views.fit(ax, [views.worth_seeing(curve, axes) for curve in curves], ax.has_data())
    return axes, ax


def _labelled(ax: Axes | None, lp: LinearProgram, axes: Projection) -> Axes:
    ax = style.axes(ax, dimensions=len(axes))
    if not ax.get_xlabel():
        style.label(ax, *(style.symbol(lp, axis) for axis in axes))
    return ax


def _plot(ax: Axes, points: np.ndarray, look: dict[str, Any], **own: Any) -> list[Artist]:
    """A line that leaves the window as it is, in the user's `look` where that is given."""
    clip: dict[str, Any] = {"axlim_clip": True} if points.shape[1] == 3 else {}
    lines = ax.plot(*points.T, scalex=False, scaley=False, **own, **clip)
    lines[0].set(**look)
    return [*lines]


def _arrow(ax: Axes, points: np.ndarray, colour: ColorType) -> list[Artist]:
    """An arrowhead part of the way along what can be seen of a plane curve."""
    box = views.limits_of(ax)
    unit = (points - box[:, 0]) / np.ptp(box, axis=1)
    inside = ((unit >= 0) & (unit <= 1)).all(axis=1)
    chords = np.linalg.norm(np.diff(unit, axis=0), axis=1) * (inside[1:] & inside[:-1])
    if points.shape[1] == 3 or chords.sum() < 0.04:
        return []
    k = int(np.searchsorted(np.cumsum(chords), 0.4 * chords.sum()))
    tip = (points[k] + points[k + 1]) / 2
    tail = tip - (points[k + 1] - points[k]) * 1e-3 / chords[k]
    look: dict[str, Any] = {
        "arrowstyle": "-|>",
        "mutation_scale": 13,
        "shrinkA": 0,
        "shrinkB": 0,
        "lw": 0,
    }
    return [ax.add_artist(FancyArrowPatch(tuple(tail), tuple(tip), color=colour, zorder=3, **look))]
