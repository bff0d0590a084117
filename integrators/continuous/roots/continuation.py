"""Follow the root of (2.3)-(2.4) along its branch, for any signs and rates.

With mixed signs the equations have several roots, and a branch can turn back in time (a fold) or
run off to infinity. So this is pseudo-arclength continuation: `corrector` takes the steps, and
this file decides which to accept and how long to make the next.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from flows.algebra.newton import Gram, Pivoted, System, largest
from flows.integrals import Level

from ...batch.lanes import choose, mark
from ...fates import verdict
from ...fates.names import Outcome
from ...fates.verdict import FOLD, NEAR, decay_time, speed
from ..samples import Shared, Visits, report, visit
from .corrector import Root, Trial, attempt, first_root

MAX_STEPS = 2000
"""The most steps between two requested times."""


class Branch(NamedTuple):
    """The last accepted root, and what is known of the way ahead."""

    outcome: Array
    root: Root
    reach: Array  # the arc length to try next
    order: Array  # see verdict.judge
    exact: Array  # whether the root is accurate enough to report

    @property
    def state(self) -> verdict.State:
        return self.root.state


def follow_gram(*arguments: Any) -> Visits:
    """The sweep kernel that factors M."""
    return _follow(Gram, *arguments)


def follow_pivoted(*arguments: Any) -> Visits:
    """The sweep kernel that factors W."""
    return _follow(Pivoted, *arguments)


def _follow(
    method: type[System], shared: Shared, x0: Array, u0: Array, v0: Any, ts: Array
) -> Visits:
    lp, rates, t1 = shared
    level = Level.through(lp, rates, x0, u0, v0)
    root = first_root(method, level)
    at_rest = verdict.converged(level, root.state, root.motion, 0.0)
    # Only W itself can tell a singular start from one that M fails to describe.
    outcome = jnp.where(
        jnp.isfinite(root.sign * speed(level, root.motion)),
        mark(at_rest, Outcome.CONVERGED, Outcome.RUNNING),
        verdict.irregular(level, Outcome.SINGULAR if method is Pivoted else Outcome.STALLED),
    )
    zero = root.state.t
    start = Branch(outcome, root, reach=zero + 1, order=zero, exact=zero == 0)
    end, samples = visit(level, partial(_advance, method, level), start, t1, ts)
    outcome = verdict.vetted(level, end.state, end.outcome)
    arrived = verdict.arrival(level, end.state, end.root.motion)
    return report(level, outcome, end.state, arrived, t1, samples)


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
    """Try a step toward the target time; accept it, or shorten the reach."""
    before = 1 / speed(level, old.root.motion)  # dt/d(arc)
    wanted = (target - old.state.t) / before
    landing, arc = abs(wanted) <= old.reach, jnp.clip(wanted, -old.reach, old.reach)
    trial = attempt(method, level, old.root, arc, landing, target)
    (state, _, motion, sign), after = trial.root, trial.slope
    dt = state.t - old.state.t

    telling = abs(arc) > 0.01 * old.reach  # long enough to take differences over
    fall = decay_time(level, old.root.motion) - decay_time(level, motion)
    order = jnp.where(telling, fall / dt, old.order)
    escaping = (abs(order - 1) < 0.1) & (abs(old.order - 1) < 0.2)
    rising = ~telling | (old.reach < 1e-3) | escaping | _monotone(before, dt / arc, after)
    on_branch = _on_branch(trial, old.reach)
    crossed = on_branch & (sign != old.root.sign)
    accepted = on_branch & ~crossed & (after > 0) & rising

    # dt/d(arc) falls linearly through zero at a fold, which tells how far off one is.
    to_fold = arc * jnp.where(crossed, before, after) / (before - after)
    slowing = accepted & (after < 0.6 * before) & (order > 2)
    folding = telling & (arc > 0) & (slowing | (crossed & (after < 0)))
    growth = jnp.sqrt(0.25 * jnp.minimum(old.reach, 1.0) / (trial.first + 1e-12)).clip(0.5, 3.0)
    reach = jnp.where(accepted, jnp.where(landing, 1.0, growth), 0.4) * old.reach
    reach = jnp.where(folding, jnp.minimum(old.reach, 0.98 * to_fold + FOLD / 4), reach)
    reach = jnp.minimum(
        reach, jnp.where(accepted, _horizon(level, trial.root, order), 0.9 * old.reach)
    )

    outcome = verdict.judge(level, state, motion, order, trial.slipped)
    premature = (state.t > target) | ((outcome == Outcome.CONVERGED) & (trial.last > 1e-4))
    exact = (trial.last <= 1e-5) | (wanted == 0)  # a second landing is as good as rounding allows
    taken = Branch(mark(premature, Outcome.RUNNING, outcome), trial.root, reach, order, exact)
    new = choose(accepted, taken, old)

    at_fold = (crossed & (old.reach <= FOLD)) | (folding & (to_fold <= FOLD) & (old.reach < 1e-2))
    at_fold &= ~level.definite() & (new.outcome != Outcome.CONVERGED) & (state.t < target)
    stalled = (reach < 1e-8) & (new.outcome == Outcome.RUNNING)
    outcome = mark(at_fold, Outcome.SINGULAR, mark(stalled, Outcome.STALLED, new.outcome))
    return new._replace(outcome=outcome, reach=reach)


def _on_branch(trial: Trial, reach: Array) -> Array:
    """Whether the corrector converged, and from so near that it cannot have changed branches."""
    scale, (_, x, _, v) = jnp.minimum(reach, 1.0), trial.root.state
    finite = jnp.isfinite(trial.root.sign * (largest(abs(x)) + largest(abs(v))))
    return finite & (trial.first <= 0.5 * scale + 1e-6) & (trial.last <= 1e-3 * scale + 1e-9)


def _horizon(level: Level, root: Root, order: Array) -> Array:
    """The longest step that stays clear of rounding.

    It ends just inside convergence, where a degenerate limit is not yet blurred; or in an escape,
    where what is left of the time has shrunk by e⁴.
    """
    decays = jnp.maximum(jnp.log(verdict.remaining(level, root.state) / NEAR) + 1, 1.0)
    time = jnp.where(order > 0.5, 4 * decay_time(level, root.motion), decays / level.rates.slowest)
    return time * speed(level, root.motion)


def _monotone(before: Array, mean: Array, after: Array) -> Array:
    """Whether time surely rose all through a step, and so hid no pair of folds.

    The parabola with these end values and this mean stands for dt/d(arc).
    """
    curve = 3 * (before + after) - 6 * mean
    slope = after - before - curve
    dips = (slope < 0) & (slope + 2 * curve > 0)
    return ~dips | (before - slope**2 / (4 * curve) > 0.5 * jnp.minimum(before, after))
