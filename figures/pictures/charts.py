"""Charts against a parameter, a step or the count of iterations."""

from collections.abc import Iterable, Mapping
from itertools import compress, pairwise
from statistics import mode

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from flows.common import checks
from flows.problems.coordinates import CoordinateLike
from flows.problems.coordinates import coordinate as find
from integrators import Orbits, Run, Study
from integrators.analysis.fractions import Basis
from integrators.analysis.framing import window
from integrators.analysis.measures import Dimension
from integrators.analysis.studies import optimum_in_words

from ..layers import style
from ..scene import captions, roles
from ..scene.curves import listed
from ..scene.plane import Colours
from ..scene.text import minus, plain, symbol

_DASHES = {"escaped": "--", "singular": ":", "unfinished": "-."}


def draw_study(study: Study, ax: Axes | None = None, *, legend: bool = True) -> Axes:
    """Basin fractions with their confidence bands, under a strip in the optimal vertex's colour.

    A lone value at which the optimum is degenerate has points of its own. Returns the axes.
    """
    checks.instance("study", study, Study, "the result of parameter_study")
    ax, order = style.axes(ax, (6.0, 4.6)), np.argsort(study.values)
    values, fractions, bands = study.values[order], study.fractions[order], study.intervals[order]
    optimal = [study.optimal[k] for k in order]
    lone = _degenerate(optimal)
    # What attracts at a degenerate value alone gets no colour of its own, unless it is optimal.
    sizes = fractions[~lone].sum(axis=0) + [end in optimal for end in study.ends]
    bases = [end for end in compress(study.ends, sizes) if isinstance(end, tuple)]
    colours = _colours(bases, sizes[sizes > 0][: len(bases)], optimal)
    gapped = np.where(lone, np.nan, values)
    names = [minus(plain(name, 60)) for name in study._names()]
    for k, (end, curve) in enumerate(zip(study.ends, fractions.T, strict=True)):
        colour = roles.FATE_COLOURS[end] if isinstance(end, str) else colours.get(end, roles.OTHER)
        name = "other attractors" if colour == roles.OTHER else names[k]
        look = style.pen(ax, color=colour, label=name, lw=1.7, ms=4)
        if (dots := lone & (curve > 0)).any():
            ax.plot(values[dots], curve[dots], "D", clip_on=False, **look)
        if curve[~lone].any() or end in compress(optimal, ~lone):
            ax.plot(gapped, curve, "." * (len(values) < 15) + _DASHES.get(str(end), "-"), **look)
            ax.fill_between(gapped, *bands[:, k].T, color=colour, alpha=0.22, lw=0)
    _draw_strip(ax, values, optimal, [study.optimum[k] for k in order], colours)
    ax.set_ylim(-0.02 * bands.max(), 1.16 * bands.max())
    ax.margins(x=0)
    style.label(ax, plain(study.name), "fraction of starts")
    if legend:
        style.legend(ax)
    return ax


def _colours(bases: list[Basis], sizes: np.ndarray, optimal: list[Basis | None]) -> Colours:
    """For the largest basins. The first optimal basis has the optimum's colour, as in maps."""
    palette = (roles.WORST, *roles.BASIN_COLOURS)
    best = [basis for basis in optimal if basis in bases][:1]
    rest = [bases[k] for k in np.argsort(-sizes, kind="stable") if bases[k] not in best]
    rest = sorted(rest[: len(palette)], key=lambda basis: (len(basis), basis))
    return dict(zip(rest, palette, strict=False)) | {basis: roles.BEST for basis in best if basis}


def _draw_strip(
    ax: Axes,
    values: np.ndarray,
    optimal: list[Basis | None],
    points: list[np.ndarray | None],
    colours: Colours,
) -> None:
    """The optimum along the top. It changes at a degenerate value, or else half way."""
    lone, halves = _degenerate(optimal), (values[1:] + values[:-1]) / 2
    between = np.select([lone[1:], lone[:-1]], [values[1:], values[:-1]], halves)
    edges, top = np.concatenate([values[:1], between, values[-1:]]), ax.get_xaxis_transform()
    changes = [0, *(k for k in range(1, len(values)) if optimal[k] != optimal[k - 1]), len(values)]
    for first, last in pairwise(changes):
        basis, (left, right) = optimal[first], edges[[first, last]]
        colour = roles.PAPER if basis is None else colours.get(basis, roles.OTHER)
        if lone[first]:
            ax.plot(left, 0.965, "D", mfc=colour, mec=style.ink(ax), transform=top, clip_on=False)
            continue
        ax.axvspan(left, right, 0.93, 1, color=style.tint(ax, 0.6, colour), lw=0)
        # A basis goes on beyond the values at which it is optimal, so its own name will not do.
        ends = dict.fromkeys(optimum_in_words(points[k]) for k in (first, last - 1))
        text, font = "optimum: " + minus(" to ".join(ends)), style.font(ax, 10, "small")
        if len(text) * np.ptp(values) < (right - left) * style.room(ax, font):
            note = ax.text((left + right) / 2, 0.962, text, font=font, transform=top)
            note.set(color=style.ink(ax), ha="center", va="center")


