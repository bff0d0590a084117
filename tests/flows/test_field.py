import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from flows import BarrierNewton, LinearProgram, examples
from tests.oracles import TRAJECTORIES, eta_and_mu, general_field, optimum

LP = examples.random(3, 6)
X, U = np.array([0.5, -1.2, 2.0, 0.7, 1.1, 0.3]), examples.interior_start(LP)[1]
Z = np.concatenate([X, U])


def differences(f, at, h=1e-6):
    return np.stack([(f(at + h * e) - f(at - h * e)) / (2 * h) for e in np.eye(len(at))], axis=-1)


@pytest.mark.parametrize("rates", [(1, 1, 1), (2, 0.5, 4), (1, 3, 1), (0.7, 1.3, 0.4)])
def test_field_solves_the_general_system(rates):
    assert_allclose(BarrierNewton(LP, *rates)(0, Z), general_field(LP, *rates, X, U), rtol=1e-11)


def test_default_lambda_gives_system_2_5():
    eta, mu = eta_and_mu(LP, X, U)
    assert_allclose(
        BarrierNewton(LP, 2, 0.5)(0, Z), [*(0.5 * X * (eta - 1)), *(2 * mu)], rtol=1e-11
    )


def test_quantities_by_hand(lp):
    flow, point = BarrierNewton(lp, 2, 1), ([1, 2], -3)  # v = (1, 4)
    assert_allclose(flow.v(-3), [1, 4])
    assert_allclose(flow.gram(*point), [[1.5]])
    assert_allclose(flow.mu(*point), [2 / 3])
    assert_allclose(flow.eta(*point), [2 / 3, 1 / 6])
    assert_allclose(flow.W(*point), [[2, 0, -1], [0, 8, -2], [1, 1, 0]])
    assert flow.gap(*point) == 9
    assert_allclose(flow.lyapunov(*point), np.hypot(1, 16) + 2)
    assert_allclose(np.concatenate(flow.integrals(*point)), [1, 16, 2, 0, 0])
    assert_allclose(flow.eta([[1, 2], [1, 0]], [-3, -2]), [[2 / 3, 1 / 6], [1, 0]])


def test_field_is_zero_and_smooth_at_the_solution():
    z = np.concatenate(optimum(LP)[:2])
    flow = BarrierNewton(LP)
    assert_allclose(flow(0, z), 0, atol=1e-12)
    assert_allclose(jax.jacfwd(flow, 1)(0.0, z), -np.eye(9), atol=1e-10)
    exact = jax.jacrev(BarrierNewton(examples.paper()), 1)(0.0, jnp.array([1.0, 0.0, -2.0]))
    assert_allclose(exact, -np.eye(3), atol=1e-14)


def test_jit_vmap_and_derivatives_in_the_state():
    flow = BarrierNewton(LP, 2, 0.5, 1.5)
    assert_allclose(jax.jit(flow)(0.0, Z), general_field(LP, 2, 0.5, 1.5, X, U), rtol=1e-11)
    rows = np.stack([Z, Z + 0.01])
    assert_allclose(jax.vmap(flow, (None, 0))(0.0, rows), [flow(0, z) for z in rows], rtol=1e-11)
    expected = differences(lambda z: general_field(LP, 2, 0.5, 1.5, z[:6], z[6:]), Z)
    assert_allclose(jax.jacfwd(flow, 1)(0.0, Z), expected, rtol=1e-6, atol=1e-7)


def test_gradient_in_the_rates_and_the_data():
    def problem(p):
        return LinearProgram(p[3:21].reshape(3, 6), p[21:24], p[24:])

    p = np.concatenate([[2, 0.5, 1.5], LP.A.ravel(), LP.b, LP.c])
    gradient = jax.jit(jax.grad(lambda p: BarrierNewton(problem(p), *p[:3])(0, Z).sum()))(p)
    expected = differences(lambda p: general_field(problem(p), *p[:3], X, U).sum(), p)
    assert_allclose(gradient, expected, rtol=1e-5, atol=1e-6)
    by_tree = jax.grad(lambda flow: flow(0, Z).sum())(BarrierNewton(LP, *p[:3]))
    assert_allclose(by_tree.lp.c, expected[24:], rtol=1e-5, atol=1e-6)


def test_goes_unchanged_into_both_solvers_and_their_end_can_be_differentiated(flow):
    case = TRAJECTORIES[0]
    z0, state = np.array(case["x0"] + case["u0"]), case["states"][1]

    @jax.jit
    def end(p):
        term = diffrax.ODETerm(BarrierNewton(LinearProgram([[1, 1]], [1], p[3:])))
        control = diffrax.PIDController(rtol=1e-11, atol=1e-11)
        return diffrax.diffeqsolve(
            term, diffrax.Tsit5(), 0, 2, 0.01, p[:3], stepsize_controller=control
        ).ys[0]

    p = np.append(z0, [-2.0, 1.0])
    assert_allclose(end(p), state["x"] + state["u"], rtol=1e-9)
    found = solve_ivp(flow, (0, 2), z0, "DOP853", rtol=1e-11, atol=1e-11)
    assert_allclose(found.y[:, -1], state["x"] + state["u"], rtol=1e-9)
    gradient = jax.grad(lambda p: end(p)[0])(p)
    assert abs(gradient).min() > 1e-3
    assert_allclose(gradient, differences(end, p, 1e-5)[0], rtol=1e-5)


