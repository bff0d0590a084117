"""The coordinates in which a projection flow is integrated, and the tests of its fate.

The weights are g = x^power / cost, where the power is 1 or 2, and `cost` is c for Physarum and
otherwise 1. With the diagonal matrix G of them, the flow is

    x' = -G v,        v = c - Aᵀu,        where  A G Aᵀ u = A G c + τ (b - Ax),

so that the residual r = Ax - b decays like exp(-τt). The field is infinite where det A G Aᵀ = 0,
and a trajectory that meets that *singular set* ends there, at a *fold*. `marching` integrates one
stretch, or *leg*, at a time. A *chart* judges the state between two legs and poses the next.

**Coordinates.** Time and x are poor ones. A component may fall by hundreds of orders and come back.
Affine scaling converges only like 1/t. And when the decay of r drives one x to zero, another takes
over in a turn that is often far quicker than the rounding of t. So the coordinates y are the
changes of log|x| and of t since the leg began, as functions of the arc length s, with

    ds² = Σ (d log|x_i|)² + (d log(t + 1/|τ|))².

Then x ∝ 1/t falls at a steady rate in s, and a turn has a length though t stands still. The last
term makes s grow where x does not move. Its offset, the residual's time scale, serves at t = 0.

**Equations.** A leg works in the basis B of about the largest |det B| Π √|g_B| at its first state,
the *heaviest*, and ends before that has gone stale. With N for the other columns, T = B⁻¹N,
x* = B⁻¹b, v* = c_N - Tᵀc_B, r̂ = B⁻¹r(0) and h = g/x, a basic i and a nonbasic j have the *terms*

    P_ij = T_ij x_j/x_i,     Q_ij = T_ij h_j/h_i,     K_i = x*_i/x_i,     R_i = exp(-τt) r̂_i/x_i.

The *row* x_i + Σ_j T_ij x_j = x*_i + exp(-τt) r̂_i, over x_i, then reads 1 + Σ_j P_ij = K_i + R_i.
`weighted` derives and solves the equations of the *rates* ξ = x'/x = -h v, which are

    ξ_B + P ξ_N = -τR,        ξ_N = -h_N v* + Qᵀξ_B.

**Verdicts** compare only the terms of one row, or a component with its own start, so that none
depends on units. What is negligible is below the share `NEAR` = 1e-9 = exp(-`DEPTH`).
"""

from typing import NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, Int8

from flows import LinearProgram
from flows.algebra.lanes import largest, namespace, permuted, picked, some, total
from flows.algebra.tableau import Tableau, any_tableau, heaviest_tableau, spread
from flows.common.arrays import Array, jnp
from flows.integrals import OVERFLOW, UNDERFLOW
from flows.problems.program import on_numpy
from flows.projection import ProjectionFlow
from flows.state import State

from ...fates.limits import DEPTH, NEAR, TIE, signs_of
from ...fates.names import Outcome
from ..roots.corrector import FOLD
from ..roots.logarithms import HUGE
from .legs import SolverOptions
from .stepper import Problem
from .weighted import Motion, WeightedEquations

PIVOT_DUE = 4.0
"""A leg is planned to end when some log|P_ij Q_ij| reaches this. The value is empirical.

That logarithm is twice what the exchange of i for j adds to log(|det B| Π √|g_B|). So after
pivoting it is at most 2 `tableau.HEAVIER`, which is 1.
"""

STALE = 1e10
"""No step may go where some |P_ij Q_ij| is larger than this, for the field loses as many digits."""

SHORT_LEG = 4.0
"""A leg of this arc cannot leave its basis far behind, so none is made shorter for a pivot's sake.

It changes log|P_ij Q_ij| by at most 4√2 times the power of x in g, which is far from log `STALE`.
"""

DETERMINANT_FALL = 100
"""With mixed signs, one leg may take det A G Aᵀ only this many times nearer to zero.

Where two branches cross at a zero of it, the least error turns a solver from one to the other, and
the sign never changes. With this bound the leg stops short, and the next chart looks again.
"""

SHARE_TO_FOLD = 0.9
"""A leg goes at most this share of the estimated way to a fold, so as to end on the near side."""

