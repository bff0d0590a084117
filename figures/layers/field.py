"""The layers that show the vector field on a plane of starts."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from flows.common.arrays import ArrayLike
from flows.other import AnyFlow
from flows.problems.coordinates import plane
from integrators.analysis.framing import base_start, frame
from integrators.analysis.regions import region_through
from integrators.analysis.slices import Slice, field_on
from integrators.batch.arguments import checked_flow

from . import style, views
from .artists import plot


def draw_field(
    flow: AnyFlow,
    coordinates: views.Coordinates = None,
    ax: Axes | None = None,
    *,
    x0: ArrayLike | None = None,
    u0: ArrayLike | None = None,
    v0: ArrayLike | None = None,
    arrows: bool = False,
    **look: Any,
) -> list[Artist]:
    """The direction of the field as streamlines, or as `arrows`, over the window.

    The plane passes through `x0`, `u0` and `v0`, which default as in `portrait`. The rest of the
    state moves too, so a trajectory is tangent to this field at its start, and then leaves it.
    Further keywords go to matplotlib's `streamplot` or `quiver`.
    """
    ax, field = _sampled(flow, coordinates, ax, x0, u0, v0)
    return draw_slice(field, ax, slice(3, None, 6) if arrows else None, **look)


def draw_slice(field: Slice, ax: Axes, few: slice | None, /, **look: Any) -> list[Artist]:
    """A sampled field, as arrows at a `few` of its nodes along each axis, or as streamlines."""
    box, before, auto = views.limits_of(ax), set(ax.get_children()), ax.get_autoscale_on()
    width = np.ptp(box, axis=1)[:, None, None]
    # The field reverses across the singular set, and no streamline may run through that.
    signs = np.pad(np.sign(field.determinant), 1, mode="edge")
    smooth = abs(signs[2:, 1:-1] + signs[:-2, 1:-1] + signs[1:-1, 2:] + signs[1:-1, :-2]) == 4
    speed = np.hypot(*field.velocity / width)
    across, up = np.ma.masked_invalid(
        field.velocity / np.where(smooth & (speed > 0), speed, np.nan)
    )
    own: dict[str, Any] = {"color": style.tint(ax, 0.55 if few else 0.4), "zorder": 1.6}
    if few:
        own |= {"angles": "xy", "scale_units": "xy", "scale": 30, "pivot": "mid"}
        ax.quiver(*(a[few] for a in field.grid), across[few, few], up[few, few], **own | look)
    else:
        own |= {"linewidth": style.pen(ax, lw=0.5)["lw"], "arrowsize": 0.6}
        ax.streamplot(*field.grid, across, up, **own | look)
    plot(ax, np.empty((0, 2)), {}, color=(own | look)["color"], lw=0.6, label="field at $t = 0$")
    if not np.array_equal(views.limits_of(ax), box):
        views.set_limits(ax, box, auto)
    return [artist for artist in ax.get_children() if artist not in before]


def draw_nullclines(
    flow: AnyFlow,
    coordinates: views.Coordinates = None,
    ax: Axes | None = None,
    *,
    x0: ArrayLike | None = None,
    u0: ArrayLike | None = None,
    v0: ArrayLike | None = None,
    **look: Any,
) -> list[Artist]:
    """The curves on which each of the two coordinates is at rest, in the plane of `draw_field`."""
    ax, field = _sampled(flow, coordinates, ax, x0, u0, v0)
    drawn: list[Artist] = []
    for k, axis in enumerate(plane(flow.lp, coordinates)):
        own = {
            "color": (style.GREEN, style.WINE)[k],
            "lw": 1.3,
            "ls": ("-.", ":")[k],
            "zorder": 2.5,
        }
        name = f"{style.symbol(flow.lp, axis)} at rest"
        drawn += [
            a for line in field.nullclines(k) for a in plot(ax, line, look, **own, label=name)
        ]
    return drawn


def _sampled(
    flow: AnyFlow, coordinates: views.Coordinates, ax: Axes | None, *start: ArrayLike | None
) -> tuple[Axes, Slice]:
    lp = checked_flow(flow, *start[1:]).lp
    axes, base = plane(lp, coordinates), base_start(lp, *start)
    ax = views.labelled(ax, lp, axes)
    if not ax.has_data():
        views.fit(ax, frame(lp, axes, base))
    return ax, field_on(flow, region_through(lp, axes, views.limits_of(ax), base))
