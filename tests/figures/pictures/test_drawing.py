from dataclasses import replace

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose
from PIL import Image, ImageSequence

import figures
import integrators as bn
from figures.paper import plates
from figures.pictures import animation
from flows import BarrierNewton, LinearProgram, equilibria, examples

FREE = (None, None)


def lines(ax, label):
    return [line.get_xydata() for line in ax.lines if label in line.get_label()]


def key(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.filterwarnings("error")
def test_rows_far_outside_the_window_leave_the_arrow_alone(flow):
    path = bn.trace(flow, [0.3, 2], -3, engine="integrals")
    far = replace(path, x=np.vstack([path.x[:-1], [1e299, 1e299]]))
    ax = plt.subplot(xlim=(0, 3), ylim=(0, 3))
    figures.draw_trajectories(far, ax=ax)
    assert len(ax.patches) == 1


def test_figure_1():
    (ax,) = figures.paper_figure(1).axes
    (ray,), curves = lines(ax, "det"), lines(ax, "converged")
    assert ray[:, 0].min() >= 0 and "−3" in ax.get_title()
    assert_allclose(ray @ [1, 1 / 4], 0, atol=1e-9)
    assert sum(curve[0, 1] < 0 for curve in curves) > 3
    assert_allclose([curve[-1] for curve in curves], [[1, 0]] * len(curves), atol=1e-6)
    assert len(ax.patches) >= len(curves)  # the arrows


def test_figure_2():
    curves = lines(figures.paper_figure(2).axes[0], "converged")
    assert len(curves) > 10
    assert_allclose([curve[-1] for curve in curves], [[0, 1]] * len(curves), atol=1e-6)


@pytest.mark.parametrize(("number", "names"), [(3, "pqrs"), (4, "pqrsfg")])
def test_figures_3_and_4(number, names):
    ax = figures.paper_figure(number).axes[0]
    corners = {text.get_text().strip("$"): text.xy for text in ax.texts}
    assert "".join(corners) == names
    x0, u0, omega = plates.STEPS[number]
    run = bn.iterate(examples.paper(), x0, u0, bn.SteepestDescent(omega), 1)
    assert_allclose(corners["r"], [omega / run.eta.max(), omega / (1 - run.eta.min())])
    assert_allclose(lines(ax, "minimum")[0], [[run.alpha[0], run.tau[0]]])


@pytest.mark.parametrize("number", [5, 6])
def test_figures_5_and_6(number):
    (ax,) = figures.paper_figure(number).axes
    (envelope,), ((peak,),) = lines(ax, "their minimum"), lines(ax, "its maximum")
    assert_allclose(peak, envelope[envelope[:, 1].argmax()], atol=1e-12)
    assert (peak[0] > 0) == (number == 5)
    assert plates.first_iterate(number).tau_max * plates.STEPS[number][2] < 1


def test_figure_7():
    runs = lines(figures.paper_figure(7).axes[0], "iterates")
    assert_allclose([run[-1] for run in runs], [[1, 0]] * 5, atol=1e-9)


def test_portrait_in_any_coordinates(flow):
    path = bn.trace(flow, [2, 1], -3)
    ax = figures.portrait([path, bn.iterate(flow.lp, [2, 1], -3)], ("u", "v2"))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$u$", "$v^{2}$")
    assert_allclose(lines(ax, "converged")[0], np.column_stack([path.u, path.v[:, 1]]))
    assert {"iterates", "feasible set", "minimum"} <= set(key(ax))
    ax = figures.portrait(flow, u0=2)
    assert ax.get_title() == "$u_0$ = 2"
    assert_allclose([curve[-1] for curve in lines(ax, "converged")], [[0, 1]] * 20, atol=1e-6)


def test_an_escape_does_not_take_over_the_window(flow):
    ax = figures.portrait(bn.trace(flow, [1, -4.1], -3), ("x1", "u"))
    assert abs(np.array(ax.get_ylim())).max() < 20


def test_layers_work_alone_and_leave_the_settings_alone(flow, tmp_path):
    plt.figure()
    before = dict(mpl.rcParams)
    for artists in (
        figures.draw_trajectories(bn.trace(flow, [5, 7], -3)),
        figures.draw_iterates(bn.iterate(flow.lp, [5, 7], -3)),
        figures.draw_feasible_set(flow.lp),
        figures.draw_equilibria(equilibria(flow)),
        figures.draw_singular_set(bn.singular_set(flow.lp, u0=-3)),
        figures.draw_central_path(examples.workshop()),
    ):
        ax, points = artists[0].axes, artists[0].get_xydata()
        assert all(ax.viewLim.contains(*point) for point in points)
    figures.save_figure(ax, tmp_path / "a.pdf")
    assert dict(mpl.rcParams) == before


def test_basin_map_colours_and_legend(flow):
    basins = bn.basin_map(flow, {"x1": (-4, 4), "u": (-6, 5)}, [0, 1.5], resolution=24)
    ax = figures.draw_basins(basins, colours={(0,): "red", (1,): "blue"})
    assert key(ax)[:4] == ["(1, 0), minimum", "(0, 1), maximum", "escaped", "singular"]
    assert (ax.images[0].get_array()[basins.labels == 1] == (0, 0, 1)).all() and lines(ax, "det")
    assert key(figures.draw_basins(basins, by="fate"))[0] == "converged"
    brightness = figures.draw_basins(basins, shade=True).images[0].get_array().sum(axis=2)
    first = basins.labels == 0
    assert np.corrcoef(brightness[first], basins.t[first])[0, 1] < -0.9


def test_the_optimum_has_one_colour_in_every_map_and_in_a_study(lp):
    study = bn.parameter_study(
        lambda c: BarrierNewton(lp.with_costs([c, 1])), [-2, 0, 2, 3], u0=-3, samples=99
    )
    colours = {line.get_label(): line.get_color() for line in figures.draw_study(study).lines}
    assert colours["(1, 0), minimum"] != colours["(0, 1), minimum"]
    for c in (-2, 3):  # the minimum is at (1, 0), and then at (0, 1)
        found = bn.basin_map(BarrierNewton(lp.with_costs([c, 1])), u0=-3, resolution=4)
        corner = figures.draw_basins(found).images[0].get_array()[-1, -1]
        assert_allclose(corner, to_rgb(colours["(1, 0), minimum"]))


def test_charts_of_the_discrete_methods(lp):
    assert "escaped" in key(figures.draw_step_map(bn.step_map(lp, [1, 1], -3, [0.5, 3], [0.5, 1])))
    ax = figures.draw_orbits(bn.orbits(lp, [1, 1], -3, 1, [0.5, 1], transient=100, keep=2), "u")
    assert ax.get_xlabel() == r"$\tau$"
    assert_allclose(lines(ax, "fixed")[0], [[0.5, -2], [1, -2]])
    run = bn.iterate(lp, [1, 1], -3)
    assert_allclose(figures.draw_convergence({"_mine": run}).lines[0].get_ydata(), run.error)


def test_diagnostics(flow):
    path = bn.trace(BarrierNewton(flow.lp, 2, 1), [0.3, 2], -3)
    products = figures.diagnostics(path).axes[3]
    assert_allclose(products.lines[0].get_ydata(), 0.09 * np.exp(-2 * path.t), rtol=1e-6)
    assert_allclose(products.lines[2].get_ydata(), 0.09 * np.exp(-2 * path.t))
    for x0, u0 in (([1, 0], -2), ([-1, 1], -3), ([1, -5], -3)):
        figures.diagnostics(bn.trace(flow, x0, u0)).canvas.draw()
    figure = figures.diagnostics(bn.solve(examples.random(60, 300)))
    assert [text.get_text()[-5:].strip() for text in figure.legends[0].get_texts()] == [
        "(60)",
        "(240)",
    ]


@pytest.mark.parametrize(
    ("lp", "title"),
    [
        (examples.workshop(), "Maximum 460 at (4, 6)"),
        (examples.klee_minty(), "Maximum 1 at (0, 0, 1)"),
        (LinearProgram([1, 1, 1], 1, [3, 1, 2]), "Minimum 1 at (0, 1, 0)"),
        (LinearProgram.from_linprog([1, 2]), "Minimum 0 at (0, 0)"),
        (LinearProgram.from_linprog([1, 2], bounds=(3, 3)), "Minimum 9 at (3, 3)"),
        (
            LinearProgram.from_linprog([1, 2, 3], -np.eye(3), [0] * 3, bounds=FREE),
            "Minimum 0 at (0, 0, 0)",
        ),
        (LinearProgram.from_linprog([-1, 0], [[1, 0]], [1], bounds=FREE), "Minimum −1 at (1, 0)"),
        (
            LinearProgram.from_linprog([-1, -1], [[1, 1]], [1], bounds=FREE),
            "Minimum −1 at (0.5, 0.5)",
        ),
        (LinearProgram.from_linprog([-2, -1], [[1, 1]], [2e4]), "Minimum −40,000 at (20,000, 0)"),
        (
            LinearProgram.from_linprog(
                [1, 2], [[1, 1]], [2e6 + 1], bounds=(1e6, None), maximize=True
            ),
            "Maximum 3,000,002 at (1,000,000, 1,000,001)",
        ),
        (LinearProgram.from_linprog([1, 2, 3], maximize=True), "The problem is unbounded"),
        (LinearProgram.from_linprog([1, 2], [[1, 1]], [-1]), "The problem is infeasible"),
    ],
)
def test_polytope(lp, title):
    answer = bn.solve(lp)
    ax = figures.polytope(lp, answer)
    ax.figure.canvas.draw()
    figures.diagnostics(answer).canvas.draw()
    assert ax.get_title() == title


def test_names_stay_text(tmp_path):
    names = [r"$\frac_$", "_<b>&x"]
    lp = LinearProgram.from_linprog([1, 2], [[1, 1]], [4], maximize=True, names=names)
    answer = bn.solve(lp)
    for figure in (figures.polytope(lp), figures.diagnostics(answer)):
        with mpl.rc_context({"svg.fonttype": "none"}):
            figures.save_figure(figure, tmp_path / "names.svg")
        svg = (tmp_path / "names.svg").read_text(encoding="utf-8")
        assert r">$\frac_$<" in svg and ">_&lt;b&gt;&amp;x<" in svg
    assert "<b>" not in answer._repr_html_() and "$\\frac" not in answer._repr_html_()


@pytest.mark.parametrize("suffix", ["png", "pdf", "svg", "svgz", "eps", "ps"])
def test_a_figure_is_always_saved_as_the_same_bytes(flow, tmp_path, suffix, monkeypatch):
    shaded = figures.draw_basins(bn.basin_map(flow, u0=-3, resolution=8), shade=True)
    for ax in (figures.portrait(bn.trace_all(flow, [[2, 1]], -3)), shaded):
        files = [tmp_path / f"{name}.{suffix}" for name in ("first", "second")]
        for file, date in zip(files, ("1000", "2000"), strict=True):
            monkeypatch.setenv("SOURCE_DATE_EPOCH", date)
            figures.save_figure(ax, file, dpi=50)
            ax.figure.canvas.draw()  # as a notebook does between two cells
        assert files[0].read_bytes() == files[1].read_bytes()


def test_the_clock_of_an_animation_stops_with_its_paths(flow, tmp_path, monkeypatch):
    frames, draw = [], FigureCanvasAgg.draw

    def noted(canvas):
        (ax,) = canvas.figure.axes
        frames.append((ax.get_title()[-4:], ax.lines[-3].get_xydata()))
        draw(canvas)

    monkeypatch.setattr(FigureCanvasAgg, "draw", noted)
    paths = [bn.trace(flow, [0.3, 2], -3, ts, "integrals") for ts in ([0, 1, 2], [0, 1])]
    figures.animate(paths, tmp_path / "a.gif", frames=3)
    assert [(t, len(points)) for t, points in frames] == [("0.00", 2), ("1.00", 2), ("2.00", 1)]
    assert frames[-1][1].sum() == pytest.approx(1 + 1.3 * np.exp(-2))  # by (2.4)


def test_animation_keeps_time(flow, tmp_path):
    def delays(fps):
        figures.animate(paths, tmp_path / "a.gif", frames=3, fps=fps)
        with Image.open(tmp_path / "a.gif") as gif:
            return [frame.info["duration"] for frame in ImageSequence.Iterator(gif)]

    paths = bn.trace_all(flow, [[1, -3], [2, 2]], -3)
    assert delays(30) == [30, 40, 30] and not plt.get_fignums()
    with pytest.warns(UserWarning, match="fps is 120"):
        assert delays(120) == [20, 20, 20]


@pytest.mark.parametrize("frames", [20_001, 10**12, 1e18, 10**30])
def test_too_many_frames_are_refused_at_once(flow, tmp_path, frames):
    paths = bn.trace_all(flow, [[2, 2]], -3)
    with pytest.raises(ValueError, match=r"^frames is .*; give at most 20,000\.$"):
        figures.animate(paths, tmp_path / "a.gif", frames=frames)
    assert not list(tmp_path.iterdir())


def test_the_stated_limit_on_frames_is_itself_allowed(flow, tmp_path, monkeypatch):
    assert f"{animation.MAX_FRAMES:,}" in figures.animate.__doc__
    monkeypatch.setattr(animation, "MAX_FRAMES", 3)
    figures.animate(bn.trace_all(flow, [[2, 2]], -3), tmp_path / "a.gif", frames=3)
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.n_frames == 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda flow: figures.portrait([]), "paths is empty"),
        (lambda flow: figures.portrait(flow, ("x1", 0)), "two different"),
        (lambda flow: figures.portrait(flow, limits=(0, 1)), "limits is"),
        (lambda flow: figures.portrait(flow.lp), r"holds a LinearProgram.*BarrierNewton\(lp\)"),
        (
            lambda flow: figures.draw_trajectories(bn.iterate(flow.lp)),
            "not what trace.*draw_iterates",
        ),
        (lambda flow: figures.diagnostics([]), "not one trajectory"),
        (lambda flow: figures.portrait(flow, (0, 1, "u"), field=True), "give two coordinates"),
        (lambda flow: figures.portrait(flow, (0, 1, "u", "v1")), "two or three"),
        (lambda flow: figures.portrait(flow, field="lines"), "'arrows'"),
        (lambda flow: figures.polytope(examples.random(3, 6)), "two or three"),
        (lambda flow: figures.paper_figure(8), "1 to 7"),
        (lambda flow: figures.save_figure(plt.figure(), "a.docx"), "suffix"),
    ],
)
def test_bad_input(flow, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(flow)


def test_swapped_arguments_of_save_figure_are_named():
    with pytest.raises(TypeError, match="figure first"):
        figures.save_figure("a.png", plt.figure())
