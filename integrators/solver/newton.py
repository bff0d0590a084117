"""The Newton system of the first integrals: the matrix W of (1.3), with v kept as an unknown."""

import numpy as np
import scipy.sparse as sp

from .factors import DenseGramFactors, GramFactors, PivotedFactors

Step = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Three vectors, one each for x, u and v."""


class NewtonSystem:
    """Solves `v dx + x dv = p`, `A dx = r` and `Aᵀdu + dv = q` at one point after another.

    Eliminating `dv` leaves `dx = free + (x/v) Aᵀdu` with `A dx = r`. That goes to the factors of
    the Gram matrix or, once `pivoting` is set, to slower ones that keep more digits. `error` is
    the latest measured error in `A dx = r`, as a multiple of what is allowed.
    """

    def __init__(self, A: sp.csr_array) -> None:
        full = A.shape[0] * A.shape[1] <= max(4 * A.nnz, 10_000)
        self.A = A.toarray() if full else A
        self.AT = self.A.T if full else A.T.tocsr()
        self.magnitudes, self.squares = abs(self.A), self.A**2
        self.magnitudes_T = self.magnitudes.T
        self.gram = DenseGramFactors(self.A) if full else GramFactors(A, self.AT)
        self.pivoted, self.pivoting = PivotedFactors(A), False

    def factorise(self, x: np.ndarray, v: np.ndarray, allowed: np.ndarray) -> None:
        """Move to the point `(x, v)`; `allowed` is the error to aim for in each row of `A dx`.

        Raises:
            RuntimeError: The matrix is singular to working precision.
        """
        self.x, self.v, self.allowed = x, v, allowed
        self.error, self.trusted = 0.0, False
        self.factors = self.pivoted if self.pivoting else self.gram
        if allowed.size:
            d = x / v
            self.factors.update(d, self.squares @ d)

    def solve(
        self, p: np.ndarray, r: np.ndarray | float = 0.0, q: np.ndarray | None = None
    ) -> Step:
        """`dx`, `du` and `dv`, refined unless these factors have shown that they need none."""
        dx, du = (p if q is None else p - self.x * q) / self.v, np.zeros(0)
        if self.allowed.size:
            dx, du = self.factors.solve(dx, r)
            if not self.trusted:
                dx, du = self._refined(dx, du, r)
        # Where v is small, q - Aᵀdu cancels; the first equation keeps the relative accuracy.
        return dx, du, (p - self.v * dx) / self.x

    def _refined(
        self, dx: np.ndarray, du: np.ndarray, r: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Correct the solution, with each correction's effect orthogonal to the earlier ones.

        The factors are wrong in a few directions at most, and this removes about one a round.
        """
        miss = (r - self.A @ dx) / self.allowed
        self.error = np.abs(miss).max()
        self.trusted = self.error < 1e-3
        earlier: list[Step] = []
        while self.error > 1 and len(earlier) < 8:
            more_x, more_u = self.factors.solve(np.zeros_like(dx), miss * self.allowed)
            effect = self.A @ more_x / self.allowed
            for old_x, old_u, old in earlier:
                share = (effect @ old) / (old @ old)
                more_x, more_u = more_x - share * old_x, more_u - share * old_u
                effect = effect - share * old
            share = (effect @ miss) / (effect @ effect)
            better_x, better_u = dx + share * more_x, du + share * more_u
            left = (r - self.A @ better_x) / self.allowed
            if not left @ left < 0.8 * (miss @ miss):
                break
            dx, du, miss, self.error = better_x, better_u, left, np.abs(left).max()
            earlier.append((more_x, more_u, effect))
        return dx, du