OVERSHOOT = 0.5
"""A leg aims this much arc past convergence, so that it does not end just short of it."""

LOOSEST_ATOL = 1e-3
"""The most relative error that a user's `atol` may allow a small x, which could yet grow again."""

TIME_SO_FAR_DIVISOR = 100
"""The time so far, divided by this, counts toward the scale of t's error. It is empirical."""

DEFECT_POWER = 0.25
"""A start has stalled once a row holds to only this share of the digits of rtol; empirical."""

LEAST_LOG_WEIGHT = -1e300
"""What stands for log g where x is zero. Pivoting takes differences, so it must be finite."""

LARGEST = 1e300
LOG_LARGEST = 690.0
"""Where a reported x or v is cut off to stay finite, and about the logarithm of that."""


class _Start(NamedTuple):
    """What all the charts of some starts have in common."""

    flow: ProjectionFlow
    lp: LinearProgram  # the flow's, on NumPy
    options: SolverOptions
    direction: float  # of time: 1, or -1 for backward
    x0: Float[np.ndarray, "n starts"]


class _ArcProblem(NamedTuple):
    """The ODE of one leg. Every array has one row for each start."""

    equations: WeightedEquations
    sign: Array  # that of det(I + PQᵀ) = det A G Aᵀ / ((det B)² Π g_B), which the leg must keep
    least_log_det: Array  # below which its logarithm must not fall
    most_growth: Array  # of each log|x|
    atol: Array

    def field(self, y: Array) -> Array:
        """dy/ds, or NaN where the basis is stale, the singular set near, or x about to overflow."""
        # The equations work on columns of points, so this point becomes a single column.
        equations = jax.tree.map(lambda a: a[..., None], self.equations)
        motion = equations.motion(y[:, None])
        fresh = abs(motion.terms.P * motion.terms.Q).max(initial=0.0) < STALE
        tangent = _tangent(equations, motion, y[:, None])[:, 0]
        regular = (motion.sign[0] == self.sign) & (motion.log_det[0] > self.least_log_det)
        in_range = (y[:-1] < self.most_growth).all()
        return jnp.where(fresh & regular & in_range, tangent, jnp.nan)


class _Verdict(NamedTuple):
    """What one state says of each start's fate, and how far off that seems to be."""

    outcome: Int[np.ndarray, " starts"]
    limit: Int8[np.ndarray, "n starts"]  # its signs, as in `fates.limits`, if it has converged
    time_to_convergence: Float[np.ndarray, " starts"]  # negative once converged; may be infinite
    arc_to_fold: Float[np.ndarray, " starts"]  # infinite if none is in sight


