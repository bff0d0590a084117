"""What engines, maps and pictures ask of a flow agrees with its field, for every kind."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from flows import AffineScaling, BarrierNewton, BarrierProjection, Flow, Physarum, examples
from flows.generic import GenericFlow
from flows.state import State

LP = examples.random(2, 4)
X0, U0 = examples.interior_start(LP)
FLOWS = {
    "Newton": BarrierNewton(LP, 1.3, 0.7),
    "projection": BarrierProjection(LP, 2.0),
    "affine": AffineScaling(LP),
    "Physarum": Physarum(LP, u0=U0),
    "own": Flow(LP, lambda z: z[::-1] - z**3),
    "own with duals": Flow(LP, lambda z: z[::-1] - z**3, duals=True),
}
every_flow = pytest.mark.parametrize("flow", FLOWS.values(), ids=FLOWS)


@every_flow
def test_the_motion_is_the_field(flow):
    state = State.of(LP, np.outer(X0, [0.5, 2.0, 3.0]), np.outer(U0, np.ones(3)))
    (dx, du, dv), determinant = flow._motion(state)
    assert_allclose(flow._z(dx, du), flow(0.0, flow._z(state.x, state.u)), atol=1e-12)
    assert_allclose(dv, -LP.A.T @ du, atol=1e-12)
    assert_allclose(determinant.sign, flow._determinant(state).sign)
    assert du.any() == flow.duals


class Relaxation(GenericFlow):
    name = "relaxation"
    tau: float

    def _velocity(self, x):
        return -x / self.tau


@pytest.mark.parametrize("flow", [*FLOWS.values(), Relaxation(LP, tau=2.0)])
def test_only_a_true_rate_of_the_residual_is_stated(flow):
    x = 2 * X0
    rows = State(x=x[None], u=U0[None], v=(LP.c - U0 @ LP.A)[None])
    rate = flow._decays(rows)["primal"].rate
    if isinstance(flow, GenericFlow):
        assert np.isnan(rate)
    else:
        dx = flow(0.0, flow._z(x, U0))[: LP.n]
        assert_allclose(LP.A @ dx, -rate * (LP.A @ x - LP.b))


def jacobian_at_start(flow):
    return flow._jacobian(State.of(LP, X0, U0))


@pytest.mark.parametrize(("alpha", "tau", "lam"), [(1, 1, 1), (1.3, 0.7, 1), (0.4, 2, 3)])
def test_the_jacobian_of_barrier_newton(alpha, tau, lam):
    """With w = x/v, the field is M u' = αAx - λτr and λx' = w Aᵀu' - αx. Differentiate both."""
    A = LP.A
    v = LP.c - U0 @ A
    w = X0 / v
    M = A * w @ A.T
    rise = A.T @ np.linalg.solve(M, alpha * A @ X0 - lam * tau * (A @ X0 - LP.b))

    d_x = np.eye(LP.n, LP.n + LP.m)
    d_w = np.hstack([np.diag(1 / v), (w / v)[:, None] * A.T])
    d_du = np.linalg.solve(M, (alpha - lam * tau) * A @ d_x - A * rise @ d_w)
    d_dx = (rise[:, None] * d_w + w[:, None] * (A.T @ d_du) - alpha * d_x) / lam
    found = jacobian_at_start(BarrierNewton(LP, alpha, tau, lam))
    assert_allclose(found, np.vstack([d_dx, d_du]), atol=1e-12)


@pytest.mark.parametrize(
    ("name", "tau", "g", "slope"),
    [
        ("projection", 2, X0, 1),
        ("affine", 1, X0**2, 2 * X0),
        ("Physarum", 1, X0 / (LP.c - U0 @ LP.A), 1 / (LP.c - U0 @ LP.A)),
    ],
)
def test_the_jacobian_of_a_projection_flow(name, tau, g, slope):
    """With x' = -g v and P = G Aᵀ (A G Aᵀ)⁻¹ A, it is (P - I) D(v dg/dx) - τP."""
    A = LP.A
    M = A * g @ A.T
    v = LP.c - A.T @ np.linalg.solve(M, A * g @ LP.c + tau * (LP.b - A @ X0))
    P = g[:, None] * A.T @ np.linalg.solve(M, A)
    expected = (P - np.eye(LP.n)) * (slope * v) - tau * P
    assert_allclose(jacobian_at_start(FLOWS[name]), expected, atol=1e-12)


@pytest.mark.parametrize(("name", "z"), [("own", X0), ("own with duals", np.append(X0, U0))])
def test_the_jacobian_of_a_typed_field(name, z):
    expected = np.eye(len(z))[::-1] - np.diag(3 * z**2)
    assert_allclose(jacobian_at_start(FLOWS[name]), expected, atol=1e-12)
