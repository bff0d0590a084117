"""One step of pseudo-arclength continuation along a branch of roots; docs/method.md has the whole.

The branch is a curve in log|x|, log|v| and t. A length along it is the largest change of a
logarithm (`Logs.size`), and the size of a correction is its `effect` on the logarithms of the
equations' terms. So every constant here means the same on every problem. Time is an unknown like
the others, which keeps the corrector regular at a fold, where the curve turns back in t.

A fold is where M = A D(x/v) Aᵀ is singular, so det M is watched if x/v has mixed signs. The terms
P and Q are those of `logarithms`, by which the columns outside the basis enter the equations.

A step is always one prediction and two corrections, with no inner loop, so that many starts can
take theirs together. Each test is a mask, with one entry for each start. A NaN fails the test of
convergence. Constants that are not derived here are round numbers that trade steps for safety.
"""

from typing import NamedTuple

import numpy as np

from flows.algebra.lanes import choose, if_any, largest, namespace
from flows.algebra.tableau import ROUNDING
from flows.common.arrays import Array, Number

from ...fates.limits import TIE
from ...fates.names import Outcome, mark
from .logarithms import HUGE, Decay, Equations, Linearised, Logs, clearance, effect, linearise
from .rays import GAIN_ERROR, Outlook, outlook

AIM = 0.15
"""The size of the first correction that step control aims at.

The terms are exponentials, whose curvature is about 1. So the second correction is about
AIM²/2 = 0.01, and leaves an error near 1e-4: close enough to go on from.
"""

NEAR_GUESS = 2.5
"""The largest first correction that is accepted, as a multiple of the aim.

That correction grows as the square of the step, so this allows a step about 60% too long.
"""

LAST_CORRECTION = AIM / 10
"""The cap on the second correction: a little above AIM²/2, so that no third one is needed."""

CONTRACTION_RATIO = 1 / 4
"""The second correction over the first, as Kantorovich's theorem asks for the one root nearby."""

LEAST_GROWTH = 0.5
MOST_GROWTH = 4.0
"""The bounds on the factor by which an accepted step changes the step size."""

CUT = 0.4
"""The factor on the step size after a rejection. It cuts the predictor's error to a sixth."""

CUT_AT_FOLD = 0.9
"""The factor after a step across a fold. The secant knows better, so this only ensures progress."""

STRAIGHT = 0.9
"""The least cosine of the angle between the tangents at the two ends of a step, which is 26°."""

CLEARANCE_MARGIN = 40
"""The singular set must be this many last corrections away from an accepted point.

Branches pass close to each other only near that set, and about as close as they are to it. A point
with a larger error may belong to either, and would carry the walk over to the wrong one. The value
is empirical. On 90,000 starts near the set and on the borders of basins, with λ from 1/4 to 4, a
margin of 33 already gave no wrong fate.
"""

STRAIN_AIM = 0.25
"""The share of that limit at which step control aims, which allows a step 40% too long."""

OUTGROWN = 25.0
"""The largest |P_ij Q_ij| at which a step with mixed signs may end.

A pivot is due at e² = 7.4 (`continuation._stale`). This leaves a step room to get there.
"""

EXACT = 1e-5
"""After a correction this small, Newton's method has left an error of about its square."""

FOLD = 1e-5
"""A trajectory has met the singular set when it is within this length of it.

There t is quadratic in the length, so the time of a bracketed fold is known to about FOLD².
"""

FOLD_APPROACH = 0.99
"""Stopping 1% short of a fold keeps a point on the near side, and gains two digits a step."""

FOLD_TIME_ERROR = 10 * TIE
"""The relative error allowed in the time of a fold that is extrapolated: six digits."""

SHORTEST_SECANT = 100
"""A step that is this many times shorter than the step size is too short to give a secant."""

