"""Maps coloured by where each start ends."""

from collections.abc import Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_rgb
from matplotlib.patches import Patch
from matplotlib.typing import ColorType

from flows.common import checks
from flows.problems.coordinates import coordinate
from integrators import BasinMap, StepMap, solve
from integrators.analysis.attractors import FAILURES, Labelled, name_of
from integrators.analysis.framing import State

from ..layers import artists, captions, style

PALETTE = [style.SKY, style.ORANGE, style.GREEN, style.BLUE, style.YELLOW, style.PURPLE]
PALETTE += [style.VERMILION, style.OLIVE, style.WINE, style.TEAL, "#332288", "#DDCC77"]
OTHER = "#8C6D5A"
DARKEST = 0.5
"""What is left of the colour of the slowest starts."""

Colours = Mapping[tuple[int, ...], ColorType]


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
        colours: A colour for each basis, to keep several maps alike.
        title: In place of the default and its notes.
        legend: Whether to add one.
    """
    checks.instance("basins", basins, BasinMap, "the result of basin_map")
    ax, lp, region = style.axes(ax, (5.6, 5.6)), basins.lp, basins.region
    pixels, handles = paint(basins, ax, by, colours)
    if shade:
        pixels = _shaded(basins, pixels, "$t$" if basins.rule is None else "steps", ax)
    _show(basins, pixels, ax)
    named = [coordinate(lp, axis) for axis in region.axes if isinstance(axis, str)]
    if [axis.kind for axis in named] == ["variable"] * 2:
        handles += artists.draw_feasible_set(lp, named, ax)
    if singular:
        handles += artists.draw_singular_set(basins.singular_set(), ax)[:1]
    names = [
        style.symbol(lp, coordinate(lp, axis), start=True)
        if isinstance(axis, str)
        else f"along {style.numbers(axis)}"
        for axis in region.axes
    ]
    style.label(ax, *names, title=title)
    if title is None:
        captions.write(ax, *describe(basins))
    if legend:
        style.legend(ax, handles)
    return ax


def draw_step_map(
    steps: StepMap, ax: Axes | None = None, *, shade: bool = True, legend: bool = True
) -> Axes:
    """Where one start ends over the (α, τ) plane, darker where it is slow. Returns the axes."""
    checks.instance("steps", steps, StepMap, "the result of step_map")
    ax, lp = style.axes(ax, (5.6, 5.4)), steps.lp
    pixels, handles = paint(steps, ax)
    pixels = _shaded(steps, pixels, "steps", ax) if shade else pixels
    rows, columns = np.argsort(steps.taus), np.argsort(steps.alphas)
    ax.pcolormesh(
        steps.alphas[columns], steps.taus[rows], pixels[rows][:, columns], rasterized=True
    )
    (x0,), (u0,), v0 = steps.start
    duals = captions.duals(lp, [State(x0, u0, lp.c - u0 @ lp.A if v0 is None else v0[0])])
    lam = r"\alpha/\tau" if steps.lam is None else f"{steps.lam:g}"
    style.label(ax, r"$\alpha$", r"$\tau$")
    captions.write(ax, [f"$x_0$ = {style.numbers(lp.to_user(x0))}", *duals, rf"$\lambda = {lam}$"])
    if legend:
        style.legend(ax, handles)
    return ax


def underlay(basins: BasinMap, ax: Axes) -> list[Artist]:
    """A faint map to draw on. Returns its entries for a legend."""
    pixels, handles = paint(basins, ax, strength=0.5)
    _show(basins, pixels, ax)
    for handle in handles:
        handle.set_label(f"basin: {handle.get_label()}")
    return handles


def describe(basins: BasinMap) -> tuple[list[str], list[str]]:
    """The phrases of a map's title, and its notes."""
    lp, region, other = basins.lp, basins.region, basins.other
    if other:
        phrases = [style.plain(other.title), *captions.held(lp, region, other.duals)]
        return phrases, captions.warnings(solve(lp), [])
    system = captions.rates(*basins.rates) if basins.rates else captions.method(basins.rule or "")
    notes = captions.warnings(solve(lp), captions.corners(lp, region))
    return [system, *captions.held(lp, region)], notes


def assign(bases: list[tuple[int, ...]], sizes: np.ndarray) -> dict[tuple[int, ...], ColorType]:
    """Colours for the largest basins, in the order of their bases."""
    largest = [bases[k] for k in np.argsort(-np.asarray(sizes), kind="stable")[: len(PALETTE)]]
    return dict(zip(sorted(largest, key=lambda basis: (len(basis), basis)), PALETTE, strict=False))


def paint(
    ends: Labelled,
    ax: Axes,
    by: str = "attractor",
    colours: Colours | None = None,
    strength: float = 1.0,
    named: bool = True,
) -> tuple[np.ndarray, list[Artist]]:
    """The colour of each cell, and the legend's entries. An escape is pale, and a fold dark."""
    if by not in ("attractor", "fate"):
        raise ValueError(f"by is {by!r}; choose 'attractor' or 'fate'.")
    lp, bases = ends.lp, [attractor.basis for attractor in ends.attractors]
    sizes = np.bincount(ends.labels.ravel() + len(FAILURES), minlength=len(FAILURES) + len(bases))
    if colours is None and lp.m == 1 and lp.n <= len(PALETTE):
        vertices = [(j,) for j in range(lp.n)]  # each keeps its colour from map to map
        colours = dict(zip(dict.fromkeys([*vertices, *bases]), PALETTE, strict=False))
    colours = assign(bases, sizes[len(FAILURES) :]) if colours is None else colours
    depth = {"escaped": 0.2, "singular": 1.0, "unfinished": 0.0}
    entries = [
        (str(fate), style.tint(ax, depth[fate], style.FATE_COLOURS[fate]))
        for fate in reversed(FAILURES.values())
    ]
    for k, basis in enumerate(bases):
        if by == "fate":
            entries.append(("converged", PALETTE[0]))
        elif basis in colours:
            name = style.plain(name_of(lp, ends.attractors, k), 60) if named else ""
            entries.append((style.minus(name), colours[basis]))
        else:
            entries.append(("other attractors", OTHER))
    fills = np.array([to_rgb(style.tint(ax, strength, colour)) for _, colour in entries])
    order = [*range(len(FAILURES), len(entries)), *reversed(range(len(FAILURES)))]
    handles: list[Artist] = [
        Patch(label=entries[k][0], facecolor=fills[k], edgecolor=style.GREY, lw=0.5)
        for k in order
        if sizes[k]
    ]
    return fills[ends.labels + len(FAILURES)], handles


def _show(basins: BasinMap, pixels: np.ndarray, ax: Axes) -> None:
    limits = basins.region.limits
    ax.imshow(pixels, origin="lower", extent=tuple(limits.flat), aspect="auto", zorder=0)
    ax.set(xlim=limits[0], ylim=limits[1])


def _shaded(ends: BasinMap | StepMap, pixels: np.ndarray, unit: str, ax: Axes) -> np.ndarray:
    """The pixels darkened by their times, beside a bar with a stripe for each large basin."""
    done = ends.labels >= 0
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
