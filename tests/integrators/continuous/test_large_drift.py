"""A path whose own drift is large is never returned as right, and a right path keeps its fate."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from flows import (
    AffineScaling,
    BarrierNewton,
    BarrierProjection,
    Flow,
    LinearProgram,
    Physarum,
    examples,
)
from integrators import load, trace, trace_all
from integrators.continuous.ode.marching import March
from integrators.continuous.ode.solutions import Solutions
from integrators.continuous.roots.paths import Paths
from tests.oracles import WINDING, closed_form, eta_and_mu

LP = LinearProgram([[1, 1]], [1], [1, 4])
X0 = [0.3, 2]
TIMES = [0, 1, 2, 3, 4, 1e10]

CASES = {
    "integrals": (BarrierNewton(LP), 0, "integrals", Paths),
    "diffrax": (BarrierNewton(LP), 0, "diffrax", Solutions),
    "scipy": (BarrierNewton(LP), 0, "scipy", Solutions),
    "barrier-projection": (BarrierProjection(LP), None, "scipy", March),
    "affine scaling": (AffineScaling(LP), None, "scipy", March),
    "Physarum": (Physarum(LP), None, "diffrax", March),
}
every_case = pytest.mark.parametrize(("flow", "u0", "engine", "source"), CASES.values(), ids=CASES)


@pytest.fixture
def spoil(monkeypatch):
    """`spoil(source, begin, end, factor)` makes an engine multiply x₂ between two elapsed times."""

    def patch(source, begin, end, factor):
        right = source.at

        def at(self, times):
            states = right(self, times)
            x = states.x.copy()
            x[:, 1] *= np.where((begin < times) & (times < end), factor, 1.0)
            return states._replace(x=x)

        monkeypatch.setattr(source, "at", at)

    return patch


@every_case
@pytest.mark.parametrize("factor", [1.05, 0, -1, np.nan])
def test_a_path_ends_before_its_first_wrong_row(spoil, flow, u0, engine, source, factor):
    """The rows after the wrong one are right again, and must go too."""
    right = trace(flow, X0, u0, TIMES, engine)
    assert right.reason == "reached the optimum"

    spoil(source, 1.5, 2.5, factor)
    path = trace(flow, X0, u0, TIMES, engine)
    assert path.fate == "unfinished"
    assert "drift" in path.reason and path.reason.endswith("(t = 1)")
    for name in ("t", "x", "u", "v", "eta"):
        assert_array_equal(getattr(path, name), getattr(right, name)[:2])
    assert len(path.drift) == 2 and path.drift.max() < 1e-7


@every_case
def test_a_path_with_no_right_row_is_its_start(spoil, flow, u0, engine, source, tmp_path):
    spoil(source, 0, np.inf, 2)
    trace(flow, X0, u0, [1, 2], engine).save(tmp_path / "path.npz")
    path = load(tmp_path / "path.npz")
    assert path.fate == "unfinished" and "drift" in str(path)
    assert_array_equal(path.t, [0])
    assert_array_equal(path.x, [X0])
    if u0 is not None:
        assert_allclose(path.eta[0], eta_and_mu(LP, np.array(X0), np.array([u0]))[0])


def test_a_fold_is_not_claimed_past_a_wrong_row_and_other_starts_keep_theirs(spoil, flow):
    x0s = np.array([[-1, 1], [-1, 2]])
    fates, ends, _ = closed_form(x0s, -3)
    assert set(fates) == {"singular"}
    spoil(Paths, ends.mean(), np.inf, 1.05)
    paths = trace_all(flow, x0s, -3)
    assert paths[ends.argmin()].fate == "singular"
    assert paths[ends.argmax()].fate == "unfinished"
    assert 0.9 * ends.mean() < paths[ends.argmax()].t[-1] <= ends.mean()


def test_a_backward_path_is_checked_too(spoil, flow):
    spoil(Paths, 1.5, np.inf, 1.05)
    path = trace(flow, [0.5, 0.5], -3, [0, -1, -2, -60], "integrals")
    assert path.fate == "unfinished"
    assert_array_equal(path.t, [0, -1])


@pytest.mark.parametrize("engine", ["diffrax", "scipy"])
@pytest.mark.parametrize("loose", [{"rtol": 1e-3}, {"atol": 1e-6}], ids=str)
def test_a_loose_tolerance_keeps_its_fate(flow, engine, loose):
    path = trace(flow, X0, -3, np.linspace(0, 60, 100), engine, **loose)
    assert path.reason == "reached the optimum"
    assert path.drift.max() > 1e-3


def test_a_tolerance_excuses_only_what_it_can_explain(spoil, flow):
    spoil(Solutions, 1.5, 2.5, 1.5)
    path = trace(flow, X0, -3, [0, 1, 2, 30], "scipy", rtol=1e-6, atol=1e-9)
    assert_array_equal(path.t, [0, 1])


def test_a_false_invariant_does_not_unsettle_a_users_flow():
    path = trace(Flow(LP, jnp.negative, invariants=lambda t, x: x), X0, engine="scipy")
    assert path.fate == "converged" and path.drift.max() > 0.9


def test_an_ode_engine_has_the_duals_of_a_winding_path():
    """In the last basis of this path, early values of u are differences of far larger terms."""
    case = WINDING[1]
    flow = BarrierNewton(LinearProgram(case["A"], case["b"], case["c"]))
    path = trace(flow, case["x0"], case["u0"], v0=case["v0"])
    assert path.reason == "reached the optimum"
    assert path.drifts.dual.max() < 1e-6


@pytest.mark.parametrize("engine", ["diffrax", "scipy"])
def test_an_escape_after_a_long_leg_ends_before_it_overflows(engine):
    """x₁ falls by exp(-5e5) and comes back, so the legs are long when x turns to escape.

    It leaves along the ray d = (0, -100, 0, 1, 0.01), on which dᵀ(ln|x| + tc) is constant.
    """
    square = BarrierNewton(examples.degenerate()).lp
    units = np.array([1e3, 1e-2, 1e-3, 1, 1e2])
    flow = BarrierProjection(LinearProgram(square.A * units, square.b, square.c * units))
    path = trace(flow, [1.3e-3, -124, 1677, 1.25, 7.9e-3], ts=[1e4, 1e6], engine=engine)
    assert path.fate == "escaped"
    growth = np.log(path.x[1, 1] / path.x[0, 1])
    ray = np.array([0, -100, 0, 1, 0.01])
    rate = -(ray @ flow.lp.c) / ray.sum()
    assert_allclose(growth, rate * (path.t[1] - path.t[0]), rtol=1e-6)


def test_an_escape_past_the_range_of_float64_keeps_its_fate():
    """Backward, v grows like exp(-t) and overflows long before x has settled, at the rate τ."""
    path = trace(BarrierNewton(LP, 1, 0.02, 1), X0, 0, [0, -1, -2000], "integrals")
    assert path.fate == "escaped" and abs(path.v[-1]).max() > 1e290
    assert path.drift.max() < 1e-9


@every_case
def test_an_overflow_that_is_not_due_is_told(spoil, flow, u0, engine, source):
    spoil(source, 1.5, 2.5, 1e299)
    assert_array_equal(trace(flow, X0, u0, TIMES, engine).t, [0, 1])
