"""The layers of a phase portrait. Each works alone, takes `ax`, and returns its artists.

`coordinates` names two or three axes: variables by name or index, or "x1", "u2", "v1" as in the
paper. Further keywords go to matplotlib.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist, getp
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch, Polygon
from matplotlib.patheffects import withTickedStroke
from matplotlib.typing import ColorType
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from flows import Equilibrium, LinearProgram
from flows.algebra.faces import directions
from flows.common import checks
from flows.problems.coordinates import Projection
from flows.problems.polytope import Limits, Points, faces, halfspaces, shadow
from flows.problems.program import users_kind
from flows.problems.standard import FREE
from integrators import Answer, Run, Trajectory, central_path
from integrators.analysis.framing import State, landmarks, window

from . import captions, style, views

FEW_ROWS = 50
"""Up to this m, a dense tableau shows sooner than linear programs that a face is a point."""

_MARKERS = {
    "minimum": ("*", 14),
    "maximum": ("D", 6.5),
    "vertex": ("o", 5),
    "infeasible": ("s", 4.5),
}
_ESCAPES = {"x": "v", "u": "^", "xu": "d"}
CENTRAL = {"color": style.GREEN, "lw": 2.2, "ls": (0, (1, 1)), "label": "central path", "zorder": 5}
_STAR: dict[str, Any] = {"mfc": style.YELLOW, "mew": 0.9, "ls": "", "zorder": 6}


def draw_trajectories(
    paths: Trajectory | Iterable[Trajectory],
    coordinates: views.Coordinates = None,
    ax: Axes | None = None,
    **look: Any,
) -> list[Artist]:
    """Projected trajectories in the colours of their fates.

    A dot marks the start and an arrow points forward in time. A cross is an end on the singular
    set, and a triangle the last that is seen of an escape, with what diverges as its label.
    """
    paths = views.listed("paths", paths, Trajectory)
    if not paths:
        return []
    axes, ax = _prepare(paths, coordinates, ax)
    drawn: list[Artist] = []
    for path in paths:
        points, backward = views.project(path.lp, axes, path), path.t[-1] < 0
        name, colour = path.fate + ", backward" * int(backward), style.FATE_COLOURS[path.fate]
        dot = {"marker": "o", "ms": 2.8, "markevery": [0], "zorder": 3}
        drawn += plot(ax, points, look, color=colour, label=name, lw=style.WIDTH, **dot)
        colour = getp(drawn[-1], "color")
        drawn += _arrow(ax, points[::-1] if backward else points, colour)
        drawn += _ending(ax, path, points, colour)
    return drawn


def draw_iterates(
    runs: Run | Iterable[Run],
    coordinates: views.Coordinates = None,
    ax: Axes | None = None,
    **look: Any,
) -> list[Artist]:
    """The iterates of discrete runs, joined in order. Each method has its colour and name."""
    runs = views.listed("runs", runs, Run)
    if not runs:
        return []
    axes, ax = _prepare(runs, coordinates, ax)
    drawn: list[Artist] = []
    for run in runs:
        name = look.get("label", f"iterates of {captions.method(run.rule)}")
        own = {"color": style.colour_for(ax, name), "label": name, "mec": style.paper(ax)}
        points = views.project(run.lp, axes, run)
        drawn += plot(ax, points, look, **own, marker="o", ms=3.6, mew=0.4, lw=1.0, zorder=4)
        drawn += _ending(ax, run, points, getp(drawn[-1], "color"))
    return drawn


def draw_feasible_set(
    lp: LinearProgram, coordinates: views.Coordinates = None, ax: Axes | None = None, **look: Any
) -> list[Artist]:
    """The feasible set projected on the axes, as far as the window goes: X, or U for u and v.

    Over a map it is an outline, so that the map keeps its colours.
    """
    checks.instance("lp", lp, LinearProgram, "the problem")
    axes = views.axes_of(lp, coordinates)
    ax = views.labelled(ax, lp, axes)
    if ax.get_autoscale_on():
        zero = State(np.zeros(lp.n), np.zeros(lp.m), np.zeros(lp.n))
        corners = landmarks(lp, axes, zero)
        views.fit(ax, window([corners if len(corners) else zero.on(lp, axes)]))
    polygons = faces(lp, past_the_edge(views.limits_of(ax)), axes)
    return draw_faces(polygons, ax, not ax.images, **look)


def draw_faces(polygons: list[Points], ax: Axes, filled: bool, /, **look: Any) -> list[Artist]:
    """The feasible set from its `faces` in a box just `past_the_edge` of the window."""
    box = past_the_edge(views.limits_of(ax))
    own = style.pen(ax, label="feasible set", zorder=1, lw=1.0, edgecolor=style.GREY)
    corners = polygons[0] if polygons else np.empty((0, len(box)))
    if len(box) == 3 and len(corners) > 2:
        # Where the window cuts the set, it stays open.
        sides = [p for p in polygons if not np.isclose(p[..., None], box).all(axis=0).any()]
        solid = Poly3DCollection(sides, facecolor=(0.6, 0.6, 0.6, 0.1), **own)
        solid.set(**look)
        return [ax.add_collection(solid, False)]
    if len(corners) > 2:
        polygon = Polygon(corners, facecolor=style.tint(ax, 0.11), fill=filled, **own)
        polygon.set(**{"edgecolor": style.tint(ax, 0.55 if filled else 0.8)} | look)
        return [ax.add_artist(polygon)]
    thick = {"color": style.tint(ax, 0.3 if filled else 0.42), "solid_capstyle": "round"}
    own = {**thick, "lw": 5, "marker": "o", "ms": 4, "label": "feasible set", "zorder": 1}
    return plot(ax, corners, look, **own) if len(corners) else []


def draw_no_optimum(answer: Answer, ax: Axes) -> list[Artist]:
    """Why, in the user's variables: a ray that improves for ever, or constraints that conflict."""
    box, drawn = views.limits_of(ax), []
    centre, width = box.mean(axis=1), np.ptp(box, axis=1)
    if answer.x is not None and answer.certificate is not None:
        step = answer.certificate / abs(answer.certificate / width).max()
        ray = np.linspace(answer.x, answer.x + step)
        drawn += plot(ax, ray, {}, color=style.YELLOW, lw=4, label="improves for ever", zorder=1.5)
    elif answer.status == "infeasible" and len(box) == 3:
        for g, h in zip(*halfspaces(answer.path.lp), strict=True):
            wall = LinearProgram.from_linprog(g, A_eq=[g], b_eq=[h], bounds=(None, None))
            drawn += draw_feasible_set(wall, range(3), ax, label="constraints")
    elif answer.status == "infeasible":
        hatch = [withTickedStroke(spacing=7, angle=60, length=0.8)]
        for g, h in zip(*halfspaces(answer.path.lp), strict=True):
            normal, distance = g * width, h - g @ centre
            if abs(distance) < (size := np.hypot(*normal)):
                ends = (normal * distance / size + np.outer([-1, 1], normal[::-1] * [1, -1])) / size
                own = {"color": style.GREY, "label": "constraints", "path_effects": hatch}
                drawn += plot(ax, centre + width * ends, {}, **own, lw=0.9, zorder=1)
    return drawn


