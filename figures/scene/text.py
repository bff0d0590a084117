"""Names and numbers as a scene writes them."""

import re

import numpy as np

from flows import LinearProgram
from flows.common.arrays import ArrayLike
from flows.common.tables import brief
from flows.problems.coordinates import Coordinate
from flows.problems.general import numbered

_SYMBOLS = {"alpha": "α", "tau": "τ", "lambda": "λ", "eta": "η", "Phi": "Φ", "Vert": "‖", ",": " "}
_SYMBOLS |= {"det": "det", "to": "→", "infty": "∞", "propto": "∝", "leq": "≤"}
_SYMBOLS |= {"top": "ᵀ", "psi": "ψ", "Sigma": "Σ"}
_RAISED = str.maketrans("0123456789-αt", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻ᵅᵗ") | {ord("λ"): "^λ"}
_LOWERED = str.maketrans("0k", "₀ₖ")


def plain(text: str, most: int = 40) -> str:
    """A user's text, shortened, which will not be taken for mathematics."""
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def unicode(text: str) -> str:
    """A scene's words for a reader of plain text: `$x^{1}_0$` becomes x¹₀."""

    def spelled(formula: str) -> str:
        formula = re.sub(r"\\([a-zA-Z]+|,)", lambda word: _SYMBOLS[word[1]], formula)
        formula = re.sub(r"(?<=‖) (?=\w)|(?<=\w) (?=‖(?!\w))", "", formula)

        def script(found: re.Match[str]) -> str:
            letters = found[2].strip("{}").replace(" ", "")
            return letters.translate(_RAISED if found[1] == "^" else _LOWERED)

        return minus(re.sub(r"([\^_])(\{.*?\}|.)", script, formula))

    parts = re.split(r"(?<!\\)\$", text)
    return "".join(spelled(p) if k % 2 else p.replace(r"\$", "$") for k, p in enumerate(parts))


def length(text: str) -> int:
    """About how many letters wide a text is, once its mathematics is typeset."""
    return len(re.sub(r"\\[a-z]+", "a", text).translate(dict.fromkeys(map(ord, "$_^{}\\"))))


def symbol(lp: LinearProgram, axis: Coordinate, start: bool = False) -> str:
    """The label of a coordinate: the user's name, or the paper's x¹, u², …"""
    if axis.kind == "variable" and lp.names != numbered("x", len(lp.names)):
        return plain(axis.name) + (" at the start" if start else "")
    index = "" if axis.kind == "u" and lp.m == 1 else f"^{{{axis.number + 1}}}"
    return f"${axis.name[0]}{index}{'_0' if start else ''}$"


def numbers(values: ArrayLike, digits: int = 3) -> str:
    """A number or a short vector, with true minus signs."""
    array = np.asarray(values)
    return minus(brief(array.item() if array.size == 1 else array, digits, 5))


def minus(text: str) -> str:
    return text.replace("-", "−")
