"""How basin fractions change with a parameter."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from tqdm import tqdm

from flows.common import checks
from flows.common.arrays import ArrayLike
from flows.common.tables import Table, brief

from ..saving.npz import storable
from ..solver import solve
from .attractors import FAILURES
from .basins import System
from .fractions import Basis, Counted, basin_fractions
from .regions import Ranges


@storable
@dataclass(frozen=True, eq=False, repr=False)
class Study(Counted):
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


def parameter_study(
    family: Callable[[float], System],
    values: ArrayLike,
    region: Ranges | None = None,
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
    answers = [solve(fractions.lp) for fractions in found]
    optimum = tuple(a.x if a.status == "optimal" else None for a in answers)
    optimal = tuple(
        tuple(np.nonzero(a.eta > 0.5)[0].tolist()) if a.status == "optimal" else None
        for a in answers
    )
    bases = {a.basis for fractions in found for a in fractions.attractors} | {
        b for b in optimal if b is not None
    }
    ends: tuple[Basis | str, ...] = (*sorted(bases), *FAILURES.values())
    tallies = [dict(zip(fractions.ends, fractions.counts, strict=True)) for fractions in found]
    counts = np.array([[tally.get(end, 0) for end in ends] for tally in tallies])
    return Study(
        name=str(name),
        values=values,
        ends=ends,
        counts=counts,
        confidence=found[0].confidence,
        optimal=optimal,
        optimum=optimum,
    )
