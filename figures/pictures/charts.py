"""Charts against a parameter, a step or the count of iterations.

Sizes of figures, lines and markers were chosen by eye.
"""

from collections.abc import Iterable, Mapping
from functools import partial
from itertools import compress, pairwise
from statistics import mode

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from flows.common import checks
from flows.problems.coordinates import CoordinateLike
from flows.problems.coordinates import coordinate as find_coordinate
from integrators import Orbits, Run, Study
from integrators.analysis.fractions import Basis
from integrators.analysis.framing import window
from integrators.analysis.measures import Dimension
from integrators.analysis.studies import optimum_in_words

from ..layers import style
from ..scene import captions, roles
from ..scene.curves import listed
from ..scene.plane import LONGEST_NAME, OTHER_ATTRACTORS, Colours, legend_name
from ..scene.text import minus, plain, symbol

FATE_DASHES = {"escaped": "--", "singular": ":", "unfinished": "-."}
"""In a study the curves of attractors are solid, and those of the other fates are not."""

DOTTED_BELOW = 15
"""A study with fewer values marks each with a dot, since its curves are visibly polygons."""

STRIP_BOTTOM = 0.93
"""Where the strip of the optimum begins, as a share of the height of the axes."""

STRIP_MIDDLE = 0.965
STRIP_TEXT = 0.962  # a little lower, where the words look centred

HEADROOM = 1.16
"""A study's axis goes this many times as high as its bands, which keeps them below the strip."""

OUTLIER = 8
"""An orbit diagram leaves out what is over this many times the usual size; empirical."""

ERROR_FLOOR = 1e-16
"""A logarithmic axis cannot show an error of zero, so that is drawn at the level of rounding."""

RUN_MARKERS = "os^vDP<>"


def draw_study(study: Study, ax: Axes | None = None, *, legend: bool = True) -> Axes:
    """Basin fractions with their confidence bands, under a strip in the optimal vertex's colour.

    A lone value at which the optimum is degenerate has points of its own. Returns the axes.
    """
    checks.instance("study", study, Study, "the result of parameter_study")
    ax = style.axes(ax, (6.0, 4.6))

    order = np.argsort(study.values)
    values = study.values[order]
    fractions = study.fractions[order]
    bands = study.intervals[order]
    optimal = [study.optimal[k] for k in order]
    optimum = [study.optimum[k] for k in order]

    degenerate = _lone_degenerate(optimal)
    colours = _basin_colours(study.ends, fractions[~degenerate], optimal)
    # The fractions jump at a degenerate value, so a NaN breaks the curves there.
    regular_values = np.where(degenerate, np.nan, values)
    regular_optimal = list(compress(optimal, ~degenerate))
    dot = "." if len(values) < DOTTED_BELOW else ""
    names = study._names()

    lines = []
    for k, end in enumerate(study.ends):
        colour = roles.FATE_COLOURS[end] if isinstance(end, str) else colours.get(end, roles.OTHER)
        plot = partial(
            ax.plot,
            label=OTHER_ATTRACTORS if colour == roles.OTHER else legend_name(names[k]),
            color=colour,
            linewidth=style.line_width(ax, 1.7),
            markersize=style.marker_size(ax, 4),
        )
        fraction = fractions[:, k]
        lone_points = degenerate & (fraction > 0)
        if lone_points.any():
            lines += plot(values[lone_points], fraction[lone_points], "D", clip_on=False)
        # An optimum that attracts nothing keeps its curve, which explains its colour in the strip.
        if fraction[~degenerate].any() or end in regular_optimal:
            dashes = FATE_DASHES.get(str(end), "-")
            lines += plot(regular_values, fraction, dot + dashes)
            low, high = bands[:, k].T
            ax.fill_between(regular_values, low, high, color=colour, alpha=0.22, lw=0)
    style.hide_repeats(ax, lines)

    _draw_strip(ax, values, optimal, optimum, colours)
    highest = bands.max()
    ax.set_ylim(-0.02 * highest, HEADROOM * highest)  # a curve at zero stays clear of the frame
    ax.margins(x=0)
    style.label(ax, plain(study.name), "fraction of starts")
    if legend:
        style.legend(ax)
    return ax


