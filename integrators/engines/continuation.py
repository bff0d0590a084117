"""Follow the root of (2.3)-(2.4) along its branch, for any signs and rates.

With mixed signs the equations have several roots, and a branch can turn back in time (a fold) or
run off to infinity. So this is pseudo-arclength continuation in (log|x|, log|v|, t). Steps in the
logarithms keep every sign and keep (2.3) exactly, and both convergence and escape are straight
lines there. Time is an unknown of the corrector, which therefore stays regular at a fold.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from flows.field import velocity
from flows.integrals import Level
from flows.newton import Direction, Gram, Pivoted, System, largest

from .. import verdict
from ..fates import Outcome
from ..verdict import FOLD, NEAR, State, log_rates, speed
from .visits import Shared, choose, mark, report, visit

CORRECTIONS = 3
MAX_STEPS = 2000
"""The most steps between two requested times."""


class Excess(NamedTuple):
    """r and q minus their exact values, summed from the steps to keep their last digits."""

    r: Array
    q: Array


class Branch(NamedTuple):
    """The last accepted point, and what is known of the way ahead."""

    outcome: Array
    state: State
    motion: Direction
    sign: Array  # the orientation, which no accepted step changes
    excess: Excess
    reach: Array  # the arc length to try next
    order: Array  # see verdict.judge
    exact: Array  # whether the point is accurate enough to report


def follow(
    method: type[System],
    shared: Shared,
    x0: Array,
    u0: Array,
    v0: Array | None,
    ts: Array,
) -> tuple[Array, ...]:
    """The sweep kernel, given a way to solve the linear system."""
    lp, rates, t1 = shared
    level = Level.through(lp, rates, x0, u0, v0)
    state = State.start(level)
    _, motion, sign = _linearise(method, level, state)
    zero = state.t
    regular = jnp.isfinite(sign * speed(level, motion))
    # Only W itself can tell a singular start from one that M fails to describe.
    irregular = Outcome.SINGULAR if method is Pivoted else Outcome.STALLED
    outcome = mark(verdict.converged(level, state, motion, 0.0), Outcome.CONVERGED, Outcome.RUNNING)
    outcome = jnp.where(regular, outcome, verdict.irregular(level, irregular))
    excess = Excess(jnp.zeros_like(u0), jnp.zeros_like(x0))
    start = Branch(outcome, state, motion, sign, excess, zero + 1, zero, zero == 0)
    end, samples = visit(level, partial(_advance, method, level), start, t1, ts)
    arrived = verdict.arrival(level, end.state, end.motion)
    outcome = verdict.vetted(level, end.state, end.outcome)
    return report(level, outcome, end.state, arrived, t1, samples)


def follow_gram(*arguments: Any) -> tuple[Array, ...]:
    return follow(Gram, *arguments)


def follow_pivoted(*arguments: Any) -> tuple[Array, ...]:
    return follow(Pivoted, *arguments)


def _advance(method: type[System], level: Level, branch: Branch, t: Array) -> Branch:
    def busy(branch: Branch) -> Array:
        return (branch.outcome == Outcome.RUNNING) & ~((branch.state.t == t) & branch.exact)

    def step(carry: tuple[Branch, int]) -> tuple[Branch, int]:
        branch, count = carry
        return choose(busy(branch), _step(method, level, branch, t), branch), count + 1

    branch, _ = jax.lax.while_loop(
        lambda carry: busy(carry[0]).any() & (carry[1] < MAX_STEPS), step, (branch, 0)
    )
    return branch._replace(outcome=mark(busy(branch), Outcome.STALLED, branch.outcome))


def _step(method: type[System], level: Level, old: Branch, target: Array) -> Branch:
    """Predict along the tangent, correct, and accept the result or shorten the reach."""
    pace = speed(level, old.motion)
    wanted = (target - old.state.t) * pace
    landing = abs(wanted) <= old.reach
    arc = jnp.clip(wanted, -old.reach, old.reach)
    tangent = log_rates(level, old.motion) / pace
    slowest = level.rates.slowest

    def ahead(motion: Direction, dt: float) -> Array:
        along = jnp.sum(tangent * log_rates(level, motion), axis=0, keepdims=True)
        return along + slowest**2 / pace * dt

    def correct(k: Array, carry: tuple) -> tuple:
        state, excess, first, *_ = carry
        system, motion, sign = _linearise(method, level, state)
        newton = system.solve(0.0, *excess)
        # Slide along the branch to stay in the plane across the tangent, or at the target time.
        dt = jnp.where(landing, 0.0, -ahead(newton, 0.0) / ahead(motion, 1.0))
        change = jax.tree.map(lambda a, b: a + dt * b, newton, motion)
        error = largest(abs(log_rates(level, change))) + slowest * abs(dt)
        return (
            *_move(level, state, excess, change, dt),
            jnp.where(k == 0, error, first),
            error,
            motion,
            sign,
        )

    dt = arc / pace
    # Where the sums have slipped, as after a huge start, the true residuals replace them.
    r, q = level.r(old.state.t) + old.excess.r, level.q(old.state.t) + old.excess.q
    *slips, slipped = verdict.slippage(level, old.state, r, q)
    mended = slipped > 1e-13
    excess = Excess(
        *(a + jnp.where(mended, b, 0.0) for a, b in zip(old.excess, slips, strict=True))
    )
    state, excess = _move(level, old.state, excess, jax.tree.map(lambda a: dt * a, old.motion), dt)
    state = state._replace(t=jnp.where(landing, target, state.t))
    state, excess, first, last, motion, sign = jax.lax.fori_loop(
        0, CORRECTIONS, correct, (state, excess, dt, dt, old.motion, old.sign)
    )

    scale = jnp.minimum(old.reach, 1.0)
    on_branch = (first <= 0.5 * scale + 1e-6) & (last <= 1e-3 * scale + 1e-9) & jnp.isfinite(sign)
    on_branch &= jnp.isfinite(largest(abs(state.x)) + largest(abs(state.v)))
    crossed = on_branch & (sign != old.sign)
    # dt/d(arc) falls linearly through zero at a fold, which tells how far off one is.
    before, after = 1 / pace, 1 / ahead(motion, 1.0)
    telling = abs(arc) > 0.01 * old.reach
    slope = (state.t - old.state.t) / arc
    fall = verdict.decay_time(level, old.motion) - verdict.decay_time(level, motion)
    order = jnp.where(telling, fall / (state.t - old.state.t), old.order)
    escaping = (abs(order - 1) < 0.1) & (abs(old.order - 1) < 0.2)
    monotone = ~telling | (old.reach < 1e-3) | escaping | _monotone(before, slope, after)
    accepted = on_branch & ~crossed & (after > 0) & monotone
    to_fold = arc * jnp.where(crossed, before, after) / (before - after)
    folding = telling & (arc > 0) & jnp.where(crossed, after < 0, accepted & (after < 0.6 * before))

    growth = jnp.clip(jnp.sqrt(0.25 * scale / (first + 1e-12)), 0.5, 3.0)
    reach = jnp.where(accepted, jnp.where(landing, 1.0, growth), 0.4) * old.reach
    near_fold = folding & (crossed | (order > 2))
    reach = jnp.where(near_fold, jnp.minimum(old.reach, 0.98 * to_fold + FOLD / 4), reach)
    reach = jnp.where(accepted, reach, jnp.minimum(reach, 0.9 * old.reach))
    # Stop short of where rounding blurs the limit of a degenerate problem.
    to_go = jnp.maximum(jnp.log(verdict.remaining(level, state) / NEAR) + 1, 1.0) / slowest
    # In an escape, what is left of the time may shrink by e^4 in a step.
    to_go = jnp.where(order > 0.5, 4 * verdict.decay_time(level, motion), to_go)
    reach = jnp.where(accepted, jnp.minimum(reach, to_go * speed(level, motion)), reach)

    outcome = jnp.where(
        state.t <= target,
        verdict.judge(level, state, motion, order, jnp.where(mended, 0.0, slipped)),
        old.outcome,
    )
    exact = (last <= 1e-5) | (wanted == 0)
    outcome = mark((outcome == Outcome.CONVERGED) & (last > 1e-4), Outcome.RUNNING, outcome)
    new = choose(accepted, Branch(outcome, state, motion, sign, excess, reach, order, exact), old)
    outcome = mark(reach < 1e-8, Outcome.STALLED, new.outcome)
    at_fold = (crossed & (old.reach <= FOLD)) | (near_fold & (to_fold <= FOLD) & (old.reach < 1e-2))
    ends = at_fold & ~level.definite() & (outcome != Outcome.CONVERGED) & (state.t < target)
    outcome = mark(ends, Outcome.SINGULAR, outcome)
    return new._replace(outcome=outcome, reach=reach)


def _linearise(method: type[System], level: Level, state: State) -> tuple[System, Direction, Array]:
    system = method(level.lp.A, state.x, state.v, level.rates.lam)
    motion = velocity(level.rates, system, level.r(state.t), level.q(state.t))
    return system, motion, verdict.orientation(level, state, system.sign)


def _move(
    level: Level, state: State, excess: Excess, change: Direction, dt: Array
) -> tuple[State, Excess]:
    """Apply a change in the logarithms, or linearly in a pair that starts with a zero."""
    pinned = (level.x0 == 0) | (level.v0 == 0)

    def moved(value: Array, linear: Array, relative: Array) -> tuple[Array, Array]:
        """The new value and its difference from the old, each to its last digit."""
        new = jnp.where(pinned, value + linear, value * jnp.exp(relative))
        series = linear * jnp.where(pinned, 1.0, 1 + relative / 2 + relative**2 / 6)
        return new, jnp.where(pinned | (abs(relative) < 1e-5), series, new - value)

    (x, dx), (v, dv) = moved(state.x, change.dx, change.xi), moved(state.v, change.dv, change.nu)
    t, A = state.t + dt, level.lp.A
    r = excess.r + A @ dx - (level.r(t) - level.r(state.t))
    q = excess.q + A.T @ change.du + dv - (level.q(t) - level.q(state.t))
    return State(t, x, state.u + change.du, v), Excess(r, q)


def _monotone(before: Array, mean: Array, after: Array) -> Array:
    """Whether time surely rose all through a step, and so hid no pair of folds.

    The parabola with these end values and this mean stands for dt/d(arc).
    """
    curve = 3 * (before + after) - 6 * mean
    slope = after - before - curve
    dips = (slope < 0) & (slope + 2 * curve > 0)
    return ~dips | (before - slope**2 / (4 * curve) > 0.5 * jnp.minimum(before, after))
