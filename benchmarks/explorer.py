"""The explorer in JupyterLab and Chromium: pictures a second in a drag, and the waits after it."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from . import timing
from .cases import Row

SECONDS = 2.0


def explorer() -> Iterator[Row]:
    yield from timing.apart(_rows)


def _rows() -> list[Row]:
    from tests import lab

    if not lab.BROWSER:
        return [("Explorer", "", "", "", "there is no chromium on PATH")]
    rows = []
    for name, cost, edge in (("paper", "x2", (-2, 3)), ("workshop", "chairs", (5, 4.5))):
        cell = f"import figures, flows\nview = figures.explore(flows.examples.{name}())\nview"
        with (
            tempfile.TemporaryDirectory() as scratch,
            lab.notebook_page(Path(scratch), [cell]) as page,
        ):
            lab.command(page, "notebook:run-all-cells")
            view = lab.View(page)
            # The first drag begins as soon as the picture is there, while the kernel is still busy.
            start = view.middle(view.shown("start"))
            path = np.array([(0, 0), (40, -40), (10, -70), (5, 5)])
            rows.append(_row(view, f"`{name}`: a start", start + path))
            drags = {
                "the time": _out_and_back(view.slider("time"), 0.3),
                "α": _out_and_back(view.slider("α"), 0.95),
                "u₀": _out_and_back(view.slider("u1"), 0.95),
                "a cost": _out_and_back(view.slider(cost), 0.05),
                "a constraint": view.pixel(np.array(edge)) + np.array([(0, 0), (-90, 70), (-5, 4)]),
                "the objective": view.dial() + np.array([(-20, -20), (25, 15), (5, -25)]),
            }
            rows += [_row(view, f"`{name}`: {what}", stops) for what, stops in drags.items()]
    return rows


def _out_and_back(slider: list[np.ndarray], share: float) -> np.ndarray:
    """Not quite back, so that something has changed."""
    handle, left, right = slider
    turn = left + share * (right - left)
    return np.array([handle, turn, handle + 0.1 * (turn - handle)])


def _row(view, what: str, stops: np.ndarray) -> Row:
    """The page counts the frames in which the portrait changed, and notes which had a preview."""
    with view.holding(stops[0]):
        begun = time.time()
        view.glide(*stops, seconds=SECONDS)
        ended = time.time()
    view.rest()
    rested = time.time() - ended
    times, previews = np.transpose(view.page.evaluate("pictures"))
    during = times[(times > begun) & (times < ended)]
    exact = times[(times > ended) & (previews == 0)]
    wait = exact[0] - ended if previews[times <= ended][-1] else 0.0
    rate = f"{len(during) / (ended - begun):.0f} pictures/s"
    first = f"{np.count_nonzero(during < begun + 1)} in the first second"
    note = f"{first}; Python's curves after {1e3 * wait:.0f} ms, every layer after {rested:.1f} s"
    return f"Explorer, {what}", rate, "", "", note
