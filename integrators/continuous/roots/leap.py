"""Jump along the flow from an interior start, by solving (2.3)-(2.4) at the target time.

If the problem has a nondegenerate optimum, every interior trajectory tends to it (Theorem 2) and is
the only positive root at each time. In the optimum's tableau, a late state is then a fixed point
that needs no factorisation, and damped Newton steps reach an early one. At λ = 1 neither needs a
power or a logarithm. Any other start, and any root that fails its check, is left `STALLED`.
"""

from typing import NamedTuple, cast

import jax
import numpy as np
from jaxtyping import Bool

from flows.algebra.lanes import choose, every, largest, some, until_done
from flows.algebra.newton import Gram
from flows.algebra.tableau import ROUNDING, Tableau, coupled, snapped
from flows.common.arrays import Array, jnp
from flows.state import Starts, State

from ...batch.blocks import Rows, Samples
from ...fates.limits import signs_of
from ...fates.names import Outcome, mark
from ...fates.rays import CONTRACTION, DEPTH, NEAR
from ..samples import Setting, dual_residual, later, visit

DAMPING = 0.9999
"""The share of the way to the boundary that a step may go."""

TOLERANCE = 1e-9
"""The relative error that a root may have."""


class _Search(NamedTuple):
    large: Array
    small: Array
    busy: Array  # in a search, not there yet; after it, not given up


def may_leap(setting: Setting, starts: Rows) -> Bool[np.ndarray, " starts"]:
    """Which of some rows of starts `leap` could take, allowing for its own rounding of v."""
    lp, (x0, u0, v0) = setting.lp, cast(Starts, starts)
    if v0 is None:
        v0 = lp.c - u0 @ lp.A + ROUNDING * (abs(lp.c) + abs(u0) @ abs(lp.A))
    possible = setting.decay.lam == 1 and setting.tableau.limit.min() > 0
    return (np.minimum(x0, v0).min(axis=1) > 0) & possible


def leap(setting: Setting, x0: Array, u0: Array, v0: Array | None) -> Samples:
    """The sweep kernel. It takes no start unless the setting's tableau is the optimum's."""
    lp, decay, tableau, _, t1, ts = setting
    start, q = State.of(lp, x0, u0, v0), dual_residual(lp, u0, v0)
    m, limit, order = lp.m, tableau.limit, tableau.order[:, 0]
    large, small = tableau.swapped(x0[order], start.v[order])
    # A tableau with x* > 0 and v* > 0 is that of a nondegenerate optimum.
    suited = ~some(jnp.minimum(jnp.minimum(large, small), limit) <= 0) & (decay.lam == 1)
    excess = snapped(*tableau.residual(large, small))
    excess = jnp.where(tableau.basic, excess, 0.0) if v0 is None else excess
    products, rate = large * small, jnp.where(tableau.basic, decay.primal, decay.dual)

    # The largest term beside x* or v* that a small member makes, were it decayed back to t = 0.
    pull = largest(products * (tableau.shares() / limit))
    # What has to fall to NEAR, as in `fates.rays`: at the rate α, and at the rate τ.
    residual = jnp.maximum(abs(excess) / limit, excess != 0)
    by_alpha = jnp.maximum(jnp.maximum(pull, largest(large / limit)), largest(residual[m:]))
    by_tau = largest(residual[:m])

    def arrival() -> Array:
        """The time of convergence."""
        alpha, tau = jnp.log(by_alpha) + DEPTH, jnp.log(by_tau) + DEPTH
        return jnp.maximum(jnp.maximum(alpha / decay.products, tau / decay.primal), 0.0)

    def to(last: _Search, t: Array) -> tuple[_Search, State]:
        untimed = jnp.isinf(t)
        t, fade, right = jax.lax.cond(untimed, lambda: at(arrival()), lambda: at(t[None, None]))
        root = _root(tableau, last, products * fade, right, pull * fade)
        x, v = tableau.swapped(root.large, root.small)
        return root, later(setting, start, q, tableau, t, x, v)

    def at(t: Array) -> tuple[Array, Array, Array]:
        """For each start: t, the decay of the products, and the right sides of the equations."""
        fade, zero = jnp.exp(-decay.products * t), jnp.zeros_like(pull)
        return t + zero, fade + zero, limit + jnp.exp(-rate * t) * excess

    root, end, at_ts = visit(to, _Search(large, small, suited), jnp.append(ts, t1))
    t = jax.lax.cond(jnp.isinf(t1), arrival, lambda: jnp.full_like(pull, t1))
    left = by_alpha * jnp.exp(-decay.products * t1), by_tau * jnp.exp(-decay.primal * t1)
    outcome = mark(jnp.maximum(*left) <= NEAR, Outcome.CONVERGED, jnp.zeros_like(t, np.int8))
    signs = signs_of(tableau, limit, 0 * limit)
    outcome = mark(~root.busy, Outcome.STALLED, outcome)
    return Samples(outcome[0], t[0], jnp.broadcast_to(signs, x0.shape), end, at_ts)


def _root(tableau: Tableau, last: _Search, products: Array, right: Array, pull: Array) -> _Search:
    """The positive root of large + coupled(small) = right with large · small = products.

    `last` is the root at the previous time, and `pull` the size of coupled(small) beside x* and v*.
    """
    T, m = tableau.T, len(tableau.T)
    A = jnp.concatenate([jnp.eye(m), T[..., 0]], axis=1)

    def substitute(old: _Search) -> _Search:
        large = right - coupled(T, old.small)
        moved = some(~(abs(large - old.large) <= TOLERANCE * large))
        return choose(old.busy, _Search(large, products / large, moved), old)

    def newton(old: _Search) -> _Search:
        x, v = tableau.swapped(old.large, old.small)
        ratio, miss = products / (x * v), old.large + coupled(T, old.small) - right
        step = Gram(A, x, v, 1.0).solve(ratio - 1, miss[:m], jnp.where(tableau.basic, 0.0, miss))
        # As in an interior-point method, x and v each go as far as keeps them positive.
        primal, dual = (DAMPING / jnp.maximum(largest(-a), DAMPING) for a in (step.xi, step.nu))
        # After a full step the only error left is the product of the two relative changes.
        busy = some(abs(step.xi * step.nu) > TOLERANCE * ratio) | (primal < 1) | (dual < 1)
        new = _Search(*tableau.swapped(x + primal * step.dx, v + dual * step.dv), busy)
        return choose(old.busy, new, old)

    # Substitution gains a digit a round where it contracts, so 12 rounds pass the tolerance.
    close = last.busy & (pull < CONTRACTION)
    vertex = _Search(jnp.broadcast_to(tableau.limit, right.shape), products / tableau.limit, close)
    fixed = until_done(lambda search: search.busy, substitute, vertex, 12)
    settled = close & ~fixed.busy
    fixed = fixed._replace(busy=settled)

    def searched() -> _Search:
        # The vertex is the better guess until the small members far outweigh it. A search that
        # 40 steps do not end is left to the continuation.
        guess = choose(pull < 1 / CONTRACTION, vertex, last)._replace(busy=last.busy & ~settled)
        large, small, busy = until_done(lambda search: search.busy, newton, guess, 40)
        # Terms that cancel leave a large member with few digits, though its equation is met.
        doubt = abs(large + coupled(T, small) - right) + 1e-15 * coupled(abs(T), small, 1)
        found = last.busy & ~busy & every(doubt <= TOLERANCE * large)
        return choose(settled, fixed, _Search(large, small, found))

    return jax.lax.cond((last.busy & ~settled).any(), searched, lambda: fixed)
