"""Parse an MPS file."""

import math
from collections.abc import Iterator

from .model import FileModel, Row
from .mps_bounds import INTEGER_KINDS, complete_bounds, parse_bound
from .mps_lines import commented_sense, records
from .words import Fault, limit, maximizes, not_linear, number, quoted


def parse(text: str) -> FileModel:
    """Only names with spaces need the fixed columns, so the free format is tried first."""
    faults = []
    for fixed in (False, True):
        parser = _MpsParser()
        try:
            for line, section, fields in records(text, fixed, parser.names):
                parser.take(line, section, fields)
        except Fault as fault:
            faults.append(fault)
        else:
            return parser.finish(text)
    raise max(faults, key=lambda fault: fault.line)  # the format that explains more of the file


class _MpsParser:
    """The tables of an MPS file, checked as they fill."""

    def __init__(self) -> None:
        self.model = FileModel()
        self.maximize: bool | None = None
        self.objective: str | None = None
        self.kinds: dict[str, str] = {}
        self.terms: dict[str, dict[str, float]] = {}
        self.vectors: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self.names: set[str] = set()
        self.sets: dict[str, dict[str, bool]] = {"RHS": {}, "RANGES": {}, "BOUNDS": {}}
        self.in_first: dict[str, bool] = {}
        self.passed_over: list[tuple[int, str, str]] = []  # the line, table and name
        self.column = ""
        self.marked = False

    def take(self, line: int, section: str, fields: list[str]) -> None:
        self.model.line = line
        try:
            match section:
                case "OBJSENSE":
                    self._sense(fields[0])
                case "OBJNAME":
                    self.objective = fields[0]
                case "ROWS":
                    self._row(fields)
                case "COLUMNS":
                    self._column(fields)
                case "BOUNDS":
                    self._bound(fields)
                case _:
                    self._vector(section, fields)
        except Fault as fault:
            raise Fault(str(fault), line) from None

    def _sense(self, word: str) -> None:
        maximize = maximizes(word)
        if maximize is None:
            raise Fault(f"OBJSENSE is followed by {quoted(word)}; write MAX or MIN.")
        if self.maximize not in (None, maximize):
            raise Fault("OBJSENSE says both to maximise and to minimise; keep one.")
        self.maximize = maximize

    def _row(self, fields: list[str]) -> None:
        if len(fields) != 2 or fields[0].upper() not in ("N", "L", "G", "E") or not fields[1]:
            raise Fault(f"{quoted(' '.join(fields))} is not a row; write N, L, G or E and a name.")
        kind, name = fields[0].upper(), fields[1]
        if name in self.kinds:
            raise Fault(f"row {quoted(name)} is a duplicate; give each row its own name.")
        self.names.add(name)
        self.kinds[name], self.terms[name] = kind, {}
        if kind != "N":
            self.model.add_row(name, Row(terms=self.terms[name], lower=0.0, upper=0.0))
        elif self.objective is None:
            self.objective = name

    def _column(self, fields: list[str]) -> None:
        if "MARKER" not in self.kinds and "MARKER" in map(_bare, fields[-2:-1]):
            return self._marker(_bare(fields[-1]))
        self.column = fields[0] or self.column
        if not self.column:
            raise Fault("the first line of COLUMNS has no column name.")
        self.model.add_variable(self.column)
        self.names.add(self.column)
        if self.marked:
            self.model.integers.add(self.column)
        for row, value in self._pairs("COLUMNS", fields[1:]):
            if self.column in self.terms[row] or math.isinf(value):
                kind = "a duplicate" if self.column in self.terms[row] else "an infinite"
                raise Fault(
                    f"column {quoted(self.column)} has {kind} entry in row {quoted(row)}; "
                    "give it one finite value."
                )
            self.terms[row][self.column] = value

    def _marker(self, kind: str) -> None:
        if kind in ("SOSORG", "SOSEND"):
            raise not_linear("special ordered sets (SOS)")
        if kind not in ("INTORG", "INTEND"):
            raise Fault(f"the marker {quoted(kind)} is unknown; write 'INTORG' or 'INTEND'.")
        self.marked = kind == "INTORG"

    def _bound(self, fields: list[str]) -> None:
        set_name, column, sides = parse_bound(fields, self.model.variables)
        if not self._in_first_set("BOUNDS", set_name):
            self.passed_over += [(self.model.line, side, column) for side in sides]
            return
        self.model.mention(column)
        for side, value in sides.items():
            if conflict := self.model.bound(column, side, value):
                raise Fault(f"{conflict}, and solvers differ on which holds in MPS; keep one.")
        if fields[0].upper() in INTEGER_KINDS:
            self.model.integers.add(column)

    def _vector(self, section: str, fields: list[str]) -> None:
        set_name = fields.pop(0) if len(fields) % 2 else None
        if set_name is None and fields[0] not in self.kinds and fields[1] in self.kinds:
            raise Fault(f"a row of {section} lacks its value in {quoted(' '.join(fields))}.")
        counts = self._in_first_set(section, set_name or "")
        for row, value in self._pairs(section, fields):
            kind = self.kinds[row]
            if kind != "N":
                value = limit(value)
            elif section == "RANGES":
                self.model.warn("range", f"the range of {quoted(row)}, an N row, is ignored.")
                continue
            if not counts:
                self.passed_over.append((self.model.line, section, row))
                continue
            lifted = (kind, value) in (("L", math.inf), ("G", -math.inf))
            if section == "RHS" and math.isinf(value) and not lifted:
                raise Fault(f"row {quoted(row)} cannot have an infinite right-hand side.")
            if self.vectors[section].setdefault(row, value) != value:
                raise Fault(f"row {quoted(row)} has a duplicate value in {section}; keep one.")

    def _pairs(self, section: str, fields: list[str]) -> Iterator[tuple[str, float]]:
        if len(fields) % 2:
            raise Fault(f"{section} needs a value after each row in {quoted(' '.join(fields))}.")
        for row, word in zip(fields[::2], fields[1::2], strict=True):
            if row not in self.kinds:
                raise Fault(f"{section} names the row {quoted(row)}, which is not in ROWS.")
            yield row, number(word)

    def _in_first_set(self, section: str, name: str) -> bool:
        """Whether a line is in the set that holds. One without a name is in that of the last."""
        sets = self.sets[section]
        if name:
            if sets and name not in sets:
                text = f"only the first {section} set holds; {quoted(name)} is ignored."
                self.model.warn("set", text)
            self.in_first[section] = sets.setdefault(name, not sets)
        return self.in_first.get(section, True)

    def _check_later_sets(self) -> None:
        """Some solvers drop a later set, and others take from it what the first leaves open."""
        stated = self.vectors | {"lower": self.model.lower, "upper": self.model.upper}
        for line, table, name in self.passed_over:
            if name not in stated[table]:
                section = table if table in self.vectors else "BOUNDS"
                raise Fault(
                    f"a later {section} set limits {quoted(name)} where the first does not, which "
                    "only some solvers heed; delete that set, or give the two one name.",
                    line,
                )

    def finish(self, text: str) -> FileModel:
        model, rhs, ranges = self.model, self.vectors["RHS"], self.vectors["RANGES"]
        self._check_later_sets()
        if self.objective is not None and self.kinds.get(self.objective) != "N":
            raise Fault(f"OBJNAME names {quoted(self.objective)}, which is not an N row.")
        if not rhs and {"RHS", "rhs"} & model.variables.keys():
            raise Fault("a column is called RHS; the line that opens the RHS section is missing.")
        for name, row in model.rows.items():
            if name in ranges and math.isinf(rhs.get(name, 0.0)):
                raise Fault(f"row {quoted(name)} has a range about an infinite right-hand side.")
            row.lower, row.upper = _limits(self.kinds[name], rhs.get(name, 0.0), ranges.get(name))
        model.maximize = commented_sense(text) if self.maximize is None else self.maximize
        if self.objective is not None:
            model.costs, model.constant = self.terms[self.objective], -rhs.get(self.objective, 0.0)
        complete_bounds(model)
        return model


def _limits(kind: str, rhs: float, width: float | None) -> tuple[float, float]:
    """A range reaches down from an L row, up from a G row, and by its sign from an E row."""
    if width is None:
        return -math.inf if kind == "L" else rhs, math.inf if kind == "G" else rhs
    down = kind == "L" or (kind == "E" and width < 0)
    return (rhs - abs(width), rhs) if down else (rhs, rhs + abs(width))


def _bare(word: str) -> str:
    return word.strip("'\"‘’").upper()
