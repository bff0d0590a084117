"""The curves on which a function of two variables is zero, from its values on a grid.

Contours are not enough: a change of sign may be a jump or a pole, and a double root has none. So
the grid only suggests curves, which are its contours and the floors of its valleys. From each point
of them a search runs across the curve, in a shrinking bracket, to where |f| is least.

Near a zero the largest |f| in the bracket keeps falling as the bracket shrinks. Beside a jump or a
positive minimum it levels off, and beside a pole it does not fall. That test needs no scale for f.
Lengths are measured in cells, so the axes need no common unit either.
"""

from collections.abc import Callable

import contourpy
import numpy as np

from flows.problems.polytope import Points

Grid = tuple[np.ndarray, np.ndarray]
"""The nodes along each of two axes. Values on a grid are indexed [row, column]."""

_ROUNDS = 8
"""The rounds of the search, which find a zero to 3⁻⁸ of a cell."""

_SHRINK = 3
"""Each round makes the bracket this many times shorter, so it spans the best point's neighbours."""

_FALL = 3
"""At a zero, the largest |f| falls by more than this factor in the last half of the rounds.

The bracket shrinks 81 times in those. So |f| falls 81 times at a simple root, and 4 times even at a
cube root.
"""

_FEWEST_POINTS = 3
"""A curve with fewer points is a speck, and is dropped."""

_TINY = 1e-200
"""It stands for a zero with a sign, and is too small to move a contour."""

_NEAR_ZERO = 4
"""A valley may reach zero where |f| is within this many second differences of it.

At d cells from a double root, f = a d² has the second difference 2a. So this admits d up to √8.
"""

_BIAS = 0.7
"""It favours one axis, lest a diagonal valley pass from one to the other at every node."""


def contours(grid: Grid, values: np.ndarray) -> list[Points]:
    """Where the values change sign. That is enough for a function known to be continuous."""
    return [np.asarray(line) for line in contourpy.contour_generator(*grid, values).lines(0.0)]


@np.errstate(all="ignore")
def zero_curves(
    grid: Grid, values: np.ndarray, size: Callable[[Points], np.ndarray]
) -> list[Points]:
    """The zeros of any function f, from its values and a function `size` that gives |f|."""
    # Points are in cells, counted from the first node, until they are `placed` on the true axes.
    indices: Grid = (np.arange(len(grid[0])), np.arange(len(grid[1])))

    def placed(points: Points) -> Points:
        return np.column_stack([np.interp(points[:, k], indices[k], grid[k]) for k in (0, 1)])

    lines = _candidates(indices, values)
    if not lines:
        return []
    points, is_zero = _search(np.vstack(lines), _normals(lines), lambda at: size(placed(at)))

    # A curve ends where its line does, and on both sides of a point that is no zero.
    line_ends = np.cumsum([len(line) for line in lines])
    changes = np.flatnonzero(np.diff(is_zero)) + 1
    cuts = np.union1d(line_ends, changes)
    pieces = zip(np.split(placed(points), cuts), np.split(is_zero, cuts), strict=True)
    return [piece for piece, confirmed in pieces if confirmed.sum() >= _FEWEST_POINTS]


def _candidates(indices: Grid, values: np.ndarray) -> list[Points]:
    """The lines on which f may be zero: where it changes sign, or its slope does in a valley."""
    # A node on a double root takes the sign around it, or it would be circled by a contour.
    laplacian = sum(np.gradient(np.gradient(values, axis=k), axis=k) for k in (0, 1))
    values = np.where(values == 0, _TINY * np.sign(laplacian), values)

    lines = contours(indices, values)
    for slope in _valley_slopes(values):
        lines += contours(indices, slope)
    return [line for line in lines if len(line) >= _FEWEST_POINTS]


def _valley_slopes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slope of f along each axis, where |f| has a valley close to zero, and NaN elsewhere.

    Each valley is left to the axis that crosses it more steeply, so that it is found only once.
    """
    slope_y, slope_x = np.gradient(values)
    # These second differences are positive where f bends away from zero.
    curvature_y = np.sign(values) * np.gradient(slope_y, axis=0)
    curvature_x = np.sign(values) * np.gradient(slope_x, axis=1)
    valley_y = (curvature_y > _BIAS * curvature_x) & (abs(values) <= _NEAR_ZERO * curvature_y)
    valley_x = (curvature_y <= _BIAS * curvature_x) & (abs(values) <= _NEAR_ZERO * curvature_x)
    return np.where(valley_y, slope_y, np.nan), np.where(valley_x, slope_x, np.nan)


def _normals(lines: list[Points]) -> Points:
    """A unit normal at every point of the lines, or zero where a line has no direction."""
    tangents = np.vstack([np.gradient(line, axis=0) for line in lines])
    dx, dy = tangents.T
    normals = np.column_stack([dy, -dx]) / np.hypot(dx, dy)[:, None]
    return np.nan_to_num(normals)


def _search(
    points: Points, normals: Points, size: Callable[[Points], np.ndarray]
) -> tuple[Points, np.ndarray]:
    """Each point moved along its normal to the least |f| nearby, and whether that is a zero.

    The first bracket reaches one cell to each side.
    """
    offsets = np.linspace(-1, 1, 2 * _SHRINK + 1)[:, None, None]
    each_point = np.arange(len(points))
    largest = []
    for depth in range(_ROUNDS):
        tried = points + offsets * normals / _SHRINK**depth  # indexed [offset, point, axis]
        sizes = np.nan_to_num(size(tried.reshape(-1, 2)), nan=np.inf)
        sizes = sizes.reshape(len(offsets), -1)
        points = tried[sizes.argmin(axis=0), each_point]
        largest.append(sizes.max(axis=0))
    halfway = largest[_ROUNDS // 2 - 1]
    return points, largest[-1] < halfway / _FALL
