"""The feasible set as a thing to draw: its polygons within a box, and where its corners are.

The set is written Gz ≤ h. If the axes are all of z, the box is clipped by one half-space after
another. If z has more components the picture is a projection, the set's *shadow*; linear programs
find the shadow's own half-spaces, and those are clipped in the same way.

Nothing here depends on units or on the origin. Each tolerance is a share of the box or of the terms
of a sum, and HiGHS, which drops small entries, sees the problem in the units of `_sizes`.
"""

from collections.abc import Callable
from itertools import combinations
from statistics import median_low
from typing import NamedTuple

import numpy as np
import scipy
import scipy.sparse as sp
from jaxtyping import Bool, Float

from .coordinates import Coordinate, Projection
from .general import NO_LIMIT
from .program import LinearProgram, bare, origin_of

Limits = Float[np.ndarray, "axes 2"]
Points = Float[np.ndarray, "points axes"]
Support = Bool[np.ndarray, " n"]

FARTHEST = 1e4
"""A corner this many times past the usual size of a coordinate stands for "no limit" too."""

_CUT_ERROR = 64 * np.finfo(float).eps
"""What some cuts in a row leave in a corner, as a share of its terms."""

_SHADOW_ERROR = 1e-10
"""The same for a corner that a linear program has found, as a share of the box."""


class _Polyhedron(NamedTuple):
    """The points z with Gz ≤ h, which are seen at Pz + p. `origin` is where z is measured from."""

    G: sp.csr_array
    h: np.ndarray
    P: np.ndarray
    p: np.ndarray
    origin: np.ndarray


def feasible_set(
    lp: LinearProgram,
    axes: Projection,
    box: Limits,
    *,
    held: np.ndarray | None = None,
    support: Support | None = None,
    closed: bool = True,
) -> list[Points]:
    """X, U or their product within a box: one polygon on two axes, and its faces on three.

    Corners are in order around each polygon. A segment has two, and a point one.

    Args:
        lp, axes, box: The problem, and the coordinates with their limits.
        held: For a section, not a shadow, the values of the user's variables off the axes.
        support: For one face of X, the columns that are not zero on it.
        closed: Whether to include the faces that the walls of the box make.
    """
    if any(axis.kind == "x" for axis in axes) and origin_of(lp).conflict is not None:
        return []  # A lacks the row that contradicts the others
    return _faces(_polyhedron(lp, axes, support), box, held, closed)


def vertices(lp: LinearProgram, axes: Projection) -> Points:
    """The corners of the feasible set; if it holds a line and so has none, points of its edges."""
    centre, size = extent(lp, axes)
    # Lines are cut short by keeping more and more of the axes near the centre.
    for count in range(len(axes) + 1):
        found = []
        for near in combinations(range(len(axes)), count):
            reach = size * np.where(np.isin(range(len(axes)), near), 1, FARTHEST)
            faces = feasible_set(lp, axes, np.column_stack([centre - reach, centre + reach]))
            if not faces and not near:
                return np.empty((0, len(axes)))
            found += [f[(abs(f - centre) < 0.999 * FARTHEST * size).all(axis=1)] for f in faces]
        if any(map(len, found)):
            break
    # Cuts in so large a box leave errors near 1e-11 of the size, which would make 4 into 3.99….
    digits = 10 - np.ceil(np.log10(size)).astype(int)
    return np.column_stack(list(map(np.round, np.vstack(found).T, digits))) + 0.0


def extent(lp: LinearProgram, axes: Projection) -> tuple[np.ndarray, np.ndarray]:
    """For each coordinate, where it is measured from, and how far the constraints usually are."""
    whole = _polyhedron(lp, axes)
    size = abs(whole.P) @ _sizes(whole)
    return whole.P @ whole.origin + whole.p, np.where(size > 0, size, 1.0)


def variable_sizes(lp: LinearProgram) -> Float[np.ndarray, " variables"]:
    """The same sizes for all of the user's variables."""
    return _sizes(_polyhedron(lp, (Coordinate("variable", 0, lp.names[0]),)))


def halfspaces(lp: LinearProgram) -> tuple[sp.csr_array, np.ndarray]:
    """G and h such that the user's feasible set is Gy ≤ h."""
    general, rows = lp.general, _quantities(lp)
    h = np.concatenate([general.upper, general.row_upper, -general.lower, -general.row_lower])
    return sp.vstack([rows, -rows], format="csr")[h < NO_LIMIT], h[h < NO_LIMIT]


def _quantities(lp: LinearProgram) -> sp.csr_array:
    """The user's variables and then the values of the rows, as functions of the variables."""
    return sp.vstack([sp.eye_array(len(lp.names)), lp.general.A], format="csr")


