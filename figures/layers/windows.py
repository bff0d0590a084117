"""Read and set what a pair of axes shows, or three."""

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
        style.label(ax, *(text.symbol(lp, axis) for axis in axes))
    return ax


def limits_of(ax: Axes) -> Limits:
    return np.sort([getattr(ax, f"get_{name}lim")() for name in "xyz"[: 2 + (ax.name == "3d")]])


def set_limits(ax: Axes, limits: Limits, auto: bool = False) -> None:
    for name, (low, high) in zip("xyz", limits, strict=False):
        getattr(ax, f"set_{name}lim")(low, high, auto=auto)


def fit(ax: Axes, box: Limits) -> Limits:
    """Widen the window to hold a box, unless its limits were set by hand. Returns the window."""
    if ax.get_autoscalex_on() and ax.get_autoscaley_on():
        set_limits(ax, window([box.T, limits_of(ax).T], 0.0) if ax.has_data() else box, auto=True)
    return limits_of(ax)


def grid_on(ax: Axes, box: Limits) -> Grid:
    """Nodes over a box that look evenly spaced on these axes, whatever their scales."""
    low, high = ax.transScale.transform(box.T)
    across, up = ax.transScale.inverted().transform(np.linspace(low, high, NODES)).T
    return across, up
