"""One trajectory or run against time: its components, its first integrals and their drift.

Each chart is a `Scene` with time, or the number of the iterate, on its horizontal axis. Constants
that are given no other reason were chosen for the look of the charts.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flows.field import describe_newton
from flows.problems.coordinates import column_names
from integrators import Run, Trajectory
from integrators.analysis.framing import window

from . import text
from .curves import Curve, clock, is_from_solve
from .items import Scene, Shape, parted
from .roles import BLUE, GREY, INK, ORANGE, SERIES, SKY, VERMILION

FEW = 6
"""Up to this many components have a colour and a name each; more are sorted by η."""

MARGIN = 0.05
LOG_MARGIN = 3
"""The room at each end of an axis: a share of its range, or a factor if it is logarithmic."""

LOG_LIMITS = (1e-250, 1e250)
"""A logarithmic axis stays within these, which leaves its margins and ticks room in float64."""

ERROR_FLOOR = 1e-17
"""An error of zero is drawn here, just below the rounding of 1."""

ROUNDED_RESIDUAL = 1e-12
"""A dual residual below this share of the largest |v| is taken for rounding; empirical."""

LEAST_DRIFT = 1e-13
"""The chart of the drift has room for this much at least, so that rounding looks small."""

DRIFT_HEADROOM = 3e5
DRIFT_POWER = 0.9
"""That chart goes up to HEADROOM · drift^POWER, which leaves room for its legend; empirical."""

ETA_OVERSHOOT = 9
CROWDED_ETA_OVERSHOOT = 1
"""How far beyond [0, 1] the chart of η may go, with FEW components and with more.

It needs a limit, as η is unbounded near the singular set and at far starts.
"""

NAMED_VARIABLES = 3
"""The chart of the user's variables has this many entries in its one-line legend at most."""

LONG_NAME = 11
SHORT_NAME = 5
"""The letters of a name in that legend: while it has an entry to spare, and when it is full."""

LEGEND_HEADROOM = 1 / 4
"""The share of the variables' range that is added above them."""

OTHERS_OPACITY = 0.5
"""That of the variables which that legend does not name."""

MARKED_ITERATES = 40
"""A run with fewer iterates than this has a mark at each."""

VANISHED = 1e-6
"""Without η to tell, a component has vanished if it ends below this share of its peak."""

CROWD_SHAPES = 200
"""The most shapes that a crowd of lines is split into.

Thousands are slow to draw, and a single one would not darken where its lines pile up.
"""

CROWD_INK = 3
DENSEST_CROWD = 400
CROWD_OPACITIES = (0.1, 0.9)
"""k lines have the opacity INK / √(k + 1), within these limits. k counts up to DENSEST_CROWD."""


class Diagnostics(NamedTuple):
    """The charts of one curve, in the order in which they are shown."""

    by_column: list[Scene]  # x, v and η, which colour the columns alike and so share a legend
    others: list[Scene]


class _Residual(NamedTuple):
    """A norm at each time, which should fall as exp(-rate · t)."""

    norm: np.ndarray
    rate: float
    name: str
    colour: str


class _Crowd(NamedTuple):
    """Many columns that share a colour and a name."""

    members: np.ndarray  # a mask of the columns
    name: str
    colour: str


def diagnostics(curve: Curve) -> Diagnostics:
    """The charts that a curve has something for."""
    has_duals = curve.v.shape[1] == curve.x.shape[1]
    by_column = [components(curve, "x")]
    if has_duals:
        by_column.append(components(curve, "v"))

    if isinstance(curve, Run):
        by_column.append(indicator(curve))
        others = [products(curve), errors(curve), steps(curve)]
    elif has_indicator(curve):
        by_column.append(indicator(curve))
        others = [products(curve), residuals(curve), drift(curve)]
    else:
        others = [_objective(curve)]
        if has_duals:
            others.append(_complementarity(curve))
        others.append(residuals(curve))
        if curve.drift.size > 0:
            others.append(drift(curve))
    return Diagnostics(by_column=by_column, others=others)


