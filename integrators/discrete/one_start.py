"""Run the discrete method from one start, and keep every iterate."""

from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from flows import BarrierNewton, LinearProgram
from flows.algebra.newton import Direction, Pivoted
from flows.common import checks
from flows.integrals import slack
from flows.problems.program import bare

from ..batch import arguments
from ..batch.compiling import quick_jit
from ..fates.names import Outcome
from . import stepping
from .result import Run
from .rules import InteriorRule, Iterate, Rule, SteepestDescent, checked_rule, skew

_begin, _advance = quick_jit(stepping.begin), quick_jit(stepping.advance)


def iterate(
    lp: LinearProgram,
    x0: Any = None,
    u0: Any = None,
    rule: Rule | None = None,
    max_steps: int = 100,
    *,
    v0: Any = None,
    tol: float = stepping.TOLERANCE,
) -> Run:
    """The iterates of method (1.3)-(1.4).

    Args:
        lp: The problem.
        x0, u0, v0: The start, as for `trace`.
        rule: Chooses the steps; the default is `SteepestDescent(0.9)`.
        max_steps: When to stop with the fate "unfinished".
        tol: How near an equilibrium counts as converged, relative to the sizes of x and v.

    Divergence, a singular matrix and jamming end the run with that fate; they raise nothing.
    """
    flow = BarrierNewton(lp)
    data, rule = bare(flow.lp), checked_rule(SteepestDescent() if rule is None else rule)
    max_steps = checks.count("max_steps", max_steps, least=0)
    x, u, given = arguments.one_start(flow.lp, x0, u0, v0)
    v = slack(data, u.T) if given is None else given.T
    point, limits = jax.device_get(_begin(data, x.T, u.T, v, checks.positive("tol", tol)))
    outcome = Outcome(point.outcome.item())
    if isinstance(rule, InteriorRule) and outcome == Outcome.RUNNING and min(x.min(), v.min()) <= 0:
        raise ValueError(
            f"x0 and u0 are not interior, as {type(rule).__name__} needs; "
            "give x0 > 0 with c - Aᵀu0 > 0 or a v0 > 0, or use FixedSteps."
        )

    points, seen = [point], []
    steps: list[tuple[float, float]] = []
    while outcome == Outcome.RUNNING and len(steps) < max_steps:
        at, direction, regular = jax.device_get(_survey(data, point, np.float64(skew(rule))))
        if not regular:
            outcome = Outcome.SINGULAR
            break
        at = at._replace(k=len(steps))
        alpha, tau = _checked_steps(rule, at)
        point = jax.device_get(_advance(data, limits, point, direction, alpha, tau))
        outcome = Outcome(point.outcome.item())
        if point.k.item() > len(steps):
            points.append(point)
            seen.append(at)
            steps.append((alpha, tau))

    outcome = Outcome.OUT_OF_STEPS if outcome == Outcome.RUNNING else outcome
    x, u, v = (np.hstack([getattr(point, name) for point in points]).T for name in "xuv")
    eta = np.reshape([at.eta for at in seen], (len(seen), lp.n))
    alphas, taus = np.array(steps, float).reshape(-1, 2).T
    return Run(flow.lp, rule, x, u, v, eta, alphas, taus, outcome.fate, outcome.reason)


def iterate_at(run: Run, k: int) -> Iterate:
    """What the rule saw at row `k` of a run."""
    data = bare(run.lp)
    point, _ = _begin(data, *(a[k][:, None] for a in (run.x, run.u, run.v)), np.ones(()))
    return jax.device_get(_survey(data, point, np.float64(1.0))[0])._replace(k=k)


@quick_jit
def _survey(
    lp: LinearProgram, point: stepping.Point, lam: Array
) -> tuple[Iterate, Direction, Array]:
    survey = partial(stepping.survey, Pivoted, lp, point)
    _, direction, regular = survey(lam)
    return jax.tree.map(lambda a: a[..., 0], survey(1.0)[0]), direction, regular[0, 0]


def _checked_steps(rule: Rule, at: Iterate) -> np.ndarray:
    chosen = rule(at)
    try:
        return checks.vector("steps", chosen, 2, "step")
    except ValueError:
        raise ValueError(
            f"rule returned {chosen!r} at step {at.k}; return two finite numbers, (alpha, tau)."
        ) from None
