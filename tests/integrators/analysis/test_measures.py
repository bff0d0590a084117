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
    assert fit.dimension == pytest.approx(1.42, abs=0.04)
    assert fit.error == pytest.approx(linregress(np.log(fit.boxes), np.log(fit.counts)).stderr)
    assert fit.to_pandas()["box"].tolist() == [*range(5, 31)] and f"{fit.dimension:.3f} ±" in repr(
        fit
    )
    points, line = draw_dimension(fit).lines
    assert (points.get_ydata() == fit.counts).all()
    rise = np.diff(np.log(line.get_xydata()[[0, -1]]), axis=0)[0]
    assert rise[1] / rise[0] == pytest.approx(-fit.dimension)


def test_grids_whose_measures_are_known():
    board = np.indices((25, 26)).sum(axis=0) % 2 * 10**15 - 3
    assert basin_entropy(board, 4).to_pandas().iloc[0].tolist() == pytest.approx(
        [np.log(2)] * 2 + [4]
    )
    assert boundary_dimension(board, [2, 4, 6, 12]).dimension == pytest.approx(2, abs=0.05)
    wall = np.indices((25, 25, 25))[0] > 0
    assert boundary_dimension(wall, [2, 3, 4]).dimension == pytest.approx(2)
    plain = basin_entropy(np.zeros((6, 6), int))
    assert plain.basin == 0 and np.isnan(plain.boundary) and "no box is mixed" in repr(plain)


def cantor(cells):
    """Labels that change at each point of the Cantor set, which are those of its staircase."""
    centres = (np.arange(cells) + 0.5) / cells
    digits = np.array([(centres * 3**k).astype(int) % 3 for k in range(1, 13)])
    before_gap = np.cumsum(digits == 1, axis=0) - (digits == 1) == 0
    return 2 ** np.arange(11, -1, -1) @ ((digits > 0) & before_gap)


@pytest.mark.parametrize("cells", [256, 1024])
def test_a_line_and_a_circle_have_dimension_one(cells):
    row, column = np.indices((cells, cells))
    circle = np.hypot(row - cells / 2, column - cells / 2) < 0.4 * cells
    for labels in (row > 0.37 * column + cells / 5, row > 100, circle):
        assert boundary_dimension(labels).dimension == pytest.approx(1, abs=0.04)


def test_a_cantor_set_times_a_line():
    fit = boundary_dimension(np.tile(cantor(1024), (200, 1)))
    assert fit.dimension == pytest.approx(1 + np.log(2) / np.log(3), abs=0.04)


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
