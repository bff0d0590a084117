"""Jump along the flow from an interior start, by solving (2.3)-(2.4) at the target time.

If the problem has a nondegenerate optimum, every interior trajectory tends to it (Theorem 2) and is
the only positive root at each time. So there is no branch to follow. In the optimum's tableau, with
the large members x_B and v_N and their small partners v_B and x_N, the root at λ = 1 solves

    large + coupled(small) = limit + exp(-rate · t) excess,
    large · small = exp(-αt) large₀ · small₀,

where coupled(small) is T x_N and -Tᵀv_B, `limit` is x* and v*, and `excess` is the residual of the
start, whose rate is τ in the first m equations and α in the rest (see `logarithms`). The factor
exp(-αt) is called `fade` here.

At a late time the small members hardly count, and substitution finds the root with no
factorisation. At an early time damped Newton steps do. Neither needs a power or a logarithm, which
are slow. Any other start or λ, and any root that fails its check, is left `STALLED`, which makes a
sweep hand it on to the continuation.
"""

from typing import NamedTuple, cast

import jax
import numpy as np
from jaxtyping import Bool, Float

from flows.algebra.lanes import choose, every, largest, some, until_done
from flows.algebra.newton import Gram
from flows.algebra.tableau import ROUNDING, Tableau, coupled, snapped
from flows.common.arrays import Array, jnp
from flows.state import Starts, State

from ...batch.blocks import Rows, Samples
from ...fates.limits import DEPTH, NEAR, signs_of
from ...fates.names import Outcome, mark
from .logarithms import Decay
from .problem import RootProblem, dual_residual, later, visit
from .rays import CONTRACTION

DAMPING = 0.9999
"""The share of the way to the boundary that a step may go, as in an interior-point method."""

TOLERANCE = 1e-9
"""The relative error that a root may have."""

MAX_SUBSTITUTIONS = 12
"""Substitution gains a digit a round where it contracts, so this many pass the tolerance."""

MAX_NEWTON_STEPS = 40
"""A search that needs more is left to the continuation. The number is empirical."""

SUM_ROUNDING = 1e-15
"""The rounding error of a sum, as a share of the sizes of its terms: a few ε."""


class _Integrals(NamedTuple):
    """The constants of each start's first integrals, and how far from the optimum they put it."""

    products: Float[Array, "n starts"]  # large₀ · small₀
    excess: Float[Array, "n starts"]
    # Each of these three is a relative size at t = 0, and decays exponentially from there.
    coupling: Float[Array, "1 starts"]  # of the largest term of coupled(small), beside x* or v*
    alpha_distance: Float[Array, "1 starts"]  # of the largest thing that vanishes at the rate α
    tau_distance: Float[Array, "1 starts"]  # and at the rate τ


class _Target(NamedTuple):
    """A time for each start, and what the equations are then."""

    t: Float[Array, "1 starts"]
    fade: Float[Array, "1 starts"]
    right_side: Float[Array, "n starts"]


class _Landing(NamedTuple):
    """The root at the last time visited."""

    large: Float[Array, "n starts"]
    fade: Float[Array, "1 starts"]
    found: Bool[Array, "1 starts"]  # at this time and all before


class _Search(NamedTuple):
    """An iterate on the way to a root."""

    large: Float[Array, "n starts"]
    small: Float[Array, "n starts"]
    busy: Bool[Array, "1 starts"]  # whether it needs another step


class _Root(NamedTuple):
    """The end of a search."""

    large: Float[Array, "n starts"]
    small: Float[Array, "n starts"]
    found: Bool[Array, "1 starts"]  # whether it is a root, to the tolerance


def may_leap(problem: RootProblem, starts: Rows) -> Bool[np.ndarray, " starts"]:
    """Which of some rows of starts `leap` could take. It may err only toward yes."""
    lp = problem.lp
    x0, u0, v0 = cast(Starts, starts)
    if v0 is None:
        # `leap` computes its own v, which may round to the other side of zero.
        v0 = lp.c - u0 @ lp.A + ROUNDING * (abs(lp.c) + abs(u0) @ abs(lp.A))
    interior = np.minimum(x0, v0).min(axis=1) > 0
    problem_suits = problem.decay.lam == 1 and problem.tableau.limit.min() > 0
    return interior & problem_suits


