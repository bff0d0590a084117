"""The follower stays on its branch near the singular set, where other branches pass close by."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import eigvalsh

from flows import BarrierNewton, LinearProgram, examples
from integrators import flow_map, sweep, trace
from integrators.continuous.roots.continuation import advance, begin
from integrators.continuous.roots.logarithms import clearance
from integrators.continuous.roots.problem import RootProblem
from tests.oracles import BORDERS, NEAR_SINGULAR, general_field


def fold_time(flow, x0, u0):
    """Where the steps of SciPy's solver collapse, on the field as the paper prints it."""
    lp = flow.lp

    def field(t, z):
        return general_field(lp, flow.alpha, flow.tau, flow.lam, z[: lp.n], z[lp.n :])

    def nearly_singular(t, z):
        weights = z[: lp.n] / (lp.c - lp.A.T @ z[lp.n :])
        return abs(thetas(lp.A, weights)).min() - 1e-5

    nearly_singular.terminal = True
    z0 = np.append(x0, u0)
    solution = solve_ivp(field, (0, 5), z0, rtol=1e-10, atol=1e-13, events=nearly_singular)
    (t,) = solution.t_events[0]
    return t


def thetas(A, weights):
    return eigvalsh((A * weights) @ A.T, (A * abs(weights)) @ A.T)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("cases", [NEAR_SINGULAR, BORDERS], ids=["near-singular", "borders"])
def test_reference_fates(cases, compiled):
    for case in cases:
        lp = LinearProgram(case["A"], case["b"], case["c"])
        flow = BarrierNewton(lp, case["alpha"], case["tau"], case["lam"])
        starts = case["starts"]
        x0s = [start["x0"] for start in starts]
        u0s = [start["u0"] for start in starts]
        ends = sweep(flow, x0s, u0s, compiled=compiled)
        assert ends.fate.tolist() == [start["fate"] for start in starts]
        for start, t, x in zip(starts, ends.t, ends.x, strict=True):
            if "x" in start:
                assert_allclose(x, start["x"], atol=1e-5)
            else:
                assert_allclose(t, start["t"], rtol=1e-5, atol=1e-9)


def test_a_first_step_does_not_leave_a_small_loop():
    lp = examples.random(2, 4, 0)
    flow = BarrierNewton(lp)
    x0 = [0.78, -1.94, 1, 1]
    _, u0 = examples.interior_start(lp)
    t = fold_time(flow, x0, u0)
    for engine in ("integrals", "diffrax", "scipy"):
        path = trace(flow, x0, u0, engine=engine)
        assert path.fate == "singular"
        assert path.t[-1] == pytest.approx(t, abs=1e-6)
    assert sweep(flow, [x0], u0).fate[0] == "singular"
    assert not flow_map(flow, x0, u0, 1.0).reached


def test_a_determinant_that_falls_faster_than_its_secant():
    """It is 1 less a growing exponential, and dips below zero for only a short way."""
    flow = BarrierNewton(examples.random(2, 5, 142), alpha=0.3)
    x0 = [1.685537, -2.021473, -0.51398, -0.14324, -2.328679]
    u0 = [-1.100655, 1.81088]
    path = trace(flow, x0, u0, engine="integrals")
    assert path.fate == "singular"
    assert path.t[-1] == pytest.approx(fold_time(flow, x0, u0), abs=1e-6)


@pytest.mark.parametrize("shape", [(1, 3), (2, 5), (4, 6), (10, 21)])
@np.errstate(all="ignore")
def test_the_clearance_is_at_most_the_distance_and_not_far_below(shape):
    lp = examples.random(*shape, 3)
    rng = np.random.default_rng(0)
    x0s = rng.uniform(-3, 3, (lp.n, 50))
    u0s = rng.uniform(-2, 2, (lp.m, 50))
    problem = RootProblem.of(BarrierNewton(lp), np.inf, np.empty(0))
    branch = advance(problem, begin(problem, x0s, u0s, None), 0.0, past_convergence=False)
    equations = branch.equations
    terms = equations.terms(equations.log_terms(problem.decay, branch.walk.y))

    weights = x0s.T / (lp.c - u0s.T @ lp.A)
    mixed = np.ptp(np.sign(weights), axis=1) > 0
    distances = np.arctanh([abs(thetas(lp.A, w)).min() for w in weights[mixed]])
    found = np.arcsinh(clearance(equations, terms)[0, mixed])
    assert (found <= distances * (1 + 1e-8)).all()
    assert (np.sinh(found) * np.sqrt(lp.m) >= np.sinh(distances) * (1 - 1e-8)).all()
