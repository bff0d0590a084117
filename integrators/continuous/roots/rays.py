"""The end of a trajectory that meets no fold: in logarithms it becomes a straight ray.

Each equation of the tableau is divided by its *large member*, x_B or v_N, which leaves the *terms*
P, Q, K and R of `logarithms`. Along a straight line in log|x|, log|v| and t, a *ray*,
the logarithm of each term changes at a constant rate, its *gain*. A term that gains will in time
bend the trajectory, however small it is now. If none does, and those that lose no longer count,
the trajectory stays on the ray for good: the ray is *final*.

Nothing here compares one component with another, only the terms of one equation of the tableau, or
a component with its own start. So no verdict depends on units or on how the rows were combined.
"""

from typing import NamedTuple

import numpy as np

from flows.algebra.lanes import choose, every, largest, namespace, smallest, some
from flows.common.arrays import Array

from ...fates.limits import DEPTH, TIE
from .logarithms import Decay, Equations, Logs, Terms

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
    tie = xp.maximum(TIE, 4 * error)  # a gain is the difference of two rates, with a margin of 2
    proved = _contracts(equations, decay, terms)
    # At a vertex the large members rest, and the small ones fall as (2.3) says.
    vertex = equations.change(decay, 0 * y.large, xp.ones_like(y.t))
    ray = choose(proved, vertex.times(1 / vertex.size(decay)), tangent)

    def until(log: Array, rate: Array) -> Array:
        """The arc length before a logarithm has passed ±DEPTH, the way that it is moving.

        It is -inf for one that rests, and for that of a zero.
        """
        log, rate = log.reshape(-1, points), rate.reshape(-1, points)
        left = (DEPTH - xp.where(rate > 0, log, -log)) / abs(rate)
        return xp.where((abs(rate) > tie) & (log > -np.inf), left, -np.inf)

    # The ray is final once every term that moves is negligible, or else huge and so cancelled.
    # Only K and R can cancel. A gain of P or Q ends in a turn or a pivot, so the wait is endless.
    # But no pivot takes a muted column, so there the terms Q can cancel too, at a pole. Were t to
    # go on while they did, rounding alone would steer the ray.
    at_pole = equations.muted[len(terms.Q) :] & (ray.t * decay.slowest <= tie)
    may_cancel = False, at_pole[None], True, True  # P, Q, K and R
    wait = xp.full_like(y.t, -np.inf)
    logs, gains = equations.log_terms(decay, y), equations.exponents(decay, ray)
    for cancels, sign, log, gain in zip(may_cancel, equations.signs, logs, gains, strict=True):
        gain = xp.where(sign == 0, xp.minimum(gain, 0.0), gain)  # a free member follows its terms
        wait = xp.maximum(wait, largest(until(log, gain), -np.inf))
        if cancels is not True:
            turns = xp.where(cancels, 0.0, gain).reshape(-1, points) > tie
            wait = xp.where(some(turns), np.inf, wait)

    # Convergence also waits for the last of x, v and the residuals to fall from its start, and an
    # escape for the first to grow.
    fading = xp.where(equations.excess != 0, -decay.excess, 0.0)
    fallen, grown = wait, xp.full_like(wait, np.inf)
    for log, rate in (
        (y.large - equations.start.large, ray.large),
        (y.small - equations.start.small, ray.small),
        (fading * y.t, fading * ray.t),
    ):
        left = until(log, rate)
        fallen = xp.maximum(fallen, largest(left, -np.inf))
        grown = xp.minimum(grown, smallest(left, where=rate > tie))
    escapes = grown < np.inf
    return Outlook(ray, proved, escapes, xp.where(escapes, xp.maximum(wait, grown), fallen))


def _contracts(equations: Equations, decay: Decay, terms: Terms) -> Array:
    """Whether x* and v* have the state's signs, and the other terms are small beside them.

    Then large = limit + residual - coupled(small), with the small members from (2.3), is a
    contraction. Those other terms only decay, so it stays one, and its fixed point tends to the
    vertex. A relative change of a large member moves its partner λ or 1/λ times as much.
    """
    xp = namespace(terms.K)
    others = Terms(*map(abs, terms)).per_equation() + abs(terms.R)
    bound = CONTRACTION * xp.minimum(decay.lam, 1 / decay.lam) * terms.K
    return every((others < bound) | equations.free) & (decay.products > 0)
