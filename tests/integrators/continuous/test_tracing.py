import csv
import os
from itertools import product
from pathlib import Path

import diffrax
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from flows import BarrierNewton, LinearProgram, examples, read
from integrators import basin_map, solve, sweep, trace, trace_all
from tests.oracles import FATES, TRAJECTORIES, optimum

every_engine = pytest.mark.parametrize("engine", ["diffrax", "scipy", "integrals"])


def assert_valid(path):
    assert np.isfinite(
        np.column_stack([path.t, path.x, path.u, path.v, path.eta, path.drift])
    ).all()
    assert (np.diff(path.t) > 0).all()


def assert_fate(path, case, tolerance=1e-4):
    assert path.fate == case["fate"], case
    assert_valid(path)
    if "t" in case:
        assert abs(path.t[-1] - case["t"]) < tolerance
    else:
        assert_allclose(path.x[-1], case["x"], atol=1e-6)


@every_engine
@pytest.mark.parametrize("case", TRAJECTORIES, ids=lambda case: case["name"])
def test_reference_trajectories(engine, case):
    flow = BarrierNewton(
        LinearProgram(case["A"], case["b"], case["c"]), case["alpha"], case["tau"], case["lam"]
    )
    ts = [state["t"] for state in case["states"]]
    path = trace(flow, case["x0"], case["u0"], ts, engine)
    assert path.t.tolist() == ts and path.fate == "converged" and path.drift.max() < 1e-6
    for name, atol in (("x", 0), ("v", 0), ("u", 1e-9)):  # u may vanish; 1e-9 counts as converged
        expected = [state[name] for state in case["states"]]
        assert_allclose(getattr(path, name), expected, rtol=1e-6, atol=atol)


@every_engine
def test_reference_fates(flow, engine):
    """The ODE engines share all but their steps, so each takes a part, with all three fates."""
    cases = {"integrals": FATES, "diffrax": FATES[::2], "scipy": FATES[1::6]}[engine]
    assert len({case["fate"] for case in cases}) == 3
    for case in cases:
        assert_fate(trace(flow, case["x0"], case["u0"], engine=engine), case)


@pytest.mark.parametrize(
    ("engine", "solver"),
    [("diffrax", diffrax.Kvaerno5()), ("diffrax", "Tsit5")]
    + [("scipy", name) for name in ("RK45", "Radau", "BDF", "LSODA")],
    ids=str,
)
def test_other_solvers(flow, engine, solver):
    for case in (FATES[1], FATES[3], FATES[5]):
        assert_fate(
            trace(flow, case["x0"], case["u0"], engine=engine, solver=solver, rtol=1e-8), case
        )
        assert_fate(
            trace(flow, case["x0"], case["u0"], engine=engine, solver=solver, rtol=1e-3), case, 0.05
        )


@pytest.mark.parametrize("engine", ["diffrax", "scipy"])
def test_drift_grows_as_the_tolerance_is_loosened(flow, engine):
    paths = [trace(flow, [0.3, 2], -3, engine=engine, rtol=rtol) for rtol in (1e-12, 1e-8, 1e-4)]
    for part in ("products", "primal"):
        tight, middle, loose = (getattr(path.drifts, part).max() for path in paths)
        assert 30 * tight < middle < loose / 30


@every_engine
def test_an_early_end_gives_the_times_reached_and_then_the_end(flow, engine):
    path = trace(flow, [-1, 1], -3, [0.1, 0.2, 1, 2], engine)
    assert_allclose(path.t, [0.1, 0.2, np.log(4 / 3)], atol=1e-8)
    assert_allclose(path.x[-1], [-0.25, 0.5], atol=1e-4)
    assert path.fate == "singular" and "det M = 0" in path.reason
    path = trace(flow, [1, -4.1], -3, 5, engine)
    assert path.fate == "escaped" and path.u[-1, 0] < -1e4
    assert_allclose(path.t, [np.log(4.1)], atol=1e-5)


@every_engine
@pytest.mark.parametrize(
    ("ts", "fate"), [([0], "unfinished"), ([0, 1], "unfinished"), ([1, 600, 1e6], "converged")]
)
def test_a_survivor_runs_to_the_last_time(flow, engine, ts, fate):
    path = trace(flow, [0.3, 2], -3, ts, engine)
    assert (path.t.tolist(), path.fate) == (ts, fate) and path.drift.max() < 1e-6
    assert_valid(path)


@every_engine
@pytest.mark.parametrize(
    ("x0", "u0", "limit"),
    [
        ([1, 0], -2, [1, 0]),  # the solution
        ([0, 2], -3, [0, 1]),  # x¹ stays zero while v¹ crosses zero
        ([-1, 2], -2, [1, 0]),  # and the other way round
        (np.array([[2], [1]], np.float32), np.array([[-3]]), [1, 0]),
        ([1e-12, 1e-12], -3, [1, 0]),
        ([1e12, 3e12], -3, [1, 0]),
        ([1e-13, 1], -3, [1, 0]),  # lingers by the other vertex
    ],
)
def test_awkward_starts(flow, engine, x0, u0, limit):
    path = trace(flow, x0, u0, engine=engine)
    assert_fate(path, {"fate": "converged", "x": limit})
    assert path.drift.max() < 1e-5


