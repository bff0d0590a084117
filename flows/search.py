"""Look for the equilibria of a user's own field, from known points and from a grid."""

from collections.abc import Mapping
from itertools import product

import numpy as np
from jaxtyping import Float

from .algebra.tableau import snapped
from .common import checks
from .common.arrays import ArrayLike
from .own import Flow
from .problems.coordinates import Coordinate, coordinate
from .rests import BLUR, Rest, newton

States = Float[np.ndarray, "z points"]


def search(flow: Flow, known: States, region: Mapping[str, ArrayLike]) -> tuple[States, Rest]:
    """The different zeros that Newton's method finds, sorted, and what it sees there.

    One that is `known` comes back to the last bit. The search also starts just beside each of
    those, since a barrier field may be 0/0 at the point itself.
    """
    if not isinstance(region, Mapping):
        raise ValueError("region is not a mapping; give ranges like {'x1': (0, 4), 'x2': (0, 2)}.")
    lp = flow.lp
    box = {coordinate(lp, k): checks.vector(f"region[{k!r}]", region[k], 2, "end") for k in region}
    grid = _grid(flow, box)
    size = abs(np.hstack([known, grid])).max(axis=1, keepdims=True, initial=0.0)
    size[size == 0] = 1.0
    found = newton(flow._linear, np.hstack([known, known + size / 1000, grid]), size, steps=100)
    # Drop what has strayed from the grid: a periodic field has zeros without end.
    from_grid = found[:, 2 * known.shape[1] :]
    for axis, ends in box.items():
        x, u = np.split(np.nan_to_num(from_grid).T, [lp.n], axis=1)
        from_grid[:, abs(axis.of(lp, x, u, u) - ends.mean()) > 0.51 * np.ptp(ends)] = np.nan

    points: set[tuple[float, ...]] = set()
    for z in found.T[np.isfinite(found).all(axis=0)]:
        # A root takes the first value that it was given. A multiple one is known only roughly.
        values = np.column_stack([known, *points, snapped(z, size[:, 0], 100 * BLUR**2)])
        same = (abs(values - z[:, None]) <= 100 * BLUR * size).all(axis=0)
        points.add(tuple(values[:, same.argmax()]))
    zeros = np.reshape(sorted(points), (-1, len(size))).T
    return zeros, Rest.near(flow._linear, zeros, size)


def _grid(flow: Flow, box: Mapping[Coordinate, np.ndarray]) -> States:
    """Up to 21 values of each coordinate, and 1,000 points. Other variables are 1, and u is 0."""
    if any(axis.kind == "v" or (axis.kind == "u" and not flow.duals) for axis in box):
        raise ValueError(f"region has a coordinate that the state of {flow.name!r} lacks.")
    if not box:
        return np.empty((flow._size, 0))
    lp, count = flow.lp, int(np.clip(1000 ** (1 / len(box)), 2, 21))
    values = np.array(list(product(*(np.linspace(low, high, count) for low, high in box.values()))))

    def placed(kind: str, rows: np.ndarray) -> np.ndarray:
        for axis, column in zip(box, values.T, strict=True):
            if axis.kind == kind:
                rows[:, axis.number] = column
        return rows

    x = placed("x", lp.to_standard(placed("variable", np.ones((len(values), len(lp.names))))))
    return flow._z(x.T, placed("u", np.zeros((len(values), lp.m))).T)
