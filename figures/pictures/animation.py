"""Trajectories in motion, as a GIF."""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from flows.common import checks
from flows.common.arrays import ArrayLike
from flows.problems.coordinates import Projection, plane
from flows.problems.polytope import Limits, Points
from integrators import Trajectory
from integrators.analysis.regions import region_through
from integrators.analysis.slices import singular_curves
from integrators.saving.atomic import PathLike, replacing

from ..layers import artists, style, views
from .portraits import portrait

MAX_FPS = 50


def animate(
    paths: Trajectory | Iterable[Trajectory],
    path: PathLike,
    coordinates: views.Coordinates = None,
    *,
    limits: ArrayLike | None = None,
    t1: float = 5.0,
    frames: int = 60,
    fps: float = 15,
    legend: bool = True,
) -> None:
    """Write a GIF in which points move along `paths`, from t = 0 to `t1`, to the file `path`.

    The singular set depends on v, and so on the trajectory. The one that moves belongs to the
    first of `paths`, whose point is ringed. `coordinates` and `limits` are as for `portrait`.
    Paths that were traced backward play forward from -`t1`. A GIF holds at most 50 frames a second.
    """
    paths = views.listed("paths", paths, Trajectory)
    if not paths:
        raise ValueError("paths is empty; pass at least one trajectory.")
    ends, reach = [each.t[-1] for each in paths], checks.positive("t1", t1)
    span = -reach * (min(ends) < 0), reach * (max(ends) >= 0)
    times = np.linspace(*span, checks.count("frames", frames, least=2))
    durations = _durations(len(times), float(checks.positive("fps", fps)))
    if not str(path).lower().endswith(".gif"):
        raise ValueError(f"path {path} is not a GIF's; end it in .gif.")
    canvas = FigureCanvasAgg(style.Journal((5.0, 5.4), dpi=100, layout="constrained"))
    axes = plane(paths[0].lp, coordinates)
    ax = portrait(paths, axes, limits=limits, legend=False, ax=canvas.figure.add_subplot())
    heading, motion = ax.get_title(), Motion(ax)
    if paths[0].other:
        motion.singular.set_label("")
    if legend:
        style.legend(ax)
    images = []
    with replacing(path) as scratch:
        for t in times:
            singular = singular_at(paths[0], axes, views.limits_of(ax), t)
            motion.show(paths, paths[0], axes, t, singular)
            ax.title.set_text(f"{heading}; $t$ = " + style.minus(f"{t:.2f}"))
            canvas.draw()
            canvas.figure.set_layout_engine("none")  # so that the frames do not jitter
            images.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
        first, *rest = (image.quantize(128) for image in images)
        first.save(scratch, save_all=True, append_images=rest, duration=durations, loop=0)


def _durations(frames: int, fps: float) -> list[int]:
    """In milliseconds. A GIF counts hundredths of a second, and viewers take 1 or 0 for 10."""
    if fps > MAX_FPS:
        message = f"fps is {fps:g}, more than a GIF can play; it will have {MAX_FPS}."
        warnings.warn(message, stacklevel=3)
    ticks = np.arange(frames + 1) * 100 / min(fps, MAX_FPS)
    return (10 * np.diff(np.floor(ticks + 0.5)).astype(int)).tolist()


def singular_at(
    curve: views.Curve, axes: Projection, limits: Limits, t: float, resolution: int = 160
) -> list[Points]:
    """The singular set in the plane through a curve's state at a time."""
    if views.other_of(curve):  # only barrier-Newton's moves
        return []
    region = region_through(curve.lp, axes, limits, views.state_at(curve, t))
    return singular_curves(curve.lp, region, resolution)


class Motion:
    """The artists that follow time: a point on each trajectory, and one's singular set."""

    def __init__(self, ax: Axes) -> None:
        self.ax = ax
        (self.singular,) = artists.draw_singular_set(
            [np.empty((0, 2))],
            ax,
            color=style.VERMILION,
            lw=1.8,
            label=r"$\det\,M = 0$ at time $t$",
        )
        (self.points,) = ax.plot([], [], "o", ms=5, color=style.ink(ax), zorder=7)
        (self.ring,) = ax.plot(
            [], [], "o", ms=11, mfc="none", mec=style.VERMILION, mew=1.6, zorder=7
        )

    def show(
        self,
        paths: Sequence[views.Curve],
        lead: views.Curve | None,
        axes: Projection,
        t: float,
        singular: list[Points],
    ) -> None:
        def places(shown: Sequence[views.Curve]) -> np.ndarray:
            rows = [views.project(p.lp, axes, views.state_at(p, t)) for p in shown]
            return np.reshape(rows, (-1, 2)).T

        self.points.set_data(*places(paths))
        self.ring.set_data(*places([lead] if lead else []))
        gapped = [row for line in singular for row in (*line, (np.nan, np.nan))]
        self.singular.set(data=np.reshape(gapped, (-1, 2)).T)
