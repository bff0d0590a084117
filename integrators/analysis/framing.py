"""Where to look when the user does not say: a window on the feasible set, in any units."""

from collections.abc import Iterable

import numpy as np

from flows import LinearProgram
from flows.problems import polytope
from flows.problems.coordinates import Projection
from flows.problems.polytope import Limits, Points
from flows.state import State

_ROOM = {"variable": 1.0, "x": 0.25, "u": 2.5, "v": 2.5}
"""Margins by kind of axis: x has its room already, and the corners of U are only where it ends."""


def landmarks(lp: LinearProgram, axes: Projection) -> Points:
    """The feasible set's corners. For an empty set, where the constraints meet the axes."""
    corners, (centre, size) = polytope.vertices(lp, axes), polytope.extent(lp, axes)
    if len(corners):
        box = window([corners], 0.0, size)
        # Where the corners all agree, as at the apex of a cone, the set may still go on.
        flat = (box[:, 0] < corners.min(axis=0)).any()
        return np.vstack([corners, *polytope.feasible_set(lp, axes, box)]) if flat else corners
    if any(axis.kind != "variable" for axis in axes):
        return centre[None]
    G, h = polytope.halfspaces(lp)
    room, G = h - G @ lp.to_user(np.zeros(lp.n)), G[:, [axis.number for axis in axes]].toarray()
    rows, columns = np.nonzero(G)
    steps = (room[rows] / G[rows, columns])[:, None] * np.eye(len(axes))[columns]
    return np.vstack([centre, centre + steps[(abs(steps) < polytope.FARTHEST * size).all(axis=1)]])


def frame(
    lp: LinearProgram,
    axes: Projection,
    base: State,
    margin: float = 0.2,
    also: Iterable[np.ndarray] = (),
) -> Limits:
    """A window on the feasible set, the base start and `also` some points."""
    points = np.vstack([landmarks(lp, axes), *also, base.on(lp, axes)])
    # In standard form the feasible set is thin, and the starts of interest fill the orthant.
    standard = np.array([axis.kind == "x" for axis in axes])
    orthant = [np.where(standard, scale * points.max(axis=0), points[-1]) for scale in (0, 2)]
    margins = margin * np.array([_ROOM[axis.kind] for axis in axes])
    box = window([points, *orthant], margins, polytope.extent(lp, axes)[1])
    return with_room(lp, axes, box) if all(axis.kind == "variable" for axis in axes) else box


def window(
    points: Iterable[np.ndarray], margin: float | np.ndarray = 0.07, size: np.ndarray | None = None
) -> Limits:
    """Limits around some points.

    Where they differ by rounding alone, an axis spans the usual `size` of its coordinate on each
    side; if that is not known, a tenth of their value, or 1 about zero.
    """
    cloud = np.vstack(list(points))
    low, high, largest = cloud.min(axis=0), cloud.max(axis=0), abs(cloud).max(axis=0)
    flat = high - low <= 1e-8 * (largest if size is None else np.maximum(size, 1e-3 * largest))
    spare = np.where(largest > 0, 0.1 * largest, 1.0) if size is None else size
    pad = np.where(flat, spare, margin * (high - low))
    return np.column_stack([low - pad, high + pad])


def with_room(lp: LinearProgram, axes: Projection, box: Limits) -> Limits:
    """The window, widened on the sides where the feasible set goes on."""
    wide = box + 0.3 * np.ptp(box, axis=1, keepdims=True) * [-1, 1]
    both = np.vstack([box.T, *polytope.feasible_set(lp, axes, wide)])
    return np.column_stack([both.min(axis=0), both.max(axis=0)])
