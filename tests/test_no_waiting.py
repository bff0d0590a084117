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


def test_maps_agree_on_numpy_and_compiled(flow, monkeypatch):
    """test_hard_cases.py compares the two kernels on a larger problem."""
    given = {"u0": -3, "resolution": 40}
    monkeypatch.setattr(engine, "COMPILE_SECONDS", 0.0)
    compiled = basin_map(flow, **given)
    monkeypatch.setattr(engine, "COMPILE_SECONDS", np.inf)
    numpy = basin_map(flow, **given)
    assert len(np.unique(numpy.labels)) > 2 and not np.array_equal(numpy.t, compiled.t)
    assert_array_equal(numpy.labels, compiled.labels)
    assert_allclose(numpy.t, compiled.t, rtol=1e-6)


def test_maps_compile_once_numpy_would_have_cost_as_much(monkeypatch, compilations):
    flow = BarrierNewton(examples.random(1, 9))
    given = {"region": {"x1": (1, 2), "x2": (1, 2)}, "resolution": 8}
    monkeypatch.setattr(engine, "COMPILE_SECONDS", 2.5 * 64 * engine.numpy_seconds(flow.lp))
    counts = []
    for _ in range(4):
        with compilations() as seen:
            basin_map(flow, **given)
        counts.append(bool(seen))
    assert counts == [False, False, True, False]
