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
from ...fates.limits import DEPTH, NEAR, signs_of
from ...fates.names import Outcome, mark
from .problem import RootProblem, dual_residual, later, visit
from .rays import CONTRACTION

DAMPING = 0.9999
"""The share of the way to the boundary that a step may go."""

TOLERANCE = 1e-9
"""The relative error that a root may have."""


class _Search(NamedTuple):
    large: Array
    small: Array
    busy: Array  # in a search, not there yet; after it, not given up


class _Landing(NamedTuple):
    large: Array
    fade: Array  # of the products at its time, exp(-αt)
    found: Array  # at this time and all before


def may_leap(problem: RootProblem, starts: Rows) -> Bool[np.ndarray, " starts"]:
    """Which of some rows of starts `leap` could take, allowing for its own rounding of v."""
    lp, (x0, u0, v0) = problem.lp, cast(Starts, starts)
    if v0 is None:
        v0 = lp.c - u0 @ lp.A + ROUNDING * (abs(lp.c) + abs(u0) @ abs(lp.A))
    possible = problem.decay.lam == 1 and problem.tableau.limit.min() > 0
    return (np.minimum(x0, v0).min(axis=1) > 0) & possible


def leap(problem: RootProblem, x0: Array, u0: Array, v0: Array | None) -> Samples:
    """The sweep kernel. It takes no start unless the problem's tableau is the optimum's."""
    lp, decay, tableau, _, t1, ts = problem
    start, q = State.of(lp, x0, u0, v0), dual_residual(lp, u0, v0)
    m, limit, order = lp.m, tableau.limit, tableau.order[:, 0]
    large, small = tableau.swapped(x0[order], start.v[order])
    # A tableau with x* > 0 and v* > 0 is that of a nondegenerate optimum.
    suited = ~some(jnp.minimum(jnp.minimum(large, small), limit) <= 0) & (decay.lam == 1)
    excess = snapped(*tableau.residual(large, small))
    excess = jnp.where(tableau.basic, excess, 0.0) if v0 is None else excess
    products = large * small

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

    def to(last: _Landing, t: Array) -> tuple[_Landing, State]:
        untimed = jnp.isinf(t)
        t, fade, right = jax.lax.cond(untimed, lambda: at(arrival()), lambda: at(t[None, None]))
        # The large members are smooth functions of `fade`, and are x* and v* where it is zero.
        # So guess on the chord from there to the last root, where they are all positive.
        share = jnp.where(fade < last.fade, fade / last.fade, 1.0)
        chord = (1 - share) * limit + share * last.large
        guess = _Search(chord, products * fade / chord, last.found)
        large, small, found = _root(tableau, guess, products * fade, right, pull * fade)
        state = later(problem, start, q, tableau, t, *tableau.swapped(large, small))
        return _Landing(large, fade, found), state

    def at(t: Array) -> tuple[Array, Array, Array]:
        """For each start: t, the decay of the products, and the right sides of the equations."""
        fade, zero = jnp.exp(-decay.products * t), jnp.zeros_like(pull)
        return t + zero, fade + zero, limit + jnp.exp(-decay.excess * t) * excess

    root, end, at_ts = visit(to, _Landing(large, jnp.ones_like(pull), suited), jnp.append(ts, t1))
    t = jax.lax.cond(jnp.isinf(t1), arrival, lambda: jnp.full_like(pull, t1))
    left = by_alpha * jnp.exp(-decay.products * t1), by_tau * jnp.exp(-decay.primal * t1)
    outcome = mark(jnp.maximum(*left) <= NEAR, Outcome.CONVERGED, jnp.zeros_like(t, np.int8))
    signs = signs_of(tableau, limit, 0 * limit)
    outcome = mark(~root.found, Outcome.STALLED, outcome)
    return Samples(outcome[0], t[0], jnp.broadcast_to(signs, x0.shape), end, at_ts)


def _root(tableau: Tableau, guess: _Search, products: Array, right: Array, pull: Array) -> _Search:
    """The positive root of large + coupled(small) = right with large · small = products.

    `pull` is the size of coupled(small) beside x* and v*.
    """
    T, m = tableau.T, len(tableau.T)
    A = jnp.concatenate([jnp.eye(m), T[..., 0]], axis=1)

    def substitute(old: _Search) -> _Search:
        large = right - coupled(T, old.small)
        moved = some(~(abs(large - old.large) <= TOLERANCE * large))
        large = choose(old.busy, large, old.large)
        return _Search(large, products / large, old.busy & moved)

    def newton(old: _Search) -> _Search:
        x, v = tableau.swapped(old.large, old.small)
        ratio, miss = products / (x * v), old.large + coupled(T, old.small) - right
        step = Gram(A, x, v, 1.0).solve(ratio - 1, miss[:m], jnp.where(tableau.basic, 0.0, miss))
        # As in an interior-point method, x and v each go as far as keeps them positive.
        primal, dual = (DAMPING / jnp.maximum(largest(-a), DAMPING) for a in (step.xi, step.nu))
        # After a full step the only error left is the product of the two relative changes.
        busy = some(abs(step.xi * step.nu) > TOLERANCE * ratio) | (primal < 1) | (dual < 1)
        # A finished start adds zero. To keep its old value would compile to slow masked stores.
        change = choose(old.busy, tableau.swapped(primal * step.dx, dual * step.dv), (0.0, 0.0))
        return _Search(old.large + change[0], old.small + change[1], old.busy & busy)

    # Substitution gains a digit a round where it contracts, so 12 rounds pass the tolerance.
    close = guess.busy & (pull < CONTRACTION)
    fixed = until_done(lambda search: search.busy, substitute, guess._replace(busy=close), 12)
    settled = close & ~fixed.busy
    fixed, rest = fixed._replace(busy=settled), guess._replace(busy=guess.busy & ~settled)

    def searched() -> _Search:
        # A search that 40 steps do not end is left to the continuation.
        large, small, busy = until_done(lambda search: search.busy, newton, rest, 40)
        # Terms that cancel leave a large member with few digits, though its equation is met.
        doubt = abs(large + coupled(T, small) - right) + 1e-15 * coupled(abs(T), small, 1)
        found = rest.busy & ~busy & every(doubt <= TOLERANCE * large)
        return choose(settled, fixed, _Search(large, small, found))

    return jax.lax.cond(rest.busy.any(), searched, lambda: fixed)
