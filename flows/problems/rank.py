"""Find the rows of a matrix that the others already imply, whatever its units.

A row is dependent if elimination leaves next to nothing of it. That depends on the units, so the
matrix is first equilibrated: its entries are then near 1, and the thresholds here are absolute.

QR with pivoting reveals the rank reliably, but needs a dense matrix. So a sparse one is reduced:

1. A row with a column to itself, such as a slack's, is in no dependence, and is set aside. The
   others are *entangled*.
2. Rounds of Gaussian elimination remove many pivots at a time, until what remains is small or
   full. A pivot's row is independent of the rest. A row that is emptied is dependent.
3. Pivoted QR decides about the rows that remain.

Each round is kept as the matrix E that combines the rows it was given into the rows it leaves. QR
gives a last such matrix, all of whose rows vanish. So each row y of the product E_k ⋯ E_1 has
Aᵀy = 0, and the equations Ax = b contradict each other if bᵀy is not zero.

The *terms* of a sum are the magnitudes of its summands, added up. D makes a diagonal matrix.
Constants that are not derived here are empirical.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..common.arrays import Matrix

NEGLIGIBLE = 1e-11
"""What is left of a dependent row after elimination, at most, when the entries start near 1."""

ELIMINATION_NOISE = 1e-14
"""An entry this small is only the rounding of entries that started near 1."""

_WEIGHT_NOISE = 10 * ELIMINATION_NOISE
"""The same for an entry of y, as a share of the largest. It has been through several rounds."""

CONFLICT = 1e-9
"""The share of its terms by which a dependent equation must fail, to contradict the others."""

_MAX_SCALING_PASSES = 20
"""Equilibration need only be rough, so it stops after this many passes even if it still moves."""

_SCALES_SETTLED = 0.1
"""A change of log₂ of a scale that hardly matters, since it will be rounded to a whole number."""

_STILL_ENTANGLED = 0.98
"""Step 1 is repeated until a pass leaves this share of the entries in entangled rows.

