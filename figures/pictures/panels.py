"""One trajectory or run against time: its components, its first integrals and their drift."""

from collections.abc import Iterable
from functools import partial
from itertools import zip_longest
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from flows import Flow
from flows.integrals import integrals, residual, slack
from flows.problems.coordinates import column_names
from integrators import Answer, Run, Trajectory
from integrators.analysis.framing import window

from ..layers import captions, style, views

FEW = 6
"""Up to this many components have a colour and a name each; more are sorted by η."""

_EXACT: dict[str, Any] = {"lw": 0.9, "ls": (0, (4, 3)), "zorder": 4}


def diagnostics(path: views.Curve | Answer, *, legend: bool = True) -> Figure:
    """x, v and η against time, over the first integrals beside their exact decay, and the drift.

    `path` is a trajectory, an answer of `solve`, or a run, whose lower row has its products, errors
    and steps. A flow other than barrier-Newton's has its objective in place of η. With many
    variables the curves are coloured by where η ends, at 1 for basic variables and at 0 for the
    rest. The title says how it ended, and what diverges in an escape.
    """
    if len(curves := views.curves("path", path)) != 1:
        raise ValueError("path is not one trajectory or run; pass one, or draw many with portrait.")
    curve = curves[0]
    other = isinstance(curve, Trajectory) and curve.other
    figure, handles = _of_other(cast(Trajectory, curve)) if other else _of_newton(curve)
    figure.suptitle(_ending(curve), fontproperties=style.font(figure.axes[0], 12))
    if legend:
        labels, prop = (
            [str(handle.get_label()) for handle in handles],
            style.font(figure.axes[0], 11),
        )
        figure.legend(
            handles, labels, loc="outside lower center", ncols=FEW, frameon=False, prop=prop
        )
    for key in (ax.get_legend() for ax in figure.axes if not legend):
        if key:
            key.remove()
    return figure


def _of_newton(curve: views.Curve) -> tuple[Figure, list[Line2D]]:
    figure = style.new_figure(10.5, 6.4)
    (x, v, eta), (products, middle, last) = figure.subplots(2, 3, sharex=True)
    handles = draw_components(curve, "x", x)
    draw_components(curve, "v", v)
    _curves(curve, curve.eta, eta)
    reach = 9 if curve.lp.n <= FEW else 1  # η is unbounded near the singular set and far starts
    eta.set_ylim(*window([np.append(np.clip(curve.eta, -reach, 1 + reach), [0, 1])[:, None]])[0])
    style.label(eta, "", r"$\eta$", title="Indicator (1.5)")
    if isinstance(curve, Trajectory):
        draw_products(curve, products)
        _draw_residuals(curve, middle)
        draw_drift(curve, last)
    else:
        _curves(curve, abs(curve.x * curve.v), products)
        _logarithmic(products, abs(curve.x * curve.v))
        style.label(products, "$k$", r"$|x\,v|$", title="Products")
        draw_run(curve, middle, last)
    for ax in (x, v):
        ax.set_xlabel("")
    return figure, handles


