"""Name the coordinates of the state, for a plot's axis, a table or a region of starts."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .program import LinearProgram, origin_of
from .standard import FREE, SLACK


class Coordinate(NamedTuple):
    """Component `number` of "x", "u" or "v", or the user's "variable" of that number."""

    kind: str
    number: int
    name: str

    def of(
        self, lp: LinearProgram, x: np.ndarray, u: np.ndarray, v: np.ndarray
    ) -> Float[np.ndarray, "*rows"]:
        """Its value at states whose components are on the last axis."""
        values = lp.to_user(x) if self.kind == "variable" else {"x": x, "u": u, "v": v}[self.kind]
        if not np.shape(values)[-1]:
            raise ValueError(f"There is no {self.name} in a flow without duals; choose from x.")
        return np.asarray(values)[..., self.number]


CoordinateLike = str | int | Coordinate
"""What users may type for a coordinate."""

Projection = tuple[Coordinate, ...]
"""The coordinates on the axes of a plot."""


def coordinate(lp: LinearProgram, which: CoordinateLike) -> Coordinate:
    """A user's variable by name or by index from 0, or a symbol of the paper: "x1", "u2", "v1"."""
    names = lp.names
    if isinstance(which, Coordinate):
        return which
    if isinstance(which, str) and which in names:
        which = names.index(which)
    if isinstance(which, int | np.integer) and 0 <= which < len(names):
        return Coordinate("x" if lp.origin is None else "variable", int(which), names[which])
    symbol = re.fullmatch(r"([xuv])([1-9]\d*)?", which) if isinstance(which, str) else None
    if symbol:
        size = lp.m if symbol[1] == "u" else lp.n
        number = int(symbol[2] or (1 if size == 1 else 0)) - 1
        if 0 <= number < size:
            return Coordinate(symbol[1], number, f"{symbol[1]}{number + 1}")
    raise ValueError(
        f"There is no coordinate {which!r}; give a variable's name or index (0 to "
        f"{len(names) - 1}), or one of 'x1' to 'x{lp.n}', 'u1' to 'u{lp.m}', 'v1' to 'v{lp.n}'."
    )


def plane(
    lp: LinearProgram, which: Sequence[CoordinateLike] | None
) -> tuple[Coordinate, Coordinate]:
    """Two different coordinates; by default the first two variables, or the first and u1."""
    if which is None:
        which = (0, 1) if len(lp.names) > 1 else (0, "u1" if lp.m else "v1")
    found = [coordinate(lp, each) for each in ([which] if isinstance(which, str | int) else which)]
    if not len(found) == len(set(found)) == 2:
        raise ValueError(f"coordinates is {which!r}; give two different ones, as in ('x1', 'u1').")
    return found[0], found[1]


def column_names(lp: LinearProgram) -> list[str]:
    """What each column of the standard form measures, in the user's words."""
    origin = origin_of(lp)
    quantities = [*lp.names, *(f"slack of {name}" for name in origin.general.row_names)]
    return [
        quantities[source] + {FREE: "⁺" if sign > 0 else "⁻", SLACK: " to its bound"}.get(role, "")
        for source, sign, role in zip(origin.source, origin.sign, origin.role, strict=True)
    ]


def in_users_terms(lp: LinearProgram, x: np.ndarray, u: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """Rows of states as named columns: the user's variables, then the duals of their rows."""
    columns = list(zip(lp.names, lp.to_user(x).T, strict=True))
    if u.shape[1] < lp.m:  # the flow has no duals
        return columns
    names = (f"dual({name})" for name in lp.general.row_names)
    return columns + list(zip(names, lp.duals(u).T, strict=True))
