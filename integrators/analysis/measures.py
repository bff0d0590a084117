"""How intricate the boundaries of a basin map are.

Both measures cut the grid of labels into boxes with a side of ε cells. A box is *mixed* if it holds
more than one label. The entropies say how uncertain the fate is within a box of one size. The
dimension d says how the number of mixed boxes grows as they shrink, which is as ε⁻ᵈ.

The entropies use disjoint boxes. Those would bias the dimension, for a box of ε cells spans only
ε - 1 of the gaps between cells, and so they miss a share 1/ε of the boundary. For the dimension,
neighbouring boxes therefore share their edge cells.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy
from jaxtyping import Float, Int

from flows.common import checks
from flows.common.arrays import ArrayLike
from flows.common.tables import Columns, Table, Tabular

from ..batch.attractors import Labelled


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
    counts = np.array([_count_mixed_boxes(labels, size) for size in sizes])
    if not counts.all():
        raise ValueError(
            f"basins has no box of {sizes[counts.argmin()]} cells with two labels; "
            "give a map that holds a boundary, or leave out that size."
        )
    log_fineness = -np.log(sizes)
    line, covariance = np.polyfit(log_fineness, np.log(counts), deg=1, cov=True)
    slope, _intercept = line
    return Dimension(
        dimension=float(slope),
        error=float(np.sqrt(covariance[0, 0])),
        boxes=sizes,
        counts=counts,
        fitted=np.exp(np.polyval(line, log_fineness)),
    )


def _labels(basins: Labelled | ArrayLike) -> np.ndarray:
    """The grid, with its labels renumbered from 0."""
    labels = np.asarray(basins.labels if isinstance(basins, Labelled) else basins)
    integers = labels.dtype.kind in "biu"  # Boolean, signed or unsigned
    if not integers or not labels.ndim:
        raise TypeError("basins is no grid of integers; pass one, or the result of basin_map.")
    return np.searchsorted(np.unique(labels), labels)


def _count_mixed_boxes(labels: np.ndarray, box: int) -> float:
    """The number of mixed boxes. Each has box + 1 cells a side, and so spans `box` gaps."""
    if min(labels.shape) <= box:
        raise _too_few_cells(labels, box)
    # A window begins at every cell, and a box at every `box`-th cell along each axis.
    windows = np.lib.stride_tricks.sliding_window_view(labels, [box + 1] * labels.ndim)
    stride = slice(None, None, box)
    boxes = windows[(stride,) * labels.ndim]
    axes_within_box = tuple(range(-labels.ndim, 0))
    mixed = np.ptp(boxes, axis=axes_within_box) > 0
    # Each size leaves a different remainder of the grid uncovered, which would bend the fit. So the
    # share of mixed boxes is applied to the whole grid.
    return mixed.mean() * labels.size / float(box) ** labels.ndim


def _entropies(labels: np.ndarray, box: int) -> Float[np.ndarray, " boxes"]:
    """-Σ p ln p for each of the disjoint boxes."""
    boxes_per_axis = [length // box for length in labels.shape]
    if not all(boxes_per_axis):
        raise _too_few_cells(labels, box)
    covered = np.ix_(*(np.arange(count * box) for count in boxes_per_axis))
    box_of_cell = np.ravel_multi_index([index // box for index in covered], boxes_per_axis)

    # Code each pair of a box and a label as one integer. Counting only the pairs that occur takes
    # memory for the cells alone, however many labels there are.
    label_count = labels.max() + 1
    pairs, counts = np.unique(box_of_cell * label_count + labels[covered], return_counts=True)
    box_of_pair = pairs // label_count
    p = counts / box**labels.ndim
    return np.bincount(box_of_pair, weights=scipy.special.entr(p))


def _too_few_cells(labels: np.ndarray, box: int) -> ValueError:
    return ValueError(f"basins has shape {labels.shape}; give more cells, or a box below {box}.")
