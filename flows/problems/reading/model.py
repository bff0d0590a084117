"""What the two formats share: faults, the spelling of numbers and the sense, and the model.

A parser fills a `FileModel` piece by piece and by name, as the file states it. Arrays are made
only at the end, when the number of variables is known.
"""

import math
import re
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..general import GeneralForm

MAX_NAMES = 200_000
"""The most variables in a model, and the most rows: a round limit on the memory that it takes."""

_LONGEST_QUOTE = 60
"""The most characters of the file that a message repeats, so that it stays a readable line."""

# Writers put exactly 1e20, or 1e30 and above, for infinity. A limit such as 1e25 is a number.
_INFINITY_EXACTLY = 1e20
_INFINITY_FROM = 1e30

UNSIGNED_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
SENSE = r"(?:max|min)(?:imi[sz]e|imum|imi[sz]ation)?"

_WITH_COMMAS = r"[0-9.]*(?:,[0-9][0-9.]*)+|[0-9][0-9.]*,"  # 2,5 or 1,000.5 or 1.000,5 or 2,
_WITH_POINTS = r"[0-9]{1,3}(?:\.[0-9]{3}){2,}(?![0-9])"  # 1.000.000, whereas 1.000 is one
_WITH_GAPS = r"[0-9]{1,3}(?:[ '’][0-9]{3}(?![0-9]))+(?:[.,][0-9]+)?"  # 1 000 or 1'000,5
_WITH_UNDERSCORES = r"[0-9]{1,3}(?:_[0-9]{3})+(?!\w)(?:[.,][0-9]+)?"  # 2_001a is 2 times _001a
LOCALISED_NUMBER = (
    rf"(?:{_WITH_POINTS}(?:,[0-9]+)?|{_WITH_GAPS}|{_WITH_UNDERSCORES}|{_WITH_COMMAS})"
    r"(?:[eE][+-]?[0-9]+)?"
)
"""An unsigned number with a decimal comma or thousands separators.

It is recognised only to be refused by name, since 1,000 is one in some places and a thousand in
others. Otherwise its second half would pass for a name, and the fault fall on what follows.
"""

_LOCALISED_NUMBER = re.compile(rf"[+-]?{LOCALISED_NUMBER}")
_NUMBER = re.compile(rf"[+-]?(?:{UNSIGNED_NUMBER}|inf|infinity)")
_SENSE = re.compile(SENSE, re.IGNORECASE)

ONLY_COMMENTS = "the file holds only comments; it is empty of any model, or truncated."
NUMBER_ADVICE = "use a decimal point and no thousands separator"

Side = Literal["lower", "upper"]


class Fault(ValueError):
    """Why a file is refused, as a sentence. `line` counts from 1, and is 0 for the whole file."""

    def __init__(self, cause: str, line: int = 0) -> None:
        super().__init__(cause)
        self.line = line


def not_linear(feature: str, line: int = 0) -> Fault:
    return Fault(f"the model has {feature}; only linear programs can be read.", line)


def quoted(text: str) -> str:
    """A piece of the file, short enough for a message and free of control characters."""
    if len(text) > _LONGEST_QUOTE:
        text = text[: _LONGEST_QUOTE - len("...")] + "..."
    return repr(text)


def check_count(count: int, kind: str) -> None:
    if count > MAX_NAMES:
        raise Fault(f"the model is too large, past the size limit of {MAX_NAMES:,} {kind}.")


def is_sense(word: str) -> bool:
    """Whether a word says to maximise or to minimise."""
    return _SENSE.fullmatch(word) is not None


def maximizes(sense: str) -> bool:
    return sense.lower().startswith("max")


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word.lower().replace("d", "e")) is not None


def parse_number(word: str) -> float:
    """The value of `word`, which may be infinite or have Fortran's D for its exponent."""
    spelling = word.lower().replace("d", "e")
    if not _NUMBER.fullmatch(spelling):  # `float` alone would also take nan and 3_0
        raise not_a_number(word)
    return float(spelling)


