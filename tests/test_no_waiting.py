"""Small jobs compile nothing and import little, and what is compiled can be kept on disk."""

import json
import os
import subprocess
import sys

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from flows import BarrierNewton, examples
from integrators import basin_map, sweep
from integrators.continuous.roots import engine
from tests.oracles import ROOT

COUNTING = """
import collections, json, sys, jax
seen = collections.Counter()
jax.monitoring.register_event_listener(lambda event, **_: seen.update([event.split("/")[-1]]))
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, **__: seen.update([event.split("/")[-1]])
)
from flows import *
from integrators import *
flow = BarrierNewton(examples.paper())
"""


def fresh(code, **environment):
    """The counts of JAX's events, and the modules, after some code in a new process."""
    script = f"{COUNTING}\n{code}\nprint(json.dumps([seen, list(sys.modules)]))"
    environment = os.environ | {"MPLBACKEND": "agg"} | environment
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, env=environment, capture_output=True, check=True
    )
    return json.loads(done.stdout)


def test_pictures_and_small_jobs_compile_nothing():
    seen, modules = fresh("""
from figures import diagnostics, draw_basins, polytope, portrait
portrait(flow, u0=-3, field=True, basins=True, backward=True)
polytope(examples.klee_minty(2), iterate(examples.klee_minty(2)))
diagnostics(trace(flow, engine="integrals"))
draw_basins(basin_map(flow, resolution=64)), basin_fractions(flow)
sweep(flow, [[-1, 1], [1, -1]], -3), sweep(BarrierNewton(flow.lp, 2), [1, 1], -3)
""")
    assert "backend_compile_duration" not in seen
    assert not {"diffrax", "scipy.integrate"} & set(modules)


def test_libraries_are_imported_on_first_use():
    assert not {"diffrax", "qdldl", "scipy.optimize", "tqdm", "matplotlib"} & set(fresh("")[1])


def test_every_program_fits_the_persistent_cache():
    """The first process may find them in the cache that all the tests share."""
    code = """
trace(flow, [0.3, 2], -3), equilibria(flow), sweep(flow, [1, 1], -3)
basin_map((flow.lp, FixedSteps(0.5, 0.5)), u0=-3, resolution=4)
"""
    _, second = (fresh(code, JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0")[0] for _ in range(2))
    assert second["cache_hits"] >= 5 and "cache_misses" not in second
    assert second["cache_hits"] == second["backend_compile_duration"]


def test_a_stage_is_compiled_when_a_start_needs_it(compilations):
    flow = BarrierNewton(examples.random(1, 7))
    with compilations() as seen:
        ends = sweep(flow, *examples.interior_start(flow.lp))
    assert ends.fate[0] == "converged"
    assert sum("lambda" not in each["fun_name"] for each in seen) == 1  # the rest try XLA's options


def test_maps_agree_on_numpy_and_compiled(flow):
    """test_hard_cases.py compares the two kernels on a larger problem."""
    compiled = basin_map(flow, u0=-3, resolution=40, compiled=True)
    numpy = basin_map(flow, u0=-3, resolution=40, compiled=False)
    assert len(np.unique(numpy.labels)) > 2 and not np.array_equal(numpy.t, compiled.t)
    assert_array_equal(numpy.labels, compiled.labels)
    assert_allclose(numpy.t, compiled.t, rtol=1e-6)


def test_a_map_compiles_by_its_own_size_whatever_came_before(monkeypatch, compilations):
    """NumPy and compiled code round apart, so the last digits of the times tell which one ran."""
    flow = BarrierNewton(examples.random(1, 9))
    # Compiling now pays from 100 cells on: for one map of 12 × 12, or for two of 8 × 8 together.
    monkeypatch.setattr(engine, "COMPILE_SECONDS", 100 * engine.numpy_seconds(flow.lp))

    def times(resolution, **choice):
        return basin_map(flow, {"x1": (1, 2), "x2": (1, 2)}, resolution=resolution, **choice).t

    with compilations() as seen:
        small = [times(8) for _ in range(3)]
        large_on_numpy = times(12, compiled=False)
    assert not seen

    with compilations() as seen:
        large = times(12)
    assert seen
    assert_array_equal(large, times(12, compiled=True))
    assert not np.array_equal(large, large_on_numpy)

    # The program is now at hand, but a small map takes it only when told to.
    assert_array_equal(times(8), small[0])
    assert not np.array_equal(times(8, compiled=True), small[0])
