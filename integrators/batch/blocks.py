"""Compile a kernel once, for any number of starts.

A kernel sees a *block*: a fixed number of starts, on the last axis of every array. The block's
size depends on the problem alone and its starts never mix, so a start's result depends on nothing
but itself. The places in a block are its *lanes*.

XLA compiles anew for each shape of its arguments. So a program takes arrays of a fixed *capacity*,
and loops over as many of their blocks as it is told are filled. Callers give and get rows, one for
each start; this module turns them into columns and back.
"""

import math
import threading
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Float, Int8, PyTree

from flows import LinearProgram
from flows.algebra.lanes import MAX_UNROLLED, Tree
from flows.common.arrays import Array
from flows.common.compiling import Mode, as_one_function, effort
from flows.state import State

CALL_BYTES = 1 << 23
"""About the most bytes of results that one call of a program gives. It bounds working memory.

XLA fills them all with zeros, however few the starts, so more would slow a small sweep. Fewer would
slow a large one, by Python's share of each call. The balance is empirical.
"""

FLOAT_BYTES = 8

CACHE_FLOATS = 2**16
"""The working arrays of a block should fit in this many floats, 512 KiB, to stay in cache."""

MAX_BLOCKS = 1024
"""The most blocks in one call, which bounds the capacity where the results are tiny."""

ALIGNMENT = 64
"""JAX uses a NumPy array without copying it if its address is a multiple of this many bytes."""

Arrays: TypeAlias = PyTree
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
    power_of_two = 2 ** np.floor(np.log2(CACHE_FLOATS / floats_per_start))
    return int(np.clip(power_of_two, 1, most))


def gram_stage(kernel: Callable[..., Arrays], lp: LinearProgram, solves: float = 10) -> Stage:
    """A stage for a kernel that factors M about `solves` times. Its coefficients are empirical."""
    floats_per_start = lp.m**2 + 17 * lp.n  # M, and the vectors of a step
    unrolled = 0 < lp.m <= MAX_UNROLLED  # then it calls no LAPACK, and can be compiled whole
    return Stage(
        kernel=kernel,
        lanes=lanes_for(floats_per_start, most=128),
        seconds=solves * 2e-10 * lp.n * (lp.m + 4) ** 2,  # forming M takes n m² operations
        mode=Mode.WHOLE if unrolled else Mode.PLAIN,
    )


def pivoted_stage(kernel: Callable[..., Arrays], lp: LinearProgram) -> Stage:
    """A stage for a kernel that factors W with LAPACK. Its coefficients are empirical."""
    entries_of_W = (lp.m + lp.n) ** 2
    return Stage(
        kernel=kernel,
        lanes=lanes_for(8 * entries_of_W, most=16),
        seconds=2e-8 * entries_of_W,
        mode=effort(lp.m * lp.n),
    )


def count_of(starts: Rows) -> int:
    """The number of starts."""
    return len(jax.tree.leaves(starts)[0])


def rows_of(arrays: Tree, which: slice | np.ndarray) -> Tree:
    """The same rows of every array."""
    return jax.tree.map(lambda array: array[which], arrays)


def stacked(parts: Sequence[Tree]) -> Tree:
    """The rows of all the parts, in order. A single part is not copied."""
    if len(parts) == 1:
        return parts[0]
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)


class Signature(NamedTuple):
    """The structure and shapes of the shared data and of one start, which fix a program."""

    structure: jax.tree_util.PyTreeDef
    shared: tuple[jax.ShapeDtypeStruct, ...]
    start: tuple[tuple[int, ...] | None, ...]

    @classmethod
    def of(cls, shared: Arrays, starts: Rows) -> "Signature":
        leaves, structure = jax.tree.flatten(shared)
        return cls(
            structure=structure,
            shared=tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves),
            start=tuple(None if part is None else part.shape[1:] for part in starts),
        )

    def examples(self, count: int) -> tuple[Arrays, Arrays]:
        """Stand-ins for the shared data and for `count` columns of starts, to trace with."""
        shared = jax.tree.unflatten(self.structure, self.shared)
        columns = [
            None if shape is None else jax.ShapeDtypeStruct((*shape, count), float)
            for shape in self.start
        ]
        return shared, columns


class Program(NamedTuple):
    """A compiled stage. `call(shared, columns, blocks)` takes arrays of `capacity` columns."""

    call: Callable[[Arrays, Rows, int], Arrays]
    lanes: int
    capacity: int

    def run(self, shared: Arrays, starts: Rows) -> Arrays:
        """The results for rows of starts, as rows."""
        total = count_of(starts)
        parts = []
        for first in range(0, total, self.capacity):
            count = min(self.capacity, total - first)
            rows = rows_of(starts, slice(first, first + count))
            columns = jax.tree.map(self._columns, rows)
            results = self.call(shared, list(columns), self._blocks(count))
            parts.append(_as_rows(results, count))
        return stacked(parts)

    def _blocks(self, count: int) -> int:
        """How many blocks it takes to hold `count` starts."""
        return math.ceil(count / self.lanes)

    def _columns(self, rows: np.ndarray) -> np.ndarray:
        """Rows as the first of `capacity` columns. Copies of the last one fill its block."""
        count = len(rows)
        filled = self._blocks(count) * self.lanes
        columns = _aligned_empty((*rows.shape[1:], self.capacity))
        by_start = np.moveaxis(columns, -1, 0)
        by_start[:count] = rows
        by_start[count:filled] = rows[-1]
        return columns


