"""Arithmetic and control flow for many points at once, in one source for NumPy and for JAX.

Points are the last axis of every array and never mix, like the lanes of a vector register. A vector
is (rows, points), a matrix is (rows, columns, points), and one number per point is (1, points).
Given NumPy arrays these functions run at once; given JAX's, they can be compiled. `namespace` tells
the two apart, and callers name its result `xp`.

Points cannot branch one by one, so a *mask*, with a truth value for each, stands in for the
condition of an `if` or a `while`:

    new if mask else old              choose(mask, new, old)
    if mask: a = change(a)            a = when(mask, change, a)
    while busy(a): a = step(a)        a = until_done(busy, step, a, most)
    for k in range(n): a = f(k, a)    a = repeat(n, f, a)

Here `a` may be any pytree of arrays. Compiled code computes both sides for all points and selects.
NumPy skips what no point needs. Either way a point's result must not depend on the others, to the
last bit. The exception is a NumPy batch of just one point, whose sums may round differently from
those of the same point in a larger batch; see `when`.

XLA vectorises elementwise arithmetic across the points, but not `argmax`, and its batched LAPACK
calls are slow on tiny matrices. So a row is picked by a mask instead of an index (`first_largest`),
and compiled elimination is written out with such masks (`solve`).
"""

from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from ..common.arrays import Array, jnp

Tree = TypeVar("Tree")
"""A pytree: an array, or tuples and records of arrays."""

MAX_UNROLLED = 8
"""The largest order of matrix for which algebra is faster written out across the points.

The value is empirical. `product` calls a library once both its factors have more rows than this.
`solve` takes no notice of it: it is written out at any order when compiled, and never on NumPy.
"""

BUSY_SHARE = 0.7
"""Once less than this share of the points is busy, it pays to go on with a copy of those alone."""

FEW_POINTS = 8
"""With no more points than this, setting the finished ones aside is not worth a copy; empirical."""


def namespace(array: Array) -> ModuleType:
    """`jax.numpy` for one of JAX's arrays or tracers, and `numpy` for anything else."""
    if type(array) is np.ndarray:  # much quicker than the test below, and the common case
        return np
    return jnp if isinstance(array, jax.Array) else np


def constant(a: Array) -> Array:
    """The same values, which a derivative takes for constants."""
    return jax.lax.stop_gradient(a) if namespace(a) is jnp else a


# Operations down each column, that is, within each point.


def largest(a: Float[Array, "rows points"], least: float = 0.0) -> Float[Array, "1 points"]:
    """The largest entry of each column, or `least` if that is more: by default never below 0."""
    return a.max(axis=0, keepdims=True, initial=least)


def smallest(a: Float[Array, "rows points"], where: Array) -> Float[Array, "1 points"]:
    """The smallest of the marked entries of each column, or infinity if there are none."""
    marked = namespace(a).where(where, a, np.inf)
    return marked.min(axis=0, keepdims=True, initial=np.inf)


def total(a: Float[Array, "rows points"]) -> Float[Array, "1 points"]:
    """The sum of each column."""
    return a.sum(axis=0, keepdims=True)


def some(mask: Bool[Array, "rows points"]) -> Bool[Array, "1 points"]:
    """Whether any entry of each column is true."""
    return mask.any(axis=0, keepdims=True)  # type: ignore[return-value]


def every(mask: Bool[Array, "rows points"]) -> Bool[Array, "1 points"]:
    """Whether all entries of each column are true."""
    return ~some(~mask)


def first_largest(a: Float[Array, "rows points"]) -> Bool[Array, "rows points"]:
    """`argmax` as a mask: in each column, the first row that holds the largest entry."""
    xp = namespace(a)
    is_largest = a == largest(a, -np.inf)
    # A second maximum breaks ties. Row i has the rank -i, so the earliest row has the highest.
    rank = xp.where(is_largest, -xp.arange(len(a), dtype=float)[:, None], -np.inf)
    # The floor is below every row's rank and above -∞, so a column with a NaN has no row marked.
    return rank == largest(rank, -len(a))


def permuted(a: Float[Array, "n points"], order: Int[Array, "n points"]) -> Array:
    """The rows `order` of each column. An `order` of one column serves for all the points."""
    if order.shape[1] == 1:
        return a[order[:, 0]]
    xp = namespace(order)
    if xp is jnp:
        return xp.take_along_axis(a, order, axis=0, mode="promise_in_bounds")
    return np.take_along_axis(a, order, axis=0)


# Control flow.


