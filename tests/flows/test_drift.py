"""The check itself: it passes right paths, and tells of an error in any part, early or late."""

import numpy as np
import pytest

from flows import BarrierNewton, BarrierProjection, LinearProgram, examples
from integrators import trace

TIMES = np.array([0, 0.5, 5, 20, 40, 60.0])
FAR = 1e11


@pytest.fixture(
    scope="module",
    params=[
        (examples.paper(), 1, [-3]),
        (examples.paper(), FAR, [-FAR]),
        (examples.workshop(), FAR, None),
        (examples.degenerate(), FAR, None),
    ],
    ids=["near", "far", "far and extended", "degenerate"],
)
def path(request):
    lp, size, u0 = request.param
    x0 = size * np.linspace(1, 2, lp.n)
    return trace(BarrierNewton(lp), x0, u0, TIMES, "integrals", v0=None if u0 else x0)


def test_a_right_path_passes(path):
    assert path.drift.max() < 1e-9


@pytest.mark.parametrize("row", [1, 3, 5])
@pytest.mark.parametrize("part", ["x", "u", "v", "x and v"])
def test_a_spoilt_row_is_told(path, part, row):
    x, u, v = path.x.copy(), path.u.copy(), path.v.copy()
    if part == "u":
        u[row] += 0.1 * abs(np.append(u[row], v[row])).max()
    # Both together keep their products, so only the linear integrals can tell.
    x[row] *= 1.1 if "x" in part else 1
    v[row] /= 1.1 if "v" in part else 1
    drift = path.flow.drift(TIMES, x, u, v).max(axis=1)
    assert drift[row] > 0.01 and np.delete(drift, row).max() < 1e-9


def test_a_far_start_of_a_projection_flow_hides_nothing(lp):
    path = trace(BarrierProjection(lp), [FAR, FAR], ts=TIMES)
    spoilt = path.x * np.where(TIMES == 60, 1.1, 1)[:, None]
    assert path.drift.max() < 1e-6 and path.flow.drift(TIMES, spoilt)[-1, -1] > 0.01


def test_a_dual_that_vanishes_by_cancellation_keeps_its_digits():
    """The last slack has a zero cost, so its equation is u + v = 0 with nothing larger in it."""
    lp = LinearProgram.from_linprog([-0.1, -0.3], [[1, 3], [0.7, 0.1], [0, 1]], [3, 1.1, 0.9])
    assert trace(BarrierNewton(lp, 2), ts=TIMES, engine="integrals").drift.max() < 1e-8
