"""Charts against a parameter, a step or the count of iterations."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from flows.common import checks
from flows.problems.coordinates import coordinate as find
from integrators import Orbits, Run, Study
from integrators.analysis.fractions import end_name

from ..layers import style, views
from . import maps

_FAILURES = {
    "escaped": (style.GREY, "--"),
    "singular": (style.INK, ":"),
    "unfinished": ("#BDBDBD", "-."),
}


def draw_study(study: Study, ax: Any = None) -> Any:
    """Basin fractions with their confidence bands, under a strip in the optimal vertex's colour.

    Returns the axes.
    """
    checks.instance("study", study, Study, "the result of parameter_study")
    ax, order = style.axes(ax, (6.0, 4.4)), np.argsort(study.values)
    values, shares, bands = study.values[order], study.fractions[order], study.intervals[order]
    bases = [end for end in study.ends if isinstance(end, tuple)]
    colours = maps.assign(
        bases, shares.sum(axis=0)[: len(bases)] + [b in study.optimal for b in bases]
    )
    for k, end in enumerate(study.ends):
        if shares[:, k].any() or end in study.optimal:
            colour, dashes = _FAILURES[end] if isinstance(end, str) else (colours.get(end), "-")
            name = end_name(end) if colour else "other attractors"
            look = {
                "color": colour or maps.OTHER,
                "label": name,
                "marker": "." * (len(values) < 15),
            }
            ax.plot(values, shares[:, k], ls=dashes, lw=1.7, **look)
            ax.fill_between(values, *bands[:, k].T, color=look["color"], alpha=0.22, lw=0)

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
            place = {"ha": "center", "va": "center", "transform": ax.get_xaxis_transform()}
            ax.text(
                (edges[first] + edges[last]) / 2,
                0.962,
                f"optimum: {name}",
                font=style.font(10),
                **place,
            )
    ax.set_ylim(-0.02 * bands.max(), 1.16 * bands.max())
    ax.margins(x=0)
    style.label(ax, style.plain(study.name), "fraction of starts")
    style.legend(ax, columns=4)
    return ax


def draw_orbits(orbits: Orbits, coordinate: Any = 0, ax: Any = None) -> Any:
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
            look = {"color": colour, "ms": size, "mew": 0, "label": text, "rasterized": True}
            ax.plot(steps[rows], values[rows], "o", **look)
    if len(values):  # slow divergence would flatten everything else
        usual = abs(values[done]).max() if done.any() else np.percentile(abs(values), 25)
        ax.set_ylim(*views.window([values[abs(values) <= 8 * max(usual, 1.0), None]])[0])
    style.label(ax, name, style.symbol(orbits.lp, axis))
    key = style.legend(ax)
    for handle in key.legend_handles if key else ():
        handle.set(ms=4)  # type: ignore[union-attr]
    return ax


def draw_convergence(runs: Run | Iterable[Run] | Mapping[str, Run], ax: Any = None) -> Any:
    """The `error` of runs against the iteration, named by a mapping's keys. Returns the axes."""
    listed = views.curves("runs", runs.values() if isinstance(runs, Mapping) else runs, Run)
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
