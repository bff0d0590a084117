"""A model as a file states it, piece by piece, and its arrays."""

import math
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from ..general import GeneralForm
from .words import Fault, limit, quoted

MAX_NAMES = 200_000
"""The most variables in a model, and the most rows."""


@dataclass
class Row:
    """A constraint: the coefficient of each variable's name, and the limits of their sum."""

    terms: dict[str, float]
    lower: float
    upper: float


@dataclass
class FileModel:
    """Everything is kept by name. `variables` numbers them in the order in which they appear.

    `line` is the line being read, and `doubts` has the line and text of each warning, by kind.
    """

    maximize: bool = False
    costs: dict[str, float] = field(default_factory=dict)
    constant: float = 0.0
    variables: dict[str, int] = field(default_factory=dict)
    rows: dict[str, Row] = field(default_factory=dict)
    lower: dict[str, float] = field(default_factory=dict)
    upper: dict[str, float] = field(default_factory=dict)
    integers: set[str] = field(default_factory=set)
    line: int = 0
    doubts: dict[str, list[tuple[int, str]]] = field(default_factory=dict)

    def warn(self, kind: str, text: str) -> None:
        """Note something that solvers read alike, but that may be a slip."""
        self.doubts.setdefault(kind, []).append((self.line, text))

    def add_variable(self, name: str) -> None:
        self.variables.setdefault(name, len(self.variables))
        check_count(len(self.variables), "variables")

    def mention(self, name: str) -> None:
        """Meet a variable after the rows. Tools list the unused ones there, and people mistype."""
        if name not in self.variables:
            self.add_variable(name)
            self.warn(
                "unused",
                f"{quoted(name)} is in neither the objective nor a constraint, so it is read as "
                "an unused variable; check its spelling.",
            )

    def add_row(self, name: str, row: Row) -> None:
        self.rows[name] = row
        check_count(len(self.rows), "rows")

    def bound(self, name: str, side: str, value: float) -> str | None:
        """Set the "lower" or "upper" bound. If that overrules a finite one, say so in a clause."""
        known, unlimited = (self.lower, -math.inf) if side == "lower" else (self.upper, math.inf)
        if limit(value) == -unlimited:
            raise Fault(f"no number meets the {side} bound {value:g} of {quoted(name)}.")
        earlier, known[name] = known.get(name, unlimited), limit(value)
        if earlier in (unlimited, known[name]):
            return None
        return f"{quoted(name)} has a duplicate {side} bound, {earlier:.15g} and then {value:.15g}"

    def general_form(self) -> GeneralForm:
        def vector(values: dict[str, float], default: float) -> np.ndarray:
            return np.array([values.get(name, default) for name in self.variables])

        rows = self.rows.values()
        values = np.fromiter((value for row in rows for value in row.terms.values()), float)
        columns = np.fromiter((self.variables[name] for row in rows for name in row.terms), int)
        starts = np.cumsum([0, *(len(row.terms) for row in rows)])
        A = sp.csr_array((values, columns, starts), shape=(len(rows), len(self.variables)))
        A.sort_indices()
        A.eliminate_zeros()
        return GeneralForm(
            A=A,
            c=vector(self.costs, 0.0),
            row_lower=np.array([row.lower for row in rows]),
            row_upper=np.array([row.upper for row in rows]),
            lower=vector(self.lower, 0.0),
            upper=vector(self.upper, math.inf),
            names=tuple(self.variables),
            row_names=tuple(self.rows),
            constant=self.constant + 0.0,  # never -0.0
            maximize=self.maximize,
        )


def check_count(count: int, kind: str) -> None:
    if count > MAX_NAMES:
        raise Fault(f"the model is too large, past the size limit of {MAX_NAMES:,} {kind}.")
