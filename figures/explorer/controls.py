"""The explorer's widgets, and the callbacks that tie them to the view."""

import asyncio
from collections.abc import Callable
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import numpy as np
from ipympl.backend_nbagg import Canvas, FigureManager
from matplotlib.axes import Axes
from matplotlib.backend_bases import MouseButton, MouseEvent

from flows.common.tables import as_html
from flows.problems.general import numbered

from ..layers import views
from .model import METHODS, Click
from .view import Explorer

FINE = 320
MAX_SLIDERS = 12
"""The most components of u0, and of c, that get a slider; `set` reaches them all."""

_RANGES = {
    "alpha": ("α", 0.05, 3.0),
    "tau": ("τ", 0.05, 3.0),
    "lam": ("λ", 0.05, 4.0),
    "rho": ("ϱ₀", 0.01, 0.99),
    "kappa": ("ϰ", 0.01, 5.0),
    "omega": ("ω", 0.01, 0.99),
}


class Controls:
    """The widgets keep this object alive through their callbacks, and it keeps the view."""

    def __init__(self, view: Explorer) -> None:
        self.view, self._syncing = view, False
        self._timer: asyncio.TimerHandle | None = None
        self.canvas = Canvas(view.figure)
        FigureManager(self.canvas, 0).resize(*view.figure.bbox.size)
        self.canvas.header_visible = self.canvas.resizable = self.canvas.footer_visible = False
        self.canvas.layout.flex, self.canvas.toolbar_visible = "0 0 auto", True
        self.canvas.mpl_connect("button_press_event", self._guarded(self._click))
        for event in ("xlim_changed", "ylim_changed"):
            view.scene.ax.callbacks.connect(event, self._guarded(self._zoom))

        self.status, self.errors, self.table = widgets.HTML(), widgets.HTML(), widgets.HTML()
        self.status.add_class("barrier-newton-status")
        self.table.add_class("jp-RenderedHTMLCommon")
        side = widgets.VBox([*self._settings(), *self._actions()], layout={"width": "290px"})
        main = widgets.VBox([self.canvas, self._clock(), self.status, self.errors])
        both = widgets.HBox([side, main], layout={"flex_flow": "row wrap"})
        self.root = widgets.VBox([both, self.table]).add_class("barrier-newton")

    def refresh(self) -> None:
        """Show the model's state in the widgets, and a finer map once the user pauses."""
        model, settings = self.view.model, self.view.settings
        self._syncing = True
        try:
            used = METHODS[settings.method][0]
            for name, slider in self.sliders.items():
                _show(
                    slider,
                    float(model.setup.flow.lam) if name == "lam" else getattr(settings, name),
                )
                slider.layout.display = None if name in used else "none"
            self.tied.value = self.sliders["lam"].disabled = settings.lam is None
            self.tied.layout.display = self.sliders["lam"].layout.display
            for name, sliders in self.vectors.items():
                for slider, value in zip(sliders, getattr(settings, name), strict=False):
                    _show(slider, value)
            for menu, name in zip(self.axes, settings.coordinates, strict=True):
                menu.options = list(dict.fromkeys([*menu.options, name]))
                menu.value = name
            self.method.value = settings.method
            self.chosen.options = [(_place(click), k) for k, click in enumerate(model.clicks)]
            self.chosen.value = len(model.clicks) - 1 if model.clicks else None
            self.time.description, self.time.max, self.time.step = (
                ("t", 6.0, 0.1) if settings.method == "flow" else ("k", 60.0, 1.0)
            )
            self.time.value = self.view.t
        finally:
            self._syncing = False
        self.status.value = as_html(self.view.status)
        self.table.value = model.setup.equilibria._repr_html_()
        self.canvas.draw_idle()
        self._later(0.6, lambda: self.view.redraw(FINE))

    def _settings(self) -> list[widgets.Widget]:
        lp, settings, view = self.view.model.lp, self.view.settings, self.view
        self.method = self._menu("method", list(METHODS), partial(self._set, "method"))
        names = dict.fromkeys(
            [*lp.names[:50], *numbered("u", min(lp.m, 50)), *settings.coordinates]
        )
        self.axes = [
            self._menu(word, list(names), self._axis_setter(k))
            for k, word in enumerate(("across", "up"))
        ]
        self.sliders = {
            name: self._slider(*span, partial(self._set, name)) for name, span in _RANGES.items()
        }
        self.tied = widgets.Checkbox(description="λ = α/τ", style=_STYLE)
        self._watch(self.tied, lambda on: view.set(lam=None if on else self.sliders["lam"].value))
        self.vectors = {}
        for name, labels in (("u0", numbered("u", lp.m)), ("c", lp.names)):
            values = getattr(settings, name)
            reach = 2 * max(1.0, *map(abs, values), 0.0)
            self.vectors[name] = [
                self._slider(
                    f"{name}: {text}",
                    -reach,
                    reach,
                    self._entry_setter(name, k),
                )
                for k, text in enumerate(labels[:MAX_SLIDERS])
            ]
        rates = list(self.sliders.values())
        return [self.method, *rates, self.tied, *self.vectors["u0"], *self.vectors["c"], *self.axes]

    def _actions(self) -> list[widgets.Widget]:
        self.chosen = self._menu("selected", [], self.view.select)
        self.file = widgets.Text("explorer.png", description="file", style=_STYLE, layout=_WIDE)
        self.buttons = {}
        for name, action in (
            ("Undo", self.view.undo),
            ("Clear", self.view.clear),
            ("Save", self._save),
        ):
            self.buttons[name] = widgets.Button(description=name, layout={"width": "88px"})
            self.buttons[name].on_click(self._guarded(_without_event(action)))
        return [self.chosen, self.file, widgets.HBox(list(self.buttons.values()))]

    def _clock(self) -> widgets.Widget:
        self.time = widgets.FloatSlider(readout_format=".1f", layout={"width": "460px"})
        self.play = widgets.Play(min=0, max=60, interval=250)
        self._watch(self.time, self._show_time)
        self._watch(self.play, lambda frame: setattr(self.time, "value", frame * self.time.step))
        return widgets.HBox([self.play, self.time])

    def _slider(
        self, text: str, low: float, high: float, action: Callable[..., None]
    ) -> widgets.Widget:
        step = 10.0 ** (np.floor(np.log10(high)) - 2) if high >= 10 else 0.01
        slider = widgets.FloatSlider(
            description=text.replace("$", r"\$"),
            min=low,
            max=high,
            step=step,
            continuous_update=False,
            style=_STYLE,
            layout=dict(_WIDE),
        )
        return self._watch(slider, action)

    def _menu(self, text: str, options: list[str], action: Callable[..., None]) -> widgets.Widget:
        return self._watch(
            widgets.Dropdown(description=text, options=options, style=_STYLE, layout=_WIDE), action
        )

    def _watch(self, widget: widgets.Widget, action: Callable[..., None]) -> widgets.Widget:
        widget.observe(self._guarded(lambda change: action(change["new"])), "value")
        return widget

    def _set(self, name: str, value: Any) -> None:
        self.view.set(**{name: value})

    def _entry_setter(self, name: str, k: int) -> Callable[[float], None]:
        def action(value: float) -> None:
            values = list(getattr(self.view.settings, name))
            values[k] = value
            self.view.set(**{name: values})

        return action

    def _axis_setter(self, k: int) -> Callable[[str], None]:
        def action(name: str) -> None:
            names = list(self.view.settings.coordinates)
            names[1 - k] = names[k] if name == names[1 - k] else names[1 - k]
            names[k] = name
            self.view.set(coordinates=names)

        return action

    def _click(self, event: MouseEvent) -> None:
        zooming = bool(self.canvas.toolbar.mode)
        if event.inaxes is self.view.scene.ax and event.button == MouseButton.LEFT and not zooming:
            self.view.launch(np.array([event.xdata, event.ydata]))

    def _zoom(self, ax: Axes) -> None:
        if not self.view.drawing:
            self.view.model.change(limits=views.limits_of(ax))
            self._later(0.25, self.view.update, otherwise_now=True)

    def _show_time(self, t: float) -> None:
        self.view.t = t
        self.view.redraw()

    def _save(self) -> None:
        wanted = Path(self.file.value).expanduser()
        names = (wanted.with_stem(f"{wanted.stem}-{k}") if k > 1 else wanted for k in count(1))
        path = next(name for name in names if not name.exists())
        self.view.save(path)
        self.status.value = as_html(f"Saved {path}.")

    def _later(self, delay: float, action: Callable[[], None], otherwise_now: bool = False) -> None:
        """Act when nothing else has happened for a while, in place of what was waiting."""
        if self._timer is not None:
            self._timer.cancel()
        try:
            loop = asyncio.get_running_loop()
        except RuntimeError:
            return action() if otherwise_now else None
        self._timer = loop.call_later(delay, self._guarded(_without_event(action)), None)

    def _guarded(self, callback: Callable[[Any], None]) -> Callable[[Any], None]:
        """Jupyter hides a callback's error in a log. Put it in the view, and leave it there."""

        def guarded(event: Any) -> None:
            try:
                if not self._syncing:
                    callback(event)
            except Exception as error:
                message = as_html(f"{type(error).__name__}: {error}")
                self.errors.value += f'<div role="alert" style="color:#B00020">{message}</div>'

        return guarded


_STYLE, _WIDE = {"description_width": "66px"}, {"width": "280px"}


def _without_event(action: Callable[[], None]) -> Callable[[Any], None]:
    return lambda _: action()


def _show(slider: widgets.Widget, value: float) -> None:
    slider.min, slider.max = min(slider.min, value), max(slider.max, value)
    slider.value = value


def _place(click: Click) -> str:
    return ", ".join(f"{name} = {value:.3g}" for name, value in click)