def choose(mask: Array, new: Tree, old: Tree) -> Tree:
    """`new` for the points in `mask` and `old` for the rest, throughout a pytree."""
    xp = namespace(mask)
    if xp is jnp:
        # XLA copies cheap operations into each of their uses, and so would compute the mask anew
        # for every entry of every array. It does not copy a square root, which it takes to be
        # costly. So this line, which changes no value, has the mask computed once.
        mask = jnp.sqrt(mask.astype(float)) > 0
    elif mask.size == 1:
        # For a single trajectory Python's overhead is all the cost, so skip the walk of the tree.
        return new if mask else old

    def choose_array(new_array: Array, old_array: Array) -> Array:
        if new_array is old_array:
            return new_array
        # JAX can be set to refuse broadcasting between ranks, so the mask is given the right one.
        # No array has more axes than a matrix's three.
        is_matrix = np.ndim(new_array) > 2
        return xp.where(mask[None] if is_matrix else mask, new_array, old_array)

    return jax.tree.map(choose_array, new, old)


def picked(arrays: Tree, points: Array) -> Tree:
    """Only the points with these indices, throughout a pytree."""
    return jax.tree.map(lambda a: a.take(points, axis=-1), arrays)


def if_any(mask: Array, change: Callable[[Tree], Tree], old: Tree) -> Tree:
    """`change(old)` for all the points, unless `mask` is false throughout.

    This only saves work: `change` must itself spare the points outside the mask.
    """
    if namespace(mask) is jnp:
        return jax.lax.cond(mask.any(), lambda: change(old), lambda: old)
    return change(old) if mask.any() else old


def when(mask: Array, change: Callable[[Tree], Tree], old: Tree) -> Tree:
    """`change(old)` for the points in `mask`, and `old` for the rest.

    NumPy gives `change` those points alone, so all that it knows of a point must be in `old`.
    """
    if namespace(mask) is jnp:
        return if_any(mask, lambda old: choose(mask, change(old), old), old)

    count = int(np.count_nonzero(mask))
    if count == 0:
        return old
    if count == mask.size:
        return change(old)

    # NumPy sums a single column pairwise, but several columns row by row, which rounds differently.
    # So a lone point is taken twice, lest its result depend on how many others are in the mask.
    points = np.resize(np.flatnonzero(mask), max(count, 2))
    changed = change(picked(old, points))

    def put_back(whole: Array, part: Array) -> Array:
        whole = whole.copy()
        whole[..., points] = part
        return whole

    return jax.tree.map(put_back, old, changed)


def until_done(
    busy: Callable[[Tree], Array], step: Callable[[Tree], Tree], carry: Tree, most: int
) -> Tree:
    """Repeat `step` while any point is `busy`, `most` times at most. It must spare the others.

    NumPy sets finished points aside, so all that `step` knows of a point must be in the carry.
    """
    if _is_jax(carry):
        return _until_done_in_jax(busy, step, carry, most)

    for steps_left in range(most, 0, -1):
        still_busy = busy(carry)
        count = int(np.count_nonzero(still_busy))
        if count == 0:
            break
        if still_busy.size > max(count / BUSY_SHARE, FEW_POINTS):
            finish = partial(until_done, busy, step, most=steps_left)
            return when(still_busy, finish, carry)
        carry = step(carry)
    return carry


def _until_done_in_jax(
    busy: Callable[[Tree], Array], step: Callable[[Tree], Tree], carry: Tree, most: int
) -> Tree:
    def goes_on(counted: tuple[int, Tree]) -> np.bool_:
        steps, carry = counted
        return busy(carry).any() & (steps < most)

    def counted_step(counted: tuple[int, Tree]) -> tuple[int, Tree]:
        steps, carry = counted
        return steps + 1, step(carry)

    _, carry = jax.lax.while_loop(goes_on, counted_step, (0, carry))
    return carry


def repeat(count: int, step: Callable[[int, Tree], Tree], carry: Tree) -> Tree:
    """`carry = step(k, carry)` for each k below `count`. Compiled, the loop is not unrolled."""
    if _is_jax(carry):
        return jax.lax.fori_loop(0, count, step, carry)
    for k in range(count):
        carry = step(k, carry)
    return carry


def _is_jax(tree: object) -> bool:
    """Whether a pytree holds JAX's arrays, as judged by its first one."""
    return namespace(jax.tree.leaves(tree)[0]) is jnp


# Linear algebra, with a matrix for each point.


