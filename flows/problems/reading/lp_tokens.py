"""The tokens of a section of an LP file, and the sums that they form."""

import math
import re
from collections.abc import Iterator

from .lp_names import NAME
from .lp_sections import Lines
from .model import check_count
from .words import UNSIGNED, Fault, not_linear, quoted

_TOKEN = re.compile(
    r"(?P<implies>->)|(?P<sign>[+-])|(?P<comparison><=|=<|>=|=>|==|[<>=≤≥])"
    rf"|(?P<number>{UNSIGNED})|(?P<name>{NAME})(?P<label>\s*:)?|(?P<times>\*)|(?P<other>\S)"
)
# Here a label can be 1 or flour-limit. The colon in x[a:b] makes none.
_LEADING_LABEL = re.compile(r"\s*([^\s:<>=+]+)\s*:(?![^\s\[]*\])")
_CONSTANT = re.compile(rf"[\s+-]*(?:{UNSIGNED}|inf|infinity)", re.IGNORECASE)
_COMPARISONS = dict.fromkeys(("<", "<=", "=<", "≤"), "<=") | dict.fromkeys(("=", "=="), "=")
_HINTS = {
    ",": "; use a decimal point and no thousands separator",
    "*": "; a coefficient goes before its variable, and a comment begins with \\",
    "[": "; a name's brackets come in pairs, with no space before them",
    ";": "; remove the semicolons",
}
_PRODUCT = re.compile(r"\^\s*2|(?:(?<![\w.])[^\W\d]\w*|[\])])\s*\*\s*[^\W\d]")


class Tokens:
    """A cursor over a section. `kind` and `text` describe the token ahead, on line `line`."""

    def __init__(self, lines: Lines) -> None:
        self._lines, self._stream = dict(lines), _scan(lines)
        self.kind, self.text, self.line = "", "", 0
        self.take()

    def take(self) -> str:
        """Pass the token ahead, and return its text."""
        text, self.last_line = self.text, self.line
        self.kind, self.text, self.line = next(self._stream, ("", "", self.line))
        return text

    @property
    def on_new_line(self) -> bool:
        return not self.kind or self.line != self.last_line

    @property
    def at_infinity(self) -> bool:
        return self.kind == "name" and self.text.lower() in ("inf", "infinity")

    @property
    def at_last_number(self) -> bool:
        """Whether the line ends in a comparison and a number, and has no other comparison."""
        sides = re.split("[<>=≤≥]+", self._lines[self.line])
        return len(sides) <= 2 and _CONSTANT.fullmatch(sides[-1]) is not None

    def unexpected(self, wanted: str) -> Fault:
        """The fault to raise when the token ahead is not what is `wanted`."""
        if self.kind == "implies":
            return not_linear("indicator constraints", self.line)
        if self.text in ("[", "^", "*"):
            ahead = " ".join(self._lines.get(self.line + k, "") for k in range(3))
            if _PRODUCT.search(ahead if self.text == "[" else self._lines[self.line]):
                return not_linear("quadratic terms", self.line)
        found = quoted(self.text) if self.kind else "the end of the section"
        hint = _HINTS.get(self.text[:1], "")
        return Fault(f"expected {wanted}, but found {found}{hint}.", self.line)

    def label(self) -> str | None:
        return self.take() if self.kind == "label" else None

    def comparison(self) -> str:
        """One of "<=", ">=" and "=", however it is spelled."""
        if self.kind != "comparison":
            raise self.unexpected("+, - or a comparison")
        return _COMPARISONS.get(self.take(), ">=")

    def constant(self) -> float:
        """One number with its sign, which may be infinite."""
        sign = self._sign()
        if self.kind != "number" and not self.at_infinity:
            raise self.unexpected("a number (variables go on the left)")
        return sign * float(self.take())

    def sum(self) -> tuple[dict[str, float], float]:
        """A sum of terms, perhaps of none: the coefficient of each name, and the constant."""
        terms: dict[str, float] = {}
        constant, more = 0.0, self.kind in ("sign", "number", "name")
        while more:
            name, value = self._term()
            if name is None:
                constant += value
            else:
                terms[name] = terms.get(name, 0.0) + value
                check_count(len(terms), "variables")
                if math.isinf(terms[name]):
                    raise Fault(f"the coefficient of {quoted(name)} is infinite.", self.last_line)
            more = self.kind == "sign"
        return terms, constant

    def _term(self) -> tuple[str | None, float]:
        value = self._sign()
        if self.kind == "number" or self.at_infinity:
            value *= float(self.take())
            if self.kind == "times":
                self.take()
            elif self.kind != "name":
                return None, value
        if self.kind != "name" or self.at_infinity or self.text.lower() == "nan":
            raise self.unexpected("a variable or a finite number")
        return self.take(), value

    def _sign(self) -> float:
        sign = 1.0
        while self.kind == "sign":
            sign *= -1.0 if self.take() == "-" else 1.0
        return sign


def _scan(lines: Lines) -> Iterator[tuple[str, str, int]]:
    for number, line in lines:
        label = _LEADING_LABEL.match(line)
        if label:
            yield "label", label[1], number
        for token in _TOKEN.finditer(line, label.end() if label else 0):
            kind = str(token.lastgroup)
            yield kind, token["name" if kind == "label" else kind], number