def has_indicator(curve: Curve) -> bool:
    """Whether a curve has an η for each x. It then has the products of (2.3) too."""
    return curve.eta.shape[1] == curve.x.shape[1]


# The state


def components(curve: Curve, name: str) -> Scene:
    """x or v; on a logarithmic scale if there are many or they grow large."""
    if name == "x":
        values = curve.x
        title = "Primal variables"
    else:
        values = curve.v
        title = "Dual slacks"
    if curve.lp.n > FEW or curve.fate == "escaped" or is_from_solve(curve):
        return _chart(curve, title, f"$|{name}|$", _columns(curve, abs(values)), logarithmic=True)
    return _chart(curve, title, f"${name}$", _columns(curve, values))


def variables(curve: Curve, first: Sequence[str]) -> Scene:
    """The user's variables, with the `first` by name. In an escape, the sizes of what diverges."""
    if curve.fate == "escaped":
        return _sizes_in_escape(curve)

    names = curve.lp.names
    values = curve.variables
    order = [k for k, name in enumerate(names) if name in first]
    order += [k for k, name in enumerate(names) if name not in first]
    named_count = len(names)
    if named_count > NAMED_VARIABLES:
        named_count = NAMED_VARIABLES - 1  # the last entry is for all the others
    letters = LONG_NAME if len(names) < NAMED_VARIABLES else SHORT_NAME

    shapes = []
    for k, colour in zip(order[:named_count], SERIES, strict=False):
        shapes.append(_series(curve, values[:, k], text.plain(names[k], letters), colour))
    if named_count < len(names):
        others = values[:, order[named_count:]]
        shapes.append(_series(curve, others, "others", GREY, role="crowd", opacity=OTHERS_OPACITY))

    forward = values[clock(curve) >= 0]  # the past of an orbit runs away, and may leave the plot
    top = forward.max() + LEGEND_HEADROOM * np.ptp(forward)
    return _chart(curve, "Variables", "", shapes, span=np.append(forward, top))


def _sizes_in_escape(curve: Curve) -> Scene:
    shapes = [
        _series(curve, abs(curve.x), "$|x|$", BLUE),
        _series(curve, abs(curve.v), "$|v|$", ORANGE),
    ]
    return _chart(curve, "Sizes in the escape", "", shapes, logarithmic=True)


def indicator(curve: Curve) -> Scene:
    """η, with its limits 0 and 1 always in sight."""
    overshoot = ETA_OVERSHOOT if curve.lp.n <= FEW else CROWDED_ETA_OVERSHOOT
    shown = np.clip(curve.eta, -overshoot, 1 + overshoot)
    span = np.append(shown, [0, 1])
    return _chart(curve, "Indicator (1.5)", r"$\eta$", _columns(curve, curve.eta), span=span)


def _objective(path: Trajectory) -> Scene:
    return _chart(path, "Objective", "objective", [_series(path, path.objective)])


def _complementarity(path: Trajectory) -> Scene:
    shapes = [_series(path, abs(path.x * path.v).sum(axis=1))]
    return _chart(path, "Complementarity", r"$\Sigma\,|x\,v|$", shapes, logarithmic=True)


# The first integrals


@np.errstate(all="ignore")
def products(curve: Curve) -> Scene:
    """The left sides of (2.3), and for the flow their exact decay."""
    flow = describe_newton(curve.lp) if isinstance(curve, Run) else curve.description
    decay = flow._decays(curve._rows)["products"]
    values = abs(decay.values)
    # The legend of x names the columns already.
    shapes = [shape._replace(name="") for shape in _columns(curve, values)]
    if isinstance(curve, Run):
        return _chart(curve, "Products", r"$|x\,v|$", shapes, logarithmic=True)

    initial = values[0][values[0] > 0]
    if curve.lp.n > FEW and initial.size > 0:  # two lines enclose the whole crowd
        initial = np.array([initial.min(), initial.max()])
    for value in initial:
        shapes.append(_exact(curve, value, decay.rate, r"exact, $\propto e^{-\alpha t}$"))
    label = r"$|x|^\lambda\,|v|$"
    return _chart(curve, "First integrals (2.3)", label, shapes, logarithmic=True, span=values)


