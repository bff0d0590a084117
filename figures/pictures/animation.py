"""Trajectories in motion, as a GIF."""

import warnings
from collections.abc import Iterable, Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from flows.common import checks
from flows.common.arrays import ArrayLike
from flows.problems.coordinates import Projection, plane
from integrators import Trajectory
from integrators.saving.atomic import PathLike, replacing

from ..layers import painter, style, windows
from ..scene import motion, text
from ..scene.curves import Coordinates, listed
from .portraits import portrait

MAX_FPS = 50
"""A GIF counts time in hundredths of a second, and viewers take a delay of 0 or 1 for 10."""

MAX_FRAMES = 20_000
"""Pillow holds every frame until it writes the GIF, at one byte a pixel: 5.4 GB for this many."""

FIGURE_SIZE = (5.0, 5.4)
DPI = 100

PALETTE_SIZE = 128
"""The colours of a frame. A GIF allows 256, but a portrait has few, and the file is smaller."""


def animate(
    paths: Trajectory | Iterable[Trajectory],
    path: PathLike,
    coordinates: Coordinates = None,
    *,
    limits: ArrayLike | None = None,
    t1: float = 5.0,
    frames: int = 60,
    fps: float = 15,
    legend: bool = True,
) -> None:
    """Write a GIF in which points move along `paths`, from t = 0 to `t1`, to the file `path`.

    The clock stops early if all paths do, and a point leaves the picture when its own path ends.
    The singular set depends on v, and so on the trajectory. The one that moves belongs to the
    first of `paths`, whose point is ringed. `coordinates` and `limits` are as for `portrait`.
    Paths that were traced backward play forward from -`t1`. A GIF holds at most 50 frames a second.
    `frames` may be from 2 to 20,000; each takes about 0.3 MB of memory until the file is written.
    """
    paths = listed("paths", paths, Trajectory)
    if not paths:
        raise ValueError("paths is empty; pass at least one trajectory.")
    count = checks.count("frames", frames, least=2)
    if count > MAX_FRAMES:
        raise ValueError(f"frames is {frames!r}, too many to hold; give at most {MAX_FRAMES:,}.")
    start, end = _time_span(paths, checks.positive("t1", t1))
    times = np.linspace(start, end, count)
    durations = _durations(count, float(checks.positive("fps", fps)))
    if not str(path).lower().endswith(".gif"):
        raise ValueError(f"path {path} is not a GIF's; end it in .gif.")

    # This figure is not pyplot's, so no window or notebook shows it.
    canvas = FigureCanvasAgg(style.Journal(FIGURE_SIZE, dpi=DPI, layout="constrained"))
    axes = plane(paths[0].lp, coordinates)
    ax = portrait(paths, axes, limits=limits, legend=False, ax=canvas.figure.add_subplot())
    with replacing(path) as scratch:
        # Pillow copies each frame, so a list of them here would double the memory.
        images = _images(canvas, ax, paths, axes, times, legend)
        first = next(images)
        first.save(scratch, save_all=True, append_images=images, duration=durations, loop=0)


def _time_span(paths: list[Trajectory], t1: float) -> tuple[float, float]:
    """The part of [-t1, t1] that the paths cover."""
    known = np.concatenate([path.t for path in paths])
    start = max(known.min(), -t1)
    end = min(known.max(), t1)
    if start > end:
        raise ValueError(f"t1 is {t1:g}, and paths has no rows that early; raise t1.")
    return start, end


def _durations(frames: int, fps: float) -> list[int]:
    """How long each frame is shown, in milliseconds.

    A GIF counts hundredths of a second. The times at which the frames change are rounded to those,
    and not the durations, so that the errors do not add up: 30 a second gives 30, 40, 30, …
    """
    if fps > MAX_FPS:
        message = f"fps is {fps:g}, more than a GIF can play; it will have {MAX_FPS}."
        warnings.warn(message, stacklevel=3)
    changes = np.arange(frames + 1) * 100 / min(fps, MAX_FPS)
    hundredths = np.diff(np.floor(changes + 0.5)).astype(int)
    return (10 * hundredths).tolist()


def _images(
    canvas: FigureCanvasAgg,
    ax: Axes,
    paths: list[Trajectory],
    axes: Projection,
    times: np.ndarray,
    legend: bool,
) -> Iterator[Image.Image]:
    """A frame for each time: the portrait on `ax`, with what moves painted over it."""
    heading = ax.get_title()
    box = windows.limits_of(ax)
    lead = paths[0]
    for k, t in enumerate(times):
        moving = motion.positions(paths, lead, axes, t) + motion.singular_now(lead, axes, box, t)
        drawn = painter.paint(moving, ax)
        if legend and k == 0:  # not before, since the moving singular set has an entry too
            style.legend(ax)
        ax.title.set_text(f"{heading}; $t$ = " + text.minus(f"{t:.2f}"))
        canvas.draw()
        canvas.figure.set_layout_engine("none")  # so that the frames do not jitter
        image = Image.fromarray(np.array(canvas.buffer_rgba()))
        yield image.convert("RGB").quantize(PALETTE_SIZE)
        for artist in drawn:
            artist.remove()
