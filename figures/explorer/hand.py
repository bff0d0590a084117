"""What the mouse can take hold of: a start, a constraint, the objective's arrow, the window."""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyArrowPatch

from ..layers import artists, style
from .model import Model
from .settings import Setup

PIVOT, RADIUS = np.array([0.885, 0.885]), 0.085
"""The objective's dial, in fractions of the axes."""

REACH = 0.025
"""How near the pointer must be, in the same units. A line has half of it."""

SNAP = np.radians(1.5)
"""Within this angle the arrow takes a constraint's normal, so that an edge can be made optimal."""

Drag = Callable[[np.ndarray], None]


class Edge(NamedTuple):
    """The line `normal · point = level`, in the order of the axes, and the setting that it is."""

    normal: np.ndarray
    level: float
    setting: str
    entry: tuple[int, ...]
    offset: float = 0.0  # from the level to the setting, for the lower side of a range


def edges(setup: Setup) -> list[Edge]:
    """The constraints of a problem in two variables. The standard form's x ≥ 0 cannot move."""
    general, columns = setup.lp.general, setup.columns
    rows = zip(general.A.toarray(), general.row_lower, general.row_upper, strict=True)
    found = [
        Edge(row[columns], level, "b", (i,), setup.settings.b[i] - level)
        for i, (row, *levels) in enumerate(rows)
        for level in dict.fromkeys(levels)
    ]
    if setup.lp.origin is not None:
        found += [
            Edge(np.eye(2)[j, columns], level, "bounds", (j, side))
            for (j, side), level in np.ndenumerate(setup.settings.bounds)
            if general.lower[j] != general.upper[j]
        ]
    return [edge for edge in found if np.isfinite(edge.level) and edge.normal.any()]


def arrow_tip(setup: Setup) -> np.ndarray:
    """The objective improves this way: at right angles to its level lines, as they are drawn."""
    general, columns = setup.lp.general, setup.columns
    better = -general.sense * general.c[columns] * np.ptp(setup.limits, axis=1)
    return np.asarray(PIVOT + RADIUS * better / (np.hypot(*better) or 1.0))


def draw_handles(setup: Setup, ax: Axes) -> list[Artist]:
    """The constraints as lines across the window, and the objective's arrow on its dial."""
    (low, _), width, rows = setup.limits.T, np.ptp(setup.limits, axis=1), []
    for edge in edges(setup):
        normal, distance = _in_fractions(edge, setup, np.full(2, 0.5))
        ends = 0.5 + distance * normal + np.outer([-1, 1], normal[::-1] * [1, -1])
        rows += [*(low + width * ends), np.full(2, np.nan)]
    thin = {"color": style.tint(ax, 0.6), "lw": 0.6, "label": "constraints", "zorder": 0.9}
    drawn = artists.plot(ax, np.reshape(rows, (-1, 2)), {}, **thin)
    place = {"transform": ax.transAxes, "zorder": 2.8}
    dial = Circle(tuple(PIVOT), RADIUS, fc=(1, 1, 1, 0.75), ec=style.GREY, lw=0.6)
    arrow = FancyArrowPatch(tuple(PIVOT), tuple(arrow_tip(setup)), arrowstyle="-|>")
    arrow.set(color=style.WINE, lw=1.6, mutation_scale=13)
    arrow.shrinkA = arrow.shrinkB = 0
    for patch in (dial, arrow):
        patch.set(**place)
    key = {"color": style.WINE, "lw": 1.6, "marker": ">", "ms": 5, "label": "objective improves"}
    return [
        *drawn,
        *map(ax.add_artist, (dial, arrow)),
        *artists.plot(ax, np.empty((0, 2)), {}, **key),
    ]


