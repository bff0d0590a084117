"""The explorer's figure: a heading, the portrait with its legend, and three panels."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from ..layers import captions, style, views
from . import panels, words
from .frame import Frame
from .plane import CURVES, MOTION, Plane

WIDTH, HEIGHT = 640, 520
"""In pixels, as are the places below. An automatic layout would be slow, and would jump."""

SIZE = WIDTH / 100, HEIGHT / 100
PORTRAIT = 66, 120, 426, 480
PANELS = [(480, bottom, 626, bottom + 84) for bottom in (372, 246, 120)]
SPLIT, LEGEND, HEADING = 440, 73, 489
"""Where the panels begin, where the legend ends, and where the heading begins."""

LEGEND_ROWS = 5

Tile = tuple[Bbox, list[list[Artist]]]
"""A part of the figure that nothing else overlaps, and its layers from the back to the front."""


class Scene:
    def __init__(self, figure: Figure) -> None:
        self.figure = figure
        self.ax = figure.add_axes(_place(*PORTRAIT).bounds)
        self.plane = Plane(self.ax)
        self.panels = [panels.Panel(figure.add_axes(_place(*box).bounds)) for box in PANELS]
        for panel in self.panels[:-1]:
            panel.ax.tick_params(labelbottom=False)
        self._heading = [
            figure.text(8 / WIDTH, y / HEIGHT, "", font=style.font(self.ax, size), color=colour)
            for y, size, colour in ((506, 9.5, panels.INK), (493, 8.5, style.WINE))
        ]
        self._legend: Legend | None = None
        self._keyed: object = None
        self._problem_named: object = None
        self._basins_named = 0
        self._charted: Sequence[object] = ()

    def draw(self, frame: Frame, steady: bool = False) -> None:
        """Bring the figure up to date.

        Type takes longer to set than all the curves. So in a drag, with `steady`, the panels keep
        their limits if they can, and words that no longer hold only fade until it ends.
        """
        self.plane.draw(frame)
        self._draw_panels(frame, steady)
        if not steady:
            self._draw_legend(frame)
        if self._legend is not None:
            for text in self._legend.get_texts()[: self._basins_named]:
                _fade(text, frame.basins is None or frame.setup.lp is not self._problem_named)
                self._legend.stale |= text.stale
        lines = "; ".join(words.heading(frame)), " ".join(words.notes(frame))
        for text, line, most in zip(self._heading, lines, (112, 130), strict=True):
            if not steady:
                text.set_text(style.plain(line, most))
            _fade(text, text.get_text() != style.plain(line, most))

    def tiles(self) -> list[Tile]:
        edges = HEADING, 366, 240, LEGEND
        return [
            (_place(0, HEADING, WIDTH, HEIGHT), [[*self._heading]]),
            (_place(0, 0, WIDTH, LEGEND), [[self._legend] if self._legend else []]),
            (_place(0, LEGEND, SPLIT, HEADING), _layers(self.ax)),
            *(
                (_place(SPLIT, edges[k + 1], WIDTH, edges[k]), _layers(panel.ax))
                for k, panel in enumerate(self.panels)
            ),
        ]

    def _draw_panels(self, frame: Frame, steady: bool) -> None:
        curve = frame.selected
        shown = *frame.results[-1:], *frame.pasts[-1:], frame.setup.settings.coordinates, steady
        if curve is not None and shown != self._charted:
            with np.errstate(all="ignore"):
                for panel, chart in zip(self.panels, panels.charts(frame, curve), strict=True):
                    panel.draw(chart, views.clock(curve), steady)
            name = "$t$" if frame.setup.rule is None else "$k$"
            if name != self.panels[-1].ax.get_xlabel():
                self.panels[-1].ax.set_xlabel(name, font=style.font(self.ax, 11), labelpad=1)
        self._charted = shown
        for panel in self.panels:
            panel.ax.set_visible(curve is not None)
            if panel.cursor.get_xdata()[0] != frame.t:  # type: ignore[index]
                panel.cursor.set_xdata([frame.t] * 2)

    def _draw_legend(self, frame: Frame) -> None:
        """In as many columns as fit. If none do, the last attractors go unnamed."""
        patches, rest = self.plane.entries(frame.basins)
        while True:
            names = [_shortened(str(entry.get_label()), 44) for entry in patches + rest]
            spare = [each for each in patches[1:] if each.get_label() not in style.FATE_COLOURS]
            if (columns := _columns(names)) or not spare:
                break
            patches.remove(spare[-1])
        self._basins_named, self._problem_named = len(patches), frame.setup.lp
        if self._keyed == (key := (names, dict(self.plane.colours), bool(patches))):
            return
        if self._legend is not None:
            self._legend.remove()
        self._keyed, self._legend = key, None
        if names:
            self._legend = self.figure.legend(
                patches + rest,
                names,
                loc="upper center",
                bbox_to_anchor=(0.5, (LEGEND - 2) / HEIGHT),
                ncols=columns or 4,
                frameon=False,
                prop=style.font(self.ax, 8.5),
                markerscale=0.8,
                borderpad=0,
                borderaxespad=0,
                labelspacing=0.15,
                handlelength=1.6,
                handletextpad=0.5,
                columnspacing=1.2,
            )


def portrait_alone(frame: Frame, like: Plane) -> Figure:
    """The portrait on a figure of its own, in the colours of another."""
    figure = style.Journal((5.6, 6.0), layout="constrained")
    plane = Plane(figure.add_subplot(), like.colours)
    plane.draw(frame)
    phrases, notes = (
        [style.plain(text, 200) for text in texts]
        for texts in (words.heading(frame), words.notes(frame))
    )
    captions.write(plane.ax, phrases, notes)
    patches, rest = plane.entries(frame.basins)
    style.legend(plane.ax, patches + rest)
    return figure


def on_axes(place: Sequence[float]) -> np.ndarray:
    """Fractions of the figure as fractions of the portrait's axes."""
    box = _place(*PORTRAIT)
    return np.asarray((place - box.p0) / box.size)


def _place(left: float, bottom: float, right: float, top: float) -> Bbox:
    return Bbox(np.array([[left, bottom], [right, top]]) / [WIDTH, HEIGHT])


def _layers(ax: Axes) -> list[list[Artist]]:
    """The ticks and labels; what belongs to the problem; to the starts; and to the time."""
    if not ax.get_visible():
        return [[]]
    labels = [ax.patch, ax.xaxis, ax.yaxis, ax.title, *filter(None, [ax.get_legend()])]
    layers: list[list[Artist]] = [labels, [], [], []]
    for artist in sorted(ax.get_children(), key=Artist.get_zorder):
        if artist not in labels and artist.get_visible():
            layers[1 + (artist.zorder >= CURVES) + (artist.zorder >= MOTION)].append(artist)
    return layers


def _columns(names: list[str]) -> int:
    """The most in which a legend fits, or zero."""
    for columns in (5, 4, 3):
        parts = np.array_split([style.length(name) + 7 for name in names], columns)
        if len(parts[0]) <= LEGEND_ROWS and sum(part.max(initial=0) for part in parts) <= 132:
            return columns
    return 0


def _fade(text: Text, faint: bool) -> None:
    if faint != bool(text.get_alpha()):
        text.set_alpha(0.25 if faint else None)


def _shortened(name: str, most: int) -> str:
    """A long name of an attractor loses its middle, since its kind comes last."""
    return name if len(name) <= most else f"{name[: most - 12]}…{name[-11:]}"
