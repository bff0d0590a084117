"""Write figures to files."""

import gzip
import io
import re
from pathlib import Path
from typing import Any, cast

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine

from integrators.saving.atomic import PathLike, replacing

_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def save_figure(figure: Figure | Axes, path: PathLike, dpi: float = 300) -> None:
    """Write a figure, or the figure of some axes, whole or not at all.

    The suffix of `path` sets the format. PDF embeds TrueType fonts, as journals ask, and the same
    figure always gives the same bytes.
    """
    if isinstance(figure, str | Path):
        raise TypeError("figure is a file's name; give the figure first, and then the path.")
    figure, suffix = cast(Figure, figure.figure), Path(path).suffix.lower().lstrip(".")
    if suffix not in figure.canvas.get_supported_filetypes():
        raise ValueError(f"path {path} has no picture's suffix; end it in .png, .pdf or .svg.")
    kind, buffer = "svg" if suffix == "svgz" else suffix, io.BytesIO()
    options: dict[str, Any] = {"metadata": _UNDATED[kind]} if kind in _UNDATED else {}
    with replacing(path) as scratch, mpl.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "0"}):
        _forget_layout(figure)
        # Into a buffer, since some formats record the name of their file.
        figure.savefig(buffer, format=kind, dpi=dpi, bbox_inches="tight", **options)
        data = buffer.getvalue()
        if kind in ("ps", "eps"):  # which have no option to leave the date out
            data = re.sub(rb"%%CreationDate: .*\n", b"", data, count=1)
        scratch.write_bytes(gzip.compress(data, mtime=0) if suffix == "svgz" else data)


def _forget_layout(figure: Figure) -> None:
    """A layout engine goes on from where it left the axes, so each drawing differs a little."""
    engine = figure.get_layout_engine()
    if isinstance(engine, TightLayoutEngine):
        figure.subplots_adjust(0.125, 0.11, 0.9, 0.88, 0.2, 0.2)
    if not isinstance(engine, ConstrainedLayoutEngine):
        return
    for ax in filter(Axes.get_in_layout, figure.axes):
        cell = ax.get_subplotspec()
        if cell or ax.get_label() == "<colorbar>":
            ax.set_position(cell.get_position(figure) if cell else (0.9, 0.1, 0.03, 0.8))
            ax.set_in_layout(True)
