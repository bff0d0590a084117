"""The linear system (1.3), on which the field, the discrete methods and root following all rest.

With `v` as an unknown of its own, and any right-hand sides `h`, `r` and `q`, it reads

    λ dx/x + dv/v = h,        A dx = -r,        Aᵀdu + dv = -q.

Each *column* of `x` and `v` is a separate point, and one number per point is a single row. With
the points along the last axis, tiny systems vectorise across the batch.
"""

from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float

from ..common.arrays import Array, Number, jnp
from .factors import LDL, LU, NumPyLU
from .lanes import MAX_UNROLLED, constant, largest, namespace


class Direction(NamedTuple):
    """A solution of the system, with the relative changes `xi = dx/x` and `nu = dv/v`."""

    dx: Float[Array, "n points"]
    du: Float[Array, "m points"]
    dv: Float[Array, "n points"]
    xi: Float[Array, "n points"]
    nu: Float[Array, "n points"]


class Factorised(Protocol):
    """A factorisation at some points. `sign` is that of det W, and NaN where it is not reliable."""

    sign: Float[Array, "1 points"]

    def __init__(self, A: Array, x: Array, v: Array, lam: Number) -> None: ...

    def solve(self, h: Number, r: Array, q: Array) -> Direction: ...


def in_units(A: Array, x: Array, v: Array) -> tuple[Array, Array]:
    """|x| and |v| in the units that make the largest entry of each column of A one."""
    unit = _nonzero(largest(namespace(A).abs(A))).T
    return abs(x) * unit, abs(v) / unit


def w_matrix(A: Array, x: Array, v: Array, lam: Number) -> Float[Array, "points n+m n+m"]:
    """W of (1.3)."""
    xp, (m, n) = namespace(x), A.shape
    upper = [(lam * v).T[:, :, None] * np.eye(n)[None], -x.T[:, :, None] * A.T[None]]
    lower = xp.broadcast_to(xp.hstack([A, np.zeros((m, m))]), (x.shape[1], m, n + m))
    return xp.concatenate([xp.concatenate(upper, axis=2), lower], axis=1)


def gram_matrix(A: Array, d: Float[Array, "n points"]) -> Float[Array, "points m m"]:
    """M = A D(d) Aᵀ, where d = x/v."""
    return (A[None] * d.T[:, None, :]) @ A.T


class Pivoted:
    """LU factors of W. Regular at a nondegenerate solution and at zeros of x or v (Lemma 1)."""

    def __init__(self, A: Array, x: Array, v: Array, lam: Number) -> None:
        self.A, self.x, self.v, self.lam = A, x, v, lam
        xp = namespace(x)
        x_in_units, v_in_units = in_units(A, x, v)
        x_size, v_size = _nonzero(largest(x_in_units)), _nonzero(largest(v_in_units))
        self.basic = x_in_units / x_size > v_in_units / v_size
        # Rows of one size, whatever the units, make partial pivoting choose well.
        pairs = _nonzero(lam * v_in_units + x_in_units / x_size * v_size)
        rows = _nonzero(largest((abs(A) / _nonzero(largest(abs(A)))).T).T)
        size = xp.concatenate([pairs, xp.broadcast_to(rows, (len(A), x.shape[1]))])
        W = w_matrix(A, x, v, lam)
        self.factors = NumPyLU(W, size) if xp is np else LU(W, constant(size))
        self.sign = self.factors.sign

    def solve(self, h: Number, r: Array, q: Array) -> Direction:
        xp, x, v, basic = namespace(self.x), self.x, self.v, self.basic
        rhs = xp.concatenate([x * (v * h + q), -r])
        dx, du = xp.split(self.factors.solve(rhs), [len(x)])
        dv = -self.A.T @ du - q
        # The solve is accurate relative to the larger of each pair. The first equation then
        # gives the smaller one's change to full relative accuracy, however tiny it is.
        of_larger = xp.where(basic, dx, dv) / xp.where(basic, x, v)
        xi = xp.where(basic, of_larger, (h - of_larger) / self.lam)
        nu = xp.where(basic, h - self.lam * of_larger, of_larger)
        return Direction(x * xi, du, v * nu, xi, nu)


class Gram:
    """Factors of M, as in (1.5). Much faster, but lost at zeros of v and near degeneracy."""

    def __init__(self, A: Array, x: Array, v: Array, lam: Number) -> None:
        self.A, self.x, self.v, self.lam = A, x, v, lam
        self.over_v = 1 / v
        self.d = x * self.over_v
        size = (A * A) @ abs(self.d)  # of M's diagonal, had its terms not cancelled
        self.factors: LDL | LU
        if 0 < len(A) <= MAX_UNROLLED:
            rows, columns = np.tril_indices(len(A))
            self.factors = LDL((A[rows] * A[columns]) @ self.d, size)
        else:
            self.factors = LU(gram_matrix(A, self.d), size)
        # A pivot within some 50ε of its terms has no sign to trust. det W is det M Π v, times a
        # positive factor.
        reliable = jnp.all(abs(self.factors.pivots) > 1e-14, axis=0, keepdims=True)
        sign = self.factors.sign * jnp.prod(jnp.sign(v), axis=0, keepdims=True)
        self.sign = jnp.where(reliable, sign, jnp.nan)

    def solve(self, h: Number, r: Array, q: Array) -> Direction:
        du = self.factors.solve(-self.lam * r - self.A @ (self.x * h + self.d * q))
        dv = -(self.A.T @ du) - q
        nu = dv * self.over_v
        xi = (h - nu) * (1 / self.lam)
        return Direction(self.x * xi, du, dv, xi, nu)


def _nonzero(size: Array) -> Array:
    return namespace(size).where(size > 0, size, 1.0)
