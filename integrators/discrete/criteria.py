"""When the iterates of a discrete method have converged or diverged.

They keep no first integrals and follow no ray, so the test of `rays` is put to a single point:
what vanishes has fallen to `tol` of its start and of each equation that it enters, and these hold.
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
    x_most: Array  # beyond which a run has diverged
    v_most: Array

    @classmethod
    def of(cls, lp: LinearProgram, x0: Array, v0: Array, tol: Array | float) -> "Criteria":
        xp = namespace(x0)
        x, v = in_units(lp.A, x0, v0)
        _, c = in_units(lp.A, x0, lp.c[:, None])
        x_size = xp.maximum(largest(x), largest(abs(lp.b)[:, None]))
        v_size = largest(xp.maximum(v, c))
        return cls(tol, x0, v0, x_most=DIVERGED * x_size, v_most=DIVERGED * v_size)

    def diverged(self, lp: LinearProgram, x: Array, v: Array) -> Array:
        x, v = in_units(lp.A, x, v)
        return (largest(x) > self.x_most) | (largest(v) > self.v_most)

    def fallen(self, x: Array, v: Array) -> tuple[Array, Array]:
        return abs(x) <= self.tol * abs(self.x0), abs(v) <= self.tol * abs(self.v0)

    def light(self, lp: LinearProgram, x: Array, v: Array) -> Array:
        """The pairs whose share of the gap is negligible beside the terms of the objective."""
        return abs(x * v) <= self.tol * total(abs(lp.c[:, None] * x))

    def may_have_converged(self, lp: LinearProgram, x: Array, v: Array) -> Array:
        """The half of the test that needs no tableau."""
        fallen_x, fallen_v = self.fallen(x, v)
        return every(fallen_x | fallen_v | self.light(lp, x, v))

    def converged(
        self, lp: LinearProgram, tableau: Tableau, x: Array, v: Array
    ) -> tuple[Array, Array]:
        """Whether each point has converged, and the signs of its limit if so."""
        xp = namespace(x)
        weight = weights(xp.log(abs(x)), xp.log(abs(v)))
        tableau = heaviest_tableau(lp, spread(tableau, x), weight)
        large, small = tableau.swapped(permuted(x, tableau.order), permuted(v, tableau.order))
        fallen = tableau.swapped(*(permuted(a, tableau.order) for a in self.fallen(x, v)))
        # A start near the limit has less far to fall, and is measured against the data instead.
        light, shares = permuted(self.light(lp, x, v), tableau.order), tableau.shares()
        faint = light & (abs(large) <= self.tol * tableau.limit_terms)
        # One of each pair must have gone. A large member can only where its x* or v* is zero.
        gone_large = (fallen[0] | faint) & (tableau.limit == 0)
        gone_small = (fallen[1] | (light & (shares > 0))) & (abs(small) * shares <= self.tol)

        miss, terms = tableau.residual(large, small)
        # An equation whose terms have all gone says 0 = 0, and has no size to measure a miss by.
        empty = gone_large & (coupled(abs(tableau.T), 1.0 * ~gone_small, 1) == 0)
        holds = empty | (abs(miss) <= self.tol * abs(large) + ROUNDING * terms)
        signs = signs_of(tableau, large * ~gone_large, small * ~gone_small)
        return every(holds & (gone_large | gone_small)), signs
