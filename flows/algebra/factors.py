"""Factorisations of many small matrices at once.

Each takes `size`, the scale of every row, and offers `solve` and the `sign` of the determinant, NaN
where it is zero. `pivots` are relative to that scale. Points are the last axis of all of these.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np
from jax.scipy.linalg import lu_factor, lu_solve
from jaxtyping import Float

from ..common.arrays import Array, jnp

Result = TypeVar("Result")


def lapack_batch(order: int) -> int:
    """How many matrices of this order may go to LAPACK in one call.

    jaxlib 0.10 shares a large batch among its own threads and waits for them, which deadlocks
    when all of them do so at once. It leaves a batch of this much work on the calling thread.
    """
    return max(1, 50_000 // max(order, 1) ** 3)


class LU:
    """Partial pivoting, by LAPACK."""

    def __init__(self, matrix: Float[Array, "points k k"], size: Float[Array, "k points"]) -> None:
        self.size = size
        lu, swaps = self.factors = self._each(lu_factor, matrix / size.T[:, :, None])
        self.pivots = jnp.diagonal(lu, axis1=1, axis2=2).T
        swapped = jnp.arange(len(size))[:, None] != swaps.T
        self.sign = _sign_of_product(jnp.where(swapped, -self.pivots, self.pivots))

    def solve(self, rhs: Float[Array, "k points"]) -> Float[Array, "k points"]:
        return self._each(lu_solve, self.factors, (rhs / self.size).T).T

    def _each(self, routine: Callable[..., Result], *arguments: object) -> Result:
        order, points = self.size.shape
        batch = 1 << (lapack_batch(order).bit_length() - 1)  # a power of two, as blocks are
        if points <= batch:
            return jax.vmap(routine)(*arguments)
        return jax.lax.map(lambda one: routine(*one), arguments, batch_size=batch)


class NumPyLU:
    """The same without compiling. NumPy keeps no factors, but gives the logarithm of |det|."""

    def __init__(self, matrix: Float[Array, "points k k"], size: Float[Array, "k points"]) -> None:
        self.size, self.matrix = size, matrix / size.T[:, :, None]
        sign, logs = np.linalg.slogdet(self.matrix)
        self.sign = np.where(np.isfinite(logs), sign, np.nan)[None]
        self.log_det = logs + np.log(size).sum(axis=0)

    def solve(self, rhs: Float[Array, "k points"]) -> Float[Array, "k points"]:
        found, regular = np.full(self.size.shape[::-1], np.nan), np.isfinite(self.sign[0])
        right = (rhs / self.size).T[regular, :, None]
        found[regular] = np.linalg.solve(self.matrix[regular], right)[..., 0]
        return found.T


class LDL:
    """LDLᵀ without pivoting, written out entry by entry so that it vectorises across points.

    `lower` holds the lower triangle of a symmetric matrix, row after row.
    """

    def __init__(
        self, lower: Float[Array, "entries points"], size: Float[Array, "k points"]
    ) -> None:
        order = len(size)
        M = dict(zip(((i, k) for i in range(order) for k in range(i + 1)), lower, strict=True))
        self.L: dict[tuple[int, int], Array] = {}
        for k in range(order):
            for i in range(k + 1, order):
                self.L[i, k] = M[i, k] / M[k, k]
                for j in range(k + 1, i + 1):
                    M[i, j] -= self.L[i, k] * M[j, k]
        self.LD = M
        self.pivots = jnp.stack([M[k, k] for k in range(order)]) / size
        self.sign = _sign_of_product(self.pivots)

    def solve(self, rhs: Float[Array, "k points"]) -> Float[Array, "k points"]:
        # Each unknown ends in a division, which XLA keeps; a product it would compute many times.
        y, LD = list(rhs), self.LD
        for i, k in self.L:
            y[i] -= self.L[i, k] * y[k]
        for k in reversed(range(len(y))):
            y[k] = (y[k] - sum(LD[i, k] * y[i] for i in range(k + 1, len(y)))) / LD[k, k]
        return jnp.stack(y)


def _sign_of_product(factors: Array) -> Float[Array, "1 points"]:
    sign = jnp.prod(jnp.sign(factors), axis=0, keepdims=True)
    return jnp.where(sign == 0, jnp.nan, sign)
