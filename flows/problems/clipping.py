"""The polygons of a convex set within the unit square or cube. Nothing here knows of a problem.

`clip_cube` takes the set as half-spaces Gy ≤ h. In the plane it cuts the square by one after
another. In space it does the same to a large square in the plane of each half-space, which leaves
that half-space's face. `enclosing_halfspaces` finds G and h for a set that is known only by its
furthest point in any direction.

The set may be flat, as where an equality is written as two rows. Rounding would then leave a sliver
or nothing at all, so each row has a tolerance, within which a point counts as on its plane.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float

Points = Float[np.ndarray, "points axes"]

FurthestPoint = Callable[[np.ndarray], np.ndarray | None]
"""A function for a set's furthest point in a direction, which gives None if the set is empty."""

CUT_ERROR = 64 * np.finfo(float).eps
"""The error that successive cuts leave in a corner, as a share of its terms. It is empirical."""

_SHADOW_ERROR = 1e-10
"""The same for a corner that a linear program has found, as a share of the cube's side."""

_TIGHT_FACTOR = 10
"""A face is on a row's plane within this many tolerances, as each cut may be one tolerance off."""

_NORMAL_DECIMALS = 9
"""Unit normals that agree to this many decimals, one fewer than the corners have, are the same."""

_MAX_CORNERS = 1000
"""More corners than this cannot be told apart in a picture."""

_UNIT_SQUARE = np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])


class HalfSpaces(NamedTuple):
    """The points y with Gy ≤ h. A point is on the plane of a row if it is within its tolerance."""

    G: Float[np.ndarray, "rows axes"]
    h: Float[np.ndarray, " rows"]
    tolerance: Float[np.ndarray, " rows"]


def clip_cube(halfspaces: HalfSpaces, closed: bool) -> list[Points]:
    """The set's polygon in the unit square, or its faces in the unit cube.

    `closed` says whether to include the faces that the walls of the cube make.
    """
    n_rows, dimension = halfspaces.G.shape
    walled = _normalised_with_walls(halfspaces)
    if dimension == 3:
        n_planes = len(walled.h) if closed else n_rows
        squares = _covering_squares(walled.G[:n_planes], walled.h[:n_planes])
    else:
        squares = [_UNIT_SQUARE]
    polygons = [_clip_polygon(square, walled) for square in squares]
    return _distinct_faces(polygons, walled)


def _normalised_with_walls(halfspaces: HalfSpaces) -> HalfSpaces:
    """The rows with unit normals, so that slacks are distances; then the walls y ≤ 1 and -y ≤ 0."""
    G, h, tolerance = halfspaces
    dimension = G.shape[1]
    norms = np.where(G.any(axis=1), np.linalg.norm(G, axis=1), 1.0)
    identity = np.eye(dimension)
    return HalfSpaces(
        G=np.vstack([G / norms[:, None], identity, -identity]),
        h=np.concatenate([h / norms, np.ones(dimension), np.zeros(dimension)]),
        tolerance=np.concatenate([tolerance / norms, np.zeros(2 * dimension)]) + CUT_ERROR,
    )


def _covering_squares(normals: np.ndarray, levels: np.ndarray) -> list[Points]:
    """A square in each plane normal · y = level, which covers all that the cube has of that plane.

    The cube lies within √3/2 < 1 of its centre. So a plane at a distance of 1 misses it, and in a
    nearer plane a square of side 2 will do, around the point nearest to the centre.
    """
    centred_square = 2 * _UNIT_SQUARE - 1
    squares = []
    for normal, level in zip(normals, levels, strict=True):
        distance = level - normal.sum() / 2  # from the centre (1/2, 1/2, 1/2)
        if normal.any() and abs(distance) < 1:
            nearest = 0.5 + normal * distance
            plane_basis = scipy.linalg.null_space([normal]).T
            squares.append(nearest + centred_square @ plane_basis)
    return squares


def _clip_polygon(polygon: Points, halfspaces: HalfSpaces) -> Points:
    """What the half-spaces leave of a convex polygon.

    The deepest cut comes first, so that most redundant rows never have to cut.
    """
    G, h, tolerance = halfspaces
    for _ in range(len(h)):  # no row needs to cut twice
        slacks = h - polygon @ G.T  # a row for each corner
        slacks[abs(slacks) <= tolerance] = 0.0
        if not (slacks < 0).any():
            break
        deepest = slacks.min(axis=0).argmin()
        polygon = _cut(polygon, slacks[:, deepest])
        polygon = _without_repeats(polygon, tolerance[deepest])
    return polygon


