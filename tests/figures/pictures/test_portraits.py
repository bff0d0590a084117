"""Pictures say what they show, follow the user's style, and show the field."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import rgb_to_hsv, to_rgb
from mpl_toolkits.mplot3d.proj3d import proj_transform
from numpy.testing import assert_allclose

import figures
import integrators as bn
from figures.layers.style import name_of
from figures.scene.curves import state_at
from flows import BarrierNewton, Flow, LinearProgram, equilibria
from tests.figures.pictures.test_drawing import key, lines

make = LinearProgram.from_linprog
SEGMENT = make([2, -1], A_eq=[[1, 1]], b_eq=[1], maximize=True, names=["a", "b"])
WIDE = [(-4, 4), (-4, 4)]


def words(ax):
    return " ".join([ax.get_title(), *(text.get_text() for text in ax.texts)]).replace("\n", " ")


def basins(lp, *region, **start):
    return figures.draw_basins(bn.basin_map(BarrierNewton(lp), *region, resolution=16, **start))


def test_a_map_says_what_its_starts_share(lp):
    extended, turned = words(basins(SEGMENT)), words(basins(SEGMENT, u0=0))
    assert "extended flow" in extended and "$v_0$ = (2, 2)" in extended
    assert "not positive" not in extended and "extended" not in turned
    assert "$v_0$ is not positive" in turned and "minus the duals" in turned
    held = words(basins(SEGMENT, {"a": (0, 1), "u": (-4, 0)}, x0=[1, 0.25]))
    assert "b = 0.25" in held and "not positive at some starts" in held
    assert not basins(lp, u0=-3).texts
    level = basins(lp.with_costs([1, 1]), "feasible")
    assert "face from (0, 1) to (1, 0), minimum" in key(level)


@pytest.mark.parametrize(
    ("lp", "status", "end"),
    [
        (LinearProgram([1, 1], -1, [1, 2]), "infeasible", r"$\Vert u \Vert \to \infty$"),
        (LinearProgram([1, -1], 1, [-1, 0]), "unbounded", r"$\Vert x \Vert \to \infty$"),
    ],
)
def test_a_problem_without_an_optimum(lp, status, end):
    ax = figures.portrait(BarrierNewton(lp))
    assert status in words(ax) and status in words(basins(lp))
    assert {"escaped", end} <= set(key(ax)) and "converged" not in key(ax)
    assert end in figures.diagnostics(bn.solve(lp)).get_suptitle()


def test_the_field_and_nullclines_match_the_closed_form(flow):
    """At u = -3, v = (1, 4), so x' = x (μ/v - 1) with μ = 1/(x¹ + x²/4)."""
    ax = figures.portrait(flow, u0=-3, limits=WIDE, field="arrows", basins=True)
    (arrows,) = (c for c in ax.collections if hasattr(c, "U"))
    x, shown = np.column_stack([arrows.X, arrows.Y]), ~arrows.Umask
    exact = x * (1 / (x @ [1, 1 / 4])[:, None] / [1, 4] - 1)
    drawn = np.column_stack([arrows.U, arrows.V])
    unit = [a[shown] / np.hypot(*a[shown].T)[:, None] for a in (drawn, exact)]
    assert shown.sum() > 350
    assert_allclose(*unit, atol=1e-9)
    for k, level in enumerate([1, 1 / 4]):
        points = np.vstack(lines(ax, f"$x^{{{k + 1}}}$ at rest"))
        near = np.array([abs(points[:, k]), abs(points @ [1, 1 / 4] - level)]) < 0.04
        assert near.any(axis=0).all() and (near.sum(axis=1) > 100).all()
    assert "trajectories leave it" in words(ax) and "basin: escaped" in key(ax)


def test_the_field_of_the_extended_flow_is_tangent_to_its_trajectories(lp):
    flow, start = BarrierNewton(lp, 2, 1, 0.5), {"u0": 0, "v0": [1, 2]}
    (arrows, _) = figures.draw_field(flow, arrows=True, **start)
    ends = bn.sweep(flow, [[arrows.X[150], arrows.Y[150]]], 0, 1e-5, v0s=[1, 2])
    dx, dy = ends.x[0] - [arrows.X[150], arrows.Y[150]]
    assert np.arctan2(dy, dx) == pytest.approx(np.arctan2(arrows.V[150], arrows.U[150]), abs=1e-3)
    assert len(figures.draw_field(flow, **start)) > 20 and figures.draw_nullclines(flow, **start)


