"""What engines, maps and pictures ask of a flow agrees with its field, for every kind."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from flows import AffineScaling, BarrierNewton, BarrierProjection, Flow, Physarum, examples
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
    assert du.any() == flow._traits.duals


@every_flow
def test_the_jacobian_is_the_fields(flow):
    expected = jax.jacfwd(lambda z: flow(0.0, z))(flow._z(X0, U0))
    assert_allclose(flow._jacobian(State.of(LP, X0, U0)), expected, atol=1e-12)
