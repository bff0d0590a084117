"""A start for the extended flow when the user gives none."""

import numpy as np
import scipy.sparse as sp

from .program import LinearProgram
from .rank import equilibrate

GAP = 1e5
"""A limit this many times past all the smaller ones is taken to stand for "no limit".

The factor is empirical.
"""


def default_start(lp: LinearProgram) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`x0 > 0`, `u0` and `v0 > 0` in standard form, in the problem's own units.

    The start need not be feasible, nor `v0` equal `c - Aᵀu0`. With A equilibrated, `x0` is
    constant at the size of b, `v0` is constant at the size of c, and `u0` is zero. All products
    `x0 v0` are equal, so the trajectory keeps clear of the boundary.
    """
    A = sp.csr_array(lp.A if sp.issparse(lp.A) else np.asarray(lp.A))
    R, C = equilibrate(A)
    x0, v0 = balanced_start(A, np.asarray(lp.b), np.asarray(lp.c), R, C)
    u0 = np.zeros(lp.m)
    return x0, u0, v0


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

    The equilibrated problem has the matrix D(R) A D(C), the limits Rb, the costs Cc and the
    unknowns x/C. Its entries are near 1, so its x is about as large as Rb, and its v as Cc. Hence

        x0 = primal · max|Rb| · C,        v0 = dual · max|Cc| / C.

    A bound such as 1e20 would swamp everything else, so it sets the size of its own slack only.
    That slack's v0 is smaller in proportion, which keeps all products x0 v0 equal.
    """
    # Entry k of A.data is in row i[k] and column j[k].
    m, n = A.shape
    i = np.repeat(np.arange(m), np.diff(A.indptr))
    j = A.indices

    # A slack is a column that can meet its row's limit alone, at no cost.
    alone_in_column = np.bincount(j, minlength=n)[j] == 1
    is_slack = alone_in_column & (c[j] == 0) & (A.data * b[i] > 0)
    slack_rows = i[is_slack]
    slack_columns = j[is_slack]

    x_size = primal * _largest_real_limit(np.abs(R * b), slack_rows)
    x0 = x_size * C
    meeting_limit = b[slack_rows] / A.data[is_slack]
    x0[slack_columns] = np.maximum(x0[slack_columns], meeting_limit)

    cost_size = np.abs(C * c).max(initial=0.0)
    if cost_size == 0:
        cost_size = 1.0
    product = x_size * dual * cost_size
    return x0, product / x0


def _largest_real_limit(limits: np.ndarray, slack_rows: np.ndarray) -> float:
    """The largest of the rows' `limits` that does not stand for "no limit"; 1 if none sets a size.

    A row without a slack must be met by the other columns, so its limit always counts. The larger
    limits, of rows with a slack, count in increasing order up to the first gap of a factor `GAP`.
    """
    required = np.delete(limits, slack_rows).max(initial=0.0)
    base = required if required != 0 else 1.0
    candidates = np.unique(np.append(limits[slack_rows].clip(min=required), base))

    # A limit below GAP itself is an ordinary number, however tiny the one before it.
    smaller = candidates[:-1]
    larger = candidates[1:]
    gaps = np.flatnonzero((larger > GAP * smaller) & (larger > GAP))
    if gaps.size > 0:
        return smaller[gaps[0]]
    return candidates[-1]
