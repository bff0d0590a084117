"""The explorer's notebook in JupyterLab, in headless Chromium.

Set SCREENSHOTS to a folder to keep pictures of it.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pytest

from tests.oracles import ROOT

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]

pytestmark = pytest.mark.skipif(
    not BROWSER and not os.environ.get("REQUIRE_BROWSER"), reason="there is no chromium on PATH"
)


@pytest.fixture
def address(tmp_path):
    notebook = nbformat.read(ROOT / "notebooks" / "5-explorer.ipynb", 4)
    for cell in notebook.cells:
        cell.get("outputs", []).clear()
    nbformat.write(notebook, tmp_path / "explorer.ipynb")
    folders = ("JUPYTER_RUNTIME_DIR", "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "IPYTHONDIR")
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--expose-app-in-browser",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    settings = tmp_path / "home" / "lab" / "user-settings" / "@jupyterlab"
    for name, values in {
        "apputils-extension/notification": {"fetchNews": "false"},
        "notebook-extension/tracker": {"windowingMode": "none"},
    }.items():
        (settings / name).parent.mkdir(parents=True)
        (settings / f"{name}.jupyterlab-settings").write_text(json.dumps(values))
    environment = os.environ | dict.fromkeys(folders, str(tmp_path / "home"))
    with subprocess.Popen(
        [sys.executable, "-m", "jupyterlab", *options], cwd=tmp_path, env=environment
    ) as server:
        try:
            deadline = time.monotonic() + 90
            while not (
                found := [f for f in tmp_path.glob("home/jpserver-*.json") if f.stat().st_size]
            ):
                assert server.poll() is None and time.monotonic() < deadline, (
                    "JupyterLab did not start"
                )
                time.sleep(0.2)
            time.sleep(1)
            yield "{url}lab/tree/explorer.ipynb?token={token}".format(
                **json.loads(found[0].read_text())
            )
        finally:
            server.terminate()


def test_click_and_slide(address):
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=OFFLINE)
        page = browser.new_page(viewport={"width": 1460, "height": 1300})
        page.goto(address, timeout=90_000)
        page.get_by_text("| Idle").wait_for(timeout=90_000)
        for command in ("application:toggle-left-area", "notebook:run-all-cells"):
            page.evaluate("command => window.jupyterapp.commands.execute(command)", command)
        view, polygon = (page.locator(".barrier-newton").nth(k) for k in range(2))
        status, canvas = view.locator(".barrier-newton-status"), view.locator("canvas").first
        expect(polygon).to_contain_text("converged at (4, 6)", timeout=240_000)
        expect(canvas).to_be_visible()

        def click(x1, x2):
            """The axes span -4 to 4, in a fixed part of the figure."""
            view.scroll_into_view_if_needed()
            box = canvas.bounding_box()
            across, up = 0.075 + 0.54 * (x1 + 4) / 8, 0.23 + 0.715 * (x2 + 4) / 8
            page.mouse.click(box["x"] + across * box["width"], box["y"] + (1 - up) * box["height"])

        def slide(name, share):
            track = view.locator(".widget-slider", has=page.get_by_text(name, exact=True)).locator(
                ".noUi-base"
            )
            track.click(position={"x": share * track.bounding_box()["width"], "y": 1})

        def picture():
            return canvas.evaluate("canvas => canvas.toDataURL()")

        def keep(name, part):
            if os.environ.get("SCREENSHOTS"):
                page.wait_for_timeout(3000)
                part.screenshot(path=Path(os.environ["SCREENSHOTS"]) / f"{name}.png")

        for point, fate in (
            ((-3, 1.6), "singular"),
            ((-2, -3), "escaped"),
            ((3, 3), "converged at (1, 0)"),
        ):
            click(*point)
            expect(status).to_contain_text(fate)
        click(1.2, -3.5)
        expect(status).to_contain_text("From (1.")
        slide("t", 0.2)
        keep("explorer", view)

        before = picture()
        slide("u0: u1", 0.8)
        expect(status).not_to_contain_text("converged at (1, 0)")
        click(3, 3)
        expect(status).to_contain_text("converged at (0, 1)")
        page.wait_for_function(
            "([c, old]) => c.toDataURL() !== old", arg=[canvas.element_handle(), before]
        )
        expect(polygon).to_contain_text("converged at (4, 6)")
        assert page.locator(".barrier-newton [role=alert]").count() == 0
        keep("polygon", polygon)
        browser.close()
