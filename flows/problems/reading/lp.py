"""Parse a file in CPLEX LP format."""

import math
import re

from .lp_names import check_name, looks_like_arithmetic
from .lp_sections import sections
from .lp_tokens import Tokens
from .model import FileModel, Row
from .words import Fault, limit, quoted

_MIRRORED = {"<=": ">=", ">=": "<=", "=": "="}
_FOREIGN_COMMENT = re.compile(r"(?:^|\s)(//|[#%!](?=\s))|^\s*([#%!*])")


def parse(text: str) -> FileModel:
    parser = _LpParser()
    model = parser.model
    statements = {
        "max": parser.objective,
        "min": parser.objective,
        "rows": parser.row,
        "bounds": parser.bound,
        "integers": parser.integer,
        "binaries": parser.binary,
    }
    for kind, lines in sections(text, model.variables):
        model.maximize |= kind == "max"
        tokens = Tokens(lines)
        while tokens.kind:
            model.line = tokens.line
            try:
                statements[kind](tokens)
            except Fault as fault:
                raise _explained(fault, dict(lines), model.line) from None
    for name, model.line in parser.first_lines.items():
        if looks_like_arithmetic(name, model.variables):
            model.warn(
                "name",
                f"{quoted(name)} is read as the name of one variable; if it is arithmetic, write "
                "each term as a number and a variable, as in 0.5 x.",
            )
    for name in parser.binaries:
        model.integers.add(name)
        model.lower[name] = max(model.lower.get(name, 0.0), 0.0)
        model.upper[name] = min(model.upper.get(name, 1.0), 1.0)
    return model


def _explained(fault: Fault, lines: dict[int, str], start: int) -> Fault:
    """The fault of the statement that starts on a line, or the comment behind it."""
    for number in range(start, max(start, fault.line) + 1):
        if mark := _FOREIGN_COMMENT.search(lines.get(number, "")):
            text = f"{quoted(mark[0].strip())} does not begin a comment in an LP file; write \\."
            return Fault(text, number)
    return Fault(str(fault), fault.line or start)


class _LpParser:
    """The statements of an LP file. Each public method takes one from the tokens."""

    def __init__(self) -> None:
        self.model = FileModel()
        self.binaries: set[str] = set()
        self.first_lines: dict[str, int] = {}

    def objective(self, tokens: Tokens) -> None:
        tokens.label()
        self.model.costs, self.model.constant = tokens.sum()
        if tokens.kind:
            raise tokens.unexpected("+, - or Subject To")
        if not math.isfinite(self.model.constant):
            raise Fault("the objective has an infinite constant.")
        self._declare(self.model.costs)

    def row(self, tokens: Tokens) -> None:
        """`sum <= 4`, `4 >= sum` or `1 <= sum <= 4`, with any comparison."""
        label = tokens.label()
        terms, constant = tokens.sum()
        comparison = tokens.comparison()
        if terms:
            sides = [(comparison, tokens.constant())]
        else:
            terms, constant, sides = _mirrored_row(tokens, constant, comparison, label is not None)
        if not tokens.on_new_line and tokens.kind != "label":
            raise tokens.unexpected("a new line (the right-hand side is a single number)")
        if not math.isfinite(constant):
            raise Fault("the row has an infinite constant among its terms.")
        limits = _interval([(sign, limit(value) - constant) for sign, value in sides])
        lower, upper = limits.get("lower", -math.inf), limits.get("upper", math.inf)
        if lower == math.inf or upper == -math.inf:
            raise Fault("no point can meet the row's infinite right-hand side.")

        position = len(self.model.rows) + 1
        name = label or f"row{position}"
        while name in self.model.rows:
            name += f"#{position}"
        self._declare(terms)
        self.model.add_row(name, Row(terms=terms, lower=lower, upper=upper))

    def bound(self, tokens: Tokens) -> None:
        """`x free`, `x <= 4`, `4 >= x` or `1 <= x <= 4`, with any comparison."""
        sides = []
        if tokens.kind != "name" or tokens.at_infinity:
            value = tokens.constant()
            if tokens.kind != "comparison":
                raise tokens.unexpected("a comparison (a bound has no coefficient)")
            sides.append((_MIRRORED[tokens.comparison()], value))
        name = self._variable(tokens)
        if tokens.kind == "comparison":
            sides.append((tokens.comparison(), tokens.constant()))
        elif not sides:
            if tokens.text.lower() != "free":
                raise tokens.unexpected("a comparison or 'free'")
            tokens.take()
            if (upper := self.model.upper.get(name, math.inf)) < math.inf:
                raise Fault(
                    f"{quoted(name)} is free after an upper bound, which only some solvers keep; "
                    f"write the one line -inf <= {name} <= {upper:.15g}, or remove the bound."
                )
            sides = [(">=", -math.inf), ("<=", math.inf)]
        if not tokens.on_new_line:
            raise tokens.unexpected("a new line after the bound")
        for side, value in _interval(sides).items():
            if conflict := self.model.bound(name, side, value):
                self.model.warn("bound", f"{conflict}; the later one holds.")

    def integer(self, tokens: Tokens) -> None:
        self.model.integers.add(self._variable(tokens))

    def binary(self, tokens: Tokens) -> None:
        self.binaries.add(self._variable(tokens))

    def _declare(self, terms: dict[str, float]) -> None:
        for name in terms:
            if name not in self.model.variables:
                check_name(name)
                self.model.add_variable(name)
                self.first_lines[name] = self.model.line

    def _variable(self, tokens: Tokens) -> str:
        if tokens.kind != "name":
            raise tokens.unexpected("a variable")
        check_name(tokens.text)
        self.model.mention(tokens.text)
        return tokens.take()


def _mirrored_row(
    tokens: Tokens, left: float, comparison: str, labelled: bool
) -> tuple[dict[str, float], float, list[tuple[str, float]]]:
    """The terms, constant and sides of a row that has no variable before its comparison."""
    if tokens.at_last_number:
        return {}, left, [(comparison, tokens.constant())]
    first_line = tokens.line
    terms, constant = tokens.sum()
    if tokens.last_line != first_line and not labelled:
        raise Fault("it is unclear where this row ends; put its variables on the left.")
    sides = [(_MIRRORED[comparison], left)]
    if tokens.kind == "comparison":
        sides.append((tokens.comparison(), tokens.constant()))
    return terms, constant, sides


def _interval(sides: list[tuple[str, float]]) -> dict[str, float]:
    """The "lower" and "upper" limits that one or two comparisons set."""
    limits = [("lower", value) for comparison, value in sides if comparison != "<="]
    limits += [("upper", value) for comparison, value in sides if comparison != ">="]
    if len(dict(limits)) < len(limits):
        raise Fault("the two comparisons do not form a range; write it as 1 <= x <= 4.")
    return dict(limits)
