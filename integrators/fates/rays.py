"""The end of a trajectory that meets no fold: in logarithms it becomes a straight ray.

Nothing here compares one component with another, only the terms of one equation of the tableau, or
a component with its own start. So no verdict depends on units or on how the rows were combined.
"""

from typing import NamedTuple

import numpy as np

from flows.algebra.lanes import choose, largest, namespace, some
from flows.algebra.logarithms import Decay, Equations, Logs, Terms
from flows.common.arrays import Array

NEAR = 1e-9
"""What vanishes has converged at this share of its start, and of each equation that it enters."""

DEPTH = -float(np.log(NEAR))

TIE = 1e-7
"""Rates this close, per unit of arc length, are equal. It leaves room for terms of size `NEAR`."""

CONTRACTION = 0.1
"""Terms of this size beside x* and v*, less if λ is not 1, can only shrink from then on."""


class Outlook(NamedTuple):
    """What would happen if the trajectory went straight on."""

    ray: Logs  # the tangent, or its limit if that is proved
    proved: Array  # that the trajectory converges to the present basis
    escapes: Array  # whether something grows along the ray
    wait: Array  # the arc length after which the ray is final; negative if it is already


def outlook(
    equations: Equations, decay: Decay, y: Logs, tangent: Logs, terms: Terms, error: Array
) -> Outlook:
    """A ray is final when no term gains on a large member, and those that lose are negligible.

    In a finite-time escape the two right-hand terms of an equation gain, but cancel. They have
    shown that once they dwarf the large member. In the end something has grown by 1/`NEAR`, or
    else all that falls has fallen by `NEAR`. Rates within the tangent's `error` count as equal,
    so only an exact tangent can show that a ray is final.
    """
    xp, points = namespace(y.t), y.t.shape[-1]
    tie = xp.maximum(TIE, 4 * error)
    proved = _contracts(equations, decay, terms)
    vertex = equations.change(decay, 0 * y.large, xp.ones_like(y.t))
    ray = choose(proved, vertex.times(1 / vertex.size(decay)), tangent)

    def until(log: Array, rate: Array) -> Array:
        """The arc length before a logarithm has passed ±DEPTH, the way that it is moving."""
        log, rate = log.reshape(-1, points), rate.reshape(-1, points)
        left = (DEPTH - xp.where(rate > 0, log, -log)) / abs(rate)
        return xp.where((abs(rate) > tie) & (log > -np.inf), left, -np.inf)

    wait = xp.full_like(y.t, -np.inf)
    logs, gains = equations.log_terms(decay, y), equations.exponents(decay, ray)
    for name, sign, log, gain in zip(Terms._fields, equations.signs, logs, gains, strict=True):
        gain = xp.where(sign == 0, xp.minimum(gain, 0.0), gain)  # a free member follows its terms
        wait = xp.maximum(wait, largest(until(log, gain), -np.inf))
        if name in "PQ":
            wait = xp.where(some(gain.reshape(-1, points) > tie), np.inf, wait)

    fading = xp.where(equations.excess != 0, -equations.each(decay.primal, decay.dual), 0.0)
    fallen, grown = wait, xp.full_like(wait, np.inf)
    for log, rate in (
        (y.large - equations.start.large, ray.large),
        (y.small - equations.start.small, ray.small),
        (fading * y.t, fading * ray.t),
    ):
        left = until(log, rate)
        fallen = xp.maximum(fallen, largest(left, -np.inf))
        grown = xp.minimum(grown, -largest(xp.where(rate > tie, -left, -np.inf), -np.inf))
    escapes = grown < np.inf
    return Outlook(ray, proved, escapes, xp.where(escapes, xp.maximum(wait, grown), fallen))


def _contracts(equations: Equations, decay: Decay, terms: Terms) -> Array:
    """Whether x* and v* have the state's signs, and the other terms are small beside them."""
    xp = namespace(terms.K)
    others = Terms(*map(abs, terms)).per_equation() + abs(terms.R)
    bound = CONTRACTION * xp.minimum(decay.lam, 1 / decay.lam) * terms.K
    return ~some(~(others < bound) & ~equations.free) & (decay.products > 0)
