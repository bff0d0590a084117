"""The feasible set as a thing to draw: its polygons within a box, and where its corners are.

The set is written Gz ≤ h, and a point z is seen on the axes at Pz + p. If the axes are all of z,
the box is clipped by one half-space after another (`clipping.py`). If z has more components the
picture is a projection, the set's *shadow*; linear programs find the shadow's own half-spaces, and
those are clipped in the same way.

Nothing here depends on units or on the origin. Each tolerance is a share of the box or of the terms
of a sum, and HiGHS, which drops small entries, sees the problem in the units of `_sizes`.
"""

from itertools import combinations
from statistics import median_low
from typing import NamedTuple

import numpy as np
import scipy
import scipy.sparse as sp
from jaxtyping import Bool, Float

from .clipping import (
    CUT_ERROR,
    FurthestPoint,
    HalfSpaces,
    Points,
    clip_cube,
    enclosing_halfspaces,
)
from .coordinates import Coordinate, Projection
from .general import NO_LIMIT
from .program import LinearProgram, bare, origin_of

Limits = Float[np.ndarray, "axes 2"]
"""A box: the lower and the upper limit of each axis."""

Support = Bool[np.ndarray, " n"]
"""A face of X: the columns that are not zero on it."""

FARTHEST = 1e4
"""A corner this many times past the usual size of a coordinate stands for "no limit" too."""

_OFF_THE_WALL = 0.999
"""A corner beyond this share of the way to a box's far wall was made by that wall."""

_VERTEX_DIGITS = 10
"""Cuts in a box of `FARTHEST` sizes leave errors near 1e-11 of the size, making 4 into 3.99…."""

_OPTIMAL = 0
_INFEASIBLE = 2
"""Two values of the `status` of `scipy.optimize.linprog`."""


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
    in_cube = _halfspaces_in_cube(_polyhedron(lp, axes, support), box, held)

    low = box[:, 0]
    width = np.ptp(box, axis=1)
    rounding = CUT_ERROR * abs(box).max(axis=1)
    faces = []
    for polygon in clip_cube(in_cube, closed):
        face = low + width * polygon
        faces.append(np.where(abs(face) > rounding, face, 0.0))
    return faces


def vertices(lp: LinearProgram, axes: Projection) -> Points:
    """The corners of the feasible set; if it holds a line and so has none, points of its edges."""
    centre, size = extent(lp, axes)
    dimension = len(axes)
    # The first box is huge on every axis. If the set has no corner in it, lines are cut short by
    # keeping one axis near the centre, each in turn, and then more and more of them.
    for n_near in range(dimension + 1):
        corners = []
        for near_axes in combinations(range(dimension), n_near):
            is_near = np.isin(range(dimension), near_axes)
            radius = size * np.where(is_near, 1, FARTHEST)
            faces = feasible_set(lp, axes, np.column_stack([centre - radius, centre + radius]))
            if n_near == 0 and not faces:
                return np.empty((0, dimension))
            for face in faces:
                off_far_walls = abs(face - centre) < _OFF_THE_WALL * FARTHEST * size
                corners.append(face[off_far_walls.all(axis=1)])
        if any(len(points) > 0 for points in corners):
            break
    return _rounded(np.vstack(corners), size)


def _rounded(points: Points, size: np.ndarray) -> Points:
    """The points, to `_VERTEX_DIGITS` digits of each axis's size."""
    decimals = _VERTEX_DIGITS - np.ceil(np.log10(size)).astype(int)
    columns = [np.round(points[:, k], decimals[k]) for k in range(len(size))]
    return np.column_stack(columns) + 0.0  # the sum turns -0.0 into 0.0


def extent(lp: LinearProgram, axes: Projection) -> tuple[np.ndarray, np.ndarray]:
    """For each coordinate, where it is measured from, and how far the constraints usually are."""
    polyhedron = _polyhedron(lp, axes)
    centre = polyhedron.P @ polyhedron.origin + polyhedron.p
    size = abs(polyhedron.P) @ _sizes(polyhedron)
    return centre, np.where(size > 0, size, 1.0)


