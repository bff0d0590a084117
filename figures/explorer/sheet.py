"""The explorer as a matplotlib figure: the portrait, its legend, and three panels."""

from itertools import zip_longest

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from ..layers import style
from ..pictures.panels import draw_chart, key
from ..pictures.portraits import finish
from ..scene.items import Scene, Shape
from . import scenes
from .results import Results

SIZE = 8.2, 6.4

MOMENT = 0.6
"""The seconds, roughly, that the map of a figure may take. A finer one is left to `redraw`."""


class Sheet:
    """The portrait's axes are kept, and with them whatever the user has drawn there."""

    def __init__(self, figure: Figure | None = None) -> None:
        figure = figure or style.Journal(SIZE, layout="constrained")
        self.figure, grid = figure, figure.add_gridspec(3, 2, width_ratios=[2.2, 1])
        self.ax = figure.add_subplot(grid[:, 0])
        self.panels = [figure.add_subplot(grid[row, 1]) for row in range(3)]
        self._drawn: list[Artist] = []
        self._state: object = None  # of what is drawn
        self._map_shapes: object = None

    def draw(self, results: Results) -> Figure:
        """Only the user's own calls come here: matplotlib is not safe beside their other cells."""
        state = results.finish(MOMENT).state
        map_shapes = [cells.labels.shape for cells in results.map.items]
        if state != self._state or map_shapes != self._map_shapes:
            self._draw_portrait(scenes.portrait(results))
        if state != self._state:
            self._draw_panels(scenes.panels(results), results.t)
        self._state = state
        self._map_shapes = map_shapes
        return self.figure

    def _draw_portrait(self, scene: Scene) -> None:
        for artist in self._drawn:
            artist.remove()
        ax, before = self.ax, set(self.ax.get_children())
        style.label(ax, *scene.axes)
        finish(scene, ax, title=None, legend=False)
        self._drawn = [artist for artist in ax.get_children() if artist not in before]
        key(self.figure, scene, ax, 9, loc="outside lower center", ncols=4, columnspacing=1.2)
        self._drawn += self.figure.legends

    def _draw_panels(self, charts: list[Scene], t: float) -> None:
        for panel, chart in zip_longest(self.panels, charts):
            panel.clear()
            panel.set_visible(chart is not None)
            if chart is not None:
                cursor = Shape("cursor", np.column_stack([[t] * 2, chart.limits[1]]))
                across = chart.axes[0] if panel is self.panels[-1] else ""
                draw_chart(chart._replace(axes=[across, ""], items=[*chart.items, cursor]), panel)
                panel.title.set_fontsize(10)
                flat = len({getattr(item, "name", "") for item in chart.items})
                key(panel, chart, panel, 8, ncols=flat, handlelength=1.2, columnspacing=0.8)


def portrait_alone(results: Results) -> Figure:
    figure = style.Journal((5.6, 6.0), layout="constrained")
    scene = scenes.portrait(results.finish(MOMENT))
    finish(scene, figure.add_subplot(), title=None, legend=True)
    return figure
