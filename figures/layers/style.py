"""Figures, type, labels and legends. All is set on the artists, never in matplotlib's settings.

A figure of our own has a journal's type and line widths. Any other follows the user's settings.
Figures are measured in inches, and type and lines in points. Sizes without a reason beside them
were chosen by eye.
"""

import copy
import math
import re
from collections.abc import Iterable, Sequence
from typing import cast

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb, to_rgba
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.ticker import ScalarFormatter
from matplotlib.transforms import ScaledTranslation, Transform
from matplotlib.typing import ColorType

from ..scene import roles
from ..scene.text import length

POINTS_PER_INCH = 72

FAMILY = ["STIXGeneral", "DejaVu Sans"]
"""Both come with matplotlib. The second supplies the characters that the first lacks."""

LABEL_SIZE = 12  # of titles too
TICK_SIZE = 10

# The mean width of a letter as a share of the size of its type; empirical.
OUR_LETTER_WIDTH = 0.39
USERS_LETTER_WIDTH = 0.53

DARK_INK = "#1A1A1A"
LIGHT_INK = "#F0F0F0"

DEFAULT_MARKER_SIZE = 6
"""That of matplotlib. Our markers grow by the factor by which the user's differ from it."""

GROUPED_FROM = 1e4
"""Ticks have commas if their axis reaches this far, since four digits are easily read without."""

LEGEND_COLUMNS = 4
"""The most that a legend has."""

LEGEND_ROWS = 6
"""A legend that would have more is set in smaller type, down to `SMALLEST_LEGEND_SIZE`."""

SMALLEST_LEGEND_SIZE = 8

FREE_LEGEND_ROWS = 2
"""Our figures have room for this many rows of a legend, and grow taller for the rest."""

LEGEND_ROW_HEIGHT = 1.5
"""In sizes of its type: the text, and matplotlib's default gap of half as much."""

HANDLE_LETTERS = 7
"""An entry's sample and the gaps on either side of it are about as wide as so many letters."""

REPEATED = "_repeated: "
"""Begins the label of an artist whose name is in the legend already.

matplotlib's `ax.legend()` lists every artist, except those whose labels begin with an underscore.
"""


# Figures and axes


class Journal(Figure):
    """A figure that we made."""


def ours(ax: Axes) -> bool:
    """Whether the axes are on a figure that we made, and so take our style."""
    return isinstance(ax.get_figure(root=True), Journal)


def new_figure(width: float, height: float) -> Figure:
    return plt.figure(figsize=(width, height), layout="constrained", FigureClass=Journal)


def axes(ax: Axes | None, size: tuple[float, float] = (5.0, 5.4), dimensions: int = 2) -> Axes:
    """`ax`, or new axes on a figure of their own. A figure in three dimensions has one size."""
    if ax is None and dimensions == 3:
        return _new_axes_3d()
    if ax is None:
        return new_figure(*size).add_subplot()
    if not isinstance(ax, Axes) or _is_3d(ax) != (dimensions == 3):
        raise ValueError(f"ax is not axes in {dimensions} dimensions; pass such axes, or None.")
    return ax


def _new_axes_3d() -> Axes:
    """A bare cube with upright labels, in which the roles decide what covers what."""
    ax = new_figure(5.8, 5.8).add_subplot(projection="3d", computed_zorder=False)
    ax.view_init(elev=16, azim=-38)
    ax.set_box_aspect((1, 1, 1), zoom=0.9)
    ax.grid(False)
    ax.locator_params(nbins=4)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.pane.set_alpha(0.0)
        axis.set_rotate_label(False)
        axis.label.set_rotation(0)
        axis.labelpad = 9
    return ax


def _is_3d(ax: Axes) -> bool:
    return ax.name == "3d"


def axis_letters(ax: Axes) -> str:
    """The letter of each axis in the names of matplotlib's methods, such as `set_xlim`."""
    return "xyz" if _is_3d(ax) else "xy"


# Colours and lines


def paper(ax: Axes) -> ColorType:
    """The colour behind the data: that of the axes, or of the figure if they are transparent."""
    for colour in (ax.get_facecolor(), ax.figure.get_facecolor()):
        opacity = to_rgba(colour)[3]
        if opacity > 0:
            return to_hex(colour)
    return to_hex("white")


