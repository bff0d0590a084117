"""Write figures to files."""

from pathlib import Path
from typing import Any, cast

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from integrators.saving.atomic import PathLike, replacing

_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


def save_figure(figure: Figure | Axes, path: PathLike, dpi: float = 300) -> None:
    """Write a figure, or the figure of some axes, whole or not at all.

    The suffix of `path` sets the format. PDF embeds TrueType fonts, as journals ask, and the same
    figure always gives the same bytes.
    """
    figure, kind = cast(Figure, figure.figure), Path(path).suffix.lower().lstrip(".")
    if kind not in figure.canvas.get_supported_filetypes():
        raise ValueError(f"path {path} has no picture's suffix; end it in .png, .pdf or .svg.")
    options: dict[str, Any] = {"metadata": _UNDATED[kind]} if kind in _UNDATED else {}
    with replacing(path) as scratch, mpl.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "0"}):
        figure.savefig(scratch, format=kind, dpi=dpi, bbox_inches="tight", **options)
