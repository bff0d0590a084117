"""The explorer's frames a second in Chromium, against a full redraw in the same run."""

import io
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from . import timing
from .cases import Row

SECONDS = 4.0


def explorer() -> Iterator[Row]:
    yield from timing.apart(_rows)


def _rows() -> list[Row]:
    from figures.explorer.hand import PIVOT

    from tests import lab

    if not lab.BROWSER:
        return [("Explorer", "", "", "", "there is no chromium on PATH")]
    rows = []
    for name in ("paper", "workshop"):
        cell = f"import figures, flows\nview = figures.explore(flows.examples.{name}())\nview"
        with (
            tempfile.TemporaryDirectory() as scratch,
            lab.notebook_page(Path(scratch), [cell]) as page,
        ):
            lab.command(page, "notebook:run-all-cells")
            view = lab.View(page, "view", 0)
            view.rest()
            full = _full_redraw(name)
            start = view.pixel(np.array(view.ask("trajectories[0].variables[0].tolist()")))
            edge = view.pixel(np.array([5, 4.5] if name == "workshop" else [-2, 3]))
            arrow = view.pixel(PIVOT + np.array([0, 0.06]), fractions=True)
            drags = {
                "a start": start + np.array([(0, 0), (40, -40), (10, -70), (0, 0)]),
                "the time": _there_and_back(view.clock(), 0.3),
                "α": _there_and_back(view.slider("α"), 0.8),
                "a constraint": edge + np.array([(0, 0), (-40, 20), (0, 0)]),
                "the objective": arrow + np.array([(0, 0), (25, 15), (0, 0)]),
            }
            for what, stops in drags.items():
                rate, lag = _drag(view, stops)
                rows.append(
                    (
                        f"Explorer, `{name}`: drag {what}",
                        f"{rate:.1f} frames/s",
                        f"full redraw {1e3 * full:.0f} ms",
                        f"{rate * full:.1f}× the rate",
                        f"the picture stops {1e3 * lag:.0f} ms after the hand",
                    )
                )
    return rows


def _there_and_back(slider: list[np.ndarray], share: float) -> np.ndarray:
    handle, left, right = slider
    return np.array([handle, left + share * (right - left), handle])


def _drag(view, stops: np.ndarray) -> tuple[float, float]:
    """Frames a second, and the seconds from the last move to the last frame of the drag."""
    with view.holding(stops[0]):
        begun = time.time()
        view.glide(*stops, seconds=SECONDS)
        ended = time.time()
        view.page.wait_for_timeout(1000)
    view.rest()
    shown = np.array(view.page.evaluate("frames_shown"))
    moving = np.array(view.page.evaluate("frames_moving"))
    lag = max(moving[moving < ended + 1].max() - ended, 0.0)
    return np.count_nonzero((shown > begun) & (shown < ended)) / (ended - begun), lag


def _full_redraw(name: str) -> float:
    """Make every artist, draw the figure and encode it, from results that are already there."""
    from figures.explorer.budget import Budget
    from figures.explorer.frame import FINAL, Frame
    from figures.explorer.scene import SIZE, Scene
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    from figures.explorer.model import Model
    from figures.layers.style import Journal
    from flows import examples

    model = Model(getattr(examples, name)())
    model.open()
    frame = Frame(model.session, 0.0, Budget(), FINAL).complete()

    def redraw() -> None:
        canvas = FigureCanvasAgg(Journal(SIZE, dpi=100))
        Scene(canvas.figure).draw(frame)
        canvas.print_png(io.BytesIO())

    return timing.best(redraw)
