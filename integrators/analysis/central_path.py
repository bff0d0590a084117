"""The central path, where Ax = b, Aᵀu + v = c and all products x v are equal."""

import numpy as np
from jaxtyping import Float

from flows import LinearProgram, default_start
from flows.algebra.faces import tableau_on
from flows.algebra.logarithms import Decay
from flows.algebra.tableau import any_tableau
from flows.common import checks
from flows.common.waiting import waiting
from flows.problems.program import assemble, densified, origin_of
from flows.state import State

from ..continuous.roots.paths import Paths, follow_paths
from ..continuous.samples import Setting
from ..fates.names import Outcome
from ..fates.rays import DEPTH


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
    # A free variable has no barrier. Pivot as many as can be into the basis, and drop their rows:
    # what remains is a problem in the other columns, and those rows give the free ones back.
    free = origin_of(lp).free
    tableau = tableau_on(lp, free)
    order, T = tableau.order[:, 0], tableau.T[..., 0]
    x_limit, v_limit = np.split(tableau.limit[:, 0], [lp.m])
    kept = ~free[order]
    if not kept.any() or v_limit[~kept[lp.m :]].any():  # or free variables alone improve for ever
        return nowhere
    rows, costs = np.hstack([np.eye(lp.m), T])[:, kept], np.append(np.zeros(lp.m), v_limit)
    data = assemble(rows[kept[: lp.m]], x_limit[kept[: lp.m]], costs[kept])

    def follow(start: State, products: float, residuals: float) -> Paths:
        decay = Decay(products=products, primal=residuals, dual=residuals, lam=1.0, slowest=1.0)
        setting = Setting(data, decay, any_tableau(data), t1=np.inf, ts=np.empty(0))
        return follow_paths(setting, *start)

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
    times = np.linspace(0, forth.t, max(int(8 * forth.t[0]), 240))
    x, whole = forth.at(times).x[..., 0], np.zeros((len(times), lp.n))
    whole[:, order[: lp.m]] = x_limit - x @ rows.T  # right for the free ones
    whole[:, order[kept]] = x
    return lp.to_user(whole)
