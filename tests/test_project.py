"""Everything written for readers: code samples, notebooks and links."""

import importlib
import inspect
import re
from collections import Counter

import numpy as np
import pytest
from pytest import approx

from tests.oracles import ROOT

PACKAGES = ("flows", "integrators", "figures")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))

CLAIMS = {
    "the vertices (1, 0) and (0, 1), which both attract": lambda points: (
        [(*point.x, point.stable) for point in points] == [(1, 0, True), (0, 1, True)]
    ),
    "converged, at (1, 0)": lambda fate, x: fate == "converged" and x == approx([1, 0], abs=1e-8),
    "the relative error of the first integrals, about 1e-9": lambda drift: 1e-10 < drift < 1e-8,
    "v¹ is 1.116e-44 at t = 100, and has its digits": lambda _, v: f"{v[0]:.3e}" == "1.116e-44",
    "escaped at t = ln(1/2), where b + exp(-t) r₀ reaches zero": lambda fate, t: (
        fate == "escaped" and t == approx(np.log(1 / 2))
    ),
    "the optimum, near t = 1e8, with a drift of 1e-9": lambda reason, t, drift: (
        "the optimum" in reason and round(np.log10(t)) == 8 and round(np.log10(drift)) == -9
    ),
    "the vertices are one sink, one source, and saddles": lambda found: (
        Counter(point.stability for point in found if point.kind != "infeasible")
        == {"sink": 1, "source": 1, "saddle": 4}
    ),
    "1 for the basic columns, 0 for the others": lambda eta: eta.tolist() == [1, 1, 1, 0, 0],
}
"""The comments on a sample's `print` that are not its very output, as tests of what it is given."""


def samples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize("package", PACKAGES)
def test_public_names_exist_and_are_documented(package):
    module, api = (
        importlib.import_module(package),
        (ROOT / "docs" / "api.md").read_text(encoding="utf-8"),
    )
    for name in module.__all__:
        assert getattr(module, name).__doc__ and f"`{name}" in api, name


@pytest.mark.parametrize(
    "page", [page for page in PAGES if samples(page)], ids=lambda page: page.name
)
def test_code_samples_run_and_print_what_they_claim(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = {}

    def record(*values):
        printed[inspect.currentframe().f_back.f_lineno] = values, " ".join(map(str, values))

    names = {"print": record}
    for sample in samples(page):
        printed.clear()
        exec(compile(sample, page.name, "exec"), names)
        for number, line in enumerate(sample.splitlines(), 1):
            if line.lstrip().startswith("print(") and (claim := line.partition("  # ")[2]):
                values, output = printed[number]
                if claim in CLAIMS:
                    assert CLAIMS[claim](*values), f"{line} printed {output}"
                else:
                    assert claim.partition(", which")[0] in output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    assert "glossary.md" in text or page.name == "glossary.md"
    for target in re.findall(r'(?:\]\(|src=")(?!http|#)([\w./-]+)', text):
        assert (page.parent / target).exists(), target


@pytest.mark.jupyter
@pytest.mark.parametrize("file", NOTEBOOKS, ids=lambda file: file.stem)
def test_notebook_runs_and_is_committed_with_light_pictures(file, tmp_path):
    assert "image/png" in file.read_text(encoding="utf-8") and file.stat().st_size < 600_000
    import nbclient  # it takes seconds, which only these tests should pay
    import nbformat

    notebook = nbformat.read(file, 4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=400)
    assert any(
        "image/png" in out.get("data", {})
        for cell in notebook.cells
        for out in cell.get("outputs", [])
    )
