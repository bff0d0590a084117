"""The browser's modules as one, and a page that runs them with nobody to ask."""

import json
import re
from importlib.resources import files
from string import Template

from integrators.saving.atomic import PathLike, replacing

from . import answers
from .results import Results

_FOLDER = files("figures.explorer") / "browser"


def script() -> str:
    """anywidget loads a single module. Ours share no names, so they can simply be joined."""
    modules = sorted((f for f in _FOLDER.iterdir() if f.name.endswith(".js")), key=lambda f: f.name)
    text = "\n".join(module.read_text(encoding="utf-8") for module in modules)
    return re.sub(r"^import [^;]*;$|^export (?!default)", "", text, flags=re.MULTILINE)


def style() -> str:
    return (_FOLDER / "style.css").read_text(encoding="utf-8")


def write_page(results: Results, path: PathLike, panels: bool) -> None:
    parts = [answers.answer(results), answers.detail(results, live=False, panels=panels)]
    data = json.dumps(parts).replace("<", r"\u003c")  # so that no name can end the script
    page = Template((_FOLDER / "page.html").read_text(encoding="utf-8"))
    with replacing(path) as scratch:
        scratch.write_text(page.substitute(style=style(), script=script(), data=data), "utf-8")
