"""Parse an MPS file. With [...] for what may be left out, the lines of each section are

    ROWS       type row                        N is unlimited, L is <=, G is >= and E is =
    COLUMNS    column row value [row value]    the entries of the matrix and the objective
    RHS        [set] row value [row value]     the right-hand sides, which are otherwise zero
    RANGES     [set] row value [row value]     the widths of the rows that have two limits
    BOUNDS     type [set] column [value]

The objective is the row that OBJNAME names, or else the first N row. Each of the last three
sections may hold several *sets*, which are named alternatives. Only the first set holds.
"""

import math
from collections.abc import Container, Iterator
from itertools import groupby
from typing import NamedTuple

from .model import (
    Fault,
    FileModel,
    Row,
    Side,
    as_limit,
    is_localised_number,
    is_number,
    is_sense,
    maximizes,
    not_a_number,
    not_linear,
    parse_number,
    quoted,
)
from .mps_scanner import Record, comment_maximizes, records

_ROW_TYPES = ("N", "L", "G", "E")

_BOUNDS_WITH_VALUE: dict[str, tuple[Side, ...]] = {
    "LO": ("lower",),
    "LI": ("lower",),
    "UP": ("upper",),
    "UI": ("upper",),
    "FX": ("lower", "upper"),
}
"""The sides that each type of bound sets to the value on its line."""

_BOUNDS_WITHOUT_VALUE: dict[str, dict[Side, float]] = {
    "FR": {"lower": -math.inf, "upper": math.inf},
    "MI": {"lower": -math.inf},
    "PL": {"upper": math.inf},
    "BV": {"lower": 0.0, "upper": 1.0},
}
_INTEGER_BOUNDS = ("LI", "UI", "BV")
_SEMI_CONTINUOUS_BOUNDS = ("SC", "SI")


class _Bound(NamedTuple):
    """A line of BOUNDS."""

    set_name: str  # empty if it is left out
    column: str
    values: dict[Side, float]
    is_integer: bool


class _Ignored(NamedTuple):
    """A value in a set other than the first."""

    line: int
    section: str
    name: str  # of the row or column
    first_set: Container[str]  # the names that the first set gives a value of the same kind


def parse(text: str) -> FileModel:
    """Only names with spaces need the fixed columns, so the free format is tried first."""
    faults = []
    for fixed in (False, True):
        parser = _MpsParser()
        try:
            for record in records(text, fixed, parser.names):
                parser.read_record(record)
        except Fault as fault:
            faults.append(fault)
        else:
            return parser.finish(text)
    # The format that explains more of the file is more likely the one that was meant.
    raise max(faults, key=lambda fault: fault.line)