def _of_other(path: Trajectory) -> tuple[Figure, list[Line2D]]:
    """The panels that another flow has something for."""

    def objective(ax: Axes) -> None:
        ax.plot(path.t, path.objective, color=style.ink(ax), lw=1.6)
        style.label(ax, "$t$", "objective", title="Objective")

    def gap(ax: Axes) -> None:
        terms = abs(path.x * path.v).sum(axis=1)
        ax.plot(path.t, terms, color=style.ink(ax), lw=1.6)
        _logarithmic(ax, terms)
        style.label(ax, "$t$", r"$\Sigma\,|x\,v|$", title="Complementarity")

    duals = bool(path.v.size)
    rest = [partial(draw_components, path, "v")] * duals + [objective] + [gap] * duals
    rest += [partial(_draw_residuals, path)] + [partial(draw_drift, path)] * bool(path.drift.size)
    rows, columns = (1, 3) if len(rest) == 2 else (2, len(rest) // 2 + 1)
    figure = style.new_figure(3.5 * columns + (columns < 3), 3.2 * rows + 0.4)
    first, *others = figure.subplots(rows, columns, sharex=True).flat
    handles = draw_components(path, "x", first)
    for draw, ax in zip_longest(rest, others):
        draw(ax) if draw else ax.remove()
    early = abs(path.t[len(path.t) // 4])
    if 0 < 1e3 * early < abs(path.t[-1]):  # as in affine scaling
        first.set_xscale("asinh", linear_width=early, subs=None)
        first.set_xlim(sorted([path.t[0], path.t[-1]]))
        decades = np.arange(np.ceil(np.log10(early)) + 1, np.log10(abs(path.t[-1])))
        first.set_xticks([0, *np.sign(path.t[-1]) * 10 ** decades[:: len(decades) // 5 + 1]])
    for ax in figure.axes:
        ax.xaxis.set_tick_params(labelbottom=True)
        style.label(ax)
    return figure, handles


def draw_components(curve: views.Curve, name: str, ax: Axes) -> list[Line2D]:
    """x or v; on a logarithmic scale if there are many or they grow large. Returns the key."""
    values = curve.x if name == "x" else curve.v
    wide = curve.lp.n > FEW or curve.fate == "escaped" or getattr(curve, "engine", "") == "solve"
    handles = _curves(curve, abs(values) if wide else values, ax)
    if wide:
        _logarithmic(ax, abs(values))
    clock, title = (
        "$k$" if isinstance(curve, Run) else "$t$",
        "Primal variables" if name == "x" else "Dual slacks",
    )
    style.label(ax, clock, f"$|{name}|$" if wide else f"${name}$", title=title)
    return handles


def draw_products(path: Trajectory, ax: Axes) -> None:
    products = abs(integrals(path.lp, path.lam, path.x.T, path.u.T, path.v.T).products.T)
    _curves(path, products, ax)
    first = products[0][products[0] > 0]
    if first.size:
        first = first if path.lp.n <= FEW else np.array([first.min(), first.max()])
        exact = ax.plot(
            path.t,
            np.outer(np.exp(-path.alpha * (path.t - path.t[0])), first),
            c=style.ink(ax),
            **_EXACT,
        )
        _key(ax, exact[:1], [r"exact, $\propto e^{-\alpha t}$"])
    _logarithmic(ax, products)
    style.label(ax, "$t$", r"$|x|^\lambda\,|v|$", title="First integrals (2.3)")


def draw_drift(path: Trajectory, ax: Axes) -> None:
    names: tuple[str, ...] = ("(2.3)", "(2.4)", "$q$")
    if path.other:
        names = (
            ("invariants",)
            if isinstance(path.other, Flow)
            else (r"$Z^\top(\psi + tc)$", "$Ax - b$")
        )
    worst = np.column_stack([part.max(axis=1, initial=0.0) for part in path.drifts[: len(names)]])
    ax.set_prop_cycle(color=[style.ink(ax), style.VERMILION, style.SKY])
    lines = ax.plot(path.t, np.maximum(worst, 1e-17), lw=1.0)
    ax.set(yscale="log", ylim=(3e-18, 1e6 * max(worst.max(), 1e-13) ** 0.9))
    _key(ax, lines, names, ncols=3, loc="upper center", columnspacing=0.9, handlelength=1.1)
    enforced = " (enforced)" if path.engine in ("integrals", "solve") else ""
    style.label(ax, "$t$", "relative error", title="Drift" + enforced)


def draw_run(run: Run, errors: Axes, steps: Axes) -> None:
    """A discrete run's gap and residual, and its steps, against the iteration."""
    for ax, series in (
        (errors, {r"$|\Phi|$": abs(run.gap), r"$\Vert Ax - b \Vert$": run.residual}),
        (steps, {r"$\alpha_k$": run.alpha, r"$\tau_k$": run.tau}),
    ):
        ax.set_prop_cycle(color=[style.ink(ax), style.VERMILION], linestyle=["-", "--"])
        _key(ax, ax.plot(np.column_stack(list(series.values())), marker=".", ms=3, lw=1.0), series)
    _logarithmic(errors, np.append(abs(run.gap), run.residual))
    steps.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.label(errors, "$k$", "", title="Gap and residual")
    style.label(steps, "$k$", "", title="Steps")


@np.errstate(all="ignore")
def _draw_residuals(path: Trajectory, ax: Axes) -> None:
    r = np.linalg.norm(residual(path.lp, path.x.T), axis=0)
    q = 0 * r if path.other else np.linalg.norm(path.v.T - slack(path.lp, path.u.T), axis=0)
    lines, names = [], []
    for norm, rate, colour, name in (
        (r, path.tau, style.VERMILION, r"$\Vert Ax - b \Vert$"),
        (q, path.alpha, style.SKY, r"$\Vert q \Vert = \Vert A^\top u + v - c \Vert$"),
    ):
        if norm is r or norm[0] > 1e-12 * abs(path.v[0]).max(initial=0.0):
            lines += ax.plot(path.t, np.maximum(norm, 1e-17), color=colour, lw=1.6)
            exact = ax.plot(
                path.t, norm[0] * np.exp(-rate * (path.t - path.t[0])), c=style.ink(ax), **_EXACT
            )
            names.append(name)
    _logarithmic(ax, np.array([line.get_ydata() for line in lines]))
    known = np.isfinite(path.tau) and (r[0] > 0 or len(names) > 1)
    _key(ax, lines + exact * int(known), names + ["exact"] * int(known))
    style.label(ax, "$t$", "residual", title="Residual" if path.other else "First integrals (2.4)")


def _curves(path: views.Curve, values: np.ndarray, ax: Axes) -> list[Line2D]:
    lp, clock = path.lp, views.clock(path)[: len(values)]
    dot = "." if len(clock) == 1 or (isinstance(path, Run) and len(clock) < 40) else ""
    if lp.n <= FEW:
        ax.set_prop_cycle(color=style.SERIES)
        lines = ax.plot(clock, values, lw=1.6, marker=dot)
        for line, name in zip(lines, column_names(lp), strict=True):
            line.set_label(style.plain(name))
        return lines
    basic, handles = (path.eta[-1:] > 0.5).any(axis=0), []
    names = (r"basic, $\eta \to 1$", r"nonbasic, $\eta \to 0$")
    if path.fate != "converged":
        names = (r"$\eta > 1/2$ at the end", r"$\eta \leq 1/2$ at the end")
    if views.other_of(path):
        basic, names = (
            abs(path.x[-1]) > 1e-6 * abs(path.x).max(axis=0),
            ("$x$ stays", "$x$ vanishes"),
        )
    for group, colour, name in zip((basic, ~basic), (style.BLUE, style.ORANGE), names, strict=True):
        # One line with gaps draws thousands of components in a moment.
        count = int(group.sum())
        gapped = np.vstack([values[:, group], np.full((1, count), np.nan)]).T
        for part in np.array_split(gapped, min(max(count, 1), 200)):
            t = np.tile(np.append(clock, np.nan), len(part))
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


def _ending(curve: views.Curve) -> str:
    words = [style.plain(f"{curve.fate}: {curve.reason.rstrip('.')}", 120)]
    words += [views.divergence(curve)] * (curve.fate == "escaped")
    words = [style.plain(other.title), *words] if (other := views.other_of(curve)) else words
    return "; ".join([captions.method(curve.rule), *words] if isinstance(curve, Run) else words)


def _logarithmic(ax: Axes, values: np.ndarray) -> None:
    seen = values[(values > 0) & np.isfinite(values)]
    if seen.size:
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylim(max(seen.min(), 1e-250) / 3, min(seen.max(), 1e250) * 3)


def _key(ax: Axes, lines: list[Line2D], names: Iterable[str], **options: Any) -> None:
    ax.legend(lines, names, frameon=False, prop=style.font(ax, 10), **options)
