"""The linear system (1.3), on which the field, the discrete methods and root following all rest.

With `v` as an unknown of its own, and any right-hand sides `h`, `r` and `q`, it reads

    λ dx/x + dv/v = h,        A dx = -r,        Aᵀdu + dv = -q.

There are two ways to solve it. `Pivoted` eliminates dv and multiplies the first equation by x v,
so that a zero of x or v does no harm. That leaves the matrix W, of order n + m:

    [ λ D(v)   -D(x) Aᵀ ] [ dx ]   [ x (v h + q) ]
    [   A          0    ] [ du ] = [     -r      ]

`Gram` eliminates dx as well, which takes a division by v. With d = x/v, that leaves the Gram matrix
M = A D(d) Aᵀ, of order m only:

    M du = -λ r - A (x h + d q).

Each *column* of `x` and `v` is a separate point, and one number per point is a single row. With
the points along the last axis, tiny systems vectorise across the batch.
"""

from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float

from ..common.arrays import Array, Number, jnp
from .factors import LDL, LU, NumPyLU
from .lanes import MAX_UNROLLED, constant, largest, namespace

RELIABLE_PIVOT = 1e-14
"""A pivot of M below this share of its terms, some 50 ε, may be rounding: its sign is unknown."""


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
    column_size = _nonzero(largest(namespace(A).abs(A))).T
    return abs(x) * column_size, abs(v) / column_size


def w_matrix(A: Array, x: Array, v: Array, lam: Number) -> Float[Array, "points n+m n+m"]:
    """W of (1.3)."""
    xp = namespace(x)
    m, n = A.shape
    points = x.shape[1]
    upper_left = (lam * v).T[:, :, None] * np.eye(n)[None]
    upper_right = -x.T[:, :, None] * A.T[None]
    lower = xp.broadcast_to(xp.hstack([A, np.zeros((m, m))]), (points, m, n + m))
    upper = xp.concatenate([upper_left, upper_right], axis=2)
    return xp.concatenate([upper, lower], axis=1)


def gram_matrix(A: Array, d: Float[Array, "n points"]) -> Float[Array, "points m m"]:
    """M = A D(d) Aᵀ, where d = x/v."""
    return (A[None] * d.T[:, None, :]) @ A.T


class Pivoted:
    """LU factors of W. Regular at a nondegenerate solution and at zeros of x or v (Lemma 1)."""

    def __init__(self, A: Array, x: Array, v: Array, lam: Number) -> None:
        self.A = A
        self.x = x
        self.v = v
        self.lam = lam
        xp = namespace(x)

        # x and v have different units, so each is compared with the largest of its own kind.
        x_in_units, v_in_units = in_units(A, x, v)
        x_size = _nonzero(largest(x_in_units))
        v_size = _nonzero(largest(v_in_units))
        relative_x = x_in_units / x_size
        self.x_is_larger = relative_x > v_in_units / v_size

        # Rows of one size, whatever the units, make partial pivoting choose well. An upper row of W
        # is λ v dx + x dv. Its size is that of those terms for dx = 1 and dv = v_size/x_size.
        upper_sizes = _nonzero(lam * v_in_units + relative_x * v_size)
        lower_sizes = xp.broadcast_to(_row_sizes(A), (len(A), x.shape[1]))
        size = xp.concatenate([upper_sizes, lower_sizes])

        W = w_matrix(A, x, v, lam)
        # The solution does not depend on the scale, so a derivative need not go through it.
        self.factors = NumPyLU(W, size) if xp is np else LU(W, constant(size))
        self.sign = self.factors.sign

    def solve(self, h: Number, r: Array, q: Array) -> Direction:
        xp = namespace(self.x)
        x = self.x
        v = self.v
        rhs = xp.concatenate([x * (v * h + q), -r])
        dx, du = xp.split(self.factors.solve(rhs), [len(x)])
        dv = -self.A.T @ du - q

        # The solve is accurate relative to the larger of each pair. The first equation, which is
        # λ xi + nu = h, then gives the smaller one's change to full relative accuracy, however
        # tiny it is.
        x_is_larger = self.x_is_larger
        of_larger = xp.where(x_is_larger, dx, dv) / xp.where(x_is_larger, x, v)
        xi = xp.where(x_is_larger, of_larger, (h - of_larger) / self.lam)
        nu = xp.where(x_is_larger, h - self.lam * of_larger, of_larger)
        return Direction(dx=x * xi, du=du, dv=v * nu, xi=xi, nu=nu)


class Gram:
    """Factors of M, as in (1.5). Much faster, but lost at zeros of v and near degeneracy."""

    def __init__(self, A: Array, x: Array, v: Array, lam: Number) -> None:
        self.A = A
        self.x = x
        self.lam = lam
        self.over_v = 1 / v
        self.d = x * self.over_v

        size = (A * A) @ abs(self.d)  # of M's diagonal, had its terms not cancelled
        self.factors: LDL | LU
        if 0 < len(A) <= MAX_UNROLLED:
            # M_ij = Σ_k A_ik A_jk d_k, so one product gives the lower triangle at all points.
            rows, columns = np.tril_indices(len(A))
            lower_triangle = (A[rows] * A[columns]) @ self.d
            self.factors = LDL(lower_triangle, size)
        else:
            self.factors = LU(gram_matrix(A, self.d), size)

        reliable = jnp.all(abs(self.factors.pivots) > RELIABLE_PIVOT, axis=0, keepdims=True)
        # det W is det M Π v, times a positive factor.
        sign = self.factors.sign * jnp.prod(jnp.sign(v), axis=0, keepdims=True)
        self.sign = jnp.where(reliable, sign, jnp.nan)

    def solve(self, h: Number, r: Array, q: Array) -> Direction:
        du = self.factors.solve(-self.lam * r - self.A @ (self.x * h + self.d * q))
        dv = -(self.A.T @ du) - q
        nu = dv * self.over_v
        xi = (h - nu) * (1 / self.lam)
        return Direction(dx=self.x * xi, du=du, dv=dv, xi=xi, nu=nu)


def _row_sizes(A: Array) -> Float[Array, "m 1"]:
    """The largest entry of each row of A, once the largest of each column has been made one."""
    scaled = abs(A) / _nonzero(largest(abs(A)))
    return _nonzero(largest(scaled.T).T)


def _nonzero(size: Array) -> Array:
    """A size that can be divided by: 1 stands in for zero."""
    return namespace(size).where(size > 0, size, 1.0)