SIMPLE_ZERO = 10
"""Only toward a simple zero of det M does the distance fall by this factor in one step.

Toward a dip that stays above zero it falls to about 0.6, and that must not pass for a fold.
"""

FAINT = ROUNDING / LAST_CORRECTION
"""Where a sum is this share of its terms, rounding moves a root by more than a last correction."""

ESCAPE_STEP = HUGE / 10
"""The step size of an escape that goes on along its ray, which takes it to HUGE in ten steps."""

STEP_OVERSHOOT = 1.0
JUMP_OVERSHOOT = 0.25
"""How far to go past where a ray should be final: a length for a step, decay times for a jump."""


class Walk(NamedTuple):
    """The last accepted root, and what is known of the branch ahead."""

    outcome: Array
    y: Logs  # the root
    tangent: Logs  # of unit length
    orientation: Array  # the sign of det M, which only a fold changes; zero until it is known
    log_det: Array  # of M scaled by the basis
    error: Array  # the last correction, which bounds the error of all the above
    step_size: Array  # the step length to try next; zero at a start that cannot move
    jump: Array  # the time from here to convergence if that is proved, or else zero

    def has(self, outcome: Outcome) -> Array:
        return self.outcome == int(outcome)  # NumPy is slow to convert an enumeration


class _Guess(NamedTuple):
    """The predictor's point."""

    y: Logs
    arc: Array  # the length of the step, negative if it goes back to a target that was passed
    landing: Array  # whether it ends at the target time
    jumping: Array  # whether it goes straight to a proved limit


class _Trial(NamedTuple):
    """The corrector's point, which may yet be rejected."""

    y: Logs
    tangent: Logs
    here: Linearised  # before the last correction; so are the tangent and det M
    first: Array  # the sizes of the two corrections
    last: Array
    converged: Array  # whether they show a root of the same branch
    tangent_error: Array  # an estimate, which tells what rates along a ray can be told apart


class _Secant(NamedTuple):
    """What det M did over a step. It is zero at a fold."""

    watched: Array  # whether a fold is possible, and still matters
    crossed: Array  # whether det M changed sign
    falling: Array  # whether it is heading for zero, or has passed it
    to_fold: Array  # the length to the secant's zero, from the last point before that zero


def step(equations: Equations, decay: Decay, old: Walk, target: Array, t1: Number) -> Walk:
    """Try one step toward the time `target`. A rejected one only shortens the step size.

    `t1` is the last of all targets, and infinite if the fate alone is wanted.
    """
    xp = namespace(target)
    guess = _predict(equations, decay, old, target)
    trial = _correct(equations, decay, old, guess)
    secant = _secant(equations, old, guess, trial)
    strain = _strain(equations, trial, secant)
    accepted = _accept(decay, old, guess, trial, secant, strain)
    # A rejected point says nothing of det M, unless the change of sign was its fault.
    secant = secant._replace(falling=secant.falling & (accepted | secant.crossed))
    step_size = _next_step_size(decay, old, guess, trial, secant, strain, accepted)
    stayed = old._replace(step_size=step_size, jump=xp.zeros_like(step_size))
    moved = _moved(stayed, trial, target)

    # Only a nearly straight step can have ended on a ray, so the others skip that costly test.
    maybe_on_ray = old.has(Outcome.RUNNING) & accepted & (trial.first < AIM / 2)

    def judged(walk: Walk) -> Walk:
        return choose(maybe_on_ray, _judge_ray(equations, decay, walk, trial, target, t1), walk)

    moved = if_any(maybe_on_ray, judged, moved)
    new = choose(accepted, moved, stayed)

    folded, fold = _locate_fold(old, new, guess, secant, accepted, target)
    lost = _lost(equations, decay, new, trial, accepted)
    outcome = mark(lost, Outcome.STALLED, new.outcome)
    outcome = mark(folded, Outcome.SINGULAR, outcome)
    return new._replace(outcome=outcome, y=choose(folded, fold, new.y))


