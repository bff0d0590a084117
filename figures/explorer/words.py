"""A frame in words: its heading, its status and its table. All of it is plain text."""

from collections import Counter
from dataclasses import replace

import numpy as np

from flows import Equilibria
from flows.common.tables import Table, brief
from integrators import FixedSteps, Run, Trajectory

from ..layers import style, views
from .frame import Frame

LETTERS = {"alpha": "α", "tau": "τ", "lam": "λ", "rho": "ϱ₀", "kappa": "ϰ", "omega": "ω"}


def heading(frame: Frame) -> list[str]:
    """The method, and what the starts of the plane share."""
    setup, settings = frame.setup, frame.setup.settings
    values = setup.parameters | {"lam": float(setup.flow.lam)}
    rates = ", ".join(f"{LETTERS[name]} = {values[name]:.3g}" for name in setup.parameters)
    phrases = [rates if setup.rule is None else f"{settings.method}, {rates}"]
    phrases += ["extended flow"] * (setup.v0 is not None)
    varied = {axis.number for axis in setup.axes if axis.kind == "u"}
    u0 = ["·" if k in varied else style.numbers(u) for k, u in enumerate(settings.u0)]
    phrases += [f"u₀ = {style.numbers(u0)}"] * (len(varied) < len(u0))
    held = [
        f"{name} = {style.numbers(value)}"
        for name, value in zip(setup.lp.names, settings.held, strict=True)
        if name not in settings.coordinates
    ]
    return phrases + (held if len(held) <= 3 else [f"{len(held)} other variables held"])


def status(frame: Frame) -> str:
    """The fate of the selected start, the problem's optimum, and whatever might mislead."""
    moved = ["u₀ has moved with c, to keep v₀ positive."] * frame.session.u0_moved
    return " ".join([_fate(frame), *_multipliers(frame), *_optimum(frame), *notes(frame), *moved])


def notes(frame: Frame) -> list[str]:
    """What a picture must say even without its status."""
    found, start = [], frame.starts[-1] if frame.starts else frame.setup.base
    if frame.answer is not None and frame.answer.status in ("infeasible", "unbounded"):
        found.append(f"The problem is {frame.answer.status}.")
    elif (start.v <= 0).any():
        found.append("v₀ is not positive, so interior points need not reach the optimum.")
    for reason in dict.fromkeys(frame.left_out.values()):
        names = [name for name, why in frame.left_out.items() if why == reason]
        found.append(f"Left out: {', '.join(names)} ({reason}).")
    if coming := dict.fromkeys(job.name for job in frame.waiting):
        found.append(f"Still to come: {', '.join(coming)}.")
    return found


def table(frame: Frame) -> Table | None:
    """The equilibria, with the flow's eigenvalues or a method's multipliers."""
    if not frame.equilibria:
        return None
    discrete, spectrum = frame.setup.rule is not None, _spectrum(frame)
    points = Equilibria(
        point if point.degenerate else replace(point, eigenvalues=np.sort(spectrum) + discrete)
        for point in frame.equilibria
    )
    shown = points._table()
    if not spectrum.size:
        return replace(shown, rows=[row[:-1] for row in shown.rows], header=shown.header[:-1])
    return replace(shown, header=[*shown.header[:-1], "multipliers" if discrete else "eigenvalues"])


def _fate(frame: Frame) -> str:
    if not frame.starts:
        return "Click in the portrait to launch a trajectory."
    setup, result = frame.setup, frame.results[-1]
    start = f"From {brief(frame.starts[-1].on(setup.lp, setup.axes), 3)}"
    start += ", with slacks of its own" * (not frame.session.clicks[-1])
    if result is None:
        x, _, v = frame.starts[-1]
        refused = setup.rule is not None and min(x.min(), v.min()) <= 0
        refused &= not isinstance(setup.rule, FixedSteps)
        return f"{start}: not an interior start, as this rule needs." if refused else f"{start}: …"
    end = f" at {_point(result.variables[-1], result)}" * (result.fate == "converged")
    steps = f" after {result.steps} steps" if isinstance(result, Run) else ""
    return f"{start}: {result.fate}{end}{steps}; {result.reason}."


def _optimum(frame: Frame) -> list[str]:
    answer = frame.answer
    if answer is None or answer.x is None or answer.objective is None:
        return []
    general, point = frame.setup.lp.general, _point(answer.x, answer.path)
    sizeable = abs(answer.objective) > 1e-7 * abs(general.c) @ _sizes(answer.path)
    where = "on a whole face" if frame.optimal is not None and len(frame.optimal) > 1 else ""
    sense = "maximum" if general.maximize else "minimum"
    return [f"The {sense} is {brief(answer.objective * sizeable)}, {where or f'at {point}'}."]


def _point(variables: np.ndarray, path: views.Curve) -> str:
    """A limit, without what is left of the components that vanish there."""
    return brief(np.where(abs(variables) > 1e-7 * _sizes(path), variables, 0.0), 4, 5)


def _sizes(path: views.Curve) -> np.ndarray:
    return np.asarray(abs(path.variables[[0, -1]]).max(axis=0))


def _spectrum(frame: Frame) -> np.ndarray:
    """The eigenvalues of every nondegenerate equilibrium; for a rule, at the run's last steps."""
    setup, run = frame.setup, frame.selected
    if setup.rule is None or isinstance(setup.rule, FixedSteps):
        alpha, tau, lam = map(float, (setup.flow.alpha, setup.flow.tau, setup.flow.lam))
        rates = alpha, tau, alpha / lam
    elif isinstance(run, Trajectory) or run is None or not run.steps:
        return np.empty(0)
    else:
        rates = run.alpha[-1], run.tau[-1], run.tau[-1]
    return -np.repeat(rates, [setup.lp.m, setup.lp.m, setup.lp.n - setup.lp.m])


def _multipliers(frame: Frame) -> list[str]:
    if frame.setup.rule is None or not (values := 1 + _spectrum(frame)).size:
        return []
    counts = Counter(brief(value, 3) for value in values.round(12))
    listed = ", ".join(f"{value} (×{count})" for value, count in counts.items())
    if not isinstance(frame.setup.rule, FixedSteps):
        return [f"Multipliers of the last step: {listed}."]
    verdict = "stable" if abs(values).max() < 1 else "not stable"
    return [f"Multipliers at a vertex: {listed}, {verdict}."]
