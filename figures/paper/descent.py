"""The pictures of Section 4: one step of steepest descent, and the bound on what it gains.

Steepest descent takes the steps (α, τ) that minimise φ, the gap Φ plus the residual N after the
step. They range over the rectangle [0, ᾱ] × [0, τ̄] of (4.3), where ᾱ and τ̄ are the share ω of
the steps that would reach the boundary. Figs. 3 and 4 show that rectangle.

The paper bounds the gain from below by the least of three terms that are linear in L = μᵀAx, in
(4.12). Figs. 5 and 6 show those terms, for the two signs of the second one's slope.

Sizes and offsets are in points, and were chosen by eye.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from integrators import Iterate, SteepestDescent

from ..layers import style
from ..scene import roles
from ..scene.text import numbers

CONTOUR_NODES = 200
CONTOUR_LEVELS = 12


def draw_rectangle(at: Iterate, rule: SteepestDescent, ax: Axes) -> None:
    """The domain of (4.3) with the paper's names for its vertices, over contours of φ."""
    alpha_bar, tau_bar = _longest_steps(at, rule)
    _draw_contours(at, alpha_bar, tau_bar, ax)

    ink = style.ink(ax)
    ax.plot([0, 0, alpha_bar, alpha_bar, 0], [0, tau_bar, tau_bar, 0, 0], color=ink, lw=1.2)
    vertices = {"p": (0, 0), "q": (0, tau_bar), "r": (alpha_bar, tau_bar), "s": (alpha_bar, 0)}
    if tau_bar >= 1:
        # φ is bilinear on each side of τ = 1, so the ends of that line are candidates too.
        vertices["f"] = (0, 1)
        vertices["g"] = (alpha_bar, 1)
        ax.plot([0, alpha_bar], [1, 1], color=ink, lw=1.2)
    for name, (alpha, tau) in vertices.items():
        _draw_vertex(name, alpha, tau, ax)

    best_steps = rule(at)
    name = rf"the minimum, $\varphi^0$ = {at.phi(*best_steps):.3f}"
    ax.plot(*best_steps, "*", ms=15, mfc="white", mec=ink, label=name)

    # The margins hold the names of the vertices.
    ax.set_xlim(-0.12 * alpha_bar, 1.12 * alpha_bar)
    ax.set_ylim(-0.1 * tau_bar, 1.1 * tau_bar)
    style.label(ax, r"$\alpha$", r"$\tau$", title=_title(at, rule))
    style.legend(ax)


def _draw_contours(at: Iterate, alpha_bar: float, tau_bar: float, ax: Axes) -> None:
    """φ over the rectangle, with a colour bar."""
    alphas = np.linspace(0, alpha_bar, CONTOUR_NODES)
    # The term N |1 - τ| gives φ a crease at τ = 1, which a row of nodes keeps sharp.
    taus = np.union1d(np.linspace(0, tau_bar, CONTOUR_NODES), min(tau_bar, 1.0))
    phi = at.phi(*np.meshgrid(alphas, taus))
    bands = ax.contourf(alphas, taus, phi, CONTOUR_LEVELS, cmap="cividis_r")
    ax.contour(bands, colors="white", linewidths=0.4)
    bar = ax.figure.colorbar(bands, ax=ax, pad=0.02)
    style.label(bar.ax, "", r"$\varphi(\alpha, \tau)$")


def _draw_vertex(name: str, alpha: float, tau: float, ax: Axes) -> None:
    """A dot, with its name on the outside of the rectangle."""
    across = 14 if alpha > 0 else -12
    if name in ("f", "g"):
        up = 0
    elif tau > 0:
        up = 7
    else:
        up = -7
    ax.plot(alpha, tau, "o", ms=5, color=style.ink(ax))
    ax.annotate(
        f"${name}$",
        xy=(alpha, tau),
        xytext=(across, up),
        textcoords="offset points",
        font=style.font(ax, 13),
        ha="center",
        va="center",
    )


def draw_max_min(at: Iterate, rule: SteepestDescent, ax: Axes) -> None:
    """The three lines in L of (4.12), their lower envelope, and its highest point.

    The first line rises and the third falls. The second meets the first at L = 0, and the third at
    L = (Φ + N)/(1 + ᾱ). So its slope decides which of those two corners is the higher.
    """
    alpha_bar, tau_bar = _longest_steps(at, rule)
    error = float(at.gap + at.residual)
    slope = tau_bar - alpha_bar + alpha_bar * tau_bar
    if slope >= 0:
        peak = error / (1 + alpha_bar)
        peak_name = r"$L = \dfrac{\Phi + N}{1 + \bar\alpha}$"
        name_offset = 44
        relation = r"\geq"
    else:
        peak = 0.0
        peak_name = "$L = 0$"
        name_offset = -40
        relation = "<"

    # The envelope is straight between its two corners, so those and a point beyond each suffice.
    L = np.array([-0.8, 0.0, 1.0, 1.8]) * error / (1 + alpha_bar)
    terms = {
        r"$\bar\tau L$": tau_bar * L,
        r"$(\bar\tau - \bar\alpha + \bar\alpha\bar\tau)\,L$": slope * L,
        r"$(\Phi + N)\,\bar\tau - \bar\alpha L$": error * tau_bar - alpha_bar * L,
    }
    envelope = np.min(list(terms.values()), axis=0)

    ax.axhline(0, color=roles.GREY, lw=0.5)
    ax.axvline(0, color=roles.GREY, lw=0.5)
    for name, colour, dashes in zip(terms, roles.SERIES, ("-", "--", "-."), strict=False):
        ax.plot(L, terms[name], color=colour, ls=dashes, lw=1.4, label=name, zorder=3)
    ax.plot(L, envelope, color="#CCCCCC", lw=7, label="their minimum")
    ax.plot(peak, slope * peak, "o", ms=7, color=style.ink(ax), label="its maximum", zorder=4)
    ax.annotate(
        peak_name,
        xy=(peak, slope * peak),
        xytext=(0, name_offset),
        textcoords="offset points",
        ha="center",
        font=style.font(ax, 11),
        arrowprops={"arrowstyle": "-", "lw": 0.6, "shrinkB": 5},
        path_effects=[withStroke(linewidth=4, foreground="white")],
    )

    ax.margins(x=0)
    case = rf"$\bar\tau - \bar\alpha + \bar\alpha\bar\tau {relation} 0$"
    style.label(ax, "$L$", "terms of (4.12)", title=f"{_title(at, rule)}, {case}")
    style.legend(ax)


def _longest_steps(at: Iterate, rule: SteepestDescent) -> tuple[float, float]:
    """ᾱ and τ̄."""
    alpha_bar, tau_bar = at.damped(1 - rule.omega)
    return float(alpha_bar), float(tau_bar)


def _title(at: Iterate, rule: SteepestDescent) -> str:
    alpha_bar, tau_bar = _longest_steps(at, rule)
    point = rf"$x$ = {numbers(at.x)}, $u$ = {numbers(at.u)}, $\omega$ = {rule.omega:g}"
    steps = rf"$\bar\alpha$ = {alpha_bar:.2f}, $\bar\tau$ = {tau_bar:.2f}"
    return f"{point}\n{steps}"
