"""Compile a kernel once, for any number of starts.

A kernel sees a *block*: a fixed number of starts, on the last axis of every array. The block's
size depends on the problem alone and its starts never mix, so a start's result depends on nothing
but itself. The compiled program loops over as many blocks as it is told to.
"""

import math
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from flows import LinearProgram
from flows.algebra.newton import MAX_UNROLLED

from .compiling import Mode, as_one_function, effort

TASK_BYTES = 1 << 22
"""About the most results that one call of a program gives."""

Arrays = Sequence[Any]


def _unchanged(shared: Any) -> Any:
    return shared


class Stage(NamedTuple):
    """A kernel and the size of its block.

    `kernel(shared, *starts)` returns a flat tuple of arrays, the outcomes first. Starts that it
    leaves `STALLED` go to the next stage, if there is one, which begins them afresh.
    """

    kernel: Callable[..., Arrays]
    lanes: int
    mode: Mode = Mode.PLAIN
    most_blocks: int = 1024
    prepare: Callable[[Any], Any] = _unchanged  # makes `shared` for the kernel, once a call


def lanes_for(floats_per_start: int, most: int = 256) -> int:
    """The largest block, in powers of two up to `most`, whose working arrays stay in cache."""
    return int(np.clip(2 ** np.floor(np.log2(2**16 / floats_per_start)), 1, most))


def gram_stage(kernel: Callable[..., Arrays], lp: LinearProgram, most: int = 128) -> Stage:
    """A stage for a kernel that factors M, or nothing."""
    mode = Mode.WHOLE if 0 < lp.m <= MAX_UNROLLED else Mode.PLAIN
    return Stage(kernel, lanes_for(lp.m**2 + 17 * lp.n, most), mode)


def pivoted_stage(kernel: Callable[..., Arrays], lp: LinearProgram, most: int = 16) -> Stage:
    """A stage for a kernel that factors W, where LAPACK does the work."""
    return Stage(kernel, lanes_for(8 * (lp.m + lp.n) ** 2, most), effort(lp.m * lp.n), 32)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def rows_of(starts: Arrays, which: slice | np.ndarray) -> Arrays:
    return [None if array is None else array[which] for array in starts]


def signature(shared: Any, starts: Arrays) -> tuple:
    """The structure and shapes of the shared data and of one start, as a cache key."""
    leaves, structure = jax.tree.flatten(shared)
    shapes = tuple(None if array is None else array.shape[1:] for array in starts)
    return structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves), shapes


@lru_cache(maxsize=256)
def plan(stage: Stage, key: tuple) -> tuple[list[jax.ShapeDtypeStruct], int]:
    """The shape and type of one start's results, and the most blocks in one call."""
    shared, block = _examples(key, stage.lanes)
    results = _jitted(stage.kernel).eval_shape(_jitted(stage.prepare).eval_shape(shared), *block)
    block_bytes = sum(result.size * result.dtype.itemsize for result in results)
    rows = [jax.ShapeDtypeStruct(result.shape[:-1], result.dtype) for result in results]
    return rows, int(np.clip(TASK_BYTES // block_bytes, 1, stage.most_blocks))


class Program:
    """A compiled stage, called with the shared data and rows of starts."""

    def __init__(self, compiled: Any, capacity: int, lanes: int) -> None:
        self.compiled, self.lanes, self.room = compiled, lanes, capacity * lanes

    def __call__(self, shared: Any, starts: Arrays) -> Arrays:
        total = len(starts[0])
        if total > self.room:
            spans = (slice(first, first + self.room) for first in range(0, total, self.room))
            parts = [self(shared, rows_of(starts, span)) for span in spans]
            return [np.concatenate(part) for part in zip(*parts, strict=True)]
        count = -(-total // self.lanes)
        columns = [None if array is None else self._columns(array, count) for array in starts]
        results = map(np.asarray, self.compiled(shared, columns, count))
        return [np.moveaxis(result, -1, 0)[:total] for result in results]

    def _columns(self, array: np.ndarray, count: int) -> np.ndarray:
        """Rows as columns, with repeats to fill the last block; aligned, so JAX need not copy."""
        size = self.room * math.prod(array.shape[1:])
        spare = np.empty(size + 8)
        first = -spare.ctypes.data % 64 // 8
        columns = spare[first : first + size].reshape(*array.shape[1:], self.room)
        rows = np.moveaxis(columns, -1, 0)
        rows[: len(array)], rows[len(array) : count * self.lanes] = array, array[-1]
        return columns


_compiling = threading.Lock()


def programs(stages: tuple[Stage, ...], key: tuple) -> list[Program]:
    """All stages at once, so that no later change of values meets one that is not compiled."""
    with _compiling:
        return _programs(stages, key)


@lru_cache(maxsize=128)
def _programs(stages: tuple[Stage, ...], key: tuple) -> list[Program]:
    for stage in stages:
        plan(stage, key)
    with ThreadPoolExecutor(cores()) as pool:
        return list(pool.map(partial(_program, key), stages))


def _program(key: tuple, stage: Stage) -> Program:
    rows, capacity = plan(stage, key)
    shared, columns = _examples(key, capacity * stage.lanes)
    loop = partial(_over_blocks, stage, rows)
    whole = partial(as_one_function, loop) if stage.mode is Mode.WHOLE else loop
    lowered = jax.jit(whole).lower(shared, columns, 0)
    try:
        return Program(lowered.compile(stage.mode.options), capacity, stage.lanes)
    except jax.errors.JaxRuntimeError:
        if stage.mode is not Mode.WHOLE:
            raise
        return _program(key, stage._replace(mode=Mode.PLAIN))  # this XLA cannot make one of it


def _examples(key: tuple, count: int) -> tuple[Any, Arrays]:
    structure, leaves, starts = key
    shared = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*leaf) for leaf in leaves])
    return shared, [
        None if shape is None else jax.ShapeDtypeStruct((*shape, count), float) for shape in starts
    ]


@lru_cache(maxsize=256)
def _jitted(kernel: Callable[..., Arrays]) -> Any:
    return jax.jit(kernel)  # so that planning and compiling share one trace


def _over_blocks(stage: Stage, rows: Arrays, shared: Any, columns: Arrays, count: int) -> Arrays:
    shared = _jitted(stage.prepare)(shared)

    def one(k: jax.Array, results: Arrays) -> Arrays:
        first = k * stage.lanes
        block = jax.tree.map(
            lambda a: jax.lax.dynamic_slice_in_dim(a, first, stage.lanes, -1), columns
        )
        return [
            jax.lax.dynamic_update_slice_in_dim(result, value, first, -1)
            for result, value in zip(results, _jitted(stage.kernel)(shared, *block), strict=True)
        ]

    empty = [jax.lax.empty((*row.shape, columns[0].shape[-1]), row.dtype) for row in rows]
    return jax.lax.fori_loop(0, count, one, empty)
