"""One predictor-corrector step along a branch of roots, in (log|x|, log|v|, t).

Steps in the logarithms keep every sign and keep (2.3) exactly, and both convergence and escape are
straight lines there. Time is an unknown of the corrector, which therefore stays regular at a fold.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from flows.algebra.newton import Direction, System, largest
from flows.field import velocity
from flows.integrals import Level

from ...fates import verdict
from ...fates.verdict import State, log_rates, speed

CORRECTIONS = 3


class Root(NamedTuple):
    """A point of the branch, with the field and the orientation there."""

    state: State
    excess: tuple[Array, Array]  # of r and q over their exact values; a sum keeps its last digits
    motion: Direction
    sign: Array


class Trial(NamedTuple):
    """Where a step led, and the evidence on whether to trust it."""

    root: Root
    first: Array  # the size of the first correction
    last: Array  # and of the last
    slope: Array  # dt/d(arc) at the end, which is negative past a fold
    slipped: Array  # see verdict.slippage


def first_root(method: type[System], level: Level) -> Root:
    state, excess = State.start(level), (jnp.zeros_like(level.u0), jnp.zeros_like(level.x0))
    return Root(state, excess, *_linearise(method, level, state)[1:])


def attempt(
    method: type[System], level: Level, root: Root, arc: Array, landing: Array, t: Array
) -> Trial:
    """Go `arc` along the tangent and return to the branch: across it, or if `landing`, at `t`."""
    pace, slowest = speed(level, root.motion), level.rates.slowest
    tangent = log_rates(level, root.motion) / pace

    def along(change: Direction, dt: float) -> Array:
        logs = jnp.sum(tangent * log_rates(level, change), axis=0, keepdims=True)
        return logs + slowest**2 / pace * dt

    def correct(k: Array, carry: tuple[Root, Array, Array]) -> tuple[Root, Array, Array]:
        (state, excess, _, _), first, _ = carry
        system, motion, sign = _linearise(method, level, state)
        newton = system.solve(0.0, *excess)
        dt = jnp.where(landing, 0.0, -along(newton, 0.0) / along(motion, 1.0))
        change = jax.tree.map(lambda a, b: a + dt * b, newton, motion)
        size = largest(abs(log_rates(level, change))) + slowest * abs(dt)
        corrected = Root(*_move(level, state, excess, change, dt), motion, sign)
        return corrected, jnp.where(k == 0, size, first), size

    excess, slipped = _mended(level, root)
    dt = arc / pace
    state, excess = _move(
        level, root.state, excess, jax.tree.map(lambda a: dt * a, root.motion), dt
    )
    predicted = root._replace(state=state._replace(t=jnp.where(landing, t, state.t)), excess=excess)
    new, first, last = jax.lax.fori_loop(0, CORRECTIONS, correct, (predicted, dt, dt))
    return Trial(new, first, last, 1 / along(new.motion, 1.0), slipped)


def _linearise(method: type[System], level: Level, state: State) -> tuple[System, Direction, Array]:
    system = method(level.lp.A, state.x, state.v, level.rates.lam)
    motion = velocity(level.rates, system, level.r(state.t), level.q(state.t))
    return system, motion, verdict.orientation(level, state, system.sign)


def _mended(level: Level, root: Root) -> tuple[tuple[Array, Array], Array]:
    """The excess, from the true residuals where the sum has slipped, as after a huge start."""
    (r, q), t = root.excess, root.state.t
    primal, dual, slipped = verdict.slippage(level, root.state, level.r(t) + r, level.q(t) + q)
    mend = slipped > 1e-13
    excess = jnp.where(mend, r + primal, r), jnp.where(mend, q + dual, q)
    return excess, jnp.where(mend, 0.0, slipped)


def _move(
    level: Level, state: State, excess: tuple[Array, Array], change: Direction, dt: Array
) -> tuple[State, tuple[Array, Array]]:
    """Apply a change in the logarithms, or linearly in a pair that starts with a zero."""
    pinned = (level.x0 == 0) | (level.v0 == 0)

    def moved(value: Array, linear: Array, relative: Array) -> tuple[Array, Array]:
        """The new value and its difference from the old, each to its last digit."""
        new = jnp.where(pinned, value + linear, value * jnp.exp(relative))
        series = linear * jnp.where(pinned, 1.0, 1 + relative / 2 + relative**2 / 6)
        return new, jnp.where(pinned | (abs(relative) < 1e-5), series, new - value)

    (x, dx), (v, dv) = moved(state.x, change.dx, change.xi), moved(state.v, change.dv, change.nu)
    t, A = state.t + dt, level.lp.A
    r = excess[0] + A @ dx - (level.r(t) - level.r(state.t))
    q = excess[1] + A.T @ change.du + dv - (level.q(t) - level.q(state.t))
    return State(t, x, state.u + change.du, v), (r, q)
