"""Follow a trajectory as the root of its first integrals, for any signs and rates, to its fate.

At the time t the state solves (2.3)-(2.4) of the paper, with the rates α, τ and λ:

    |x|^λ v = exp(-αt) |x₀|^λ v₀,    Ax - b = exp(-τt) r₀,    Aᵀu + v - c = exp(-αt) q₀.

If x/v has mixed signs these have several roots, and the trajectory is the *branch* of roots through
the start. It may turn back in time at a *fold*, where M = A D(x/v) Aᵀ is singular; or it ends as a
straight *ray* in the logarithms, along which it converges or escapes. So this is pseudo-arclength
continuation in logarithms, and `corrector` takes its steps.

The equations (`logarithms`) are written in the simplex tableau T of a basis B. Each pair of an x
and its v then has a *large* member, x_B or v_N, and a *small* one. They are well scaled only in the
*heaviest* basis, that of the largest |det B| Π √|x_B/v_B|, which changes as x and v do. So this
file pivots between the steps.

`begin` makes a `Branch` of some starts, `advance` follows it to a time, and `state_of` and
`limit_of` read the result. All of it runs on NumPy as it is, or compiled. Each test is a mask, with
one entry for each start. docs/method.md describes the method.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from flows.algebra.lanes import choose, largest, namespace, permuted, some, total, until_done, when
from flows.algebra.tableau import (
    HEAVIER,
    ROUNDING,
    Tableau,
    coupled,
    heaviest,
    snapped,
    spread,
    tableau_of,
)
from flows.common.arrays import Array
from flows.state import State

from ...batch.blocks import Samples
from ...fates.limits import TIE, signs_of
from ...fates.names import Outcome, mark
from . import corrector
from .corrector import EXACT, FOLD, Walk
from .logarithms import Decay, Equations, Linearised, Logs, determinant, linearise
from .problem import RootProblem, dual_residual, later, visit

MAX_STEPS = 5000
"""The most steps between two requested times. It is a safeguard: most starts take a few dozen."""

FIRST_STEP = np.log(2)
"""The first step may double or halve a component."""

PIVOT_GAIN = 2 * HEAVIER
"""A pivot is due when an exchange would add this to log|det B √(x/v)|.

