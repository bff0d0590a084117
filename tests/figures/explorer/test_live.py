"""The widgets, the mouse and the drawing thread, with the test in the browser's place."""

import gc
import io
import threading
import time

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from numpy.testing import assert_allclose
from PIL import Image

from figures.explorer import hand
from figures.explorer.budget import MISSING, Budget, GivingWay, Job
from figures.explorer.live import LiveExplorer
from figures.explorer.model import Model
from figures.explorer.scene import HEIGHT, WIDTH
from flows import LinearProgram, examples


@pytest.fixture
def opened(monkeypatch):
    """Views that compile nothing; the browser's test covers those that do."""
    monkeypatch.setattr("figures.explorer.frame.MAX_UNROLLED", 0)
    views = []

    def open_(lp):
        model = Model(lp)
        model.change(basins=False)
        model.open()
        views.append(LiveExplorer(model))
        views[-1].update()
        return views[-1]

    yield open_
    for view in views:
        rest(view)
        assert not view.controls.errors.value


def rest(view):
    deadline = time.monotonic() + 60
    while view.busy:
        assert time.monotonic() < deadline
        time.sleep(0.01)


def watch(view):
    """The frames that the view sends from now on."""
    frames = []

    view.screen.show = lambda frame, _: frames.append(Image.open(io.BytesIO(frame)))
    report(view, "seen", ratio=1)
    rest(view)
    return frames


def report(view, kind, receipt=None, **details):
    view.screen._handle_custom_msg({"kind": kind, "receipt": receipt, **details}, [])


def mouse(view, kind, point, fractions=False, **details):
    ax = view.scene.ax
    pixel = (ax.transAxes if fractions else ax.transData).transform(point)
    report(view, kind, place=(pixel / view.figure.bbox.size).tolist(), **details)


def drag(view, *points, kind="press", **options):
    mouse(view, kind, points[0], **options)
    for point in points[1:]:
        mouse(view, "move", point, **options)
    report(view, "release")


def test_clicks_launch_and_select_and_a_drag_is_one_step(opened, lp):
    view = opened(lp)
    for point, fate in (((2, 1), "converged at (1, 0)"), ((-1, 2), "singular"), ((-2, -2), "esc")):
        drag(view, point)  # the second lies on the constraint's line
        assert fate in view.status
        assert_allclose(view.trajectories[-1].x[0], point, atol=0.03)
    drag(view, (2, 1), (2.5, 2), (9, 3))
    assert len(view.trajectories) == 4
    assert_allclose(view.trajectories[-1].x[0], [4, 3], atol=0.03)
    view.controls.buttons["Undo"].click()
    assert_allclose(view.trajectories[-1].x[0], [2, 1], atol=0.03)
    view.controls.buttons["Clear"].click()
    assert not view.trajectories


def test_the_cursor_shows_what_can_be_held_and_a_press_outside_does_nothing(opened, lp):
    view, answers = opened(lp), []
    view.screen.send = answers.append
    for k, point in enumerate([(0.5, 0.5), (2, 2), (5, 0)]):
        mouse(view, "hover", point, receipt=k)
    cursors = {answer["receipt"]: answer["cursor"] for answer in answers}
    assert cursors == {0: "grab", 1: "crosshair", 2: "default"}
    before = view.model.session
    drag(view, (5, 0), (1, 1))
    assert view.model.session is before


def test_a_dense_screen_gets_more_pixels(opened, lp):
    frames = watch(view := opened(lp))
    report(view, "seen", ratio=2)
    drag(view, (2, 1))
    rest(view)
    assert (frames[0].size, frames[-1].size) == ((WIDTH, HEIGHT), (2 * WIDTH, 2 * HEIGHT))
    assert_allclose(view.trajectories[-1].x[0], [2, 1], atol=0.03)


