"""Finished pictures of state space, made from the layers."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from mpl_toolkits.mplot3d import Axes3D

from flows import BarrierNewton, LinearProgram, equilibria, examples
from flows.common import checks
from flows.common.arrays import ArrayLike
from flows.problems.coordinates import Projection
from flows.problems.polytope import faces, shadow, vertices
from integrators import Run, Trajectory, solve, trace_all
from integrators.analysis.regions import make_region

from ..layers import artists, style, views

MAX_EQUILIBRIA = 100
"""A portrait marks the equilibria of a problem with up to this many bases."""


def portrait(
    paths: views.Curves | BarrierNewton,
    coordinates: views.Coordinates = None,
    *,
    u0: ArrayLike | None = None,
    limits: ArrayLike | None = None,
    title: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A phase portrait: trajectories, the feasible set, the equilibria and the singular set.

    Args:
        paths: Trajectories and runs of one problem. Given a flow instead, the portrait starts
            its own trajectories around the edge of the window, all from `u0`.
        coordinates: The two axes: variables by name or index, or "x1", "u2", "v1".
        limits: (low, high) for each axis.
        title: The default says which u0 the projected curves start from.
        ax: Where to draw; the default is a new figure.

    The singular set is that of t = 0, and is drawn when all the starts lie in the plane.

    Returns:
        The axes.
    """
    if isinstance(paths, BarrierNewton):
        paths = _around_the_edge(paths, views.plane(paths.lp, coordinates), u0, limits)
    elif u0 is not None:
        raise ValueError("u0 is for a portrait of a flow; trajectories have their own already.")
    curves = views.curves("paths", paths)
    if not curves:
        raise ValueError("paths is empty; pass at least one trajectory, or a flow.")
    lp = curves[0].lp
    axes = views.plane(lp, coordinates)
    few = math.comb(lp.n, lp.m) <= MAX_EQUILIBRIA
    points = list(equilibria(BarrierNewton(lp))) if few else []
    if limits is None:
        shown = [views.project(lp, axes, e) for e in points if e.kind != "infeasible"]
        limits = views.window(shown + [views.worth_seeing(curve, axes) for curve in curves])
    box = views.checked_limits(limits, 2)

    ax = style.axes(ax)
    views.set_limits(ax, box)
    _draw_curves(curves, axes, ax)
    artists.draw_feasible_set(lp, axes, ax)
    starts = [_start(curve) for curve in curves]
    if _in_plane(lp, axes, starts):
        lines = views.singular_through(lp, axes, box, starts[0])
        artists.draw_singular_set(lines, ax, label=r"$\det\,M = 0$ at $t = 0$")
    visible = [
        e
        for e in points
        if (abs(views.project(lp, axes, e) - box.mean(1)) <= np.ptp(box, 1) / 2).all()
    ]
    artists.draw_equilibria(visible, axes, ax)
    style.label(ax, title=_origin(starts) if title is None else title)
    style.legend(ax, columns=3)
    return ax


def polytope(
    lp: LinearProgram, *paths: views.Curves, limits: ArrayLike | None = None, ax: Axes | None = None
) -> Axes:
    """The feasible polygon or polytope of two or three variables, its central path and optimum.

    `paths` are trajectories, runs or answers to draw in it. Returns the axes.
    """
    checks.instance("lp", lp, LinearProgram, "the problem first")
    if len(lp.names) not in (2, 3):
        raise ValueError(
            f"lp has {len(lp.names)} variables, and a polytope needs two or three; "
            "use diagnostics, or a portrait in two of them."
        )
    axes, curves = views.axes_of(lp, range(len(lp.names))), views.curves("paths", paths)
    answer = solve(lp)
    if limits is None:
        centre = np.zeros(len(axes)) if answer.x is None else answer.x
        corners = vertices(lp, axes, centre)
        near = [views.worth_seeing(c, axes) for c in curves if getattr(c, "engine", "") != "solve"]
        limits = _with_room(lp, axes, views.window([corners, centre, *near]))
    ax = style.axes(ax, (5.6, 5.4), len(axes))
    views.set_limits(ax, views.checked_limits(limits, len(axes)))
    artists.draw_feasible_set(lp, axes, ax)
    _draw_curves(curves, axes, ax, label="trajectories", color=style.BLUE)
    title = (
        "No optimum was found"
        if answer.status == "unfinished"
        else f"The problem is {answer.status}"
    )
    if answer.x is not None and answer.objective is not None:
        artists.draw_central_path(lp, ax)
        (star,) = ax.plot(*answer.x[:, None], "*", label="optimum", zorder=6)
        star.set(ms=15, mfc=style.YELLOW, mec=style.INK, mew=0.9)
        point = np.where(abs(answer.x) > 1e-7 * np.ptp(limits, axis=1), answer.x, 0.0)
        sense = "Maximum" if lp.general.maximize else "Minimum"
        title = f"{sense} {style.numbers(answer.objective, 6)} at {style.numbers(point, 4)}"
    style.label(ax, title=title)
    if isinstance(ax, Axes3D):
        ax.view_init(elev=16, azim=-38)
        ax.set_box_aspect((1, 1, 1), zoom=0.9)
        ax.grid(False)
        ax.locator_params(nbins=4)
        for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
            axis.pane.set_alpha(0.0)
            axis.set_rotate_label(False)
            axis.label.set_rotation(0)
    style.legend(ax, columns=3)
    return ax