class Solved(NamedTuple):
    """The solution of a linear system, and the determinant of its matrix."""

    solution: Float[Array, "m k points"]  # not finite where the matrix is singular
    sign: Float[Array, "1 points"]
    log_det: Float[Array, "1 points"]  # log|det|


def product(a: Float[Array, "i j points"], b: Float[Array, "j k points"]) -> Array:
    """The product of two matrices at each point."""
    if min(len(a), len(b)) <= MAX_UNROLLED:
        return (a[:, :, None] * b[None]).sum(axis=1)
    if namespace(a) is jnp:
        return jnp.einsum("ijp,jkp->ikp", a, b)
    return _points_last(_points_first(a) @ _points_first(b))


def solve(matrix: Float[Array, "m m points"], right: Float[Array, "m k points"]) -> Solved:
    """Solve `matrix X = right` at each point. A singular matrix spoils its own point only."""
    xp = namespace(matrix)
    if len(matrix) == 1:
        entry = matrix[0]
        return Solved(solution=right / matrix, sign=xp.sign(entry), log_det=xp.log(abs(entry)))
    if xp is jnp:
        return _solve_by_gauss_jordan(matrix, right)
    return _solve_by_lapack(matrix, right)


def _solve_by_lapack(matrix: np.ndarray, right: np.ndarray) -> Solved:
    """For any order, even 0, to which NumPy gives the determinant 1."""
    stack = _points_first(matrix)
    sign, log_det = np.linalg.slogdet(stack)
    # NumPy refuses a whole stack for one singular matrix, so the identity takes that one's place.
    regular = np.isfinite(log_det)[:, None, None]
    stack = np.where(regular, stack, np.eye(len(matrix)))
    solution = np.linalg.solve(stack, _points_first(right))
    solution = np.where(regular, solution, np.nan)
    return Solved(solution=_points_last(solution), sign=sign[None], log_det=log_det[None])


def _points_first(a: Float[Array, "i j points"]) -> Float[np.ndarray, "points i j"]:
    """The layout in which NumPy's linear algebra takes a stack of matrices."""
    return np.ascontiguousarray(a.transpose(2, 0, 1))


def _points_last(a: Float[np.ndarray, "points i j"]) -> Float[Array, "i j points"]:
    return np.ascontiguousarray(a.transpose(1, 2, 0))


class _Elimination(NamedTuple):
    """The augmented matrix part of the way through, and the determinant of the pivots so far."""

    rows: Float[Array, "m m+k points"]
    sign: Float[Array, "1 points"]
    log_det: Float[Array, "1 points"]


def _solve_by_gauss_jordan(matrix: Array, right: Array) -> Solved:
    """Reduce [matrix, right] to [I, solution], with partial pivoting.

    Each point has its own pivot row. That row is marked by a mask, and is read by summing over the
    rows with all the others set to zero, so that no step needs an index for each point.
    """
    m = len(matrix)
    ones = jnp.ones((1, right.shape[-1]))
    zeros = jnp.zeros_like(ones)
    if m == 0:  # the loop is traced even for no steps, and would index an empty axis
        return Solved(solution=right, sign=ones, log_det=zeros)
    row_index = jnp.arange(m)[:, None]

    def eliminate_column(k: int, old: _Elimination) -> _Elimination:
        # The pivot is the largest entry of column k on or below the diagonal.
        candidates = jnp.where(row_index >= k, abs(old.rows[:, k]), -1.0)
        is_pivot_row = first_largest(candidates)[:, None]
        pivot_row = jnp.where(is_pivot_row, old.rows, 0.0).sum(axis=0)

        # The interchange: row k moves to the pivot row's place now, and is overwritten below.
        rows = jnp.where(is_pivot_row, old.rows[k][None], old.rows)

        pivot = pivot_row[k][None]
        unit_row = (pivot_row / pivot)[None]
        is_row_k = (row_index == k)[:, None]
        rows = jnp.where(is_row_k, unit_row, rows - rows[:, k][:, None] * unit_row)

        # The determinant is the product of the pivots, negated by each true interchange.
        signed_pivot = jnp.where(is_pivot_row[k], pivot, -pivot)
        return _Elimination(
            rows=rows,
            sign=old.sign * jnp.sign(signed_pivot),
            log_det=old.log_det + jnp.log(abs(pivot)),
        )

    augmented = jnp.concatenate([matrix, right], axis=1)
    done = repeat(m, eliminate_column, _Elimination(rows=augmented, sign=ones, log_det=zeros))
    return Solved(solution=done.rows[:, m:], sign=done.sign, log_det=done.log_det)
