"""The controls as HTML. They are the browser's own, so they work from the keyboard.

`data-setting` and `data-entry` say what an input sets, and `data-action` what a button does;
`browser/controls.js` reads them. A saved page has only the controls that work without Python.
"""

from collections.abc import Iterable
from html import escape

import numpy as np

from flows.problems.general import numbered

from .settings import METHODS, ViewSystem

MAX_SLIDERS, MAX_AXES = 12, 50
"""The most entries of a vector that get a slider, and that can be chosen as an axis."""

_RATES = {
    "alpha": ("α", 0.05, 3.0),
    "tau": ("τ", 0.05, 3.0),
    "lam": ("λ", 0.05, 4.0),
    "rho": ("ϱ₀", 0.01, 0.99),
    "kappa": ("ϰ", 0.01, 5.0),
    "omega": ("ω", 0.01, 0.99),
}
_LENSES = {"fit": ("⌂", "Fit the window"), "in": ("+", "Zoom in"), "out": ("−", "Zoom out")}

_LAYOUT = """{side}<div><nav>{tools}</nav>
<div class="bn-picture"><svg></svg><div role="tooltip" hidden></div></div>
<div class="bn-row"><button data-action="play" aria-label="Play">▶</button>{time}</div>
<div role="status" class="barrier-newton-status"><span role="alert"></span> <span></span></div>
<details><summary>Equilibria</summary><div style="overflow: auto"></div></details></div>"""


def markup(setup: ViewSystem, live: bool) -> str:
    movable = live or (setup.has_preview and setup.rule is None)
    steps = ["Undo", "Redo", "Reset", "Clear"] if live else ["Reset", "Clear"] if movable else []
    layers = ["basins", "field", "central_path", "backward"] if live else ["backward"] * movable
    tools = [_button(name.lower(), name, name) for name in steps]
    tools += [_button(action, *words) for action, words in _LENSES.items()]
    tools += [_switch(name, name.replace("_", " ")) for name in layers]
    tools += [_button(kind.lower(), kind, f"Download as {kind}") for kind in ("PNG", "SVG")]
    side = f"<aside>{''.join(_side(setup, live))}</aside>" if movable else ""
    return _LAYOUT.format(side=side, tools="".join(tools), time=_slider("t", "time", 0, 1))


def _side(setup: ViewSystem, live: bool) -> Iterable[str]:
    lp, idle = setup.lp, setup.idle
    if live and "method" not in idle:
        yield _menu("method", "method", METHODS)
    for name, (letter, low, high) in _RATES.items():
        yield "" if name in idle else _slider(name, letter, low, high, step=0.01)
    yield "" if "lam" in idle else _switch("lam", "λ = α/τ")
    vectors = {
        "c": ("Costs c", lp.names),
        "b": ("Right sides b", lp.general.row_names),
        "u0": ("Dual start u₀", numbered("u", lp.m)),
        "held": ("Held off the plane", lp.names),
    }
    for name, (title, labels) in vectors.items():
        if name in idle:
            continue
        holds = name == "u0" and live and "hold_u0" not in idle
        hold = _switch("hold_u0", "hold fixed") if holds else ""
        yield f'<section aria-label="{title}"><header><b>{title}</b>{hold}</header>'
        values = np.array(getattr(setup.settings, name))
        for k, label in enumerate(labels[:MAX_SLIDERS]):
            yield _slider(name, label, *_range(name, values, k), entry=k)
        yield "</section>"
    duals = 0 if "u0" in idle else min(lp.m, MAX_AXES)
    axes = dict.fromkeys([*lp.names[:MAX_AXES], *numbered("u", duals)])
    for k, label in enumerate(("across", "up") if live else ()):
        yield _menu("coordinates", label, axes, entry=k)


def _range(name: str, values: np.ndarray, k: int) -> tuple[float, float]:
    """Costs and duals of like size share a scale about zero. A limit or a variable has its own."""
    largest = abs(values).max() or 1.0
    own = abs(values[k]) if abs(values[k]) > 1e-12 * largest else largest
    if name in ("c", "u0"):
        return -2 * min(largest, 10 * own), 2 * min(largest, 10 * own)
    return values[k] - 1.5 * own, values[k] + 1.5 * own


def _slider(
    name: str, label: str, low: float, high: float, *, entry: int | str = "", step: float = 0.0
) -> str:
    """With a box for typed values. By default it has some hundreds of round steps."""
    step = step or 10.0 ** np.floor(np.log10((high - low) / 150))
    span = f'min="{round(low / step) * step:.12g}" max="{high:.12g}" step="{step:.12g}"'
    inputs = f'<input type="range" aria-label="{escape(label)}" {span}>'
    inputs += f'<input type="number" aria-label="value of {escape(label)}" step="any">'
    return _row(name, entry, label, inputs)


def _menu(name: str, label: str, choices: Iterable[str], entry: int | str = "") -> str:
    options = "".join(f'<option value="{text}">{text}</option>' for text in map(escape, choices))
    return _row(name, entry, label, f'<select aria-label="{label}">{options}</select>')


def _row(name: str, entry: int | str, label: str, inputs: str) -> str:
    title = f'<span title="{escape(label)}">{escape(label)}</span>'
    return f'<div class="bn-row" data-setting="{name}" data-entry="{entry}">{title}{inputs}</div>'


def _switch(name: str, label: str) -> str:
    return f'<label data-setting="{name}"><input type="checkbox">{label}</label>'


def _button(action: str, text: str, label: str) -> str:
    return f'<button data-action="{action}" title="{label}" aria-label="{label}">{text}</button>'
