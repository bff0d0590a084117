"""Run compiled kernels over any number of starts, on all cores or on an executor.

A kernel sees a *block*: a fixed number of starts, on the last axis of every array. The block's
size depends on the problem alone and its starts never mix, so a start's result depends on nothing
but itself. A *task* is a run of blocks, and only a few tasks are in flight at a time.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from tqdm import tqdm

from .compiling import options
from .fates import Outcome

TASK_BYTES = 1 << 21
"""About the size of a task's results."""

Arrays = Sequence[Any]


class Stage(NamedTuple):
    """A kernel and the size of its block.

    `kernel(shared, *starts)` returns a flat tuple of arrays, the outcomes first. Starts that it
    leaves `STALLED` go to the next stage, if there is one, which begins them afresh.
    """

    kernel: Callable[..., Arrays]
    lanes: int
    most_blocks: int = 128
    quick: bool = False  # see compiling.options


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def lanes_for(floats_per_start: int, most: int = 256) -> int:
    """The largest block, in powers of two up to `most`, whose working arrays stay in cache."""
    return int(np.clip(2 ** np.floor(np.log2(2**16 / floats_per_start)), 1, most))


def run(
    stages: Sequence[Stage],
    shared: Any,
    starts: Arrays,
    executor: Executor | None = None,
    progress: bool = False,
) -> list[np.ndarray]:
    """The stages' results for `starts`, which are arrays or None; all have one row per start."""
    stages, total = tuple(stages), len(starts[0])
    shared = jax.tree.map(np.asarray, shared)
    signature = _signature(shared, starts)
    rows, capacity = _plan(stages[0], signature)
    results = [np.empty((total, *row.shape), row.dtype) for row in rows]
    lanes = stages[0].lanes
    size = min(capacity, -(-max(total, 1) // (2 * cores() * lanes))) * lanes
    spans = [slice(first, first + size) for first in range(0, total, size)]
    tasks = ((stages, shared, _rows(starts, span)) for span in spans)

    with ExitStack() as stack:
        if executor is None:
            _compile(stages, signature)
        if executor is None and len(spans) <= 1:
            finished: Iterator[Arrays] = (_work(*task) for task in tasks)
        elif executor is None:
            finished = _in_order(
                stack.enter_context(ThreadPoolExecutor(cores())), tasks, 2 * cores()
            )
        else:
            finished = _in_order(executor, tasks, 64)
        stack.callback(finished.close)  # type: ignore[attr-defined]
        bar = stack.enter_context(
            tqdm(total=total, unit=" starts", delay=2.0, leave=False, disable=not progress)
        )
        for span, part in zip(spans, finished, strict=True):
            for result, values in zip(results, part, strict=True):
                result[span] = values
            bar.update(len(part[0]))
    return results


def _in_order(executor: Executor, tasks: Iterator[tuple], window: int) -> Iterator[Arrays]:
    pending: deque[Future] = deque()
    try:
        for task in tasks:
            pending.append(executor.submit(_work, *task))
            if len(pending) >= window:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def _work(stages: tuple[Stage, ...], shared: Any, starts: Arrays) -> Arrays:
    """One task. It may run in another process."""
    programs = _compile(stages, _signature(shared, starts))
    results = programs[0](shared, starts)
    for program in programs[1:]:
        (stalled,) = np.nonzero(results[0] == Outcome.STALLED)
        if not stalled.size:
            break
        results = [np.array(result) for result in results]
        for result, values in zip(results, program(shared, _rows(starts, stalled)), strict=True):
            result[stalled] = values
    return results


def _rows(starts: Arrays, which: slice | np.ndarray) -> Arrays:
    return [None if array is None else array[which] for array in starts]


def _signature(shared: Any, starts: Arrays) -> tuple:
    """The structure and shapes of the shared data and of one start, as a cache key."""
    leaves, structure = jax.tree.flatten(shared)
    return (
        structure,
        tuple((leaf.shape, leaf.dtype) for leaf in leaves),
        tuple(None if array is None else array.shape[1:] for array in starts),
    )


def _examples(signature: tuple, shape: Callable[[tuple], tuple]) -> tuple[Any, Arrays]:
    structure, leaves, starts = signature
    shared = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*leaf) for leaf in leaves])
    return shared, [None if s is None else jax.ShapeDtypeStruct(shape(s), float) for s in starts]


