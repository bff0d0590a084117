"""What `solve` returns."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from jaxtyping import Float

from flows.common.tables import Columns, Table, Tabular

from ..continuous.trajectory import Trajectory

Status = Literal["optimal", "infeasible", "unbounded", "unfinished"]

SHOWN = 12
"""The most variables that a printed answer lists."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Answer(Tabular):
    """A linear program's status and what proves it, in the user's variables and sense.

    A field for which there is no checked value is None.

    Attributes:
        status: "optimal", "infeasible", "unbounded" or "unfinished".
        reason: One sentence on what was checked, or on why the search ended. For an infeasible
            problem it says by how much.
        names: The variables' names.
        path: The Newton iterates of one run along the flow, in standard form.
        steps: The Newton steps of all runs.
        eta: The indicator η of (1.5) at the end of the path, for each standard-form column.
            At an optimum it is near 1 where x stays positive and near 0 where x vanishes.
        objective: The optimal value, with its constant.
        x: An optimal point; for an unbounded problem, a feasible one.
        duals: For each row, the rate of the objective in the row's limit.
        reduced_costs: `c - Aᵀ duals`, the rate of the objective in each variable's bound.
        certificate: If infeasible, a weight for each row, such that the weighted sum of the rows
            cannot be met within the bounds. If unbounded, a direction in the variables that
            improves the objective for ever.
        primal_residual: The largest relative violation of a row by `x`.
        dual_residual: The largest relative reduced cost that no bound accounts for.
        gap: A bound on the relative difference between the primal and the dual objective.
    """

    status: Status
    reason: str
    names: tuple[str, ...]
    path: Trajectory
    steps: int
    eta: Float[np.ndarray, " n"]
    objective: float | None = None
    x: Float[np.ndarray, " variables"] | None = None
    duals: Float[np.ndarray, " rows"] | None = None
    reduced_costs: Float[np.ndarray, " variables"] | None = None
    certificate: np.ndarray | None = None
    primal_residual: float | None = None
    dual_residual: float | None = None
    gap: float | None = None

    def _columns(self) -> Columns:
        columns: Columns = {"variable": self.names}
        if self.x is not None:
            columns["value"] = self.x
        if self.reduced_costs is not None:
            columns["reduced cost"] = self.reduced_costs
        return columns

    def _table(self) -> Table:
        rows: list[tuple[str, str | float | np.ndarray]] = [("reason", self.reason)]
        if self.objective is not None:
            rows.append(("objective", f"{self.objective:.10g}"))
        if self.x is not None:
            rows += zip(self.names[:SHOWN], self.x, strict=False)
            if len(self.names) > SHOWN:
                rows.append(("…", f"{len(self.names) - SHOWN:,} more in x"))
        if self.certificate is not None:
            rows.append(("certificate", self.certificate))
        rows.append(("Newton steps", self.steps))
        return Table(f"Answer: {self.status}", rows)
