"""The paper's claims, on seeded random problems."""

import math

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from flows import BarrierNewton, LinearProgram, examples
from integrators import (
    CappedDamping,
    FixedSteps,
    GapDamping,
    Iterate,
    SteepestDescent,
    VanishingDamping,
    check_theorem_2,
    iterate,
    lyapunov_exponents,
    trace,
)
from tests.oracles import eta_and_mu, exact_exponents, optimum


class Problem:
    def __init__(self, seed):
        self.rng, self.lp = np.random.default_rng(seed), examples.random(3, 6, seed)
        self.flow = BarrierNewton(self.lp)
        self.x0, self.u0 = self.rng.uniform(0.2, 3, 6), examples.interior_start(self.lp)[1]
        self.x, self.u, self.v = optimum(self.lp)
        self.basic = self.x > 0

    def near(self, size):
        """An interior point between the solution and the start."""
        return self.x + size * (self.x0 - self.x), self.u + size * (self.u0 - self.u)


@pytest.fixture(params=range(6))
def p(request):
    return Problem(request.param)


def test_lemma_1(p):
    B = p.lp.A[:, p.basic]
    expected = np.linalg.det(B) ** 2 * p.x[p.basic].prod() * (2 * p.v[~p.basic]).prod()
    assert_allclose(np.linalg.det(BarrierNewton(p.lp, lam=2).W(p.x, p.u)), expected)


def test_lemma_2_and_its_inverse(p):
    flow, A = BarrierNewton(p.lp, lam=2), p.lp.A
    v, over_M = p.lp.c - A.T @ p.u0, np.linalg.inv(flow.gram(p.x0, p.u0))
    over_v, D = np.diag(1 / v), np.diag(p.x0)
    inverse = np.block(
        [
            [over_v @ (np.eye(6) - D @ A.T @ over_M @ A @ over_v) / 2, over_v @ D @ A.T @ over_M],
            [-over_M @ A @ over_v, 2 * over_M],
        ]
    )
    assert_allclose(inverse @ flow.W(p.x0, p.u0), np.eye(9), atol=1e-9)


def test_lemma_3(p):
    assert p.flow.eta(p.rng.lognormal(0, 2, (50, 6)), p.u0).max(axis=1).min() > 0
    A = np.vstack([np.ones(6), p.lp.A[1:]])  # the first row bounds X
    bounded = BarrierNewton(LinearProgram(A, A @ p.x0, p.rng.uniform(1, 2, 6)))
    feasible = p.x0 + p.rng.uniform(-0.1, 0.1, (50, 3)) @ scipy.linalg.null_space(A).T
    assert bounded.eta(feasible, np.zeros(3)).min(axis=1).max() < 1


def test_identities_1_9_and_1_10(p):
    run, A = iterate(p.lp, p.x0, p.u0, GapDamping(), 4), p.lp.A
    r = run.x @ A.T - p.lp.b
    for k, (alpha, tau) in enumerate(zip(run.alpha, run.tau, strict=True)):
        mu = eta_and_mu(p.lp, run.x[k], run.u[k])[1]
        assert_allclose(r[k + 1], (1 - tau) * r[k], atol=1e-12)
        expected = (
            (1 - tau) * run.gap[k] + (tau - alpha) * mu @ A @ run.x[k] + alpha * tau * mu @ r[k]
        )
        assert_allclose(run.gap[k + 1], expected)


def test_lemma_4_has_second_order_remainders(p):
    def remainders(size):
        x, u = p.near(size)
        eta, B, N = np.asarray(p.flow.eta(x, u)), p.basic, ~p.basic
        dv = -p.lp.A.T @ (u - p.u)
        parts = (
            eta[B] - 1 + (x - p.x)[B] / p.x[B],
            eta[N] - dv[N] / p.v[N],
            p.flow.mu(x, u) + u - p.u,
        )
        return np.array([np.linalg.norm(part) for part in parts])

    assert_allclose(np.log10(remainders(1e-5) / remainders(1e-6)), 2, atol=0.02)