def draw_equilibria(
    points: Iterable[Equilibrium],
    coordinates: views.Coordinates = None,
    ax: Axes | None = None,
    **look: Any,
) -> list[Artist]:
    """Equilibria, with a marker for each kind in the user's sense.

    Under a projection flow the kinds are a sink, a source and saddles.
    A basis that lacks the positive half of a free variable is no corner, and is left out.
    """
    points = [point for point in views.listed("points", points, Equilibrium) if _is_corner(point)]
    if not points:
        return []
    lp = points[0].lp
    axes = views.axes_of(lp, coordinates)
    ax = views.labelled(ax, lp, axes)
    states = State(*(np.array([getattr(point, part) for point in points]) for part in "xuv"))
    places, kinds = views.project(lp, axes, states), np.array([point.kind for point in points])
    views.fit(ax, window([places]))
    seen = views.inside(past_the_edge(views.limits_of(ax)), places)
    drawn: list[Artist] = []
    for kind, (marker, size) in _MARKERS.items():
        name = users_kind(lp, kind)  # the star is for the optimum, whichever its sense
        if (seen & (kinds == name)).any():
            own = _STAR | ({} if kind == "minimum" else {"mfc": style.paper(ax), "zorder": 5.5})
            own |= {"marker": marker, "ms": size, "mec": style.ink(ax), "label": name}
            if points[0].stability and kind == "vertex":
                own |= {"label": "saddle", "ms": 7, "fillstyle": "left", "mfcalt": style.ink(ax)}
            elif points[0].stability and kind != "infeasible":
                own |= {"label": f"{'sink' if kind == 'minimum' else 'source'}: the {name}"}
            drawn += plot(ax, places[kinds == name], look, **own)
    return drawn


def optimal_face(answer: Answer, axes: Projection, limits: Limits) -> Points:
    """The corners of the edge or face that is as good as the point that `solve` found, if any."""
    lp, support = answer.path.lp, answer.eta > 0.5
    primal = all(axis.kind in ("x", "variable") for axis in axes)
    if not primal or (support.sum() <= lp.m <= FEW_ROWS and not len(directions(lp, support))):
        return np.empty((0, len(axes)))
    return shadow(lp, axes, limits, support)


