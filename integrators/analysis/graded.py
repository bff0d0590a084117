"""Singular values of a matrix whose entries are too far apart for float64.

Complete pivoting writes it as L D U, with a diagonal between two well conditioned factors. Such a
product determines even its smallest singular values to many digits (Demmel et al., "Computing the
singular value decomposition with high relative accuracy", 1999).
"""

import numpy as np
import scipy.linalg

from flows.algebra.tableau import snapped

from ..continuous.roots.logarithms import HUGE


def log_singular_values(
    X: np.ndarray, sign: np.ndarray, log: np.ndarray, Y: np.ndarray
) -> np.ndarray:
    """Of X H Y with H = sign · exp(log), largest first. They are NaN if H is singular."""
    L, log_d, U = _ldu(sign, log)
    if not np.isfinite(log_d).all():
        return np.full(len(log), np.nan)
    # A wide gap in D parts the singular values into groups that do not feel its exact width. So
    # narrow the widest gaps to a common size, as far as needed to fit float64, and put them back.
    order = np.argsort(-log_d)
    gaps = -np.diff(log_d[order], prepend=log_d.max())
    narrower = np.cumsum(np.sort(gaps)) - np.sort(gaps)
    widest = ((2 * HUGE - narrower) / np.arange(len(gaps), 0, -1)).max()
    fitted = HUGE - np.cumsum(np.minimum(gaps, widest))
    # Pivoted QR and then Jacobi's method keep the digits of the small ones.
    R, pivots = scipy.linalg.qr(X @ L[:, order] * np.exp(fitted), mode="r", pivoting=True)
    graded = (R @ (U[order] @ Y)[pivots]).T
    sigma, _, _, scale, _, _ = scipy.linalg.lapack.dgejsv(graded, joba=0, jobu=3, jobv=3, jobr=0)
    return np.log(sigma * (scale[0] / scale[1])) + (log_d[order] - fitted)


def _ldu(sign: np.ndarray, log: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """L, log D and U by Gaussian elimination on signs and logarithms, with nothing permuted."""
    columns, pivots, rows = [], [], []
    for _ in range(len(log)):
        i, j = np.unravel_index(log.argmax(), log.shape)
        columns.append(sign[:, j] * np.exp(log[:, j] - log[i, j]))
        rows.append(sign[i] * sign[i, j] * np.exp(log[i] - log[i, j]))
        pivots.append(log[i, j])
        # Subtract the outer product, entry by entry in units of the larger of the two terms.
        taken = np.add.outer(log[:, j], log[i] - log[i, j])
        unit = np.nan_to_num(np.maximum(log, taken), neginf=0.0)
        term = np.outer(sign[:, j], sign[i] * sign[i, j]) * np.exp(taken - unit)
        # What cancels must be exactly zero, or its rounding would outweigh the true entries.
        rest = snapped(sign * np.exp(log - unit) - term, 1 + abs(unit) + abs(log[i, j]))
        sign, log = np.sign(rest), np.log(abs(rest)) + unit
    return np.transpose(columns), np.array(pivots), np.array(rows)