def ink(ax: Axes) -> ColorType:
    """The colour that stands out from the paper."""
    brightness = np.mean(to_rgb(paper(ax)))
    return DARK_INK if brightness > 0.5 else LIGHT_INK


def tint(ax: Axes, strength: float, colour: roles.Colour) -> ColorType:
    """A scene's colour on these axes, thinned toward the paper."""
    if colour == roles.INK:
        full = ink(ax)
    elif colour == roles.PAPER:
        full = paper(ax)
    else:
        full = cast(ColorType, colour)
    if strength == 1:
        return full
    background = np.array(to_rgb(paper(ax)))
    return tuple(background + strength * (to_rgb(full) - background))


def colour_for(ax: Axes, name: str, palette: Sequence[str] = roles.METHOD_COLOURS) -> roles.Colour:
    """The colour that a name has on these axes, or else the first that no line has."""
    taken = {name_of(line): cast(roles.Colour, line.get_color()) for line in ax.lines}
    return roles.colour_for(name, taken, palette)


def line_width(ax: Axes, width: float) -> float:
    """Our width; on the user's axes, scaled so that a trajectory is as wide as their own lines."""
    if ours(ax):
        return width
    scale = mpl.rcParams["lines.linewidth"] / roles.WIDTH
    return width * scale


def marker_size(ax: Axes, size: float) -> float:
    """Our size of a marker or of its rim; on the user's axes, in proportion to their markers."""
    if ours(ax):
        return size
    scale = mpl.rcParams["lines.markersize"] / DEFAULT_MARKER_SIZE
    return size * scale


# Type and labels


def font(ax: Axes, size: float, theirs: str | float = "medium") -> FontProperties:
    """Our type in one size, or on the user's axes their type in the size `theirs`."""
    if ours(ax):
        return FontProperties(family=FAMILY, size=size, math_fontfamily="stix")
    return FontProperties(size=theirs)


def letters_across(ax: Axes, typeface: FontProperties) -> float:
    """About how many letters fit across the axes."""
    share = OUR_LETTER_WIDTH if ours(ax) else USERS_LETTER_WIDTH
    letter_width = share * typeface.get_size()
    axes_width = POINTS_PER_INCH * ax.bbox.width / ax.figure.dpi
    return axes_width / letter_width


def label(ax: Axes, *names: str, title: str | None = None, pad: float | None = None) -> None:
    """Name the axes, and add a `title` `pad` points above them.

    On our own figures this also sets the ticks in the same type.
    """
    texts = []
    for letter, name in zip("xyz", names, strict=False):
        set_label = getattr(ax, f"set_{letter}label")
        texts.append(set_label(name))
    if title is not None:
        texts.append(ax.set_title(title, pad=pad))
    if ours(ax):
        for text in texts:
            text.set_fontproperties(font(ax, LABEL_SIZE))
        _style_ticks(ax)


def _style_ticks(ax: Axes) -> None:
    ax.tick_params(which="both", labelfontfamily=FAMILY, labelsize=TICK_SIZE)
    for letter in axis_letters(ax):
        axis = getattr(ax, f"{letter}axis")
        # Only matplotlib's default is replaced. A subclass of it is somebody's choice.
        if type(axis.get_major_formatter()) is ScalarFormatter:
            axis.set_major_formatter(_GroupedFormatter())
        axis.get_offset_text().set_fontproperties(font(ax, TICK_SIZE))
        for tick in axis.get_major_ticks():
            tick.label1.set_math_fontfamily("stix")


class _GroupedFormatter(ScalarFormatter):
    """Ticks such as 20,000, and a common factor as a power of ten."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        tick = super().__call__(x, pos)
        if self.axis is not None and np.abs(self.axis.get_view_interval()).max() >= GROUPED_FROM:
            # The first run of digits is the whole part of the number.
            return re.sub(r"\d+", lambda digits: f"{int(digits[0]):,}", tick, count=1)
        return tick

    def get_offset(self) -> str:
        """matplotlib's "1e6" becomes ×10⁶, and its "+2e6" becomes +2×10⁶."""
        return re.sub(r"(?:^1)?e([−\d]+)", r"$\\times 10^{\1}$", super().get_offset())


# Legends


