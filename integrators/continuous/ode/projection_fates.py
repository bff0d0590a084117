"""The end of a trajectory of a projection flow, from one state in its heaviest basis.

As in `rays`, only the terms of one equation are compared, or a component with its own start.
`grown` is log|x/x0| in the tableau's order. It is -inf for a zero, as `faded` is where r0 = 0.
"""

import numpy as np
from jaxtyping import Bool, Float

from flows.algebra.lanes import largest, some
from flows.algebra.tableau import Tableau

from ...fates.limits import DEPTH, NEAR
from .weighted import Motion


def convergence(
    tableau: Tableau, motion: Motion, grown: Float[np.ndarray, "n starts"]
) -> tuple[Float[np.ndarray, "1 starts"], Bool[np.ndarray, "n starts"]]:
    """The time left at the present rates, negative once converged; and which components stay.

    Each x_N must rest, with v* = 0, or else fall, whatever the motion of those that stay. Then v
    proves that the limit attracts. What falls must be down to `NEAR` of its start, and of each
    equation that stays.
    """
    m, terms, rates, faded = len(tableau.T), motion.terms, motion.rates, motion.faded
    # The x_B that vanish, at a degenerate limit.
    gone = (tableau.limit[:m] == 0) & (rates[:m] < 0) & (grown[:m] <= -DEPTH)
    # The x_N that nothing drives: they have no reduced cost, and no part in a vanishing row.
    rests = (tableau.limit[m:] == 0) & ~((tableau.T != 0) & gone[:, None]).any(axis=0)
    # The rate of each x_N, once the x_B that stay have come to rest.
    own = motion.drive + (terms.Q * np.where(gone, rates[:m], 0.0)[:, None]).sum(axis=0)
    shares = np.where(gone[:, None], 0.0, abs(terms.P)).max(axis=0, initial=0.0)
    # A row for each x_N and one for the residual: the logarithm that has to reach -DEPTH.
    of_columns = np.where(rests, -np.inf, np.maximum(grown[m:], np.log(shares)))
    of_residual = np.maximum(faded, np.log(largest(np.where(gone, 0.0, abs(terms.R)))))
    left = np.vstack([of_columns, of_residual])
    falls = np.vstack([-own, motion.fading])
    settled = np.vstack([rests | np.isinf(grown[m:]), np.isinf(faded)])
    wait = np.where(falls > 0, (left + DEPTH) / falls, np.inf)
    stays = np.vstack([~gone, rests & np.isfinite(grown[m:])])
    return largest(np.where(settled, -1.0, wait), -1.0), stays


def escapes(
    tableau: Tableau, motion: Motion, grown: Float[np.ndarray, "n starts"]
) -> Bool[np.ndarray, "1 starts"]:
    """Whether x has grown by 1/`NEAR` along a ray of the feasible cone, or u has as x meets a wall.

    At a wall the right side of an equation reaches zero, and no column can take over from its x_B.
    With x > 0 that row is a certificate of infeasibility.
    """
    (P, Q, K, R), rates = motion.terms, motion.rates
    m = len(P)
    # Along a ray, each row that holds a far component is a balance of far components alone.
    far = (grown >= DEPTH) & (rates > 0)
    touched = far[:m] | ((tableau.T != 0) & far[None, m:]).any(axis=1)
    others = abs(K) + abs(R) * (motion.fading > 0) + (abs(P) * ~far[None, m:]).sum(axis=1)
    ray = some(far) & ~some(touched & ~(far[:m] & (others <= NEAR)))
    # At a wall K and R dwarf a falling x_B, so they cancel. A column could still take over if its
    # term has the other sign, and it either gains on x_B or is pushed up by the fall (Q < 0).
    gaining = (P < 0) & (rates[None, m:] > rates[:m, None])
    cancels = (K * R < 0) & (abs(R) >= 1 / NEAR) & (rates[:m] < 0)
    return ray | some(cancels & ~((Q < 0) | gaining).any(axis=1))