def variable_sizes(lp: LinearProgram) -> Float[np.ndarray, " variables"]:
    """The sizes of `extent` for all of the user's variables."""
    # With any one of the user's variables on an axis, z is all of them.
    axis = Coordinate(kind="variable", number=0, name=lp.names[0])
    return _sizes(_polyhedron(lp, (axis,)))


def halfspaces(lp: LinearProgram) -> tuple[sp.csr_array, np.ndarray]:
    """G and h such that the user's feasible set is Gy ≤ h."""
    general = lp.general
    quantities = _quantities(lp)
    G = sp.vstack([quantities, -quantities], format="csr")
    h = np.concatenate([general.upper, general.row_upper, -general.lower, -general.row_lower])
    limited = h < NO_LIMIT
    return G[limited], h[limited]


def _quantities(lp: LinearProgram) -> sp.csr_array:
    """The user's variables and then the values of the rows, as functions of the variables."""
    return sp.vstack([sp.eye_array(len(lp.names)), lp.general.A], format="csr")


def _polyhedron(lp: LinearProgram, axes: Projection, support: Support | None = None) -> _Polyhedron:
    """The set that the axes show. z has the primal unknowns if an axis needs them, then u likewise.

    The primal unknowns are the user's variables, unless an axis is a component of x. Then they are
    x, as the variables of the `bare` problem.
    """
    kinds = {axis.kind for axis in axes}
    primal = bare(lp) if "x" in kinds else lp
    primal_G, primal_h = halfspaces(primal)
    if support is not None:
        face_G, face_h = _at_most_zero(primal, ~support)
        primal_G = sp.vstack([primal_G, face_G])
        primal_h = np.append(primal_h, face_h)

    # Build the product with the dual set Aᵀu ≤ c, and then keep the factors that are needed.
    G = sp.block_diag([primal_G, sp.csr_array(lp.A).T], format="csr")
    h = np.append(primal_h, lp.c)
    origin = np.append(primal.to_user(np.zeros(lp.n)), np.zeros(lp.m))
    P, p = zip(*(_affine(lp, primal, axis) for axis in axes), strict=True)

    needs_primal = "x" in kinds or "variable" in kinds
    needs_dual = "u" in kinds or "v" in kinds
    rows = np.repeat([needs_primal, needs_dual], [len(primal_h), lp.n])
    columns = np.repeat([needs_primal, needs_dual], [len(primal.names), lp.m])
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
    # Each column is sign · (quantity - anchor).
    sign = origin.sign[columns]
    quantities = _quantities(lp)[origin.source[columns]]
    return quantities * sign[:, None], sign * origin.anchor[columns]


def _affine(lp: LinearProgram, primal: LinearProgram, axis: Coordinate) -> tuple[np.ndarray, float]:
    """A coordinate as a row and an offset, acting on the variables of `primal` and on u."""
    n_primal = len(primal.names)
    k = axis.number
    row = np.zeros(n_primal + lp.m)
    offset = 0.0
    if axis.kind == "u":
        row[n_primal + k] = 1.0
    elif axis.kind == "v":  # v = c - Aᵀu
        row[n_primal:] = -sp.csr_array(lp.A)[:, [k]].toarray().ravel()
        offset = lp.c[k]
    elif axis.kind == "variable" and primal is not lp:  # a user's variable, in terms of x
        origin = origin_of(lp)
        selector = np.zeros(len(lp.names))
        selector[k] = 1.0
        row[:n_primal] = origin.weights(selector)
        offset = origin.shift[k]
    else:  # one of the primal unknowns itself
        row[k] = 1.0
    return row, offset