def tangent_at(here: Linearised, decay: Decay, orientation: Array) -> Logs:
    """The unit direction of the branch. Beyond a fold, where t falls, it is against the field."""
    return here.velocity.times(here.sign * orientation / here.velocity.size(decay))


def short_of(decay: Decay, to_fold: Array) -> Array:
    """A step that nearly reaches a fold, or crosses it once it is close enough.

    A secant has put the fold at the length `to_fold`. But det M is made of exponentials, and often
    falls faster and faster. If it went on like a - exp(g s) along the arc s, it would be zero at
    ln(1 + g to_fold)/g. At equal rates g is about 1. Otherwise the slowest decay gives it, since
    the fastest would hold every step to a few of its own decay times. This is no bound, but it is
    all but `to_fold` near a fold, and far less where the secant says little.

    Only a point on the near side can be accepted, so the steps stop short. The added FOLD/4 ends
    that approach with a crossing, which rejections then shorten to FOLD.
    """
    length = namespace(to_fold).log1p(decay.spread * to_fold) / decay.spread
    return FOLD_APPROACH * length + FOLD / 4


def _predict(equations: Equations, decay: Decay, old: Walk, target: Array) -> _Guess:
    """Euler's predictor: along the tangent by the step size, or to the target if that is nearer."""
    xp = namespace(target)
    to_target = xp.where(target == old.y.t, 0.0, (target - old.y.t) / old.tangent.t)
    arc = xp.clip(to_target, -old.step_size, old.step_size)
    # To hold t magnifies the predictor's error by ds/dt, which has no bound near a fold or a pole.
    # So from further off than that allows, an ordinary step first goes to about the target.
    landing = abs(to_target) <= old.step_size * abs(old.tangent.t) * decay.slowest
    along = old.y.plus(arc, old.tangent)
    along = along._replace(t=xp.where(landing, target, along.t))  # to the last bit

    # Once the limit is proved no fold lies ahead, and there is a better guess for any later time.
    # A target that lies behind is walked back to. `arc` stays the step size, though a jump is
    # longer, so that the first correction must be as small as in an ordinary step.
    jumping = (old.jump > 0) & (to_target > old.step_size)
    at_limit = _at_limit(equations, decay, old.y, xp.minimum(old.y.t + old.jump, target))
    return _Guess(y=choose(jumping, at_limit, along), arc=arc, landing=landing, jumping=jumping)


def _at_limit(equations: Equations, decay: Decay, y: Logs, t: Array) -> Logs:
    """The point at time `t` with the large members at x* and v*, and the small ones by (2.3)."""
    to_limit = namespace(t).where(equations.free, 0.0, equations.log_limit - y.large)
    change = equations.change(decay, to_limit, t - y.t)
    return y.plus(1.0, change)._replace(t=t)


def _correct(equations: Equations, decay: Decay, old: Walk, guess: _Guess) -> _Trial:
    """Two Newton steps back to the branch: at right angles to the tangent, or at a fixed time."""
    xp = namespace(guess.arc)
    hold_time = guess.landing | guess.jumping
    y = guess.y
    sizes = []
    tangents = []
    for _ in range(2):
        here = linearise(equations, decay, y, hold_time)
        # A correction stays one if a multiple of the field is added. The pseudo-arclength condition
        # tangent · change = 0 fixes it. Near a fold both parts are huge, and their sum is not.
        dt = -old.tangent.dot(here.correction, decay) / old.tangent.dot(here.velocity, decay)
        change = here.correction.plus(xp.where(hold_time, 0.0, dt), here.velocity)
        # Make the small members afresh, lest that sum's rounding spoil (2.3).
        change = equations.change(decay, change.large, change.t)
        sizes.append(effect(here.logs, equations.exponents(decay, change)))
        tangents.append(tangent_at(here, decay, old.orientation))
        y = y.plus(1.0, change)
    first, last = sizes
    # If a guess is so far off that all the terms of an equation have vanished, no correction has
    # any effect. Only the misfit of that equation, which then reads 1 = 0, shows it.
    last = xp.maximum(last, here.misfit)

    # The last correction would have turned the tangent as the first one did, in proportion.
    first_tangent, tangent = tangents
    turn = tangent.plus(-1.0, first_tangent).size(decay)
    tangent_error = xp.where(last > 0, turn * last / xp.maximum(first, last), 0.0)

    # From a distant guess Newton's method may find a root of another branch. The first correction
    # also holds the old point's error, which no shorter step would remove. On a ray both
    # corrections are mere rounding, and TIE allows for that.
    near = first <= NEAR_GUESS * _aim(old) + old.error + TIE
    contracting = last <= xp.minimum(CONTRACTION_RATIO * first, LAST_CORRECTION) + TIE
    return _Trial(
        y=y,
        tangent=tangent,
        here=here,
        first=first,
        last=last,
        converged=near & contracting,
        tangent_error=tangent_error,
    )


