"""A linear program seen from a basis B, where T = B⁻¹N, x* = B⁻¹b and v* = c_N - Tᵀc_B:

    x_B + T x_N = x*,        v_N - Tᵀv_B = v*.

No operation on the rows of A changes these n equations, and a change of units only scales each.
An entry that is merely the rounding of its terms is set to zero, which keeps a degenerate problem
exactly degenerate. Each point, on the last axis, has a basis of its own.

The basis to use at a state is the dominant one, here called the *heaviest*: that of the largest
|det B| Π √|x_B/v_B|. Its square is the largest term of det M in the Cauchy-Binet formula.
Exchanging the columns i and j multiplies it by |T_ij| √|x_j/v_j| / √|x_i/v_i|, so in the heaviest
basis none of these *gains* is much above 1, however widely x and v range.
"""

from functools import cache
from typing import NamedTuple

import jax
import numpy as np
import scipy.linalg
from jaxtyping import Bool, Float, Int

from ..common.arrays import Array
from ..problems.program import LinearProgram
from ..problems.rank import equilibrate
from . import lanes
from .lanes import first_largest, largest, namespace, permuted, product, solve, total

ROUNDING = 64 * np.finfo(float).eps
"""A sum is zero when it is below this share of its terms, which allows for a few dozen of them."""

HEAVIER = 0.5
"""A column enters the basis once it adds this to log|det B √(x/v)|; any such margin would do."""


class Tableau(NamedTuple):
    """Vectors here are in `order`: the m basic columns, then the rest.

    The *large* member of a pair is x_B or v_N, and the *small* one v_B or x_N.
    """

    order: Int[Array, "n points"]
    inverse: Float[Array, "m m points"]
    T: Float[Array, "m n-m points"]
    limit: Float[Array, "n points"]  # x*, then v*
    T_terms: Float[Array, "m n-m points"]  # the sizes of what was summed to make each entry
    limit_terms: Float[Array, "n points"]

    @property
    def basic(self) -> Bool[np.ndarray, "n 1"]:
        return _first(len(self.T), len(self.order))

    def swapped(self, x: Array, v: Array) -> tuple[Array, Array]:
        """x and v as large and small members, or those as x and v."""
        xp = namespace(x)
        return xp.where(self.basic, x, v), xp.where(self.basic, v, x)

    def unordered(self, a: Float[Array, "n points"]) -> Float[Array, "n points"]:
        """A vector in the order of A's columns."""
        xp, index = namespace(a), np.arange(len(a))[:, None, None]
        if xp is np:
            return permuted(a, self.order.argsort(axis=0))
        # XLA sorts too slowly, and outside the kernel. So compare every place with every column.
        if self.order.shape[1] == 1:
            return permuted(a, xp.where(self.order[None] == index, index.swapaxes(0, 1), 0).sum(1))
        return xp.where(self.order[None] == index, a[None], 0).sum(axis=1, dtype=a.dtype)

    def duals(self, c: Array, v_B: Float[Array, "m points"]) -> Float[Array, "m points"]:
        """The u with Bᵀu = c_B - v_B. Where u* is zero, it keeps the digits of a tiny v_B."""
        terms = self.inverse * c[self.order[: len(v_B)]][:, None]
        limit = snapped(terms.sum(axis=0), abs(terms).sum(axis=0))
        return limit - (self.inverse * v_B[:, None]).sum(axis=0)

    def shares(self) -> Float[Array, "n points"]:
        """For each small member, the most that a unit of it adds to an equation, over x* or v*.

        Where that limit is zero, the size of the terms that cancelled in it serves instead.
        """
        xp, T, m = namespace(self.T), abs(self.T), len(self.T)
        sizes = xp.where(self.limit == 0, self.limit_terms, abs(self.limit))
        per = xp.where(sizes == 0, 0.0, 1 / sizes)
        of_v_B = (T * per[None, m:]).max(axis=1, initial=0.0)
        of_x_N = (T * per[:m, None]).max(axis=0, initial=0.0)
        return xp.concatenate([of_v_B, of_x_N])

    def null_space(self) -> Float[np.ndarray, "n-m n"]:
        """Of one basis, in A's order: the change of x as each nonbasic column grows by 1."""
        T = self.T[..., 0]
        return np.hstack([-T.T, np.eye(len(T.T))])[:, self.order[:, 0].argsort()]

    def residual(self, large: Array, small: Array) -> tuple[Array, Array]:
        """The left sides less the right ones, and the sizes of their terms."""
        terms = abs(large) + coupled(self.T_terms, abs(small), 1) + self.limit_terms
        return large + coupled(self.T, small) - self.limit, terms


@cache
def _first(m: int, n: int) -> Bool[np.ndarray, "n 1"]:
    return np.arange(n)[:, None] < m


def coupled(T: Array, small: Float[Array, "n points"], sign: int = -1) -> Float[Array, "n points"]:
    """T x_N above -Tᵀv_B; with `sign` 1, for sizes, above +Tᵀv_B."""
    m = len(T)
    sums = (T * small[None, m:]).sum(axis=1), sign * (T * small[:m, None]).sum(axis=0)
    return namespace(small).concatenate(sums)


def snapped(value: Array, terms: Array, rounding: float = ROUNDING) -> Array:
    """A sum, or zero if it is only the rounding of terms whose sizes add up to `terms`."""
    return namespace(value).where(abs(value) <= rounding * terms, 0.0, value)


