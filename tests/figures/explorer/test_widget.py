"""The widget's side of the talk, with the test in the browser's place."""

import gc
import json
import sys
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose

from figures.explorer.model import Model
from figures.explorer.widget import LiveExplorer
from flows import LinearProgram, examples


def opened(lp, **settings):
    model = Model(lp)
    model.change(**settings)
    model.open()
    return LiveExplorer(model)


def ask(view, *actions, gesture=None):
    """The answer to some actions, each a name and a value; without any, to a request for detail."""
    screen = getattr(view, "_screen", view)
    listed = [{"do": name, "value": value, "gesture": gesture} for name, value in actions]
    screen._handle_custom_msg({"id": "question", "actions": listed}, [])
    assert screen.receipt["id"] == "question"
    return json.loads(screen.detail) | json.loads(screen.answer) | screen.receipt


def test_a_drag_is_one_step_to_undo_and_redo(lp):
    view = opened(lp, basins=False)
    ask(view, ("launch", [2, 1]), gesture="drag")
    answer = ask(view, ("move", [-1, 1]), gesture="drag")
    assert "singular" in answer["status"] and answer["starts"][-1]["place"] == [-1, 1]
    assert len(ask(view, ("undo", None))["starts"]) == 1
    assert_allclose(ask(view, ("redo", None))["starts"][1]["orbit"]["t"][-1], np.log(4 / 3))
    ask(view, ("set", {"alpha": 2}), ("select", 0), ("time", 1), ("set", {"limits": [[0, 1]] * 2}))
    assert (view.settings.alpha, view.t, view.trajectories[0].fate) == (2, 1, "singular")
    assert ask(view, ("fit", None))["state"]["limits"] == [[-4, 4], [-4, 4]]
    assert ask(view, ("reset", None))["state"]["alpha"] == 1
    assert (view.t, len(view.trajectories)) == (0, 1)


def test_detail_comes_at_rest_without_a_thread_a_compiler_or_matplotlib(compilations):
    view, threads, drawing = opened(examples.workshop()), threading.active_count(), []
    assert view.figure.axes  # even if the user holds one

    def watch(frame, *_):
        if frame.f_globals.get("__name__", "").startswith("matplotlib"):
            drawing.append(frame.f_code.co_name)

    with compilations() as seen:
        sys.setprofile(watch)
        answer = ask(view, ("set", {"b": [21, 22, 16, 7]}))
        sys.setprofile(None)
        assert answer["layers"]["central path"]["items"] is None
        assert_allclose(answer["starts"][0]["orbit"]["points"][-1], [3, 6.5], atol=1e-5)
        sizes = []
        while answer["more"]:
            answer = ask(view)
            sizes += [cells["size"] for cells in answer["basins"]["items"] or []]
    assert sorted(set(sizes)) == [33, 65, 129, 257, 513] and sizes == sorted(sizes)
    assert_allclose(answer["layers"]["central path"]["items"][0]["points"][-1], [3, 6.5], atol=1e-5)
    assert not seen and not drawing and threading.active_count() == threads
    assert ask(view, ("launch", [1, 1]))["more"] and not ask(view)["more"]  # only its charts


def test_redraw_reaches_the_browser_and_stays(lp):
    view = opened(lp)
    view.redraw(200)
    while (answer := ask(view))["more"]:
        pass
    (cells,) = answer["basins"]["items"]
    assert cells["size"] == 200 and sum(count for _, count in cells["runs"]) == 200**2


def test_an_error_goes_to_the_status_line_until_the_next_action(monkeypatch):
    view = opened(examples.workshop(), basins=False)
    answer = ask(view, ("set", {"bounds": [[0, 5], [0, None]]}), ("set", {"tau": 2}))
    assert "A limit may move" in answer["error"] == ask(view)["error"]
    assert answer["state"]["tau"] == 2 and not ask(view, ("launch", [1, 1]))["error"]
    monkeypatch.setattr("figures.explorer.results.solve", lambda _: 1 / 0)
    answer = ask(view, ("set", {"c": [1, 2]}))
    assert "ZeroDivisionError" in answer["error"] and not answer["more"]


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "fixed steps", "field": True},
        {"method": "steepest descent", "coordinates": ("v1", "u2")},
        {"backward": True, "field": True, "b": [-1, 24, 16, 7]},
        {"c": [0, 0]},
    ],
)
def test_every_answer_is_strict_json_with_known_roles(settings):
    view = opened(examples.workshop(), basins=False, **settings)
    answer = ask(view, ("launch", [0, 0]), ("launch", [-1, 9]), ("select", 0), ("time", 1))
    while answer["more"]:
        answer = ask(view)
    assert not answer["error"]
    json.loads(f"[{view._screen.answer}, {view._screen.detail}]", parse_constant=pytest.fail)
    parts = [*answer["layers"].values(), *answer["starts"], *answer["charts"]]
    assert {item["role"] for part in parts for item in part["items"]} <= {*answer["roles"]}


def test_names_stay_text_in_the_controls_the_table_and_the_page(tmp_path):
    names = ['</script><b a="', "$x^$ & <!--"]
    view = opened(LinearProgram.from_linprog([-1, -2], [[1, 1]], [1], names=names), basins=False)
    answer = ask(view)
    assert answer["frame"]["axes"] == names
    assert not [name for name in names if name in answer["controls"] + answer["table"]]
    view.save(tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert text.count("</script") == 1 and "<!--" not in text


def test_a_view_lives_as_long_as_its_widget_and_outlives_close(lp):
    view = opened(lp, basins=False)
    screen, model = view._screen, view.model
    del view
    gc.collect()
    ask(screen, ("clear", None))
    assert not model.clicks
    view = opened(lp, basins=False)
    screen = view._screen
    view.close()
    view.launch([2, 1])
    assert screen.comm is None and len(view.trajectories) == 2
