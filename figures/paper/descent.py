"""The pictures of Section 4: one step of steepest descent, and the bound on what it gains."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from integrators import Iterate, SteepestDescent

from ..layers import style
from ..scene import roles
from ..scene.text import numbers


def draw_rectangle(at: Iterate, rule: SteepestDescent, ax: Axes) -> None:
    """The domain of (4.3) with the paper's names for its vertices, over contours of φ."""
    alpha, tau = (float(bar) for bar in at.damped(1 - rule.omega))
    alphas, taus = np.linspace(0, alpha, 200), np.union1d(np.linspace(0, tau, 200), min(tau, 1.0))
    phi = at.phi(*np.meshgrid(alphas, taus))
    bands = ax.contourf(alphas, taus, phi, 12, cmap="cividis_r")
    ax.contour(bands, colors="white", linewidths=0.4)
    style.label(ax.figure.colorbar(bands, ax=ax, pad=0.02).ax, "", r"$\varphi(\alpha, \tau)$")

    corners = {"p": (0, 0), "q": (0, tau), "r": (alpha, tau), "s": (alpha, 0)}
    ax.plot(*np.transpose([*corners.values(), (0, 0)]), color=style.ink(ax), lw=1.2)
    if tau >= 1:
        corners |= {"f": (0, 1), "g": (alpha, 1)}
        ax.plot([0, alpha], [1, 1], color=style.ink(ax), lw=1.2)
    for name, (a, t) in corners.items():
        ax.plot(a, t, "o", ms=5, color=style.ink(ax))
        offset = (14 if a else -12, 0 if name in "fg" else 7 if t else -7)
        text = ax.annotate(f"${name}$", (a, t), offset, textcoords="offset points")
        text.set(font=style.font(ax, 13), ha="center", va="center")
    name = rf"the minimum, $\varphi^0$ = {at.phi(*rule(at)):.3f}"
    ax.plot(*rule(at), "*", ms=15, mfc="white", mec=style.ink(ax), label=name)
    ax.set(xlim=(-0.12 * alpha, 1.12 * alpha), ylim=(-0.1 * tau, 1.1 * tau))
    style.label(ax, r"$\alpha$", r"$\tau$", title=_setting(at, rule))
    style.legend(ax)


def draw_max_min(at: Iterate, rule: SteepestDescent, ax: Axes) -> None:
    """The three lines in L of (4.12), their lower envelope, and its highest point."""
    alpha, tau = (float(bar) for bar in at.damped(1 - rule.omega))
    total, slope = float(at.gap + at.residual), tau - alpha + alpha * tau
    peak = total / (1 + alpha) if slope >= 0 else 0.0
    L = np.array([-0.8, 0.0, 1.0, 1.8]) * total / (1 + alpha)
    lines = {
        r"$\bar\tau L$": tau * L,
        r"$(\bar\tau - \bar\alpha + \bar\alpha\bar\tau)\,L$": slope * L,
        r"$(\Phi + N)\,\bar\tau - \bar\alpha L$": total * tau - alpha * L,
    }
    ax.axhline(0, color=roles.GREY, lw=0.5)
    ax.axvline(0, color=roles.GREY, lw=0.5)
    for (name, values), colour, dashes in zip(
        lines.items(), roles.SERIES, ("-", "--", "-."), strict=False
    ):
        ax.plot(L, values, color=colour, ls=dashes, lw=1.4, label=name, zorder=3)
    ax.plot(L, np.min(list(lines.values()), axis=0), color="#CCCCCC", lw=7, label="their minimum")
    ax.plot(peak, slope * peak, "o", ms=7, color=style.ink(ax), label="its maximum", zorder=4)
    ax.annotate(
        r"$L = \dfrac{\Phi + N}{1 + \bar\alpha}$" if slope >= 0 else "$L = 0$",
        (peak, slope * peak),
        (0, 44 if slope >= 0 else -40),
        textcoords="offset points",
        ha="center",
        font=style.font(ax, 11),
        arrowprops={"arrowstyle": "-", "lw": 0.6, "shrinkB": 5},
        path_effects=[withStroke(linewidth=4, foreground="white")],
    )
    ax.margins(x=0)
    sign = r"\geq" if slope >= 0 else "<"
    case = rf"$\bar\tau - \bar\alpha + \bar\alpha\bar\tau {sign} 0$"
    style.label(ax, "$L$", "terms of (4.12)", title=f"{_setting(at, rule)}, {case}")
    style.legend(ax)


def _setting(at: Iterate, rule: SteepestDescent) -> str:
    alpha, tau = at.damped(1 - rule.omega)
    point = rf"$x$ = {numbers(at.x)}, $u$ = {numbers(at.u)}, $\omega$ = {rule.omega:g}"
    return point + "\n" + rf"$\bar\alpha$ = {alpha:.2f}, $\bar\tau$ = {tau:.2f}"
