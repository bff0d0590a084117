"""Factorisations of many small matrices at once, one matrix for each point.

    class      runs on     method                          suits
    LU         JAX         LAPACK, with partial pivoting   any matrix
    NumPyLU    NumPy       the same, with no compiling     a few points
    LDL        JAX         written out, with no pivoting   tiny symmetric matrices, many points

The rows of these matrices hold x and v, and so differ in size by many orders of magnitude. Each
class therefore takes `size`, a positive scale for every row. The two LU divide the rows by it,
since partial pivoting compares entries of different rows. `pivots`, where a class has them, are
relative to that scale, so that one near ε shows cancellation and not just a small row.

Each class offers `solve`, and the `sign` of the determinant. Nothing raises for a singular matrix,
since the other points must go on: its sign is NaN.

Points are the last axis of `size`, `pivots`, `sign`, right-hand sides and solutions, as in
`lanes.py`. They are the first axis of a stack of full matrices, as LAPACK wants it.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np
from jax.scipy.linalg import lu_factor, lu_solve
from jaxtyping import Float

from ..common.arrays import Array, jnp

Result = TypeVar("Result")

SERIAL_WORK = 50_000
"""The work, as matrices times order³, that jaxlib 0.10 leaves on the thread that calls LAPACK."""


def lapack_batch(order: int) -> int:
    """How many matrices of this order may go to LAPACK in one call.

    jaxlib 0.10 shares a larger batch among its own threads and waits for them. That deadlocks when
    all of those threads are themselves making such a call.
    """
    work_per_matrix = max(order, 1) ** 3
    return max(1, SERIAL_WORK // work_per_matrix)


class LU:
    """LU factors with partial pivoting, by LAPACK through JAX."""

    def __init__(self, matrix: Float[Array, "points k k"], size: Float[Array, "k points"]) -> None:
        self.size = size
        self.factors = self._at_each_point(lu_factor, _rows_divided(matrix, size))
        lu, interchanges = self.factors
        self.pivots = jnp.diagonal(lu, axis1=1, axis2=2).T
        # Step i exchanged the rows i and interchanges[i], which negates det unless they are equal.
        exchanged = jnp.arange(len(size))[:, None] != interchanges.T
        self.sign = _sign_of_product(jnp.where(exchanged, -self.pivots, self.pivots))

    def solve(self, rhs: Float[Array, "k points"]) -> Float[Array, "k points"]:
        scaled_rhs = (rhs / self.size).T
        return self._at_each_point(lu_solve, self.factors, scaled_rhs).T

    def _at_each_point(self, routine: Callable[..., Result], *arguments: object) -> Result:
        """Map a LAPACK routine over the first axis, in batches that cannot deadlock."""
        order, points = self.size.shape
        # Blocks of points are powers of two, so a batch that is one too leaves no remainder.
        batch = _power_of_two_at_most(lapack_batch(order))
        if points <= batch:
            return jax.vmap(routine)(*arguments)
        return jax.lax.map(lambda at_point: routine(*at_point), arguments, batch_size=batch)


class NumPyLU:
    """The same as `LU` without compiling. It has `log_det`, which is log|det|, but no `pivots`.

    NumPy does not hand out its factors, so each `solve` factorises again.
    """

    def __init__(self, matrix: Float[Array, "points k k"], size: Float[Array, "k points"]) -> None:
        self.size = size
        self.matrix = _rows_divided(matrix, size)
        sign, scaled_log_det = np.linalg.slogdet(self.matrix)
        self.sign = np.where(np.isfinite(scaled_log_det), sign, np.nan)[None]
        self.log_det = scaled_log_det + np.log(size).sum(axis=0)

    def solve(self, rhs: Float[Array, "k points"]) -> Float[Array, "k points"]:
        # NumPy refuses a whole stack for one singular matrix. Such points are left out, as NaN.
        regular = np.isfinite(self.sign[0])
        scaled_rhs = (rhs / self.size).T[regular, :, None]
        order, points = self.size.shape
        solution = np.full((points, order), np.nan)
        solution[regular] = np.linalg.solve(self.matrix[regular], scaled_rhs)[..., 0]
        return solution.T


class LDL:
    """M = L D Lᵀ without pivoting, for a symmetric M, with L unit lower triangular and D diagonal.

    Each entry is an array of its own, with a number for each point. The loops over the entries run
    while JAX traces, and leave straight-line arithmetic that vectorises across the points.

    Without pivoting this is stable if M is definite. Otherwise a pivot may vanish although M is
    regular, so the caller must look at `pivots`.

    `lower` holds the lower triangle of M, row after row, in the order of `np.tril_indices`.
    """

    def __init__(
        self, lower: Float[Array, "entries points"], size: Float[Array, "k points"]
    ) -> None:
        order = len(size)
        positions = [(i, j) for i in range(order) for j in range(i + 1)]
        M = dict(zip(positions, lower, strict=True))

        # Step k takes column k of L from M, and leaves the Schur complement in the later columns.
        self.L: dict[tuple[int, int], Array] = {}
        for k in range(order):
            for i in range(k + 1, order):
                self.L[i, k] = M[i, k] / M[k, k]
                for j in range(k + 1, i + 1):
                    M[i, j] -= self.L[i, k] * M[j, k]

        # No column was divided in place, so M has become the product L D, with D on its diagonal.
        self.LD = M
        self.pivots = jnp.stack([M[k, k] for k in range(order)]) / size
        self.sign = _sign_of_product(self.pivots)

    def solve(self, rhs: Float[Array, "k points"]) -> Float[Array, "k points"]:
        order = len(rhs)

        # Forward substitution: L y = rhs.
        y = list(rhs)
        for k in range(order):
            for i in range(k + 1, order):
                y[i] -= self.L[i, k] * y[k]

        # Back substitution: (L D)ᵀ z = y, with z overwriting y. Dividing by D first and then using
        # Lᵀ would end each unknown in products and sums, which XLA computes again for every use.
        # This way each ends in a division, whose result XLA keeps.
        for k in reversed(range(order)):
            known = sum(self.LD[i, k] * y[i] for i in range(k + 1, order))
            y[k] = (y[k] - known) / self.LD[k, k]
        return jnp.stack(y)


def _rows_divided(
    matrix: Float[Array, "points k k"], size: Float[Array, "k points"]
) -> Float[Array, "points k k"]:
    return matrix / size.T[:, :, None]


def _power_of_two_at_most(count: int) -> int:
    return 1 << (count.bit_length() - 1)


def _sign_of_product(factors: Float[Array, "k points"]) -> Float[Array, "1 points"]:
    """±1, or NaN if a factor is zero. The product itself might overflow, so it is not formed."""
    sign = jnp.prod(jnp.sign(factors), axis=0, keepdims=True)
    return jnp.where(sign == 0, jnp.nan, sign)
