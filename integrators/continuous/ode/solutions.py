"""Confirm with an ODE solver the fate that barrier-Newton's first integrals have predicted.

The flow has the rates α and τ and the exponent λ. With r = Ax - b and q = Aᵀu + v - c, it is

    λ x'/x + v'/v = -α,        r' = -τ r,        q' = -α q.

So |x|^λ v and q decay like σ = exp(-αt), and r like ρ = exp(-τt). These first integrals are
algebraic equations for the state at the time t, and the engine "integrals" has followed their
*root* as `Paths`. The *drift* of a state is its relative error in them.

An ODE solver cannot tell an escape from a turn that is sharper than the rounding of t. So the fate
and its time come from the root. The solver integrates y = [x, v, s, ρ, σ] to that time, where s is
the arc length in log|x| and log|v|; see `ivp`. The root gives it no state, only the form of the
equations: the basis to write them in, and the columns that cancel in Ax. The fate is reported only
if the solver's own path gets there. Otherwise the start is out of steps, or it is *lost*: the two
disagree, and nothing here can tell which of them is wrong.

An end is *sudden* if the field is infinite there: in an escape in finite time, and at a *fold*,
where the root turns back in t. No solver can reach such an end, so it stops short by the share
`NEAR` = 1e-9 of the time, and is held to a looser test.

A start that has converged is integrated further if later times are wanted, so that the drift there
is still a check. Only what a solver cannot give is taken from the root: the state at a fold, and
those after convergence once the limit is degenerate or a component nears underflow.
"""

from functools import partial
from typing import Self

import jax
import numpy as np
from jaxtyping import Bool, Float

from flows.algebra.lanes import choose, permuted, picked
from flows.integrals import UNDERFLOW, Rates
from flows.problems.rank import equilibrate
from flows.state import State

from ...fates.limits import NEAR, TIE
from ...fates.names import Outcome
from ..roots.paths import Batch, Paths
from .ivp import InitialValueProblem, slopes, x_and_v
from .legs import Integration, SolverOptions
from .stepper import LEAST_STEP, Leg, Problem, Span

FIRST_CHANGE = 0.01
"""The first step of a leg changes the state by about this share. Step control corrects it."""

LEAST_ATOL = 1e-10 * UNDERFLOW
"""Keeps the scale of an error positive where a component is exactly zero.

The factor is the default `rtol`, at which any component above `UNDERFLOW` = 1e-280 is thus still
under relative control.
"""


