"""Figures, type, labels and legends. All is set on the artists, never in matplotlib's settings.

A figure of our own has a journal's type and line widths. Any other follows the user's settings.
"""

import math
import re
from collections.abc import Sequence
from typing import Any, cast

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
from matplotlib.transforms import ScaledTranslation
from matplotlib.typing import ColorType
from mpl_toolkits.mplot3d import Axes3D

from ..scene import roles
from ..scene.text import length

FAMILY = ["STIXGeneral", "DejaVu Sans"]

LEGEND_ROWS = 6
"""A legend that would have more is set in smaller type."""


class Journal(Figure):
    """A figure that we made."""


def new_figure(width: float, height: float) -> Figure:
    return plt.figure(figsize=(width, height), layout="constrained", FigureClass=Journal)


def axes(ax: Axes | None, size: tuple[float, float] = (5.0, 5.4), dimensions: int = 2) -> Axes:
    """`ax`, or new axes on a figure of their own."""
    if ax is None and dimensions == 3:
        return _in_space(new_figure(5.8, 5.8).add_subplot(projection="3d", computed_zorder=False))
    if ax is None:
        return new_figure(*size).add_subplot()
    if not isinstance(ax, Axes) or (ax.name == "3d") != (dimensions == 3):
        raise ValueError(f"ax is not axes in {dimensions} dimensions; pass such axes, or None.")
    return ax


def ours(ax: Axes) -> bool:
    return isinstance(ax.get_figure(root=True), Journal)


def font(ax: Axes, size: float, theirs: str | float = "medium") -> FontProperties:
    """Our type in one size, or the user's in another."""
    if ours(ax):
        return FontProperties(family=FAMILY, size=size, math_fontfamily="stix")
    return FontProperties(size=theirs)


def paper(ax: Axes) -> ColorType:
    """The colour behind the data."""
    behind = ax.get_facecolor(), ax.figure.get_facecolor(), "white"
    return next(to_hex(colour) for colour in behind if to_rgba(colour)[3])


def ink(ax: Axes) -> ColorType:
    return "#1A1A1A" if np.mean(to_rgb(paper(ax))) > 0.5 else "#F0F0F0"


def tint(ax: Axes, strength: float, colour: roles.Colour) -> ColorType:
    """A scene's colour on these axes, thinned toward the paper."""
    full = ink(ax) if colour == roles.INK else paper(ax) if colour == roles.PAPER else colour
    if strength == 1:
        return cast(ColorType, full)
    none = np.array(to_rgb(paper(ax)))
    return tuple(none + strength * (to_rgb(cast(ColorType, full)) - none))


def pen(ax: Axes, **look: Any) -> dict[str, Any]:
    """Keywords for matplotlib, with widths and sizes in proportion to the user's on their axes."""
    if ours(ax):
        return look
    wide = mpl.rcParams["lines.linewidth"] / roles.WIDTH
    large = mpl.rcParams["lines.markersize"] / 6
    scales = {"lw": wide, "ms": large, "mew": large}
    return look | {key: look[key] * scale for key, scale in scales.items() if key in look}


def colour_for(ax: Axes, name: str, palette: Sequence[str] = roles.METHOD_COLOURS) -> roles.Colour:
    """The colour that a name has on these axes, or else the first that no line has."""
    taken = {str(line.get_label()): cast(roles.Colour, line.get_color()) for line in ax.lines}
    return roles.colour_for(name, taken, palette)


class _Grouped(ScalarFormatter):
    """Ticks such as 20,000, and a common factor as a power of ten."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        digits = super().__call__(x, pos)
        grouped = self.axis is not None and np.abs(self.axis.get_view_interval()).max() >= 1e4
        return re.sub(r"\d+", lambda n: f"{int(n[0]):,}", digits, count=1) if grouped else digits

    def get_offset(self) -> str:
        return re.sub(r"(?:^1)?e([−\d]+)", r"$\\times 10^{\1}$", super().get_offset())


def label(ax: Axes, *names: str, title: str | None = None, pad: float | None = None) -> None:
    """Name the axes; on our own figures, set their ticks in the same type."""
    look: dict[str, Any] = {"fontproperties": font(ax, 12)} if ours(ax) else {}
    for axis, name in zip("xyz", names, strict=False):
        getattr(ax, f"set_{axis}label")(name, **look)
    if title is not None:
        ax.set_title(title, pad=pad, **look)
    if ours(ax):
        ax.tick_params(which="both", labelfontfamily=FAMILY, labelsize=10)
        for scale in (getattr(ax, f"{name}axis") for name in "xyz"[: 2 + (ax.name == "3d")]):
            if type(scale.get_major_formatter()) is ScalarFormatter:
                scale.set_major_formatter(_Grouped())
            scale.get_offset_text().set_fontproperties(font(ax, 10))
            for tick in scale.get_major_ticks():
                tick.label1.set_math_fontfamily("stix")


def legend(ax: Axes, handles: Sequence[Artist] | None = None, size: float = 10) -> Legend | None:
    """A legend with each label once: under the axes, if the figure will make room, else inside."""
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    once = {str(handle.get_label()): handle for handle in handles}
    if not once:
        return None
    prop, entries = font(ax, size, mpl.rcParams["legend.fontsize"]), list(once.values())
    if not (ours(ax) or ax.figure.get_layout_engine()):
        return ax.legend(entries, list(once))
    widths, columns = [length(name) + 7 for name in once], min(len(once), 4)
    while columns > 1 and sum(map(max, np.array_split(widths, columns))) > room(ax, prop):
        columns -= 1
    rows, figure = math.ceil(len(once) / columns), ax.figure
    if rows > LEGEND_ROWS and ours(ax) and size > 8:
        return legend(ax, handles, size - 1)
    if isinstance(figure, Journal) and figure.get_layout_engine() and not ax.get_legend():
        figure.set_figheight(figure.get_figheight() + max(rows - 2, 0) * 1.5 * size / 72)
    ticks = font(ax, 10, mpl.rcParams["xtick.labelsize"]).get_size()
    drop = 0.05 if ax.name == "3d" else (14 + ticks + float(ax.xaxis.label.get_fontsize())) / 72
    return ax.legend(
        entries,
        list(once),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + ScaledTranslation(0, -drop, ax.figure.dpi_scale_trans),
        ncols=math.ceil(len(once) / rows),
        frameon=False,
        prop=prop,
        columnspacing=1.0,
        handletextpad=0.7,
    )


def room(ax: Axes, prop: FontProperties) -> float:
    """About how many letters fit across the axes."""
    letter = (0.39 if ours(ax) else 0.53) * prop.get_size()
    return 72 * ax.bbox.width / ax.figure.dpi / letter


def _in_space(ax: Axes3D) -> Axes:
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
