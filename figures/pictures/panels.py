"""One trajectory against time: its components, its first integrals and their drift."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from flows import LinearProgram
from flows.integrals import integrals
from flows.problems.coordinates import Coordinate
from flows.problems.standard import FREE, SLACK
from integrators import Answer, Run, Trajectory

from ..layers import style, views

FEW = 6
"""Up to this many components have a colour and a name each; more are sorted by η."""

_EXACT: dict[str, Any] = {"color": style.INK, "lw": 0.9, "ls": (0, (4, 3)), "zorder": 4}


def diagnostics(path: Trajectory | Answer) -> Figure:
    """x, v and η against t; the first integrals beside their exact decay; and the drift.

    `path` is a trajectory, or an answer of `solve`. With many variables the curves are coloured
    by where η ends, at 1 for basic variables and at 0 for the rest.
    """
    (path,) = views.listed("path", [path], Trajectory)
    figure = style.new_figure(10.5, 6.2)
    (x, v, eta), (products, residuals, drift) = figure.subplots(2, 3, sharex=True)
    handles = draw_components(path, path.x, "x", x)
    draw_components(path, path.v, "v", v)
    _curves(path, path.eta, eta)
    reach = 9 if path.lp.n <= FEW else 1  # η is unbounded near the singular set and far starts
    eta.set_ylim(
        *views.window([np.clip(path.eta, -reach, 1 + reach).reshape(-1, 1), np.array([[0], [1]])])[
            0
        ]
    )
    style.label(eta, "", r"$\eta$", title="Indicator (1.5)")
    draw_products(path, products)
    _draw_residuals(path, residuals)
    draw_drift(path, drift)
    for ax, title in ((x, "Primal variables"), (v, "Dual slacks")):
        style.label(ax, "", title=title)
    labels = [str(handle.get_label()) for handle in handles]
    figure.legend(
        handles, labels, loc="outside lower center", ncols=FEW, frameon=False, prop=style.font(11)
    )
    return figure


def draw_components(path: Trajectory, values: np.ndarray, name: str, ax: Axes) -> list[Line2D]:
    """x or v; on a logarithmic scale if there are many or they grow large. Returns the key."""
    wide = path.lp.n > FEW or path.fate == "escaped" or path.engine == "solve"
    handles = _curves(path, abs(values) if wide else values, ax)
    if wide:
        _logarithmic(ax, abs(values))
    style.label(ax, "$t$", f"$|{name}|$" if wide else f"${name}$")
    return handles


def draw_products(path: Trajectory, ax: Axes) -> None:
    products = abs(integrals(path.lp, path.lam, path.x.T, path.u.T, path.v.T).products.T)
    _curves(path, products, ax)
    first = products[0][products[0] > 0]
    if first.size:
        first = first if path.lp.n <= FEW else np.array([first.min(), first.max()])
        exact = ax.plot(
            path.t, np.outer(np.exp(-path.alpha * (path.t - path.t[0])), first), **_EXACT
        )
        _key(ax, exact[:1], [r"exact, $\propto e^{-\alpha t}$"])
    _logarithmic(ax, products)
    style.label(ax, "$t$", r"$|x|^\lambda\,|v|$", title="First integrals (2.3)")


def draw_drift(path: Trajectory, ax: Axes) -> None:
    names = ("(2.3)", "(2.4)", "$q$")
    worst = np.column_stack([part.max(axis=1, initial=0.0) for part in path.drifts])
    ax.set_prop_cycle(color=[style.INK, style.VERMILION, style.SKY])
    lines = ax.plot(path.t, np.maximum(worst, 1e-17), lw=1.0)
    ax.set(yscale="log", ylim=(3e-18, 1e6 * max(worst.max(), 1e-13) ** 0.9))
    _key(ax, lines, names, ncols=3, loc="upper center", columnspacing=0.9, handlelength=1.1)
    enforced = " (enforced)" if path.engine in ("integrals", "solve") else ""
    style.label(ax, "$t$", "relative error", title="Drift" + enforced)


def draw_run(run: Run, components: Axes, errors: Axes, steps: Axes) -> None:
    """A discrete run's x, its gap and residual, and its steps, against the iteration."""
    components.set_prop_cycle(color=style.SERIES)
    components.plot(run.x, ".-", ms=3, lw=1.0)
    style.label(components, "$k$", "$x$")
    for ax, series in (
        (errors, {r"$|\Phi|$": abs(run.gap), r"$\Vert Ax - b \Vert$": run.residual}),
        (steps, {r"$\alpha_k$": run.alpha, r"$\tau_k$": run.tau}),
    ):
        ax.set_prop_cycle(color=[style.INK, style.VERMILION], linestyle=["-", "--"])
        _key(ax, ax.plot(np.column_stack(list(series.values())), marker=".", ms=3, lw=1.0), series)
    _logarithmic(errors, np.append(abs(run.gap), run.residual))
    style.label(errors, "$k$", "", title="Gap and residual")
    style.label(steps, "$k$", "", title="Steps")


