"""The primal-dual Newton system of a linear program, and three ways to factorise it.

At a point with x, v > 0, and for any right sides p, r and q, it reads

    v dx + x dv = p,        A dx = r,        Aᵀdu + dv = q.

Eliminating dv, with d = x/v and g = (p - x q)/v, leaves the *reduced system*

    dx = g + D(d) Aᵀdu,        A dx = r.

where D makes a diagonal matrix. Eliminating dx too leaves the normal equations M du = r - A g, with
the Gram matrix M = A D(d) Aᵀ. They are the cheapest to solve. But near an optimum each d tends to
zero or to infinity, and forming M rounds the small ones away. The error shows in A dx = r alone,
since the other equations are used to compute dx and dv. So that residual is measured and refined,
and if it stays too large `follow.py` turns to `PivotedFactors`, which never forms M.

Each class of factors has `update`, which factorises for a new d, and `solve`, which takes g and r
and returns dx and du.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

if TYPE_CHECKING:
    import qdldl

# The constants of this file are empirical, except where a reason is given.

SMALL_MATRIX = 10_000
"""An A with no more entries than this is kept dense, as is one that is at least a quarter full."""

TRUSTED_ERROR = 1e-3
"""Once a solve errs by less than this share of what is allowed, later ones with the same factors
are not checked."""

MAX_REFINEMENTS = 8
"""The most corrections of one solution. Each costs a solve."""

USEFUL_REFINEMENT = 0.8
"""A correction is kept only if it cuts the residual's sum of squares to this share."""

LIFT = 1e-15
"""The share added to M's diagonal, a few ε, for where M is singular but for roundoff."""

BORDERED_LIFT = 1e3 * LIFT
"""The same when the long columns are left out of M, which may then be singular outright."""

PRODUCTS_PER_NONZERO = 12
"""Forming a sparse M may take this many products for each nonzero of A."""

PRODUCTS_ALWAYS_ALLOWED = 30_000
"""It may take this many more, so that a small problem needs no border."""

BORDER_WIDENING = 4
"""If a column of k entries breaks that budget, all of k/4 or more go into the border."""

SHORTEST_LONG_COLUMN = 24
"""A column of k < 24 entries needs k (k + 1)/2 ≤ 12 k products, and so is within its own share."""

LONG_ROW = 1000
LONG_ROW_PER_ROOT = 10
"""In `SparseLU` a row is long if it has over max(LONG_ROW, LONG_ROW_PER_ROOT √order) entries."""

LONG_ROW_SCALE = 2.0**-60
"""This makes a long row too small to be chosen as a pivot. A power of two adds no rounding."""

PIVOT_THRESHOLD = 0.1
"""A diagonal entry of this share of its column's largest is kept as the pivot, for sparsity."""


class Step(NamedTuple):
    """A solution of the Newton system."""

    dx: np.ndarray
    du: np.ndarray
    dv: np.ndarray


class _Correction(NamedTuple):
    """A direction of refinement, and what it adds to A dx, in units of the allowed error."""

    dx: np.ndarray
    du: np.ndarray
    effect: np.ndarray


