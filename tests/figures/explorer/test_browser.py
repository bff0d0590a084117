"""Real drags in headless Chromium, in JupyterLab and on a saved page.

Set SCREENSHOTS to a folder to keep pictures.
"""

import json
import os
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose
from playwright.sync_api import expect
from scipy.optimize import linprog

from figures import explore
from flows import LinearProgram, examples
from tests import lab

pytestmark = [
    pytest.mark.jupyter,
    pytest.mark.skipif(
        not lab.BROWSER and not os.environ.get("REQUIRE_BROWSER"), reason="no chromium on PATH"
    ),
]
expect.set_options(timeout=60_000)

ROWS = [[3, 1], [3, 2], [1, 2], [0, 1]]
CELLS = [
    "import matplotlib.pyplot as plt\nfrom figures import explore\nfrom flows import examples",
    "view = explore(examples.workshop())\nview",
    "second = explore(examples.paper())\nsecond",
    "plt.plot([0, 1]), plt.title(r'$\\alpha^2$');",
]


def keep(page, name):
    if os.environ.get("SCREENSHOTS"):
        page.screenshot(path=Path(os.environ["SCREENSHOTS"]) / f"{name}.png")


def tip_at(view, pixel):
    view.page.mouse.move(*pixel)
    return view.root.get_by_role("tooltip").inner_text()


def test_drags_and_a_saved_notebook(tmp_path):
    with lab.notebook_page(tmp_path, CELLS) as page:
        lab.command(page, "notebook:run-all-cells")
        second, view = lab.View(page, "second", 1), lab.View(page)
        expect(page.locator(".jp-RenderedImage")).to_have_count(1)  # other figures stay inline
        still = page.locator("img[class^=still]").first
        expect(still).to_be_hidden()
        assert lab.evaluate(page, "len(__import__('ipywidgets').widgets.widget._instances)") == 4

        def at(*point):
            return view.pixel(np.array(point))

        def drag(*places, until):
            """A preview shows, and the status changes while the button is still down."""
            page.evaluate("pictures.length = 0")
            with view.holding(places[0]):
                view.glide(*places)
                expect(view.status).to_contain_text(until)
            view.rest()
            assert page.evaluate("pictures.some(([_, preview]) => preview)")
            expect(view.shown("selected preview")).to_have_count(0)

        def reaches_the_optimum():
            best = linprog(-np.array(view.ask("settings.c")), ROWS, view.ask("settings.b")).x
            assert_allclose(view.ask("trajectories[-1].variables[-1].tolist()"), best, atol=1e-6)

        # Side by side, and all on a laptop's screen beside the file browser.
        view.rest()
        expect(page.locator("#filebrowser")).to_be_visible()
        side, status = view.root.locator("aside").bounding_box(), view.status.bounding_box()
        left, top, width, _ = view.box()
        assert side["x"] + side["width"] < left and left + width < 1320
        assert 80 < side["y"] < top and status["y"] + status["height"] < 740
        assert tip_at(view, at(4, 6)) == "maximum at (4, 6)\nobjective 460\neigenvalues -1 (×10)"
        keep(page, "light")
        assert tip_at(view, at(7, 1.5)) == "timber: 3 tables + 2 chairs ≤ 24"
        assert tip_at(view, at(1, 5)) == "basin: (4, 6), maximum"
        assert tip_at(view, view.middle(view.shown("arrowhead"))).startswith("converged: reached")

        start = at(*view.ask("trajectories[0].variables[0].tolist()"))
        drag(start, at(3, -0.8), until="singular")
        drag(at(3, -0.8), at(1.5, 1), until="at (4, 6);")
        assert_allclose(view.ask("trajectories[0].variables[0].tolist()"), [1.5, 1], atol=0.06)
        drag(at(5, 4.5), at(4.5, 3.75), until="at (2.")
        reaches_the_optimum()
        assert_allclose(view.ask("settings.b"), [21, 21, 16, 7], atol=0.25)
        drag(view.dial() + np.array([0, -20]), view.dial() + np.array([25, 8]), until=", 0); reach")
        reaches_the_optimum()
        handle, _, right = view.slider("chairs")
        drag(handle, right, until="u₀ has moved")
        reaches_the_optimum()

        # Each drag was one step.
        after = view.ask("settings.c")
        for name, count, c in (("Undo", 2, [40, 50]), ("Redo", 2, after), ("Reset", 1, [40, 50])):
            view.root.get_by_role("button", name=name).click(click_count=count)
            view.rest()
            assert view.ask("settings.c") == c

        view.range("α").press("ArrowRight")
        for text, error in (("-1", "τ needs a positive number."), ("0.25", "")):
            view.root.get_by_label("value of τ").fill(text)
            page.keyboard.press("Enter")
            expect(view.root.locator("[role=alert]")).to_have_text(error)
        view.rest()
        assert [view.ask("settings.alpha"), view.ask("settings.tau")] == [1.01, 0.25]
        view.range("time").press("End")
        view.range("time").press("PageDown")
        view.root.get_by_label("Play").click()
        view.rest()
        expect(view.root.get_by_label("Play")).to_be_visible()  # again, at the end
        view.rest()
        assert view.ask("t") == pytest.approx(view.ask("trajectories[-1].t[-1]"))

        # The wheel zooms about the pointer. With Shift the window follows, and nothing is launched.
        window, held = np.array(view.ask("settings.limits")), at(2, 2)
        page.mouse.move(*held)
        page.keyboard.down("Control")
        page.mouse.wheel(0, -100)
        page.keyboard.up("Control")
        page.keyboard.down("Shift")
        page.mouse.click(*held)
        with view.holding(held):
            view.glide(held, moved := held + np.array([40, 20]))
        page.keyboard.up("Shift")
        view.rest()
        assert_allclose(at(2, 2), moved, atol=2)
        assert_allclose(np.ptp(view.ask("settings.limits"), 1), np.ptp(window, 1) * 2**-0.3)
        assert len(view.ask("model.clicks")) == len(second.ask("model.clicks")) == 1

        # What a cell does reaches the screen.
        view.ask("redraw(200)")
        size = "async ({href}) => { const a = new Image(); a.src = href.baseVal; "
        size += "await a.decode(); return a.width }"
        view.rest()
        assert view.root.locator("image").evaluate(size) == 200
        view.ask("set(coordinates=('tables', 'v2'), method='fixed steps', basins=False)")
        expect(view.root.get_by_label("up", exact=True)).to_have_value("v2")
        expect(view.shown("selected iterates")).to_have_count(1)
        view.root.get_by_role("button", name="Reset").click()

        lab.command(page, "apputils:change-theme", theme="JupyterLab Dark")
        expect(view.root).to_have_css("background-color", "rgb(17, 17, 17)")
        view.rest()
        keep(page, "dark")

        # At rest the browser renews the notebook's picture, and then the kernel has nothing to do.
        with page.expect_download() as download:
            view.root.get_by_label("Download as SVG").click()
        assert "tables" in ElementTree.parse(download.value.path()).getroot().itertext()
        old = still.get_attribute("src")
        page.mouse.click(*at(1, 1))
        expect(still).not_to_have_attribute("src", old)
        page.wait_for_timeout(2500)
        count = view.ask("_screen.receipt['count']")
        page.wait_for_timeout(1500)
        assert view.ask("_screen.receipt['count']") == count

        # Reopened with a new kernel, the notebook shows that picture.
        lab.command(page, "docmanager:save")
        page.evaluate("jupyterapp.shell.currentWidget.sessionContext.shutdown()")
        saved = json.loads((tmp_path / "explorer.ipynb").read_bytes())
        (shown,) = saved["cells"][1]["outputs"][1:]
        assert still.get_attribute("src").endswith(shown["data"]["image/png"].strip())
        page.reload()
        expect(page.get_by_text("model not found")).to_have_count(2)
        expect(page.get_by_text("model not found").first).to_be_hidden()
        expect(still).to_be_visible()
        keep(page, "reopened")