In a chain each pass frees only the next row, and to follow it would take quadratic time.
"""

_SMALL_MATRIX = 10_000
"""With no more entries than this, zeros included, QR is cheaper than further rounds."""

_FULL_MATRIX = 0.25
"""With this share of its entries nonzero, a matrix gains nothing by being stored as sparse."""

_PIVOT_THRESHOLD = 0.1
"""A pivot is at least this share of every entry in its row and its column: multipliers are ≤ 10."""

_LEAST_LONE_PIVOT = 1e-6
"""A pivot alone in its column changes no other row. It need only be well above `NEGLIGIBLE`."""

_FILL_FACTOR = 4
_FILL_ALLOWANCE = 16
"""The *fill* of a pivot is the most new nonzeros that it can make. To need few rounds, each takes
not only the pivots of the least fill f, but those of up to _FILL_FACTOR · f + _FILL_ALLOWANCE."""

_GOLDEN_FRACTION = 0.6180339887498949
"""(√5 - 1)/2. The fractional parts of its multiples spread evenly, with neighbours far apart."""

_MAX_SUSPECTS = 20
"""How many combinations are tested for a conflict. Each test is a pass through all the rounds."""


class _Round(NamedTuple):
    """One round of elimination on a matrix A."""

    survivors: np.ndarray  # the rows of A that hold no pivot
    combination: sp.csr_array  # E, with a row for each survivor
    remainder: sp.csr_array  # EA, which is zero in the pivots' columns


class _Reduction(NamedTuple):
    """What all rounds of elimination leave of a matrix."""

    survivors: np.ndarray  # the rows that never held a pivot
    combinations: list[sp.csr_array]  # the E of each round
    core_rows: np.ndarray  # the places in `survivors` of the rows that were not emptied
    core: np.ndarray  # what is left of those rows


class _Dependence(NamedTuple):
    """Rows of a matrix A such that A[dependent] = weightsᵀ A[independent]."""

    independent: np.ndarray
    dependent: np.ndarray
    weights: np.ndarray


def equilibrate(A: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """Powers of two `R` and `C` that bring the entries of `D(R) A D(C)` near 1.

    Alternating geometric means take out the units of rows and columns. The largest entry of
    every row and column is then brought to about 1. To scale by a power of two rounds nothing.
    """
    m, n = A.shape
    i, j, entries = sp.find(A)
    # NumPy would convert narrower indices again at every use.
    i = i.astype(np.intp)
    j = j.astype(np.intp)
    row_counts = np.bincount(i, minlength=m).clip(min=1)
    column_counts = np.bincount(j, minlength=n).clip(min=1)

    # In logarithms, a geometric mean is an arithmetic one.
    logs = np.log2(np.abs(entries))
    log_C = np.zeros(n)
    for _ in range(_MAX_SCALING_PASSES):
        previous = log_C
        log_R = -np.bincount(i, weights=logs + log_C[j], minlength=m) / row_counts
        log_C = -np.bincount(j, weights=logs + log_R[i], minlength=n) / column_counts
        if np.abs(log_C - previous).max(initial=0.0) < _SCALES_SETTLED:
            break

    log_R = -_largest_by_index(i, logs + log_C[j], m)
    log_C = -_largest_by_index(j, logs + log_R[i], n)
    return np.exp2(np.rint(log_R)), np.exp2(np.rint(log_C))


def redundant_rows(
    A: Matrix, b: np.ndarray, terms: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray | None]:
    """The sorted rows to drop so that the rest of `Ax = b` is independent, and any conflict.

    The conflict is None when the dropped rows agree with the rest, and otherwise a vector `y`
    with `Aᵀy = 0` and `bᵀy > 0`. If `b` is a sum that may have cancelled, `terms` is the sum of
    the magnitudes, against which a disagreement is judged.
    """
    if sp.issparse(A):
        A = sp.csr_array(A, dtype=float)
        rows = _entangled_rows(A)
    else:
        A = np.asarray(A)
        rows = np.arange(len(b))
    if rows.size == 0:
        return rows, None

    A = A[rows]  # this is a copy, which may be overwritten
    R, C = equilibrate(A)
    reduction = _scale_and_reduce(A, R, C)
    dependent, vanishing = _vanishing_combinations(reduction)
    dropped = rows[dependent]
    if dropped.size == 0:
        return dropped, None

    if terms is None:
        terms = b
    combinations = [*reduction.combinations, vanishing]
    scaled_conflict = _conflict(combinations, R * b[rows], R * np.abs(terms)[rows])
    if scaled_conflict is None:
        return dropped, None
    conflict = np.zeros(len(b))
    conflict[rows] += R * scaled_conflict
    return dropped, conflict


def _entangled_rows(A: sp.csr_array) -> np.ndarray:
    """The rows left after setting aside, while that pays, those with a column to themselves.

    To set a row aside may leave another one alone in a column, so this goes in passes.
    """
    nonzero = A.data != 0
    i = _entry_rows(A)[nonzero]
    j = A.indices[nonzero]
    entangled = np.ones(A.shape[0], dtype=bool)
    while True:
        alone_in_column = np.bincount(j)[j] == 1
        entangled[i[alone_in_column]] = False
        stays = entangled[i]
        if stays.sum() >= _STILL_ENTANGLED * len(i):
            return np.flatnonzero(entangled)
        i = i[stays]
        j = j[stays]


def _scale_and_reduce(A: Matrix, R: np.ndarray, C: np.ndarray) -> _Reduction:
    """Eliminate in D(R) A D(C) until what remains is small or full. A sparse A is overwritten."""
    survivors = np.arange(A.shape[0])
    if not isinstance(A, sp.sparray):
        core = R[:, None] * A * C
        return _Reduction(survivors=survivors, combinations=[], core_rows=survivors, core=core)

    A.data *= R[_entry_rows(A)] * C[A.indices]
    remainder = A
    combinations = []
    while True:
        remainder = _without_noise(remainder)
        core_rows = np.flatnonzero(np.diff(remainder.indptr))
        dense_size = len(core_rows) * remainder.shape[1]
        if dense_size <= _SMALL_MATRIX or remainder.nnz >= _FULL_MATRIX * dense_size:
            break
        step = _eliminate(remainder, _choose_pivots(remainder))
        survivors = survivors[step.survivors]
        combinations.append(step.combination)
        remainder = step.remainder
    core = remainder[core_rows].toarray()
    return _Reduction(
        survivors=survivors, combinations=combinations, core_rows=core_rows, core=core
    )


def _without_noise(A: sp.csr_array) -> sp.csr_array:
    """`A` with negligible rows emptied, and with neither roundoff nor empty columns."""
    i = _entry_rows(A)
    size = np.abs(A.data)
    negligible_rows = _largest_by_index(i, size, A.shape[0]) < NEGLIGIBLE
    A.data[(size < ELIMINATION_NOISE) | negligible_rows[i]] = 0.0
    A.eliminate_zeros()
    used_columns = np.flatnonzero(np.bincount(A.indices))
    return A[:, used_columns]


def _choose_pivots(A: sp.csr_array) -> np.ndarray:
    """Stable pivots that cause little fill and can be taken together, as places in `A.data`."""
    m, n = A.shape
    i = _entry_rows(A)
    j = A.indices
    size = np.abs(A.data)
    row_counts = np.diff(A.indptr)
    column_counts = np.bincount(j, minlength=n)

    # A pivot is large in its row and in its column, or else alone in its column.
    row_largest = _largest_by_index(i, size, m)
    column_largest = _largest_by_index(j, size, n)
    large = size >= _PIVOT_THRESHOLD * np.maximum(row_largest[i], column_largest[j])
    alone = (column_counts[j] == 1) & (size > _LEAST_LONE_PIVOT)
    candidates = np.flatnonzero(large | alone)

    # Markowitz's bound on the fill ranks them. If ties went by position, each candidate in a band
    # would give way to its neighbour, and few would be left. So a scattered fraction breaks ties.
    fill = (row_counts[i[candidates]] - 1.0) * (column_counts[j[candidates]] - 1.0)
    tie_breaker = (candidates * _GOLDEN_FRACTION) % 1.0
    order = np.argsort(fill + tie_breaker)
    cheap = fill[order] <= _FILL_FACTOR * fill.min() + _FILL_ALLOWANCE
    return _diagonal_block(A, candidates[order[cheap]])


def _diagonal_block(A: sp.csr_array, pivots: np.ndarray) -> np.ndarray:
    """Thin out `pivots`, which come best first, until their rows and columns meet only in them.

    No pivot then changes the row of another, and so all can be eliminated at once.
    """
    m, n = A.shape
    i = _entry_rows(A)
    j = A.indices
    # Keep the best in each row, and of those the best in each column.
    for line in (i, j):
        _, first_in_line = np.unique(line[pivots], return_index=True)
        pivots = pivots[np.sort(first_in_line)]

    # An entry in one pivot's row and another's column is off the diagonal. The worse pivot goes.
    places = np.arange(len(pivots))
    pivot_in_row = np.full(m, -1)
    pivot_in_row[i[pivots]] = places
    pivot_in_column = np.full(n, -1)
    pivot_in_column[j[pivots]] = places
    row_pivot = pivot_in_row[i]
    column_pivot = pivot_in_column[j]
    off_diagonal = (row_pivot >= 0) & (column_pivot >= 0) & (row_pivot != column_pivot)
    worse = np.maximum(row_pivot, column_pivot)[off_diagonal]
    return np.delete(pivots, worse)


def _eliminate(A: sp.csr_array, pivots: np.ndarray) -> _Round:
    """Clear the pivots' columns: for each pivot A_ij, row k loses A_kj / A_ij times row i."""
    m, n = A.shape
    pivot_rows = _entry_rows(A)[pivots]
    pivot_columns = A.indices[pivots]
    survivors = np.delete(np.arange(m), pivot_rows)

    # This has 1/A_ij at (j, i) for each pivot, so the product has A_kj / A_ij at (k, i).
    reciprocals = sp.csr_array((1 / A.data[pivots], (pivot_columns, pivot_rows)), shape=(n, m))
    multipliers = A[survivors] @ reciprocals
    combination = sp.eye_array(m, format="csr")[survivors] - multipliers
    remainder = combination @ A
    remainder.data[np.isin(remainder.indices, pivot_columns)] = 0.0  # only rounding is left there
    return _Round(survivors=survivors, combination=combination, remainder=remainder)


