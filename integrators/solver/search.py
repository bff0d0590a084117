"""Runs along the flow, each watched for a solution or a certificate.

A run follows the flow in standard form. Whatever it shows is carried back to the user's variables
and checked there, by `verify.py`. The indicator η = 1 + dx/x of (1.5) says what to look for:

- Toward an optimum, η tends to 1 where x stays positive and to 0 where x vanishes. That predicts
  the limit, with exact zeros.
- If there is no optimum, the trajectory ends at a finite time and |η| grows without bound. Then du
  tends to a proof of infeasibility, or dx to a ray.

The constants of this file only decide when to check and when to give up, and are empirical.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from flows import LinearProgram
from flows.problems.program import origin_of
from flows.problems.rank import equilibrate
from flows.problems.starts import balanced_start

from .follow import Waypoint, follow
from .newton import NewtonSystem
from .verify import OBJECTIVE_TERMS_WEIGHT, Certifier, Solution, Verifier

ESCAPING = 30.0
"""A trajectory that ends at a finite time T has |η| near 1/(T - t); past this it may be ending."""

VANISHING = 0.5
"""x is taken to vanish where η is below this, which is half way between its two limits."""

NEAR_OPTIMUM = 100
"""The full check of a solution begins once the relative xᵀv is within this multiple of `tol`."""

MAX_IDLE_CHECKS = 10
"""A run is given up after more checks than this in a row have failed to halve its least error."""

JAM_STEPS = 50
JAM_TIME = 0.01
"""A run is given up if JAM_STEPS steps have advanced t by less than this."""

FEASIBILITY_COSTS = 1e-5
"""The costs of the search for a feasible point, as a share of v0."""

FIRST_FEASIBILITY_CHECK = 20
"""The time from which that search checks its points. The residual has then fallen to 2e-9."""

ACCEPTS_LARGE_POINTS = 60
"""The time from which it accepts even a point so large that roundoff could hide infeasibility."""

LAST_FEASIBILITY_CHECK = 120
"""The time at which it gives up."""

PRIMAL_ENLARGEMENT = 10.0
DUAL_ENLARGEMENT = 100.0
"""The first start is the default one, with x0 and v0 enlarged by these factors."""

UNEVEN_START = 10
"""If the equilibrated x0 spans more than this factor, a start beyond its largest entry is tried."""

BEYOND_LARGEST = 100
"""That start is this many times the largest entry."""

FALLBACK_ENLARGEMENTS = ((1.0, 1.0), (1e6, 1e6), (1e-4, 1e2), (1e2, 1e-4), (1e12, 1e2))
"""The factors on x0 and v0 for the later starts, which use pivoted factors throughout."""


class Start(NamedTuple):
    """Where a run begins, with u0 = 0, and whether it uses pivoted factors from the first step."""

    x0: np.ndarray
    v0: np.ndarray
    pivoting: bool


@dataclass
class Run:
    """The iterates from one start, and whatever checked result they gave, in the user's terms."""

    points: list[Waypoint] = field(default_factory=list)
    solution: Solution | None = None
    farkas: np.ndarray | None = None  # weights of the rows that prove infeasibility
    ray: np.ndarray | None = None
    feasible: np.ndarray | None = None  # a feasible point
    least_error: float = np.inf  # among all the solutions that were checked


