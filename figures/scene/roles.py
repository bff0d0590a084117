"""The colours, and the one table of looks that both painters read."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

Colour = str | tuple[float, ...]
"""Anything that matplotlib takes, or `INK` or `PAPER`, which follow the background."""

INK, PAPER = "ink", "paper"

# The palette of Okabe and Ito, which stays distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PURPLE = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
SKY, VERMILION, YELLOW, GREY = "#56B4E9", "#D55E00", "#F0E442", "#7F7F7F"
WINE, OLIVE, TEAL, VIOLET = "#AA3366", "#999933", "#44AA99", "#806BA0"

SERIES = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, OLIVE, GREY)
FLOW_COLOURS = (BLUE, ORANGE, WINE, TEAL, VIOLET, SKY, OLIVE, GREY)
METHOD_COLOURS = (ORANGE, WINE, SKY, OLIVE, TEAL, GREY)
FATE_COLOURS = {"converged": BLUE, "escaped": VERMILION, "singular": VIOLET, "unfinished": GREY}

# Basins: of the optimum, of the opposite extreme, of infeasible limits, and of those left unnamed.
BEST, WORST, QUIET, OTHER = SKY, ORANGE, "#8A8F87", "#8C6D5A"
BASIN_COLOURS = (GREEN, YELLOW, WINE, OLIVE, PURPLE, "#332288", TEAL, VERMILION, "#DDCC77", BLUE)
QUIET_STRENGTHS = (0.46, 0.74, 0.26, 1.0, 0.6)
FATE_STRENGTHS = {"escaped": 0.2, "singular": 1.0, "unfinished": 0.0}


def colour_for(name: str, taken: Mapping[str, Colour], palette: Sequence[str]) -> Colour:
    """The colour that a name has already, or else the first that no other name has."""
    return taken.get(name) or next((c for c in palette if c not in taken.values()), palette[-1])


WIDTH = 1.1
"""That of a trajectory's line, which on the user's axes is their own."""


class Look(NamedTuple):
    """How a role is drawn. Lengths are in points, and markers have matplotlib's names."""

    form: Literal["line", "area", "marks", "arrowhead", "arrows", "streamlines"]
    z: float  # higher is nearer
    colour: str = INK
    strength: float = 1.0  # 0 is the paper's colour
    width: float = WIDTH  # of the line, or of a marker's rim
    dashes: tuple[float, ...] = ()  # in widths
    fill: float = 0.0  # an area's strength
    marker: str = ""
    size: float = 0.0
    face: str = ""  # a marker's colour within its rim, if it has another
    rim: str = ""  # the reverse
    first_only: bool = False  # whether a line's marker is at its start alone
    half: bool = False  # whether half of a marker is inked
    hatched: bool = False  # on the line's left


_MARK = Look("marks", 5.5, width=0.9, face=PAPER)
_END = Look("marks", 4, width=1.0, size=5, face=PAPER)
_TRAJECTORY = Look("line", 3, marker="o", size=2.8, first_only=True)
_ITERATES = Look("line", 4, width=1.0, marker="o", size=3.6, rim=PAPER)
_FLAT = Look("line", 1, strength=0.3, width=5, marker="o", size=4)
_SINGULAR = Look("line", 2, width=1.2, dashes=(5, 3))

ROLES = {
    # The problem
    "feasible set": Look("area", 1, strength=0.55, width=1.0, fill=0.11),
    "feasible set on a map": Look("area", 1, strength=0.8, width=1.0),
    "flat set": _FLAT,
    "flat set on a map": _FLAT._replace(strength=0.42),
    "solid": Look("area", 1, GREY, width=1.0, fill=0.1),
    "shadow": Look("area", 0.95, strength=0.6, width=1.0, dashes=(1, 2)),
    "constraint": Look("line", 0.9, strength=0.6, width=0.6),
    "conflict": Look("line", 1, GREY, width=0.9, hatched=True),
    "optimal set": Look("line", 1.5, YELLOW, width=4),
    "central path": Look("line", 5, GREEN, width=2.2, dashes=(1, 1)),
    # Equilibria, by their kind in the standard form
    "optimum": _MARK._replace(z=6, marker="*", size=15, face=YELLOW),
    "minimum": _MARK._replace(z=6, marker="*", size=14, face=YELLOW),
    "maximum": _MARK._replace(marker="D", size=6.5),
    "vertex": _MARK._replace(marker="o", size=5),
    "saddle": _MARK._replace(z=6.2, marker="o", size=7, half=True),
    "infeasible": _MARK._replace(marker="s", size=4.5),
    # and those of a user's own field
    "sink": _MARK._replace(z=6.2, marker="o", size=6.5, face=INK),
    "source": _MARK._replace(z=6.2, marker="o", size=7),
    "not hyperbolic": _MARK._replace(z=6.2, marker="D", size=4.5, face=GREY),
    "no Jacobian": _MARK._replace(z=6.2, marker="s", size=4.5, face=GREY),
    # Curves, and how they end
    "trajectory": _TRAJECTORY,
    "selected trajectory": _TRAJECTORY._replace(width=2.2),
    "past": Look("line", 3, strength=0.5),
    "iterates": _ITERATES,
    "selected iterates": _ITERATES._replace(width=2.2, size=4.5),
    "preview": Look("line", 3, strength=0.7),
    "selected preview": Look("line", 3, strength=0.7, width=2.2),
    "arrowhead": Look("arrowhead", 3),
    "fold": _END._replace(marker="x"),
    "escape of x": _END._replace(marker="v"),
    "escape of u": _END._replace(marker="^"),
    "escape of xu": _END._replace(marker="d"),
    # A plane of starts
    "singular set": _SINGULAR,
    "singular surface": Look("line", 2, VIOLET, 0.75, width=0.55),
    "arrows": Look("arrows", 1.6, strength=0.55, width=0.6),
    "streamlines": Look("streamlines", 1.6, strength=0.4, width=0.5),
    "first nullcline": Look("line", 2.5, GREEN, width=1.3, dashes=(6.4, 1.6, 1, 1.6)),
    "second nullcline": Look("line", 2.5, WINE, width=1.3, dashes=(1, 1.65)),
    # What moves
    "start": Look("marks", 6.5, WINE, width=0.9, marker="P", size=10, rim=PAPER),
    "now": Look("marks", 7, width=1.0, marker="o", size=4.5),
    "ring": Look("marks", 7, VERMILION, width=1.6, marker="o", size=13, face="none"),
    "singular set now": _SINGULAR._replace(colour=VERMILION, width=1.8),
    "swatch": Look("area", 0, width=0.0, fill=1.0),  # of a basin, in a legend
    # Charts against time
    "series": Look("line", 2, width=1.6),
    "fine series": Look("line", 2, width=1.0),
    "crowd": Look("line", 2, width=0.7),
    "steps": Look("line", 2, width=1.1, marker="o", size=2.2),
    "dashed steps": Look("line", 2, width=1.1, dashes=(3.7, 1.6), marker="o", size=2.2),
    "exact": Look("line", 4, width=0.9, dashes=(4, 3)),
    "cursor": Look("line", 7, GREY, width=0.8),
}
