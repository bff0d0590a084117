"""Trajectories in motion, as a GIF."""

import warnings
from collections.abc import Iterable

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from flows.common import checks
from flows.common.arrays import ArrayLike
from flows.problems.coordinates import plane
from integrators import Trajectory
from integrators.saving.atomic import PathLike, replacing

from ..layers import painter, style, windows
from ..scene import motion, text
from ..scene.curves import Coordinates, listed
from .portraits import portrait

MAX_FPS = 50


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
    """
    paths = listed("paths", paths, Trajectory)
    if not paths:
        raise ValueError("paths is empty; pass at least one trajectory.")
    reach, known = checks.positive("t1", t1), np.concatenate([each.t for each in paths])
    span = max(known.min(), -reach), min(known.max(), reach)
    if span[0] > span[1]:
        raise ValueError(f"t1 is {reach:g}, and paths has no rows that early; raise t1.")
    times = np.linspace(*span, checks.count("frames", frames, least=2))
    durations = _durations(len(times), float(checks.positive("fps", fps)))
    if not str(path).lower().endswith(".gif"):
        raise ValueError(f"path {path} is not a GIF's; end it in .gif.")
    canvas = FigureCanvasAgg(style.Journal((5.0, 5.4), dpi=100, layout="constrained"))
    axes = plane(paths[0].lp, coordinates)
    ax = portrait(paths, axes, limits=limits, legend=False, ax=canvas.figure.add_subplot())
    heading, box, images = ax.get_title(), windows.limits_of(ax), list[Image.Image]()
    with replacing(path) as scratch:
        for t in times:
            moving = motion.positions(paths, paths[0], axes, t)
            moving += motion.singular_now(paths[0], axes, box, t)
            drawn = painter.paint(moving, ax)
            if legend and not images:
                style.legend(ax)
            ax.title.set_text(f"{heading}; $t$ = " + text.minus(f"{t:.2f}"))
            canvas.draw()
            canvas.figure.set_layout_engine("none")  # so that the frames do not jitter
            images.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
            for artist in drawn:
                artist.remove()
        first, *rest = (image.quantize(128) for image in images)
        first.save(scratch, save_all=True, append_images=rest, duration=durations, loop=0)


def _durations(frames: int, fps: float) -> list[int]:
    """In milliseconds. A GIF counts hundredths of a second, and viewers take 1 or 0 for 10."""
    if fps > MAX_FPS:
        message = f"fps is {fps:g}, more than a GIF can play; it will have {MAX_FPS}."
        warnings.warn(message, stacklevel=3)
    ticks = np.arange(frames + 1) * 100 / min(fps, MAX_FPS)
    return (10 * np.diff(np.floor(ticks + 0.5)).astype(int)).tolist()