def tableau_of(lp: LinearProgram, order: Int[Array, "n points"]) -> Tableau:
    """The tableau of each basis, from A itself, so that no error carries over from another."""
    xp, m, k, points = namespace(order), lp.m, lp.n - lp.m, order.shape[1]
    columns, costs = lp.A.take(order, axis=1, mode="clip"), lp.c[order]
    B, eye = columns[:, :m], np.eye(m)[:, :, None]
    # Solve B X = [N, b, I], so that X = [T, x*, B⁻¹].
    given = xp.broadcast_to(xp.concatenate([lp.b[:, None, None], eye], axis=1), (m, m + 1, points))
    right = xp.concatenate([columns[:, m:], given], axis=1)
    # Rows of one size make partial pivoting choose well, and refinement mends what it does not.
    sizes = xp.max(abs(B) / largest(abs(B)), axis=1, keepdims=True, initial=0.0)
    rough = solve(B / sizes, eye / sizes)[0]
    X = product(rough, right)
    # Skeel's bound |B⁻¹|(|right| + |B||X|): refinement's own rounding is ε times this.
    terms = product(abs(rough), abs(right) + product(abs(B), abs(X)))
    change = product(rough, right - product(B, X))
    # It also leaves (I - rough B) times the first error, which the change has just measured. That
    # is all there is of a zero that has no terms. Each entry is held to its own bound, and not to
    # its neighbours: in some units true entries are 1e-25 of their row, and less.
    left = product(abs(eye - product(rough, B)), abs(change))
    X = snapped(X + change, terms + 4 * left / ROUNDING)
    T = X[:, :k]
    T_terms = xp.where(T == 0, 0.0, terms[:, :k])
    v_terms = abs(costs[m:]) + (T_terms * abs(costs[:m, None])).sum(axis=0)
    v = snapped(costs[m:] - (T * costs[:m, None]).sum(axis=0), v_terms)
    limit, limit_terms = xp.concatenate([X[:, k], v]), xp.concatenate([terms[:, k], v_terms])
    return Tableau(order, X[:, k + 1 :], T, limit, T_terms, limit_terms)


@np.errstate(all="ignore")
def any_tableau(lp: LinearProgram) -> Tableau:
    """The tableau of one well-conditioned basis, from which to pivot."""
    rows, columns = equilibrate(lp.A)
    order = np.arange(lp.n)
    if lp.m:
        order = scipy.linalg.qr(rows[:, None] * lp.A * columns, mode="r", pivoting=True)[1]
    return tableau_of(lp, order[:, None].astype(np.int32))


def spread(tableau: Tableau, like: Array) -> Tableau:
    """One tableau for every point of `like`."""
    xp = namespace(like)
    return jax.tree.map(lambda a: xp.repeat(a, like.shape[-1], axis=-1), tableau)


def weights(log_x: Array, log_v: Array) -> Array:
    """log √|x/v|, in which a zero outweighs any number."""
    xp = namespace(log_x)
    return (xp.maximum(log_x, -1e12) - xp.maximum(log_v, -1e12)) / 2


class _Exchange(NamedTuple):
    """A basis on the way to the heaviest, with the logarithm of each exchange's gain."""

    T: Array
    weight: Array
    places: Array
    gain: Array

    @classmethod
    def at(cls, T: Array, weight: Array, places: Array) -> "_Exchange":
        m = len(T)
        gain = namespace(T).log(abs(T)) + (weight[None, m:] - weight[:m, None])
        return cls(T, weight, places, gain.reshape(-1, T.shape[-1]))

    def pays(self) -> Array:
        return largest(self.gain) > HEAVIER


@np.errstate(all="ignore")
def heaviest(tableau: Tableau, weight: Float[Array, "n points"]) -> Int[Array, "n points"]:
    """The places in `order` of the basis in which no term can far outweigh a large member.

    `weight` is in `order` too. This is the basis of about the largest |det B| Π √|x_B/v_B|.
    """
    xp, (m, k, _) = namespace(weight), tableau.T.shape

    def pivot(old: _Exchange) -> _Exchange:
        """The simplex method's exchange at the largest gain. Masks pick its row and column."""
        T, pick = old.T, first_largest(old.gain).reshape(m, k, -1)
        row, column = xp.any(pick, axis=1, keepdims=True), xp.any(pick, axis=0, keepdims=True)
        across = xp.where(row, T, 0.0).sum(axis=0, keepdims=True)
        down = xp.where(column, T, 0.0).sum(axis=1, keepdims=True)
        entry = xp.where(column, across, 0.0).sum(axis=1, keepdims=True)
        across = xp.where(column, 1.0, across) / entry
        # This T only chooses pivots, so it may lose a small entry, but must not make one up.
        rest = snapped(xp.where(column, 0.0, T) - down * across, abs(T), ROUNDING**0.5)

        def exchanged(a: Array) -> Array:
            leaves, enters = row[:, 0], column[0]
            leaving, entering = total(a[:m] * leaves), total(a[m:] * enters)
            parts = xp.where(leaves, entering, a[:m]), xp.where(enters, leaving, a[m:])
            return xp.concatenate(parts).astype(a.dtype)

        new = _Exchange.at(xp.where(row, across, rest), *map(exchanged, (old.weight, old.places)))
        return lanes.choose(old.pays(), new, old)

    places = xp.broadcast_to(xp.arange(m + k, dtype=np.int32)[:, None], weight.shape)
    if not m * k:
        return places
    first = _Exchange.at(tableau.T, weight, places)
    # Each exchange gains, so none repeats. The limit only guards against a T spoilt by rounding.
    return lanes.until_done(_Exchange.pays, pivot, first, 10 * m).places


def heaviest_tableau(lp: LinearProgram, old: Tableau, weight: Float[Array, "n points"]) -> Tableau:
    """That of the `heaviest` basis, by pivots from an `old` one. `weight` is in A's order."""
    return tableau_of(lp, permuted(old.order, heaviest(old, permuted(weight, old.order))))