def test_the_whole_state_of_the_papers_example(flow):
    ax = figures.portrait(flow, ("x1", "x2", "u1"), u0=-3)
    ax.figure.canvas.draw()
    found = {}
    for line in ax.lines:
        found.setdefault(name_of(line), []).append(np.array(line.get_data_3d()))
    x1, x2, u = np.hstack(found[r"$\det\,M = 0$"])
    assert_allclose(x1 * (1 - u) + x2 * (-2 - u), 0, atol=1e-9)
    assert_allclose(np.hstack(found["minimum"] + found["maximum"]).T, [[1, 0, -2], [0, 1, 1]])
    assert [path[2, 0] for path in found["converged"]] == [-3] * 20


def test_whole_orbits(flow, tmp_path):
    """Backward from (0.2, 0.2), x¹ + x² = 1 - 0.6 exp(-t) falls to zero, and u diverges."""
    paths = bn.trace_all(flow, [[0.2, 0.2]], -3)
    ax = figures.portrait(paths, backward=True, limits=[(0, 1), (0, 1)])
    (past,) = lines(ax, "backward")
    assert_allclose(past[[0, -1]], [[0.2, 0.2], [0, 0]], atol=1e-4)
    tail, tip = ax.patches[1]._posA_posB
    assert sum(tip) > sum(tail)
    back = bn.trace_all(flow, [[0.2, 0.2]], -3, [0, -0.1, -0.2])
    assert state_at(back[0], -0.1).x.sum() == pytest.approx(1 - 0.6 * np.exp(0.1))
    figures.animate(back, tmp_path / "a.gif", frames=2, t1=0.2)
    exact = figures.diagnostics(back).axes[4].lines[1]
    assert_allclose(exact.get_ydata(), 0.6 * np.exp([0, 0.1, 0.2]))


def test_methods_have_their_own_colours_and_names(flow):
    rules = bn.SteepestDescent(0.5), bn.FixedSteps(0.3, 0.3)
    runs = [bn.iterate(flow.lp, [2, 1], -3, rule) for rule in rules]
    paths = [bn.trace_all(f, [[2, 1]], -3) for f in (flow, BarrierNewton(flow.lp, 2, 1))]
    ax = figures.portrait([paths, runs])
    assert len({line.get_color() for line in ax.get_legend().get_lines()[:4]}) == 4
    assert key(ax)[1].startswith(r"$\alpha$ = 2") and key(ax)[2].endswith("SteepestDescent(ω=0.5)")
    (first,) = figures.draw_iterates(runs[0])
    assert figures.draw_iterates(runs[1], ax=first.axes)[0].get_color() != first.get_color()


def test_diagnostics_of_a_run(lp):
    run = bn.iterate(lp, [2, 1], -3, bn.FixedSteps(0.5, 0.5))
    figure = figures.diagnostics(run, legend=False)
    assert_allclose(figure.axes[4].lines[1].get_ydata()[:9], 2 * 0.5 ** np.arange(9))
    assert not figure.legends and not any(ax.get_legend() for ax in figure.axes)
    figures.diagnostics(bn.iterate(lp, [2, 1], -3, max_steps=0)).canvas.draw()


def test_the_users_style_wins(flow):
    with plt.style.context(["dark_background", {"font.size": 17, "lines.linewidth": 3}]):
        ax = figures.portrait(flow, u0=-3, ax=plt.subplots()[1])
        own = figures.portrait(flow, u0=-3, legend=False)
    for text in (ax.xaxis.label, ax.get_xticklabels()[0], *ax.get_legend().get_texts()):
        assert (text.get_fontsize(), text.get_fontfamily()) == (17, ["sans-serif"])
    assert ax.lines[0].get_linewidth() == pytest.approx(3)
    assert min(to_rgb(next(a for a in ax.lines if "det" in a.get_label()).get_color())) > 0.9
    assert own.xaxis.label.get_fontfamily()[0] == "STIXGeneral" and not own.get_legend()


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_a_legend_keeps_clear_of_other_subplots(flow, layout):
    figure, axes = plt.subplots(2, 2, figsize=(9, 9), layout=layout)
    legend = figures.portrait(flow, u0=-3, ax=axes[0, 0]).get_legend()
    figure.canvas.draw()
    assert not any(legend.get_window_extent().overlaps(ax.bbox) for ax in axes.flat[1:])


def test_fates_differ_in_hue_and_the_bar_has_the_basins_colour(flow):
    found = bn.basin_map(flow, u0=-3, resolution=16)
    ax = figures.draw_basins(found, shade=True, colours={(0,): "red"})
    escaped, singular = (
        rgb_to_hsv(ax.images[0].get_array()[found.labels == k][0]) for k in (-1, -2)
    )
    assert abs(escaped - singular)[[0, 2]].min() > 0.3 and min(escaped[1], singular[1]) > 0.1
    assert_allclose(ax.figure.axes[1].collections[-1].get_array()[0, 0], (1, 0, 0))
    square = make([1, 1], bounds=(0, 1))
    assert not figures.draw_feasible_set(square, ax=ax)[0].get_fill()


