"""The explorer through its public methods, as a static picture."""

import os
from pathlib import Path

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from numpy.testing import assert_allclose
from PIL import Image
from scipy.optimize import linprog

from figures import explore
from figures.explorer.settings import METHODS
from flows import BarrierNewton, LinearProgram, examples
from tests.figures.pictures.test_drawing import lines

from_linprog = LinearProgram.from_linprog
ROWS, LIMITS = np.array([[3, 1], [3, 2], [1, 2], [0, 1]]), np.array([21, 24, 16, 7])  # workshop
THREE = {"c": [-5, -4, -3], "A_ub": [[2, 3, 1], [4, 1, 2], [3, 4, 2]], "b_ub": [5, 11, 8]}
FREE = {"c": [-3, -5], "A_ub": [[2, 1], [1, 2], [-1, -1]], "b_ub": [10, 11, -1]}
FREE["bounds"] = (None, None)
HUNDREDS = {"c": [-350, -300], "A_ub": [[1, 1], [9, 6], [12, 16]], "b_ub": [200, 1566, 2880]}
NO_INTERIOR = {"c": [1, 2, -1], "A_ub": [[1, 1, 1], [-1, -1, -1]], "b_ub": [1, -1]}


def end(view):
    return view.trajectories[-1].variables[-1]


def test_without_a_kernel_there_is_a_picture_and_one_line(lp, capsys):
    view = explore(lp, u0=2)
    out = capsys.readouterr().out
    assert out.count("\n") == 1 and "[notebook]" in out
    assert np.ptp(view.figure.axes[0].images[0].get_array()) > 0


def test_launches_are_retraced_and_undone(lp):
    view = explore(BarrierNewton(lp, 2, 1), basins=False)
    view.launch([2, 1])
    view.set(u0=2)
    assert_allclose(end(view), [0, 1], atol=1e-6)
    assert "v₀ is not positive" in view.status and "another vertex" in view.status
    view.clear()
    assert view.trajectories == []
    view.undo()
    view.undo()
    assert_allclose(end(view), [1, 0], atol=1e-6)
    view.select(0)
    assert_allclose(view.trajectories[-1].x[0], [0.5, 0.5])
    assert view.trajectories[-1].alpha == 2


@pytest.mark.parametrize(
    "bad",
    [{"alpha": -1}, {"speed": 1}, {"method": "magic"}, {"u0": [1, 2]}, {"b": [1, 2]}, {"field": 3}],
)
def test_a_bad_setting_changes_nothing(lp, bad):
    view = explore(lp, basins=False)
    before = view.settings
    with pytest.raises(ValueError, match=next(iter(bad))):
        view.set(tau=2, **bad)
    assert view.settings == before


def test_the_map_follows_the_window_and_the_coordinates(lp):
    view = explore(lp, limits=[(1, 2), (0, 3)])
    assert view.basins.labels.shape == (128, 128) and (view.basins.labels == 0).all()
    view.redraw(40)
    image = view.figure.axes[0].images[0]
    assert list(image.get_extent()) == [1, 2, 0, 3] and image.get_size() == (40, 40)
    view.set(coordinates=("x1", "u1"), basins=False)
    view.launch([2, 2])
    assert view.trajectories[-1].u[0] == 2 and view.figure.axes[0].get_ylabel() == "$u$"


@pytest.mark.parametrize("problem", [THREE, FREE, HUNDREDS, NO_INTERIOR])
def test_the_opening_start_is_interior_and_reaches_the_optimum(problem):
    view = explore(from_linprog(**problem), basins=False)
    (path,) = view.trajectories
    assert path.x[0].min() > 0 and path.v[0].min() > 0
    assert_allclose(end(view), linprog(**problem).x, rtol=1e-6, atol=1e-6)
    assert "reached the optimum" in view.status