def _draw_curves(curves: list[views.Curve], axes: Projection, ax: Axes, **look: Any) -> None:
    artists.draw_trajectories([c for c in curves if isinstance(c, Trajectory)], axes, ax, **look)
    artists.draw_iterates([c for c in curves if isinstance(c, Run)], axes, ax)


def _with_room(lp: LinearProgram, axes: Projection, box: np.ndarray) -> np.ndarray:
    """The window, widened on the sides where the feasible set goes on."""
    wide = box + 0.4 * np.ptp(box, axis=1, keepdims=True) * [-1, 1]
    parts = [shadow(lp, axes, wide)] if len(axes) == 2 else faces(lp, wide)
    both = np.vstack([box.T, *parts])
    return np.column_stack([both.min(axis=0), both.max(axis=0)])


def _around_the_edge(
    flow: BarrierNewton, axes: Projection, u0: ArrayLike | None, limits: ArrayLike | None
) -> list[Trajectory]:
    lp = flow.lp
    if u0 is None:
        try:
            u0 = examples.interior_start(lp)[1]
        except ValueError:
            u0 = None  # the extended flow's default start will do
    if limits is None:
        corners = vertices(lp, axes, np.zeros(2))
        box = views.window([corners, np.zeros((1, 2))], margin=0.0)
        primal = np.array([[axis.kind in ("x", "variable")] for axis in axes])
        limits = box + np.ptp(box, axis=1, keepdims=True) * np.where(
            primal, [0, lp.origin is None], [-0.5, 0.5]
        )
    box = views.checked_limits(limits, 2)
    region = make_region(
        lp, {a.name: limit for a, limit in zip(axes, box, strict=True)}, None, u0, None
    )
    angles = np.linspace(0, 2 * np.pi, 20, endpoint=False) + 0.1
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    square = 0.46 * ring / abs(ring).max(axis=1, keepdims=True)
    x0s, u0s, v0s = region.starts(lp, box.mean(axis=1) + square * np.ptp(box, axis=1))
    return trace_all(flow, x0s, u0s, v0s=v0s)


def _start(curve: views.Curve) -> views.State:
    return views.State(*getattr(curve, "start", None) or (curve.x[0], curve.u[0], curve.v[0]))


def _in_plane(lp: LinearProgram, axes: Projection, starts: list[views.State]) -> bool:
    """Whether the starts differ from the first along the axes alone."""
    x, u, v = map(np.array, zip(*starts, strict=True))
    if lp.n + lp.m > 60:
        return False
    follows_u = any(axis.kind == "u" for axis in axes)
    region = make_region(
        lp, {a.name: (0, 1) for a in axes}, x[0], u[0], None if follows_u else v[0]
    )
    xs, us, vs = region.starts(lp, np.column_stack([axis.of(lp, x, u, v) for axis in axes]))
    return np.allclose(
        np.hstack([xs, us, lp.c - us @ lp.A if vs is None else vs]), np.hstack([x, u, v])
    )


def _origin(starts: list[views.State]) -> str:
    """Which u0 some curves start from."""
    u0s = np.unique([start.u for start in starts], axis=0)
    if len(u0s) <= (3 if u0s.shape[1] == 1 else 1):
        return "$u_0$ = " + ", ".join(style.numbers(u0) for u0 in u0s)
    return f"$u_0$ from {style.numbers(u0s.min(axis=0))} to {style.numbers(u0s.max(axis=0))}"