def _aligned_empty(shape: tuple[int, ...]) -> np.ndarray:
    """An array of floats, not initialised, whose address is a multiple of `ALIGNMENT`."""
    size = math.prod(shape)
    padded = np.empty(size + ALIGNMENT // FLOAT_BYTES)
    bytes_to_skip = -padded.ctypes.data % ALIGNMENT
    first = bytes_to_skip // FLOAT_BYTES
    return padded[first : first + size].reshape(shape)


def _as_rows(columns: Arrays, count: int) -> Arrays:
    """The first `count` columns of every array, as rows on NumPy."""
    return jax.tree.map(lambda array: np.moveaxis(np.asarray(array), -1, 0)[:count], columns)


_compiling = threading.Lock()  # so that threads that need one program wait for the first to make it


def program(stage: Stage, signature: Signature) -> Callable[[Arrays, Rows], Arrays]:
    """A stage as a function from rows of starts to rows of results, compiled on first use."""
    if stage.mode is Mode.NUMPY:
        return partial(_on_numpy, stage)
    with _compiling:
        return _compiled(stage.kernel, stage.lanes, stage.mode, signature).run


@np.errstate(all="ignore")
def _on_numpy(stage: Stage, shared: Arrays, starts: Rows) -> Arrays:
    """Call the kernel on one block at a time. Here the last block need not be full."""
    total = count_of(starts)
    parts = []
    for first in range(0, total, stage.lanes):
        count = min(stage.lanes, total - first)
        if count > 1:
            rows = rows_of(starts, slice(first, first + count))
        else:
            # NumPy sums a single column in another order, which would change the start's last bits.
            rows = rows_of(starts, np.array([first, first]))
        columns = jax.tree.map(lambda array: np.array(array.T, order="C"), rows)
        parts.append(_as_rows(stage.kernel(shared, *columns), count))
    return stacked(parts)


@lru_cache(maxsize=256)
def _compiled(
    function: Callable[..., Arrays], lanes: int, mode: Mode, signature: Signature
) -> Program:
    """Compile the loop of a kernel over blocks, with a capacity that suits its results."""
    kernel = jax.jit(function)  # so that finding the shapes and compiling share one trace
    shared, block = signature.examples(lanes)
    block_results = kernel.eval_shape(shared, *block)
    capacity = lanes * _blocks_per_call(block_results)

    def with_capacity(result: jax.ShapeDtypeStruct) -> jax.Array:
        return jax.lax.empty((*result.shape[:-1], capacity), result.dtype)

    def over_blocks(shared: Arrays, columns: Arrays, blocks: int) -> Arrays:
        def one_block(k: jax.Array, results: Arrays) -> Arrays:
            take = partial(
                jax.lax.dynamic_slice_in_dim, start_index=k * lanes, slice_size=lanes, axis=-1
            )
            put = partial(jax.lax.dynamic_update_slice_in_dim, start_index=k * lanes, axis=-1)
            block = jax.tree.map(take, columns)
            return jax.tree.map(put, results, kernel(shared, *block))

        empty = jax.tree.map(with_capacity, block_results)
        return jax.lax.fori_loop(0, blocks, one_block, empty)

    def compile_loop(loop: Callable[..., Arrays]) -> jax.stages.Compiled:
        return jax.jit(loop).lower(*signature.examples(capacity), 0).compile(mode.options)

    if mode is not Mode.WHOLE:
        return Program(call=compile_loop(over_blocks), lanes=lanes, capacity=capacity)

    try:
        marked = compile_loop(partial(as_one_function, over_blocks))
    except jax.errors.JaxRuntimeError:  # XLA cannot make one function of this kernel
        return _compiled(function, lanes, Mode.PLAIN, signature)

    def call(shared: Arrays, columns: Rows, blocks: int) -> Arrays:
        results, _mark = marked(shared, columns, blocks)
        return results

    return Program(call=call, lanes=lanes, capacity=capacity)


def _blocks_per_call(block_results: Arrays) -> int:
    """How many blocks give `CALL_BYTES` of results.

    Only the floats count, as they do for the size of a task. So a task takes one call.
    """
    floats = sum(array.size for array in jax.tree.leaves(block_results) if array.dtype == float)
    return int(np.clip(CALL_BYTES // (FLOAT_BYTES * floats), 1, MAX_BLOCKS))
