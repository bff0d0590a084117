"""`solve` on problems whose answers are known."""

import tracemalloc

import jax
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.integrate import solve_ivp
from scipy.optimize import linprog

from flows import LinearProgram
from integrators.solver import solve

build = LinearProgram.from_linprog


def wyndor():
    """Hillier and Lieberman's example: 36 at (2, 6), with the shadow prices (0, 1.5, 1)."""
    rows = [[1, 0], [0, 2], [3, 2]]
    return build([3, 5], rows, [4, 12, 18], maximize=True, names=["doors", "windows"])


def klee_minty(n):
    """Its optimum is 100ⁿ⁻¹."""
    i, j = np.indices((n, n))
    A = np.where(i > j, 2 * 10.0 ** (i - j), i == j)
    return build(10.0 ** np.arange(n)[::-1], A, 100.0 ** np.arange(n), maximize=True)


def test_an_answer_is_in_the_users_terms():
    answer = solve(wyndor())
    assert answer.status == "optimal"
    assert answer.names == ("doors", "windows")
    assert answer.objective == pytest.approx(36, rel=1e-8)
    np.testing.assert_allclose(answer.x, [2, 6], rtol=1e-7)
    np.testing.assert_allclose(answer.duals, [0, 1.5, 1], rtol=1e-7)
    np.testing.assert_allclose(answer.eta, [1, 1, 1, 0, 0], atol=1e-4)
    assert max(answer.primal_residual, answer.dual_residual, answer.gap) <= 1e-8
    assert answer.certificate is None


def test_bounds_are_met_exactly_and_priced_in_the_users_sense():
    bounds = [(-0.3, 0.1), (0.7, 9), (None, None)]
    answer = solve(build([5, -2, 1], [[1, 1, 1]], [4], bounds=bounds, maximize=True, constant=10))
    assert answer.x[:2].tolist() == [0.1, 0.7]
    assert answer.objective == pytest.approx(12.3)
    np.testing.assert_allclose(answer.reduced_costs, [4, -3, 0], atol=1e-7)


TRANSPORT = [[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1]]
OPTIMA = {
    "the paper's example": (LinearProgram([[1, 1]], [1], [-2, 1]), -2),
    "sparse standard form": (LinearProgram(sp.csr_array([[1, 1]]), [1], [-2, 1]), -2),
    "square": (LinearProgram([[2, 1], [1, 3]], [3, 4], [1, 1]), 2),
    "no rows": (LinearProgram(np.zeros((0, 2)), [], [1, 0]), 0),
    "only bounds": (build([1, -1], bounds=(-2, 3)), -5),
    "everything fixed": (build([1, 2], A_eq=[[1, 1]], b_eq=[6], bounds=(3, 3)), 9),
    "no objective": (build([0, 0], [[-1, -1]], [-1], constant=4), 4),
    "no interior": (build([-1, 1], [[1, 1], [-1, -1], [1, 0]], [2, -2, 0]), 2),
    "a line of optima": (build([1, 1], [[-1, -1]], [-1], bounds=(None, None)), 1),
    "dependent rows": (
        build([21, 16, 13, 11], A_eq=TRANSPORT, b_eq=[8100, 13300, 14900, 6500]),
        310_500,
    ),
    "large limits": (
        build([-7, -7], [[1, 0], [0, 1], [-1, -1], [1, 1]], [41e7, 73e7, -99e7, 107e7]),
        -749e7,
    ),
    "huge idle bounds": (build([1, 2], [[-1, -1], [1, -1]], [-1, 0], bounds=(-1e30, 1e30)), 1.5),
    "a huge binding bound": (build([-1, 1], [[-1, -1]], [-1], bounds=(0, 1e19)), -1e19),
    "a far optimum": (build([-1, 0], [[1, -1], [-1 + 2**-20, 1]], [0, 1]), -(2**20)),
    "Klee-Minty": (klee_minty(10), 1e18),
}


@pytest.mark.parametrize(("lp", "optimum"), OPTIMA.values(), ids=OPTIMA)
def test_optima(lp, optimum):
    answer = solve(lp)
    assert (answer.status, answer.path.fate) == ("optimal", "converged")
    assert answer.objective == pytest.approx(optimum, rel=1e-7, abs=1e-9)