class ProjectionChart:
    """Some starts of a projection flow at one state each. Make it by `at_start` or `after_leg`.

    Attributes, besides those of `marching.Chart`:
        growth: log|x/x0|, in the order of A's columns.
        tableau: That of the heaviest basis. `y`, `equations` and `tangent` are in its order.
        tangent: dy/ds at this state, as columns.
    """

    @classmethod
    @np.errstate(all="ignore")
    def at_start(
        cls,
        flow: ProjectionFlow,
        options: SolverOptions,
        direction: float,
        z0: Float[np.ndarray, "n starts"],
    ) -> Self:
        """The chart at t = 0, where x is `z0`. `direction` is 1, or -1 to run backward in time."""
        lp = on_numpy(flow.lp)
        return cls(
            start=_Start(flow=flow, lp=lp, options=options, direction=direction, x0=z0),
            old_tableau=spread(any_tableau(lp), z0),
            growth=np.zeros_like(z0),
            t=np.copysign(0.0, z0[0]),  # zero for each start; nothing reads its sign
        )

    @np.errstate(all="ignore")
    def after_leg(self, y: Float[np.ndarray, "starts y"]) -> Self:
        """The next chart, for a leg that ended at `y`."""
        return type(self)(
            start=self.start,
            old_tableau=self.tableau,
            growth=self.growth + self.tableau.unordered(y.T[:-1]),
            t=self.t + y[:, -1],
        )

    def __init__(
        self,
        start: _Start,
        old_tableau: Tableau,
        growth: Float[np.ndarray, "n starts"],
        t: Float[np.ndarray, " starts"],
    ) -> None:
        self.start = start
        self.growth = growth
        self.t = t
        self.y = np.zeros((len(t), start.lp.n + 1))

        self.tableau = _pivot(start, old_tableau, growth)
        self.equations = self._equations()
        motion = self.equations.motion(self.y.T)
        self.tangent = _tangent(self.equations, motion, self.y.T)
        self.problem = self._pose_leg(motion)

        self.verdict = self._judge(motion)
        self.outcome = self.verdict.outcome
        self.limit = self.verdict.limit
        # Should the start escape, `endless` says whether to follow it on to later times. A blow-up
        # has none, and shows by d log t/ds falling to nothing. Nor is x followed past 1e130.
        time_advances = self.tangent[-1] > TIE * t
        self.endless = time_advances & (largest(growth)[0] < HUGE)

    def _ordered(self, vector: Float[np.ndarray, "n starts"]) -> Float[np.ndarray, "n starts"]:
        """From the order of A's columns to that of the tableau."""
        return permuted(vector, self.tableau.order)

    def _equations(self) -> WeightedEquations:
        start = self.start
        return WeightedEquations.at(
            self.tableau,
            x0=self._ordered(start.x0),
            growth=self._ordered(self.growth),
            cost=np.asarray(start.flow.cost)[self.tableau.order],
            power=start.flow.power,
            tau=start.direction * float(start.flow.tau),  # its sign turns the whole field round
            t=self.t[None],
        )

    def _pose_leg(self, motion: Motion) -> Problem:
        """The ODE of the leg that begins here, with its tolerances and the bounds it must keep."""
        options = self.start.options

        # An absolute error of log|x| is a relative error of x. So rtol is the absolute tolerance
        # here, and the user's atol counts as a share of x.
        x = self._ordered(self.start.x0) * np.exp(self._ordered(self.growth))
        atol_as_share = np.fmin(np.nan_to_num(options.atol / abs(x)), LOOSEST_ATOL)
        # Time is held to rtol of what a unit of arc takes, plus a part of the time so far. That
        # part serves in a sharp turn, where t stands still. UNDERFLOW keeps the sum positive.
        time_scale = self.tangent[-1:] + self.t[None] / TIME_SO_FAR_DIVISOR + UNDERFLOW

        # A long leg that turns into an escape must end while float64 can still hold x. There is
        # always room for a short one, so that this alone stops no start.
        log_x = self._ordered(np.log(abs(self.start.x0)) + self.growth)
        most_growth = np.maximum(np.log(OVERFLOW) - log_x, SHORT_LEG)

        least_log_det = motion.log_det[0] - np.log(DETERMINANT_FALL)
        problem = _ArcProblem(
            equations=self.equations,
            sign=motion.sign[0],
            least_log_det=np.where(_has_mixed_signs(motion), least_log_det, -np.inf),
            most_growth=most_growth,
            atol=np.vstack([options.rtol + atol_as_share, options.rtol * time_scale]),
        )
        # A solver takes the starts as the first axis.
        return jax.tree.map(lambda a: np.moveaxis(a, -1, 0), problem)

    def _judge(self, motion: Motion) -> _Verdict:
        """The verdict on each state, and the estimates by which the next leg is planned."""
        tableau = self.tableau
        rtol = self.start.options.rtol
        x0 = self._ordered(self.start.x0)

        # What was zero from the start has already vanished, so its logarithm counts as -inf.
        growth = np.where(x0 == 0, -np.inf, self._ordered(self.growth))
        has_residual = some(self.equations.signs.R != 0)
        log_residual = np.where(has_residual, motion.log_residual, -np.inf)

        vanishing, resting = _vanishing_and_resting(tableau, motion, growth)
        time_left = _time_to_convergence(motion, growth, log_residual, vanishing, resting)
        singular, arc_to_fold = self._look_for_fold(motion)
        # A row's defect is 1 + ΣP - K - R, as a share of those terms. It should stay near rtol.
        stalled = largest(abs(motion.defect)) > rtol**DEFECT_POWER
        escaped = _escapes_along_ray(tableau, motion, growth) | _meets_wall(motion)

        # The first test that holds decides.
        tests = {
            Outcome.SINGULAR: singular,
            Outcome.STALLED: stalled,
            Outcome.CONVERGED: time_left <= 0,
            Outcome.ESCAPED: escaped,
        }
        outcome = np.select(list(tests.values()), list(tests), Outcome.RUNNING)

        # Only the signs of the limit are wanted. An x that stays has that of x0, and v is [0, v*].
        stays = np.vstack([~vanishing, resting])
        x_limit = np.where(stays, x0, 0.0)
        v_limit = np.where(tableau.basic, 0.0, tableau.limit)
        large, small = tableau.swapped(x_limit, v_limit)
        return _Verdict(
            outcome=outcome[0],
            limit=signs_of(tableau, large, small),
            time_to_convergence=time_left[0],
            arc_to_fold=arc_to_fold,
        )

    def _look_for_fold(
        self, motion: Motion
    ) -> tuple[Bool[np.ndarray, "1 starts"], Float[np.ndarray, " starts"]]:
        """Whether each start has met the singular set, and else the arc until it would.

        Both come from the determinant a short way ahead along the tangent. The start is singular
        if that has the other sign, or is NaN. If it is only smaller, its secant gives the arc.
        """
        # An error of rtol can part two crossing branches by √rtol, so a solver cannot be asked to
        # come nearer than that, nor than the arc FOLD within which the root follower finds a fold.
        probe = max(FOLD, self.start.options.rtol**0.5)
        ahead = self.equations.motion(probe * self.tangent)
        ratio = ahead.sign * motion.sign * np.exp(ahead.log_det - motion.log_det)

        falling = _has_mixed_signs(motion) & (ratio[0] < 1)
        arc_to_fold = np.where(falling, probe / (1 - ratio[0]), np.inf)
        return ~(ratio > 0), arc_to_fold

    def leg_length(self, arc: Float[np.ndarray, " starts"]) -> Float[np.ndarray, " starts"]:
        """Plan the leg: at the present rates, to the next pivot, a fold or convergence."""
        # A leg may be half of the arc so far, so that a long ray takes few of them.
        longest = np.maximum(arc / 2, SHORT_LEG)
        length = np.clip(self._arc_to_pivot(), SHORT_LEG, longest)
        length = np.minimum(length, SHARE_TO_FOLD * self.verdict.arc_to_fold)

        time_left = self.verdict.time_to_convergence
        time_per_arc = self.tangent[-1]
        to_convergence = time_left / time_per_arc + OVERSHOOT
        return np.where(time_left > 0, np.fmin(length, to_convergence), length)

    def _arc_to_pivot(self) -> Float[np.ndarray, " starts"]:
        """The arc along the tangent until some log|P_ij Q_ij| reaches `PIVOT_DUE`."""
        m = self.start.lp.m
        logs = self.equations.logs
        # P_ij Q_ij = T_ij² g_j/g_i is in proportion to (x_j/x_i)^power.
        slope = self.start.flow.power * (self.tangent[None, m:-1] - self.tangent[:m, None])
        arcs = np.where(slope > 0, (PIVOT_DUE - logs.P - logs.Q) / slope, np.inf)
        return arcs.min(axis=(0, 1), initial=np.inf)

    @np.errstate(all="ignore")
    def state(self, y: Float[np.ndarray, "points y"], starts: Int[np.ndarray, " points"]) -> State:
        """Columns of states at points of the leg, with the u of the flow's formula and its v."""
        lp = self.start.lp
        equations = picked(self.equations, starts)
        tableau = picked(self.tableau, starts)
        x0 = picked(self.start.x0, starts)

        growth = picked(self.growth, starts) + tableau.unordered(y.T[:-1])
        x = np.where(x0 == 0, 0.0, x0 * np.exp(growth))

        # The rest of the dual state follows from v_B, by Bᵀu = c_B - v_B and v_N = v* + Tᵀv_B.
        v_B = _basic_slacks(equations, y.T)
        v_N = tableau.limit[lp.m :] + (tableau.T * v_B[:, None]).sum(axis=0)
        return State(
            x=np.clip(x, -LARGEST, LARGEST),
            u=tableau.duals(lp.c, v_B),
            v=tableau.unordered(np.vstack([v_B, v_N])),
        )


