"""ipympl's canvas, made to repaint only what has changed and to send no more than is seen."""

import io
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from unittest.mock import patch

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from PIL import Image

from .scene import Tile

with patch("matplotlib.use"):  # by which ipympl would take over all of the user's figures
    from ipympl.backend_nbagg import Canvas, FigureManager

RECEIPT = 5
"""The browser confirms one frame in so many, so that they cannot pile up on a slow connection."""

MOUSE_MS = 50
"""The least time between the mouse's reports. Each message costs JupyterLab a third of a frame."""

_MOUSE = ("button_press", "button_release", "motion_notify", "figure_enter", "figure_leave")


class Painter:
    """Paints tiles on an Agg canvas. It keeps the pixels under each layer, to start from there."""

    def __init__(self, canvas: FigureCanvasAgg) -> None:
        self.canvas = canvas
        self._kept: dict[int, list[tuple[list[Artist], object]]] = {}
        self._renderer: object = None
        # A full drawing, as for a file, clears the marks by which we know what has changed.
        canvas.mpl_connect("draw_event", lambda _: self._kept.clear())

    def paint(self, tiles: Sequence[Tile]) -> Image.Image:
        canvas, renderer = self.canvas, self.canvas.get_renderer()
        pixels = np.asarray(renderer.buffer_rgba())
        if renderer is not self._renderer:
            self._renderer, self._kept = renderer, {}
        for number, (place, layers) in enumerate(tiles):
            box = Bbox(place.transformed(canvas.figure.transFigure).get_points().round())
            kept, same = self._kept.setdefault(number, []), 0
            for (before, _), layer in zip(kept, layers, strict=False):
                if before != layer or any(artist.stale for artist in layer):
                    break
                same += 1
            if same == len(layers):
                continue
            del kept[same:]
            if kept:
                canvas.restore_region(kept[-1][1])
            else:
                left, bottom, right, top = map(int, box.extents)
                pixels[::-1][bottom:top, left:right] = 255
            for layer in layers[same:]:
                for artist in layer:
                    artist.draw(renderer)
                    artist.stale = False
                kept.append((layer, canvas.copy_from_bbox(box)))
        return Image.fromarray(pixels).convert("RGB")


def encoded(picture: Image.Image, quick: bool = False) -> bytes:
    """As PNG; or as JPEG, which takes a fifth of the time, and which browsers know by its bytes."""
    file = io.BytesIO()
    if quick:
        picture.save(file, "jpeg", quality=92, subsampling=0)
    else:
        picture.save(file, "png", compress_level=3)
    return file.getvalue()


class FrameCanvas(Canvas):
    """It draws nothing by itself: whoever wants a frame is passed on to `request`.

    Attributes:
        watched: Whether a browser has ever shown it.
    """

    def __init__(
        self, figure: Figure, lock: AbstractContextManager, request: Callable[[], None]
    ) -> None:
        self._lock, self._request, self.watched = lock, request, False
        self._sent, self._received = 0, threading.Event()
        self._received.set()
        super().__init__(figure)
        self.header_visible = self.footer_visible = self.resizable = False
        self.toolbar_visible, self.syncing_data_url, self.pan_zoom_throttle = True, False, MOUSE_MS
        FigureManager(self, 0).resize(*figure.bbox.size)
        self.painter = Painter(self)

    def wait_for_room(self) -> None:
        """Until the last receipt has come, if the next is due; or the browser seems to be gone."""
        if (self._sent + 1) % RECEIPT == 0:
            self._received.wait(timeout=2.0)

    def send_frame(self, frame: bytes) -> None:
        self.send_binary(frame)
        self._sent += 1
        if self._sent % RECEIPT == 0:
            self._received.clear()
            self.send_event("draw")  # which the browser echoes once it has the frame

    def handle_draw(self, event: object) -> None:
        self._received.set()

    def handle_refresh(self, event: object) -> None:
        self.watched = True
        self._request()

    def draw_idle(self) -> None:
        self._request()

    def draw(self) -> None:
        with self._lock:
            FigureCanvasAgg.draw(self)
        self._request()

    def print_figure(self, *arguments: object, **options: object) -> object:
        with self._lock:
            return super().print_figure(*arguments, **options)

    def send_json(self, content: dict[str, object]) -> None:
        if content["type"] != "message":  # the pointer's place, for a footer that is hidden
            super().send_json(content)

    def _handle_message(self, widget: object, content: dict[str, object], buffers: object) -> None:
        """What may change the figure waits for a frame to be painted. A drag need not."""
        harmless = content["type"] == "draw" or (
            content["type"] in _MOUSE and not self.toolbar.mode
        )
        with nullcontext() if harmless else self._lock:
            super()._handle_message(widget, content, buffers)
