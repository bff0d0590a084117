"""A face of the feasible set, known by its *support*: the columns where x is not zero.

Questions about a face are answered in a tableau whose basis holds as much of the support as is
independent. Its nonbasic columns within the support then span the face, and those outside the
support lead off it.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from ..problems.polytope import Support
from ..problems.program import LinearProgram, densified, origin_of
from .tableau import Tableau, any_tableau, heaviest_tableau, tableau_of

SUPPORT_WEIGHT = 1e6
"""The weight of a column of the support. It outweighs log|T_ij| for any float that is not zero."""

AT_BOUND = 1e-7
"""A component that a step cuts to this share of itself has met its bound; a round number."""


def kind_of(
    lp: LinearProgram, x: np.ndarray, v: np.ndarray, senses: Sequence[int] = (1, -1)
) -> str:
    """Which an equilibrium with exact zeros is: minimum, maximum, vertex, face or infeasible.

    That is said of the user's problem, in which the halves of a free variable are no bounds: they
    may be negative, and their being zero makes no corner. v is zero on some basis, and is looked at
    only if x is not zero there. The `senses` are 1 for a minimum and -1 for a maximum; an extreme
    whose sense is left out is called a vertex or a face like any other.
    """
    free = origin_of(lp).free
    if (x[~free] < 0).any():
        return "infeasible"

    support = (x > 0) | free
    # At a nondegenerate vertex x has m nonzeros, and v is nonzero wherever x is zero.
    nondegenerate = np.count_nonzero(x) == lp.m and (x + v).all() and not free.any()
    for sense in senses:
        # At a degenerate point, the v of one basis leaves the question open.
        optimal = (sense * v >= 0).all() if nondegenerate else _is_optimal(lp, support, sense)
        if optimal:
            return "minimum" if sense > 0 else "maximum"

    if nondegenerate or len(directions(lp, support)) == 0:
        return "vertex"
    return "face"


def directions(lp: LinearProgram, support: Support) -> Float[np.ndarray, "dimensions n"]:
    """Changes of x that span the face. The two halves of a free variable count as one."""
    # To raise both halves together does not move the user's point. So where both are in the
    # support, the negative half is left out.
    origin = origin_of(lp)
    halves_in_support = np.bincount(origin.source, weights=support & origin.free)
    has_both_halves = halves_in_support[origin.source] == 2
    negative_half = origin.free & (origin.sign < 0)
    support = support & ~(has_both_halves & negative_half)

    tableau = _tableau_on(lp, support)
    nonbasic = tableau.order[lp.m :, 0]
    return tableau.null_space()[support[nonbasic]]


def edge_ends(lp: LinearProgram, x: np.ndarray, direction: np.ndarray) -> list[np.ndarray]:
    """The points where a line through x first meets a bound, on each side where it does."""
    bounded = (direction != 0) & ~origin_of(lp).free
    steps_to_bounds = -x[bounded] / direction[bounded]
    backward = steps_to_bounds[steps_to_bounds < 0]
    forward = steps_to_bounds[steps_to_bounds > 0]

    ends = []
    for steps in (backward, forward):
        if len(steps) == 0:
            continue
        shortest = steps[abs(steps).argmin()]
        end = x + shortest * direction
        ends.append(np.where(abs(end) > AT_BOUND * abs(x), end, 0.0))
    return ends


@np.errstate(all="ignore")
def _tableau_on(lp: LinearProgram, support: Support) -> Tableau:
    """The tableau of a basis that holds as much of the support as is independent."""
    lp = densified(lp)
    return heaviest_tableau(lp, any_tableau(lp), SUPPORT_WEIGHT * support[:, None])


@np.errstate(all="ignore")
def _is_optimal(lp: LinearProgram, support: Support, sense: int) -> bool:
    """Whether the points of a face minimise sense · cᵀx, by simplex pivots that do not move.

    The pivots go on until a basis has no negative reduced cost, which proves the face optimal, or
    has an improving column that no zero of x blocks, which proves that it is not.
    """
    m = lp.m
    tableau = _tableau_on(lp, support)
    while True:
        basic = tableau.order[:m, 0]
        nonbasic = tableau.order[m:, 0]
        reduced_costs = sense * tableau.limit[m:, 0]
        if reduced_costs[support[nonbasic]].any():
            return False  # The objective is not even constant on the face.
        improving = reduced_costs < 0
        if not improving.any():
            return bool(np.isfinite(reduced_costs).all())

        # Bland's rule, which takes the lowest column both to enter and to leave, cannot cycle.
        enters = np.where(improving, nonbasic, lp.n).argmin()
        blocking = (tableau.T[:, enters, 0] > 0) & ~support[basic]
        if not blocking.any():
            return False
        leaves = np.where(blocking, basic, lp.n).argmin()

        order = np.array(tableau.order)
        order[leaves] = nonbasic[enters]
        order[m + enters] = basic[leaves]
        tableau = tableau_of(densified(lp), order)
