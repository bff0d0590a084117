"""Record the README's animation in JupyterLab: `python -m docs.record_explorer`.

The hand moves a step at a time, so the result does not depend on the speed of the machine. Each
picture waits for Python's answer, so none shows a preview.
"""

import io
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from tests import lab

CELL = "import figures, flows\nview = figures.explore(flows.examples.workshop())\nview"
POINTER = np.array([(0, 0), (0, 17), (4, 13), (7, 20), (10, 19), (7, 12), (12, 12)])


def shot(view: lab.View, place: np.ndarray) -> Image.Image:
    view.page.mouse.move(*place)
    view.page.wait_for_timeout(150)
    view.rest()
    box = view.root.bounding_box() | {"height": 572}
    picture = Image.open(io.BytesIO(view.page.screenshot(clip=box))).convert("RGB")
    outline = POINTER + place - (box["x"], box["y"])
    ImageDraw.Draw(picture).polygon(list(map(tuple, outline)), "black", "white")
    return picture


with tempfile.TemporaryDirectory() as scratch, lab.notebook_page(Path(scratch), [CELL]) as page:
    lab.command(page, "notebook:run-all-cells")
    view = lab.View(page)
    page.add_style_tag(content="details { visibility: hidden }")  # the crop would cut through it
    start = view.ask("trajectories[0].variables[0].tolist()")
    angles = np.radians(np.linspace(53, 6, 9))
    drags = [
        list(map(view.pixel, np.linspace(start, (0.8, 0.7), 6))),
        list(map(view.pixel, np.linspace((5, 4.5), (4.2, 3.9), 8))),
        [view.dial() + 28 * np.array([np.cos(a), -np.sin(a)]) for a in angles],
    ]
    pictures, durations = [], []
    for places in drags:
        with view.holding(places[0]):
            pictures += [shot(view, place) for place in places]
        durations += [450, *[120] * (len(places) - 2), 600]

# One palette, so that the file holds only what changes between frames.
samples = Image.fromarray(np.vstack(pictures[::4]))
palette = samples.quantize(96, Image.Quantize.MAXCOVERAGE, kmeans=3)
first, *rest = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in pictures)
file = Path(__file__).with_name("explorer.gif")
first.save(file, save_all=True, append_images=rest, duration=durations, loop=0, optimize=True)