def _vanishing_combinations(reduction: _Reduction) -> tuple[np.ndarray, sp.csr_array]:
    """The dependent rows, and for each a combination of the survivors that vanishes.

    That is the row itself, less the independent rows that make it up. For a row that elimination
    has emptied, it is the row alone.
    """
    count = len(reduction.survivors)
    dependence = _dense_dependence(reduction.core)
    independent = reduction.core_rows[dependence.independent]
    dependent_in_core = reduction.core_rows[dependence.dependent]
    dependent = np.delete(np.arange(count), independent)
    if dependent.size == 0:
        return reduction.survivors[dependent], sp.csr_array((0, count))

    i, j = np.nonzero(dependence.weights)
    made_up = sp.csr_array(
        (dependence.weights[i, j], (dependent_in_core[j], independent[i])), shape=(count, count)
    )
    vanishing = (sp.eye_array(count, format="csr") - made_up)[dependent]
    return reduction.survivors[dependent], vanishing


def _dense_dependence(A: np.ndarray) -> _Dependence:
    """Split the rows by QR with column pivoting of Aᵀ.

    In the pivots' order, Aᵀ = Q [U₁ U₂] but for a negligible rest, with U₁ upper triangular. So the
    later columns are the first ones times the weights U₁⁻¹ U₂.
    """
    U, order = scipy.linalg.qr(A.T, mode="r", pivoting=True, check_finite=False)
    rank = int((np.abs(np.diag(U)) > NEGLIGIBLE).sum())
    weights = scipy.linalg.solve_triangular(U[:rank, :rank], U[:rank, rank:])
    weights[np.abs(weights) < ELIMINATION_NOISE] = 0.0
    return _Dependence(independent=order[:rank], dependent=order[rank:], weights=weights)


