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
class Model:
    """Everything is kept by name. `variables` numbers them in the order in which they appear."""

    maximize: bool = False
    costs: dict[str, float] = field(default_factory=dict)
    constant: float = 0.0
    variables: dict[str, int] = field(default_factory=dict)
    rows: dict[str, Row] = field(default_factory=dict)
    lower: dict[str, float] = field(default_factory=dict)
    upper: dict[str, float] = field(default_factory=dict)
    integers: set[str] = field(default_factory=set)

    def add_variable(self, name: str) -> None:
        self.variables.setdefault(name, len(self.variables))
        check_count(len(self.variables), "variables")

    def add_row(self, name: str, row: Row) -> None:
        self.rows[name] = row
        check_count(len(self.rows), "rows")

    def bound(self, name: str, lower: float | None, upper: float | None) -> None:
        """Set a variable's bounds. None leaves a side alone, and a finite one is set only once."""
        for side, known, value, unlimited in (
            ("lower", self.lower, lower, -math.inf),
            ("upper", self.upper, upper, math.inf),
        ):
            if value is None:
                continue
            if limit(value) == -unlimited:
                raise Fault(f"no number meets the {side} bound {value:g} of {quoted(name)}.")
            if known.get(name, unlimited) not in (unlimited, limit(value)):
                raise Fault(
                    f"{quoted(name)} has a duplicate {side} bound, {known[name]:g} and then "
                    f"{value:g}; keep one."
                )
            known[name] = limit(value)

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
