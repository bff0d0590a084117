"""The browser's modules as one, and a page that runs them with nobody to ask."""

import json
import re
from importlib.resources import files

from integrators.saving.atomic import PathLike, replacing

from . import answers
from .results import Results

_FOLDER = files("figures.explorer") / "browser"

_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><title>The barrier-Newton flow</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>:root {{ color-scheme: light dark }} {style}</style>
<main></main>
<script type="module">{script}
mount(document.querySelector("main"), null).take(...{data});
</script></html>
"""


def script() -> str:
    """anywidget loads a single module. Ours share no names, so they can simply be joined."""
    modules = sorted((f for f in _FOLDER.iterdir() if f.name.endswith(".js")), key=lambda f: f.name)
    text = "\n".join(module.read_text(encoding="utf-8") for module in modules)
    return re.sub(r"^import [^;]*;$|^export (?!default)", "", text, flags=re.MULTILINE)


def style() -> str:
    return (_FOLDER / "style.css").read_text(encoding="utf-8")


def write_page(results: Results, path: PathLike, panels: bool) -> None:
    parts = [answers.answer(results, panels), answers.basins(results)]
    data = json.dumps(parts).replace("<", r"\u003c")  # so that no name can end the script
    with replacing(path) as scratch:
        scratch.write_text(_PAGE.format(style=style(), script=script(), data=data), "utf-8")
