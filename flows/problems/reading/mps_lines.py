"""Cut an MPS file into sections, and its lines into fields."""

import re
from collections.abc import Iterator

from .words import Fault, maximizes, not_linear, quoted

_TABLES = ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
_SETTINGS = {"OBJSENSE": "OBJSENSE", "OBJSENS": "OBJSENSE", "OBJNAME": "OBJNAME"}
_NOT_LINEAR = {
    "QUADOBJ": "a quadratic objective",
    "QMATRIX": "a quadratic objective",
    "QSECTION": "quadratic terms",
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "conic constraints",
    "SOS": "special ordered sets (SOS)",
    "SETS": "special ordered sets (SOS)",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "a piecewise-linear objective",
}
_SENSE_COMMENT = re.compile(r"^[ \t]*\*[ \t]*SENSE[ \t:=]+(max|min)", re.I | re.MULTILINE)
_END = re.compile(r"^[ \t]*ENDATA\b", re.I | re.MULTILINE)

# A type in columns 2-3 and names in 5-12 and 15-22; then a number, and another name and number.
_FIXED = re.compile(r" (..) (.{8})  (.{8})  +(?:(\S+)(?: +(\S.{0,7}?) +(\S+))?)? *")


def commented_sense(text: str) -> bool:
    """Whether the file says to maximise in the comment that PuLP writes for want of a section."""
    senses = {maximizes(word) for word in _SENSE_COMMENT.findall(text)}
    if len(senses) > 1:
        raise Fault("the *SENSE comments say both to maximise and to minimise; keep one.")
    return True in senses


def records(text: str, fixed: bool) -> Iterator[tuple[int, str, list[str]]]:
    """The number, section and fields of each line of data. A blank column name is an empty one."""
    if not _END.search(text):
        raise Fault("the file has no ENDATA line, so it seems truncated; if it is whole, add one.")
    section, owed, begun = "", False, False
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if not words or line[0] == "*" or (words[0][0] == "*" and _is_remark(words, begun)):
            continue
        key = words[0].upper().rstrip(":")
        if key in _NOT_LINEAR and (len(words) <= 2 or key == "CSECTION") and line[0] != " ":
            raise not_linear(_NOT_LINEAR[key], number)
        if owed or (key in _SETTINGS and len(words) <= 2):
            if not owed:
                section, words = _SETTINGS[key], words[1:]
            owed = not words  # the value is on this line or the next
            if words:
                yield number, section, [" ".join(words)]
        elif section == "ENDATA":
            if key == "NAME":  # as quadratic terms are sometimes appended
                continue
            raise Fault(f"{quoted(line.strip())} follows ENDATA; move or remove it.", number)
        elif key == "NAME" and not begun:
            section = ""
        elif key == "ENDATA" and len(words) == 1:
            section = key
        elif len(words) == 1:
            if key in _TABLES:
                section, begun = key, True
            elif maximizes(key) is not None:
                yield number, "OBJSENSE", words
            elif key in _NOT_LINEAR:
                raise not_linear(_NOT_LINEAR[key], number)
            else:
                raise Fault(f"{quoted(words[0])} is neither a section nor a whole line.", number)
        elif section not in _TABLES:
            raise Fault(f"{quoted(line.strip())} stands outside any section.", number)
        elif fixed and "'MARKER'" not in line:
            yield number, section, _fixed_fields(line, section, number)
        else:
            yield number, section, _free_fields(line, words, section)
    if owed:
        raise Fault(f"the file ends before the value of {section}, so it seems truncated.")


def _is_remark(words: list[str], begun: bool) -> bool:
    """Whether an indented line that begins with a star is a comment; a name may begin so too."""
    return not begun or not words[0].strip("*") or words[0].upper().startswith("*SENSE")


def _free_fields(line: str, words: list[str], section: str) -> list[str]:
    if "$" in words[2:] and section != "BOUNDS":
        words = words[: words.index("$", 2)]
    if section == "COLUMNS" and len(words) % 2 == 0 and line.expandtabs()[:12].isspace():
        return ["", *words]
    return words


def _fixed_fields(line: str, section: str, number: int) -> list[str]:
    match = _FIXED.fullmatch(line.expandtabs().rstrip().ljust(24))
    if match is None or (match[1].strip() and section not in ("ROWS", "BOUNDS")):
        raise Fault("the fields are not in the columns of fixed-format MPS.", number)
    kind, name, *rest = (field.strip() for field in match.groups(""))
    rest = [field for field in rest if field]
    return [kind, name, *rest] if section in ("ROWS", "BOUNDS") else [name, *rest]
