"""The names of an LP file's variables, and those that look like arithmetic.

Solvers take nearly any run of characters for a name, so to them `x/2` is a variable.
"""

import re
import unicodedata
from collections.abc import Container

from .words import UNSIGNED, Fault, quoted


def _nested(opening: str, closing: str, inside: str) -> str:
    """Groups are atomic, since Python before 3.11.5 gets possessive repeats wrong."""
    pattern = ""
    for _ in range(8):
        pattern = rf"{opening}(?>(?:{inside}{'|' if pattern else ''}{pattern})*){closing}"
    return pattern


_LETTER = r"[^\s+\-*^<>=≤≥:\[\]]"
# Signs may stand in a subscript, as in x[a-b,c[1]] or x(-1).
_SUBSCRIPT = "|".join(
    [
        _nested(r"\[", r"\]", r"[^\s\[\]]"),
        _nested(r"\[", r"\]", r"[^\[\]<>=*^]"),
        _nested(r"\(", r"\)", r"[^\s()<>=≤≥*^]"),
    ]
)
NAME = rf"{_LETTER}(?>(?:(?=[(\[])(?:{_SUBSCRIPT})|{_LETTER})*)"

_SUBSCRIPTS = re.compile(rf"(?<=.)(?:{_SUBSCRIPT})")
_OPERATORS = re.compile(r"[,;/()·²³\u2010-\u2013]")
_SUM_IN_PARENTHESES = re.compile(r"[^\[]*[+-]")
_SLIP = re.compile(rf"[,;/]$|/{UNSIGNED}$|^.[²³]$")


def check_name(name: str) -> None:
    """Refuse what is left of 2,5x, 2(x + y) or 2×x once the number is taken."""
    unclosed = name[0] == "(" and name.count("(") != name.count(")")
    if unclosed or name[0] in ",;/·" or _is_symbol(name[0]) or not name.strip("."):
        raise Fault(
            f"{quoted(name)} is not a plain name; write each term as a decimal number and a "
            "variable, as in 0.5 x."
        )


def looks_like_arithmetic(name: str, variables: Container[str]) -> bool:
    """Whether a name may be a slip such as x/2, x,y or x², rather than km/h or floor_m²."""
    stem = _SUBSCRIPTS.sub("", name)
    parts = _OPERATORS.split(stem)
    return (
        (len(parts) > 1 and any(part in variables for part in parts))
        or _SUM_IN_PARENTHESES.match(name) is not None
        or name.count("(") != name.count(")")
        or name[0].isnumeric()
        or _SLIP.search(stem) is not None
        or any(map(_is_symbol, stem))
    )


def _is_symbol(character: str) -> bool:
    """Whether it is an operator from outside ASCII, or invisible. An arrow is neither."""
    plain = character.isascii() or "←" <= character <= "⇿"
    return not plain and (character == "—" or unicodedata.category(character) in ("Sm", "Cf"))
