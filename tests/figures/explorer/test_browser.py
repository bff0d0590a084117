"""Real drags in JupyterLab, in headless Chromium. Set SCREENSHOTS to a folder to keep pictures."""

import os
from pathlib import Path

import nbformat
import numpy as np
import pytest
from figures.explorer.hand import PIVOT
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from tests import lab

pytestmark = pytest.mark.skipif(
    not lab.BROWSER and not os.environ.get("REQUIRE_BROWSER"), reason="there is no chromium on PATH"
)

ROWS = [[3, 1], [3, 2], [1, 2], [0, 1]]
CELLS = [
    "from figures import explore\nfrom flows import examples",
    "view = explore(examples.workshop())\nview",
    "import figures\nfigures.polytope(examples.workshop());",
]


@pytest.mark.jupyter
def test_drags_and_a_saved_notebook(tmp_path):
    from playwright.sync_api import expect

    expect.set_options(timeout=60_000)
    with lab.notebook_page(tmp_path, CELLS) as page:
        lab.command(page, "notebook:run-all-cells")
        view = lab.View(page, "view", 0)
        still = page.locator("img[class^=barrier-newton-still]")

        def keep(name):
            if os.environ.get("SCREENSHOTS"):
                page.screenshot(path=Path(os.environ["SCREENSHOTS"]) / f"{name}.png")

        def drag(*places, until):
            """The picture and the status change while the button is still down."""
            before = view.canvas.evaluate_handle("canvas => [canvas, canvas.toDataURL()]")
            with view.holding(places[0]):
                view.glide(*places)
                expect(view.status).to_contain_text(until)
                page.wait_for_function("([canvas, old]) => canvas.toDataURL() != old", arg=before)

        def reaches_the_optimum():
            view.rest()
            best = linprog(-np.array(view.ask("settings.c")), ROWS, view.ask("settings.b")).x
            assert_allclose(view.ask("trajectories[-1].variables[-1].tolist()"), best, atol=1e-6)

        # Side by side, and all on a laptop's screen beside the file browser.
        expect(page.locator("#filebrowser")).to_be_visible()
        menu, canvas, status = (
            part.bounding_box()
            for part in (view.root.locator("select").first, view.canvas, view.status)
        )
        assert menu["x"] + menu["width"] < canvas["x"] and canvas["x"] + canvas["width"] < 1320
        assert 0 < menu["y"] < canvas["y"] and status["y"] + status["height"] < 740
        expect(still).to_be_hidden()
        expect(page.locator(".jp-RenderedImage")).to_have_count(1)  # other figures stay inline

        start = view.pixel(np.array(view.ask("trajectories[0].variables[0].tolist()")))
        drag(start, view.pixel(np.array([3, -0.8])), until="singular")
        drag(view.pixel(np.array([3, -0.8])), view.pixel(np.array([1.5, 1])), until="at (4, 6);")
        assert_allclose(view.ask("trajectories[0].variables[0].tolist()"), [1.5, 1], atol=0.06)

        drag(*(view.pixel(np.array(p)) for p in ([5, 4.5], [4.5, 3.75])), until="at (2.")
        reaches_the_optimum()
        assert_allclose(view.ask("settings.b"), [21, 21, 16, 7], atol=0.25)

        turn = (view.pixel(PIVOT + way, fractions=True) for way in ([0, 0.06], [0.06, -0.02]))
        drag(*turn, until=", 0); reached the optimum")
        reaches_the_optimum()
        keep("dragged")

        handle, _, right = view.slider("chairs", "c")
        drag(handle, right, until="u₀ has moved")
        reaches_the_optimum()
        for handle, left, right in (view.clock(), view.slider("α")):
            drag(handle, (left + right) / 2, until="From")
            view.rest()
        assert view.ask("settings.alpha") == pytest.approx(1.525, abs=0.06)
        assert (t := view.ask("t")) > 5
        view.root.get_by_label("Play").click()
        expect(view.root.get_by_label("Play")).to_be_visible()  # again, at the end
        view.rest()
        assert t < view.ask("t") == pytest.approx(view.ask("trajectories[-1].t[-1]"))

        # The wheel zooms about the pointer, and with Shift the window follows the hand.
        window, held = np.array(view.ask("settings.limits")), view.pixel(np.array([2, 2]))
        page.mouse.move(*held)
        page.keyboard.down("Control")
        page.mouse.wheel(0, -100)
        page.keyboard.up("Control")
        page.keyboard.down("Shift")
        drag(held, moved := held + np.array([40, 20]), until="From")
        page.keyboard.up("Shift")
        view.rest()
        assert_allclose(view.pixel(np.array([2, 2])), moved, atol=2)
        assert_allclose(np.ptp(view.ask("settings.limits"), 1), np.ptp(window, 1) * 2**-0.3)
        assert page.locator(".barrier-newton [role=alert]").count() == 0

        # Reopened with a new kernel, the notebook shows the last picture.
        lab.command(page, "docmanager:save")
        page.evaluate("jupyterapp.shell.currentWidget.sessionContext.shutdown()")
        last = still.get_attribute("src")
        (shown,) = nbformat.read(tmp_path / "explorer.ipynb", 4).cells[1].outputs[1:]
        assert last.endswith(shown.data["image/png"].strip())
        page.reload()
        expect(page.get_by_text("model not found")).to_have_count(1)
        expect(page.get_by_text("model not found")).to_be_hidden()
        expect(still).to_be_visible()
        keep("reopened")
