"""The words over a picture: what it shows, and what would mislead if it went unsaid.

A title is a list of phrases, and notes are a list of sentences. So most functions here return a
list, which is empty if there is nothing to say. The limits on lengths were chosen by eye.
"""

import re
from collections.abc import Hashable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from flows import LinearProgram
from flows.algebra.tableau import snapped
from flows.base import BaseFlow
from flows.common.arrays import Array
from flows.common.tables import brief
from flows.field import describe_newton
from flows.problems.coordinates import Coordinate, coordinate
from flows.problems.polytope import variable_sizes
from flows.problems.program import users_kind
from flows.state import State
from integrators import Answer, Run, Trajectory
from integrators.analysis.regions import Region
from integrators.discrete.rules import Rule, StepRule

from . import text
from .curves import Curve, divergence
from .items import Item, Shape
from .problem import SECTION, SHADOW, optimal_point

SLICE = "The field is that of this slice at $t = 0$; ${}$ moves, so trajectories leave it."
"""A note with a blank for the variable that is off the picture."""

LONGEST_METHOD = 56
LONGEST_ENDING = 120
"""The most letters in the name of a step rule, and in a fate with its reason."""

MOST_LISTED = 3
"""A title lists up to this many numbers one by one. More become a vector or a range."""

VALUE_DIGITS = 6
LARGE_VALUE_DIGITS = 9
"""The digits of an optimal value: the second where the first would need an exponent."""

POINT_DIGITS = 4
"""The digits of a point's coordinates, if they are of their usual size."""

MOST_EXTRA_DIGITS = 8
"""A point gets another digit for each factor of ten beyond that size, up to this many."""

_SOLVED = 1e-7
"""The relative error that `solve` and a converged trajectory may leave."""

_TEX = {"alpha": r"\alpha", "tau": r"\tau", "lam": r"\lambda"}
_GREEK = {
    "alpha": "α",
    "tau": "τ",
    "lam": "λ",
    "rho": "ϱ",
    "kappa": "ϰ",
    "delta": "δ",
    "omega": "ω",
}
_KEYWORD = re.compile(r"\w+(?==)")  # a word before an equals sign


class Optimum(NamedTuple):
    """An optimum in words."""

    sense: str  # "minimum" or "maximum"
    value: str
    point: str


# Which flow or method it is


def flow_name(flow: BaseFlow, alone: bool = True) -> str:
    """What a title calls a flow that it has `alone`, or a legend one among other kinds."""
    caption = flow._caption(alone)
    words = []
    if caption.name:
        # A legend would leave out a name that begins with an underscore.
        name = " " + caption.name if caption.name.startswith("_") else caption.name
        words.append(text.plain(name))
    for parameter, value in caption.parameters.items():
        words.append(f"${_TEX[parameter]}$ = {value:.3g}")
    return ", ".join(words)


def by_flow(curves: Sequence[Curve]) -> dict[str, list[Trajectory]]:
    """The trajectories under the names of their flows. Two fields of one name get numbers."""
    paths = [curve for curve in curves if isinstance(curve, Trajectory)]
    # Barrier-Newton's flow goes by its rates alone, unless it is among flows that have names.
    alone = not any(path.description._caption(alone=True).name for path in paths)
    fields_by_name: dict[str, list[Hashable]] = {}
    groups: dict[str, list[Trajectory]] = {}
    for path in paths:
        name = flow_name(path.description, alone)
        field = path.description._code
        fields = fields_by_name.setdefault(name, [])
        if field not in fields:
            fields.append(field)
        number = fields.index(field) + 1
        label = name if number == 1 else f"{name} ({number})"
        groups.setdefault(label, []).append(path)
    return groups


def only_flow(curves: Sequence[Curve]) -> list[str]:
    """The name of the only flow, unless it is barrier-Newton at the default rates."""
    names = list(by_flow(curves))
    default = flow_name(describe_newton(curves[0].lp))
    if len(names) != 1 or names[0] == default:
        return []
    return names


def method(rule: Rule | str) -> str:
    """A step rule's name, with its settings in the paper's letters."""

    def in_greek(keyword: re.Match[str]) -> str:
        return _GREEK.get(keyword[0], keyword[0])

    name = str(rule)
    if not isinstance(rule, StepRule):  # a user's function goes by its own name
        name = getattr(rule, "__name__", name)
    return text.plain(_KEYWORD.sub(in_greek, name), LONGEST_METHOD)


def ending(curve: Curve) -> str:
    """Which method or flow it is, unless barrier-Newton's, how it ended, and what diverges."""
    words = []
    if isinstance(curve, Run):
        words.append(method(curve.rule))
    elif name := curve.description._caption(alone=True).name:
        words.append(text.plain(name))
    reason = curve.reason.rstrip(".")
    words.append(text.plain(f"{curve.fate}: {reason}", LONGEST_ENDING))
    if curve.fate == "escaped":
        words.append(divergence(curve))
    return "; ".join(words)


# What the starts share


def held(lp: LinearProgram, region: Region, duals: bool = True) -> list[str]:
    """The part of the start that is the same all over a region; its u and v only with `duals`."""
    varied = [coordinate(lp, axis) for axis in region.axes if isinstance(axis, str)]
    phrases = _held_primal(lp, region, varied)
    if not duals:
        return phrases
    phrases += _vector("u", region.u0, _indices(varied, "u"))
    if region.v0 is not None and any(start.extended(lp) for start in corners(lp, region)):
        v0 = _vector("v", region.v0, _indices(varied, "v"))
        return ["extended flow", *phrases, *v0]
    return phrases


