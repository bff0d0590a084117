import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_all_start_methods, get_context

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

from flows import BarrierNewton, LinearProgram, examples
from integrators import sweep, trace
from tests.oracles import FATES, TRAJECTORIES, closed_form, general_field, optimum

both_engines = pytest.mark.parametrize("engine", ["integrals", "diffrax"])


def random_starts(count, seed=0):
    rng = np.random.default_rng(seed)
    return rng.uniform(-4, 4, (count, 2)), rng.uniform(-6, 5, count)


def assert_same(ends, other, rows=slice(None)):
    for name in ("fate", "t", "x", "u", "v"):
        assert_array_equal(getattr(ends, name)[rows], getattr(other, name))


WAYS = {"NumPy": {}, "compiled": {"compiled": True}, "diffrax": {"engine": "diffrax"}}


@pytest.mark.parametrize(
    ("way", "count"), [("NumPy", 20_000), ("compiled", 50_000), ("diffrax", 300)]
)
def test_closed_form(flow, way, count):
    x0s, u0s = random_starts(count)
    ends, (fate, t, x1) = sweep(flow, x0s, u0s, **WAYS[way]), closed_form(x0s, u0s)
    at_limit = abs(ends.x - np.column_stack([x1, 1 - x1])).max(axis=1) < 1e-6
    right = (ends.fate == fate) & np.where(fate == "converged", at_limit, abs(ends.t - t) < 1e-4)
    assert np.flatnonzero(~right).tolist() == []


@both_engines
def test_reference_fates(flow, engine):
    ends = sweep(
        flow, [case["x0"] for case in FATES], [case["u0"] for case in FATES], engine=engine
    )
    assert ends.fate.tolist() == [case["fate"] for case in FATES]
    assert_allclose(
        ends.t, [case.get("t", t) for case, t in zip(FATES, ends.t, strict=True)], atol=1e-4
    )


@both_engines
@pytest.mark.parametrize("case", TRAJECTORIES[:5], ids=lambda case: case["name"])
def test_states_at_given_times(lp, engine, case):
    flow, ts = (
        BarrierNewton(lp, case["alpha"], case["tau"], case["lam"]),
        [s["t"] for s in case["states"]],
    )
    ends = sweep(flow, case["x0"], case["u0"], ts=ts, engine=engine)
    assert ends.t.tolist() == [100] and not ends.xs.mask.any()
    for name in "xuv":
        assert_allclose(getattr(ends, name + "s")[0], [s[name] for s in case["states"]], rtol=1e-6)


@both_engines
def test_times_after_an_end_are_masked(flow, engine):
    ends = sweep(flow, [[-1, 1], [1, -4.1], [1, 1], [1, -4]], -3, 3, engine, ts=[0, 0.1, 1, 1.5, 2])
    assert ends.fate.tolist() == ["singular", "escaped", "unfinished", "singular"]
    assert ends.xs[..., 0].count(axis=1).tolist() == [2, 3, 5, 1] and ends.t[2] == 3
    assert np.isfinite(ends.xs.data).all()


