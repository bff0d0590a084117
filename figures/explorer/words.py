"""The results in words: the status, its notes, and the table of equilibria."""

from collections import Counter
from dataclasses import replace

import numpy as np

from flows import Equilibria
from flows.common.tables import Table, brief
from flows.field import newton_spectrum
from integrators import FixedSteps, Run

from ..scene import captions, problem
from .results import Results


def status(results: Results) -> str:
    """The fate of the selected start, the problem's optimum, and whatever might mislead."""
    parts = [_fate(results), *_multipliers(results), *_optimum(results), *notes(results)]
    if results.session.u0_moved:
        parts.append("u₀ has moved with c, to keep v₀ positive.")
    return " ".join(parts)


def notes(results: Results) -> list[str]:
    """What a picture must say even without its status."""
    found, start = [], results.starts[-1] if results.starts else results.setup.base
    if results.answer.status in ("infeasible", "unbounded"):
        found.append(f"The problem is {results.answer.status}.")
    elif results.setup.has_v and (start.v <= 0).any():
        found.append("v₀ is not positive, so a positive x need not reach the optimum.")
    left_out = results.left_out
    for reason in dict.fromkeys(left_out.values()):
        names = [f"the {name}" for name, why in left_out.items() if why == reason]
        found.append(f"Left out: {', '.join(names)} ({reason}).")
    return found + captions.of_shadow(results.items("feasible set") or [])


def table(results: Results) -> Table | None:
    """The equilibria, with the flow's eigenvalues or a method's multipliers."""
    if not results.items("equilibria"):
        return None
    if results.setup.flow._common_spectrum() is None:
        return results.equilibria._table()
    name, values = _spectrum(results)
    points = (p if p.degenerate else replace(p, eigenvalues=values) for p in results.equilibria)
    shown = Equilibria(points)._table()
    if not values.size:
        return replace(shown, rows=[row[:-1] for row in shown.rows], header=shown.header[:-1])
    return replace(shown, header=[*shown.header[:-1], name])


def spectrum(results: Results) -> str:
    name, values = _spectrum(results)
    return f"{name} {_counted(values)}" if values.size else ""


def _fate(results: Results) -> str:
    if not results.starts:
        return "Click in the portrait to launch a trajectory."
    setup, path = results.setup, results.paths[-1]
    start = f"From {brief(results.starts[-1].on(setup.lp, setup.axes), 3)}"
    if not results.session.clicks[-1]:
        start += ", with slacks of its own"
    if path is None:
        return f"{start}: not an interior start, as this rule needs."
    end = f" at {captions.point(setup.lp, path.variables[-1])}" if path.fate == "converged" else ""
    steps = f" after {path.steps} steps" if isinstance(path, Run) else ""
    return f"{start}: {path.fate}{end}{steps}; {path.reason}."


def _optimum(results: Results) -> list[str]:
    if results.answer.status != "optimal":
        return []
    sense, value, point = captions.optimum(results.answer)
    face = problem.optimal_face(results.answer, results.setup.axes, results.setup.limits)
    return [f"The {sense} is {value}, {'on a whole face' if face else f'at {point}'}."]


def _spectrum(results: Results) -> tuple[str, np.ndarray]:
    """That of every nondegenerate equilibrium; for a rule, at the selected run's last steps."""
    setup = results.setup
    run = results.selected
    eigenvalues = setup.flow._common_spectrum()
    if eigenvalues is None:  # each equilibrium has its own
        return "eigenvalues", np.empty(0)
    if setup.rule is None:
        return "eigenvalues", eigenvalues
    if isinstance(setup.rule, FixedSteps):
        return "multipliers", 1 + eigenvalues
    if isinstance(run, Run) and run.steps:
        last = newton_spectrum(setup.lp, run.alpha[-1], run.tau[-1], run.tau[-1])
        return "multipliers", 1 + last
    return "multipliers", np.empty(0)


def _multipliers(results: Results) -> list[str]:
    values = _spectrum(results)[1]
    if results.setup.rule is None or not values.size:
        return []
    if not isinstance(results.setup.rule, FixedSteps):
        return [f"Multipliers of the last step: {_counted(values)}."]
    verdict = "stable" if abs(values).max() < 1 else "not stable"
    return [f"Multipliers at a vertex: {_counted(values)}, {verdict}."]


def _counted(values: np.ndarray) -> str:
    counts = Counter(brief(value, 3) for value in values.round(12))
    return ", ".join(f"{value} (×{count})" for value, count in counts.items())
