"""Run the discrete method from one start, and keep every iterate."""

from typing import NamedTuple

import jax
import numpy as np

from flows import LinearProgram
from flows.algebra.newton import Pivoted
from flows.algebra.tableau import any_tableau
from flows.base import checked_problem
from flows.common import checks
from flows.common.arrays import Array, ArrayLike, Number
from flows.common.waiting import waiting
from flows.problems.program import on_numpy
from flows.state import State

from ..batch import arguments
from ..fates.limits import namer
from ..fates.names import Outcome
from . import stepping
from .criteria import Criteria
from .result import Run
from .rules import InteriorRule, Iterate, Rule, SteepestDescent, checked_rule, unit_rate_lam
from .stepping import Evaluation, Point


class _Step(NamedTuple):
    """A step that was taken, and the point that it led to."""

    eta: Array  # at the point before
    alpha: float
    tau: float
    point: Point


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
    start = State.of(data, *arguments.one_start(lp, x0, u0, v0).columns())
    criteria = Criteria.of(data, start.x, start.v, checks.positive("tol", tol))
    tableau = any_tableau(data)

    with np.errstate(all="ignore"):
        first = stepping.judged(data, tableau, criteria, Point.first(*start))
    outcome = Outcome(first.outcome.item())
    if outcome == Outcome.RUNNING:  # a start at an equilibrium needs no step, and suits any rule
        _require_interior(rule, start)

    point = first
    steps: list[_Step] = []
    while outcome == Outcome.RUNNING and len(steps) < max_steps:
        here = _evaluate(data, point, unit_rate_lam(rule))
        if not here.regular:
            outcome = Outcome.SINGULAR
            break
        # The rule is the user's code, so it gets k as an int.
        alpha, tau = _checked_steps(rule, here.at._replace(k=len(steps)))
        with np.errstate(all="ignore"):
            point = stepping.advance(point, here.direction, alpha, tau)
            point = stepping.judged(data, tableau, criteria, point)
        outcome = Outcome(point.outcome.item())
        if point.k.item() > len(steps):  # a step that would overflow is not taken
            steps.append(_Step(eta=here.at.eta, alpha=alpha, tau=tau, point=point))

    if outcome == Outcome.RUNNING:
        outcome = Outcome.OUT_OF_STEPS
    # For a run that converged, say what kind of point it reached.
    (named,) = namer(lp)(np.array([outcome], np.int8), point.limit.T)
    return _run_of(lp, rule, first, steps, Outcome(named))


def iterate_at(lp: LinearProgram, x0: ArrayLike, u0: ArrayLike) -> Iterate:
    """What a rule sees at a start."""
    start = State.of(lp, *arguments.one_start(lp, x0, u0, None).columns())
    return _evaluate(lp, Point.first(*start), lam=1.0).at._replace(k=0)


def _require_interior(rule: Rule, start: State) -> None:
    if isinstance(rule, InteriorRule) and min(start.x.min(), start.v.min()) <= 0:
        raise ValueError(
            f"x0 and u0 are not interior, as {type(rule).__name__} needs; "
            "give x0 > 0 with c - Aᵀu0 > 0 or a v0 > 0, or use FixedSteps."
        )


def _run_of(
    lp: LinearProgram, rule: Rule, first: Point, steps: list[_Step], outcome: Outcome
) -> Run:
    """The result, which has a row for each iterate where a `Point` has a column."""
    points = [first] + [step.point for step in steps]
    return Run(
        lp=lp,
        rule=rule,
        x=np.hstack([point.x for point in points]).T,
        u=np.hstack([point.u for point in points]).T,
        v=np.hstack([point.v for point in points]).T,
        eta=np.reshape([step.eta for step in steps], (len(steps), lp.n)),
        alpha=np.array([step.alpha for step in steps], float),
        tau=np.array([step.tau for step in steps], float),
        fate=outcome.fate,
        reason=outcome.reason,
    )


@np.errstate(all="ignore")
def _evaluate(lp: LinearProgram, point: Point, lam: Number) -> Evaluation:
    """The direction with this λ. The rule sees η and μ of (1.5), which are those with λ = 1."""
    for_rule = stepping.evaluate(Pivoted, lp, point, 1.0)
    for_step = for_rule if lam == 1 else stepping.evaluate(Pivoted, lp, point, lam)
    as_vectors = jax.tree.map(lambda column: column[..., 0], for_rule.at)
    return for_step._replace(at=as_vectors)


@np.errstate(all="ignore")
def _checked_steps(rule: Rule, at: Iterate) -> np.ndarray:
    """The α and τ that the rule chooses."""
    chosen = rule(at)
    try:
        return checks.vector("steps", chosen, 2, "step")
    except ValueError:
        raise ValueError(
            f"rule returned {chosen!r} at step {at.k}; return two finite numbers, (alpha, tau)."
        ) from None