class Solutions(Integration):
    """The ODE solutions from the starts of some `Paths`, one stretch, or *leg*, at a time.

    The solver's independent variable, which `Integration` calls `arc`, is here the time t.

    Attributes:
        tableau: That of the basis where each path ends. `units`, `ivp` and `y` are in its order.
        units: Powers of two that balance the columns of A. The solver sees x/units and v·units.
        y: The solver's present state, at the time `arc`.
        until: The time to which each start is now being integrated.
        legs: A pair for every leg so far: the time at which each start began it, and the leg.
    """

    STALL = 1e-14  # a leg that adds only this share to t, a few dozen roundings, is stuck

    until: Float[np.ndarray, " starts"]

    @np.errstate(all="ignore")
    def __init__(self, paths: Paths, options: SolverOptions) -> None:
        super().__init__(options, len(paths.t))
        self.paths = paths
        self.tableau = paths.branch.equations.tableau
        _, column_units = equilibrate(paths.problem.lp.A)
        self.units = column_units[self.tableau.order]
        self.ivp = self._initial_value_problem()
        self.y = np.array(self.ivp.y0)
        self.legs: list[tuple[np.ndarray, Leg]] = []

    def _initial_value_problem(self) -> InitialValueProblem:
        """The equations of the paths' last tableau, in the solver's units."""
        tableau = self.tableau
        units = self.units
        equations = self.paths.branch.equations
        decay = self.paths.problem.decay
        m = len(tableau.T)
        count = len(self.arc)

        x0 = permuted(self.paths.start.x, tableau.order) / units
        v0 = permuted(self.paths.start.v, tableau.order) * units
        # The m primal equations scale as x_B does, by 1/units, and the dual ones as v_N, by units.
        equation_scale, _ = tableau.swapped(1 / units, units)
        limit = tableau.limit * equation_scale
        problem = InitialValueProblem(
            T=tableau.T * units[None, m:] / units[:m, None],
            limit=limit,
            excess=equations.excess * equation_scale,
            muted=equations.muted,  # parallel columns whose terms in Ax cancel for ever
            y0=np.vstack([x0, v0, np.ones((3, count))]),  # s, ρ and σ all start at 1
            atol=self._absolute_tolerances(x0, v0, limit),
            orientation=np.ones(count),  # the start's side of the singular set; it is found below
            rates=Rates(
                alpha=np.full(count, decay.products, float),
                tau=np.full(count, decay.primal, float),
                lam=np.full(count, decay.lam, float),
            ),
            slowest=np.full(count, decay.slowest, float),
        )
        # A solver takes the starts as the first axis.
        problem = jax.tree.map(lambda a: np.moveaxis(a, -1, 0), problem)
        orientation = slopes(problem, problem.y0).orientation
        return problem._replace(orientation=np.asarray(orientation))

    def _absolute_tolerances(
        self, x0: np.ndarray, v0: np.ndarray, limit: np.ndarray
    ) -> Float[np.ndarray, "y starts"]:
        """The user's `atol` in the solver's units, with a floor for what may cross zero.

        x_j and v_j keep their signs, so that relative control suits them. But if one starts at zero
        the other may cross it, and its error is held to `rtol` of its start and its limit.
        """
        rtol = self.options.rtol
        atol = self.options.atol
        x_floor = np.where(v0 == 0, rtol * (abs(x0) + abs(limit)), 0.0)
        v_floor = np.where(x0 == 0, rtol * (abs(v0) + abs(limit)), 0.0)
        of_x = atol / self.units + x_floor
        of_v = atol * self.units + v_floor
        of_scalars = np.full((3, len(self.arc)), atol)  # s, ρ and σ
        return np.vstack([of_x, of_v, of_scalars]) + LEAST_ATOL

    @np.errstate(all="ignore")
    def run(self) -> Self:
        """Integrate, and give each start the fate of its root if it arrives there."""
        self._integrate_to_fate()
        self._integrate_past_convergence()
        return self

    def _integrate_to_fate(self) -> None:
        """Go to the time at which each path ends, and set `outcome`, `t` and `end`."""
        paths = self.paths
        # In an escape in finite time, t stands still while the root's logarithms go on changing. So
        # dt per unit of that change, in the shortest decay time, is zero to within TIE = 1e-7.
        time_per_change = paths.branch.walk.tangent.t[0] * paths.problem.decay.fastest
        sudden = (paths.outcome == Outcome.SINGULAR) | (time_per_change <= TIE)
        self.until = paths.t * np.where(sudden, 1 - NEAR, 1.0)
        self._take_legs()

        end = self._states(self.arc[None], self.y[None]).part(0)
        out_of_steps = self.steps >= self.options.max_steps
        failure = np.where(out_of_steps, Outcome.OUT_OF_STEPS, Outcome.LOST)
        self.outcome = np.where(self._arrived(end, sudden), paths.outcome, failure).astype(np.int8)

        # No solver can step onto a fold, so that last state is the root's.
        folded = self.outcome == Outcome.SINGULAR
        self.t = np.where(folded, paths.t, self.arc)
        self.end = choose(folded[None], paths.end, end)

    def _integrate_past_convergence(self) -> None:
        """Take the starts with a nondegenerate limit on to a finite t1, or until they underflow.

        At a degenerate limit, where some x* or v* is zero, the field's linear system is singular.
        """
        t1 = self.paths.problem.t1
        if not np.isfinite(t1):
            return
        # Near a nondegenerate limit v_B falls at the rate α, and x_N at α/λ.
        decay = self.paths.problem.decay
        fastest = max(decay.products, decay.products / decay.lam)
        underflow_time = -np.log(UNDERFLOW) / fastest

        nondegenerate = self.tableau.limit.all(axis=0)
        goes_on = (self.outcome == Outcome.CONVERGED) & nondegenerate
        self.until = np.where(goes_on, min(t1, underflow_time), 0.0)
        self._take_legs()

    def run_on(self, t: float) -> None:
        """Do nothing, though `Integration` offers to go on: `at` takes later states from the root.

        So without a finite t1 a start ends where it converges, as in the engine "integrals".
        """

    def _unfinished(self) -> np.ndarray:
        return self.arc < self.until

    def _plan(self, going: np.ndarray) -> tuple[Problem, Span]:
        first_step = np.nan_to_num(FIRST_CHANGE / self._speed())
        span = Span(
            arc=self.arc,
            y=self.y,
            first_step=np.maximum(first_step, LEAST_STEP),
            until=np.where(going, self.until, self.arc),
        )
        return self.ivp, span

    def _advance(self, leg: Leg, going: np.ndarray) -> None:
        self.legs.append((self.arc, leg))
        self.arc = leg.arc
        self.y = leg.y

    def _speed(self) -> Float[np.ndarray, " starts"]:
        """How fast the logarithms of the present state change."""
        return np.asarray(slopes(self.ivp, self.y).speed)

    def _arrived(
        self, end: State, sudden: Bool[np.ndarray, " starts"]
    ) -> Bool[np.ndarray, " starts"]:
        """Whether each solution has ended at its root's time, and at that root or in a blow-up."""
        paths = self.paths
        # Errors grow along a path, so only half of the solver's digits are asked for.
        tolerance = np.sqrt(self.options.rtol + NEAR)

        # The second term, a tiny share of the slowest decay time, serves an end close to t = 0.
        time_tolerance = tolerance * (self.until + tolerance / paths.problem.decay.slowest)
        on_time = self.until - self.arc <= time_tolerance
        # A state that changes wholly within that time has blown up. So has one whose speed is NaN.
        blown_up = sudden & ~(time_tolerance * self._speed() < 1)

        # At a fold the state moves like the square root of t, which halves the digits again.
        state_tolerance = tolerance ** np.where(sudden, 0.5, 1.0)

        def agrees(own: np.ndarray, root: np.ndarray, start: np.ndarray) -> np.ndarray:
            # What has vanished is measured by `NEAR` of its start.
            size = abs(root) + NEAR * abs(start)
            # To go from rtol to √rtol is to divide by √rtol, so a division loosens atol too.
            margin = state_tolerance * size + self.options.atol / state_tolerance
            return np.all(abs(own - root) <= margin, axis=0)

        x_agrees = agrees(end.x, paths.end.x, paths.start.x)
        v_agrees = agrees(end.v, paths.end.v, paths.start.v)
        reached_fate = on_time & ((x_agrees & v_agrees) | blown_up)

        # There is nothing to confirm if the path ends at its start, or has no fate by t1.
        ends_at_start = self.until == 0
        reached_t1 = (paths.outcome == Outcome.RUNNING) & (self.arc == self.until)
        return reached_fate | ends_at_start | reached_t1

    @np.errstate(all="ignore")
    def at(self, times: Float[np.ndarray, "times starts"]) -> State:
        """The states, indexed [time, component, start].

        A time beyond the solver's last gives the root's state if the start converged or met a
        fold, and otherwise the solver's last state.
        """
        reached = np.minimum(times, self.arc)
        y = self._interpolate(reached.T)
        own = self._states(reached, y.swapaxes(0, 1))

        root_serves = np.isin(self.outcome, (Outcome.CONVERGED, Outcome.SINGULAR))
        from_root = ((times > self.arc) & root_serves)[:, None]
        if not from_root.any():
            return own
        return jax.tree.map(partial(np.where, from_root), self.paths.at(times), own)

    def _interpolate(
        self, times: Float[np.ndarray, "starts times"]
    ) -> Float[np.ndarray, "starts times y"]:
        """y at some times, each from the leg that holds it, or else the present y."""
        y = np.repeat(self.y[:, None], times.shape[1], axis=1)
        for begun, leg in self.legs:
            first = begun[:, None]
            last = leg.arc[:, None]
            within = (first <= times) & (times < last)
            if within.any():
                y[within] = leg.interpolate(np.clip(times, first, last))[within]
        return y

    def _states(
        self, times: Float[np.ndarray, "times starts"], y: Float[np.ndarray, "times starts y"]
    ) -> State:
        """From the solver's y to x, u and v in A's order, indexed [time, component, start]."""
        x, v = x_and_v(y.reshape(times.size, -1).T)
        starts = np.indices(times.shape)[1].ravel()  # whose each column is
        units = picked(self.units, starts)
        places = picked(self.tableau.order.argsort(axis=0), starts)

        def by_time(a: np.ndarray) -> np.ndarray:
            return permuted(a, places).reshape(len(a), *times.shape).swapaxes(0, 1)

        def completed(batch: Batch, given: tuple[np.ndarray, np.ndarray, np.ndarray]) -> State:
            # u is read from v_B in the basis that is heaviest at that time. In the last basis the
            # solver's error in v_B could be far larger than u, as early on a long and winding path.
            t, x, v = given
            order = batch.before.equations.tableau.order
            return batch.state(t, permuted(x, order), permuted(v, order))

        given = (times[:, None], by_time(x * units), by_time(v / units))
        return self.paths.each(completed, times, given)
