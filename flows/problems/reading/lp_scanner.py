"""Cut a file in CPLEX LP format into sections, and a section into tokens.

    Maximize
     gain: 3 bread + 5 cake
    Subject To
     flour: 2 bread + cake <= 10
    Bounds
     cake <= 4
    End

The format reserves no words: `bin` may open a section or be a variable, and `bounds:` may open
one or label a row. What follows the word decides, and then its indentation. The *margin* is the
indentation of the first line, and a line that begins to the right of it is *indented*.
"""

import re
from collections.abc import Container, Iterator
from typing import NamedTuple

from .model import (
    LOCALISED_NUMBER,
    NUMBER_ADVICE,
    ONLY_COMMENTS,
    SENSE,
    UNSIGNED_NUMBER,
    Fault,
    not_linear,
    quoted,
)

# Sections

_KEYWORDS = {
    "objective": SENSE,
    "rows": r"subject\s*to|such\s+that|s\.\s?t\.?|st\.?|constraints",
    "lazy": r"lazy\s+constraints",
    "cuts": r"user\s+cuts",
    "bounds": r"bounds?",
    "functions": r"general\s+constraints?|gencons",  # before "general" alone can match
    "integers": r"generals?|gen|integers?|int",
    "binaries": r"binary|binaries|bin",
    "semis": r"semi-continuous|semi-integer|semis?",
    "sos": r"sos[12]?",
    "piecewise": r"pwlobj|pwl",
    "end": r"end",
}
"""The headings of each kind of section."""

_NOT_LINEAR = {
    "functions": "general constraints",
    "semis": "semi-continuous variables",
    "sos": "special ordered sets (SOS)",
    "piecewise": "piecewise-linear terms",
}
"""The sections that a linear program has to leave empty, and what they would hold."""

_ANY_KEYWORD = "|".join(f"(?P<{kind}>{words})" for kind, words in _KEYWORDS.items())
_HEADING = re.compile(rf"(?:{_ANY_KEYWORD})(?![^\s:])", re.IGNORECASE)
"""A keyword before a space, a colon or the end of the line. `lastgroup` gives its kind."""

_COMMENT = re.compile(r"\\.*|/\*(?s:.*?)(?P<closing>\*/|\Z)")
"""From a backslash to the end of the line, or from /* to */ or else the end of the file."""

_STATEMENT = re.compile(r"[<>≤≥]|^[^:]*:.*=|^\s*\S+\s+free$", re.IGNORECASE)
"""An inequality, a labelled equation or `x free`. A bare `objective = 6` passes for a note."""

_LP_SOLVE_OPENING = re.compile(rf"(?>(?:\s|//.*)*)(?:{SENSE}\s*:)?[^;:<>=]*;", re.IGNORECASE)
"""After any // comments, an objective that ends in a semicolon."""

_TRUNCATED = "the file has no End line, so it seems truncated; if it is whole, add one."


class Line(NamedTuple):
    """A line of the file, without its comments and trailing spaces."""

    number: int
    text: str


class Section(NamedTuple):
    kind: str  # "max" or "min" for the objective, and otherwise a key of _KEYWORDS
    lines: list[Line]  # the first is what follows the heading on its own line, perhaps nothing


def sections(text: str, variables: Container[str]) -> Iterator[Section]:
    """The sections in turn, beginning with the objective.

    `variables` holds the names met so far, and may grow between one section and the next.
    """
    text = _COMMENT.sub(_blank_comment, text)
    lines = _nonblank_lines(text)
    if _LP_SOLVE_OPENING.match(text) and not any(_is_end(line) for line in lines):
        raise Fault(
            "the file is in lp_solve's format, not CPLEX LP; convert it with "
            "lp_solve FILE -wfmps model.mps."
        )
    if not lines:
        raise Fault(ONLY_COMMENTS)

    section = _open_objective(lines[0])
    margin = _indentation(lines[0])
    end = _find_end(lines, margin, text)
    for line in lines[1:end]:
        heading = _HEADING.match(line.text.lstrip())
        if heading and _opens_section(heading, section, _indentation(line) > margin, variables):
            yield from _if_linear(section)
            section = _open_section(heading, line.number)
        else:
            section.lines.append(line)
    yield from _if_linear(section)


def _blank_comment(comment: re.Match[str]) -> str:
    """What replaces a comment: its line breaks, so that lines keep their numbers, or a space."""
    if comment["closing"] == "":
        line = comment.string.count("\n", 0, comment.start()) + 1
        raise Fault("the comment that /* begins is never closed; end it with */.", line)
    line_breaks = comment[0].count("\n")
    return "\n" * line_breaks if line_breaks else " "


def _nonblank_lines(text: str) -> list[Line]:
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        stripped = line.rstrip()
        if stripped:
            lines.append(Line(number, stripped))
    return lines