def test_tiny_data_is_not_mistaken_for_zero():
    assert solve(build([1e-12], [[-1]], [-3e-12])).objective / 3e-24 == pytest.approx(1)
    assert solve(build([1], [[1], [-1]], [1e-12, -2e-12])).status == "infeasible"
    assert solve(build([-1e-12, 0], [[1, -1]], [1])).status == "unbounded"


INFEASIBLE = {
    "standard form": (LinearProgram([[1, 1]], [-1], [1, 1]), [-1]),
    "equalities": (build([1, 1], A_eq=[[1, 1], [2, 2]], b_eq=[1, 3]), [-1, 0.5]),
    "an empty row": (build([1], [[0]], [-1]), [-1]),
    "everything fixed": (build([1], A_eq=[[1]], b_eq=[2], bounds=(1, 1)), [1]),
    "a fixed inequality": (build([1], [[1]], [0], bounds=(1, 1)), [-1]),
    "the dual too": (build([-1, -1], [[1, -1], [-1, 1]], [-1, -1]), [-1, -1]),
    "narrowly": (build([1, 1], [[1, 1], [-1, -1]], [1, -1 - 1e-6], bounds=(None, None)), [-1, -1]),
    "far out": (build([-1, -1], [[1, -1], [-1, 1]], [0, -1], bounds=(0, 1e13)), [-1, -1]),
}


@pytest.mark.parametrize(("lp", "weights"), INFEASIBLE.values(), ids=INFEASIBLE)
def test_infeasible_problems_come_with_their_certificate_and_no_values(lp, weights):
    answer = solve(lp)
    assert answer.status == "infeasible"
    np.testing.assert_allclose(answer.certificate, weights, rtol=1e-6)
    assert all(value is None for value in (answer.objective, answer.x, answer.duals, answer.gap))


@pytest.mark.parametrize(
    ("name", "amount"),
    [
        ("equalities", "0.5"),
        ("everything fixed", "1"),
        ("the dual too", "2"),
        ("narrowly", "1e-06"),
    ],
)
def test_infeasible_says_by_how_much(name, amount):
    assert solve(INFEASIBLE[name][0]).reason.startswith(f"Infeasible by about {amount},")


def test_without_steps_to_spare_the_certificate_bounds_the_amount():
    answer = solve(INFEASIBLE["equalities"][0], max_steps=1)
    assert answer.reason.startswith("Infeasible by at least 0.5,") and answer.steps == 1


def test_crossed_bounds_are_named():
    answer = solve(build([1, 1], [[1, 1]], [9], bounds=[(0, 1), (3, 2)], names=["a", "b"]))
    assert answer.status == "infeasible"
    assert "lower limit of b, 3.0, is above its upper limit, 2.0, by 1." in answer.reason


def test_an_unbounded_problem_comes_with_a_point_and_a_ray():
    answer = solve(build([1, 0, -2], A_eq=[[1, 1, -1]], b_eq=[-1]))
    assert (answer.status, answer.path.fate, answer.objective) == ("unbounded", "escaped", None)
    x, ray = answer.x, answer.certificate
    assert min(x.min(), ray.min()) >= 0
    np.testing.assert_allclose([x @ [1, 1, -1], ray @ [1, 1, -1]], [-1, 0], atol=1e-8)
    assert ray @ [1, 0, -2] < -0.5


def test_too_few_steps_give_a_reason_and_no_values():
    answer = solve(wyndor(), max_steps=2)
    assert (answer.status, answer.path.fate, answer.steps) == ("unfinished", "unfinished", 2)
    assert "max_steps = 2" in answer.reason
    assert all(value is None for value in (answer.objective, answer.x, answer.certificate))


def test_a_tolerance_below_roundoff_is_not_claimed():
    answer = solve(wyndor(), tol=1e-30)
    assert answer.status == "unfinished"
    assert "above tol = 1e-30" in answer.reason