class _MpsParser:
    """The tables of an MPS file, checked as they fill."""

    def __init__(self) -> None:
        self.model = FileModel()
        self.maximize: bool | None = None  # None until OBJSENSE is met
        self.objective: str | None = None  # the name of its row
        self.names: set[str] = set()  # of both rows and columns, for the scanner

        # By row. The first two include the N rows, which the model does not.
        self.row_types: dict[str, str] = {}
        self.terms: dict[str, dict[str, float]] = {}
        self.rhs: dict[str, float] = {}
        self.ranges: dict[str, float] = {}

        self.column = ""  # the one that a line without a name continues
        self.between_integer_markers = False

        # By section: whether each set is its first, and whether the set named last was.
        self.sets: dict[str, dict[str, bool]] = {"RHS": {}, "RANGES": {}, "BOUNDS": {}}
        self.in_first_set = {"RHS": True, "RANGES": True, "BOUNDS": True}
        self.ignored: list[_Ignored] = []

    def read_record(self, record: Record) -> None:
        self.model.line = record.line
        try:
            match record.section:
                case "COLUMNS":
                    self._read_column(record)
                case "ROWS":
                    self._read_row(record.fields)
                case "BOUNDS":
                    self._read_bound(record)
                case "OBJSENSE":
                    self._read_sense(record.fields[0])
                case "OBJNAME":
                    self.objective = record.fields[0]
                case _:
                    self._read_rhs_or_ranges(record.section, record.fields)
        except Fault as fault:
            self._refuse_localised_number(record)
            raise Fault(str(fault), record.line) from None

    def _refuse_localised_number(self, record: Record) -> None:
        """Name a value such as 1 000, whose spaces shift the fields and so cause another fault.

        Rows and columns may have names such as 100 or 1,2. So a value is a run of words that are
        not names, from just after a name up to the next one or the end of the line.
        """
        if record.section not in ("COLUMNS", "RHS", "RANGES", "BOUNDS"):
            return
        names = self.model.variables if record.section == "BOUNDS" else self.row_types
        words = " ".join(record.fields).split()  # in the fixed format, one field may hold several
        follows_name = False
        for is_name, run in groupby(words, key=lambda word: word in names):
            text = " ".join(run)
            if follows_name and is_localised_number(text):
                raise not_a_number(text, record.line) from None
            follows_name = is_name

    def finish(self, text: str) -> FileModel:
        """Do what needs the whole file."""
        model = self.model
        self._check_ignored_sets()
        if self.objective is not None and self.row_types.get(self.objective) != "N":
            raise Fault(f"OBJNAME names {quoted(self.objective)}, which is not an N row.")
        # Without their heading, the lines of RHS read as one more column, named after their set.
        if not self.rhs and ("RHS" in model.variables or "rhs" in model.variables):
            raise Fault("a column is called RHS; the line that opens the RHS section is missing.")

        self._set_row_limits()
        model.maximize = comment_maximizes(text) if self.maximize is None else self.maximize
        if self.objective is not None:
            model.costs = self.terms[self.objective]
            # The objective's row stands for cᵀx - rhs, like any row with all its terms on the left.
            model.constant = -self.rhs.get(self.objective, 0.0)
        self._complete_bounds()
        return model

    def _read_sense(self, word: str) -> None:
        if not is_sense(word):
            raise Fault(f"OBJSENSE is followed by {quoted(word)}; write MAX or MIN.")
        maximize = maximizes(word)
        if self.maximize is not None and self.maximize != maximize:
            raise Fault("OBJSENSE says both to maximise and to minimise; keep one.")
        self.maximize = maximize

    def _read_row(self, fields: list[str]) -> None:
        row_type = fields[0].upper()
        if len(fields) != 2 or row_type not in _ROW_TYPES or not fields[1]:
            raise Fault(f"{_quoted_line(fields)} is not a row; write N, L, G or E and a name.")
        name = fields[1]
        if name in self.row_types:
            raise Fault(f"row {quoted(name)} is a duplicate; give each row its own name.")
        self.names.add(name)
        self.row_types[name] = row_type
        self.terms[name] = {}
        if row_type != "N":
            # COLUMNS fills in the terms, which the row shares, and `finish` sets the limits.
            self.model.add_row(name, Row(terms=self.terms[name], lower=0.0, upper=0.0))
        elif self.objective is None:
            self.objective = name

    def _read_column(self, record: Record) -> None:
        fields = record.fields
        if len(fields) == 1:
            # In the fixed format, `x r 2,5` would pass for the name of a column without entries.
            self._refuse_localised_number(record)

        # A line such as `M1 'MARKER' 'INTORG'` is no column, unless a row is called MARKER.
        has_marker = len(fields) >= 2 and _unquoted(fields[-2]) == "MARKER"
        if has_marker and "MARKER" not in self.row_types:
            self._read_marker(_unquoted(fields[-1]))
            return

        if fields[0]:
            self.column = fields[0]
        column = self.column
        if not column:
            raise Fault("the first line of COLUMNS has no column name.")
        self.model.add_variable(column)
        self.names.add(column)
        if self.between_integer_markers:
            self.model.integers.add(column)

        for row, value in self._pairs("COLUMNS", fields[1:]):
            terms = self.terms[row]
            if column in terms or math.isinf(value):
                entry = "a duplicate entry" if column in terms else "an infinite entry"
                raise Fault(
                    f"column {quoted(column)} has {entry} in row {quoted(row)}; "
                    "give it one finite value."
                )
            terms[column] = value

    def _read_marker(self, marker: str) -> None:
        if marker in ("SOSORG", "SOSEND"):
            raise not_linear("special ordered sets (SOS)")
        if marker not in ("INTORG", "INTEND"):
            raise Fault(f"the marker {quoted(marker)} is unknown; write 'INTORG' or 'INTEND'.")
        self.between_integer_markers = marker == "INTORG"

    def _read_rhs_or_ranges(self, section: str, fields: list[str]) -> None:
        values = self.rhs if section == "RHS" else self.ranges
        set_name, pairs = self._split_off_set(section, fields)
        holds = self._enter_set(section, set_name)

        for row, value in self._pairs(section, pairs):
            row_type = self.row_types[row]
            if row_type == "N" and section == "RANGES":
                self.model.warn("range", f"the range of {quoted(row)}, an N row, is ignored.")
                continue
            if not holds:
                self._ignore(section, row, first_set=values)
                continue
            if row_type != "N":  # the objective's constant is no limit, so there 1e30 is a number
                value = as_limit(value)
            if section == "RHS" and math.isinf(value):
                lifts_limit = (row_type == "L" and value > 0) or (row_type == "G" and value < 0)
                if not lifts_limit:
                    raise Fault(f"row {quoted(row)} cannot have an infinite right-hand side.")
            if row not in values:
                values[row] = value
            elif values[row] != value:
                raise Fault(f"row {quoted(row)} has a duplicate value in {section}; keep one.")

    def _split_off_set(self, section: str, fields: list[str]) -> tuple[str, list[str]]:
        """The name of the set, if an odd number of fields shows that there is one, and the rest."""
        if len(fields) % 2 == 1:
            return fields[0], fields[1:]
        if fields[0] not in self.row_types and fields[1] in self.row_types:  # a set after all
            raise Fault(f"a row of {section} lacks its value in {_quoted_line(fields)}.")
        return "", fields

    def _pairs(self, section: str, fields: list[str]) -> Iterator[tuple[str, float]]:
        """Each row and its value."""
        if len(fields) % 2 == 1:
            raise Fault(f"{section} needs a value after each row in {_quoted_line(fields)}.")
        for k in range(0, len(fields), 2):
            row = fields[k]
            if row not in self.row_types:
                raise Fault(f"{section} names the row {quoted(row)}, which is not in ROWS.")
            yield row, parse_number(fields[k + 1])

    def _read_bound(self, record: Record) -> None:
        model = self.model
        bound = _parse_bound(record.fields, model.variables)
        if bound.column not in model.variables:
            # `UP x 1 000` would pass for a bound of 0 on a new column called 1, in the set x.
            self._refuse_localised_number(record)
        holds = self._enter_set("BOUNDS", bound.set_name)
        if not holds:
            for side in bound.values:
                first_set = model.lower if side == "lower" else model.upper
                self._ignore("BOUNDS", bound.column, first_set)
            return

        model.add_if_unused(bound.column)
        for side, value in bound.values.items():
            conflict = model.set_bound(bound.column, side, value)
            if conflict:
                raise Fault(f"{conflict}, and solvers differ on which holds in MPS; keep one.")
        if bound.is_integer:
            model.integers.add(bound.column)

    def _enter_set(self, section: str, set_name: str) -> bool:
        """Note a line's set, and return whether it is the first. No name means the set above."""
        if set_name:
            sets = self.sets[section]
            if not sets:
                sets[set_name] = True
            elif set_name not in sets:
                sets[set_name] = False
                message = f"only the first {section} set holds; {quoted(set_name)} is ignored."
                self.model.warn("set", message)
            self.in_first_set[section] = sets[set_name]
        return self.in_first_set[section]

    def _ignore(self, section: str, name: str, first_set: Container[str]) -> None:
        """Keep a later set's value for a check at the end, since the first set may yet go on."""
        ignored = _Ignored(line=self.model.line, section=section, name=name, first_set=first_set)
        self.ignored.append(ignored)

    def _check_ignored_sets(self) -> None:
        """Some solvers drop a later set, and others take from it what the first leaves open."""
        for ignored in self.ignored:
            if ignored.name not in ignored.first_set:
                raise Fault(
                    f"a later {ignored.section} set limits {quoted(ignored.name)} where the first "
                    "does not, which only some solvers heed; delete that set, or give the two "
                    "one name.",
                    ignored.line,
                )

    def _set_row_limits(self) -> None:
        for name, row in self.model.rows.items():
            rhs = self.rhs.get(name, 0.0)
            width = self.ranges.get(name)
            if width is not None and math.isinf(rhs):
                raise Fault(f"row {quoted(name)} has a range about an infinite right-hand side.")
            row.lower, row.upper = _row_limits(self.row_types[name], rhs, width)

    def _complete_bounds(self) -> None:
        """Apply the defaults that depend on the whole of BOUNDS."""
        model = self.model
        for name, upper in model.upper.items():
            if upper < 0 and name not in model.lower:
                raise Fault(
                    f"column {quoted(name)} has a negative upper bound and no lower one, which "
                    "some solvers take for 0 and others for -inf; add an MI or LO bound."
                )
        # Between integer markers, a column without bounds is binary.
        for name in model.integers:
            if name not in model.lower and name not in model.upper:
                model.upper[name] = 1.0


