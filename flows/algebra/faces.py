"""A face of the feasible set, known by its *support*: the columns where x is not zero."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from ..problems.polytope import Support
from ..problems.program import LinearProgram, densified, origin_of
from .tableau import Tableau, any_tableau, heaviest_tableau, tableau_of


def kind_of(
    lp: LinearProgram, x: np.ndarray, v: np.ndarray, senses: Sequence[int] = (1, -1)
) -> str:
    """Which an equilibrium with exact zeros is: minimum, maximum, vertex, face or infeasible.

    That is said of the user's problem, in which the halves of a free variable are no bounds: they
    may be negative, and their being zero makes no corner. v is zero on some basis, and
    is looked at only if x is not zero there. Without -1 among the `senses`, a maximum has no name.
    """
    free = origin_of(lp).free
    if (x[~free] < 0).any():
        return "infeasible"
    support = (x > 0) | free
    regular = np.count_nonzero(x) == lp.m and (x + v).all() and not free.any()
    for sense in senses:
        # At a degenerate point, the v of one basis leaves the question open.
        if (sense * v >= 0).all() if regular else _is_optimal(lp, support, sense):
            return "minimum" if sense > 0 else "maximum"
    return "vertex" if regular or not len(directions(lp, support)) else "face"


@np.errstate(all="ignore")
def _tableau_on(lp: LinearProgram, support: Support) -> Tableau:
    """The tableau of a basis that holds as much of the support as is independent."""
    lp = densified(lp)
    return heaviest_tableau(lp, any_tableau(lp), 1e6 * support[:, None])


def directions(lp: LinearProgram, support: Support) -> Float[np.ndarray, "dimensions n"]:
    """Changes of x that span the face. The two parts of a free variable count as one."""
    origin = origin_of(lp)
    twice = np.bincount(origin.source, support & origin.free) == 2
    support = support & ~(twice[origin.source] & origin.free & (origin.sign < 0))
    tableau = _tableau_on(lp, support)
    return tableau.null_space()[support[tableau.order[lp.m :, 0]]]


@np.errstate(all="ignore")
def _is_optimal(lp: LinearProgram, support: Support, sense: int) -> bool:
    """Whether the points of a face minimise sense · cᵀx, by simplex pivots that do not move."""
    tableau, m = _tableau_on(lp, support), lp.m
    while True:
        order, T, v = np.array(tableau.order[:, 0]), tableau.T[..., 0], sense * tableau.limit[m:, 0]
        if v[support[order[m:]]].any():
            return False
        if not (v < 0).any():
            return bool(np.isfinite(v).all())
        # Bland's rule, the lowest column on both sides, cannot cycle.
        enters = np.where(v < 0, order[m:], lp.n).argmin()
        blocking = (T[:, enters] > 0) & ~support[order[:m]]
        if not blocking.any():
            return False
        leaves = np.where(blocking, order[:m], lp.n).argmin()
        order[[leaves, m + enters]] = order[[m + enters, leaves]]
        tableau = tableau_of(densified(lp), order[:, None])


def edge_ends(lp: LinearProgram, x: np.ndarray, direction: np.ndarray) -> list[np.ndarray]:
    """The points where a line through x first meets a bound, on each side where it does."""
    bounded = (direction != 0) & ~origin_of(lp).free
    steps = -x[bounded] / direction[bounded]
    sides = [side[abs(side).argmin()] for side in (steps[steps < 0], steps[steps > 0]) if len(side)]
    return [np.where(abs(end := x + step * direction) > 1e-7 * abs(x), end, 0.0) for step in sides]
