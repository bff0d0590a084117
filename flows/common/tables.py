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


def printable(text: str) -> str:
    """Text that standard output can encode; on an ASCII pipe, α ≤ x₁ becomes alpha <= x1."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"

    def spelled(match: re.Match[str]) -> str:
        if match[0].encode(encoding, "ignore").decode(encoding):
            return match[0]
        name = unicodedata.name(match[0], "").lower().replace("lamda", "lambda")
        if name.startswith(("greek small letter", "greek capital letter")):
            return name.split()[-1].title() if match[0].isupper() else name.split()[-1]
        plain = _IN_ASCII.get(match[0]) or unicodedata.normalize("NFKC", match[0])
        return (plain if plain.isascii() else match[0]).encode("ascii", "backslashreplace").decode()

    return re.sub(r"[^\x00-\x7f]", spelled, text)


def brief(value: Cell, digits: int = 6, most: int = 8) -> str:
    """Text as it is, a number to `digits` digits, a long vector with its middle left out."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Sequence) or np.ndim(value):
        entries = list(value if isinstance(value, Sequence) else np.asarray(value))
        entries = entries if len(entries) <= most else [*entries[: most - 2], "…", entries[-1]]
        return "(" + ", ".join(brief(entry, digits, most) for entry in entries) + ")"
    number = np.asarray(value)
    if number.dtype.kind in "iu":
        return f"{int(number):,}"
    text = f"{number + 0.0:.{digits}g}"
    if number.dtype.kind == "f" and 1 <= abs(rounded := float(text)) < 1e9:
        return f"{rounded:,.15g}" if abs(rounded) >= 1e4 else f"{rounded:.15g}"  # not 2e+04
    return text


def as_html(text: str) -> str:
    """Text that stays text: Jupyter would typeset mathematics that it found within one node."""
    return re.sub(r"[$\\]", r"<span>\g<0></span>", escape(text))


@dataclass(frozen=True)
class Table:
    """Rows of cells under a title and, if there is one, a header; and over a note."""

    title: str
    rows: Sequence[Sequence[Cell]]
    header: Sequence[str] = ()
    note: str = ""

    def text(self) -> str:
        rows = (row for row in (self.header, *self.rows) if len(row))
        lines = [[printable(brief(cell)) for cell in row] for row in rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        body = ("  " + "  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
        return "\n".join([printable(self.title), *body, printable(self.note)]).rstrip("\n")

    def html(self) -> str:
        def cell(tag: str, value: Cell) -> str:
            return f'<{tag} style="text-align:left">{as_html(brief(value))}</{tag}>'

        def line(tag: str, row: Sequence[Cell]) -> str:
            return f"<tr>{''.join(cell(tag, value) for value in row)}</tr>" if len(row) else ""

        body = line("th", self.header) + "".join(line("td", row) for row in self.rows)
        return f"<table>{cell('caption', self.title)}{body}</table>{as_html(self.note)}"


def joined(own: Columns, named: Iterable[tuple[str, np.ndarray]]) -> Columns:
    """Our columns, then those with the user's names. A name that is taken gets an underscore."""
    columns: Columns = {}
    for name, column in (*named, *own.items()):
        while name in columns:
            name += "_"
        columns[name] = column
    names = list(columns)
    return {name: columns[name] for name in names[-len(own) :] + names[: -len(own)]}


class Tabular:
    """A result that shows itself as a table."""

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
