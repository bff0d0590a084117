"""Parse a file in CPLEX LP format, by recursive descent over the tokens of each section.

With [...] for what may be left out, and <= for any comparison, the statements are

    objective    [label:] sum
    row          [label:] sum <= number,  or  [label:] number <= sum [<= number]
    bound        [number <=] name [<= number],  or  name free
    sum          terms with + or - between them
    term         number,  or  [number [*]] name

and the sections of integers and binaries are lists of names. Nothing marks the end of a statement.
It may run over several lines, but the next one has to begin on a new line or with a label.
"""

import math
import re
import unicodedata
from collections.abc import Container
from typing import NamedTuple

from .lp_scanner import SUBSCRIPT, Tokens, sections
from .model import (
    UNSIGNED_NUMBER,
    Fault,
    FileModel,
    Row,
    Side,
    as_limit,
    check_count,
    not_a_number,
    quoted,
)

_COMPARISONS = (
    dict.fromkeys(("<=", "=<", "<", "≤"), "<=")
    | dict.fromkeys((">=", "=>", ">", "≥"), ">=")
    | dict.fromkeys(("=", "=="), "=")
)
"""The meaning of each spelling. The format has no strict inequalities."""

_MIRRORED = {"<=": ">=", ">=": "<=", "=": "="}
"""4 >= x says the same as x <= 4."""

_SIDES: dict[str, tuple[Side, ...]] = {"<=": ("upper",), ">=": ("lower",), "=": ("lower", "upper")}

_FOREIGN_COMMENT = re.compile(r"(?:^|\s)(//|[#%!](?=\s))|^\s*([#%!*])")
"""The marks that begin a comment in other languages. Within a line, #1 may well be a name."""


class _Sum(NamedTuple):
    terms: dict[str, float]  # the coefficient of each name
    constant: float


class _Limit(NamedTuple):
    """A comparison and a number, as they would stand to the right of a variable or a sum."""

    comparison: str
    value: float


def parse(text: str) -> FileModel:
    parser = _LpParser()
    for section in sections(text, parser.model.variables):
        parser.read_section(section.kind, Tokens(section.lines))
    return parser.finish()


class _LpParser:
    """The model so far, and a method for each kind of statement."""

    def __init__(self) -> None:
        self.model = FileModel()
        self.binaries: set[str] = set()
        self.first_lines: dict[str, int] = {}  # where each variable was met first

    def read_section(self, kind: str, tokens: Tokens) -> None:
        if kind == "max":
            self.model.maximize = True
        while not tokens.at_end:
            self.model.line = tokens.line
            try:
                self._read_statement(kind, tokens)
            except Fault as fault:
                raise _located(fault, tokens.text_by_line, self.model.line) from None

    def finish(self) -> FileModel:
        """Do what needs the whole file: judge the names, and confine the binaries to [0, 1]."""
        model = self.model
        for name, line in self.first_lines.items():
            if _looks_like_arithmetic(name, model.variables):
                model.line = line
                model.warn(
                    "name",
                    f"{quoted(name)} is read as the name of one variable; if it is arithmetic, "
                    "write each term as a number and a variable, as in 0.5 x.",
                )
        for name in self.binaries:
            model.integers.add(name)
            model.lower[name] = max(model.lower.get(name, 0.0), 0.0)
            model.upper[name] = min(model.upper.get(name, 1.0), 1.0)
        return model

    def _read_statement(self, kind: str, tokens: Tokens) -> None:
        match kind:
            case "rows":
                self._read_row(tokens)
            case "bounds":
                self._read_bound(tokens)
            case "integers":
                self.model.integers.add(self._take_variable(tokens))
            case "binaries":
                self.binaries.add(self._take_variable(tokens))
            case _:
                self._read_objective(tokens)

    def _read_objective(self, tokens: Tokens) -> None:
        _take_label(tokens)
        objective = _take_sum(tokens)
        if not tokens.at_end:
            raise tokens.unexpected("+, - or Subject To")
        if not math.isfinite(objective.constant):
            raise Fault("the objective has an infinite constant.")
        self.model.costs = objective.terms
        self.model.constant = objective.constant
        self._declare(objective.terms)

    def _read_row(self, tokens: Tokens) -> None:
        label = _take_label(tokens)
        body, limits = _take_row(tokens, labelled=label is not None)
        if not tokens.at_new_line and tokens.kind != "label":
            raise tokens.unexpected("a new line (the right-hand side is a single number)")
        if not math.isfinite(body.constant):
            raise Fault("the row has an infinite constant among its terms.")

        # A constant among the terms moves to the other side: x + 4 <= 10 is x <= 6.
        interval = _interval(limits)
        lower = as_limit(interval.get("lower", -math.inf)) - body.constant
        upper = as_limit(interval.get("upper", math.inf)) - body.constant
        if lower == math.inf or upper == -math.inf:
            raise Fault("no point can meet the row's infinite right-hand side.")

        self._declare(body.terms)
        self.model.add_row(self._row_name(label), Row(terms=body.terms, lower=lower, upper=upper))

    def _row_name(self, label: str | None) -> str:
        """The third row is `row3` if it has no label, and `label#3` if its label is taken."""
        position = len(self.model.rows) + 1
        name = f"row{position}" if label is None else label
        while name in self.model.rows:
            name += f"#{position}"
        return name

    def _read_bound(self, tokens: Tokens) -> None:
        """`x free`, `x <= 4`, `4 >= x` or `1 <= x <= 4`, with any comparison."""
        limits = []
        if tokens.kind != "name" or tokens.at_infinity:
            value = _take_number(tokens)
            if tokens.kind != "comparison":
                raise tokens.unexpected("a comparison (a bound has no coefficient)")
            limits.append(_Limit(comparison=_MIRRORED[_take_comparison(tokens)], value=value))
        name = self._take_variable(tokens)
        if tokens.kind == "comparison":
            limits.append(_take_limit(tokens))
        if not limits:
            limits = self._take_free(tokens, name)
        if not tokens.at_new_line:
            raise tokens.unexpected("a new line after the bound")

        for side, value in _interval(limits).items():
            conflict = self.model.set_bound(name, side, value)
            if conflict:
                self.model.warn("bound", f"{conflict}; the later one holds.")

    def _take_free(self, tokens: Tokens, name: str) -> list[_Limit]:
        if tokens.text.lower() != "free":
            raise tokens.unexpected("a comparison or 'free'")
        tokens.take()
        upper = self.model.upper.get(name, math.inf)
        if upper < math.inf:
            raise Fault(
                f"{quoted(name)} is free after an upper bound, which only some solvers keep; "
                f"write the one line -inf <= {name} <= {upper:.15g}, or remove the bound."
            )
        return [_Limit(comparison=">=", value=-math.inf), _Limit(comparison="<=", value=math.inf)]

    def _take_variable(self, tokens: Tokens) -> str:
        """A name in one of the sections that follow the rows."""
        if tokens.kind != "name":
            raise tokens.unexpected("a variable")
        name = tokens.take()
        _check_name(name)
        self.model.add_if_unused(name)
        return name

    def _declare(self, terms: dict[str, float]) -> None:
        """The format has no list of variables. Each is declared by its first use in a sum."""
        for name in terms:
            if name not in self.model.variables:
                _check_name(name)
                self.model.add_variable(name)
                self.first_lines[name] = self.model.line