It is twice the gain that `heaviest` may leave, which keeps two bases from taking turns every step.
"""

AT_REST = 1e6
"""After this many decay times nothing in a converged state changes in float64."""

LARGEST_LOG = 690.0
"""A state is cut off at the exponential of this, about 1e300, so that it stays finite."""


class Branch(NamedTuple):
    """All that is known of some starts, so that any of them can be picked out and followed on."""

    number: Array  # the index of the start, by which `paths` sorts the steps that it keeps
    start: State
    q: Array  # q₀, which is zero unless the start has a v of its own
    equations: Equations
    walk: Walk
    target: Array  # the time to go to


def equations_of(problem: RootProblem, start: State, q: Array, tableau: Tableau) -> Equations:
    """The equations of some starts, each in its own tableau."""
    muted = problem.parallel.muted(start.x, start.v, q)
    return Equations.of(
        tableau,
        x0=permuted(start.x, tableau.order),
        v0=permuted(start.v, tableau.order),
        extended=some(q != 0),
        muted=permuted(muted, tableau.order),
    )


def begin(problem: RootProblem, x0: Array, u0: Array, v0: Array | None) -> Branch:
    """Some starts at t = 0, in any basis.

    The orientation, which is the sign of det M, is not yet known. A zero in its place makes
    `advance` pivot before its first step. That pivot finds the tangent and det M too.
    """
    xp = namespace(x0)
    start = State.of(problem.lp, x0, u0, v0)
    q = dual_residual(problem.lp, u0, v0)
    equations = equations_of(problem, start, q, spread(problem.tableau, q))
    zero = equations.start.t
    walk = Walk(
        outcome=xp.full_like(zero, int(Outcome.RUNNING)),
        y=equations.start,
        tangent=equations.start,
        orientation=zero,
        log_det=zero,
        error=zero,
        step_size=xp.full_like(zero, FIRST_STEP),
        jump=zero,
    )
    number = xp.arange(zero.size, dtype=float)[None]
    return Branch(number=number, start=start, q=q, equations=equations, walk=walk, target=zero)


def advance(
    problem: RootProblem,
    branch: Branch,
    t: Array | float,
    *,
    past_convergence: bool,
    watch: Callable[[Branch], None] = lambda branch: None,
) -> Branch:
    """Follow each start to the time `t`, or to its fate if that comes first.

    With `past_convergence` a converged start goes on to a finite `t`. `watch` sees every step.
    """
    xp = namespace(branch.target)
    decay = problem.decay

    def busy(branch: Branch) -> Array:
        """Whether a start needs another step."""
        walk = branch.walk
        # A converged start with a step size of zero is an equilibrium, which never moves.
        can_go_on = walk.has(Outcome.CONVERGED) & xp.isfinite(branch.target) & (walk.step_size > 0)
        under_way = walk.has(Outcome.RUNNING) | (can_go_on & past_convergence)
        return under_way & ~_arrived(decay, branch)

    def step(branch: Branch) -> Branch:
        pivot_due = branch.walk.has(Outcome.RUNNING) & busy(branch) & _stale(branch)
        branch = when(pivot_due, partial(_pivot, problem), branch)
        watch(branch)
        stop = _stopping_time(decay, branch)
        walk = corrector.step(branch.equations, decay, branch.walk, stop, problem.t1)
        # The pivot may have decided a fate, so `busy` is asked again.
        return branch._replace(walk=choose(busy(branch), walk, branch.walk))

    # The sum gives each start a target of its own, whether `t` is one time or one for each.
    branch = branch._replace(target=xp.zeros_like(branch.target) + t)
    branch = until_done(busy, step, branch, MAX_STEPS)
    return _mark_stalled(busy(branch), branch)


def _stopping_time(decay: Decay, branch: Branch) -> Array:
    """The target, unless a converged start is at rest before it.

    Past AT_REST the logarithms would only lose their digits, so that time serves for any later one.
    """
    xp = namespace(branch.target)
    at_rest = xp.maximum(branch.walk.y.t, AT_REST / decay.slowest)
    converged = branch.walk.has(Outcome.CONVERGED)
    return xp.where(converged, xp.minimum(branch.target, at_rest), branch.target)


def _arrived(decay: Decay, branch: Branch) -> Array:
    """Whether a start is at an exact root at its stopping time.

    Even for a target of 0 it must have had its first pivot, which tells whether it is singular.
    """
    walk = branch.walk
    on_time = walk.y.t == _stopping_time(decay, branch)
    return on_time & (walk.error <= EXACT) & (walk.orientation != 0)


def _mark_stalled(mask: Array, branch: Branch) -> Branch:
    outcome = mark(mask, Outcome.STALLED, branch.walk.outcome)
    return branch._replace(walk=branch.walk._replace(outcome=outcome))


def _stale(branch: Branch) -> Array:
    """Whether another basis is clearly heavier, or none has been chosen yet.

    With the weights log √|x/v|, exchanging the basic column i for j adds
    log|T_ij| + weight_j - weight_i to log|det B √(x/v)|.
    """
    equations = branch.equations
    m = equations.m
    weight = equations.weights(branch.walk.y)
    gain = equations.log_T + (weight[None, m:] - weight[:m, None])
    best_gain = largest(gain.reshape(-1, weight.shape[1]))
    return (branch.walk.orientation == 0) | (best_gain > PIVOT_GAIN)


def _pivot(problem: RootProblem, branch: Branch) -> Branch:
    """The same point in its heaviest basis, with the tangent and det M found afresh.

    The first pivot also fixes the orientation, and ends the starts that cannot move.
    """
    xp = namespace(branch.target)
    decay = problem.decay
    walk = branch.walk
    first = walk.orientation == 0

    equations, y = _in_heaviest_basis(problem, branch)
    here = linearise(equations, decay, y, hold_time=first)
    orientation = xp.where(first, here.sign, walk.orientation)
    tangent = corrector.tangent_at(here, decay, orientation)

    # The corrector limits a step by extending det M to its zero. In this basis det M has another
    # scale, so the slope toward that zero must be found afresh.
    to_fold = _length_to_fold(equations, decay, y, tangent, here)
    fold_ahead = ~equations.definite & (to_fold > 0)
    longest_step = xp.where(fold_ahead, corrector.short_of(decay, to_fold), np.inf)
    step_size = xp.minimum(walk.step_size, longest_step)

    singular_start = first & _singular(equations, here, to_fold)
    equilibrium = _at_equilibrium(equations)
    outcome = mark(singular_start, Outcome.SINGULAR, walk.outcome)
    outcome = mark(equilibrium, Outcome.CONVERGED, outcome)
    no_change = equations.change(decay, large=xp.zeros_like(y.large), t=xp.zeros_like(y.t))
    walk = walk._replace(
        outcome=outcome,
        y=y,
        tangent=choose(equilibrium, no_change, tangent),
        orientation=orientation,
        log_det=here.log_det,
        step_size=xp.where(equilibrium | singular_start, 0.0, step_size),
    )
    pivoted = branch._replace(equations=equations, walk=walk)

    # If rounding chose a singular basis, the start stalls in its old one, where it has a state.
    failed = ~xp.isfinite(total(equations.tableau.limit))
    return _mark_stalled(failed, choose(failed, branch, pivoted))


def _in_heaviest_basis(problem: RootProblem, branch: Branch) -> tuple[Equations, Logs]:
    """The equations in the basis that is heaviest at a branch's point, and that point in it."""
    xp = namespace(branch.target)
    old = branch.equations
    y = branch.walk.y
    places = heaviest(old.tableau, old.weights(y))
    tableau = tableau_of(problem.lp, permuted(old.tableau.order, places))
    equations = equations_of(problem, branch.start, branch.q, tableau)

    log_x, log_v = old.tableau.swapped(y.large, y.small)
    large, small = tableau.swapped(permuted(log_x, places), permuted(log_v, places))
    # The partner of a zero is *free* to cross zero, so it has no logarithm to follow. Yet `rays`
    # needs a size beside which the terms of its equation become negligible: its limit serves.
    large = xp.where(equations.free & (tableau.limit != 0), equations.log_limit, large)
    return equations, Logs(large=large, small=small, t=y.t)


