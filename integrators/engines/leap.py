"""Jump along the flow by solving (2.3)-(2.4) at the target time.

When x/v has one sign the root is unique, so Newton's method, damped only to keep the signs, may
go straight to it: about ten small solves, however far ahead it lies. At λ = 1 this needs no
powers or logarithms. Any other start, and any that does not arrive, is left `STALLED`.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from flows.field import velocity
from flows.integrals import Level, residual
from flows.newton import Gram, largest

from ..fates import Outcome
from ..verdict import NEAR, State, arrival, converged, remaining, slippage
from .visits import Shared, choose, mark, report, visit

DAMPING = 0.999
"""The share of the way to the boundary that a step may go."""

TOLERANCE = 1e-9
"""The relative error left in (2.3)."""

MAX_ITERATIONS = 40


class Leap(NamedTuple):
    outcome: Array
    state: State
    arrived: Array


def leap(
    shared: Shared,
    x0: Array,
    u0: Array,
    v0: Array | None,
    ts: Array,
) -> tuple[Array, ...]:
    """The sweep kernel."""
    lp, rates, t1 = shared
    level = Level.through(lp, rates, x0, u0, v0)
    state = State.start(level)
    suited = level.definite() & (level.rates.lam == 1)
    start = Leap(mark(~suited, Outcome.STALLED, Outcome.RUNNING), state, state.t)
    end, samples = visit(level, partial(_advance, level), start, t1, ts)
    return report(level, end.outcome, end.state, end.arrived, t1, samples)


def _advance(level: Level, now: Leap, t: Array) -> Leap:
    running = now.outcome == Outcome.RUNNING
    # A well-conditioned trajectory has converged by this time, and coasts from there.
    target = jnp.minimum(t, 28 / level.rates.slowest)
    state, found = _root(level, now.state, target, running)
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


def _root(level: Level, state: State, t: Array, wanted: Array) -> tuple[State, Array]:
    """The state at time `t` for the `wanted` points, and whether it was found."""
    lp = level.lp
    decay = jnp.exp(-level.rates.alpha * t)
    products, r = level.x0 * level.v0 * decay, level.r(t)

    def iterate(carry: tuple) -> tuple:
        x, u, v, excess, busy, count = carry  # q exceeds its target by excess * q0
        ratio = products / (x * v)
        step = Gram(lp.A, x, v, 1.0).solve(ratio - 1, residual(lp, x) - r, excess * level.q0)
        primal, dual = (DAMPING / jnp.maximum(largest(-a), DAMPING) for a in (step.xi, step.nu))
        # After a full step the only error left is the product of the two relative changes.
        error = largest(abs(step.xi * step.nu) - TOLERANCE * ratio)
        new = x + primal * step.dx, u + dual * step.du, v + dual * step.dv, excess * (1 - dual)
        unsettled = (error > 0) | (primal < 1) | (dual < 1)
        return *choose(busy, new, carry[:4]), busy & unsettled, count + 1

    excess = jnp.exp(-level.rates.alpha * state.t) - decay
    x, u, v, _, busy, _ = jax.lax.while_loop(
        lambda carry: carry[4].any() & (carry[5] < MAX_ITERATIONS),
        iterate,
        (state.x, state.u, state.v, excess, wanted & (t > state.t), 0),
    )
    # An ill-conditioned M or a huge start shows in the residuals; NaN fails the comparison too.
    root = State(t, x, u, v)
    return root, ~busy & (slippage(level, root, r, level.q(t))[2] <= 1e-13)
