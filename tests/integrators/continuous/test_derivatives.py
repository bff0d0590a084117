from functools import partial
from itertools import pairwise
from types import SimpleNamespace

import diffrax
import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from flows import BarrierNewton, BarrierProjection, LinearProgram, examples
from integrators import flow_map, sweep, trace
from tests.oracles import polished

RANDOM = examples.random(3, 6)


def packed(lp, x0, u0, rates, t):
    """All that the state depends on, as one vector."""
    return np.concatenate([np.ravel(lp.A), lp.b, lp.c, x0, u0, rates, [t]]).astype(float)


def unpacked(p, m, n):
    cuts = np.cumsum([0, m * n, m, n, n, m, 3, 1])
    A, b, c, x0, u0, rates, t = (p[a:b] for a, b in pairwise(cuts))
    return A.reshape(m, n), b, c, x0, u0, rates, t[0]


def ours(p, m, n):
    A, b, c, x0, u0, rates, t = unpacked(p, m, n)
    return jnp.concatenate(flow_map(BarrierNewton(LinearProgram(A, b, c), *rates), x0, u0, t)[:3])


FORWARD, REVERSE = (jax.jit(mode(ours), static_argnums=(1, 2)) for mode in (jax.jacfwd, jax.jacrev))


def closed_form(p):
    """With one row, two columns and λ = 1, the first integrals leave a quadratic in u."""
    (a,), (b,), c, x0, (u0,), (alpha, tau, _), t = unpacked(p, 1, 2)
    products = x0 * (c - a * u0) * mp.exp(-alpha * t)
    total, k = b + (a @ x0 - b) * mp.exp(-tau * t), a * products
    # k¹/v¹ + k²/v² = total, and the interior root is the lesser.
    middle = total * (a[0] * c[1] + a[1] * c[0]) - k[0] * a[1] - k[1] * a[0]
    first, last = total * a[0] * a[1], total * c[0] * c[1] - k[0] * c[1] - k[1] * c[0]
    u = (middle - mp.sqrt(middle**2 - 4 * first * last)) / (2 * first)
    return np.array([*products / (c - a * u), u, *c - a * u])


def differences(function, p):
    """Central ones, in 150 digits."""
    with mp.workdps(150):
        p, h = np.array([mp.mpf(a) for a in p]), mp.mpf(10) ** -40
        steps = [(function(p + h * e) - function(p - h * e)) / (2 * h) for e in np.eye(len(p))]
    return np.array(steps, float).T


@pytest.mark.parametrize("t", [0.5, 5, 30])
@pytest.mark.parametrize("mode", [FORWARD, REVERSE], ids=["forward", "reverse"])
def test_every_derivative_against_the_closed_form(lp, t, mode):
    p, not_lam = packed(lp, [0.3, 2], [-3], [1.2, 0.9, 1], t), np.arange(12) != 10
    found, exact = mode(p, 1, 2), differences(closed_form, p)
    assert_allclose(found[:, not_lam], exact[:, not_lam], rtol=1e-7)


@pytest.mark.parametrize(
    ("lp", "x0", "u0"),
    [
        (examples.degenerate(), [1, 2, 1, 1, 3], [-2, -3, -1]),
        (LinearProgram([[1e-4, 1e5, 3]], [1e3], [0, 0, 7e6]), [1e7, 0.01, 5], [-1e3]),
    ],
    ids=["degenerate", "a badly scaled edge"],
)
def test_late_derivatives_at_a_limit_that_is_no_regular_vertex(lp, x0, u0):
    p, (m, n) = packed(lp, x0, u0, [1, 0.8, 1.5], 60), lp.A.shape
    state = np.split(np.array(ours(p, m, n)), [n, n + m])

    def exact(p):
        A, b, c, x0, u0, (alpha, tau, lam), t = unpacked(p, m, n)
        flow = SimpleNamespace(lp=SimpleNamespace(A=A, b=b, c=c), alpha=alpha, tau=tau, lam=lam)
        return np.concatenate(polished(flow, (x0, u0, None), t, *state, digits=250))

    found, right = FORWARD(p, m, n), differences(exact, p)
    for of_row, right_row in zip(found, right, strict=True):
        # In A, b, c and x0 apart, since they differ by up to fifty orders of magnitude.
        for part, true in list(zip(unpacked(of_row, m, n), unpacked(right_row, m, n), strict=True))[
            :4
        ]:
            assert_allclose(part, true, atol=1e-7 * abs(true).max())
    # On an edge x rests, so its change with u0, the rates and t is a difference of terms like x.
    size = abs(np.concatenate(state))[:, None]
    assert_allclose(found[:, -5:] / size, right[:, -5:] / size, rtol=1e-6, atol=1e-10)


