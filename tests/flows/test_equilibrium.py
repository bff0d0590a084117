from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from flows import BarrierNewton, LinearProgram, equilibria, examples
from flows.equilibrium import basic_points
from tests.oracles import optimum


def test_paper_example(flow):
    low, high = equilibria(flow)
    assert (low.basis, low.kind, high.basis, high.kind) == ((0,), "minimum", (1,), "maximum")
    assert_allclose([*low.x, *low.u, *low.v], [1, 0, -2, 0, 3])
    assert_allclose([*high.x, *high.u, *high.v], [0, 1, 1, -3, 0])
    assert low.stable and high.stable
    assert "-1 (×3)" in repr(equilibria(flow)) and "<table>" in equilibria(flow)._repr_html_()


@pytest.mark.parametrize(
    ("alpha", "tau", "lam"), [(1, 1, 1), (2, 0.5, 4), (1, 3, 1), (0.7, 1.3, 0.4)]
)
def test_spectrum_is_the_closed_form_at_every_basis(alpha, tau, lam):
    found = equilibria(BarrierNewton(examples.random(3, 6), alpha, tau, lam))
    assert len(found) == 20
    for e in found:
        expected = np.sort([-alpha] * 3 + [-tau] * 3 + [-alpha / lam] * 3)
        assert_allclose(e.eigenvalues, expected, rtol=1e-6)
        assert_allclose(e.multipliers, 1 + expected, atol=1e-6)


@pytest.mark.parametrize("scale", [1, 1e-12, 1e12])
def test_kinds_match_highs_in_any_units(scale):
    rng = np.random.default_rng(1)
    A = rng.uniform(0.1, 1, (3, 6))
    lp = LinearProgram(A, A.sum(axis=1), rng.normal(size=6))
    units = scale ** np.linspace(0, 1, 6)
    found = equilibria(BarrierNewton(LinearProgram(A * units, lp.b, lp.c * units)))
    assert len(found) == 20 and not any(e.degenerate for e in found)
    for kind, sense in (("minimum", 1), ("maximum", -1)):
        (e,) = (e for e in found if e.kind == kind)
        assert_allclose(e.x * units, optimum(lp, sense)[0], atol=1e-9)
    for e in found:
        assert (e.kind == "infeasible") == (np.linalg.solve(A[:, e.basis], lp.b).min() < 0)


@pytest.mark.parametrize(
    ("x0", "u0", "bases"),
    [
        ([1, 1], -3, [(0,)]),
        ([1, 1], 2, [(1,)]),
        ([1, 1], 0, [(0,), (1,)]),
        ([-1, -1], -3, []),
        ([0, 1], -3, [(1,)]),
    ],
)
def test_signs_allow(flow, x0, u0, bases):
    assert [e.basis for e in equilibria(flow).allowed(x0, u0)] == bases


def test_degenerate_bases_are_flagged_and_keep_their_kind():
    found = [e for e in equilibria(BarrierNewton(examples.degenerate())) if e.degenerate]
    assert len(found) == 3
    for e in found:
        assert_allclose(e.x[:2], 1)
        assert (e.kind, e.stable, e.eigenvalues.size) == ("maximum", None, 0)


def test_too_many_bases_are_refused_but_one_is_analysed():
    lp = examples.random(20, 50)
    with pytest.raises(ValueError, match="47,129,212,243,960 bases"):
        equilibria(BarrierNewton(lp))
    (e,) = equilibria(BarrierNewton(lp), np.nonzero(optimum(lp)[0])[0])
    assert e.kind == "minimum"
    assert_allclose(e.eigenvalues, -1, rtol=1e-6)


@pytest.mark.parametrize(
    ("bases", "message"),
    [([[0, 0, 1]], "3 different"), ([[0, 2, 9]], "from 0 to 4"), ([[0, 2, 4]], "dependent")],
)
def test_bad_bases(bases, message):
    with pytest.raises(ValueError, match=message):
        equilibria(BarrierNewton(examples.degenerate()), bases)


@pytest.mark.parametrize("seed", range(8))
def test_the_bases_are_those_of_nonzero_determinant_in_any_units(seed):
    """Bounds add rows of the identity, after which rounding can hide that a basis is singular."""
    random = np.random.default_rng(seed)
    whole = np.hstack([np.vstack([random.integers(-2, 5, (3, 3)), np.eye(3)]), np.eye(6)])
    rows, columns = (10.0 ** random.integers(-seed, seed + 1, size) for size in whole.shape)
    lp = LinearProgram(rows[:, None] * whole * columns, rows * whole.sum(axis=1), columns)
    points = basic_points(lp)
    bases = [each for each in combinations(range(9), 6) if abs(np.linalg.det(whole[:, each])) > 0.5]
    assert [point.basis for point in points] == bases
    for point in points:
        assert_allclose(whole @ (columns * point.x), whole.sum(axis=1), atol=1e-9)


def test_kinds_are_the_users_when_variables_are_free():
    """A square about the origin, on which the standard form's halves take either sign or vanish."""
    rows = [[1, 0], [-1, 0], [0, 1], [0, -1]]
    lp = LinearProgram.from_linprog([-1, -2], rows, [1, 1, 1, 1], bounds=(None, None))
    found = {(*lp.to_user(e.x).round(9), e.kind) for e in equilibria(BarrierNewton(lp))}
    corners = {(1, 1, "minimum"), (-1, -1, "maximum"), (1, -1, "vertex"), (-1, 1, "vertex")}
    within = {(a, b, "face") for a in (-1, 0, 1) for b in (-1, 0, 1) if not a * b}
    assert found == corners | within
