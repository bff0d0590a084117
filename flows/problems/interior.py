"""Points inside the feasible sets X and U, or as far inside as a flat set allows.

A column is *pinned* if it is zero all over X, as both slacks are of an equality that was written
as two rows. No feasible point is then interior, but a start need not be feasible: with its pinned
columns positive it reaches the optimum like any other.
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


def central_point(lp: LinearProgram) -> Float[np.ndarray, " n"]:
    """A central x > 0, with Ax = b but for pinned columns; if X is empty, `default_start`'s."""
    # A pinned variable is lifted still less, or it could push another row's slack below zero.
    size, x = default_start(lp)[0], _lifts(lp) / 100
    moving = x == 0
    x[moving] = size[moving] * _centre((lp.A * size)[:, moving], lp.b)
    return x


def start_at(lp: LinearProgram, points: np.ndarray) -> Float[np.ndarray, "*batch n"]:
    """The x of points in the user's variables. Slacks follow the points, unless they are pinned."""
    lifted = slack_lifts(lp)
    return np.where(lifted > 0, lifted, lp.to_standard(points))


def slack_lifts(lp: LinearProgram) -> Float[np.ndarray, " n"]:
    """Where each pinned slack starts, and zero for the other columns."""
    origin = origin_of(lp)
    slacks = (origin.role == SLACK) | (origin.source >= len(lp.names))
    return _lifts(lp) * slacks if slacks.any() else np.zeros(lp.n)  # which spares a linear program


def _lifts(lp: LinearProgram) -> Float[np.ndarray, " n"]:
    """Where each pinned column starts, and zero for the rest."""
    return _kept_lifts(np.column_stack([lp.A, lp.b]).astype(float).tobytes(), lp.n)


@lru_cache(maxsize=4)
def _kept_lifts(table: bytes, n: int) -> np.ndarray:
    A, b = np.split(np.frombuffer(table).reshape(-1, n + 1), [n], axis=1)
    size = default_start(assemble(A, b[:, 0], np.zeros(n)))[0]
    return _LIFT * size * _pinned(A * size, b[:, 0])


def _pinned(A: np.ndarray, b: np.ndarray) -> Bool[np.ndarray, " n"]:
    """By one linear program: maximise Σs over A(s + rest) = θb, 0 ≤ s ≤ 1, rest ≥ 0 and θ ≥ 1.

    The points s + rest are those of X, stretched at will, so s is 1 wherever x can be positive.
    """
    n, norm = A.shape[1], abs(A).max(axis=1, keepdims=True)
    rows = sp.csr_array(np.hstack([A, A, -b[:, None]]) / norm)
    costs, bounds = np.append(-np.ones(n), np.zeros(n + 1)), [(0, 1)] * n + [(0, None)] * n
    found = scipy.optimize.linprog(costs, A_eq=rows, b_eq=0 * b, bounds=[*bounds, (1, None)])
    return found.x[:n] < 0.5 if found.success else np.zeros(n, bool)


def _centre(A: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The minimiser of Σ(x - ln x) on Ax = b, by Newton's method; all ones if no x > 0 is there.

    This is the analytic centre, but for the first term, which gives an unbounded set one too.
    """
    size = abs(A).max(axis=1, initial=0.0)
    A, b = A[size > 0] / size[size > 0, None], b[size > 0] / size[size > 0]
    x, v = np.ones((2, A.shape[1]))
    for _ in range(100 if x.size else 0):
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


def dual_interior(A: np.ndarray, c: np.ndarray) -> Float[np.ndarray, " m"] | None:
    """A u with v = c - Aᵀu > 0, if there is one.

    v is the first of 1 + w, 1/4 + w, 1/16 + w, … with w ≥ 0 that nonnegative least squares can
    place in the paper's set V.
    """
    null = scipy.linalg.null_space(A).T  # the paper's Λ
    for margin in 0.25 ** np.arange(20):
        w = scipy.optimize.nnls(null, null @ (c - margin))[0] if len(null) else 0.0
        u = np.linalg.lstsq(A.T, c - margin - w)[0].round(12)
        if (c - A.T @ u).min() > 0.9 * margin:
            return u
    return None
