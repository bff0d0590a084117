"""Charts against a parameter, a step or the count of iterations."""

from collections.abc import Iterable, Mapping
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from flows.common import checks
from flows.problems.coordinates import CoordinateLike
from flows.problems.coordinates import coordinate as find
from integrators import Orbits, Run, Study
from integrators.analysis.studies import end_name

from ..layers import style, views
from . import maps

_FAILURES = {
    "escaped": (style.GREY, "--"),
    "singular": (style.INK, ":"),
    "unfinished": ("#BDBDBD", "-."),
}


def draw_study(study: Study, ax: Axes | None = None) -> Axes:
    """Basin fractions with their confidence bands, under a strip in the optimal vertex's colour.

    Returns the axes.
    """
    checks.instance("study", study, Study, "the result of parameter_study")
    ax, order = style.axes(ax, (6.0, 4.4)), np.argsort(study.values)
    values, fractions, bands = study.values[order], study.fractions[order], study.intervals[order]
    bases = [end for end in study.ends if isinstance(end, tuple)]
    colours = maps.assign(
        bases, fractions.sum(axis=0)[: len(bases)] + [b in study.optimal for b in bases]
    )
    for k, end in enumerate(study.ends):
        if fractions[:, k].any() or end in study.optimal:
            colour, dashes = _FAILURES[end] if isinstance(end, str) else (colours.get(end), "-")
            name = end_name(end) if colour else "other attractors"
            colour, dot = colour or maps.OTHER, "." * (len(values) < 15)
            ax.plot(
                values, fractions[:, k], color=colour, ls=dashes, lw=1.7, marker=dot, label=name
            )
            ax.fill_between(values, *bands[:, k].T, color=colour, alpha=0.22, lw=0)

    edges = np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])
    optimal = [study.optimal[k] for k in order]
    changes = [0, *(k for k in range(1, len(order)) if optimal[k] != optimal[k - 1]), len(order)]
    for first, last in pairwise(changes):
        basis, points = optimal[first], [study.optimum[k] for k in order[first:last]]
        colour = "white" if basis is None else colours.get(basis, maps.OTHER)
        ax.axvspan(edges[first], edges[last], 0.93, 1, color=colour, lw=0, alpha=0.75)
        if edges[last] - edges[first] > 0.25 * np.ptp(values):
            fixed = basis is not None and np.allclose(points, points[0], atol=1e-6)
            name = style.numbers(np.round(points[0], 6)) if fixed else end_name(basis or "none")
            ax.text(
                (edges[first] + edges[last]) / 2,
                0.962,
                f"optimum: {name}",
                font=style.font(10),
                ha="center",
                va="center",
                transform=ax.get_xaxis_transform(),
            )
    ax.set_ylim(-0.02 * bands.max(), 1.16 * bands.max())
    ax.margins(x=0)
    style.label(ax, style.plain(study.name), "fraction of starts")
    style.legend(ax, columns=4)
    return ax


def draw_orbits(orbits: Orbits, coordinate: CoordinateLike = 0, ax: Axes | None = None) -> Axes:
    """An orbit diagram: one coordinate of the late iterates against the step. Returns the axes."""
    checks.instance("orbits", orbits, Orbits, "the result of orbits")
    ax, axis = style.axes(ax, (6.0, 4.2)), find(orbits.lp, coordinate)
    values, done = axis.of(orbits.lp, orbits.x, orbits.u, orbits.v), orbits.converged
    by_tau = len(set(orbits.alpha)) == 1 < len(set(orbits.tau))
    steps = orbits.tau if by_tau else orbits.alpha
    name = (
        r"$\alpha = \tau$"
        if (orbits.alpha == orbits.tau).all()
        else r"$\tau$"
        if by_tau
        else r"$\alpha$"
    )
    for rows, colour, size, text in (
        (~done, style.INK, 0.6, "late iterates"),
        (done, style.BLUE, 2.2, "fixed point"),
    ):
        if rows.any():
            ax.plot(
                steps[rows],
                values[rows],
                "o",
                c=colour,
                ms=size,
                mew=0,
                label=text,
                rasterized=True,
            )
    if len(values):  # slow divergence would flatten everything else
        usual = abs(values[done]).max() if done.any() else np.percentile(abs(values), 25)
        ax.set_ylim(*views.window([values[abs(values) <= 8 * max(usual, 1.0), None]])[0])
    style.label(ax, name, style.symbol(orbits.lp, axis))
    key = style.legend(ax)
    for handle in key.get_lines() if key else ():
        handle.set(ms=4)
    return ax


def draw_convergence(runs: Run | Iterable[Run] | Mapping[str, Run], ax: Axes | None = None) -> Axes:
    """The `error` of runs against the iteration, named by a mapping's keys. Returns the axes."""
    listed = views.listed("runs", runs.values() if isinstance(runs, Mapping) else runs, Run)
    names = list(runs) if isinstance(runs, Mapping) else [run.rule for run in listed]
    ax = style.axes(ax, (6.0, 4.4))
    ax.set_prop_cycle(color=style.SERIES, marker=list("os^vDP<>"))
    lines = [
        ax.semilogy(np.maximum(run.error, 1e-16), ms=3.5, lw=1.1, label=style.plain(str(name), 60))[
            0
        ]
        for name, run in zip(names, listed, strict=True)
    ]
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.label(ax, "iteration $k$", r"$\Phi_k + \Vert Ax_k - b \Vert$")
    style.legend(ax, lines, columns=2 if isinstance(runs, Mapping) else 1)
    return ax
