"""A linear program seen from a basis: its simplex tableau, and the choice of that basis.

Split the columns of A into a basis B and the rest N, and put T = B⁻¹N, x* = B⁻¹b and
v* = c_N - Tᵀc_B. With u eliminated, Ax = b and Aᵀu + v = c become the n equations

    x_B + T x_N = x*,        v_N - Tᵀv_B = v*.

No operation on the rows of A changes these, and a change of units only scales each. Every column
has a pair (x_j, v_j). Its *large* member, x_B or v_N, stands alone in one equation, and tends to x*
or v* if a trajectory tends to this vertex. Its *small* member, v_B or x_N, then tends to zero.

**The basis.** Along a trajectory x and v range over hundreds of orders of magnitude. In a fixed
basis the terms T x_N could dwarf x_B, which would then be lost in their rounding. So the basis to
use at a state is the dominant one, here called the *heaviest*: that of the largest
|det B| Π √|x_B/v_B|. Its square is the largest term of det M in the Cauchy-Binet formula for
M = A diag(x/v) Aᵀ. Exchanging the basic column i for j multiplies it by

    |T_ij| √|x_j/v_j| / √|x_i/v_i|,

so in the heaviest basis none of these *gains* is much above 1, however widely x and v range.
`heaviest` finds such a basis by simplex pivots, each at the largest gain. It works in logarithms.

**Exact zeros.** Where T, x* or v* is zero, as in a degenerate problem, floating point leaves a
residue near ε. That would pass for a true entry once x or v had fallen as far, and would change
where the trajectory ends. So each entry is computed along with the size of its *terms*, the sum of
the absolute values of what was added to make it, and is set to zero if it is only their rounding.

Each point, on the last axis, has a basis of its own; see `lanes.py`.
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
from .lanes import (
    choose,
    first_largest,
    largest,
    namespace,
    permuted,
    product,
    solve,
    total,
    until_done,
)

ROUNDING = 64 * np.finfo(float).eps
"""A sum is zero when it is below this share of its terms, which allows for a few dozen of them."""

LEFTOVER_MARGIN = 4
"""The safety factor on the error that refinement leaves, which is an estimate and not a bound."""

PIVOT_ROUNDING = ROUNDING**0.5
"""What stands for ROUNDING in a T that is updated by pivots, and so gathers error as it goes.

Such a T only chooses the next pivot. To lose a small entry does little harm, but a pivot on a
residue would make the basis singular. So half of the digits are given up.
"""

HEAVIER = 0.5
"""A column enters the basis once the logarithm of its gain is above this.

Any such margin would do. It keeps rounding from exchanging two equally heavy bases for ever.
"""

PIVOTS_PER_ROW = 10
"""`heaviest` stops after this many pivots for each row of A.