def _pivot(start: _Start, old: Tableau, growth: Float[np.ndarray, "n starts"]) -> Tableau:
    """The tableau of the basis with about the largest |det B| Π √|g_B|, at x = x0 exp(growth)."""
    flow = start.flow
    log_x = np.log(abs(start.x0)) + growth
    log_g = flow.power * log_x - np.log(np.asarray(flow.cost))[:, None]
    log_g = np.maximum(log_g, LEAST_LOG_WEIGHT)
    return heaviest_tableau(start.lp, old, log_g / 2)


def _tangent(
    equations: WeightedEquations, motion: Motion, y: Float[Array, "n+1 points"]
) -> Float[Array, "n+1 points"]:
    """dy/ds at `y`, where the field is `motion`. It is (ξ, 1) over the speed ds/dt."""
    xp = namespace(y)
    rate_of_time = 1 / (equations.t + y[-1:] + 1 / abs(equations.tau))  # of log(t + 1/|τ|)
    scale = largest(abs(motion.rates)) + rate_of_time  # only keeps the squares from overflowing
    speed = scale * xp.sqrt(total((motion.rates / scale) ** 2) + (rate_of_time / scale) ** 2)
    return xp.concatenate([motion.rates / speed, 1 / speed])


def _has_mixed_signs(motion: Motion) -> Bool[np.ndarray, " starts"]:
    """Whether two coupled weights g differ in sign, without which det A G Aᵀ cannot vanish."""
    return (motion.terms.P * motion.terms.Q < 0).any(axis=(0, 1))


