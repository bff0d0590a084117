"""Maps coloured by where each start ends."""

from collections.abc import Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgb
from matplotlib.patches import Patch
from matplotlib.typing import ColorType

from flows.common import checks
from flows.problems.coordinates import coordinate
from integrators import BasinMap, StepMap
from integrators.analysis.attractors import FAILURES, Labelled, name_of

from ..layers import artists, style

# Attractors are in colour and the other fates in grey. The last five are from Paul Tol's schemes.
PALETTE = [style.SKY, style.ORANGE, style.GREEN, style.PURPLE, style.YELLOW, style.BLUE]
PALETTE += [style.VERMILION, "#332288", "#999933", "#882255", "#44AA99", "#DDCC77"]
OTHER = "#8C6D5A"
END_COLOURS = {"escaped": "#DADADA", "singular": "#8F8F8F", "unfinished": "#FFFFFF"}

Colours = Mapping[tuple[int, ...], ColorType]


def draw_basins(
    basins: BasinMap,
    ax: Axes | None = None,
    *,
    by: str = "attractor",
    shade: bool = False,
    singular: bool = True,
    colours: Colours | None = None,
) -> Axes:
    """A basin map with its legend. Returns the axes.

    Args:
        basins: The result of `basin_map`.
        ax: Where to draw.
        by: "attractor", or "fate" to give all attractors one colour.
        shade: Whether to darken the starts that take longer to converge.
        singular: Whether to draw the singular set of the starts.
        colours: A colour for each basis, to keep several maps alike.
    """
    checks.instance("basins", basins, BasinMap, "the result of basin_map")
    ax, lp, region = style.axes(ax, (5.6, 5.4)), basins.lp, basins.region
    pixels, handles = paint(basins, by, colours)
    if shade:
        pixels = _shaded(basins, pixels, "$t$" if basins.rule is None else "steps", ax)
    ax.imshow(pixels, origin="lower", extent=tuple(region.limits.flat), aspect="auto", zorder=0)
    ax.set(xlim=region.limits[0], ylim=region.limits[1])
    if singular:
        handles += artists.draw_singular_set(basins.singular_set(), ax)[:1]
    names = [
        style.symbol(lp, coordinate(lp, axis), start=True)
        if isinstance(axis, str)
        else f"along {style.numbers(np.array(axis))}"
        for axis in region.axes
    ]
    style.label(ax, *names, title=describe(basins))
    style.legend(ax, handles, columns=2 if len(handles) > 6 else 3)
    return ax


def draw_step_map(steps: StepMap, ax: Axes | None = None, *, shade: bool = True) -> Axes:
    """Where one start ends over the (α, τ) plane, darker where it is slow. Returns the axes."""
    checks.instance("steps", steps, StepMap, "the result of step_map")
    ax = style.axes(ax, (5.6, 5.4))
    pixels, handles = paint(steps, "attractor", None)
    pixels = _shaded(steps, pixels, "steps", ax) if shade else pixels
    rows, columns = np.argsort(steps.taus), np.argsort(steps.alphas)
    ax.pcolormesh(
        steps.alphas[columns], steps.taus[rows], pixels[rows][:, columns], rasterized=True
    )
    lam = r"\alpha/\tau" if steps.lam is None else f"{steps.lam:g}"
    x0, u0 = (style.numbers(part[0]) for part in steps.start[:2])
    style.label(ax, r"$\alpha$", r"$\tau$", title=rf"$x_0$ = {x0}, $u_0$ = {u0}, $\lambda = {lam}$")
    style.legend(ax, handles, columns=3)
    return ax


def describe(basins: BasinMap) -> str:
    """What a map shows: the system, and the part of the start that does not vary."""
    if basins.rates is None:
        system = style.plain(str(basins.rule), 48)
    else:
        system = r"$\alpha$ = {:.3g}, $\tau$ = {:.3g}, $\lambda$ = {:.3g}".format(*basins.rates)
    lp, region = basins.lp, basins.region
    kinds = {coordinate(lp, axis).kind for axis in region.axes if isinstance(axis, str)}
    name, fixed = ("x", region.x0) if "u" in kinds else ("u", region.u0)
    values = [
        "·" if f"{name}{k + 1}" in region.axes else style.numbers(a) for k, a in enumerate(fixed)
    ]
    return f"{system}; ${name}_0$ = {style.numbers(values) if len(values) != 1 else values[0]}"


def assign(bases: list[tuple[int, ...]], sizes: np.ndarray) -> dict[tuple[int, ...], ColorType]:
    """Colours for the largest basins, in the order of their bases."""
    largest = [bases[k] for k in np.argsort(-np.asarray(sizes), kind="stable")[: len(PALETTE)]]
    return dict(zip(sorted(largest, key=lambda basis: (len(basis), basis)), PALETTE, strict=False))


def paint(ends: Labelled, by: str, colours: Colours | None) -> tuple[np.ndarray, list[Artist]]:
    """The colour of each cell, and the legend's entries."""
    if by not in ("attractor", "fate"):
        raise ValueError(f"by is {by!r}; choose 'attractor' or 'fate'.")
    lp, bases = ends.lp, [attractor.basis for attractor in ends.attractors]
    sizes = np.bincount(ends.labels.ravel() + len(FAILURES), minlength=len(FAILURES) + len(bases))
    if colours is None and lp.m == 1 and lp.n <= len(PALETTE):
        colours = {(j,): PALETTE[j] for j in range(lp.n)}
    colours = assign(bases, sizes[len(FAILURES) :]) if colours is None else colours
    entries: list[tuple[str, ColorType]] = [
        (str(fate), END_COLOURS[fate]) for fate in reversed(FAILURES.values())
    ]
    for k, basis in enumerate(bases):
        if by == "fate":
            entries.append(("converged", PALETTE[0]))
        elif basis in colours:
            entries.append((style.minus(name_of(lp, ends.attractors, k)), colours[basis]))
        else:
            entries.append(("other attractors", OTHER))
    pixels = np.array([to_rgb(colour) for _, colour in entries])[ends.labels + len(FAILURES)]
    order = [*range(len(FAILURES), len(entries)), *reversed(range(len(FAILURES)))]
    handles: list[Artist] = [
        Patch(label=entries[k][0], facecolor=entries[k][1], edgecolor=style.GREY, lw=0.5)
        for k in order
        if sizes[k]
    ]
    return pixels, handles


def _shaded(ends: BasinMap | StepMap, pixels: np.ndarray, unit: str, ax: Axes) -> np.ndarray:
    done = ends.labels >= 0
    if not done.any():
        return pixels
    low, high = np.percentile(ends.t[done], [1, 99])
    norm, darkest = Normalize(low, max(high, low + 1e-9), clip=True), 0.45
    greys = LinearSegmentedColormap.from_list("", ["white", str(darkest)])
    bar = ax.figure.colorbar(ScalarMappable(norm, greys), ax=ax, fraction=0.04, pad=0.02)
    style.label(bar.ax, "", f"{unit} to converge")
    return pixels * np.where(done, 1 - (1 - darkest) * np.asarray(norm(ends.t)), 1.0)[..., None]
