"""The Newton system of the first integrals: the matrix W of (1.3), with v kept as an unknown."""

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.sparse.linalg import splu

Step = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Changes in x, u and v."""


class NewtonSystem:
    """Solves `v dx + x dv = p`, `A dx = r` and `Aᵀdu + dv = q` at one point after another.

    Eliminating `dv` and `dx` leaves the Gram matrix `M = A D(x/v) Aᵀ` of (1.5), which is
    factorised as LDLᵀ. A long column would fill M, so its `dx` stays an unknown and the column
    borders the matrix. Once `pivoting` is set, no `dx` is eliminated and a slower pivoted LU is
    used, which keeps the digits that forming M loses.
    """

    def __init__(self, A: sp.csr_array) -> None:
        self.A, self.AT, self.magnitudes = A, A.T.tocsr(), abs(A)
        self.AT.sort_indices()
        self.squares = A.power(2)
        self.long = _long_columns(np.diff(self.AT.indptr))
        self.gram, self.products, self.border = _gram_pattern(self.AT, self.long)
        self.pivoting = False
        self.ldl: qdldl.Solver | None = None

    def factorise(self, x: np.ndarray, v: np.ndarray, allowed: np.ndarray) -> None:
        """Move to the point `(x, v)`; `allowed` is the error to aim for in each row of `A dx`.

        Raises:
            RuntimeError: The matrix is singular to working precision.
        """
        self.x, self.v, self.d, self.allowed = x, v, x / v, allowed
        if not allowed.size:
            return
        diagonal = self.squares @ self.d
        if self.pivoting:
            # In these units the matrix is [[-εI, Bᵀ], [B, 0]] and the rows of B have length 1.
            self.units = np.concatenate([np.sqrt(self.d), 1 / np.sqrt(diagonal)])
            m, n = self.A.shape
            B = sp.diags_array(self.units[n:]) @ self.A @ sp.diags_array(self.units[:n])
            blocks = [[-EPSILON * sp.eye_array(n), B.T], [B, REG / EPSILON * sp.eye_array(m)]]
            self.lu = splu(sp.block_array(blocks, format="csc"), diag_pivot_thresh=0.1)
            return
        self.gram.data[:] = self.products @ self.d + self.border
        ends, k = self.gram.indptr[1:] - 1, len(self.long)
        self.gram.data[ends[:k]] = -1 / self.d[self.long]
        # Keeps the pivots positive where M is singular but for roundoff; refinement undoes it.
        self.gram.data[ends[k:]] += (1e-12 if k else 1e-15) * diagonal
        if self.ldl is None:
            self.ldl = qdldl.Solver(self.gram, upper=True)
        else:
            self.ldl.update(self.gram, upper=True)

    def solve(
        self, p: np.ndarray, r: np.ndarray | float, q: np.ndarray | float
    ) -> tuple[Step, float]:
        """The solution, refined, and its error in `A dx = r` as a multiple of what is allowed."""
        dx, du, pull = self._once((p - self.x * q) / self.v, r)
        miss = r - self.A @ dx
        error = np.abs(miss / self.allowed).max(initial=0.0)
        for _ in range(4):
            if error <= 1:
                break
            more_x, more_u, more_pull = self._once(np.zeros_like(dx), miss)
            left = r - self.A @ (dx + more_x)
            before, after = error, np.abs(left / self.allowed).max()
            if after < before:
                dx, du, pull, miss, error = dx + more_x, du + more_u, pull + more_pull, left, after
            if not after < 0.3 * before:
                break
        # Where x/v is large, q - Aᵀdu has cancelled and the first equation gives dv better.
        return (dx, du, (p - self.v * dx) / self.x), error

    def _once(self, free: np.ndarray, r: np.ndarray | float) -> Step:
        """`dx = free + (x/v) Aᵀdu` with `A dx = r`, then `du` and `Aᵀdu`."""
        n, k = len(free), len(self.long)
        if not self.allowed.size:
            return free, np.zeros(0), np.zeros(n)
        if self.pivoting:
            rhs = np.concatenate([-EPSILON * free / self.d, r + np.zeros(len(self.allowed))])
            both = self.units * self.lu.solve(self.units * rhs)
            du = both[n:] / EPSILON
            return both[:n], du, self.AT @ du
        assert self.ldl is not None
        if k:
            kept, free = free[self.long], free.copy()
            free[self.long] = 0.0
            both = self.ldl.solve(np.concatenate([-kept / self.d[self.long], r - self.A @ free]))
        else:
            both = self.ldl.solve(r - self.A @ free)
        pull = self.AT @ both[k:]
        dx = free + self.d * pull
        dx[self.long] = both[:k]
        return dx, both[k:], pull


EPSILON = 1e-6
REG = 1e-26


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
