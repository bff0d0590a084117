"""A proofread model, as text that highspy reads right, with what that text cannot carry."""

import math
from dataclasses import dataclass, field

from .words import Fault, limit, quoted

MAX_NAMES = 200_000
"""The most variables in a model, and the most rows."""

TINY = 1e-12
"""highspy drops matrix entries up to this size, whatever its options."""


@dataclass
class FairCopy:
    """The text calls variable `j` "x{j}" and row `i` "r{i}", so that no name can upset highspy.

    `variables` and `rows` number the user's names. `tiny` holds the entries that highspy would
    drop, by row and variable, and `ceilings` the upper limits of an LP file's rows, as highspy
    reads only one side of each.
    """

    suffix: str
    lines: list[str] = field(default_factory=list)
    maximize: bool = False
    variables: dict[str, int] = field(default_factory=dict)
    rows: dict[str, int] = field(default_factory=dict)
    integers: set[int] = field(default_factory=set)
    lower: dict[int, float] = field(default_factory=dict)
    upper: dict[int, float] = field(default_factory=dict)
    tiny: dict[tuple[int, int], float] = field(default_factory=dict)
    ceilings: dict[int, float] = field(default_factory=dict)

    def variable(self, name: str) -> int:
        """The number of a variable, which is added if it is new."""
        return _enrol(self.variables, name, "variables")

    def row(self, name: str) -> int:
        """The number of a row, which is added if it is new."""
        return _enrol(self.rows, name, "rows")

    def entry(self, i: int, j: int, value: float) -> float:
        """What to write for a matrix entry: itself, or zero if it has to travel separately."""
        if 0 < abs(value) <= TINY:
            self.tiny[i, j] = value
            return 0.0
        return value

    def bound(self, name: str, lower: float | None, upper: float | None) -> None:
        """Set a variable's bounds. None leaves a side alone, and a finite one is set only once."""
        j = self.variables[name]
        for side, known, value, unlimited in (
            ("lower", self.lower, lower, -math.inf),
            ("upper", self.upper, upper, math.inf),
        ):
            if value is None:
                continue
            if limit(value) == -unlimited:
                raise Fault(f"no number meets the {side} bound {value:g} of {quoted(name)}.")
            if known.get(j, unlimited) not in (unlimited, limit(value)):
                raise Fault(
                    f"{quoted(name)} has a duplicate {side} bound, {known[j]:g} and then "
                    f"{value:g}; keep one."
                )
            known[j] = limit(value)


def check_count(count: int, kind: str) -> None:
    if count > MAX_NAMES:
        raise Fault(f"the model is too large, past the size limit of {MAX_NAMES:,} {kind}.")


def _enrol(numbers: dict[str, int], name: str, kind: str) -> int:
    index = numbers.setdefault(name, len(numbers))
    check_count(len(numbers), kind)
    return index
