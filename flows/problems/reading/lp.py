"""Parse a file in CPLEX LP format."""

import math

from .lp_sections import sections
from .lp_tokens import Tokens, check_name
from .model import Model, Row
from .words import Fault, limit, quoted

_MIRRORED = {"<=": ">=", ">=": "<=", "=": "="}

# HiGHS lists an unused variable under Bounds alone. In other files that is taken for a misspelling.
_HIGHS_SIGNATURE = "\\ File written by HiGHS"


def parse(text: str) -> Model:
    parser = _Parser(lists_unused=text.startswith(_HIGHS_SIGNATURE))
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
            line = tokens.line
            try:
                statements[kind](tokens)
            except Fault as fault:
                raise Fault(str(fault), fault.line or line) from None
    for name in parser.binaries:
        model.integers.add(name)
        model.lower[name] = max(model.lower.get(name, 0.0), 0.0)
        model.upper[name] = min(model.upper.get(name, 1.0), 1.0)
    return model


class _Parser:
    """The statements of an LP file. Each public method takes one from the tokens."""

    def __init__(self, lists_unused: bool) -> None:
        self.lists_unused = lists_unused
        self.model = Model()
        self.binaries: set[str] = set()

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
        lower, upper = _interval([(sign, limit(value) - constant) for sign, value in sides])
        lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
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
        name = self._known(tokens)
        if tokens.kind == "comparison":
            sides.append((tokens.comparison(), tokens.constant()))
        elif not sides:
            if tokens.text.lower() != "free":
                raise tokens.unexpected("a comparison or 'free'")
            tokens.take()
            sides = [(">=", -math.inf), ("<=", math.inf)]
        if not tokens.on_new_line:
            raise tokens.unexpected("a new line after the bound")
        self.model.bound(name, *_interval(sides))

    def integer(self, tokens: Tokens) -> None:
        self.model.integers.add(self._known(tokens))

    def binary(self, tokens: Tokens) -> None:
        self.binaries.add(self._known(tokens))

    def _declare(self, terms: dict[str, float]) -> None:
        new = [name for name in terms if name not in self.model.variables]
        for name in new:
            check_name(name, self.model.variables)
        for name in new:
            self.model.add_variable(name)

    def _known(self, tokens: Tokens) -> str:
        if tokens.kind != "name":
            raise tokens.unexpected("a variable")
        if self.lists_unused:
            self.model.add_variable(tokens.text)
        elif tokens.text not in self.model.variables:
            raise Fault(
                f"{quoted(tokens.text)} is in neither the objective nor a constraint; correct "
                "the name, or add it to the objective with a coefficient of 0."
            )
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


def _interval(sides: list[tuple[str, float]]) -> tuple[float | None, float | None]:
    """The lower and upper limit that one or two comparisons set."""
    lower = [value for comparison, value in sides if comparison != "<="]
    upper = [value for comparison, value in sides if comparison != ">="]
    if len(lower) > 1 or len(upper) > 1:
        raise Fault("the two comparisons do not form a range; write it as 1 <= x <= 4.")
    return next(iter(lower), None), next(iter(upper), None)