@pytest.mark.parametrize(
    ("way", "count"), [("NumPy", 40_000), ("compiled", 40_000), ("diffrax", 100)]
)
def test_starts_are_independent_to_the_last_bit(flow, way, count):
    x0s, u0s = random_starts(count)
    x0s[:5], u0s[:5] = [[1, -4], [0, 0], [1e300, 1e300], [1, 1], [1e-300, 1]], [-3, -3, -3, -2, -3]
    ends = sweep(flow, x0s, u0s, **WAYS[way])
    assert np.isfinite(np.column_stack([ends.t, ends.x, ends.u, ends.v])).all()
    assert ends.fate[[0, 1, 3]].tolist() == ["singular", "singular", "converged"]
    for rows in (np.random.default_rng(1).permutation(count)[: count // 3], slice(5, 12), [77]):
        assert_same(ends, sweep(flow, x0s[rows], u0s[rows], **WAYS[way]), rows)


@pytest.mark.parametrize("rates", [(1, 1, 1), (2, 1, 2), (1, 2, 0.7)])
def test_mixed_signs_against_a_tight_ode_solve(rates):
    lp, rng = examples.random(3, 6), np.random.default_rng(2)
    x0s, u0s = (
        rng.uniform(-1, 3, (96, 6)),
        examples.interior_start(lp)[1] + rng.normal(size=(96, 3)),
    )
    flow = BarrierNewton(lp, *rates)
    ends, tight = sweep(flow, x0s, u0s), sweep(flow, x0s, u0s, engine="diffrax", rtol=1e-12)
    assert set(ends.fate) == {"converged", "escaped", "singular"}
    assert_array_equal(ends.fate, tight.fate)
    done = ends.fate == "converged"
    assert_allclose(ends.x[done], tight.x[done], atol=1e-6)
    assert_allclose(ends.t[~done], tight.t[~done], atol=1e-4)
    # A solver that shares no code with ours breaks down at the same times.
    for k in np.nonzero(ends.fate == "singular")[0][:5]:

        def field(t, z):
            return general_field(lp, *rates, z[:6], z[6:])

        def blows_up(t, z):
            return abs(field(t, z)).max() - 1e4 * abs(z).max()

        blows_up.terminal = True
        found = solve_ivp(
            field,
            (0, 30),
            np.append(x0s[k], u0s[k]),
            "DOP853",
            events=blows_up,
            rtol=1e-11,
            atol=1e-11,
        )
        assert abs(found.t[-1] - ends.t[k]) < 1e-4


def test_a_problem_too_large_to_unroll():
    lp = examples.random(20, 50)
    x0s = np.random.default_rng(0).uniform(0.2, 3, (300, 50))
    ends = sweep(BarrierNewton(lp), x0s, examples.interior_start(lp)[1])
    assert (ends.fate == "converged").all()
    assert_allclose(ends.x, np.tile(optimum(lp)[0], (300, 1)), atol=1e-6)


@pytest.mark.parametrize("shape", [(3, 6), (20, 50)])
def test_larger_starts_are_independent_to_the_last_bit(shape):
    flow, rng = BarrierNewton(examples.random(*shape)), np.random.default_rng(0)
    x0s, u0 = rng.uniform(-2.5 / shape[1], 3, (70, shape[1])), examples.interior_start(flow.lp)[1]
    ends = sweep(flow, x0s, u0)
    assert {"converged", "singular"} <= set(ends.fate)
    for rows in (rng.permutation(70)[:25], [np.argmax(ends.fate == "singular")]):
        assert_same(ends, sweep(flow, x0s[rows], u0), rows)


def test_a_free_v0_and_no_start_at_all(flow):
    ends = sweep(flow, [[1, 1], [2, 3]], 5, 1.0, v0s=[1, 1])
    assert_allclose(ends.u + ends.v - flow.lp.c, np.tile([8, 5], (2, 1)) / np.e)
    assert_allclose(sweep(flow).x, [[1, 0]], atol=1e-8)
    assert sweep(flow, np.empty((0, 2)), -3).fate.shape == (0,)


def test_an_undecided_start_is_unfinished(flow):
    ends = sweep(flow, [[-1, 1], [1, 1]], -3, engine="diffrax", max_steps=5)
    assert (ends.fate == "unfinished").all() and "max_steps" in ends.reason(0)


@pytest.mark.parametrize("way", ["compiled", "diffrax"])
def test_nothing_recompiles(flow, way, compilations):
    sweep(flow, [[1, 1], [-1, 1]], -3, **WAYS[way])
    other = BarrierNewton(LinearProgram([[2, 1]], 3, [5, 4]), 2, 3, 0.5)
    with compilations() as seen:
        for count in (3, 70, 300) if way == "diffrax" else (3, 700, 100_000):
            rough = {"rtol": 1e-6} if way == "diffrax" else {}
            sweep(other, *random_starts(count), 2.5, **WAYS[way], **rough)
        sweep(flow, [[1, 1], [0, 0]], -2, **WAYS[way])
    assert not seen


def test_working_memory_is_flat(flow, peak_bytes):
    def working(count):
        x0s, found = np.ones((count, 2)), []
        peak = peak_bytes(lambda: found.append(sweep(flow, x0s, -3, 1.0)))
        (ends,) = found
        return peak - sum(a.nbytes for a in (ends.outcome, ends.t, ends.x, ends.u, ends.v))

    working(10)
    assert 0 < working(8_000_000) < working(1_000_000) + 7e6  # under a byte for each further start


def test_short_work_shows_no_bar(flow, capsys):
    sweep(flow, *random_starts(1000))
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("sign", [1, -1])
def test_long_work_shows_a_bar_and_says_when_to_compile(flow, capsys, monkeypatch, sign):
    monkeypatch.setattr("flows.common.waiting.PATIENCE", 0.0)
    monkeypatch.setattr("integrators.continuous.roots.engine.COMPILE_SECONDS", 1e-3)
    with ThreadPoolExecutor(1, initializer=time.sleep, initargs=(0.5,)) as sleepy:
        sweep(flow, np.tile([sign, 1], (1000, 1)), -3, executor=sleepy)
    line = capsys.readouterr().err
    assert "starts/s" in line and ("compiled=True" in line) == (sign < 0)  # interior starts leap


def test_dask_cluster(flow):
    from dask.distributed import Client, LocalCluster

    x0s, u0s = random_starts(50_000)
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **local) as cluster,
        Client(cluster) as client,
    ):
        ends = sweep(flow, x0s, u0s, executor=client.get_executor())
        tasks = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(tasks) == 2 and min(tasks.values()) > 0
    assert_same(ends, sweep(flow, x0s, u0s))


