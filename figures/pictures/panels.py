"""One trajectory or run against time, as a sheet of charts.

`scene/charts.py` decides what each chart shows, and this file lays them out. The constants here
were chosen for the look of the sheet.
"""

import math
from collections.abc import Sequence
from typing import Literal, TypedDict, Unpack

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from integrators import Answer

from ..layers import painter, style
from ..scene import captions, charts
from ..scene.curves import Curve, clock, curves_in
from ..scene.items import Scene

CHART_WIDTH = 3.5
CHART_HEIGHT = 3.2
"""In inches."""

FULL_ROW = 3
"""Up to this many charts stand in one row, and more in two."""

EXTRA_WIDTH = 1.0
EXTRA_HEIGHT = 0.4
"""The inches that a narrow sheet, or one of a single row, gains for its title and legend."""

TITLE_SIZE = 12
SHARED_LEGEND_SIZE = 11
LEGEND_SIZE = 10
"""In points."""

LONG_TAIL = 1e3
"""Time gets a logarithmic scale if it ends this many times later than a quarter of the rows do."""

MOST_DECADE_TICKS = 5
"""On that scale, so that their labels do not collide."""


class LegendLayout(TypedDict, total=False):
    """The arguments of matplotlib's `legend` that a caller of `key` may choose."""

    loc: Literal["upper center", "outside lower center"]
    ncols: int
    columnspacing: float
    handlelength: float


def diagnostics(path: Curve | Answer, *, legend: bool = True) -> Figure:
    """x, v and η against time, over the first integrals beside their exact decay, and the drift.

    `path` is a trajectory, an answer of `solve`, or a run, whose lower row has its products, errors
    and steps. A flow other than barrier-Newton's has its objective in place of η. With many
    variables the curves are coloured by where η ends, at 1 for basic variables and at 0 for the
    rest. The title says how it ended, and what diverges in an escape.
    """
    curves = curves_in("path", path)
    if len(curves) != 1:
        raise ValueError("path is not one trajectory or run; pass one, or draw many with portrait.")
    (curve,) = curves
    found = charts.diagnostics(curve)
    scenes = found.by_column + found.others

    figure, columns = _new_sheet(len(scenes))
    for k, (ax, scene) in enumerate(zip(figure.axes, scenes, strict=True)):
        draw_chart(scene, ax)
        has_chart_below = k + columns < len(scenes)
        if has_chart_below:  # that one shows the times
            ax.set_xlabel("")
        else:
            ax.xaxis.set_tick_params(labelbottom=True)
        if legend and k >= len(found.by_column):
            _own_legend(scene, ax)
    if not charts.has_indicator(curve):
        _stretch_time(figure.axes, clock(curve))

    first = figure.axes[0]
    figure.suptitle(captions.ending(curve), fontproperties=style.font(first, TITLE_SIZE))
    if legend:
        below = LegendLayout(loc="outside lower center", ncols=charts.FEW)
        key(figure, scenes[0], first, SHARED_LEGEND_SIZE, **below)
    return figure


def _new_sheet(count: int) -> tuple[Figure, int]:
    """A figure with so many axes, which share their times; and the number in a row."""
    rows = 1 if count <= FULL_ROW else 2
    columns = math.ceil(count / rows)
    width = CHART_WIDTH * columns
    height = CHART_HEIGHT * rows
    if columns < FULL_ROW:
        width += EXTRA_WIDTH
    if rows == 1:
        height += EXTRA_HEIGHT

    figure = style.new_figure(width, height)
    figure.subplots(rows, columns, sharex=True)
    for spare in figure.axes[count:]:
        spare.remove()
    return figure, columns


def draw_chart(scene: Scene, ax: Axes) -> None:
    """Paint a chart under its title. Iterates are counted, so their ticks are whole numbers."""
    painter.paint_scene(scene, ax)
    style.label(ax, title=scene.title[0])
    if scene.axes[0] == "$k$":
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def _own_legend(scene: Scene, ax: Axes) -> None:
    """A compact one within the chart. That of the drift has left room for it along the top."""
    layout = LegendLayout(columnspacing=0.9, handlelength=1.5)
    if "Drift" in scene.title[0]:
        layout["loc"] = "upper center"
        layout["ncols"] = 3  # one for each integral
    key(ax, scene, ax, LEGEND_SIZE, **layout)


def key(
    owner: Axes | Figure, scene: Scene, ax: Axes, size: float, **layout: Unpack[LegendLayout]
) -> None:
    """A legend on `owner` for the chart on `ax`, with each name once and none of them faint."""
    handles = {str(handle.get_label()): handle for handle in painter.entries(scene.items, ax)}
    if not handles:
        return
    font = style.font(ax, size)
    legend = owner.legend(handles.values(), handles.keys(), frameon=False, prop=font, **layout)
    for line in legend.get_lines():
        line.set_alpha(None)


def _stretch_time(axes: Sequence[Axes], t: np.ndarray) -> None:
    """Where most rows come early, as in affine scaling, the late times get a logarithmic scale.

    The scale is asinh, which is linear over the first quarter of the rows, and so can show t = 0.
    """
    early = abs(t[len(t) // 4])
    last = abs(t[-1])
    has_long_tail = 0 < LONG_TAIL * early < last
    if not has_long_tail:
        return

    first = axes[0]  # the others share its times
    first.set_xscale("asinh", linear_width=early, subs=None)
    first.set_xlim(t.min(), t.max())
    # The ticks begin a decade past the linear part, to stay clear of the one at zero.
    decades = np.arange(np.ceil(np.log10(early)) + 1, np.log10(last))
    stride = len(decades) // MOST_DECADE_TICKS + 1
    ticks = np.sign(t[-1]) * 10 ** decades[::stride]
    first.set_xticks([0, *ticks])
    for ax in axes:
        style.label(ax)  # gives the new ticks our font
