import gc
import os
import tracemalloc
from contextlib import contextmanager, nullcontext
from functools import partial
from types import SimpleNamespace

import jax
import jax.experimental.compilation_cache.compilation_cache
import matplotlib
import matplotlib.pyplot as plt
import pytest

from flows import BarrierNewton, examples
from integrators.batch import tasks

# Parallel workers inherit this; BLAS threads that wait for a busy core slow everything down.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("MPLBACKEND", None)  # it would keep the notebooks' kernels from drawing inline
gc.set_threshold(50_000)  # by default it would keep walking the large caches of JAX
matplotlib.use("agg")
jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture(scope="session", autouse=True)
def _share_compiled_programs(tmp_path_factory):
    """Notebooks, commands and parallel workers compile the same programs; once is enough."""
    folder = tmp_path_factory.getbasetemp()
    folder = (folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder) / "compiled"
    for name, value in (
        ("compilation_cache_dir", os.environ.get("JAX_COMPILATION_CACHE_DIR", str(folder))),
        ("persistent_cache_min_compile_time_secs", 0.2),
    ):
        jax.config.update(f"jax_{name}", value)
        os.environ[f"JAX_{name.upper()}"] = str(value)
    jax.experimental.compilation_cache.compilation_cache.reset_cache()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture
def lp():
    return examples.paper()


@pytest.fixture
def flow(lp):
    return BarrierNewton(lp)


@pytest.fixture
def peak_bytes(monkeypatch):
    """`peak_bytes(work)` is the most memory that it holds, the same on any machine and in any run.

    With real threads that would depend on how many happen to overlap. Here a task runs only when
    its result is asked for, so one runs at a time and the queue is as long as it can get.
    """

    def submit(task, *arguments):
        return SimpleNamespace(result=partial(task, *arguments), cancel=lambda: True)

    pool = nullcontext(SimpleNamespace(submit=submit))
    monkeypatch.setattr(tasks, "ThreadPoolExecutor", lambda threads: pool)
    monkeypatch.setattr(tasks, "cores", lambda: 1)

    def measure(work):
        tracemalloc.start()
        try:
            work()
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    return measure


@pytest.fixture
def compilations():
    """`with compilations() as seen:` lists what XLA is asked to compile meanwhile."""

    @contextmanager
    def watch():
        seen = []

        def listen(event, seconds, **details):
            if event.endswith("backend_compile_duration"):
                seen.append(details)

        jax.monitoring.register_event_duration_secs_listener(listen)
        try:
            yield seen
        finally:
            jax.monitoring.unregister_event_duration_listener(listen)

    with watch() as seen:
        jax.jit(lambda: 0.0)()
    assert seen, "the counter is deaf"
    return watch
