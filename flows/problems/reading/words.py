"""What both formats spell alike, numbers and the sense, and how a fault in either is told."""

import math
import re

UNSIGNED = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
SENSE = r"(?:max|min)(?:imi[sz]e|imum|imi[sz]ation)?"

_NUMBER = re.compile(rf"[+-]?(?:{UNSIGNED}|inf|infinity)")
_SENSE = re.compile(SENSE, re.IGNORECASE)


class Fault(ValueError):
    """Why a file is refused, as a sentence. `line` counts from 1, and is 0 for the whole file."""

    def __init__(self, cause: str, line: int = 0) -> None:
        super().__init__(cause)
        self.line = line


def not_linear(feature: str, line: int = 0) -> Fault:
    return Fault(f"the model has {feature}; only linear programs can be read.", line)


def quoted(text: str) -> str:
    """A piece of the file, short enough for a message and free of control characters."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def maximizes(word: str) -> bool | None:
    """Whether `word` says to maximise, or None if it is no sense at all."""
    return word.lower().startswith("max") if _SENSE.fullmatch(word) else None


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word.lower().replace("d", "e")) is not None


def number(word: str) -> float:
    """The value of `word`, which may be infinite or have Fortran's D for its exponent."""
    if not is_number(word):
        hint = "; use a decimal point and no thousands separator" if "," in word else ""
        raise Fault(f"{quoted(word)} stands where a number belongs{hint}.")
    return float(word.lower().replace("d", "e"))


def limit(value: float) -> float:
    """A bound or right-hand side, where writers put 1e20, or 1e30 and above, for infinity."""
    return math.copysign(math.inf, value) if abs(value) == 1e20 or abs(value) >= 1e30 else value
