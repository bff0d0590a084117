"""When the iterates of a discrete method have converged or diverged.

Iterates keep no first integrals and follow no ray, so the test of `rays` is put to a single point.
The point is written in its heaviest basis (see `tableau`), where an equilibrium satisfies

    x_B + T x_N = x*,        v_N - Tᵀv_B = v*,

and one member of each pair (x_j, v_j) is zero. The *large* member is x_B or v_N, and the *small*
one v_B or x_N. A point has converged when these equations hold, and one member of each pair has
vanished: it has fallen to `tol` of its start, and of each equation that it enters.

A start near the limit cannot fall that far before rounding stops it. So a member also counts as
fallen if its pair's product x v is negligible beside the terms of the objective. No test of
convergence depends on the units of the problem.
"""

from typing import NamedTuple

from flows import LinearProgram
from flows.algebra.lanes import every, largest, namespace, permuted, total
from flows.algebra.newton import in_units
from flows.algebra.tableau import ROUNDING, Tableau, coupled, heaviest_tableau, spread, weights
from flows.common.arrays import Array

from ..fates.limits import signs_of

DIVERGED = 1e15
"""After this much growth, b and c are lost in the rounding of the state."""


class Criteria(NamedTuple):
    """What the iterates from some starts are measured against."""

    tol: Array | float
    x0: Array
    v0: Array
    x_bound: Array  # a run has diverged beyond these, which are `in_units`
    v_bound: Array

    @classmethod
    def of(cls, lp: LinearProgram, x0: Array, v0: Array, tol: Array | float) -> "Criteria":
        """Growth is measured from the start, or from b and c if they are larger."""
        xp = namespace(x0)
        x, v = in_units(lp.A, x0, v0)
        _, c = in_units(lp.A, x0, lp.c[:, None])
        x_size = xp.maximum(largest(x), largest(abs(lp.b)[:, None]))
        v_size = largest(xp.maximum(v, c))
        return cls(tol=tol, x0=x0, v0=v0, x_bound=DIVERGED * x_size, v_bound=DIVERGED * v_size)

    def diverged(self, lp: LinearProgram, x: Array, v: Array) -> Array:
        x, v = in_units(lp.A, x, v)
        return (largest(x) > self.x_bound) | (largest(v) > self.v_bound)

    def may_have_converged(self, lp: LinearProgram, x: Array, v: Array) -> Array:
        """A necessary condition, which is cheap because it needs no tableau."""
        fallen_x, fallen_v = self._fallen(x, v)
        return every(fallen_x | fallen_v | self._complementary(lp, x, v))

    def converged(
        self, lp: LinearProgram, tableau: Tableau, x: Array, v: Array
    ) -> tuple[Array, Array]:
        """Whether each point has converged, and the signs of its limit if so.

        `tableau` is that of any one basis, from which to pivot.
        """
        xp = namespace(x)
        weight = weights(xp.log(abs(x)), xp.log(abs(v)))
        tableau = heaviest_tableau(lp, spread(tableau, x), weight)
        large, small = _as_members(tableau, x, v)
        large_fallen, small_fallen = _as_members(tableau, *self._fallen(x, v))
        complementary = permuted(self._complementary(lp, x, v), tableau.order)

        # A large member can vanish only at a degenerate limit, where its x* or v* is zero. Its
        # scale is then that of the terms which cancelled to make that zero.
        large_negligible = complementary & (abs(large) <= self.tol * tableau.limit_terms)
        large_vanished = (large_fallen | large_negligible) & (tableau.limit == 0)

        # |small| × share is the largest part that a small member has in any equation. With a share
        # of zero the equations give it no scale, and only its fall from the start can tell.
        shares = tableau.shares()
        small_negligible = abs(small) * shares <= self.tol
        small_vanished = (small_fallen | (complementary & (shares > 0))) & small_negligible

        residual, terms = tableau.residual(large, small)
        # An equation whose terms have all vanished says 0 = 0, and has no scale for its residual.
        remaining_terms = coupled(abs(tableau.T), (~small_vanished).astype(float), sign=1)
        trivial = large_vanished & (remaining_terms == 0)
        holds = trivial | (abs(residual) <= self.tol * abs(large) + ROUNDING * terms)

        signs = signs_of(tableau, large * ~large_vanished, small * ~small_vanished)
        return every(holds & (large_vanished | small_vanished)), signs

    def _fallen(self, x: Array, v: Array) -> tuple[Array, Array]:
        """The components of x, and those of v, that have fallen to `tol` of their start."""
        fallen_x = abs(x) <= self.tol * abs(self.x0)
        fallen_v = abs(v) <= self.tol * abs(self.v0)
        return fallen_x, fallen_v

    def _complementary(self, lp: LinearProgram, x: Array, v: Array) -> Array:
        """The pairs whose part of the gap is negligible beside the terms of the objective."""
        return abs(x * v) <= self.tol * total(abs(lp.c[:, None] * x))


def _as_members(tableau: Tableau, of_x: Array, of_v: Array) -> tuple[Array, Array]:
    """Values for x and for v in A's order, as those for the large and the small members."""
    return tableau.swapped(permuted(of_x, tableau.order), permuted(of_v, tableau.order))
