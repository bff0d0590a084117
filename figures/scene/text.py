"""Names and numbers as a scene writes them.

A scene's text is matplotlib's: a formula stands between dollar signs, in a small subset of TeX,
and any other dollar sign is escaped by a backslash.
"""

import re

import numpy as np

from flows import LinearProgram
from flows.common.arrays import ArrayLike
from flows.common.tables import brief
from flows.problems.coordinates import Coordinate
from flows.problems.general import numbered

_COMMANDS = {
    "alpha": "α",
    "tau": "τ",
    "lambda": "λ",
    "eta": "η",
    "psi": "ψ",
    "Phi": "Φ",
    "Sigma": "Σ",
    "Vert": "‖",
    "det": "det",
    "to": "→",
    "infty": "∞",
    "propto": "∝",
    "leq": "≤",
    "top": "ᵀ",
    ",": " ",
}
"""Every TeX command that `unicode` can spell. A scene that uses another must add it here."""

# Unicode has no superscript λ, so that one keeps its caret.
_SUPERSCRIPTS = str.maketrans("0123456789-αt", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻ᵅᵗ") | {ord("λ"): "^λ"}
_SUBSCRIPTS = str.maketrans("0k", "₀ₖ")
_WITHOUT_MARKUP = str.maketrans("", "", "$_^{}\\")

_UNESCAPED_DOLLAR = re.compile(r"(?<!\\)\$")
_COMMAND = re.compile(r"\\([a-zA-Z]+|,)")
_SPACE_INSIDE_NORM = re.compile(r"(?<=‖) (?=\w)|(?<=\w) (?=‖(?!\w))")
_SCRIPT = re.compile(r"(?P<sign>[\^_])(?P<argument>\{.*?\}|.)")

MOST_ENTRIES = 5
"""A vector with more entries has its middle left out, so that a title has room for it."""


def plain(text: str, most: int = 40) -> str:
    """A user's text, cut to `most` letters, which will not be taken for mathematics."""
    if len(text) > most:
        text = text[: most - 1] + "…"
    return text.replace("$", r"\$")


def unicode(text: str) -> str:
    """A scene's words for a reader of plain text: `$x^{1}_0$` becomes x¹₀."""
    spelled = []
    for k, part in enumerate(_UNESCAPED_DOLLAR.split(text)):
        is_formula = k % 2 == 1
        if is_formula:
            spelled.append(_spell_formula(part))
        else:
            spelled.append(part.replace(r"\$", "$"))
    return "".join(spelled)


def _spell_formula(formula: str) -> str:
    formula = _COMMAND.sub(lambda command: _COMMANDS[command[1]], formula)
    # TeX needs the spaces in `\Vert x \Vert`, and does not show them.
    formula = _SPACE_INSIDE_NORM.sub("", formula)
    formula = _SCRIPT.sub(_spell_script, formula)
    return minus(formula)


def _spell_script(script: re.Match[str]) -> str:
    letters = script["argument"].strip("{}").replace(" ", "")
    table = _SUPERSCRIPTS if script["sign"] == "^" else _SUBSCRIPTS
    return letters.translate(table)


def length(text: str) -> int:
    """About how many letters wide a text is, once its mathematics is typeset.

    A TeX command counts as one letter, and the rest of the markup as none.
    """
    shortened = re.sub(r"\\[a-z]+", "a", text)
    return len(shortened.translate(_WITHOUT_MARKUP))


def symbol(lp: LinearProgram, axis: Coordinate, start: bool = False) -> str:
    """The label of a coordinate, or of its value at the `start`.

    That is the user's name for it if there is one, and otherwise the paper's x¹, u², …
    """
    if axis.kind == "variable" and lp.names != numbered("x", len(lp.names)):
        name = plain(axis.name)
        return f"{name} at the start" if start else name

    letter = axis.name[0]
    is_scalar = axis.kind == "u" and lp.m == 1
    superscript = "" if is_scalar else f"^{{{axis.number + 1}}}"
    subscript = "_0" if start else ""
    return f"${letter}{superscript}{subscript}$"


def numbers(values: ArrayLike, digits: int = 3) -> str:
    """A number or a short vector, with true minus signs."""
    array = np.asarray(values)
    value = array.item() if array.size == 1 else array
    return minus(brief(value, digits, MOST_ENTRIES))


def minus(text: str) -> str:
    """The text with a true minus sign for each hyphen."""
    return text.replace("-", "−")
