"""`solve` against HiGHS on random problems and against Netlib, with its proofs checked afresh."""

import csv
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from flows import GeneralForm, read
from flows.problems.general import numbered
from flows.problems.program import assemble
from flows.problems.standard import standardise
from integrators.solver import solve

NETLIB = Path(os.environ["NETLIB_DIR"]) if os.environ.get("NETLIB_DIR") else None
needs_netlib = pytest.mark.skipif(NETLIB is None, reason="NETLIB_DIR is not set")
SEEDS, SIZES = st.integers(0, 2**32 - 1), st.sampled_from([3, 8, 25])
seeded = settings(max_examples=150, derandomize=True, deadline=None, database=None)


def random_problem(rng, size):
    """Small whole numbers, with repeated rows and many limits that meet at one point."""
    m, n = rng.integers(1, size + 1, 2)
    A = rng.integers(-4, 5, (m, n)) * (rng.random((m, n)) < rng.choice([0.3, 1.0]))
    if rng.random() < 0.4:
        A[-1] = A[0] * rng.integers(-2, 3)

    def limits(values):
        kind = rng.choice(5, len(values), p=rng.dirichlet([1, 3, 1, 1, 1]))
        below, above = rng.integers(0, 3, (2, len(values))) * (kind > 0)
        lower = np.where(np.isin(kind, (0, 1, 3)), values - below, -np.inf)
        return lower, np.where(np.isin(kind, (0, 2, 3)), values + above, np.inf)

    x = rng.integers(-3, 6, n)
    rows = limits(A @ x + rng.integers(-3, 4, m) * (rng.random() < 0.3))
    c, names = rng.integers(-3, 4, n).astype(float), (numbered("x", n), numbered("r", m))
    A = sp.csr_array(A.astype(float))
    return GeneralForm(A, c, *rows, *limits(x), *names, 1.5, bool(rng.integers(2)))


def highs(g):
    """The status and the objective. Feasibility is asked first, as HiGHS may not tell."""
    problem = {
        "constraints": LinearConstraint(g.A, g.row_lower, g.row_upper),
        "bounds": Bounds(g.lower, g.upper),
        "options": {"presolve": False},
    }
    if milp(0 * g.c, **problem).status == 2:
        return "infeasible", None
    result = milp(g.sense * g.c, **problem)
    assert result.status in (0, 3)
    return ("unbounded", None) if result.status else ("optimal", g.sense * result.fun + g.constant)


def in_units(g, R, C):
    """The same problem with its rows multiplied by R and its variables divided by C."""
    A = sp.csr_array(sp.diags_array(R) @ g.A @ sp.diags_array(C))
    rows = {"row_lower": R * g.row_lower, "row_upper": R * g.row_upper}
    return replace(g, A=A, c=C * g.c, lower=g.lower / C, upper=g.upper / C, **rows)


def least(weights, lower, upper, noise=0.0):
    """The minimum of `weightsᵀw` over a box, with weights up to `noise` taken as zero."""
    counts = np.abs(weights) > noise
    return weights[counts] @ np.where(weights > 0, lower, upper)[counts]


def check_proof(g, answer):
    magnitudes = abs(g.A)
    if answer.status == "infeasible":
        y = answer.certificate
        ceiling = -least(-(y @ g.A), g.lower, g.upper, 2e-12 * (np.abs(y) @ magnitudes))
        assert least(y, g.row_lower, g.row_upper) > ceiling
        return
    x = answer.x
    assert (g.lower <= x).all() and (x <= g.upper).all()
    values = g.A @ x
    violation = np.maximum(g.row_lower - values, values - g.row_upper)
    assert (violation <= 1e-7 * (1 + magnitudes @ np.abs(x))).all()
    if answer.status == "unbounded":
        d = answer.certificate
        change, noise = g.A @ d, 2e-12 * (magnitudes @ np.abs(d))
        assert g.sense * g.c @ d < 0
        assert np.isinf(g.upper[d > 0]).all() and np.isinf(g.lower[d < 0]).all()
        assert np.isinf(g.row_upper[change > noise]).all()
        assert np.isinf(g.row_lower[change < -noise]).all()
        return
    y, z = g.sense * answer.duals, g.sense * (g.c - answer.duals @ g.A)
    noise = 1e-7 * (1 + np.abs(g.c) + np.abs(y) @ magnitudes)
    assert (np.abs(g.sense * answer.reduced_costs - z) <= noise).all()
    small = np.abs(z) <= noise
    bound = least(y, g.row_lower, g.row_upper) + least(z, g.lower, g.upper, noise)
    bound += z[small] @ x[small]
    assert g.sense * bound + g.constant == pytest.approx(answer.objective, rel=1e-7, abs=1e-7)