def _open_objective(line: Line) -> Section:
    opening = line.text.lstrip()
    heading = _HEADING.match(opening)
    if heading is None or heading.lastgroup != "objective":
        raise Fault(f"{quoted(opening)} stands where Minimize or Maximize belongs.", line.number)
    max_or_min = heading[0][:3].lower()
    return Section(kind=max_or_min, lines=[_rest_of_line(heading, line.number)])


def _open_section(heading: re.Match[str], number: int) -> Section:
    """The section that a heading after the objective begins."""
    kind = str(heading.lastgroup)
    if kind == "objective":
        raise Fault("the model has a second objective; keep one.", number)
    if kind == "end":
        raise Fault("End comes before the end of the model; move or remove it.", number)
    if kind == "cuts":
        raise Fault("User Cuts cannot be read; remove them or make them constraints.", number)
    if kind == "lazy":  # a solver may put these off, but they must hold like any other row
        kind = "rows"
    return Section(kind=kind, lines=[_rest_of_line(heading, number)])


def _rest_of_line(heading: re.Match[str], number: int) -> Line:
    rest = heading.string[heading.end() :]
    return Line(number=number, text=rest.lstrip().removeprefix(":"))


def _find_end(lines: list[Line], margin: int, text: str) -> int:
    """The index of the last End among the lines. Notes may follow it, but no more of the model."""
    candidates = [index for index, line in enumerate(lines) if _is_end(line)]
    if not candidates:
        raise Fault(_TRUNCATED)
    index = candidates[-1]
    end = lines[index]

    # An indented "end" may be a variable, so it counts only if nothing at all follows it.
    indented = _indentation(end) > margin
    for line in lines[index + 1 :]:
        stripped = line.text.strip()
        if indented or _STATEMENT.search(line.text) or _HEADING.fullmatch(stripped):
            raise Fault(f"{quoted(stripped)} follows End; move or remove it.", line.number)
    # Without even a line break after it, it may be a name such as "endurance" that was cut short.
    if indented and text.endswith(end.text):
        raise Fault(_TRUNCATED)
    return index


def _opens_section(
    heading: re.Match[str], current: Section, indented: bool, variables: Container[str]
) -> bool:
    """Whether a keyword at the start of a line opens a section, rather than being a name."""
    previous = current.lines[-1].text
    rest = heading.string[heading.end() :].strip()

    if previous.endswith(("+", "-", "*")):  # the line above still needs its variable
        return False
    if current.kind in ("max", "min"):
        if heading.lastgroup == "rows":
            return True
        is_first_term = not previous or previous.endswith(":")
        if indented and is_first_term:
            return False
    # In a list of variables, a known variable is a heading only if it is alone at the margin.
    if current.kind in ("integers", "binaries") and heading[0] in variables:
        return not indented and not rest

    if not rest:
        return True
    if rest == ":":  # a heading with a colon, or the label of a row that begins on the next line
        return not indented
    continues_as_name = rest[0] in ":+-<>=≤≥" or rest.lower() == "free"
    return not continues_as_name


def _if_linear(section: Section) -> Iterator[Section]:
    """The section itself, or nothing for one that a linear program has rightly left empty."""
    if section.kind not in _NOT_LINEAR:
        yield section
    elif any(line.text for line in section.lines):
        raise not_linear(_NOT_LINEAR[section.kind], section.lines[0].number)


def _is_end(line: Line) -> bool:
    return line.text.strip().lower() == "end"


def _indentation(line: Line) -> int:
    return len(line.text) - len(line.text.lstrip())


# Tokens

_DEEPEST_NESTING = 8
"""A regular expression cannot count brackets, so it spells out this many levels of them."""


def _nested(opening: str, closing: str, inside: str) -> str:
    """The pattern of balanced brackets around characters that match `inside`.

    Each level is an atomic group, (?>...), so that an unclosed bracket causes no backtracking.
    A possessive repeat would say the same, but Python before 3.11.5 gets those wrong.
    """
    pattern = rf"{opening}(?>(?:{inside})*){closing}"
    for _ in range(_DEEPEST_NESTING - 1):
        pattern = rf"{opening}(?>(?:{inside}|{pattern})*){closing}"
    return pattern


SUBSCRIPT = "|".join(
    [
        _nested(r"\[", r"\]", inside=r"[^\s\[\]]"),  # anything but spaces: x[a-b,c[1]], x[a<b]
        _nested(r"\[", r"\]", inside=r"[^\[\]<>=*^]"),  # spaces, but few operators: x[New York]
        _nested(r"\(", r"\)", inside=r"[^\s()<>=≤≥*^]"),  # signs, but no spaces: x(-1)
    ]
)

# Solvers take nearly any run of characters for a name. An operator ends it, except in a subscript.
_NAME_CHARACTER = r"[^\s+\-*^<>=≤≥:\[\]]"
_NAME = rf"{_NAME_CHARACTER}(?>(?:(?=[(\[])(?:{SUBSCRIPT})|{_NAME_CHARACTER})*)"

