"""The paper's seven figures, computed from its example. They follow its text, not its plates.

The example minimises -2x¹ + x² on the segment x¹ + x² = 1, x ≥ 0, so v = (-2 - u, 1 - u).

- Fig. 1: the flow from u0 = -3, where v0 = (1, 4) is positive. Interior starts go to the minimum.
  The singular set of the starts is the line x¹ + x²/4 = 0, of which the paper draws one ray.
- Fig. 2: the flow from u0 = 2, where v0 is negative. Interior starts go to the maximum.
- Figs. 3 to 6: one step of steepest descent; see `descent.py`.
- Fig. 7: whole runs of steepest descent, beside the flow.

Starts and windows were chosen by eye.
"""

from functools import cache
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flows import BarrierNewton, examples
from flows.equilibrium import basic_points
from integrators import Iterate, SteepestDescent, Trajectory, iterate, singular_set, trace
from integrators.discrete.one_start import iterate_at

from ..layers import artists, style
from ..pictures.portraits import portrait
from ..scene import roles
from ..scene.text import numbers
from . import descent

_U0_FOR_MINIMUM = -3
"""A u0 at which v0 is positive."""

_U0_FOR_MAXIMUM = 2
"""A u0 at which v0 is negative."""

# The starts of Fig. 1, by where they lie in its window.
_LEFT = [(0.08, 0.08), (0.05, 0.6), (0.05, 1.5), (0.08, 2.4)]
_TOP = [(0.6, 2.4), (1.2, 2.4), (1.8, 2.4)]
_RIGHT = [(2.4, 2.4), (2.4, 1.6), (2.4, 0.9), (2.4, 0.3)]
_INTERIOR = _LEFT + _TOP + _RIGHT
_ALONG_RAY = [(0.25, -0.5), (0.5, -1.6), (0.85, -2.9)]
_LOWER_RIGHT = [(1.5, -3.2), (2.4, -3.2), (2.4, -1.9), (2.4, -0.7)]
_ABOVE_RAY = _ALONG_RAY + _LOWER_RIGHT
_BELOW_RAY = [(0.3, -2.0), (0.55, -3.0)]

_FIGURE_7_STARTS = [(0.15, 0.15), (0.1, 1.1), (0.4, 2.3), (1.5, 2.2), (2.3, 1.0)]

_PAPERS_SYMBOLS = {"minimum": "$x_*$", "maximum": "$x^*$", "feasible set": "$X$"}


class FirstStep(NamedTuple):
    """A start, and the ω of steepest descent from it."""

    x0: tuple[float, float]
    u0: float
    omega: float


STEPS = {
    3: FirstStep(x0=(1.5, 0.8), u0=_U0_FOR_MINIMUM, omega=0.6),  # τ̄ < 1
    4: FirstStep(x0=(0.3, 0.3), u0=_U0_FOR_MINIMUM, omega=0.9),  # τ̄ ≥ 1
    5: FirstStep(x0=(1.0, 0.6), u0=_U0_FOR_MINIMUM, omega=0.6),  # τ̄ - ᾱ + ᾱτ̄ ≥ 0
    6: FirstStep(x0=(5.0, 1.0), u0=_U0_FOR_MINIMUM, omega=0.5),  # τ̄ - ᾱ + ᾱτ̄ < 0
}
"""For each of Figs. 3 to 6, a first step that is the case which it shows."""


@cache
def trajectories(number: int) -> list[Trajectory]:
    """Those of Fig. 1 or Fig. 2, by an ODE engine, so that their drift checks them."""
    flow = BarrierNewton(examples.paper())
    if number == 1:
        return [trace(flow, x0, _U0_FOR_MINIMUM) for x0 in _INTERIOR + _ABOVE_RAY + _BELOW_RAY]
    # The maximum (0, 1) is the mirror image of the minimum (1, 0), and so are the starts.
    mirrored = [(x2, x1) for x1, x2 in _INTERIOR]
    return [trace(flow, x0, _U0_FOR_MAXIMUM) for x0 in [*mirrored, (1.0, 0.01)]]


