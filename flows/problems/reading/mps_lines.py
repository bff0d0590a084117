"""Cut an MPS file into sections, and its lines into fields."""

import re
from collections.abc import Container, Iterator

from .words import UNSIGNED, Fault, is_number, maximizes, not_linear, quoted

END = re.compile(r"^[ \t]*ENDATA\b", re.I | re.MULTILINE)

_TABLES = {name: name for name in ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")}
_TABLES["LAZYCONS"] = "ROWS"
_BY_ROW = ("COLUMNS", "RHS", "RANGES")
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
    "USERCUTS": "user cuts",
}
_SENSE_COMMENT = re.compile(r"^[ \t]*\*[ \t]*SENSE[ \t:=]+(max|min)", re.I | re.MULTILINE)
_COMMENT = re.compile(rf"(?<=\s)(?:\$|\*(?!\s*{UNSIGNED}\s*$))\S*")  # but 2 * 3 is a mistake

# A type in columns 2-3 and names in 5-12 and 15-22; then a number, and another name and number.
_FIXED = re.compile(r" (..) (.{8})  (.{8})  +(?:(\S+)(?: +(\S.{0,7}?) +(\S+))?)? *")


def commented_sense(text: str) -> bool:
    """Whether the file says to maximise in the comment that PuLP writes for want of a section."""
    senses = {maximizes(word) for word in _SENSE_COMMENT.findall(text)}
    if len(senses) > 1:
        raise Fault("the *SENSE comments say both to maximise and to minimise; keep one.")
    return True in senses


def records(text: str, fixed: bool, names: Container[str]) -> Iterator[tuple[int, str, list[str]]]:
    """The number, section and fields of each line of data. A blank column name is an empty one.

    `names` holds the rows and columns met so far, and grows as the records are taken.
    """
    if not END.search(text):
        raise Fault("the file has no ENDATA line, so it seems truncated; if it is whole, add one.")
    section, owed, begun, ended = "", False, False, False
    for number, whole in enumerate(text.split("\n"), 1):
        line = whole
        if "$" in line or "*" in line:
            line = _without_comment(line.expandtabs(), section, fixed, names)
        words = line.split()
        if not words:
            continue
        key = words[0].upper().rstrip(":")
        alone = len(words) == 1
        heading = alone or (line[0] not in " \t" and len(words) == 2 and not is_number(words[1]))
        if owed or (key in _SETTINGS and len(words) <= 2):
            if not owed:
                section, words = _SETTINGS[key], words[1:]
            owed = not words  # the value is on this line or the next
            if words:
                yield number, section, [" ".join(words)]
        elif key in _NOT_LINEAR and (heading or (key == "CSECTION" and line[0] != " ")):
            section = key
        elif key == "ENDATA" and (alone or (line[0] not in " \t" and words[1] not in names)):
            section, ended = key, True
        elif section in _NOT_LINEAR and not (key in _TABLES and alone):
            raise not_linear(_NOT_LINEAR[section], number)
        elif ended:
            data = len(words) > 2 and is_number(words[-1]) and words[-2] in names
            if (key in _TABLES and alone) or (data and section == "ENDATA"):
                raise Fault(f"{quoted(line.strip())} follows ENDATA; move or remove it.", number)
            section = ""  # another program's notes, which may well name rows and columns
        elif key == "NAME" and not begun:
            section = ""
        elif key in _TABLES and heading:
            section, begun = _TABLES[key], True
        elif alone and maximizes(key) is not None:
            yield number, "OBJSENSE", words
        elif alone and section in _BY_ROW and len(whole.split()) > 1:
            yield number, section, words  # a name, and a comment in place of its entries
        elif alone:
            raise Fault(f"{quoted(words[0])} is neither a section nor a whole line.", number)
        elif section not in _TABLES:
            raise Fault(f"{quoted(line.strip())} stands outside any section.", number)
        elif fixed and "'MARKER'" not in line:
            yield number, section, _fixed_fields(line, section, number)
        elif section == "COLUMNS" and len(words) % 2 == 0 and line.expandtabs()[:12].isspace():
            yield number, section, ["", *words]
        else:
            yield number, section, words
    if owed:
        raise Fault(f"the file ends before the value of {section}, so it seems truncated.")


def _without_comment(line: str, section: str, fixed: bool, names: Container[str]) -> str:
    """The line up to the first word that begins with $ or * and is not a name."""
    first, *rest = words = line.split()
    if first[0] in "$*":
        data = rest and first.strip("*") and (rest[0] in names or is_number(rest[-1]))
        if line[0] == "*" or not (data and section in _BY_ROW):
            return ""
    # These first words are a type and names, which may be new.
    if first.upper() == "OBJNAME" or (section == "ROWS" and len(first) == 1):
        kept = 2
    elif section == "BOUNDS" and len(first) == 2:
        kept = 2 if rest and rest[0] in names else 3
    else:
        kept = 1
    start = len(line) - len(line.split(None, kept)[-1]) if len(words) > kept else len(line)
    for mark in _COMMENT.finditer(line, start):
        at = mark.start()
        in_fixed_name = (line[0] == " " and at < 12) or any(
            k <= at < k + 8 and line[k : k + 8].strip() in names for k in (14, 39)
        )
        if not (in_fixed_name if fixed else mark[0] in names):
            only_entry = section in _BY_ROW and len(words) == 3 and mark[0] == words[1]
            return line if only_entry and is_number(words[2]) else line[:at]
    return line


def _fixed_fields(line: str, section: str, number: int) -> list[str]:
    match = _FIXED.fullmatch(line.expandtabs().rstrip().ljust(24))
    if match is None or (match[1].strip() and section not in ("ROWS", "BOUNDS")):
        raise Fault("the fields are not in the columns of fixed-format MPS.", number)
    kind, name, *rest = (field.strip() for field in match.groups(""))
    rest = [field for field in rest if field]
    return [kind, name, *rest] if section in ("ROWS", "BOUNDS") else [name, *rest]