def _draw_residuals(path: Trajectory, ax: Axes) -> None:
    _, r, q = integrals(path.lp, path.lam, path.x.T, path.u.T, path.v.T)
    r, q = np.linalg.norm(r, axis=0), np.linalg.norm(q, axis=0)
    lines, names = [], []
    for norm, rate, colour, name in (
        (r, path.tau, style.VERMILION, r"$\Vert Ax - b \Vert$"),
        (q, path.alpha, style.SKY, r"$\Vert q \Vert = \Vert A^\top u + v - c \Vert$"),
    ):
        if norm is r or norm[0] > 1e-12 * abs(path.v[0]).max(initial=0.0):
            lines += ax.plot(path.t, np.maximum(norm, 1e-17), color=colour, lw=1.6)
            exact = ax.plot(path.t, norm[0] * np.exp(-rate * (path.t - path.t[0])), **_EXACT)
            names.append(name)
    _logarithmic(ax, np.array([line.get_ydata() for line in lines]))
    _key(ax, lines + exact, [*names, "exact"])
    style.label(ax, "$t$", "residual", title="First integrals (2.4)")


def _curves(path: Trajectory, values: np.ndarray, ax: Axes) -> list[Line2D]:
    lp, dot = path.lp, "o" if len(path.t) == 1 else ""
    if lp.n <= FEW:
        ax.set_prop_cycle(color=style.SERIES)
        lines = ax.plot(path.t, values, lw=1.6, marker=dot)
        for line, name in zip(lines, _column_names(lp), strict=True):
            line.set_label(name)
        return lines
    basic, handles = path.eta[-1] > 0.5, []
    names = (r"basic, $\eta \to 1$", r"nonbasic, $\eta \to 0$")
    if path.fate != "converged":
        names = (r"$\eta > 1/2$ at the end", r"$\eta \leq 1/2$ at the end")
    for group, colour, name in zip((basic, ~basic), (style.BLUE, style.ORANGE), names, strict=True):
        # One line with gaps draws thousands of components in a moment.
        count = int(group.sum())
        gapped = np.vstack([values[:, group], np.full((1, count), np.nan)]).T
        for part in np.array_split(gapped, min(max(count, 1), 200)):
            t = np.tile(np.append(path.t, np.nan), len(part))
            alpha = float(np.clip(3 / np.sqrt(min(count, 400) + 1), 0.1, 0.9))
            ax.plot(
                t,
                part.ravel(),
                color=colour,
                lw=0.7,
                alpha=alpha,
                rasterized=lp.n > 300,
                marker=dot,
            )
        handles.append(Line2D([], [], color=colour, label=f"{name} ({count:,})"))
    return handles


def _column_names(lp: LinearProgram) -> list[str]:
    origin = lp.origin
    if origin is None:
        return [f"$j = {k + 1}$" for k in range(lp.n)]
    variables = [
        style.symbol(lp, Coordinate("variable", k, name)) for k, name in enumerate(lp.names)
    ]
    quantities = variables + [
        f"slack of {style.plain(name, 20)}" for name in origin.general.row_names
    ]
    return [
        quantities[source]
        + {FREE: " (+)" if sign > 0 else " (−)", SLACK: ", to its bound"}.get(role, "")
        for source, sign, role in zip(origin.source, origin.sign, origin.role, strict=True)
    ]


def _logarithmic(ax: Axes, values: np.ndarray) -> None:
    seen = values[(values > 0) & np.isfinite(values)]
    if seen.size:
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylim(max(seen.min(), 1e-250) / 3, min(seen.max(), 1e250) * 3)


def _key(ax: Axes, lines: list[Line2D], names: Iterable[str], **options: Any) -> None:
    ax.legend(lines, names, frameon=False, prop=style.font(10), **options)
