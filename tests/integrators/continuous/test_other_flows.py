"""The projection flows and users' own fields, against closed forms, HiGHS and `solve_ivp`."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.optimize import linprog

from benchmarks.cases import fates_by_formula
from flows import (
    AffineScaling,
    BarrierNewton,
    BarrierProjection,
    Flow,
    LinearProgram,
    Physarum,
    examples,
)
from integrators import (
    basin_fractions,
    basin_map,
    central_path,
    check_theorem_2,
    load,
    lyapunov_exponents,
    sweep,
    trace,
    trace_all,
)
from tests.oracles import DATA

LP = examples.paper()
POLYGON = LinearProgram.from_linprog([3, 5], [[1, 0], [0, 2], [3, 2]], [4, 12, 18], maximize=True)
both_engines = pytest.mark.parametrize("engine", ["diffrax", "scipy"])


def newton(z):
    x, v = z[:2], LP.c - LP.A.T @ z[2:]
    mu = LP.b / jnp.sum(x / v)
    return jnp.concatenate([x * (mu / v - 1), mu])


TYPED = Flow(LP, newton, True, lambda t, z: jnp.exp(t) * z[:2] * (LP.c - z[2]))


class Quadratic(eqx.Module):
    """z' = a + Bz + c z², which is compiled once for all its values."""

    a: np.ndarray
    B: np.ndarray
    c: np.ndarray

    def __call__(self, z):
        return self.a + self.B @ z + self.c * z**2


def quadratic(a=(0, 0), B=((0, 0), (0, 0)), c=(0, 0)):
    return Flow(LP, Quadratic(*(np.array(part, float) for part in (a, B, c))))


def three_flows(lp):
    flows = [BarrierProjection(lp), AffineScaling(lp)]
    try:
        return [*flows, Physarum(lp, u0=examples.interior_start(lp)[1])]
    except ValueError:
        return flows


@both_engines
@pytest.mark.parametrize("ts", [[0, 0.1, 1, 30, 200], [-0.5, -2, -40]])
def test_barrier_projection_in_closed_form(engine, ts):
    path = trace(BarrierProjection(LP), [0.25, 0.75], ts=ts, engine=engine)
    logs = np.log([0.25, 0.75]) - np.outer(ts, LP.c)
    assert_array_equal(path.t, ts)
    assert_allclose(path.x, np.exp(logs - np.logaddexp(*logs.T)[:, None]), rtol=1e-7)
    assert_allclose(path.u[:, 0], path.x @ LP.c, atol=1e-7)
    assert path.fate == "converged" and ("optimum" in path.reason) == (ts[-1] > 0)


@both_engines
@pytest.mark.parametrize("k", range(3))
def test_the_engines_integrate_the_public_field(engine, k):
    flow, x0 = three_flows(POLYGON)[k], [1, 2, 5, 0.5, 3]
    path = trace(flow, x0, ts=[0.2, 1, 3], engine=engine)
    exact = solve_ivp(flow, (0, 3), x0, "DOP853", path.t, rtol=1e-12, atol=1e-14)
    assert_allclose(path.x, exact.y.T, rtol=1e-7)
    assert_allclose(path.v, POLYGON.c - path.u @ POLYGON.A, atol=1e-9)
    rough = trace(flow, x0, ts=[0.2, 1, 3], engine=engine, rtol=1e-4)
    assert path.drift.max() < 1e-8 < rough.drift.max()


def test_affine_scaling_from_the_centre_is_the_central_path():
    points = central_path(POLYGON)
    path = trace(AffineScaling(POLYGON), POLYGON.to_standard(points[0]))
    assert path.fate == "converged" and path.steps < 200 and path.t[-1] > 1e7
    assert_allclose(path.variables[-1], [2, 6], rtol=1e-8)
    # On the path, the gradient of the barrier is t times that of the objective.
    some = points[(abs(points - points[0]).max(axis=1) > 0.1) & (points[:, 1] < 5.999)]
    G, h = np.array([[1, 0], [0, 2], [3, 2], [-1, 0], [0, -1]]), np.array([4, 12, 18, 0, 0])
    ts = (1 / (h - some @ G.T) @ G)[:, 1] / 5
    assert len(ts) > 20
    assert_allclose(trace(path.flow, path.x[0], ts=ts).variables, some, atol=1e-3)