@pytest.mark.skipif("fork" not in get_all_start_methods(), reason="nothing forks here")
def test_forked_workers_are_refused_and_the_remedy_works(flow):
    x0s, u0s = random_starts(300)
    for method in ("fork", "forkserver"):
        with (
            ProcessPoolExecutor(1, get_context(method)) as pool,
            pytest.raises(ValueError, match="spawn"),
        ):
            sweep(flow, x0s, u0s, executor=pool)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert_same(sweep(flow, x0s, u0s, executor=pool), sweep(flow, x0s, u0s))


def test_float64_in_the_callers_thread_alone_is_refused(flow):
    jax.config.update("jax_enable_x64", False)
    try:
        with jax.enable_x64(True), pytest.raises(RuntimeError, match="for every thread"):
            sweep(flow, np.ones((50_000, 2)), -3)
    finally:
        jax.config.update("jax_enable_x64", True)


def test_threads_leave_no_warning_filter_behind(flow):
    trace(flow, [0.3, 2], -3, engine="scipy")
    before = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda k: trace(flow, [0.3 + k, 2], -3, engine="scipy"), range(6)))
    assert warnings.filters == before


class Recording(ThreadPoolExecutor):
    """Notes the size of each task, and stops the work as Ctrl-C would."""

    def submit(self, work, stages, shared, starts):
        self.size = len(starts[0])
        raise KeyboardInterrupt


def test_tasks_are_sized_by_work():
    sizes = []
    for m, n in ((1, 2), (30, 70)):
        with Recording() as executor, pytest.raises(KeyboardInterrupt):
            sweep(
                BarrierNewton(examples.random(m, n)),
                np.ones((65_536, n)),
                np.ones(m),
                executor=executor,
            )
        sizes.append(executor.size)
    assert sizes[1] <= 64 and sizes[0] > 2000 / os.cpu_count()


def test_a_result_that_cannot_fit_is_refused(flow):
    with pytest.raises(ValueError, match=r"100,000,000 starts at 10,000 times would take 40,0\d\d"):
        sweep(flow, np.broadcast_to(1.0, (10**8, 2)), -3, ts=np.arange(10_000))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x0s": [[1, 1], [1, np.nan]]}, r"x0s holds NaN or inf at \[1, 1\]"),
        ({"x0s": np.ones((4, 3))}, "x0s has shape"),
        ({"u0s": [1, 2, 3]}, "u0s has shape"),
        ({"t1": -1}, "t1 is -1"),
        ({"t1": 1, "ts": [2]}, "past t1"),
        ({"engine": "scipy"}, "choose from 'integrals', 'diffrax'"),
    ],
)
def test_bad_input(flow, options, message):
    with pytest.raises(ValueError, match=message):
        sweep(flow, **{"x0s": np.ones((4, 2)), "u0s": -3} | options)