def _lone_degenerate(optimal: list[Basis | None]) -> np.ndarray:
    """Where the optimal basis is of an unusual size, and is not that of either neighbour.

    That happens when a value falls exactly on a change of the optimum, where a whole edge is
    optimal, or where a basic variable is zero.
    """
    sizes = [len(basis) for basis in optimal if basis is not None]
    usual_size = mode(sizes) if sizes else 0
    lone = np.zeros(len(optimal), dtype=bool)
    for k, basis in enumerate(optimal):
        if basis is not None and len(basis) != usual_size:
            with_neighbours = optimal[max(k - 1, 0) : k + 2]
            lone[k] = with_neighbours.count(basis) == 1
    return lone


def _basin_colours(
    ends: Iterable[Basis | str], fractions: np.ndarray, optimal: list[Basis | None]
) -> Colours:
    """Colours for the largest basins. The first optimal basis has the optimum's, as in maps.

    `fractions` are those at the regular values. So what attracts at a degenerate value alone gets
    no colour of its own, unless it is optimal.
    """
    sizes: dict[Basis, float] = {}
    for end, total in zip(ends, fractions.sum(axis=0), strict=True):
        # To be optimal counts as much as to attract every start at one value.
        size = total + 1 if end in optimal else total
        if isinstance(end, tuple) and size > 0:
            sizes[end] = size

    first_optimal = next((basis for basis in optimal if basis in sizes), None)
    others = [basis for basis in sizes if basis != first_optimal]
    largest_first = sorted(others, key=lambda basis: -sizes[basis])

    palette = (roles.WORST, *roles.BASIN_COLOURS)
    coloured = sorted(largest_first[: len(palette)], key=lambda basis: (len(basis), basis))
    colours = dict(zip(coloured, palette, strict=False))
    if first_optimal:
        colours[first_optimal] = roles.BEST
    return colours


def _draw_strip(
    ax: Axes,
    values: np.ndarray,
    optimal: list[Basis | None],
    optimum: list[np.ndarray | None],
    colours: Colours,
) -> None:
    """The optimum along the top: a bar for each stretch of one basis, a diamond for a lone one."""
    degenerate = _lone_degenerate(optimal)
    edges = _strip_edges(values, degenerate)
    changes = [k for k in range(1, len(values)) if optimal[k] != optimal[k - 1]]
    along_top = ax.get_xaxis_transform()  # takes a value, and a share of the height
    ink = style.ink(ax)
    font = style.font(ax, 10, "small")

    for start, stop in pairwise([0, *changes, len(values)]):
        basis = optimal[start]
        colour = roles.PAPER if basis is None else colours.get(basis, roles.OTHER)
        left = edges[start]
        right = edges[stop]
        if degenerate[start]:
            ax.plot(
                left, STRIP_MIDDLE, "D", mfc=colour, mec=ink, transform=along_top, clip_on=False
            )
            continue
        ax.axvspan(left, right, STRIP_BOTTOM, 1, color=style.tint(ax, 0.6, colour), lw=0)

        caption = _optimum_caption(optimum[start], optimum[stop - 1])
        # The bar's share of the axes is (right - left) / ptp(values), but both may be zero.
        fits = len(caption) * np.ptp(values) < (right - left) * style.letters_across(ax, font)
        if fits:
            note = ax.text((left + right) / 2, STRIP_TEXT, caption, font=font, transform=along_top)
            note.set(color=ink, ha="center", va="center")


def _strip_edges(values: np.ndarray, degenerate: np.ndarray) -> np.ndarray:
    """Value k has the strip from edge k to edge k + 1.

    Between two values the optimum changes at the degenerate one, and if neither is, half way.
    """
    before = values[:-1]
    after = values[1:]
    half_way = (after + before) / 2
    between = np.select([degenerate[1:], degenerate[:-1]], [after, before], default=half_way)
    return np.concatenate([values[:1], between, values[-1:]])


def _optimum_caption(first: np.ndarray | None, last: np.ndarray | None) -> str:
    """The optimal point at the two ends of a stretch.

    A basis goes on beyond the values at which it is optimal, so its own name will not do.
    """
    words = optimum_in_words(first)
    last_words = optimum_in_words(last)
    if last_words != words:
        words += f" to {last_words}"
    return "optimum: " + minus(words)