def _secant(equations: Equations, old: Walk, guess: _Guess, trial: _Trial) -> _Secant:
    """Extend det M linearly through the two ends of the step, to where it is zero.

    A change of sign shows one fold, but not a close pair, between which det M only dips below
    zero. Such a dip is convex, so the secant's zero comes before the first fold of the pair.
    """
    xp = namespace(guess.arc)
    here = trial.here
    watched = old.has(Outcome.RUNNING) & ~equations.definite
    crossed = trial.converged & (here.sign != old.orientation)
    ratio = here.sign * old.orientation * xp.exp(here.log_det - old.log_det)  # new over old
    # The zero is arc/(1 - ratio) beyond the old point, and `ratio` times that beyond the new one.
    to_fold = guess.arc * xp.where(crossed, 1.0, ratio) / (1 - ratio)
    # Over a very short landing det M changes mostly by the old point's error, which would put a
    # false fold just ahead. A step backward has no secant either: it covers ground already checked.
    long_enough = guess.arc > old.step_size / SHORTEST_SECANT
    falling = watched & long_enough & (ratio < 1)
    return _Secant(watched=watched, crossed=crossed, falling=falling, to_fold=to_fold)


def _strain(equations: Equations, trial: _Trial, secant: _Secant) -> Array:
    """The last correction, as a share of the most that the nearness of the singular set allows."""
    xp = namespace(trial.last)
    needed = CLEARANCE_MARGIN * trial.last
    # A clearance below FOLD counts as FOLD, or else no fold could be reached.
    in_doubt = secant.watched & trial.converged & (needed > FOLD)

    def measured(unstrained: Array) -> Array:
        distance = xp.maximum(clearance(equations, trial.here.terms), FOLD)
        return xp.where(in_doubt, needed / distance, unstrained)

    # The clearance takes a solve of its own, which interior starts are spared.
    return if_any(in_doubt, measured, xp.zeros_like(needed))


def _accept(
    decay: Decay, old: Walk, guess: _Guess, trial: _Trial, secant: _Secant, strain: Array
) -> Array:
    """Whether the trial is a root of the same branch, with no fold between it and the old one."""
    xp = namespace(guess.arc)

    # A sharp turn may be a switch to a branch that passes close by, or may hide two folds.
    before = old.tangent
    after = trial.tangent
    lengths = xp.sqrt(before.dot(before, decay) * after.dot(after, decay))
    straight = before.dot(after, decay) > STRAIGHT * lengths
    # A jump does not follow the tangent. And in a step shorter than the old point's error, that
    # error makes the turn: to shorten the step further would only stall.
    may_turn = guess.jumping | (old.step_size < old.error)

    # det M is scaled by the basis. Far outside it, the growth of that scale can hide a dip to zero.
    coupling = abs(trial.here.terms.P * trial.here.terms.Q).reshape(-1, guess.arc.size)
    outgrown = secant.watched & (largest(coupling) > OUTGROWN)
    return trial.converged & ~(secant.crossed | outgrown) & (straight | may_turn) & (strain <= 1)


