"""Compile a kernel once, for any number of starts.

A kernel sees a *block*: a fixed number of starts, on the last axis of every array. The block's
size depends on the problem alone and its starts never mix, so a start's result depends on nothing
but itself. The compiled program loops over as many blocks as it is told to.
"""

import math
import threading
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Float, Int8

from flows import LinearProgram
from flows.algebra.lanes import MAX_UNROLLED, Tree
from flows.common.arrays import Array
from flows.common.compiling import Mode, as_one_function, effort
from flows.state import State

CALL_BYTES = 1 << 23
"""About the most results that one call of a program gives."""


Arrays: TypeAlias = Any
"""A pytree of arrays, such as a named tuple of them."""

Rows: TypeAlias = Sequence[np.ndarray | None]
"""The parts of some starts, each with one row per start."""


class Samples(NamedTuple):
    """How, when and where each start ended. For a discrete method `t` counts the steps.

    `limit` has the signs of the equilibrium that a converged start reached; see `fates.limits`.
    `at_ts` is the `State` at the times asked for, which is meaningless after a sudden end.
    """

    outcome: Int8[Array, " starts"]
    t: Float[Array, " starts"]
    limit: Int8[Array, "n starts"]
    end: State
    at_ts: tuple[Array, ...] = ()


class Stage(NamedTuple):
    """A kernel and the size of its block.

    `kernel(shared, *starts)` returns arrays. If there is a next stage they are `Samples`, and that
    stage begins afresh the starts that were left `STALLED`. A stage that `may_take` none of some
    rows of starts is passed over, and so not compiled. That test may err only toward yes.
    """

    kernel: Callable[..., Arrays]
    lanes: int
    seconds: float  # for one start, very roughly; it only sizes tasks
    mode: Mode
    may_take: Callable[[Arrays, Rows], np.ndarray] | None = None


def lanes_for(floats_per_start: int, most: int) -> int:
    """The largest block, in powers of two up to `most`, whose working arrays stay in cache."""
    return int(np.clip(2 ** np.floor(np.log2(2**16 / floats_per_start)), 1, most))


def gram_stage(kernel: Callable[..., Arrays], lp: LinearProgram, solves: float = 10) -> Stage:
    """A stage for a kernel that factors M about `solves` times."""
    mode = Mode.WHOLE if 0 < lp.m <= MAX_UNROLLED else Mode.PLAIN
    seconds = solves * 2e-10 * lp.n * (lp.m + 4) ** 2
    return Stage(kernel, lanes_for(lp.m**2 + 17 * lp.n, 128), seconds, mode)


def pivoted_stage(kernel: Callable[..., Arrays], lp: LinearProgram) -> Stage:
    """A stage for a kernel that factors W, where LAPACK does the work."""
    size = lp.m + lp.n
    return Stage(kernel, lanes_for(8 * size**2, 16), 2e-8 * size**2, effort(lp.m * lp.n))


def rows_of(arrays: Tree, which: slice | np.ndarray) -> Tree:
    return jax.tree.map(lambda array: array[which], arrays)


def stacked(parts: Sequence[Tree]) -> Tree:
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *a: np.concatenate(a), *parts)


class Signature(NamedTuple):
    """The structure and shapes of the shared data and of one start, which fix a program."""

    structure: jax.tree_util.PyTreeDef
    shared: tuple[jax.ShapeDtypeStruct, ...]
    start: tuple[tuple[int, ...] | None, ...]

    @classmethod
    def of(cls, shared: Arrays, starts: Rows) -> "Signature":
        leaves, structure = jax.tree.flatten(shared)
        shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
        return cls(structure, shapes, tuple(None if a is None else a.shape[1:] for a in starts))

    def examples(self, count: int) -> tuple[Arrays, Arrays]:
        starts = [s and jax.ShapeDtypeStruct((*s, count), float) for s in self.start]
        return jax.tree.unflatten(self.structure, self.shared), starts


