"""The colours, and the one table of looks that both painters read.

Every item of a scene has a role, such as "trajectory" or "saddle". `ROLES` gives each role its
`Look`. The numbers in it were chosen by eye.

A colour's strength thins it toward the background: at 1 it is itself, and at 0 it is the
background's colour. Unlike a fixed pale colour, that suits a dark background too.
"""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

Colour = str | tuple[float, ...]
"""Anything that matplotlib takes, or `INK` or `PAPER`."""

INK = "ink"
"""Nearly black on a light background, and nearly white on a dark one."""

PAPER = "paper"
"""The colour of the background."""

# The palette of Okabe and Ito, which stays distinct under the common kinds of colour blindness.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
VERMILION = "#D55E00"
YELLOW = "#F0E442"

# Further colours, for pictures that need more than seven.
GREY = "#7F7F7F"
WINE = "#AA3366"
OLIVE = "#999933"
TEAL = "#44AA99"
VIOLET = "#806BA0"
INDIGO = "#332288"
SAND = "#DDCC77"

# Colours that are handed out in turn: to a chart's curves, to flows, and to discrete methods.
SERIES = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, OLIVE, GREY)
FLOW_COLOURS = (BLUE, ORANGE, WINE, TEAL, VIOLET, SKY, OLIVE, GREY)
METHOD_COLOURS = (ORANGE, WINE, SKY, OLIVE, TEAL, GREY)

FATE_COLOURS = {"converged": BLUE, "escaped": VERMILION, "singular": VIOLET, "unfinished": GREY}

FATE_STRENGTHS = {"escaped": 0.2, "singular": 1.0, "unfinished": 0.0}
"""On a map an escape is pale, a fold is dark, and an unfinished start is left blank."""

# The colours of basins.
BEST = SKY  # of the optimum
WORST = ORANGE  # of the opposite extreme
QUIET = "#8A8F87"  # of infeasible limits
OTHER = "#8C6D5A"  # of all that are left without an entry of their own in the legend
BASIN_COLOURS = (GREEN, YELLOW, WINE, OLIVE, PURPLE, INDIGO, TEAL, VERMILION, SAND, BLUE)

QUIET_STRENGTHS = (0.46, 0.74, 0.26, 1.0, 0.6)
"""The shades of `QUIET` that tell neighbouring basins apart, in order of preference."""

WIDTH = 1.1
"""The width of a trajectory, in points. On the user's axes it stands for their own line width."""


def colour_for(name: str, taken: Mapping[str, Colour], palette: Sequence[str]) -> Colour:
    """The colour that a name has already, or else the first that no other name has.

    Once the palette is used up, all further names share its last colour.
    """
    if taken.get(name):
        return taken[name]
    for colour in palette:
        if colour not in taken.values():
            return colour
    return palette[-1]


class Look(NamedTuple):
    """How a role is drawn. Lengths are in points, and markers have matplotlib's names."""

    form: Literal["line", "area", "marks", "arrowhead", "arrows", "streamlines"]
    z: float  # an item covers those with a lower z
    colour: str = INK
    strength: float = 1.0  # 0 is the paper's colour
    width: float = WIDTH  # of the line, or of a marker's rim
    dashes: tuple[float, ...] = ()  # the lengths of dashes and gaps in turn, in line widths
    fill: float = 0.0  # an area's strength
    marker: str = ""
    size: float = 0.0  # of a marker
    face: str = ""  # the colour inside a marker, if it is not `colour`
    rim: str = ""  # the colour of a marker's rim, if it is not `colour`
    first_only: bool = False  # whether a line's marker is at its start alone
    half: bool = False  # whether half of a marker is inked
    hatched: bool = False  # whether the line has ticks on its left


_EQUILIBRIUM = Look(form="marks", z=5.5, width=0.9, face=PAPER)
_END = Look(form="marks", z=4, width=1.0, size=5, face=PAPER)
_TRAJECTORY = Look(form="line", z=3, marker="o", size=2.8, first_only=True)
_ITERATES = Look(form="line", z=4, width=1.0, marker="o", size=3.6, rim=PAPER)
_FLAT = Look(form="line", z=1, strength=0.3, width=5, marker="o", size=4)
_SINGULAR = Look(form="line", z=2, width=1.2, dashes=(5, 3))

