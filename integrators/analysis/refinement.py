"""A basin map for the eye, which computes only the nodes near its boundaries.

A flow's boundaries are smooth. So after a whole grid of 65 × 65 nodes, each halving of the spacing
computes only the new nodes of the squares whose corners differ, about one node in thirty. A sliver
thinner than the first spacing can be missed. A step rule's boundaries may be fractal, and there
every node is computed.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from flows.problems.polytope import Limits

from ..batch.attractors import FAILURES, Attractor
from .basins import Destinations, System
from .regions import Region

SQUARES = 512
"""The squares along each axis of the finished map, which makes each about a pixel wide."""

WHOLE = 64
"""The squares along each axis of the last grid that is computed whole."""

MAX_STEPS = 200
"""The steps after which a start counts as unfinished, as by default in `basin_map`."""

_SHIFT = 1e-5 * np.sqrt([2, 3])
"""The nodes are shifted by this share of the window, which is too small to see.

Round limits would put whole rows of them on a constraint, where starts have fates of their own.
Such a line has no area, but would be drawn one node wide. The two shares have an irrational
ratio, so that the shift does not run along a slanted constraint either.
"""

_UNKNOWN = min(FAILURES) - 1
"""It marks a node that is yet to be computed, and is the number of no attractor and no failure."""

_NEW_NODES = ((0, 1), (1, 0), (1, 1), (1, 2), (2, 1))
"""The centre of a square and the middles of its sides: rows and columns from its first corner."""


class LabelledGrid(NamedTuple):
    """A map as an image, with a cell around each node."""

    attractors: tuple[Attractor, ...]
    labels: Int[np.ndarray, "rows columns"]
    limits: Limits  # of the cells


class Refinement:
    """A map that gets finer with each `advance`. It never waits for a flow to compile.

    Attributes:
        squares: How many lie along each axis of the finest grid that is complete, or zero.
    """

    def __init__(self, system: System, region: Region, first: int = WHOLE) -> None:
        self._destinations = Destinations(system, max_steps=MAX_STEPS, compiled=False)
        self._region = region
        self._smooth = not isinstance(system, tuple)  # a tuple is a problem with a step rule
        self._computed = 0  # the nodes so far, in all grids
        self.squares = 0
        # The last grid that was finished and the one in hand. Both hold the catalogue's numbers.
        self._complete = np.empty((0, 0), np.int32)
        self._next = np.full((first + 1, first + 1), _UNKNOWN, np.int32)

    @property
    def planned(self) -> int:
        """The nodes that will have been computed when the next grid is complete."""
        return self._computed + int(np.count_nonzero(self._next == _UNKNOWN))

    def advance(self, most: int | None = None) -> None:
        """Compute the nodes that the next grid lacks, or only the first `most` of them."""
        rows, columns = np.nonzero(self._next == _UNKNOWN)
        rows = rows[:most]
        columns = columns[:most]
        squares = len(self._next) - 1
        shares = np.column_stack([columns, rows]) / squares
        limits = self._region.limits
        points = limits[:, 0] + (shares + _SHIFT) * np.ptp(limits, axis=1)

        def keep(span: slice, numbers: np.ndarray, _: object) -> None:
            self._next[rows[span], columns[span]] = numbers

        self._destinations.follow(self._region, lambda span: points[span], len(rows), keep)
        self._computed += len(rows)
        if self.planned == self._computed:
            self._complete = self._next
            self.squares = squares
            self._next = _halved(self._complete, fill_in=self._smooth and squares >= WHOLE)

    def labelled(self) -> LabelledGrid:
        """The finest complete grid."""
        attractors, label_of = self._destinations.catalogue.attractors()
        limits = self._region.limits
        # A node is in the middle of its cell, so the outer cells reach beyond the region.
        half_cell = np.ptp(limits, axis=1, keepdims=True) / (2 * self.squares)
        return LabelledGrid(
            attractors=attractors,
            labels=label_of[self._complete],
            limits=limits + half_cell * [-1, 1],
        )


def _halved(coarse: np.ndarray, fill_in: bool) -> np.ndarray:
    """The grid of half the spacing, in which the nodes to be computed are `_UNKNOWN`.

    That is every new node, unless `fill_in` lets those far from a boundary copy their neighbours.
    """
    squares = len(coarse) - 1
    size = 2 * squares + 1
    # To begin with, each new node copies the old one before it.
    fine = coarse.repeat(2, axis=0).repeat(2, axis=1)[:size, :size]

    to_compute = _mixed_squares(coarse) if fill_in else np.ones((squares, squares), bool)
    rows, columns = np.nonzero(to_compute)
    for down, right in _NEW_NODES:
        fine[2 * rows + down, 2 * columns + right] = _UNKNOWN

    if fill_in and squares > WHOLE:
        # A boundary is now all but straight within a square, so it misses a side whose ends agree.
        _fill_sides(coarse, middles=fine[::2, 1::2])
        _fill_sides(coarse.T, middles=fine[1::2, ::2].T)
    return fine


def _mixed_squares(nodes: np.ndarray) -> np.ndarray:
    """The squares whose four corners do not all agree."""
    first_corner = nodes[:-1, :-1]
    other_corners = (nodes[1:, :-1], nodes[:-1, 1:], nodes[1:, 1:])
    return np.not_equal(first_corner, other_corners).any(axis=0)


def _fill_sides(nodes: np.ndarray, middles: np.ndarray) -> None:
    """Where two neighbours in a row agree, write their number into the middle between them."""
    left = nodes[:, :-1]
    right = nodes[:, 1:]
    np.copyto(middles, right, where=left == right)