@pytest.mark.parametrize(
    ("alpha", "tau"), [(0.3, 1.7), (1, 1), (1.8, 0.5), (1.8, 1.8), (2.2, 1), (1, 2.2)]
)
def test_theorem_1(p, alpha, tau):
    run = iterate(p.lp, *p.near(1e-6), FixedSteps(alpha, tau, 1), 120)
    assert (run.fate == "converged" and np.allclose(run.x[-1], p.x)) == (max(alpha, tau) < 2)


def test_eulers_error_is_first_order(p):
    exact = trace(p.flow, p.x0, p.u0, 1.0, "integrals").x[0]
    coarse, fine = (
        np.linalg.norm(iterate(p.lp, p.x0, p.u0, FixedSteps(1 / k, 1 / k), k).x[-1] - exact)
        for k in (200, 400)
    )
    assert math.log2(coarse / fine) == pytest.approx(1, abs=0.05)


def test_theorem_2(p):
    checks = check_theorem_2(trace(BarrierNewton(p.lp, 2, 1), p.x0, p.u0, engine="integrals"))
    assert checks and len(checks) == 4


@pytest.mark.parametrize(
    ("x0", "u0", "rates", "holds"),
    [
        ([2, 2], -3, (1, 3, 1), [True, False, False, True]),  # λ ≠ α/τ: bᵀu falls at first
        ([-1, 1], -3, (1, 1), [False, False, False, False]),
        ([2, 0.3], 2, (1, 1), [True, False, False, False]),
    ],
)
def test_theorem_2_outside_its_hypotheses(lp, x0, u0, rates, holds):
    checks = check_theorem_2(trace(BarrierNewton(lp, *rates), x0, u0, engine="integrals"))
    assert [check.holds for check in checks] == holds and not checks


def test_theorem_3(p):
    def errors(rule):
        run = iterate(p.lp, *p.near(1e-2), rule)
        assert run.fate == "converged"
        return run, np.linalg.norm(np.hstack([run.x - p.x, run.u - p.u]), axis=1)

    _, error = errors(VanishingDamping())
    ratios = (error[1:] / error[:-1])[error[1:] > 1e-10]
    assert_allclose(ratios[-3:], 0.5 / np.arange(1, len(ratios) + 1)[-3:], rtol=0.05)  # ϱ → 0
    for rule in (GapDamping(), CappedDamping()):
        assert errors(rule)[0].order == pytest.approx(2, abs=0.15)
    assert errors(CappedDamping(as_printed=True))[0].order == pytest.approx(1, abs=0.01)


def test_theorem_4(p):
    any_x, any_u = p.rng.normal(size=6), p.rng.normal(size=3)
    for x0, u0, steps in ((p.x, any_u, 1), (any_x, p.u, 1), (any_x * p.basic, any_u, 2)):
        run = iterate(p.lp, x0, u0, FixedSteps(1, 1, 1), tol=1e-10)
        assert (run.fate, run.steps) == ("converged", steps)
        assert_allclose([*run.x[-1], *run.u[-1]], [*p.x, *p.u], atol=1e-8)


def test_theorem_4_fails_where_the_first_step_zeroes_a_nonbasic_v(lp):
    run = iterate(lp, [0.25, 0], -3, FixedSteps(1, 1, 1))
    assert run.fate == "singular" and run.x[1].tolist() == [1, 0] and run.v[1].tolist() == [-3, 0]


@pytest.mark.parametrize("omega", [0.5, 0.9, 0.99])
def test_contraction_4_14_and_theorem_5(p, omega):
    run = iterate(p.lp, p.x0, p.u0, SteepestDescent(omega), tol=1e-10)
    C = abs(run.eta).max(axis=1)
    assert (run.error[1:] <= (1 - omega / (1 + C)) * run.error[:-1]).all()
    assert run.bound(1e-6) == math.ceil((1 + C.max()) / omega * math.log(run.error[0] / 1e-6))
    assert 0 < np.argmax(run.error < 1e-6) <= run.bound(1e-6)


