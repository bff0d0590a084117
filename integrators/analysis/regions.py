"""Boxes of starts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from flows import LinearProgram
from flows.base import BaseFlow
from flows.common import checks
from flows.common.arrays import ArrayLike
from flows.problems.coordinates import Coordinate, CoordinateLike, Projection, coordinate, plane
from flows.problems.interior import start_at
from flows.state import Starts, State

from ..batch import arguments
from ..batch.arguments import base_start
from ..saving.npz import storable
from .framing import frame

Ranges = Mapping[str, ArrayLike] | Mapping[CoordinateLike | tuple[float, ...], ArrayLike] | str
"""A region as users type it: (low, high) for each coordinate or direction, or "feasible"."""


@storable
@dataclass(frozen=True, eq=False)
class Region:
    """Starts that differ from a base start along some axes.

    An axis is the name of a coordinate, which takes the values between its `limits`, or a
    direction in z = [x, u], of which those multiples are added to the base.
    """

    axes: tuple[str | tuple[float, ...], ...]
    limits: Float[np.ndarray, "axes 2"]
    x0: Float[np.ndarray, " n"]
    u0: Float[np.ndarray, " m"]
    v0: Float[np.ndarray, " n"] | None

    def starts(self, lp: LinearProgram, values: Float[np.ndarray, "starts axes"]) -> Starts:
        """The starts at these coordinates. A user's variable takes its slacks along."""
        base = {"x": self.x0, "u": self.u0, "v": self.v0, "variable": lp.to_user(self.x0)}
        state = {
            kind: np.broadcast_to(part, (len(values), len(part)))
            for kind, part in base.items()
            if part is not None
        }
        along = list(zip(self.axes, values.T, strict=True))

        # The user's variables come first, since they set all of x.
        named = [(coordinate(lp, axis), column) for axis, column in along if isinstance(axis, str)]
        for kind in ("variable", "x", "u", "v"):
            varied = {axis.number: column for axis, column in named if axis.kind == kind}
            if not varied:
                continue
            columns = [varied.get(k, held) for k, held in enumerate(state[kind].T)]
            state[kind] = np.column_stack(columns)
            if kind == "variable":
                state["x"] = start_at(lp, state["variable"])

        for direction, multiples in along:
            if not isinstance(direction, str):
                dx, du = np.split(np.outer(multiples, direction), [lp.n], axis=1)
                state["x"] = state["x"] + dx
                state["u"] = state["u"] + du
        return Starts(x0=state["x"], u0=state["u"], v0=state.get("v"))

    def grid(self, columns: int, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """The centres of the cells of a flat region, along each of its two axes."""
        across, up = self.limits
        return _centres(across, columns), _centres(up, rows)


def _centres(limits: np.ndarray, count: int) -> np.ndarray:
    low, high = limits
    return low + (high - low) * (np.arange(count) + 0.5) / count


def make_region(
    lp: LinearProgram,
    ranges: Ranges | None,
    x0: ArrayLike | None,
    u0: ArrayLike | None,
    v0: ArrayLike | None,
) -> Region:
    """A checked region; the default spans the first two variables from -4 to 4."""
    if ranges is None:
        ranges = {axis.name: (-4, 4) for axis in plane(lp, None)}
    elif isinstance(ranges, str) and ranges == "feasible":
        base = base_start(lp, x0, u0, v0)
        first_two = plane(lp, None)
        return region_through(lp, first_two, frame(lp, first_two, base), base)
    if not isinstance(ranges, Mapping) or not ranges:
        raise ValueError(
            "region is not a mapping; give 'feasible', or ranges like {'x1': (0, 4), 'u1': (0, 2)}."
        )
    start = arguments.one_start(lp, x0, u0, v0)
    x = start.x0[0]
    u = start.u0[0]
    v = None if start.v0 is None else start.v0[0]
    axes = tuple(_axis(lp, key) for key in ranges)
    kinds = {coordinate(lp, axis).kind for axis in axes if isinstance(axis, str)}
    if "u" in kinds and v0 is None:
        v = None  # a range of u0 asks about the paper's flow, where v0 follows it
    if "v" in kinds and v is None:
        v = State.of(lp, x, u).v
    pairs = [checks.vector(f"region[{k!r}]", ends, 2, "end") for k, ends in ranges.items()]
    limits = np.array(pairs)
    if len(set(axes)) < len(axes) or (limits[:, 0] >= limits[:, 1]).any():
        raise ValueError("region repeats an axis or has an empty range; give each as (low, high).")
    return Region(axes=axes, limits=limits, x0=x, u0=u, v0=v)


def region_through(lp: LinearProgram, axes: Projection, limits: np.ndarray, base: State) -> Region:
    """The starts that differ from a state along some coordinates. v follows u if it does there."""
    ranges = {axis.name: ends for axis, ends in zip(axes, limits, strict=True)}
    follows = any(axis.kind == "u" for axis in axes) and not base.extended(lp)
    return make_region(lp, ranges, base.x, base.u, None if follows else base.v)


def within_state(flow: BaseFlow, region: Region) -> Region:
    """A region of starts for any flow. Only barrier-Newton's has a free v, and not all have a u."""
    for axis in region.axes:
        variable = _variable_along(flow.lp, axis)
        if variable not in flow._variables:
            state = "[x, u]" if flow.duals else "x alone"
            raise ValueError(
                f"The state of {flow.name!r} is {state}, so no start varies in {variable}."
            )
    return region if "v" in flow._variables else replace(region, v0=None)


def _variable_along(lp: LinearProgram, axis: str | tuple[float, ...]) -> str:
    """Which of x, u and v an axis moves; u, if a direction moves both x and u."""
    if not isinstance(axis, str):
        return "u" if any(axis[lp.n :]) else "x"
    kind = coordinate(lp, axis).kind
    return "x" if kind == "variable" else kind


def require_flat(region: Region) -> Region:
    if len(region.axes) != 2:
        raise ValueError(f"region has {len(region.axes)} axes; give two for a map.")
    return region


def cells(first: np.ndarray, second: np.ndarray) -> Float[np.ndarray, "cells 2"]:
    """Every pair of values, row after row."""
    return np.column_stack([np.tile(first, len(second)), np.repeat(second, len(first))])


def _axis(lp: LinearProgram, key: CoordinateLike | tuple[float, ...]) -> str | tuple[float, ...]:
    if isinstance(key, tuple) and not isinstance(key, Coordinate):
        direction = checks.vector("A direction in region", key, lp.n + lp.m, "entry of [x, u]")
        return tuple(direction.tolist())
    return coordinate(lp, key).name