def leap(problem: RootProblem, x0: Array, u0: Array, v0: Array | None) -> Samples:
    """The sweep kernel. It takes no start unless the problem's tableau is the optimum's."""
    decay = problem.decay
    tableau = problem.tableau
    start = State.of(problem.lp, x0, u0, v0)
    q = dual_residual(problem.lp, u0, v0)
    order = tableau.order[:, 0]
    large, small = tableau.swapped(x0[order], start.v[order])
    integrals = _integrals(tableau, large, small, extended=v0 is not None)

    # The start must be interior. A tableau with x* > 0 and v* > 0 is a nondegenerate optimum's.
    least = jnp.minimum(jnp.minimum(large, small), tableau.limit)
    suited = ~some(least <= 0) & (decay.lam == 1)

    def leap_to(last: _Landing, t: Array) -> tuple[_Landing, State]:
        # An infinite time stands for each start's own time of convergence. A finite one is shared,
        # and so are its exponentials.
        target = jax.lax.cond(
            jnp.isinf(t),
            lambda: _target_at(problem, integrals, _convergence_time(decay, integrals)),
            lambda: _target_at(problem, integrals, t[None, None]),
        )
        root = _root(tableau, integrals, last, target)
        x, v = tableau.swapped(root.large, root.small)
        state = later(problem, start, q, tableau, target.t, x, v)
        return _Landing(large=root.large, fade=target.fade, found=root.found), state

    at_start = _Landing(large=large, fade=jnp.ones_like(integrals.coupling), found=suited)
    landing, states = visit(leap_to, at_start, jnp.append(problem.ts, problem.t1))

    t = jax.lax.cond(
        jnp.isinf(problem.t1),
        lambda: _convergence_time(decay, integrals),
        lambda: jnp.full_like(integrals.coupling, problem.t1),
    )
    outcome = jnp.full_like(t, int(Outcome.RUNNING), np.int8)
    outcome = mark(_converged_by(decay, integrals, problem.t1), Outcome.CONVERGED, outcome)
    outcome = mark(~landing.found, Outcome.STALLED, outcome)
    optimum = signs_of(tableau, large=tableau.limit, small=jnp.zeros_like(tableau.limit))
    return Samples(
        outcome=outcome[0],
        t=t[0],
        limit=jnp.broadcast_to(optimum, x0.shape),
        end=states.end,
        at_ts=states.at_ts,
    )


def _integrals(tableau: Tableau, large: Array, small: Array, extended: bool) -> _Integrals:
    """From the members of some starts. Only `extended` ones, with a v of their own, have a q̂.

    As in `rays`, a start has converged when all that vanishes is below `NEAR` times its own start,
    and below `NEAR` times the limit of each equation that it enters. The two distances are the
    largest of those ratios.
    """
    m = len(tableau.T)
    limit = tableau.limit
    residual, term_sizes = tableau.residual(large, small)
    excess = snapped(residual, term_sizes)
    if not extended:
        excess = jnp.where(tableau.basic, excess, 0.0)
    products = large * small

    # Near the optimum small = fade · products/limit, and so small/small₀ = fade · large₀/limit.
    # `shares` is the most that a unit of each small member adds to an equation, over its limit.
    coupling = largest(products * (tableau.shares() / limit))
    small_distance = jnp.maximum(coupling, largest(large / limit))
    # As a share of its own start a first integral is 1, unless it is zero.
    small_distance = jnp.maximum(small_distance, 1.0)
    excess_distance = jnp.where(excess == 0, 0.0, jnp.maximum(abs(excess) / limit, 1.0))
    return _Integrals(
        products=products,
        excess=excess,
        coupling=coupling,
        alpha_distance=jnp.maximum(small_distance, largest(excess_distance[m:])),
        tau_distance=largest(excess_distance[:m]),
    )


def _convergence_time(decay: Decay, integrals: _Integrals) -> Array:
    """The first time at which both distances have decayed to `NEAR`, which is exp(-DEPTH)."""
    alpha_time = (jnp.log(integrals.alpha_distance) + DEPTH) / decay.products
    tau_time = (jnp.log(integrals.tau_distance) + DEPTH) / decay.primal
    return jnp.maximum(jnp.maximum(alpha_time, tau_time), 0.0)


def _converged_by(decay: Decay, integrals: _Integrals, t: float) -> Array:
    """Whether `_convergence_time` is at most `t`, without a logarithm for each start."""
    alpha_distance = integrals.alpha_distance * jnp.exp(-decay.products * t)
    tau_distance = integrals.tau_distance * jnp.exp(-decay.primal * t)
    return jnp.maximum(alpha_distance, tau_distance) <= NEAR


