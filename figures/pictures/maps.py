"""Maps coloured by where each start ends.

A shaded map also shows how long each start takes to converge: its colour is multiplied by a
brightness that falls linearly with the time, from 1 to `DARKEST`.
"""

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
"""What is left of the colour of the slowest starts. At half, basins can still be told apart."""

PERCENTILES = (1, 99)
"""The shading spans these percentiles of the times, so that a few outliers do not flatten it."""

LEAST_SPAN = 1e-9
"""The shading spans at least this, so that it is defined when all the times are equal."""

BAR_STRIPES = 4
"""The colour bar shows the shades of so many basins, the largest, side by side."""

BAR_LEVELS = 64
"""The shades in each stripe, which are enough to look continuous."""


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
    if shade:
        # The colour bar comes first, as the title and the legend are fitted to the width it leaves.
        cells = cast(Cells, scene.items[0])
        unit = "$t$" if basins.rule is None else "steps"
        pixels = _shade_with_bar(basins, cells, unit, ax)
    finish(scene, ax, title, legend=False)
    if legend:
        # Here the basins come first. Their handles are the ones that are not drawn on the axes.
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
    scene = maps.step_map(steps)
    ax = style.axes(ax, (5.6, 5.4))
    cells = cast(Cells, scene.items[0])
    pixels = _shade_with_bar(steps, cells, "steps", ax) if shade else painter.pixels(cells, ax)

    # The steps need not be evenly spaced, or in order, so this is a mesh and not an image.
    rows = np.argsort(steps.taus)
    columns = np.argsort(steps.alphas)
    ax.pcolormesh(
        steps.alphas[columns], steps.taus[rows], pixels[rows][:, columns], rasterized=True
    )

    style.label(ax, *scene.axes)
    painter.write(ax, scene.title)
    if legend:
        style.legend(ax, painter.entries(scene.items, ax))
    return ax


def _shade_with_bar(ends: BasinMap | StepMap, cells: Cells, unit: str, ax: Axes) -> np.ndarray:
    """The pixels, darkened by their times. A colour bar is added if any start converges."""
    pixels = painter.pixels(cells, ax)
    converged = ends.labels >= 0
    if not converged.any():
        return pixels

    fast, slow = np.percentile(ends.t[converged], PERCENTILES)
    norm = Normalize(fast, max(slow, fast + LEAST_SPAN), clip=True)
    colours = _largest_basins_colours(ends.labels[converged], pixels[converged])
    _add_colour_bar(colours, norm, f"{unit} to converge", ax)

    slowness = np.asarray(norm(ends.t))  # from 0 to 1
    brightness = np.where(converged, 1 - (1 - DARKEST) * slowness, 1.0)
    return pixels * brightness[..., None]


def _largest_basins_colours(labels: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """A row of red, green and blue for each stripe, from a flat list of cells."""
    _, first_cells, sizes = np.unique(labels, return_index=True, return_counts=True)
    largest = np.argsort(-sizes)[:BAR_STRIPES]
    return pixels[first_cells[largest]]


def _add_colour_bar(colours: np.ndarray, norm: Normalize, name: str, ax: Axes) -> None:
    """A bar with a stripe for each colour, which darkens upward."""
    brightness = np.linspace(1, DARKEST, BAR_LEVELS)
    stripes = brightness[:, None, None] * colours  # indexed [level, stripe, channel]

    # matplotlib's bar has one stripe. It gives the place and the ticks, and is then painted over.
    first_stripe = ScalarMappable(norm, ListedColormap(stripes[:, 0]))
    bar = ax.figure.colorbar(first_stripe, ax=ax, fraction=0.05, pad=0.02).ax
    stripe_edges = np.linspace(0, 1, len(colours) + 1)
    level_edges = np.linspace(*bar.get_ylim(), BAR_LEVELS + 1)
    bar.pcolormesh(stripe_edges, level_edges, stripes, rasterized=True)
    style.label(bar, "", name)
