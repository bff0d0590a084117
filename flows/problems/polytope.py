"""The feasible set, as a thing to draw."""

from collections.abc import Callable
from statistics import median_low

import numpy as np
import scipy
import scipy.sparse as sp
from jaxtyping import Bool, Float

from .coordinates import Coordinate, Projection, coordinate
from .program import LinearProgram

Limits = Float[np.ndarray, "axes 2"]
Points = Float[np.ndarray, "points axes"]

FLAT = 1e-10
"""A distance below this, in units of the box, is taken for rounding."""


def shadow(
    lp: LinearProgram, axes: Projection, box: Limits, support: Bool[np.ndarray, " n"] | None = None
) -> Points:
    """The corners of the projection of X, U or both, cut to a box; in order, if it is a polygon.

    With `support`, it is that of the face of X on which the other columns are zero.
    """
    low, width = box[:, 0], np.ptp(box, axis=1)
    rows, offsets = zip(*(_affine(lp, axis) for axis in axes), strict=True)
    P, p = np.array(rows) / width[:, None], (np.array(offsets) - low) / width
    if lp.origin is not None and lp.origin.conflict is not None:  # A lacks a contradictory row
        return np.empty((0, len(axes)))
    if not lp.n:  # every variable is fixed
        return np.array([offsets])
    A, primal = sp.csr_array(lp.A), [axis.kind in ("x", "variable") for axis in axes]
    U = sp.hstack([sp.csr_array((lp.n, lp.n)), A.T]), lp.c
    finite = abs(lp.b) < 1e20  # linprog takes the rest for infinite, as their authors did
    X = sp.hstack([A, sp.csr_array((lp.m, lp.m))], format="csr")[finite], lp.b[finite]
    upper = [(sp.csr_array(P), 1 - p), (sp.csr_array(-P), p)] + ([] if all(primal) else [U])
    A_ub, b_ub = sp.vstack([a for a, _ in upper]), np.concatenate([b for _, b in upper])
    A_eq, b_eq = X if any(primal) and finite.any() else (None, None)
    free = np.ones(lp.n, bool) if support is None else support
    bounds = [(0, None if moves else 0) for moves in free] + [(None, None)] * lp.m
    scale = 1 / (abs(P).max() or 1.0)

    def furthest(direction: np.ndarray) -> Points:
        found = scipy.optimize.linprog(-scale * (direction @ P), A_ub, b_ub, A_eq, b_eq, bounds)
        return (P @ found.x + p)[None] if found.success else np.empty((0, len(axes)))

    return low + width * _corners(furthest, len(axes))


def faces(lp: LinearProgram, box: Limits, axes: Projection | None = None) -> list[Points]:
    """The polygons that make up the `shadow`, by default on all of the user's variables."""
    axes = axes or tuple(coordinate(lp, k) for k in range(len(lp.names)))
    corners = shadow(lp, axes, box)
    unit = (corners - box[:, 0]) / np.ptp(box, axis=1)
    if len(corners) < 4 or len(_span(unit)) < 3:
        return [corners] if len(corners) else []
    planes = scipy.spatial.ConvexHull(unit).equations
    sides = np.unique(abs(unit @ planes[:, :3].T + planes[:, 3]).T < 10 * FLAT, axis=0)
    return [corners[side][_in_order(unit[side])] for side in sides if side.sum() > 2]


def vertices(lp: LinearProgram, axes: Projection, centre: np.ndarray) -> Points:
    """The corners of the `shadow` without a box, but for those that stand for "no limit"."""
    reach = _reach(lp, centre)
    corners = shadow(lp, axes, centre[:, None] + [-reach, reach])
    return corners[(abs(corners - centre) < 0.999 * reach).all(axis=1)]


def halfspaces(lp: LinearProgram) -> tuple[np.ndarray, np.ndarray]:
    """G and h such that the user's feasible set is Gy ≤ h."""
    general = lp.general
    rows = np.vstack([general.A.toarray(), np.eye(len(general.c))])
    G = np.vstack([rows, -rows])
    h = np.concatenate([general.row_upper, general.upper, -general.row_lower, -general.lower])
    return G[np.isfinite(h)], h[np.isfinite(h)]


def crossings(lp: LinearProgram, point: np.ndarray, moving: list[int]) -> Points:
    """Where a point in the user's variables meets each constraint, as one of `moving` changes."""
    G, h = halfspaces(lp)
    rows, columns = np.nonzero(G * np.isin(np.arange(len(point)), moving))
    distances = (h - G @ point)[rows] / G[rows, columns]
    found = point + distances[:, None] * np.eye(len(point))[columns]
    return found[abs(distances) < _reach(lp, point)]


def _reach(lp: LinearProgram, centre: np.ndarray) -> float:
    limits = np.append(abs(lp.b), abs(centre))
    return 1e3 * max(median_low(limits[limits > 0].tolist() or [1]), abs(centre).max(), 1)


def _corners(furthest: Callable[[np.ndarray], Points], size: int) -> Points:
    """A polytope from its furthest point in any direction: push each side out until none moves."""
    points, settled = furthest(np.ones(size)), set()
    while len(points):
        span = _span(points)
        across = scipy.linalg.null_space(span).T
        if len(span) < 2:
            along, order = np.vstack([span, -span]), np.argsort(points @ span.sum(axis=0))
            points = points[order[[0, -1] if len(span) else [0]]]
        else:
            hull = scipy.spatial.ConvexHull((points - points[0]) @ span.T)
            along, points = hull.equations[:, :-1] @ span, points[hull.vertices]
        beyond = []
        for normal in np.vstack([across, -across, along]):
            if (key := tuple(normal.round(9))) not in settled:
                settled.add(key)
                found = furthest(normal)
                beyond += [*found[found @ normal > (points @ normal).max() + FLAT]]
        if not beyond or len(points) > 1000:
            break
        points = np.vstack([points, *beyond])
    return points


def _span(points: Points) -> np.ndarray:
    """Orthonormal rows for the directions in which some points differ."""
    _, spread, directions = np.linalg.svd(points - points[0], full_matrices=False)
    return directions[spread > FLAT / 2]


def _in_order(points: Points) -> np.ndarray:
    """The order of the corners of a flat convex polygon."""
    flat = np.linalg.svd(points - points.mean(axis=0), full_matrices=False).U
    return np.argsort(np.arctan2(flat[:, 0], flat[:, 1]))


def _affine(lp: LinearProgram, axis: Coordinate) -> tuple[np.ndarray, float]:
    """A coordinate as a row and an offset, acting on z = [x, u]."""
    row, k = np.zeros(lp.n + lp.m), axis.number
    if axis.kind == "v":
        row[lp.n :] = -sp.csr_array(lp.A)[:, [k]].toarray().ravel()
        return row, lp.c[k]
    if axis.kind == "variable" and lp.origin is not None:
        row[: lp.n] = lp.origin.weights(np.eye(1, len(lp.names), k)[0])
        return row, lp.origin.shift[k]
    row[k + lp.n * (axis.kind == "u")] = 1.0
    return row, 0.0