@cache
def _jitted(kernel: Callable[..., Arrays]) -> Any:
    return jax.jit(kernel)  # so that planning and compiling share one trace


@cache
def _plan(stage: Stage, signature: tuple) -> tuple[list[jax.ShapeDtypeStruct], int]:
    """The shape and type of one start's results, and how many blocks make a task."""
    shared, block = _examples(signature, lambda shape: (*shape, stage.lanes))
    results = _jitted(stage.kernel).eval_shape(shared, *block)
    block_bytes = sum(result.size * result.dtype.itemsize for result in results)
    rows = [jax.ShapeDtypeStruct(result.shape[:-1], result.dtype) for result in results]
    return rows, int(np.clip(TASK_BYTES // block_bytes, 1, stage.most_blocks))


_compiling = threading.Lock()


def _compile(stages: tuple[Stage, ...], signature: tuple) -> list[Callable[[Any, Arrays], Arrays]]:
    with _compiling:
        return _programs(stages, signature)


@cache
def _programs(stages: tuple[Stage, ...], signature: tuple) -> list[Callable[[Any, Arrays], Arrays]]:
    """All stages at once, so that no later change of values meets one that is not compiled."""
    with ThreadPoolExecutor(cores()) as pool:
        jobs = []
        for stage in stages:
            rows, capacity = _plan(stage, signature)
            shared, blocks = _examples(signature, partial(_stacked, capacity, stage.lanes))
            lowered = jax.jit(partial(_over_blocks, stage, rows)).lower(shared, blocks, 0)
            jobs.append((pool.submit(lowered.compile, options(stage.quick)), capacity, stage.lanes))
    return [partial(_call, job.result(), capacity, lanes) for job, capacity, lanes in jobs]


def _stacked(capacity: int, lanes: int, shape: tuple) -> tuple:
    return (capacity, lanes, *shape)


def _over_blocks(stage: Stage, rows: Arrays, shared: Any, blocks: Arrays, count: int) -> Arrays:
    def one(k: jax.Array, results: Arrays) -> Arrays:
        block = jax.tree.map(lambda array: jnp.moveaxis(array[k], 0, -1), blocks)
        values = _jitted(stage.kernel)(shared, *block)
        return [
            jax.lax.dynamic_update_index_in_dim(result, jnp.moveaxis(value, -1, 0), k, 0)
            for result, value in zip(results, values, strict=True)
        ]

    empty = [jnp.zeros((*blocks[0].shape[:2], *row.shape), row.dtype) for row in rows]
    return jax.lax.fori_loop(0, count, one, empty)


def _call(program: Any, capacity: int, lanes: int, shared: Any, starts: Arrays) -> Arrays:
    """A compiled stage on any number of starts; the last block is filled up with repeats."""
    total, room = len(starts[0]), capacity * lanes
    if total > room:
        spans = (slice(first, first + room) for first in range(0, total, room))
        parts = [_call(program, capacity, lanes, shared, _rows(starts, span)) for span in spans]
        return [np.concatenate(part) for part in zip(*parts, strict=True)]
    count = -(-total // lanes)

    def blocks(array: np.ndarray) -> np.ndarray:
        filled = np.empty((room, *array.shape[1:]))
        filled[:total], filled[total : count * lanes] = array, array[-1]
        return filled.reshape(capacity, lanes, *array.shape[1:])

    results = program(shared, [None if array is None else blocks(array) for array in starts], count)
    return [np.asarray(result).reshape(room, *result.shape[2:])[:total] for result in results]
