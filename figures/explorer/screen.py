"""The widget that shows the frames and the time slider, and reports the pointer.

Each message from the browser costs JupyterLab a third of a frame, and the way there and back a
whole one. So screen.js sends one report for each frame, and the next before that frame has come.
ipympl's canvas and ipywidgets' slider do neither, and reach two thirds of the rate.
"""

from pathlib import Path
from typing import Literal, TypedDict

from anywidget import AnyWidget
from traitlets import Dict, List

from .scene import HEIGHT, WIDTH

Receipt = list[float]
"""Names a report. The browser takes it as the answer to that one and to all before."""


class Report(TypedDict, total=False):
    kind: Literal["seen", "hover", "press", "pan", "move", "release", "wheel", "time"]
    receipt: Receipt
    place: list[float]  # in fractions of the figure
    ratio: float  # of the screen's pixels to the page's
    turn: float
    t: float


class Screen(AnyWidget):
    _esm = Path(__file__).with_suffix(".js").read_text(encoding="utf-8")

    size = List([WIDTH, HEIGHT]).tag(sync=True)
    clock = Dict({"name": "t", "first": 0, "last": 0, "t": 0}).tag(sync=True)

    def show(self, frame: bytes, receipt: Receipt | None) -> None:
        self.send({"receipt": receipt}, [frame])