Each exchange gains, so no basis repeats. The limit only guards against a T spoilt by rounding.
"""

LOG_OF_ZERO = -1e12
"""What stands for log 0: far below the logarithm of any float, but finite, so it can cancel."""


class Tableau(NamedTuple):
    """The equations in one basis for each point.

    Vectors here are in `order`: the m basic columns, then the rest. So the large members are x_B
    above v_N, and the small ones v_B above x_N.
    """

    order: Int[Array, "n points"]  # the column of A that stands in each place
    inverse: Float[Array, "m m points"]  # B⁻¹
    T: Float[Array, "m n-m points"]
    limit: Float[Array, "n points"]  # x*, then v*
    T_terms: Float[Array, "m n-m points"]  # the sizes of what was summed to make each entry
    limit_terms: Float[Array, "n points"]

    @property
    def basic(self) -> Bool[np.ndarray, "n 1"]:
        """Which places are basic. They are the first m, at every point."""
        return _first_places(len(self.T), len(self.order))

    def swapped(self, x: Array, v: Array) -> tuple[Array, Array]:
        """x and v as large and small members, or those as x and v: the swap is its own inverse."""
        xp = namespace(x)
        return xp.where(self.basic, x, v), xp.where(self.basic, v, x)

    def unordered(self, a: Float[Array, "n points"]) -> Float[Array, "n points"]:
        """A vector that is in `order`, put back in the order of A's columns."""
        xp = namespace(a)
        if xp is np:
            return permuted(a, self.order.argsort(axis=0))

        # XLA's sort is slow, and is not fused with other code. So compare places with columns:
        # stands_at[j, i] says that column j of A is in place i, which is true of one i for each j.
        columns = np.arange(len(a))[:, None, None]
        stands_at = self.order[None] == columns
        if self.order.shape[1] == 1:
            # All the points share one basis, so its permutation is inverted just once.
            places = np.arange(len(a))[None, :, None]
            return permuted(a, xp.where(stands_at, places, 0).sum(axis=1))
        return xp.where(stands_at, a[None], 0).sum(axis=1, dtype=a.dtype)

    def duals(self, c: Array, v_B: Float[Array, "m points"]) -> Float[Array, "m points"]:
        """The u with Bᵀu = c_B - v_B.

        It is computed as u* - B⁻ᵀv_B, where u* = B⁻ᵀc_B. To form c_B - v_B first would lose a tiny
        v_B, which is all there is of u where u* is zero.
        """
        c_B = c[self.order[: len(v_B)]]
        summands = self.inverse * c_B[:, None]
        u_limit = snapped(summands.sum(axis=0), abs(summands).sum(axis=0))
        return u_limit - product(self.inverse.swapaxes(0, 1), v_B[:, None])[:, 0]

    def shares(self) -> Float[Array, "n points"]:
        """For each small member, the most that a unit of it adds to an equation, over x* or v*.

        That is max_j |T_ij / v*_j| for the basic v_i, and max_i |T_ij / x*_i| for the nonbasic x_j.
        Where a limit is zero, the size of the terms that cancelled in it serves instead. An
        equation that has no such terms either is left out.

        A small member times its share says how far it still holds the large ones from their limits,
        which is what tests of convergence ask.
        """
        xp = namespace(self.T)
        m = len(self.T)
        magnitudes = abs(self.T)
        sizes = xp.where(self.limit == 0, self.limit_terms, abs(self.limit))
        over_size = xp.where(sizes == 0, 0.0, 1 / sizes)
        of_v_B = (magnitudes * over_size[None, m:]).max(axis=1, initial=0.0)
        of_x_N = (magnitudes * over_size[:m, None]).max(axis=0, initial=0.0)
        return xp.concatenate([of_v_B, of_x_N])

    def null_space(self) -> Float[np.ndarray, "n-m n"]:
        """The change of x as each nonbasic column grows by 1, one to a row, in A's order.

        These rows, [-Tᵀ, I], span the null space of A. Only the first point's basis is used.
        """
        T = self.T[..., 0]
        in_order = np.hstack([-T.T, np.eye(T.shape[1])])
        place_of_column = self.order[:, 0].argsort()
        return in_order[:, place_of_column]

    def residual(self, large: Array, small: Array) -> tuple[Array, Array]:
        """The left sides of the n equations less the right ones, and the sizes of their terms."""
        terms = abs(large) + coupled(self.T_terms, abs(small), sign=1) + self.limit_terms
        residual = large + coupled(self.T, small) - self.limit
        return residual, terms


@cache
def _first_places(m: int, n: int) -> Bool[np.ndarray, "n 1"]:
    return np.arange(n)[:, None] < m


def coupled(T: Array, small: Float[Array, "n points"], sign: int = -1) -> Float[Array, "n points"]:
    """What the small members add to the n equations: T x_N above -Tᵀv_B.

    With `sign` 1 the lower part is +Tᵀv_B, which serves to add up the sizes of terms.
    """
    m = len(T)
    in_primal = (T * small[None, m:]).sum(axis=1)
    in_dual = sign * (T * small[:m, None]).sum(axis=0)
    return namespace(small).concatenate([in_primal, in_dual])


def snapped(value: Array, terms: Array, rounding: float = ROUNDING) -> Array:
    """A sum, or zero if it is only the rounding of terms whose sizes add up to `terms`."""
    return namespace(value).where(abs(value) <= rounding * terms, 0.0, value)


# The tableau of a given basis.


