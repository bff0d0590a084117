"""Trajectories and iterates, how they end, and where they are at a time.

The constants here were chosen for the look of the pictures.
"""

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

PAST_OPACITY = 0.5
"""That of the marks on the backward half of an orbit."""

SHORTEST_WITH_ARROW = 0.04
"""An arrowhead would hide a curve that is shorter than this share of the window."""

ARROW_POSITION = 0.4
"""The share of a curve's visible length that lies before its arrowhead."""

ARROW_SHAFT = 1e-3
"""The shaft only gives the head its direction. At this share of the window it is not seen."""


def curve(
    path: Curve, axes: Projection, box: Limits, name: str = "", colour: Colour = "", role: str = ""
) -> list[Shape]:
    """The line, and then its arrowhead and the mark of its end. By default the fate names it.

    A cross is an end on the singular set, and a triangle the last that is seen of an escape.
    """
    is_run = isinstance(path, Run)
    backward = clock(path)[-1] < 0
    if not colour:
        colour = FATE_COLOURS[path.fate]
    if not name:
        name = f"{path.fate}, backward" if backward else str(path.fate)
    if not role:
        role = "iterates" if is_run else "trajectory"

    points = project(path.lp, axes, path)
    tip = f"{path.fate}: {path.reason}"
    shapes = [Shape(role=role, points=points, name=name, colour=colour, tips=[tip])]
    if not is_run and len(axes) == 2:
        in_order_of_time = points[::-1] if backward else points
        shapes += _arrowhead(in_order_of_time, box, colour)

    visible = points[inside(box, points)]
    if path.fate == "singular":
        shapes.append(Shape(role="fold", points=points[-1:], colour=colour))
    elif path.fate == "escaped" and len(visible) > 0 and not backward:
        escape = "escape of " + "".join(diverging(path))  # of x, of u, or of xu
        shapes.append(Shape(role=escape, points=visible[-1:], name=divergence(path), colour=colour))
    return shapes


def past(path: Curve, axes: Projection, box: Limits, colour: Colour) -> list[Shape]:
    """The backward half of an orbit, in a paler shade of the forward half's colour."""
    line, *marks = curve(path, axes, box, name="backward in time", colour=colour, role="past")
    pale_marks = [mark._replace(opacity=PAST_OPACITY) for mark in marks]
    return [line, *pale_marks]


def _arrowhead(points: Points, box: Limits, colour: Colour) -> list[Shape]:
    """An arrow's tail and tip, in the middle of a chord part of the way along the visible curve."""
    chords = _visible_chords(points, box)
    length = chords.sum()
    if length < SHORTEST_WITH_ARROW:
        return []
    k = int(np.searchsorted(np.cumsum(chords), ARROW_POSITION * length))
    before = points[k]
    after = points[k + 1]
    tip = (before + after) / 2
    tail = tip - (after - before) * ARROW_SHAFT / chords[k]
    return [Shape(role="arrowhead", points=np.array([tail, tip]), colour=colour)]


def _visible_chords(points: Points, box: Limits) -> np.ndarray:
    """From each point to the next, as a share of the window; zero unless both are within it."""
    clipped = points.clip(box[:, 0], box[:, 1])  # far rows of an escape would overflow
    scaled = clipped / np.ptp(box, axis=1)
    lengths = np.linalg.norm(np.diff(scaled, axis=0), axis=1)
    visible = inside(box, points)
    return np.where(visible[:-1] & visible[1:], lengths, 0.0)


def positions(
    paths: Sequence[Curve], lead: Curve | None, axes: Projection, t: float
) -> list[Shape]:
    """A point on each curve that has rows on both sides of the time, and a ring on the `lead`."""
    ringed = [] if lead is None else [lead]
    return [
        Shape(role="now", points=_places_at(paths, axes, t)),
        Shape(role="ring", points=_places_at(ringed, axes, t)),
    ]


def _places_at(paths: Sequence[Curve], axes: Projection, t: float) -> Points:
    places = [project(path.lp, axes, state_at(path, t)) for path in paths if lasts(path, t)]
    return np.reshape(places, (-1, 2))  # two columns, even if there is no row


def singular_now(
    path: Curve, axes: Projection, box: Limits, t: float, resolution: int = 160
) -> list[Shape]:
    """The singular set in the plane through a curve's state. It moves only where v does."""
    if "v" not in path.description._variables:
        return []
    lines = []
    if lasts(path, t):
        region = region_through(path.lp, axes, box, state_at(path, t))
        lines = singular_curves(flow_of(path), region, resolution)
    name = r"$\det\,M = 0$ at time $t$"
    return [Shape(role="singular set now", points=parted(lines), name=name)]


def lasts(path: Curve, t: float) -> bool:
    """Whether a time lies between a curve's first row and its last."""
    times = clock(path)
    return bool(times.min() <= t <= times.max())
