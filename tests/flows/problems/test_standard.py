"""`from_linprog`, the conversion to standard form and back, and the default start."""

import inspect

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, linprog

from flows import GeneralForm, LinearProgram
from flows.problems.program import assemble, origin_of
from flows.problems.standard import standardise
from flows.problems.starts import default_start

BOUNDS = [
    (0, None),
    (-2, None),
    (None, 3),
    (-1, 4),
    (None, None),
    (1, 1),
    (-1e7, 3),
    (-1e7, 1e7),
    (-1e7, None),
]


def wyndor():
    """Hillier and Lieberman's example: 36 at (2, 6), with the shadow prices (0, 1.5, 1)."""
    return LinearProgram.from_linprog(
        [3, 5], [[1, 0], [0, 2], [3, 2]], [4, 12, 18], maximize=True, names=["doors", "windows"]
    )


def highs(lp):
    return linprog(lp.c, A_eq=lp.A, b_eq=lp.b)


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(
    bounds=st.lists(st.sampled_from(BOUNDS), min_size=1, max_size=5),
    seed=st.integers(0, 2**32 - 1),
    maximize=st.booleans(),
)
def test_the_standard_form_has_the_same_points_and_optimum(bounds, seed, maximize):
    rng, n = np.random.default_rng(seed), len(bounds)
    point, c = np.ones(n), rng.integers(-3, 4, n)
    A_ub = np.vstack([rng.integers(-3, 4, (3, n)), np.eye(n), -np.eye(n)])
    A_eq = np.outer([1, -2], rng.integers(-2, 3, n))
    problem = A_ub, A_ub @ point + rng.integers(0, 4, len(A_ub)), A_eq, A_eq @ point, bounds
    lp = LinearProgram.from_linprog(c, *problem, maximize=maximize, constant=7)

    x = lp.to_standard(point)
    assert x.min() >= 0
    np.testing.assert_allclose(lp.A @ x, lp.b, atol=1e-12)
    np.testing.assert_allclose(lp.to_user(x), point)
    assert np.linalg.matrix_rank(lp.A.toarray()) == lp.m
    sense = -1 if maximize else 1
    expected = sense * linprog(sense * c, *problem).fun + 7
    assert lp.objective(highs(lp).x) == pytest.approx(expected, abs=1e-7)


def test_results_come_back_in_the_users_terms():
    lp = wyndor()
    result = highs(lp)
    assert lp.names == ("doors", "windows")
    assert (lp.m, lp.n) == (3, 5)
    np.testing.assert_allclose(lp.to_user(result.x), [2, 6])
    np.testing.assert_allclose(lp.duals(result.eqlin.marginals), [0, 1.5, 1], atol=1e-12)
    assert lp.objective(result.x) == pytest.approx(36)


def test_conversions_take_batches():
    points = np.random.default_rng(0).random((4, 3, 2))
    x = wyndor().to_standard(points)
    assert x.shape == (4, 3, 5)
    np.testing.assert_allclose(x[..., 4], 18 - points @ [3, 2])
    np.testing.assert_allclose(wyndor().to_user(x), points)


@pytest.mark.parametrize(
    ("limits", "least", "most"),
    [((1, 3), 1, 3), ((-1e7, 3), -5, 3), ((-1e7, 1e7), -5, 5), ((-np.inf, np.inf), -5, 5)],
)
def test_ranged_rows(limits, least, most):
    for maximize, expected in ((False, least), (True, most)):
        arrays = (np.array([float(value)]) for value in (1, *limits, -5, 5))
        general = GeneralForm(sp.csr_array([[1.0]]), *arrays, ("x",), ("r",), maximize=maximize)
        lp = assemble(*standardise(general))
        assert lp.objective(highs(lp).x) == pytest.approx(expected)


@pytest.mark.parametrize("bounds", [(-1e20, 1e20), (-1e20, 5), (-1e20, None), (None, 1e20)])
def test_a_far_bound_costs_no_digits(bounds):
    lp = LinearProgram.from_linprog([1], [[1]], [0.25], bounds=bounds)
    assert lp.to_user(lp.to_standard([0.125])) == [0.125]


