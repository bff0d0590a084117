"""Factorisations for `dx = free + D(d) Aᵀdu` with `A dx = r`, where `d = x/v`."""

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

if TYPE_CHECKING:
    import qdldl

LIFT = 1e-15
"""The share added to M's diagonal, for where M is singular but for roundoff."""


class DenseGramFactors:
    """LU of the Gram matrix `M = A D(d) Aᵀ` of (1.5), for an A that is small or largely nonzero."""

    def __init__(self, A: np.ndarray) -> None:
        self.A = A

    def update(self, d: np.ndarray, diagonal: np.ndarray) -> None:
        """Factorise for `d`, given the diagonal of M."""
        self.d, self.units = d, 1 / np.sqrt(diagonal)
        B = self.units[:, None] * self.A * np.sqrt(d)
        self.lu, self.pivots, _ = lapack.dgetrf(B @ B.T + LIFT * np.eye(len(B)))

    def solve(self, free: np.ndarray, r: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """`dx` and `du`."""
        du = self.units * lapack.dgetrs(self.lu, self.pivots, self.units * (r - self.A @ free))[0]
        return free + self.d * (du @ self.A), du


class GramFactors:
    """LDLᵀ of the Gram matrix `M = A D(d) Aᵀ` of (1.5), with one pattern for every `d`.

    A long column would fill M, so its `dx` stays an unknown and the column borders the matrix.
    """

    def __init__(self, A: sp.csr_array, AT: sp.csr_array) -> None:
        self.A, self.AT = A, AT
        self.long = _long_columns(np.diff(AT.indptr))
        self.gram, self.products, self.border = _gram_pattern(AT, self.long)
        self.ldl: qdldl.Solver = None

    def update(self, d: np.ndarray, diagonal: np.ndarray) -> None:
        """Factorise for `d`, given the diagonal of M."""
        self.d, k, ends = d, len(self.long), self.gram.indptr[1:] - 1
        self.gram.data[:] = self.products @ d + self.border
        self.gram.data[ends[:k]] = -1 / d[self.long]
        # Without the long columns M may be singular outright, and needs a larger lift.
        self.gram.data[ends[k:]] += (1e3 * LIFT if k else LIFT) * diagonal
        if self.ldl is None:
            from qdldl import Solver

            self.ldl = Solver(self.gram, upper=True)
        else:
            self.ldl.update(self.gram, upper=True)

    def solve(self, free: np.ndarray, r: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """`dx` and `du`."""
        k = len(self.long)
        if not k:
            du = self.ldl.solve(r - self.A @ free)
            return free + self.d * (self.AT @ du), du
        short = free.copy()
        short[self.long] = 0.0
        both = self.ldl.solve(np.concatenate([-(free / self.d)[self.long], r - self.A @ short]))
        dx = free + self.d * (self.AT @ both[k:])
        dx[self.long] = both[:k]
        return dx, both[k:]


class PivotedFactors:
    """LU of the system in both `dx` and `du`, which keeps the digits that forming M loses.

    The matrix is `[[-εI, Bᵀ], [B, δI]]`, where B is `A D(√d)` with rows of length 1. A small ε
    leads the pivoting to a basis of B, and δ only keeps the matrix regular.
    """

    EPSILON = 1e-6
    DELTA = 1e-20

    def __init__(self, A: sp.csr_array) -> None:
        self.A = A

    def update(self, d: np.ndarray, diagonal: np.ndarray) -> None:
        """Factorise for `d`, given the diagonal of M."""
        m, n = self.A.shape
        self.d, self.units = d, np.concatenate([np.sqrt(d), 1 / np.sqrt(diagonal)])
        B = sp.diags_array(self.units[n:]) @ self.A @ sp.diags_array(self.units[:n])
        if not np.isfinite(B.data).all():
            raise RuntimeError("x/v has left the range of floating point.")
        blocks = [[-self.EPSILON * sp.eye_array(n), B.T], [B, self.DELTA * sp.eye_array(m)]]
        self.lu = SparseLU(sp.block_array(blocks, format="csc"))

    def solve(self, free: np.ndarray, r: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """`dx` and `du`."""
        n, both = len(free), np.empty(len(self.units))
        both[:n], both[n:] = -self.EPSILON * free / self.d, r
        both = self.units * self.lu.solve(self.units * both)
        return both[:n], both[n:] / self.EPSILON


class SparseLU:
    """Pivoted LU of a symmetric matrix. Long rows, which would fill it, are pivots of last resort.

    Raises:
        RuntimeError: The matrix is singular to working precision.
    """

    def __init__(self, matrix: sp.csc_array) -> None:
        long = np.diff(matrix.indptr) > max(1000, 10 * np.sqrt(matrix.shape[0]))
        self.weights = np.where(long, 2.0**-60, 1.0)
        matrix.data *= self.weights[matrix.indices]
        self.lu = sp.linalg.splu(matrix, diag_pivot_thresh=0.1)

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        return self.lu.solve(self.weights * rhs)


def _long_columns(lengths: np.ndarray) -> np.ndarray:
    """The longest columns, so many that the rest give M a bounded multiple of A's nonzeros."""
    order = np.argsort(lengths, kind="stable")
    pairs = np.cumsum(lengths[order] * (lengths[order] + 1.0) / 2)
    over = order[pairs > 12 * lengths.sum() + 30_000]
    if not over.size:
        return over
    return np.flatnonzero(lengths >= max(lengths[over[0]] // 4, 24))


def _gram_pattern(
    AT: sp.csr_array, long: np.ndarray
) -> tuple[sp.csc_array, sp.csc_array, np.ndarray]:
    """The upper triangle of the bordered M, whose entries are `products @ (x/v) + border`."""
    (n, m), k = AT.shape, len(long)
    size, lengths = m + k, np.diff(AT.indptr)
    column, row = np.repeat(np.arange(n), lengths), AT.indices.astype(np.int64) + k
    in_border = np.isin(column, long)
    # Each entry of a short column pairs with itself and with those above it.
    partners = np.where(in_border, 0, np.arange(AT.nnz) - AT.indptr[column] + 1)
    before = np.concatenate([[0], np.cumsum(partners)])
    lower = np.repeat(np.arange(AT.nnz), partners)
    upper = lower - (np.arange(len(lower)) - before[lower])
    keys = [
        row[lower] * size + row[upper],
        row[in_border] * size + np.searchsorted(long, column[in_border]),
        np.arange(size) * (size + 1),
    ]
    places = np.sort(np.concatenate(keys))
    places = places[np.diff(places, prepend=-1) > 0]
    starts = np.searchsorted(places, np.arange(size + 1) * size)
    gram = sp.csc_array((np.zeros(len(places)), places % max(size, 1), starts), shape=(size, size))
    products = sp.csc_array(
        (AT.data[lower] * AT.data[upper], np.searchsorted(places, keys[0]), before[AT.indptr]),
        shape=(len(places), n),
    )
    border = np.zeros(len(places))
    border[np.searchsorted(places, keys[1])] = AT.data[in_border]
    return gram, products, border
