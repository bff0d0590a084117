"""Share any number of starts among the cores that we may use, or an executor's workers.

A *task* is a run of whole blocks (see `blocks`), sized to take a fraction of a second so that
Ctrl-C is heard and the progress bar moves. Only a few are in flight at a time, so the working
memory does not grow with the number of starts.
"""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from flows.common import checks
from flows.common.waiting import waiting

from ..fates.names import Outcome
from .blocks import (
    CALL_BYTES,
    FLOAT_BYTES,
    Arrays,
    Rows,
    Signature,
    Stage,
    count_of,
    program,
    rows_of,
    stacked,
)
from .machine import cores

TASK_SECONDS = 0.2
"""The time that a task should take: short to a person, and long beside the cost of queueing it."""

TASKS_PER_CORE = 4
"""How many tasks may be in flight for each core, so that one slow task leaves no core idle."""

EXECUTOR_TASKS = 64
"""How many may be in flight on a user's executor, which does not say how many workers it has."""

FIRST_LOOK = 16
"""`may_take` is tried on this many starts first. On all, it costs as much as the stage itself."""

Kept = TypeVar("Kept")


class Job(NamedTuple):
    """What to do with each start. Every engine and step rule makes one, for `share_out`."""

    stages: Sequence[Stage]
    shared: Arrays  # what all starts have in common
    floats: int = 0  # in the results of one start, which limit the size of a task
    advice: str = ""  # for the progress line


def share_out(
    job: Job,
    starts: Callable[[slice], Rows],
    total: int,
    keep: Callable[[slice, Arrays], Kept],
    executor: Executor | None = None,
    progress: bool | None = None,
) -> list[Kept]:
    """What `keep` makes of the results of each span of `total` starts, in their order.

    `starts` makes the rows of a span, and is called in order; `keep` may run in any thread.
    """
    _refuse_fork(executor)
    stages = tuple(job.stages)
    shared = jax.tree.map(np.asarray, job.shared)
    core_count = cores()
    size = _task_size(job, total, core_count)
    most_in_flight = TASKS_PER_CORE * core_count if executor is None else EXECUTOR_TASKS

    kept: list[Kept] = []
    in_flight: deque[tuple[slice, Future]] = deque()

    # Our own threads call `keep` themselves. An executor's workers may be other processes, which
    # it cannot be sent to, so their results come back whole.
    def work_and_keep(span: slice, rows: Rows) -> Kept:
        return keep(span, _work(stages, shared, rows))

    def finish_oldest() -> None:
        span, future = in_flight.popleft()
        if executor is None:
            kept.append(future.result())
        else:
            kept.append(keep(span, future.result()))
        bar.done = span.stop

    def cancel_the_rest() -> None:
        for _, future in in_flight:
            future.cancel()

    with ExitStack() as stack:
        bar = stack.enter_context(waiting("starts", total, progress, job.advice))
        if executor is None and 0 < total <= size:  # a single task needs no thread
            span = slice(0, total)
            return [work_and_keep(span, starts(span))]

        # One thread more than cores keeps them busy while another copies its results.
        threads = stack.enter_context(ThreadPoolExecutor(core_count + 1))
        # After an error or Ctrl-C this runs first, so the pool waits only for tasks under way.
        stack.callback(cancel_the_rest)
        for first in range(0, total, size):
            span = slice(first, min(first + size, total))
            rows = starts(span)
            if executor is None:
                in_flight.append((span, threads.submit(work_and_keep, span, rows)))
            else:
                in_flight.append((span, executor.submit(_work, stages, shared, rows)))
            if len(in_flight) >= most_in_flight:
                finish_oldest()
        while in_flight:
            finish_oldest()
    return kept


def run(job: Job, starts: Rows, progress: bool | None = None) -> Arrays:
    """The results for one or more rows of starts, as rows."""

    def keep_all(_span: slice, results: Arrays) -> Arrays:
        return results

    parts = share_out(job, partial(rows_of, starts), count_of(starts), keep_all, progress=progress)
    return stacked(parts)


def _task_size(job: Job, total: int, core_count: int) -> int:
    """The number of starts in a task: whole blocks, within limits of time, memory and balance."""
    block_sizes = [stage.lanes for stage in job.stages]
    by_time = TASK_SECONDS / sum(stage.seconds for stage in job.stages)
    by_memory = CALL_BYTES / (FLOAT_BYTES * job.floats + 1)  # the 1 allows for a job with no floats
    # A short job gets one task for each core and no more, since every task pays for a call of full
    # capacity. The added block makes up for rounding down below.
    share_of_core = total / core_count + block_sizes[0]
    by_balance = max(share_of_core, *block_sizes)  # to split a block would only repeat its overhead
    size = min(by_time, by_memory, by_balance)

    # Every start meets the first stage, so fill its blocks, unless even one is too large.
    lanes = block_sizes[0] if size >= block_sizes[0] else min(block_sizes)
    blocks = max(int(size // lanes), 1)
    return blocks * lanes


def _work(stages: tuple[Stage, ...], shared: Arrays, starts: Rows) -> Arrays:
    """One task, which may run in another process. Each stage takes the starts left `STALLED`."""
    checks.require_float64()  # `jax.enable_x64` would hold only in the user's own thread
    signature = Signature.of(shared, starts)
    if not _may_take_any(stages[0], shared, starts):
        stages = stages[1:]
    results = program(stages[0], signature)(shared, starts)
    for stage in stages[1:]:
        (stalled,) = np.nonzero(results.outcome == Outcome.STALLED)
        if len(stalled) == len(results.outcome):
            results = program(stage, signature)(shared, starts)
        elif len(stalled):
            retried = program(stage, signature)(shared, rows_of(starts, stalled))
            results = jax.tree.map(np.array, results)  # copies, since JAX's arrays are read-only
            for old, new in zip(jax.tree.leaves(results), jax.tree.leaves(retried), strict=True):
                old[stalled] = new
    return results


def _may_take_any(stage: Stage, shared: Arrays, starts: Rows) -> bool:
    """Whether the stage is worth running, and perhaps compiling, for these starts."""
    if stage.may_take is None:
        return True
    first_few = rows_of(starts, slice(FIRST_LOOK))
    if stage.may_take(shared, first_few).any():
        return True
    return bool(stage.may_take(shared, starts).any())


def _refuse_fork(executor: Executor | None) -> None:
    """A forked child inherits the locks of JAX's threads, but not the threads, and so hangs.

    So does one of a fork server, the default of Python 3.14, if importing the script has used JAX.
    """
    context = getattr(executor, "_mp_context", None)
    if context is not None and context.get_start_method() != "spawn":
        raise ValueError(
            "executor forks its workers, and JAX hangs in a forked process; pass "
            "ProcessPoolExecutor(mp_context=multiprocessing.get_context('spawn'))."
        )