def test_roundoff_from_fixed_variables_is_no_contradiction():
    bounds = [(0.1, 0.1), (0.2, 0.2), (1e9 + 0.1, 1e9 + 0.1), (0, None)]
    A_eq = [[1, 1, 0, 0], [0, 0, 1, 1], [0, 0, 0, 1]]
    lp = LinearProgram.from_linprog(
        [1, 1, 1, 1], A_eq=A_eq, b_eq=[0.3, 1e9 + 0.4, 0.3], bounds=bounds
    )
    assert lp.origin.conflict is None
    assert (lp.m, lp.n) == (1, 1)


def test_roundoff_from_fixed_variables_leaves_a_feasible_problem():
    lp = LinearProgram.from_linprog([1, 1], [[1, 1]], [0.3], bounds=[(0.1, 0.1), (0.2, None)])
    assert lp.b.tolist() == [0.0]


def test_contradictory_equalities_are_recorded_on_the_users_rows():
    lp = LinearProgram.from_linprog([1, 1], [[1, 0]], [9], [[1, 1], [2, 2]], [1, 3], (0, 5))
    np.testing.assert_allclose(lp.origin.conflict / lp.origin.conflict[2], [0, -2, 1])
    assert lp.origin.conflict[2] > 0


def test_sparse_input_and_scipy_bounds_give_the_same_problem():
    dense = LinearProgram.from_linprog([1, 2], [[1, 3]], [4], bounds=[(0, 1), (-1, None)])
    sparse = LinearProgram.from_linprog(
        [1, 2], sp.coo_matrix([[1, 3]]), [4], bounds=Bounds([0, -1], [1, np.inf])
    )
    for lp in (dense, sparse):
        assert lp.A.toarray().tolist() == [[1, 3, 1, 0], [1, 0, 0, 1]]
        assert lp.b.tolist() == [7, 1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"c": []}, "c is empty"),
        ({"A_ub": [[1, 1]]}, "A_ub and b_ub go together"),
        ({"A_eq": [[1, 1, 1]], "b_eq": [1]}, "A_eq has 3 columns"),
        ({"A_ub": [[1, 1]], "b_ub": [1, 2]}, "b_ub has shape"),
        ({"A_eq": [[1, 1]], "b_eq": [np.inf]}, "b_eq holds NaN or inf"),
        ({"bounds": [(0, 1)] * 3}, "bounds has shape"),
        ({"names": ["a", "a"]}, "names does not fit c"),
        ({"bounds": [(0, 1), (0, 1, 2)]}, "bounds is not made of"),
        ({"integrality": [0, 1]}, "integrality .* relaxation"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        LinearProgram.from_linprog(**{"c": [1, 1], **arguments})


def test_the_arguments_are_those_of_linprog():
    ours, theirs = (inspect.signature(f).parameters for f in (LinearProgram.from_linprog, linprog))
    assert [(p.name, p.kind, p.default) for p in ours.values()][: len(theirs)] == [
        (p.name, p.kind, p.default) for p in theirs.values()
    ]


@pytest.mark.parametrize(
    "arguments",
    [
        {"bounds": np.array([[np.nan, 2], [1, np.nan]])},
        {"bounds": []},
        {"bounds": [[-1], [2]]},
        {"b_eq": []},
        {"A_eq": np.zeros((0, 2))},
        {"method": "highs-ds", "options": {"presolve": False}, "integrality": [0, 0]},
    ],
)
def test_what_linprog_takes_means_the_same(arguments):
    arguments = {"c": [1, 2], "A_ub": [[-1, -1]], "b_ub": [3], **arguments}
    lp = LinearProgram.from_linprog(**arguments)
    x = linprog(lp.c, A_eq=lp.A, b_eq=lp.b).x
    assert lp.objective(x) == pytest.approx(linprog(**arguments).fun)


@pytest.mark.parametrize("transform", [jax.grad, jax.jit])
@pytest.mark.parametrize("name", ["c", "A_ub", "b_ub", "bounds", "constant"])
def test_tracing_is_refused_with_the_remedy(transform, name):
    def cost(value):
        traced = {"bounds": (0, value), "constant": value}.get(name, [value])
        return LinearProgram.from_linprog(**{"c": [1], "A_ub": [1], "b_ub": [1], name: traced}).c[0]

    with pytest.raises(TypeError, match=r"standard form, LinearProgram\(A, b, c\)"):
        transform(cost)(1.0)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_the_default_start_has_the_size_of_the_data(unit):
    lp = LinearProgram([[1, 1, 0], [0, 2, 1]], [2 * unit, 3 * unit], [-2 / unit, 1 / unit, 0])
    x0, u0, v0 = default_start(lp)
    assert u0.shape == (2,)
    assert np.abs(np.log10([x0 / unit, v0 * unit])).max() < 1


def test_a_far_bound_enlarges_only_its_own_slack():
    lp = LinearProgram.from_linprog([1, 2], [[-1, -1]], [-3], bounds=(0, 1e19))
    x0, _, v0 = default_start(lp)
    assert lp.to_user(x0).max() < 30
    np.testing.assert_allclose(x0[-2:], 1e19)
    np.testing.assert_allclose(x0 * v0, x0[0] * v0[0])


@pytest.mark.parametrize("A", [np.zeros((0, 2)), [[1, -1]]])
def test_the_default_start_is_positive_with_nothing_to_go_by(A):
    x0, _, v0 = default_start(LinearProgram(A, np.zeros(len(A)), [0, 0]))
    assert min(x0.min(), v0.min()) > 0


def test_the_identity_is_the_origin_that_conversion_would_give():
    lp = LinearProgram([[1, 2, 0], [0, 1, 1]], [3, 2], [1, -1, 2])
    identity, converted = origin_of(lp), standardise(lp.general)[3]
    for name in ("source", "sign", "anchor", "role", "shift", "rows", "conflict"):
        np.testing.assert_array_equal(getattr(identity, name), getattr(converted, name))
    x = np.ones((4, 3))
    assert lp.origin is None and lp.to_user(x) is x


@pytest.mark.parametrize("far", [1e20, 1e25, 1e30])
def test_a_limit_of_1e20_or_more_is_none(far):
    lp = LinearProgram.from_linprog([1, 1], [[1, -1], [1, 1]], [1, far], bounds=(-far, far))
    assert lp.general.row_upper.tolist() == [1, np.inf]
    assert np.isinf([lp.general.lower, lp.general.upper]).all()


USE = pd.DataFrame({"doors": [1, 0, 3], "windows": [0, 2, 2]}, index=["wood", "glass", "hours"])
PROFIT, STOCK = pd.Series([3, 5], USE.columns), pd.Series([4, 12, 18], USE.index)
SHOP = LinearProgram.from_linprog(PROFIT, USE, STOCK, names=USE.columns)


@pytest.mark.parametrize(
    "call",
    [
        lambda: LinearProgram.from_linprog(PROFIT[::-1], USE, STOCK),
        lambda: LinearProgram.from_linprog(PROFIT, USE, STOCK[::-1]),
        lambda: LinearProgram.from_linprog(PROFIT, A_eq=USE[:2], b_eq=STOCK[:2][::-1]),
        lambda: LinearProgram.from_linprog([1, 1], USE, STOCK, names=["windows", "doors"]),
        lambda: LinearProgram.from_linprog(PROFIT, bounds=USE[:2].T[::-1]),
        lambda: LinearProgram(USE[:2], STOCK[:2], PROFIT[::-1]),
        lambda: SHOP.with_costs(PROFIT[::-1]),
        lambda: SHOP.to_standard(PROFIT[::-1]),
    ],
)
def test_labels_in_different_orders_are_refused(call):
    with pytest.raises(ValueError, match=r"has the labels \(.*(doors|glass).*one order"):
        call()


def test_names_may_come_from_a_generator():
    assert LinearProgram.from_linprog([1, 2], names=(name for name in "ab")).names == ("a", "b")


def test_text_is_not_taken_for_a_truth_value_or_a_number():
    with pytest.raises(TypeError, match="maximize is the text 'False'"):
        LinearProgram.from_linprog([1, 2], maximize="False")
    with pytest.raises(ValueError, match="constant is the text '3'"):
        LinearProgram.from_linprog([1, 2], constant="3")
