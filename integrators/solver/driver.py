"""Decide a linear program's status from runs along the flow."""

from dataclasses import replace

import numpy as np

from flows import LinearProgram
from flows.common import checks
from flows.common.waiting import waiting
from flows.state import State

from ..continuous.trajectory import FlowFields, trajectory_of
from ..fates.names import Outcome
from .answer import Answer, Status
from .elastic import elastic, violation
from .search import Attempt, Search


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
        return _without_steps(search) or _by_following(search)


def _without_steps(search: Search) -> Answer | None:
    """The answer to a problem with crossed limits, contradictory equalities or nothing to move."""
    lp, verifier, g = search.lp, search.verifier, search.verifier.general
    for names, lower, upper in (
        (g.names, g.lower, g.upper),
        (g.row_names, g.row_lower, g.row_upper),
    ):
        for k in np.flatnonzero(lower > upper)[:1]:
            reason = (
                f"The lower limit of {names[k]}, {lower[k]}, is above its upper limit, "
                f"{upper[k]}, by {lower[k] - upper[k]:.3g}."
            )
            answer = _answer(search, Attempt(), "infeasible", reason)
            return replace(answer, certificate=np.zeros(len(g.row_names)))
    if search.origin.conflict is not None:
        y = search.certifier.farkas(search.origin.conflict)
        if y is not None:
            return _infeasible(search, Attempt(), y, "the equalities contradict each other")
    if lp.n > 0:
        return None
    solution = verifier.solution(g.lower, np.zeros(len(g.row_names)))
    if solution.error <= search.tol:
        return _optimal(search, Attempt(solution=solution))
    reason = "Every variable is fixed, and a row misses by too little to be sure."
    return _answer(search, Attempt(), "unfinished", reason)


def _by_following(search: Search) -> Answer:
    """Try one start after another until a status is proved."""
    runs: list[Attempt] = []
    settled, feasible = None, None
    for start in search.starts():
        if settled is None:
            run = search.optimise(*start)
            runs.append(run)
            if run.farkas is not None:
                return _infeasible(search, run, run.farkas)
            if run.solution is not None and not search.verifier.is_blurred(run.solution.x):
                return _optimal(search, run)
            if run.solution is not None or run.ray is not None:
                settled = run  # provided that some point is feasible
        if feasible is None and search.steps < search.max_steps:
            probe = search.find_feasible(*start)
            if probe.farkas is not None:
                return _infeasible(search, runs[-1], probe.farkas)
            feasible = probe.feasible
        if settled is not None and feasible is not None:
            if settled.ray is None:
                return _optimal(search, settled)
            reason = (
                "From the feasible point x, the objective improves for ever along the certificate."
            )
            return replace(
                _answer(search, settled, "unbounded", reason),
                x=feasible,
                certificate=settled.ray,
                primal_residual=search.verifier.feasibility(feasible)[1],
            )
        if search.steps >= search.max_steps:
            break
    run = settled or min(runs, key=lambda run: run.closest)
    return _answer(search, run, "unfinished", _excuse(search, run))


def _optimal(search: Search, run: Attempt) -> Answer:
    found, g = run.solution, search.verifier.general
    assert found is not None
    reason = f"The residuals and the gap are within {search.tol:g} on the original problem."
    return replace(
        _answer(search, run, "optimal", reason),
        objective=float(g.c @ found.x + g.constant),
        x=found.x + 0.0,
        duals=g.sense * found.y + 0.0,
        reduced_costs=g.sense * found.z + 0.0,
        primal_residual=found.primal_residual,
        dual_residual=found.dual_residual,
        gap=found.gap,
    )


def _infeasible(
    search: Search,
    run: Attempt,
    y: np.ndarray,
    cause: str = "no point within the bounds meets them",
) -> Answer:
    """The certificate only bounds the violation, often loosely, so the least one is sought too."""
    general, least = search.verifier.general, search.certifier.shortfall(y)
    amount = f"at least {least:.3g}"
    if search.steps < search.max_steps:
        second = Search(elastic(general), search.tol, search.max_steps - search.steps)
        found = second.optimise(*next(second.starts())).solution
        search.steps += second.steps
        if found is not None:
            most = max(least, violation(general, found.x[: len(general.names)]))
            least = max(least, most - found.gap * second.verifier.objective_size(found.x))
            amount = f"about {most:.3g}" if most < 2 * least else f"{least:.3g} to {most:.3g}"
    reason = f"Infeasible by {amount}, summed over the rows: {cause}, as the certificate proves."
    return replace(_answer(search, run, "infeasible", reason), certificate=y)


def _excuse(search: Search, run: Attempt) -> str:
    """Why nothing was proved, and what is known."""
    spent = search.steps >= search.max_steps
    cause = f"Used up max_steps = {search.max_steps}" if spent else "Roundoff stopped every start"
    if run.ray is not None:
        return f"{cause}; there is no optimum, but whether any point is feasible is not known."
    if search.tol < run.closest < np.inf:
        return (
            f"{cause}; the residuals and gap came to {run.closest:.1e}, above tol = {search.tol:g}."
        )
    return f"{cause} before a solution or a certificate passed its check."


def _answer(search: Search, run: Attempt, status: Status, reason: str) -> Answer:
    points = run.points or [search.first_point()]
    t, x, u, v, eta = (
        np.array([getattr(point, name) for point in points]) for name in ("t", "x", "u", "v", "eta")
    )
    escaped = run.farkas is not None or run.ray is not None
    unsolved = Outcome.ESCAPED if escaped else Outcome.RUNNING
    outcome = Outcome.CONVERGED if status == "optimal" else unsolved
    # The problem has to stay sparse, so no `BarrierNewton` is made of it.
    flow, rows = FlowFields(lp=search.lp, alpha=1.0, tau=1.0, lam=1.0, other=None), State(x, u, v)
    path = trajectory_of(flow, t, rows, outcome, "solve", len(t) - 1, rows.part(0), eta, reason)
    names, steps = search.lp.names, search.steps
    return Answer(status=status, reason=reason, names=names, path=path, steps=steps, eta=eta[-1])