@pytest.mark.parametrize("M", [0.1, 1e-3, 1e-9])
def test_the_sharpness_example(M):
    at = Iterate(0, *[None] * 5, gap=1, residual=1, L=0, M=M, alpha_max=1.875, tau_max=0.625)
    steps = SteepestDescent(0.8)(at)
    assert_allclose(steps, [1.5, 0.5])
    assert_allclose(at.phi(*steps), 1 - 3 * M / 4, rtol=1e-14)


def test_two_iterations_as_omega_tends_to_one(lp):
    counts = [
        np.argmax(iterate(lp, [0.3, 2], -3, SteepestDescent(w)).error < 1e-6)
        for w in (0.5, 0.9, 0.99, 1 - 1e-8)
    ]
    assert counts == sorted(counts, reverse=True) and counts[-1] == 2


@pytest.mark.parametrize("x0", [[0.3, 2.0], [1.0, -3.0], [0.0, 2.0]])
def test_lyapunov_exponents_match_differences_of_the_flow(lp, x0):
    flow, z0, ts = (
        BarrierNewton(lp, 1, 3, 1),
        np.append(x0, -3 if x0[0] else 2),
        np.array([0.5, 2.0]),
    )

    def states(z):
        path = trace(flow, z[:2], z[2], ts, rtol=1e-13)
        return np.hstack([path.x, path.u])

    jacobians = np.stack(
        [(states(z0 + 1e-5 * e) - states(z0 - 1e-5 * e)) / 2e-5 for e in np.eye(3)], -1
    )
    found = lyapunov_exponents(trace(flow, z0[:2], z0[2], ts))
    assert_allclose(found.values, np.log(np.linalg.svd(jacobians)[1]) / ts[:, None], atol=1e-4)


EDGE = LinearProgram([[1, 1, 1]], [1], [0, 0, 1]), [0.2, 0.3, 0.5], [-1]
CORNER = examples.degenerate(), [0.5, 0.5, 0.5, 0.5, 1], [-2, -3, -1]  # a feasible start
FLAT = LinearProgram([[1, 1, 0], [1, 1, 1]], [1, 1], [1, 2, 1]), [1, 2, 3], [-1, 0]  # no interior


@pytest.mark.parametrize("rates", [(1, 1), (1, 0.25, 1), (2, 1)], ids=str)
@pytest.mark.parametrize(("lp", "x0", "u0"), [EDGE, CORNER, FLAT])
def test_lyapunov_exponents_at_degenerate_limits(lp, x0, u0, rates):
    flow = BarrierNewton(lp, *rates)
    path = trace(flow, x0, u0, [0.1, 10, 50, 150], "integrals")
    rows = zip(path.t, path.x, path.u, path.v, strict=True)
    exact = [exact_exponents(flow, np.array(x0, float), np.array(u0, float), *row) for row in rows]
    assert_allclose(lyapunov_exponents(path).values, exact, atol=1e-7)


def test_lyapunov_exponents_beyond_the_range_of_float64(lp):
    path = trace(BarrierNewton(lp, 1, 2), [0.5, 0.5], -3, [1e3, 1e4, 1e9], "integrals")
    t, values = lyapunov_exponents(path)
    assert (
        t.tolist() == [1e3, 1e4, 1e9]
        and (abs(values + np.array([1, 2, 2])) < 10 / t[:, None]).all()
    )


def test_lyapunov_exponents_say_that_a_fold_has_none(flow):
    found = lyapunov_exponents(trace(flow, [-1, 1], -3, [0.1, 0.2, 5], "integrals"))
    assert found.t.tolist() == [0.1, 0.2] and "1 left out" in repr(found)


def test_lyapunov_exponents_tend_to_the_spectrum(p):
    path = trace(BarrierNewton(p.lp, 2, 0.5, 2), p.x0, p.u0, [0, 100, 200], "integrals")
    t, values = lyapunov_exponents(path)
    assert_allclose(
        (200 * values[1] - 100 * values[0]) / 100, np.repeat([-0.5, -1, -2], 3), atol=1e-6
    )
    assert t.tolist() == [100, 200]
