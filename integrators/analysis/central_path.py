"""The central path, where Ax = b, Aᵀu + v = c and all products x v are equal."""

import numpy as np
import scipy.linalg
from jaxtyping import Float

from flows import LinearProgram, default_start
from flows.common import checks
from flows.problems.program import densified
from flows.problems.standard import FREE


def central_path(lp: LinearProgram) -> Float[np.ndarray, "points variables"]:
    """Points of the central path in the user's variables, from the centre to the optimum.

    It is the trajectory on which (2.4) is zero and (2.3) is the same for every component. The
    result has no rows if the problem or its dual has no interior, for then there is no such path.

    Newton's method finds each point within the null space of A, so many constraints on a few
    variables cost little.
    """
    checks.instance("lp", lp, LinearProgram, "the problem")
    lp = densified(lp)
    if not lp.n or (lp.origin is not None and lp.origin.conflict is not None):
        return np.empty((0, len(lp.names)))
    null, feasible = scipy.linalg.null_space(lp.A), np.linalg.lstsq(lp.A, lp.b)[0]
    # The two parts of a free variable have no boundary to keep from.
    bounded = np.ones(lp.n, bool) if lp.origin is None else lp.origin.role != FREE
    Z, cost = null[bounded], null.T @ lp.c

    def settle(
        x: np.ndarray, v: np.ndarray, product: float
    ) -> tuple[np.ndarray, np.ndarray] | None:
        for _ in range(100):
            d, back = v / x[bounded], feasible - x + null @ (null.T @ x)
            pull = Z.T @ (product / x[bounded] - d * back[bounded]) - cost
            dx = back + null @ np.linalg.lstsq(Z.T @ (d[:, None] * Z), pull, rcond=1e-15)[0]
            dv = product / x[bounded] - v - d * dx[bounded]
            changes = np.append(dx[bounded] / x[bounded], dv / v)
            damping = 0.9 / max(-changes.min(initial=0.0), 0.9)
            x, v = x + damping * dx, v + damping * dv
            if abs(changes).max(initial=0.0) < 1e-4:
                return x, v
            if not 1e-60 < np.append(x[bounded], v).min() <= max(abs(x).max(), v.max()) < 1e60:
                break
        return None

    x, _, v = default_start(lp)
    products, v, points = np.mean(x * v) * np.geomspace(1e4, 1e-7, 240), v[bounded], []
    for product in products:
        found = settle(x, v, product)
        if found is None:
            break
        x, v = found
        points.append(x)
    return lp.to_user(np.reshape(points, (-1, lp.n)))
