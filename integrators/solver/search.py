"""Runs along the flow, each watched for a solution or a certificate."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from flows import LinearProgram
from flows.rank import equilibrate
from flows.starts import balanced_start

from .follow import Point, follow
from .newton import NewtonSystem
from .verify import Solution, Verifier

P0 = D0 = 1e2
ESCAPING = 30.0
"""A trajectory that ends at a finite time T has |η| near 1/(T - t); past this it may be ending."""


@dataclass
class Run:
    """The iterates from one start, and whatever checked result they gave."""

    points: list[Point] = field(default_factory=list)
    solution: Solution | None = None
    farkas: np.ndarray | None = None
    ray: np.ndarray | None = None
    feasible: np.ndarray | None = None
    closest: float = np.inf


class Search:
    """One problem's matrices and checks, and the Newton steps that its runs have taken."""

    def __init__(self, lp: LinearProgram, tol: float, max_steps: int) -> None:
        self.lp, self.origin, self.tol = lp, lp.origin, tol
        self.steps, self.max_steps = 0, max_steps
        self.A = sp.csr_array(lp.A if sp.issparse(lp.A) else np.asarray(lp.A))
        self.b, self.c = np.asarray(lp.b), np.asarray(lp.c)
        self.scales = equilibrate(self.A)
        self.system = NewtonSystem(self.A)
        self.verifier = Verifier(lp.general, tol)

    def start(self, primal: float, dual: float) -> tuple[np.ndarray, np.ndarray]:
        """`x0` and `v0` of the default start, enlarged by these factors."""
        return balanced_start(self.A, self.b, self.c, *self.scales, primal, dual)

    def starts(self) -> Iterator[tuple[np.ndarray, np.ndarray, bool]]:
        """`x0`, `v0` and whether to pivot throughout, for one run after another."""
        yield *self.start(P0, D0), False
        sizes = self.start(1.0, 1.0)[0] / self.scales[1]
        if sizes.max() > 10 * sizes.min():  # A limit that looked like "no limit" may bind.
            yield *self.start(1e2 * sizes.max() / sizes.min(), 1e2), False
        for primal, dual in ((1.0, 1.0), (1e6, 1e6), (1e-4, 1e2), (1e2, 1e-4), (1e12, 1e2)):
            yield *self.start(primal, dual), True

    def optimise(self, x0: np.ndarray, v0: np.ndarray, pivoting: bool) -> Run:
        """Follow the flow until it shows a solution, a ray or infeasibility, or can show none."""
        run, verifier, late = Run(), self.verifier, 0
        self.system.pivoting = pivoting
        for point in follow(self.system, self.b, self.c, x0, v0):
            spent = self._record(run, point)
            if np.abs(point.eta).max() > ESCAPING:
                run.farkas = verifier.farkas(self._rows(point.du))
                run.ray = verifier.ray(self._direction(point.dx))
            gap = point.x @ point.v / verifier.objective_size(self._variables(point.x))
            if gap < 10 * self.tol:
                best = self._solution(point)
                late += best.error > 0.5 * run.closest
                run.closest = min(run.closest, best.error)
                run.solution = best if best.error <= self.tol else None
            found = (run.solution, run.farkas, run.ray)
            if spent or late > 12 or any(result is not None for result in found):
                break
        return run

    def find_feasible(self, x0: np.ndarray, v0: np.ndarray, pivoting: bool) -> Run:
        """Minimise `v0ᵀx` instead. That has no ray, so x stays small unless there is none."""
        run = Run()
        self.system.pivoting = pivoting
        for point in follow(self.system, self.b, v0, x0, v0):
            spent = self._record(run, point)
            if np.abs(point.eta).max() > ESCAPING:
                run.farkas = self.verifier.farkas(self._rows(point.du))
            for x in (np.where(point.eta > 0.5, point.x, 0.0), point.x) if point.t > 15 else ():
                x, violation = self.verifier.feasibility(self._variables(x))
                if violation <= self.tol and (point.t > 60 or not self.verifier.is_blurred(x)):
                    run.feasible = x
                    return run
            if spent or run.farkas is not None or point.t > 120:
                break
        return run

    def _record(self, run: Run, point: Point) -> bool:
        """Add an iterate, and say whether the steps are used up."""
        self.steps += bool(run.points)
        run.points.append(point)
        return self.steps >= self.max_steps

    def _solution(self, point: Point) -> Solution:
        """The limit that η predicts, with exact zeros, or failing that the iterate itself."""
        x = np.where(point.eta > 0.5, point.x + point.dx, 0.0)
        limit = self.verifier.solution(self._variables(x), self._rows(point.u + point.du))
        if limit.error <= self.tol:
            return limit
        iterate = self.verifier.solution(self._variables(point.x), self._rows(point.u))
        return min(limit, iterate, key=lambda solution: solution.error)

    def _variables(self, x: np.ndarray) -> np.ndarray:
        return x if self.origin is None else self.origin.to_user(x)

    def _direction(self, dx: np.ndarray) -> np.ndarray:
        return dx if self.origin is None else self.origin.direction(dx)

    def _rows(self, u: np.ndarray) -> np.ndarray:
        return u if self.origin is None else self.origin.multipliers(u)
