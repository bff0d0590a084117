"""The browser's preview, run by deno, against Python's answer for the same settings."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from deno import find_deno_bin

from figures.explorer import answers, page
from figures.explorer.model import Model
from figures.explorer.results import Results
from figures.scene.curves import project
from flows import LinearProgram, examples

HERE, PIXELS = Path(__file__).parent, 500
make, FREE = LinearProgram.from_linprog, (None, None)
EDGE = make([2, 1], [[2, 1], [1, 3]], [8, 9], maximize=True)
SQUARE = make([-1, -2], [[1, 0], [-1, 0], [0, 1], [0, -1]], [1, 1, 1, 1], bounds=FREE)
BOXED = make([1, -2, 1], [[1, 1, 1]], [4], [[1, 0, -1]], [0.5], [(1, 3), (None, 2), (0, None)])
TWO_ROWS = make([-1, -2], [[1, 1], [-1, -1]], [2, -2])


def deno(*arguments, given=""):
    quiet = os.environ | {"DENO_NO_UPDATE_CHECK": "1", "NO_COLOR": "1"}
    done = subprocess.run(
        [find_deno_bin(), *arguments], input=given, capture_output=True, encoding="utf-8", env=quiet
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_modules_pass_their_own_tests():
    assert "5 passed" in deno("test", "--no-check", "--no-lock", HERE / "browser_test.js")


def test_the_modules_can_be_joined(tmp_path):
    (tmp_path / "joined.js").write_text(page.script() + "console.log(typeof mount)", "utf-8")
    assert deno("run", "--no-lock", tmp_path / "joined.js") == "function\n"


def farthest(points, line):
    """The largest distance from those points that are in the window to a line through others."""
    points = points[((points >= 0) & (points <= PIXELS)).all(axis=1)][:, None]
    line = np.vstack([line, line[-1:]]).clip(-1e9, 1e9)
    along = np.diff(line, axis=0)
    share = ((points - line[:-1]) * along).sum(axis=2) / np.maximum((along**2).sum(axis=1), 1e-300)
    gaps = points - line[:-1] - share.clip(0, 1)[..., None] * along
    return np.linalg.norm(gaps, axis=2).min(axis=1).max(initial=0.0)


@pytest.mark.parametrize(
    ("lp", "first", "later"),
    [
        (examples.paper(), {}, {"u0": [-3.5], "backward": True}),
        (examples.paper(), {}, {"u0": [0.0], "alpha": 2.5, "tau": 0.6}),  # v0 has both signs
        (examples.paper(), {}, {"u0": [1.0], "lam": 0.5, "b": [2]}),  # and here a zero
        (examples.paper(), {"coordinates": ("x1", "u1")}, {"held": [9, 1.5], "tau": 2}),
        (examples.paper(), {"coordinates": ("v2", "x2")}, {"alpha": 0.7}),
        (examples.workshop(), {}, {"b": [20, 22, 17, 6], "bounds": [(1, None), (-1, None)]}),
        (examples.workshop(), {}, {"c": [45, 40], "alpha": 0.3, "tau": 2}),
        (examples.workshop(), {"coordinates": ("chairs", "tables")}, {"alpha": 3, "tau": 0.3}),
        (examples.workshop(), {"hold_u0": True}, {"c": [140, -20]}),
        (EDGE, {}, {"tau": 1.5}),
        (EDGE, {}, {"alpha": 3, "tau": 0.3}),
        (SQUARE, {}, {"alpha": 2, "tau": 0.3}),
        (SQUARE, {}, {"alpha": 3, "tau": 0.2}),
        (SQUARE, {}, {"b": [2, 1, 1.5, 1], "c": [1, -1]}),  # the extended flow
        (BOXED, {}, {"held": [2, 0, 1.2], "b": [5, 1]}),
        (TWO_ROWS, {}, {"c": [-1.5, -1]}),
    ],
)
def test_the_preview_is_within_a_pixel_of_pythons_answer(lp, first, later):
    model = Model(lp)
    model.change(basins=False, **first)
    box = model.setup.limits
    for shares in np.random.default_rng(0).uniform(size=(12, 2)):
        model.launch(box[:, 0] + shares * np.ptp(box, axis=1))
    before = answers.answer(Results(model.session, 0.0))
    model.change(**later)
    results = Results(model.session, 0.0)
    state = json.loads(answers.answer(results))["state"]
    previews = deno(
        "run", "--no-lock", HERE / "previews.js", given=f"[{before}, {json.dumps(state)}]"
    )
    paths = [*results.paths, *filter(None, results.pasts)]
    for preview, path in zip(json.loads(previews), paths, strict=True):
        rough, exact = (
            (np.array(points, float) - box[:, 0]) / np.ptp(box, axis=1) * PIXELS
            for points in (preview, project(path.lp, results.setup.axes, path))
        )
        assert farthest(exact, rough) < 1, path
        assert farthest(rough, exact) < 1, path
