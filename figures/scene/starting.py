"""The trajectories that a portrait starts for itself."""

from itertools import product

import numpy as np

from flows import LinearProgram
from flows.base import BaseFlow
from flows.problems.coordinates import Projection
from flows.problems.polytope import Limits, Points
from flows.state import Starts, State
from integrators import Trajectory, trace_all
from integrators.analysis.regions import region_through


def from_starts(flow: BaseFlow, starts: Starts, ts: float | None = None) -> list[Trajectory]:
    """From as much of the starts as the flow has."""
    chosen = flow._chosen(starts)
    return trace_all(flow, chosen["x"], chosen.get("u"), ts, v0s=chosen.get("v"))


def around(
    lp: LinearProgram,
    axes: Projection,
    box: Limits,
    base: State,
    interior: bool,
    hold_u: bool,
    count: int,
) -> Points:
    """Places to start near the window's edge, or as near as starts are interior."""
    region, width = region_through(lp, axes, box, base), np.ptp(box, axis=1)
    moving = np.array([not (hold_u and axis.kind == "u") for axis in axes])
    if flat := moving.sum() == 2:
        angles = np.linspace(0, 2 * np.pi, 721) + 0.1
        ring = np.column_stack([np.cos(angles), np.sin(angles)]) @ np.eye(len(axes))[moving]
    else:  # the corners of a cube and the middles of its edges
        ring = np.array([p for p in product((-1, 0, 1), repeat=3) if np.count_nonzero(p) > 1])
    middle = np.where(moving | (not flat), box.mean(axis=1), base.on(lp, axes))
    centre = base.on(lp, axes) if interior else middle
    rays = middle + 0.5 * width * ring / abs(ring).max(axis=1, keepdims=True) - centre
    x = region.starts(lp, np.vstack([centre, centre + rays]))[0]
    if interior and x[0].min() > 0:  # x is linear along each ray
        rays /= (1 - x[1:] / x[0]).max(axis=1, keepdims=True, initial=1)
    if flat:
        length = np.linalg.norm(np.diff(rays / width, axis=0), axis=1).cumsum()
        rays = rays[np.searchsorted(length, np.arange(count) / count * length[-1])]
    return centre + 0.92 * rays
