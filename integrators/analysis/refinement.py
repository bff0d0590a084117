"""A basin map for the eye, which computes only the nodes near its boundaries.

A flow's boundaries are smooth. So after a whole grid of 65 × 65 nodes, each halving of the spacing
computes only the new nodes of the squares whose corners differ, about one node in thirty. A sliver
thinner than the first spacing can be missed. A step rule's boundaries may be fractal, and there
every node is computed.
"""

import numpy as np
from jaxtyping import Int

from flows.problems.polytope import Limits

from .attractors import FAILURES, Attractor
from .basins import Destinations, System
from .regions import Region

SQUARES, WHOLE = 512, 64
"""Squares along each axis: in the end, and in the last grid that is computed whole."""

_ASIDE = 1e-5 * np.sqrt([2, 3])
"""The nodes are shifted by this share of the window, which is too small to see.

Round limits would put whole rows of them on a constraint, where starts have fates of their own.
Such a line has no area, but would be drawn one node wide.
"""

_UNKNOWN = min(FAILURES) - 1


class Refinement:
    """A map that gets finer with each `advance`. It never waits for a flow to compile.

    Attributes:
        squares: How many lie along each axis of the finest grid that is complete, or zero.
    """

    def __init__(self, system: System, region: Region, first: int = WHOLE) -> None:
        self._destinations = Destinations(system, max_steps=200, may_compile=False)
        self._region, self._smooth, self.squares = region, not isinstance(system, tuple), 0
        self._computed, self._complete = 0, np.empty((0, 0), np.int32)
        self._next = np.full((first + 1, first + 1), _UNKNOWN, np.int32)

    @property
    def planned(self) -> int:
        """The nodes that will have been computed when the next grid is complete."""
        return self._computed + int(np.count_nonzero(self._next == _UNKNOWN))

    def advance(self, most: int | None = None) -> None:
        """Compute the nodes that it lacks, or the `most` of them that there is time for."""
        rows, columns = (index[:most] for index in np.nonzero(self._next == _UNKNOWN))
        limits = self._region.limits
        shares = np.column_stack([columns, rows]) / (len(self._next) - 1)
        points = limits[:, 0] + (shares + _ASIDE) * np.ptp(limits, axis=1)

        def keep(span: slice, numbers: np.ndarray, _: object) -> None:
            self._next[rows[span], columns[span]] = numbers

        self._destinations.follow(self._region, lambda span: points[span], len(rows), keep)
        self._computed += len(rows)
        if self.planned == self._computed:
            self._complete, self.squares = self._next, len(self._next) - 1
            self._next = _halved(self._complete, self._smooth and self.squares >= WHOLE)

    def labelled(self) -> tuple[tuple[Attractor, ...], Int[np.ndarray, "rows columns"], Limits]:
        """The attractors and labels of the finest complete grid, and the limits of its cells."""
        attractors, label_of = self._destinations.catalogue.attractors()
        limits = self._region.limits
        half = np.ptp(limits, axis=1, keepdims=True) / (2 * self.squares)  # a node is in the middle
        return attractors, label_of[self._complete], limits + half * [-1, 1]


def _halved(numbers: np.ndarray, smooth: bool) -> np.ndarray:
    """The grid of half the spacing. If `smooth`, squares whose corners agree are filled in."""
    size = 2 * len(numbers) - 1
    finer = numbers.repeat(2, axis=0).repeat(2, axis=1)[:size, :size]
    corner = numbers[:-1, :-1]
    others = numbers[1:, :-1], numbers[:-1, 1:], numbers[1:, 1:]
    mixed = np.not_equal(corner, others).any(axis=0)
    rows, columns = np.nonzero(mixed | (not smooth))
    for down, right in ((0, 1), (1, 0), (1, 1), (1, 2), (2, 1)):
        finer[2 * rows + down, 2 * columns + right] = _UNKNOWN
    if smooth and len(corner) > WHOLE:
        # A boundary is now all but straight within a square, so it misses a side whose ends agree.
        for nodes, sides in ((numbers, finer[::2, 1::2]), (numbers.T, finer[1::2, ::2].T)):
            np.copyto(sides, nodes[:, 1:], where=nodes[:, 1:] == nodes[:, :-1])
    return finer
