"""Everything written for readers: code samples, notebooks and links."""

import importlib
import re

import nbclient
import nbformat
import pytest

from tests.oracles import ROOT

PACKAGES = ("flows", "integrators", "figures")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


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
def test_code_samples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for sample in samples(page):
        exec(compile(sample, page.name, "exec"), names)
    assert names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r'(?:\]\(|src=")(?!http|#)([\w./-]+)', text):
        assert (page.parent / target).exists(), target


@pytest.mark.jupyter
@pytest.mark.parametrize("file", NOTEBOOKS, ids=lambda file: file.stem)
def test_notebook_runs_and_is_committed_with_light_pictures(file, tmp_path):
    assert "image/png" in file.read_text(encoding="utf-8") and file.stat().st_size < 600_000
    notebook = nbformat.read(file, 4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=400)
    assert any(
        "image/png" in out.get("data", {})
        for cell in notebook.cells
        for out in cell.get("outputs", [])
    )