_TOKEN = re.compile(
    r"(?P<implies>->)"
    r"|(?P<sign>[+-])"
    r"|(?P<comparison><=|=<|>=|=>|==|[<>=≤≥])"
    rf"|(?=[0-9.,])(?P<localised_number>{LOCALISED_NUMBER})"  # the lookahead only saves time
    rf"|(?P<number>{UNSIGNED_NUMBER})"
    rf"|(?P<name>{_NAME})(?P<label>\s*:)?"
    r"|(?P<times>\*)"
    r"|(?P<other>\S)"
)
"""`lastgroup` gives the kind of token. A number is tried before a name, so 3x is two tokens.

A name takes its own commas with it, so the 1,2 of x(1,2) or x1,2 is never tried as a number.
"""

_LEADING_LABEL = re.compile(r"\s*(?P<name>[^\s:<>=+]+)(?P<label>\s*:)(?![^\s\[]*\])")
"""At the start of a line a label can also be 1 or flour-limit. The colon in x[a:b] makes none."""

_COMPARISON_SIGNS = re.compile("[<>=≤≥]+")
_SIGNED_NUMBER = re.compile(rf"[\s+-]*(?:{UNSIGNED_NUMBER}|inf|infinity)", re.IGNORECASE)

_QUADRATIC_TERM = re.compile(r"\^\s*2|(?:(?<![\w.])[^\W\d]\w*|[\])])\s*\*\s*[^\W\d]")
"""A square, or a name or closing bracket times a name. Neither 2 * x nor x * 2 is one."""

_QUADRATIC_LINES = 3
"""How many lines are searched after a [, whose first term may be on a later one. Empirical."""

_ADVICE = {
    ",": NUMBER_ADVICE,
    "*": "a coefficient goes before its variable, and a comment begins with \\",
    "[": "a name's brackets come in pairs, with no space before them",
    ";": "remove the semicolons",
}
"""By the first character of an unexpected token."""


class Tokens:
    """A cursor over the tokens of a section.

    Attributes:
        kind: That of the token ahead: a group of `_TOKEN`, or "" at the end of the section.
        text: The token ahead. A label comes without its colon.
        line: The number of the line that it is on.
        previous_line: The same for the token that was taken last.
    """

    def __init__(self, lines: list[Line]) -> None:
        self.text_by_line = dict(lines)
        self._matches = _match_tokens(lines)
        self.kind = ""
        self.text = ""
        self.line = 0
        self.previous_line = 0
        self.take()

    def take(self) -> str:
        """Pass the token ahead, and return its text."""
        taken = self.text
        self.previous_line = self.line
        self.line, match = next(self._matches, (self.line, None))
        if match is None:
            self.kind = ""
            self.text = ""
        else:
            self.kind = str(match.lastgroup)
            self.text = match["name"] if self.kind == "label" else match[0]
        return taken

    @property
    def at_end(self) -> bool:
        return not self.kind

    @property
    def at_new_line(self) -> bool:
        return self.line != self.previous_line or self.at_end

    @property
    def at_infinity(self) -> bool:
        return self.kind == "name" and self.text.lower() in ("inf", "infinity")

    @property
    def at_last_number(self) -> bool:
        """Whether the line has at most one comparison, and after that only a number."""
        sides = _COMPARISON_SIGNS.split(self.text_by_line[self.line])
        return len(sides) <= 2 and _SIGNED_NUMBER.fullmatch(sides[-1]) is not None

    def unexpected(self, wanted: str) -> Fault:
        """The fault to raise when the token ahead is not what is `wanted`."""
        if self.kind == "implies":
            return not_linear("indicator constraints", self.line)
        if self._at_quadratic_term():
            return not_linear("quadratic terms", self.line)
        if self.at_end:
            return Fault(f"expected {wanted}, but found the end of the section.", self.line)
        cause = f"expected {wanted}, but found {quoted(self.text)}"
        if self.text[0] in _ADVICE:
            cause += f"; {_ADVICE[self.text[0]]}"
        return Fault(f"{cause}.", self.line)

    def _at_quadratic_term(self) -> bool:
        if self.text == "[":
            numbers = range(self.line, self.line + _QUADRATIC_LINES)
            nearby = " ".join(self.text_by_line.get(number, "") for number in numbers)
        elif self.text in ("^", "*"):
            nearby = self.text_by_line[self.line]
        else:
            return False
        return _QUADRATIC_TERM.search(nearby) is not None


def _match_tokens(lines: list[Line]) -> Iterator[tuple[int, re.Match[str]]]:
    """Each token, with the number of its line."""
    for number, text in lines:
        start = 0
        label = _LEADING_LABEL.match(text)
        if label:
            yield number, label
            start = label.end()
        for token in _TOKEN.finditer(text, start):
            yield number, token
