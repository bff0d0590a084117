"""Keep results and what they cost, so that a frame does only what is new and fits in its time."""

from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import CancelledError, Executor, Future
from time import perf_counter
from typing import NamedTuple, ParamSpec, TypeVar

import numpy as np

from integrators.batch.tasks import patient

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

MISSING = object()


class Job(NamedTuple):
    """Work with one result for each of its keys, which hold all that the result depends on."""

    name: str  # for the user
    keys: Sequence[Hashable]
    work: Callable[[], Sequence[object]]
    guess: float  # of its seconds, until one of its kind has been timed
    size: int = 1  # at worst, the time is in proportion to this
    kind: Hashable = None  # whatever else the time depends on


class Budget:
    """The results in use, and how long each kind of job has taken.

    Attributes:
        hurried: Whether the user is moving something, so that long work should give way.
    """

    def __init__(self) -> None:
        self.hurried = False
        self._new: dict[Hashable, object] = {}
        self._old: dict[Hashable, object] = {}
        self._seconds: defaultdict[Hashable, dict[int, deque[float]]] = defaultdict(dict)

    def begin_frame(self) -> None:
        """Forget the results that the last frame had no use for."""
        self._old, self._new = self._new, {}

    def known(self, name: str, key: Hashable) -> object:
        """A result, the `ValueError` that came in its place, or `MISSING`."""
        found = self._new.get((name, key), self._old.get((name, key), MISSING))
        if found is not MISSING:
            self.keep(name, key, found)
        return found

    def keep(self, name: str, key: Hashable, result: object) -> None:
        self._new[name, key] = result

    def cost(self, job: Job) -> float:
        """From the better of the last two times, since other work may have delayed one."""
        timed = dict(self._seconds[job.name, job.kind])
        if not timed:
            return job.guess
        if job.size in timed:
            return min(timed[job.size])
        sizes = sorted(timed)
        seconds = np.minimum.accumulate([min(timed[size]) for size in sizes][::-1])[::-1]
        below = min(job.guess, seconds[0])
        return float(np.interp(job.size, sizes, seconds, below)) * max(job.size / sizes[-1], 1)

    def run(self, job: Job) -> None:
        start = perf_counter()
        try:
            with patient():
                results = job.work()
        except CancelledError:
            return
        except ValueError as error:
            results = [error] * len(job.keys)
        times = self._seconds[job.name, job.kind].setdefault(job.size, deque(maxlen=2))
        times.append(perf_counter() - start)
        for key, result in zip(job.keys, results, strict=True):
            self.keep(job.name, key, result)


class GivingWay(Executor):
    """Runs a map's tasks in the calling thread, and abandons the map once the user moves."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget

    def submit(
        self,
        task: Callable[Arguments, Result],
        /,
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> Future[Result]:
        if self.budget.hurried:
            raise CancelledError
        future: Future[Result] = Future()
        future.set_result(task(*args, **kwargs))
        return future
