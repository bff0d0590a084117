"""The words over a picture: what it shows, and what would mislead if it went unsaid."""

import re
from collections.abc import Sequence
from itertools import product

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes

from flows import LinearProgram
from flows.problems.coordinates import Coordinate, coordinate
from integrators import Answer, Trajectory
from integrators.analysis.framing import State
from integrators.analysis.regions import Region
from integrators.discrete.rules import Rule, StepRule

from . import style

SLICE = "The field is that of this slice at $t = 0$; ${}$ moves, so trajectories leave it."
_SETTINGS = ("alpha", "tau", "lam", "rho", "kappa", "delta", "omega")
_GREEK = dict(zip(_SETTINGS, "ατλϱϰδω", strict=True))


def write(ax: Axes, phrases: Sequence[str], notes: Sequence[str] = ()) -> None:
    """A title with smaller notes under it, broken into lines that fit the axes."""
    large, small = style.font(ax, 12, rcParams["axes.titlesize"]), style.font(ax, 9.5, "small")
    words = [re.findall(r"(?:\$.*?\$|\S)+", note) for note in notes]
    lines = [line for note in words for line in _broken(note, " ", style.room(ax, small))]
    title = "\n".join(_broken(phrases, "; ", style.room(ax, large)))
    style.label(ax, title=title, pad=10 + 1.4 * small.get_size() * len(lines) if lines else None)
    if lines:
        note = ax.annotate("\n".join(lines), (0.5, 1), (0, 5), "axes fraction", "offset points")
        note.set(ha="center", va="bottom", font=small)


def rates(alpha: float, tau: float, lam: float) -> str:
    return rf"$\alpha$ = {alpha:.3g}, $\tau$ = {tau:.3g}, $\lambda$ = {lam:.3g}"


def system(path: Trajectory, among_others: bool = False) -> str:
    """The name of a trajectory's flow. Barrier-Newton goes by its rates, unless among others."""
    own = path.alpha, path.tau, path.lam
    if path.other:  # a legend would leave out a name that begins with an underscore
        return style.plain(re.sub("^_", " _", path.other.title))
    return (
        "barrier-Newton" + f", {rates(*own)}" * (own != (1, 1, 1)) if among_others else rates(*own)
    )


def method(rule: Rule | str) -> str:
    """A step rule's name, with its settings in the paper's letters."""
    text = str(rule) if isinstance(rule, StepRule) else getattr(rule, "__name__", str(rule))
    return style.plain(re.sub(r"\w+(?==)", lambda name: _GREEK.get(name[0], name[0]), text), 56)


def held(lp: LinearProgram, region: Region, duals: bool = True) -> list[str]:
    """The part of the start that is the same all over a region."""
    varied = [coordinate(lp, axis) for axis in region.axes if isinstance(axis, str)]
    slacks = lp.origin is not None and any(axis.kind == "x" for axis in varied)
    kind = "x" if slacks or lp.origin is None else "variable"
    values = region.x0 if kind == "x" else lp.to_user(region.x0)
    rest = sorted({*range(len(values))} - {axis.number for axis in varied if axis.kind == kind})
    if slacks or len(rest) > 3 or len(rest) == len(values):
        phrases = _vector("x", values, [axis for axis in varied if axis.kind == kind])
    else:
        names = (style.symbol(lp, coordinate(lp, k), start=True) for k in rest)
        phrases = [
            f"{name.removesuffix(' at the start')} = {style.numbers(values[k])}"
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
        phrase = "$u_0$ = " + ", ".join(style.numbers(u0) for u0 in u0s)
    else:
        phrase = f"$u_0$ from {style.numbers(u0s.min(axis=0))} to {style.numbers(u0s.max(axis=0))}"
    return ["extended flow"] * any(start.extended(lp) for start in starts) + [phrase] * (lp.m > 0)


def warnings(answer: Answer, starts: Sequence[State]) -> list[str]:
    """Why interior points might not be seen to reach an optimum."""
    if answer.status in ("infeasible", "unbounded"):
        return [f"The problem is {answer.status}, so it has no optimum to reach."]
    outside = [(start.v <= 0).any() for start in starts]
    if not any(outside):
        return []
    where = "is not positive" if all(outside) else "is not positive at some starts"
    notes = [f"$v_0$ {where}, so interior points need not reach the optimum."]
    return notes + ["In a maximisation, $u$ is minus the duals."] * answer.path.lp.general.maximize


def corners(lp: LinearProgram, region: Region) -> list[State]:
    """The starts at a region's corners, where v is least since it is linear."""
    x, u, v = region.starts(lp, np.array(list(product(*region.limits))))
    return list(map(State, x, u, lp.c - u @ lp.A if v is None else v))


def _vector(name: str, values: np.ndarray, varied: Sequence[Coordinate]) -> list[str]:
    """A part of the start, with a dot for each entry that varies; nothing if all do."""
    dots = {axis.number for axis in varied}
    entries = ["·" if k in dots else style.numbers(value) for k, value in enumerate(values)]
    return [f"${name}_0$ = {style.numbers(entries)}"] * (len(dots) < len(values))


def _broken(parts: Sequence[str], joint: str, room: float) -> list[str]:
    lines: list[str] = []
    for part in parts:
        if lines and style.length(lines[-1] + joint + part) <= room:
            part = lines.pop() + joint + part
        lines.append(part)
    return lines