def _polyhedron(lp: LinearProgram, axes: Projection, support: Support | None = None) -> _Polyhedron:
    """z has the primal unknowns if an axis needs them, and then u if one needs that."""
    kinds = {axis.kind for axis in axes}
    primal = bare(lp) if "x" in kinds else lp
    G, h = halfspaces(primal)
    if support is not None:
        zero_G, zero_h = _at_most_zero(primal, ~support)
        G, h = sp.vstack([G, zero_G]), np.append(h, zero_h)
    origin = np.append(primal.to_user(np.zeros(lp.n)), np.zeros(lp.m))
    has = [bool(kinds & {"x", "variable"}), bool(kinds & {"u", "v"})]
    rows, columns = np.repeat(has, [len(h), lp.n]), np.repeat(has, [len(primal.names), lp.m])
    G, h = sp.block_diag([G, sp.csr_array(lp.A).T], format="csr"), np.append(h, lp.c)
    P, p = zip(*(_affine(lp, primal, axis) for axis in axes), strict=True)
    return _Polyhedron(
        G=G[rows][:, columns],
        h=h[rows],
        P=np.array(P)[:, columns],
        p=np.array(p),
        origin=origin[columns],
    )


def _at_most_zero(lp: LinearProgram, columns: Support) -> tuple[sp.csr_array, np.ndarray]:
    """The half-spaces x ≤ 0 for some columns. The half of a free variable limits nothing."""
    origin = origin_of(lp)
    columns = columns & ~origin.free
    sign, rows = origin.sign[columns], _quantities(lp)[origin.source[columns]]
    return rows * sign[:, None], sign * origin.anchor[columns]


def _affine(lp: LinearProgram, primal: LinearProgram, axis: Coordinate) -> tuple[np.ndarray, float]:
    """A coordinate as a row and an offset, acting on the variables of `primal` and on u."""
    count, k = len(primal.names), axis.number
    row = np.zeros(count + lp.m)
    if axis.kind == "v":
        row[count:] = -sp.csr_array(lp.A)[:, [k]].toarray().ravel()
        return row, lp.c[k]
    if axis.kind == "variable" and primal is not lp:
        row[:count] = origin_of(lp).weights(np.eye(1, len(lp.names), k)[0])
        return row, origin_of(lp).shift[k]
    row[count + k if axis.kind == "u" else k] = 1.0
    return row, 0.0


def _sizes(whole: _Polyhedron) -> np.ndarray:
    """For each unknown, the median distance from the origin at which its axis meets a constraint.

    A constraint through the origin tells no distance, but passes on the sizes of its other terms.
    """
    G, room = abs(whole.G).tocsc(), abs(whole.h - whole.G @ whole.origin)
    room[room <= _CUT_ERROR * (G @ abs(whole.origin))] = 0.0
    found = np.zeros(G.shape[1])
    while True:
        unknown, scale = np.flatnonzero(found == 0), np.where(room > 0, room, G @ found)
        for j in unknown:
            span = slice(*G.indptr[j : j + 2])
            pairs = zip(scale[G.indices[span]], G.data[span], strict=True)
            found[j] = median_low([a / b for a, b in pairs if a and b] or [0.0])
        if not found[unknown].any():
            return np.where(found > 0, found, 1.0)


def _faces(whole: _Polyhedron, box: Limits, held: np.ndarray | None, closed: bool) -> list[Points]:
    """In the box's own coordinates, from 0 to 1 on each axis, and then back."""
    low, width, largest = box[:, 0], np.ptp(box, axis=1), abs(box).max(axis=1)
    G, h, P, p, _ = whole
    terms = abs(h)
    if held is not None:
        shown = P.any(axis=0)
        h, terms = h - G @ (held * ~shown), terms + abs(G) @ abs(held * ~shown)
        G, P = G[:, shown], P[:, shown]
    if P.shape[1] == len(box) == np.linalg.matrix_rank(P):
        normals = G @ np.linalg.inv(P)
        blur = _CUT_ERROR * (terms + abs(normals) @ (largest + abs(p)))
        polygons = _clipped_cube(normals * width, h - normals @ (low - p), blur, closed)
    else:
        normals, levels = _shadow(_furthest(whole, box), len(box))
        polygons = _clipped_cube(normals, levels, np.full(len(levels), _SHADOW_ERROR), closed)
    faces = [low + width * polygon for polygon in polygons]
    return [np.where(abs(face) > _CUT_ERROR * largest, face, 0.0) for face in faces]