def test_a_saved_page_is_live_without_a_kernel_or_a_network(tmp_path):
    names = ["</script><b>tables", "$chairs$"]
    lp = LinearProgram.from_linprog([40, 50], ROWS, [21, 24, 16, 7], maximize=True, names=names)
    saved, file = explore(lp), tmp_path / "lecture.html"
    saved.save(file)
    assert file.stat().st_size < 2e6
    with lab.blank_page(offline=True, color_scheme="dark") as page:
        fetched = []
        page.on("request", lambda request: fetched.append(request.url))
        page.goto(file.as_uri())
        view = lab.View(page)

        def at(*point):
            return view.pixel(np.array(point), saved.settings.limits)

        def end():
            """That of the selected preview, on the screen."""
            view.rest()
            d = view.shown("selected preview").locator("path").first.get_attribute("d")
            return view.box()[:2] + np.array(d.rsplit("L", 1)[1].split(","), float)

        expect(view.status).to_contain_text("previews")
        expect(view.root.locator("svg text", has_text=names[0]).first).to_be_visible()
        assert view.root.locator("b", has_text="tables").count() == 0
        keep(page, "page")
        page.mouse.click(*at(1, 1))
        assert_allclose(end(), at(4, 6), atol=1)
        assert tip_at(view, at(1, 5)) == "basin: (4, 6), maximum"  # the map still holds
        with view.holding(at(5, 4.5)):
            view.glide(at(5, 4.5), at(5, 3.5))
        best = linprog([-40, -50], ROWS, [21, float(view.range("ub2").input_value()), 16, 7]).x
        assert best[0] < 3.3
        assert_allclose(end(), at(*best), atol=2)
        assert_allclose(view.middle(view.shown("optimum")), at(*best), atol=3)
        assert view.shown("central path").count() == view.shown("singular set").count() == 0
        expect(view.status).not_to_contain_text("460")
        view.range(names[1]).fill("-50")  # for which Python would move u0
        view.range("α").fill("2")
        assert_allclose(end(), at(7, 0), atol=1)
        view.root.get_by_label("Play").click()
        expect(view.root.get_by_label("value of time")).not_to_have_value("0")
        keep(page, "page moved")
        view.root.get_by_role("button", name="Reset").click()
        expect(view.status).to_contain_text("460")
        assert [url for url in fetched if not url.startswith("data:")] == [file.as_uri()]


def test_a_page_without_previews_has_no_controls_that_need_python(tmp_path):
    file = tmp_path / "steps.html"
    explore(examples.paper(), method="steepest descent", basins=False).save(file, panels=False)
    with lab.blank_page() as page:
        page.goto(file.as_uri())
        view = lab.View(page)
        page.mouse.click(*view.middle(view.portrait) + 50)
        view.range("time").press("ArrowRight")
        expect(view.shown("now").locator("path").first).to_have_attribute("d", re.compile("M"))
        assert view.root.get_by_role("slider").count() == view.shown("start").count() == 1