def _basic_slacks(
    equations: WeightedEquations, y: Float[np.ndarray, "n+1 points"]
) -> Float[np.ndarray, "m points"]:
    """v_B = -ξ_B/h_B after a change `y`. It is taken in logarithms, since h may underflow."""
    m = len(equations.signs.K)
    rates = equations.motion(y).rates[:m]
    log_h = equations.log_h[:m] + equations.h_power * y[:m]
    magnitude = np.exp(np.minimum(np.log(abs(rates)) - log_h, LOG_LARGEST))
    sign = -np.sign(rates) * equations.h_sign[:m]
    return magnitude * sign


# The tests of convergence and escape. Their `growth` is log|x/x0| in the tableau's order, and is
# -inf for a component that started at zero.


def _vanishing_and_resting(
    tableau: Tableau, motion: Motion, growth: Float[np.ndarray, "n starts"]
) -> tuple[Bool[np.ndarray, "m starts"], Bool[np.ndarray, "n-m starts"]]:
    """Which x_B vanish in the limit, and which x_N rest without vanishing.

    At a nondegenerate vertex there are none of either: every x_B stays, and every x_N vanishes.
    """
    m = len(tableau.T)
    x_star = tableau.limit[:m]
    v_star = tableau.limit[m:]

    # At a degenerate limit an x_B with x* = 0 is falling, and is down to `NEAR` of its start.
    vanishing = (x_star == 0) & (motion.rates[:m] < 0) & (growth[:m] <= -DEPTH)
    # Within a face nothing drives an x_N that has no reduced cost and no part in a vanishing row.
    in_vanishing_row = ((tableau.T != 0) & vanishing[:, None]).any(axis=0)
    resting = (v_star == 0) & ~in_vanishing_row & np.isfinite(growth[m:])
    return vanishing, resting


