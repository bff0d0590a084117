"""One predictor-corrector step along a branch of roots, and the choice of the next one's length.

Lengths are changes of logarithms, so they mean the same on every problem. Time is an unknown of
the corrector, which therefore stays regular at a fold.
"""

from typing import NamedTuple

from flows.algebra.lanes import choose, if_any, largest, namespace
from flows.algebra.logarithms import HUGE, Decay, Equations, Linearised, Logs, linearise
from flows.common.arrays import Array, Number

from ...fates.names import Outcome, mark
from ...fates.rays import TIE, Outlook, outlook

AIM = 0.15
"""The first correction that a step aims at, after which one more is enough."""

STRAIGHT = 0.9
"""The least cosine of the angle by which a step may turn."""

OUTGROWN = 25.0
"""A basis whose P Q passes this hides a small det M, so no step with mixed signs may end there."""

EXACT = 1e-5
"""After a correction this small, Newton's method has left an error of about its square."""

FOLD = 1e-5
"""A trajectory has met the singular set when it is within this length of it."""


class Walk(NamedTuple):
    """The last accepted root, and what is known of the way ahead."""

    outcome: Array
    y: Logs
    tangent: Logs
    orientation: Array  # the sign of det M, which only a fold changes; zero until it is known
    log_det: Array
    error: Array  # the last correction
    reach: Array  # the length to try next; zero at a start that cannot move
    jump: Array  # the time from here to convergence if that is proved, or else zero


def tangent_at(here: Linearised, decay: Decay, orientation: Array) -> Logs:
    """The direction of the branch, which beyond a fold is against the field."""
    return here.motion.times(here.sign * orientation / here.motion.size(decay))


class _Trial(NamedTuple):
    y: Logs
    here: Linearised  # before the last correction
    first: Array
    last: Array


def step(equations: Equations, decay: Decay, old: Walk, target: Array, t1: Number) -> Walk:
    """Try a step toward the target time; accept it, or shorten the reach."""
    xp, running = namespace(target), old.outcome == Outcome.RUNNING
    wanted = xp.where(target == old.y.t, 0.0, (target - old.y.t) / old.tangent.t)
    arc, landing = xp.clip(wanted, -old.reach, old.reach), abs(wanted) <= old.reach
    jumping = ~landing & (old.jump > 0) & (arc > 0)
    y = old.y.plus(arc, old.tangent)
    y = y._replace(t=xp.where(landing, target, y.t))
    y = choose(jumping, _near_vertex(equations, decay, old, target), y)
    y, here, first, last = _corrected(equations, decay, y, old.tangent, landing | jumping)
    tangent = tangent_at(here, decay, old.orientation)

    # A step is trusted if the corrector converged from so near that it cannot have changed branch.
    aim = AIM * xp.minimum(old.reach, 1.0)
    trusted = (first <= 2.5 * aim + old.error + TIE) & (
        last <= xp.minimum(first / 4, AIM / 10) + TIE
    )
    lengths = xp.sqrt(old.tangent.dot(old.tangent, decay) * tangent.dot(tangent, decay))
    straight = old.tangent.dot(tangent, decay) > STRAIGHT * lengths
    crossed = trusted & (here.sign != old.orientation)

    # det M falls through zero at a fold. Where it only dips, to a close pair of folds, it is
    # convex, and so its secant stops short of the first.
    wary = running & ~equations.definite
    ratio = here.sign * old.orientation * xp.exp(here.log_det - old.log_det)
    to_fold = arc * xp.where(crossed, 1.0, ratio) / (1 - ratio)
    falling = wary & (arc > old.reach / 100) & (ratio < 1)
    blurred = falling & (20 * last > xp.maximum(to_fold, FOLD))
    outgrown = wary & (largest(abs(here.terms.P * here.terms.Q).reshape(-1, arc.size)) > OUTGROWN)
    accepted = (
        trusted & ~(crossed | blurred | outgrown) & (straight | jumping | (old.reach < old.error))
    )
    falling &= accepted | crossed

    growth = xp.where(landing, 1.0, xp.clip(xp.sqrt(aim / first), 0.5, 4.0))
    reach = old.reach * xp.where(accepted, growth, xp.where(falling, 0.9, 0.4))
    reach = xp.where(falling, xp.minimum(reach, short_of(to_fold)), reach)
    # A second landing on the same time is as exact as rounding allows.
    error = xp.where(wanted == 0, xp.minimum(last, EXACT), last)
    shortened = old._replace(reach=reach, jump=0 * reach)
    new = shortened._replace(y=y, tangent=tangent, log_det=here.log_det, error=error)

    # Only a nearly straight step can have ended on a ray, or near a vertex.
    hopeful = running & accepted & (first < AIM / 2)

    def judged(walk: Walk) -> Walk:
        seen = outlook(equations, decay, y, tangent, here.terms, last)
        return choose(hopeful, _judged(equations, decay, walk, seen, target, t1), walk)

    new = if_any(hopeful, judged, new)
    new = choose(accepted, new, shortened)

    # The secant has found a simple zero and its time, or the zero is bracketed within FOLD.
    located = falling & accepted & (to_fold * arc <= FOLD) & (10 * to_fold <= arc)
    located &= to_fold * tangent.t <= 10 * TIE * y.t
    bracketed = crossed & (old.reach <= FOLD)
    rest = xp.where(falling, to_fold, 0.0)
    fold = new.y.plus(rest, new.tangent)._replace(t=new.y.t + rest * new.tangent.t / 2)
    folded = wary & (located | bracketed) & (fold.t < target) & (new.outcome == Outcome.RUNNING)
    outcome = mark(
        folded, Outcome.SINGULAR, mark(~(new.reach > FOLD**2), Outcome.STALLED, new.outcome)
    )
    return new._replace(outcome=outcome, y=choose(folded, fold, new.y))