class Search:
    """One problem's matrices and checks, and the Newton steps that its runs have taken."""

    def __init__(self, lp: LinearProgram, tol: float, max_steps: int) -> None:
        self.lp = lp
        self.origin = origin_of(lp)
        self.general = lp.general
        self.tol = tol
        self.max_steps = max_steps
        self.steps = 0

        if lp.origin is None:
            # The user gave the standard form, so the two problems share their sparse matrix.
            self.A = self.general.A
            row_scales, column_scales = equilibrate(self.A)
            self.row_scales = row_scales
            self.column_scales = column_scales
        else:
            self.A = sp.csr_array(lp.A)
            self.row_scales, self.column_scales = equilibrate(self.A)
            row_scales, column_scales = equilibrate(self.general.A)
        self.verifier = Verifier(self.general, row_scales, column_scales, tol)
        self.certifier = Certifier(self.general, row_scales, column_scales)

        self.system = NewtonSystem(self.A)
        self.b = np.asarray(lp.b)
        self.c = np.asarray(lp.c)
        # What the user's cᵀx is where the standard x is zero.
        self.objective_offset = self.verifier.c @ self.origin.shift

    @property
    def has_steps_left(self) -> bool:
        return self.steps < self.max_steps

    def starts(self) -> Iterator[Start]:
        """The starts for one run after another.

        From a start smaller than the solution the trajectory turns sharply and takes many
        steps; from one much larger, roundoff may hide the solution.
        """
        yield self._start(PRIMAL_ENLARGEMENT, DUAL_ENLARGEMENT)

        # The default start lets a huge limit size only its own slack, taking it for "no limit". If
        # it binds after all, the whole of x0 has to be that large.
        sizes = self._start().x0 / self.column_scales
        if sizes.max() > UNEVEN_START * sizes.min():
            yield self._start(BEYOND_LARGEST * sizes.max() / sizes.min(), DUAL_ENLARGEMENT)

        for primal, dual in FALLBACK_ENLARGEMENTS:
            yield self._start(primal, dual, pivoting=True)

    def _start(self, primal: float = 1.0, dual: float = 1.0, pivoting: bool = False) -> Start:
        """The default start, with x0 and v0 enlarged by these factors."""
        x0, v0 = balanced_start(
            self.A, self.b, self.c, self.row_scales, self.column_scales, primal, dual
        )
        return Start(x0=x0, v0=v0, pivoting=pivoting)

    def first_point(self) -> Waypoint:
        """The default start, for a path without steps; at rest if its velocity overflows."""
        start = self._start()
        x0 = np.nan_to_num(start.x0)
        v0 = np.nan_to_num(start.v0)
        zeros = np.zeros(self.lp.m)
        at_rest = Waypoint(t=0.0, x=x0, u=zeros, v=v0, du=zeros, eta=np.ones(self.lp.n))
        return next(follow(self.system, self.b, self.c, x0, v0), at_rest)

    def optimise(self, start: Start) -> Run:
        """Follow the flow until it shows a solution, a ray or infeasibility, or can show none."""
        run = Run()
        idle_checks = 0
        for point in self._walk(run, self.c, start):
            if _may_be_escaping(point):
                run.ray = self.certifier.ray(self.origin.direction(point.dx))
            if self._is_near_optimum(point):
                candidate = self._best_solution(point)
                if candidate.error > 0.5 * run.least_error:
                    idle_checks += 1
                else:
                    idle_checks = 0
                run.least_error = min(run.least_error, candidate.error)
                if candidate.error <= self.tol:
                    run.solution = candidate
            if run.solution is not None or run.ray is not None or idle_checks > MAX_IDLE_CHECKS:
                break
        return run

    def find_feasible(self, start: Start) -> Run:
        """Minimise with small positive costs instead, which admit no ray and draw x inwards."""
        run = Run()
        for point in self._walk(run, FEASIBILITY_COSTS * start.v0, start):
            if point.t > LAST_FEASIBILITY_CHECK:
                break
            if point.t > FIRST_FEASIBILITY_CHECK:
                run.feasible = self._feasible_point(point)
                if run.feasible is not None:
                    break
        return run

    def _walk(self, run: Run, c: np.ndarray, start: Start) -> Iterator[Waypoint]:
        """Record and yield iterates until infeasibility is proved, time jams or steps run out."""
        self.system.pivoting = start.pivoting
        for point in follow(self.system, self.b, c, start.x0, start.v0):
            if run.points:  # The start itself is no step.
                self.steps += 1
            run.points.append(point)
            if _may_be_escaping(point):
                run.farkas = self.certifier.farkas(self.origin.multipliers(point.du))
                if run.farkas is not None:
                    return
            yield point
            if _is_jammed(run.points) or not self.has_steps_left:
                return

    def _is_near_optimum(self, point: Waypoint) -> bool:
        """Whether `xᵀv`, the gap of the iterate, is small enough for the full check to pay.

        Its size is a cheap likeness of `Verifier.objective_size`.
        """
        objective = self.c @ point.x + self.objective_offset
        weighted_terms = (OBJECTIVE_TERMS_WEIGHT * np.abs(self.c)) @ point.x
        size = abs(objective) + weighted_terms + self.verifier.objective_unit
        return bool(point.x @ point.v < NEAR_OPTIMUM * self.tol * size)

    def _best_solution(self, point: Waypoint) -> Solution:
        """The limit that η predicts, with exact zeros, or failing that the iterate if better."""
        x, y = self._predicted_limit(point)
        limit = self.verifier.solution(x, y)
        if limit.error <= self.tol:
            return limit
        iterate = self.verifier.solution(
            self.origin.to_user(point.x), self.origin.multipliers(point.u)
        )
        return iterate if iterate.error < limit.error else limit

    def _feasible_point(self, point: Waypoint) -> np.ndarray | None:
        """The limit that η predicts, or else the iterate itself, if it passes as feasible."""
        limit, _ = self._predicted_limit(point)
        for candidate in (limit, self.origin.to_user(point.x)):
            x, violation = self.verifier.feasibility(candidate)
            if violation <= self.tol and (
                point.t > ACCEPTS_LARGE_POINTS or not self.verifier.may_hide_infeasibility(x)
            ):
                return x
        return None

    def _predicted_limit(self, point: Waypoint) -> tuple[np.ndarray, np.ndarray]:
        """The user's x and y after a full step (1.4), with what η calls zero made exactly so."""
        origin = self.origin
        vanishing = point.eta < VANISHING
        x = origin.to_user(np.where(vanishing, 0.0, point.x * point.eta))  # x η is x + dx
        y = origin.multipliers(point.u + point.du)

        # A standard column measures how far its source, a variable or a row, is from a bound or a
        # limit. If it vanishes, that one is active. The halves of a free variable measure none.
        active = vanishing & ~origin.free
        n_variables = len(x)
        at_bound = active & (origin.source < n_variables)
        x[origin.source[at_bound]] = origin.anchor[at_bound]

        # By complementarity, a row has no multiplier if it has columns and none of them is active.
        # An equality has no column, and keeps its multiplier.
        inactive = np.zeros(n_variables + len(y), dtype=bool)
        inactive[origin.source] = True
        inactive[origin.source[active]] = False
        return x, np.where(inactive[n_variables:], 0.0, y)


def _may_be_escaping(point: Waypoint) -> bool:
    return np.abs(point.eta).max() > ESCAPING


def _is_jammed(points: list[Waypoint]) -> bool:
    if len(points) <= JAM_STEPS:
        return False
    return points[-1].t - points[-1 - JAM_STEPS].t < JAM_TIME
