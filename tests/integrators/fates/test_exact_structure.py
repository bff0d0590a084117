"""Problems with small integers, ties, parallel columns and free variables, as textbooks have."""

from fractions import Fraction
from itertools import combinations

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import linprog

from flows import BarrierNewton, BarrierProjection, LinearProgram, equilibria, examples
from integrators import (
    FixedSteps,
    basin_fractions,
    central_path,
    check_theorem_2,
    iterate,
    solve,
    sweep,
    trace,
    trace_all,
)
from tests.oracles import FREE_VARIABLES, WINDING, polished

SEEDS = range(16)
FREE = [(None, None), (0, None)]


def textbook(seed):
    """Arguments of `linprog` that leave a flow with rows; often one column repeats another."""
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 4), rng.integers(2, 4)
    table = rng.integers(-2, 3, (m + 1, n))
    if rng.random() < 0.4:
        table = np.column_stack([table, rng.choice([-2, -1, 1, 2]) * table[:, 0]])
    limits = [(None, None), (0, None), (0, None), (0, 2)]
    bounds = [limits[k] for k in rng.integers(0, 4, table.shape[1])]
    return {"c": table[0], "A_ub": table[1:], "b_ub": rng.integers(-1, 4, m), "bounds": bounds}


def kind_by_highs(given, point):
    """What a point is, from the user's own inequalities."""
    lower, upper = np.array(given["bounds"], float).T
    rows = np.vstack([given["A_ub"], np.eye(len(point)), -np.eye(len(point))])
    room = np.concatenate([given["b_ub"], upper, -lower]) - rows @ point
    if (room < -1e-6).any():
        return {"infeasible"}
    tight = rows[room < 1e-6]
    kinds = {"vertex" if len(tight) and np.linalg.matrix_rank(tight) == len(point) else "face"}
    for kind, sense in (("minimum", 1), ("maximum", -1)):
        best = linprog(**given | {"c": sense * given["c"]})
        if best.success and abs(sense * given["c"] @ point - best.fun) < 1e-6:
            kinds.add(kind)
    return kinds


def first_of(kinds, *order):
    return next(kind for kind in (*order, "vertex", "face", "infeasible") if kind in kinds)


def integer_starts(lp, seed):
    rng = np.random.default_rng(seed)
    x0s, u0s = rng.choice([-1.0, 1, 1, 1, 2], (8, lp.n)), rng.integers(-60, 50, (8, lp.m)) / 17
    x0s[:3] = 1
    return x0s, u0s


def plain_fate(lp, x0, u0):
    """The fate and time by t = 3, from the field in M by arc length in log|v|, at unit rates.

    Proportional columns whose x cancel are found exactly, and left out of Ax and of M.
    """
    table, groups, heard = np.vstack([lp.A, lp.c]).T, {}, np.ones(lp.n)
    for j, column in enumerate(table):
        scale = column[np.flatnonzero(column)[0]] if column.any() else 1
        groups.setdefault(tuple(column / scale), {})[j] = x0[j] * scale
    for group in groups.values():
        heard[list(group)] = sum(group.values()) != 0
    v0, r0 = lp.c - u0 @ lp.A, lp.A @ x0 - lp.b

    def gram(y):
        x, v = heard * x0 * np.exp(-y[:-1] - y[-1]), v0 * np.exp(y[:-1])
        M = (lp.A * x / v) @ lp.A.T
        return x, v, M, np.linalg.det(M) / np.linalg.det((lp.A * abs(x / v)) @ lp.A.T)

    def tangent(s, y):
        x, v, M, det = gram(y)
        rates = np.append(-np.linalg.solve(M, lp.A @ x - r0 * np.exp(-y[-1])) @ lp.A / v, 1)
        return rates / np.linalg.norm(rates) * np.sign(det * first)

    with np.errstate(invalid="ignore"):
        first = gram(np.zeros(lp.n + 1))[-1]
    if not abs(first) > 1e-12:
        return "singular", 0.0
    events = {
        "singular": lambda s, y: gram(y)[-1] * np.sign(first) - 1e-8,
        "escaped": lambda s, y: np.append(y[:-1], -y[:-1] - y[-1]).max() - 11,
        "under way": lambda s, y: y[-1] - 3,
    }
    for event in events.values():
        event.terminal = True
    found = solve_ivp(
        tangent, (0, 200), np.zeros(lp.n + 1), events=[*events.values()], rtol=1e-9, max_step=0.2
    )
    return next(k for k, t in zip(events, found.t_events, strict=True) if len(t)), found.y[-1, -1]