@np.errstate(all="ignore")
def residuals(path: Trajectory) -> Scene:
    """‖Ax - b‖, and ‖q‖ if the flow is the extended one, with their exact decay."""
    decays = path.description._decays(path._rows)
    primal = _Residual(
        norm=np.linalg.norm(decays["primal"].values, axis=1),
        rate=decays["primal"].rate,
        name=r"$\Vert Ax - b \Vert$",
        colour=VERMILION,
    )
    shown = [primal]
    if "dual" in decays:
        dual = _Residual(
            norm=np.linalg.norm(decays["dual"].values, axis=1),
            rate=decays["dual"].rate,
            name=r"$\Vert q \Vert = \Vert A^\top u + v - c \Vert$",
            colour=SKY,
        )
        if dual.norm[0] > ROUNDED_RESIDUAL * abs(path.v[0]).max(initial=0.0):
            shown.append(dual)

    shapes = []
    for residual in shown:
        heights = np.maximum(residual.norm, ERROR_FLOOR)
        shapes.append(_series(path, heights, residual.name, residual.colour))
    span = _heights(shapes)  # the exact decay goes on below rounding, and may leave the plot
    for residual in shown:
        if residual.norm[0] > 0 and residual.rate > 0:  # a rate that is not known is NaN
            shapes.append(_exact(path, residual.norm[0], residual.rate, "exact"))
    title = "First integrals (2.4)" if "dual" in decays else "Residual"
    return _chart(path, title, "residual", shapes, logarithmic=True, span=span)


def drift(path: Trajectory) -> Scene:
    """The worst component of each integral at each time."""
    names = path.description._integral_names
    worst = [part.max(axis=1, initial=ERROR_FLOOR) for part in path.drifts[: len(names)]]
    shapes = []
    for values, name, colour in zip(worst, names, (INK, VERMILION, SKY), strict=False):
        shapes.append(_series(path, values, name, colour, role="fine series"))

    title = "Drift (enforced)" if path.engine in ("integrals", "solve") else "Drift"
    largest = np.fmax(np.nanmax(worst), LEAST_DRIFT)
    span = np.array([ERROR_FLOOR, DRIFT_HEADROOM * largest**DRIFT_POWER])
    return _chart(path, title, "relative error", shapes, logarithmic=True, span=span)


# Runs


def errors(run: Run) -> Scene:
    shapes = [
        _series(run, abs(run.gap), r"$|\Phi|$", INK, role="steps"),
        _series(run, run.residual, r"$\Vert Ax - b \Vert$", VERMILION, role="dashed steps"),
    ]
    return _chart(run, "Gap and residual", "", shapes, logarithmic=True)


def steps(run: Run) -> Scene:
    shapes = [
        _series(run, run.alpha, r"$\alpha_k$", INK, role="steps"),
        _series(run, run.tau, r"$\tau_k$", VERMILION, role="dashed steps"),
    ]
    return _chart(run, "Steps", "", shapes)


# What charts are made of


def _columns(curve: Curve, values: np.ndarray) -> list[Shape]:
    """A series for each column of the standard form; many are two crowds, by where they end."""
    shapes = []
    if curve.lp.n > FEW:
        for crowd in _crowds(curve):
            shapes += _crowd_series(curve, values, crowd)
        return shapes

    rows = len(clock(curve))
    is_short_run = isinstance(curve, Run) and rows < MARKED_ITERATES
    role = "steps" if rows == 1 or is_short_run else "series"  # one row makes no line
    for column, name, colour in zip(values.T, column_names(curve.lp), SERIES, strict=False):
        shapes.append(_series(curve, column, text.plain(name), colour, role=role))
    return shapes


