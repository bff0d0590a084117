"""Where to look when the user does not say: a base start, and a window on the feasible set."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from flows import LinearProgram, default_start, examples
from flows.common.arrays import ArrayLike
from flows.problems.coordinates import Projection
from flows.problems.polytope import Limits, crossings, faces, vertices
from flows.problems.program import assemble

from ..batch import arguments

_ROOM = {"variable": 1.0, "x": 0.25, "u": 2.5, "v": 2.5}
"""Margins by kind of axis: x has its room already, and the corners of U are only where it ends."""


class State(NamedTuple):
    x: Float[np.ndarray, " n"]
    u: Float[np.ndarray, " m"]
    v: Float[np.ndarray, " n"]

    def on(self, lp: LinearProgram, axes: Projection) -> Float[np.ndarray, " axes"]:
        return np.array([axis.of(lp, *self) for axis in axes])

    def extended(self, lp: LinearProgram) -> bool:
        """Whether v differs from c - Aᵀu by more than rounding."""
        terms = abs(lp.c) + abs(self.u) @ abs(lp.A)
        return bool((abs(self.u @ lp.A + self.v - lp.c) > 1e-9 * terms).any())


def base_start(
    lp: LinearProgram,
    x0: ArrayLike | None = None,
    u0: ArrayLike | None = None,
    v0: ArrayLike | None = None,
) -> State:
    """The start as given, and interior where it is not: on Ax = b and v = c - Aᵀu if it can be."""
    x_size, _, v_size = default_start(lp)
    if x0 is None:
        x0 = x_size * _centre(lp.A * x_size, lp.b)
    if u0 is None and v0 is None:
        try:  # in units in which v should be 1 or more
            u0 = examples.interior_start(assemble(2 * lp.A / v_size, lp.b, 2 * lp.c / v_size))[1]
        except ValueError:
            v0 = v_size
    (x,), (u,), vs = arguments.one_start(lp, x0, u0, v0)
    return State(x, u, lp.c - u @ lp.A if vs is None else vs[0])


def landmarks(lp: LinearProgram, axes: Projection, base: State) -> Float[np.ndarray, "points axes"]:
    """The feasible set's corners; for a strip or an empty set, points of its constraints."""
    corners = vertices(lp, axes, base.on(lp, axes))
    if len(corners) or any(axis.kind != "variable" for axis in axes):
        return corners
    columns = [axis.number for axis in axes]
    return crossings(lp, lp.to_user(base.x), columns)[:, columns]


def frame(
    lp: LinearProgram,
    axes: Projection,
    base: State,
    margin: float = 0.2,
    also: Iterable[np.ndarray] = (),
) -> Limits:
    """A window on the feasible set, the base start and `also` some points."""
    points = np.vstack([landmarks(lp, axes, base), *also, base.on(lp, axes)])
    # In standard form the feasible set is thin, and the starts of interest fill the orthant.
    standard = np.array([axis.kind == "x" for axis in axes])
    orthant = [np.where(standard, scale * points.max(axis=0), points[-1]) for scale in (0, 2)]
    box = window([points, *orthant], margin * np.array([_ROOM[axis.kind] for axis in axes]))
    return with_room(lp, axes, box) if all(axis.kind == "variable" for axis in axes) else box


def window(points: Iterable[np.ndarray], margin: float | np.ndarray = 0.07) -> Limits:
    """Limits around some points."""
    cloud = np.vstack(list(points))
    low, high = cloud.min(axis=0), cloud.max(axis=0)
    flat = high - low <= 1e-6 * np.maximum(abs(low), 1e-3)
    pad = np.where(flat, np.maximum(0.1 * abs(low), 1.0), margin * (high - low))
    return np.column_stack([low - pad, high + pad])


def with_room(lp: LinearProgram, axes: Projection, box: Limits) -> Limits:
    """The window, widened on the sides where the feasible set goes on."""
    wide = box + 0.3 * np.ptp(box, axis=1, keepdims=True) * [-1, 1]
    both = np.vstack([box.T, *faces(lp, wide, axes)])
    return np.column_stack([both.min(axis=0), both.max(axis=0)])


def _centre(A: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The minimiser of Σ(x - ln x) on Ax = b, by Newton's method; all ones if no x > 0 is there.

    This is the analytic centre, but for the first term, which gives an unbounded set one too.
    """
    size = abs(A).max(axis=1)
    A, b, x, v = A / size[:, None], b / size, np.ones(A.shape[1]), np.ones(A.shape[1])
    for _ in range(100):
        u = np.linalg.lstsq(A * (x / v) @ A.T, b - A @ (x + (1 - x) / v))[0]
        dv = 1 - u @ A - v
        dx = (1 - x * dv) / v - x
        step = 0.9 / max(0.9, -(dx / x).min(), -(dv / v).min())
        x, v = x + step * dx, v + step * dv
        if x.min() < 1e-12:
            break
        if abs(dx / x).max() < 1e-8 and np.allclose(A @ x, b):
            return x
    return np.ones_like(x)