def test_a_degenerate_value_is_a_point_of_a_study():
    def family(c):
        return BarrierNewton(SEGMENT.with_costs([c, 1]))

    study = bn.parameter_study(family, [-1, 0, 1, 2, 3], {"a": (0, 2), "b": (0, 2)}, samples=50)
    assert study.names[0] == "(1, 0), maximum" and "(0, 1), maximum" in repr(study)
    ax = figures.draw_study(study)
    assert [(p.get_x(), p.get_width()) for p in ax.patches] == [(-1, 2), (1, 2)]
    assert lines(ax, study.names[study.ends.index((0, 1))])[0].tolist() == [[1, 1]]


def test_free_variables_make_no_false_corners():
    lp = make([3, 5], [[2, 1], [1, 2], [-1, -1]], [10, 11, 2], bounds=(None, None), maximize=True)
    marks = figures.draw_equilibria(equilibria(BarrierNewton(lp)))
    places = np.vstack([mark.get_xydata() for mark in marks])
    assert_allclose(sorted(places.tolist()), [[-15, 13], [3, 4], [12, -14]])


def test_a_strip_shows_both_edges_and_its_optimal_one():
    lp = make([1, 0], [[1, 0]], [5], bounds=[(0, None), (None, None)])
    ax = figures.polytope(lp, bn.solve(lp))
    (left, right), (edge,) = ax.get_xlim(), lines(ax, "optimal set")
    assert -1 < left < 0 and 5 < right < 6
    assert_allclose(edge[:, 0], 0, atol=1e-9)
    assert_allclose([edge[:, 1].min(), edge[:, 1].max()], ax.get_ylim())


def test_every_edge_of_a_pyramid_is_inked():
    roof = [[1, 0, 1], [-1, 0, 1], [0, 1, 1], [0, -1, 1]]
    ax = figures.polytope(make([0, 0, -1], roof, [1] * 4, bounds=[(None, None)] * 2 + [(0, None)]))
    ax.figure.canvas.draw()
    grey = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3].mean(axis=2)
    base = np.array([(1, 1, 0), (1, -1, 0), (-1, -1, 0), (-1, 1, 0)])
    for middle in np.vstack([np.add(base, (0, 0, 1)), base + np.roll(base, 1, axis=0)]) / 2:
        i, j = ax.transData.transform(proj_transform(*middle, ax.get_proj())[:2]).astype(int)
        assert grey[j - 2 : j + 3, i - 2 : i + 3].min() < 200


def test_arrows_and_streamlines_suit_a_logarithmic_axis(lp):
    """Every trajectory of this field is a straight line to (500, 5)."""
    flow = Flow(lp, lambda z: np.array([500, 5]) - z)
    ax = plt.subplot(xscale="log", xlim=(1, 1000), ylim=(0, 10))
    arrows, _ = figures.draw_field(flow, ax=ax, arrows=True)
    ax.figure.canvas.draw()
    outlines = [arrows.get_transform().transform(path.vertices) for path in arrows.get_paths()]
    lengths = np.array([np.hypot(*np.ptp(outline, axis=0)) for outline in outlines])
    assert (ax.bbox.height / 40 < lengths).all() and (lengths < ax.bbox.width / 20).all()
    assert np.histogram(np.log10(arrows.X), 4, (0, 3))[0].tolist() == [100] * 4
    streams = figures.draw_field(flow, ax=ax)[0]
    for line in streams.get_segments():
        x, y = ((streams.get_transform() - ax.transData).transform(line) - (500, 5))[[0, -1]].T
        assert abs(x[0] * y[1] - x[1] * y[0]) < 0.02 * 500 * 5
    assert ax.get_xlim() == (1, 1000)


@pytest.mark.parametrize(
    "lp",
    [
        make([0.6, 0.35], [[-5, -7], [-4, -2], [-2, -1]], [-8, -15, -3]),
        make([25000, 30], [[200, 0.14], [1, 0], [0, 1]], [4000, 15, 20000], maximize=True),
        make([2, 1], [[2, 1], [1, 3]], [8, 9], maximize=True),
    ],
)
def test_a_legend_of_basins_is_short(lp):
    ax = figures.portrait(BarrierNewton(lp), basins=True)
    ax.figure.canvas.draw()
    assert ax.get_legend().get_window_extent().height < ax.bbox.height / 3
    assert key(ax).count("basin: infeasible limits") == 1
    assert "e+" not in " ".join([*key(ax), words(ax)])
