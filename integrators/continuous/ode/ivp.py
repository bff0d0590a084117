"""The barrier-Newton flow from one start, as the initial-value problem that a solver integrates.

The rows of A are combined into the tableau of the basis where the trajectory ends. That does not
change the flow, and makes the zeros of a degenerate problem exact. The linear relations then read

    x_B + T x_N = x* + ρ r̂,        v_N - Tᵀv_B = v* + σ q̂,

where r̂ and q̂ come from the start, ρ = exp(-τt) and σ = exp(-αt).

The state is y = [x, v, s, ρ, σ]. Carrying v, ρ and σ spares the differences c - Aᵀu and Ax - b,
which lose all their digits near a solution. Runge-Kutta and multistep methods keep the linear
relations whatever their steps. None keeps (2.3), or the decay of ρ and σ that makes them (2.4). So
a solver's error shows in the drift.

s is the arc length in the logarithms. Nothing depends on it, but the control of its error keeps
steps short where a component grows like t from almost nothing. A solver would step over that
exactly, but interpolate it badly.

The field has one term that the flow lacks (Baumgarte's stabilisation). Rounding does break the
linear relations, by a *defect* that stays while the terms of its equation may fall by many orders:
from a huge start, or at a degenerate limit. So a defect that has reached `DAMPED_DEFECT` of its
terms is made to decay, at twice the fastest rate of the flow. The term is zero on an exact
solution. Nor can it hide a solver's error from the drift. It sees only the defect, in which that
error has no part; and it changes neither λx'/x + v'/v = -α nor the equations of ρ and σ, so an
error made in those stays.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from flows.algebra.lanes import constant, namespace, total
from flows.algebra.newton import Pivoted
from flows.algebra.tableau import coupled
from flows.common.arrays import Array, jnp
from flows.common.compiling import quick_jit
from flows.field import velocity
from flows.integrals import UNDERFLOW, Rates

DAMPED_DEFECT = 1e-11
"""Rounding that has grown to this share of an equation's terms is damped away.

