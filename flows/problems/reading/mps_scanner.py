"""Cut an MPS file into sections, and its lines into fields.

In the free format, spaces separate the fields. In the fixed format each field has its own columns
of the line, so that a name may hold spaces.

Two things make this harder than splitting lines. The format reserves no words, so `RHS` may open a
section or name a column, and not every writer indents its data. And both a comment and a name may
begin with $ or *. So a line is judged by its shape, and by the names that were met before it.
"""

import re
from collections.abc import Container, Iterator
from typing import NamedTuple

from .model import UNSIGNED_NUMBER, Fault, is_number, is_sense, maximizes, not_linear, quoted

_TABLES = {
    "ROWS": "ROWS",
    "LAZYCONS": "ROWS",  # a solver may put these off, but they must hold like any other row
    "COLUMNS": "COLUMNS",
    "RHS": "RHS",
    "RANGES": "RANGES",
    "BOUNDS": "BOUNDS",
}
"""The section that each heading opens, for the sections that hold many lines."""

_SETTINGS = {"OBJSENSE": "OBJSENSE", "OBJSENS": "OBJSENSE", "OBJNAME": "OBJNAME"}
"""The same for those that hold one value, on the heading's own line or the next."""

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
"""The sections that a linear program has to leave empty, and what they would hold."""

# A line of a table begins with a type, or else it is a name and then pairs of a row and a value.
_TABLES_OF_TYPES = ("ROWS", "BOUNDS")
_TABLES_OF_PAIRS = ("COLUMNS", "RHS", "RANGES")

_ENDATA = re.compile(r"^[ \t]*ENDATA\b", re.IGNORECASE | re.MULTILINE)
_SENSE_COMMENT = re.compile(r"^[ \t]*\*[ \t]*SENSE[ \t:=]+(max|min)", re.IGNORECASE | re.MULTILINE)

_COMMENT_WORD = re.compile(rf"(?<=\s)(?:\$|\*(?!\s*{UNSIGNED_NUMBER}\s*$))\S*")
"""A word that begins with $ or *. The end of `2 * 3` is a mistake, and must not pass for one."""

# The fixed format has a type in columns 2-3, names in 5-12, 15-22 and 40-47, and numbers from 25
# and from 50. The pattern holds a line to the first three of these, and lets the rest shift.
_FIXED_LINE = re.compile(r" (..) (.{8})  (.{8})  +(?:(\S+)(?: +(\S.{0,7}?) +(\S+))?)? *")
_NAME_WIDTH = 8
_FIRST_NAME_END = 12  # these three count from zero, as slices do
_LATER_NAME_STARTS = (14, 39)
_FIRST_NUMBER_START = 24


class Record(NamedTuple):
    """A line of data. A column name that is left blank is an empty field."""

    line: int
    section: str
    fields: list[str]


def has_endata(text: str) -> bool:
    return _ENDATA.search(text) is not None


def comment_maximizes(text: str) -> bool:
    """Whether the file says to maximise in the comment that PuLP writes for want of a section."""
    senses = {maximizes(word) for word in _SENSE_COMMENT.findall(text)}
    if len(senses) > 1:
        raise Fault("the *SENSE comments say both to maximise and to minimise; keep one.")
    return True in senses


def records(text: str, fixed: bool, names: Container[str]) -> Iterator[Record]:
    """The lines of data in turn, in the fixed format or the free one.

    `names` holds the rows and columns met so far, and grows as the records are taken.
    """
    if not has_endata(text):
        raise Fault("the file has no ENDATA line, so it seems truncated; if it is whole, add one.")
    scanner = _Scanner(fixed, names)
    for number, line in enumerate(text.split("\n"), 1):
        record = scanner.scan(number, line)
        if record is not None:
            yield record
    if scanner.awaits_value:
        raise Fault(f"the file ends before the value of {scanner.section}, so it seems truncated.")