def _target_at(problem: RootProblem, integrals: _Integrals, t: Array) -> _Target:
    """At one time for all starts, or at one for each. Adding zeros gives both the same shapes."""
    decay = problem.decay
    fade = jnp.exp(-decay.products * t)
    zero = jnp.zeros_like(integrals.coupling)
    return _Target(
        t=t + zero,
        fade=fade + zero,
        right_side=problem.tableau.limit + jnp.exp(-decay.excess_rate * t) * integrals.excess,
    )


def _root(tableau: Tableau, integrals: _Integrals, last: _Landing, target: _Target) -> _Root:
    """The positive root at a target, for the starts that were found at every time so far."""
    # The large members are smooth functions of `fade`, and are x* and v* where it is zero.
    # So guess on the chord from there to the last root, where they are all positive.
    share = jnp.where(target.fade < last.fade, target.fade / last.fade, 1.0)
    large = (1 - share) * tableau.limit + share * last.large
    products = integrals.products * target.fade
    small = products / large

    contracts = last.found & (integrals.coupling * target.fade < CONTRACTION)
    guess = _Search(large=large, small=small, busy=contracts)
    substituted = _by_substitution(tableau, guess, products, target.right_side)
    remaining = last.found & ~substituted.found

    def with_newton() -> _Root:
        searched = _by_newton(tableau, guess._replace(busy=remaining), products, target.right_side)
        return choose(substituted.found, substituted, searched)

    return jax.lax.cond(remaining.any(), with_newton, lambda: substituted)


def _by_substitution(tableau: Tableau, guess: _Search, products: Array, right_side: Array) -> _Root:
    """Repeat large = right_side - coupled(small) and small = products/large, for busy starts."""

    def substitute(old: _Search) -> _Search:
        large = right_side - coupled(tableau.T, old.small)
        # A NaN or a negative member fails this test, and so is never taken for a root.
        settled = every(abs(large - old.large) <= TOLERANCE * large)
        large = choose(old.busy, large, old.large)
        return _Search(large=large, small=products / large, busy=old.busy & ~settled)

    end = until_done(lambda search: search.busy, substitute, guess, MAX_SUBSTITUTIONS)
    return _Root(large=end.large, small=end.small, found=guess.busy & ~end.busy)


def _by_newton(tableau: Tableau, guess: _Search, products: Array, right_side: Array) -> _Root:
    """Damped Newton steps for the busy starts.

    With the relative changes ξ = dx/x and ν = dv/v, the products ask for (1 + ξ)(1 + ν) = ratio,
    where ratio = products/(x v). Newton's method drops ξν, which leaves the system (1.3) for the
    matrix [I T]. The other equations are linear, so a full step meets them exactly.
    """
    T = tableau.T
    m = len(T)
    A = jnp.concatenate([jnp.eye(m), T[..., 0]], axis=1)

    def residual_of(search: _Search) -> Array:
        return search.large + coupled(T, search.small) - right_side

    def newton_step(old: _Search) -> _Search:
        x, v = tableau.swapped(old.large, old.small)
        ratio = products / (x * v)
        residual = residual_of(old)
        dual_rows = jnp.where(tableau.basic, 0.0, residual)
        step = Gram(A, x, v, lam=1.0).solve(ratio - 1, residual[:m], dual_rows)
        primal_length = _step_length(step.xi)
        dual_length = _step_length(step.nu)

        # After a full step the only error left is ξν/ratio, relative to the products.
        inexact = some(abs(step.xi * step.nu) > TOLERANCE * ratio)
        unfinished = inexact | (primal_length < 1) | (dual_length < 1)

        # A finished start adds zero. To keep its old value would compile to slow masked stores.
        changes = tableau.swapped(primal_length * step.dx, dual_length * step.dv)
        large_change, small_change = choose(old.busy, changes, (0.0, 0.0))
        return _Search(
            large=old.large + large_change,
            small=old.small + small_change,
            busy=old.busy & unfinished,
        )

    end = until_done(lambda search: search.busy, newton_step, guess, MAX_NEWTON_STEPS)
    # Terms that cancel leave a large member with few digits, though its equation is met.
    error = abs(residual_of(end)) + SUM_ROUNDING * coupled(abs(T), end.small, 1)
    accurate = every(error <= TOLERANCE * end.large)
    return _Root(large=end.large, small=end.small, found=guess.busy & ~end.busy & accurate)


def _step_length(relative_change: Array) -> Array:
    """1 for a full step, or less if that would take a component too near to zero, or past it."""
    steepest_fall = largest(-relative_change)
    return DAMPING / jnp.maximum(steepest_fall, DAMPING)  # min(1, DAMPING / steepest_fall)