def _aim(old: Walk) -> Array:
    """In proportion to a step shorter than 1, so that it cannot go more sideways than forward."""
    return AIM * namespace(old.step_size).minimum(old.step_size, 1.0)


def _next_step_size(
    decay: Decay,
    old: Walk,
    guess: _Guess,
    trial: _Trial,
    secant: _Secant,
    strain: Array,
    accepted: Array,
) -> Array:
    """Step control: aim the first correction at `_aim`, and never pass the secant's zero."""
    xp = namespace(accepted)
    # The predictor's error grows as the square of the step. On a ray it is zero, hence the clip.
    # Below a length of 1 the aim grows with the step too, so this goes half way, which damps it.
    by_aim = xp.sqrt(_aim(old) / trial.first)
    # The last correction, and with it the strain, grows as the fourth power of the step.
    by_strain = xp.sqrt(xp.sqrt(STRAIN_AIM / strain))
    growth = xp.clip(xp.minimum(by_aim, by_strain), LEAST_GROWTH, MOST_GROWTH)
    # If the target cut a step short, its small error does not show that a longer one would do.
    growth = xp.where(abs(guess.arc) < old.step_size, 1.0, growth)
    cut = xp.where(secant.falling, CUT_AT_FOLD, CUT)
    step_size = old.step_size * xp.where(accepted, growth, cut)
    before_fold = xp.minimum(step_size, short_of(decay, secant.to_fold))
    return xp.where(secant.falling, before_fold, step_size)


def _moved(walk: Walk, trial: _Trial, target: Array) -> Walk:
    """The walk at the trial's point.

    `continuation.advance` repeats a landing while its error is above EXACT. If `walk`, the old
    point, was at the target already, this is that repeat. It is as exact as rounding allows, so it
    passes; otherwise an ill-conditioned root would be polished for ever.
    """
    xp = namespace(target)
    error = xp.where(walk.y.t == target, xp.minimum(trial.last, EXACT), trial.last)
    return walk._replace(y=trial.y, tangent=trial.tangent, log_det=trial.here.log_det, error=error)


def _lost(equations: Equations, decay: Decay, new: Walk, trial: _Trial, accepted: Array) -> Array:
    """Whether rounding would steer the walk from here on, so that no verdict could be trusted."""
    # A step shorter than the error of an exact root gets nowhere, and would be tried for ever.
    stuck = ~(new.step_size > EXACT**2)
    # On the border between a fold and an escape, det M falls for ever and never changes sign. It
    # is scaled so that its largest term is about 1.
    on_border = new.log_det < np.log(FAINT)
    # A muted column never enters the basis (see `parallel`), so its v may be a difference of huge
    # terms Q. That does no harm where v is just reaching zero, for t stands still and takes up
    # their rounding.
    muted = equations.muted[equations.m :]
    term_sizes = abs(trial.here.terms.Q).sum(axis=0)
    swamped = largest(term_sizes * muted) > 1 / FAINT
    time_moves = new.tangent.t * decay.slowest > TIE
    return stuck | on_border | (accepted & swamped & time_moves)


