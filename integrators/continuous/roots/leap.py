"""Jump along the flow by solving (2.3)-(2.4) at the target time.

When x/v has one sign the root is unique, so Newton's method, damped only to keep the signs, may
go straight to it from any guess: about ten small solves from the start, however far ahead it lies,
and two or three from the optimum, if it lies near there. At λ = 1 this needs no powers or
logarithms. Any other start, and any that does not arrive, is left `STALLED`.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from flows.algebra.newton import Gram, largest
from flows.field import velocity
from flows.integrals import Level, Rates, residual

from ...batch.lanes import choose, mark
from ...fates.names import Outcome
from ...fates.verdict import NEAR, State, arrival, basic, converged, remaining, sizes, slippage
from ..samples import Shared, Visits, report, visit

DAMPING = 0.9999
"""The share of the way to the boundary that a step may go."""

TOLERANCE = 1e-9
"""The relative error left in (2.3)."""

MAX_ITERATIONS = 40


class Leap(NamedTuple):
    outcome: Array
    state: State
    arrived: Array


class Optimum(NamedTuple):
    """Where interior trajectories end: one column, found from the problem alone."""

    state: State
    basic: Array
    margin: Array  # the least of x_B times the least of v_N; zero if there is no clear vertex


def with_optimum(shared: Shared) -> tuple[Shared, Optimum]:
    """What `leap` needs of a problem, which is worked out once for all its starts."""
    lp = shared[0]
    zero = jnp.zeros((lp.n, 1))
    x0, v0 = (zero + size for size in sizes(lp, zero, zero))
    level = Level.through(lp, Rates(1.0, 1.0, 1.0), x0, jnp.zeros((lp.m, 1)), v0)
    start, t = State.start(level), jnp.full((1, 1), 40.0)
    state, found = _root(level, start, level.q0 - level.q(t), t, t > 0)
    in_basis = basic(lp, state.x, state.v)
    margin = (
        jnp.where(in_basis, state.x, jnp.inf).min() * jnp.where(in_basis, jnp.inf, state.v).min()
    )
    clear = found & (in_basis.sum() == lp.m) & jnp.isfinite(margin)
    return shared, Optimum(state, in_basis, jnp.where(clear, margin, 0.0))


def leap(
    prepared: tuple[Shared, Optimum], x0: Array, u0: Array, v0: Array | None, ts: Array
) -> Visits:
    """The sweep kernel."""
    (lp, rates, t1), optimum = prepared
    level = Level.through(lp, rates, x0, u0, v0)
    state = State.start(level)
    suited = level.definite() & (rates.lam == 1)
    start = Leap(mark(~suited, Outcome.STALLED, Outcome.RUNNING), state, state.t)
    end, samples = visit(level, partial(_advance, level, optimum), start, t1, ts)
    return report(level, end.outcome, end.state, end.arrived, t1, samples)


def _advance(level: Level, optimum: Optimum, now: Leap, t: Array) -> Leap:
    running = now.outcome == Outcome.RUNNING
    # A well-conditioned trajectory has converged by this time, and coasts from there.
    target = jnp.minimum(t, 28 / level.rates.slowest)
    moving = running & (target > now.state.t)
    state, found = _root(level, *_guess(level, optimum, now.state, target), target, moving)
    state = choose(running, state, now.state)
    near = running & found & (remaining(level, state) <= NEAR)

    def settle() -> tuple[Array, Array]:
        system = Gram(level.lp.A, state.x, state.v, 1.0)
        motion = velocity(level.rates, system, level.r(state.t), level.q(state.t))
        done = near & converged(level, state, motion, 0.0) & jnp.isfinite(system.sign)
        return done, jnp.where(done, arrival(level, state, motion), now.arrived)

    done, arrived = jax.lax.cond(near.any(), settle, lambda: (near, now.arrived))
    outcome = mark(running & (~found | (target < t)), Outcome.STALLED, now.outcome)
    return Leap(mark(done, Outcome.CONVERGED, outcome), state, arrived)


def _guess(level: Level, optimum: Optimum, state: State, t: Array) -> tuple[State, Array]:
    """Where to look for the state at `t`, and how far q there exceeds its target.

    That is the last state, or for a long jump the optimum with its zeros filled in by (2.3).
    """
    products = level.x0 * level.v0 * jnp.exp(-level.rates.alpha * t)
    (_, x, u, v), in_basis = optimum.state, optimum.basic
    x, v = jnp.where(in_basis, x, products * (1 / v)), jnp.where(in_basis, products * (1 / x), v)
    interior = jnp.all((level.x0 > 0) & (level.v0 > 0), axis=0, keepdims=True)
    late = (level.rates.slowest * (t - state.t) > 1) & (largest(products) < optimum.margin)
    beside, last = (State(state.t, x, u, v), jnp.where(in_basis, v, 0.0)), (state, level.q(state.t))
    guess, q = choose(interior & late, beside, last)
    return guess, q - level.q(t)


def _root(
    level: Level, guess: State, excess: Array, t: Array, wanted: Array
) -> tuple[State, Array]:
    """The state at time `t` for the `wanted` points, and whether it was found."""
    lp = level.lp
    products, r = level.x0 * level.v0 * jnp.exp(-level.rates.alpha * t), level.r(t)

    def iterate(carry: tuple) -> tuple:
        x, u, v, left, busy, count = carry  # `left` is the share of q's excess that remains
        ratio = products / (x * v)
        step = Gram(lp.A, x, v, 1.0).solve(ratio - 1, residual(lp, x) - r, left * excess)
        primal, dual = (DAMPING / jnp.maximum(largest(-a), DAMPING) for a in (step.xi, step.nu))
        # After a full step the only error left is the product of the two relative changes.
        error = largest(abs(step.xi * step.nu) - TOLERANCE * ratio)
        new = x + primal * step.dx, u + dual * step.du, v + dual * step.dv, left * (1 - dual)
        unsettled = (error > 0) | (primal < 1) | (dual < 1)
        return *choose(busy, new, carry[:4]), busy & unsettled, count + 1

    x, u, v, _, busy, _ = jax.lax.while_loop(
        lambda carry: carry[4].any() & (carry[5] < MAX_ITERATIONS),
        iterate,
        (*guess[1:], jnp.ones_like(t), wanted, 0),
    )
    # An ill-conditioned M or a huge start shows in the residuals; NaN fails the comparison too.
    root = State(t, x, u, v)
    return root, ~busy & (slippage(level, root, r, level.q(t))[2] <= 1e-13)
