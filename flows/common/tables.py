"""Tables that print as aligned text in a terminal and as HTML in a notebook."""

import re
import sys
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

if TYPE_CHECKING:
    import pandas

Cell: TypeAlias = str | complex | np.generic | np.ndarray | Sequence["Cell"]
"""Text, a number or a vector."""

Columns: TypeAlias = dict[str, Sequence[object] | np.ndarray]

_IN_ASCII = {"…": "...", "×": "x", "≤": "<=", "≥": ">=", "−": "-", "±": "+-", "→": "->", "∞": "inf"}

_EXPONENT_FROM = 1e9
"""A number from 1 up to this is written out in full, as 20,000 and not as 2e+04."""

_COMMAS_FROM = 1e4
"""A float of five digits or more has its thousands separated."""


def printable(text: str) -> str:
    """Text that standard output can encode; on an ASCII pipe, α ≤ x₁ becomes alpha <= x1."""
    encoding = getattr(sys.stdout, "encoding", None)
    if not encoding:
        encoding = "utf-8"

    def replacement(match: re.Match[str]) -> str:
        character = match[0]
        encodable = character.encode(encoding, "ignore").decode(encoding) != ""
        return character if encodable else _spelled_in_ascii(character)

    return re.sub(r"[^\x00-\x7f]", replacement, text)


def _spelled_in_ascii(character: str) -> str:
    """A Greek letter's name, a symbol's usual spelling, or failing those a backslash escape."""
    name = unicodedata.name(character, "").lower()
    if name.startswith(("greek small letter", "greek capital letter")):
        letter = name.split()[-1].replace("lamda", "lambda")  # Unicode spells it without the b
        return letter.title() if character.isupper() else letter
    if character in _IN_ASCII:
        return _IN_ASCII[character]
    # The compatibility form turns subscripts and superscripts into ordinary characters.
    plain = unicodedata.normalize("NFKC", character)
    if plain.isascii():
        return plain
    return character.encode("ascii", "backslashreplace").decode()


def brief(value: Cell, digits: int = 6, most: int = 8) -> str:
    """Text as it is, a number to `digits` digits, a long vector with its middle left out."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Sequence):
        return _brief_vector(list(value), digits, most)
    array = np.asarray(value)
    if array.ndim > 0:
        return _brief_vector(list(array), digits, most)
    return _brief_number(array, digits)


def _brief_vector(entries: list[Cell], digits: int, most: int) -> str:
    if len(entries) > most:
        entries = [*entries[: most - 2], "…", entries[-1]]
    return "(" + ", ".join(brief(entry, digits, most) for entry in entries) + ")"


def _brief_number(number: np.ndarray, digits: int) -> str:
    if number.dtype.kind in "iu":  # an integer keeps all its digits
        return f"{int(number):,}"
    text = f"{number + 0.0:.{digits}g}"  # adding zero turns -0.0 into 0.0
    if number.dtype.kind != "f":
        return text
    # Any decimal of 15 digits survives float64, so printing 15 adds no digits of rounding error.
    rounded = float(text)
    if _COMMAS_FROM <= abs(rounded) < _EXPONENT_FROM:
        return f"{rounded:,.15g}"
    if 1 <= abs(rounded) < _COMMAS_FROM:
        return f"{rounded:.15g}"
    return text


def as_html(text: str) -> str:
    """Escape text for HTML, so that Jupyter shows it as it is.

    Jupyter typesets what it finds between dollar signs or LaTeX's delimiters within one text node.
    So each dollar sign and backslash goes into an element of its own.
    """
    return re.sub(r"[$\\]", r"<span>\g<0></span>", escape(text))


@dataclass(frozen=True)
class Table:
    """Rows of cells under a title and, if there is one, a header; and over a note."""

    title: str
    rows: Sequence[Sequence[Cell]]
    header: Sequence[str] = ()
    note: str = ""

    def text(self) -> str:
        """The table in columns that are aligned on the left, for a terminal."""
        rows = []
        for row in (self.header, *self.rows):
            if len(row) > 0:
                rows.append([printable(brief(cell)) for cell in row])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]

        lines = [printable(self.title)]
        for cells in rows:
            padded = map(str.ljust, cells, widths)
            lines.append("  " + "  ".join(padded).rstrip())
        lines.append(printable(self.note))
        return "\n".join(lines).rstrip("\n")

    def html(self) -> str:
        """The table as HTML, for a notebook."""
        caption = _html_cell("caption", self.title)
        header = _html_row("th", self.header)
        body = "".join(_html_row("td", row) for row in self.rows)
        return f"<table>{caption}{header}{body}</table>{as_html(self.note)}"


def _html_cell(tag: str, value: Cell) -> str:
    return f'<{tag} style="text-align:left">{as_html(brief(value))}</{tag}>'


def _html_row(tag: str, row: Sequence[Cell]) -> str:
    if len(row) == 0:
        return ""
    cells = "".join(_html_cell(tag, value) for value in row)
    return f"<tr>{cells}</tr>"


def joined(own: Columns, named: Iterable[tuple[str, np.ndarray]]) -> Columns:
    """Our columns, then those with the user's names. A name that is taken gets an underscore."""
    # The user's columns choose their names first, so that it is ours that change in a clash.
    columns: Columns = {}
    for name, column in (*named, *own.items()):
        while name in columns:
            name += "_"
        columns[name] = column
    names = list(columns)
    users_names = names[: -len(own)]
    own_names = names[-len(own) :]
    return {name: columns[name] for name in own_names + users_names}


class Tabular:
    """A result that shows itself as a table.

    A subclass gives `_table`, the summary that is printed, and `_columns`, all of its data.
    """

    def _table(self) -> Table:
        raise NotImplementedError

    def _columns(self) -> Columns:
        raise NotImplementedError

    def to_pandas(self) -> "pandas.DataFrame":
        """All of the result as a data frame, with every digit and in the user's terms."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas; run pip install pandas.") from None
        return pandas.DataFrame(self._columns())

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()