@pytest.mark.parametrize(
    ("engine", "rates"),
    [
        *product(["diffrax", "scipy", "integrals"], [(1, 1), (2, 1), (1, 3)]),
        *product(["diffrax", "integrals"], [(3, 0.05)]),  # thousands of steps: too slow by scipy
    ],
)
def test_degenerate_problem(engine, rates):
    lp = examples.degenerate()
    for ts in (None, [1, 2000]):
        path = trace(BarrierNewton(lp, *rates), *examples.interior_start(lp), ts, engine)
        assert_fate(path, {"fate": "converged", "x": [1, 1, 0, 0, 0]})
        assert_allclose([path.objective[-1], -path.u[-1] @ lp.b], 3, rtol=1e-6)


@every_engine
def test_extended_flow(engine):
    lp, ts = examples.random(3, 6), np.array([0.5, 3, 30])
    flow, (x0, u0) = BarrierNewton(lp, 2, 1.5), examples.interior_start(lp)
    own = trace(flow, x0, u0, ts, engine, v0=lp.c - lp.A.T @ u0)
    assert_allclose(own.x, trace(flow, x0, u0, ts, engine).x, rtol=1e-8)
    free = trace(flow, x0, np.zeros(3), ts, engine, v0=np.ones(6))
    assert_allclose(free.u @ lp.A + free.v - lp.c, np.outer(np.exp(-2 * ts), 1 - lp.c), atol=1e-8)
    assert free.drifts.dual.max() < 1e-8
    for path in (free, trace(flow, engine=engine)):
        assert_allclose(path.x[-1], optimum(lp)[0], atol=1e-6)


@every_engine
@pytest.mark.parametrize(("A", "b", "c"), [([1, 1], -1, [1, 2]), ([1, -1], 1, [-1, 0])])
def test_infeasible_and_unbounded_problems_escape(engine, A, b, c):
    path = trace(BarrierNewton(LinearProgram(A, b, c)), engine=engine)
    assert path.fate == "escaped"
    assert_valid(path)


def test_a_problem_with_no_rows():
    path = trace(
        BarrierNewton(LinearProgram.from_linprog([1, 2], bounds=(3, None))), engine="scipy"
    )
    assert_allclose(path.variables[-1], [3, 3], atol=1e-7)


@pytest.mark.parametrize("engine", ["diffrax", "scipy"])
def test_out_of_steps_is_unfinished(flow, engine):
    path = trace(flow, [0.3, 2], -3, engine=engine, max_steps=7)
    assert (path.fate, path.steps) == ("unfinished", 7) and "max_steps" in path.reason
    assert_valid(path)


def test_rows_make_smooth_curves(flow):
    for path in trace_all(flow, [[0.3, 2], [1, -3.9], [0.01, 0.01], [-1, 1], [1, -4.1]], -3):
        chords = np.linalg.norm(np.diff(path.x, axis=0), axis=1)
        assert path.t[0] == 0 and chords.max() < 0.02 * chords.sum()


@every_engine
def test_new_values_do_not_recompile(flow, engine, compilations):
    trace(flow, [0.3, 2], -3, [1, 30], engine)
    other = BarrierNewton(LinearProgram([[2, 1]], 3, [5, 4]), 2, 3, 0.5)
    with compilations() as seen:
        trace(other, [-1, 2], 1, None, engine, **({} if engine == "integrals" else {"rtol": 1e-5}))
        trace(other, [1, 2], 2.5, np.linspace(0, 7, 70), engine)
    assert not seen


@every_engine
def test_backward_time_retraces_the_way(engine):
    lp = examples.random(3, 6)
    flow, (x0, u0) = BarrierNewton(lp, 2, 1.5, 0.7), examples.interior_start(lp)
    forth = trace(flow, x0, u0, [0, 2, 3], engine)
    back = trace(flow, forth.x[-1], forth.u[-1], [0, -1, -3], engine, v0=forth.v[-1])
    assert (back.t.tolist(), back.fate) == ([0, -1, -3], "unfinished") and back.drift.max() < 1e-6
    for name in "xuv":
        assert_allclose(getattr(back, name), getattr(forth, name)[::-1], rtol=1e-5)