def tableau_of(lp: LinearProgram, order: Int[Array, "n points"]) -> Tableau:
    """The tableau of each basis, from A itself, so that no error carries over from another."""
    xp = namespace(order)
    m = lp.m
    nonbasic = lp.n - m
    points = order.shape[1]
    # Every index is in range. "clip" spares JAX its default, which tests each and fills in NaN.
    columns = lp.A.take(order, axis=1, mode="clip")
    costs = lp.c[order]

    # One solve, B X = [N, b, I], gives X = [T, x*, B⁻¹].
    b_and_identity = xp.concatenate([lp.b[:, None, None], np.eye(m)[:, :, None]], axis=1)
    b_and_identity = xp.broadcast_to(b_and_identity, (m, m + 1, points))
    right = xp.concatenate([columns[:, m:], b_and_identity], axis=1)
    X, X_terms = _solve_with_exact_zeros(columns[:, :m], right)

    T = X[:, :nonbasic]
    # A zero of T is now taken to be exact, so it brings no rounding into the sums that use it.
    T_terms = xp.where(T == 0, 0.0, X_terms[:, :nonbasic])
    x_limit = X[:, nonbasic]
    x_terms = X_terms[:, nonbasic]

    c_B = costs[:m, None]
    c_N = costs[m:]
    v_terms = abs(c_N) + (T_terms * abs(c_B)).sum(axis=0)
    v_limit = snapped(c_N - (T * c_B).sum(axis=0), v_terms)

    return Tableau(
        order=order,
        inverse=X[:, nonbasic + 1 :],
        T=T,
        limit=xp.concatenate([x_limit, v_limit]),
        T_terms=T_terms,
        limit_terms=xp.concatenate([x_terms, v_terms]),
    )


def _solve_with_exact_zeros(
    B: Float[Array, "m m points"], right: Float[Array, "m k points"]
) -> tuple[Array, Array]:
    """The X with B X = right, with zero for what is only error, and the sizes of X's terms.

    With an approximate inverse Z, take X = Z right and one step of iterative refinement, which
    adds the correction Z (right - B X). Two errors remain in each entry.

    1. The rounding of that step itself. By Skeel's componentwise bound it is about ε times
       |Z| (|right| + |B| |X|), and these are the entry's terms.
    2. (I - Z B) times the error of the first X, which the correction has just measured. Where B is
       sparse, a true zero may have next to no terms. The first bound is then next to zero, and
       without this one the entry's error would pass for a value.

    Each entry is held to its own bound, and never compared with its neighbours. In some units true
    entries are 1e-25 of their row, and less.
    """
    xp = namespace(B)
    identity = np.eye(len(B))[:, :, None]

    # Rows of one size make partial pivoting choose well, and refinement mends what it does not.
    # A row is measured by its entries as shares of their columns' largest, so that the units of x
    # do not count. Only the rows are scaled, on both sides, so Z is still B⁻¹.
    row_sizes = xp.max(abs(B) / largest(abs(B)), axis=1, keepdims=True, initial=0.0)
    Z = solve(B / row_sizes, identity / row_sizes).solution

    X = product(Z, right)
    terms = product(abs(Z), abs(right) + product(abs(B), abs(X)))
    correction = product(Z, right - product(B, X))
    leftover = product(abs(identity - product(Z, B)), abs(correction))
    # `snapped` multiplies by ROUNDING, so its threshold is the sum of the two errors.
    refined = snapped(X + correction, terms + LEFTOVER_MARGIN * leftover / ROUNDING)
    return refined, terms


@np.errstate(all="ignore")
def any_tableau(lp: LinearProgram) -> Tableau:
    """The tableau of one well-conditioned basis, from which to pivot.

    The basis is the first m columns that QR with column pivoting picks from the equilibrated A.
    """
    row_scales, column_scales = equilibrate(lp.A)
    if lp.m == 0:
        order = np.arange(lp.n)
    else:
        equilibrated = row_scales[:, None] * lp.A * column_scales
        _, order = scipy.linalg.qr(equilibrated, mode="r", pivoting=True)
    return tableau_of(lp, order[:, None].astype(np.int32))


def spread(tableau: Tableau, like: Array) -> Tableau:
    """The tableau of one point, repeated for every point of `like`."""
    xp = namespace(like)
    points = like.shape[-1]
    return jax.tree.map(lambda a: xp.repeat(a, points, axis=-1), tableau)


# The heaviest basis.


def weights(log_x: Array, log_v: Array) -> Array:
    """The weight of each column, log √|x/v|, from log|x| and log|v|.

    A zero of v outweighs any number, and any number outweighs a zero of x.
    """
    xp = namespace(log_x)
    return (xp.maximum(log_x, LOG_OF_ZERO) - xp.maximum(log_v, LOG_OF_ZERO)) / 2


def heaviest_tableau(lp: LinearProgram, old: Tableau, weight: Float[Array, "n points"]) -> Tableau:
    """That of the `heaviest` basis, by pivots from an `old` one. `weight` is in A's order."""
    places = heaviest(old, permuted(weight, old.order))
    return tableau_of(lp, permuted(old.order, places))


