"""One trajectory or run against time, as a sheet of charts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from integrators import Answer

from ..layers import painter, style
from ..scene import captions, charts
from ..scene.curves import Curve, clock, curves_in
from ..scene.items import Scene


def diagnostics(path: Curve | Answer, *, legend: bool = True) -> Figure:
    """x, v and η against time, over the first integrals beside their exact decay, and the drift.

    `path` is a trajectory, an answer of `solve`, or a run, whose lower row has its products, errors
    and steps. A flow other than barrier-Newton's has its objective in place of η. With many
    variables the curves are coloured by where η ends, at 1 for basic variables and at 0 for the
    rest. The title says how it ended, and what diverges in an escape.
    """
    if len(curves := curves_in("path", path)) != 1:
        raise ValueError("path is not one trajectory or run; pass one, or draw many with portrait.")
    (curve,) = curves
    alike, rest = charts.diagnostics(curve)
    count = len(alike) + len(rest)
    rows, columns = (1, 3) if count == 3 else (2, (count + 1) // 2)
    figure = style.new_figure(3.5 * columns + (columns < 3), 3.2 * rows + 0.4 * (rows == 1))
    places = figure.subplots(rows, columns, sharex=True).ravel()
    for spare in places[count:]:
        spare.remove()
    for k, (ax, scene) in enumerate(zip(places, alike + rest, strict=False)):
        draw_chart(scene, ax)
        if k + columns < count:  # the chart below has the times
            ax.set_xlabel("")
        else:
            ax.xaxis.set_tick_params(labelbottom=True)
        if legend and k >= len(alike):
            flat = {"ncols": 3, "loc": "upper center"} if "Drift" in scene.title[0] else {}
            key(ax, scene, ax, 10, columnspacing=0.9, handlelength=1.5, **flat)
    if not charts.has_indicator(curve):
        _stretch_time(figure.axes, clock(curve))
    first = figure.axes[0]
    figure.suptitle(captions.ending(curve), fontproperties=style.font(first, 12))
    if legend:
        key(figure, alike[0], first, 11, loc="outside lower center", ncols=charts.FEW)
    return figure


def draw_chart(scene: Scene, ax: Axes) -> None:
    painter.paint_scene(scene, ax)
    style.label(ax, title=scene.title[0])
    if scene.axes[0] == "$k$":
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def key(owner: Axes | Figure, scene: Scene, ax: Axes, size: float, **place: Any) -> None:
    """A legend for the chart on `ax`, with each name once and none of them faint."""
    once = {str(handle.get_label()): handle for handle in painter.entries(scene.items, ax)}
    if once:
        made = owner.legend(once.values(), once, frameon=False, prop=style.font(ax, size), **place)
        for line in made.get_lines():
            line.set_alpha(None)


def _stretch_time(axes: Sequence[Axes], t: np.ndarray) -> None:
    """Where most rows come early, as in affine scaling, the late times get a logarithmic scale."""
    early, first = abs(t[len(t) // 4]), axes[0]
    if 0 < 1e3 * early < abs(t[-1]):
        first.set_xscale("asinh", linear_width=early, subs=None)
        first.set_xlim(t.min(), t.max())
        decades = np.arange(np.ceil(np.log10(early)) + 1, np.log10(abs(t[-1])))
        first.set_xticks([0, *np.sign(t[-1]) * 10 ** decades[:: len(decades) // 5 + 1]])
        for ax in axes:
            style.label(ax)
