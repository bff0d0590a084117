"""Write figures to files, so that the same figure always gives the same bytes.

Left alone, matplotlib records the date and the file's name, gives the parts of an SVG random
names, and lays the figure out a little differently each time. Each of these is undone here.
"""

import gzip
import io
import re
from pathlib import Path
from typing import cast

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine

from integrators.saving.atomic import PathLike, replacing

_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
"""The metadata that leaves the date out, for the formats that have such an option."""

_TRUETYPE = 42
"""PostScript's number for TrueType fonts. matplotlib's default is Type 3."""

_DEFAULT_MARGINS = {
    "left": 0.125,
    "bottom": 0.11,
    "right": 0.9,
    "top": 0.88,
    "wspace": 0.2,
    "hspace": 0.2,
}
"""Those of a new figure in matplotlib."""

_COLOUR_BAR_PLACE = (0.9, 0.1, 0.03, 0.8)
"""Left, bottom, width and height. The layout moves the bar, so any fixed place would do."""


def save_figure(figure: Figure | Axes, path: PathLike, dpi: float = 300) -> None:
    """Write a figure, or the figure of some axes, whole or not at all.

    The suffix of `path` sets the format. PDF embeds TrueType fonts, as journals ask, and the same
    figure always gives the same bytes.
    """
    if isinstance(figure, str | Path):
        raise TypeError("figure is a file's name; give the figure first, and then the path.")
    figure = cast(Figure, figure.figure)  # a figure's own `figure` is itself
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in figure.canvas.get_supported_filetypes():
        raise ValueError(f"path {path} has no picture's suffix; end it in .png, .pdf or .svg.")
    with replacing(path) as scratch:
        scratch.write_bytes(_render(figure, suffix, dpi))


def _render(figure: Figure, suffix: str, dpi: float) -> bytes:
    """The contents of the file. They go through a buffer, which has no name to record."""
    if suffix == "svgz":
        # matplotlib's own compression would record the time.
        return gzip.compress(_render(figure, "svg", dpi), mtime=0)

    buffer = io.BytesIO()
    options = {"metadata": _UNDATED[suffix]} if suffix in _UNDATED else {}
    with mpl.rc_context({"pdf.fonttype": _TRUETYPE, "svg.hashsalt": "0"}):
        _forget_layout(figure)
        figure.savefig(buffer, format=suffix, dpi=dpi, bbox_inches="tight", **options)  # type: ignore[arg-type]
    data = buffer.getvalue()
    if suffix in ("ps", "eps"):
        # These have no option to leave the date out.
        data = re.sub(rb"%%CreationDate: .*\n", b"", data, count=1)
    return data


def _forget_layout(figure: Figure) -> None:
    """Put the axes in fixed places, since a layout engine goes on from where it left them."""
    engine = figure.get_layout_engine()
    if isinstance(engine, TightLayoutEngine):
        figure.subplots_adjust(**_DEFAULT_MARGINS)
    elif isinstance(engine, ConstrainedLayoutEngine):
        for ax in figure.axes:
            if ax.get_in_layout():
                _reset_position(ax, figure)


def _reset_position(ax: Axes, figure: Figure) -> None:
    """Move a subplot or a colour bar. Any other axes were placed by hand, and stay."""
    cell = ax.get_subplotspec()
    if cell is not None:
        ax.set_position(cell.get_position(figure))
    elif ax.get_label() == "<colorbar>":
        ax.set_position(_COLOUR_BAR_PLACE)
    ax.set_in_layout(True)  # `set_position` takes axes out of the layout
