"""The state at a time as a JAX function, which can be differentiated.

That state is a root of the first integrals. The root follower finds it, outside JAX, and the
implicit function theorem gives its derivative by one linear solve, whatever the way there. So
there is no tape, and a derivative that decays like exp(-t) keeps its digits.

With the state held, a change of the data makes the integrals miss. JAX differentiates those misses,
which is little to compile. NumPy gives the matrix that turns them into a change of the state. It
solves in the tableau where the follower ends, whose exact zeros keep a degenerate limit regular.
"""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from flows import BarrierNewton, LinearProgram
from flows.algebra.tableau import Tableau
from flows.base import checked_flow
from flows.common import checks
from flows.common.arrays import Array, ArrayLike, Number, jnp
from flows.field import parts, require_newton
from flows.integrals import Rates, residuals
from flows.state import State

from ..fates.names import Outcome
from .roots.continuation import advance, begin, state_of
from .roots.logarithms import solve_coupled
from .roots.problem import RootProblem


class FlowState(NamedTuple):
    """The state at a time, in standard form. It is NaN unless the trajectory has `reached` it."""

    x: Float[Array, " n"]
    u: Float[Array, " m"]
    v: Float[Array, " n"]
    reached: Bool[Array, ""]


def flow_map(
    flow: BarrierNewton, x0: ArrayLike, u0: ArrayLike, t: ArrayLike, v0: ArrayLike | None = None
) -> FlowState:
    """Where one start is at the time `t`, as JAX arrays.

    It works under `jit`, `vmap`, `grad` and `jacfwd`, in the start, in `t`, and in the A, b, c and
    rates of the flow. It has no second derivatives. A negative `t` runs backward, and a `v0` gives
    the extended flow.
    """
    lp, rates = parts(require_newton("flow_map", checked_flow(flow)))
    given = _Given(
        lp=lp,
        rates=rates,
        t=checks.vector("t", t, 1, "call")[0],
        x0=checks.vector("x0", x0, lp.n, "column of A")[:, None],
        u0=checks.vector("u0", u0, lp.m, "row of A")[:, None],
        v0=None if v0 is None else checks.vector("v0", v0, lp.n, "column of A")[:, None],
    )
    x, u, v = jnp.split(_state(given), [lp.n, lp.n + lp.m])
    return FlowState(x, u, v, reached=~jnp.isnan(x[0]))


class _Given(NamedTuple):
    """All that the state depends on. The start is in single columns."""

    lp: LinearProgram
    rates: Rates
    t: Array
    x0: Array
    u0: Array
    v0: Array | None


class _Root(NamedTuple):
    z: Float[Array, " 2n+m"]  # x, u and v
    basic: Bool[Array, "n 1"]
    response: Float[Array, "2n+m 2n+m"]  # the change of z for a unit of each of the `_misses`


@jax.custom_jvp
@jax.jit
def _state(given: _Given) -> Array:
    return _root(given).z


@_state.defjvp
@jax.jit
def _derivative(given: tuple[_Given], change: tuple[_Given]) -> tuple[Array, Array]:
    root = _root(*given)
    return root.z, root.response @ jax.jvp(partial(_misses, root), given, change)[1]


def _root(given: _Given) -> _Root:
    n, size = given.lp.n, 2 * given.lp.n + given.lp.m
    shapes = _Root(np.empty(size), np.empty((n, 1), bool), np.empty((size, size)))
    return jax.pure_callback(_followed, shapes, given, vmap_method="sequential")


def _misses(root: _Root, given: _Given) -> Array:
    """By how much the small members, r and q miss the first integrals, but for a constant.

    (2.3) is solved for the small member of each pair, with κ = λ for a v and 1/λ for an x, so that
    it holds for a start with zeros too.
    """
    lp, (alpha, tau, lam), t, x0, u0, v0 = given
    first, (x, u, v) = State.of(lp, x0, u0, v0), jnp.split(root.z[:, None], [lp.n, lp.n + lp.m])
    kappa, rate = jnp.where(root.basic, lam, 1 / lam), jnp.where(root.basic, alpha, alpha / lam)
    ratio = jnp.where(root.basic, first.x, first.v) / jnp.where(root.basic, x, v)
    small = jnp.where(root.basic, first.v, first.x) * abs(ratio) ** kappa * jnp.exp(-rate * t)
    (r, q), (r0, q0) = residuals(lp, x, u, v), residuals(lp, *first)
    if v0 is None:  # in the paper's flow, whatever the start and the data
        q0 = jnp.zeros_like(q0)
    return jnp.concatenate([small, jnp.exp(-tau * t) * r0 - r, jnp.exp(-alpha * t) * q0 - q])[:, 0]


@np.errstate(all="ignore")
def _followed(given: _Given) -> _Root:
    """On NumPy. A start that is NaN, as after an earlier call that failed, reaches nothing."""
    lp, rates, t, *start = jax.tree.map(np.asarray, given)
    problem = RootProblem.of(BarrierNewton(lp, *rates), abs(t), np.empty(0), -1.0 if t < 0 else 1.0)
    branch = advance(problem, begin(problem, *start), abs(t), past_convergence=True)
    outcome, tableau = branch.walk.outcome, branch.equations.tableau
    there = np.isin(outcome, (Outcome.RUNNING, Outcome.ESCAPED)) & (branch.walk.y.t == abs(t))
    blank = 1.0 if there or outcome == Outcome.CONVERGED else np.nan
    state = state_of(problem, branch)
    response = _response(tableau, state, rates.lam)
    return _Root(np.vstack(state)[:, 0] * blank, tableau.unordered(tableau.basic), response * blank)


def _response(tableau: Tableau, state: State, lam: Number) -> Float[np.ndarray, "2n+m 2n+m"]:
    """The changes of x, u and v for a unit of each miss, p, ρ and σ, in the linearised equations

    δsmall = p - κ small δlarge/large,        A δx = ρ,        Aᵀδu + δv = σ.
    """
    order, T, inverse = tableau.order[:, 0], tableau.T[..., 0], tableau.inverse[..., 0]
    m, n = len(T), len(order)
    p, rho, sigma = np.split(np.eye(2 * n + m), [n, n + m])
    p, sigma = p[order], sigma[order]
    large, small = tableau.swapped(state.x[order], state.v[order])
    # Each equation of the tableau over its large member, as in `logarithms.linearise`.
    right = np.vstack([inverse @ rho - T @ p[m:], sigma[m:] - T.T @ (sigma[:m] - p[:m])]) / large
    P, Q = T * small[m:].T / large[:m], -T * small[:m] / large[m:].T
    relative = solve_coupled(P[..., None], Q[..., None], lam, right[..., None])[0][..., 0]
    of_small = p - np.where(tableau.basic, lam, 1 / lam) * small * relative
    dx, dv = tableau.swapped(large * relative, of_small)
    du = inverse.T @ (sigma[:m] - dv[:m])
    return np.vstack([tableau.unordered(dx), du, tableau.unordered(dv)])
