import numpy as np
import pytest
from numpy.testing import assert_allclose

from flows import BarrierNewton, LinearProgram
from flows.problems.coordinates import plane
from integrators import basin_map
from integrators.analysis.framing import frame
from integrators.batch.arguments import base_start

make = LinearProgram.from_linprog
ROWS, FREE = [[1, 0], [0, 2], [3, 2]], (None, None)
ROUTES = np.vstack([np.kron(np.eye(2), np.ones(3)), np.kron(np.ones(2), np.eye(3))])


@pytest.mark.parametrize(
    ("lp", "corners", "extended"),
    [
        (make([3, 5], ROWS, [4, 12, 18], maximize=True), [(0, 0), (4, 6)], False),
        (make([3e2, 5e2], ROWS, [4e3, 12e3, 18e3], maximize=True), [(0, 0), (4e3, 6e3)], False),
        (make([2, 1], [[-4, -2], [-2, -3]], [-16, -12]), [(0, 8), (6, 0)], False),
        (make([3, 2, 4], [[1, 1, 2], [2, 0, 3]], [4, 5], maximize=True), [(0, 4), (2.5, 0)], False),
        (make([4, 6, 9, 5, 3, 8], A_eq=ROUTES, b_eq=[5, 6, 3, 4, 4]), [(0, 4), (3, 0)], False),
        (make([1, 0], [[1, 0]], [5], bounds=[(0, None), FREE]), [(0, 0), (5, 0)], True),
        (make([1, -1], [[1, -1], [-1, 1]], [9, 7], bounds=FREE), [(9, 0), (-7, 0)], True),
        (make([1, 1], [[1, -2]], [2], maximize=True), [(0, 0), (2, 0)], True),
    ],
)
def test_the_start_is_interior_and_the_window_frames_the_set(lp, corners, extended):
    lp = BarrierNewton(lp).lp
    base = base_start(lp)
    assert min(base.x.min(), base.v.min()) > 0 and base.extended(lp) == extended
    assert_allclose(lp.A @ base.x, lp.b)
    low, high = frame(lp, plane(lp, None), base).T
    assert (low < corners).all() and (corners < high).all()
    assert (high - low).max() < 4 * np.ptp(corners, axis=0).max() + 4


def test_a_map_can_take_the_window(flow):
    basins = basin_map(flow, "feasible", resolution=8)
    assert_allclose(basins.region.limits, [[0, 2], [0, 2]], atol=0.11)
    assert_allclose(np.append(basins.region.x0, basins.region.u0), [0.5, 0.5, -3])
    assert (basins.fate == "converged").all()
    assert basin_map(flow, resolution=2).region.limits.tolist() == [[-4, 4], [-4, 4]]