class Program(NamedTuple):
    """A compiled stage. `call(shared, columns, blocks)` has room for `room` starts."""

    call: Callable[[Arrays, Rows, int], Arrays]
    lanes: int
    room: int

    def __call__(self, shared: Arrays, starts: Rows) -> Arrays:
        """The results for rows of starts, as rows."""
        total, parts = len(jax.tree.leaves(starts)[0]), []
        for first in range(0, total, self.room):
            count = min(self.room, total - first)
            columns = jax.tree.map(self._columns, rows_of(starts, slice(first, first + count)))
            results = self.call(shared, list(columns), -(-count // self.lanes))
            rows = jax.tree.map(lambda a: np.moveaxis(np.asarray(a), -1, 0), results)
            parts.append(rows_of(rows, slice(count)))
        return stacked(parts)

    def _columns(self, array: np.ndarray) -> np.ndarray:
        """Rows as columns, with repeats to fill the last block; aligned, so JAX need not copy."""
        size, count = self.room * math.prod(array.shape[1:]), len(array)
        spare = np.empty(size + 8)
        first = -spare.ctypes.data % 64 // 8
        columns = spare[first : first + size].reshape(*array.shape[1:], self.room)
        rows = np.moveaxis(columns, -1, 0)
        rows[:count], rows[count : count + -count % self.lanes] = array, array[-1]
        return columns


_compiling = threading.Lock()  # so that threads that need one program wait for the first to make it


def program(stage: Stage, signature: Signature) -> Callable[[Arrays, Rows], Arrays]:
    """A stage as a function from rows of starts to rows of results, compiled on first use."""
    if stage.mode is Mode.NUMPY:
        return partial(_on_numpy, stage)
    with _compiling:
        return _compiled(stage.kernel, stage.lanes, stage.mode, signature).__call__


@np.errstate(all="ignore")
def _on_numpy(stage: Stage, shared: Arrays, starts: Rows) -> Arrays:
    total, parts = len(jax.tree.leaves(starts)[0]), []
    for first in range(0, total, stage.lanes):
        count = min(stage.lanes, total - first)
        # A start is never left alone, for NumPy would then add in another order.
        block = rows_of(starts, slice(first, first + count) if count > 1 else np.full(2, first))
        results = stage.kernel(shared, *jax.tree.map(lambda a: np.array(a.T, order="C"), block))
        parts.append(rows_of(jax.tree.map(lambda a: np.moveaxis(a, -1, 0), results), slice(count)))
    return stacked(parts)


@lru_cache(maxsize=256)
def _compiled(function: Callable, lanes: int, mode: Mode, signature: Signature) -> Program:
    kernel = jax.jit(function)  # so that planning and compiling share one trace
    shared, block = signature.examples(lanes)
    results = kernel.eval_shape(shared, *block)
    # Only the floats count, as for the size of a task, which so takes one call.
    block_bytes = sum(8 * a.size for a in jax.tree.leaves(results) if a.dtype == float)
    room = lanes * int(np.clip(CALL_BYTES // block_bytes, 1, 1024))

    def over_blocks(shared: Arrays, columns: Arrays, count: int) -> Arrays:
        def one(k: jax.Array, done: Arrays) -> Arrays:
            take = partial(
                jax.lax.dynamic_slice_in_dim, start_index=k * lanes, slice_size=lanes, axis=-1
            )
            put = partial(jax.lax.dynamic_update_slice_in_dim, start_index=k * lanes, axis=-1)
            return jax.tree.map(put, done, kernel(shared, *jax.tree.map(take, columns)))

        empty = jax.tree.map(lambda a: jax.lax.empty((*a.shape[:-1], room), a.dtype), results)
        return jax.lax.fori_loop(0, count, one, empty)

    whole = mode is Mode.WHOLE
    loop = partial(as_one_function, over_blocks) if whole else over_blocks
    try:
        call = jax.jit(loop).lower(*signature.examples(room), 0).compile(mode.options)
        return Program((lambda *given: call(*given)[0]) if whole else call, lanes, room)
    except jax.errors.JaxRuntimeError:
        if not whole:
            raise
        return _compiled(function, lanes, Mode.PLAIN, signature)  # XLA cannot make one of it
