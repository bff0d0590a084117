"""Arithmetic and control flow for many points at once, in one source for NumPy and for JAX.

Points are the last axis of every array, and never mix. Given NumPy arrays these functions run at
once; given JAX's, they can be compiled.

Points cannot branch one by one, so a *mask*, with a truth value for each, stands in for `if` and
`while`. Compiled code computes both sides for all points and selects. NumPy skips what no point
needs. Either way a point's result must not depend on the others, to the last bit.
"""

from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from ..common.arrays import Array, jnp

Tree = TypeVar("Tree")

MAX_UNROLLED = 8
"""Up to this order, algebra runs faster across the points; past it, one matrix at a time."""


def namespace(array: Array) -> ModuleType:
    return jnp if type(array) is not np.ndarray and isinstance(array, jax.Array) else np


def constant(a: Array) -> Array:
    """The same values, which a derivative takes for constants."""
    return jax.lax.stop_gradient(a) if namespace(a) is jnp else a


def largest(a: Float[Array, "rows points"], least: float = 0.0) -> Float[Array, "1 points"]:
    """The largest entry of each column, or `least` if that is more."""
    return a.max(axis=0, keepdims=True, initial=least)


def smallest(a: Float[Array, "rows points"], where: Array) -> Float[Array, "1 points"]:
    """The smallest of the marked entries of each column, or infinity if there are none."""
    return namespace(a).where(where, a, np.inf).min(axis=0, keepdims=True, initial=np.inf)


def total(a: Float[Array, "rows points"]) -> Float[Array, "1 points"]:
    return a.sum(axis=0, keepdims=True)


def some(mask: Bool[Array, "rows points"]) -> Bool[Array, "1 points"]:
    return mask.any(axis=0, keepdims=True)  # type: ignore[return-value]


def every(mask: Bool[Array, "rows points"]) -> Bool[Array, "1 points"]:
    return ~some(~mask)


def first_largest(a: Float[Array, "rows points"]) -> Bool[Array, "rows points"]:
    """One row of each column, where it is largest. XLA does not vectorise `argmax`."""
    xp = namespace(a)
    # Among equal entries the earliest row has the highest rank.
    rank = xp.where(a == largest(a, -np.inf), -xp.arange(len(a), dtype=float)[:, None], -np.inf)
    return rank == largest(rank, -len(a))


def permuted(a: Float[Array, "n points"], order: Int[Array, "n points"]) -> Array:
    """The rows `order` of each column."""
    if order.shape[1] == 1:
        return a[order[:, 0]]
    unchecked = {"mode": "promise_in_bounds"} if namespace(order) is jnp else {}
    return namespace(order).take_along_axis(a, order, axis=0, **unchecked)


def choose(mask: Array, new: Tree, old: Tree) -> Tree:
    """`new` for the points in `mask` and `old` for the rest, throughout a pytree."""
    xp = namespace(mask)
    if xp is jnp:  # XLA would recompute the mask for every entry, but it never repeats a root
        mask = jnp.sqrt(mask.astype(float)) > 0
    elif mask.size == 1:  # a single trajectory, where Python's overhead is all the cost
        return new if mask else old

    def one(a: Array, b: Array) -> Array:
        return a if a is b else xp.where(mask[None] if np.ndim(a) > 2 else mask, a, b)

    return jax.tree.map(one, new, old)


def picked(arrays: Tree, points: Array) -> Tree:
    return jax.tree.map(lambda a: a.take(points, axis=-1), arrays)


def if_any(mask: Array, change: Callable[[Tree], Tree], old: Tree) -> Tree:
    """`change(old)`, unless `mask` is false throughout."""
    if namespace(mask) is jnp:
        return jax.lax.cond(mask.any(), lambda: change(old), lambda: old)
    return change(old) if mask.any() else old


def when(mask: Array, change: Callable[[Tree], Tree], old: Tree) -> Tree:
    """`change(old)` for the points in `mask`. All that it knows of a point must be in `old`."""
    if namespace(mask) is jnp:
        return if_any(mask, lambda old: choose(mask, change(old), old), old)
    count = int(np.count_nonzero(mask))
    if count in (0, mask.size):
        return change(old) if count else old
    # A point is never left alone, for NumPy would then add in another order.
    points = np.resize(np.flatnonzero(mask), max(count, 2))

    def put(whole: Array, part: Array) -> Array:
        whole = whole.copy()
        whole[..., points] = part
        return whole

    return jax.tree.map(put, old, change(picked(old, points)))


