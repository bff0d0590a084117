"""Run the discrete method from one start, and keep every iterate."""

from functools import partial

import jax
import numpy as np

from flows import LinearProgram
from flows.algebra.newton import Pivoted
from flows.algebra.tableau import any_tableau
from flows.base import checked_problem
from flows.common import checks
from flows.common.arrays import ArrayLike, Number
from flows.common.waiting import waiting
from flows.problems.program import on_numpy
from flows.state import State

from ..batch import arguments
from ..fates.limits import namer
from ..fates.names import Outcome
from . import stepping
from .criteria import Criteria
from .result import Run
from .rules import InteriorRule, Iterate, Rule, SteepestDescent, checked_rule, skew
from .stepping import Point, Survey


@waiting("iterating")
def iterate(
    lp: LinearProgram,
    x0: ArrayLike | None = None,
    u0: ArrayLike | None = None,
    rule: Rule | None = None,
    max_steps: int = 100,
    *,
    v0: ArrayLike | None = None,
    tol: float = stepping.TOLERANCE,
) -> Run:
    """The iterates of method (1.3)-(1.4).

    Args:
        lp: The problem.
        x0, u0, v0: The start, as for `trace`.
        rule: Chooses the steps; the default is `SteepestDescent(0.9)`.
        max_steps: When to stop with the fate "unfinished".
        tol: What vanishes must fall to this share of its start, and of the equations it enters.

    Divergence, a singular matrix and jamming end the run with that fate; they raise nothing.
    """
    lp = checked_problem(lp)
    data = on_numpy(lp)
    rule = checked_rule(SteepestDescent() if rule is None else rule)
    max_steps = checks.count("max_steps", max_steps, least=0)
    x, u, v = State.of(data, *arguments.one_start(lp, x0, u0, v0).columns())
    point = Point.first(x, u, v)
    criteria = Criteria.of(data, x, v, checks.positive("tol", tol))
    judged = np.errstate(all="ignore")(partial(stepping.judged, data, any_tableau(data), criteria))
    point = judged(point)
    outcome = Outcome(point.outcome.item())
    if isinstance(rule, InteriorRule) and outcome == Outcome.RUNNING and min(x.min(), v.min()) <= 0:
        raise ValueError(
            f"x0 and u0 are not interior, as {type(rule).__name__} needs; "
            "give x0 > 0 with c - Aᵀu0 > 0 or a v0 > 0, or use FixedSteps."
        )

    points, etas = [point], []
    steps: list[tuple[float, float]] = []
    while outcome == Outcome.RUNNING and len(steps) < max_steps:
        at, direction, regular = _survey(data, point, skew(rule))
        if not regular:
            outcome = Outcome.SINGULAR
            break
        alpha, tau = _checked_steps(rule, at._replace(k=len(steps)))
        with np.errstate(all="ignore"):
            point = judged(stepping.advance(point, direction, alpha, tau))
        outcome = Outcome(point.outcome.item())
        if point.k.item() > len(steps):
            points.append(point)
            etas.append(at.eta)
            steps.append((alpha, tau))

    outcome = Outcome.OUT_OF_STEPS if outcome == Outcome.RUNNING else outcome
    outcome = Outcome(namer(lp)(np.array([outcome], np.int8), point.limit.T)[0])
    x, u, v = (np.hstack([getattr(point, name) for point in points]).T for name in "xuv")
    alphas, taus = np.array(steps, float).reshape(-1, 2).T
    eta, fate, reason = np.reshape(etas, (len(etas), lp.n)), outcome.fate, outcome.reason
    return Run(
        lp=lp, rule=rule, x=x, u=u, v=v, eta=eta, alpha=alphas, tau=taus, fate=fate, reason=reason
    )


def iterate_at(lp: LinearProgram, x0: ArrayLike, u0: ArrayLike) -> Iterate:
    """What a rule sees at a start."""
    point = Point.first(*State.of(lp, *arguments.one_start(lp, x0, u0, None).columns()))
    return _survey(lp, point, 1.0).at._replace(k=0)


@np.errstate(all="ignore")
def _survey(lp: LinearProgram, point: Point, lam: Number) -> Survey:
    """The rule sees η and μ of (1.5), whatever λ the step has."""
    seen = stepping.survey(Pivoted, lp, point, 1.0)
    taken = seen if lam == 1 else stepping.survey(Pivoted, lp, point, lam)
    return taken._replace(at=jax.tree.map(lambda a: a[..., 0], seen.at))


@np.errstate(all="ignore")
def _checked_steps(rule: Rule, at: Iterate) -> np.ndarray:
    chosen = rule(at)
    try:
        return checks.vector("steps", chosen, 2, "step")
    except ValueError:
        raise ValueError(
            f"rule returned {chosen!r} at step {at.k}; return two finite numbers, (alpha, tau)."
        ) from None
