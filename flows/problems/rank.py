"""Find the rows of a matrix that the others already imply, whatever its units."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..common.arrays import Matrix

NEGLIGIBLE = 1e-11
"""What is left of a dependent row after elimination, at most, when the entries start near 1."""

ELIMINATION_NOISE = 1e-14
"""An entry this small is only the rounding of entries that started near 1."""

CONFLICT = 1e-9
"""The share of its terms by which a dependent equation must miss to contradict the others."""


def equilibrate(A: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """Powers of two `R` and `C` that bring the entries of `D(R) A D(C)` near 1.

    Alternating geometric means take out the units of rows and columns. The largest entry of
    every row and column is then brought to about 1.
    """
    m, n = A.shape
    i, j, entries = sp.find(A)
    logs, i, j = np.log2(np.abs(entries)), i.astype(np.intp), j.astype(np.intp)
    in_row, in_column = np.bincount(i, minlength=m).clip(1), np.bincount(j, minlength=n).clip(1)
    column = np.zeros(n)
    for _ in range(20):
        row = -np.bincount(i, logs + column[j], m) / in_row
        previous, column = column, -np.bincount(j, logs + row[i], n) / in_column
        if np.abs(column - previous).max(initial=0.0) < 0.1:
            break
    row = -_largest(i, logs + column[j], m)
    column = -_largest(j, logs + row[i], n)
    return np.exp2(np.rint(row)), np.exp2(np.rint(column))


def redundant_rows(
    A: Matrix, b: np.ndarray, terms: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray | None]:
    """The sorted rows to drop so that the rest of `Ax = b` is independent, and any conflict.

    The conflict is None when the dropped rows agree with the rest, and otherwise a vector `y`
    with `Aᵀy = 0` and `bᵀy > 0`. If `b` is a sum that may have cancelled, `terms` is the sum of
    the magnitudes, against which a disagreement is judged.

    Sparse Gaussian elimination removes many pivots at a time until what remains is small or
    full; pivoted QR finishes. Each round is a matrix that combines the rows it was given.
    """
    A = sp.csr_array(A, dtype=float) if sp.issparse(A) else np.asarray(A)
    rows = _entangled(A) if sp.issparse(A) else np.arange(len(b))
    if rows.size == 0:
        return rows, None
    A = A[rows]
    R, C = equilibrate(A)
    alive = np.arange(len(rows))
    rounds: list[sp.csr_array] = []
    if isinstance(A, sp.sparray):
        rest = A
        rest.data *= np.repeat(R, np.diff(rest.indptr)) * C[rest.indices]
        while True:
            rest = _without_noise(rest)
            (filled,) = np.nonzero(np.diff(rest.indptr))
            if len(filled) * rest.shape[1] <= max(10_000, 4 * rest.nnz):
                break
            survivors, combine, rest = _eliminate(rest)
            alive = alive[survivors]
            rounds.append(combine)
        core = rest[filled].toarray()
    else:
        filled, core = alive, R[:, None] * A * C
    kept, dependent, weights = _dense_dependence(core)
    survivors = np.delete(np.arange(len(alive)), filled[kept])
    if survivors.size == 0:
        return survivors, None
    i, j = np.nonzero(weights)
    last = sp.csr_array((weights[i, j], (filled[dependent[j]], filled[kept[i]])), (len(alive),) * 2)
    rounds.append((sp.eye_array(len(alive), format="csr") - last)[survivors])
    y = _conflict(rounds, R * b[rows], R * np.abs(b if terms is None else terms)[rows])
    return rows[alive[survivors]], None if y is None else np.bincount(rows, R * y, len(b))


def _entangled(A: sp.csr_array) -> np.ndarray:
    """The rows left after setting aside, while that pays, those with a column to themselves."""
    i, j = (index[A.data != 0] for index in A.tocoo().coords)
    left = np.ones(A.shape[0], dtype=bool)
    while True:
        left[i[np.bincount(j)[j] == 1]] = False
        stay = left[i]
        if stay.sum() >= 0.98 * len(i):
            return np.flatnonzero(left)
        i, j = i[stay], j[stay]


def _largest(index: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """The largest value with each index, or zero where there is none."""
    largest = np.full(size, -np.inf)
    np.maximum.at(largest, index, values)
    return np.where(largest > -np.inf, largest, 0.0)


def _without_noise(A: sp.csr_array) -> sp.csr_array:
    """`A` with negligible rows emptied, and with neither roundoff nor empty columns."""
    i, size = np.repeat(np.arange(A.shape[0]), np.diff(A.indptr)), np.abs(A.data)
    A.data[(size < ELIMINATION_NOISE) | (_largest(i, size, A.shape[0]) < NEGLIGIBLE)[i]] = 0.0
    A.eliminate_zeros()
    return A[:, np.flatnonzero(np.bincount(A.indices))]


def _eliminate(A: sp.csr_array) -> tuple[np.ndarray, sp.csr_array, sp.csr_array]:
    """One round: the rows that hold no pivot, the combination that clears them, and its result."""
    m, n = A.shape
    in_row, in_column = np.diff(A.indptr), np.bincount(A.indices, minlength=n)
    i, j, size = np.repeat(np.arange(m), in_row), A.indices, np.abs(A.data)
    # A pivot is large in its row and in its column, or else alone in its column.
    stable = size >= 0.1 * np.maximum(_largest(i, size, m)[i], _largest(j, size, n)[j])
    (pivots,) = np.nonzero(stable | ((in_column[j] == 1) & (size > 1e-6)))
    # Markowitz's bound on the fill; the fraction breaks ties without favouring neighbours.
    fill = (in_row[i[pivots]] - 1.0) * (in_column[j[pivots]] - 1.0)
    order = np.argsort(fill + pivots * 0.6180339887498949 % 1.0)
    pivots = pivots[order[fill[order] <= 4 * fill.min() + 16]]
    for line in (i, j):
        pivots = pivots[np.sort(np.unique(line[pivots], return_index=True)[1])]

    # Of two pivots that meet in a row and a column the better stays, so their block is diagonal.
    by_row, by_column = np.full(m, -1), np.full(n, -1)
    by_row[i[pivots]] = by_column[j[pivots]] = np.arange(len(pivots))
    first, second = by_row[i], by_column[j]
    meet = (first >= 0) & (second >= 0) & (first != second)
    pivots = np.delete(pivots, np.maximum(first, second)[meet])

    survivors = np.delete(np.arange(m), i[pivots])
    spread = sp.csr_array((1 / A.data[pivots], (j[pivots], i[pivots])), shape=(n, m))
    combine = sp.eye_array(m, format="csr")[survivors] - A[survivors] @ spread
    rest = combine @ A
    rest.data[np.isin(rest.indices, j[pivots])] = 0.0
    return survivors, combine, rest


def _dense_dependence(A: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Independent rows, the other rows, and in columns the weights that make the latter."""
    R, order = scipy.linalg.qr(A.T, mode="r", pivoting=True, check_finite=False)
    rank = int((np.abs(np.diag(R)) > NEGLIGIBLE).sum())
    weights = scipy.linalg.solve_triangular(R[:rank, :rank], R[:rank, rank:])
    weights[np.abs(weights) < ELIMINATION_NOISE] = 0.0
    return order[:rank], order[rank:], weights


def _conflict(rounds: list[sp.csr_array], b: np.ndarray, terms: np.ndarray) -> np.ndarray | None:
    """The combination of rows, among those that vanish, that most clearly leaves some `b`."""
    miss, bound = b, terms
    for combine in rounds:
        miss, bound = combine @ miss, abs(combine) @ bound
    share = np.abs(miss) / np.where(bound > 0, bound, 1.0)
    for row in np.argsort(-share)[: min(20, np.count_nonzero(share > ELIMINATION_NOISE))]:
        y = np.zeros(len(miss))
        y[row] = 1.0
        for combine in reversed(rounds):
            y = combine.T @ y
        y[np.abs(y) < 10 * ELIMINATION_NOISE * np.abs(y).max()] = 0.0
        if abs(b @ y) > CONFLICT * (terms @ np.abs(y)):
            return y * np.sign(b @ y)
    return None
