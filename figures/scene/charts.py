"""One trajectory or run against time: its components, its first integrals and their drift."""

from collections.abc import Sequence

import numpy as np

from flows.field import describe_newton
from flows.problems.coordinates import column_names
from integrators import Run, Trajectory
from integrators.analysis.framing import window

from . import text
from .curves import Curve, clock
from .items import Scene, Shape, parted
from .roles import BLUE, GREY, INK, ORANGE, SERIES, SKY, VERMILION

FEW = 6
"""Up to this many components have a colour and a name each; more are sorted by η."""

_FLOOR = 1e-17
"""An error of zero is drawn here."""


def diagnostics(curve: Curve) -> tuple[list[Scene], list[Scene]]:
    """The charts that a curve has something for: those that share the key of x, and the rest."""
    duals = curve.v.shape[1] == curve.x.shape[1]
    alike = [components(curve, name) for name in ("xv" if duals else "x")]
    if isinstance(curve, Run):
        return [*alike, indicator(curve)], [products(curve), errors(curve), steps(curve)]
    if has_indicator(curve):
        return [*alike, indicator(curve)], [products(curve), residuals(curve), drift(curve)]
    rest = [_chart(curve, "Objective", "objective", [_series(curve, curve.objective)])]
    if duals:
        gap = [_series(curve, abs(curve.x * curve.v).sum(axis=1))]
        rest.append(_chart(curve, "Complementarity", r"$\Sigma\,|x\,v|$", gap, logarithmic=True))
    checked = [drift(curve)] if curve.drift.size else []
    return alike, [*rest, residuals(curve), *checked]


def has_indicator(curve: Curve) -> bool:
    """Whether a curve has an η for each x. It then has the products of (2.3) too."""
    return curve.eta.shape[1] == curve.x.shape[1]


def components(curve: Curve, name: str) -> Scene:
    """x or v; on a logarithmic scale if there are many or they grow large."""
    values, title = (curve.x, "Primal variables") if name == "x" else (curve.v, "Dual slacks")
    if curve.lp.n > FEW or curve.fate == "escaped" or getattr(curve, "engine", "") == "solve":
        return _chart(curve, title, f"$|{name}|$", _each(curve, abs(values)), logarithmic=True)
    return _chart(curve, title, f"${name}$", _each(curve, values))


def variables(curve: Curve, first: Sequence[str]) -> Scene:
    """The user's variables, with the `first` by name. In an escape, the sizes of what diverges."""
    if curve.fate == "escaped":
        x, v = abs(curve.x), abs(curve.v)
        sizes = [_series(curve, x, "$|x|$", BLUE), _series(curve, v, "$|v|$", ORANGE)]
        return _chart(curve, "Sizes in the escape", "", sizes, logarithmic=True)
    names, values = curve.lp.names, curve.variables
    order = sorted(range(len(names)), key=lambda k: names[k] not in first)
    named, letters = order if len(names) <= 3 else order[:2], 11 if len(names) <= 2 else 5
    shapes = [
        _series(curve, values[:, k], text.plain(names[k], letters), colour)
        for k, colour in zip(named, SERIES, strict=False)
    ]
    if len(names) > 3:
        shapes.append(_series(curve, values[:, order[2:]], "others", GREY, "crowd", 0.5))
    seen = values[clock(curve) >= 0]  # the past of an orbit runs away, and may leave the plot
    span = np.append(seen, seen.max() + np.ptp(seen) / 4)
    return _chart(curve, "Variables", "", shapes, span=span)


def indicator(curve: Curve) -> Scene:
    reach = 9 if curve.lp.n <= FEW else 1  # η is unbounded near the singular set and far starts
    span = np.append(np.clip(curve.eta, -reach, 1 + reach), [0, 1])
    return _chart(curve, "Indicator (1.5)", r"$\eta$", _each(curve, curve.eta), span=span)


@np.errstate(all="ignore")
def products(curve: Curve) -> Scene:
    """The left sides of (2.3), and for the flow their exact decay."""
    flow = describe_newton(curve.lp) if isinstance(curve, Run) else curve.description
    decay = flow._decays(curve._rows)["products"]
    values = abs(decay.values)
    shapes = [shape._replace(name="") for shape in _each(curve, values)]
    if isinstance(curve, Run):
        return _chart(curve, "Products", r"$|x\,v|$", shapes, logarithmic=True)
    if (first := values[0][values[0] > 0]).size:
        first = first if curve.lp.n <= FEW else np.array([first.min(), first.max()])
        name = r"exact, $\propto e^{-\alpha t}$"
        shapes += [_exact(curve, value, decay.rate, name) for value in first]
    title, label = "First integrals (2.3)", r"$|x|^\lambda\,|v|$"
    return _chart(curve, title, label, shapes, logarithmic=True, span=values)