def test_u0_moves_with_c_unless_it_is_held():
    view = explore(examples.workshop(), basins=False)
    for c in ([41, 50], [300, 50], [-20, 400], [-5, -5]):
        before = view.settings.u0
        interior = (view.flow.lp.with_costs(c).c - before @ view.flow.lp.A).min() > 0
        view.set(c=c)
        assert (view.settings.u0 == before) == interior
        assert_allclose(end(view), linprog(-np.array(c), ROWS, LIMITS).x, atol=1e-6)
    assert "u₀ has moved" in view.status
    before = view.settings.u0
    view.set(hold_u0=True, c=[9000, 50])
    assert view.settings.u0 == before and "v₀ is not positive" in view.status
    view.set(hold_u0=False)
    assert_allclose(end(view), [7, 0], atol=1e-6)


def test_a_u0_chosen_outside_stays(lp):
    view = explore(lp, u0=2, basins=False)
    view.set(c=[-3, 1])
    assert view.settings.u0 == (2,)


def test_costs_may_make_the_problem_unbounded_and_bounded_again():
    view = explore(from_linprog([1, 1], [[-1, -2]], [-2]), basins=False)
    view.set(c=[-1, 1])
    assert "The problem is unbounded" in view.status and view.trajectories[0].fate == "escaped"
    view.set(c=[3, 1])
    path = view.trajectories[0]
    assert_allclose(path.v[0], path.lp.c - path.u[0] @ path.lp.A)
    assert_allclose(end(view), [0, 1], atol=1e-6)


def test_b_bounds_and_held_variables():
    view = explore(from_linprog(**THREE), b=[6, 11, 8], basins=False)
    assert_allclose(end(view), linprog(**THREE | {"b_ub": [6, 11, 8]}).x, atol=1e-6)
    view.set(held=[9, 9, 0.25], bounds=[(0.1, None), (0.1, None), (0.1, None)])
    view.launch([0.5, 0.4])
    assert_allclose(view.trajectories[-1].variables[0], [0.5, 0.4, 0.25])
    assert_allclose(end(view), linprog(**THREE | {"b_ub": [6, 11, 8]}, bounds=(0.1, None)).x, 1e-6)
    with pytest.raises(ValueError, match="may move, but not"):
        view.set(bounds=(0, 5))
    view.set(b=[-1, 11, 8])
    assert "The problem is infeasible" in view.status


@pytest.mark.parametrize("method", list(METHODS)[1:])
def test_discrete_rules(lp, method):
    view = explore(lp, method=method, basins=False, **{METHODS[method][0][0]: 0.7})
    view.launch([-1, 1.5])
    assert method == "fixed steps" or "not an interior start" in view.status
    view.launch([2, 1])
    assert "converged at (1, 0) after" in view.status and "Multipliers" in view.status


def test_the_multipliers_of_fixed_steps(lp):
    view = explore(lp, method="fixed steps", alpha=0.3, tau=0.6, lam=2, basins=False)
    assert "0.7 (×1), 0.4 (×1), 0.85 (×1), stable" in view.status
    view.set(alpha=2.5)
    assert "-1.5 (×1), 0.4 (×1), -0.25 (×1), not stable" in view.status


def test_the_singular_ray_turns_toward_the_vertical(lp):
    view = explore(lp, basins=False)
    view.launch([1, -3])
    view.t = 2.0
    view.redraw()
    x1, x2 = lines(view.figure.axes[0], "at time")[0][0]
    assert x1 / x2 == pytest.approx(-0.121456276746695 / 3.121456276746695, rel=2e-3)


def labels(view):
    return [text.get_text() for text in view.figure.legends[0].get_texts()]


def test_switches_add_and_remove_their_layers():
    view = explore(examples.workshop())
    for name, label in {
        "basins": "basin: (4, 6), maximum",
        "field": "field at $t = 0$",
        "central_path": "central path",
        "backward": "backward in time",
    }.items():
        view.set(**{name: False})
        assert label not in labels(view)
        view.set(**{name: True})
        assert label in labels(view)
        view.set(**{name: False})


