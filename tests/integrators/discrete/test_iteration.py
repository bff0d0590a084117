import numpy as np
import pytest
from numpy.testing import assert_allclose

from flows import LinearProgram, examples
from integrators import (
    CappedDamping,
    FixedSteps,
    GapDamping,
    SteepestDescent,
    VanishingDamping,
    iterate,
)
from tests.oracles import eta_and_mu, general_field, optimum

LP = examples.random(3, 6)
X0, U0 = examples.interior_start(LP)


def test_fixed_steps_are_method_1_4():
    run = iterate(LP, X0, U0, FixedSteps(0.3, 0.6), 3)
    assert (run.fate, run.steps, len(run.x)) == ("unfinished", 3, 4)
    for k in range(3):
        eta, mu = eta_and_mu(LP, run.x[k], run.u[k])
        assert_allclose(run.eta[k], eta)
        assert_allclose(run.x[k + 1], run.x[k] * (1 + 0.6 * (eta - 1)))
        assert_allclose(run.u[k + 1], run.u[k] + 0.3 * mu)
    assert_allclose(run.v, LP.c - run.u @ LP.A)


def test_a_free_lambda_is_eulers_step():
    run = iterate(LP, X0, U0, FixedSteps(0.3, 0.6, 1.7), 1)
    assert_allclose(
        [*run.x[1], *run.u[1]], np.append(X0, U0) + general_field(LP, 0.3, 0.6, 1.7, X0, U0)
    )
    assert_allclose(run.eta[0], eta_and_mu(LP, X0, U0)[0])


@pytest.mark.parametrize(
    ("rule", "rho"),
    [
        (VanishingDamping(0.4, 2), lambda k, gap: 0.4 / (k + 1) ** 2),
        (CappedDamping(0.05, 0.7), lambda k, gap: min(0.05 * gap, 0.3)),
        (CappedDamping(0.05, 0.7, as_printed=True), lambda k, gap: max(0.05 * gap, 0.3)),
        (GapDamping(2), lambda k, gap: 2 * gap / (1 + 2 * gap)),
    ],
)
def test_damped_steps(rule, rho):
    run = iterate(LP, X0, U0, rule)
    assert run.fate == "converged" and min(run.x[:-1].min(), run.v[:-1].min()) > 0
    assert_allclose(run.x[-1], optimum(LP)[0], atol=1e-9)
    for k in range(4):
        eta, damping = eta_and_mu(LP, run.x[k], run.u[k])[0], 1 - rho(k, run.gap[k])
        assert_allclose(
            [run.alpha[k], run.tau[k]], [damping / eta.max(), damping / (1 - eta.min())]
        )


def phi_on_a_grid(lp, x, u, omega):
    """The least gap plus residual of any step on a fine grid, from the states themselves."""
    (eta, mu), v = eta_and_mu(lp, x, u), lp.c - lp.A.T @ u
    alphas, taus = (
        np.linspace(0, min(omega / max(a, 1e-300), 30), 601) for a in (eta.max(), 1 - eta.min())
    )
    xs, vs = x + np.outer(taus, x * (eta - 1)), v - np.outer(alphas, lp.A.T @ mu)
    return (xs @ vs.T + np.linalg.norm(xs @ lp.A.T - lp.b, axis=1)[:, None]).min()


@pytest.mark.parametrize("seed", range(12))
def test_steepest_descent_beats_a_fine_grid(seed):
    rng, lp = np.random.default_rng(seed), examples.random(3, 6, seed)
    x0, u0, omega = rng.lognormal(0, 2, 6), examples.interior_start(lp)[1], rng.uniform(0.3, 0.99)
    run = iterate(lp, x0, u0, SteepestDescent(omega), 4)
    for k in range(run.steps):
        best = phi_on_a_grid(lp, run.x[k], run.u[k], omega)
        assert 0.9 * best <= run.error[k + 1] <= best * (1 + 1e-9)


@pytest.mark.parametrize(
    ("b", "x0", "limited"), [(1, [0.05, 0.05], "alpha"), (-1, [1.0, 1.0], "tau")]
)
def test_steepest_descent_with_an_infinite_limit(b, x0, limited):
    lp, x0, u0 = LinearProgram([1, 1], b, [-2, 1]), np.array(x0), np.array([-3.0])
    eta = eta_and_mu(lp, x0, u0)[0]
    assert eta.min() >= 1 if limited == "alpha" else eta.max() <= 0
    run = iterate(lp, x0, u0, SteepestDescent(0.9), 1)
    assert run.error[1] <= phi_on_a_grid(lp, x0, u0, 0.9) * (1 + 1e-12)


def test_no_start_and_no_rule_solve_a_users_problem():
    run = iterate(examples.workshop())
    assert run.fate == "converged"
    assert_allclose([*run.variables[-1], run.objective[-1]], [4, 6, 460])


def test_a_users_rule_may_be_plain_python(lp):
    run = iterate(lp, [0.3, 2], -3, lambda at: (min(0.5, at.alpha_max / 2), 1 if at.k else 0.25))
    assert run.fate == "converged" and run.tau[:2].tolist() == [0.25, 1]


@pytest.mark.parametrize(
    ("x0", "rule", "fate", "reason"),
    [
        ([1, 1], FixedSteps(3, 3), "escaped", "without bound"),
        ([1, 1], FixedSteps(1e308, 1e308), "escaped", "without bound"),
        ([1, -4], FixedSteps(1, 1), "singular", "det M"),
        ([0.1, -0.4], FixedSteps(1, 1), "singular", "det M"),
        ([1, 1], CappedDamping(as_printed=True), "unfinished", "jammed"),
        ([1, 1], FixedSteps(1e-12, 1e-12), "unfinished", "max_steps"),
    ],
)
def test_failures_are_reported(lp, x0, rule, fate, reason):
    run = iterate(lp, x0, -3, rule)
    assert run.fate == fate and reason in run.reason and run.order is None
    assert all(np.isfinite(a).all() for a in (run.x, run.u, run.v, run.eta))


def test_steepest_descent_jams_on_an_infeasible_problem():
    run = iterate(LinearProgram([1, 1], -1, [-2, 1]), [1, 1], -3, SteepestDescent())
    assert run.fate == "unfinished" and "jammed" in run.reason and run.x[-1].min() < 1e-9


def test_the_solution_takes_no_steps(lp):
    run = iterate(lp, [1, 0], -2)
    assert (run.fate, run.steps) == ("converged", 0) and "converged" in repr(run)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FixedSteps(0, 1), "alpha is 0"),
        (lambda: SteepestDescent(1), "omega is 1; give a number between"),
        (lambda: CappedDamping(delta=2), "delta is 2"),
        (lambda: iterate(LP, -X0, U0, GapDamping()), "not interior"),
        (lambda: iterate(LP, X0, U0, lambda at: (np.nan, 1)), "rule returned"),
        (lambda: iterate(LP, X0, U0, FixedSteps), "pass a step rule"),
        (lambda: iterate(LP, X0, U0, FixedSteps(1, 1)).bound(1e-6), "steepest descent"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
