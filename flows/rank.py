"""Find the rows of a matrix that the others already imply."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp


def redundant_rows(A: Any, b: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The sorted rows to drop so that the rest of `Ax = b` is independent, and any conflict.

    The conflict is None when the dropped rows agree with the rest, and otherwise a vector `y`
    with `Aᵀy = 0` and `bᵀy > 0`.
    """
    dense = A.toarray() if sp.issparse(A) else np.asarray(A)
    size = np.abs(dense).max(axis=1, initial=0.0)
    size[size == 0] = 1.0
    dense = dense / size[:, None]
    _, R, order = scipy.linalg.qr(dense.T, mode="economic", pivoting=True)
    rank = int((np.abs(np.diag(R)) > 1e-11).sum())
    kept, dropped = order[:rank], np.sort(order[rank:])
    for row in dropped:
        y = np.zeros(len(b))
        y[kept] = -np.linalg.lstsq(dense[kept].T, dense[row])[0]
        y[row] = 1.0
        y /= size
        if abs(b @ y) > 1e-9 * (np.abs(b) @ np.abs(y)):
            return dropped, y * np.sign(b @ y)
    return dropped, None