def overprinted(figure):
    """The texts that overlap another, or run off the figure."""
    drawn, canvas, draw = {}, FigureCanvasAgg(figure), Text.draw

    def noted(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text():
            drawn[text] = text.get_window_extent(renderer).padded(-0.5)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", noted)
        canvas.draw()
    assert len(drawn) > 20
    return [
        text.get_text()
        for text, box in drawn.items()
        if box.count_overlaps(drawn.values()) > 1 or figure.bbox.count_contains(box.corners()) < 4
    ]


@pytest.mark.parametrize(
    ("problem", "settings"),
    [
        (HUNDREDS | {"names": ["a very long name of a variable", "$x^$"]}, {"field": True}),
        ({"c": [1, 1], "A_ub": [[1, 1], [-1, -1]], "b_ub": [1, -3]}, {"backward": True}),
        ({"c": [-1, -2], "A_ub": [[1, 2], [3, 1]], "b_ub": [8, 9]}, {}),
        ({"c": [-1, -2], "A_ub": [[1e-6, 2e3]], "b_ub": [8]}, {}),
        ({"c": [-1, -2], "A_ub": [[1, 2]], "b_ub": [8]}, {"limits": [(9, 9.001), (-0.15, 0.1)]}),
        (
            THREE | {"names": ["wheat", "barley malt", "maize flour"]},
            {"method": "steepest descent"},
        ),
    ],
)
def test_no_labels_overprint(problem, settings):
    view = explore(from_linprog(**problem), **settings, basins="method" not in settings)
    assert overprinted(view.figure) == []
    assert all(ax.get_legend() for ax in view.figure.axes[1:])


def test_save_writes_the_figure_or_the_portrait_alone(lp, tmp_path):
    view = explore(lp, basins=False)
    view.save(tmp_path / "all.png")
    view.save(tmp_path / "alone.png", panels=False)
    whole, alone = (Image.open(tmp_path / f"{name}.png").size for name in ("all", "alone"))
    assert whole[0] > whole[1] and alone[0] < alone[1]


def test_a_large_problem_says_what_is_left_out():
    view = explore(examples.random(60, 140))
    assert "reached the optimum" in view.status
    assert "Left out: the basins" in view.status and "too slow" in view.status


@pytest.mark.skipif("NETLIB_DIR" not in os.environ, reason="NETLIB_DIR is not set")
def test_afiro():
    from flows import read

    view = explore(read(next(Path(os.environ["NETLIB_DIR"]).glob("afiro*"))))
    assert view.trajectories[0].objective[-1] == pytest.approx(-464.7531429, rel=1e-7)
    assert overprinted(view.figure) == []


def test_redo_and_reset(lp):
    view = explore(lp, alpha=2, basins=False)
    view.launch([2, 1])
    view.set(tau=3)
    view.undo()
    view.redo()
    assert view.settings.tau == 3
    view.undo()
    view.set(u0=-4)
    view.redo()  # a new step has ended what could be redone
    assert view.settings.tau == 1
    view.reset()
    assert (view.settings.alpha, view.settings.u0, len(view.trajectories)) == (2, (-3,), 1)
    view.undo()
    assert (view.settings.u0, len(view.trajectories)) == ((-4,), 2)


def test_the_figure_keeps_up_and_keeps_what_the_user_drew(lp):
    view = explore(lp, basins=False)
    ax = view.figure.axes[0]
    (own,) = ax.plot([0, 1], [2, 2])
    view.launch([2, 1])
    assert own in ax.lines and len(lines(ax, "converged")) == 2
    markers = {line.get_label(): line.get_marker() for line in ax.lines}
    assert [name for name in markers if markers[name] == markers["start"]] == ["start"]


def test_three_variables_show_the_section_that_holds_the_starts():
    view = explore(from_linprog(**THREE), basins=False)
    assert {"feasible set: section", "feasible set: shadow"} <= set(labels(view))
