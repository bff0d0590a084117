"""Points inside the feasible sets X and U, or as far inside as a flat set allows.

A column is *pinned* if it is zero all over X, as both slacks are of an equality that was written
as two rows. No feasible point is then interior, but a start need not be feasible: with its pinned
columns positive it reaches the optimum like any other. The small positive value that
a pinned column starts at is its *lift*.

Sizes are those of `default_start`, so nothing here depends on the units of x. Constants that are
not derived here are empirical.
"""

from functools import lru_cache

import numpy as np
import scipy
import scipy.sparse as sp
from jaxtyping import Bool, Float

from .program import LinearProgram, assemble, origin_of
from .standard import SLACK
from .starts import default_start

_LIFT = 0.1
"""A pinned column starts at this share of its usual size, so that the start is nearly feasible."""


_CENTRAL_LIFT_DIVISOR = 100
"""`central_point` lifts still less, or a pinned variable could push another slack below zero."""

_MAX_NEWTON_STEPS = 100
"""If Newton's method has not found the centre after this many steps, there is taken to be none."""

_TO_BOUNDARY = 0.9
"""The largest share of the way to zero that a step may take a component of x or v."""

_COLLAPSED = 1e-12
"""A component that has fallen from 1 to this shows that no x > 0 is feasible."""

_CONVERGED = 1e-8
"""After a relative step this small, Newton's method has left an error of about its square."""

_MARGINS = 0.25 ** np.arange(20)
"""The lower bounds on v that `dual_interior` tries. The last, 4e-12, is near u's last decimal."""

_DUAL_DECIMALS = 12
"""u is rounded to this many decimals, so that -3 is not shown as -2.9999999999999996."""

_MARGIN_KEPT = 0.9
"""The share of its margin that v must keep, which leaves room for the rounding of u."""


def central_point(lp: LinearProgram) -> Float[np.ndarray, " n"]:
    """A central x > 0, with Ax = b but for pinned columns; if X is empty, `default_start`'s."""
    size, _, _ = default_start(lp)
    x = _lifts(lp) / _CENTRAL_LIFT_DIVISOR
    unpinned = x == 0
    scaled_A = (lp.A * size)[:, unpinned]
    x[unpinned] = size[unpinned] * _centre(scaled_A, lp.b)
    return x


def start_at(lp: LinearProgram, points: np.ndarray) -> Float[np.ndarray, "*batch n"]:
    """The x of points in the user's variables. Slacks follow the points, unless they are pinned."""
    lifts = slack_lifts(lp)
    return np.where(lifts > 0, lifts, lp.to_standard(points))


def slack_lifts(lp: LinearProgram) -> Float[np.ndarray, " n"]:
    """Where each pinned slack starts, and zero for the other columns."""
    origin = origin_of(lp)
    measures_row = origin.source >= len(lp.names)
    is_slack = (origin.role == SLACK) | measures_row
    if not is_slack.any():
        return np.zeros(lp.n)  # this spares the linear program of `_pinned`
    return np.where(is_slack, _lifts(lp), 0.0)


def _lifts(lp: LinearProgram) -> Float[np.ndarray, " n"]:
    """Where each pinned column starts, and zero for the rest. Callers must not change the array."""
    # The answer costs a linear program and is asked for again and again, so it is cached. Arrays
    # cannot be keys, but the bytes of [A b] can.
    augmented = np.column_stack([lp.A, lp.b]).astype(float)
    return _cached_lifts(augmented.tobytes(), lp.n)


@lru_cache(maxsize=4)
def _cached_lifts(augmented_bytes: bytes, n: int) -> Float[np.ndarray, " n"]:
    augmented = np.frombuffer(augmented_bytes).reshape(-1, n + 1)
    A = augmented[:, :n]
    b = augmented[:, n]
    size, _, _ = default_start(assemble(A, b, np.zeros(n)))
    return np.where(_pinned(A * size, b), _LIFT * size, 0.0)


def _pinned(A: np.ndarray, b: np.ndarray) -> Bool[np.ndarray, " n"]:
    """By one linear program: maximise Σs over A(s + rest) = θb, 0 ≤ s ≤ 1, rest ≥ 0 and θ ≥ 1.

    The points s + rest are those of X, stretched at will, so s is 1 wherever x can be positive,
    and 0 elsewhere. If X is empty, no column counts as pinned.
    """
    m, n = A.shape
    row_sizes = abs(A).max(axis=1, keepdims=True)
    # The unknowns are s, rest and θ, in that order.
    rows = sp.csr_array(np.hstack([A, A, -b[:, None]]) / row_sizes)
    costs = np.concatenate([-np.ones(n), np.zeros(n + 1)])
    bounds = [(0, 1)] * n + [(0, None)] * n + [(1, None)]
    result = scipy.optimize.linprog(costs, A_eq=rows, b_eq=np.zeros(m), bounds=bounds)
    if not result.success:
        return np.zeros(n, dtype=bool)
    s = result.x[:n]
    return s < 0.5


def _centre(A: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The minimiser of Σ(x - ln x) on Ax = b, by Newton's method; all ones if no x > 0 is there.

    This is the analytic centre, but for the first term, which gives an unbounded set one too. With
    v = 1/x, the conditions for a minimum are Ax = b, Aᵀu + v = 1 and xv = 1. A Newton step for
    them solves

        A D(x/v) Aᵀ u = b - A(x + (1 - x)/v),    dv = 1 - Aᵀu - v,    dx = (1 - x dv)/v - x.
    """
    n = A.shape[1]
    if n == 0:
        return np.ones(0)
    # Without the pinned columns, rows may be empty or dependent; least squares allows the latter.
    row_sizes = abs(A).max(axis=1)
    nonempty = row_sizes > 0
    A = A[nonempty] / row_sizes[nonempty, None]
    b = b[nonempty] / row_sizes[nonempty]

    x = np.ones(n)
    v = np.ones(n)
    for _ in range(_MAX_NEWTON_STEPS):
        normal_matrix = (A * (x / v)) @ A.T
        right_side = b - A @ (x + (1 - x) / v)
        u = np.linalg.lstsq(normal_matrix, right_side)[0]
        dv = 1 - u @ A - v
        dx = (1 - x * dv) / v - x

        # The full step is taken unless a component would lose too large a share of itself.
        largest_loss = max(_TO_BOUNDARY, -(dx / x).min(), -(dv / v).min())
        step_size = _TO_BOUNDARY / largest_loss
        x = x + step_size * dx
        v = v + step_size * dv
        if x.min() < _COLLAPSED:
            break
        if abs(dx / x).max() < _CONVERGED and np.allclose(A @ x, b):
            return x
    return np.ones(n)


def dual_interior(A: np.ndarray, c: np.ndarray) -> Float[np.ndarray, " m"] | None:
    """A u with v = c - Aᵀu > 0, if there is one.

    Let the rows of Λ span the null space of A. The paper's set V, of the v that have such a u, is
    then Λv = Λc. For each margin 1, 1/4, 1/16, … in turn, nonnegative least squares looks for a
    v = margin + w in V with w ≥ 0. The first one that it finds gives u.
    """
    null_basis = scipy.linalg.null_space(A).T
    for margin in _MARGINS:
        if len(null_basis) > 0:
            w, _ = scipy.optimize.nnls(null_basis, null_basis @ (c - margin))
        else:
            w = 0.0  # A is square, and every v is in V
        u = np.linalg.lstsq(A.T, c - margin - w)[0].round(_DUAL_DECIMALS)
        v = c - A.T @ u
        if v.min() > _MARGIN_KEPT * margin:
            return u
    return None