def _located(fault: Fault, text_by_line: dict[int, str], first_line: int) -> Fault:
    """The fault of a statement that begins on `first_line`, with the line to report.

    A comment in the style of another language is read as terms, and fails in some obscure way.
    So if the statement holds one, that is reported instead.
    """
    last_line = max(first_line, fault.line)
    for number in range(first_line, last_line + 1):
        comment = _FOREIGN_COMMENT.search(text_by_line.get(number, ""))
        if comment:
            mark = comment[0].strip()
            return Fault(
                f"{quoted(mark)} does not begin a comment in an LP file; write \\.", number
            )
    return Fault(str(fault), fault.line if fault.line else first_line)


# The parts of a statement. Each `_take` function leaves the cursor just after what it returns.


def _take_row(tokens: Tokens, labelled: bool) -> tuple[_Sum, list[_Limit]]:
    """The sum and the limits of `sum <= 4`, `4 >= sum` or `1 <= sum <= 4`."""
    left = _take_sum(tokens)
    comparison = _take_comparison(tokens)
    # A row may have no variables at all, as in `c: >= -1`.
    if left.terms or tokens.at_last_number:
        return left, [_Limit(comparison=comparison, value=_take_number(tokens))]

    # The sum is on the right. If it runs on to a line such as `- y <= 4`, that may be a new row.
    first_line = tokens.line
    body = _take_sum(tokens)
    if tokens.previous_line != first_line and not labelled:
        raise Fault("it is unclear where this row ends; put its variables on the left.")
    limits = [_Limit(comparison=_MIRRORED[comparison], value=left.constant)]
    if tokens.kind == "comparison":
        limits.append(_take_limit(tokens))
    return body, limits


def _interval(limits: list[_Limit]) -> dict[Side, float]:
    """The ends that one or two comparisons set. They may not both set the same end."""
    interval: dict[Side, float] = {}
    for side in ("lower", "upper"):
        for limit in limits:
            if side not in _SIDES[limit.comparison]:
                continue
            if side in interval:
                raise Fault("the two comparisons do not form a range; write it as 1 <= x <= 4.")
            interval[side] = limit.value
    return interval


def _take_label(tokens: Tokens) -> str | None:
    return tokens.take() if tokens.kind == "label" else None