def short_of(to_fold: Array) -> Array:
    """A step that nearly reaches a fold, or crosses it once it is close enough."""
    return 0.99 * to_fold + FOLD / 4


def _corrected(
    equations: Equations, decay: Decay, y: Logs, tangent: Logs, hold_time: Array
) -> _Trial:
    """Two Newton steps back to the branch: across the tangent, or at a fixed time."""
    sizes = []
    for _ in range(2):
        here = linearise(equations, decay, y, hold_time)
        dt = -tangent.dot(here.correction, decay) / tangent.dot(here.motion, decay)
        change = here.correction.plus(namespace(dt).where(hold_time, 0.0, dt), here.motion)
        y = y.plus(1.0, change)
        sizes.append(change.size(decay))
    return _Trial(y, here, *sizes)


def _near_vertex(equations: Equations, decay: Decay, walk: Walk, target: Array) -> Logs:
    """The proved limit, with the small members that (2.3) gives it after the jump."""
    xp, y = namespace(target), walk.y
    t = xp.minimum(y.t + walk.jump, target)
    rest = xp.where(equations.free, 0.0, equations.log_limit - y.large)
    return y.plus(1.0, equations.change(decay, rest, t - y.t))._replace(t=t)


def _judged(
    equations: Equations, decay: Decay, walk: Walk, seen: Outlook, target: Array, t1: Number
) -> Walk:
    """A new root with its fate, or with a next step that ends about where that will be known."""
    xp, y = namespace(target), walk.y
    straight = (seen.wait <= 0) & (4 * walk.error <= TIE)
    # An escape that takes for ever has a state at any time asked for, while float64 can hold it.
    small = xp.where(equations.free, 0.0, y.small - equations.start.small)
    grown = largest(xp.maximum(y.large - equations.start.large, small))
    endless = (seen.ray.t * decay.slowest > TIE) & seen.escapes & xp.isfinite(t1)
    final = straight & (y.t <= target) & ~(endless & (y.t < t1) & (grown < HUGE))
    most = xp.where(straight, HUGE / 10, xp.maximum(seen.wait, 0) + 1)
    walk = walk._replace(
        reach=xp.minimum(walk.reach, most),
        jump=xp.where(seen.proved, xp.maximum(seen.wait, 0) * seen.ray.t + 0.25 / decay.slowest, 0),
    )
    # It ended where the ray became final, whatever steps were taken.
    back = xp.where(endless, 0.0, xp.maximum(seen.wait, -y.t / seen.ray.t))
    ended = walk._replace(
        outcome=mark(seen.escapes, Outcome.ESCAPED, mark(final, Outcome.CONVERGED, walk.outcome)),
        y=y.plus(back, seen.ray)._replace(t=xp.maximum(y.t + back * seen.ray.t, 0.0)),
        tangent=seen.ray,
        reach=xp.full_like(back, HUGE),
        jump=0 * back,
    )
    return choose(final, ended, walk)