def _length_to_fold(
    equations: Equations, decay: Decay, y: Logs, tangent: Logs, here: Linearised
) -> Array:
    """The arc length to the zero of det M, which is negative if that lies behind.

    It is the zero of the secant through this point and one a tiny length, FOLD, further on.
    """
    xp = namespace(y.t)
    ahead = equations.terms(equations.log_terms(decay, y.plus(FOLD, tangent)))
    sign, log_det = determinant(ahead.P, ahead.Q)
    # This is det M ahead over det M here. `sign` lacks the signs of x_B/v_B, the parity.
    ratio = sign * here.sign * equations.parity * xp.exp(log_det - here.log_det)
    return FOLD / (1 - ratio)


def _singular(equations: Equations, here: Linearised, to_fold: Array) -> Array:
    """Whether a point is within rounding of the singular set, or has no basis to work in."""
    # A basis is of no use with a large member of zero, or with a column whose x cancels in Ax. That
    # gives it the least weight there is, so if the heaviest basis is such, all are.
    no_basis = some((equations.large_sign == 0) | (equations.muted & equations.tableau.basic))
    # The length to a fold is a relative change of the state, and so compares with rounding.
    regular = (abs(to_fold) > ROUNDING) & (here.log_det > np.log(ROUNDING))
    return no_basis | ~(regular | equations.definite)


