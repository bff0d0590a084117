"""Runs along the flow, each watched for a solution or a certificate."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from flows import LinearProgram
from flows.problems.program import origin_of
from flows.problems.rank import equilibrate
from flows.problems.starts import balanced_start

from .certificates import Certifier
from .follow import Waypoint, follow
from .newton import NewtonSystem
from .verify import Solution, Verifier

ESCAPING = 30.0
"""A trajectory that ends at a finite time T has |η| near 1/(T - t); past this it may be ending."""


@dataclass
class Attempt:
    """The iterates from one start, and whatever checked result they gave."""

    points: list[Waypoint] = field(default_factory=list)
    solution: Solution | None = None
    farkas: np.ndarray | None = None
    ray: np.ndarray | None = None
    feasible: np.ndarray | None = None
    closest: float = np.inf


class Search:
    """One problem's matrices and checks, and the Newton steps that its runs have taken."""

    def __init__(self, lp: LinearProgram, tol: float, max_steps: int) -> None:
        self.lp, self.origin, self.tol = lp, origin_of(lp), tol
        self.steps, self.max_steps = 0, max_steps
        general, converted = lp.general, lp.origin is not None
        self.A = sp.csr_array(lp.A) if converted else general.A  # which is sparse already
        self.b, self.c = np.asarray(lp.b), np.asarray(lp.c)
        self.offset = general.sense * general.c @ self.origin.shift  # the objective at x = 0
        self.scales = equilibrate(self.A)
        user_scales = equilibrate(general.A) if converted else self.scales
        self.system = NewtonSystem(self.A)
        self.verifier = Verifier(general, *user_scales, tol)
        self.certifier = Certifier(general, *user_scales)

    def start(self, primal: float, dual: float) -> tuple[np.ndarray, np.ndarray]:
        """`x0` and `v0` of the default start, enlarged by these factors."""
        return balanced_start(self.A, self.b, self.c, *self.scales, primal, dual)

    def starts(self) -> Iterator[tuple[np.ndarray, np.ndarray, bool]]:
        """`x0`, `v0` and whether to pivot throughout, for one run after another.

        From a start smaller than the solution the trajectory turns sharply and takes many
        steps; from one much larger, roundoff may hide the solution.
        """
        yield *self.start(10.0, 100.0), False
        sizes = self.start(1.0, 1.0)[0] / self.scales[1]
        if sizes.max() > 10 * sizes.min():  # A limit that looked like "no limit" may bind.
            yield *self.start(100 * sizes.max() / sizes.min(), 100.0), False
        for primal, dual in ((1.0, 1.0), (1e6, 1e6), (1e-4, 1e2), (1e2, 1e-4), (1e12, 1e2)):
            yield *self.start(primal, dual), True

    def first_point(self) -> Waypoint:
        """The default start, for a path without steps; at rest if its velocity overflows."""
        x0, v0 = (np.nan_to_num(part) for part in self.start(1.0, 1.0))
        u0 = np.zeros(self.lp.m)
        at_rest = Waypoint(t=0.0, x=x0, u=u0, v=v0, du=u0, eta=np.ones(self.lp.n))
        return next(follow(self.system, self.b, self.c, x0, v0), at_rest)

    def optimise(self, x0: np.ndarray, v0: np.ndarray, pivoting: bool) -> Attempt:
        """Follow the flow until it shows a solution, a ray or infeasibility, or can show none."""
        run, idle = Attempt(), 0
        for point in self._walk(run, self.c, x0, v0, pivoting):
            if np.abs(point.eta).max() > ESCAPING:
                run.ray = self.certifier.ray(self.origin.direction(point.dx))
            if self._is_near(point):
                best = self._solution(point)
                idle = idle + 1 if best.error > 0.5 * run.closest else 0
                run.closest = min(run.closest, best.error)
                run.solution = best if best.error <= self.tol else None
            if run.solution is not None or run.ray is not None or idle > 10:
                break
        return run

    def find_feasible(self, x0: np.ndarray, v0: np.ndarray, pivoting: bool) -> Attempt:
        """Minimise with small positive costs instead, which admit no ray and draw x inwards."""
        run = Attempt()
        for point in self._walk(run, 1e-5 * v0, x0, v0, pivoting):
            if point.t > 120:
                break
            for x in (self._limit(point)[0], self.origin.to_user(point.x)) if point.t > 20 else ():
                x, violation = self.verifier.feasibility(x)
                if violation <= self.tol and (point.t > 60 or not self.verifier.is_blurred(x)):
                    run.feasible = x
                    return run
        return run

    def _walk(
        self, run: Attempt, c: np.ndarray, x0: np.ndarray, v0: np.ndarray, pivoting: bool
    ) -> Iterator[Waypoint]:
        """Record and yield iterates until infeasibility is proved, time jams or steps run out."""
        self.system.pivoting = pivoting
        for point in follow(self.system, self.b, c, x0, v0):
            self.steps += bool(run.points)
            run.points.append(point)
            if np.abs(point.eta).max() > ESCAPING:
                run.farkas = self.certifier.farkas(self.origin.multipliers(point.du))
                if run.farkas is not None:
                    return
            yield point
            jammed = len(run.points) > 50 and point.t - run.points[-51].t < 0.01
            if jammed or self.steps >= self.max_steps:
                return

    def _is_near(self, point: Waypoint) -> bool:
        """Whether `xᵀv` is small enough for the full check to be worth its time."""
        size = abs(self.c @ point.x + self.offset) + 1e-6 * np.abs(self.c) @ point.x
        return bool(point.x @ point.v < 100 * self.tol * (size + self.verifier.objective_unit))

    def _solution(self, point: Waypoint) -> Solution:
        """The limit that η predicts, with exact zeros, or failing that the iterate itself."""
        limit = self.verifier.solution(*self._limit(point))
        if limit.error <= self.tol:
            return limit
        iterate = self.verifier.solution(
            self.origin.to_user(point.x), self.origin.multipliers(point.u)
        )
        return min(limit, iterate, key=lambda solution: solution.error)

    def _limit(self, point: Waypoint) -> tuple[np.ndarray, np.ndarray]:
        """The user's x and y after a full step (1.4), with what η calls zero made exactly so."""
        vanishing, origin = point.eta < 0.5, self.origin
        x = self.origin.to_user(np.where(vanishing, 0.0, point.x * point.eta))
        y = self.origin.multipliers(point.u + point.du)
        held = vanishing & ~origin.free
        at_bound = held & (origin.source < len(x))
        x[origin.source[at_bound]] = origin.anchor[at_bound]
        loose = np.zeros(len(x) + len(y), dtype=bool)
        loose[origin.source] = True
        loose[origin.source[held]] = False
        return x, np.where(loose[len(x) :], 0.0, y)