class NewtonSystem:
    """Solves the Newton system of one matrix A, at one point after another.

    Attributes:
        magnitudes, magnitudes_T: |A| and |A|ᵀ, with which a caller sizes the rounding of a sum.
        squares: A with each entry squared, whose product with d is the diagonal of M.
        pivoting: Whether `factorise` is to use the slower factors that keep more digits.
        error: The latest measured error in `A dx = r`, as a multiple of what is allowed.
    """

    def __init__(self, A: sp.csr_array) -> None:
        m, n = A.shape
        self.gram: DenseGramFactors | SparseGramFactors
        if m * n <= max(4 * A.nnz, SMALL_MATRIX):
            self.A = A.toarray()
            self.AT = self.A.T
            self.gram = DenseGramFactors(self.A)
        else:
            self.A = A
            self.AT = A.T.tocsr()
            self.gram = SparseGramFactors(A, self.AT)
        self.pivoted = PivotedFactors(A)
        self.pivoting = False
        self.has_rows = m > 0
        self.magnitudes = abs(self.A)
        self.magnitudes_T = self.magnitudes.T
        self.squares = self.A**2

    def factorise(self, x: np.ndarray, v: np.ndarray, allowed: np.ndarray) -> None:
        """Move to the point `(x, v)`; `allowed` is the error to aim for in each row of `A dx`.

        Raises:
            RuntimeError: Sparse or pivoted factors find the matrix singular. Dense ones never
                raise, so a caller must also test the `error`, and that a solution is finite.
        """
        self.x = x
        self.v = v
        self.allowed = allowed
        self.error = 0.0
        self.trusted = False
        self.factors = self.pivoted if self.pivoting else self.gram
        if self.has_rows:
            d = x / v
            self.factors.update(d, diagonal=self.squares @ d)

    def solve(
        self, p: np.ndarray, r: np.ndarray | float = 0.0, q: np.ndarray | None = None
    ) -> Step:
        """The solution, refined unless these factors have shown that they need no refining."""
        g = p / self.v if q is None else (p - self.x * q) / self.v
        if self.has_rows:
            dx, du = self.factors.solve(g, r)
            if not self.trusted:
                dx, du = self._refined(dx, du, r)
        else:
            dx = g
            du = np.zeros(0)
        # Where v is small, q - Aᵀdu cancels; the first equation keeps the relative accuracy.
        dv = (p - self.v * dx) / self.x
        return Step(dx=dx, du=du, dv=dv)

    def _refined(
        self, dx: np.ndarray, du: np.ndarray, r: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Reduce the error in `A dx = r` by generalised conjugate residuals, and record it.

        The factors serve as the preconditioner. They are wrong in a few directions at most, in
        which plain iterative refinement would stall, and this removes about one of them a round.
        """
        residual = (r - self.A @ dx) / self.allowed
        self.error = np.abs(residual).max()
        self.trusted = self.error < TRUSTED_ERROR

        earlier: list[_Correction] = []
        while self.error > 1 and len(earlier) < MAX_REFINEMENTS:
            correction = self._next_correction(residual, earlier)
            # This multiple of it leaves the least sum of squares.
            length = (correction.effect @ residual) / (correction.effect @ correction.effect)
            new_dx = dx + length * correction.dx
            new_residual = (r - self.A @ new_dx) / self.allowed
            useful = new_residual @ new_residual < USEFUL_REFINEMENT * (residual @ residual)
            if not useful:
                break
            dx = new_dx
            du = du + length * correction.du
            residual = new_residual
            self.error = np.abs(residual).max()
            earlier.append(correction)
        return dx, du

    def _next_correction(self, residual: np.ndarray, earlier: list[_Correction]) -> _Correction:
        """What the factors make of the residual, with its effect orthogonal to the earlier ones."""
        dx, du = self.factors.solve(np.zeros_like(self.x), residual * self.allowed)
        effect = self.A @ dx / self.allowed
        for old in earlier:
            overlap = (effect @ old.effect) / (old.effect @ old.effect)
            dx = dx - overlap * old.dx
            du = du - overlap * old.du
            effect = effect - overlap * old.effect
        return _Correction(dx=dx, du=du, effect=effect)


class DenseGramFactors:
    """LU of M, scaled to a unit diagonal, for an A that is small or largely nonzero.

    Rounding can leave M slightly indefinite, where Cholesky's method would stop and LU goes on.
    """

    def __init__(self, A: np.ndarray) -> None:
        self.A = A

    def update(self, d: np.ndarray, diagonal: np.ndarray) -> None:
        """Factorise for `d`, given the diagonal of M."""
        self.d = d
        self.row_scales = 1 / np.sqrt(diagonal)
        scaled = self.row_scales[:, None] * self.A * np.sqrt(d)
        self.lu, self.pivots, _ = lapack.dgetrf(scaled @ scaled.T + LIFT * np.eye(len(scaled)))

    def solve(self, g: np.ndarray, r: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """`dx` and `du`."""
        scaled_du, _ = lapack.dgetrs(self.lu, self.pivots, self.row_scales * (r - self.A @ g))
        du = self.row_scales * scaled_du
        return g + self.d * (du @ self.A), du


class SparseGramFactors:
    """Sparse LDLᵀ of M, with one pattern and one symbolic analysis for every `d`.

    A column of A with k entries puts a full k by k block into M. So the dx of a *long* column stays
    an unknown, and the column borders the matrix instead. With L for the long columns and S for
    the short ones, the system is

        [ -D(1/d_L)         A_Lᵀ       ] [ dx_L ]   [  -g_L/d_L   ]
        [    A_L      A_S D(d_S) A_Sᵀ  ] [  du  ] = [ r - A_S g_S ]

    With its diagonal lifted this matrix is quasi-definite, and so has an LDLᵀ in any order.
    """

    def __init__(self, A: sp.csr_array, AT: sp.csr_array) -> None:
        self.A = A
        self.AT = AT
        self.long = _long_columns(np.diff(AT.indptr))
        self.pattern = _gram_pattern(AT, self.long)
        self.ldl: qdldl.Solver = None

    def update(self, d: np.ndarray, diagonal: np.ndarray) -> None:
        """Factorise for `d`, given the diagonal of M."""
        self.d = d
        n_long = len(self.long)
        matrix = self.pattern.matrix
        matrix.data[:] = self.pattern.products @ d + self.pattern.border

        # In an upper triangle, the diagonal entry is the last of each column.
        on_diagonal = matrix.indptr[1:] - 1
        lift = BORDERED_LIFT if n_long else LIFT
        matrix.data[on_diagonal[:n_long]] = -1 / d[self.long]
        matrix.data[on_diagonal[n_long:]] += lift * diagonal

        if self.ldl is None:
            from qdldl import Solver

            self.ldl = Solver(matrix, upper=True)
        else:
            self.ldl.update(matrix, upper=True)

    def solve(self, g: np.ndarray, r: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """`dx` and `du`."""
        n_long = len(self.long)
        if n_long == 0:
            du = self.ldl.solve(r - self.A @ g)
            return g + self.d * (self.AT @ du), du

        g_short = g.copy()
        g_short[self.long] = 0.0
        rhs = np.concatenate([-(g / self.d)[self.long], r - self.A @ g_short])
        solution = self.ldl.solve(rhs)
        du = solution[n_long:]
        dx = g + self.d * (self.AT @ du)
        dx[self.long] = solution[:n_long]
        return dx, du


def _long_columns(lengths: np.ndarray) -> np.ndarray:
    """The longest columns, so many that the rest give M a bounded multiple of A's nonzeros."""
    ascending = np.sort(lengths)
    products = np.cumsum(ascending * (ascending + 1.0) / 2)
    budget = PRODUCTS_PER_NONZERO * lengths.sum() + PRODUCTS_ALWAYS_ALLOWED
    over_budget = ascending[products > budget]
    if over_budget.size == 0:
        return np.zeros(0, dtype=np.intp)
    shortest = max(over_budget[0] // BORDER_WIDENING, SHORTEST_LONG_COLUMN)
    return np.flatnonzero(lengths >= shortest)


class _GramPattern(NamedTuple):
    """The upper triangle of the bordered M, whose stored entries are `products @ d + border`."""

    matrix: sp.csc_array  # its values are overwritten for each d
    products: sp.csc_array  # A_ik A_jk, in the row of the entry (i, j) and the column k
    border: np.ndarray  # the entries of the long columns, and zero elsewhere


def _gram_pattern(AT: sp.csr_array, long: np.ndarray) -> _GramPattern:
    """Find once which products of A's entries add to which entry of the bordered M.

    The entry (i, j) of that matrix has the key j · order + i. Sorted keys are thus in the order of
    compressed columns, and a search among them gives the place at which an entry is stored.
    """
    n, m = AT.shape
    order = len(long) + m
    # For each nonzero of A: its column, and the row of the bordered matrix that its row becomes.
    column = np.repeat(np.arange(n), np.diff(AT.indptr))
    row = AT.indices.astype(np.int64) + len(long)
    in_border = np.isin(column, long)

    # Each entry of a short column pairs with itself and with those above it. `lower` and `upper`
    # list all the pairs, as indices of nonzeros. Those of one lower entry are consecutive, and
    # their upper entry climbs the column from the lower one itself. For a column of three:
    #
    #     lower    0    1  1    2  2  2
    #     upper    0    1  0    2  1  0
    place_in_column = np.arange(AT.nnz) - AT.indptr[column]
    pair_counts = np.where(in_border, 0, place_in_column + 1)
    first_pair = np.concatenate([[0], np.cumsum(pair_counts)])
    lower = np.repeat(np.arange(AT.nnz), pair_counts)
    upper = lower - (np.arange(len(lower)) - first_pair[lower])

    pair_keys = row[lower] * order + row[upper]
    border_keys = row[in_border] * order + np.searchsorted(long, column[in_border])
    diagonal_keys = np.arange(order) * (order + 1)
    keys = np.sort(np.concatenate([pair_keys, border_keys, diagonal_keys]))
    keys = keys[np.diff(keys, prepend=-1) > 0]  # each key once

    stored_rows = keys % max(order, 1)
    column_starts = np.searchsorted(keys, np.arange(order + 1) * order)
    matrix = sp.csc_array((np.zeros(len(keys)), stored_rows, column_starts), shape=(order, order))

    # The pairs are already grouped by their column of A, as compressed columns need.
    pair_values = AT.data[lower] * AT.data[upper]
    pair_places = np.searchsorted(keys, pair_keys)
    products = sp.csc_array((pair_values, pair_places, first_pair[AT.indptr]), shape=(len(keys), n))

    border = np.zeros(len(keys))
    border[np.searchsorted(keys, border_keys)] = AT.data[in_border]
    return _GramPattern(matrix=matrix, products=products, border=border)


class PivotedFactors:
    """LU of the reduced system in both dx and du, which keeps the digits that forming M loses.

    Let S = D(s) A D(√d), where s gives the rows of S the length 1. In the unknowns y = dx/√d and
    w = γ du/s the system is

        [ -γI   Sᵀ ] [ y ]   [ -γ g/√d ]
        [  S    δI ] [ w ] = [   s r   ]

    With γ = 1 the pivots would come from the first block, which would form M after all. A small γ
    leads the pivoting to m columns of S instead. δ should be 0, and only keeps the matrix regular.
    """

    GAMMA = 1e-6
    DELTA = 1e-20

    def __init__(self, A: sp.csr_array) -> None:
        self.A = A

    def update(self, d: np.ndarray, diagonal: np.ndarray) -> None:
        """Factorise for `d`, given the diagonal of M."""
        m, n = self.A.shape
        self.d = d
        column_scales = np.sqrt(d)
        row_scales = 1 / np.sqrt(diagonal)
        self.scales = np.concatenate([column_scales, row_scales])
        S = sp.diags_array(row_scales) @ self.A @ sp.diags_array(column_scales)
        if not np.isfinite(S.data).all():
            raise RuntimeError("x/v has left the range of floating point.")
        blocks = [
            [-self.GAMMA * sp.eye_array(n), S.T],
            [S, self.DELTA * sp.eye_array(m)],
        ]
        self.lu = SparseLU(sp.block_array(blocks, format="csc"))

    def solve(self, g: np.ndarray, r: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """`dx` and `du`."""
        n = len(g)
        rhs = np.empty(len(self.scales))
        rhs[:n] = -self.GAMMA * g / self.d
        rhs[n:] = r
        solution = self.scales * self.lu.solve(self.scales * rhs)
        return solution[:n], solution[n:] / self.GAMMA


class SparseLU:
    """Pivoted LU of a symmetric matrix, whose entries it overwrites.

    A long row would fill the factors if it were an early pivot. So such rows are scaled down, which
    makes them pivots of last resort.

    Raises:
        RuntimeError: The matrix is singular to working precision.
    """

    def __init__(self, matrix: sp.csc_array) -> None:
        row_lengths = np.diff(matrix.indptr)  # by symmetry, those of the columns
        long = row_lengths > max(LONG_ROW, LONG_ROW_PER_ROOT * np.sqrt(matrix.shape[0]))
        self.row_scales = np.where(long, LONG_ROW_SCALE, 1.0)
        matrix.data *= self.row_scales[matrix.indices]
        self.lu = sp.linalg.splu(matrix, diag_pivot_thresh=PIVOT_THRESHOLD)

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        return self.lu.solve(self.row_scales * rhs)