@pytest.mark.parametrize("swapped", [False, True])
def test_constraints_and_the_objective_follow_the_mouse(opened, swapped):
    view, way = opened(examples.workshop()), -1 if swapped else 1
    view.set(coordinates=view.settings.coordinates[::way])
    watch(view)
    drag(view, (5, 4.5)[::way], (4.5, 4.25)[::way])  # timber: 3 · 4.5 + 2 · 4.25
    rest(view)
    assert_allclose(view.settings.b, [21, 22, 16, 7], atol=0.15)
    assert view.controls.vectors["b"][1].value == pytest.approx(view.settings.b[1], abs=0.05)
    drag(view, (0, 3)[::way], (1, 5)[::way])
    assert_allclose(view.settings.bounds, [(1, np.inf), (0, np.inf)], atol=0.05)
    drag(view, hand.PIVOT, hand.PIVOT + (-0.07, -0.03)[::way], fractions=True)
    assert np.hypot(*view.settings.c) == pytest.approx(np.hypot(40, 50), rel=0.01)
    assert_allclose(view.trajectories[0].variables[-1], [1, 0], atol=0.05)
    drag(view, hand.PIVOT, hand.PIVOT + (0.06, 0.0405)[::way], fractions=True)  # nearly (3, 2)
    assert "on a whole face" in view.status


def test_sliders_act_and_nothing_compiles(opened, lp, compilations):
    with compilations() as seen:
        view = opened(lp)
        controls, frames = view.controls, watch(view)
        controls.sliders["alpha"].value = 2
        assert controls.sliders["lam"].value == 2
        controls.tied.value = False
        controls.sliders["lam"].value = 0.5
        controls.vectors["u0"][0].value = -2.5
        controls.vectors["c"][0].value = 3
        controls.vectors["b"][0].value = 2
        report(view, "time", t=2.0)
        rest(view)
    assert not seen and len(frames) > 5
    path = view.trajectories[0]
    assert (path.alpha, path.lam, path.u[0], path.lp.c.tolist()) == (2, 0.5, -2.5, [3, 1])
    assert_allclose(path.x[-1], [0, 2], atol=1e-6)
    assert "-4 (×1), -2 (×1), -1 (×1)" in controls.table.value
    assert view.screen.clock == {"name": "t", "first": 0, "last": path.t[-1], "t": 2}
    controls.switches["backward"].value = True
    rest(view)
    assert view.screen.clock["first"] < 0
    controls.method.value = "fixed steps"
    rest(view)
    assert "multipliers" in controls.table.value and "-3 (×1)" in controls.table.value


def test_showing_a_value_does_not_round_the_setting(opened, lp):
    view = opened(lp)
    view.set(alpha=7.123456, c=[-2.000001, 900])
    assert (view.settings.alpha, view.settings.c) == (7.123456, (-2.000001, 900))
    assert view.controls.sliders["alpha"].value == pytest.approx(7.12)
    view.controls.axes[1].value = "x1"
    assert view.settings.coordinates == ("x2", "x1")


def test_sliders_suit_values_of_any_size(opened):
    c = [3e-4, 5e7]
    view = opened(LinearProgram.from_linprog(c, [[1e-4, 2e3]], [1.8e9], maximize=True))
    assert_allclose([slider.value for slider in view.controls.vectors["c"]], c, rtol=0.02)


def test_a_run_of_no_steps_is_drawn(opened, lp):
    view = opened(lp)
    view.set(method="fixed steps")
    view.launch([0, 0])
    assert view.trajectories[-1].steps == 0 and "singular after 0 steps" in view.status


def test_events_during_a_frame_make_one_more_and_it_shows_the_newest(opened, lp):
    view = opened(lp)
    watch(view)
    shown, sending, go = [], threading.Event(), threading.Event()

    def slow(frame, receipt):
        shown.append([*view.scene.plane.motion.ring.get_xydata()[0], receipt])
        sending.set()
        assert go.wait(60)

    view.screen.show = slow
    mouse(view, "press", (2, 1), receipt=0)
    assert sending.wait(60)
    for k, x in enumerate(np.linspace(2.1, 3, 30), 1):
        mouse(view, "move", (x, 1), receipt=k)
    go.set()
    rest(view)
    assert_allclose(shown, [(2, 1, 0)] + [(3, 1, 30)] * (len(shown) - 1), atol=0.03)
    assert 2 <= len(shown) <= 3  # the last is the finer one, at rest


