"""Share any number of starts among all cores, or an executor's workers.

A *task* is a run of whole blocks (see `blocks`). Only a few tasks are in flight at a time, so the
working memory does not grow with the number of starts.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

from ..fates.names import Outcome
from . import blocks
from .blocks import Arrays, Stage, cores, rows_of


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
    signature = blocks.signature(shared, starts)
    rows, capacity = blocks.plan(stages[0], signature)
    # Rows to the caller, but in memory columns as in the kernels, which spares transposing them.
    results = [np.moveaxis(np.empty((*row.shape, total), row.dtype), -1, 0) for row in rows]
    lanes = stages[0].lanes
    size = min(capacity, -(-max(total, 1) // (2 * cores() * lanes))) * lanes
    spans = [slice(first, first + size) for first in range(0, total, size)]

    def keep(span: slice, part: Arrays) -> int:
        for result, values in zip(results, part, strict=True):
            result[span] = values
        return len(part[0])

    def here(span: slice) -> int:
        return keep(span, _work(stages, shared, rows_of(starts, span)))

    with ExitStack() as stack:
        if executor is not None:
            tasks = (rows_of(starts, span) for span in spans)
            parts = _in_order(executor, partial(_work, stages, shared), tasks, 64)
            done: Iterable[int] = map(keep, spans, stack.enter_context(closing(parts)))
        else:
            blocks.programs(stages, signature)
            if len(spans) <= 1:
                done = map(here, spans)
            else:
                # One thread more than cores keeps them busy while another copies its results.
                threads = stack.enter_context(ThreadPoolExecutor(cores() + 1))
                done = stack.enter_context(closing(_in_order(threads, here, spans, 4 * cores())))
        with tqdm(total=total, unit=" starts", delay=2.0, leave=False, disable=not progress) as bar:
            for count in done:
                bar.update(count)
    return results


def _in_order(
    executor: Executor, work: Callable[[Any], Any], tasks: Iterable[Any], window: int
) -> Generator[Any, None, None]:
    """`executor.map`, without submitting everything at once."""
    pending: deque[Future] = deque()
    try:
        for task in tasks:
            pending.append(executor.submit(work, task))
            if len(pending) >= window:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def _work(stages: tuple[Stage, ...], shared: Any, starts: Arrays) -> Arrays:
    """One task. It may run in another process."""
    first, *others = blocks.programs(stages, blocks.signature(shared, starts))
    results = first(shared, starts)
    for program in others:
        (stalled,) = np.nonzero(results[0] == Outcome.STALLED)
        if not stalled.size:
            break
        results = [np.array(result) for result in results]
        for result, values in zip(results, program(shared, rows_of(starts, stalled)), strict=True):
            result[stalled] = values
    return results
