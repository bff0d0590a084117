"""The central path, where Ax = b, Aᵀu + v = c and all products x v are equal."""

import numpy as np
import scipy.linalg
from jaxtyping import Float

from flows import LinearProgram, default_start
from flows.problem import densified
from flows.standard import FREE


def central_path(lp: LinearProgram) -> Float[np.ndarray, "points variables"]:
    """Points of the central path in the user's variables, from the centre to the optimum.

    It is the trajectory on which (2.4) is zero and (2.3) is the same for every component. The
    result has no rows if the problem or its dual has no interior, for then there is no such path.
    """
    lp = densified(lp)
    if not lp.n:
        return np.empty((0, len(lp.names)))
    x, u, v = default_start(lp)
    barrier = np.ones(lp.n, bool) if lp.origin is None else lp.origin.role != FREE
    size, points = float(np.mean(x * v)), []
    v = v * barrier  # the two parts of a free variable have no boundary to keep from
    for product in size * np.geomspace(1e4, 1e-7, 240):
        for _ in range(100):
            W = np.block(
                [[np.diag(v / np.where(barrier, x, 1.0)), -lp.A.T], [lp.A, np.zeros((lp.m,) * 2)]]
            )
            pull = np.where(barrier, product / np.where(barrier, x, 1.0), 0.0) - lp.c + lp.A.T @ u
            scale = 1 / np.sqrt(np.maximum(abs(W).max(axis=1), 1e-300))
            step = scipy.linalg.lstsq(
                scale[:, None] * W * scale, scale * np.append(pull, lp.b - lp.A @ x), 1e-15
            )[0]
            dx, du = np.split(scale * step, [lp.n])
            dv = (lp.c - lp.A.T @ (u + du) - v) * barrier
            changes = np.append(dx[barrier] / x[barrier], dv[barrier] / v[barrier])
            damping = 0.9 / max(-changes.min(initial=0.0), 0.9)
            x, u, v = x + damping * dx, u + damping * du, v + damping * dv
            if (
                abs(changes).max(initial=0.0) < 1e-4
                or not 1e-30 < np.append(x, v)[np.tile(barrier, 2)].min(initial=1) < 1e30
            ):
                break
        if not np.allclose(x[barrier] * v[barrier], product, 1e-4, 0) or damping < 1:
            break
        points.append(x)
    return lp.to_user(np.reshape(points, (-1, lp.n)))