def _held_primal(lp: LinearProgram, region: Region, varied: Sequence[Coordinate]) -> list[str]:
    """The user's variables that are off the axes: by name if they are few, or else as a vector."""
    variable_kind = coordinate(lp, 0).kind  # "x" if the problem was given in standard form
    varied_x = _indices(varied, "x")
    if variable_kind != "x" and varied_x:
        # The axes are columns of the standard form, so the rest is told in those too.
        return _vector("x", region.x0, varied_x)

    values = region.x0 if variable_kind == "x" else lp.to_user(region.x0)
    on_axes = _indices(varied, variable_kind)
    off_axes = [k for k in range(len(values)) if k not in on_axes]
    if len(off_axes) > MOST_LISTED or not on_axes:
        return _vector("x", values, on_axes)

    phrases = []
    for k in off_axes:
        symbol = text.symbol(lp, coordinate(lp, k), start=True)
        name = symbol.removesuffix(" at the start")
        phrases.append(f"{name} = {text.numbers(values[k])}")
    return phrases


def _indices(axes: Sequence[Coordinate], kind: str) -> set[int]:
    """Which components of one kind are on the axes."""
    return {axis.number for axis in axes if axis.kind == kind}


def _vector(name: str, values: np.ndarray, varied: set[int]) -> list[str]:
    """A part of the start, with a dot for each entry that varies; nothing if all do."""
    if len(varied) >= len(values):
        return []
    entries = ["·" if k in varied else text.numbers(value) for k, value in enumerate(values)]
    return [f"${name}_0$ = {text.numbers(entries)}"]


def corners(lp: LinearProgram, region: Region) -> list[State]:
    """The starts at a region's corners, where v is least since it is linear."""
    places = np.array(list(product(*region.limits)))
    return region.starts(lp, places).states(lp)


def duals(lp: LinearProgram, starts: Sequence[State]) -> list[str]:
    """Which u0 some starts have, and whether any has a v0 of its own."""
    phrases = []
    if any(start.extended(lp) for start in starts):
        phrases.append("extended flow")
    if not starts or lp.m == 0:
        return phrases

    u0s = np.unique([start.u for start in starts], axis=0)
    are_few_numbers = lp.m == 1 and len(u0s) <= MOST_LISTED
    if len(u0s) == 1 or are_few_numbers:
        phrases.append("$u_0$ = " + ", ".join(text.numbers(u0) for u0 in u0s))
    else:
        least = text.numbers(u0s.min(axis=0))
        greatest = text.numbers(u0s.max(axis=0))
        phrases.append(f"$u_0$ from {least} to {greatest}")
    return phrases


# Notes


def warnings(answer: Answer, starts: Sequence[State]) -> list[str]:
    """Why positive starts might not be seen to reach an optimum."""
    if answer.status in ("infeasible", "unbounded"):
        return [f"The problem is {answer.status}, so it has no optimum to reach."]
    outside = [(start.v <= 0).any() for start in starts]
    if not any(outside):
        return []
    where = "is not positive" if all(outside) else "is not positive at some starts"
    notes = [f"$v_0$ {where}, so a positive $x$ need not reach the optimum."]
    if answer.path.lp.general.maximize:
        notes.append("In a maximisation, $u$ is minus the duals.")
    return notes


def of_shadow(items: Sequence[Item]) -> list[str]:
    """What the two outlines of the feasible set are, if it has both."""
    names = {item.name for item in items if isinstance(item, Shape)}
    if SHADOW not in names:
        return []
    which = "Only starts in the section are" if SECTION in names else "No start of this slice is"
    return [f"{which} feasible; the shadow is a projection."]


# Points and values


def optimum(answer: Answer) -> Optimum:
    """Which extreme it is, its value and its point, without the digits of the solver's error."""
    lp = answer.path.lp
    general = lp.general
    sizes = variable_sizes(lp)
    x = snapped(lp.to_user(optimal_point(answer).x), sizes, _SOLVED)

    # A variable that is zero is now exact. Any other has an error in proportion to its value or to
    # its usual size, whichever is larger. An objective within the sum of those errors is zero.
    error_scales = np.where(x == 0, 0.0, np.maximum(abs(x), sizes))
    terms = abs(general.c) @ error_scales + abs(general.constant)
    value = snapped(general.c @ x + general.constant, terms, _SOLVED)

    digits = VALUE_DIGITS if abs(value) < 10**VALUE_DIGITS else LARGE_VALUE_DIGITS
    return Optimum(sense=users_kind(lp, "minimum"), value=brief(value, digits), point=point(lp, x))


def point(lp: LinearProgram, variables: Array) -> str:
    """A limit without what is left of the variables that vanish; far off, with more digits."""
    sizes = variable_sizes(lp)
    distance = (abs(variables) / sizes).max()
    extra_digits = int(np.log10(distance.clip(1, 10**MOST_EXTRA_DIGITS)))
    cleaned = snapped(variables, sizes, _SOLVED)
    return brief(cleaned, POINT_DIGITS + extra_digits, text.MOST_ENTRIES)
