"""The trajectories that a portrait starts for itself.

They start on a ring near the window's edge, so that they cross most of the picture. Rays go from a
centre to that edge, are cut short where x would cease to be positive, and each has a start near its
end. The constants here were chosen for the look of the pictures.
"""

from itertools import product

import numpy as np

from flows import LinearProgram
from flows.base import BaseFlow
from flows.problems.coordinates import Projection
from flows.problems.polytope import Limits, Points
from flows.state import Starts, State
from integrators import Trajectory, trace_all
from integrators.analysis.regions import Region, region_through

SHARE_OF_RAY = 0.92
"""How far along its ray a start lies, which keeps it clear of the frame and of the boundary."""

RAYS = 720
"""In a plane the starts are chosen from this many rays, one for each half degree."""

FIRST_ANGLE = 0.1
"""That of the first ray, in radians. It keeps the first start off the horizontal."""


def from_starts(flow: BaseFlow, starts: Starts, ts: float | None = None) -> list[Trajectory]:
    """The flow's trajectories. It takes those of the starts' x, u and v that it has."""
    chosen = flow._chosen(starts)
    return trace_all(flow, chosen["x"], chosen.get("u"), ts, v0s=chosen.get("v"))


def around(
    lp: LinearProgram,
    axes: Projection,
    box: Limits,
    base: State,
    interior: bool,
    hold_u: bool,
    count: int,
) -> Points:
    """Places to start near the window's edge, or as near as starts are interior.

    Args:
        lp, axes, box: The problem, and the coordinates with their limits.
        base: The start that gives all that is off the axes.
        interior: Whether the rays set out from `base` and keep x positive. Otherwise they set out
            from the middle of the window.
        hold_u: Whether an axis of u keeps the value of `base`, if that leaves a plane.
        count: How many places there are in a plane. In space there are always 20.
    """
    width = np.ptp(box, axis=1)
    base_place = base.on(lp, axes)
    is_held = np.array([hold_u and axis.kind == "u" for axis in axes])
    in_plane = np.count_nonzero(~is_held) == 2
    middle = box.mean(axis=1)
    if in_plane:
        directions = _circle(~is_held)
        middle = np.where(is_held, base_place, middle)
    else:
        directions = _cube()

    # A direction whose largest component is 1 leads from the middle to the window's edge.
    largest = abs(directions).max(axis=1, keepdims=True)
    edge = middle + 0.5 * width * directions / largest
    centre = base_place if interior else middle
    rays = edge - centre
    if interior:
        rays = _cut_at_boundary(lp, region_through(lp, axes, box, base), centre, rays)
    if in_plane:
        rays = _evenly_spaced(rays, width, count)
    return centre + SHARE_OF_RAY * rays


def _circle(is_in_plane: np.ndarray) -> Points:
    """Directions all around the plane of two of the axes. The last is the first again."""
    angles = np.linspace(0, 2 * np.pi, RAYS + 1) + FIRST_ANGLE
    directions = np.zeros((len(angles), len(is_in_plane)))
    directions[:, is_in_plane] = np.column_stack([np.cos(angles), np.sin(angles)])
    return directions


def _cube() -> Points:
    """The directions to the 8 corners of a cube and to the middles of its 12 edges."""
    lattice = product((-1, 0, 1), repeat=3)
    return np.array([point for point in lattice if np.count_nonzero(point) >= 2])


def _cut_at_boundary(lp: LinearProgram, region: Region, centre: np.ndarray, rays: Points) -> Points:
    """Each ray as far as x ≥ 0, by the ratio test. They stay whole if the centre is not interior.

    x is linear along a ray. So a component that loses k times its value over the whole ray, with
    k > 1, is zero after 1/k of it.
    """
    x = region.starts(lp, np.vstack([centre, centre + rays])).x0
    at_centre = x[0]
    at_ends = x[1:]
    if not (at_centre > 0).all():
        return rays
    losses = 1 - at_ends / at_centre
    return rays / losses.max(axis=1, keepdims=True, initial=1)


def _evenly_spaced(rays: Points, width: np.ndarray, count: int) -> Points:
    """Some of the rays, whose ends are at equal distances along the ring, as the eye sees it."""
    chords = np.linalg.norm(np.diff(rays / width, axis=0), axis=1)
    arc_lengths = chords.cumsum()
    wanted = np.arange(count) / count * arc_lengths[-1]
    return rays[np.searchsorted(arc_lengths, wanted)]