def _take_limit(tokens: Tokens) -> _Limit:
    comparison = _take_comparison(tokens)
    return _Limit(comparison=comparison, value=_take_number(tokens))


def _take_comparison(tokens: Tokens) -> str:
    """One of "<=", ">=" and "=", however it is spelled."""
    if tokens.kind != "comparison":
        raise tokens.unexpected("+, - or a comparison")
    return _COMPARISONS[tokens.take()]


def _take_number(tokens: Tokens) -> float:
    """One number with its sign. It may be infinite."""
    sign = _take_sign(tokens)
    if tokens.kind == "localised_number":
        raise not_a_number(tokens.text, tokens.line)
    if tokens.kind != "number" and not tokens.at_infinity:
        raise tokens.unexpected("a number (variables go on the left)")
    return sign * float(tokens.take())


def _take_sum(tokens: Tokens) -> _Sum:
    """A sum of terms, perhaps of none. The coefficients of a repeated name are added."""
    terms: dict[str, float] = {}
    constant = 0.0
    at_term = tokens.kind in ("sign", "number", "localised_number", "name")
    while at_term:
        name, value = _take_term(tokens)
        if name is None:
            constant += value
        else:
            terms[name] = terms.get(name, 0.0) + value
            check_count(len(terms), "variables")
            if math.isinf(terms[name]):
                cause = f"the coefficient of {quoted(name)} is infinite."
                raise Fault(cause, tokens.previous_line)
        at_term = tokens.kind == "sign"  # only the first term may go without one
    return _Sum(terms=terms, constant=constant)


def _take_term(tokens: Tokens) -> tuple[str | None, float]:
    """A name and its coefficient, or None and a constant."""
    value = _take_sign(tokens)
    if tokens.kind == "localised_number":
        raise not_a_number(tokens.text, tokens.line)
    if tokens.kind == "number" or tokens.at_infinity:
        value *= float(tokens.take())
        if tokens.kind == "times":
            tokens.take()
        elif tokens.kind != "name":
            return None, value
    if tokens.kind != "name" or tokens.text.lower() in ("inf", "infinity", "nan"):
        raise tokens.unexpected("a variable or a finite number")
    return tokens.take(), value


def _take_sign(tokens: Tokens) -> float:
    """The product of any number of signs, as in `x + - 2 y`."""
    sign = 1.0
    while tokens.kind == "sign":
        if tokens.take() == "-":
            sign = -sign
    return sign


# Names. Solvers take nearly any run of characters for one, so to them x/2 is a variable. A name
# that can only be a mistake is refused, and one that may be a mistake draws a warning.

_PLAIN_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_SUBSCRIPTS = re.compile(rf"(?<=.)(?:{SUBSCRIPT})")  # a bracket that begins a name is not one
_OPERATORS = re.compile(r"[,;/()·²³\u2010-\u2013]")
_SIGN_BEFORE_BRACKETS = re.compile(r"[^\[]*[+-]")  # x(1+y), but not x[a-b]
_SUSPECT_ENDING = re.compile(rf"[,;/]$|/{UNSIGNED_NUMBER}$|^.[²³]$")  # x; or x/2 or x²


def _check_name(name: str) -> None:
    """Refuse what is left of 1/2x, 2(x + y) or 2×x once the number is taken."""
    first = name[0]
    opens_parenthesis = first == "(" and _is_unbalanced(name)
    begins_with_operator = first in ",;/·" or _is_symbol(first)
    only_dots = not name.strip(".")
    if opens_parenthesis or begins_with_operator or only_dots:
        raise Fault(
            f"{quoted(name)} is not a plain name; write each term as a decimal number and a "
            "variable, as in 0.5 x."
        )


def _looks_like_arithmetic(name: str, variables: Container[str]) -> bool:
    """Whether a name may be a slip such as x/2, x,y or x², rather than km/h or floor_m²."""
    if _PLAIN_NAME.fullmatch(name):  # as most are, which saves the slower tests
        return False
    stem = _SUBSCRIPTS.sub("", name)
    operands = _OPERATORS.split(stem)
    operates_on_variable = len(operands) > 1 and any(part in variables for part in operands)
    return (
        operates_on_variable
        or _SIGN_BEFORE_BRACKETS.match(name) is not None
        or _is_unbalanced(name)
        or name[0].isnumeric()  # as in ½x
        or _SUSPECT_ENDING.search(stem) is not None
        or any(map(_is_symbol, stem))
    )


def _is_unbalanced(name: str) -> bool:
    return name.count("(") != name.count(")")


def _is_symbol(character: str) -> bool:
    """Whether it is an operator from outside ASCII, or invisible. An arrow, as in a→b, is not."""
    if character.isascii() or "←" <= character <= "⇿":
        return False
    # Unicode's category Sm holds the mathematical symbols, and Cf the invisible formatting marks.
    return character == "—" or unicodedata.category(character) in ("Sm", "Cf")