@pytest.mark.parametrize("seed", range(25))
def test_limits_against_highs(seed):
    """Small integers make many of these degenerate, infeasible or unbounded."""
    rng, unit = np.random.default_rng(seed), [1, 300, 1e6, 1e-4, 1][seed % 5]
    given = {
        "A_ub": rng.integers(-3, 4, (3, 4)),
        "b_ub": rng.integers(-3, 7, 3),
        "bounds": [(None, None), (0, None), (0, None), (0, 3)],
    }
    c = rng.integers(-3, 4, 4)
    best = linprog(c, **given, options={"presolve": False})
    for flow in three_flows(LinearProgram.from_linprog(unit * c, **given)):
        path = trace(flow)
        assert path.fate == ("converged" if best.success else "escaped")
        assert path.drift.max() < 1e-7 and (np.diff(path.t) > 0).all()
        if best.success:
            assert path.reason == "reached the optimum"
            assert_allclose(path.objective[-1] / unit, best.fun, atol=1e-6)


def test_no_interior_and_a_cost_of_1e10():
    for given in (
        {"c": [1, 2, -1, -2], "A_eq": [[1, 1, 0, 0], [0, 1, 1, 1]], "b_eq": [0, 1]},
        {"c": [-3, 1e10], "A_ub": [[1, -1], [1, 3]], "b_ub": [4, 6]},
    ):
        for flow in three_flows(LinearProgram.from_linprog(**given)):
            path = trace(flow)
            assert path.fate == "converged"
            assert_allclose(path.variables[-1], linprog(**given).x, atol=1e-7)


@pytest.mark.parametrize(
    ("kind", "x0", "t"),
    [
        (BarrierProjection, [-1, 2], np.log(2) / 3),  # x ∝ x0 exp(-ct), whose sum reaches zero
        (BarrierProjection, [-1, -1], np.log(3)),  # x1 + x2 = 1 - 3 exp(-t) reaches zero
        (AffineScaling, [2, -1], 0.5),  # 1/x2 - 1/x1 = 3t - 3/2 reaches zero
    ],
)
def test_escapes_in_closed_form(kind, x0, t):
    path = trace(kind(LP), x0, ts=[0, 0.1, 5])
    assert path.fate == "escaped" and path.steps < 200
    assert_allclose(path.t, [0, 0.1, t], rtol=1e-7)


def test_mixed_signs_against_solve_ivp():
    flow = BarrierProjection(POLYGON)
    x0s = POLYGON.to_standard(np.random.default_rng(0).uniform(-3, 9, (24, 2)))
    ends = sweep(flow, x0s, t1=3)
    assert 5 < (ends.fate == "singular").sum() < 20
    for x0, fate, t, x in zip(x0s, ends.fate, ends.t, ends.x, strict=True):

        def fold(t, x):
            return np.linalg.norm(flow(t, x)) - 1e6

        fold.terminal = True
        exact = solve_ivp(flow, (0, 3), x0, "DOP853", events=fold, rtol=1e-9, atol=1e-12)
        assert (fate == "singular") == (exact.status != 0)
        assert_allclose(t, exact.t[-1], atol=1e-6)
        # The oracle has to stop a little short of a fold.
        assert_allclose(x, exact.y[:, -1], rtol=1e-3 if fate == "singular" else 1e-6, atol=1e-9)
    rows = [17, 3]
    assert_array_equal(sweep(flow, x0s[rows], t1=3).x, ends.x[rows])


@pytest.mark.parametrize("ts", [[1, 2], [0, 1, 30, 100]])
def test_a_sweep_to_the_fates_has_the_states_at_its_times(ts):
    """The first start converges near t = 7, the second is a vertex, and the third escapes."""
    flow, x0s = BarrierProjection(LP), np.array([[0.5, 0.5], [1, 0], [-1, 2]])
    ends, plain = sweep(flow, x0s, t1=np.inf, ts=ts), sweep(flow, x0s)
    exact = x0s[:2, None] * np.exp(-np.outer(ts, LP.c))
    exact /= exact.sum(axis=2, keepdims=True)
    assert list(ends.fate) == ["converged", "converged", "escaped"]
    assert_array_equal(ends.outcome, plain.outcome)
    assert not ends.xs.mask[:2].any()
    assert_allclose(ends.xs.data[:2], exact, rtol=1e-7)

    # A start that converged sooner ends at the last time, and the others where they did before.
    assert_array_equal(ends.t, [max(plain.t[0], ts[-1]), ts[-1], plain.t[2]])
    assert_array_equal(ends.x[2], plain.x[2])
    assert_array_equal(ends.xs.mask[2, :, 0], np.array(ts) > np.log(2) / 3)


