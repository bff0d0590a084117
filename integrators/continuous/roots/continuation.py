"""Follow the root of (2.3)-(2.4) along its branch, for any signs and rates, to its fate.

With mixed signs the equations have several roots, and a branch can turn back in time (a fold) or
run off to infinity. So this is pseudo-arclength continuation in logarithms: `corrector` takes the
steps, and this file keeps them in the heaviest basis. It runs on NumPy as it is, or compiled.
docs/method.md describes the method.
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
from .logarithms import Equations, Logs, determinant, linearise
from .problem import RootProblem, dual_residual, later, visit

MAX_STEPS = 5000
"""The most steps between two requested times."""

AT_REST = 1e6
"""After this many decay times nothing in a converged state changes in float64."""


class Branch(NamedTuple):
    """All that is known of some starts, so that any of them can be picked out and followed on."""

    number: Array  # of the start
    start: State
    q: Array  # of the start
    equations: Equations
    walk: Walk
    target: Array  # the time to go to


def equations_of(problem: RootProblem, start: State, q: Array, tableau: Tableau) -> Equations:
    muted = problem.parallel.muted(start.x, start.v, q)
    x0, v0, muted = (permuted(a, tableau.order) for a in (start.x, start.v, muted))
    return Equations.of(tableau, x0, v0, some(q != 0), muted)


def begin(problem: RootProblem, x0: Array, u0: Array, v0: Array | None) -> Branch:
    """At t = 0 in any basis. The zero orientation makes the first step pivot, and look ahead."""
    start, q = State.of(problem.lp, x0, u0, v0), dual_residual(problem.lp, u0, v0)
    equations = equations_of(problem, start, q, spread(problem.tableau, q))
    y, zero = equations.start, equations.start.t
    walk = Walk(
        outcome=zero + int(Outcome.RUNNING),
        y=y,
        tangent=y,
        orientation=zero,
        log_det=zero,
        error=zero,
        step_size=zero + np.log(2),  # the first step may double or halve a component
        jump=zero,
    )
    return Branch(zero + np.arange(zero.size)[None], start, q, equations, walk, target=zero)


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
    xp, decay = namespace(branch.target), problem.decay

    def target(branch: Branch) -> Array:
        """Past AT_REST the logarithms would only lose their digits, so that time serves."""
        latest = xp.minimum(branch.target, xp.maximum(branch.walk.y.t, AT_REST / decay.slowest))
        return xp.where(branch.walk.has(Outcome.CONVERGED), latest, branch.target)

    def busy(branch: Branch) -> Array:
        walk = branch.walk
        there = (walk.y.t == target(branch)) & (walk.error <= EXACT) & (walk.orientation != 0)
        stays = walk.has(Outcome.CONVERGED) & xp.isfinite(branch.target) & (walk.step_size > 0)
        return (walk.has(Outcome.RUNNING) | (stays & past_convergence)) & ~there

    def step(branch: Branch) -> Branch:
        due = branch.walk.has(Outcome.RUNNING) & busy(branch) & _stale(branch)
        branch = when(due, partial(_pivot, problem), branch)
        watch(branch)
        walk = corrector.step(branch.equations, decay, branch.walk, target(branch), problem.t1)
        return branch._replace(walk=choose(busy(branch), walk, branch.walk))

    branch = branch._replace(target=xp.zeros_like(branch.target) + t)
    branch = until_done(busy, step, branch, MAX_STEPS)
    return _given_up(busy(branch), branch)


def _given_up(mask: Array, branch: Branch) -> Branch:
    outcome = mark(mask, Outcome.STALLED, branch.walk.outcome)
    return branch._replace(walk=branch.walk._replace(outcome=outcome))


def _stale(branch: Branch) -> Array:
    """Whether another basis is clearly heavier, or none has been chosen yet.

    Asking for twice the gain that `heaviest` leaves keeps two bases from taking turns every step.
    """
    equations, walk, m = branch.equations, branch.walk, len(branch.equations.log_T)
    weight = equations.weights(walk.y)
    gain = equations.log_T + (weight[None, m:] - weight[:m, None])
    return (walk.orientation == 0) | (largest(gain.reshape(-1, weight.shape[1])) > 2 * HEAVIER)


def _pivot(problem: RootProblem, branch: Branch) -> Branch:
    """The same point in its heaviest basis, where the way ahead has to be seen afresh."""
    xp, decay = namespace(branch.target), problem.decay
    old, walk = branch.equations, branch.walk
    first = walk.orientation == 0
    log_x, log_v = old.tableau.swapped(walk.y.large, walk.y.small)
    places = heaviest(old.tableau, old.weights(walk.y))
    tableau = tableau_of(problem.lp, permuted(old.tableau.order, places))
    equations = equations_of(problem, branch.start, branch.q, tableau)
    large, small = tableau.swapped(permuted(log_x, places), permuted(log_v, places))
    # A free member has no logarithm to follow; its limit measures the terms of its equation.
    large = xp.where(equations.free & (tableau.limit != 0), equations.log_limit, large)
    y = Logs(large, small, walk.y.t)
    here = linearise(equations, decay, y, hold_time=first)
    orientation = xp.where(first, here.sign, walk.orientation)
    tangent = corrector.tangent_at(here, decay, orientation)

    # det M has a new scale, so the last step's secant is void. A difference over the length FOLD
    # tells how far off its zero is, ahead or behind.
    ahead = equations.terms(decay, y.plus(FOLD, tangent))
    sign, log_det = determinant(ahead.P, ahead.Q)
    ratio = sign * here.sign * equations.parity * xp.exp(log_det - here.log_det)
    to_fold = FOLD / (1 - ratio)
    reach = xp.where(~equations.definite & (to_fold > 0), corrector.short_of(to_fold), np.inf)
    # A start is singular if that is within rounding, or if zeros leave no basis to choose.
    no_basis = some((equations.large_sign == 0) | (equations.muted & tableau.basic))
    regular = (abs(to_fold) > ROUNDING) & (here.log_det > np.log(ROUNDING))
    singular = no_basis | ~(regular | equations.definite)
    # With no residual and a zero in every pair it is an equilibrium, and only t moves.
    at_rest = ~some((equations.excess != 0) | (equations.large_sign * equations.small_sign != 0))
    outcome = mark(first & singular, Outcome.SINGULAR, walk.outcome)
    new = walk._replace(
        outcome=mark(at_rest, Outcome.CONVERGED, outcome),
        y=y,
        tangent=choose(at_rest, equations.change(decay, xp.zeros_like(large), 0 * y.t), tangent),
        orientation=orientation,
        log_det=here.log_det,
        step_size=xp.where(at_rest | (first & singular), 0.0, xp.minimum(walk.step_size, reach)),
    )
    lost = ~xp.isfinite(total(tableau.limit))  # rounding chose a singular basis
    return _given_up(lost, choose(lost, branch, branch._replace(equations=equations, walk=new)))


def members(problem: RootProblem, branch: Branch) -> tuple[Array, Array]:
    """The values of the large and the small members, kept within the range of float64."""
    equations, walk, xp = branch.equations, branch.walk, namespace(branch.target)
    tableau, y = equations.tableau, walk.y

    def value(sign: Array, log: Array) -> Array:
        return sign * xp.exp(xp.minimum(log, 690.0))  # about 1e300

    large = value(equations.large_sign, y.large)
    small = value(equations.small_sign, y.small)
    excess = value(xp.sign(equations.excess), equations.log_excess - problem.decay.excess * y.t)
    by_equation = tableau.limit + excess - coupled(tableau.T, small * ~equations.muted)
    return xp.where(equations.free, by_equation, large), small


def state_of(problem: RootProblem, branch: Branch) -> State:
    tableau, t = branch.equations.tableau, branch.walk.y.t
    x, v = tableau.swapped(*members(problem, branch))
    return later(problem, branch.start, branch.q, tableau, t, x, v)


def limit_of(problem: RootProblem, branch: Branch) -> Array:
    """The signs of the equilibrium at the end of a converged branch's ray."""
    equations, walk, xp = branch.equations, branch.walk, namespace(branch.target)
    tableau, ray = equations.tableau, walk.tangent
    # What falls along the ray ends at zero. A free member ends at what its equation then leaves.
    small = xp.where(ray.small < -TIE, 0.0, members(problem, branch)[1])
    rest = tableau.limit - coupled(tableau.T, small)
    terms = coupled(abs(tableau.T), abs(small), 1)
    large = xp.where(ray.large < -TIE, 0.0, equations.large_sign)
    large = xp.where(equations.free, snapped(rest, terms, TIE), large)
    return signs_of(tableau, large, small)


@np.errstate(all="ignore")
def follow(problem: RootProblem, x0: Array, u0: Array, v0: Array | None) -> Samples:
    """The sweep kernel."""
    xp, branch = namespace(x0), begin(problem, x0, u0, v0)

    def to(branch: Branch, t: Array) -> tuple[Branch, State]:
        branch = advance(problem, branch, t, past_convergence=True)
        return branch, state_of(problem, branch)

    branch, end, at_ts = visit(to, branch, xp.append(problem.ts, problem.t1))
    outcome, t = branch.walk.outcome[0], branch.walk.y.t[0]
    t = xp.where((outcome == Outcome.CONVERGED) & xp.isfinite(problem.t1), problem.t1, t)
    return Samples(outcome.astype(np.int8), t, limit_of(problem, branch), end, at_ts)
