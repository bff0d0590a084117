"""The end of a trajectory that meets no fold: in logarithms it becomes a straight ray.

Each equation of the tableau is divided by its *large member*, x_B or v_N. That leaves the *terms*
of `logarithms`, in 1 + ΣP = K + R or 1 + ΣQ = K + R: P and Q come from the other columns, K from
the basic solution x* or v*, and R from what is left of the start's residual.

Along a straight line in log|x|, log|v| and t, a *ray*, the logarithm of each term changes at a
constant rate, its *gain*. A term that gains will in time bend the trajectory, however small it is
now. If none does, and those that lose are below NEAR = 1e-9, the trajectory stays on the ray for
good: the ray is *final*. It is an escape if something grows along it, and otherwise it converges.
In an escape in finite time some terms do gain, but cancel; see `_wait_for_terms`. Rates that differ
by less than TIE = 1e-7 of the slowest decay count as equal, and DEPTH is ln(1/NEAR).

Since all logarithms are linear along a ray, the arc length until it is final has a closed form.
That length is the *wait*. The corrector uses it to limit its steps, and to put the end of a
trajectory at a point that does not depend on them.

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
"""At λ = 1, once P, Q and R add up to less than this share of K, convergence is proved.

It is about the Lipschitz constant of the map in `_contracts`, so it leaves a wide margin below 1.
"""

GAIN_ERROR = 4
"""A gain is a difference of two rates, so it has twice the tangent's error. This is twice that."""


class Outlook(NamedTuple):
    """What would happen if the trajectory went straight on."""

    ray: Logs  # the tangent, or the direction of approach to the vertex if that is proved
    proved: Array  # that the trajectory converges to the present basis
    escapes: Array  # whether something grows along the ray
    wait: Array  # the arc length after which the ray is final; negative if it is already


def outlook(
    equations: Equations, decay: Decay, y: Logs, tangent: Logs, terms: Terms, error: Array
) -> Outlook:
    """Extend the trajectory in a straight line from the point `y`, whose terms are `terms`.

    The fate is known once the terms have settled, and also something has grown by 1/`NEAR`, or else
    all that falls has fallen by `NEAR`. Rates within the tangent's `error` count as equal, so only
    an exact tangent can show that a ray is final.
    """
    xp = namespace(y.t)
    # However far apart the flow's rates are, the slowest of them must not pass for rest.
    tolerance = xp.maximum(TIE * decay.spread, GAIN_ERROR * error)
    proved = _contracts(equations, decay, terms)
    ray = choose(proved, _ray_at_vertex(equations, decay, y), tangent)

    until_settled = _wait_for_terms(equations, decay, y, ray, tolerance)
    until_fallen, until_grown = _wait_for_components(equations, decay, y, ray, tolerance)
    escapes = until_grown < np.inf
    wait = xp.maximum(until_settled, xp.where(escapes, until_grown, until_fallen))
    return Outlook(ray=ray, proved=proved, escapes=escapes, wait=wait)


def _contracts(equations: Equations, decay: Decay, terms: Terms) -> Array:
    """Whether x* and v* have the state's signs, and the other terms are small beside them.

    Then to solve each equation for its large member, and take its partner from |x|^λ v, is a
    contraction. Those other terms only decay, so it stays one, and its fixed point tends to the
    vertex. None of this holds backward in time, where all rates are negative, or if α is zero.
    """
    xp = namespace(terms.K)
    others = terms.absolute().per_equation() + abs(terms.R)
    # A relative change of a large member moves its partner λ or 1/λ times as much. K keeps its sign
    # here, so the test fails where a limit and its large member differ in sign.
    bound = CONTRACTION * xp.minimum(decay.lam, 1 / decay.lam) * terms.K
    return every((others < bound) | equations.free) & (decay.products > 0)


def _ray_at_vertex(equations: Equations, decay: Decay, y: Logs) -> Logs:
    """The unit direction in which the large members rest, and the small ones fall by (2.3)."""
    xp = namespace(y.t)
    velocity = equations.change(decay, large=xp.zeros_like(y.large), t=xp.ones_like(y.t))
    return velocity.times(1 / velocity.size(decay))


