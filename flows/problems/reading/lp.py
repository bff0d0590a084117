"""Proofread a file in CPLEX LP format."""

import math

from .fair_copy import FairCopy
from .lp_sections import sections
from .lp_tokens import Tokens, check_name
from .words import Fault, limit, quoted

_MIRRORED = {"<=": ">=", ">=": "<=", "=": "="}

# HiGHS lists an unused variable under Bounds alone. In other files that is taken for a misspelling.
_HIGHS_SIGNATURE = "\\ File written by HiGHS"


def proofread(text: str) -> FairCopy:
    """A fair copy with one statement to a line, and every row's constants on its right."""
    model = _Model(lists_unused=text.startswith(_HIGHS_SIGNATURE))
    statements = {
        "max": model.objective,
        "min": model.objective,
        "rows": model.row,
        "bounds": model.bound,
        "integers": model.integer,
        "binaries": model.binary,
    }
    for kind, lines in sections(text, model.copy.variables):
        model.copy.maximize |= kind == "max"
        tokens = Tokens(lines)
        while tokens.kind:
            line = tokens.line
            try:
                statements[kind](tokens)
            except Fault as fault:
                raise Fault(str(fault), fault.line or line) from None
    return model.fair_copy()


class _Model:
    """The statements of an LP file. Each public method takes one from the tokens."""

    def __init__(self, lists_unused: bool) -> None:
        self.lists_unused = lists_unused
        self.copy = FairCopy(".lp")
        self.costs: dict[int, float] = {}
        self.constant = 0.0
        self.rows: list[str] = []
        self.binaries: set[int] = set()

    def objective(self, tokens: Tokens) -> None:
        tokens.label()
        terms, self.constant = tokens.sum()
        if tokens.kind:
            raise tokens.unexpected("+, - or Subject To")
        if not math.isfinite(self.constant):
            raise Fault("the objective has an infinite constant.")
        self.costs = self._numbered(terms)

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

        name = label or f"row{len(self.rows) + 1}"
        while name in self.copy.rows:
            name += f"#{len(self.rows) + 1}"
        i = self.copy.row(name)
        entries = {j: self.copy.entry(i, j, v) for j, v in self._numbered(terms).items()}
        side = f"<= {upper!r}" if lower == -math.inf else f">= {lower!r}"
        self.rows.append(f" r{i}: {_written(entries)} {side}")
        self.copy.ceilings[i] = upper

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
        self.copy.bound(name, *_interval(sides))

    def integer(self, tokens: Tokens) -> None:
        self.copy.integers.add(self.copy.variables[self._known(tokens)])

    def binary(self, tokens: Tokens) -> None:
        self.binaries.add(self.copy.variables[self._known(tokens)])

    def fair_copy(self) -> FairCopy:
        copy = self.copy
        copy.integers |= self.binaries
        for j in self.binaries:
            copy.lower[j] = max(copy.lower.get(j, 0.0), 0.0)
            copy.upper[j] = min(copy.upper.get(j, 1.0), 1.0)
        # Naming every variable in the objective makes highspy number them as we do.
        costs = {j: self.costs.get(j, 0.0) for j in copy.variables.values()}
        copy.lines += ["Minimize", f" cost: {_written(costs)} {self.constant:+}"]
        copy.lines += ["Subject To", *self.rows, "Bounds"]
        for j in sorted(copy.lower | copy.upper):
            lower, upper = copy.lower.get(j, 0.0), copy.upper.get(j, math.inf)
            copy.lines.append(f" {lower!r} <= x{j} <= {upper!r}")
        copy.lines.append("End")
        return copy

    def _numbered(self, terms: dict[str, float]) -> dict[int, float]:
        for name in terms:
            if name not in self.copy.variables:
                check_name(name, self.copy.variables)
        return {self.copy.variable(name): value for name, value in terms.items()}

    def _known(self, tokens: Tokens) -> str:
        if tokens.kind != "name":
            raise tokens.unexpected("a variable")
        if self.lists_unused:
            self.copy.variable(tokens.text)
        elif tokens.text not in self.copy.variables:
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


def _written(terms: dict[int, float]) -> str:
    return " ".join(f"{value:+} x{j}" for j, value in terms.items())
