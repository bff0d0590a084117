"""The words over a picture: what it shows, and what would mislead if it went unsaid."""

import re
from collections.abc import Hashable, Sequence
from itertools import product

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
_SOLVED = 1e-7
"""The relative error that `solve` and a converged trajectory may leave."""

_TEX = {"alpha": r"\alpha", "tau": r"\tau", "lam": r"\lambda"}
_SETTINGS = ("alpha", "tau", "lam", "rho", "kappa", "delta", "omega")
_GREEK = dict(zip(_SETTINGS, "ατλϱϰδω", strict=True))


def flow_name(flow: BaseFlow, alone: bool = True) -> str:
    """What a title calls a flow that it has `alone`, or a legend one among other kinds."""
    name, rates = flow._caption(alone)
    words = [rf"${_TEX[rate]}$ = {value:.3g}" for rate, value in rates.items()]
    if name:  # a legend would leave out a name that begins with an underscore
        words.insert(0, text.plain(re.sub("^_", " _", name)))
    return ", ".join(words)


def by_flow(curves: Sequence[Curve]) -> dict[str, list[Trajectory]]:
    """The trajectories under the names of their flows. Two fields of one name get numbers."""
    paths = [curve for curve in curves if isinstance(curve, Trajectory)]
    alone = not any(path.description._caption(alone=True).name for path in paths)
    labels: dict[tuple[str, Hashable], str] = {}
    groups: dict[str, list[Trajectory]] = {}
    for path in paths:
        name = flow_name(path.description, alone)
        key = name, path.description._code
        if key not in labels:
            twins = sum(known == name for known, _ in labels)
            labels[key] = f"{name} ({twins + 1})" if twins else name
        groups.setdefault(labels[key], []).append(path)
    return groups


def only_flow(curves: Sequence[Curve]) -> list[str]:
    """The name of the only flow, unless it is barrier-Newton at the default rates."""
    names = list(by_flow(curves))
    expected = flow_name(describe_newton(curves[0].lp))
    return names if len(names) == 1 and names != [expected] else []


def method(rule: Rule | str) -> str:
    """A step rule's name, with its settings in the paper's letters."""
    words = str(rule) if isinstance(rule, StepRule) else getattr(rule, "__name__", str(rule))
    return text.plain(re.sub(r"\w+(?==)", lambda name: _GREEK.get(name[0], name[0]), words), 56)


def ending(curve: Curve) -> str:
    """Which method or flow it is, unless barrier-Newton's, how it ended, and what diverges."""
    words = [text.plain(f"{curve.fate}: {curve.reason.rstrip('.')}", 120)]
    if curve.fate == "escaped":
        words.append(divergence(curve))
    if isinstance(curve, Run):
        return "; ".join([method(curve.rule), *words])
    name = curve.description._caption(alone=True).name
    return "; ".join([text.plain(name), *words] if name else words)


def held(lp: LinearProgram, region: Region, duals: bool = True) -> list[str]:
    """The part of the start that is the same all over a region."""
    varied = [coordinate(lp, axis) for axis in region.axes if isinstance(axis, str)]
    own = coordinate(lp, 0).kind  # of the user's variables
    slacks = own != "x" and any(axis.kind == "x" for axis in varied)
    kind = "x" if slacks else own
    values = region.x0 if kind == "x" else lp.to_user(region.x0)
    rest = sorted({*range(len(values))} - {axis.number for axis in varied if axis.kind == kind})
    if slacks or len(rest) > 3 or len(rest) == len(values):
        phrases = _vector("x", values, [axis for axis in varied if axis.kind == kind])
    else:
        names = (text.symbol(lp, coordinate(lp, k), start=True) for k in rest)
        phrases = [
            f"{name.removesuffix(' at the start')} = {text.numbers(values[k])}"
            for name, k in zip(names, rest, strict=True)
        ]
    if not duals:
        return phrases
    phrases += _vector("u", region.u0, [axis for axis in varied if axis.kind == "u"])
    if region.v0 is not None and any(start.extended(lp) for start in corners(lp, region)):
        v0 = _vector("v", region.v0, [axis for axis in varied if axis.kind == "v"])
        phrases = ["extended flow", *phrases, *v0]
    return phrases


def duals(lp: LinearProgram, starts: Sequence[State]) -> list[str]:
    """Which u0 some starts have."""
    if not starts:
        return []
    u0s = np.unique([start.u for start in starts], axis=0)
    if len(u0s) <= (3 if lp.m == 1 else 1):
        phrase = "$u_0$ = " + ", ".join(text.numbers(u0) for u0 in u0s)
    else:
        phrase = f"$u_0$ from {text.numbers(u0s.min(axis=0))} to {text.numbers(u0s.max(axis=0))}"
    return ["extended flow"] * any(start.extended(lp) for start in starts) + [phrase] * (lp.m > 0)


def warnings(answer: Answer, starts: Sequence[State]) -> list[str]:
    """Why positive starts might not be seen to reach an optimum."""
    if answer.status in ("infeasible", "unbounded"):
        return [f"The problem is {answer.status}, so it has no optimum to reach."]
    outside = [(start.v <= 0).any() for start in starts]
    if not any(outside):
        return []
    where = "is not positive" if all(outside) else "is not positive at some starts"
    notes = [f"$v_0$ {where}, so a positive $x$ need not reach the optimum."]
    return notes + ["In a maximisation, $u$ is minus the duals."] * answer.path.lp.general.maximize


def of_shadow(items: Sequence[Item]) -> list[str]:
    """What the two outlines of the feasible set are, if it has both."""
    names = {item.name for item in items if isinstance(item, Shape)}
    if SHADOW not in names:
        return []
    which = "Only starts in the section are" if SECTION in names else "No start of this slice is"
    return [f"{which} feasible; the shadow is a projection."]


def optimum(answer: Answer) -> tuple[str, str, str]:
    """Which extreme it is, its value and its point, without the digits of the solver's error."""
    lp, general = answer.path.lp, answer.path.lp.general
    size = variable_sizes(lp)
    x = snapped(lp.to_user(optimal_point(answer).x), size, _SOLVED)
    terms = abs(general.c) @ np.maximum(abs(x), size * (x != 0)) + abs(general.constant)
    value = snapped(general.c @ x + general.constant, terms, _SOLVED)
    return users_kind(lp, "minimum"), brief(value, 6 if abs(value) < 1e6 else 9), point(lp, x)


def point(lp: LinearProgram, variables: Array) -> str:
    """A limit without what is left of the variables that vanish; far off, with more digits."""
    size = variable_sizes(lp)
    digits = 4 + int(np.log10((abs(variables) / size).max().clip(1, 1e8)))
    return brief(snapped(variables, size, _SOLVED), digits, 5)


def corners(lp: LinearProgram, region: Region) -> list[State]:
    """The starts at a region's corners, where v is least since it is linear."""
    return region.starts(lp, np.array(list(product(*region.limits)))).states(lp)


def _vector(name: str, values: np.ndarray, varied: Sequence[Coordinate]) -> list[str]:
    """A part of the start, with a dot for each entry that varies; nothing if all do."""
    dots = {axis.number for axis in varied}
    entries = ["·" if k in dots else text.numbers(value) for k, value in enumerate(values)]
    return [f"${name}_0$ = {text.numbers(entries)}"] * (len(dots) < len(values))