It is far above the rounding of one step, and a tenth of the default tolerance.
"""

ARC_LENGTH = -3
RHO = -2
SIGMA = -1
"""The places of s, ρ and σ in y. Before them come x and v."""


class InitialValueProblem(NamedTuple):
    """In the order of a tableau, and in units that balance A. Starts are the first axis."""

    T: Float[Array, "*starts m n-m"]
    limit: Float[Array, "*starts n"]  # x*, then v*
    excess: Float[Array, "*starts n"]  # r̂, then q̂
    muted: Bool[Array, "*starts n"]  # columns whose terms in Ax cancel; see `roots.parallel`
    y0: Float[Array, "*starts y"]
    atol: Float[Array, "*starts y"]
    orientation: Float[Array, "*starts"]  # that of the `Slope` at y0
    rates: Rates
    slowest: Float[Array, "*starts"]  # the rate at which time counts toward arc length

    def field(self, y: Array) -> Float[Array, " y"]:
        """dy/dt, or NaN beyond the singular set, so that solvers reject a step across it."""
        slope = _slope(self, y)
        return jnp.where(slope.orientation == self.orientation, slope.dy, jnp.nan)


class Slope(NamedTuple):
    """The field at a state, and the side of the singular set on which that lies."""

    dy: Float[Array, "*starts y"]
    orientation: Float[Array, "*starts"]  # the sign of det W, which only the singular set changes

    @property
    def speed(self) -> Array:
        """ds/dt, which is about the fastest relative change of a component."""
        return self.dy[..., ARC_LENGTH]


def slopes(problem: InitialValueProblem, y: Float[Array, "starts y"]) -> Slope:
    """The slope for rows of starts. A single one is not worth compiling, and runs on NumPy."""
    if len(y) > 1:
        return _compiled_slopes(problem, y)
    only_problem = jax.tree.map(lambda a: a[0], problem)
    slope = _slope(only_problem, y[0])
    return Slope(dy=slope.dy[None], orientation=slope.orientation[None])


def x_and_v(y: Array) -> tuple[Array, Array]:
    """Those two parts of y, or of columns of y."""
    x, v = namespace(y).split(y[:ARC_LENGTH], 2)
    return x, v


def _slope(problem: InitialValueProblem, y: Float[Array, " y"]) -> Slope:
    """For one start. The linear algebra works on columns of points, so vectors are one column."""
    xp = namespace(y)
    rates = problem.rates
    m = len(problem.T)
    x, v = x_and_v(y[:, None])
    x0, v0 = x_and_v(problem.y0[:, None])
    unmuted_x = xp.where(problem.muted[:, None], 0.0, x)

    excess = _stabilised_excess(problem, y, x, unmuted_x, v)
    A = xp.hstack([xp.eye(m), problem.T])
    row_sizes = _row_sizes(A, unmuted_x, v)
    system = Pivoted(A / row_sizes, unmuted_x, v, rates.lam)
    r = excess[:m] / row_sizes
    q = xp.where(_basic(problem), 0.0, excess)
    motion = velocity(rates, system, r, q)

    # Where one of a pair starts at zero it stays there, and the other may cross zero harmlessly.
    # So such a pair has no part in the arc length.
    squared_rates = xp.where((x0 != 0) & (v0 != 0), motion.xi**2 + motion.nu**2, 0.0)
    # The member that may cross zero is a factor of det W, so its sign is taken out again.
    free_factors = xp.where(v0 == 0, x, 1.0)
    free_factors = xp.where(x0 == 0, v, free_factors)
    orientation = system.sign[0, 0] * xp.prod(xp.sign(free_factors))

    decays = -xp.array([rates.tau, rates.alpha]) * y[RHO:]  # ρ' and σ'
    speed = xp.sqrt(total(squared_rates) + problem.slowest**2)
    # `motion.dx` would be zero for a muted column, whose x does move.
    dy = xp.concatenate([x * motion.xi, motion.dv, speed, decays[:, None]])
    return Slope(dy=dy[:, 0], orientation=orientation)


_compiled_slopes = quick_jit(jax.vmap(_slope))


def _basic(problem: InitialValueProblem) -> Bool[np.ndarray, "n 1"]:
    """Which columns are basic, and so which of the n linear equations are primal."""
    return np.arange(len(problem.limit))[:, None] < len(problem.T)


def _stabilised_excess(
    problem: InitialValueProblem, y: Array, x: Array, unmuted_x: Array, v: Array
) -> Float[Array, "n 1"]:
    """ρ r̂ above σ q̂, with the term that damps the defect of each equation.

    The field moves the left side of an equation at -τ or -α times its excess. So to add
    2 fastest defect / (τ or α) to the excess gives defect' = -2 fastest defect.
    """
    xp = namespace(y)
    rates = problem.rates
    basic = _basic(problem)
    T = problem.T[..., None]
    large = xp.where(basic, x, v)
    small = xp.where(basic, v, unmuted_x)
    limit = problem.limit[:, None]
    excess = xp.where(basic, y[RHO], y[SIGMA]) * problem.excess[:, None]

    defect = large + coupled(T, small) - limit - excess
    terms = abs(large) + coupled(abs(T), abs(small), 1) + abs(limit) + abs(excess)
    # The fourth power turns the damping on smoothly, and keeps plain rounding out of the field.
    # `fmin` passes over the 0/0 of an equation whose terms are all zero.
    weight = constant(xp.fmin(abs(defect) / (DAMPED_DEFECT * terms), 1.0) ** 4)

    fastest = xp.abs(xp.array([rates.alpha, rates.tau, rates.alpha / rates.lam])).max()
    own_rate = xp.where(basic, rates.tau, rates.alpha)
    return excess + weight * defect * 2 * fastest / own_rate


def _row_sizes(A: Array, x: Array, v: Array) -> Float[Array, "m 1"]:
    """max_j |A_ij| √|x_j/v_j|, whose square is the largest term of M_ii.

    Each row is divided by this, so that partial pivoting suits the present state.
    """
    xp = namespace(x)
    weights = xp.sqrt(abs(x)) / xp.sqrt(abs(xp.where(v == 0, 1, v)))
    sizes = abs(A * weights.T).max(axis=1, keepdims=True)
    return constant(sizes + UNDERFLOW**0.5)  # never zero
