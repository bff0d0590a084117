from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from flows import LinearProgram, examples
from flows.algebra.lanes import permuted
from flows.algebra.tableau import HEAVIER, any_tableau, heaviest, heaviest_tableau, tableau_of


def exact_tableau(columns, read=lambda a: Fraction(str(a))):
    """B⁻¹ times the other columns, in rational arithmetic."""
    rows, m = np.vectorize(read, otypes=[object])(columns), len(columns)
    for k in range(m):
        pivot = k + np.flatnonzero(rows[k:, k])[0]
        rows[[k, pivot]] = rows[[pivot, k]]
        rows[k] /= rows[k, k]
        for i in set(np.flatnonzero(rows[:, k])) - {k}:
            rows[i] -= rows[i, k] * rows[k]
    return rows[:, m:].astype(float)


@pytest.mark.parametrize("seed", range(6))
def test_zeros_are_those_of_exact_arithmetic(seed):
    rng, m = np.random.default_rng(seed), 25
    A = rng.choice([0.1, -0.3, 0.7, 1.1], (m, 2 * m)) * (rng.random((m, 2 * m)) < 0.07)
    A = np.hstack([A, 0.3 * np.eye(m)])
    b, units = (A[:, :3] @ [1, 2, 3]).round(6), 2.0 ** rng.integers(-20, 21, 3 * m)
    lp = LinearProgram(A * units, b, np.ones(3 * m))
    first = any_tableau(lp)
    weight = 50 * rng.normal(size=3 * m)[first.order]
    found = tableau_of(lp, permuted(first.order, heaviest(first, weight)))
    order = found.order[:, 0]
    exact = exact_tableau(np.column_stack([A[:, order], b])) / units[order[:m], None]
    assert 0.3 < (exact == 0).mean() < 0.98
    assert_allclose(found.T[..., 0], exact[:, :-1] * units[order[m:]], rtol=1e-10)
    assert_allclose(found.limit[:m, 0], exact[:, -1], rtol=1e-10)


@pytest.mark.parametrize("seed", range(12))
def test_tiny_entries_of_the_inverse_are_not_taken_for_zeros(seed):
    rng = np.random.default_rng(seed)
    lp = examples.long_and_winding(rng.integers(4, 8), 10.0 ** rng.integers(6, 16))
    found = heaviest_tableau(lp, any_tableau(lp), 50 * rng.normal(size=(lp.n, 1)))
    columns = np.column_stack([lp.A[:, found.order[:, 0]], np.eye(lp.m)])
    computed = np.hstack([found.T[..., 0], found.inverse[..., 0]])
    assert_allclose(computed, exact_tableau(columns, Fraction), rtol=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_no_neighbour_of_the_heaviest_basis_is_clearly_heavier(seed):
    rng = np.random.default_rng(seed)
    lp, weight = (
        LinearProgram(rng.normal(size=(3, 7)), np.ones(3), np.ones(7)),
        9 * rng.normal(size=7),
    )
    first = any_tableau(lp)
    basis = permuted(first.order, heaviest(first, weight[first.order]))[:3, 0]

    def heft(columns):
        return np.linalg.slogdet(lp.A[:, columns]).logabsdet + weight[list(columns)].sum()

    neighbours = [other for other in combinations(range(7), 3) if len(set(other) - set(basis)) == 1]
    assert_array_equal(
        np.array([heft(other) for other in neighbours]) <= heft(basis) + HEAVIER, True
    )