def _cut(polygon: Points, slack: np.ndarray) -> Points:
    """One step of Sutherland and Hodgman's method: the part of a polygon where `slack` ≥ 0.

    Each corner is kept if it is inside. It is followed by the point at which the edge to the next
    corner crosses the plane, if it does.
    """
    next_corner = np.roll(polygon, -1, axis=0)
    next_slack = np.roll(slack, -1)
    crosses = np.sign(slack) * np.sign(next_slack) < 0
    share = slack / np.where(crosses, slack - next_slack, 1.0)
    crossing = polygon + share[:, None] * (next_corner - polygon)

    candidates = np.stack([polygon, crossing], axis=1)
    kept = np.column_stack([slack >= 0, crosses])
    return candidates[kept]


def _without_repeats(polygon: Points, tolerance: float) -> Points:
    """Drop each corner that repeats the one before it.

    A segment is a polygon whose two edges go there and back, so a plane cuts it twice at one place.
    """
    previous_corner = np.roll(polygon, 1, axis=0)
    is_new = abs(polygon - previous_corner).max(axis=1) > tolerance
    if not is_new.any():  # it is a single point, or empty
        return polygon[:1]
    return polygon[is_new]


def _distinct_faces(polygons: list[Points], halfspaces: HalfSpaces) -> list[Points]:
    """The polygons that are neither empty nor part of another, those with the most corners first.

    A plane that only touches the set leaves an edge or a corner of some face. Such a part lies on
    every plane that the face lies on, which is how it is recognised.
    """
    G, h, tolerance = halfspaces
    faces: list[Points] = []
    tight_rows_of_faces: list[np.ndarray] = []
    for polygon in sorted(polygons, key=len, reverse=True):
        if len(polygon) == 0:
            continue
        distances = abs(h - polygon @ G.T)
        tight = (distances <= _TIGHT_FACTOR * tolerance).all(axis=0)
        is_part = any(tight[rows].all() for rows in tight_rows_of_faces)
        if not is_part:
            faces.append(polygon)
            tight_rows_of_faces.append(tight)
    return faces


def enclosing_halfspaces(furthest: FurthestPoint, dimension: int) -> HalfSpaces:
    """The half-spaces of a polytope in the cube, from its furthest points.

    The convex hull of the points found so far lies within the polytope. If the furthest point along
    a side's normal is beyond that side, it joins the hull. When no side moves, the two are equal.
    """
    first = furthest(np.ones(dimension))
    if first is None:  # 0 ≤ -1 holds nowhere
        return _shadow_halfspaces(np.zeros((1, dimension)), np.array([-1.0]))

    points = first[None]
    tried: set[tuple[float, ...]] = set()
    while True:
        normals, points = _convex_hull(points)
        levels = (points @ normals.T).max(axis=0)
        beyond = []
        for normal, level in zip(normals, levels, strict=True):
            key = tuple(normal.round(_NORMAL_DECIMALS))
            if key in tried:
                continue
            tried.add(key)
            point = furthest(normal)
            if point is not None and point @ normal > level + _SHADOW_ERROR:
                beyond.append(point)
        if not beyond or len(points) > _MAX_CORNERS:
            return _shadow_halfspaces(normals, levels)
        points = np.vstack([points, *beyond])


def _shadow_halfspaces(normals: np.ndarray, levels: np.ndarray) -> HalfSpaces:
    return HalfSpaces(G=normals, h=levels, tolerance=np.full(len(levels), _SHADOW_ERROR))


def _convex_hull(points: Points) -> tuple[np.ndarray, Points]:
    """The outward unit normals of the sides of the points' convex hull, and its corners.

    Qhull refuses a flat set, so the hull is taken within the subspace that the points span. Each
    direction across that subspace gives two more sides, which face opposite ways.
    """
    offsets = points - points[0]
    _, singular_values, directions = np.linalg.svd(offsets)
    # A point joins when it is more than _SHADOW_ERROR outside, which must count as a new direction.
    rank = np.count_nonzero(singular_values > _SHADOW_ERROR / 2)
    span = directions[:rank]
    across = directions[rank:]
    if rank > 1:
        hull = scipy.spatial.ConvexHull(offsets @ span.T)
        within = hull.equations[:, :-1] @ span
        points = points[hull.vertices]
    else:  # a segment has two ends, and a point has none
        within = np.vstack([span, -span])
    return np.vstack([across, -across, within]), points
