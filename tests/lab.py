"""JupyterLab in headless Chromium, for the explorer's tests, its benchmark and its animation."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager

import nbformat
import numpy as np

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]
OPTIONS = [
    "--no-browser",
    "--allow-root",
    "--ip=127.0.0.1",
    "--expose-app-in-browser",
    "--LabApp.extension_manager=readonly",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
]
COUNT_FRAMES = """
window.frames_shown = [];
window.frames_moving = [];  // those of a drag, which come as JPEG
const NativeBlob = Blob;
window.Blob = class extends NativeBlob {
  constructor(parts, options) {
    super(parts, options);
    if (parts?.[0] instanceof DataView) window.is_jpeg = parts[0].getUint8(0) == 0xff;
  }
  static [Symbol.hasInstance](value) { return value instanceof NativeBlob; }
};
const show = ImageBitmapRenderingContext.prototype.transferFromImageBitmap;
ImageBitmapRenderingContext.prototype.transferFromImageBitmap = function (picture) {
  frames_shown.push(Date.now() / 1000);
  if (window.is_jpeg) frames_moving.push(Date.now() / 1000);
  return show.call(this, picture);
};"""


@contextmanager
def notebook_page(folder, cells, scale=1):
    """A laptop's screen with the file browser open, and a notebook of these cells, not yet run."""
    from playwright.sync_api import sync_playwright

    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(notebook, folder / "explorer.ipynb")
    with _server(folder) as address, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=OFFLINE)
        try:
            screen = {"width": 1366, "height": 768}
            page = browser.new_page(viewport=screen, device_scale_factor=scale)
            page.set_default_timeout(90_000)
            page.add_init_script(COUNT_FRAMES)
            page.goto(address)
            page.get_by_text("| Idle").wait_for()
            yield page
        finally:
            browser.close()


def command(page, name, **arguments):
    page.evaluate(
        "async ([a, b]) => { await jupyterapp.commands.execute(a, b) }", [name, arguments]
    )


def evaluate(page, expression):
    """The value of a Python expression in the notebook's kernel, by way of JSON."""
    reply = page.evaluate(
        """async value => {
          const kernel = jupyterapp.shell.currentWidget.sessionContext.session.kernel;
          const request = {code: "", silent: true, user_expressions: {value}};
          return (await kernel.requestExecute(request).done).content.user_expressions.value;
        }""",
        f"__import__('IPython').display.Pretty(__import__('json').dumps({expression}))",
    )
    assert reply["status"] == "ok", reply
    return json.loads(reply["data"]["text/plain"])


class View:
    """The explorer that a notebook's variable `name` holds, as the `number`th on the page."""

    def __init__(self, page, name, number):
        self.page, self.name, self.root = page, name, page.locator(".barrier-newton").nth(number)
        self.status = self.root.locator(".barrier-newton-status")
        self.canvas = self.root.locator("canvas").first
        self.status.get_by_text("From").wait_for()
        self.root.evaluate("root => root.scrollIntoView({block: 'start'})")
        page.wait_for_function("frames_shown.length")

    def ask(self, attribute):
        return evaluate(self.page, f"{self.name}.{attribute}")

    def rest(self):
        """Wait until the picture is as fine as it will get."""
        deadline = time.monotonic() + 120
        while self.ask("busy"):
            assert time.monotonic() < deadline, "the explorer does not come to rest"
            self.page.wait_for_timeout(100)

    def pixel(self, point, fractions=False):
        """Where on the screen a point of the plane is, or one in fractions of the axes."""
        if not fractions:
            low, high = np.transpose(self.ask("settings.limits"))
            point = (point - low) / (high - low)
        box, corners = self.canvas.bounding_box(), np.reshape(PORTRAIT, (2, 2))
        across, up = corners[0] + point * (corners[1] - corners[0])
        return np.array([box["x"] + across, box["y"] + HEIGHT - up])

    def slider(self, text, group=""):
        """The screen's place of a slider's handle, and the two ends of its track."""
        within = self.root.locator(f".barrier-newton-{group}") if group else self.root
        slider = within.locator(".widget-slider", has=self.page.get_by_text(text, exact=True))
        slider.scroll_into_view_if_needed()
        handle, track = (
            slider.locator(f".noUi-{part}").bounding_box() for part in ("handle", "base")
        )
        height = handle["y"] + handle["height"] / 2
        places = handle["x"] + handle["width"] / 2, track["x"], track["x"] + track["width"]
        return [np.array([place, height]) for place in places]

    def clock(self):
        """The same for the time slider, while it is at its beginning."""
        box = self.root.get_by_label("time", exact=True).bounding_box()
        left, right = box["x"] + 8, box["x"] + box["width"] - 8
        return [np.array([x, box["y"] + box["height"] / 2]) for x in (left, left, right)]

    def glide(self, *stops, seconds=0.3):
        """Move the mouse through some places at an even pace, 60 times a second."""
        begun, share = time.monotonic(), 0.0
        while share < 1:
            time.sleep(1 / 60 - (time.monotonic() - begun) % (1 / 60))
            share = min((time.monotonic() - begun) / seconds, 1)
            times = np.linspace(0, 1, len(stops))
            self.page.mouse.move(*(np.interp(share, times, part) for part in np.transpose(stops)))

    @contextmanager
    def holding(self, place):
        self.page.mouse.move(*place)
        self.page.mouse.down()
        yield
        self.page.mouse.up()


@contextmanager
def _server(folder):
    home = folder / ".home"
    for name, values in {
        "apputils-extension/notification": {"fetchNews": "false"},
        "notebook-extension/tracker": {"windowingMode": "none"},
    }.items():
        file = home / "lab" / "user-settings" / "@jupyterlab" / f"{name}.jupyterlab-settings"
        file.parent.mkdir(parents=True)
        file.write_text(json.dumps(values))
    folders = ("JUPYTER_RUNTIME_DIR", "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "IPYTHONDIR")
    environment = os.environ | dict.fromkeys(folders, str(home))
    environment.pop("MPLBACKEND", None)
    arguments = [sys.executable, "-m", "jupyterlab", *OPTIONS]
    with (
        (home / "log").open("w") as log,
        subprocess.Popen(arguments, cwd=folder, env=environment, stderr=log) as server,
    ):
        try:
            deadline = time.monotonic() + 90
            while not (found := [f for f in home.glob("jpserver-*.json") if f.stat().st_size]):
                assert server.poll() is None and time.monotonic() < deadline, "no JupyterLab"
                time.sleep(0.2)
            time.sleep(1)
            details = json.loads(found[0].read_text())
            yield "{url}lab/tree/explorer.ipynb?token={token}".format(**details)
        finally:
            server.terminate()