@pytest.mark.parametrize("flipped", [None, slice(0, 2), slice(2, 3)])
def test_drift_exposes_a_wrong_sign(flow, flipped):
    signs = np.ones(3)
    signs[flipped or slice(0)] = -1
    found = solve_ivp(
        lambda t, z: signs * flow(t, z), (0, 0.3), [0.3, 2, -3], rtol=1e-10, atol=1e-12
    )
    worst = flow.drift(found.t, found.y[:2].T, found.y[2:].T).max()
    assert worst < 1e-8 if flipped is None else worst > 0.05


def test_drift_is_relative_and_per_component(flow):
    x, v = (
        np.array([[1.0, 1e-30], [1.0, 1.02e-30 / np.e]]),
        np.array([[1e-20, 3], [1e-20 / np.e, 3]]),
    )
    assert_allclose(flow.drift([0, 1], x, [-2, -2], v)[1], [0, 0.02, 0, 0, 0], atol=1e-13)


def test_new_values_do_not_recompile(flow, compilations):
    flow(0.0, np.ones(3))
    with compilations() as seen:
        BarrierNewton(LinearProgram([[2, 1]], 3, [5, 4]), 2, 3, 0.5)(1.0, np.ones(3))
    assert not seen


@pytest.mark.parametrize(
    ("A", "b", "c"),
    [
        ([1, 1], 1, (-2, 1)),
        (np.ones((1, 2), np.float32), np.float32(1), np.array([[-2], [1]], np.float32)),
        (jnp.ones((1, 2)), jnp.ones(1), jnp.array([-2, 1])),
        (sp.csc_matrix([[1, 1]]), [[1]], [[-2, 1]]),
    ],
)
def test_ordinary_input(A, b, c):
    slope = BarrierNewton(LinearProgram(A, b, c))(0, [1, 2, -3])
    assert slope.dtype == np.float64
    assert_allclose(slope, [-1 / 3, -5 / 3, 2 / 3])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LinearProgram([[1, 1]], [1, 2], [1, 1]), "b has shape .* give 1 number"),
        (lambda: LinearProgram([[1, 1]], 1, [1, 1, 1]), "c has shape .* give 2 numbers"),
        (lambda: LinearProgram([[1, 1], [1]], 1, [1, 1]), "A is not an array"),
        (lambda: LinearProgram([[1, np.nan]], 1, [1, 1]), r"A holds NaN or inf at \[0, 1\]"),
        (lambda: LinearProgram([[1, 1]], np.inf, [1, 1]), "b holds NaN or inf"),
        (lambda: LinearProgram([[1, 1]], 1, [1j, 1]), "c is not an array of real"),
        (lambda: LinearProgram([[1, 1, 1], [2, 2, 2]], [1, 2], [1, 2, 3]), "A has dependent rows"),
        (lambda: BarrierNewton(LP, alpha=0), "alpha is 0; give a positive"),
        (lambda: BarrierNewton(LP, tau=-1), "tau is -1; give a positive"),
        (lambda: BarrierNewton(LP, lam=np.nan), "lam holds NaN"),
        (lambda: BarrierNewton(LP)(0, X), "z has shape .* 9 numbers"),
        (
            lambda: BarrierNewton(
                LinearProgram(sp.eye(15_000, 15_001), np.ones(15_000), np.ones(15_001))
            ),
            "use solve",
        ),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_float64_turned_off(flow):
    with jax.enable_x64(False), pytest.raises(RuntimeError, match="jax_enable_x64"):
        flow(0, np.ones(3))


def test_problem_keeps_its_own_copy():
    c = np.array([-2.0, 1.0])
    lp = LinearProgram([[1, 1]], 1, c)
    c[0] = 5
    assert lp.c[0] == -2


@pytest.mark.parametrize(
    ("lp", "best"),
    [(examples.paper(), -2), (examples.degenerate(), 3), (examples.workshop(), 460)]
    + [(examples.klee_minty(d), 1) for d in (1, 3, 8)],
)
def test_examples_have_their_optima_and_interior_starts(lp, best):
    x0, u0 = examples.interior_start(lp)
    assert min(x0.min(), (lp.c - lp.A.T @ u0).min()) > 0
    assert_allclose(lp.objective(optimum(lp)[0]), best)


@pytest.mark.parametrize(("m", "n"), [(1, 2), (5, 6), (40, 100)])
def test_random_examples_are_seeded_and_interior(m, n):
    lp = examples.random(m, n, seed=3)
    assert (lp.A == examples.random(m, n, seed=3).A).all() and (
        lp.A != examples.random(m, n).A
    ).all()
    assert (lp.c - lp.A.T @ examples.interior_start(lp)[1]).min() > 0


def test_no_interior_start_is_said():
    with pytest.raises(ValueError, match="no u0"):
        examples.interior_start(LinearProgram([[1, -1]], 1, [-1, 0]))


def test_with_costs_matches_a_problem_built_with_them():
    rest = {
        "A_ub": [[1, 2, 1]],
        "b_ub": [4],
        "bounds": [(1, 3), (None, None), (None, 2)],
        "maximize": True,
    }
    changed = LinearProgram.from_linprog([1, 1, 1], **rest).with_costs([2, -3, 5])
    built = LinearProgram.from_linprog([2, -3, 5], **rest)
    assert_allclose(changed.c, built.c)
    assert_allclose(changed.objective(changed.to_standard([2, 1, 1])), 6)