def test_a_sweep_of_a_typed_field_goes_on_past_convergence():
    """With z' = -z and z' = -z + z², the starts converge at different times, or meet a pole."""
    flow, ts = quadratic(B=-np.eye(2), c=[0, 1]), np.array([0.5, 10, 22, 25])
    z0s = np.array([[1, 0.5], [1, 1 - 1e-5], [1, 2]])
    ends, plain = sweep(flow, z0s, t1=np.inf, ts=ts), sweep(flow, z0s)
    assert list(ends.fate) == ["converged", "converged", "unfinished"]
    assert plain.t[0] < 22 and plain.t[1] > 25
    assert_array_equal(ends.t, [25, *plain.t[1:]])
    assert_array_equal(ends.x[1:], plain.x[1:])
    assert not ends.xs.mask[:2].any()
    assert_array_equal(ends.xs.mask[2, :, 0], ts > np.log(2))
    for (z1, z2), found in zip(z0s[:2], ends.xs.data[:2], strict=True):
        exact = np.column_stack([z1 * np.exp(-ts), 1 / (1 + (1 / z2 - 1) * np.exp(ts))])
        assert_allclose(found, exact, rtol=1e-4, atol=1e-13)


def test_a_map_of_affine_scaling():
    basins = basin_map(AffineScaling(LP), resolution=20)
    x1, x2 = np.meshgrid(*basins.grid)
    assert [a.kind for a in basins.attractors] == ["minimum", "maximum"]
    assert_allclose([a.x for a in basins.attractors], np.eye(2), atol=1e-12)
    assert_array_equal(basins.labels, np.where(x2 < 0, -1, x1 < 0))


@both_engines
def test_a_typed_field_agrees_with_barrier_newton(engine):
    exact = trace(BarrierNewton(LP), [0.3, 2], -3, [0, 1, 5], "integrals")
    path = trace(TYPED, [0.3, 2], -3, [0, 1, 5], engine)
    for name in "txuv":
        assert_allclose(getattr(path, name), getattr(exact, name), rtol=1e-7)
    assert path.fate == "unfinished" and path.drift.shape == (3, 2) and path.drift.max() < 1e-7
    assert trace(TYPED, [0.3, 2], -3, engine=engine).fate == "converged"


def test_a_typed_field_is_not_carried_over_its_poles():
    basins = basin_map(TYPED, u0=-3, resolution=(24, 23))
    z0s = np.stack(np.meshgrid(*basins.grid), axis=-1).reshape(-1, 2)
    z0s, labels = z0s[z0s[:, 1] != 0], basins.labels.ravel()[z0s[:, 1] != 0]
    converges = fates_by_formula(z0s) == 0
    assert_array_equal(labels, np.where(converges, 0, -3))
    assert_allclose(basins.attractors[0].x, [1, 0], atol=1e-6)
    assert_array_equal(sweep(TYPED, z0s, -3).fate, np.where(converges, "converged", "unfinished"))


@pytest.mark.parametrize(
    ("flow", "fate"),
    [
        (quadratic(B=[[-1, 5], [-5, -1]]), "converged"),
        (quadratic(B=[[1, 0], [0, 1]], c=[-1e-12, -1]), "converged"),  # after growing by 1e12
        (quadratic(B=[[1, 0], [0, -1]]), "escaped"),
        (quadratic(B=[[0, 1], [-1, 0]]), "unfinished"),  # a centre
        (quadratic(a=[1e-12, 0]), "unfinished"),  # slow, but never at rest
        (quadratic(c=[-1, -1]), "unfinished"),  # a limit that is not hyperbolic
        (quadratic(c=[1, 1]), "unfinished"),  # a pole
    ],
)
def test_only_what_can_be_shown_is_claimed(flow, fate):
    path = trace(flow, [1, 2])
    assert path.fate == fate and np.isfinite(path.x).all() and path.drift.shape == (len(path.t), 0)
    assert "no invariants" in str(path) and list(path.to_pandas()) == ["t", "x1", "x2"]


