"""Fates on problems that are badly scaled, degenerate, infeasible or at unequal rates."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from flows import BarrierNewton, LinearProgram, examples, read
from integrators import FixedSteps, iterate, sweep, trace, trace_all
from tests.oracles import closed_form, hard, klee_minty

ALPHAS = (0.5, 1, 2)


def flow_of(case):
    lp = LinearProgram(case["A"], case["b"], case["c"])
    return BarrierNewton(lp, case["alpha"], case["tau"], case["lam"])


def end_of(lp, alpha):
    """By a time when everything has converged; two rows cost less than a smooth path."""
    return trace(BarrierNewton(lp, alpha), ts=[0, 1000], engine="integrals")


@pytest.mark.parametrize("engine", ["integrals", "diffrax", "scipy"])
@pytest.mark.parametrize("case", hard("problems"), ids=lambda case: case["name"])
def test_hard_problems(case, engine):
    path = trace(flow_of(case), case["x0"], case["u0"], engine=engine)
    if engine != "integrals" and path.fate == "unfinished":
        assert "disagree" in path.reason and case["name"].startswith("a sharp turn")
        return
    assert path.fate == case["fate"]
    if "t" in case:
        assert_allclose(path.t[-1], case["t"], rtol=1e-5)
    if "x" in case:
        # Each variable is held to the least that it could be in any of its rows.
        with np.errstate(divide="ignore"):
            sizes = (np.abs(case["b"])[:, None] / np.abs(case["A"])).min(axis=0)
        assert_allclose(path.x[-1] / sizes, case["x"] / sizes, atol=1e-7)
    if "v" in case:
        assert_allclose(path.v[-1], case["v"], rtol=1e-4)
    if "objective" in case:
        assert_allclose(path.objective[-1], case["objective"], rtol=1e-7)


@pytest.mark.parametrize("disguised", [False, True])
def test_hard_fates(disguised):
    rng = np.random.default_rng(0)
    for case in hard("fates"):
        flow, starts = flow_of(case), case["starts"]
        A, b, c = flow.lp.A, flow.lp.b, flow.lp.c
        units, mix = 2.0 ** (disguised * rng.integers(-20, 21, len(c))), np.eye(len(b))
        mix[0, 1] = 100 * disguised
        flow = BarrierNewton(
            LinearProgram(mix @ A * units, mix @ b, c * units),
            *(case[rate] for rate in ("alpha", "tau", "lam")),
        )
        x0s, u0s = (np.array([start[key] for start in starts]) for key in ("x0", "u0"))
        ends = sweep(flow, x0s / units, u0s @ np.linalg.inv(mix))
        assert ends.fate.tolist() == [start["fate"] for start in starts]
        for start, t, x in zip(starts, ends.t, ends.x * units, strict=True):
            assert_allclose(x if "x" in start else t, start.get("x", start.get("t")), atol=1e-5)


def test_numpy_and_compiled_code_agree():
    case = hard("fates")[-1]
    x0s, u0s = ([start[key] for start in case["starts"]] for key in ("x0", "u0"))
    ends = sweep(flow_of(case), x0s, u0s, ts=[0.01, 0.3, 400], compiled=True)
    for k, path in enumerate(trace_all(flow_of(case), x0s, u0s, [0.01, 0.3, 400])):
        assert path.reason.startswith(ends.reason(k))
        assert_allclose(path.t[-1], ends.t[k], atol=1e-9)
        assert_allclose(path.x[:-1], ends.xs.data[k, : len(path.t) - 1], rtol=1e-8)


@pytest.mark.parametrize(
    ("shape", "seed", "start", "rates", "t"),
    [
        ((3, 6), 11, 692, (0.1, 1, 0.1), 0.214334),
        ((3, 6), 15, 123, (1, 1, 10), 0.0824101),
        ((2, 4), 0, 193, (1, 1, 1), 0.00073),
    ],
)
def test_a_close_pair_of_folds_is_not_stepped_over(shape, seed, start, rates, t):
    """The field's own Gram matrix changes sign there, which owes nothing to the tableau."""
    rng, lp = np.random.default_rng(seed), examples.random(*shape, seed + 50)
    x0, u0 = rng.uniform(-3, 3, (1200, lp.n))[start], rng.uniform(-2, 2, (1200, lp.m))[start]
    path = trace(BarrierNewton(lp, *rates), x0, u0, engine="integrals")
    assert path.fate == "singular" and path.t[-1] == pytest.approx(t, abs=1e-5)
    scaled = [(lp.A * d) @ lp.A.T / abs(d).max() for d in path.x / path.v]
    volumes = np.linalg.det(scaled) / np.linalg.det(
        [(lp.A * abs(d)) @ lp.A.T / abs(d).max() for d in path.x / path.v]
    )
    assert abs(volumes[-1]) < 1e-4 and len(set(np.sign(volumes[:-1]))) == 1