@pytest.mark.parametrize(
    ("x0", "v0", "t"),
    [
        ([1, 2, 0.5, 1, 1, 2], None, 1.5),
        ([1, 2, 0.5, 1, 1, 2], [1, 2, 1, 0.5, 1, 3], 1.5),
        ([1, 2, 0, 1, 1, 2], None, 0.1),
        ([1, 2, -0.05, 1, 1, 2], None, -0.05),
    ],
    ids=["λ = 0.7", "extended", "a zero", "mixed signs, backward"],
)
def test_against_diffrax(x0, v0, t):
    u0 = examples.interior_start(RANDOM)[1]
    given = RANDOM.A, RANDOM.b, RANDOM.c, jnp.array(x0, float), u0, jnp.array([1.5, 1, 0.7])
    given += (v0 and jnp.array(v0, float),)

    found = _mapped(*given, t)
    for a, b in zip(*map(jax.tree.leaves, (found, _integrated(given, t))), strict=True):
        assert_allclose(a, b, rtol=1e-6, atol=1e-8)


@jax.jit
@partial(jax.jacfwd, argnums=range(7))
def _mapped(A, b, c, x0, u0, rates, v0, t):
    return flow_map(BarrierNewton(LinearProgram(A, b, c), *rates), x0, u0, t, v0)[:3]


def _integrated(given, t):
    extended = given[-1] is not None
    found = _jacobians(*given[:-1], given[-1] if extended else jnp.zeros(6), t, extended)
    return found if extended else [part[:-1] for part in found]


@jax.jit
@partial(jax.jacfwd, argnums=range(7))
def _jacobians(A, b, c, x0, u0, rates, v0, t, extended):
    """Through the extended field in M, as docs/mathematics.md has it."""
    alpha, tau, lam = rates

    def field(t, state, _):
        x, u, v = state
        q = u @ A + v - c
        right = alpha * A @ (x - x / v * q) - lam * tau * (A @ x - b)
        du = jnp.linalg.solve((A * (x / v)[None]) @ A.T, right)
        dv = -du @ A - alpha * q
        return -x / lam * (dv / v + alpha), du, dv

    start = x0, u0, jnp.where(extended, v0, c - u0 @ A)
    options = {"adjoint": diffrax.ForwardMode(), "max_steps": 301}
    found = diffrax.diffeqsolve(
        diffrax.ODETerm(field), diffrax.Tsit5(), 0, t, t / 300, start, **options
    )
    return [part[0] for part in found.ys]


def test_the_objective_has_the_duals_for_its_derivative_in_b():
    start = examples.interior_start(RANDOM)

    def objective(b):
        return (
            RANDOM.c @ flow_map(BarrierNewton(LinearProgram(RANDOM.A, b, RANDOM.c)), *start, 35).x
        )

    duals = linprog(RANDOM.c, A_eq=RANDOM.A, b_eq=RANDOM.b).eqlin.marginals
    assert_allclose(jax.jit(jax.grad(objective))(RANDOM.b), duals, rtol=1e-10)


def test_a_second_derivative_is_refused_and_not_made_up(flow):
    with pytest.raises(ValueError, match="JVP"):
        jax.hessian(lambda t: flow_map(flow, [0.3, 2], -3, t).x[0])(1.0)


def test_a_trajectory_that_ends_sooner_is_not_reached(flow):
    """The second folds at t = ln(4/3), the third escapes at ln 4.1, and the last is singular."""
    x0s = jnp.array([[0.3, 2], [-1, 1], [1, -4.1], [1, -4], [np.nan, 1]])
    for t, reached in ((0.2, [1, 1, 1, 0, 0]), (1, [1, 0, 1, 0, 0]), (1e3, [1, 0, 0, 0, 0])):
        state = jax.vmap(lambda x0, t=t: flow_map(flow, x0, -3, t))(x0s)
        assert state.reached.tolist() == reached == np.isfinite(state.x).any(axis=1).tolist()
    assert_allclose(state.x[0], [1, 0], atol=1e-12)


@pytest.mark.parametrize("transform", [jax.jit, jax.grad, jax.vmap])
def test_trace_under_a_transformation_names_flow_map(flow, transform):
    for call in (
        lambda a: trace(flow, a * jnp.ones(2), -3),
        lambda a: trace(flow, [1, 1], -3, a),
        lambda a: trace(BarrierNewton(flow.lp, a)),
        lambda a: sweep(flow, [1, 1], a),
    ):
        with pytest.raises(TypeError, match=r"^This call .* use flow_map"):
            transform(call)(jnp.ones(1) if transform is jax.vmap else 1.0)


def test_an_ode_engine_under_jit_names_flow_map_even_for_constants(flow):
    with pytest.raises(TypeError, match="use flow_map"):
        jax.jit(lambda: trace(flow, [1, 1], -3).x)()


def test_only_barrier_newton_has_a_flow_map(lp):
    with pytest.raises(ValueError, match="flow_map needs the structure"):
        flow_map(BarrierProjection(lp), [1, 1], 0, 1)
