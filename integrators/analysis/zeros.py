"""The curves on which a function of two variables is zero, from its values on a grid."""

from collections.abc import Callable

import contourpy
import numpy as np

from flows.problems.polytope import Points

Grid = tuple[np.ndarray, np.ndarray]
"""The nodes along each of two axes. Values on a grid are indexed [row, column]."""

_ROUNDS = 8
"""Each round of the search for a zero makes its bracket a third as long."""


def contours(grid: Grid, values: np.ndarray) -> list[Points]:
    """Where the values change sign. That is enough for a function known to be continuous."""
    return [np.asarray(line) for line in contourpy.contour_generator(*grid, values).lines(0.0)]


@np.errstate(all="ignore")
def zero_curves(
    grid: Grid, values: np.ndarray, size: Callable[[Points], np.ndarray]
) -> list[Points]:
    """The zeros of any function, given its values and a way to take its `size` at more points.

    A change of sign may be a jump or a pole, and a double root has none. So the grid only suggests
    curves: its contours, and the floors of its valleys. A point of them is kept if it is confirmed.
    """
    indices: Grid = np.arange(len(grid[0])), np.arange(len(grid[1]))

    def placed(points: Points) -> Points:
        return np.column_stack([np.interp(points[:, k], indices[k], grid[k]) for k in (0, 1)])

    # A node on a double root takes the sign around it, or it would be circled by a contour.
    around = sum(np.gradient(np.gradient(values, axis=k), axis=k) for k in (0, 1))
    values = np.where(values == 0, 1e-200 * np.sign(around), values)
    lines = [line for each in (values, *_valleys(values)) for line in contours(indices, each)]
    lines = [line for line in lines if len(line) > 2]
    if not lines:
        return []
    along = np.vstack([np.gradient(line, axis=0) for line in lines])
    across = np.nan_to_num(along[:, ::-1] * [1, -1] / np.hypot(*along.T)[:, None])
    points, true = _confirmed(np.vstack(lines), across, lambda points: size(placed(points)))
    # A curve ends where its line does, and on both sides of a point that failed.
    ends = np.union1d(np.cumsum(list(map(len, lines))), np.flatnonzero(np.diff(true)) + 1)
    parts = zip(np.split(placed(points), ends), np.split(true, ends), strict=True)
    return [part for part, kept in parts if kept.sum() > 2]


def _valleys(values: np.ndarray) -> list[np.ndarray]:
    """The slopes along each axis, where the function bends back from zero within two cells of it.

    Each valley is left to the axis that crosses it more steeply. The factor 0.7 keeps a diagonal
    one from changing hands at every node.
    """
    slopes = np.gradient(values)
    up, across = (np.sign(values) * np.gradient(slope, axis=k) for k, slope in enumerate(slopes))
    crosses = up > 0.7 * across, up <= 0.7 * across
    return [
        np.where(own & (abs(values) <= 4 * bend), slope, np.nan)
        for slope, bend, own in zip(slopes, (up, across), crosses, strict=True)
    ]


def _confirmed(
    points: Points, across: Points, size: Callable[[Points], np.ndarray]
) -> tuple[Points, np.ndarray]:
    """Move each point, by at most about a cell, to where the size is least. Is that a zero?

    Near a zero the largest size in the bracket keeps falling as the bracket shrinks. Beside a jump
    or a positive minimum it levels off. That test needs no scale for the function. In the last
    half of the rounds it falls 81 times at a simple root, and 4 times even at a cube root.
    """
    offsets, rows, largest = np.linspace(-1, 1, 7)[:, None, None], np.arange(len(points)), []
    for depth in range(_ROUNDS):
        tried = points + offsets * across / 3**depth
        sizes = np.nan_to_num(size(tried.reshape(-1, 2)), nan=np.inf).reshape(len(offsets), -1)
        points = tried[sizes.argmin(axis=0), rows]
        largest.append(sizes.max(axis=0))
    return points, largest[-1] < largest[-1 - _ROUNDS // 2] / 3