def test_repainting_parts_gives_the_picture_of_a_full_drawing(opened):
    view = opened(examples.workshop())
    frames = watch(view)
    for change in (
        lambda: drag(view, (1, 1), (6, 6)),
        lambda: drag(view, (5, 4.5), (4, 4)),
        lambda: report(view, "time", t=view.screen.clock["last"] / 9),
        lambda: view.set(field=True, limits=[(-200, 300), (0, 0.01)]),
        lambda: view.set(method="steepest descent", field=False),
        view.clear,
    ):
        change()
        rest(view)
        with view.lock:  # on a renderer of its own, and unknown to the painter
            renderer = FigureCanvasAgg(type(view.figure)(view.figure.get_size_inches(), 100))
            with view.figure.canvas.callbacks.blocked():
                view.figure.draw(renderer.get_renderer())
        whole = np.asarray(renderer.buffer_rgba())[..., :3].astype(int)
        # Ticks lie under the frame of the axes in one, and over the map in the other.
        assert (abs(np.asarray(frames[-1]) - whole).max(axis=2) > 16).sum() < 150


def test_zooming_changes_the_window_but_is_no_step_to_undo(opened, lp):
    view = opened(lp)
    view.controls.buttons["Zoom in"].click()
    assert view.settings.limits == ((-2, 2), (-2, 2))
    mouse(view, "wheel", (0.75, 0.25), fractions=True, turn=1)  # about (1, -1)
    assert_allclose(view.settings.limits, [(-5, 3), (-3, 5)])
    drag(view, (0.5, 0.5), (0.6, 0.6), (0.75, 0.5), kind="pan", fractions=True)
    assert_allclose(view.settings.limits, [(-7, 1), (-3, 5)])
    view.controls.buttons["Fit"].click()
    assert view.settings.limits == ((-4, 4), (-4, 4))
    assert len(view.trajectories) == 1
    view.undo()
    assert not view.trajectories


def test_an_error_shows_and_stays_and_save_overwrites_nothing(opened, lp, tmp_path):
    controls = (view := opened(lp)).controls
    controls.file.value = str(tmp_path / "<missing>" / "view.png")
    controls.buttons["Save"].click()
    drag(view, (2, 1))
    assert "&lt;missing&gt;" in controls.errors.value
    controls.errors.value, controls.file.value = "", str(tmp_path / "view.png")
    controls.buttons["Save"].click()
    controls.buttons["Save portrait"].click()
    assert sorted(file.name for file in tmp_path.iterdir()) == ["view-2.png", "view.png"]


def test_names_stay_text(opened):
    names = ["<b>a</b>", "$x^$"]
    view = opened(LinearProgram.from_linprog([-1, -2], [[1, 1]], [1], names=names))
    assert len(watch(view)) == 1 and "&lt;b&gt;a" in view.controls.table.value


def test_a_view_lives_as_long_as_its_widgets(lp):
    view = LiveExplorer(Model(lp))
    button, model = view.controls.buttons["Clear"], view.model
    model.open()
    del view
    gc.collect()
    button.click()
    assert not model.clicks


def test_the_budget_learns_costs_forgets_results_and_gives_way(monkeypatch):
    budget, job = Budget(), Job("map", ["key"], lambda: ["result"], guess=9.0, size=100)
    assert budget.cost(job) == 9
    with monkeypatch.context() as patch:
        patch.setattr("figures.explorer.budget.perf_counter", iter([0, 3, 0, 2]).__next__)
        budget.run(job)
        budget.run(job)
    assert [budget.cost(job._replace(size=size)) for size in (10, 100, 400)] == [2, 2, 8]
    budget.begin_frame()
    assert budget.known("map", "key") == "result"
    budget.begin_frame()
    budget.begin_frame()
    budget.hurried = True
    budget.run(job._replace(work=lambda: [GivingWay(budget).submit(str).result()]))
    assert budget.known("map", "key") is MISSING
