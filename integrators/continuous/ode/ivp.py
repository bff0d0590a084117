"""The flow from one start, as the initial-value problem that the ODE engines integrate.

The rows of A are combined into the tableau of the basis where the trajectory ends. That does not
change the flow, and makes the zeros of a degenerate problem exact.

The state is y = [x, v, s, ρ, σ], where Ax - b = ρ r0 and Aᵀu + v - c = σ q0. Carrying v, ρ and σ
spares the differences that lose all their digits near a solution. Runge-Kutta and multistep methods
keep these linear relations whatever their steps. None keeps (2.3), or the decay of ρ and σ that
makes them (2.4). So a solver's error shows in the drift.

s is the arc length in the logarithms. Its error keeps steps short where a component grows like t
from almost nothing, which a solver steps over exactly but interpolates badly.

The field has one term that the flow lacks (Baumgarte's stabilisation). Rounding does break the
linear relations, by a `miss` that stays while the terms of its equation may fall by many orders:
from a huge start, or at a degenerate limit. So a miss that has reached `SLIP` of its terms is made
to decay, at twice the fastest rate of the flow. The term is zero on an exact solution. Nor can it
hide a solver's error from the drift. It sees only the miss, in which that error has no part; and
it changes neither λx'/x + v'/v = -α nor the equations of ρ and σ, so an error made in those stays.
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

SLIP = 1e-11
"""Rounding that has grown to this share of an equation's terms is damped away."""


class InitialValueProblem(NamedTuple):
    """In the order of a tableau, and in units that balance A. Starts are the first axis."""

    T: Float[Array, "*starts m n-m"]
    limit: Float[Array, "*starts n"]
    excess: Float[Array, "*starts n"]
    muted: Bool[Array, "*starts n"]
    y0: Float[Array, "*starts y"]
    atol: Float[Array, "*starts y"]
    orientation: Float[Array, "*starts"]
    rates: Rates
    slowest: Float[Array, "*starts"]  # the unit in which time counts toward arc length

    def field(self, y: Array) -> Float[Array, " y"]:
        """dy/dt, or NaN beyond the singular set, so that solvers reject a step across it."""
        dy, orientation = _slope(self, y)
        return jnp.where(orientation == self.orientation, dy, jnp.nan)


class Slope(NamedTuple):
    dy: Float[Array, "*starts y"]
    orientation: Float[Array, "*starts"]  # the sign of det W, which only the singular set changes

    @property
    def speed(self) -> Array:
        return self.dy[..., -3]


def _slope(problem: InitialValueProblem, y: Array) -> Slope:
    xp, T, rates, m = namespace(y), problem.T, problem.rates, len(problem.T)
    basic = np.arange(len(problem.limit))[:, None] < m
    x, v = xp.split(y[:-3, None], 2)
    x0, v0 = xp.split(problem.y0[:-3, None], 2)
    heard = xp.where(problem.muted[:, None], 0.0, x)  # see `roots.parallel`
    large, small = xp.where(basic, x, v), xp.where(basic, v, heard)
    limit = problem.limit[:, None]
    excess = xp.where(basic, y[-2], y[-1]) * problem.excess[:, None]  # ρ r̂ above σ q̂

    # The field moves each left side at -τ or -α times its excess, so this adds miss' = -2 fastest
    # miss. The fourth power turns it on smoothly, and keeps plain rounding out of the field.
    miss = large + coupled(T[..., None], small) - limit - excess
    terms = abs(large) + coupled(abs(T[..., None]), abs(small), 1) + abs(limit) + abs(excess)
    weight = constant(xp.fmin(abs(miss) / (SLIP * terms), 1.0) ** 4)
    fastest = xp.abs(xp.array([rates.alpha, rates.tau, rates.alpha / rates.lam])).max()
    excess += weight * miss * 2 * fastest / xp.where(basic, rates.tau, rates.alpha)

    # Each row is divided by its largest term in M, so that pivoting suits the present state.
    A = xp.hstack([xp.eye(m), T])
    root = xp.sqrt(abs(heard)) / xp.sqrt(abs(xp.where(v == 0, 1, v)))
    size = constant(abs(A * root.T).max(axis=1, keepdims=True) + UNDERFLOW**0.5)
    system = Pivoted(A / size, heard, v, rates.lam)
    motion = velocity(rates, system, excess[:m] / size, xp.where(basic, 0.0, excess))
    # Where one of a pair starts at zero it stays there, and the other may cross zero harmlessly.
    logs = xp.where((x0 != 0) & (v0 != 0), motion.xi**2 + motion.nu**2, 0.0)
    # That one is a factor of det W, so its sign is taken out of the orientation.
    free = xp.where(x0 == 0, v, xp.where(v0 == 0, x, 1.0))
    decays = -xp.array([rates.tau, rates.alpha]) * y[-2:]
    speed = xp.sqrt(total(logs) + problem.slowest**2)
    dy = xp.concatenate([x * motion.xi, motion.dv, speed, decays[:, None]])
    return Slope(dy[:, 0], system.sign[0, 0] * xp.prod(xp.sign(free)))


def slopes(problem: InitialValueProblem, y: Array) -> Slope:
    """For rows of starts. A single one is not worth compiling."""
    if len(y) > 1:
        return _slopes(problem, y)
    return Slope(*(a[None] for a in _slope(*jax.tree.map(lambda a: a[0], (problem, y)))))


_slopes = quick_jit(jax.vmap(_slope))