@np.errstate(all="ignore")
def heaviest(tableau: Tableau, weight: Float[Array, "n points"]) -> Int[Array, "n points"]:
    """The heaviest basis, as a permutation of the places in `tableau.order`.

    `weight` is in that order too. The result is a local maximum of log|det B| plus the weights of
    the basic columns: no single exchange adds more than HEAVIER.

    A gain is the geometric mean of |T_ij x_j/x_i| and |T_ij v_i/v_j|, which are a primal and a dual
    term over their large members. So this bounds their product. It bounds each alone only as far as
    |x_i v_i| and |x_j v_j| are of one size.
    """
    xp = namespace(weight)
    m, nonbasic, _ = tableau.T.shape
    places = xp.broadcast_to(xp.arange(m + nonbasic, dtype=np.int32)[:, None], weight.shape)
    if m == 0 or nonbasic == 0:
        return places
    first = _Basis.at(tableau.T, weight, places)
    last = until_done(_Basis.can_gain, _pivot_at_largest_gain, first, PIVOTS_PER_ROW * m)
    return last.places


class _Basis(NamedTuple):
    """A basis on the way to the heaviest. Its vectors have the m basic columns first."""

    T: Float[Array, "m n-m points"]
    weight: Float[Array, "n points"]
    places: Int[Array, "n points"]  # where each column stood in the first basis
    log_gain: Float[Array, "exchanges points"]  # one for each entry of T, row after row

    @classmethod
    def at(cls, T: Array, weight: Array, places: Array) -> "_Basis":
        """The basis with its gains: log|T_ij|, plus the weight that enters, less what leaves."""
        m = len(T)
        log_gain = namespace(T).log(abs(T)) + (weight[None, m:] - weight[:m, None])
        return cls(T=T, weight=weight, places=places, log_gain=log_gain.reshape(-1, T.shape[-1]))

    def can_gain(self) -> Bool[Array, "1 points"]:
        return largest(self.log_gain) > HEAVIER


def _pivot_at_largest_gain(old: _Basis) -> _Basis:
    """One exchange at each point that can gain by it. Masks mark each point's row and column."""
    xp = namespace(old.weight)
    m, nonbasic, _ = old.T.shape
    is_pivot = first_largest(old.log_gain).reshape(m, nonbasic, -1)
    in_row = xp.any(is_pivot, axis=1, keepdims=True)
    in_column = xp.any(is_pivot, axis=0, keepdims=True)

    T = _pivoted(old.T, in_row, in_column)
    leaves = in_row[:, 0]
    enters = in_column[0]
    weight = _exchanged(old.weight, leaves, enters)
    places = _exchanged(old.places, leaves, enters)
    new = _Basis.at(T, weight, places)
    return choose(old.can_gain(), new, old)


def _pivoted(
    T: Float[Array, "m n-m points"],
    in_row: Bool[Array, "m 1 points"],
    in_column: Bool[Array, "1 n-m points"],
) -> Float[Array, "m n-m points"]:
    """T after the simplex method's pivot on p = T_rs, where the masks mark row r and column s.

    The column that leaves the basis takes the place of the one that enters, so that

        T_rs becomes 1/p,           T_rj becomes T_rj/p,
        T_is becomes -T_is/p,       T_ij becomes T_ij - T_is T_rj/p.

    The formulas for column j also give column s, if its entries are first replaced by 1 in row r
    and 0 elsewhere. The multipliers T_is and p are still the old ones.
    """
    xp = namespace(in_row)
    # To sum with all else set to zero reads the marked row or column, with no index.
    pivot_row = xp.where(in_row, T, 0.0).sum(axis=0, keepdims=True)
    pivot_column = xp.where(in_column, T, 0.0).sum(axis=1, keepdims=True)
    pivot = xp.where(in_column, pivot_row, 0.0).sum(axis=1, keepdims=True)

    new_row = xp.where(in_column, 1.0, pivot_row) / pivot
    other_rows = xp.where(in_column, 0.0, T) - pivot_column * new_row
    other_rows = snapped(other_rows, abs(T), PIVOT_ROUNDING)
    return xp.where(in_row, new_row, other_rows)


def _exchanged(
    a: Array, leaves: Bool[Array, "m points"], enters: Bool[Array, "n-m points"]
) -> Array:
    """A vector with its entries for the leaving and the entering column swapped."""
    xp = namespace(leaves)
    m = len(leaves)
    of_leaving = total(a[:m] * leaves)
    of_entering = total(a[m:] * enters)
    basic = xp.where(leaves, of_entering, a[:m])
    nonbasic = xp.where(enters, of_leaving, a[m:])
    # A sum widens 32-bit integers, and a compiled loop must keep its types.
    return xp.concatenate([basic, nonbasic]).astype(a.dtype)
