"""The paper's seven figures, computed from its example. They follow its text, not its plates."""

from functools import cache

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

_LEFT = [(0.08, 0.08), (0.05, 0.6), (0.05, 1.5), (0.08, 2.4)]
_TOP = [(0.6, 2.4), (1.2, 2.4), (1.8, 2.4)]
_RIGHT = [(2.4, 2.4), (2.4, 1.6), (2.4, 0.9), (2.4, 0.3)]
_INTERIOR = _LEFT + _TOP + _RIGHT
_ALONG_RAY = [(0.25, -0.5), (0.5, -1.6), (0.85, -2.9)]
_LOWER_RIGHT = [(1.5, -3.2), (2.4, -3.2), (2.4, -1.9), (2.4, -0.7)]
_ABOVE_RAY = _ALONG_RAY + _LOWER_RIGHT
_BELOW_RAY = [(0.3, -2.0), (0.55, -3.0)]

STEPS = {
    3: ((1.5, 0.8), -3, 0.6),
    4: ((0.3, 0.3), -3, 0.9),
    5: ((1.0, 0.6), -3, 0.6),
    6: ((5.0, 1.0), -3, 0.5),
}
"""x0, u0 and ω whose first step of steepest descent is the case that each figure shows."""


@cache
def trajectories(number: int) -> list[Trajectory]:
    """Those of Fig. 1 or Fig. 2, by an ODE engine, so that their drift checks them."""
    flow = BarrierNewton(examples.paper())
    if number == 1:
        return [trace(flow, x0, -3) for x0 in _INTERIOR + _ABOVE_RAY + _BELOW_RAY]
    return [trace(flow, x0[::-1], 2) for x0 in [*_INTERIOR, (0.01, 1.0)]]


def first_iterate(number: int) -> Iterate:
    """The point behind one of Figs. 3 to 6."""
    x0, u0, _ = STEPS[number]
    return iterate_at(examples.paper(), x0, u0)


def paper_figure(number: int) -> Figure:
    """Figure `number`, from 1 to 7, of Evtushenko, Zhadan and Cherenkov (1995)."""
    if number not in range(1, 8):
        raise ValueError(f"number is {number!r}; the paper has Figs. 1 to 7.")
    figure = style.new_figure(*(5.0, 5.4) if number in (1, 2, 7) else (5.2, 4.4))
    ax = figure.add_subplot()
    if number in (1, 2):
        _phase_portrait(number, ax)
    elif number in STEPS:
        draw = descent.draw_rectangle if number in (3, 4) else descent.draw_max_min
        draw(first_iterate(number), SteepestDescent(STEPS[number][2]), ax)
    else:
        _steepest_descent(ax)
    return figure


def _phase_portrait(number: int, ax: Axes) -> None:
    paths = trajectories(number)
    limits = [(-0.1, 2.55), (-3.5 if number == 1 else -0.1, 2.6 if number == 1 else 2.55)]
    u0, v0 = numbers(paths[0].u[0]), numbers(paths[0].v[0])
    portrait(paths, limits=limits, title=f"$u_0$ = {u0}, $v_0$ = {v0}", ax=ax)
    for line in [line for line in ax.lines if "det" in str(line.get_label())]:
        line.remove()  # the paper draws only the half with x¹ ≥ 0, and in Fig. 2 none
    if number == 1:
        ray = singular_set(paths[0].lp, {"x1": (0, 1), "x2": (-4, 0.01)}, u0=paths[0].u[0])
        artists.draw_singular_set(ray, ax, label=r"$\det\,M(x, u_0) = 0$")
    _finish(ax)


def _steepest_descent(ax: Axes) -> None:
    lp, rule = examples.paper(), SteepestDescent(0.9)
    starts = (0.15, 0.15), (0.1, 1.1), (0.4, 2.3), (1.5, 2.2), (2.3, 1.0)
    runs = [iterate(lp, x0, -3, rule) for x0 in starts]
    ax.set(xlim=(-0.1, 2.55), ylim=(-0.15, 2.55))
    artists.draw_iterates(runs, ax=ax, color=roles.VERMILION, label="iterates")
    flow = BarrierNewton(lp)
    paths = [trace(flow, run.x[0], -3) for run in runs]
    artists.draw_trajectories(paths, ax=ax, color=roles.SKY, label="the flow", lw=0.9)
    artists.draw_feasible_set(lp, ax=ax)
    artists.draw_equilibria(basic_points(flow), ax=ax)
    style.label(ax, title=r"Steepest descent, $\omega$ = 0.9, $u_0$ = −3")
    _finish(ax)


def _finish(ax: Axes) -> None:
    for rule in (ax.axhline, ax.axvline):
        rule(0, color=roles.GREY, lw=0.5, zorder=0)
    handles = ax.get_legend_handles_labels()[0]
    symbols = {"minimum": "$x_*$", "maximum": "$x^*$", "feasible set": "$X$"}
    for handle in handles:
        if (name := str(handle.get_label())) in symbols:
            handle.set_label(f"{name} {symbols[name]}")
    style.legend(ax, handles)