@np.errstate(all="ignore")
def residuals(path: Trajectory) -> Scene:
    """‖Ax - b‖, and ‖q‖ if the flow is the extended one, with their exact decay."""
    decays = path.description._decays(path._rows)
    r = np.linalg.norm(decays["primal"].values, axis=1)
    parts = [(r, decays["primal"].rate, VERMILION, r"$\Vert Ax - b \Vert$")]
    if "dual" in decays:
        q = np.linalg.norm(decays["dual"].values, axis=1)
        if q[0] > 1e-12 * abs(path.v[0]).max(initial=0.0):
            name = r"$\Vert q \Vert = \Vert A^\top u + v - c \Vert$"
            parts.append((q, decays["dual"].rate, SKY, name))
    shapes = [_series(path, np.maximum(norm, _FLOOR), name, c) for norm, _, c, name in parts]
    span = parted(shape.points for shape in shapes)[:, 1]
    shapes += [_exact(path, norm[0], k, "exact") for norm, k, *_ in parts if norm[0] * k > 0]
    title = "First integrals (2.4)" if "dual" in decays else "Residual"
    return _chart(path, title, "residual", shapes, logarithmic=True, span=span)


def drift(path: Trajectory) -> Scene:
    """The worst component of each integral at each time."""
    names = path.description._integral_names
    worst = [part.max(axis=1, initial=_FLOOR) for part in path.drifts[: len(names)]]
    each = zip(worst, names, (INK, VERMILION, SKY), strict=False)
    shapes = [_series(path, *parts, "fine series") for parts in each]
    title = "Drift (enforced)" if path.engine in ("integrals", "solve") else "Drift"
    span = np.array([_FLOOR, 3e5 * np.nanmax([np.nanmax(worst), 1e-13]) ** 0.9])  # and the legend
    return _chart(path, title, "relative error", shapes, logarithmic=True, span=span)


def errors(run: Run) -> Scene:
    shapes = [
        _series(run, abs(run.gap), r"$|\Phi|$", INK, "steps"),
        _series(run, run.residual, r"$\Vert Ax - b \Vert$", VERMILION, "dashed steps"),
    ]
    return _chart(run, "Gap and residual", "", shapes, logarithmic=True)


def steps(run: Run) -> Scene:
    shapes = [
        _series(run, run.alpha, r"$\alpha_k$", INK, "steps"),
        _series(run, run.tau, r"$\tau_k$", VERMILION, "dashed steps"),
    ]
    return _chart(run, "Steps", "", shapes)


def _each(curve: Curve, values: np.ndarray) -> list[Shape]:
    """A series for each column of the standard form; many are two crowds, by where they end."""
    if curve.lp.n <= FEW:
        rows = len(clock(curve))
        role = "steps" if rows == 1 or (isinstance(curve, Run) and rows < 40) else "series"
        each = zip(values.T, column_names(curve.lp), SERIES, strict=False)
        return [_series(curve, part, text.plain(name), colour, role) for part, name, colour in each]
    basic = (curve.eta[-1:] > 0.5).any(axis=0)
    names = r"basic, $\eta \to 1$", r"nonbasic, $\eta \to 0$"
    if not has_indicator(curve):
        basic = abs(curve.x[-1]) > 1e-6 * abs(curve.x).max(axis=0)
        names = "$x$ stays", "$x$ vanishes"
    elif curve.fate != "converged":
        names = r"$\eta > 1/2$ at the end", r"$\eta \leq 1/2$ at the end"
    shapes = []
    for group, colour, name in zip((basic, ~basic), (BLUE, ORANGE), names, strict=True):
        count = int(group.sum())
        opacity = float(np.clip(3 / np.sqrt(min(count, 400) + 1), 0.1, 0.9))
        # Thousands of lines are slow to draw, and a single one would not darken where it piles up.
        for part in np.array_split(values[:, group], np.clip(count, 1, 200), axis=1):
            shapes.append(_series(curve, part, f"{name} ({count:,})", colour, "crowd", opacity))
    return shapes


def _series(
    curve: Curve,
    values: np.ndarray,
    name: str = "",
    colour: str = INK,
    role: str = "series",
    opacity: float = 1.0,
) -> Shape:
    """One column of values against time, or several."""
    times = clock(curve)[: len(values)]
    lines = [np.column_stack([times, column]) for column in np.column_stack([values]).T]
    return Shape(role, parted(lines), name, colour, opacity=opacity)


def _exact(path: Trajectory, first: float, rate: float, name: str) -> Shape:
    return _series(path, first * np.exp(-rate * (path.t - path.t[0])), name, role="exact")


def _chart(
    curve: Curve,
    title: str,
    label: str,
    shapes: list[Shape],
    logarithmic: bool = False,
    span: np.ndarray | None = None,
) -> Scene:
    """With limits around the values in `span`, by default around all."""
    values = parted(shape.points for shape in shapes)[:, 1] if span is None else span.ravel()
    values = values[np.isfinite(values)]
    logarithmic = logarithmic and bool((values > 0).any())
    if logarithmic:
        seen = values[values > 0].clip(1e-250, 1e250)
        heights = np.array([seen.min() / 3, seen.max() * 3])
    else:
        (heights,) = window([values[:, None] if values.size else np.zeros((1, 1))], 0.05)
    (times,) = window([clock(curve)[:, None] * 1.0], 0.05)
    axes = "$k$" if isinstance(curve, Run) else "$t$", label
    return Scene(np.array([times, heights]), axes, shapes, [title], logarithmic=logarithmic)
