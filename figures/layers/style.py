"""Colours, type and labels. All of it is set on the artists, never in matplotlib's settings."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.transforms import ScaledTranslation

from flows import LinearProgram
from flows.common.arrays import ArrayLike
from flows.common.tables import brief
from flows.problems.coordinates import Coordinate
from flows.problems.general import numbered

# The palette of Okabe and Ito, which stays distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PURPLE = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
SKY, VERMILION, YELLOW = "#56B4E9", "#D55E00", "#F0E442"
INK, GREY, PALE = "#1A1A1A", "#7F7F7F", "#E6E6E6"
SERIES = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, INK, GREY)
FATE_COLOURS = {"converged": BLUE, "escaped": VERMILION, "singular": PURPLE, "unfinished": GREY}

FAMILY = ["STIXGeneral", "DejaVu Sans"]


def font(size: float = 11) -> FontProperties:
    return FontProperties(family=FAMILY, size=size, math_fontfamily="stix")


def new_figure(width: float, height: float) -> Figure:
    return plt.figure(figsize=(width, height), layout="constrained")


def axes(ax: Axes | None, size: tuple[float, float] = (5.0, 5.0), dimensions: int = 2) -> Axes:
    """`ax`, or new axes on a figure of their own."""
    if ax is None:
        options = {"projection": "3d", "computed_zorder": False} if dimensions == 3 else {}
        return new_figure(*size).add_subplot(**options)
    if (ax.name == "3d") != (dimensions == 3):
        raise ValueError(f"ax does not have {dimensions} dimensions; pass axes that do, or None.")
    return ax


def label(ax: Axes, *names: str, title: str | None = None) -> None:
    """Name the axes, and set their ticks in the same type."""
    for axis, name in zip("xyz", names, strict=False):
        getattr(ax, f"set_{axis}label")(name, fontproperties=font(12))
        getattr(ax, f"{axis}axis").get_offset_text().set_fontproperties(font(10))
    if title is not None:
        ax.set_title(title, fontproperties=font(12))
    ax.tick_params(which="both", labelfontfamily=FAMILY, labelsize=10)
    for tick in ax.xaxis.get_major_ticks() + ax.yaxis.get_major_ticks():
        tick.label1.set_math_fontfamily("stix")


def legend(
    ax: Axes, handles: Sequence[Artist] | None = None, columns: int = 2, size: float = 10
) -> Legend | None:
    """A legend under the axes, where it hides nothing, with each label once."""
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    once = {handle.get_label(): handle for handle in reversed(handles)}
    names = list(dict.fromkeys(str(handle.get_label()) for handle in handles))
    if not names:
        return None
    below = ScaledTranslation(0, -0.05 if ax.name == "3d" else -0.5, ax.figure.dpi_scale_trans)
    return ax.legend(
        [once[name] for name in names],
        names,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + below,
        ncols=columns,
        frameon=False,
        prop=font(size),
        columnspacing=1.4,
    )


def plain(text: str, most: int = 40) -> str:
    """A user's text, shortened, which matplotlib will not take for mathematics."""
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def symbol(lp: LinearProgram, axis: Coordinate, start: bool = False) -> str:
    """The label of a coordinate: the user's name, or the paper's x¹, u², …"""
    if axis.kind == "variable" and lp.names != numbered("x", len(lp.names)):
        return plain(axis.name) + (" at the start" if start else "")
    index = "" if axis.kind == "u" and lp.m == 1 else f"^{{{axis.number + 1}}}"
    return f"${axis.name[0]}{index}{'_0' if start else ''}$"


def numbers(values: ArrayLike, digits: int = 3) -> str:
    """A number or a short vector, with true minus signs."""
    array = np.asarray(values)
    return minus(brief(array.item() if array.size == 1 else values, digits, 5))


def minus(text: str) -> str:
    return text.replace("-", "−")
