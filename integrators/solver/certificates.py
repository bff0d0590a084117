"""Make the velocity of an escaping trajectory into a proof, checked on the user's problem.

Both proofs are a vector `w` that needs certain signs of a product `B w`, and a strict gain.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp

from flows import GeneralForm

from .factors import SparseLU

LEAK = 1e-12
"""The share of its terms by which an entry of `B w` may have the wrong sign."""

MARGIN = 1e-9
"""The share of its terms by which the gain must exceed zero."""

TINY = 1e-5
"""An entry of `B w` below this share of its terms may be one that ought to be zero."""

Gain = Callable[[np.ndarray, np.ndarray, np.ndarray], bool]
"""Whether `w` gains, given `B w` with its negligible entries zeroed, and the size of its terms."""


class Certifier:
    """The two certificates of one problem; `R` and `C` equilibrate its matrix."""

    def __init__(self, general: GeneralForm, R: np.ndarray, C: np.ndarray) -> None:
        self.general, self.R, self.C = general, R, C

    def farkas(self, guess: np.ndarray) -> np.ndarray | None:
        """Weights `y` near `guess` that prove infeasibility, if there are any.

        The rows' limits put a floor under `yᵀAx`, and the bounds on x a ceiling that is lower.
        """
        g = self.general
        limit = np.where(guess > 0, g.row_lower, g.row_upper)
        guess, limit = (np.where(np.isfinite(limit), part, 0.0) for part in (guess, limit))

        def gains(y: np.ndarray, z: np.ndarray, terms: np.ndarray) -> bool:
            bound = np.where(z == 0, 0.0, np.where(z > 0, g.upper, g.lower))
            size = np.abs(y) @ np.abs(limit) + terms @ np.abs(bound)
            return bool(y @ limit - z @ bound > MARGIN * size)

        return _prove(g.A.T, guess, self.R, np.isfinite(g.upper), np.isfinite(g.lower), gains)

    def shortfall(self, y: np.ndarray) -> float:
        """How far the ceiling is below the floor; every point misses the rows by this in total."""
        g, z = self.general, self.general.A.T @ y
        limit = np.where(y > 0, g.row_lower, g.row_upper)[y != 0]
        bound = np.where(z > 0, g.upper, g.lower)
        counts = np.abs(z) > LEAK * (abs(g.A.T) @ np.abs(y))
        return float(y[y != 0] @ limit - z[counts] @ bound[counts])

    def ray(self, guess: np.ndarray) -> np.ndarray | None:
        """A direction near `guess` that improves the objective and meets no limit, if any."""
        g = self.general
        guess = np.where(np.isinf(np.where(guess > 0, g.upper, g.lower)), guess, 0.0)

        def gains(d: np.ndarray, *_: np.ndarray) -> bool:
            return bool(-g.sense * g.c @ d > MARGIN * (np.abs(g.c) @ np.abs(d)))

        return _prove(g.A, guess, self.C, np.isinf(g.row_upper), np.isinf(g.row_lower), gains)


def _prove(
    B: sp.sparray,
    guess: np.ndarray,
    units: np.ndarray,
    may_rise: np.ndarray,
    may_fall: np.ndarray,
    gains: Gain,
) -> np.ndarray | None:
    """A vector with some of the signs of `guess`, and a largest entry of 1, that is a proof."""
    magnitudes = abs(B)
    for w in _thinned(guess, units):
        tight = np.zeros(len(may_rise), dtype=bool)
        for repairs_left in (3, 2, 1, 0):
            w = w / np.abs(w).max()
            product, terms = B @ w, magnitudes @ np.abs(w)
            share = np.abs(product) / np.where(terms > 0, terms, 1.0)
            wrong = ~np.where(product > 0, may_rise, may_fall)
            leak = share[wrong].max(initial=0.0)
            if leak <= LEAK and gains(w, product * (share > LEAK), terms):
                return w + 0.0
            if not (repairs_left and leak <= TINY and gains(w, product * (share > TINY), terms)):
                break
            # With the signs right, what spoils the gain is a small entry times a huge bound.
            tight |= wrong | (share <= (leak if leak > LEAK else TINY))
            w = _repaired(B, w, terms, tight & (terms > 0))
    return None


def _thinned(guess: np.ndarray, units: np.ndarray) -> Iterator[np.ndarray]:
    """`guess` with fewer and fewer of its small entries, which may be noise, removed."""
    sizes, count = np.abs(guess / units), 0
    for cut in (1e-3, 1e-6, 1e-9, 1e-12, 1e-15):
        keep = sizes > cut * sizes.max(initial=0.0)
        if keep.sum() > count:
            count = keep.sum()
            yield np.where(keep, guess, 0.0)


def _repaired(B: sp.sparray, w: np.ndarray, terms: np.ndarray, tight: np.ndarray) -> np.ndarray:
    """`w` after the least relative change that makes the `tight` entries of `B w` vanish."""
    (support,) = np.nonzero(w)
    rows = sp.csr_array(B)[np.flatnonzero(tight)][:, support]
    rows = sp.diags_array(1 / terms[tight]) @ rows @ sp.diags_array(w[support])
    m, n = rows.shape
    blocks = [[1e-8 * sp.eye_array(n), rows.T], [rows, -1e-10 * sp.eye_array(m)]]
    try:
        lu, factor = SparseLU(sp.block_array(blocks, format="csc")), np.ones(n)
    except RuntimeError:
        return w
    for _ in range(2):
        factor -= lu.solve(np.concatenate([np.zeros(n), rows @ factor]))[:n]
    repaired = np.zeros_like(w)
    repaired[support] = w[support] * np.where(factor > TINY, factor, 0.0)
    return repaired