@pytest.mark.parametrize("seed", SEEDS)
def test_fates_and_limits(seed):
    given = textbook(seed)
    flow = BarrierNewton(LinearProgram.from_linprog(**given))
    x0s, u0s = integer_starts(flow.lp, seed)
    moving = ((flow.lp.c - u0s @ flow.lp.A) != 0).all(axis=1)
    x0s, u0s = x0s[moving], u0s[moving]
    for x0, u0, path in zip(x0s, u0s, trace_all(flow, x0s, u0s), strict=True):
        fate, t = plain_fate(flow.lp, x0, u0)
        assert path.drift.max() < 1e-6
        if fate == "under way":
            assert path.t[-1] > 3 and path.fate != "unfinished"
        else:
            assert (path.fate, path.t[-1]) == (fate, pytest.approx(t, abs=0.01))
        if path.fate == "converged":
            kind = first_of(kind_by_highs(given, path.variables[-1]), "minimum")
            assert kind.replace("minimum", "optimum") in path.reason


@pytest.mark.parametrize("seed", SEEDS)
def test_equilibria_and_attractors(seed):
    given = textbook(seed)
    flow = BarrierNewton(LinearProgram.from_linprog(**given))
    lp, points = flow.lp, equilibria(flow)
    whole = lp.A.astype(int)
    bases = [b for b in combinations(range(lp.n), lp.m) if mp.det(whole[:, b].tolist())]
    assert [point.basis for point in points] == bases
    for point in points:
        x = [Fraction(a).limit_denominator(1000) for a in point.x]
        assert (whole @ x == lp.b).all() and not point.x[~np.isin(range(lp.n), point.basis)].any()
    region = dict.fromkeys((*lp.names, *(f"u{k + 1}" for k in range(lp.m))), (-3, 3))
    for point in (*points, *basin_fractions(flow, region, samples=100).attractors):
        kinds = kind_by_highs(given, lp.to_user(point.x))
        assert point.kind == first_of(kinds, "minimum", "maximum")


@pytest.mark.parametrize("seed", SEEDS)
def test_every_way_to_the_optimum(seed):
    given = textbook(seed)
    lp, best = LinearProgram.from_linprog(**given), linprog(**given, options={"presolve": False})
    ends = trace(BarrierNewton(lp), engine="integrals"), iterate(lp, max_steps=200)
    assert (solve(lp).status == "optimal") == best.success == (ends[0].fate == "converged")
    assert check_theorem_2(ends[0])[3].holds == best.success
    for end in ends:
        if end.reason == "reached the optimum":
            assert end.objective[-1] == pytest.approx(best.fun, abs=1e-6)
    for point in central_path(lp)[-1:]:
        assert given["c"] @ point == pytest.approx(best.fun, abs=1e-6)


@pytest.mark.parametrize("case", FREE_VARIABLES)
def test_equal_halves_of_a_free_variable(case):
    flow, starts = BarrierNewton(LinearProgram(case["A"], case["b"], case["c"])), case["starts"]
    ends = sweep(flow, [start["x0"] for start in starts], [start["u0"] for start in starts])
    assert ends.fate.tolist() == [start["fate"] for start in starts]
    sudden = [start["t"] for start in starts if start["fate"] != "converged"]
    assert_allclose(ends.t[ends.fate != "converged"], sudden, atol=1e-6)


