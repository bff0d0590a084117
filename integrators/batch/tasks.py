"""Share any number of starts among all cores, or an executor's workers.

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
from .blocks import CALL_BYTES, Arrays, Rows, Signature, Stage, program, rows_of, stacked
from .machine import cores

TASK_SECONDS = 0.2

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
    stages, shared = tuple(job.stages), jax.tree.map(np.asarray, job.shared)
    blocks = [stage.lanes for stage in stages]
    by_time = TASK_SECONDS / sum(stage.seconds for stage in stages)
    size = min(by_time, CALL_BYTES / (8 * job.floats + 1), total / (2 * cores()) + max(blocks))
    lanes = blocks[0] if size >= blocks[0] else min(blocks)
    size = max(int(size // lanes), 1) * lanes

    def here(span: slice, rows: Rows) -> Kept:
        return keep(span, _work(stages, shared, rows))

    kept: list[Kept] = []
    pending: deque[tuple[slice, Future]] = deque()

    def finish_oldest() -> None:
        span, future = pending.popleft()
        kept.append(future.result() if executor is None else keep(span, future.result()))
        bar.done = span.stop

    with ExitStack() as stack:
        bar = stack.enter_context(waiting("starts", total, progress, job.advice))
        if executor is None and 0 < total <= size:
            return [here(slice(0, total), starts(slice(0, total)))]
        # One thread more than cores keeps them busy while another copies its results.
        threads = stack.enter_context(ThreadPoolExecutor(cores() + 1))
        stack.callback(lambda: [future.cancel() for _, future in pending])
        for first in range(0, total, size):
            span = slice(first, min(first + size, total))
            rows = starts(span)
            if executor is None:
                pending.append((span, threads.submit(here, span, rows)))
            else:
                pending.append((span, executor.submit(_work, stages, shared, rows)))
            if len(pending) >= (4 * cores() if executor is None else 64):
                finish_oldest()
        while pending:
            finish_oldest()
    return kept


def run(job: Job, starts: Rows, progress: bool | None = None) -> Arrays:
    """The results for one or more rows of starts, as rows."""
    total = len(jax.tree.leaves(starts)[0])
    return stacked(share_out(job, partial(rows_of, starts), total, lambda _, a: a, None, progress))


def _work(stages: tuple[Stage, ...], shared: Arrays, starts: Rows) -> Arrays:
    """One task. It may run in another process."""
    checks.require_float64()  # `jax.enable_x64` would hold only in the user's own thread
    signature = Signature.of(shared, starts)
    # A look at the first few starts mostly settles it, and all would cost as much as to take them.
    may_take, looks = stages[0].may_take, (rows_of(starts, slice(16)), starts)
    if may_take and not any(may_take(shared, rows).any() for rows in looks):
        stages = stages[1:]
    results = program(stages[0], signature)(shared, starts)
    for stage in stages[1:]:
        (stalled,) = np.nonzero(results.outcome == Outcome.STALLED)
        if len(stalled) == len(results.outcome):
            results = program(stage, signature)(shared, starts)
        elif len(stalled):
            again = program(stage, signature)(shared, rows_of(starts, stalled))
            results = jax.tree.map(np.array, results)
            for result, values in zip(*map(jax.tree.leaves, (results, again)), strict=True):
                result[stalled] = values
    return results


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