def test_an_optimum_that_overflows_is_not_claimed():
    answer = solve(LinearProgram([[1, 1]], [1e300], [-1e300, 0]))
    assert answer.status == "unfinished"
    assert np.isfinite(np.hstack([answer.path.x, answer.path.u, answer.path.v])).all()


@pytest.mark.parametrize("lp", [wyndor(), klee_minty(4), INFEASIBLE["the dual too"][0]])
def test_the_path_keeps_the_first_integrals(lp):
    path = solve(lp).path
    assert path.t[0] == 0
    assert (np.diff(path.t) > 0).all()
    assert (path.engine, path.steps) == ("solve", len(path.t) - 1)
    s = np.exp(-path.t)[:, None]
    assert np.abs(np.log(path.x * path.v / (s * path.x[0] * path.v[0]))).max() <= np.log(1.5) + 1e-9
    A = lp.A.toarray()
    for residual in (path.x @ A.T - lp.b, path.u @ A + path.v - lp.c):
        assert np.abs(residual - s * residual[0]).max() < 1e-6 * np.abs(residual[0]).max()


def test_the_path_stays_near_the_flow_and_eta_is_its_indicator():
    lp = wyndor()
    A, path = lp.A.toarray(), solve(lp).path

    def field(t, z):
        x, v, u = np.split(z, [lp.n, 2 * lp.n])
        q = A.T @ u + v - lp.c
        du = np.linalg.solve(A * (x / v) @ A.T, lp.b - A @ (x / v * q))
        dv = -A.T @ du - q
        return np.concatenate([-x * (dv / v + 1), dv, du])

    early = path.t < 15
    z = np.hstack([path.x, path.v, path.u])[early]
    exact = solve_ivp(field, (0, 15), z[0], "DOP853", path.t[early], rtol=1e-10, atol=1e-14)
    assert np.abs(np.log(exact.y[: lp.n].T / path.x[early])).max() < np.log(2)
    velocity = np.array([field(0, row)[: lp.n] for row in z])
    np.testing.assert_allclose(path.eta[early], 1 + velocity / path.x[early], atol=1e-6)


def test_memory_follows_the_nonzeros_despite_dense_columns_and_bounds():
    rng, m = np.random.default_rng(0), 4000
    band = sp.diags_array([1.0, -0.5], offsets=[0, 1], shape=(m, m + 1))
    A = sp.hstack([band, rng.random((m, 3))], format="csr")
    # x is optimal by construction: the reduced costs are positive only where it is zero.
    x = rng.random(m + 4) * (rng.random(m + 4) < 0.9)
    c = A.T @ rng.normal(size=m) + (x == 0)
    tracemalloc.start()
    answer = solve(build(c, A_eq=A, b_eq=A @ x, bounds=(0, 2)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert answer.objective == pytest.approx(c @ x, rel=1e-7)
    assert peak < 20e6  # the Gram matrix would take 128 MB and a dense A 512 MB


def test_a_dense_problem():
    rng = np.random.default_rng(1)
    A, c = rng.normal(size=(80, 160)), rng.random(160)
    b = A @ rng.random(160)
    expected = linprog(c, A_eq=A, b_eq=b).fun
    assert solve(LinearProgram(A, b, c)).objective == pytest.approx(expected, rel=1e-7)


def test_an_answer_shows_itself_briefly():
    assert ["doors", "2"] in [line.split() for line in repr(solve(wyndor())).splitlines()]
    long = solve(build(np.ones(500), bounds=(1, 2)))
    assert "488 more" in repr(long)
    assert "optimal" in long._repr_html_()


@pytest.mark.parametrize(
    "options", [{"tol": 0}, {"tol": 2}, {"tol": np.nan}, {"max_steps": 0}, {"max_steps": 1.5}]
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))} "):
        solve(wyndor(), **options)


def test_only_a_concrete_problem_is_taken():
    with pytest.raises(TypeError, match="lp is a str; give a LinearProgram"):
        solve("afiro.mps")
    with pytest.raises(TypeError, match="outside jit"):
        jax.jit(lambda b: solve(LinearProgram([[1, 1]], b, [1, 2])).x)(np.ones(1))
