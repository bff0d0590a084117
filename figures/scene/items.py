"""A scene, and the three kinds of thing in it.

Words are written as matplotlib reads them: our symbols between dollars, and a user's dollars
escaped by `text.plain`.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from flows.problems.polytope import Limits, Points
from integrators.analysis.zeros import Grid

from .roles import Colour


class Shape(NamedTuple):
    """A line, an area or some marks; its role says which. A row of NaN parts two pieces."""

    role: str
    points: Points
    name: str = ""  # in the legend
    colour: Colour = ""  # in place of the role's, where colour tells things of one role apart
    tips: Sequence[str] = ()  # what hovering says: of each mark, or of the whole
    opacity: float = 1.0


class Field(NamedTuple):
    """Directions on a grid, as unit vectors in shares of the window; NaN where there is none."""

    role: str
    name: str
    grid: Grid
    directions: Float[np.ndarray, "2 rows columns"]


class Basin(NamedTuple):
    """What a label of a map stands for. Several may share a name, and so a legend's entry."""

    name: str
    colour: Colour
    strength: float  # 0 is the paper's colour
    tip: str


class Cells(NamedTuple):
    """A grid of indices into `basins`, with the first row at the bottom."""

    limits: Limits
    labels: Int[np.ndarray, "rows columns"]
    basins: Sequence[Basin]


Item = Shape | Field | Cells


class Scene(NamedTuple):
    """All that one pair of axes shows, or three axes."""

    limits: Limits
    axes: Sequence[str]
    items: Sequence[Item]
    title: Sequence[str] = ()  # in phrases, which a painter joins or breaks into lines
    notes: Sequence[str] = ()
    logarithmic: bool = False  # upward


def parted(pieces: Iterable[Points], dimensions: int = 2) -> Points:
    """Several lines or polygons as the points of one shape."""
    gap = np.full((1, dimensions), np.nan)
    return np.vstack([gap, *(rows for piece in pieces for rows in (piece, gap))])[1:-1]


def pieces(points: Points) -> list[Points]:
    """The reverse of `parted`."""
    parts = np.split(points, np.flatnonzero(np.isnan(points[:, 0])))
    return [part[~np.isnan(part[:, 0])] for part in parts]
