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
        parts = {"x": x, "u": u, "v": v}
        values = lp.to_user(x) if self.kind == "variable" else parts[self.kind]
        if np.shape(values)[-1] == 0:
            raise ValueError(f"There is no {self.name} in a flow without duals; choose from x.")
        return np.asarray(values)[..., self.number]


CoordinateLike = str | int | Coordinate
"""What users may type for a coordinate."""

Projection = tuple[Coordinate, ...]
"""The coordinates on the axes of a plot."""


def coordinate(lp: LinearProgram, which: CoordinateLike) -> Coordinate:
    """A user's variable by name or by index from 0, or a symbol of the paper: "x1", "u2", "v1".

    If the user has named a variable like such a symbol, the name means the variable.
    """
    if isinstance(which, Coordinate):
        return which
    names = lp.names
    if isinstance(which, str) and which in names:
        which = names.index(which)
    if isinstance(which, int | np.integer) and 0 <= which < len(names):
        # In a problem that was given in standard form, the user's variables are x itself.
        kind = "x" if lp.origin is None else "variable"
        return Coordinate(kind=kind, number=int(which), name=names[which])
    if isinstance(which, str):
        symbol = _parse_symbol(lp, which)
        if symbol is not None:
            return symbol
    raise ValueError(
        f"There is no coordinate {which!r}; give a variable's name or index (0 to "
        f"{len(names) - 1}), or one of 'x1' to 'x{lp.n}', 'u1' to 'u{lp.m}', 'v1' to 'v{lp.n}'."
    )


def _parse_symbol(lp: LinearProgram, text: str) -> Coordinate | None:
    """The component that a symbol such as "u2" names, counting from 1, or None if there is none.

    A vector with only one component needs no number, so "u" may stand for "u1".
    """
    match = re.fullmatch(r"([xuv])([1-9]\d*)?", text)
    if match is None:
        return None
    kind, digits = match.groups()
    size = lp.m if kind == "u" else lp.n
    if digits is None and size != 1:
        return None
    position = 1 if digits is None else int(digits)
    if position > size:
        return None
    return Coordinate(kind=kind, number=position - 1, name=f"{kind}{position}")


def plane(
    lp: LinearProgram, which: Sequence[CoordinateLike] | None
) -> tuple[Coordinate, Coordinate]:
    """Two different coordinates; by default the first two variables, or the first and u1."""
    if which is None:
        which = _default_plane(lp)
    # A lone name counts as one coordinate, and not as a sequence of letters.
    listed = [which] if isinstance(which, str | int) else which
    found = [coordinate(lp, each) for each in listed]
    if len(found) != 2 or found[0] == found[1]:
        raise ValueError(f"coordinates is {which!r}; give two different ones, as in ('x1', 'u1').")
    return found[0], found[1]


def _default_plane(lp: LinearProgram) -> tuple[CoordinateLike, CoordinateLike]:
    if len(lp.names) > 1:
        return 0, 1
    if lp.m > 0:
        return 0, "u1"
    return 0, "v1"


def column_names(lp: LinearProgram) -> list[str]:
    """What each column of the standard form measures, in the user's words."""
    origin = origin_of(lp)
    slack_names = [f"slack of {name}" for name in origin.general.row_names]
    quantity_names = [*lp.names, *slack_names]
    names = []
    for source, sign, role in zip(origin.source, origin.sign, origin.role, strict=True):
        name = quantity_names[source]
        if role == FREE:
            name += "⁺" if sign > 0 else "⁻"
        elif role == SLACK:
            name += " to its bound"
        names.append(name)
    return names


def in_users_terms(lp: LinearProgram, x: np.ndarray, u: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """Rows of states as named columns: the user's variables, then the duals of their rows."""
    variables = list(zip(lp.names, lp.to_user(x).T, strict=True))
    if u.shape[1] < lp.m:  # the flow has no duals
        return variables
    dual_names = [f"dual({name})" for name in lp.general.row_names]
    duals = list(zip(dual_names, lp.duals(u).T, strict=True))
    return variables + duals
