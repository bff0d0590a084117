"""How a trajectory or a run of iterations can end."""

from enum import IntEnum, StrEnum

import numpy as np

from flows.algebra.lanes import namespace
from flows.common.arrays import Array


class Fate(StrEnum):
    """A fate is a string: `path.fate == "converged"`."""

    CONVERGED = "converged"
    ESCAPED = "escaped"
    SINGULAR = "singular"
    UNFINISHED = "unfinished"

    def __repr__(self) -> str:
        return repr(self.value)


class Outcome(IntEnum):
    """Why the work on a start stopped. Saved files hold these numbers."""

    RUNNING = 0
    CONVERGED = 1
    ESCAPED = 2
    SINGULAR = 3
    STALLED = 4
    OUT_OF_STEPS = 5
    JAMMED = 6
    OUTSIDE = 7
    LOST = 8
    # What CONVERGED becomes once the limit has been looked at.
    OPTIMUM = 9
    VERTEX = 10
    FACE = 11
    INFEASIBLE = 12
    # For flows that have no root to hold a solver against.
    HALTED = 13
    # What any outcome becomes if the trajectory fails its own check.
    DRIFTED = 14

    @property
    def fate(self) -> Fate:
        if Outcome.OPTIMUM <= self <= Outcome.INFEASIBLE:
            return Fate.CONVERGED
        return Fate.__members__.get(self.name, Fate.UNFINISHED)

    @property
    def reason(self) -> str:
        return _REASONS[self]

    def reason_at(self, t: float) -> str:
        """With the end time, unless the start converged."""
        return self.reason if self.fate == Fate.CONVERGED else f"{self.reason} (t = {t:.6g})"


_REASONS = {
    Outcome.RUNNING: "still under way at the last time asked for",
    Outcome.CONVERGED: "reached an equilibrium",
    Outcome.ESCAPED: "the state grows without bound",
    Outcome.SINGULAR: "met the singular set, where det M = 0",
    Outcome.STALLED: "rounding stopped all progress before the fate was clear",
    Outcome.OUT_OF_STEPS: "used up max_steps before the fate was clear",
    Outcome.JAMMED: "jammed at the boundary, where the steps shrink to nothing",
    Outcome.OUTSIDE: "not an interior start, as the step rule needs",
    Outcome.LOST: "the ODE solver and the root follower disagree, and either may be wrong",
    Outcome.OPTIMUM: "reached the optimum",
    Outcome.VERTEX: "reached another vertex of the feasible set",
    Outcome.FACE: "reached a point within another face of the feasible set",
    Outcome.INFEASIBLE: "reached an infeasible point",
    Outcome.HALTED: "the steps shrank to nothing, as where a field is infinite or undefined",
    Outcome.DRIFTED: "the drift of the first integrals became too large to trust any later state",
}


def mark(mask: Array, outcome: Outcome, otherwise: Array) -> Array:
    """`outcome` for the points in `mask`."""
    return namespace(mask).where(mask, int(outcome), otherwise)


def fates_of(outcomes: np.ndarray) -> np.ndarray:
    """An array of outcome numbers as an array of fates."""
    return np.array([outcome.fate.value for outcome in Outcome])[outcomes]