class Hand:
    """Turns presses and moves, in fractions of the axes, into changes of the model.

    A press on nothing launches a start there and holds it; a mere click on a handle launches too.
    A move is only noted, and `follow` acts on the newest one, once for each frame.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self._drag: Drag | None = None
        self._pressed, self._gesture, self._size = np.zeros(2), object(), 1.0
        self._place: np.ndarray | None = None  # once the pointer has left the place of the press
        self._lock = threading.RLock()

    @property
    def dragging(self) -> bool:
        return self._drag is not None and self._place is not None

    def cursor(self, place: np.ndarray) -> str:
        if not _inside(place):
            return "default"
        near = self._start_near(place) is not None or self._handle_near(place) is not None
        return "grab" if near else "crosshair"

    def press(self, place: np.ndarray, panning: bool = False) -> None:
        if not _inside(place):
            return
        with self._lock:
            self._pressed, self._place, self._gesture = place, None, object()
            self._size = float(np.linalg.norm(self.model.settings.c)) or 1.0
            number, handle = self._start_near(place), self._handle_near(place)
            self._drag = self._move if number is not None or handle is None else handle
            if panning:
                self._drag = partial(self._pan, self.model.setup.limits)
            elif number is not None:
                self.model.select(number)
            elif handle is None:
                self.model.launch(self._point(place), self._gesture)

    def move(self, place: np.ndarray) -> None:
        if self.dragging or np.hypot(*place - self._pressed) > REACH / 4:
            self._place = place.clip(0, 1)

    def follow(self) -> None:
        with self._lock:
            if self._drag is not None and self._place is not None:
                self._drag(self._place)

    def release(self) -> None:
        with self._lock:
            if self.dragging:
                self.follow()
            elif self._drag not in (None, self._move):
                self.model.launch(self._point(self._pressed))
            self._drag = None

    def zoom(self, factor: float, about: np.ndarray | None = None) -> None:
        """Widen the window by a factor. One place stays, by default the middle."""
        limits = self.model.setup.limits
        fixed = limits[:, 0] + (0.5 if about is None else about) * np.ptp(limits, axis=1)
        self.model.change(limits=fixed[:, None] + factor * (limits - fixed[:, None]))

    def _start_near(self, place: np.ndarray) -> int | None:
        setup = self.model.setup
        points = [setup.start(click).on(setup.lp, setup.axes) for click in self.model.clicks]
        places = (np.reshape(points, (-1, 2)) - setup.limits[:, 0]) / np.ptp(setup.limits, axis=1)
        distances = np.hypot(*(places - place).T)
        return int(distances.argmin()) if distances.min(initial=1) < REACH else None

    def _handle_near(self, place: np.ndarray) -> Drag | None:
        setup = self.model.setup
        if not setup.is_polygon:
            return None
        if np.hypot(*place - PIVOT) < RADIUS + REACH / 2:
            return self._turn
        distances = [(abs(_in_fractions(edge, setup, place)[1]), edge) for edge in edges(setup)]
        distance, edge = min(distances, key=lambda pair: pair[0], default=(1.0, None))
        return partial(self._shift, edge) if edge is not None and distance < REACH * 0.6 else None

    def _point(self, place: np.ndarray) -> np.ndarray:
        limits = self.model.setup.limits
        width = np.ptp(limits, axis=1)
        return np.array(list(map(_rounded, limits[:, 0] + place * width, width)))

    def _move(self, place: np.ndarray) -> None:
        if self.model.clicks:
            self.model.move(self._point(place), self._gesture)

    def _pan(self, limits: np.ndarray, place: np.ndarray) -> None:
        shift = (self._pressed - place) * np.ptp(limits, axis=1)
        self.model.change(limits=limits + shift[:, None])

    def _shift(self, edge: Edge, place: np.ndarray) -> None:
        """Slide a constraint parallel to itself, with the pointer."""
        setup = self.model.setup
        rates = edge.normal * np.ptp(setup.limits, axis=1)
        level = _rounded(edge.level + rates @ (place - self._pressed), np.hypot(*rates))
        values = np.array(getattr(setup.settings, edge.setting))
        values[edge.entry] = level + edge.offset
        with suppress(ValueError):  # it stops where the standard form would change its shape
            self.model.change(self._gesture, **{edge.setting: values})

    def _turn(self, place: np.ndarray) -> None:
        """Point the objective's arrow at the pointer. The length of c stays."""
        setup, way = self.model.setup, place - PIVOT
        if not way.any():
            return
        general, width = setup.lp.general, np.ptp(setup.limits, axis=1)
        better, size = way / width, self._size
        better = np.array([_rounded(part, size) for part in size * better / np.hypot(*better)])
        for edge in edges(setup):
            along = _in_fractions(edge, setup, place)[0] @ way / np.hypot(*way)
            if abs(along) > np.cos(SNAP):
                better = edge.normal * _rounded(ratio := size / np.hypot(*edge.normal), ratio)
                better *= np.sign(along)
        c = np.empty(2)
        c[setup.columns] = -general.sense * better
        self.model.change(self._gesture, c=c)


def _inside(place: np.ndarray) -> bool:
    return bool(((place >= 0) & (place <= 1)).all())


def _in_fractions(edge: Edge, setup: Setup, place: np.ndarray) -> tuple[np.ndarray, float]:
    """A line's unit normal, and the distance to it from a place, in fractions of the axes."""
    normal = edge.normal * np.ptp(setup.limits, axis=1)
    gap = edge.level - edge.normal @ setup.limits[:, 0] - normal @ place
    return normal / np.hypot(*normal), float(gap / np.hypot(*normal))


def _rounded(value: float, extent: float) -> float:
    """With no more digits than a pointer can choose within some extent."""
    return round(float(value), int(np.ceil(2.5 - np.log10(extent))))
