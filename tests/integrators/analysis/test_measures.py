import numpy as np
import pytest
from scipy.stats import linregress

from figures import draw_dimension
from integrators import basin_entropy, basin_map, boundary_dimension


def test_the_published_case_of_newtons_method():
    line = np.linspace(-1, 1, 300)
    z = line + 1j * line[:, None]
    for _ in range(200):
        z -= (z**3 - 1) / (3 * z**2)
    labels = np.round(np.angle(z) * 3 / (2 * np.pi)).astype(int)
    entropy, fit = basin_entropy(labels, box=6), boundary_dimension(labels, range(5, 31))
    assert (entropy.basin, entropy.boundary) == pytest.approx((0.1218, 0.6952), abs=5e-5)
    assert fit.dimension == pytest.approx(1.385, abs=5e-4)
    assert fit.error == pytest.approx(linregress(np.log(fit.boxes), np.log(fit.counts)).stderr)
    assert fit.to_pandas()["box"].tolist() == [*range(5, 31)] and "1.385 ±" in repr(fit)
    points, line = draw_dimension(fit).lines
    assert (points.get_ydata() == fit.counts).all()
    rise = np.diff(np.log(line.get_xydata()[[0, -1]]), axis=0)[0]
    assert rise[1] / rise[0] == pytest.approx(-1.385, abs=5e-4)


def test_grids_whose_measures_are_known():
    board = np.indices((25, 26)).sum(axis=0) % 2 * 10**15 - 3
    assert basin_entropy(board, 4).to_pandas().iloc[0].tolist() == pytest.approx(
        [np.log(2)] * 2 + [4]
    )
    assert boundary_dimension(board, [2, 4, 6, 12]).dimension == pytest.approx(2, abs=0.05)
    wall = np.indices((24, 24, 24))[0] > 0
    assert boundary_dimension(wall, [2, 3, 4]).dimension == pytest.approx(2)
    plain = basin_entropy(np.zeros((6, 6), int))
    assert plain.basin == 0 and np.isnan(plain.boundary) and "no box is mixed" in repr(plain)


def test_the_flows_boundaries_are_smooth(flow):
    basins = basin_map(flow, {"x1": (-4, 4.1), "x2": (-3, 4)}, u0=-3)
    assert boundary_dimension(basins, range(8, 33)).dimension == pytest.approx(1, abs=0.1)
    assert basin_entropy(basins).boundary < np.log(2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: basin_entropy(np.eye(9)), "grid of integers"),
        (lambda: basin_entropy(np.eye(4, dtype=int)), "a box below 6"),
        (lambda: basin_entropy(np.eye(9, dtype=int), 1), "box is 1"),
        (lambda: boundary_dimension(np.eye(30, dtype=int), [3, 4, 4]), "three or more"),
        (lambda: boundary_dimension(np.ones((30, 30), int)), "holds a boundary"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