def is_localised_number(text: str) -> bool:
    return _LOCALISED_NUMBER.fullmatch(text) is not None


def not_a_number(text: str, line: int = 0) -> Fault:
    cause = f"{quoted(text)} stands where a number belongs"
    if "," in text or is_localised_number(text):
        cause += f"; {NUMBER_ADVICE}"
    return Fault(f"{cause}.", line)


def as_limit(value: float) -> float:
    """A bound or right-hand side, which is infinite if the value is one that stands for that."""
    if abs(value) == _INFINITY_EXACTLY or abs(value) >= _INFINITY_FROM:
        return math.copysign(math.inf, value)
    return value


@dataclass
class Row:
    """A constraint: the coefficient of each variable's name, and the limits of their sum."""

    terms: dict[str, float]
    lower: float
    upper: float


class Slip(NamedTuple):
    """Something that solvers read alike, but that may be a mistake. It becomes a warning."""

    line: int
    message: str


@dataclass
class FileModel:
    """A linear program as a file states it, with everything kept by name."""

    maximize: bool = False
    costs: dict[str, float] = field(default_factory=dict)
    constant: float = 0.0
    variables: dict[str, int] = field(default_factory=dict)  # numbered in order of appearance
    rows: dict[str, Row] = field(default_factory=dict)
    lower: dict[str, float] = field(default_factory=dict)  # only the bounds that are stated
    upper: dict[str, float] = field(default_factory=dict)
    integers: set[str] = field(default_factory=set)
    line: int = 0  # the line being read
    slips: dict[str, list[Slip]] = field(default_factory=dict)  # by kind

    def warn(self, kind: str, message: str) -> None:
        """Note a slip on the line being read."""
        self.slips.setdefault(kind, []).append(Slip(line=self.line, message=message))

    def add_variable(self, name: str) -> None:
        if name not in self.variables:
            self.variables[name] = len(self.variables)
            check_count(len(self.variables), "variables")

    def add_if_unused(self, name: str) -> None:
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

    def set_bound(self, name: str, side: Side, value: float) -> str | None:
        """Set a bound. If that overrules a finite one, return a clause that says so.

        The caller finishes the sentence, which is a warning in LP and a fault in MPS.
        """
        if side == "lower":
            bounds = self.lower
            unlimited = -math.inf
        else:
            bounds = self.upper
            unlimited = math.inf

        bound = as_limit(value)
        if bound == -unlimited:
            raise Fault(f"no number meets the {side} bound {value:g} of {quoted(name)}.")
        earlier = bounds.get(name, unlimited)
        bounds[name] = bound
        if earlier in (unlimited, bound):
            return None
        return f"{quoted(name)} has a duplicate {side} bound, {earlier:.15g} and then {value:.15g}"

    def general_form(self) -> GeneralForm:
        return GeneralForm(
            A=self._matrix(),
            c=self._vector(self.costs, default=0.0),
            row_lower=np.array([row.lower for row in self.rows.values()]),
            row_upper=np.array([row.upper for row in self.rows.values()]),
            lower=self._vector(self.lower, default=0.0),
            upper=self._vector(self.upper, default=math.inf),
            names=tuple(self.variables),
            row_names=tuple(self.rows),
            constant=self.constant + 0.0,  # the addition turns -0.0 into 0.0
            maximize=self.maximize,
        )

    def _vector(self, values: dict[str, float], default: float) -> np.ndarray:
        return np.array([values.get(name, default) for name in self.variables])

    def _matrix(self) -> sp.csr_array:
        rows = self.rows.values()
        values = np.fromiter((value for row in rows for value in row.terms.values()), float)
        columns = np.fromiter((self.variables[name] for row in rows for name in row.terms), int)
        row_lengths = [len(row.terms) for row in rows]
        row_starts = np.cumsum([0, *row_lengths])
        A = sp.csr_array((values, columns, row_starts), shape=(len(rows), len(self.variables)))
        A.sort_indices()
        A.eliminate_zeros()
        return A