def first_iterate(number: int) -> Iterate:
    """The point behind one of Figs. 3 to 6."""
    step = STEPS[number]
    return iterate_at(examples.paper(), step.x0, step.u0)


def paper_figure(number: int) -> Figure:
    """Figure `number`, from 1 to 7, of Evtushenko, Zhadan and Cherenkov (1995)."""
    if number not in range(1, 8):
        raise ValueError(f"number is {number!r}; the paper has Figs. 1 to 7.")
    size = (5.2, 4.4) if number in STEPS else (5.0, 5.4)
    figure = style.new_figure(*size)
    ax = figure.add_subplot()
    if number == 1:
        _draw_figure_1(ax)
    elif number == 2:
        _draw_figure_2(ax)
    elif number in (3, 4):
        descent.draw_rectangle(first_iterate(number), SteepestDescent(STEPS[number].omega), ax)
    elif number in (5, 6):
        descent.draw_max_min(first_iterate(number), SteepestDescent(STEPS[number].omega), ax)
    else:
        _draw_figure_7(ax)
    return figure


def _draw_figure_1(ax: Axes) -> None:
    paths = trajectories(1)
    _draw_portrait(paths, [(-0.1, 2.55), (-3.5, 2.6)], ax)
    # The paper draws only the half of the singular set with x¹ ≥ 0.
    ray = singular_set(paths[0].lp, {"x1": (0, 1), "x2": (-4, 0.01)}, u0=paths[0].u[0])
    artists.draw_singular_set(ray, ax, label=r"$\det\,M(x, u_0) = 0$")
    _add_axes_and_legend(ax)


def _draw_figure_2(ax: Axes) -> None:
    _draw_portrait(trajectories(2), [(-0.1, 2.55), (-0.1, 2.55)], ax)
    _add_axes_and_legend(ax)


def _draw_portrait(paths: list[Trajectory], limits: list[tuple[float, float]], ax: Axes) -> None:
    """A portrait without its singular set."""
    first = paths[0]
    title = f"$u_0$ = {numbers(first.u[0])}, $v_0$ = {numbers(first.v[0])}"
    portrait(paths, limits=limits, title=title, ax=ax)
    for line in list(ax.lines):
        if "det" in str(line.get_label()):
            line.remove()


def _draw_figure_7(ax: Axes) -> None:
    lp = examples.paper()
    flow = BarrierNewton(lp)
    rule = SteepestDescent(0.9)
    runs = [iterate(lp, x0, _U0_FOR_MINIMUM, rule) for x0 in _FIGURE_7_STARTS]
    paths = [trace(flow, run.x[0], _U0_FOR_MINIMUM) for run in runs]

    ax.set(xlim=(-0.1, 2.55), ylim=(-0.15, 2.55))
    artists.draw_iterates(runs, ax=ax, color=roles.VERMILION, label="iterates")
    artists.draw_trajectories(paths, ax=ax, color=roles.SKY, label="the flow", lw=0.9)
    artists.draw_feasible_set(lp, ax=ax)
    artists.draw_equilibria(basic_points(flow.lp), ax=ax)
    style.label(ax, title=r"Steepest descent, $\omega$ = 0.9, $u_0$ = −3")
    _add_axes_and_legend(ax)


def _add_axes_and_legend(ax: Axes) -> None:
    """The lines x¹ = 0 and x² = 0, and a legend with the paper's symbols after our names."""
    ax.axhline(0, color=roles.GREY, lw=0.5, zorder=0)
    ax.axvline(0, color=roles.GREY, lw=0.5, zorder=0)
    handles, names = ax.get_legend_handles_labels()
    for handle, name in zip(handles, names, strict=True):
        if name in _PAPERS_SYMBOLS:
            handle.set_label(f"{name} {_PAPERS_SYMBOLS[name]}")
    style.legend(ax, handles)
