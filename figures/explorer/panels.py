"""Three small plots of the selected trajectory, whose lines stay while their data change."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from flows.integrals import integrals
from integrators import Run, Trajectory
from integrators.analysis.framing import window

from ..layers import style, views
from .frame import Frame

INK = "#1A1A1A"


class Series(NamedTuple):
    """One entry of a legend, and its curves as columns."""

    name: str
    values: np.ndarray
    colour: str
    dashed: bool = False


class Chart(NamedTuple):
    title: str
    series: list[Series]
    logarithmic: bool = False
    since: int = 0  # the rows before this may leave the plot


class Panel:
    """Logarithms are plotted as numbers, since a log scale's many ticks take long to draw."""

    def __init__(self, ax: Axes) -> None:
        self.ax = ax
        self.cursor = ax.axvline(0, color=style.GREY, lw=0.8, zorder=7)
        self._lines: list[Line2D] = []
        self._form: object = None
        style.label(ax)
        ax.tick_params(labelsize=8.5, length=2.5, pad=2)
        ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))

    def draw(self, chart: Chart, clock: np.ndarray, steady: bool) -> None:
        """If `steady`, the ticks stay, which saves drawing them, unless the variables leave."""
        form = chart.title, [series.name for series in chart.series], clock.dtype.kind == "i"
        if form != self._form:
            self._form, steady = form, False
            self._furnish(chart, dots=clock.dtype.kind == "i")
        seen = []
        for line, series in zip(self._lines, chart.series, strict=True):
            columns = np.column_stack([series.values])
            if chart.logarithmic:
                columns = np.log10(np.where(columns != 0, abs(columns), np.nan))
            gapped = np.pad(columns, ((0, 1), (0, 0)), constant_values=np.nan).T
            times = np.append(clock[: len(columns)], np.nan)
            line.set_data(np.tile(times, len(gapped)), gapped.ravel())
            seen.append(columns[chart.since :].ravel())
        values = np.concatenate(seen)
        values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
        ends, (low, high) = np.array([values.min(), values.max()]), self.ax.get_ylim()
        if chart.logarithmic:  # at least two whole powers, for two ticks
            ends = np.array([np.floor(ends[0] - 0.01), np.ceil(ends[1] + 0.01)])
        elif np.isclose(*ends):
            ends = ends * [0, 2]
        if not steady:
            self.ax.set_xlim(*window([clock[:, None] * 1.0], 0.02)[0])
        if not steady or not (chart.logarithmic or low <= ends[0] <= ends[1] <= high):
            self.ax.set_ylim(*window([ends[:, None]], 0.3 if steady else 0.07)[0])

    def _furnish(self, chart: Chart, dots: bool) -> None:
        ax = self.ax
        for line in self._lines:
            line.remove()
        self._lines = []
        for series in chart.series:
            line = Line2D([], [], color=series.colour, label=series.name, zorder=3)
            line.set(lw=0.9 if series.dashed else 1.4, ls=(0, (3, 2)) if series.dashed else "-")
            if series.values[:1].size > 3:
                line.set(lw=0.7, zorder=2.9)
            elif dots:
                line.set(marker=".", ms=2.5, lw=0.9)
            self._lines.append(ax.add_line(line))
        ax.set_title(chart.title, font=style.font(ax, 10), y=1, pad=14)
        ax.legend(
            self._lines,
            [series.name for series in chart.series],
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=3,
            frameon=False,
            prop=style.font(ax, 8.5),
            borderpad=0,
            borderaxespad=0.2,
            handlelength=1.2,
            handletextpad=0.35,
            columnspacing=0.7,
        )
        ax.xaxis.get_major_locator().set_params(integer=dots)  # type: ignore[call-arg]
        ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], integer=chart.logarithmic))
        ax.yaxis.set_major_formatter(FuncFormatter(_power if chart.logarithmic else _number))


def charts(frame: Frame, curve: views.Curve) -> list[Chart]:
    """The variables; then the first integrals and their drift, or a run's errors and steps."""
    if isinstance(curve, Run):
        errors = [
            Series("gap", curve.gap, INK),
            Series("residual", curve.residual, style.VERMILION),
        ]
        steps = [Series("α", curve.alpha, INK), Series("τ", curve.tau, style.VERMILION, True)]
        return [_variables(frame, curve), Chart("Errors", errors, True), Chart("Steps", steps)]
    return [_variables(frame, curve), _products(curve), _drift(curve)]


def _variables(frame: Frame, curve: views.Curve) -> Chart:
    """Those of the plane by name. In an escape, the sizes of what diverges."""
    since = int(np.searchsorted(views.clock(curve), 0))
    if curve.fate == "escaped":
        sizes = [Series("$|x|$", curve.x, style.BLUE), Series("$|v|$", curve.v, style.ORANGE)]
        return Chart("Sizes in the escape", sizes, True, since)
    names, values = curve.lp.names, curve.variables
    order = sorted(
        range(len(names)), key=lambda k: names[k] not in frame.setup.settings.coordinates
    )
    named = order if len(names) <= 3 else order[:2]
    letters = 11 if len(names) <= 2 else 5
    series = [
        Series(style.plain(names[k], letters), values[:, k], colour)
        for k, colour in zip(named, style.SERIES, strict=False)
    ]
    others = [Series("others", values[:, order[2:]], "#B0B0B0")] * (len(names) > 3)
    return Chart("Variables", series + others, since=since)


def _products(path: Trajectory) -> Chart:
    products = abs(integrals(path.lp, path.lam, path.x.T, path.u.T, path.v.T).products.T)
    first = products[np.searchsorted(path.t, 0)]
    ends = [first.max(), first[first > 0].min(initial=first.max())]
    exact = np.outer(np.exp(-path.alpha * path.t), first if path.lp.n <= 3 else ends)
    series = [
        Series(r"$|x|^\lambda\,|v|$", products, style.SKY),
        Series(r"$\propto e^{-\alpha t}$", exact, INK, True),
    ]
    return Chart("First integrals (2.3)", series, True)


def _drift(path: Trajectory) -> Chart:
    """The worst between the start and each time."""
    series, zero = [], np.searchsorted(path.t, 0)
    for name, part, colour in zip(
        ("(2.3)", "(2.4)", "q"), path.drifts, (INK, style.VERMILION, style.SKY), strict=True
    ):
        worst = part.max(axis=1, initial=1e-17)
        back, forth = (np.maximum.accumulate(half) for half in (worst[:zero][::-1], worst[zero:]))
        series.append(Series(name, np.append(back[::-1], forth), colour))
    return Chart("Worst drift (enforced)", series, True)


def _power(exponent: float, _: int) -> str:
    return f"$10^{{{round(exponent)}}}$"


def _number(value: float, _: int) -> str:
    return style.minus(f"{value + 0.0:.4g}".replace("e+0", "e").replace("e-0", "e-"))