def _at_equilibrium(equations: Equations) -> Array:
    """Whether a start has no residual, and a zero in every pair, so that nothing can decay."""
    has_product = equations.large_sign * equations.small_sign != 0
    return ~some((equations.excess != 0) | has_product)


def members(problem: RootProblem, branch: Branch) -> tuple[Array, Array]:
    """The values of the large and the small members, kept within the range of float64."""
    xp = namespace(branch.target)
    equations = branch.equations
    tableau = equations.tableau
    y = branch.walk.y

    def value(sign: Array, log: Array) -> Array:
        return sign * xp.exp(xp.minimum(log, LARGEST_LOG))

    large = value(equations.large_sign, y.large)
    small = value(equations.small_sign, y.small)

    # A free member was not followed. Its own equation gives it, now that the others are known:
    # large + coupled(small) = limit + excess, where the excess is what is left of r₀ or q₀.
    excess = value(
        xp.sign(equations.excess), equations.log_excess - problem.decay.excess_rate * y.t
    )
    by_equation = tableau.limit + excess - coupled(tableau.T, small * ~equations.muted)
    return xp.where(equations.free, by_equation, large), small


def state_of(problem: RootProblem, branch: Branch) -> State:
    """x, u and v at a branch's point, in the order of A's columns."""
    tableau = branch.equations.tableau
    large, small = members(problem, branch)
    x, v = tableau.swapped(large, small)
    return later(problem, branch.start, branch.q, tableau, branch.walk.y.t, x, v)


def limit_of(problem: RootProblem, branch: Branch) -> Array:
    """The signs of the equilibrium at the end of a converged branch's ray; see `fates.limits`."""
    xp = namespace(branch.target)
    equations = branch.equations
    tableau = equations.tableau
    ray = branch.walk.tangent

    # What falls along the ray ends at zero. Of the other large members only the signs matter.
    _, small = members(problem, branch)
    tie = TIE * problem.decay.spread  # a slower rate is rest, as in `rays`
    small = xp.where(ray.small < -tie, 0.0, small)
    large = xp.where(ray.large < -tie, 0.0, equations.large_sign)

    # A free member ends at what its equation then leaves. The small members that stay are still
    # about 1e-9 from their limits, so a remainder within TIE of their terms is zero.
    unmuted = small * ~equations.muted
    remainder = tableau.limit - coupled(tableau.T, unmuted)
    term_sizes = coupled(abs(tableau.T), abs(unmuted), sign=1)
    large = xp.where(equations.free, snapped(remainder, term_sizes, TIE), large)
    return signs_of(tableau, large, small)


@np.errstate(all="ignore")
def follow(problem: RootProblem, x0: Array, u0: Array, v0: Array | None) -> Samples:
    """For `sweep`: follow a block of starts through the times `problem.ts` to `problem.t1`."""
    xp = namespace(x0)

    def advance_to(branch: Branch, t: Array) -> tuple[Branch, State]:
        branch = advance(problem, branch, t, past_convergence=True)
        return branch, state_of(problem, branch)

    times = xp.append(problem.ts, problem.t1)
    branch, states = visit(advance_to, begin(problem, x0, u0, v0), times)

    # A converged start may have stopped early, at rest, but its state is that of a finite t1.
    outcome = branch.walk.outcome[0]
    holds_at_t1 = (outcome == Outcome.CONVERGED) & xp.isfinite(problem.t1)
    return Samples(
        outcome=outcome.astype(np.int8),
        t=xp.where(holds_at_t1, problem.t1, branch.walk.y.t[0]),
        limit=limit_of(problem, branch),
        end=states.end,
        at_ts=states.at_ts,
    )
