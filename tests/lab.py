"""JupyterLab in headless Chromium, for the explorer's tests, its benchmark and its animation."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager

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
WATCH = """
// The times of the frames in which a portrait changed, and whether it then held a preview.
window.pictures = [];
let last = "";
(function look() {
  const portraits = [...document.querySelectorAll("[data-window=portrait]")];
  const now = portraits.flatMap((each) => [...each.querySelectorAll("g > path:first-child")])
    .map((path) => path.getAttribute("d")).join();
  if (now !== last) pictures.push([Date.now() / 1000, !!document.querySelector(
    "[data-window=portrait] [data-role$=preview]")]);
  last = now;
  requestAnimationFrame(look);
})();"""


@contextmanager
def blank_page(scale=1, **options):
    """A laptop's screen. An error in one of our scripts fails the test."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=OFFLINE)
        try:
            screen, errors = {"width": 1366, "height": 768}, []
            page = browser.new_page(viewport=screen, device_scale_factor=scale, **options)
            page.set_default_timeout(90_000)
            page.on("pageerror", lambda error: errors.append(error.stack or ""))
            page.add_init_script(WATCH)
            yield page
            assert not [stack for stack in errors if "blob:" in stack or "file:" in stack]
        finally:
            browser.close()


@contextmanager
def notebook_page(folder, cells, scale=1):
    """A laptop's screen with the file browser open, and a notebook of these cells, not yet run."""
    import nbformat  # it takes seconds, which only the tests that come here should pay

    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(notebook, folder / "explorer.ipynb")
    with _server(folder) as address, blank_page(scale) as page:
        page.goto(address)
        page.get_by_text("| Idle").wait_for()
        yield page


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
    """The `number`th explorer on a page; in a notebook, the variable `name` holds it."""

    def __init__(self, page, name="view", number=0):
        self.page, self.name, self.root = page, name, page.locator(".barrier-newton").nth(number)
        self.status = self.root.get_by_role("status")
        self.portrait = self.root.locator("[data-window=portrait]")
        self.status.get_by_text("From").wait_for()
        self.root.evaluate("root => root.scrollIntoView({block: 'start'})")

    def ask(self, attribute):
        return evaluate(self.page, f"{self.name}.{attribute}")

    def rest(self):
        """Wait until the picture is as fine as it will get."""
        self.page.evaluate(
            "new Promise(r => requestAnimationFrame(() => requestAnimationFrame(r)))"
        )
        self.root.and_(self.page.locator("[aria-busy=false]")).wait_for()

    def shown(self, role):
        return self.portrait.locator(f"[data-role='{role}']")

    def box(self):
        """The portrait's left, top, width and height on the screen."""
        return self.portrait.evaluate("""window => {
          const {x, y} = window.ownerSVGElement.getBoundingClientRect();
          const [left, top, width, height] = ["x", "y", "width", "height"].map(
            (name) => Number(window.getAttribute(name)));
          return [x + left, y + top, width, height];
        }""")

    def pixel(self, point, limits=None):
        """Where on the screen a point of the plane is."""
        low, high = np.transpose(limits or self.ask("settings.limits"))
        (across, up), (left, top, width, height) = (point - low) / (high - low), self.box()
        return np.array([left + across * width, top + (1 - up) * height])

    def middle(self, locator):
        """Found and measured in one call, since the next frame may replace the element."""
        box = locator.evaluate_all("([node]) => node.getBoundingClientRect().toJSON()")
        return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])

    def dial(self):
        return self.middle(self.root.locator("[data-role=dial] circle"))

    def range(self, text):
        return self.root.get_by_role("slider", name=text, exact=True)

    def slider(self, text):
        """The screen's place of a slider's handle, and the two ends of its track."""
        self.range(text).scroll_into_view_if_needed()
        box = self.range(text).bounding_box()
        share = self.range(text).evaluate("a => (a.value - a.min) / (a.max - a.min)")
        places = box["x"] + 8 + np.array([share, 0, 1]) * (box["width"] - 16)
        return [np.array([place, box["y"] + box["height"] / 2]) for place in places]

    def glide(self, *stops, seconds=0.3):
        """Move the mouse through some places at an even pace. A move waits for a frame."""
        begun, share = time.monotonic(), 0.0
        while share < 1:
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
