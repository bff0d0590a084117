"""A flow that no package knows of is traced, swept, mapped, saved, drawn and explored.

The penalty flow below has a closed form on the paper's example, min -2x₁ + x₂ with x₁ + x₂ = 1.
Its one sink with x ≥ 0 is (1 + 2/ρ, 0), where the eigenvalues are -(ρ + 2) and -3.
"""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import figures
import integrators as bn
from flows import equilibria, examples
from flows.generic import GenericFlow
from integrators.saving import npz
from integrators.saving.npz import storable


@storable
class Penalty(GenericFlow):
    name = "penalty"
    positive = True

    rho: float

    def _velocity(self, x):
        A, b, c = self.lp.A, self.lp.b, self.lp.c
        return -x * (c + self.rho * A.T @ (A @ x - b))


LP = examples.paper()
FLOW = Penalty(LP, rho=4.0)
SINK = [1.5, 0]
REGION = {"x1": (0, 3), "x2": (0, 3)}


def test_it_is_traced():
    ts = np.linspace(0, 2, 5)

    def by_hand(t, x):
        return -x * (np.array([-2, 1]) + 4 * (x.sum() - 1))

    expected = solve_ivp(by_hand, (0, 2), [2, 2], "DOP853", ts, rtol=1e-12, atol=0).y.T
    assert_allclose(bn.trace(FLOW, [2, 2], ts=ts).x, expected, rtol=1e-7)

    path = bn.trace(FLOW, [2, 2])
    assert path.fate == "converged" and path.flow.rho == 4
    assert_allclose(path.x[-1], SINK, atol=1e-6)


def test_it_is_swept():
    ends = bn.sweep(FLOW, [[2, 2], [0.1, 3], [0, 1]])
    assert_allclose(ends.x[:2], [SINK, SINK], atol=1e-6)
    assert_allclose(ends.x[2], [0, 0.75], atol=1e-6)  # x₁ = 0 holds it on the axis


def test_its_equilibria_are_found():
    points = {tuple(point.x.round(9)): point for point in equilibria(FLOW, region=REGION)}
    stabilities = {x: point.stability for x, point in points.items()}
    assert stabilities == {(0, 0): "source", (0, 0.75): "saddle", (1.5, 0): "sink"}
    assert_allclose(sorted(points[1.5, 0].eigenvalues), [-6, -3])


def test_it_is_mapped():
    basins = bn.basin_map(FLOW, REGION, resolution=6)
    assert (basins.labels == 0).all()
    assert_allclose(basins.attractors[0].x, SINK, atol=1e-4)


def test_a_new_value_of_its_parameter_compiles_nothing(caplog):
    bn.trace(FLOW, [2, 2])
    with jax.log_compiles():
        path = bn.trace(Penalty(LP, rho=8.0), [2, 2])
    assert "Compiling" not in caplog.text
    assert_allclose(path.x[-1], [1.25, 0], atol=1e-6)


@pytest.mark.parametrize("run", [lambda: bn.trace(FLOW, [2, 2]), lambda: bn.sweep(FLOW, [[2, 2]])])
def test_it_is_saved(run, tmp_path):
    result = run()
    result.save(tmp_path / "result.npz")
    again = bn.load(tmp_path / "result.npz")
    assert_array_equal(again.x, result.x)
    assert type(again.description) is Penalty
    assert_allclose(bn.trace(again.description, [1, 1]).x[-1], SINK, atol=1e-6)


def test_its_file_asks_for_its_class_to_be_imported(tmp_path, monkeypatch):
    bn.trace(FLOW, [2, 2]).save(tmp_path / "result.npz")
    monkeypatch.delitem(npz._MAKERS, Penalty)
    with pytest.raises(ValueError, match=r"class Penalty, which is not known here; import"):
        bn.load(tmp_path / "result.npz")


def test_it_is_drawn():
    ax = figures.portrait(FLOW, limits=list(REGION.values()), field=True)
    assert "penalty, rho = 4" in ax.get_title()
    assert "sink" in [
        text.get_text() for text in ax.figure.findobj(lambda a: hasattr(a, "get_text"))
    ]


def test_it_is_explored():
    view = figures.explore(FLOW)
    view.launch([2, 2])
    assert "converged at (1.5, 0)" in view.status

    # The flow is made again on the new problem, whose sink is at (0, 1 + 2/ρ).
    view.set(c=[1, -2])
    assert_allclose(view.trajectories[-1].x[-1], [0, 1.5], atol=1e-6)