def draw_dimension(fit: Dimension, ax: Axes | None = None, *, legend: bool = True) -> Axes:
    """The counts of `boundary_dimension` with their fitted line. Returns the axes."""
    checks.instance("fit", fit, Dimension, "the result of boundary_dimension")
    ax = style.axes(ax, (5.0, 4.2))
    name = f"dimension {fit.dimension:.2f} ± {fit.error:.2f}"
    colour = style.colour_for(ax, "", roles.SERIES)  # no line has that name, so the colour is new
    ax.loglog(fit.boxes, fit.counts, "o", color=colour, ms=style.marker_size(ax, 4))
    width = style.line_width(ax, roles.WIDTH)
    lines = ax.loglog(fit.boxes, fit.fitted, color=colour, lw=width, label=name)
    style.hide_repeats(ax, lines)

    # The axes span only a decade or two, so powers of ten alone would be too few ticks.
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        axis.set_major_formatter("{x:,.0f}")
        axis.set_minor_formatter(NullFormatter())
    style.label(ax, r"side of a box, $\varepsilon$, in cells", "boxes on the boundary")
    if legend:
        style.legend(ax)
    return ax


def draw_orbits(
    orbits: Orbits, coordinate: CoordinateLike = 0, ax: Axes | None = None, *, legend: bool = True
) -> Axes:
    """An orbit diagram: one coordinate of the late iterates against the step. Returns the axes."""
    checks.instance("orbits", orbits, Orbits, "the result of orbits")
    ax = style.axes(ax, (6.0, 4.2))
    axis = find_coordinate(orbits.lp, coordinate)
    values = axis.of(orbits.lp, orbits.x, orbits.u, orbits.v)
    steps, step_name = _varying_step(orbits)

    def draw_dots(rows: np.ndarray, name: str, colour: roles.Colour, size: float) -> None:
        if rows.any():
            lines = ax.plot(
                steps[rows],
                values[rows],
                "o",
                label=name,
                color=style.tint(ax, 1.0, colour),
                markersize=style.marker_size(ax, size),
                markeredgewidth=0,
                rasterized=True,
            )
            style.hide_repeats(ax, lines)

    draw_dots(~orbits.converged, "late iterates", roles.INK, size=0.6)
    draw_dots(orbits.converged, "fixed point", roles.BLUE, size=2.2)
    if len(values):
        ax.set_ylim(*_range_without_outliers(values, orbits.converged))
    style.label(ax, step_name, symbol(orbits.lp, axis))

    key = style.legend(ax) if legend else None
    if key is not None:
        for sample in key.get_lines():
            sample.set_markersize(4)  # a single dot of the diagram is too small to see
    return ax


def _varying_step(orbits: Orbits) -> tuple[np.ndarray, str]:
    """The step to draw against, and its name. That is α, unless τ alone varies."""
    if (orbits.alpha == orbits.tau).all():
        return orbits.alpha, r"$\alpha = \tau$"
    if len(set(orbits.alpha)) == 1 and len(set(orbits.tau)) > 1:
        return orbits.tau, r"$\tau$"
    return orbits.alpha, r"$\alpha$"


def _range_without_outliers(values: np.ndarray, converged: np.ndarray) -> np.ndarray:
    """Limits for an orbit diagram. An orbit that diverges slowly would flatten all the others.

    The usual size is that of the largest fixed point, or without one the lower quartile.
    """
    sizes = abs(values)
    usual_size = sizes[converged].max() if converged.any() else np.percentile(sizes, 25)
    kept = values[sizes <= OUTLIER * max(usual_size, 1.0)]
    (limits,) = window([kept[:, None]])
    return limits


def draw_convergence(
    runs: Run | Iterable[Run] | Mapping[str, Run], ax: Axes | None = None, *, legend: bool = True
) -> Axes:
    """The `error` of runs against the iteration, named by a mapping's keys. Returns the axes."""
    if isinstance(runs, Mapping):
        shown = listed("runs", runs.values(), Run)
        names = [plain(str(name), LONGEST_NAME) for name in runs]
    else:
        shown = listed("runs", runs, Run)
        names = [captions.method(run.rule) for run in shown]
    ax = style.axes(ax, (6.0, 4.4))

    lines = []
    for name, run in zip(names, shown, strict=True):
        lines += ax.semilogy(
            np.maximum(run.error, ERROR_FLOOR),
            label=name,
            color=style.colour_for(ax, name, roles.SERIES),
            linewidth=style.line_width(ax, roles.WIDTH),
            marker=RUN_MARKERS[len(ax.lines) % len(RUN_MARKERS)],
            markersize=style.marker_size(ax, 3.5),
        )
    style.hide_repeats(ax, lines)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.label(ax, "iteration $k$", r"$\Phi_k + \Vert Ax_k - b \Vert$")
    if legend:
        # matplotlib's own list leaves out a user's name that begins with an underscore.
        style.legend(ax, style.legend_handles(ax) + lines)
    return ax