def until_done(
    busy: Callable[[Tree], Array], step: Callable[[Tree], Tree], carry: Tree, most: int
) -> Tree:
    """Repeat `step` while any point is `busy`, `most` times at most. It must spare the others.

    NumPy sets finished points aside, so all that `step` knows of a point must be in the carry.
    """
    if namespace(jax.tree.leaves(carry)[0]) is jnp:
        return jax.lax.while_loop(
            lambda counted: busy(counted[1]).any() & (counted[0] < most),
            lambda counted: (counted[0] + 1, step(counted[1])),
            (0, carry),
        )[1]
    for left in range(most, 0, -1):
        going = busy(carry)
        count = int(np.count_nonzero(going))
        # Once most points have finished, it pays to go on with a copy of the others alone.
        if not count or going.size > 2 * max(count, 4):
            return when(going, partial(until_done, busy, step, most=left), carry)
        carry = step(carry)
    return carry


def repeat(count: int, step: Callable[[int, Tree], Tree], carry: Tree) -> Tree:
    if namespace(jax.tree.leaves(carry)[0]) is jnp:
        return jax.lax.fori_loop(0, count, step, carry)
    for k in range(count):
        carry = step(k, carry)
    return carry


def product(a: Float[Array, "i j points"], b: Float[Array, "j k points"]) -> Array:
    """The product of two matrices at each point."""
    if min(len(a), len(b)) <= MAX_UNROLLED:
        return (a[:, :, None] * b[None]).sum(axis=1)
    if namespace(a) is jnp:
        return jnp.einsum("ijp,jkp->ikp", a, b)
    return _unstacked(_stacked(a) @ _stacked(b))


def solve(
    matrix: Float[Array, "m m points"], right: Float[Array, "m k points"]
) -> tuple[Float[Array, "m k points"], Float[Array, "1 points"], Float[Array, "1 points"]]:
    """The solution at each point, and the sign and logarithm of the determinant.

    Where the matrix is singular the solution is not finite.
    """
    xp = namespace(matrix)
    if len(matrix) == 1:
        return right / matrix, xp.sign(matrix[0]), xp.log(abs(matrix[0]))
    if xp is jnp:
        return _eliminate(matrix, right)
    stack = _stacked(matrix)
    sign, size = np.linalg.slogdet(stack)
    # NumPy refuses a whole stack for one singular matrix, so the identity takes that one's place.
    regular = np.isfinite(size)[:, None, None]
    found = np.linalg.solve(np.where(regular, stack, np.eye(len(matrix))), _stacked(right))
    return _unstacked(np.where(regular, found, np.nan)), sign[None], size[None]


def _stacked(a: Array) -> np.ndarray:
    return np.ascontiguousarray(a.transpose(2, 0, 1))


def _unstacked(a: np.ndarray) -> Array:
    return np.ascontiguousarray(a.transpose(1, 2, 0))


def _eliminate(matrix: Array, right: Array) -> tuple[Array, Array, Array]:
    """Gauss-Jordan with partial pivoting. Batched LAPACK calls are slow on tiny matrices."""
    m, ones = len(matrix), jnp.ones((1, right.shape[-1]))
    index = jnp.arange(m)[:, None]

    def clear(k: int, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        """Swap the pivot's row into place k, by masks, and clear column k in all the others."""
        rows, sign, size = carry
        pick = first_largest(jnp.where(index >= k, abs(rows[:, k]), -1.0))[:, None]
        chosen = jnp.where(pick, rows, 0.0).sum(axis=0)
        rows = jnp.where(pick, rows[k][None], rows)
        pivot = chosen[k][None]
        chosen = (chosen / pivot)[None]
        rows = jnp.where((index == k)[:, None], chosen, rows - rows[:, k][:, None] * chosen)
        return rows, sign * jnp.sign(jnp.where(pick[k], pivot, -pivot)), size + jnp.log(abs(pivot))

    if not m:
        return right, ones, 0 * ones
    rows, sign, size = repeat(m, clear, (jnp.concatenate([matrix, right], axis=1), ones, 0 * ones))
    return rows[:, m:], sign, size