ROLES = {
    # The problem
    "feasible set": Look(form="area", z=1, strength=0.55, width=1.0, fill=0.11),
    "feasible set on a map": Look(form="area", z=1, strength=0.8, width=1.0),
    "flat set": _FLAT,
    "flat set on a map": _FLAT._replace(strength=0.42),
    "solid": Look(form="area", z=1, colour=GREY, width=1.0, fill=0.1),
    "shadow": Look(form="area", z=0.95, strength=0.6, width=1.0, dashes=(1, 2)),
    "constraint": Look(form="line", z=0.9, strength=0.6, width=0.6),
    "conflict": Look(form="line", z=1, colour=GREY, width=0.9, hatched=True),
    "optimal set": Look(form="line", z=1.5, colour=YELLOW, width=4),
    "central path": Look(form="line", z=5, colour=GREEN, width=2.2, dashes=(1, 1)),
    # Equilibria, by their kind in the standard form
    "optimum": _EQUILIBRIUM._replace(z=6, marker="*", size=15, face=YELLOW),
    "minimum": _EQUILIBRIUM._replace(z=6, marker="*", size=14, face=YELLOW),
    "maximum": _EQUILIBRIUM._replace(marker="D", size=6.5),
    "vertex": _EQUILIBRIUM._replace(marker="o", size=5),
    "saddle": _EQUILIBRIUM._replace(z=6.2, marker="o", size=7, half=True),
    "infeasible": _EQUILIBRIUM._replace(marker="s", size=4.5),
    # Equilibria of a user's own field, by their stability
    "sink": _EQUILIBRIUM._replace(z=6.2, marker="o", size=6.5, face=INK),
    "source": _EQUILIBRIUM._replace(z=6.2, marker="o", size=7),
    "not hyperbolic": _EQUILIBRIUM._replace(z=6.2, marker="D", size=4.5, face=GREY),
    "no Jacobian": _EQUILIBRIUM._replace(z=6.2, marker="s", size=4.5, face=GREY),
    # Curves, and how they end
    "trajectory": _TRAJECTORY,
    "selected trajectory": _TRAJECTORY._replace(width=2.2),
    "past": Look(form="line", z=3, strength=0.5),
    "iterates": _ITERATES,
    "selected iterates": _ITERATES._replace(width=2.2, size=4.5),
    "preview": Look(form="line", z=3, strength=0.7),
    "selected preview": Look(form="line", z=3, strength=0.7, width=2.2),
    "arrowhead": Look(form="arrowhead", z=3),
    "fold": _END._replace(marker="x"),
    "escape of x": _END._replace(marker="v"),
    "escape of u": _END._replace(marker="^"),
    "escape of xu": _END._replace(marker="d"),
    # A plane of starts
    "singular set": _SINGULAR,
    "singular surface": Look(form="line", z=2, colour=VIOLET, strength=0.75, width=0.55),
    "arrows": Look(form="arrows", z=1.6, strength=0.55, width=0.6),
    "streamlines": Look(form="streamlines", z=1.6, strength=0.4, width=0.5),
    "first nullcline": Look(form="line", z=2.5, colour=GREEN, width=1.3, dashes=(6.4, 1.6, 1, 1.6)),
    "second nullcline": Look(form="line", z=2.5, colour=WINE, width=1.3, dashes=(1, 1.65)),
    # What moves
    "start": Look(form="marks", z=6.5, colour=WINE, width=0.9, marker="P", size=10, rim=PAPER),
    "now": Look(form="marks", z=7, width=1.0, marker="o", size=4.5),
    "ring": Look(form="marks", z=7, colour=VERMILION, width=1.6, marker="o", size=13, face="none"),
    "singular set now": _SINGULAR._replace(colour=VERMILION, width=1.8),
    "swatch": Look(form="area", z=0, width=0.0, fill=1.0),  # of a basin, in a legend
    # Charts against time
    "series": Look(form="line", z=2, width=1.6),
    "fine series": Look(form="line", z=2, width=1.0),
    "crowd": Look(form="line", z=2, width=0.7),
    "steps": Look(form="line", z=2, width=1.1, marker="o", size=2.2),
    "dashed steps": Look(form="line", z=2, width=1.1, dashes=(3.7, 1.6), marker="o", size=2.2),
    "exact": Look(form="line", z=4, width=0.9, dashes=(4, 3)),
    "cursor": Look(form="line", z=7, colour=GREY, width=0.8),
}