def _conflict(
    combinations: list[sp.csr_array], b: np.ndarray, terms: np.ndarray
) -> np.ndarray | None:
    """A row y of E_k ⋯ E_1, or its negative, with bᵀy clearly positive; None if there is none.

    To form every y would be costly. So b goes forward through the rounds, which gives all the
    residuals bᵀy at once, and y is formed only for those that are largest relative to their terms.
    """
    residuals = b
    bounds = terms
    for combination in combinations:
        residuals = combination @ residuals
        bounds = abs(combination) @ bounds
    # The bounds ignore cancellation within y, so these shares may be too small. They only rank.
    shares = np.abs(residuals) / np.where(bounds > 0, bounds, 1.0)
    n_suspects = min(_MAX_SUSPECTS, np.count_nonzero(shares > ELIMINATION_NOISE))

    for suspect in np.argsort(-shares)[:n_suspects]:
        y = np.zeros(len(residuals))
        y[suspect] = 1.0
        for combination in reversed(combinations):
            y = combination.T @ y
        # A weight that is only some rounds' rounding would bring in its row's b, which may be huge.
        noise = _WEIGHT_NOISE * np.abs(y).max()
        y[np.abs(y) < noise] = 0.0
        residual = b @ y
        if abs(residual) > CONFLICT * (terms @ np.abs(y)):
            return y * np.sign(residual)
    return None


def _entry_rows(A: sp.csr_array) -> np.ndarray:
    """The row of each entry of `A.data`, as `A.indices` is its column."""
    return np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))


def _largest_by_index(index: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """The largest value with each index, or zero where there is none."""
    largest = np.full(size, -np.inf)
    np.maximum.at(largest, index, values)
    return np.where(largest > -np.inf, largest, 0.0)
