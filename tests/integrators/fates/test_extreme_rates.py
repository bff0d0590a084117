"""At any rates an interior start reaches the optimum, or is unfinished and says why."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from flows import BarrierNewton, LinearProgram, examples
from integrators import sweep, trace
from tests.oracles import optimum

RATES = st.floats(-9, 9).map(lambda exponent: 10.0**exponent)

DECAYED = np.log(1e9) * (1 - 1e-6)
"""The decay times after which a first integral counts as gone."""


def assert_at_optimum(flow, t, x):
    assert_allclose(x, optimum(flow.lp)[0], atol=1e-6)
    assert t * min(flow.alpha, flow.tau) >= DECAYED


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(alpha=RATES, tau=RATES, lam=st.none() | st.just(1.0) | RATES, seed=st.integers(0, 1000))
def test_an_interior_start_is_never_given_a_wrong_fate(alpha, tau, lam, seed):
    lp = examples.random(2, 4, seed)
    flow = BarrierNewton(lp, alpha, tau, lam)
    x0 = np.random.default_rng(seed).uniform(0.2, 5, lp.n)
    path = trace(flow, x0, examples.interior_start(lp)[1], engine="integrals")
    assert path.t[0] == 0
    assert (np.diff(path.t) > 0).all()
    if path.fate == "unfinished":
        assert "rounding" in path.reason or "drift" in path.reason
    else:
        assert path.reason == "reached the optimum"
        assert_at_optimum(flow, path.t[-1], path.x[-1])


@pytest.mark.parametrize(
    "rates",
    [
        {"alpha": 1e7},
        {"alpha": 1e9},
        {"alpha": 1e-9},
        {"tau": 1e9},
        {"tau": 1e-9},
        {"lam": 100},
        {"lam": 1e-9},
        {"alpha": 1e9, "lam": 1},
        {"tau": 1e4, "lam": 1},
        {"tau": 1e9, "lam": 1},
    ],
    ids=str,
)
def test_the_papers_example_is_followed_to_the_end(lp, rates):
    flow = BarrierNewton(lp, **rates)
    path = trace(flow, [2, 2], -3, engine="integrals")
    assert path.reason == "reached the optimum"
    assert_at_optimum(flow, path.t[-1], path.x[-1])
    ends = sweep(flow, [[2, 2]], -3)
    assert ends.reason(0) == "reached the optimum"
    assert_at_optimum(flow, ends.t[0], ends.x[0])


@pytest.mark.parametrize("engine", ["diffrax", "scipy"])
@pytest.mark.parametrize("rates", [{"alpha": 1e9}, {"tau": 1e-9}, {"lam": 100}], ids=str)
def test_a_solver_confirms_the_optimum_or_says_that_it_could_not(lp, rates, engine):
    flow = BarrierNewton(lp, **rates)
    path = trace(flow, [2, 2], -3, engine=engine, max_steps=500)
    assert (np.diff(path.t) > 0).all()
    if path.fate == "unfinished":
        assert "max_steps" in path.reason or "disagree" in path.reason
    else:
        assert_at_optimum(flow, path.t[-1], path.x[-1])


def test_a_slow_residual_leads_through_other_bases_first():
    """x₁ + x₂ = 1 and x₁ ≤ 2. While r is large, the optimum for b + r has x₁ at its bound."""
    lp = LinearProgram([[1, 1, 0], [1, 0, 1]], [1, 2], [-2, 1, 0])
    flow = BarrierNewton(lp, alpha=1, tau=1e-8, lam=1)
    path = trace(flow, [1, 1e12, 1], [-1, -2], engine="integrals")
    assert path.reason == "reached the optimum"
    assert_at_optimum(flow, path.t[-1], path.x[-1])


def test_a_point_whose_terms_have_all_vanished_is_no_root():
    """At this λ a long step can overshoot log v by 1e7, and leave an equation that reads 1 = 0."""
    lp = LinearProgram([[1, 1, 1, 0], [1, 0, 0, 1]], [1, 1], [-2, -1, 0, 0])
    flow = BarrierNewton(lp, alpha=55.8, tau=2.29e6, lam=5.82e7)
    x0s = 10 ** np.random.default_rng(0).uniform(-2, 2, (100, 4))[[17, 26, 83]]
    ends = sweep(flow, x0s, [-2, -1])
    for fate, t, x in zip(ends.fate, ends.t, ends.x, strict=True):
        if fate != "unfinished":
            assert_at_optimum(flow, t, x)