def _crowds(curve: Curve) -> list[_Crowd]:
    """The columns that end as basic ones, and the rest."""
    if has_indicator(curve):
        last_eta = curve.eta[-1:]  # no row, for a run that took no step
        basic = np.asarray((last_eta > 0.5).any(axis=0))
        if curve.fate == "converged":
            basic_name = r"basic, $\eta \to 1$"
            nonbasic_name = r"nonbasic, $\eta \to 0$"
        else:
            basic_name = r"$\eta > 1/2$ at the end"
            nonbasic_name = r"$\eta \leq 1/2$ at the end"
    else:
        sizes = abs(curve.x)
        basic = sizes[-1] > VANISHED * sizes.max(axis=0)
        basic_name = "$x$ stays"
        nonbasic_name = "$x$ vanishes"
    return [
        _Crowd(members=basic, name=basic_name, colour=BLUE),
        _Crowd(members=~basic, name=nonbasic_name, colour=ORANGE),
    ]


def _crowd_series(curve: Curve, values: np.ndarray, crowd: _Crowd) -> list[Shape]:
    """Its columns of `values`, the fainter the more there are. An empty one still has its name."""
    count = int(crowd.members.sum())
    name = f"{crowd.name} ({count:,})"
    opacity = CROWD_INK / np.sqrt(min(count, DENSEST_CROWD) + 1)
    opacity = float(np.clip(opacity, *CROWD_OPACITIES))
    shape_count = np.clip(count, 1, CROWD_SHAPES)
    parts = np.array_split(values[:, crowd.members], shape_count, axis=1)
    return [
        _series(curve, part, name, crowd.colour, role="crowd", opacity=opacity) for part in parts
    ]


def _series(
    curve: Curve,
    values: np.ndarray,
    name: str = "",
    colour: str = INK,
    role: str = "series",
    opacity: float = 1.0,
) -> Shape:
    """One column of values against time, or several."""
    times = clock(curve)[: len(values)]  # a run has one step fewer than it has iterates
    columns = [values] if values.ndim == 1 else list(values.T)
    lines = [np.column_stack([times, column]) for column in columns]
    return Shape(role=role, points=parted(lines), name=name, colour=colour, opacity=opacity)


def _exact(path: Trajectory, initial: float, rate: float, name: str) -> Shape:
    """An exponential decay from the first row."""
    elapsed = path.t - path.t[0]
    return _series(path, initial * np.exp(-rate * elapsed), name, role="exact")


def _heights(shapes: Sequence[Shape]) -> np.ndarray:
    """All the values that some series show, with NaN between their lines."""
    return parted(shape.points for shape in shapes)[:, 1]


def _chart(
    curve: Curve,
    title: str,
    label: str,
    shapes: list[Shape],
    logarithmic: bool = False,
    span: np.ndarray | None = None,
) -> Scene:
    """With limits around the values in `span`, by default around all."""
    values = _heights(shapes) if span is None else span.ravel()
    values = values[np.isfinite(values)]
    if not (values > 0).any():
        logarithmic = False
    value_limits = _logarithmic_limits(values) if logarithmic else _linear_limits(values)
    time_limits = _linear_limits(clock(curve).astype(float))
    time_label = "$k$" if isinstance(curve, Run) else "$t$"
    return Scene(
        limits=np.array([time_limits, value_limits]),
        axes=(time_label, label),
        items=shapes,
        title=[title],
        logarithmic=logarithmic,
    )


def _linear_limits(values: np.ndarray) -> np.ndarray:
    if values.size == 0:
        values = np.zeros(1)
    (limits,) = window([values[:, None]], MARGIN)
    return limits


def _logarithmic_limits(values: np.ndarray) -> np.ndarray:
    positive = values[values > 0].clip(*LOG_LIMITS)
    return np.array([positive.min() / LOG_MARGIN, positive.max() * LOG_MARGIN])
