"""Boxes of starts, and the singular set within a flat one."""

from collections.abc import Mapping
from dataclasses import dataclass

import contourpy
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from flows import BarrierNewton, LinearProgram
from flows.algebra.newton import Pivoted
from flows.common import checks
from flows.common.arrays import ArrayLike
from flows.integrals import slack
from flows.problems.coordinates import Coordinate, CoordinateLike, coordinate, plane
from flows.problems.program import bare

from ..batch import arguments, tasks
from ..batch.blocks import pivoted_stage
from ..saving.npz import storable

Ranges = Mapping[str, ArrayLike] | Mapping[CoordinateLike | tuple[float, ...], ArrayLike]
"""A region as users type it: (low, high) for each coordinate or direction."""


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

    def starts(
        self, lp: LinearProgram, values: Float[np.ndarray, "starts axes"]
    ) -> arguments.Starts:
        """The starts at these coordinates. A user's variable takes its slacks along."""
        base = {"x": self.x0, "u": self.u0, "v": self.v0, "variable": lp.to_user(self.x0)}
        state = {
            kind: np.broadcast_to(a, (len(values), len(a)))
            for kind, a in base.items()
            if a is not None
        }
        pairs = list(zip(self.axes, values.T, strict=True))
        named = [(coordinate(lp, axis), column) for axis, column in pairs if isinstance(axis, str)]
        for kind in ("variable", "x", "u", "v"):
            columns = {axis.number: column for axis, column in named if axis.kind == kind}
            if columns:
                whole = [columns.get(k, column) for k, column in enumerate(state[kind].T)]
                state[kind] = np.column_stack(whole)
            if columns and kind == "variable":
                state["x"] = lp.to_standard(state[kind])
        for axis, column in pairs:
            if not isinstance(axis, str):
                dx, du = np.split(np.outer(column, axis), [lp.n], axis=1)
                state["x"], state["u"] = state["x"] + dx, state["u"] + du
        return state["x"], state["u"], state.get("v")

    def grid(self, columns: int, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """The centres of the cells of a flat region, along each of its two axes."""
        first, second = (
            low + (high - low) * (np.arange(count) + 0.5) / count
            for (low, high), count in zip(self.limits, (columns, rows), strict=True)
        )
        return first, second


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
    if not isinstance(ranges, Mapping) or not ranges:
        raise ValueError(
            "region is not a mapping; give ranges, as in {'x1': (-4, 4), 'u1': (0, 2)}."
        )
    (x,), (u,), vs = arguments.one_start(lp, x0, u0, v0)
    v = None if vs is None else vs[0]
    axes = tuple(_axis(lp, key) for key in ranges)
    kinds = {coordinate(lp, axis).kind for axis in axes if isinstance(axis, str)}
    if "u" in kinds and v0 is None:
        v = None  # a range of u0 asks about the paper's flow, where v0 follows it
    if "v" in kinds and v is None:
        v = lp.c - lp.A.T @ u
    limits = np.array(
        [checks.vector(f"region[{k!r}]", ends, 2, "end") for k, ends in ranges.items()]
    )
    if len(set(axes)) < len(axes) or (limits[:, 0] >= limits[:, 1]).any():
        raise ValueError("region repeats an axis or has an empty range; give each as (low, high).")
    return Region(axes=axes, limits=limits, x0=x, u0=u, v0=v)


def require_flat(region: Region) -> Region:
    if len(region.axes) != 2:
        raise ValueError(f"region has {len(region.axes)} axes; give two for a map.")
    return region


def cells(first: np.ndarray, second: np.ndarray) -> Float[np.ndarray, "cells 2"]:
    """Every pair of values, row after row."""
    return np.column_stack([np.tile(first, len(second)), np.repeat(second, len(first))])


def singular_set(
    lp: LinearProgram,
    region: Ranges | None = None,
    x0: ArrayLike | None = None,
    u0: ArrayLike | None = None,
    *,
    v0: ArrayLike | None = None,
) -> list[Float[np.ndarray, "points 2"]]:
    """The curves where det M = 0 in a plane of starts, which is given as for `basin_map`."""
    flow = BarrierNewton(lp)
    return singular_curves(flow.lp, require_flat(make_region(flow.lp, region, x0, u0, v0)))


def singular_curves(lp: LinearProgram, region: Region, resolution: int = 160) -> list[np.ndarray]:
    """The zeros of det W, which is det M without its poles: a polynomial in the state."""
    first, second = (np.linspace(low, high, resolution) for low, high in region.limits)
    stage = pivoted_stage(_determinant, lp, 256)
    starts = region.starts(lp, cells(first, second))
    sign, logs = tasks.run([stage], bare(lp), starts)
    regular = np.isfinite(sign * logs)
    if not regular.any():
        return []
    scaled = np.exp(np.clip(logs - np.median(logs[regular]), -200, 200))
    determinant = np.where(regular, sign * scaled, 0.0).reshape(resolution, resolution)
    lines = contourpy.contour_generator(first, second, determinant).lines(0.0)
    return [np.asarray(line) for line in lines]


def _determinant(lp: LinearProgram, x: Array, u: Array, v: Array | None) -> tuple[Array, Array]:
    factors = Pivoted(lp.A, x, slack(lp, u) if v is None else v, 1.0).factors
    return factors.sign[0], jnp.log(abs(factors.pivots) * factors.size).sum(axis=0)


def _axis(lp: LinearProgram, key: CoordinateLike | tuple[float, ...]) -> str | tuple[float, ...]:
    if isinstance(key, tuple) and not isinstance(key, Coordinate):
        return tuple(
            checks.vector("A direction in region", key, lp.n + lp.m, "entry of [x, u]").tolist()
        )
    return coordinate(lp, key).name
