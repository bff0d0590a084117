"""Cut an LP file into sections.

The format reserves no words: `bin` may open a section or be a variable, and `bounds:` may open
one or label a row. What follows the word decides, and then its indentation.
"""

import re
from collections.abc import Container, Iterator

from .words import SENSE, Fault, not_linear, quoted

Lines = list[tuple[int, str]]

_KEYWORDS = {
    "objective": SENSE,
    "rows": r"subject\s*to|such\s+that|s\.\s?t\.?|st\.?|constraints",
    "lazy": r"lazy\s+constraints",
    "cuts": r"user\s+cuts",
    "bounds": r"bounds?",
    "functions": r"general\s+constraints?|gencons",
    "integers": r"generals?|gen|integers?|int",
    "binaries": r"binary|binaries|bin",
    "semis": r"semi-continuous|semi-integer|semis?",
    "sos": r"sos[12]?",
    "piecewise": r"pwlobj|pwl",
    "end": r"end",
}
_NOT_LINEAR = {
    "functions": "general constraints",
    "semis": "semi-continuous variables",
    "sos": "special ordered sets (SOS)",
    "piecewise": "piecewise-linear terms",
}
_HEADING = re.compile(
    "(?:" + "|".join(f"(?P<{name}>{words})" for name, words in _KEYWORDS.items()) + r")(?![^\s:])",
    re.IGNORECASE,
)
_COMMENT = re.compile(r"\\.*|/\*(?s:.*?)(\*/|\Z)")
_STATEMENT = re.compile(r"[<>≤≥]|^[^:]*:.*=|^\s*\S+\s+free$", re.IGNORECASE)
_LP_SOLVE = re.compile(rf"(?>(?:\s|//.*)*)(?:{SENSE}\s*:)?[^;:<>=]*;", re.IGNORECASE)
_TRUNCATED = "the file has no End line, so it seems truncated; if it is whole, add one."


def sections(text: str, variables: Container[str]) -> Iterator[tuple[str, Lines]]:
    """Each section's kind and numbered lines. The first is "max" or "min", with the objective.

    `variables` holds the names met so far, and may grow between one section and the next.
    """
    text = _COMMENT.sub(_blank, text)
    lines = [(k, code) for k, line in enumerate(text.split("\n"), 1) if (code := line.rstrip())]
    if _LP_SOLVE.match(text) and not any(_is_end(line) for _, line in lines):
        raise Fault(
            "the file is in lp_solve's format, not CPLEX LP; convert it with "
            "lp_solve FILE -wfmps model.mps."
        )
    if not lines:
        raise Fault("the file holds only comments; it is empty of any model, or truncated.")
    margin = _indent(lines[0][1])
    number, opening = lines[0][0], lines[0][1].lstrip()
    sense = _HEADING.match(opening)
    if sense is None or sense.lastgroup != "objective":
        raise Fault(f"{quoted(opening)} stands where Minimize or Maximize belongs.", number)
    kind, body = sense[0][:3].lower(), [(number, _after(sense))]
    for number, line in lines[1 : _end(lines, margin, text)]:
        heading = _HEADING.match(line.lstrip())
        if heading and _opens(heading, kind, body, _indent(line) > margin, variables):
            yield from _linear(kind, body)
            kind, body = _successor(heading, number), [(number, _after(heading))]
        else:
            body.append((number, line))
    yield from _linear(kind, body)


def _blank(comment: re.Match[str]) -> str:
    if comment[1] == "":
        line = comment.string.count("\n", 0, comment.start()) + 1
        raise Fault("the comment that /* begins is never closed; end it with */.", line)
    return "\n" * comment[0].count("\n") or " "


def _end(lines: Lines, margin: int, text: str) -> int:
    """Where End stands among the lines. Notes may follow it, but no more of the model."""
    ends = [k for k, (_, line) in enumerate(lines) if _is_end(line)]
    if not ends:
        raise Fault(_TRUNCATED)
    (_, end), *notes = lines[ends[-1] :]
    for number, line in notes:
        # An indented "end" may be a variable.
        if _STATEMENT.search(line) or _HEADING.fullmatch(line.strip()) or _indent(end) > margin:
            raise Fault(f"{quoted(line.strip())} follows End; move or remove it.", number)
    if _indent(end) > margin and text.endswith(end):
        raise Fault(_TRUNCATED)  # cut in the middle of a name such as "endurance"
    return ends[-1]


def _opens(
    heading: re.Match[str], kind: str, body: Lines, indented: bool, variables: Container[str]
) -> bool:
    """Whether a keyword at the start of a line opens a section, rather than being a name."""
    rest, before = heading.string[heading.end() :].strip(), body[-1][1]
    if before.endswith(("+", "-", "*")):
        return False
    if kind in ("max", "min"):
        if heading.lastgroup == "rows":
            return True
        if indented and (not before or before.endswith(":")):
            return False
    if kind in ("integers", "binaries") and heading[0] in variables:
        return not indented and not rest
    if rest == ":":
        return not indented
    return not rest or (rest[0] not in ":+-<>=≤≥" and rest.lower() != "free")


def _successor(heading: re.Match[str], number: int) -> str:
    following = str(heading.lastgroup)
    if following == "objective":
        raise Fault("the model has a second objective; keep one.", number)
    if following == "end":
        raise Fault("End comes before the end of the model; move or remove it.", number)
    if following == "cuts":
        raise Fault("User Cuts cannot be read; remove them or make them constraints.", number)
    return "rows" if following == "lazy" else following


def _linear(kind: str, body: Lines) -> Iterator[tuple[str, Lines]]:
    """The section, unless it is one that a linear program has to leave empty."""
    if kind not in _NOT_LINEAR:
        yield kind, body
    elif any(line for _, line in body):
        raise not_linear(_NOT_LINEAR[kind], body[0][0])


def _is_end(line: str) -> bool:
    return line.strip().lower() == "end"


def _after(heading: re.Match[str]) -> str:
    return heading.string[heading.end() :].lstrip().removeprefix(":")


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip())
