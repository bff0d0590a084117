import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from flows import LinearProgram
from integrators import central_path
from integrators.analysis.polygons import chord_centres, clipped

BOX = np.array([[-1.0, 9], [-1, 8]])


@pytest.mark.parametrize(
    ("rows", "corners"),
    [
        ({"A_ub": [[1, 1], [1, 0]], "b_ub": [4, 4]}, [(0, 0), (0, 4), (4, 0)]),
        ({"A_ub": [[-1, 1]], "b_ub": [7]}, [(0, 0), (0, 7), (1, 8), (9, 0), (9, 8)]),
        ({"A_eq": [[1, 3]], "b_eq": [1]}, [(0, 1 / 3), (1, 0)]),
        ({"A_ub": [[1, 1]], "b_ub": [0]}, [(0, 0)]),
        ({"A_ub": [[1, 1]], "b_ub": [-1]}, np.empty((0, 2))),
    ],
)
def test_corners(rows, corners):
    found = clipped(LinearProgram.from_linprog([1, 1], **rows), BOX)
    assert_allclose(found[np.lexsort(found.round(9).T[::-1])], corners, atol=1e-12)


@pytest.mark.parametrize("c", [[-40, -50], [-3, -2], [1, -0.01]])
@pytest.mark.parametrize("units", [np.ones(2), np.array([1e3, 1e-2])])
def test_chord_centres_are_the_central_path(c, units):
    G = np.array([[3, 1], [3, 2], [1, 2], [0, 1], [-1, 0], [0, -1]]) / units
    h, c = np.array([21, 24, 16, 7, 0, 0]), c / units
    lp = LinearProgram.from_linprog(c, G[:4], h[:4])
    points = chord_centres(lp, linprog(c, G, h).x, BOX * units[:, None])
    inverses = 1 / (h - points @ G.T)
    across = np.array([c[1], -c[0]])
    assert (abs(inverses @ G @ across) < 1e-5 * inverses @ abs(G @ across)).all()
    assert_allclose(points[[0, -1]] / units, central_path(lp)[[0, -1]] / units, atol=0.06)


def test_a_segment_has_no_chords(lp):
    assert not len(chord_centres(lp, np.array([1.0, 0]), BOX))
