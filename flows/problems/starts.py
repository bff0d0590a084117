"""A start for the extended flow when the user gives none."""

import numpy as np
import scipy.sparse as sp

from .program import LinearProgram
from .rank import equilibrate

GAP = 1e5
"""A limit this many times past all the smaller ones is taken to stand for "no limit"."""


def default_start(lp: LinearProgram) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`x0 > 0`, `u0` and `v0 > 0` in standard form, in the problem's own units.

    The start need not be feasible, nor `v0` equal `c - Aᵀu0`. With A equilibrated, `x0` is
    constant at the size of b, `v0` is constant at the size of c, and `u0` is zero. All products
    `x0 v0` are equal, so the trajectory keeps clear of the boundary.
    """
    A = sp.csr_array(lp.A if sp.issparse(lp.A) else np.asarray(lp.A))
    b, c = np.asarray(lp.b), np.asarray(lp.c)
    x0, v0 = balanced_start(A, b, c, *equilibrate(A))
    return x0, np.zeros(lp.m), v0


def balanced_start(
    A: sp.csr_array,
    b: np.ndarray,
    c: np.ndarray,
    R: np.ndarray,
    C: np.ndarray,
    primal: float = 1.0,
    dual: float = 1.0,
) -> tuple[np.ndarray, np.ndarray]:
    """`x0` and `v0` for the scales of `equilibrate`, enlarged `primal` and `dual` times.

    A bound such as 1e20 would swamp everything else, so it sets the size of its own slack only.
    """
    m, n = A.shape
    i, j = np.repeat(np.arange(m), np.diff(A.indptr)), A.indices
    # A slack is a column that can meet its row's limit alone, at no cost.
    slack = (np.bincount(j, minlength=n)[j] == 1) & (c[j] == 0) & (A.data * b[i] > 0)
    limits = np.abs(R * b)
    size = np.delete(limits, i[slack]).max(initial=0.0)
    ladder = np.unique(np.append(limits[i[slack]].clip(size), size or 1.0))
    (gaps,) = np.nonzero((ladder[1:] > GAP * ladder[:-1]) & (ladder[1:] > GAP))
    size = primal * ladder[gaps[0] if gaps.size else -1]
    x0 = size * C
    x0[j[slack]] = np.maximum(x0[j[slack]], b[i[slack]] / A.data[slack])
    product = size * dual * (np.abs(C * c).max(initial=0.0) or 1.0)
    return x0, product / x0
