"""What attracts under a user's own field, on systems whose equilibria are known."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from figures import draw_basins, explore, portrait
from figures.explorer.controls import markup
from flows import AffineScaling, BarrierNewton, Flow, Physarum, equilibria, examples
from integrators import basin_map, parameter_study, trace

LP = examples.paper()
SQUARE = {"x1": (-2, 2), "x2": (-2, 2)}
WELL = Flow(LP, lambda z: jnp.array([z[1], z[0] - z[0] ** 3 - 0.1 * z[1]]))


def listed(points):
    return [(tuple(point.x.round(6)), point.stability) for point in points]


def test_a_double_well():
    points = equilibria(WELL, region=SQUARE)
    assert listed(points) == [((-1, 0), "sink"), ((0, 0), "saddle"), ((1, 0), "sink")]
    assert_allclose(points[1].eigenvalues, np.sort(np.roots([1, 0.1, -1])))
    assert [(p.basis, p.kind, p.stable) for p in points[1:]] == [
        ((), "infeasible", False),
        ((0,), "minimum", True),
    ]
    assert "need not be complete" in repr(points) and len(points.to_pandas()) == 3


@pytest.mark.parametrize(
    ("field", "expected"),
    [
        (lambda z: jnp.array([z[1], -z[0]]), [((0, 0), "not hyperbolic")]),
        (lambda z: -((z - 0.3) ** 3), [((0.3, 0.3), "not hyperbolic")]),
        (lambda z: jnp.array([z[0] ** 2 - z[0] + 0.25, -z[1]]), [((0.5, 0), "not hyperbolic")]),
        (lambda z: jnp.array([1e-9, 1e-8]) * (z - 1), [((1, 1), "source")]),
        (lambda z: jnp.array([1e-12, -z[1]]), []),
        (lambda z: jnp.array([jnp.exp(-z[0]), -z[1]]), []),
        (lambda z: 1 / z, []),
    ],
    ids=["centre", "triple", "double", "slow", "creeping", "no zero", "pole"],
)
def test_what_is_and_is_not_an_equilibrium(field, expected):
    assert listed(equilibria(Flow(LP, field), region=SQUARE)) == expected


def test_the_papers_formula_has_no_jacobian_at_a_vertex():
    def typed(z):
        x, v = z[:2], LP.c - z[2]
        mu = 1 / (x / v).sum()
        return jnp.append(x * (mu / v - 1), mu)

    points = equilibria(Flow(LP, typed, duals=True))
    assert listed(points) == [((0, 1), "no Jacobian"), ((1, 0), "no Jacobian")]
    assert "0/0" in repr(points) and points[1].stable is None
    regular = BarrierNewton(LP)
    points = equilibria(Flow(LP, lambda z: regular(0, z), duals=True))
    assert_allclose([point.eigenvalues for point in points], -np.ones((2, 3)))


def test_a_map_of_a_lightly_damped_well():
    basins = basin_map(WELL, SQUARE, resolution=11)
    assert [a.kind for a in basins.attractors] == ["sink", "saddle", "sink"]
    assert np.bincount(basins.labels.ravel()).tolist() == [60, 1, 60] and not basins.unfinished
    assert trace(WELL, [2, 2]).fate == "converged"
    short = basin_map(WELL, SQUARE, resolution=4, max_steps=2)
    notes = " ".join(text.get_text() for text in draw_basins(short).texts)
    assert "Raise max_steps from 2" in repr(short) and "max_steps" in notes


def test_a_portrait_marks_them():
    ax = portrait(trace(WELL, [1.5, 1], ts=np.linspace(0, 9, 50)), limits=[(-2, 2), (-2, 2)])
    marks = {line.get_label(): line.get_xydata().tolist() for line in ax.lines}
    assert marks["sink"] == [[-1, 0], [1, 0]] and marks["saddle"] == [[0, 0]]


class Tilted(eqx.Module):
    """Two sinks for |p| < 0.385; below that only the left one, and above it only the right."""

    p: np.ndarray

    def __call__(self, x):
        return jnp.stack([self.p + x[0] - x[0] ** 3, 1 - x[1]])


@pytest.mark.parametrize("values", [[0.2, -0.6, 0.6, -0.2], [-0.6, 0.6]])
def test_a_study_follows_each_sink(values):
    region = {"x1": (-2, 2), "x2": (0, 2)}
    study = parameter_study(lambda p: Flow(LP, Tilted(np.array(p))), values, region, samples=200)
    left, right = study.fractions[np.argsort(values), :2].T
    assert len(study.ends) == 5 and (left[0], left[-1]) == (1, 0) and (np.diff(left) < 0).all()
    assert_allclose(left + right, 1)


def test_a_study_cannot_match_sinks_with_bases():
    with pytest.raises(ValueError, match="for some values only"):
        parameter_study(
            lambda p: Flow(LP, Tilted(np.array(p))) if p else BarrierNewton(LP), [0, 1], samples=4
        )


@pytest.mark.parametrize("engine", ["diffrax", "scipy"])
def test_a_positive_x_keeps_its_sign(engine):
    def field(z):
        x, u = z[:2], z[2:]
        return jnp.r_[-x * (LP.c - LP.A.T @ u + LP.A.T @ (LP.A @ x - LP.b)), LP.b - LP.A @ x]

    flow = Flow(LP, field, duals=True, positive=True)
    path = trace(flow, [0.3, 2], -12, engine=engine)
    assert path.fate == "converged" and path.x.min() > 0
    assert_allclose([*path.x[-1], *path.u[-1]], [1, 0, -2], atol=1e-6)


def test_positive_keeps_zeros_negative_signs_and_tiny_values():
    flow = Flow(examples.random(1, 3), lambda x: -x * jnp.array([1, 2, 3]), positive=True)
    assert_allclose(trace(flow, [1, 0, -2], ts=100).x, [[np.exp(-100), 0, -2 * np.exp(-300)]])


@pytest.mark.parametrize(
    ("field", "words"),
    [
        (lambda x: jnp.array([1 - x[1], 2 - x[2]]), r"past the end.*z\[0\] to z\[1\]"),
        (lambda x: x * jnp.exp(x)[jnp.array([0, 5])], "past the end"),
        (lambda t, z: -z, "z alone, without t"),
        (lambda x: 1j * x, "is complex"),
    ],
)
def test_slips(field, words):
    with pytest.raises((TypeError, ValueError), match=words):
        Flow(LP, field)


@pytest.mark.parametrize(
    ("flow", "shown"),
    [
        (AffineScaling(LP), {"tau", "c", "b"}),
        (Physarum(LP, u0=-3), {"c", "b"}),
        (WELL, set()),
    ],
    ids=["affine scaling", "Physarum", "Flow"],
)
def test_the_explorer_has_the_controls_that_mean_something(flow, shown, tmp_path):
    view = explore(flow, basins=False, backward=flow is not WELL)
    html = markup(view.model.setup, live=True)
    names = "method", "alpha", "tau", "lam", "c", "b", "u0", "hold_u0"
    assert {name for name in names if f'data-setting="{name}"' in html} == shown
    view.launch([0.8, 0.1])
    assert view.trajectories[-1].other.name == flow.name and "converged at (1, 0)" in view.status
    with pytest.raises(ValueError, match="alpha means nothing"):
        view.set(alpha=2)
    if shown:
        view.set(c=[2, 1])
        assert "converged at (0, 1)" in view.status
    view.save(tmp_path / "page.html")


def test_a_field_that_cannot_be_checked_for_slips_is_taken():
    halved = jax.vmap(lambda a: jax.lax.while_loop(lambda b: b > 1, lambda b: b / 2, a))
    assert Flow(LP, halved)(0, [3, 1]).tolist() == [0.75, 1]
    assert jax.jit(jax.grad(lambda k: Flow(LP, lambda z: -k * z)(0, jnp.ones(2))[0]))(2.0) == -1