def check(g, status, objective):
    answer = solve(assemble(*standardise(g)))
    assert answer.status == status
    if status == "optimal":
        assert answer.objective == pytest.approx(objective, rel=1e-7, abs=1e-7)
    check_proof(g, answer)
    path = answer.path
    assert (np.diff(path.t) > 0).all()
    assert np.isfinite(np.hstack([path.x, path.u, path.v, path.eta])).all()


@pytest.mark.parametrize("decades", [0, 5])
@seeded
@given(seed=SEEDS, size=SIZES)
def test_random_degenerate_problems_in_any_units(decades, seed, size):
    rng = np.random.default_rng(seed)
    g = random_problem(rng, size)
    units = (10 ** rng.uniform(-decades, decades, length) for length in g.A.shape)
    check(in_units(g, *units), *highs(g))


@seeded
@given(seed=SEEDS, size=SIZES, huge=st.sampled_from([1e9, 1e20, 1e30]))
def test_huge_bounds_in_place_of_infinite_ones_change_nothing(seed, size, huge):
    g = random_problem(np.random.default_rng(seed), size)
    status, objective = highs(g)
    bounded = replace(g, lower=g.lower.clip(-huge), upper=g.upper.clip(max=huge))
    if status != "unbounded":
        check(bounded, status, objective)
    else:
        answer = solve(assemble(*standardise(bounded)), max_steps=80)
        assert answer.status in ("optimal", "unfinished")


def netlib_optima():
    if NETLIB is None:
        return {"afiro": None}
    with (NETLIB / "optima.csv").open(newline="") as table:
        return {row["name"]: float(row["optimum"]) for row in csv.DictReader(table)}


def netlib_infeasible():
    paths = sorted(NETLIB.glob("infeasible/*.mps.gz")) if NETLIB else []
    return [path.name for path in paths] or ["galenet.mps.gz"]


@needs_netlib
@pytest.mark.parametrize(("name", "optimum"), netlib_optima().items())
def test_netlib(name, optimum):
    lp = read(NETLIB / f"{name}.mps.gz")
    answer = solve(lp)
    assert answer.objective == pytest.approx(optimum, rel=1e-7, abs=0)
    check_proof(lp.general, answer)


@needs_netlib
@pytest.mark.parametrize("name", netlib_infeasible())
def test_netlib_infeasible(name):
    lp = read(NETLIB / "infeasible" / name)
    g = lp.general
    check(g, "infeasible", None)
    slack = sp.eye_array(g.A.shape[0])
    added = 2 * slack.shape[0]
    stretched = replace(
        g,
        A=sp.csr_array(sp.hstack([g.A, slack, -slack])),
        c=np.append(0 * g.c, np.ones(added)),
        lower=np.append(g.lower, np.zeros(added)),
        upper=np.append(g.upper, np.full(added, np.inf)),
        constant=0.0,
    )
    assert f"by about {highs(stretched)[1]:.3g}," in solve(lp).reason


@needs_netlib
@pytest.mark.parametrize("name", ["boeing1", "finnis", "pilot4", "tuff", "vtpbase"])
def test_netlib_in_other_units_and_with_its_optimum_cut_off(name):
    g, optimum = read(NETLIB / f"{name}.mps.gz").general, netlib_optima()[name]
    rng = np.random.default_rng(0)
    check(in_units(g, *(10 ** rng.uniform(-3, 3, size) for size in g.A.shape)), "optimal", optimum)
    cut = replace(
        g,
        A=sp.vstack([g.A, sp.csr_array(g.c[None])], format="csr"),
        row_lower=np.append(g.row_lower, -np.inf),
        row_upper=np.append(g.row_upper, optimum - g.constant - 1e-3 * abs(optimum)),
        row_names=(*g.row_names, "cut"),
    )
    check(cut, "infeasible", None)
