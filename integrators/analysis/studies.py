"""How basin fractions change with a parameter."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from flows import Flow, LinearProgram
from flows.common import checks
from flows.common.arrays import ArrayLike
from flows.common.tables import Columns, Table, brief, joined
from flows.common.waiting import waiting
from flows.problems.program import users_kind
from flows.rests import STABILITIES, followed

from ..saving.npz import storable
from ..solver import Answer, solve
from .attractors import FAILURES, Attractor
from .basins import System
from .fractions import Basis, Counted, Fractions, basin_fractions
from .regions import Ranges


@storable
@dataclass(frozen=True, eq=False, repr=False)
class Study(Counted):
    """Basin fractions along a parameter. Arrays are indexed [value, end].

    Attributes:
        name, values: The parameter.
        ends: Every basis that attracts at some value, then the three other fates.
        optimal: For each value the optimal basis, or None where there is no optimum. A `Flow`
            has none; its `ends` number the equilibria, each followed from one value to the next.
        optimum: For each value the optimal point in the user's variables, or None.
        names: Each of `ends` in the user's terms.
    """

    name: str
    values: Float[np.ndarray, " values"]
    ends: tuple[Basis | str, ...]
    counts: Int[np.ndarray, "values ends"]
    confidence: float
    optimal: tuple[Basis | None, ...]
    optimum: tuple[np.ndarray | None, ...]
    names: tuple[str, ...] = ()

    def _names(self) -> list[str]:
        """A file of format 1 has no names, so there they are those of the standard form."""
        return list(self.names) or [
            str(end) if isinstance(end, str) else "basis " + brief([f"x{j + 1}" for j in end])
            for end in self.ends
        ]

    def _columns(self) -> Columns:
        optimal = [basis == end for basis in self.optimal for end in self.ends]
        parameter = self.name, self.values.repeat(len(self.ends))
        return joined(super()._columns() | {"optimal": optimal}, [parameter])

    def _table(self) -> Table:
        shown = np.sort(np.argsort(-self.counts.sum(axis=0), kind="stable")[:8])
        points = map(optimum_in_words, self.optimum)
        cells = [[f"{fraction:.3f}" for fraction in row] for row in self.fractions[:, shown]]
        rows = [(a, b, *rest) for a, b, rest in zip(self.values, points, cells, strict=True)]
        header = self.name, "optimum", *(self._names()[k] for k in shown)
        return Table("Basin fractions", rows, header)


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
        region, options: For `basin_fractions`. Every value sees the same random coordinates,
            unless the region is "feasible", which follows the problem.
        name: The parameter's name in tables and plots.
    """
    values = checks.numbers("values", values).ravel()
    if not values.size:
        raise ValueError("values is empty; give at least one value of the parameter.")
    systems, found = [], []
    with waiting("values", len(values), options.pop("progress", True)) as progress:
        for value in values:
            systems.append(family(float(value)))
            found.append(basin_fractions(systems[-1], region, **options))
            progress.done += 1
    answers = [solve(fractions.lp) for fractions in found]
    best = [_optimum(answer) if answer.status == "optimal" else None for answer in answers]
    if flows := [system for system in systems if isinstance(system, Flow)]:
        if len(flows) < len(systems):
            raise ValueError("family gives a Flow for some values only; let it give one for all.")
        found, best = _renumbered(flows, found, np.argsort(values)), [None] * len(values)
    sightings: dict[Basis, list[tuple[LinearProgram, Attractor]]] = {}
    for fractions, optimum in zip(found, best, strict=True):
        # The flow's own attractor has the last word on a basis that `solve` found too.
        for basis, attractor in {a.basis: a for a in (optimum, *fractions.attractors) if a}.items():
            sightings.setdefault(basis, []).append((fractions.lp, attractor))
    bases = sorted(sightings)
    ends: tuple[Basis | str, ...] = (*bases, *FAILURES.values())
    tallies = [dict(zip(fractions.ends, fractions.counts, strict=True)) for fractions in found]
    return Study(
        name=str(name),
        values=values,
        ends=ends,
        counts=np.array([[tally.get(end, 0) for end in ends] for tally in tallies]),
        confidence=found[0].confidence,
        optimal=tuple(optimum.basis if optimum else None for optimum in best),
        optimum=tuple(answer.x if answer.status == "optimal" else None for answer in answers),
        names=(*(_name(sightings[basis]) for basis in bases), *map(str, FAILURES.values())),
    )


def _renumbered(flows: list[Flow], found: list[Fractions], order: np.ndarray) -> list[Fractions]:
    """With one number for an equilibrium at all values, as far as it can be followed in `order`."""
    found, curves = list(found), np.empty((flows[0]._size, 0))  # where each number is now, or NaN
    points = [[np.append(a.x, a.u) for a in each.attractors] for each in found]
    size = np.full((len(curves), 1), max((abs(z).max() for z in chain(*points)), default=0) or 1.0)
    for before, k in pairwise([order[0], *order]):
        if curves.size:
            curves = followed(flows[before]._linear, flows[k]._linear, curves, size)
        numbered, unclaimed = [], np.arange(curves.shape[1])
        for attractor, z in zip(found[k].attractors, points[k], strict=True):
            # A map has its sinks to far better than this. Where no curve is, a new one begins.
            (there,) = np.nonzero((abs(curves[:, unclaimed].T - z) <= 1e-4 * size.T).all(axis=1))
            number = int(unclaimed[there[0]]) if there.size else curves.shape[1]
            curves = curves if there.size else np.column_stack([curves, z])
            unclaimed = unclaimed[unclaimed != number]
            numbered.append(replace(attractor, basis=(number,)))
        found[k] = replace(found[k], attractors=tuple(numbered))
    return found


def optimum_in_words(point: np.ndarray | None) -> str:
    """Without what the solver leaves of a variable that vanishes."""
    return "none" if point is None else brief(point.round(6), 3, 5)


def _optimum(answer: Answer) -> Attractor:
    support, kind = answer.eta > 0.5, users_kind(answer.path.lp, "minimum")
    basis = tuple(np.flatnonzero(support).tolist())
    return Attractor(basis=basis, x=answer.path.x[-1] * support, kind=kind)


def _name(sightings: list[tuple[LinearProgram, Attractor]]) -> str:
    """An attractor's description; if that changes, its point alone, or its first and last."""
    lp, first = sightings[0]
    points = [a.describe(each).removesuffix(f", {a.kind}") for each, a in sightings]
    points = list(dict.fromkeys(points))
    steady = len(points) == len({a.kind for _, a in sightings}) == 1
    name = first.describe(lp) if steady else " to ".join(points[:1] + points[1:][-1:])
    return name + ", degenerate" * (len(first.basis) < lp.m and first.kind not in STABILITIES)
