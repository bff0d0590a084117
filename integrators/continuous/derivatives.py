"""The state at a time as a JAX function, which can be differentiated.

That state is a root of the first integrals. The root follower finds it, outside JAX, and the
implicit function theorem gives its derivative by one linear solve, whatever the way there. So
there is no tape, and a derivative that decays like exp(-t) keeps its digits.

Write the integrals as F(z, p) = 0, where z is x, u and v, and p is all that is given. Then

    δz = -(∂F/∂z)⁻¹ (∂F/∂p) δp.

The second factor is the change of the residuals F with the state held. JAX differentiates those,
which is little to compile. NumPy gives the first factor, the *response*, as a matrix. It solves in
the tableau where the follower ends, whose exact zeros keep a degenerate limit regular.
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
from .roots.continuation import Branch, advance, begin, state_of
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
    return FlowState(x=x, u=u, v=v, reached=~jnp.isnan(x[0]))


class _Given(NamedTuple):
    """All that the state depends on. The start is in single columns."""

    lp: LinearProgram
    rates: Rates
    t: Array
    x0: Array
    u0: Array
    v0: Array | None


class _Root(NamedTuple):
    """What the root follower hands back to JAX."""

    z: Float[Array, " 2n+m"]  # x, u and v
    basic: Bool[Array, "n 1"]  # the columns of the basis in which it ended
    response: Float[Array, "2n+m 2n+m"]  # the change of z for a unit of each residual


@jax.custom_jvp
@jax.jit
def _state(given: _Given) -> Array:
    return _root(given).z


@_state.defjvp
@jax.jit
def _derivative(primals: tuple[_Given], tangents: tuple[_Given]) -> tuple[Array, Array]:
    """The state and its change, which is linear in `tangents`, so that `grad` can transpose it."""
    (given,) = primals
    root = _root(given)
    _, residual_change = jax.jvp(partial(_integral_residuals, root), primals, tangents)
    return root.z, root.response @ residual_change


def _root(given: _Given) -> _Root:
    """Call the root follower from JAX. Under `vmap` it takes one member at a time."""
    n = given.lp.n
    size = 2 * n + given.lp.m
    shapes = _Root(z=np.empty(size), basic=np.empty((n, 1), bool), response=np.empty((size, size)))
    return jax.pure_callback(_root_on_numpy, shapes, given, vmap_method="sequential")


def _integral_residuals(root: _Root, given: _Given) -> Array:
    """What the first integrals ask of the small members, r and q, less what the root has.

    Only the derivative in `given` is used, so the root's own small members, which are constant, are
    left out. (2.3) is solved for the small member of each pair, v_B or x_N, so that it holds for a
    start with zeros too:

        small = small₀ |large₀/large|^κ exp(-rate · t).

    κ and the rate are λ and α for a v, and 1/λ and α/λ for an x.
    """
    lp = given.lp
    t = given.t
    alpha, tau, lam = given.rates
    start = State.of(lp, given.x0, given.u0, given.v0)
    x, u, v = jnp.split(root.z[:, None], [lp.n, lp.n + lp.m])

    kappa = jnp.where(root.basic, lam, 1 / lam)
    rate = jnp.where(root.basic, alpha, alpha / lam)
    large0 = jnp.where(root.basic, start.x, start.v)
    large = jnp.where(root.basic, x, v)
    ratio = large0 / large
    small0 = jnp.where(root.basic, start.v, start.x)
    small = small0 * abs(ratio) ** kappa * jnp.exp(-rate * t)

    r, q = residuals(lp, x, u, v)
    r0, q0 = residuals(lp, start.x, start.u, start.v)
    if given.v0 is None:
        q0 = jnp.zeros_like(q0)  # in the paper's flow, whatever the start and the data
    primal = jnp.exp(-tau * t) * r0 - r
    dual = jnp.exp(-alpha * t) * q0 - q
    return jnp.concatenate([small, primal, dual])[:, 0]


@np.errstate(all="ignore")
def _root_on_numpy(given: _Given) -> _Root:
    """Follow the start to its time. The state and the response are NaN if it does not get there.

    A start that is NaN, as after an earlier call that failed, reaches nothing.
    """
    given = jax.tree.map(np.asarray, given)
    direction = -1.0 if given.t < 0 else 1.0
    duration = abs(given.t)
    flow = BarrierNewton(given.lp, *given.rates)
    problem = RootProblem.of(flow, float(duration), np.empty(0), direction)
    branch = begin(problem, given.x0, given.u0, given.v0)
    branch = advance(problem, branch, duration, past_convergence=True)

    tableau = branch.equations.tableau
    state = state_of(problem, branch)
    z = np.vstack(state)[:, 0]
    response = _response(tableau, state, given.rates.lam)
    if not _reached(branch):
        z = np.full_like(z, np.nan)
        response = np.full_like(response, np.nan)
    return _Root(z=z, basic=tableau.unordered(tableau.basic), response=response)


def _reached(branch: Branch) -> bool:
    """Whether the state of a single start is that at its target time."""
    outcome = branch.walk.outcome.item()
    if outcome == Outcome.CONVERGED:
        return True  # it stops short only when it is at rest
    # An escape that takes for ever has a state at any time, while float64 can hold it.
    on_time = branch.walk.y.t.item() == branch.target.item()
    return on_time and outcome in (Outcome.RUNNING, Outcome.ESCAPED)


def _response(tableau: Tableau, state: State, lam: Number) -> Float[np.ndarray, "2n+m 2n+m"]:
    """The changes of x, u and v for a unit of each residual, p, ρ and σ.

    The linearised integrals are

        δsmall = p - κ small δlarge/large,        A δx = ρ,        Aᵀδu + δv = σ.

    In the tableau the last two lose δu, and become

        δx_B + T δx_N = B⁻¹ρ,        δv_N - Tᵀδv_B = σ_N - Tᵀσ_B.

    Put δsmall into these, and divide each by its large member. That leaves the system of
    `logarithms.linearise` for δlarge/large, with other right sides.
    """
    order = tableau.order[:, 0]
    T = tableau.T[..., 0]
    inverse = tableau.inverse[..., 0]
    m = len(T)
    n = len(order)
    large, small = tableau.swapped(state.x[order], state.v[order])

    # Each column of the identity is a unit of one residual, so all are solved for at once.
    p, rho, sigma = np.split(np.eye(2 * n + m), [n, n + m])
    p = p[order]
    sigma = sigma[order]
    primal_side = inverse @ rho - T @ p[m:]
    dual_side = sigma[m:] - T.T @ (sigma[:m] - p[:m])
    right = np.vstack([primal_side, dual_side]) / large

    P = T * small[m:].T / large[:m]
    Q = -T * small[:m] / large[m:].T
    # `solve_coupled` wants a last axis of points, and here there is one point.
    solved = solve_coupled(P[..., None], Q[..., None], lam, right[..., None])
    relative_change = solved.solution[..., 0]

    kappa = np.where(tableau.basic, lam, 1 / lam)
    small_change = p - kappa * small * relative_change
    dx, dv = tableau.swapped(large * relative_change, small_change)
    du = inverse.T @ (sigma[:m] - dv[:m])
    return np.vstack([tableau.unordered(dx), du, tableau.unordered(dv)])
