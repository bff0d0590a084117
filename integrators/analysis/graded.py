"""Singular values of a matrix whose entries are too far apart for float64.

Complete pivoting writes it as L D U, with a diagonal between two well conditioned factors. Such a
product determines even its smallest singular values to many digits (Demmel et al., "Computing the
singular value decomposition with high relative accuracy", 1999). The matrix is given as
signs and logarithms. L and U have no entry above 1, so only D must stay in logarithms.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from flows.algebra.tableau import snapped

from ..continuous.roots.logarithms import HUGE


class _Factors(NamedTuple):
    """H = L D U. The rows of L and the columns of U are in H's order, so neither is triangular."""

    L: np.ndarray
    log_d: np.ndarray  # of D's diagonal, which is positive: L has the signs of the pivots
    U: np.ndarray


def log_singular_values(
    X: np.ndarray, sign: np.ndarray, log: np.ndarray, Y: np.ndarray
) -> np.ndarray:
    """log σ of X H Y with H = sign · exp(log), largest first. They are NaN if H is singular.

    X and Y must be well conditioned.
    """
    L, log_d, U = _ldu(sign, log)
    if not np.isfinite(log_d).all():
        return np.full(len(log), np.nan)
    order = np.argsort(-log_d)
    log_d = log_d[order]
    compressed = _compressed(log_d)

    # Pivoted QR leaves the grading in the rows of R, and Jacobi's method is accurate for a matrix
    # with graded columns. This is the algorithm of Demmel et al. for such a product.
    left = X @ L[:, order] * np.exp(compressed)
    right = U[order] @ Y
    R, pivots = scipy.linalg.qr(left, mode="r", pivoting=True)
    sigma = _jacobi_singular_values((R @ right[pivots]).T)
    return np.log(sigma) + (log_d - compressed)


def _compressed(log_d: np.ndarray) -> np.ndarray:
    """Falling logarithms, moved to within ±HUGE by narrowing their widest gaps to a common width.

    A wide gap in D parts the singular values into groups that do not feel its exact width. So each
    singular value moves with its entry of D, and can be moved back.
    """
    gaps = -np.diff(log_d, prepend=log_d[0])
    # Find the width w at which Σ min(gap, w) = 2 HUGE. Keep the k narrowest gaps, and share what is
    # left of the range among the others. The largest such share, over all k, is w.
    ascending = np.sort(gaps)
    kept = np.cumsum(ascending) - ascending
    others = np.arange(len(gaps), 0, -1)
    width = ((2 * HUGE - kept) / others).max()
    return HUGE - np.cumsum(np.minimum(gaps, width))


def _jacobi_singular_values(matrix: np.ndarray) -> np.ndarray:
    """The singular values, each to high relative accuracy however the columns are scaled."""
    scaled, _, _, work, _, _ = scipy.linalg.lapack.dgejsv(
        matrix,
        joba=0,  # "C": the matrix is well conditioned but for the scales of its columns
        jobu=3,  # "N": no left vectors
        jobv=3,  # "N": no right vectors
        jobr=0,  # "N": tiny columns are not set to zero
    )
    return scaled * (work[0] / work[1])  # LAPACK scales them against overflow


def _ldu(sign: np.ndarray, log: np.ndarray) -> _Factors:
    """Gaussian elimination with complete pivoting, on signs and logarithms."""
    columns = []
    log_pivots = []
    rows = []
    for _ in range(len(log)):
        i, j = np.unravel_index(log.argmax(), log.shape)
        log_pivot = log[i, j]
        row_sign = sign[i] * sign[i, j]  # of the pivot's row over the pivot
        row_log = log[i] - log_pivot
        columns.append(sign[:, j] * np.exp(log[:, j] - log_pivot))
        log_pivots.append(log_pivot)
        rows.append(row_sign * np.exp(row_log))

        # Subtract the outer product of the pivot's column and that row. Each entry is taken in
        # units of the larger of its two terms, or of 1 if both are zero.
        outer_log = np.add.outer(log[:, j], row_log)
        log_unit = np.nan_to_num(np.maximum(log, outer_log), neginf=0.0)
        outer = np.outer(sign[:, j], row_sign) * np.exp(outer_log - log_unit)
        difference = sign * np.exp(log - log_unit) - outer
        # What cancels must be exactly zero, or its rounding would outweigh the true entries. The
        # relative error of a term is ε times the logarithms that it was made from.
        difference = snapped(difference, 1 + abs(log_unit) + abs(log_pivot))
        sign = np.sign(difference)
        log = np.log(abs(difference)) + log_unit
    return _Factors(L=np.transpose(columns), log_d=np.array(log_pivots), U=np.array(rows))
