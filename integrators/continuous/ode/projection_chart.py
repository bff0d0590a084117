"""A projection flow, by arc length in log|x| and in the heaviest basis of each leg.

In logarithms a component may fall any distance and come back. By arc length, affine scaling's 1/t
is a straight line, and so is the turn, often far quicker than the rounding of t, in which a column
takes over from one that the residual has used up.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from flows.algebra.lanes import largest, namespace, permuted, picked, some, total
from flows.algebra.tableau import Tableau, any_tableau, heaviest_tableau, spread
from flows.common.arrays import Array, jnp
from flows.problems.program import on_numpy
from flows.projection import ProjectionFlow
from flows.state import State

from ...fates.limits import TIE, signs_of
from ...fates.names import Outcome
from ..roots.corrector import FOLD
from ..roots.logarithms import HUGE
from .legs import Problem, SolverOptions
from .projection_fates import convergence, escapes
from .weighted import Motion, Weighted

SHORTEST = 4.0
"""A leg of this arc cannot leave its basis far behind."""

STALE = 1e10
"""No step may go where P Q is larger than this, for the field loses as many digits."""


class _ArcProblem(NamedTuple):
    equations: Weighted
    sign: Array  # of det A G Aᵀ
    least: Array  # the logarithm below which that must not fall within this leg
    atol: Array

    def field(self, y: Array) -> Array:
        equations = jax.tree.map(lambda a: a[..., None], self.equations)
        motion = equations.motion(y[:, None])
        fresh = abs(motion.terms.P * motion.terms.Q).max(initial=0.0) < STALE
        tangent = _tangent(equations, motion, y[:, None])[:, 0]
        regular = (motion.sign[0] == self.sign) & (motion.log_det[0] > self.least)
        return jnp.where(fresh & regular, tangent, jnp.nan)


def _tangent(equations: Weighted, motion: Motion, y: Array) -> Float[Array, "n+1 points"]:
    """Time counts toward the arc by its logarithm, so it passes where nothing moves."""
    xp, pace = namespace(y), 1 / (equations.t + y[-1:] + 1 / abs(equations.tau))
    unit = largest(abs(motion.rates)) + pace  # only keeps the squares from overflowing
    speed = unit * xp.sqrt(total((motion.rates / unit) ** 2) + (pace / unit) ** 2)
    return xp.concatenate([motion.rates / speed, 1 / speed])


class ProjectionChart:
    """`grown` is log|x/x0| in the order of A's columns, and `y` its change in the tableau's."""

    @np.errstate(all="ignore")
    def __init__(
        self,
        flow: ProjectionFlow,
        options: SolverOptions,
        way: float,
        x0: Float[np.ndarray, "n starts"],
        before: tuple[Tableau, np.ndarray, np.ndarray] | None = None,
    ) -> None:
        self.given, self.lp = (flow, options, way, x0), on_numpy(flow.lp)
        old, grown, t = before or (spread(any_tableau(self.lp), x0), 0 * x0, 0 * x0[0])
        self.grown: np.ndarray = grown
        self.t: np.ndarray = t
        cost = np.asarray(flow.cost)[:, None] + 0 * x0
        log_g = np.maximum(flow.power * (np.log(abs(x0)) + self.grown) - np.log(cost), -1e300)
        self.tableau = heaviest_tableau(self.lp, old, log_g / 2)
        x0, grown, cost = (permuted(a, self.tableau.order) for a in (x0, self.grown, cost))
        tau, t = way * float(flow.tau), self.t[None]
        self.equations = Weighted.at(self.tableau, x0, grown, cost, flow.power, tau, t)

        self.y = np.zeros((len(self.t), len(x0) + 1))
        motion = self.equations.motion(self.y.T)
        self.tangent = _tangent(self.equations, motion, self.y.T)
        # An absolute error of a logarithm is a relative one of x. Time is held to rtol of what a
        # unit of arc takes, or of 1% of the time so far.
        slack = np.fmin(np.nan_to_num(options.atol / abs(x0 * np.exp(grown))), 1e-3)
        clock = self.tangent[-1:] + t / 100 + 1e-280
        atol = np.vstack([options.rtol + slack, options.rtol * clock])
        # Only with mixed signs can det A G Aᵀ vanish. Where two branches cross there, the least
        # error turns a solver from one to the other, and the sign never changes. So a leg may take
        # the determinant only a hundred times nearer to zero, and the next chart looks again.
        self.mixed = (motion.terms.P * motion.terms.Q < 0).any(axis=(0, 1))
        least = np.where(self.mixed, motion.log_det[0] - np.log(100), -np.inf)
        problem = _ArcProblem(self.equations, motion.sign[0], least, atol)
        self.problem: Problem = jax.tree.map(lambda a: np.moveaxis(a, -1, 0), problem)
        self._judge(motion, x0, np.where(x0 == 0, -np.inf, grown), options.rtol)

    def _judge(self, motion: Motion, x0: Array, grown: Array, rtol: float) -> None:
        tableau = self.tableau
        faded = np.where(some(self.equations.signs.R != 0), motion.faded, -np.inf)
        self.wait, stays = convergence(tableau, motion._replace(faded=faded), grown)
        # The determinant's slope tells how far off its zero is. An error ε can part two crossing
        # branches by √ε, so a solver cannot be asked to come nearer than that.
        near = max(FOLD, rtol**0.5)
        ahead = self.equations.motion(near * self.tangent)
        ratio = ahead.sign * motion.sign * np.exp(ahead.log_det - motion.log_det)
        self.to_fold = np.where(self.mixed & (ratio[0] < 1), near / (1 - ratio[0]), np.inf)
        # The first test that holds decides. A row that misses by far more than rtol has been lost.
        tests = {
            Outcome.SINGULAR: ~(ratio > 0),
            Outcome.STALLED: largest(abs(motion.miss)) > rtol**0.25,
            Outcome.CONVERGED: self.wait <= 0,
            Outcome.ESCAPED: escapes(tableau, motion, grown),
        }
        self.outcome = np.select(list(tests.values()), list(tests), Outcome.RUNNING)[0]
        self.endless = (self.tangent[-1] > TIE * self.t) & (largest(self.grown)[0] < HUGE)
        self.limit = signs_of(tableau, *tableau.swapped(x0 * stays, tableau.limit))

    def reach(self, arc: np.ndarray) -> np.ndarray:
        """At the present rates, to convergence, to a fold, or until another basis is heavier."""
        logs, m, ray = self.equations.logs, self.lp.m, self.tangent
        # log|PQ| grows at the rate `gain`. Legs may grow with the arc, so a long ray takes few.
        gain = (self.equations.power + 1) * (ray[None, m:-1] - ray[:m, None])
        stale = np.where(gain > 0, (SHORTEST - logs.P - logs.Q) / gain, np.inf)
        longest = np.maximum(arc / 2, SHORTEST)
        free = np.clip(stale.min(axis=(0, 1), initial=np.inf), SHORTEST, longest)
        free = np.minimum(free, 0.9 * self.to_fold)
        return np.where(self.wait[0] > 0, np.fmin(free, self.wait[0] / ray[-1] + 0.5), free)

    def moved(self, y: np.ndarray) -> "ProjectionChart":
        grown = self.grown + self.tableau.unordered(y.T[:-1])
        return ProjectionChart(*self.given, (self.tableau, grown, self.t + y[:, -1]))

    @np.errstate(all="ignore")
    def state(self, y: np.ndarray, starts: np.ndarray) -> State:
        """With the u of the flow's formula, and v = c - Aᵀu."""
        of_all = self.equations, self.tableau, self.given[-1], self.grown
        equations, tableau, x0, grown = picked(of_all, starts)
        m, y = self.lp.m, y.T
        grown = grown + tableau.unordered(y[:-1])
        x = np.clip(np.where(x0 == 0, 0.0, x0 * np.exp(grown)), -1e300, 1e300)
        rates, log_h = equations.motion(y).rates[:m], equations.log_h[:m] + equations.power * y[:m]
        # v_B = -ξ_B/h_B, in logarithms since h may underflow. u and v_N follow from the tableau.
        v = np.exp(np.minimum(np.log(abs(rates)) - log_h, 690.0))
        v *= -np.sign(rates) * equations.h_sign[:m]
        u = tableau.duals(self.lp.c, v)
        v = np.vstack([v, tableau.limit[m:] + (tableau.T * v[:, None]).sum(axis=0)])
        return State(x, u, tableau.unordered(v))
