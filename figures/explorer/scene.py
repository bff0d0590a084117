"""Draw the explorer's model on a figure."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.typing import ColorType

from integrators import BasinMap, Run, Trajectory

from ..layers import artists, style, views
from ..pictures import maps, panels
from ..pictures.animation import Motion, singular_at
from .model import Model, Setup

SIZE = (8.6, 5.9)


class Scene:
    """A portrait over the basin map, beside three panels for the selected trajectory."""

    def __init__(self, figure: Figure) -> None:
        self.figure = figure
        # Fixed places: an automatic layout would cost more than the drawing, and make it jump.
        self.ax = figure.add_axes((0.075, 0.23, 0.54, 0.715))
        self.panels = [figure.add_axes((0.72, y, 0.265, 0.215)) for y in (0.73, 0.405, 0.08)]
        self.ax.set_autoscale_on(False)
        self.image = self.ax.imshow(np.ones((1, 1, 3)), origin="lower", aspect="auto")
        self.motion = Motion(self.ax)
        self._heading = figure.text(0.075, 0.95, "", va="bottom", font=style.font(self.ax, 9))
        self.colours: dict[tuple[int, ...], ColorType] = {}
        self._setup: Setup | None = None
        self._results: object = None
        self._backdrop: list[Artist] = []
        self._curves: list[Artist] = []
        self._cursors: list[Line2D] = []

    def draw(self, model: Model, t: float, resolution: int = 128) -> None:
        """Bring the figure up to date, redrawing only what has changed."""
        setup, results = model.setup, model.results
        if setup is not self._setup or resolution > self.image.get_size()[0]:
            self._draw_backdrop(setup, setup.basins(resolution))
        if setup is not self._setup or results is not self._results:
            self._draw_curves(setup, results)
        if results is not self._results:
            self._draw_panels(results[-1] if results else None)
        self._setup, self._results = setup, results
        curves = [result for result in results if result is not None]
        lead = results[-1] if results else None
        singular = singular_at(lead, setup.axes, setup.limits, t) if lead else []
        self.motion.show(curves, lead, setup.axes, t, singular)
        for cursor in self._cursors:
            cursor.set_xdata([t, t])

    def _draw_backdrop(self, setup: Setup, basins: BasinMap) -> None:
        ax, lp = self.ax, setup.lp
        self._keep_colours(basins)
        pixels, patches = maps.paint(basins, ax, colours=self.colours, strength=0.6)
        self.image.set(data=pixels, extent=setup.limits.ravel())
        views.set_limits(ax, setup.limits)
        _remove(self._backdrop)
        feasible = artists.draw_feasible_set(lp, setup.axes, ax)
        marks = artists.draw_equilibria(setup.equilibria, setup.axes, ax)
        singular = artists.draw_singular_set(
            basins.singular_set(), ax, label=r"$\det\,M = 0$ at $t = 0$"
        )
        self._backdrop = feasible + marks + singular
        style.label(ax, *(style.symbol(lp, axis) for axis in setup.axes))
        phrases, notes = maps.describe(basins)
        self._heading.set_text("\n".join(["; ".join(phrases), " ".join(notes)][: 1 + bool(notes)]))
        patches = patches if len(patches) <= 9 else patches[:6] + patches[-3:]
        kinds = [mark for mark in marks if mark.get_label() in ("minimum", "maximum")]
        style.legend(ax, [*patches, *kinds, *singular[:1], self.motion.singular], size=8.5)

    def _keep_colours(self, basins: BasinMap) -> None:
        """An attractor keeps its colour, unless a new one needs it while it is out of sight."""
        sizes = np.bincount(basins.labels[basins.labels >= 0], minlength=len(basins.attractors))
        wanted = maps.assign([attractor.basis for attractor in basins.attractors], sizes)
        for basis in wanted:
            if basis not in self.colours:
                unused = [colour for colour in maps.PALETTE if colour not in self.colours.values()]
                absent = (self.colours.pop(b) for b in list(self.colours) if b not in wanted)
                self.colours[basis] = unused[0] if unused else next(absent)

    def _draw_curves(self, setup: Setup, results: list[Trajectory | Run | None]) -> None:
        _remove(self._curves)
        for k, result in enumerate(results):
            look = {"lw": 2.2 if k == len(results) - 1 else 1.0}
            if isinstance(result, Trajectory):
                self._curves += artists.draw_trajectories(result, setup.axes, self.ax, **look)
            elif isinstance(result, Run):
                colour = style.FATE_COLOURS[result.fate]
                self._curves += artists.draw_iterates(
                    result, setup.axes, self.ax, color=colour, **look
                )

    def _draw_panels(self, selected: Trajectory | Run | None) -> None:
        for ax in self.panels:
            ax.clear()
            ax.set_visible(selected is not None)
        self._cursors = []
        if selected is None:
            return
        components, integrals, last = self.panels
        dual = selected.fate == "escaped" and views.diverging(selected) == ["u"]
        panels.draw_components(selected, "v" if dual else "x", components)
        if isinstance(selected, Trajectory):
            panels.draw_products(selected, integrals)
            panels.draw_drift(selected, last)
        else:
            panels.draw_run(selected, integrals, last)
        for ax in self.panels[:2]:
            ax.set_xlabel("")
        self._cursors = [ax.axvline(0, color=style.GREY, lw=0.8) for ax in self.panels]


def _remove(artists: list[Artist]) -> None:
    while artists:
        artists.pop().remove()
