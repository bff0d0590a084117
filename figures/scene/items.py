"""A scene, and the three kinds of item in it: shapes, fields of directions, and maps.

An item says what it is, by its role, and `roles.ROLES` says how that looks. So matplotlib and the
browser can paint the same scene.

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
    points: Points  # one row for each point, in the coordinates of the axes
    name: str = ""  # in the legend
    colour: Colour = ""  # in place of the role's, where colour tells things of one role apart
    tips: Sequence[str] = ()  # what hovering says: of each mark, or of the whole
    opacity: float = 1.0


class Field(NamedTuple):
    """Directions on a grid; NaN where there is none.

    Each is a unit vector in coordinates in which the window is a square.
    """

    role: str
    name: str  # in the legend
    grid: Grid
    directions: Float[np.ndarray, "2 rows columns"]


class Basin(NamedTuple):
    """What a label of a map stands for. Several may share a name, and so a legend's entry."""

    name: str
    colour: Colour
    strength: float  # 0 is the paper's colour
    tip: str  # what hovering says


class Cells(NamedTuple):
    """A map: a grid of indices into `basins`, with the first row at the bottom."""

    limits: Limits
    labels: Int[np.ndarray, "rows columns"]
    basins: Sequence[Basin]


Item = Shape | Field | Cells


class Scene(NamedTuple):
    """All that one pair of axes shows, or three axes."""

    limits: Limits
    axes: Sequence[str]  # the label of each
    items: Sequence[Item]
    title: Sequence[str] = ()  # in phrases, which a painter joins or breaks into lines
    notes: Sequence[str] = ()  # in smaller type, under the title
    logarithmic: bool = False  # whether the vertical axis is


def parted(pieces: Iterable[Points], dimensions: int = 2) -> Points:
    """Several lines or polygons as the points of one shape, with a row of NaN between each two."""
    gap = np.full((1, dimensions), np.nan)
    # The gaps at both ends are cut off again. They give the stack its width if there is no piece.
    blocks = [gap]
    for piece in pieces:
        blocks += [piece, gap]
    return np.vstack(blocks)[1:-1]


def pieces(points: Points) -> list[Points]:
    """The reverse of `parted`."""
    gaps = np.flatnonzero(np.isnan(points[:, 0]))
    parts = np.split(points, gaps)  # each but the first begins with its gap
    return [part[~np.isnan(part[:, 0])] for part in parts]
