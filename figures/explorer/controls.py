"""The explorer's widgets, and the callbacks that tie them to the model."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from typing import ParamSpec

import ipywidgets as widgets
import numpy as np

from flows.common.tables import as_html
from flows.problems.general import numbered

from ..layers import views
from . import words
from .frame import Frame
from .hand import Hand
from .model import framed
from .screen import Screen
from .settings import METHODS
from .sliders import Slider
from .view import Explorer

Arguments = ParamSpec("Arguments")

MAX_SLIDERS = 12
"""The most entries of each vector that get a slider; `set` reaches them all."""

WORDS = 0.3
"""The seconds between changes of the status during a drag."""

PAUSE = 1.0
"""A slider that has rested for this many seconds begins a new step to undo."""

_RANGES = {
    "alpha": (0.05, 3.0),
    "tau": (0.05, 3.0),
    "lam": (0.05, 4.0),
    "rho": (0.01, 0.99),
    "kappa": (0.01, 5.0),
    "omega": (0.01, 0.99),
}
_VECTORS = {
    "c": "Costs c",
    "b": "Right sides b",
    "held": "Held off the plane",
    "u0": "Dual start u₀",
}
_SWITCHES = ("basins", "field", "central_path", "backward")

_CSS = """<style>
.barrier-newton {--jp-widgets-inline-height: 22px; --jp-widgets-inline-label-width: 58px;
  --jp-widgets-inline-width: auto; --jp-widgets-margin: 1px; --jp-widgets-font-size: 12px}
