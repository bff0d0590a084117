from itertools import product

import numpy as np
import pytest
from scipy.optimize import OptimizeResult

from flows import LinearProgram, examples
from flows.problems.coordinates import coordinate, plane
from flows.problems.polytope import feasible_set, vertices


def shadow(lp, axes, box):
    return np.vstack([np.empty((0, len(axes))), *feasible_set(lp, axes, box)])


def faces(lp, box, axes=None):
    return feasible_set(lp, axes or tuple(coordinate(lp, k) for k in range(3)), box)


def as_set(points):
    return {tuple(point) for point in np.round(points, 6) + 0.0}


@pytest.mark.parametrize("scale", [1e-12, 1, 1e8, 1e15])
def test_polygon(scale):
    lp = LinearProgram.from_linprog([1, 1], [[2, 1], [1, 2]], [10 * scale, 11 * scale])
    assert as_set(vertices(lp, plane(lp, None)) / scale) == {
        (0, 0),
        (5, 0),
        (3, 4),
        (0, 5.5),
    }


def test_a_thin_polygon_with_a_limit_that_stands_for_none():
    lp = LinearProgram.from_linprog([1, 1], [[1, 1e4]], [1e3], bounds=[(0, 1e20), (0, None)])
    assert as_set(vertices(lp, plane(lp, None))) == {(0, 0), (1e3, 0), (0, 0.1)}


def test_unbounded_and_empty_sets():
    box = np.array([[-1.0, 3.0]] * 2)
    lp = LinearProgram.from_linprog([1, 1], [[-1, -1]], [-2])
    assert as_set(shadow(lp, plane(lp, None), box)) == {(2, 0), (3, 0), (3, 3), (0, 3), (0, 2)}
    assert as_set(vertices(lp, plane(lp, None))) == {(2, 0), (0, 2)}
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


@pytest.mark.parametrize("scale", [1e-9, 1, 1e6, 1e12])
@pytest.mark.parametrize("hidden", [0, 2])
def test_an_unbounded_set_keeps_its_corners_in_any_units(scale, hidden):
    """With hidden variables, which only make the rows harder to meet, it is a shadow."""
    rows = np.hstack([[[-1, -2], [-3, -1]], np.ones((2, hidden))])
    lp = LinearProgram.from_linprog(np.ones(2 + hidden), rows, [-4 * scale, -6 * scale])
    assert as_set(vertices(lp, plane(lp, None)) / scale) == {(0, 6), (1.6, 1.2), (4, 0)}


def test_a_section_is_not_the_shadow():
    lp = LinearProgram.from_linprog([1, 1, 1], [[1, 1, 1]], [3])
    axes, box = plane(lp, None), np.array([[-1.0, 4.0]] * 2)
    (section,) = feasible_set(lp, axes, box, held=np.array([9.0, 9, 2]))
    assert as_set(section) == {(0, 0), (1, 0), (0, 1)}
    assert as_set(shadow(lp, axes, box)) == {(0, 0), (3, 0), (0, 3)}
    assert feasible_set(lp, axes, box, held=np.array([0.0, 0, 4])) == []


def test_a_failure_of_the_solver_is_not_taken_for_an_empty_set(monkeypatch):
    failed = OptimizeResult(status=4, success=False, message="numerical difficulties")
    monkeypatch.setattr("scipy.optimize.linprog", lambda *_, **__: failed)
    lp = LinearProgram.from_linprog([1, 1, 1], [[1, 1, 1]], [3])
    with pytest.raises(ValueError, match="could not be projected: numerical"):
        vertices(lp, plane(lp, None))
