import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import null_space

from flows import (
    AffineScaling,
    BarrierNewton,
    BarrierProjection,
    Flow,
    LinearProgram,
    Physarum,
    equilibria,
    examples,
)

RNG = np.random.default_rng(0)
A = RNG.uniform(0.2, 2, (2, 5))
LP = LinearProgram(A, A @ np.ones(5), RNG.uniform(1, 3, 5))
X0 = RNG.uniform(0.5, 2, 5)

# The weight, its ψ, and the eigenvalues off the basis.
TABLE = {
    BarrierProjection(LP, 2.0): (lambda x: x, np.log, lambda v: -v),
    AffineScaling(LP, 0.5): (np.square, lambda x: -1 / x, lambda v: 0 * v),
    Physarum(LP): (lambda x: x / LP.c, lambda x: LP.c * np.log(x), lambda v: -v / LP.c),
}
each_flow = pytest.mark.parametrize("flow", TABLE, ids=lambda flow: flow.name)


@each_flow
def test_the_formula(flow):
    G = np.diag(TABLE[flow][0](X0))
    u = np.linalg.solve(A @ G @ A.T, A @ G @ LP.c + flow.tau * (LP.b - A @ X0))
    assert_allclose(flow(0, X0), -G @ (LP.c - A.T @ u))
    assert_allclose(flow(0, np.c_[X0, X0])[:, 1], jax.jit(flow)(0, X0))


@each_flow
def test_goes_unchanged_into_both_solvers_and_keeps_its_integrals(flow):
    found = solve_ivp(flow, (0, 2), X0, rtol=1e-11, atol=1e-13)
    x, psi = found.y[:, -1], TABLE[flow][1]
    assert_allclose(null_space(A).T @ (psi(x) + 2 * LP.c - psi(X0)), 0, atol=1e-8)
    assert_allclose(A @ x - LP.b, np.exp(-2 * flow.tau) * (A @ X0 - LP.b), atol=1e-9)
    other = diffrax.diffeqsolve(diffrax.ODETerm(flow), diffrax.Tsit5(), 0, 2, 0.02, X0)
    assert_allclose(other.ys[0], x, rtol=1e-6)
    assert flow.drift(found.t, found.y.T).shape == (len(found.t), 5)
    assert flow.drift(found.t, found.y.T).max() < 1e-8
    assert flow.drift(1.01 * found.t, found.y.T)[:, :3].max() > 1e-4


def test_derivatives_in_the_data_and_new_values_without_compiling(compilations):
    def speed(c):
        return Physarum(LinearProgram(A, LP.b, c))(0, X0)[0]

    step = 1e-6 * np.eye(5)[1]
    assert_allclose(jax.grad(speed)(LP.c)[1], (speed(LP.c + step) - speed(LP.c - step)) / 2e-6)
    flow = BarrierProjection(LP)
    assert np.isfinite(eqx.filter_grad(lambda f: f(0, X0)[0])(jax.device_put(flow)).tau)
    flow(0, X0)
    with compilations() as seen:
        BarrierProjection(LP.with_costs(-LP.c), 3.0)(0, 2 * X0)
    assert not seen


@each_flow
def test_spectra_and_stability_at_the_vertices(flow):
    points = equilibria(flow)
    for point in points:
        off = np.delete(TABLE[flow][2](point.v), point.basis)
        assert_allclose(point.eigenvalues, np.sort([-flow.tau] * 2 + [*off]), atol=1e-8)
    feasible = {e.kind: e for e in points if e.kind != "infeasible"}
    found = {kind: (e.stability, e.stable) for kind, e in feasible.items()}
    assert found == {
        "minimum": ("sink", True),
        "vertex": ("saddle", False),
        "maximum": ("source", False),
    }
    assert "saddle" in str(points) and "stability" in points.to_pandas()


def test_physarum_is_the_limit_of_newton(lp):
    slow = BarrierNewton(lp, alpha=1e-9)(0, [0.3, 2, -3])
    assert_allclose(Physarum(lp, u0=-3)(0, [0.3, 2]), slow[:2], rtol=1e-6)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda lp: Physarum(lp), "positive costs.*x1 is -2; give a u0"),
        (lambda lp: Physarum(examples.workshop()), "positive costs"),
        (lambda lp: AffineScaling(lp, 0), "tau is 0"),
        (lambda lp: AffineScaling([[1, 1]]), "lp is of type list"),
        (lambda lp: AffineScaling(lp)(0, [1, 1, -3]), "give the 2 numbers x"),
        (lambda lp: Flow(lp, lambda z: z[:1]), "return 2 numbers"),
        (lambda lp: Flow(lp, lambda z: np.exp(np.asarray(z))), "write it with jax.numpy"),
        (lambda lp: Flow(lp, jnp.sin, invariants=lambda z: z), "let it take t and z"),
        (lambda lp: equilibria(Flow(lp, jnp.sin), region={"u1": (0, 1)}), "lacks"),
        (lambda lp: equilibria(AffineScaling(lp))[0].allows([1, 1], 0), "needs the barrier-Newton"),
    ],
)
def test_bad_input(lp, call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call(lp)