def name_of(artist: Artist) -> str:
    """An artist's label as it was before `hide_repeats`."""
    return str(artist.get_label()).removeprefix(REPEATED)


def hide_repeats(ax: Axes, drawn: Iterable[Artist]) -> None:
    """Keep those of some new artists out of `ax.legend()` whose names it would list anyway.

    No other artist is changed, so the user's own keep their labels.
    """
    drawn = list(drawn)
    earlier = set(_data_artists(ax)).difference(drawn)
    listed = {artist.get_label() for artist in earlier}
    for artist in drawn:
        name = artist.get_label()
        if not isinstance(name, str) or not name or name.startswith("_"):
            continue
        if name in listed:
            artist.set_label(REPEATED + name)
        listed.add(name)


def legend_handles(ax: Axes) -> list[Artist]:
    """matplotlib's list for a legend, and then the last repeat of each name, under that name.

    Those are copies, so that the artists on the axes stay hidden from `ax.legend()`.
    """
    handles = ax.get_legend_handles_labels()[0]
    last_repeats = {
        name_of(artist): artist
        for artist in _data_artists(ax)
        if str(artist.get_label()).startswith(REPEATED)
    }
    for name, artist in last_repeats.items():
        stand_in = copy.copy(artist)
        stand_in.set_label(name)
        handles.append(stand_in)
    return handles


def _data_artists(ax: Axes) -> list[Artist]:
    return [*ax.lines, *ax.patches, *ax.collections]


def legend(ax: Axes, handles: Sequence[Artist] | None = None, size: float = 10) -> Legend | None:
    """A legend with each label once: under the axes, if the figure will make room, else inside.

    Of the handles that share a label, the first gives the entry its place and the last its look.
    """
    if handles is None:
        handles = legend_handles(ax)
    by_name = {name_of(handle): handle for handle in handles}
    if not by_name:
        return None
    names = list(by_name)
    samples = list(by_name.values())
    if not (ours(ax) or ax.figure.get_layout_engine()):
        return ax.legend(samples, names)

    typeface = font(ax, size, mpl.rcParams["legend.fontsize"])
    rows = _legend_rows(names, letters_across(ax, typeface))
    if rows > LEGEND_ROWS and ours(ax) and size > SMALLEST_LEGEND_SIZE:
        return legend(ax, handles, size - 1)
    if not ax.get_legend():  # a legend that replaces another has its room already
        _make_room_for_legend(ax, rows, size)
    return ax.legend(
        samples,
        names,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=_below_labels(ax),
        ncols=math.ceil(len(names) / rows),
        frameon=False,
        prop=typeface,
        columnspacing=1.0,
        handletextpad=0.7,
    )


def _legend_rows(names: Sequence[str], letters: float) -> int:
    """The rows of a legend with as many columns as fit in a width of so many letters."""
    widths = [length(name) + HANDLE_LETTERS for name in names]
    for count in range(min(len(names), LEGEND_COLUMNS), 1, -1):
        columns = np.array_split(widths, count)  # as matplotlib fills them
        if sum(max(column) for column in columns) <= letters:
            return math.ceil(len(names) / count)
    return len(names)


def _make_room_for_legend(ax: Axes, rows: int, size: float) -> None:
    """Make our own figure taller, so that a long legend does not squeeze the axes."""
    figure = ax.figure
    if isinstance(figure, Journal) and figure.get_layout_engine():
        extra_rows = max(rows - FREE_LEGEND_ROWS, 0)
        extra_height = extra_rows * LEGEND_ROW_HEIGHT * size / POINTS_PER_INCH
        figure.set_figheight(figure.get_figheight() + extra_height)


def _below_labels(ax: Axes) -> Transform:
    """The axes' own coordinates, moved down past the ticks and the label of the lower axis."""
    if _is_3d(ax):
        inches = 0.05  # there the labels lie within the axes' box
    else:
        gaps = 14  # points, for the tick marks and the space around the two rows of text
        tick_height = font(ax, TICK_SIZE, mpl.rcParams["xtick.labelsize"]).get_size()
        label_height = float(ax.xaxis.label.get_fontsize())
        inches = (gaps + tick_height + label_height) / POINTS_PER_INCH
    return ax.transAxes + ScaledTranslation(0, -inches, ax.figure.dpi_scale_trans)
