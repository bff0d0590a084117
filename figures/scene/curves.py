"""Take in trajectories and runs, and project them on a picture's coordinates."""

from collections.abc import Iterable, Sequence, Sized
from types import UnionType
from typing import TypeVar

import numpy as np
from jaxtyping import Float

from flows import Equilibrium, LinearProgram
from flows.base import BaseFlow
from flows.common import checks
from flows.common.arrays import ArrayLike
from flows.problems.coordinates import CoordinateLike, Projection, coordinate, plane
from flows.problems.polytope import Limits, Points
from flows.state import State
from integrators import Answer, Run, Trajectory
from integrators.analysis.framing import window
from integrators.continuous.kinds import kind_of_flow

Coordinates = Sequence[CoordinateLike] | None
Curve = Trajectory | Run
Curves = Curve | Answer | Iterable["Curves"]
Result = TypeVar("Result")

_MAKERS = {Trajectory: "trace", Run: "iterate", Equilibrium: "equilibria"}
_INSTEAD: dict[type | UnionType, str] = {
    LinearProgram: "; portrait(BarrierNewton(lp)) and polytope(lp) draw a problem",
    BaseFlow: "; portrait(flow) draws a flow",
    Trajectory: "; draw_trajectories and portrait draw trajectories",
    Run: "; draw_iterates and portrait draw runs",
}


def listed(name: str, results: object, *kinds: type[Result]) -> list[Result]:
    """One result or any nesting of them, as a flat list; an `Answer` stands for its path."""
    results = results.path if isinstance(results, Answer) else results
    if isinstance(results, kinds):
        return [results]
    if not isinstance(results, Iterable) or isinstance(results, str):
        makers = " or ".join(_MAKERS[kind] for kind in kinds)
        advice = (words for kind, words in _INSTEAD.items() if isinstance(results, kind))
        raise TypeError(
            f"{name} holds a {type(results).__name__}, not what {makers} returns"
            f"{next(advice, '; pass that')}."
        )
    return [result for part in results for result in listed(name, part, *kinds)]


def curves_in(name: str, results: object) -> list[Curve]:
    kinds: tuple[type[Curve], ...] = Trajectory, Run
    return listed(name, results, *kinds)


def axes_of(lp: LinearProgram, coordinates: Coordinates) -> Projection:
    """Two or three different coordinates."""
    if isinstance(coordinates, str) or not isinstance(coordinates, Sized) or len(coordinates) < 3:
        return plane(lp, coordinates)
    found = tuple(coordinate(lp, each) for each in coordinates)
    if not len(found) == len(set(found)) == 3:
        raise ValueError(f"coordinates is {coordinates!r}; give two or three different ones.")
    return found


def project(lp: LinearProgram, axes: Projection, state: State | Curve | Equilibrium) -> Points:
    return State(state.x, state.u, state.v).on(lp, axes)


def worth_seeing(shown: Sequence[Curve], axes: Projection, *landmarks: Points) -> Points:
    """The points to keep in sight. What runs away may widen the window by half on each side."""
    kept, wild = [*landmarks], []
    for curve in shown:
        points = project(curve.lp, axes, curve)
        if getattr(curve, "engine", "") == "solve":  # it starts far away
            kept += [] if landmarks else [points[-1:]]
        elif curve.fate == "converged" or _under_way(curve):
            kept.append(points)
        else:
            kept.append(points[:1])
            wild.append(points)
    box = window(kept, margin=0.5)
    return np.vstack(kept + [points[inside(box, points)] for points in wild])


def _under_way(curve: Curve) -> bool:
    """Whether a trajectory is unfinished; but not one that may be running away."""
    if not isinstance(curve, Trajectory) or curve.fate != "unfinished":
        return False
    half = abs(curve.x[: len(curve.x) // 2 + 1]).max()
    with np.errstate(invalid="ignore"):  # no limit times zero
        return not abs(curve.x).max() > kind_of_flow(curve.description).runaway_growth * half


def checked_limits(limits: ArrayLike, dimensions: int) -> Limits:
    box = checks.numbers("limits", limits)
    if box.shape != (dimensions, 2) or (box[:, 0] >= box[:, 1]).any():
        raise ValueError(f"limits is {limits!r}; give (low, high) for each of {dimensions} axes.")
    return box


def inside(box: Limits, points: Points) -> np.ndarray:
    return np.asarray(((points >= box[:, 0]) & (points <= box[:, 1])).all(axis=-1))


def clock(curve: Curve) -> Float[np.ndarray, " rows"]:
    """The times of a trajectory, or the numbers of a run's iterates."""
    return curve.t if isinstance(curve, Trajectory) else np.arange(len(curve.x))


def start_of(curve: Curve) -> State:
    """With u = 0 for a flow that has none."""
    x, u, v = getattr(curve, "start", None) or (curve.x[0], curve.u[0], curve.v[0])
    return State(x, u, v) if v.size else State.of(curve.lp, x, np.zeros(curve.lp.m))


def flow_of(curve: Curve) -> BaseFlow:
    """That of a trajectory, or the one whose field the steps of a run follow."""
    return curve.description._traceable()


def state_at(curve: Curve, t: float) -> State:
    """The state at a time, between the rows; the nearest row beyond them."""
    order = np.argsort(clock(curve))
    x, u, v = (
        np.array([np.interp(t, clock(curve)[order], column) for column in rows[order].T])
        for rows in (curve.x, curve.u, curve.v)
    )
    return State(x, u, v)


def diverging(curve: Curve) -> list[str]:
    """Which of "x" and "u" an escape takes to infinity; u goes when v does.

    A part counts if its late growth, in logarithms, is at least a quarter of the other's.
    """
    growth = {}
    for name, rows in (("x", abs(curve.x)), ("u", abs(curve.v))):
        early = rows[: (len(rows) + 1) // 2].max(axis=0)
        growth[name] = np.log((rows[-1, early > 0] / early[early > 0]).max(initial=1.0))
    return [name for name in growth if growth[name] >= max(growth.values()) / 4]


def divergence(curve: Curve) -> str:
    return "$" + ", ".join(rf"\Vert {name} \Vert" for name in diverging(curve)) + r" \to \infty$"
