"""Project results on a plot's coordinates, and choose a window that shows them."""

from collections.abc import Iterable, Sequence, Sized
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes

from flows import Equilibrium, LinearProgram
from flows.common import checks
from flows.common.arrays import ArrayLike
from flows.problems.coordinates import CoordinateLike, Projection, coordinate, plane
from integrators import Answer, Run, Trajectory, singular_set

Coordinates = Sequence[CoordinateLike] | None
Curve = Trajectory | Run
Curves = Curve | Answer | Iterable["Curves"]
Result = TypeVar("Result")


class State(NamedTuple):
    x: np.ndarray
    u: np.ndarray
    v: np.ndarray


def listed(name: str, results: object, *kinds: type[Result]) -> list[Result]:
    """One result or any nesting of them, as a flat list; an `Answer` stands for its path."""
    if isinstance(results, Answer):
        results = results.path
    if isinstance(results, kinds):
        return [results]
    if not isinstance(results, Iterable) or isinstance(results, str):
        raise TypeError(
            f"{name} holds a {type(results).__name__}; pass what trace or iterate returned, "
            "or a list of those."
        )
    return [result for part in results for result in listed(name, part, *kinds)]


def curves(name: str, results: Curves) -> list[Curve]:
    kinds: tuple[type[Curve], ...] = Trajectory, Run
    return listed(name, results, *kinds)


def axes_of(lp: LinearProgram, coordinates: Coordinates) -> Projection:
    """Two coordinates, or the three variables of a problem that has three."""
    if (
        isinstance(coordinates, Sized)
        and not isinstance(coordinates, str)
        and len(coordinates) == 3
    ):
        found = tuple(coordinate(lp, each) for each in coordinates)
        if len(lp.names) == 3 and found == tuple(coordinate(lp, k) for k in range(3)):
            return found
    return plane(lp, coordinates)


def project(
    lp: LinearProgram, axes: Projection, state: State | Curve | Equilibrium
) -> Float[np.ndarray, "*rows dimensions"]:
    """The coordinates of anything that has `x`, `u` and `v`."""
    return np.stack([axis.of(lp, state.x, state.u, state.v) for axis in axes], axis=-1)


def worth_seeing(curve: Curve, axes: Projection) -> Float[np.ndarray, "rows dimensions"]:
    """A curve's points, without the far part of an escape or the far start that `solve` takes."""
    points = project(curve.lp, axes, curve)
    if getattr(curve, "engine", "") == "solve":
        return points[-1:]
    if curve.fate == "escaped":
        return points[(abs(points - points[0]) <= 1 + 2 * abs(points[0]).max()).all(axis=1)]
    return points


def window(points: Iterable[np.ndarray], margin: float = 0.07) -> Float[np.ndarray, "dimensions 2"]:
    """Limits around some points."""
    cloud = np.vstack(list(points))
    low, high = cloud.min(axis=0), cloud.max(axis=0)
    flat = high - low <= 1e-6 * np.maximum(abs(low), 1e-3)
    pad = np.where(flat, np.maximum(0.1 * abs(low), 1.0), margin * (high - low))
    return np.column_stack([low - pad, high + pad])


def checked_limits(limits: ArrayLike, dimensions: int) -> Float[np.ndarray, "dimensions 2"]:
    box = checks.numbers("limits", limits)
    if box.shape != (dimensions, 2) or (box[:, 0] >= box[:, 1]).any():
        raise ValueError(f"limits is {limits!r}; give (low, high) for each of {dimensions} axes.")
    return box


def limits_of(ax: Axes) -> Float[np.ndarray, "dimensions 2"]:
    return np.sort([getattr(ax, f"get_{name}lim")() for name in "xyz"[: 2 + (ax.name == "3d")]])


def set_limits(ax: Axes, limits: np.ndarray) -> None:
    for name, (low, high) in zip("xyz", limits, strict=False):
        getattr(ax, f"set_{name}lim")(low, high)


def fit(ax: Axes, points: Iterable[np.ndarray], drawn: bool) -> None:
    """Widen the window to hold some points, unless its limits were set by hand."""
    if ax.get_autoscalex_on() and ax.get_autoscaley_on():
        box = window(points)
        if drawn:
            both = np.hstack([box, limits_of(ax)])
            box = np.column_stack([both.min(axis=1), both.max(axis=1)])
        for name, limits in zip("xyz", box, strict=False):
            getattr(ax, f"set_{name}lim")(*limits, auto=True)


def clock(curve: Curve) -> Float[np.ndarray, " rows"]:
    """The times of a trajectory, or the numbers of a run's iterates."""
    return curve.t if isinstance(curve, Trajectory) else np.arange(len(curve.x))


def state_at(path: Curve, t: float) -> State:
    """The state at a time, between the rows; the last row after the end."""
    x, u, v = (
        np.array([np.interp(t, clock(path), column) for column in rows.T])
        for rows in (path.x, path.u, path.v)
    )
    return State(x, u, v)


def singular_through(
    lp: LinearProgram, axes: Projection, limits: np.ndarray, state: State
) -> list[np.ndarray]:
    """The singular set in the plane of `axes` that passes through a state."""
    follows_u = any(axis.kind == "u" for axis in axes)
    region = {axis.name: limit for axis, limit in zip(axes, limits, strict=True)}
    return singular_set(lp, region, state.x, state.u, v0=None if follows_u else state.v)
