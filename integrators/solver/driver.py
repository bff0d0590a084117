"""Decide a linear program's status from runs along the flow.

Each status needs its own evidence, checked on the user's problem:

    optimal       a solution; and a feasible point, if the solution is too large to vouch for one
    infeasible    weights of the rows that prove it (Farkas' lemma)
    unbounded     a ray, and a feasible point

A run on the user's objective gives a solution, the weights or a ray. A run on positive costs gives
a feasible point, or the weights. They are tried from one start after another, until the evidence
is complete.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from flows import GeneralForm, LinearProgram
from flows.common import checks
from flows.common.waiting import waiting
from flows.field import describe_newton
from flows.problems.general import numbered
from flows.problems.program import assemble
from flows.problems.standard import standardise
from flows.state import State

from ..continuous.trajectory import trajectory_of
from ..fates.names import Outcome
from .answer import Answer, Status
from .search import Run, Search


@waiting("solving")
def solve(lp: LinearProgram, *, tol: float = 1e-8, max_steps: int = 1000) -> Answer:
    """Solve a linear program by following the barrier-Newton flow to its limit.

    Args:
        lp: Any `LinearProgram`. A sparse A stays sparse.
        tol: The relative residuals and gap that an optimal answer must meet.
        max_steps: The most Newton steps to take, over all starts.

    Returns:
        An `Answer`. Its status is "optimal", "infeasible" or "unbounded" only after a check on
        the problem as the user stated it, and otherwise "unfinished".

    The flow is the extended one with α = τ = λ = 1, followed by Newton steps on its first
    integrals. It converges if there is an optimum. If not it ends at a finite time, and its
    velocity there is the certificate. When roundoff stops a run short, another start is tried.
    """
    if not isinstance(lp, LinearProgram):
        raise TypeError(
            f"lp is a {type(lp).__name__}; give a LinearProgram, such as read(path) returns."
        )
    if checks.is_traced(lp):
        raise TypeError("lp is being traced by JAX; call solve outside jit, vmap and grad.")
    tol = float(checks.positive("tol", tol))
    if tol >= 1:
        raise ValueError(f"tol is {tol:g}; give a relative tolerance below 1, such as 1e-8.")
    max_steps = checks.count("max_steps", max_steps)
    # Overflow and 0/0 end a run or fail a check, so they need no warning.
    with np.errstate(all="ignore"):
        search = Search(lp, tol, max_steps)
        answer = _without_steps(search)
        if answer is None:
            answer = _by_following(search)
        return answer


def _without_steps(search: Search) -> Answer | None:
    """The answer to a problem with crossed limits, contradictory equalities or nothing to move."""
    general = search.general
    zero_weights = np.zeros(len(general.row_names))

    reason = _crossed_limits(general)
    if reason is not None:
        return replace(_answer(search, Run(), "infeasible", reason), certificate=zero_weights)

    if search.origin.conflict is not None:
        y = search.certifier.farkas(search.origin.conflict)
        if y is not None:
            return _infeasible(search, Run(), y, "the equalities contradict each other")

    if search.lp.n > 0:
        return None
    solution = search.verifier.solution(general.lower, zero_weights)
    if solution.error <= search.tol:
        return _optimal(search, Run(solution=solution))
    reason = "Every variable is fixed, and a row misses by too little to be sure."
    return _answer(search, Run(), "unfinished", reason)


def _crossed_limits(general: GeneralForm) -> str | None:
    """A sentence on the first variable or row whose lower limit is above its upper one, if any."""
    for names, lower, upper in (
        (general.names, general.lower, general.upper),
        (general.row_names, general.row_lower, general.row_upper),
    ):
        crossed = np.flatnonzero(lower > upper)
        if crossed.size:
            k = crossed[0]
            return (
                f"The lower limit of {names[k]}, {lower[k]}, is above its upper limit, "
                f"{upper[k]}, by {lower[k] - upper[k]:.3g}."
            )
    return None


def _by_following(search: Search) -> Answer:
    """Try one start after another until a status is proved."""
    runs: list[Run] = []
    provisional = None  # a run whose solution or ray decides, provided that some point is feasible
    feasible = None
    for start in search.starts():
        if provisional is None:
            run = search.optimise(start)
            runs.append(run)
            if run.farkas is not None:
                return _infeasible(search, run, run.farkas)
            if run.solution is not None:
                if not search.verifier.may_hide_infeasibility(run.solution.x):
                    return _optimal(search, run)
                provisional = run
            elif run.ray is not None:
                provisional = run

        if feasible is None and search.has_steps_left:
            feasibility_run = search.find_feasible(start)
            if feasibility_run.farkas is not None:
                return _infeasible(search, runs[-1], feasibility_run.farkas)
            feasible = feasibility_run.feasible

        if provisional is not None and feasible is not None:
            if provisional.ray is None:
                return _optimal(search, provisional)
            return _unbounded(search, provisional, feasible)
        if not search.has_steps_left:
            break

    if provisional is not None:
        return _unfinished(search, provisional)
    return _unfinished(search, min(runs, key=lambda run: run.least_error))


# The answer for each status.


def _optimal(search: Search, run: Run) -> Answer:
    solution = run.solution
    assert solution is not None
    general = search.general
    reason = f"The residuals and the gap are within {search.tol:g} on the original problem."
    # The multipliers are those of a minimisation, so the sense turns them into the user's.
    # Adding 0.0 turns -0.0 into 0.0.
    return replace(
        _answer(search, run, "optimal", reason),
        objective=float(general.c @ solution.x + general.constant),
        x=solution.x + 0.0,
        duals=general.sense * solution.y + 0.0,
        reduced_costs=general.sense * solution.z + 0.0,
        primal_residual=solution.primal_residual,
        dual_residual=solution.dual_residual,
        gap=solution.gap,
    )


def _unbounded(search: Search, run: Run, feasible: np.ndarray) -> Answer:
    reason = "From the feasible point x, the objective improves for ever along the certificate."
    _, primal_residual = search.verifier.feasibility(feasible)
    return replace(
        _answer(search, run, "unbounded", reason),
        x=feasible,
        certificate=run.ray,
        primal_residual=primal_residual,
    )


def _infeasible(
    search: Search, run: Run, y: np.ndarray, cause: str = "no point within the bounds meets them"
) -> Answer:
    amount = _amount_of_infeasibility(search, y)
    reason = f"Infeasible by {amount}, summed over the rows: {cause}, as the certificate proves."
    return replace(_answer(search, run, "infeasible", reason), certificate=y)


def _unfinished(search: Search, run: Run) -> Answer:
    """The answer that says why nothing was proved, and what is known."""
    if search.has_steps_left:
        cause = "Roundoff stopped every start"
    else:
        cause = f"Used up max_steps = {search.max_steps}"

    if run.ray is not None:
        reason = f"{cause}; there is no optimum, but whether any point is feasible is not known."
    elif search.tol < run.least_error < np.inf:
        reason = (
            f"{cause}; the residuals and gap came to {run.least_error:.1e}, "
            f"above tol = {search.tol:g}."
        )
    else:
        reason = f"{cause} before a solution or a certificate passed its check."
    return _answer(search, run, "unfinished", reason)


def _answer(search: Search, run: Run, status: Status, reason: str) -> Answer:
    """The fields that every answer has, among them the path of `run`."""
    points = run.points if run.points else [search.first_point()]
    t = np.array([point.t for point in points])
    x = np.array([point.x for point in points])
    u = np.array([point.u for point in points])
    v = np.array([point.v for point in points])
    eta = np.array([point.eta for point in points])

    if status == "optimal":
        outcome = Outcome.CONVERGED
    elif run.farkas is not None or run.ray is not None:
        outcome = Outcome.ESCAPED
    else:
        outcome = Outcome.RUNNING

    flow = describe_newton(search.lp)
    rows = State(x=x, u=u, v=v)
    path = trajectory_of(
        flow,
        t=t,
        rows=rows,
        outcome=outcome,
        engine="solve",
        steps=len(t) - 1,
        start=rows.part(0),
        eta=eta,
        reason=reason,
        # These steps only keep near the trajectory, and `verify` has checked the answer itself.
        excused_drift=None,
    )
    return Answer(
        status=status,
        reason=reason,
        names=search.lp.names,
        path=path,
        steps=search.steps,
        eta=eta[-1],
    )


# How infeasible a problem is.


def _amount_of_infeasibility(search: Search, y: np.ndarray) -> str:
    """In words, the least total by which a point within its bounds violates the rows.

    The certificate `y` only bounds that from below, often loosely. So the steps that are left go
    to one run on the elastic problem, whose optimum it is. They are added to `search.steps`.
    """
    general = search.general
    at_least = search.certifier.shortfall(y)
    if not search.has_steps_left:
        return f"at least {at_least:.3g}"

    elastic = Search(_elastic_problem(general), search.tol, search.max_steps - search.steps)
    solution = elastic.optimise(next(elastic.starts())).solution
    search.steps += elastic.steps
    if solution is None:
        return f"at least {at_least:.3g}"

    # The violation at any point is an upper bound, and this point is within its gap of the least.
    x = solution.x[: len(general.names)]
    at_most = max(at_least, _total_violation(general, x))
    absolute_gap = solution.gap * elastic.verifier.objective_size(solution.x)
    at_least = max(at_least, at_most - absolute_gap)
    if at_most < 2 * at_least:
        return f"about {at_most:.3g}"
    return f"{at_least:.3g} to {at_most:.3g}"


def _total_violation(general: GeneralForm, x: np.ndarray) -> float:
    values = general.A @ x
    nearest = np.clip(values, general.row_lower, general.row_upper)
    return float(np.abs(values - nearest).sum())


def _elastic_problem(general: GeneralForm) -> LinearProgram:
    """The problem of the least total violation.

    Each finite limit of a row gets a nonnegative column of cost 1, which moves the row toward that
    limit's feasible side. The user's variables come first, and cost nothing.
    """
    identity = sp.eye_array(len(general.row_names), format="csc")
    raising = identity[:, np.flatnonzero(np.isfinite(general.row_lower))]
    lowering = -identity[:, np.flatnonzero(np.isfinite(general.row_upper))]
    n = len(general.names)
    added = raising.shape[1] + lowering.shape[1]
    elastic = replace(
        general,
        A=sp.csr_array(sp.hstack([general.A, raising, lowering])),
        c=np.append(np.zeros(n), np.ones(added)),
        lower=np.append(general.lower, np.zeros(added)),
        upper=np.append(general.upper, np.full(added, np.inf)),
        names=numbered("x", n + added),
        constant=0.0,
        maximize=False,
    )
    return assemble(*standardise(elastic))
