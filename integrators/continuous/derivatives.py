"""The state at a time as a JAX function, which can be differentiated.

That state is a root of the first integrals. The root follower finds it, outside JAX, and the
implicit function theorem gives its derivative by one linear solve, whatever the way there. So
there is no tape, and a derivative that decays like exp(-t) keeps its digits.

The equations are those of `flows.algebra.logarithms`, in the tableau where the follower ends, whose
exact zeros keep a degenerate limit regular. That tableau is held constant. Any fixed combination
of the rows is a true equation, so changes of A, b and c enter as further terms, of value zero.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from flows import BarrierNewton, LinearProgram
from flows.algebra.lanes import constant
from flows.algebra.tableau import Tableau, coupled
from flows.base import checked_flow
from flows.common import checks
from flows.common.arrays import Array, ArrayLike, jnp
from flows.field import parts, require_newton
from flows.integrals import Rates
from flows.state import State

from ..fates.names import Outcome
from .roots.continuation import advance, begin, state_of
from .samples import Setting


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
    rates of the flow. A negative `t` runs backward, and a `v0` gives the extended flow.
    """
    lp, rates = parts(require_newton("flow_map", checked_flow(flow)))
    x0 = checks.vector("x0", x0, lp.n, "column of A")
    u0 = checks.vector("u0", u0, lp.m, "row of A")
    v0 = None if v0 is None else checks.vector("v0", v0, lp.n, "column of A")
    return _flow_map(lp, rates, checks.vector("t", t, 1, "call")[0], x0, u0, v0)


class _Root(NamedTuple):
    """What the follower finds, as single columns."""

    state: State
    tableau: Tableau
    excess: Array  # r̂ and q̂
    reached: Array


@np.errstate(all="ignore")
def _followed(lp: LinearProgram, rates: Rates, t: Array, *start: Array | None) -> _Root:
    """On NumPy. A start that is NaN, as after an earlier call that failed, reaches nothing."""
    lp, rates, t, start = jax.tree.map(np.asarray, (lp, rates, t, start))
    setting = Setting.of(BarrierNewton(lp, *rates), abs(t), np.empty(0), -1.0 if t < 0 else 1.0)
    branch = advance(setting, begin(setting, *start), abs(t), past_convergence=True)
    outcome, equations = branch.walk.outcome, branch.equations
    there = np.isin(outcome, (Outcome.RUNNING, Outcome.ESCAPED)) & (branch.walk.y.t == abs(t))
    reached = there | (outcome == Outcome.CONVERGED)
    return _Root(state_of(setting, branch), equations.tableau, equations.excess, reached)


@jax.jit
def _flow_map(lp: LinearProgram, rates: Rates, t: Array, *start: Array | None) -> FlowState:
    (m, n), (alpha, tau, lam) = lp.A.shape, rates
    x0, u0, v0 = jax.tree.map(lambda a: a[:, None], start)
    given = jax.lax.stop_gradient((lp, rates, t, x0, u0, v0))
    root = jax.pure_callback(_followed, _shapes(m, n), *given, vmap_method="sequential")
    tableau, order = root.tableau, root.tableau.order[:, 0]
    dA, db, dc = (a - constant(a) for a in (lp.A[:, order], lp.b[:, None], lp.c[order, None]))
    inverse, basic = tableau.inverse[..., 0], tableau.basic

    def members(state: State) -> tuple[Array, Array]:
        return tableau.swapped(state.x[order], state.v[order])

    def left_sides(large: Array, small: Array, u: Array) -> Array:
        """x_B + T x_N above v_N - Tᵀv_B, with the changes of the data as changes of x_B and v."""
        x, v = tableau.swapped(large, small)
        x = x + jnp.pad(inverse @ (dA @ x - db), ((0, n - m), (0, 0)))
        large, small = tableau.swapped(x, v + dA.T @ u - dc)
        return large + coupled(tableau.T, small)

    first = State.of(lp, x0, u0, v0)
    (large0, small0), (found, _) = members(first), members(root.state)
    # In the paper's flow q is zero whatever the start and the data.
    excess = _with_derivative(root.excess, left_sides(large0, small0, u0))
    excess = jnp.where(basic | (v0 is not None), excess, 0.0)
    kappa, decay = jnp.where(basic, lam, 1 / lam), jnp.exp(-jnp.where(basic, tau, alpha) * t)

    def moved(change: Array) -> tuple[Array, Array, Array]:
        """The members and u, after relative changes of the large members and a change of u."""
        large = found * (1 + change[:n, None])
        gain = kappa * jnp.log(abs(large0 / large)) - jnp.where(basic, 1, kappa) * alpha * t
        return large, small0 * jnp.exp(gain), root.state.u + change[n:, None]  # by (2.3)

    def misses(change: Array) -> Array:
        """Those of the n equations, each over its large member, and of Aᵀu + v - c = q on B."""
        large, small, u = moved(change)
        miss = (left_sides(large, small, u) - tableau.limit - decay * excess) / found
        q0 = 0.0 if v0 is None else (lp.A.T @ u0 + v0 - lp.c[:, None])[order[:m]]
        v_B = small[:m] + (dA.T @ u - dc)[:m] - jnp.exp(-alpha * t) * q0
        return jnp.append(miss, u - tableau.duals(constant(lp.c), v_B))

    def solved(linear: Callable[[Array], Array], right: Array) -> Array:
        return jnp.linalg.solve(jax.jacfwd(linear)(right), right)

    large, small, u = moved(jax.lax.custom_root(misses, jnp.zeros(n + m), lambda _, a: a, solved))
    x, v = (a[order.argsort()] for a in tableau.swapped(large, small))
    reached, pairs = root.reached[0, 0], zip(root.state, (x, u, v), strict=True)
    x, u, v = (_with_derivative(*pair)[:, 0] * jnp.where(reached, 1.0, jnp.nan) for pair in pairs)
    return FlowState(x, u, v, reached)


@jax.custom_jvp
def _with_derivative(value: Array, formula: Array) -> Array:
    """The follower's `value`, which has more digits than a `formula` for the same thing."""
    return value


_with_derivative.defjvps(None, lambda change, *_: change)


def _shapes(m: int, n: int) -> _Root:
    def column(*shape: int, kind: type = float) -> Array:
        return np.empty((*shape, 1), kind)

    T, pairs = column(m, n - m), column(n)
    tableau = Tableau(column(n, kind=np.int32), column(m, m), T, pairs, T, pairs)
    return _Root(State(pairs, column(m), pairs), tableau, pairs, column(1, kind=bool))
