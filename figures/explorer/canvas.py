"""Turn the figure into frames, painting again only what has changed."""

import io
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from PIL import Image

from .scene import Tile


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
    """As PNG; or as JPEG, which takes a fifth of the time."""
    file = io.BytesIO()
    if quick:
        picture.save(file, "jpeg", quality=92, subsampling=0)
    else:
        picture.save(file, "png", compress_level=3)
    return file.getvalue()


class FrameCanvas(FigureCanvasAgg):
    """Whoever changes or draws the figure from a cell causes a `request` for a frame."""

    def __init__(
        self, figure: Figure, lock: AbstractContextManager, request: Callable[[], None]
    ) -> None:
        self._lock, self._request = lock, request
        super().__init__(figure)

    def draw_idle(self, *_: object, **__: object) -> None:
        self._request()

    def draw(self) -> None:
        with self._lock:
            super().draw()
        self._request()

    def print_figure(self, *arguments: Any, **options: Any) -> object:
        with self._lock:
            return super().print_figure(*arguments, **options)
