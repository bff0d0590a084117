"""Basin fractions, and how they change with a parameter."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy.special import betaincinv
from tqdm import tqdm

from flows import LinearProgram
from flows.common import checks
from flows.common.tables import Table, Tabular, brief

from ..saving.npz import Saved, storable
from ..solver import solve
from .attractors import FAILURES, Attractor, name_of
from .basins import System, destinations, problem_of
from .regions import make_region

Basis = tuple[int, ...]


class _Counted(Saved, Tabular):
    counts: Int[np.ndarray, "... ends"]
    confidence: float

    @property
    def fractions(self) -> Float[np.ndarray, "... ends"]:
        """The share of the starts that met each of `ends`."""
        return self.counts / self.counts.sum(axis=-1, keepdims=True)

    @property
    def intervals(self) -> Float[np.ndarray, "... ends 2"]:
        """The exact binomial (Clopper-Pearson) confidence interval of each share."""
        hits, tail = self.counts, (1 - self.confidence) / 2
        misses = hits.sum(axis=-1, keepdims=True) - hits
        low = np.where(hits > 0, betaincinv(hits, misses + 1, tail), 0.0)
        high = np.where(misses > 0, betaincinv(hits + 1, misses, 1 - tail), 1.0)
        return np.stack([low, high], axis=-1)


@storable
@dataclass(frozen=True, eq=False, repr=False)
class Fractions(_Counted):
    """How the starts of a region divide among `ends`. `shares[end]` is one fraction."""

    lp: LinearProgram
    attractors: tuple[Attractor, ...]
    counts: Int[np.ndarray, " ends"]
    confidence: float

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

    def _table(self) -> Table:
        labels = [*range(len(self.attractors)), *FAILURES]
        fractions, intervals = self.fractions, self.intervals
        rows = [
            (
                name_of(self.lp, self.attractors, labels[k]),
                f"{fractions[k]:.4f}",
                "{:.4f} to {:.4f}".format(*intervals[k]),
            )
            for k in np.argsort(-self.counts, kind="stable")[:30]
        ]
        header = "end", "fraction", f"{100 * self.confidence:g}% interval"
        return Table(f"Basin fractions of {self.counts.sum():,} starts", rows, header)


@storable
@dataclass(frozen=True, eq=False, repr=False)
class Study(_Counted):
    """Basin fractions along a parameter. Arrays are indexed [value, end].

    Attributes:
        name, values: The parameter.
        ends: Every basis that attracts at some value, then the three other fates.
        optimal: For each value the optimal basis, or None where there is no optimum.
        optimum: For each value the optimal point in the user's variables, or None.
    """

    name: str
    values: Float[np.ndarray, " values"]
    ends: tuple[Basis | str, ...]
    counts: Int[np.ndarray, "values ends"]
    confidence: float
    optimal: tuple[Basis | None, ...]
    optimum: tuple[np.ndarray | None, ...]

    def _table(self) -> Table:
        shown = np.sort(np.argsort(-self.counts.sum(axis=0), kind="stable")[:8])
        rows = [
            (
                value,
                "none" if point is None else brief(point.round(6), 4),
                *(f"{f:.3f}" for f in row),
            )
            for value, point, row in zip(
                self.values, self.optimum, self.fractions[:, shown], strict=True
            )
        ]
        return Table(
            "Basin fractions",
            rows,
            (self.name, "optimum", *(end_name(self.ends[k]) for k in shown)),
        )


def end_name(end: Basis | str) -> str:
    return f"basis {brief(end)}" if isinstance(end, tuple) else str(end)


def basin_fractions(
    system: System,
    region: Any = None,
    x0: Any = None,
    u0: Any = None,
    *,
    v0: Any = None,
    samples: int = 10_000,
    seed: int = 0,
    confidence: float = 0.95,
    max_steps: int = 200,
    executor: Executor | None = None,
    progress: bool = True,
) -> Fractions:
    """The share of a region that each attractor and each other fate takes.

    The arguments are those of `basin_map`, but `region` may have any number of axes. `samples`
    starts are drawn uniformly from it, the same ones for the same `seed`.
    """
    lp = problem_of(system)
    confidence = float(checks.fraction("confidence", confidence))
    box = make_region(lp, region, x0, u0, v0)
    size = checks.count("samples", samples), len(box.axes)
    starts = box.starts(
        lp, np.random.default_rng(seed).uniform(box.limits[:, 0], box.limits[:, 1], size)
    )
    attractors, labels, _ = destinations(system, starts, max_steps, executor, progress)
    places = np.where(labels >= 0, labels, len(attractors) - 1 - labels)
    counts = np.bincount(places, minlength=len(attractors) + len(FAILURES))
    return Fractions(lp, attractors, counts, confidence)


def parameter_study(
    family: Callable[[float], System],
    values: Any,
    region: Any = None,
    *,
    name: str = "parameter",
    **options: Any,
) -> Study:
    """Basin fractions and the optimal vertex as a parameter varies.

    Args:
        family: Makes the flow, or `(lp, rule)`, for a value, by changing c, b, a rate or a step.
        values: The values of the parameter.
        region, options: For `basin_fractions`. Every value sees the same random coordinates.
        name: The parameter's name in tables and plots.
    """
    values = checks.numbers("values", values).ravel()
    if not values.size:
        raise ValueError("values is empty; give at least one value of the parameter.")
    quiet = not options.pop("progress", True)
    found = [
        basin_fractions(family(float(value)), region, progress=False, **options)
        for value in tqdm(values, unit=" values", delay=2.0, leave=False, disable=quiet)
    ]
    answers = [solve(shares.lp) for shares in found]
    optimum = tuple(a.x if a.status == "optimal" else None for a in answers)
    optimal = tuple(
        tuple(np.nonzero(a.eta > 0.5)[0].tolist()) if a.status == "optimal" else None
        for a in answers
    )
    bases = {a.basis for shares in found for a in shares.attractors} | {
        b for b in optimal if b is not None
    }
    ends: tuple[Basis | str, ...] = (*sorted(bases), *FAILURES.values())
    tallies = [dict(zip(shares.ends, shares.counts, strict=True)) for shares in found]
    counts = np.array([[tally.get(end, 0) for end in ends] for tally in tallies])
    return Study(str(name), values, ends, counts, found[0].confidence, optimal, optimum)
