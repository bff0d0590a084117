"""How a trajectory or a run of iterations can end."""

from enum import IntEnum, StrEnum

import numpy as np


class Fate(StrEnum):
    """A fate is a string: `path.fate == "converged"`."""

    CONVERGED = "converged"
    ESCAPED = "escaped"
    SINGULAR = "singular"
    UNFINISHED = "unfinished"

    def __repr__(self) -> str:
        return repr(self.value)


class Outcome(IntEnum):
    """Why compiled code stopped working on a start. Saved files hold these numbers."""

    RUNNING = 0
    CONVERGED = 1
    ESCAPED = 2
    SINGULAR = 3
    STALLED = 4
    OUT_OF_STEPS = 5
    JAMMED = 6
    OUTSIDE = 7

    @property
    def fate(self) -> Fate:
        return Fate.__members__.get(self.name, Fate.UNFINISHED)

    @property
    def reason(self) -> str:
        return _REASONS[self]


_REASONS = {
    Outcome.RUNNING: "still under way at the last time asked for",
    Outcome.CONVERGED: "reached an equilibrium",
    Outcome.ESCAPED: "the state grows without bound",
    Outcome.SINGULAR: "met the singular set, where det M = 0",
    Outcome.STALLED: "rounding stopped all progress before the fate was clear",
    Outcome.OUT_OF_STEPS: "used up max_steps before the fate was clear",
    Outcome.JAMMED: "jammed at the boundary, where the steps shrink to nothing",
    Outcome.OUTSIDE: "not an interior start, as the step rule needs",
}


def fates_of(outcomes: np.ndarray) -> np.ndarray:
    """An array of outcome numbers as an array of fates."""
    return np.array([outcome.fate.value for outcome in Outcome])[outcomes]