def _locate_fold(
    old: Walk, new: Walk, guess: _Guess, secant: _Secant, accepted: Array, target: Array
) -> tuple[Array, Logs]:
    """Whether a fold before the target time is now known to within FOLD, and where it is."""
    xp = namespace(target)
    to_fold = secant.to_fold
    # The error of a secant's zero is about the product of its distances from the two points.
    precise = to_fold * guess.arc <= FOLD
    simple = SIMPLE_ZERO * to_fold <= guess.arc
    # A fold just after the start has a small time, which needs its digits as well.
    timed = to_fold * new.tangent.t <= FOLD_TIME_ERROR * new.y.t
    extrapolated = secant.falling & accepted & precise & simple & timed
    # Failing that, the steps shrink until one no longer than FOLD crosses.
    bracketed = secant.crossed & (old.step_size <= FOLD)

    # dt/ds falls linearly to zero at the fold, so t gains half of what the tangent says.
    remaining = xp.where(secant.falling, to_fold, 0.0)
    fold = new.y.plus(remaining, new.tangent)
    fold = fold._replace(t=new.y.t + remaining * new.tangent.t / 2)
    undecided = secant.watched & new.has(Outcome.RUNNING)
    return undecided & (extrapolated | bracketed) & (fold.t < target), fold


def _judge_ray(
    equations: Equations, decay: Decay, walk: Walk, trial: _Trial, target: Array, t1: Number
) -> Walk:
    """The walk with its fate if it is on a final ray, or else with a step about that far.

    See `rays`. `ahead.wait` is the length until the ray is final, negative once passed, and
    `ahead.ray` is the tangent, or the vertex's own direction if the limit is proved.
    """
    xp = namespace(target)
    y = walk.y
    ahead = outlook(equations, decay, y, walk.tangent, trial.here.terms, trial.tangent_error)
    # `outlook` takes rates within their error for equal, so a rough tangent may hide a slow gain.
    exact_tangent = GAIN_ERROR * trial.tangent_error <= TIE * decay.spread
    on_ray = (ahead.wait <= 0) & exact_tangent & (walk.error <= TIE)
    # An escape that takes for ever has a state at any time asked for, while float64 can hold it.
    endless = (ahead.ray.t * decay.slowest > TIE) & ahead.escapes & xp.isfinite(t1)
    goes_on = endless & (y.t < t1) & (_log_growth(equations, y) < HUGE)
    # The corrector moves t, and may have passed the target. A fate beyond it is not yet due.
    final = on_ray & (y.t <= target) & ~goes_on

    # On a straight line the steps would grow until the terms left the range of float64. So go just
    # past where the ray should be final.
    wait = xp.maximum(ahead.wait, 0)
    longest_step = xp.where(on_ray, ESCAPE_STEP, wait + STEP_OVERSHOOT)
    jump = wait * ahead.ray.t + JUMP_OVERSHOOT / decay.slowest
    walk = walk._replace(
        step_size=xp.minimum(walk.step_size, longest_step),
        jump=xp.where(ahead.proved, jump, 0),
    )
    return choose(final, _ended_on_ray(walk, ahead, endless), walk)


def _log_growth(equations: Equations, y: Logs) -> Array:
    """The logarithm of the largest factor by which a component has grown since the start."""
    xp = namespace(y.t)
    large = y.large - equations.start.large
    small = xp.where(equations.free, 0.0, y.small - equations.start.small)
    return largest(xp.maximum(large, small))


def _ended_on_ray(walk: Walk, ahead: Outlook, endless: Array) -> Walk:
    """The walk with its fate, given that its ray is final.

    It goes back to where the ray became final, or to t = 0, so that the end does not depend on the
    steps that were taken. An `endless` escape stays where it is, since it was followed this far for
    the times that were asked for.
    """
    xp = namespace(endless)
    y = walk.y
    ray = ahead.ray
    to_start = -y.t / ray.t
    back = xp.where(endless, 0.0, xp.maximum(ahead.wait, to_start))  # a length, at most zero
    end = y.plus(back, ray)
    converged = xp.full_like(walk.outcome, int(Outcome.CONVERGED))
    return walk._replace(
        outcome=mark(ahead.escapes, Outcome.ESCAPED, converged),
        y=end._replace(t=xp.maximum(end.t, 0.0)),
        tangent=ray,
        step_size=xp.full_like(back, HUGE),  # along the ray, any later time is one long step away
        jump=xp.zeros_like(back),
    )
