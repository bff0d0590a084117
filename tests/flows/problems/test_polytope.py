from itertools import product

import numpy as np
import pytest

from flows import LinearProgram, examples
from flows.problems.coordinates import coordinate, plane
from flows.problems.polytope import faces, shadow, vertices


def as_set(points):
    return {tuple(point) for point in np.round(points, 6) + 0.0}


@pytest.mark.parametrize("scale", [1, 1e8])
def test_polygon(scale):
    lp = LinearProgram.from_linprog([1, 1], [[2, 1], [1, 2]], [10 * scale, 11 * scale])
    assert as_set(vertices(lp, plane(lp, None), np.zeros(2)) / scale) == {
        (0, 0),
        (5, 0),
        (3, 4),
        (0, 5.5),
    }


def test_a_thin_polygon_with_a_limit_that_stands_for_none():
    lp = LinearProgram.from_linprog([1, 1], [[1, 1e4]], [1e3], bounds=[(0, 1e20), (0, None)])
    assert as_set(vertices(lp, plane(lp, None), np.zeros(2))) == {(0, 0), (1e3, 0), (0, 0.1)}


def test_unbounded_and_empty_sets():
    box = np.array([[-1.0, 3.0]] * 2)
    lp = LinearProgram.from_linprog([1, 1], [[-1, -1]], [-2])
    assert as_set(shadow(lp, plane(lp, None), box)) == {(2, 0), (3, 0), (3, 3), (0, 3), (0, 2)}
    assert as_set(vertices(lp, plane(lp, None), np.zeros(2))) == {(2, 0), (0, 2)}
    lp = LinearProgram.from_linprog([1, 1], [[1, 1]], [-2])
    assert len(shadow(lp, plane(lp, None), box)) == 0
    lp = LinearProgram.from_linprog([1, 1], A_eq=[[1, 1], [1, 1]], b_eq=[1, 2])
    assert len(shadow(lp, plane(lp, None), box)) == 0


def test_primal_and_dual_projections(lp):
    box = np.array([[-5.0, 5.0]] * 2)
    assert as_set(shadow(lp, plane(lp, None), box)) == {(1, 0), (0, 1)}
    assert as_set(shadow(lp, plane(lp, ("x1", "u")), box)) == set(product((0, 1), (-5, -2)))
    assert as_set(shadow(lp, plane(lp, ("v1", "v2")), box)) == {(0, 3), (2, 5)}


def test_klee_minty_cube():
    found = faces(examples.klee_minty(3, 0.25), np.array([[-0.5, 2.0]] * 3))
    corners = [(a, b, c) for a in (0, 1) for b in (a / 4, 1 - a / 4) for c in (b / 4, 1 - b / 4)]
    assert [len(as_set(face)) for face in found] == [4] * 6
    assert as_set(np.vstack(found)) == as_set(corners)


def test_any_three_coordinates(lp):
    box, axes = np.array([[-5.0, 5.0]] * 3), tuple(coordinate(lp, name) for name in (0, 1, "u"))
    (wall,) = faces(lp, box, axes)
    assert as_set(wall) == {(a, 1 - a, u) for a in (0, 1) for u in (-5, -2)}
    simplex = LinearProgram(np.ones(5), 2, np.ones(5))
    found = faces(simplex, box, tuple(coordinate(simplex, k) for k in (0, 2, 4)))
    assert len(found) == 4 and as_set(np.vstack(found)) == as_set(2 * np.eye(4, 3))


@pytest.mark.parametrize("which", ["x3", "u2", "y", 2, -1, 0.5])
def test_unknown_coordinate(lp, which):
    with pytest.raises(ValueError, match="no coordinate"):
        coordinate(lp, which)
