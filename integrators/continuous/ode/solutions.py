"""Integrate some starts as far as their first integrals say that they go, and see that they arrive.

An ODE solver cannot tell an escape from a turn that is sharper than the rounding of t. So the fate
comes from the tests in `fates`, along the roots of the integrals, and a solver reports it only if
its own path gets there.
"""

from functools import partial
from typing import Self

import jax
import numpy as np
from jaxtyping import Float

from flows.algebra.lanes import choose, permuted, picked
from flows.integrals import UNDERFLOW, Rates
from flows.problems.rank import equilibrate
from flows.state import State

from ...fates.limits import NEAR, TIE
from ...fates.names import Outcome
from ..roots.paths import Paths
from ..roots.problem import later
from .ivp import InitialValueProblem, slopes
from .legs import Integration, Leg, Problem, SolverOptions, Span


class Solutions(Integration):
    """The ODE solutions beside some `Paths`. Their arc is time, and they go as far as `until`."""

    STALL = 1e-14

    @np.errstate(all="ignore")
    def __init__(self, paths: Paths, options: SolverOptions) -> None:
        super().__init__(options, len(paths.t))
        self.paths, self.tableau = paths, paths.branch.equations.tableau
        self.unit = equilibrate(paths.problem.lp.A)[1][self.tableau.order]
        self.ivp = self._problem()
        self.y, self.legs = np.array(self.ivp.y0), list[tuple[np.ndarray, Leg]]()

    @np.errstate(all="ignore")
    def run(self) -> Self:
        paths, decay = self.paths, self.paths.problem.decay
        # The end is sudden at a fold, and on a ray along which t stands still. The field is
        # infinite there, so stop just short of it.
        timeless = paths.branch.walk.tangent.t[0] * decay.slowest <= TIE
        sudden = (paths.outcome == Outcome.SINGULAR) | timeless
        self.until = paths.t * np.where(sudden, 1 - NEAR, 1.0)
        self._march()
        self.end = self._states(self.arc[None], self.y[None]).part(0)
        failure = np.where(self.steps >= self.options.max_steps, Outcome.OUT_OF_STEPS, Outcome.LOST)
        self.outcome = np.where(self._arrived(sudden), paths.outcome, failure).astype(np.int8)
        # No solver can step onto a fold, so that last row is the root's.
        folded = self.outcome == Outcome.SINGULAR
        self.t = np.where(folded, paths.t, self.arc)
        self.end = choose(folded[None], paths.end, self.end)

        # Integrating on keeps the drift a real check, until the small components underflow.
        regular = (self.outcome == Outcome.CONVERGED) & self.tableau.limit.all(axis=0)
        fastest = max(decay.products, decay.products / decay.lam)
        t1 = paths.problem.t1 if np.isfinite(paths.problem.t1) else 0.0
        self.until = np.where(regular, min(t1, -np.log(UNDERFLOW) / fastest), 0.0)
        self._march()
        return self

    @np.errstate(all="ignore")
    def at(self, times: Float[np.ndarray, "times starts"]) -> State:
        """As for `Paths`, which also gives the times beyond the reach of a solver that arrived."""
        wanted = np.minimum(times, self.arc).T
        y = np.repeat(self.y[:, None], len(times), axis=1)
        for begun, leg in self.legs:
            within = (begun[:, None] <= wanted) & (wanted < leg.t[:, None])
            if within.any():
                y[within] = leg.between(np.clip(wanted, begun[:, None], leg.t[:, None]))[within]
        own = self._states(wanted.T, y.swapaxes(0, 1))
        arrived = np.isin(self.outcome, (Outcome.CONVERGED, Outcome.SINGULAR))
        beyond = ((times > self.arc) & arrived)[:, None]
        if not beyond.any():
            return own
        return jax.tree.map(partial(np.where, beyond), self.paths.at(times), own)

    def _problem(self) -> InitialValueProblem:
        tableau, unit = self.tableau, self.unit
        _, rtol, atol, _ = self.options
        x0, _, v0 = self.paths.start
        x0, v0 = permuted(x0, tableau.order) / unit, permuted(v0, tableau.order) * unit
        m, ones = len(tableau.T), np.ones((3, len(unit.T)))
        of_large, _ = tableau.swapped(1 / unit, unit)
        limit = tableau.limit * of_large
        # Only what may cross zero needs an absolute tolerance.
        x_floor = atol / unit + rtol * (v0 == 0) * (abs(x0) + abs(limit))
        v_floor = atol * unit + rtol * (x0 == 0) * (abs(v0) + abs(limit))
        decay = self.paths.problem.decay
        problem = InitialValueProblem(
            T=tableau.T * unit[None, m:] / unit[:m, None],
            limit=limit,
            excess=self.paths.branch.equations.excess * of_large,
            muted=self.paths.branch.equations.muted,
            y0=np.vstack([x0, v0, ones]),
            atol=np.vstack([x_floor, v_floor, atol * ones]) + 1e-10 * UNDERFLOW,
            orientation=ones[0],
            rates=Rates(*(rate * ones[0] for rate in (decay.products, decay.primal, decay.lam))),
            slowest=decay.slowest * ones[0],
        )
        problem = jax.tree.map(lambda a: np.moveaxis(a, -1, 0), problem)
        return problem._replace(orientation=np.asarray(slopes(problem, problem.y0).orientation))

    def _unfinished(self) -> np.ndarray:
        return self.arc < self.until

    def _plan(self, going: np.ndarray) -> tuple[Problem, Span]:
        """The first step changes the state by about 1%."""
        dt = np.nan_to_num(0.01 / np.asarray(slopes(self.ivp, self.y).speed))
        until = np.where(going, self.until, self.arc)
        return self.ivp, Span(t=self.arc, y=self.y, dt=np.maximum(dt, 1e-300), until=until)

    def _advance(self, leg: Leg, going: np.ndarray) -> None:
        self.legs.append((self.arc, leg))
        self.arc, self.y = leg.t, leg.y

    def _arrived(self, sudden: np.ndarray) -> np.ndarray:
        """Whether each path ends at the root's time, and at the root or in a blow-up."""
        paths, until = self.paths, self.until
        _, rtol, atol, _ = self.options
        # Errors grow along a path, and at a fold the state moves like the square root of t.
        share = np.sqrt(rtol + NEAR)
        # The end time is uncertain by `blur`. A state that changes wholly within that has blown up.
        blur = share * (until + share / paths.problem.decay.slowest)
        blown = sudden & ~(blur * np.asarray(slopes(self.ivp, self.y).speed) < 1)
        allowed = share ** np.where(sudden, 0.5, 1.0)

        def near(own: np.ndarray, root: np.ndarray, start: np.ndarray) -> np.ndarray:
            margin = allowed * (abs(root) + NEAR * abs(start)) + atol / allowed
            return np.all(abs(own - root) <= margin, axis=0)

        close = jax.tree.map(near, self.end, paths.end, paths.start)
        ended = (until - self.arc <= blur) & ((close.x & close.v) | blown)
        return ended | (until == 0) | ((paths.outcome == Outcome.RUNNING) & (self.arc == until))

    def _states(
        self, times: Float[np.ndarray, "times starts"], y: Float[np.ndarray, "times starts y"]
    ) -> State:
        """Indexed [time, component, start]. They are made all at once, with a column for each."""
        paths, starts = self.paths, np.indices(times.shape)[1].ravel()
        of_all = paths.start, paths.branch.q, self.tableau, self.unit
        start, q, tableau, unit = picked(of_all, starts)
        x, v = np.split(y.reshape(times.size, -1).T[:-3], 2)
        columns = later(paths.problem, start, q, tableau, times.reshape(1, -1), x * unit, v / unit)
        return jax.tree.map(lambda a: a.reshape(len(a), *times.shape).swapaxes(0, 1), columns)
