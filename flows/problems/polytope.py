"""The feasible set, as a thing to draw."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from jaxtyping import Float
from scipy.optimize import linprog

from .coordinates import Coordinate, Projection
from .program import LinearProgram

Limits = Float[np.ndarray, "dimensions 2"]


def shadow(lp: LinearProgram, axes: Projection, box: Limits) -> Float[np.ndarray, "corners 2"]:
    """The projection of X, U or both on two coordinates, cut to a box; its corners, in order.

    Each edge found so far is pushed outward by a linear program, until none moves.
    """
    low, width = box[:, 0], np.ptp(box, axis=1)
    rows, offsets = zip(*(_affine(lp, axis) for axis in axes), strict=True)
    P, p = np.array(rows) / width[:, None], (np.array(offsets) - low) / width
    if not lp.n:  # every variable is fixed
        return np.array([offsets])
    A, primal = sp.csr_array(lp.A), [axis.kind in ("x", "variable") for axis in axes]
    U = sp.hstack([sp.csr_array((lp.n, lp.n)), A.T]), lp.c
    X = sp.hstack([A, sp.csr_array((lp.m, lp.m))]), lp.b
    upper = [(sp.csr_array(P), 1 - p), (sp.csr_array(-P), p)] + ([] if all(primal) else [U])
    A_ub, b_ub = sp.vstack([a for a, _ in upper]), np.concatenate([b for _, b in upper])
    A_eq, b_eq = X if any(primal) and lp.m else (None, None)
    bounds = [(0, None)] * lp.n + [(None, None)] * lp.m
    scale = 1 / (abs(P).max() or 1.0)

    def furthest(direction: np.ndarray) -> np.ndarray | None:
        found = linprog(-scale * (direction @ P), A_ub, b_ub, A_eq, b_eq, bounds)
        return P @ found.x + p if found.success else None

    extremes = [furthest(np.array(d)) for d in ((1, 0.0), (0, 1.0), (-1, 0.0), (0, -1.0))]
    corners = [corner for corner in extremes if corner is not None]
    k = 0
    while k < len(corners) < 1000:
        edge = corners[(k + 1) % len(corners)] - corners[k]
        length = np.hypot(*edge)
        if length < 1e-11 and len(corners) > 1:
            del corners[k]
            continue
        normal = np.array([edge[1], -edge[0]]) / (length or 1.0)
        beyond = furthest(normal)
        if beyond is not None and (beyond - corners[k]) @ normal > 1e-11 + 1e-7 * length:
            corners.insert(k + 1, beyond)
        else:
            k += 1
    return low + width * np.reshape(corners, (-1, 2))


def halfspaces(lp: LinearProgram) -> tuple[np.ndarray, np.ndarray]:
    """G and h such that the user's feasible set is Gy ≤ h."""
    general = lp.general
    rows = np.vstack([general.A.toarray(), np.eye(len(general.c))])
    G = np.vstack([rows, -rows])
    h = np.concatenate([general.row_upper, general.upper, -general.row_lower, -general.lower])
    return G[np.isfinite(h)], h[np.isfinite(h)]


def faces(lp: LinearProgram, box: Limits) -> list[Float[np.ndarray, "corners 3"]]:
    """The faces of the feasible set of three user's variables, cut to a box.

    Each is a large square in one constraint's plane, clipped by all the others.
    """
    centre, half = box.mean(axis=1), np.ptp(box, axis=1) / 2
    G, h = halfspaces(lp)
    own = len(h)
    G, h = np.vstack([G * half, np.eye(3), -np.eye(3)]), np.append(h - G @ centre, np.ones(6))
    norms = np.linalg.norm(G, axis=1)
    G, h = G / np.where(norms > 0, norms, 1)[:, None], h / np.where(norms > 0, norms, 1)
    found = {}
    for normal, offset in zip(G[:own][norms[:own] > 0], h[:own][norms[:own] > 0], strict=True):
        square = 2 * np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)])
        face = offset * normal + square @ scipy.linalg.null_space(normal[None]).T
        for g, limit in zip(G, h, strict=True):
            face = _clip(face, face @ g - limit - 1e-12)
        if len(face):
            found[np.unique(face.round(8) + 0.0, axis=0).tobytes()] = centre + half * face
    return list(found.values())


def vertices(lp: LinearProgram, axes: Projection, centre: np.ndarray) -> np.ndarray:
    """The corners of the `shadow` on two axes, or of the `faces` in three, without a box."""
    limits = np.append(abs(lp.b), abs(centre))
    reach = 1e3 * max(
        np.median(limits[limits > 0]) if limits.any() else 1.0, abs(centre).max(), 1.0
    )
    box = centre[:, None] + [-reach, reach]
    corners = (
        shadow(lp, axes, box) if len(axes) == 2 else np.vstack([np.empty((0, 3)), *faces(lp, box)])
    )
    return corners[(abs(corners - centre) < 0.999 * reach).all(axis=1)]


def _clip(polygon: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """The part of a convex polygon where the linear function `excess` is not positive."""
    if (excess <= 0).all():
        return polygon
    kept = []
    for k, (corner, here) in enumerate(zip(polygon, excess, strict=True)):
        following, there = polygon[(k + 1) % len(polygon)], excess[(k + 1) % len(polygon)]
        if here <= 0:
            kept.append(corner)
        if (here <= 0) != (there <= 0):
            kept.append(corner + here / (here - there) * (following - corner))
    return np.reshape(kept, (-1, polygon.shape[1]))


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
