"""The explorer's portrait. A layer is drawn again only when what it shows has changed."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np
from matplotlib.artist import Artist, getp
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from flows import LinearProgram
from flows.problems.program import users_kind
from integrators import BasinMap, Run, Trajectory

from ..layers import artists, style, views
from ..layers.field import draw_slice
from ..pictures import maps
from ..pictures.animation import Motion
from . import hand
from .frame import Frame

Shown = TypeVar("Shown")

CURVES, MOTION = 3, 7
"""The least `zorder` of what follows a start, and of what follows the time."""

PALETTE = sorted(maps.PALETTE, key=lambda colour: colour == style.BLUE)
STRENGTH = 0.5
"""The map is faint. Blue comes last, for it is then much like the sky blue of the first basin."""


class Plane:
    """A frame's layers on one pair of axes."""

    def __init__(self, ax: Axes, colours: maps.Colours | None = None) -> None:
        self.ax = ax
        ax.set_autoscale_on(False)
        ax.ticklabel_format(scilimits=(-2, 3), useMathText=True)
        ax.locator_params(steps=[1, 2, 5, 10])  # of few digits
        self.image = ax.imshow(
            np.zeros((1, 1, 4)), origin="lower", aspect="auto", interpolation="nearest", zorder=0
        )
        self.motion = Motion(ax)
        self.motion.singular.set_zorder(MOTION)
        (self._starts,) = ax.plot([], [], "o", mfc=style.paper(ax), mec=style.ink(ax), ms=5.5)
        self._starts.set_zorder(MOTION + 1)
        self.colours = dict(colours or {})
        self._layers: dict[Hashable, tuple[Sequence[object], list[Artist]]] = {}

    def draw(self, frame: Frame) -> None:
        setup, ax, settings = frame.setup, self.ax, frame.setup.settings
        lp, axes, stale = setup.lp, setup.axes, self._layers
        self._layers = {}

        def layer(
            name: Hashable,
            shown: Shown | None,
            draw: Callable[[Shown], list[Artist]],
            *more: object,
        ) -> None:
            """`draw(shown)`, unless it is there already. Results are compared by identity."""
            key = shown, settings.coordinates, settings.limits, *more
            if name in stale and all(a is b for a, b in zip(key, stale[name][0], strict=True)):
                self._layers[name] = stale.pop(name)
            elif shown is not None:
                self._layers[name] = key, draw(shown)

        layer("window", setup.settings.limits, lambda _: self._set_window(frame))
        layer("basins", frame.basins, self._paint)
        if self.image.get_visible() != (frame.basins is not None):
            self.image.set_visible(frame.basins is not None)
        filled = frame.basins is None
        layer("feasible", frame.feasible, lambda set_: artists.draw_faces(set_, ax, filled), filled)
        layer(
            "optimum", frame.answer, lambda _: self._optimum(frame), frame.optimal, frame.equilibria
        )
        layer(
            "equilibria", frame.equilibria, lambda points: artists.draw_equilibria(points, axes, ax)
        )
        layer("central", frame.central, lambda points: artists.plot(ax, points, artists.CENTRAL))
        if setup.is_polygon:
            layer("handles", lp, lambda _: hand.draw_handles(setup, ax))
        layer("field", frame.field, lambda field: draw_slice(field, ax, slice(1, -1)))
        label = r"$\det\,M = 0$ at $t = 0$"
        layer("singular", frame.singular, partial(artists.draw_singular_set, ax=ax, label=label))
        for k, (result, past) in enumerate(zip(frame.results, frame.pasts, strict=True)):
            chosen = k == len(frame.results) - 1
            layer(("curve", k), result, partial(self._curve, frame, chosen), chosen)
            layer(("past", k), past, partial(self._past, frame, result), result)
        for _, drawn in stale.values():
            for artist in drawn:
                artist.remove()

        orbits = [orbit for orbit in frame.orbits if orbit is not None]
        self.motion.show(orbits, frame.selected, axes, frame.t, frame.singular_now or [])
        self._starts.set_data(*np.reshape([s.on(lp, axes) for s in frame.starts], (-1, 2)).T)

    def entries(self, basins: BasinMap | None) -> tuple[list[Artist], list[Artist]]:
        """For the legend: the map's, and the rest. A map names the fates, so curves need not."""
        drawn = [artist for _, layer in self._layers.values() for artist in layer]
        drawn += [self.motion.singular] * bool(len(getp(self.motion.singular, "xydata")))
        named = {str(artist.get_label()): artist for artist in drawn}
        skipped = ("", *style.FATE_COLOURS) if basins else ("",)
        rest = [each for name, each in named.items() if name not in skipped and name[0] != "_"]
        if basins is None:
            return [], rest
        _, patches = maps.paint(basins, self.ax, colours=self.colours, strength=STRENGTH)
        patches = list({patch.get_label(): patch for patch in patches}.values())
        # The optimum's basin comes first, so that it is never among those left unnamed.
        patches.sort(key=lambda patch: not str(patch.get_label()).endswith(_sense(basins.lp)))
        return patches, rest

    def _set_window(self, frame: Frame) -> list[Artist]:
        across, up = frame.setup.settings.limits
        self.ax.set_xlim(*across, emit=False)  # or it would be taken for a zoom
        self.ax.set_ylim(*up, emit=False)
        names = [
            f"{style.symbol(frame.setup.lp, axis)}{_factor(side)}"
            for axis, side in zip(frame.setup.axes, (self.ax.xaxis, self.ax.yaxis), strict=True)
        ]
        if names != [self.ax.get_xlabel(), self.ax.get_ylabel()]:
            style.label(self.ax, *names)
            self.ax.xaxis.labelpad = self.ax.yaxis.labelpad = 1
        return []

    def _paint(self, basins: BasinMap) -> list[Artist]:
        """An attractor keeps its colour, unless a new one needs it while it is out of sight."""
        sizes = np.bincount(basins.labels[basins.labels >= 0], minlength=len(basins.attractors))
        wanted, colours = maps.assign([a.basis for a in basins.attractors], sizes), self.colours
        best = [a.basis for a in basins.attractors if a.kind == _sense(basins.lp)]
        for basis in sorted(wanted.keys() - colours.keys(), key=lambda b: (b not in best, b)):
            taken = {colours[other] for other in wanted if other in colours}
            fresh = [colour for colour in PALETTE[:5] if colour not in colours.values()]
            colour = [*fresh, *(colour for colour in PALETTE if colour not in taken)][0]
            colours = {other: old for other, old in colours.items() if old != colour}
            self.colours = colours = colours | {basis: colour}
        pixels, _ = maps.paint(basins, self.ax, colours=colours, strength=STRENGTH, named=False)
        opaque = np.dstack([pixels, np.ones(pixels.shape[:2])])
        self.image.set_data((255 * opaque).round().astype(np.uint8))
        self.image.set_extent(tuple(basins.region.limits.flat))
        return []

    def _optimum(self, frame: Frame) -> list[Artist]:
        answer, axes = frame.answer, frame.setup.axes
        if answer is not None and answer.status == "optimal":
            marked = any(point.kind == _sense(answer.path.lp) for point in frame.equilibria or ())
            face = np.empty((0, 2)) if frame.optimal is None else frame.optimal
            return artists.draw_optimum(answer, face, axes, self.ax, star=not marked)
        if answer is not None and frame.setup.settings.coordinates == frame.setup.lp.names:
            return artists.draw_no_optimum(answer, self.ax)
        return []

    def _curve(self, frame: Frame, chosen: bool, curve: views.Curve) -> list[Artist]:
        axes, width = frame.setup.axes, 2.2 if chosen else 1.0
        if isinstance(curve, Run):
            colour, name = style.FATE_COLOURS[curve.fate], str(curve.fate)
            return artists.draw_iterates(curve, axes, self.ax, color=colour, label=name, lw=width)
        return artists.draw_trajectories(curve, axes, self.ax, lw=width)

    def _past(self, frame: Frame, path: views.Curve | None, past: Trajectory) -> list[Artist]:
        pale = style.tint(self.ax, 0.6, style.FATE_COLOURS[(path or past).fate])
        look = {"color": pale, "label": "backward in time", "marker": ""}
        return artists.draw_trajectories(past, frame.setup.axes, self.ax, **look)


def _factor(side: Axis) -> str:
    """The ticks' common factor and offset, for the label: the layout has no other room for them."""
    side.offsetText.set_visible(False)
    side.get_major_formatter().set_locs(list(side.get_majorticklocs()))
    return f"  ({factor})" if (factor := side.get_major_formatter().get_offset()) else ""


def _sense(lp: LinearProgram) -> str:
    return users_kind(lp, "minimum")
