"""Measure in fresh processes, so that compile time and memory belong to one contender."""

import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .cases import ACCURACY, FIRST_MAP, Case

LIBRARIES = {"ours": "integrators", "diffrax": "diffrax", "heyoka": "heyoka", "scipy": "scipy"}
SPAWN = multiprocessing.get_context("spawn")
CORES = (
    sorted(os.sched_getaffinity(0))
    if hasattr(os, "sched_getaffinity")
    else range(os.cpu_count() or 1)
)


class Measured(NamedTuple):
    per_start: float  # seconds of wall time on all cores, warm
    first: float  # seconds to the first result, with compilation but not imports
    megabytes: float
    error: float  # of the states, or the share of wrong fates


def best(work: Callable[[], Any], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_megabytes() -> float:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    status = Path("/proc/self/status").read_text()  # ru_maxrss would count the parent's peak
    return int(status.partition("VmHWM:")[2].split()[0]) / 1e3


def apart(work: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, SPAWN) as pool:
        return pool.submit(work, *arguments).result()


def measure(contender: Callable[..., Any], case: Case, exact: Any, threaded: bool) -> Measured:
    """A contender that has threads of its own gets one process; any other gets one on each core."""
    places = [None] if threaded else list(CORES)
    with SPAWN.Manager() as manager, ProcessPoolExecutor(len(places), SPAWN) as pool:
        together = manager.Barrier(len(places))
        jobs = [pool.submit(_worker, contender, case, exact, core, together) for core in places]
        each = [job.result() for job in jobs]
    return each[0]._replace(per_start=1 / sum(1 / one.per_start for one in each))


def _worker(
    contender: Callable[..., Any], case: Case, exact: Any, core: int | None, together: Any
) -> Measured:
    if core is not None and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {core})
    try:
        import_module(LIBRARIES[contender.__name__.rpartition("_")[2]])
        if "heyoka" in sys.modules:
            sys.modules["heyoka"].llvm_state.set_diskcache_enabled(False)
        sample = case.starts(256 if case.ts is not None else FIRST_MAP, core is not None)
        firsts = []
        # The loosest tolerance that is accurate enough; a map's fates get the nominal one.
        for tol in 10.0 ** -np.arange(8 if case.ts is None else 6, 14):
            start = time.perf_counter()
            run = contender(case, tol)
            found = run(sample)
            firsts.append(time.perf_counter() - start)
            if case.ts is None:
                error = np.mean(found != exact)
                break
            states = np.concatenate(found, axis=2) if isinstance(found, tuple) else found
            error = (abs(states[: len(exact)] - exact).max(axis=2) / abs(exact).max(axis=2)).max()
            if error <= ACCURACY:
                break

        count = len(sample)
        starts = sample
        whole_map = case.ts is None and core is None
        while count < 2**18 if whole_map else best(lambda z=starts: run(z), 3) < 0.04:
            count *= 4
            starts = case.starts(count, core is not None)
            run(starts)  # a new number of starts may compile again
        together.wait()
        times = []
        deadline = time.perf_counter() + 4
        while len(times) < 2 or time.perf_counter() < deadline:
            times.append(best(lambda: run(starts), 1))
    except BaseException:
        together.abort()
        raise
    return Measured(min(times) / count, firsts[0], peak_megabytes(), error)
