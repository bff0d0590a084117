"""The fraction of a region of starts that each end takes."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import scipy
from jaxtyping import Float, Int

from flows import LinearProgram
from flows.common import checks
from flows.common.arrays import Array, ArrayLike
from flows.common.tables import Columns, Table, Tabular

from ..batch.attractors import FAILURES, MAX_ROWS, Attractor, name_of
from ..saving.npz import Saved, storable
from .basins import Destinations, System, problem_of, region_for, should_compile
from .regions import Ranges

Basis = tuple[int, ...]

SAMPLES = 10_000
"""The default, which gives each fraction to 0.01."""

MAX_SAMPLES = 10**9


class Counted(Saved, Tabular):
    """A result that counts the starts that met each end."""

    counts: Int[np.ndarray, "... ends"]
    confidence: float

    @property
    def fractions(self) -> Float[np.ndarray, "... ends"]:
        """The share of the starts that met each of `ends`."""
        return self.counts / self.counts.sum(axis=-1, keepdims=True)

    @property
    def intervals(self) -> Float[np.ndarray, "... ends 2"]:
        """The exact binomial (Clopper-Pearson) confidence interval of each share."""
        tail = (1 - self.confidence) / 2
        hits = self.counts
        misses = hits.sum(axis=-1, keepdims=True) - hits
        low = np.where(hits > 0, scipy.special.betaincinv(hits, misses + 1, tail), 0.0)
        high = np.where(misses > 0, scipy.special.betaincinv(hits + 1, misses, 1 - tail), 1.0)
        return np.stack([low, high], axis=-1)

    def _names(self) -> list[str]:
        raise NotImplementedError

    def _columns(self) -> Columns:
        low, high = self.intervals.reshape(-1, 2).T
        return {
            "end": np.resize(self._names(), self.counts.size),
            "count": self.counts.ravel(),
            "fraction": self.fractions.ravel(),
            "low": low,
            "high": high,
        }


@storable
@dataclass(frozen=True, eq=False, repr=False)
class Fractions(Counted):
    """How the starts of a region divide among `ends`. `fractions[end]` is one fraction."""

    lp: LinearProgram
    attractors: tuple[Attractor, ...]
    counts: Int[np.ndarray, " ends"]
    confidence: float
    unfinished: str = ""
    """Why some starts are, in a sentence; empty if none is."""

    @property
    def ends(self) -> tuple[Basis | str, ...]:
        """The attractors' bases, then "escaped", "singular" and "unfinished"."""
        return *(attractor.basis for attractor in self.attractors), *FAILURES.values()

    def __getitem__(self, end: Basis | str) -> float:
        if end == "converged":
            return float(self.fractions[: len(self.attractors)].sum())
        if not isinstance(end, tuple) and end not in self.ends:
            raise KeyError(f"end is {end!r}; give a basis, as a tuple, or a fate.")
        return float(self.fractions[self.ends.index(end)]) if end in self.ends else 0.0

    def _names(self) -> list[str]:
        labels = [*range(len(self.attractors)), *FAILURES]
        return [name_of(self.lp, self.attractors, label) for label in labels]

    def _table(self) -> Table:
        names = self._names()
        fractions = self.fractions
        intervals = self.intervals
        rows = [
            (names[k], f"{fractions[k]:.4f}", "{:.4f} to {:.4f}".format(*intervals[k]))
            for k in np.argsort(-self.counts, kind="stable")[:MAX_ROWS]
        ]
        header = "end", "fraction", f"{100 * self.confidence:g}% interval"
        title = f"Basin fractions of {self.counts.sum():,} starts"
        return Table(title, rows, header, self.unfinished)


def basin_fractions(
    system: System,
    region: Ranges | None = None,
    x0: ArrayLike | None = None,
    u0: ArrayLike | None = None,
    *,
    v0: ArrayLike | None = None,
    samples: int = SAMPLES,
    seed: int = 0,
    confidence: float = 0.95,
    max_steps: int = 200,
    executor: Executor | None = None,
    progress: bool = True,
    compiled: bool | None = None,
) -> Fractions:
    """The share of a region that each attractor and each other fate takes.

    The arguments are those of `basin_map`, but `region` may have any number of axes. `samples`
    starts are drawn uniformly from it, the same ones for the same `seed`.
    """
    lp = problem_of(system)
    confidence = float(checks.fraction("confidence", confidence))
    box = region_for(system, region, x0, u0, v0)
    total = checks.count("samples", samples)
    rng = np.random.default_rng(seed)
    if total > MAX_SAMPLES:
        raise ValueError(
            f"samples is {total:,}, past the limit of {MAX_SAMPLES:,}, which already gives each "
            "fraction to 0.00003; ask for fewer."
        )
    tallies: list[np.ndarray] = []

    def points(span: slice) -> np.ndarray:
        low, high = box.limits.T
        return rng.uniform(low, high, (span.stop - span.start, len(low)))

    def keep(span: slice, numbers: np.ndarray, times: Array) -> None:
        tallies.append(np.bincount(numbers + len(FAILURES)))  # the failures are negative

    compiled = should_compile(lp, total, compiled)
    destinations = Destinations(system, max_steps, executor, progress, compiled)
    destinations.follow(box, points, total, keep)
    attractors, label_of = destinations.catalogue.attractors()

    # In `ends` the labels -1, -2 and -3 come after the attractors.
    end_of = np.where(label_of >= 0, label_of, len(attractors) - 1 - label_of)
    counts = np.zeros(len(attractors) + len(FAILURES), int)
    for tally in tallies:
        numbers = np.arange(len(tally)) - len(FAILURES)
        np.add.at(counts, end_of[numbers], tally)
    return Fractions(
        lp=lp,
        attractors=attractors,
        counts=counts,
        confidence=confidence,
        unfinished=destinations.unfinished(),
    )
