"""Trajectories and iterates, how they end, and where they are at a time."""

from collections.abc import Sequence

import numpy as np

from flows.problems.coordinates import Projection
from flows.problems.polytope import Limits, Points
from integrators import Run
from integrators.analysis.regions import region_through
from integrators.analysis.slices import singular_curves

from .curves import Curve, clock, divergence, diverging, flow_of, inside, project, state_at
from .items import Shape, parted
from .roles import FATE_COLOURS, Colour


def curve(
    path: Curve, axes: Projection, box: Limits, name: str = "", colour: Colour = "", role: str = ""
) -> list[Shape]:
    """The line, and then its arrowhead and the mark of its end. By default the fate names it.

    A cross is an end on the singular set, and a triangle the last that is seen of an escape.
    """
    points, backward = project(path.lp, axes, path), clock(path)[-1] < 0
    colour = colour or FATE_COLOURS[path.fate]
    name = name or (f"{path.fate}, backward" if backward else str(path.fate))
    role = role or ("iterates" if isinstance(path, Run) else "trajectory")
    shapes = [Shape(role, points, name, colour, [f"{path.fate}: {path.reason}"])]
    if not isinstance(path, Run) and len(axes) == 2:
        shapes += _arrowhead(points[::-1] if backward else points, box, colour)
    seen = points[inside(box, points)]
    if path.fate == "singular":
        shapes.append(Shape("fold", points[-1:], colour=colour))
    elif path.fate == "escaped" and len(seen) and not backward:
        role = "escape of " + "".join(diverging(path))
        shapes.append(Shape(role, seen[-1:], divergence(path), colour))
    return shapes


def past(path: Curve, axes: Projection, box: Limits, colour: Colour) -> list[Shape]:
    """The backward half of an orbit, in a paler shade of the forward half's colour."""
    line, *marks = curve(path, axes, box, "backward in time", colour, "past")
    return [line, *(mark._replace(opacity=0.5) for mark in marks)]


def _arrowhead(points: Points, box: Limits, colour: Colour) -> list[Shape]:
    """Two points, part of the way along what can be seen of a curve: a direction, and the tip."""
    seen = inside(box, points)
    scaled = points.clip(*box.T) / np.ptp(box, axis=1)  # far rows of an escape would overflow
    chords = np.linalg.norm(np.diff(scaled, axis=0), axis=1) * (seen[1:] & seen[:-1])
    if chords.sum() < 0.04:  # of the window: the head would hide the curve
        return []
    k = int(np.searchsorted(np.cumsum(chords), 0.4 * chords.sum()))
    tip = (points[k] + points[k + 1]) / 2
    tail = tip - (points[k + 1] - points[k]) * 1e-3 / chords[k]
    return [Shape("arrowhead", np.array([tail, tip]), colour=colour)]


def positions(
    paths: Sequence[Curve], lead: Curve | None, axes: Projection, t: float
) -> list[Shape]:
    """A point on each curve that has rows on both sides of the time, and a ring on the `lead`."""

    def places(shown: Sequence[Curve | None]) -> Points:
        rows = [project(p.lp, axes, state_at(p, t)) for p in shown if p and lasts(p, t)]
        return np.reshape(rows, (-1, 2))

    return [Shape("now", places(paths)), Shape("ring", places([lead]))]


def singular_now(
    path: Curve, axes: Projection, box: Limits, t: float, resolution: int = 160
) -> list[Shape]:
    """The singular set in the plane through a curve's state. It moves only where v does."""
    if "v" not in path.description._variables:
        return []
    region = region_through(path.lp, axes, box, state_at(path, t))
    lines = parted(singular_curves(flow_of(path), region, resolution) if lasts(path, t) else [])
    return [Shape("singular set now", lines, r"$\det\,M = 0$ at time $t$")]


def lasts(path: Curve, t: float) -> bool:
    return bool(clock(path).min() <= t <= clock(path).max())