def test_two_sinks_and_a_false_invariant():
    flow = Flow(LP, lambda z: z - z**3 * np.array([1, -1]) - 2 * z * np.array([0, 1]))
    found = basin_fractions(flow, {"x1": (-1, 3), "x2": (-0.9, 0.9)}, samples=400)
    assert_allclose([a.x for a in found.attractors], [[-1, 0], [1, 0]], atol=1e-6)
    assert_allclose(found.fractions[:2], [0.25, 0.75], atol=0.07)
    wrong = Flow(LP, jnp.negative, invariants=lambda t, z: jnp.exp(2 * t) * z)
    assert_allclose(wrong.drift([0, 1], [[1, 1], [1 / np.e] * 2]), [[0, 0], [np.e - 1] * 2])


def test_a_new_flow_sees_what_its_function_now_reads():
    def decay(z):
        return -rate * z

    for rate in (1.0, 2.0):
        assert_allclose(trace(Flow(LP, decay), [1, 1], ts=1, engine="scipy").x, np.exp(-rate))


def test_results_are_saved_whole_and_a_field_by_name(tmp_path):
    for result in (
        trace(TYPED, [0.3, 2], -3, [1, 2]),
        trace_all(Physarum(LP, u0=-3), [[1, 1]])[0],
        sweep(quadratic(B=-np.eye(2)), [[1, 1]], ts=[1, 2]),
        basin_map(AffineScaling(LP, 2.0), resolution=4),
    ):
        result.save(tmp_path / "result.npz")
        again = load(tmp_path / "result.npz")
        assert str(again) == str(result) and again.to_pandas().equals(result.to_pandas())
        assert (type(again.other), again.other.title) == (type(result.other), result.other.title)


def test_the_samples_of_format_2_open():
    own, affine, basins = (
        load(DATA / "format-2" / f"{name}.npz") for name in ("own", "affine", "projection-map")
    )
    assert own.flow.name == "newton" and own.drift.shape == (2, 2) and own.drift.max() < 1e-7
    assert_allclose(own.x * own.v, np.outer(np.exp(-own.t), [0.3, 8]), rtol=1e-7)
    with pytest.raises(ValueError, match="saved by name"):
        trace(own.flow)
    assert_allclose(trace(affine.flow, [1, 1], ts=affine.t).x, affine.x)
    assert basins.other.name == "Physarum" and (basins.labels == 0).all()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda f: trace(f, engine="integrals"), "'integrals' needs the structure"),
        (lambda f: sweep(f, engine="integrals"), "'integrals' needs the structure"),
        (lambda f: lyapunov_exponents(trace(f)), "lyapunov_exponents needs the structure"),
        (lambda f: check_theorem_2(trace(f)), "check_theorem_2 needs the structure"),
        (lambda f: trace(f, v0=[1, 1]), "v0 needs the structure"),
        (lambda f: trace(f, [1, 1], -3), "is x alone; leave u0 out"),
        (lambda f: basin_map(f, {"x1": (0, 1), "u1": (0, 1)}), "no start varies in u"),
        (lambda f: trace(f, [1, -1]), "not defined at x0"),
        (lambda f: trace(TYPED, [1, 1], -2), "not defined at x0"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ValueError, match=words):
        call(BarrierProjection(LP))


@pytest.mark.parametrize("engine", ["diffrax", "scipy"])
@pytest.mark.parametrize("max_steps", [1, 20, 27])
def test_max_steps_counts_all_legs_together(lp, engine, max_steps):
    path = trace(AffineScaling(lp), [0.3, 2], engine=engine, max_steps=max_steps)
    assert (path.fate, path.steps) == ("unfinished", max_steps) and "max_steps" in path.reason


def test_a_start_that_runs_out_of_steps_cuts_no_other_short(lp):
    flow, x0s = BarrierProjection(lp), np.array([[0.3, 2], [1e-6, 50], [0.9, 0.1], [40, 1e-3]])
    ends = sweep(flow, x0s, max_steps=50)
    assert set(ends.fate) == {"converged", "unfinished"}
    for k, x0 in enumerate(x0s):
        alone = sweep(flow, x0, max_steps=50)
        assert_array_equal([ends.t[k], *ends.x[k]], [alone.t[0], *alone.x[0]])