.barrier-newton .widget-readout {min-width: 48px; max-width: 48px; margin: 0}
.barrier-newton .widget-label {margin-right: 4px}
.barrier-newton .widget-box > * {flex-shrink: 0}
.barrier-newton .widget-checkbox .widget-label {display: none}
.barrier-newton-status .widget-html-content {line-height: 1.35; min-height: 2.7em}
.barrier-newton .barrier-newton-status {margin-left: 38px}
img.%s {display: none}
</style>"""


class Controls:
    """The widgets keep this object alive through their callbacks, and it keeps the view."""

    def __init__(
        self, view: Explorer, screen: Screen, request: Callable[..., None], hides: str
    ) -> None:
        self.view, self.model, self._request = view, view.model, request
        self._showing, self._last_slide, self._gesture = threading.local(), 0.0, 0
        self.screen, self.hand, self._last_words = screen, Hand(view.model), 0.0
        for name in ("xlim_changed", "ylim_changed"):
            view.scene.ax.callbacks.connect(name, self._guarded(self._zoom))

        self.status = widgets.HTML().add_class("barrier-newton-status")
        self.errors, self.table = widgets.HTML(), widgets.HTML().add_class("jp-RenderedHTMLCommon")
        side = widgets.VBox(
            [*self._method(), self._vectors(), *self._actions()],
            layout={"width": "236px", "max_height": "600px"},
        )
        picture = widgets.HBox([self._lens(), screen])
        main = widgets.VBox(
            [self._switches(), picture, self.status, self.errors],
            layout={"width": "676px"},
        )
        both = widgets.HBox([side, main], layout={"flex_flow": "row wrap"})
        css = widgets.HTML(_CSS % hides, layout={"display": "none"})
        self.root = widgets.VBox([css, both, self.table]).add_class("barrier-newton")

    def show_settings(self) -> None:
        setup, settings = self.model.setup, self.model.settings
        with self._unheard():
            for name, slider in self.sliders.items():
                slider.show(float(setup.flow.lam) if name == "lam" else getattr(settings, name))
                slider.layout.display = None if name in setup.parameters else "none"
            self.tied.value = self.sliders["lam"].disabled = settings.lam is None
            self.tied.layout.display = self.sliders["lam"].layout.display
            for name, sliders in self.vectors.items():
                for slider, value in zip(sliders, getattr(settings, name), strict=False):
                    slider.show(value)
            for slider, name in zip(self.vectors["held"], setup.lp.names, strict=False):
                slider.layout.display = "none" if name in settings.coordinates else None
            self._held.layout.display = "none" if setup.is_polygon else None
            for name, switch in self.switches.items():
                switch.value = bool(getattr(settings, name))
            self.switches["backward"].disabled = setup.rule is not None
            for menu, name in zip(self.axes, settings.coordinates, strict=True):
                menu.options = tuple(dict.fromkeys([*menu.options, name]))
                menu.value = name
            self.method.value = settings.method

    def show_frame(self, frame: Frame, resting: bool) -> None:
        """What follows from the settings. A drag changes little, since layouts are slow."""
        if not resting and time.monotonic() < self._last_words + WORDS:
            return
        self._last_words, self.status.value = time.monotonic(), as_html(words.status(frame))
        settled = resting and frame.session is self.model.session
        if settled or self.hand.dragging:
            self.show_settings()
        if not settled:
            return
        setup, (first, last), table = frame.setup, frame.span, words.table(frame)
        self.table.value = table.html() if table else ""
        with self._unheard():
            places = [start.on(setup.lp, setup.axes) for start in frame.starts]
            self.chosen.options = tuple(
                (f"({a:.3g}, {b:.3g})", k) for k, (a, b) in enumerate(places)
            )
            self.chosen.value = len(places) - 1 if places else None
        name, t = "t" if setup.rule is None else "k", float(np.clip(self.view.t, first, last))
        self.screen.clock = {"name": name, "first": first, "last": last, "t": t}

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Jupyter hides a callback's error in a log. Put it in the view, and leave it there."""
        try:
            yield
        except Exception as error:
            message = as_html(f"{type(error).__name__}: {error}")
            if message not in self.errors.value:
                self.errors.value += f'<div role="alert" style="color:#B00020">{message}</div>'

    def _method(self) -> list[widgets.Widget]:
        self.method = self._menu("method", list(METHODS), partial(self._set, "method"))
        self.sliders = {
            name: Slider(words.LETTERS[name], *ends, self._acting(partial(self._slide, name), True))
            for name, ends in _RANGES.items()
        }
        self.tied = self._switch("λ = α/τ", self._tie)
        self.tied.layout.margin = "0 0 0 62px"
        return [self.method, *self.sliders.values(), self.tied]

    def _vectors(self) -> widgets.Widget:
        lp, settings = self.model.setup.lp, self.model.settings
        labels = {"c": lp.names, "b": lp.general.row_names, "held": lp.names}
        self.switches = {"hold_u0": self._switch("hold fixed", partial(self._set, "hold_u0"))}
        self.vectors: dict[str, list[Slider]] = {}
        boxes = {}
        for name, title in _VECTORS.items():
            values = np.array(getattr(settings, name))
            texts = labels.get(name, numbered("u", lp.m))[:MAX_SLIDERS]
            self.vectors[name] = [
                Slider(
                    text,
                    *_range(name, values, k),
                    self._acting(partial(self._entry, name, k), True),
                )
                for k, text in enumerate(texts)
            ]
            header = [widgets.HTML(f"<b>{title}</b>"), *[self.switches["hold_u0"]] * (name == "u0")]
            header = widgets.HBox(header, layout={"justify_content": "space-between"})
            boxes[name] = widgets.VBox([header, *self.vectors[name]] if texts else [])
            boxes[name].add_class(f"barrier-newton-{name}")
        self._held = boxes["held"]
        scrolling = {"overflow": "hidden auto", "flex": "0 1 auto", "margin": "3px 0"}
        return widgets.VBox(list(boxes.values()), layout=scrolling)

    def _actions(self) -> list[widgets.Widget]:
        lp = self.model.setup.lp
        names = list(dict.fromkeys([*lp.names[:50], *numbered("u", min(lp.m, 50))]))
        self.axes = [
            self._menu(word, names, partial(self._axis, k))
            for k, word in enumerate(("across", "up"))
        ]
        self.chosen = self._menu("selected", [], self.model.select)
        self.file = widgets.Text("explorer.png", description="file")
        self.buttons = {}
        for name, action in (
            ("Undo", self._acting(lambda _: self.model.undo())),
            ("Clear", self._acting(lambda _: self.model.clear())),
            ("Save", self._guarded(lambda _: self._save(panels=True))),
            ("Save portrait", self._guarded(lambda _: self._save(panels=False))),
        ):
            layout = {"width": "auto", "flex": "1 1 auto", "padding": "0"}
            self.buttons[name] = widgets.Button(description=name, layout=layout)
            self.buttons[name].on_click(action)
        self.saved = widgets.HTML()
        buttons = widgets.HBox(list(self.buttons.values()))
        return [*self.axes, self.chosen, self.file, buttons, self.saved]

    def _switches(self) -> widgets.Widget:
        for name in _SWITCHES:
            text = {"backward": "backward time"}.get(name, name.replace("_", " "))
            self.switches[name] = self._switch(text, partial(self._set, name))
            self.switches[name].layout.margin = "0 18px 0 0"
        row = [self.switches[name] for name in _SWITCHES]
        return widgets.HBox(row, layout={"margin": "0 0 0 36px"})

    def _lens(self) -> widgets.Widget:
        def fit(_: object) -> None:
            self.model.change(limits=framed(self.model.setup).limits)

        hint = "or Ctrl and the wheel. Shift and a drag move the window"
        column = []
        for name, icon, more, action in (
            ("Fit", "home", "the window to the problem", fit),
            ("Zoom in", "search-plus", hint, lambda _: self.hand.zoom(0.5)),
            ("Zoom out", "search-minus", hint, lambda _: self.hand.zoom(2.0)),
        ):
            layout = {"width": "28px", "padding": "0"}
            self.buttons[name] = widgets.Button(icon=icon, tooltip=f"{name} {more}", layout=layout)
            self.buttons[name].on_click(self._acting(action))
            column.append(self.buttons[name])
        return widgets.VBox(column, layout={"margin": "38px 4px 0 0"})

    def _menu(
        self, text: str, options: Sequence[str], action: Callable[..., None]
    ) -> widgets.Widget:
        return self._watch(widgets.Dropdown(description=text, options=options), action)

    def _switch(self, text: str, action: Callable[[bool], None]) -> widgets.Widget:
        return self._watch(widgets.Checkbox(description=text, indent=False), action)

    def _watch(self, widget: widgets.Widget, action: Callable[..., None]) -> widgets.Widget:
        widget.observe(self._acting(lambda change: action(change["new"])), "value")
        return widget

    def _set(self, name: str, value: object) -> None:
        self.model.change(**{name: value})

    def _tie(self, on: bool) -> None:
        self.model.change(lam=None if on else float(self.model.setup.flow.lam))

    def _slide(self, name: str, value: object, entry: int = 0) -> None:
        self._gesture += time.monotonic() > self._last_slide + PAUSE
        self._last_slide = time.monotonic()
        self.model.change((name, entry, self._gesture), **{name: value})

    def _entry(self, name: str, k: int, value: float) -> None:
        values = list(getattr(self.model.settings, name))
        values[k] = value
        self._slide(name, values, k)

    def _axis(self, k: int, name: str) -> None:
        names = list(self.model.settings.coordinates)
        names[1 - k] = names[k] if name == names[1 - k] else names[1 - k]
        names[k] = name
        self.model.change(coordinates=names)

    def _zoom(self, _: object) -> None:
        self.model.change(limits=views.limits_of(self.view.scene.ax))
        self._request(moving=True)

    def _save(self, panels: bool) -> None:
        wanted = Path(self.file.value).expanduser()
        names = (wanted.with_stem(f"{wanted.stem}-{k}") if k > 1 else wanted for k in count(1))
        path = next(name for name in names if not name.exists())
        self.view.save(path, panels=panels)
        self.saved.value = as_html(f"Saved {path}.")

    def _acting(
        self, action: Callable[Arguments, None], moving: bool = False
    ) -> Callable[Arguments, None]:
        """A change of the model, after which the other widgets and the picture catch up."""

        def act(*args: Arguments.args, **kwargs: Arguments.kwargs) -> None:
            try:
                action(*args, **kwargs)
            finally:
                self.show_settings()
            self._request(moving=moving, wait=moving)

        return self._guarded(act)

    def _guarded(self, callback: Callable[Arguments, None]) -> Callable[Arguments, None]:
        def guarded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> None:
            if not getattr(self._showing, "now", False):
                with self.reporting():
                    callback(*args, **kwargs)

        return guarded

    @contextmanager
    def _unheard(self) -> Iterator[None]:
        """What this thread does to the widgets meanwhile is not the user's doing."""
        self._showing.now = True
        try:
            yield
        finally:
            self._showing.now = False


def _range(name: str, values: np.ndarray, k: int) -> tuple[float, float]:
    """Costs and duals of like size share a scale about zero. A limit or a variable has its own."""
    largest = abs(values).max() or 1.0
    own = abs(values[k]) if abs(values[k]) > 1e-12 * largest else largest
    if name in ("c", "u0"):
        return -2 * min(largest, 10 * own), 2 * min(largest, 10 * own)
    return values[k] - 1.5 * own, values[k] + 1.5 * own