@every_engine
def test_backward_fates(flow, engine):
    """By the closed form, eᵗ + r0 = 0 where w escapes, and equals the minimum of g at a fold."""
    escape = trace(flow, [0.2, 0.3], -3, -np.inf, engine)
    assert escape.fate == "escaped" and escape.t[-1] == pytest.approx(np.log(0.5), abs=1e-7)
    assert (np.diff(escape.t) < 0).all() and len(escape.t) > 100 and escape.t[0] == 0
    # Between the poles, g = 0.2/|w| + 0.8/(w + 3) has the minimum (√0.2 + √0.8)²/3 = 0.6.
    fold = trace(flow, [0.1, 0.8], 0, -np.inf, engine)
    assert fold.fate == "singular" and fold.t[-1] == pytest.approx(np.log(0.7), abs=1e-8)
    # A feasible start runs back to the point with x ∝ x0 v0, while v grows for ever.
    slow = trace(flow, [0.5, 0.5], -3, [0, -10, -60], engine)
    assert (slow.t.tolist(), slow.fate) == ([0, -10, -60], "escaped")
    assert_allclose(slow.x[-1], [0.2, 0.8], rtol=1e-7)


def test_summary(flow):
    path = trace(flow, [-1, 1], -3)
    assert "singular" in repr(path) and "t = 0.287682" in path._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x0": [1, 2, 3]}, "x0 has shape"),
        ({"u0": np.nan}, "u0 holds NaN"),
        ({"x0": [1, -4]}, "singular set"),
        ({"x0": [0.1, -0.4]}, "singular set"),
        ({"x0": [0, 0]}, "singular set"),
        ({"x0": [0, 2], "u0": -2}, "singular set"),
        ({"ts": [2, 1]}, "ts is"),
        ({"ts": [-1, 1]}, "ts is"),
        ({"ts": [-2, -1]}, "or falling ones"),
        ({"engine": "euler"}, "engine is 'euler'; choose"),
        ({"solver": "LSODA"}, "solver 'LSODA' is not"),
        ({"solver": diffrax.Euler()}, "not an adaptive"),
        ({"engine": "scipy", "solver": "Tsit5"}, "solver 'Tsit5' is not"),
        ({"engine": "integrals", "rtol": 1e-3}, "rtol is for the ODE engines"),
        ({"rtol": 0}, "rtol is 0"),
        ({"max_steps": 0.5}, "max_steps is 0.5"),
    ],
)
def test_bad_input(flow, options, message):
    with pytest.raises(ValueError, match=message):
        trace(flow, **{"x0": [1, 1], "u0": -3} | options)


def test_wrong_kind_of_argument(lp):
    with pytest.raises(TypeError, match=r"BarrierNewton\(lp\)"):
        trace(lp)
    with pytest.raises(ValueError, match="to_standard"):
        trace(BarrierNewton(examples.workshop()), [1, 1])


@pytest.mark.skipif(not os.environ.get("NETLIB_DIR"), reason="NETLIB_DIR is not set")
@pytest.mark.parametrize(("name", "engine"), [("afiro", "diffrax"), ("blend", "scipy")])
def test_netlib(name, engine):
    """Each shape costs an ODE engine a compilation. test_hard_cases.py has the root follower's."""
    folder = Path(os.environ["NETLIB_DIR"])
    rows = csv.DictReader((folder / "optima.csv").read_text().splitlines())
    (best,) = (float(row["optimum"]) for row in rows if row["name"] == name)
    path = trace(BarrierNewton(read(folder / f"{name}.mps.gz")), engine=engine)
    assert path.fate == "converged" and path.gap[-1] < 1e-6 * abs(best)
    assert_allclose(path.objective[-1], best, rtol=1e-6)


@pytest.mark.parametrize("engine", ["diffrax", "scipy"])
@pytest.mark.parametrize("size", [1, 1e12])
def test_a_loose_tolerance_shows_in_the_drift(flow, engine, size):
    """From the huge start the field damps the rounding of Ax - b, and must damp nothing else."""
    x0, ts = size * np.array([0.3, 2]), np.log(size) + np.array([1.0, 3, 6])
    # The closed form p¹/w + p²/(w + 3) = eᵗ + r0 is a quadratic for w = v¹.
    (p1, p2), g = x0 * [1, 4], np.exp(ts) + x0.sum() - 1
    half = (3 * g - p1 - p2) / 2
    w = 3 * p1 / (half + np.sqrt(half**2 + 3 * g * p1))
    v = np.column_stack([w, w + 3])
    x = np.exp(-ts)[:, None] * [p1, p2] / v

    def error_and_drift(rtol):
        path = trace(flow, x0, -3, ts, engine=engine, rtol=rtol)
        return max(abs(path.x / x - 1).max(), abs(path.v / v - 1).max()), path.drift.max()

    error, drift = error_and_drift(1e-3)
    assert error > 1e-6 and error / 5 < drift < 5 * error
    assert max(error_and_drift(1e-10)) < 1e-7


def test_a_sparse_description_is_refused_in_favour_of_the_flow():
    path = solve(LinearProgram(sp.csr_array([[1.0, 1.0]]), [1], [-2, 1])).path
    for use in (trace, sweep, basin_map, lambda flow: trace(flow, engine="integrals")):
        with pytest.raises(ValueError, match=r"sparse A.*path\.flow"):
            use(path.description)
    assert_allclose(trace(path.flow, engine="integrals").x[-1], [1, 0], atol=1e-6)
