"""The flow as the ODE engines integrate it, and the loop that drives them.

The state is y = [x, v, u, s, ρ, σ], where Ax - b = ρ r0 and Aᵀu + v - c = σ q0. Carrying v, ρ and σ
spares the differences that lose all their digits near a solution. It is still the same ODE:
Runge-Kutta and multistep methods keep these linear relations, and none keeps (2.3) or (2.4).
s is the arc length in the logarithms. Its error keeps steps short where a component grows like t
from almost nothing, which a solver steps over exactly but interpolates badly.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from flows.algebra.newton import Direction, Pivoted, largest
from flows.equilibrium import basic_point
from flows.field import velocity
from flows.integrals import UNDERFLOW, Level

from ...batch.compiling import quick_jit
from ...batch.lanes import mark
from ...fates import verdict
from ...fates.names import Outcome
from ...fates.verdict import FOLD, State
from ..samples import Visits


class Course(NamedTuple):
    """The initial-value problem of one start; `level` has a single column."""

    level: Level
    sign: Array  # the start's orientation

    @classmethod
    def of(cls, level: Level) -> "Course":
        return cls(level, _evaluate(level, initial(level))[1])


def initial(level: Level) -> Float[Array, " y"]:
    return jnp.concatenate([level.x0, level.v0, level.u0, jnp.ones((3, 1))])[:, 0]


def unpack(level: Level, t: Any, y: Any) -> State:
    """Times and states, one or a row and columns of them, as a `State`."""
    n, y = level.lp.n, y.reshape(len(y), -1)
    return State(t.reshape(1, -1), y[:n], y[2 * n : -3], y[n : 2 * n])


def field(t: Any, y: Array, course: Course) -> Float[Array, " y"]:
    """dy/dt, or NaN beyond the singular set, so that solvers reject a step across it."""
    slope, sign, _ = _evaluate(course.level, y)
    return jnp.where(sign[0] == course.sign[0], slope, jnp.nan)


def absolute_tolerance(level: Level, rtol: Array, atol: Array) -> Float[Array, " y"]:
    """`atol`, but at least the rounding-free minimum; only what may cross zero needs more."""
    x_size, v_size = verdict.sizes(level.lp, level.x0, level.v0)
    x_free, v_free = (level.v0 == 0) * x_size, (level.x0 == 0) * v_size
    u_size = v_size / largest(abs(level.lp.A).T).T
    crossing = jnp.concatenate([x_free, v_free, u_size, jnp.zeros((3, 1))])[:, 0]
    return jnp.maximum(rtol * crossing, jnp.maximum(atol, 1e-10 * UNDERFLOW))


def first_step(course: Course, y: Array) -> Array:
    return jnp.nan_to_num(0.01 / verdict.speed(course.level, _evaluate(course.level, y)[2])[0, 0])


def outcome_at(course: Course, t: Array, y: Array) -> Array:
    """The verdict on a state, from the field there and a little further along it."""
    level = course.level
    state = unpack(level, t, y)
    slope, sign, motion = _evaluate(level, y)
    dt = FOLD / verdict.speed(level, motion)
    _, sign_ahead, ahead = _evaluate(level, y + dt[0] * slope)
    order = (verdict.decay_time(level, motion) - verdict.decay_time(level, ahead)) / dt
    slipped = verdict.slippage(level, state, y[-2] * level.r0, y[-1] * level.q0)[2]
    outcome = verdict.judge(level, state, motion, order, slipped)
    folds = (sign_ahead != sign) & (outcome == Outcome.RUNNING) & ~level.definite()
    outcome = verdict.vetted(level, state, mark(folds, Outcome.SINGULAR, outcome))
    irregular = jnp.where(t == 0, verdict.irregular(level, Outcome.SINGULAR), Outcome.STALLED)
    return jnp.where(jnp.isfinite(sign * dt), outcome, irregular)[0, 0].astype(jnp.int8)


def arrival(course: Course, t: Array, y: Array) -> Array:
    level = course.level
    return verdict.arrival(level, unpack(level, t, y), _evaluate(level, y)[2])


def _evaluate(level: Level, y: Array) -> tuple[Array, Array, Direction]:
    alpha, tau, lam = level.rates
    state, (rho, sigma) = unpack(level, y[0], y), y[-2:]
    system = Pivoted(level.lp.A, state.x, state.v, lam)
    r, q = rho * level.r0, sigma * level.q0
    # The rounding of a huge start outlasts the start, unless the true residuals take over from it.
    primal, dual, slipped = verdict.slippage(level, state, r, q)
    weight = jax.lax.stop_gradient(jnp.minimum(slipped / 1e-11, 1.0) ** 4)
    motion = velocity(level.rates, system, r + weight * primal, q + weight * dual)
    arc = verdict.speed(level, motion)
    decays = jnp.stack([-tau * rho, -alpha * sigma])[:, None]
    slope = jnp.concatenate([motion.dx, motion.dv, motion.du, arc, decays])[:, 0]
    return slope, verdict.orientation(level, state, system.sign), motion


class Leg(NamedTuple):
    """Some steps of a solver: where they led, and the states in between, as columns."""

    t: float
    y: np.ndarray
    outcome: Outcome
    steps: int
    between: Callable[[np.ndarray], np.ndarray]


Stepper = Callable[[Course, float, np.ndarray, float, int, bool], Leg]
"""(course, t, y, t1, the most steps to take, whether to stop at convergence) to a leg."""


class Solution:
    """One start, integrated to `t1` or to its fate, and kept with its dense output."""

    def __init__(self, stepper: Stepper, level: Level, t1: float, max_steps: int) -> None:
        self.course, self.y, outcome, horizon = jax.device_get(_begin(level))
        self.t, self.t1, self.steps = 0.0, t1, 0
        self.legs: list[Leg] = []
        self.outcome = Outcome(int(outcome))
        if self.outcome == Outcome.RUNNING:
            until = t1 if np.isfinite(t1) else float(horizon)
            self.outcome = self._march(stepper, until, max_steps, True)
        if self.outcome == Outcome.CONVERGED and self.t < t1 < np.inf and self._nondegenerate():
            # Integrating on keeps the drift a real check, until the small components underflow.
            self._march(stepper, min(t1, self.t + float(horizon) * 0.7), max_steps, False)

    def visit(self, ts: Float[np.ndarray, "1 times"]) -> Visits:
        """The results in the form that the sweep kernels give."""
        stays = self.outcome == Outcome.CONVERGED and np.isfinite(self.t1)
        times = np.append(ts[0], self.t1 if stays else self.t)
        y = np.repeat(self.y[:, None], len(times), axis=1)
        which = np.searchsorted([leg.t for leg in self.legs], times, side="right")
        for k in np.unique(which[which < len(self.legs)]):
            y[:, which == k] = self.legs[k].between(times[which == k])
        level = self.course.level
        _, x, u, v = unpack(level, times, y)
        if self.outcome == Outcome.CONVERGED:
            for k in np.nonzero(times > self.t)[0]:
                later = _coast(level, np.float64(self.t), self.y, times[k])
                x[:, k : k + 1], v[:, k : k + 1] = later.x, later.v
        ends, rows = ([a.T[None, which] for a in (x, u, v)] for which in (-1, slice(-1)))
        return Visits(np.array([self.outcome]), times[-1:], *ends, *rows)

    def _march(self, stepper: Stepper, t1: float, max_steps: int, watch: bool) -> Outcome:
        while self.t < t1:
            if self.steps >= max_steps:
                return Outcome.OUT_OF_STEPS
            leg = stepper(self.course, self.t, self.y, t1, max_steps - self.steps, watch)
            self.steps += leg.steps
            stuck = leg.t <= self.t * (1 + 1e-14) and leg.t < t1
            if leg.t > self.t:
                self.legs.append(leg)
                self.t, self.y = leg.t, leg.y
            if leg.outcome != Outcome.RUNNING:
                return leg.outcome
            if stuck and self.steps < max_steps:
                return Outcome.STALLED
        return Outcome.RUNNING

    def _nondegenerate(self) -> bool:
        lp, (_, x, _, v) = self.course.level.lp, unpack(self.course.level, self.y[0], self.y)
        basis = tuple(np.nonzero(np.asarray(_basic(lp, x, v)))[0].tolist())
        return len(basis) == lp.m and basic_point(lp, basis) is not None


_basic = quick_jit(verdict.basic)


@quick_jit
def _begin(level: Level) -> tuple[Course, Array, Array, Array]:
    course, y = Course.of(level), initial(level)
    return course, y, outcome_at(course, jnp.zeros(()), y), verdict.horizon(level.rates)


@quick_jit
def _coast(level: Level, t: Array, y: Array, later: Array) -> State:
    return verdict.coast(level, unpack(level, t, y), later.reshape(1, 1))
