import numpy as np
from numpy.testing import assert_array_equal

from flows import LinearProgram
from flows.state import Starts, State

LP = LinearProgram([[1, 2, 0], [0, 1, 1]], [3, 2], [1, -1, 2])
X, U = np.ones((2, 3)), np.array([[1.0, 2.0], [-1.0, 0.0]])
V = [[0, -5, 0], [2, 1, 2]]


def test_v_follows_u_for_a_point_for_columns_and_for_rows():
    assert_array_equal(State.of(LP, X[0], U[0]).v, V[0])
    assert_array_equal(State.of(LP, X.T, U.T).v.T, V)
    assert_array_equal([state.v for state in Starts(X, U, None).states(LP)], V)


def test_a_given_v_stays():
    first, _ = Starts(X, U, 3 * X).states(LP)
    assert_array_equal(first.v, [3, 3, 3])
    assert first.extended(LP) and not State.of(LP, first.x, first.u).extended(LP)
