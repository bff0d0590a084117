"""Dependent rows are found in any units, in dense and in sparse matrices."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from flows import LinearProgram
from flows.problems.rank import equilibrate, redundant_rows

FORMATS = pytest.mark.parametrize("form", [np.array, sp.csr_array])


def grid_network(k):
    """The incidence matrix of a k × k grid, whose rows sum to zero and are otherwise free."""
    line = sp.diags_array([1.0, -1.0], offsets=[0, -1], shape=(k, k - 1))
    return sp.hstack([sp.kron(sp.eye_array(k), line), sp.kron(line, sp.eye_array(k))], format="csr")


@FORMATS
@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 2**32 - 1),
    size=st.sampled_from([3, 12, 160]),
    decades=st.sampled_from([0, 8]),
    agree=st.booleans(),
)
def test_rank_and_conflict_match_the_svd_of_the_unscaled_matrix(form, seed, size, decades, agree):
    rng = np.random.default_rng(seed)
    (m, n), extra = rng.integers(size // 2, size + 1, 2), size // 3
    A = rng.integers(-3, 4, (m, n)) * (rng.random((m, n)) < 4 / size)
    mix = rng.integers(-2, 3, (extra, m)) * (rng.random((extra, m)) < 2 / size)
    A = rng.permutation(np.vstack([A, mix @ A])).astype(float)
    b = A @ rng.integers(0, 5, n) + (0 if agree else rng.integers(0, 2, len(A)))
    R, C = (10 ** rng.uniform(-decades, decades, length) for length in A.shape)

    dropped, y = redundant_rows(form(R[:, None] * A * C), R * b)

    rank = np.linalg.matrix_rank(A)
    assert len(A) - len(dropped) == rank == np.linalg.matrix_rank(np.delete(A, dropped, axis=0))
    assert (np.diff(dropped) > 0).all()
    assert (y is not None) == (np.linalg.matrix_rank(np.column_stack([A, b])) > rank)
    if y is not None:
        y = y * R / np.abs(y * R).max()
        assert np.abs(y @ A).max() < 1e-9
        assert y @ b > 1e-7


@FORMATS
@pytest.mark.parametrize(
    "A", [[[1, 0], [1, 1e-15]], [[1e-20, 1e-20], [1e20, 2e20]], [[1, 1], [1, 1 + 1e-9]]]
)
def test_small_entries_and_small_differences_count(form, A):
    assert redundant_rows(form(np.array(A, dtype=float)), np.ones(2))[0].size == 0


@FORMATS
def test_empty_rows_and_matrices(form):
    assert redundant_rows(form(np.zeros((0, 3))), np.zeros(0))[0].size == 0
    dropped, y = redundant_rows(form(np.zeros((2, 0))), np.array([0.0, -2.0]))
    assert dropped.tolist() == [0, 1]
    assert np.sign(y).tolist() == [0, -1]


def test_a_large_value_elsewhere_does_not_hide_a_conflict():
    A = np.array([[1.0, 1, 0], [1, 1, 0], [1, 2, 3]])
    _, y = redundant_rows(A, np.array([1, 2, 1e15]))
    np.testing.assert_allclose(y / y[1], [-1, 1, 0])


def test_a_large_network_takes_memory_like_its_nonzeros():
    A = grid_network(120)
    b = np.zeros(A.shape[0])
    b[5] = 1.0
    tracemalloc.start()
    dropped, y = redundant_rows(A, b)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(dropped) == 1
    np.testing.assert_allclose(y / y[0], 1.0)
    assert peak < 500 * A.nnz  # a dense copy is 57,000 bytes for each nonzero


@FORMATS
def test_the_matrix_is_left_as_it_was(form):
    dense = 1000 * grid_network(3).toarray()
    A = form(dense)
    redundant_rows(A, np.zeros(9))
    np.testing.assert_array_equal(sp.csr_array(A).toarray(), dense)


@FORMATS
def test_equilibration_undoes_units(form):
    rng = np.random.default_rng(0)
    A = np.outer(10 ** rng.uniform(-9, 9, 4), 10 ** rng.uniform(-9, 9, 6))
    R, C = equilibrate(form(A))
    assert np.abs(np.log2(R[:, None] * A * C)).max() <= 1


@FORMATS
def test_the_standard_form_refuses_dependent_rows(form):
    with pytest.raises(ValueError, match="A has dependent rows"):
        LinearProgram(form(np.array([[1.0, 2, 3], [0.1, 0.2, 0.3]])), [1, 0.1], [1, 1, 1])
