"""The central path, where Ax = b, Aᵀu + v = c and all products x v are equal."""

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


@waiting("following the central path")
def central_path(lp: LinearProgram) -> Float[np.ndarray, "points variables"]:
    """Points of the central path in the user's variables, from the centre to the optimum.

    It is the trajectory on which (2.4) is zero and (2.3) is the same for every component. The
    result has no rows if the problem or its dual has no interior, for then there is no such path.
    An unbounded feasible set has no centre, and the path then comes in from far away.
    """
    checks.instance("lp", lp, LinearProgram, "the problem")
    lp, nowhere = densified(lp), np.empty((0, len(lp.names)))
    if not lp.n or origin_of(lp).conflict is not None:
        return nowhere
    free = origin_of(lp).free
    table, pivots = _solved_for(lp, free)
    if free.all() or table[-1, :-1][free].any():  # or free variables alone improve for ever
        return nowhere
    rest = np.delete(table, list(pivots.values()), axis=0)
    data = assemble(rest[:-1, :-1][:, ~free], rest[:-1, -1], rest[-1, :-1][~free])
    problem = RootProblem.of(BarrierNewton(data), np.inf, np.empty(0))

    def follow(start: State, products: float, residuals: float) -> Paths:
        decay = Decay.of(data.m, data.n, products, primal=residuals, dual=residuals, lam=1.0)
        return follow_paths(problem._replace(decay=decay), *start)

    # Hold the products while the residuals die.
    onto = follow(State(*(a[:, None] for a in default_start(data))), products=0.0, residuals=1.0)
    if onto.outcome[0] != Outcome.CONVERGED:
        return nowhere
    # Then run back to the centre, and forward from where the path has begun to leave it.
    back = follow(onto.at(onto.t[None] + DEPTH).part(0), products=-1.0, residuals=1.0)
    forth = follow(
        back.at(np.maximum(back.t[None] - DEPTH / 2, 0)).part(0), products=1.0, residuals=1.0
    )
    if Outcome.STALLED in back.outcome or Outcome.CONVERGED not in forth.outcome:
        raise ValueError("lp is so near to degenerate that rounding hides its central path.")
    # Convergence is measured from the start, which may be far away. So go on past it.
    end = forth.t + DEPTH / 4
    times = np.linspace(0, end, max(int(8 * end[0]), 240))
    x = np.zeros((len(times), lp.n))
    x[:, ~free] = forth.at(times).x[..., 0]
    for column, row in pivots.items():
        x[:, column] = table[row, -1] - x @ table[row, :-1]
    return lp.to_user(x)


def _solved_for(lp: LinearProgram, free: np.ndarray) -> tuple[np.ndarray, dict[int, int]]:
    """[A b; cᵀ 0] with a row solved for each free column, and those rows by their columns.

    A free variable has no barrier, so the path is that of the other rows and columns. A column that
    the earlier ones can replace gets no row, and stays zero.
    """
    table, pivots = np.block([[lp.A, lp.b[:, None]], [lp.c, 0.0]]), dict[int, int]()
    for column in np.flatnonzero(free).tolist():
        rows = np.setdiff1d(np.flatnonzero(table[:-1, column]), list(pivots.values()))
        if rows.size:
            # The nearest limit, for a far one would cost the other rows their digits.
            row = pivots[column] = rows[abs(table[rows, -1] / table[rows, column]).argmin()]
            solved = table[row] / table[row, column]
            table = snapped(table - np.outer(table[:, column], solved), abs(table))
            table[row] = solved
    return table, pivots
