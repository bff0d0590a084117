"""Maps coloured by where each start ends."""

from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize

from flows.common import checks
from integrators import BasinMap, StepMap

from ..layers import painter, style
from ..scene import maps
from ..scene.items import Cells
from ..scene.plane import Colours
from .portraits import finish

DARKEST = 0.5
"""What is left of the colour of the slowest starts."""


def draw_basins(
    basins: BasinMap,
    ax: Axes | None = None,
    *,
    by: str = "attractor",
    shade: bool = False,
    singular: bool = True,
    colours: Colours | None = None,
    title: str | None = None,
    legend: bool = True,
) -> Axes:
    """A basin map, under a title that says what its starts share. Returns the axes.

    Args:
        basins: The result of `basin_map`.
        ax: Where to draw.
        by: "attractor", or "fate" to give all attractors one colour.
        shade: Whether to darken the starts that take longer to converge.
        singular: Whether to draw the singular set of the starts.
        colours: A colour for each basis, in place of the colours by role.
        title: In place of the default and its notes.
        legend: Whether to add one.
    """
    checks.instance("basins", basins, BasinMap, "the result of basin_map")
    scene = maps.basin_map(basins, by, colours, singular)
    ax = style.axes(ax, (5.6, 5.6))
    style.label(ax, *scene.axes)
    if shade:  # the bar comes first, as the title and the legend are fitted to what it leaves
        cells = cast(Cells, scene.items[0])
        pixels = _shaded(basins, cells, "$t$" if basins.rule is None else "steps", ax)
    finish(scene, ax, title, legend=False)
    if legend:  # here the basins come first
        handles = painter.entries(scene.items, ax)
        style.legend(ax, sorted(handles, key=lambda handle: handle.axes is not None))
    if shade:
        ax.images[-1].set_data(pixels)
    return ax


def draw_step_map(
    steps: StepMap, ax: Axes | None = None, *, shade: bool = True, legend: bool = True
) -> Axes:
    """Where one start ends over the (α, τ) plane, darker where it is slow. Returns the axes."""
    checks.instance("steps", steps, StepMap, "the result of step_map")
    scene, ax = maps.step_map(steps), style.axes(ax, (5.6, 5.4))
    cells = cast(Cells, scene.items[0])
    pixels = _shaded(steps, cells, "steps", ax) if shade else painter.pixels(cells, ax)
    # The steps need not be evenly spaced, or in order, so this is no image.
    rows, columns = np.argsort(steps.taus), np.argsort(steps.alphas)
    alphas, taus = steps.alphas[columns], steps.taus[rows]
    ax.pcolormesh(alphas, taus, pixels[rows][:, columns], rasterized=True)
    style.label(ax, *scene.axes)
    painter.write(ax, scene.title)
    if legend:
        style.legend(ax, painter.entries(scene.items, ax))
    return ax


def _shaded(ends: BasinMap | StepMap, cells: Cells, unit: str, ax: Axes) -> np.ndarray:
    """The pixels darkened by their times, beside a bar with a stripe for each large basin."""
    pixels, done = painter.pixels(cells, ax), ends.labels >= 0
    if not done.any():
        return pixels
    low, high = np.percentile(ends.t[done], [1, 99])
    norm = Normalize(low, max(high, low + 1e-9), clip=True)
    _, first, sizes = np.unique(ends.labels[done], return_index=True, return_counts=True)
    colours = pixels[done][first[np.argsort(-sizes)[:4]]]
    stripes = np.linspace(1, DARKEST, 64)[:, None, None] * colours
    scale = ScalarMappable(norm, ListedColormap(stripes[:, 0]))
    bar = ax.figure.colorbar(scale, ax=ax, fraction=0.05, pad=0.02).ax
    edges = np.linspace(0, 1, len(colours) + 1), np.linspace(*bar.get_ylim(), len(stripes) + 1)
    bar.pcolormesh(*edges, stripes, rasterized=True)
    style.label(bar, "", f"{unit} to converge")
    return pixels * np.where(done, 1 - (1 - DARKEST) * np.asarray(norm(ends.t)), 1.0)[..., None]
