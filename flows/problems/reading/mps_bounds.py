"""The BOUNDS section of an MPS file."""

import math
from collections.abc import Container

from .model import FileModel
from .words import Fault, is_number, not_linear, number, quoted

_WITH_VALUE = {
    "LO": ("lower",),
    "LI": ("lower",),
    "UP": ("upper",),
    "UI": ("upper",),
    "FX": ("lower", "upper"),
}
_WITHOUT_VALUE = {
    "FR": {"lower": -math.inf, "upper": math.inf},
    "MI": {"lower": -math.inf},
    "PL": {"upper": math.inf},
    "BV": {"lower": 0.0, "upper": 1.0},
}
INTEGER_KINDS = ("LI", "UI", "BV")


def parse_bound(fields: list[str], columns: Container[str]) -> tuple[str, str, dict[str, float]]:
    """The set and the column of one line, and its value of "lower", "upper" or both."""
    kind, *names = fields
    kind = kind.upper()
    if kind in ("SC", "SI"):
        raise not_linear("semi-continuous variables")
    if kind in _WITH_VALUE:
        sides = dict.fromkeys(_WITH_VALUE[kind], number(names.pop()))
    elif kind in _WITHOUT_VALUE:
        sides = _WITHOUT_VALUE[kind]
        unnamed_set = names[0] in columns and names[-1] not in columns and is_number(names[-1])
        if len(names) == 3 or (len(names) == 2 and unnamed_set):
            number(names.pop())  # some writers add a value, which means nothing
    else:
        known = ", ".join([*_WITH_VALUE, *_WITHOUT_VALUE])
        raise Fault(f"the bound type {quoted(fields[0])} is unknown; write one of {known}.")
    if len(names) not in (1, 2) or not names[-1]:
        raise Fault(f"{quoted(' '.join(fields))} is not a bound: type, set, column and value.")
    return "".join(names[:-1]), names[-1], sides


def complete_bounds(model: FileModel) -> None:
    """Apply the defaults that depend on the whole section."""
    for name, upper in model.upper.items():
        if upper < 0 and name not in model.lower:
            raise Fault(
                f"column {quoted(name)} has a negative upper bound and no lower one, which some "
                "solvers take for 0 and others for -inf; add an MI or LO bound."
            )
    for name in model.integers - model.lower.keys():
        model.upper.setdefault(name, 1.0)  # between markers, a column without bounds is binary