def _row_limits(row_type: str, rhs: float, width: float | None) -> tuple[float, float]:
    """A range extends down from an L row, up from a G row, and by its sign from an E row."""
    if width is None:
        lower = -math.inf if row_type == "L" else rhs
        upper = math.inf if row_type == "G" else rhs
        return lower, upper
    extends_down = row_type == "L" or (row_type == "E" and width < 0)
    if extends_down:
        return rhs - abs(width), rhs
    return rhs, rhs + abs(width)


def _parse_bound(fields: list[str], columns: Container[str]) -> _Bound:
    bound_type = fields[0].upper()
    names = fields[1:]  # once any value is taken off the end: perhaps a set, and the column
    if bound_type in _SEMI_CONTINUOUS_BOUNDS:
        raise not_linear("semi-continuous variables")

    if bound_type in _BOUNDS_WITH_VALUE:
        value = parse_number(names.pop())
        values = dict.fromkeys(_BOUNDS_WITH_VALUE[bound_type], value)
    elif bound_type in _BOUNDS_WITHOUT_VALUE:
        values = _BOUNDS_WITHOUT_VALUE[bound_type]
        if _has_needless_value(names, columns):
            parse_number(names.pop())  # it means nothing, but has to be a number
    else:
        known = ", ".join([*_BOUNDS_WITH_VALUE, *_BOUNDS_WITHOUT_VALUE])
        raise Fault(f"the bound type {quoted(fields[0])} is unknown; write one of {known}.")

    if len(names) not in (1, 2) or not names[-1]:
        raise Fault(f"{_quoted_line(fields)} is not a bound: type, set, column and value.")
    return _Bound(
        set_name=names[0] if len(names) == 2 else "",
        column=names[-1],
        values=values,
        is_integer=bound_type in _INTEGER_BOUNDS,
    )


def _has_needless_value(words: list[str], columns: Container[str]) -> bool:
    """Whether a type that takes no value is given one, as some writers do: `FR set x 0`."""
    if len(words) == 2:  # a set and a column, or a column and a value
        return words[0] in columns and words[1] not in columns and is_number(words[1])
    return len(words) == 3


def _unquoted(word: str) -> str:
    """A marker's word in capitals, without its straight or typographic quotes."""
    return word.strip("'\"‘’").upper()


def _quoted_line(fields: list[str]) -> str:
    return quoted(" ".join(fields))