def _sizes(polyhedron: _Polyhedron) -> np.ndarray:
    """For each unknown, the median distance from the origin at which its axis meets a constraint.

    For row i and unknown j, that distance is |slack_i / G_ij|. A constraint through the origin
    tells no distance, but passes on the sizes of its other terms: if z₁ has the size 5, then
    z₂ ≤ 3z₁ gives z₂ the size 15. So this goes in passes. An unknown that none reaches has size 1.
    """
    magnitudes = abs(polyhedron.G).tocsc()
    slacks = abs(polyhedron.h - polyhedron.G @ polyhedron.origin)
    slacks[slacks <= CUT_ERROR * (magnitudes @ abs(polyhedron.origin))] = 0.0

    sizes = np.zeros(magnitudes.shape[1])  # zero until it is known
    while True:
        pending = np.flatnonzero(sizes == 0)
        row_sizes = np.where(slacks > 0, slacks, magnitudes @ sizes)
        for j in pending:
            column = slice(magnitudes.indptr[j], magnitudes.indptr[j + 1])
            rows = magnitudes.indices[column]
            sizes[j] = _median_ratio(row_sizes[rows], magnitudes.data[column])
        if not sizes[pending].any():
            return np.where(sizes > 0, sizes, 1.0)


def _median_ratio(numerators: np.ndarray, denominators: np.ndarray) -> float:
    """The lower median of the ratios that have no zero in them, or zero if there are none."""
    ratios = []
    for numerator, denominator in zip(numerators, denominators, strict=True):
        if numerator != 0 and denominator != 0:
            ratios.append(numerator / denominator)
    return median_low(ratios) if ratios else 0.0


def _halfspaces_in_cube(
    polyhedron: _Polyhedron, box: Limits, held: np.ndarray | None
) -> HalfSpaces:
    """What is seen of the set, in the box's own coordinates y, from 0 to 1 on each axis."""
    G, h, P, p, _ = polyhedron
    h_terms = abs(h)  # the sum of the magnitudes in h, which its rounding is in proportion to
    if held is not None:
        # In a section the unknowns off the axes are constants, and move to the right side.
        shown = P.any(axis=0)
        constants = held * ~shown
        h = h - G @ constants
        h_terms = h_terms + abs(G) @ abs(constants)
        G = G[:, shown]
        P = P[:, shown]

    dimension = len(box)
    axes_determine_z = P.shape[1] == dimension and np.linalg.matrix_rank(P) == dimension
    if not axes_determine_z:
        return enclosing_halfspaces(_furthest_in_shadow(polyhedron, box), dimension)

    # Put z = P⁻¹(low + width · y - p) into Gz ≤ h.
    low = box[:, 0]
    width = np.ptp(box, axis=1)
    normals = G @ np.linalg.inv(P)
    terms = h_terms + abs(normals) @ (abs(box).max(axis=1) + abs(p))
    return HalfSpaces(G=normals * width, h=h - normals @ (low - p), tolerance=CUT_ERROR * terms)


def _furthest_in_shadow(polyhedron: _Polyhedron, box: Limits) -> FurthestPoint:
    """A function for the shadow's furthest point in a direction, in the box's own coordinates.

    Each call solves a linear program in w = (z - origin) / sizes. Its rows are those of the set and
    of the box, 0 ≤ Pw + p ≤ 1, each scaled so that its largest entry is 1.
    """
    low = box[:, 0]
    width = np.ptp(box, axis=1)
    sizes = _sizes(polyhedron)
    P = polyhedron.P * sizes / width[:, None]
    p = (polyhedron.P @ polyhedron.origin + polyhedron.p - low) / width

    slacks_at_origin = polyhedron.h - polyhedron.G @ polyhedron.origin
    G = sp.vstack([polyhedron.G * sizes, sp.csr_array(P), sp.csr_array(-P)], format="csr")
    h = np.concatenate([slacks_at_origin, 1 - p, p])
    row_sizes = abs(G).max(axis=1).toarray().ravel()
    row_sizes[row_sizes == 0] = 1.0
    G = G / row_sizes[:, None]
    h = h / row_sizes

    def furthest(direction: np.ndarray) -> np.ndarray | None:
        costs = -direction @ P
        if costs.any():
            costs = costs / abs(costs).max()
        result = scipy.optimize.linprog(costs, A_ub=G, b_ub=h, bounds=(None, None))
        if result.status == _INFEASIBLE:
            return None
        if result.status != _OPTIMAL:
            raise ValueError(f"The feasible set could not be projected: {result.message}")
        return P @ result.x + p

    return furthest
