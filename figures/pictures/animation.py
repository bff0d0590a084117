"""Trajectories in motion, as a GIF."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from flows.common import checks
from flows.common.arrays import ArrayLike
from flows.problems.coordinates import Projection
from integrators import Trajectory
from integrators.saving.atomic import PathLike, replacing

from ..layers import artists, style, views
from .portraits import portrait


def animate(
    paths: Trajectory | Iterable[Trajectory],
    path: PathLike,
    coordinates: views.Coordinates = None,
    *,
    limits: ArrayLike | None = None,
    t1: float = 5.0,
    frames: int = 60,
    fps: float = 15,
) -> None:
    """Write a GIF in which points move along `paths`, from t = 0 to `t1`, to the file `path`.

    The singular set depends on v, and so on the trajectory. The one that moves belongs to the
    first of `paths`, whose point is ringed. `coordinates` and `limits` are as for `portrait`.
    """
    paths = views.listed("paths", paths, Trajectory)
    times = np.linspace(0, checks.positive("t1", t1), checks.count("frames", frames, least=2))
    duration = 1000 / checks.positive("fps", fps)
    if not str(path).lower().endswith(".gif"):
        raise ValueError(f"path {path} is not a GIF's; end it in .gif.")
    canvas = FigureCanvasAgg(Figure((5.0, 5.4), dpi=100, layout="constrained"))
    ax = portrait(paths, coordinates, limits=limits, ax=canvas.figure.add_subplot())
    heading, motion = ax.get_title(), Motion(ax)
    style.legend(ax, columns=3)
    images = []
    with replacing(path) as scratch:
        for t in times:
            motion.show(paths, paths[0], views.plane(paths[0].lp, coordinates), t)
            style.label(ax, title=f"{heading}; $t$ = {t:.2f}")
            canvas.draw()
            canvas.figure.set_layout_engine("none")  # so that the frames do not jitter
            images.append(Image.fromarray(np.array(canvas.buffer_rgba())).convert("RGB"))
        first, *rest = (image.quantize(128) for image in images)
        first.save(scratch, save_all=True, append_images=rest, duration=duration, loop=0)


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
        (self.points,) = ax.plot([], [], "o", ms=5, color=style.INK, zorder=7)
        (self.ring,) = ax.plot(
            [], [], "o", ms=11, mfc="none", mec=style.VERMILION, mew=1.6, zorder=7
        )

    def show(
        self, paths: Sequence[views.Curve], lead: views.Curve | None, axes: Projection, t: float
    ) -> None:
        def places(shown: Sequence[views.Curve]) -> np.ndarray:
            rows = [views.project(p.lp, axes, views.state_at(p, t)) for p in shown]
            return np.reshape(rows, (-1, 2)).T

        self.points.set_data(*places(paths))
        self.ring.set_data(*places([lead] if lead else []))
        box = views.limits_of(self.ax)
        lines = views.singular_through(lead.lp, axes, box, views.state_at(lead, t)) if lead else []
        gapped = [row for line in lines for row in (*line, (np.nan, np.nan))]
        self.singular.set(data=np.reshape(gapped, (-1, 2)).T)
