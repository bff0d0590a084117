"""The explorer in a notebook. The browser asks, one question at a time, and the handler answers.

A question has the user's actions since the last one. If there are none the user is resting, and it
asks for the next piece of detail. Nothing runs between questions.
"""

import base64
import io
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from typing import TypedDict

from anywidget import AnyWidget
from IPython.display import DisplayHandle, display
from traitlets import Dict, Unicode

from . import answers, page
from .model import Model
from .sheet import Sheet
from .view import Explorer

_STILL = """<style>
.jp-OutputArea-child:has(+ * .{name}):not(:has(.barrier-newton)),
.jp-OutputArea-child:has(.barrier-newton) + * .{name} {{ display: none }}
</style><img class="{name}" src="data:image/png;base64,{png}" style="max-width: min(100%, 820px)"
alt="The explorer as it was last seen. Run the cell to use it.">"""
"""A saved notebook has no live widget, and JupyterLab would show an error in its place. So a
picture follows the widget in an output of its own, and each hides the other."""


class Action(TypedDict):
    do: str
    value: dict | list | float | None
    gesture: str | None  # actions in a row that share one are one step to undo


class Question(TypedDict, total=False):
    id: str
    actions: list[Action]
    still: str  # in place of both: what the browser shows, as a PNG in base 64


class Screen(AnyWidget):
    _esm, _css = page.script(), page.style()

    answer = Unicode().tag(sync=True)
    detail = Unicode().tag(sync=True)
    receipt = Dict().tag(sync=True)

    def __repr__(self) -> str:
        return ""  # a code host would print the whole state above the picture


class LiveExplorer(Explorer):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._screen: Screen | None = Screen()
        self._screen.on_msg(lambda _, question, __: self._hear(question))
        self._stills: list[DisplayHandle] = []
        self._name, self._asked, self._error = f"still-{uuid.uuid4().hex[:8]}", "", ""
        self._answer()
        if self._error:  # there is no picture yet to show it in
            raise ValueError(self._error)

    def update(self) -> None:
        super().update()
        self._error = ""
        self._answer()
        if self._stills and not self._asked:  # no browser is there to send its picture
            self._post(self._painted_still())

    def close(self) -> None:
        super().close()
        if self._screen is not None:
            self._screen.layout.close()
            self._screen.close()
        self._screen, self._stills = None, []

    def _hear(self, question: Question) -> None:
        if "still" in question:
            return self._post(question["still"])
        with self._lock:
            self._asked = question["id"]
            self._error = "" if question["actions"] else self._error
            for action in question["actions"]:
                with self._reporting():
                    self._act(action)
            self._answer(moving=bool(question["actions"]), advance=not question["actions"])

    def _act(self, action: Action) -> None:
        model, gesture = self.model, action["gesture"]
        match action["do"], action["value"]:
            case "set", dict(changes):
                model.change(gesture, **changes)
            case "launch" | "move" as name, list(point):
                getattr(model, name)(point, gesture)
            case "select", int(number):
                model.select(number)
            case "time", int() | float() as t:
                self.t = float(t)
            case "undo" | "redo" | "reset" | "clear" | "fit" as name, _:
                getattr(model, name)()
                self.t = 0.0 if name == "reset" else self.t

    def _answer(self, moving: bool = False, advance: bool = False) -> None:
        """Whatever goes wrong, the browser gets a receipt, without which it would wait for ever."""
        if (screen := self._screen) is None:
            return
        with self._lock, screen.hold_sync():
            more = False
            with self._reporting(), self._present() as results:
                if advance and results.has_more():
                    results.advance()
                screen.answer = answers.answer(results)
                screen.detail = screen.detail if moving else answers.detail(results)
                more = moving or results.has_more()
            count = screen.receipt.get("count", 0) + 1
            screen.receipt = {"id": self._asked, "error": self._error, "more": more, "count": count}

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        """Jupyter would hide a handler's error in a log, so it goes to the status line."""
        try:
            yield
        except Exception as error:
            self._error = str(error) if isinstance(error, ValueError) else repr(error)

    def _painted_still(self) -> str:
        with self._present() as results:
            Sheet().draw(results).savefig(png := io.BytesIO(), format="png", dpi=100)
        return base64.b64encode(png.getvalue()).decode()

    def _bundle(self, png: str) -> dict[str, str]:
        html = _STILL.format(name=self._name, png=escape(png))
        return {"text/html": html, "image/png": png, "text/plain": repr(self)}

    def _post(self, png: str) -> None:
        for still in self._stills:
            still.update(self._bundle(png), raw=True)

    def _ipython_display_(self) -> None:
        if self._screen is not None:
            display(self._screen)
        self._stills.append(display(self._bundle(self._painted_still()), raw=True, display_id=True))