@pytest.mark.parametrize("engine", ["integrals", "diffrax", "scipy"])
@pytest.mark.parametrize("theta", [1, 3, 0.7])
def test_columns_that_cancel_have_a_pole(engine, theta):
    """Without them x = 1 stays, so 2 - u decays, and their v = 1 - u is zero at ln(2 - u0)."""
    flow = BarrierNewton(LinearProgram([[1, -theta, 1]], [1], [1, -theta, 2]))
    path = trace(flow, [theta, 1, 1], -2.5, engine=engine)
    assert (path.fate, path.t[-1]) == ("escaped", pytest.approx(np.log(4.5), abs=1e-7))


def test_a_start_on_the_border_of_two_fates_is_given_neither_wrongly():
    """Two v escape as ±w with equal products, so det M falls like 1/w² and never changes sign."""
    flow = BarrierNewton(LinearProgram([[-2, 1, 1], [-1, 1, 0]], [1, 0], [1, 1, 0]), 1, 2, 1)
    path = trace(flow, [1, 1, 1], [-2, -1], engine="integrals")
    assert path.fate in ("escaped", "unfinished")
    assert path.t[-1] == pytest.approx(np.log((1 + 5**0.5) / 2), abs=1e-5)


def test_a_point_within_an_edge_is_no_vertex():
    A = np.vstack([np.kron(np.eye(3), np.ones(3)), np.kron(np.ones(3), np.eye(3))])[:-1]
    lp = LinearProgram(A, np.ones(5), [4, 1, 3, 2, 0, 5, 3, 2, 2])
    x0, u0 = [3, 4, 2, 4, 3, 1, 2, 4, 3], [-1.75, 4.25, -2, 3.25, -1.875]
    path = trace(BarrierNewton(lp), x0, u0, engine="integrals")
    for end in (path, iterate(lp, x0, u0, FixedSteps(0.05, 0.05), 2000)):
        assert ((end.x[-1] > 0.1) & (end.x[-1] < 0.9)).any() and "within another face" in end.reason


@pytest.mark.parametrize("engine", ["diffrax", "scipy"])
@pytest.mark.parametrize("x2", [3, 7])
def test_a_projection_flow_stops_where_two_branches_cross(engine, x2):
    """Only x2 moves, as exp(-t), and det AGAᵀ = 15 x2 - 4."""
    lp = LinearProgram.from_linprog([1, 2], [[-1, -1], [1, -1]], [-2, 1], bounds=FREE)
    path = trace(BarrierProjection(lp), [3, x2, 0, -1, 1], engine=engine)
    assert (path.fate, path.t[-1]) == ("singular", pytest.approx(np.log(15 * x2 / 4), abs=2e-5))


@pytest.mark.parametrize(("case", "shape"), [(WINDING[0], (5, 1e10)), (WINDING[1], (6, 1e7))])
def test_the_long_and_winding_path(case, shape):
    lp, ts = examples.long_and_winding(*shape), [state["t"] for state in case["states"]]
    assert_allclose(np.column_stack([lp.A, lp.b]), np.column_stack([case["A"], case["b"]]))
    path = trace(BarrierNewton(lp), case["x0"], case["u0"], ts, "integrals", v0=case["v0"])
    assert_allclose(path.x, [state["x"] for state in case["states"]], rtol=1e-8)
    assert_allclose(path.v, [state["v"] for state in case["states"]], rtol=1e-8)


def test_a_winding_path_from_the_default_start():
    flow = BarrierNewton(examples.long_and_winding(4, 1e20))
    path = trace(flow, ts=[0, 90, 200, 320], engine="integrals")
    for t, x, u, v in list(zip(path.t, path.x, path.u, path.v, strict=True))[1:]:
        root = polished(flow, (path.x[0], path.u[0], path.v[0]), t, x, u, v, digits=600)
        assert_allclose(np.append(x, v), np.append(root[0], root[2]).astype(float), rtol=1e-8)


def test_an_ode_engine_follows_a_winding_path():
    path = trace(BarrierNewton(examples.long_and_winding()))
    assert path.reason == "reached the optimum" and path.drift.max() < 1e-6
