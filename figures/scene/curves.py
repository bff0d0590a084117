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

RUNAWAY_MARGIN = 0.5
"""A curve that runs away may widen the window by this share on each side. It was chosen by eye."""

DIVERGING_SHARE = 1 / 4
"""Of x and u, one diverges if its logarithm grows by this share of the other's; empirical."""

_MAKERS = {Trajectory: "trace", Run: "iterate", Equilibrium: "equilibria"}
"""The function that returns each kind of result, for messages."""

_INSTEAD: dict[type | UnionType, str] = {
    LinearProgram: "; portrait(BarrierNewton(lp)) and polytope(lp) draw a problem",
    BaseFlow: "; portrait(flow) draws a flow",
    Trajectory: "; draw_trajectories and portrait draw trajectories",
    Run: "; draw_iterates and portrait draw runs",
}
"""What a message advises for an argument of the wrong kind."""


def listed(name: str, results: object, *kinds: type[Result]) -> list[Result]:
    """One result or any nesting of them, as a flat list; an `Answer` stands for its path."""
    if isinstance(results, Answer):
        results = results.path
    if isinstance(results, kinds):
        return [results]
    if not isinstance(results, Iterable) or isinstance(results, str):
        makers = " or ".join(_MAKERS[kind] for kind in kinds)
        found = type(results).__name__
        raise TypeError(f"{name} holds a {found}, not what {makers} returns{_advice(results)}.")
    flat = []
    for part in results:
        flat += listed(name, part, *kinds)
    return flat


def _advice(wrong: object) -> str:
    for kind, words in _INSTEAD.items():
        if isinstance(wrong, kind):
            return words
    return "; pass that"


def curves_in(name: str, results: object) -> list[Curve]:
    """The trajectories and runs in the argument called `name`."""
    kinds: tuple[type[Curve], ...] = (Trajectory, Run)
    return listed(name, results, *kinds)


def axes_of(lp: LinearProgram, coordinates: Coordinates) -> Projection:
    """Two or three different coordinates."""
    if isinstance(coordinates, str) or not isinstance(coordinates, Sized) or len(coordinates) < 3:
        return plane(lp, coordinates)
    found = tuple(coordinate(lp, each) for each in coordinates)
    if len(found) != 3 or len(set(found)) != 3:
        raise ValueError(f"coordinates is {coordinates!r}; give two or three different ones.")
    return found


def project(lp: LinearProgram, axes: Projection, state: State | Curve | Equilibrium) -> Points:
    """The coordinates of one point, or of each row of a curve."""
    return State(x=state.x, u=state.u, v=state.v).on(lp, axes)


def is_from_solve(curve: Curve) -> bool:
    """Whether it is the path of an `Answer`."""
    return isinstance(curve, Trajectory) and curve.engine == "solve"


def worth_seeing(shown: Sequence[Curve], axes: Projection, *landmarks: Points) -> Points:
    """The points to keep in sight. Of what runs away, that is the start and what stays near."""
    kept = list(landmarks)
    runaways = []
    for curve in shown:
        points = project(curve.lp, axes, curve)
        if is_from_solve(curve):
            # It starts far away, so only its end counts, and only if there is nothing else.
            if not landmarks:
                kept.append(points[-1:])
        elif curve.fate == "converged" or _under_way(curve):
            kept.append(points)
        else:
            kept.append(points[:1])
            runaways.append(points)
    box = window(kept, margin=RUNAWAY_MARGIN)
    nearby = [points[inside(box, points)] for points in runaways]
    return np.vstack(kept + nearby)


def _under_way(curve: Curve) -> bool:
    """Whether a trajectory is unfinished; but not one that may be running away."""
    if not isinstance(curve, Trajectory) or curve.fate != "unfinished":
        return False
    sizes = abs(curve.x)
    first_half = sizes[: len(sizes) // 2 + 1]
    allowed_growth = kind_of_flow(curve.description).runaway_growth
    with np.errstate(invalid="ignore"):  # that may be infinite, and x zero
        runs_away = sizes.max() > allowed_growth * first_half.max()
    return not runs_away


def checked_limits(limits: ArrayLike, dimensions: int) -> Limits:
    """A user's limits as a box."""
    box = checks.numbers("limits", limits)
    if box.shape != (dimensions, 2) or (box[:, 0] >= box[:, 1]).any():
        raise ValueError(f"limits is {limits!r}; give (low, high) for each of {dimensions} axes.")
    return box


def inside(box: Limits, points: Points) -> np.ndarray:
    """For one point or each of many, whether it is in the box or on its edge."""
    within_limits = (points >= box[:, 0]) & (points <= box[:, 1])
    return np.asarray(within_limits.all(axis=-1))


def clock(curve: Curve) -> Float[np.ndarray, " rows"]:
    """The times of a trajectory, or the numbers of a run's iterates."""
    return curve.t if isinstance(curve, Trajectory) else np.arange(len(curve.x))


def start_of(curve: Curve) -> State:
    """The state at t = 0, which need not be the first row. u is 0 for a flow that has none."""
    if isinstance(curve, Trajectory) and curve.start is not None:
        start = State(*curve.start)
    else:
        start = State(x=curve.x[0], u=curve.u[0], v=curve.v[0])
    if start.v.size == 0:
        return State.of(curve.lp, start.x, np.zeros(curve.lp.m))
    return start


def flow_of(curve: Curve) -> BaseFlow:
    """That of a trajectory, or the one whose field the steps of a run follow."""
    return curve.description._traceable()


def state_at(curve: Curve, t: float) -> State:
    """The state at a time, between the rows; the nearest row beyond them."""
    times = clock(curve)
    rising = np.argsort(times)  # the times of a backward trajectory fall

    def interpolated(rows: np.ndarray) -> np.ndarray:
        return np.array([np.interp(t, times[rising], column) for column in rows[rising].T])

    return State(x=interpolated(curve.x), u=interpolated(curve.u), v=interpolated(curve.v))


def diverging(curve: Curve) -> list[str]:
    """Which of "x" and "u" an escape takes to infinity; u goes when v does."""
    growth = {"x": _late_growth(curve.x), "u": _late_growth(curve.v)}
    least = DIVERGING_SHARE * max(growth.values())
    return [name for name in growth if growth[name] >= least]


def _late_growth(rows: np.ndarray) -> float:
    """The log of the largest factor by which a component ends above its peak in the first half."""
    sizes = abs(rows)
    early = sizes[: (len(sizes) + 1) // 2].max(axis=0)
    nonzero = early > 0
    factors = sizes[-1, nonzero] / early[nonzero]
    return np.log(factors.max(initial=1.0))


def divergence(curve: Curve) -> str:
    """What diverges in an escape, as a formula such as ‖x‖ → ∞."""
    norms = ", ".join(rf"\Vert {name} \Vert" for name in diverging(curve))
    return rf"${norms} \to \infty$"