def test_the_border_between_a_fold_and_an_escape(flow):
    x0s = np.array([[-1, 0.25 + side * 10.0**-k] for k in range(2, 7) for side in (-1, 1)])
    fate, t, _ = closed_form(x0s, -3)
    ends = sweep(flow, x0s, -3)
    assert set(fate) == {"escaped", "singular"} and ends.fate.tolist() == fate.tolist()
    assert_allclose(ends.t, t, atol=1e-8)


@pytest.mark.parametrize("seed", range(40))
def test_general_forms_against_highs(seed):
    rng = np.random.default_rng(seed)
    n, m, limits = (
        rng.integers(2, 6),
        rng.integers(1, 5),
        [(None, None), (0, None), (0, None), (0, 3)],
    )
    given = {
        "c": rng.integers(-3, 4, n),
        "A_ub": rng.integers(-3, 4, (m, n)),
        "b_ub": rng.integers(-3, 7, m),
        "bounds": [limits[k] for k in rng.integers(0, 4, n)],
    }
    best = linprog(**given, options={"presolve": False})
    for alpha in ALPHAS:
        path = end_of(LinearProgram.from_linprog(**given), alpha)
        assert path.fate == ("converged" if best.success else "escaped")
        assert not best.success or path.objective[-1] == pytest.approx(best.fun, abs=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_assignment_and_transport(seed):
    rng, size = np.random.default_rng(seed), 4
    A = np.vstack([np.kron(np.eye(size), np.ones(size)), np.kron(np.ones(size), np.eye(size))])
    supply = rng.integers(1, 4, size) * 100 if seed % 2 else np.ones(size)
    given = {"c": rng.integers(1, 5, size**2), "A_eq": A, "b_eq": np.append(supply, supply[::-1])}
    for alpha in ALPHAS:
        path = end_of(LinearProgram.from_linprog(**given), alpha)
        assert path.reason == "reached the optimum"
        assert_allclose(path.objective[-1], linprog(**given).fun, rtol=1e-9)


@pytest.mark.parametrize("alpha", ALPHAS)
def test_textbook_klee_minty_cube(alpha):
    A, b, c = klee_minty(10)
    path = trace(BarrierNewton(LinearProgram(A, b, c), alpha), engine="integrals")
    assert path.reason == "reached the optimum"
    assert_allclose(path.x[-1, 9:19], np.roll(b, 1), rtol=1e-7)


@pytest.mark.skipif(not os.environ.get("NETLIB_DIR"), reason="NETLIB_DIR is not set")
@pytest.mark.parametrize("name", ["afiro", "adlittle", "blend", "sc50b", "scsd1", "share2b"])
def test_netlib_at_unequal_rates(name):
    folder = Path(os.environ["NETLIB_DIR"])
    rows = csv.DictReader((folder / "optima.csv").read_text().splitlines())
    (best,) = (float(row["optimum"]) for row in rows if row["name"] == name)
    for alpha in ALPHAS:
        path = end_of(read(folder / f"{name}.mps.gz"), alpha)
        assert path.fate == "converged" and path.objective[-1] == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize("case", hard("problems")[:4], ids=lambda case: case["name"])
def test_iterates_converge_only_to_the_optimum(case):
    lp = flow_of(case).lp
    for run in (iterate(lp, max_steps=300), iterate(lp, rule=FixedSteps(0.1, 0.1), max_steps=600)):
        if run.fate == "converged" and run.x[-1].min() >= 0 and run.v[-1].min() >= 0:
            assert_allclose(run.x[-1], case["x"], rtol=1e-9, atol=1e-6)
        assert (run.reason == "reached the optimum") <= (case["fate"] == "converged")
    assert (iterate(lp, max_steps=300).fate == "converged") == (case["fate"] == "converged")


def test_reasons_name_the_point(lp):
    """From x⁰ > 0, u₀ = 2 leads to the maximum; with b = -1 both vertices are infeasible."""
    infeasible = LinearProgram(lp.A, -1, lp.c)
    for problem, x0, u0, words in (
        (lp, [1, 1], -3, "the optimum"),
        (lp, [1, 1], 2, "another vertex"),
        (infeasible, [-1, -1], -3, "an infeasible point"),
    ):
        flow = BarrierNewton(problem)
        assert words in trace(flow, x0, u0, engine="integrals").reason
        assert words in sweep(flow, x0, u0).reason(0)
        assert words in iterate(problem, x0, u0, FixedSteps(0.1, 0.1), 400).reason
