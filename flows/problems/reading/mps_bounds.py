"""The BOUNDS section of an MPS file."""

import math

from .model import Model
from .words import Fault, not_linear, number, quoted

_WITH_VALUE = {  # whether the value is the lower bound, and whether it is the upper one
    "LO": (True, False),
    "LI": (True, False),
    "UP": (False, True),
    "UI": (False, True),
    "FX": (True, True),
}
_WITHOUT_VALUE = {
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
    "BV": (0.0, 1.0),
}
_INTEGER = ("LI", "UI", "BV")


def take_bound(model: Model, fields: list[str]) -> str:
    """Record one line, and return the name of its set, which may be left out."""
    kind, *names = fields
    kind = kind.upper()
    if kind in ("SC", "SI"):
        raise not_linear("semi-continuous variables")
    lower: float | None
    upper: float | None
    if kind in _WITH_VALUE:
        value = number(names.pop())
        lower, upper = (value if applies else None for applies in _WITH_VALUE[kind])
    elif kind in _WITHOUT_VALUE:
        lower, upper = _WITHOUT_VALUE[kind]
        unnamed_set = names[0] in model.variables and names[-1] not in model.variables
        if len(names) == 3 or (len(names) == 2 and unnamed_set):
            number(names.pop())  # some writers add a value, which means nothing
    else:
        known = ", ".join([*_WITH_VALUE, *_WITHOUT_VALUE])
        raise Fault(f"the bound type {quoted(fields[0])} is unknown; write one of {known}.")

    if len(names) not in (1, 2):
        raise Fault(f"{quoted(' '.join(fields))} is not a bound: type, set, column and value.")
    column = names.pop()
    if column not in model.variables:
        raise Fault(f"BOUNDS names the column {quoted(column)}, which is not in COLUMNS.")
    model.bound(column, lower, upper)
    if kind in _INTEGER:
        model.integers.add(column)
    return names[0] if names else ""


def complete_bounds(model: Model) -> None:
    """Apply the defaults that depend on the whole section."""
    for name, upper in model.upper.items():
        if upper < 0 and name not in model.lower:
            raise Fault(
                f"column {quoted(name)} has a negative upper bound and no lower one, which some "
                "solvers take for 0 and others for -inf; add an MI or LO bound."
            )
    for name in model.integers - model.lower.keys():
        model.upper.setdefault(name, 1.0)  # between markers, a column without bounds is binary
