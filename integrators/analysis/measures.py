"""How intricate the boundaries of a basin map are."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy
from jaxtyping import Float, Int

from flows.common import checks
from flows.common.arrays import ArrayLike
from flows.common.tables import Columns, Table, Tabular

from .attractors import Labelled


@dataclass(frozen=True, repr=False)
class Entropy(Tabular):
    """The mean of -Σ p ln p over boxes, where p are the fractions of the labels in a box.

    Attributes:
        basin: The mean over all boxes.
        boundary: The mean over the mixed ones, or NaN if none is. Above ln 2 it indicates a
            fractal boundary.
        box: The side of a box, in cells.
    """

    basin: float
    boundary: float
    box: int

    def _columns(self) -> Columns:
        return {name: [value] for name, value in vars(self).items()}

    def _table(self) -> Table:
        boundary = "none: no box is mixed" if np.isnan(self.boundary) else f"{self.boundary:.4f}"
        rows = [("basin", f"{self.basin:.4f}"), ("boundary", boundary)]
        return Table(f"Entropy in boxes of {self.box} cells", rows)


@dataclass(frozen=True, eq=False, repr=False)
class Dimension(Tabular):
    """A box-counting dimension: the slope of ln(counts) against -ln(boxes).

    Attributes:
        dimension, error: The slope by least squares, and its standard error.
        boxes, counts: The sides of the boxes, in cells, and how many of each the boundary needs.
        fitted: The counts on the fitted line.
    """

    dimension: float
    error: float
    boxes: Int[np.ndarray, " sizes"]
    counts: Float[np.ndarray, " sizes"]
    fitted: Float[np.ndarray, " sizes"]

    def _columns(self) -> Columns:
        return {"box": self.boxes, "count": self.counts, "fitted": self.fitted}

    def _table(self) -> Table:
        fit = f"{self.dimension:.3f} ± {self.error:.3f}"
        rows = [("boxes", self.boxes), ("mixed", self.counts.round())]
        return Table("Boundary", [("dimension", fit), *rows])


def basin_entropy(basins: Labelled | ArrayLike, box: int = 6) -> Entropy:
    """The basin entropy and the boundary entropy of Daza et al. (2016).

    Args:
        basins: A map, or any grid of integer labels. Every fate counts as a label.
        box: The side of a box, in cells. What is left over at the far edges is dropped.
    """
    box = checks.count("box", box, least=2)
    entropies = _entropies(_labels(basins), box)
    mixed = entropies[entropies > 0]
    boundary = float(mixed.mean()) if mixed.size else np.nan
    return Entropy(basin=float(entropies.mean()), boundary=boundary, box=box)


def boundary_dimension(
    basins: Labelled | ArrayLike, boxes: Iterable[int] = range(3, 16)
) -> Dimension:
    """The box-counting dimension of the boundaries, which is 1 for smooth curves in a plane.

    Args:
        basins: A map, or any grid of integer labels. Every fate counts as a label.
        boxes: Three or more sides of boxes, in cells. Neighbours share their edge cells, so
            that no boundary runs between them. `draw_dimension` shows how straight the fit is.
    """
    labels = _labels(basins)
    given = boxes if isinstance(boxes, Iterable) else [boxes]
    sizes = np.unique([checks.count("boxes", size, least=2) for size in given])
    if len(sizes) < 3:
        raise ValueError(f"boxes is {boxes!r}; give three or more sizes, as in range(3, 16).")
    counts = np.array([_mixed_boxes(labels, size) for size in sizes])
    if not counts.all():
        raise ValueError(
            f"basins has no box of {sizes[counts.argmin()]} cells with two labels; "
            "give a map that holds a boundary, or leave out that size."
        )
    line, covariance = np.polyfit(-np.log(sizes), np.log(counts), 1, cov=True)
    fitted = np.exp(np.polyval(line, -np.log(sizes)))
    slope, error = float(line[0]), float(np.sqrt(covariance[0, 0]))
    return Dimension(dimension=slope, error=error, boxes=sizes, counts=counts, fitted=fitted)


def _labels(basins: Labelled | ArrayLike) -> np.ndarray:
    """The grid, with its labels renumbered from 0."""
    labels = np.asarray(basins.labels if isinstance(basins, Labelled) else basins)
    if labels.dtype.kind not in "biu" or not labels.ndim:
        raise TypeError("basins is no grid of integers; pass one, or the result of basin_map.")
    return np.searchsorted(np.unique(labels), labels)


def _mixed_boxes(labels: np.ndarray, box: int) -> float:
    """How many hold two labels. Each has box + 1 cells a side, and so spans `box` gaps.

    Each size leaves another remainder of the grid, so their share is applied to the whole.
    """
    if min(labels.shape) <= box:
        raise ValueError(f"basins has shape {labels.shape}; give more cells, or a box below {box}.")
    windows = np.lib.stride_tricks.sliding_window_view(labels, [box + 1] * labels.ndim)
    boxes = windows[(slice(None, None, box),) * labels.ndim]
    mixed = np.ptp(boxes, axis=tuple(range(-labels.ndim, 0))) > 0
    return mixed.mean() * labels.size / float(box) ** labels.ndim


def _entropies(labels: np.ndarray, box: int) -> Float[np.ndarray, " boxes"]:
    shape = [length // box for length in labels.shape]
    if not all(shape):
        raise ValueError(f"basins has shape {labels.shape}; give more cells, or a box below {box}.")
    cells = np.ix_(*(np.arange(count * box) for count in shape))
    owner, kinds = np.ravel_multi_index([k // box for k in cells], shape), labels.max() + 1
    pairs, counts = np.unique(owner * kinds + labels[cells], return_counts=True)
    return np.bincount(pairs // kinds, scipy.special.entr(counts / box**labels.ndim))
