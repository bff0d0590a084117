"""Theorem 2's four properties, checked along a trajectory."""

from typing import NamedTuple

import numpy as np

from flows.common import checks
from flows.common.tables import Columns, Table, Tabular
from flows.field import require_newton

from ..continuous.trajectory import Trajectory
from ..fates.names import Fate

SLACK = 1e-8
"""The relative error that a traced path is allowed in an inequality."""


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
    lp, x, u, v = path.lp, path.x, path.u, path.v
    signs = np.array([np.linalg.slogdet(flow.W(*row)).sign for row in zip(x, u, v, strict=True)])
    lost = (signs != signs[0]) | (signs == 0)
    # At a degenerate limit M is singular to rounding, though not in fact.
    F = np.asarray(flow.lyapunov(x, u, v))
    regular = not lost[1e-12 * F[0] < F].any() and path.fate != Fate.SINGULAR
    seen = "det W keeps its sign" if regular else f"det W vanishes by t = {path.t[-1]:.4g}"
    first = Check("(1) M stays nondegenerate", regular, seen)

    dual = u @ lp.b
    dual_size = SLACK * (abs(u) @ abs(lp.b)).max()
    lowest = min(x.min(), v.min())
    v_size = max(abs(v).max(), abs(lp.c).max(), 1e-300)
    off_V = abs(np.asarray(flow.integrals(x, u, v).dual)).max() / v_size
    F_size = SLACK * (F[0] + np.linalg.norm(lp.b))
    inside = F.max() <= F[0] + F_size and lowest >= 0 and dual.min() >= dual[0] - dual_size
    seen = f"F goes from {F[0]:.3g} to {F[-1]:.3g}; the least of x and v is {lowest:.2g}"
    second = Check("(2) z stays in Ω₀ and v in V", bool(inside and off_V <= SLACK), seen)

    fall = (np.maximum.accumulate(dual) - dual).max()
    seen = f"from {dual[0]:.6g} to {dual[-1]:.6g}; its largest fall is {fall:.2g}"
    third = Check("(3) bᵀu rises", bool(fall <= dual_size), seen)

    nonnegative = all(a[-1].min() >= -SLACK * abs(a[-1]).max() for a in (x, v))
    optimal = path.fate == Fate.CONVERGED and nonnegative
    seen = f"{path.fate}, with cᵀx = {x[-1] @ lp.c:.6g}"
    fourth = Check("(4) z converges to the solution", optimal, seen)
    return Checks([first, second, third, fourth])
