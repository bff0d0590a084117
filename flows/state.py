"""A state (x, u, v), and starts in which v may be left out.

In the paper's flow v is c - Aᵀu. The extended flow lets it start anywhere, and then
q = Aᵀu + v - c decays. `State.of` is the one place where a v that was not given is filled in.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from .common.arrays import Array
from .integrals import slack
from .problems.coordinates import Projection
from .problems.program import LinearProgram

ROUNDING = 1e-9
"""A share of the terms of c - Aᵀu that lies well above their rounding, and below any intent."""


class State(NamedTuple):
    """One point, or many: as columns within an engine, and as rows in a result."""

    x: Array
    u: Array
    v: Array

    @classmethod
    def of(cls, lp: LinearProgram, x: Array, u: Array, v: Array | None = None) -> "State":
        """One point or columns of them, with v = c - Aᵀu unless it is given."""
        if v is not None:
            return cls(x=x, u=u, v=v)
        if u.ndim > 1:
            return cls(x=x, u=u, v=slack(lp, u))
        return cls(x=x, u=u, v=slack(lp, u[:, None])[:, 0])

    def part(self, index: object) -> "State":
        """The same part of x, u and v."""
        return jax.tree.map(lambda a: a[index], self)

    def on(self, lp: LinearProgram, axes: Projection) -> Float[np.ndarray, "*rows axes"]:
        """Some coordinates of one point, or of rows."""
        return np.stack([axis.of(lp, *self) for axis in axes], axis=-1)

    def extended(self, lp: LinearProgram) -> bool:
        """Whether the v of one point differs from c - Aᵀu by more than rounding."""
        terms = abs(lp.c) + abs(self.u) @ abs(lp.A)
        q = self.u @ lp.A + self.v - lp.c
        return bool((abs(q) > ROUNDING * terms).any())


class Starts(NamedTuple):
    """Starts as they were given, one row each; `v0` is None for the paper's flow.

    They become a `State` only within a kernel, a block at a time. Filling in v sooner would take
    memory for every start, and its rounding would depend on the other starts.
    """

    x0: np.ndarray
    u0: np.ndarray
    v0: np.ndarray | None

    @classmethod
    def at(cls, states: Sequence[State]) -> "Starts":
        """Some points as starts."""
        return cls(
            x0=np.array([state.x for state in states]),
            u0=np.array([state.u for state in states]),
            v0=np.array([state.v for state in states]),
        )

    def repeated(self, count: int) -> "Starts":
        """Parts with a single row stretched to `count` rows, without copying."""
        return jax.tree.map(lambda a: np.broadcast_to(a, (count, a.shape[1])), self)

    def columns(self) -> tuple[Array, Array, Array | None]:
        """As a kernel takes them."""
        return self.x0.T, self.u0.T, None if self.v0 is None else self.v0.T

    def states(self, lp: LinearProgram) -> list[State]:
        """Each of a few starts as a point."""
        x, u, v = State.of(lp, *self.columns())
        return [State(*point) for point in zip(x.T, u.T, v.T, strict=True)]
