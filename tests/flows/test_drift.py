"""The check itself: it passes right paths, and tells of an error in any part, early or late."""

from dataclasses import replace

import numpy as np
import pytest

from flows import AffineScaling, BarrierNewton, BarrierProjection, LinearProgram, Physarum, examples
from integrators import trace

TIMES = np.array([0, 0.5, 5, 20, 40, 60.0])
FAR = 1e11


@pytest.fixture(
    scope="module",
    params=[
        (examples.paper(), 1, [-3]),
        (examples.paper(), FAR, [-FAR]),
        (examples.workshop(), FAR, None),
        (examples.degenerate(), FAR, None),
    ],
    ids=["near", "far", "far and extended", "degenerate"],
)
def path(request):
    lp, size, u0 = request.param
    x0 = size * np.linspace(1, 2, lp.n)
    return trace(BarrierNewton(lp), x0, u0, TIMES, "integrals", v0=None if u0 else x0)


def test_a_right_path_passes(path):
    assert path.drift.max() < 1e-9


@pytest.mark.parametrize("row", [1, 3, 5])
@pytest.mark.parametrize("part", ["x", "u", "v", "x and v"])
def test_a_spoilt_row_is_told(path, part, row):
    x, u, v = path.x.copy(), path.u.copy(), path.v.copy()
    if part == "u":
        u[row] += 0.1 * abs(np.append(u[row], v[row])).max()
    # Both together keep their products, so only the linear integrals can tell.
    x[row] *= 1.1 if "x" in part else 1
    v[row] /= 1.1 if "v" in part else 1
    drift = path.flow.drift(TIMES, x, u, v).max(axis=1)
    assert drift[row] > 0.01 and np.delete(drift, row).max() < 1e-9


def test_a_far_start_of_a_projection_flow_hides_nothing(lp):
    path = trace(BarrierProjection(lp), [FAR, FAR], ts=TIMES)
    spoilt = path.x * np.where(TIMES == 60, 1.1, 1)[:, None]
    assert path.drift.max() < 1e-6 and path.flow.drift(TIMES, spoilt)[-1, -1] > 0.01


def test_a_dual_that_vanishes_by_cancellation_keeps_its_digits():
    """The last slack has a zero cost, so its equation is u + v = 0 with nothing larger in it."""
    lp = LinearProgram.from_linprog([-0.1, -0.3], [[1, 3], [0.7, 0.1], [0, 1]], [3, 1.1, 0.9])
    assert trace(BarrierNewton(lp, 2), ts=TIMES, engine="integrals").drift.max() < 1e-8


# Zeros, signs and NaNs. The right states below are closed forms, and come from no engine.

PAIRS = LinearProgram([[1, 1, 0, 0], [0, 0, 1, 1]], [1, 1], [1, 4, 2, 2])
"""Two problems side by side. In the first x₂ vanishes, and in the second nothing moves."""

HALVES = np.full(4, 0.5)
PROJECTIONS = [BarrierProjection, AffineScaling, Physarum]
every_projection = pytest.mark.parametrize("kind", PROJECTIONS)


def drift_from(flow, x0, t, x):
    return flow.drift([0, t], [x0, x])[-1].max()


@every_projection
@pytest.mark.parametrize("x", [[1, 0, 0.5, 0.5], [0, 1, 0.5, 0.5], [1, 1e-300, 0.5, 0.5]])
@pytest.mark.parametrize("t", [0.01, 30, -30])
def test_a_zero_that_comes_too_early_is_told(kind, x, t):
    assert drift_from(kind(PAIRS), HALVES, t, x) > 0.5


@pytest.mark.parametrize("kind", [BarrierProjection, Physarum])
@pytest.mark.parametrize("t", [1e3, 1e6, -1e3])
def test_only_what_the_integrals_predict_may_underflow(kind, t):
    """x₂ falls like exp(-3t), or exp(-3t/4) under Physarum. Backward in time it is x₁ that does."""
    vertex = [1, 0] if t > 0 else [0, 1]
    flow = kind(PAIRS)
    assert drift_from(flow, HALVES, t, [*vertex, 0.5, 0.5]) < 1e-14
    assert drift_from(flow, HALVES, t, [*vertex[::-1], 0.5, 0.5]) > 0.5
    assert drift_from(flow, HALVES, t, [*vertex, 0.4, 0.6]) > 0.1


def test_survivors_are_checked_though_the_basis_must_hold_a_zero():
    """The second row makes x₃ and x₄ vanish together, while x₁ and x₂ should rest."""
    flow = BarrierProjection(LinearProgram([[1, 1, 1, 0], [0, 0, 1, -1]], [1, 0], [0, 0, 1, 1]))
    x0 = [0.25, 0.25, 0.5, 0.5]
    assert drift_from(flow, x0, 1e3, [0.5, 0.5, 0, 0]) < 1e-14
    assert drift_from(flow, x0, 1e3, [0.4, 0.6, 0, 0]) > 0.1