def draw_optimum(
    answer: Answer, face: Points, axes: Projection, ax: Axes, star: bool
) -> list[Artist]:
    """The point that `solve` found, and its `optimal_face`."""
    drawn = []
    if len(face) > 1:
        own = {"color": style.YELLOW, "lw": 4, "label": "optimal set", "zorder": 1.5}
        drawn += plot(ax, np.vstack([face, face[:1]]), {}, **own)
    if star:
        own = _STAR | {"marker": "*", "ms": 15, "mec": style.ink(ax), "label": "optimum"}
        drawn += plot(ax, views.project(answer.path.lp, axes, answer.path)[-1:], {}, **own)
    return drawn


def draw_singular_set(
    lines: Iterable[np.ndarray], ax: Axes | None = None, **look: Any
) -> list[Artist]:
    """The curves from `singular_set`, dashed; in three dimensions, the mesh of a surface."""
    lines, ax = list(lines), ax or style.axes(None)
    if any(map(len, lines)):
        views.fit(ax, window(lines))
    own = {"color": style.ink(ax), "ls": (0, (5, 3)), "lw": 1.2, "label": r"$\det\,M = 0$"}
    if ax.name == "3d":
        own |= {"color": style.tint(ax, 0.75, style.VIOLET), "ls": "-", "lw": 0.55}
    return [artist for line in lines for artist in plot(ax, line, look, **own, zorder=2)]


def draw_central_path(lp: LinearProgram, ax: Axes | None = None, **look: Any) -> list[Artist]:
    """The central path of a problem in two or three variables, if it has one."""
    axes = views.axes_of(lp, range(len(lp.names)))
    ax, points = views.labelled(ax, lp, axes), central_path(lp)
    if not len(points):
        return []
    views.fit(ax, window([points]))
    return plot(ax, points, look, **CENTRAL)


def plot(ax: Axes, points: Points, look: dict[str, Any], **own: Any) -> list[Artist]:
    """A line that leaves the window as it is, in the user's `look` where that is given."""
    clip: dict[str, Any] = {"axlim_clip": True} if points.shape[1] == 3 else {}
    (line,) = ax.plot(*points.T, scalex=False, scaley=False, **style.pen(ax, **own), **clip)
    line.set(**look)
    return [line]


def past_the_edge(limits: Limits) -> Limits:
    """A little more than the window, so that a cut through a set is not seen as its edge."""
    return window([limits.T], margin=0.02)


def _is_corner(point: Equilibrium) -> bool:
    origin = point.lp.origin
    if origin is None or point.kind in ("minimum", "maximum"):
        return True
    (halves,) = np.nonzero(origin.role == FREE)
    basic = [j for j in halves if j in point.basis and point.x[j] >= 0]
    return {*origin.source[halves]} == {*origin.source[basic]}


def _prepare(
    curves: Sequence[views.Curve], coordinates: views.Coordinates, ax: Axes | None
) -> tuple[Projection, Axes]:
    axes = views.axes_of(curves[0].lp, coordinates)
    ax = views.labelled(ax, curves[0].lp, axes)
    views.fit(ax, window([views.worth_seeing(curves, axes)]))
    return axes, ax


def _ending(ax: Axes, curve: views.Curve, points: Points, colour: ColorType) -> list[Artist]:
    seen = points[views.inside(views.limits_of(ax), points)]
    own = {"color": colour, "mfc": style.paper(ax), "ms": 5, "ls": "", "zorder": 4}
    if curve.fate == "singular":
        return plot(ax, points[-1:], {}, marker="x", **own)
    if curve.fate == "escaped" and len(seen) and views.clock(curve)[-1] >= 0:
        marker = _ESCAPES["".join(views.diverging(curve))]
        return plot(ax, seen[-1:], {}, marker=marker, label=views.divergence(curve), **own)
    return []


def _arrow(ax: Axes, points: Points, colour: ColorType) -> list[Artist]:
    """An arrowhead part of the way along what can be seen of a plane curve."""
    box = views.limits_of(ax)
    seen = views.inside(box, points)
    scaled = points.clip(*box.T) / np.ptp(box, axis=1)  # far rows of an escape would overflow
    chords = np.linalg.norm(np.diff(scaled, axis=0), axis=1)
    chords *= seen[1:] & seen[:-1]
    if points.shape[1] == 3 or chords.sum() < 0.04:
        return []
    k = int(np.searchsorted(np.cumsum(chords), 0.4 * chords.sum()))
    tip = (points[k] + points[k + 1]) / 2
    tail = tip - (points[k + 1] - points[k]) * 1e-3 / chords[k]
    arrow = FancyArrowPatch(tuple(tail), tuple(tip), arrowstyle="-|>", shrinkA=0, shrinkB=0)
    arrow.set(color=colour, lw=0, zorder=3, mutation_scale=9 + style.pen(ax, lw=4)["lw"])
    return [ax.add_artist(arrow)]