def _time_to_convergence(
    motion: Motion,
    growth: Float[np.ndarray, "n starts"],
    log_residual: Float[np.ndarray, "1 starts"],
    vanishing: Bool[np.ndarray, "m starts"],
    resting: Bool[np.ndarray, "n-m starts"],
) -> Float[np.ndarray, "1 starts"]:
    """The time left at the present rates. It is negative once a start has converged.

    Each x_N that does not rest must fall, and so must the residual. Each must be down to `NEAR` of
    its start, and of every row whose x_B stays. To be small is not enough, since a trajectory may
    pass close by a saddle. So the rates used are those that remain once the x_B that stay have come
    to rest. At a nondegenerate vertex they are -h_N v*, and h keeps its signs. So if they are all
    negative they stay so, and the vertex attracts; at a saddle one of them is positive.
    """
    m = len(vanishing)
    terms = motion.terms

    # ξ_N = -h_N v* + Qᵀξ_B, whose first term is `forcing`. Only the vanishing x_B keep their rates.
    lasting_rates = np.where(vanishing, motion.rates[:m], 0.0)
    final_rates = motion.forcing + (terms.Q * lasting_rates[:, None]).sum(axis=0)
    column_shares = np.where(vanishing[:, None], 0.0, abs(terms.P)).max(axis=0, initial=0.0)
    column_levels = np.maximum(growth[m:], np.log(column_shares))
    column_times = _time_to_fall(column_levels, -final_rates)

    residual_share = largest(np.where(vanishing, 0.0, abs(terms.R)))
    residual_level = np.maximum(log_residual, np.log(residual_share))
    residual_time = _time_to_fall(residual_level, motion.residual_decay)

    # There is no wait for what rests, or was zero from the start. Any negative time says so.
    no_wait = -1.0
    column_times = np.where(resting | np.isinf(growth[m:]), no_wait, column_times)
    residual_time = np.where(np.isinf(log_residual), no_wait, residual_time)
    return largest(np.vstack([column_times, residual_time]), no_wait)


def _time_to_fall(level: np.ndarray, decay: np.ndarray) -> np.ndarray:
    """The time until a logarithm that falls at the rate `decay` is down to that of `NEAR`."""
    return np.where(decay > 0, (level + DEPTH) / decay, np.inf)


def _escapes_along_ray(
    tableau: Tableau, motion: Motion, growth: Float[np.ndarray, "n starts"]
) -> Bool[np.ndarray, "1 starts"]:
    """Whether x has grown by 1/`NEAR` along a ray of the feasible cone.

    Call a component *far* if it has grown that much and still grows. Along a ray, every row that
    holds a far component is a balance of far components alone: its x_B is far, and the terms of
    all that is not far are negligible.
    """
    m = len(tableau.T)
    terms = motion.terms
    far = (growth >= DEPTH) & (motion.rates > 0)
    far_basic = far[:m]
    far_nonbasic = far[None, m:]

    holds_far = far_basic | ((tableau.T != 0) & far_nonbasic).any(axis=1)
    # Backward in time the residual grows, and so it counts among the far terms.
    of_residual = np.where(motion.residual_decay > 0, abs(terms.R), 0.0)
    of_near_columns = np.where(far_nonbasic, 0.0, abs(terms.P)).sum(axis=1)
    other_terms = abs(terms.K) + of_residual + of_near_columns
    balanced = far_basic & (other_terms <= NEAR)
    return some(far) & ~some(holds_far & ~balanced)


def _meets_wall(motion: Motion) -> Bool[np.ndarray, "1 starts"]:
    """Whether the residual drives an x_B to zero in finite time, so that u diverges.

    At such a *wall* the right side x* + exp(-τt) r̂ of a row reaches zero, and no column can take
    over from its x_B. With x > 0 and forward in time, the row has every T_ij ≥ 0 and x*_i < 0. So
    no x ≥ 0 satisfies Ax = b.
    """
    terms = motion.terms
    m = len(terms.P)
    basic_rates = motion.rates[:m]

    # The right side is near zero: its two parts have opposite signs, and dwarf the falling x_B.
    cancels = (terms.K * terms.R < 0) & (abs(terms.R) >= 1 / NEAR) & (basic_rates < 0)
    # Column j could still take over in two ways. If P_ij < 0, then T_ij x_j is opposite to x_i, and
    # by gaining on it can take the left side through zero. If Q_ij < 0, then the fall of x_i pushes
    # x_j up, since it adds Q_ij ξ_i > 0 to its rate.
    gaining = (terms.P < 0) & (motion.rates[None, m:] > basic_rates[:, None])
    pushed_up = terms.Q < 0
    relieved = (pushed_up | gaining).any(axis=1)
    return some(cancels & ~relieved)
