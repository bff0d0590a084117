import jax.numpy as jnp
import pytest
from numpy.testing import assert_allclose

from figures import animate, diagnostics, draw_basins, draw_nullclines, polytope, portrait
from flows import AffineScaling, BarrierNewton, BarrierProjection, Flow, LinearProgram, Physarum
from integrators import basin_map, load, trace
from tests.oracles import DATA

POLYGON = LinearProgram.from_linprog([3, 5], [[1, 0], [0, 2], [3, 2]], [4, 12, 18], maximize=True)
FOUR = [
    BarrierNewton(POLYGON),
    BarrierProjection(POLYGON),
    AffineScaling(POLYGON, 2),
    Physarum(POLYGON, u0=[-2, -2, -2]),
]
NAMES = ["barrier-Newton", "barrier-projection", "affine scaling, τ = 2", "Physarum"]


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


def test_a_portrait_tells_sinks_from_saddles_and_sources():
    ax = portrait(FOUR[1], field=True, backward=True)
    points = {name: sorted(line.get_xydata().round(9).tolist()) for name, line in lines(ax).items()}
    assert points["sink: the maximum"] == [[2, 6]] and points["source: the minimum"] == [[0, 0]]
    assert points["saddle"] == [[0, 6], [4, 0], [4, 3]]
    assert ax.get_title() == "barrier-projection" and not ax.texts


def test_several_flows_have_a_colour_and_a_name_each():
    for ax in (portrait(FOUR), polytope(POLYGON, [trace(flow) for flow in FOUR])):
        assert len({lines(ax)[name].get_color() for name in NAMES}) == 4
        assert set(NAMES) < {text.get_text() for text in ax.get_legend().texts}
        assert "saddle" not in lines(ax)


def test_names_stay_text_and_twins_stay_apart(lp):
    twins = [Flow(lp, field, name="_$x$") for field in (jnp.negative, jnp.sin)]
    ax = portrait([trace(flow, [1, 2], ts=[0, 1], engine="scipy") for flow in twins])
    assert [t.get_text().strip() for t in ax.get_legend().texts][:2] == [r"_\$x\$", r"_\$x\$ (2)"]


def test_nullclines_leave_out_the_poles_of_a_field(lp):
    ax = polytope(lp, limits=[(0, 3), (0, 3)])
    drawn = draw_nullclines(Flow(lp, lambda z: (z - 1) / (z - 2)), ax=ax)
    assert len(drawn) >= 2
    for line in drawn:
        assert_allclose(abs(line.get_xydata() - 1).min(axis=1), 0, atol=1e-3)


def test_diagnostics_show_what_each_flow_has(lp):
    decay = trace(Flow(lp, jnp.negative), engine="scipy")
    titles = [
        [ax.get_title() for ax in diagnostics(path).axes]
        for path in (trace(FOUR[2]), load(DATA / "format-2" / "own.npz"), decay)
    ]
    assert titles[0] == titles[1] and titles[0][-1] == "Drift" and len(titles[0]) == 6
    assert titles[2] == ["Primal variables", "Objective", "Residual"]
    with pytest.raises(ValueError, match="no u1 in a flow without duals"):
        portrait(decay, ("x1", "u1"))


def test_a_map_has_its_flow_and_its_singular_set(lp, tmp_path):
    flow = BarrierProjection(lp)
    ax = draw_basins(basin_map(flow, resolution=8))
    assert ax.get_title() == "barrier-projection"
    assert_allclose(lines(ax)[r"$\det\,M = 0$"].get_xydata().sum(axis=1), 0, atol=1e-9)
    animate(trace(flow, [1, 1]), tmp_path / "flow.gif", frames=2)
    assert (tmp_path / "flow.gif").stat().st_size > 1000
