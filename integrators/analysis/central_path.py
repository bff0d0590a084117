"""The central path, where Ax = b, Aᵀu + v = c and all products x v are equal.

The root follower can let the products x v and the residuals decay at any rates. The default start
has equal products, and they stay equal. So three runs of the follower give the path:

1. Hold the products while the residuals die. That ends on the path, if there is one.
2. Let the products grow. That runs back along the path to the analytic centre.
3. Let them decay. That runs along the whole path, to the optimum.

The rates are 1, 0 or -1, so a time is a change of the logarithm of the products or the residuals.
A free variable has no barrier, so those are eliminated first, and found again at the end.
"""

import numpy as np
from jaxtyping import Float

from flows import BarrierNewton, LinearProgram, default_start
from flows.algebra.tableau import snapped
from flows.common import checks
from flows.common.waiting import waiting
from flows.problems.program import assemble, densified, origin_of
from flows.state import State

from ..continuous.roots.logarithms import Decay
from ..continuous.roots.paths import Paths, follow_paths
from ..continuous.roots.problem import RootProblem
from ..fates.limits import DEPTH
from ..fates.names import Outcome

POINTS_PER_UNIT = 8
"""The points for each factor e by which the products fall: enough to look smooth."""

FEWEST_POINTS = 240
"""A short path still gets this many."""


@waiting("following the central path")
def central_path(lp: LinearProgram) -> Float[np.ndarray, "points variables"]:
    """Points of the central path in the user's variables, from the centre to the optimum.

    It is the trajectory on which (2.4) is zero and (2.3) is the same for every component. The
    result has no rows if the problem or its dual has no interior, for then there is no such path.
    An unbounded feasible set has no centre, and the path then comes in from far away.
    """
    checks.instance("lp", lp, LinearProgram, "the problem")
    lp = densified(lp)
    no_path = np.empty((0, len(lp.names)))
    if not lp.n or origin_of(lp).conflict is not None:
        return no_path

    free = origin_of(lp).free
    table, pivot_rows = _eliminate(lp, free)
    # A free column that still has a cost can lower the objective for ever.
    reduced_costs = table[-1, :-1]
    if free.all() or reduced_costs[free].any():
        return no_path
    other_rows = np.delete(table[:-1], list(pivot_rows.values()), axis=0)
    A = other_rows[:, :-1]
    b = other_rows[:, -1]
    bounded_x = _follow_path(assemble(A[:, ~free], b, reduced_costs[~free]))
    if bounded_x is None:
        return no_path

    x = np.zeros((len(bounded_x), lp.n))
    x[:, ~free] = bounded_x
    for column, row in pivot_rows.items():
        # The row has a 1 in this column, where x is still zero, and a 0 in other pivots' columns.
        x[:, column] = table[row, -1] - x @ table[row, :-1]
    return lp.to_user(x)


def _follow_path(lp: LinearProgram) -> Float[np.ndarray, "points n"] | None:
    """x along the central path of a problem with no free variables, or None if it has none."""
    problem = RootProblem.of(BarrierNewton(lp), np.inf, np.empty(0))

    def follow(start: State, product_rate: float) -> Paths:
        decay = Decay.of(lp.m, lp.n, products=product_rate, primal=1.0, dual=1.0, lam=1.0)
        return follow_paths(problem._replace(decay=decay), *start)

    start = State(*(part[:, None] for part in default_start(lp)))
    onto_path = follow(start, product_rate=0.0)
    if onto_path.outcome[0] != Outcome.CONVERGED:
        return None

    # At convergence the residuals have fallen by exp(-DEPTH). As much again leaves only rounding.
    on_path = onto_path.at(onto_path.t[None] + DEPTH).part(0)
    to_centre = follow(on_path, product_rate=-1.0)

    # The end of that run stands still to the eye. So set out from where x has begun to move.
    departure = np.maximum(to_centre.t[None] - DEPTH / 2, 0)
    near_centre = to_centre.at(departure).part(0)
    to_optimum = follow(near_centre, product_rate=1.0)
    if to_centre.outcome[0] == Outcome.STALLED or to_optimum.outcome[0] != Outcome.CONVERGED:
        raise ValueError("lp is so near to degenerate that rounding hides its central path.")

    # Convergence is measured from the start, which may be far away. So go on past it.
    end = to_optimum.t + DEPTH / 4
    count = max(int(POINTS_PER_UNIT * end[0]), FEWEST_POINTS)
    return to_optimum.at(np.linspace(0, end, count)).x[..., 0]


def _eliminate(lp: LinearProgram, free: np.ndarray) -> tuple[np.ndarray, dict[int, int]]:
    """[A b; cᵀ 0] after a Gauss-Jordan pivot in each free column, and the row of each such column.

    A column that depends on the earlier ones gets no row, and its variable stays zero.
    """
    table = np.block([[lp.A, lp.b[:, None]], [lp.c, 0.0]])
    pivot_rows: dict[int, int] = {}
    for column in np.flatnonzero(free).tolist():
        nonzero_rows = np.flatnonzero(table[:-1, column])
        candidates = np.setdiff1d(nonzero_rows, list(pivot_rows.values()))
        if not candidates.size:
            continue
        # Take the row with the least |b_i/a_ij|, which is the variable's nearest limit. A far one
        # would add its large b to the other rows, and cost them their digits.
        distances = abs(table[candidates, -1] / table[candidates, column])
        row = candidates[distances.argmin()]
        pivot_rows[column] = row
        scaled_row = table[row] / table[row, column]
        table = snapped(table - np.outer(table[:, column], scaled_row), abs(table))
        table[row] = scaled_row
    return table, pivot_rows
