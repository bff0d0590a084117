import gc

import numpy as np
import pytest
from matplotlib.backend_bases import MouseEvent
from numpy.testing import assert_allclose

from figures import explore
from figures.explorer.live import LiveExplorer
from figures.explorer.model import METHODS, Model
from flows import BarrierNewton, LinearProgram, examples


def opened(model):
    view = LiveExplorer(model)
    view.update()
    return view


@pytest.fixture
def view(lp):
    view = opened(Model(lp))
    yield view
    assert not view.controls.errors.value


def click(canvas, point):
    x, y = canvas.figure.axes[0].transData.transform(point)
    canvas.callbacks.process(
        "button_press_event", MouseEvent("button_press_event", canvas, x, y, 1)
    )


def test_model_retraces_clicks_and_undoes(lp):
    model = Model(BarrierNewton(lp, 2, 1))
    model.launch([2, 1])
    model.change(u0=2)
    assert_allclose(model.results[0].x[-1], [0, 1], atol=1e-6)
    model.clear()
    assert model.results == []
    model.undo()
    model.undo()
    assert_allclose(model.results[0].x[-1], [1, 0], atol=1e-6)
    assert model.results[0].alpha == 2
    for bad in ({"alpha": -1}, {"speed": 1}, {"method": "magic"}, {"u0": [1, 2]}):
        with pytest.raises(ValueError, match=next(iter(bad))):
            model.change(**bad)
    assert (model.settings.alpha, model.settings.u0) == (2, (-3,))


def test_a_click_launches_and_says_the_fate(view):
    for point, words in (
        ((2, 1), "converged at (1, 0)"),
        ((-1, 1), "singular"),
        ((-2, -2), "escaped"),
    ):
        click(view.controls.canvas, point)
        assert words in view.controls.status.value
        assert_allclose(view.trajectories[-1].x[0], point, atol=0.03)
    view.controls.chosen.value = 0
    assert "converged" in view.status
    view.controls.buttons["Undo"].click()
    assert len(view.trajectories) == 2
    view.controls.buttons["Clear"].click()
    assert not view.trajectories


def test_sliders_act_and_nothing_recompiles(view, compilations):
    controls = view.controls
    with compilations() as seen:
        click(controls.canvas, (2, 1))
        controls.sliders["alpha"].value = 2
        assert controls.sliders["lam"].value == 2 and "-2 (×1)" in controls.table.value
        controls.tied.value = False
        controls.sliders["lam"].value = 0.5
        controls.vectors["u0"][0].value = -2
        controls.vectors["c"][0].value = 3
        controls.time.value = 1.0
        view.redraw(320)
    assert not seen
    path = view.trajectories[0]
    assert (path.alpha, path.lam, path.lp.c.tolist()) == (2, 0.5, [3, 1])
    assert_allclose(path.x[-1], [0, 1], atol=1e-6)


@pytest.mark.parametrize("method", list(METHODS)[1:])
def test_discrete_rules(view, method, compilations):
    view.controls.method.value = method
    with compilations() as seen:
        view.controls.sliders[METHODS[method][0][0]].value = 0.7
        view.launch([-1, 1.5])
        assert method == "fixed steps" or "not an interior start" in view.status
        view.launch([2, 1])
    assert not seen and "converged at (1, 0) after" in view.status


def test_the_singular_ray_turns_toward_the_vertical(view):
    view.launch([1, -3])
    for frame, v in ((0, [1, 4]), (20, [0.121456276746695, 3.121456276746695])):
        view.controls.play.value = frame
        x1, x2 = view.scene.motion.singular.get_xydata()[0]
        assert x1 / x2 == pytest.approx(-v[0] / v[1], rel=2e-3)


def test_zooming_recomputes_the_basins(view):
    view.scene.ax.set(xlim=(1, 2), ylim=(0, 3))
    assert (
        view.basins.region.limits.tolist() == [[1, 2], [0, 3]] and (view.basins.labels == 0).all()
    )
    assert list(view.scene.image.get_extent()) == [1, 2, 0, 3]


def test_other_coordinates(view):
    view.controls.axes[1].value = "u1"
    view.launch([2, 2])
    assert view.trajectories[0].u[0] == 2 and view.scene.ax.get_ylabel() == "$u$"
    view.controls.axes[0].value = "u1"
    assert view.settings.coordinates == ("u1", "x1")


def test_an_error_shows_and_stays(view, tmp_path):
    controls = view.controls
    controls.file.value = str(tmp_path / "<missing>" / "view.png")
    controls.buttons["Save"].click()
    click(controls.canvas, (2, 1))
    assert "&lt;missing&gt;" in controls.errors.value
    controls.errors.value, controls.file.value = "", str(tmp_path / "view.png")
    controls.buttons["Save"].click()
    controls.buttons["Save"].click()
    assert sorted(file.name for file in tmp_path.iterdir()) == ["view-2.png", "view.png"]


def test_views_survive_collection_and_keep_apart(view, lp):
    other = opened(Model(lp))
    canvas, status = other.controls.canvas, other.controls.status
    del other
    gc.collect()
    click(canvas, (-1, 1))
    assert "singular" in status.value and not view.trajectories


@pytest.mark.parametrize("bounds", [(0, None), (None, None)])
def test_over_a_users_polygon(bounds):
    rows, limits = [[2, 1], [1, 2], [-1, -1]], [10, 11, -1]
    lp = LinearProgram.from_linprog(
        [3, 5], rows, limits, bounds=bounds, maximize=True, names=["a", "b"]
    )
    view = explore(lp)
    view.launch([1, 2])
    assert_allclose(view.trajectories[-1].variables[[0, -1]], [[1, 2], [3, 4]], atol=1e-6)
    assert view.scene.ax.get_xlabel() == "a"


def test_without_a_kernel_there_is_a_picture_and_one_line(capsys):
    view = explore(examples.paper(), u0=2)
    out = capsys.readouterr().out
    assert out.count("\n") == 1 and "[notebook]" in out
    assert not isinstance(view, LiveExplorer) and np.ptp(view.scene.image.get_array()) > 0