def _wait_for_terms(
    equations: Equations, decay: Decay, y: Logs, ray: Logs, tolerance: Array
) -> Array:
    """The arc length until every term that moves is negligible, or else huge and so cancelled.

    In an escape in finite time, K and R of one equation both gain. Once they are huge they must be
    cancelling, since the equation still holds. The wait is infinite if a term gains that cannot
    cancel.
    """
    xp = namespace(y.t)
    logs = equations.log_terms(decay, y)
    gains = _gains(equations, decay, ray)
    wait = xp.full_like(y.t, -np.inf)
    for log, gain in zip(logs, gains, strict=True):
        lengths = _length_to_depth(log, gain, tolerance)
        wait = xp.maximum(wait, largest(lengths, -np.inf))

    # A P or Q that gains will bend the ray, or else calls for a pivot. The exception is a muted
    # column, whose x cancels in Ax and which no pivot takes. Its v can reach zero in finite time,
    # a pole of its x. Its terms Q are then huge and add up to K - 1, while t stands still.
    at_pole = equations.muted[equations.m :] & (ray.t * decay.slowest <= tolerance)
    for gain in (gains.P, xp.where(at_pole[None], 0.0, gains.Q)):
        bends = some(_as_columns(gain) > tolerance)
        wait = xp.where(bends, np.inf, wait)
    return wait


def _gains(equations: Equations, decay: Decay, ray: Logs) -> Terms:
    """The rate at which the logarithm of each term changes along a ray.

    A term with the sign 0 is left out of the equations, so it cannot bend the ray, and its gain is
    ignored. Its loss still counts: a large member whose partner is zero is read from such terms
    afterwards, and is not at its limit until they have died away.
    """
    xp = namespace(ray.t)
    rates = equations.exponents(decay, ray)

    def counted(sign: Array, rate: Array) -> Array:
        return xp.where(sign == 0, xp.minimum(rate, 0.0), rate)

    return Terms(
        P=counted(equations.signs.P, rates.P),
        Q=counted(equations.signs.Q, rates.Q),
        K=counted(equations.signs.K, rates.K),
        R=counted(equations.signs.R, rates.R),
    )


def _wait_for_components(
    equations: Equations, decay: Decay, y: Logs, ray: Logs, tolerance: Array
) -> tuple[Array, Array]:
    """Two arc lengths for x, v and the first integrals, each of which is compared with its start.

    Convergence waits for the last of them to fall by `NEAR`. An escape waits for the first to grow
    by 1/`NEAR`, and that second length is infinite if nothing grows.
    """
    xp = namespace(y.t)
    excess_growth = xp.where(equations.excess != 0, -decay.excess_rate, 0.0)  # per unit of time
    product_growth = xp.where(every(equations.free), 0.0, -decay.products)  # unless all are zero
    logs_and_rates = (
        (y.large - equations.start.large, ray.large),
        (y.small - equations.start.small, ray.small),
        (excess_growth * y.t, excess_growth * ray.t),
        (product_growth * y.t, product_growth * ray.t),
    )
    until_fallen = xp.full_like(y.t, -np.inf)
    until_grown = xp.full_like(y.t, np.inf)
    for log, rate in logs_and_rates:
        lengths = _length_to_depth(log, rate, tolerance)
        until_fallen = xp.maximum(until_fallen, largest(lengths, -np.inf))
        until_grown = xp.minimum(until_grown, smallest(lengths, where=rate > tolerance))
    return until_fallen, until_grown


def _length_to_depth(log: Array, rate: Array, tolerance: Array) -> Array:
    """The arc length until a rising logarithm reaches ln(1/NEAR), or a falling one ln NEAR.

    It is negative once that has passed. It is -inf where there is nothing to wait for: if the rate
    is within the tolerance of zero, or if the logarithm is that of a zero.
    """
    xp = namespace(rate)
    log = _as_columns(log)
    rate = _as_columns(rate)
    progress = xp.where(rate > 0, log, -log)
    moves = (abs(rate) > tolerance) & (log > -np.inf)
    return xp.where(moves, (DEPTH - progress) / abs(rate), -np.inf)


def _as_columns(a: Array) -> Array:
    """All the entries of each point in one column."""
    return a.reshape(-1, a.shape[-1])
