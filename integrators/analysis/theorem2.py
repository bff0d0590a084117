"""Theorem 2's four properties, checked along a trajectory.

They hold from an interior start, where x > 0 and v > 0. The theorem's Lyapunov function is
F = ‖D^λ(x) v‖ + ‖Ax - b‖. Its set Ω₀ has the states with x ≥ 0 and v ≥ 0 at which F is no larger
than at the start, and bᵀu no smaller. V is the set of all v = c - Aᵀu.
"""

from typing import NamedTuple

import numpy as np

from flows.common import checks
from flows.common.tables import Columns, Table, Tabular
from flows.field import BarrierNewton, require_newton

from ..continuous.trajectory import Trajectory
from ..fates.names import Fate

SLACK = 1e-8
"""The relative error that a traced path is allowed in an inequality."""

AT_LIMIT = 1e-12
"""Once F has fallen to this share of its start, the sign of det W is no longer checked.

At a degenerate limit M is singular to rounding, though not in fact.
"""

TINY = 1e-300
"""The least divisor, for a problem in which v and c are both zero."""


class Check(NamedTuple):
    claim: str
    holds: bool
    evidence: str


class Checks(Tabular, tuple[Check, ...]):
    """A sequence of `(claim, holds, evidence)` that prints as a table, and is true if all hold."""

    def __bool__(self) -> bool:
        return all(check.holds for check in self)

    def _columns(self) -> Columns:
        return {field: [getattr(check, field) for check in self] for field in Check._fields}

    def _table(self) -> Table:
        rows = [(claim, "yes" if holds else "no", evidence) for claim, holds, evidence in self]
        return Table("Theorem 2", rows, ("property", "holds", "evidence"))


def check_theorem_2(path: Trajectory) -> Checks:
    """Whether each property holds at every row of `path`, as it must from an interior start.

    The paper proves property (3) for λ = α/τ only. Property (4) needs a path that was traced to
    its end.
    """
    checks.instance("path", path, Trajectory, "the result of trace")
    flow = require_newton("check_theorem_2", path.flow)
    F = np.asarray(flow.lyapunov(path.x, path.u, path.v))
    return Checks(
        [
            _stays_nondegenerate(flow, path, F),
            _stays_in_sets(flow, path, F),
            _dual_objective_rises(path),
            _converges_to_solution(path),
        ]
    )


def _stays_nondegenerate(flow: BarrierNewton, path: Trajectory, F: np.ndarray) -> Check:
    """det W stands for det M, which has poles where v has zeros."""
    states = zip(path.x, path.u, path.v, strict=True)
    signs = np.array([np.linalg.slogdet(flow.W(x, u, v)).sign for x, u, v in states])
    sign_lost = (signs != signs[0]) | (signs == 0)
    before_limit = AT_LIMIT * F[0] < F
    holds = not sign_lost[before_limit].any() and path.fate != Fate.SINGULAR
    evidence = "det W keeps its sign" if holds else f"det W vanishes by t = {path.t[-1]:.4g}"
    return Check(claim="(1) M stays nondegenerate", holds=holds, evidence=evidence)


def _stays_in_sets(flow: BarrierNewton, path: Trajectory, F: np.ndarray) -> Check:
    lp = path.lp
    F_tolerance = SLACK * (F[0] + np.linalg.norm(lp.b))
    dual, dual_tolerance = _dual_objective(path)
    lowest = min(path.x.min(), path.v.min())
    F_bounded = F.max() <= F[0] + F_tolerance
    dual_bounded = dual.min() >= dual[0] - dual_tolerance
    in_omega = F_bounded and dual_bounded and lowest >= 0

    q = np.asarray(flow.integrals(path.x, path.u, path.v).dual)  # Aᵀu + v - c
    v_size = max(abs(path.v).max(), abs(lp.c).max(), TINY)
    in_V = abs(q).max() / v_size <= SLACK
    return Check(
        claim="(2) z stays in Ω₀ and v in V",
        holds=bool(in_omega and in_V),
        evidence=f"F goes from {F[0]:.3g} to {F[-1]:.3g}; the least of x and v is {lowest:.2g}",
    )


def _dual_objective_rises(path: Trajectory) -> Check:
    dual, tolerance = _dual_objective(path)
    highest_so_far = np.maximum.accumulate(dual)
    fall = (highest_so_far - dual).max()
    return Check(
        claim="(3) bᵀu rises",
        holds=bool(fall <= tolerance),
        evidence=f"from {dual[0]:.6g} to {dual[-1]:.6g}; its largest fall is {fall:.2g}",
    )


def _converges_to_solution(path: Trajectory) -> Check:
    """An equilibrium is feasible and complementary, so it is optimal if x ≥ 0 and v ≥ 0."""
    x = path.x[-1]
    v = path.v[-1]
    nonnegative = all(part.min() >= -SLACK * abs(part).max() for part in (x, v))
    return Check(
        claim="(4) z converges to the solution",
        holds=path.fate == Fate.CONVERGED and nonnegative,
        evidence=f"{path.fate}, with cᵀx = {x @ path.lp.c:.6g}",
    )


def _dual_objective(path: Trajectory) -> tuple[np.ndarray, float]:
    """bᵀu at each row, and the error that it is allowed, which is relative to its terms."""
    terms = abs(path.u) @ abs(path.lp.b)
    return path.u @ path.lp.b, SLACK * terms.max()
