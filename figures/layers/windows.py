"""Read and set the window: the limits of what a pair of axes shows, or three.

matplotlib's autoscaling is on until somebody sets the limits by hand. Layers go by that flag:
while it is on each may widen the window, and leaves it on for the next.
"""

import numpy as np
from matplotlib.axes import Axes

from flows import LinearProgram
from flows.problems.coordinates import Projection
from flows.problems.polytope import Limits
from integrators.analysis.framing import window
from integrators.analysis.zeros import Grid

from ..scene import text
from ..scene.plane import NODES
from . import style


def labelled(ax: Axes | None, lp: LinearProgram, axes: Projection) -> Axes:
    """`ax` or new axes, named for some coordinates unless they have names already."""
    ax = style.axes(ax, dimensions=len(axes))
    if not ax.get_xlabel():
        names = [text.symbol(lp, axis) for axis in axes]
        style.label(ax, *names)
    return ax


def limits_of(ax: Axes) -> Limits:
    """A row (low, high) for each axis, even for one that is inverted."""
    ends = [getattr(ax, f"get_{letter}lim")() for letter in style.axis_letters(ax)]
    return np.sort(ends)


def set_limits(ax: Axes, limits: Limits, auto: bool = False) -> None:
    """Show these limits. With `auto`, later layers may still widen them."""
    for letter, (low, high) in zip("xyz", limits, strict=False):
        set_limit = getattr(ax, f"set_{letter}lim")
        set_limit(low, high, auto=auto)


def fit(ax: Axes, box: Limits) -> Limits:
    """Widen the window to hold a box, unless its limits were set by hand. Returns the window."""
    if ax.get_autoscalex_on() and ax.get_autoscaley_on():
        if ax.has_data():  # empty axes show (0, 1), which need not stay in sight
            corners = [box.T, limits_of(ax).T]
            box = window(corners, margin=0.0)
        set_limits(ax, box, auto=True)
    return limits_of(ax)


def grid_on(ax: Axes, box: Limits) -> Grid:
    """Nodes over a box that look evenly spaced on these axes, whatever their scales."""
    scale = ax.transScale  # on a logarithmic axis it takes the logarithm
    low, high = scale.transform(box.T)
    evenly_spaced = np.linspace(low, high, NODES)
    across, up = scale.inverted().transform(evenly_spaced).T
    return across, up
