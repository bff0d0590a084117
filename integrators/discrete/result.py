"""The result of the discrete method from one start."""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from flows import BarrierNewton, LinearProgram
from flows.common import checks
from flows.common.tables import Cell, Columns, Table
from flows.field import describe_newton
from flows.integrals import residual

from ..fates.names import Fate
from ..saving.npz import storable
from ..saving.results import StateRows
from .rules import FixedSteps, Rule, SteepestDescent


@storable
@dataclass(frozen=True, eq=False, repr=False)
class Run(StateRows):
    """The iterates of method (1.3); row 0 is the start.

    Attributes:
        lp, rule: The problem and the step rule.
        x, u, v: The iterates, in standard form.
        eta, alpha, tau: η and the steps, one row for each step: row k leads to iterate k + 1.
        fate: "converged", "escaped" (divergence), "singular", or "unfinished" (jammed or out of
            steps).
        reason: The same in a sentence.
    """

    lp: LinearProgram
    rule: Rule | str
    x: Float[np.ndarray, "steps+1 n"]
    u: Float[np.ndarray, "steps+1 m"]
    v: Float[np.ndarray, "steps+1 n"]
    eta: Float[np.ndarray, "steps n"]
    alpha: Float[np.ndarray, " steps"]
    tau: Float[np.ndarray, " steps"]
    fate: Fate
    reason: str

    @property
    def description(self) -> BarrierNewton:
        """The flow whose field the steps follow."""
        return flow_of_rule(self.lp, self.rule)

    @property
    def steps(self) -> int:
        return len(self.alpha)

    @property
    def residual(self) -> Float[np.ndarray, " steps+1"]:
        """‖Ax - b‖."""
        return np.linalg.norm(residual(self.lp, self.x.T), axis=0)

    @property
    def error(self) -> Float[np.ndarray, " steps+1"]:
        """Σ|x v| + ‖Ax - b‖, which on an interior run is Theorem 5's Φ."""
        return abs(self.x * self.v).sum(axis=1) + self.residual

    @property
    def order(self) -> float | None:
        """The order of convergence, from the last three errors that stand clear of rounding.

        None if the run did not converge, or did so too soon to tell.
        """
        if self.fate != Fate.CONVERGED:
            return None
        # What rounding leaves of Ax - b and of the products, at the limit.
        terms = (abs(self.lp.A) @ abs(self.x[-1])).sum()
        rounding = 1e-15 * terms * max(1, abs(self.v[-1]).max())
        logs = np.log(self.error[self.error > 10 * rounding][-3:])
        if len(logs) < 3 or (np.diff(logs) >= 0).any():
            return None
        return float((logs[2] - logs[1]) / (logs[1] - logs[0]))

    def bound(self, epsilon: float) -> int:
        """Theorem 5's K: the steps within which steepest descent brings `error` below `epsilon`.

        The constant C is the largest |η| of this run.
        """
        if not isinstance(self.rule, SteepestDescent):
            raise ValueError("Theorem 5 is about steepest descent; run SteepestDescent(omega).")
        ratio = self.error[0] / checks.positive("epsilon", epsilon)
        C = abs(self.eta).max(initial=0.0)
        return math.ceil((1 + C) / self.rule.omega * math.log(max(ratio, 1.0)))

    def _leading_columns(self) -> Columns:
        steps = {"alpha": [*self.alpha, None], "tau": [*self.tau, None]}
        return {"k": range(len(self.x)), **steps, "gap": self.gap, "residual": self.residual}

    def _table(self) -> Table:
        rows: list[tuple[str, Cell]] = [
            ("fate", f"{self.fate}: {self.reason}"),
            ("rule", str(self.rule)),
            ("steps", self.steps),
            ("last x", self.variables[-1]),
            ("objective", self.objective[-1]),
            ("gap, residual", f"{self.gap[-1]:.1e}, {self.residual[-1]:.1e}"),
        ]
        if self.order:
            rows.append(("order", f"{self.order:.2f}"))
        return Table("Run", rows)


def flow_of_rule(lp: LinearProgram, rule: Rule | str) -> BarrierNewton:
    """Fixed steps are the rates of a flow. Any other rule scales the field of unit rates."""
    return rule.flow(lp) if isinstance(rule, FixedSteps) else describe_newton(lp)
