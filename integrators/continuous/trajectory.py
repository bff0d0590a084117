"""The result of following the flow from one start."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float

from flows.base import BaseFlow
from flows.common.tables import Cell, Columns, Table
from flows.field import GREEK, newton_direction
from flows.integrals import Integrals
from flows.state import State

from ..fates.names import Fate, Outcome
from ..saving.npz import storable
from ..saving.released import WithRates, released_constructor
from ..saving.results import StateRows

LARGE_DRIFT = 1e-3
"""A row whose drift is this large is not on the trajectory, unless a loose tolerance explains it.

The right paths of tests/data stay below 1e-5, forward and backward, at their folds and escapes too.
So this leaves them two orders of magnitude, and is still too small an error to show in a picture.
"""


@storable
@released_constructor("lp alpha tau lam t x u v eta fate reason engine steps start other _drifts")
@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(WithRates, StateRows):
    """The valid part of a trajectory, one row per time.

    Attributes:
        flow: What it follows. `lp`, `alpha`, `tau` and `lam` are that flow's, or NaN for a rate
            that it does not have.
        t, x, u, v, eta: The times, the states in standard form, and the indicator η. Under a
            projection flow u is the multiplier in its formula. What a flow does not have, such as
            η for all but barrier-Newton, has no columns.
        fate: "converged", "escaped", "singular" or "unfinished".
        reason: The same in a sentence.
        engine: What traced it.
        steps: How many steps that took, where the engine counts them.
    """

    description: BaseFlow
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
    _drifts: tuple[np.ndarray, ...] | None = None
    """Its `drifts`, if they cannot be worked out from the rows."""

    @property
    def flow(self) -> BaseFlow:
        return self.description._traceable()

    @cached_property
    def drifts(self) -> Integrals:
        """`drift` in its three parts: `products`, `primal` and `dual`."""
        if self._drifts is not None:
            return Integrals(*self._drifts)
        if self.start is None:
            return self.description._drifts(self.t, self._rows)
        # The integrals are those of the start, so it goes first, and is then left out again.
        rows = State(*map(np.vstack, zip(self.start, self._rows, strict=True)))
        parts = self.description._drifts(np.append(0.0, self.t), rows)
        return Integrals(*(part[1:] for part in parts))

    def _with_stored_drifts(self) -> "Trajectory":
        return replace(self, _drifts=tuple(self.drifts))

    @property
    def drift(self) -> Float[np.ndarray, "times n+m+n"]:
        """The relative error of each first integral: (2.3), then (2.4), then Aᵀu + v - c.

        It checks the ODE engines. The engine "integrals" enforces these equations, so there it
        shows only that they were solved; `solve` keeps (2.3) only to a factor of 1.5.
        A projection flow has Zᵀ(ψ + tc) in place of (2.3), and a `Flow` its invariants alone.
        `trace` ends a path, as unfinished, before its drift becomes large; but not that of a
        `Flow`, whose invariants may themselves be at fault.
        """
        return np.hstack(self.drifts)

    def _leading_columns(self) -> Columns:
        return {"t": self.t}

    def _table(self) -> Table:
        rows: list[tuple[str, Cell]] = [
            ("fate", f"{self.fate}: {self.reason}"),
            ("times", f"{len(self.t)} from {self.t[0]:.6g} to {self.t[-1]:.6g}"),
            ("first x", self.variables[0]),
            ("last x", self.variables[-1]),
        ]
        if self.v.size:
            rows.append(("last duals", self.lp.duals(self.u[-1])))
        rows.append(("objective", self.objective[-1]))
        name, rates = self.description._caption(alone=True)
        if name:
            rows.append(("flow", name))
        if rates:
            rows.append(("rates", ", ".join(f"{GREEK[k]} = {rate:g}" for k, rate in rates.items())))
        rows.append(("engine", f"{self.engine}, {self.steps} steps" if self.steps else self.engine))
        worst = f"{self.drift.max():.1e}" if self.drift.size else "no invariants"
        return Table("Trajectory", [*rows, ("worst drift", worst)])


def trajectory_of(
    flow: BaseFlow,
    t: Float[np.ndarray, " times"],
    rows: State,
    outcome: Outcome,
    engine: str,
    steps: int | None,
    start: State,
    eta: Float[np.ndarray, "times n"] | None = None,
    reason: str | None = None,
    excused_drift: Float[np.ndarray, " times"] | float | None = 0.0,
) -> Trajectory:
    """The result of any engine, from its states as rows and its `start` at t = 0.

    Whatever the engine's verdict, the path is unfinished if its own drift becomes large, and it
    ends at the row before. `excused_drift` is what the user's tolerances add to `LARGE_DRIFT`. It
    is None where the drift says nothing of whether the path is right.
    """
    t = t + 0.0  # a backward run would begin at -0.0
    path = Trajectory(
        description=flow,
        t=t,
        x=rows.x,
        u=rows.u,
        v=rows.v,
        eta=rows.x[:, :0] if eta is None else eta,
        fate=outcome.fate,
        reason=reason or outcome.reason_at(t[-1]),
        engine=engine,
        steps=steps,
        start=(start.x, start.u, start.v) if t[0] else None,
    )
    if excused_drift is None:
        return path
    trusted = path.drift.max(axis=1, initial=0.0) < LARGE_DRIFT + excused_drift
    if trusted.all():
        return path

    first_wrong = int(trusted.argmin())
    path = _first_rows(path, first_wrong) if first_wrong else _start_alone(path, start)
    return replace(path, fate=Outcome.DRIFTED.fate, reason=Outcome.DRIFTED.reason_at(path.t[-1]))


def _first_rows(path: Trajectory, count: int) -> Trajectory:
    return replace(
        path,
        t=path.t[:count],
        x=path.x[:count],
        u=path.u[:count],
        v=path.v[:count],
        eta=path.eta[:count],
    )


def _start_alone(path: Trajectory, start: State) -> Trajectory:
    """What is left of a path none of whose rows is right. The start was not among them."""
    x, u, v = (part[None] for part in start)
    eta = -newton_direction(path.lp, x.T, u.T, v.T).nu.T if path.eta.size else x[:, :0]
    return replace(path, t=np.zeros(1), x=x, u=u, v=v, eta=eta, start=None)
