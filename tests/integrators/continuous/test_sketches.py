import numpy as np
import pytest
from numpy.testing import assert_allclose

from integrators.batch.arguments import Starts
from integrators.continuous.sketches import sketch


@pytest.mark.parametrize("way", [1, -1])
def test_sketches_meet_the_closed_form(flow, way):
    x0s, v0 = np.array([[1, -3.9], [1, -4.1], [-1, 1]]), np.array([1.0, 4])
    paths = sketch(flow, Starts(x0s, np.full((3, 1), -3.0), np.tile(v0, (3, 1))), way)
    for path, x0 in zip(paths, x0s, strict=True):
        decay = np.exp(-path.t[:-1])
        assert len(decay) > 2 and (way * np.diff(path.t) > 0).all()
        assert_allclose((path.x * path.v)[:-1], np.outer(decay, x0 * v0), rtol=1e-8)
        assert_allclose(path.x[:-1].sum(axis=1), 1 + decay * (x0.sum() - 1), 1e-8, 1e-9)
    if way == 1:
        assert [path.fate for path in paths] == ["converged", "escaped", "singular"]
        assert_allclose([path.t[-1] for path in paths[1:]], np.log([4.1, 4 / 3]), rtol=1e-6)
