"""The explorer in a notebook. Events only change the model; a thread draws its newest state."""

import base64
import threading
import time
import uuid

from IPython.display import DisplayHandle, display

from integrators.saving.atomic import PathLike

from ..layers import style
from .budget import Job
from .canvas import FrameCanvas, Painter, encoded
from .controls import Controls
from .frame import MOVING, PROMPT, RESTING, Frame
from .model import Model
from .scene import HEIGHT, SIZE, WIDTH, on_axes
from .screen import Receipt, Report, Screen
from .view import Explorer

REST = 0.25
"""After this many seconds without an event the user is resting, and the picture gets finer."""

_STILL = """<style>
.jp-OutputArea-child:has(+ * .{name}):not(:has(.barrier-newton)) {{display: none}}
</style><img class="{name}" src="data:image/png;base64,{png}" width="{width}" height="{height}"
alt="The explorer as it was last seen. Run the cell to use it.">"""
"""A saved notebook has no live widget, and JupyterLab would show an error in its place. So a
picture follows the widget in an output of its own, and each hides the other."""


class LiveExplorer(Explorer):
    _pace = PROMPT

    def __init__(self, model: Model) -> None:
        super().__init__(model, style.Journal(SIZE, dpi=100, facecolor="white"))
        self._changed = threading.Condition()
        self._asked, self._computed, self._touched = 0, 0, -REST
        self._drawing: threading.Thread | None = None
        self._working: set[object] = set()
        self._stills: list[DisplayHandle] = []
        self._still = f"barrier-newton-still-{uuid.uuid4().hex[:8]}"
        self._painter = Painter(FrameCanvas(self.figure, self.lock, self.request))
        self.screen, self._watched = Screen(), False
        self._receipt: Receipt | None = None
        self.screen.on_msg(lambda _, report, __: self._hear(report))
        self.controls = Controls(self, self.screen, self.request, hides=self._still)

    @property
    def busy(self) -> bool:
        """Whether the picture is still to change without the user's doing."""
        with self._changed:
            return bool(self._drawing or self._working)

    def request(self, moving: bool = False, wait: bool = False) -> None:
        """Have a frame drawn soon. Requests made while one is drawn count as one.

        A slider should `wait` until its frame is computed: until then the browser holds back its
        next value, and then it sends only the newest.
        """
        with self._changed:
            self._asked += 1
            asked = self._asked
            if moving:
                self._touched, self.budget.hurried = time.monotonic(), True
            if self._drawing is None and self._watched:
                self._drawing = threading.Thread(target=self._keep_drawing, name="explorer")
                self._drawing.start()
            self._changed.notify_all()
            if wait and self._drawing:
                self._changed.wait_for(lambda: self._computed >= asked, timeout=1.0)
                self._touched = time.monotonic()

    def save(self, path: PathLike, *, panels: bool = True) -> None:
        super().save(path, panels=panels)
        self.request()

    def _hear(self, report: Report) -> None:
        """A report is answered by the first frame that takes it in, and a hover by a cursor."""
        kind, hand = report["kind"], self.controls.hand
        place = on_axes(report.get("place", [0, 0]))
        with self.controls.reporting():
            match kind:
                case "hover":
                    self.screen.send({"receipt": report["receipt"], "cursor": hand.cursor(place)})
                    return
                case "seen":
                    with self.lock:
                        self.figure.set_dpi(100 * min(max(report["ratio"], 1), 2))
                    self._watched = True
                case "press" | "pan":
                    hand.press(place, panning=kind == "pan")
                case "move":
                    hand.move(place)
                case "release":
                    hand.release()
                case "wheel":
                    hand.zoom(2.0 ** report["turn"], place.clip(0, 1))
                case "time":
                    self.t = report["t"]
        with self._changed:
            self._receipt = report["receipt"]
            self.request(moving=kind not in ("seen", "release"))

    def _show(self, frame: Frame) -> None:
        super()._show(frame)
        self.controls.show_frame(frame, resting=True)
        if self._stills and not self._watched:
            self._post(self._painted())
        self.request()

    def _keep_drawing(self) -> None:
        """Frames for as long as they are due, and one more when the user comes to rest."""
        while True:
            with self._changed:
                due = self._asked > self._computed
                if self.budget.hurried and not due:
                    self._changed.wait(self._touched + REST - time.monotonic())
                elif not due:
                    self._drawing = None
                    return
            with self.controls.reporting():
                self._next_frame()

    def _next_frame(self) -> None:
        with self._changed:
            asked, receipt = self._asked, self._receipt
            moving = self.budget.hurried = time.monotonic() < self._touched + REST
        try:
            self.controls.hand.follow()
            self.budget.begin_frame()
            frame = self._frame(MOVING if moving else RESTING).complete()
        finally:
            with self._changed:
                self._computed = asked
                self._changed.notify_all()
        with self.lock:
            self.scene.draw(frame, steady=moving)
            picture = self._painter.paint(self.scene.tiles())
        self.screen.show(data := encoded(picture, quick=moving), receipt)
        self.controls.show_frame(frame, resting=not moving)
        if not moving:
            self._post(data)
            # Threads share one interpreter, so polish waits for all but the last compilation.
            for job in [*frame.waiting, *frame.compiling[:1]]:
                self._begin(job)
            for job in frame.refining if len(frame.compiling) < 2 else []:
                self._begin(job)

    def _begin(self, job: Job) -> None:
        """Do a long job in a thread, unless one of its kind is under way."""

        def work() -> None:
            with self.controls.reporting():
                self.budget.run(job)
                with self._changed:  # a job that has raised stays listed, and is not tried again
                    self._working.remove((job.name, job.kind))
                    self.request()

        if (job.name, job.kind) not in self._working:
            self._working.add((job.name, job.kind))
            threading.Thread(target=work, name=job.name).start()

    def _painted(self) -> bytes:
        with self.lock:
            return encoded(self._painter.paint(self.scene.tiles()))

    def _bundle(self, png: bytes) -> dict[str, str]:
        text = base64.b64encode(png).decode()
        html = _STILL.format(name=self._still, png=text, width=WIDTH, height=HEIGHT)
        return {"text/html": html, "image/png": text, "text/plain": repr(self)}

    def _post(self, png: bytes) -> None:
        for still in self._stills:
            still.update(self._bundle(png), raw=True)

    def _ipython_display_(self) -> None:
        display(self.controls.root._repr_mimebundle_() | {"text/plain": ""}, raw=True)
        self._stills.append(display(self._bundle(self._painted()), raw=True, display_id=True))