def _degenerate(optimal: list[Basis | None]) -> np.ndarray:
    """Where the optimal basis is of an unusual size, and is not that of either neighbour."""
    usual = mode([len(basis) for basis in optimal if basis is not None] or [0])
    alone = [optimal[max(k - 1, 0) : k + 2].count(basis) == 1 for k, basis in enumerate(optimal)]
    return np.array([basis is not None and len(basis) != usual for basis in optimal]) & alone


def draw_dimension(fit: Dimension, ax: Axes | None = None, *, legend: bool = True) -> Axes:
    """The counts of `boundary_dimension` with their fitted line. Returns the axes."""
    checks.instance("fit", fit, Dimension, "the result of boundary_dimension")
    ax, name = style.axes(ax, (5.0, 4.2)), f"dimension {fit.dimension:.2f} ± {fit.error:.2f}"
    colour = style.colour_for(ax, "", roles.SERIES)
    ax.loglog(fit.boxes, fit.counts, "o", **style.pen(ax, color=colour, ms=4))
    ax.loglog(fit.boxes, fit.fitted, **style.pen(ax, color=colour, lw=roles.WIDTH, label=name))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set(major_locator=LogLocator(subs=(1, 2, 3, 5)), minor_formatter=NullFormatter())
        axis.set_major_formatter("{x:,.0f}")
    style.label(ax, r"side of a box, $\varepsilon$, in cells", "boxes on the boundary")
    if legend:
        style.legend(ax)
    return ax


def draw_orbits(
    orbits: Orbits, coordinate: CoordinateLike = 0, ax: Axes | None = None, *, legend: bool = True
) -> Axes:
    """An orbit diagram: one coordinate of the late iterates against the step. Returns the axes."""
    checks.instance("orbits", orbits, Orbits, "the result of orbits")
    ax, axis = style.axes(ax, (6.0, 4.2)), find(orbits.lp, coordinate)
    values, done = axis.of(orbits.lp, orbits.x, orbits.u, orbits.v), orbits.converged
    by_tau = len(set(orbits.alpha)) == 1 < len(set(orbits.tau))
    steps = orbits.tau if by_tau else orbits.alpha
    name = r"$\tau$" if by_tau else r"$\alpha$"
    name = r"$\alpha = \tau$" if (orbits.alpha == orbits.tau).all() else name
    late = ~done, style.ink(ax), 0.6, "late iterates"
    fixed = done, roles.BLUE, 2.2, "fixed point"
    for rows, colour, size, text in (late, fixed):
        if rows.any():
            look = style.pen(ax, c=colour, ms=size, mew=0, label=text, rasterized=True)
            ax.plot(steps[rows], values[rows], "o", **look)
    if len(values):  # slow divergence would flatten everything else
        usual = abs(values[done]).max() if done.any() else np.percentile(abs(values), 25)
        ax.set_ylim(*window([values[abs(values) <= 8 * max(usual, 1.0), None]])[0])
    style.label(ax, name, symbol(orbits.lp, axis))
    key = style.legend(ax) if legend else None
    for handle in key.get_lines() if key else ():
        handle.set(ms=4)
    return ax


def draw_convergence(
    runs: Run | Iterable[Run] | Mapping[str, Run], ax: Axes | None = None, *, legend: bool = True
) -> Axes:
    """The `error` of runs against the iteration, named by a mapping's keys. Returns the axes."""
    shown = listed("runs", runs.values() if isinstance(runs, Mapping) else runs, Run)
    names = [captions.method(run.rule) for run in shown]
    if isinstance(runs, Mapping):
        names = [plain(str(name), 60) for name in runs]
    ax, lines = style.axes(ax, (6.0, 4.4)), []
    for name, run in zip(names, shown, strict=True):
        look = style.pen(ax, ms=3.5, lw=roles.WIDTH, color=style.colour_for(ax, name, roles.SERIES))
        marker = "os^vDP<>"[len(ax.lines) % 8]
        lines += ax.semilogy(np.maximum(run.error, 1e-16), marker=marker, label=name, **look)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.label(ax, "iteration $k$", r"$\Phi_k + \Vert Ax_k - b \Vert$")
    if legend:
        style.legend(ax, ax.get_legend_handles_labels()[0] + lines)
    return ax
