"""Where to look when the user does not say: a window on the feasible set, in any units.

A window, or box, has a row [low, high] for each axis. It is fitted to some landmarks and given
margins. The shares for those margins were chosen for the look of the pictures.
"""

from collections.abc import Iterable

import numpy as np

from flows import LinearProgram
from flows.problems import polytope
from flows.problems.coordinates import Projection
from flows.problems.polytope import Limits, Points
from flows.state import State

_MARGIN_FACTORS = {"variable": 1.0, "x": 0.25, "u": 2.5, "v": 2.5}
"""Factors on the margin, by kind of axis.

An axis of x needs little, as `frame` has doubled it already. One of u or v needs more, as the dual
feasible set mostly goes on far beyond its corners.
"""

_FLAT = 1e-8
"""Points differ by rounding alone if their spread is below this share of the axis's scale."""

_FAR_SCALE = 1e-3
"""That scale is at least this share of their values, for far points have more rounding."""

_FLAT_MARGIN = 0.1
"""Such points get this share of their value on each side, if the axis has no usual size."""

_EXTENSION = 0.3
"""Where the feasible set goes on, the window grows by at most this share of its width."""


def landmarks(lp: LinearProgram, axes: Projection) -> Points:
    """The feasible set's corners. For an empty set, where the constraints meet the axes."""
    corners = polytope.vertices(lp, axes)
    centre, size = polytope.extent(lp, axes)
    if not len(corners):
        if all(axis.kind == "variable" for axis in axes):
            return np.vstack([centre, centre + _intercepts(lp, axes, size)])
        return centre[None]

    # With no margin, the window is wider than the corners only along an axis on which they all
    # agree. The set may still go on there, as from the apex of a cone, so add its part in the box.
    box = window([corners], margin=0.0, size=size)
    flat = (box[:, 0] < corners.min(axis=0)).any()
    if flat:
        return np.vstack([corners, *polytope.feasible_set(lp, axes, box)])
    return corners


def _intercepts(lp: LinearProgram, axes: Projection, size: np.ndarray) -> Points:
    """The moves along one axis that lead from the point x = 0 to each constraint of Gy ≤ h.

    Those so long that they stand for "no limit" are left out.
    """
    G, h = polytope.halfspaces(lp)
    slacks = h - G @ lp.to_user(np.zeros(lp.n))
    shown = G[:, [axis.number for axis in axes]].toarray()
    rows, columns = np.nonzero(shown)
    distances = slacks[rows] / shown[rows, columns]
    moves = distances[:, None] * np.eye(len(axes))[columns]
    near = (abs(moves) < polytope.FARTHEST * size).all(axis=1)
    return moves[near]


def frame(
    lp: LinearProgram,
    axes: Projection,
    base: State,
    margin: float = 0.2,
    also: Iterable[np.ndarray] = (),
) -> Limits:
    """A window on the feasible set, the base start and `also` some points."""
    points = np.vstack([landmarks(lp, axes), *also, base.on(lp, axes)])

    # In standard form the feasible set is thin, and the starts of interest fill the orthant. So an
    # axis of x runs from 0 to twice the largest value. On other axes these two points add nothing.
    standard = np.array([axis.kind == "x" for axis in axes])
    start = points[-1]
    origin = np.where(standard, 0.0, start)
    far_corner = np.where(standard, 2 * points.max(axis=0), start)

    margins = margin * np.array([_MARGIN_FACTORS[axis.kind] for axis in axes])
    _centre, size = polytope.extent(lp, axes)
    box = window([points, origin, far_corner], margins, size)
    if all(axis.kind == "variable" for axis in axes):
        return with_room(lp, axes, box)
    return box


def window(
    points: Iterable[np.ndarray], margin: float | np.ndarray = 0.07, size: np.ndarray | None = None
) -> Limits:
    """Limits around some points, with a share `margin` of their spread added on each side.

    Where they differ by rounding alone, an axis spans the usual `size` of its coordinate on each
    side; if that is not known, a tenth of their value, or 1 about zero.
    """
    cloud = np.vstack(list(points))
    low = cloud.min(axis=0)
    high = cloud.max(axis=0)
    magnitude = abs(cloud).max(axis=0)
    if size is None:
        scale = magnitude
        flat_padding = np.where(magnitude > 0, _FLAT_MARGIN * magnitude, 1.0)
    else:
        scale = np.maximum(size, _FAR_SCALE * magnitude)
        flat_padding = size
    spread = high - low
    flat = spread <= _FLAT * scale
    padding = np.where(flat, flat_padding, margin * spread)
    return np.column_stack([low - padding, high + padding])


def with_room(lp: LinearProgram, axes: Projection, box: Limits) -> Limits:
    """The window, widened on the sides where the feasible set goes on."""
    widths = np.ptp(box, axis=1, keepdims=True)
    widest = box + _EXTENSION * widths * [-1, 1]
    # The columns of a box are two opposite corners of it.
    points = np.vstack([box.T, *polytope.feasible_set(lp, axes, widest)])
    return np.column_stack([points.min(axis=0), points.max(axis=0)])