class _Scanner:
    """Where in the file the lines so far have led."""

    def __init__(self, fixed: bool, names: Container[str]) -> None:
        self.fixed = fixed
        self.names = names
        self.section = ""  # empty outside any
        self.awaits_value = False  # whether the last line was the bare heading of a setting
        self.has_begun = False  # whether a table has been opened
        self.has_ended = False  # whether ENDATA has been passed

    def scan(self, number: int, whole_line: str) -> Record | None:
        """The data on the next line, or None if it is blank, a heading, a comment or a note."""
        line = whole_line
        if "$" in line or "*" in line:
            line = self._without_comment(line.expandtabs())
        words = line.split()
        if not words:
            return None
        keyword = words[0].upper().rstrip(":")
        alone = len(words) == 1

        if self.awaits_value:
            return self._setting(number, words)
        if keyword in _SETTINGS and len(words) <= 2:
            self.section = _SETTINGS[keyword]
            return self._setting(number, words[1:])

        # These come before the test for the end, since a quadratic part may follow ENDATA.
        if keyword in _NOT_LINEAR and _opens_nonlinear_section(keyword, line, words):
            self.section = keyword
            return None
        if keyword == "ENDATA" and self._is_end(line, words):
            self.section = keyword
            self.has_ended = True
            return None
        if self.section in _NOT_LINEAR and not (keyword in _TABLES and alone):
            raise not_linear(_NOT_LINEAR[self.section], number)
        if self.has_ended:
            self._pass_note(number, keyword, line, words)
            return None

        if keyword == "NAME" and not self.has_begun:
            self.section = ""
            return None
        if keyword in _TABLES and _is_heading(line, words):
            self.section = _TABLES[keyword]
            self.has_begun = True
            return None
        if alone:
            return self._lone_word(number, keyword, words[0], whole_line)
        return Record(number, self.section, self._fields(number, line, words))

    def _setting(self, number: int, value: list[str]) -> Record | None:
        self.awaits_value = not value
        if self.awaits_value:
            return None
        return Record(line=number, section=self.section, fields=[" ".join(value)])

    def _is_end(self, line: str, words: list[str]) -> bool:
        """Whether a line that begins with ENDATA ends the model, and is no column of that name."""
        if len(words) == 1:
            return True
        return not _is_indented(line) and words[1] not in self.names

    def _pass_note(self, number: int, keyword: str, line: str, words: list[str]) -> None:
        """After ENDATA, refuse what looks like more of the model, and ignore the rest."""
        is_heading = keyword in _TABLES and len(words) == 1
        is_data = len(words) > 2 and is_number(words[-1]) and words[-2] in self.names
        if is_heading or (is_data and self.section == "ENDATA"):
            raise Fault(f"{quoted(line.strip())} follows ENDATA; move or remove it.", number)
        # From here on these are another program's notes, which may well name rows and columns.
        self.section = ""

    def _lone_word(self, number: int, keyword: str, word: str, whole_line: str) -> Record:
        """A line of one word that opens no section."""
        if is_sense(keyword):
            return Record(line=number, section="OBJSENSE", fields=[word])
        had_comment = len(whole_line.split()) > 1
        if had_comment and self.section in _TABLES_OF_PAIRS:  # a name without entries
            return Record(line=number, section=self.section, fields=[word])
        raise Fault(f"{quoted(word)} is neither a section nor a whole line.", number)

    def _fields(self, number: int, line: str, words: list[str]) -> list[str]:
        if self.section not in _TABLES:
            raise Fault(f"{quoted(line.strip())} stands outside any section.", number)
        if self.fixed and "'MARKER'" not in line:  # a marker's line need not keep to the columns
            return self._fixed_fields(number, line)
        # Only pairs, with a gap where the column's name would be, continue the column above.
        only_pairs = self.section == "COLUMNS" and len(words) % 2 == 0
        if only_pairs and line.expandtabs()[:_FIRST_NAME_END].isspace():
            return ["", *words]
        return words

    def _fixed_fields(self, number: int, line: str) -> list[str]:
        padded = line.expandtabs().rstrip().ljust(_FIRST_NUMBER_START)
        match = _FIXED_LINE.fullmatch(padded)
        takes_type = self.section in _TABLES_OF_TYPES
        if match is None or (match[1].strip() and not takes_type):
            raise Fault("the fields are not in the columns of fixed-format MPS.", number)
        kind, name, *later = (field.strip() for field in match.groups(""))
        filled = [field for field in later if field]
        if takes_type:
            return [kind, name, *filled]
        return [name, *filled]

    def _without_comment(self, line: str) -> str:
        """The line up to the first word that begins with $ or * and is not a name."""
        words = line.split()
        if self._is_all_comment(line, words):
            return ""
        leading = self._count_leading_words(words)
        if len(words) <= leading:
            return line
        remainder = line.split(maxsplit=leading)[-1]

        for mark in _COMMENT_WORD.finditer(line, len(line) - len(remainder)):
            if self._is_in_name(line, mark):
                continue
            # To cut `x $mix 3` would lose its entry. It is kept, and the unknown row is reported.
            is_one_entry = self.section in _TABLES_OF_PAIRS and len(words) == 3
            if is_one_entry and mark[0] == words[1] and is_number(words[2]):
                return line
            return line[: mark.start()]
        return line

    def _is_all_comment(self, line: str, words: list[str]) -> bool:
        """Whether the first word begins a comment, and is no column or set such as $x."""
        first = words[0]
        if first[0] not in "$*":
            return False
        if line[0] == "*":  # the standard comment
            return True
        can_be_name = self.section in _TABLES_OF_PAIRS and first.strip("*") != ""
        has_entries = len(words) > 1 and (words[1] in self.names or is_number(words[-1]))
        return not (can_be_name and has_entries)

    def _count_leading_words(self, words: list[str]) -> int:
        """How many words cannot begin a comment, since they are a type or names that may be new."""
        first = words[0]
        if first.upper() == "OBJNAME":
            return 2
        if self.section == "ROWS" and len(first) == 1:  # the type and the row
            return 2
        if self.section == "BOUNDS" and len(first) == 2:  # the type, perhaps a set, and the column
            omits_set = len(words) > 1 and words[1] in self.names
            return 2 if omits_set else 3
        return 1

    def _is_in_name(self, line: str, mark: re.Match[str]) -> bool:
        """Whether a word that looks like a comment is a name, or part of one with spaces."""
        if not self.fixed:
            return mark[0] in self.names
        if line[0] == " " and mark.start() < _FIRST_NAME_END:
            return True
        for start in _LATER_NAME_STARTS:
            end = start + _NAME_WIDTH
            if start <= mark.start() < end and line[start:end].strip() in self.names:
                return True
        return False


def _is_heading(line: str, words: list[str]) -> bool:
    """Whether a keyword stands alone, or at the margin with one name, as in `RHS set`."""
    if len(words) == 1:
        return True
    return not _is_indented(line) and len(words) == 2 and not is_number(words[1])


def _opens_nonlinear_section(keyword: str, line: str, words: list[str]) -> bool:
    if keyword == "CSECTION" and line[0] != " ":  # this heading goes on to describe its cone
        return True
    return _is_heading(line, words)


def _is_indented(line: str) -> bool:
    return line[0] in " \t"
