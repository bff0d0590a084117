"""The result of following the flow from one start."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypedDict

import numpy as np
from jaxtyping import Float

from flows import BarrierNewton, LinearProgram
from flows.base import BaseFlow, NamedFlow
from flows.common.tables import Cell, Columns, Table
from flows.integrals import Integrals, Rates, drift
from flows.state import State

from ..fates.names import Fate, Outcome
from ..saving.npz import storable
from ..saving.results import StateRows


@storable
@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(StateRows):
    """The valid part of a trajectory, one row per time.

    Attributes:
        lp, alpha, tau, lam: The problem and the rates; `flow` puts them together. A rate that the
            flow does not have is NaN.
        t, x, u, v, eta: The times, the states in standard form, and the indicator η. Under a
            projection flow u is the multiplier in its formula. What a flow does not have, such as
            η for all but barrier-Newton, has no columns.
        fate: "converged", "escaped", "singular" or "unfinished".
        reason: The same in a sentence.
        engine: What traced it.
        steps: How many steps that took, where the engine counts them.
    """

    lp: LinearProgram
    alpha: float
    tau: float
    lam: float
    t: Float[np.ndarray, " times"]
    x: Float[np.ndarray, "times n"]
    u: Float[np.ndarray, "times m"]
    v: Float[np.ndarray, "times n"]
    eta: Float[np.ndarray, "times n"]
    fate: Fate
    reason: str
    engine: str
    steps: int | None
    start: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
    """x, u and v at t = 0, if that is not the first row."""
    other: NamedFlow | None = None
    """The flow, if it is not barrier-Newton's."""
    _drifts: tuple[np.ndarray, ...] | None = None
    """Its `drifts`, which a file could not compute without the code."""

    @property
    def flow(self) -> BaseFlow:
        return self.other or BarrierNewton(self.lp, self.alpha, self.tau, self.lam)

    @cached_property
    def drifts(self) -> Integrals:
        """`drift` in its three parts: `products`, `primal` and `dual`."""
        if self._drifts is not None:
            return Integrals(*self._drifts)
        rows = [self.t, self.x, self.u, self.v]
        if self.start is not None:
            first = np.zeros(()), *self.start
            rows = [np.concatenate([at[None], a]) for at, a in zip(first, rows, strict=True)]
        parts = drift(self.lp, Rates(self.alpha, self.tau, self.lam), *(a.T for a in rows))
        return Integrals(*(part.T[-len(self.t) :] for part in parts))

    @property
    def drift(self) -> Float[np.ndarray, "times n+m+n"]:
        """The relative error of each first integral: (2.3), then (2.4), then Aᵀu + v - c.

        It checks the ODE engines. The engine "integrals" enforces these equations, so there it
        shows only that they were solved; `solve` keeps (2.3) only to a factor of 1.5.
        A projection flow has Zᵀ(ψ + tc) in place of (2.3), and a `Flow` its invariants alone.
        """
        return np.hstack(self.drifts)

    def _leading_columns(self) -> Columns:
        return {"t": self.t}

    def _table(self) -> Table:
        rates = f"α = {self.alpha:g}, τ = {self.tau:g}, λ = {self.lam:g}"
        rows: list[tuple[str, Cell]] = [
            ("fate", f"{self.fate}: {self.reason}"),
            ("times", f"{len(self.t)} from {self.t[0]:.6g} to {self.t[-1]:.6g}"),
            ("first x", self.variables[0]),
            ("last x", self.variables[-1]),
            *([("last duals", self.lp.duals(self.u[-1]))] if self.v.size else []),
            ("objective", self.objective[-1]),
            ("flow", self.other.title) if self.other else ("rates", rates),
            ("engine", self.engine + (f", {self.steps} steps" if self.steps else "")),
            ("worst drift", f"{self.drift.max():.1e}" if self.drift.size else "no invariants"),
        ]
        return Table("Trajectory", rows)


class FlowFields(TypedDict):
    """How a result holds its flow."""

    lp: LinearProgram
    alpha: float
    tau: float
    lam: float
    other: NamedFlow | None


def fields_of(flow: BaseFlow) -> FlowFields:
    alpha, tau, lam = (float(getattr(flow, name, np.nan)) for name in ("alpha", "tau", "lam"))
    other = flow if isinstance(flow, NamedFlow) else None
    return FlowFields(lp=flow.lp, alpha=alpha, tau=tau, lam=lam, other=other)


def trajectory_of(
    flow: FlowFields,
    t: Float[np.ndarray, " times"],
    rows: State,
    outcome: Outcome,
    engine: str,
    steps: int | None,
    start: State,
    eta: Float[np.ndarray, "times n"] | None = None,
    reason: str | None = None,
) -> Trajectory:
    """The result of any engine, from its states as rows and its `start` at t = 0."""
    t = t + 0.0  # a backward run would begin at -0.0
    drifts = None
    if other := flow["other"]:
        z = other._z(np.vstack([start.x, rows.x]).T, np.vstack([start.u, rows.u]).T).T
        drifts = tuple(part[1:] for part in other._drifts(np.append(0.0, t), z))
    return Trajectory(
        **flow,
        t=t,
        **rows._asdict(),
        eta=rows.x[:, :0] if eta is None else eta,
        fate=outcome.fate,
        reason=reason or outcome.reason_at(t[-1]),
        engine=engine,
        steps=steps,
        start=(start.x, start.u, start.v) if t[0] else None,
        _drifts=drifts,
    )