@every_projection
def test_early_zeros_at_a_degenerate_vertex_are_told(kind):
    """An assignment of four has 4 components that stay and 12 that vanish, in a basis of 7."""
    A = np.vstack([np.kron(np.eye(4), np.ones(4)), np.kron(np.ones(4), np.eye(4))])[:-1]
    best = np.eye(4).ravel()
    flow = kind(LinearProgram(A, np.ones(7), 2 - best))
    x0 = np.full(16, 0.25)
    assert drift_from(flow, x0, 1.0, best) > 0.1
    if kind is not AffineScaling:  # whose x falls only like 1/t
        assert drift_from(flow, x0, 1e4, best) < 1e-12


@every_projection
def test_a_component_that_starts_at_zero_must_stay_there(kind):
    x0 = [0, 1, 0.5, 0.5]
    assert drift_from(kind(PAIRS), x0, 5, x0) < 1e-14
    assert drift_from(kind(PAIRS), x0, 5, [1e-30, 1, 0.5, 0.5]) >= 1
    assert drift_from(kind(PAIRS), x0, 5, [0, 1, 0.4, 0.6]) > 0.1


@pytest.mark.parametrize("kind", [BarrierProjection, Physarum])
def test_a_changed_sign_is_told_though_every_logarithm_is_right(kind):
    flow = kind(LinearProgram([[1, -1]], [0], [1, 1]))
    x = np.exp([-2.0, -2.0])
    assert drift_from(flow, [1, 1], 2, x) < 1e-14
    assert drift_from(flow, [1, 1], 2, -x) >= 1


@pytest.mark.parametrize("kind", [*PROJECTIONS, BarrierNewton])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_row_that_is_no_number_is_told_and_hides_no_other(kind, bad):
    """`drift` refuses such rows from a user, so they are put where an engine would put them."""
    u0 = [0, 0] if kind is BarrierNewton else None
    path = trace(kind(PAIRS), HALVES, u0, [0, 1, 2, 3], "scipy")
    x = path.x.copy()
    x[1, 1] = bad
    x[3, 2:] *= 1.1
    drifts = replace(path, x=x, _drifts=None).drifts
    assert drifts.products[1].max() == drifts.primal[1].max() == np.inf
    assert np.hstack(drifts)[2].max() < 1e-7
    assert 0.01 < drifts.primal[3].max() < 1


@every_projection
@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
@pytest.mark.parametrize(
    "problem",
    [examples.degenerate(), LinearProgram([[1, 1, 0, 0], [0, 1, 1, 1]], [0, 1], [1, 2, 1, 3])],
    ids=["degenerate", "no interior"],
)
def test_a_very_long_projection_path_passes(kind, size, problem):
    lp = LinearProgram(BarrierNewton(problem).lp.A, size * problem.b, problem.c)
    flow = kind(lp, u0=examples.interior_start(lp)[1]) if kind is Physarum else kind(lp)
    ts = np.geomspace(0.01, 1e6, 30)
    path = trace(flow, size * np.linspace(1, 2, lp.n), ts=ts)
    assert path.t[-1] == 1e6 and path.drift.max() < 1e-7


@pytest.mark.parametrize(
    ("problem", "x0", "u0", "t", "x", "u", "v"),
    [
        # The other vertex, where v₁ = -3 has changed its sign beside an x₁ that has underflowed.
        (examples.paper(), [0.5, 0.5], -3, 1000, [0, 1], 1, [-3, 0]),
        # x and v are right but for the sign of x, which |x| v does not hold.
        (LinearProgram([[1, -1]], 0, [1, 1]), [1, 1], 0, np.log(2), [-0.5, -0.5], 0, [1, 1]),
        # x₁ has left zero, and v₁ has vanished in its place.
        (examples.paper(), [0, 1], -3, 1000, [1, 0], -2, [0, 3]),
        # A vertex that is reached too soon.
        (examples.paper(), [0.5, 0.5], -3, 30, [1, 0], -2, [0, 3]),
    ],
)
def test_barrier_newton_tells_wrong_zeros_and_signs(problem, x0, u0, t, x, u, v):
    v0 = problem.c - problem.A[0] * u0
    assert BarrierNewton(problem).drift([0, t], [x0, x], [[u0], [u]], [v0, v]).max() >= 1


@pytest.mark.parametrize(("x0", "x", "u"), [([0.5, 0.5], [1, 0], -2), ([0, 1], [0, 1], 1)])
def test_barrier_newton_passes_right_zeros_and_signs(flow, x0, x, u):
    """Where x₁ starts at zero, v₁ is free to go from 1 to -3."""
    assert flow.drift([0, 1000], [x0, x], [[-3], [u]]).max() < 1e-14