def _clipped_cube(G: np.ndarray, h: np.ndarray, blur: np.ndarray, closed: bool) -> list[Points]:
    """The polygons of Gy ≤ h in the unit square or cube. A row holds if it does within `blur`."""
    size, walls = G.shape[1], np.vstack([np.eye(G.shape[1]), -np.eye(G.shape[1])])
    norm = np.where(G.any(axis=1), np.linalg.norm(G, axis=1), 1.0)
    G, h = np.vstack([G / norm[:, None], walls]), np.append(h / norm, np.repeat([1, 0], size))
    blur = np.append(blur / norm, np.zeros(2 * size)) + _CUT_ERROR
    square = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
    sheets = [square]
    if size == 3:  # a square in the plane of each row, large enough to cover the cube
        planes = zip(G, h, strict=True) if closed else zip(G[:-6], h[:-6], strict=True)
        sheets = [
            0.5 + g * (level - g.sum() / 2) + (2 * square - 1) @ scipy.linalg.null_space([g]).T
            for g, level in planes
            if g.any() and abs(level - g.sum() / 2) < 1
        ]
    # A plane that only touches the set leaves an edge or a corner of a face that is listed already.
    faces: list[Points] = []
    tight: list[np.ndarray] = []
    for polygon in sorted((_clipped(sheet, G, h, blur) for sheet in sheets), key=len, reverse=True):
        on = (abs(h - polygon @ G.T) <= 10 * blur).all(axis=0)
        if len(polygon) and not any(on[rows].all() for rows in tight):
            faces.append(polygon)
            tight.append(on)
    return faces


def _clipped(polygon: Points, G: np.ndarray, h: np.ndarray, blur: np.ndarray) -> Points:
    """What Gy ≤ h leaves of a convex polygon (Sutherland and Hodgman), the deepest cut first."""
    for _ in h:
        slacks = h - polygon @ G.T
        slacks[abs(slacks) <= blur] = 0.0
        if not (slacks < 0).any():
            break
        row = slacks.min(axis=0).argmin()
        slack, next_slack = slacks[:, row], np.roll(slacks[:, row], -1)
        crosses = np.sign(slack) * np.sign(next_slack) < 0
        share = slack / np.where(crosses, slack - next_slack, 1.0)
        crossing = polygon + share[:, None] * (np.roll(polygon, -1, axis=0) - polygon)
        polygon = np.stack([polygon, crossing], axis=1)[np.column_stack([slack >= 0, crosses])]
        # A segment is cut twice at one place, on its way there and on its way back.
        apart = abs(polygon - np.roll(polygon, 1, axis=0)).max(axis=1) > blur[row]
        polygon = polygon[apart] if apart.any() else polygon[:1]
    return polygon


def _furthest(whole: _Polyhedron, box: Limits) -> Callable[[np.ndarray], Points]:
    """A function for the shadow's furthest point in a direction, in the box's own coordinates."""
    width, units = np.ptp(box, axis=1), _sizes(whole)
    P = whole.P * units / width[:, None]
    p = (whole.P @ whole.origin + whole.p - box[:, 0]) / width
    G = sp.vstack([whole.G * units, sp.csr_array(P), sp.csr_array(-P)], format="csr")
    h = np.concatenate([whole.h - whole.G @ whole.origin, 1 - p, p])
    norm = abs(G).max(axis=1).toarray().ravel()
    norm[norm == 0] = 1.0
    G, h = G / norm[:, None], h / norm

    def furthest(direction: np.ndarray) -> Points:
        costs = -direction @ P
        found = scipy.optimize.linprog(costs / (abs(costs).max() or 1), G, h, bounds=(None, None))
        if found.status not in (0, 2):  # 2 is "infeasible"
            raise ValueError(f"The feasible set could not be projected: {found.message}")
        return (P @ found.x + p)[None] if found.success else np.empty((0, len(box)))

    return furthest


def _shadow(furthest: Callable[[np.ndarray], Points], size: int) -> tuple[np.ndarray, np.ndarray]:
    """G and h of a polytope from its furthest points: push each side out until none moves."""
    points, settled = furthest(np.ones(size)), set()
    if not len(points):
        return np.zeros((1, size)), np.array([-1.0])
    while True:
        _, spread, directions = np.linalg.svd(points - points[0])
        span, across = np.split(directions, [np.count_nonzero(spread > _SHADOW_ERROR / 2)])
        along = np.vstack([span, -span])
        if len(span) > 1:
            hull = scipy.spatial.ConvexHull((points - points[0]) @ span.T)
            along, points = hull.equations[:, :-1] @ span, points[hull.vertices]
        normals, beyond = np.vstack([across, -across, along]), []
        levels = (points @ normals.T).max(axis=0)
        for normal, level in zip(normals, levels, strict=True):
            if (key := tuple(normal.round(9))) not in settled:
                settled.add(key)
                found = furthest(normal)
                beyond += [*found[found @ normal > level + _SHADOW_ERROR]]
        if not beyond or len(points) > 1000:  # more corners than that cannot be seen
            return normals, levels
        points = np.vstack([points, *beyond])
