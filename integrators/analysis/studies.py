"""How basin fractions change with a parameter."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from flows import LinearProgram
from flows.common import checks
from flows.common.arrays import ArrayLike
from flows.common.tables import Columns, Table, brief, joined
from flows.common.waiting import waiting
from flows.equilibrium import STABILITIES

from ..batch.attractors import FAILURES, Attractor
from ..continuous.kinds import kind_of_flow
from ..saving.npz import storable
from ..solver import Answer, solve
from .basins import System, flow_of_system, problem_of, should_compile
from .fractions import SAMPLES, Basis, Counted, Fractions, basin_fractions
from .regions import Ranges

MAX_COLUMNS = 8
"""The most ends that a printed study shows side by side."""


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
        if self.names:
            return list(self.names)
        return [
            str(end) if isinstance(end, str) else "basis " + brief([f"x{j + 1}" for j in end])
            for end in self.ends
        ]

    def _columns(self) -> Columns:
        optimal = [basis == end for basis in self.optimal for end in self.ends]
        parameter = self.name, self.values.repeat(len(self.ends))
        return joined(super()._columns() | {"optimal": optimal}, [parameter])

    def _table(self) -> Table:
        commonest = np.argsort(-self.counts.sum(axis=0), kind="stable")
        shown = np.sort(commonest[:MAX_COLUMNS])
        rows = []
        for value, optimum, shares in zip(self.values, self.optimum, self.fractions, strict=True):
            cells = [f"{share:.3f}" for share in shares[shown]]
            rows.append((value, optimum_in_words(optimum), *cells))
        names = self._names()
        header = self.name, "optimum", *(names[k] for k in shown)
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
    # Whether compiling pays depends on the starts of all the values together.
    starts = len(values) * checks.count("samples", options.get("samples", SAMPLES))
    choice = options.pop("compiled", None)
    systems = []
    found = []
    with waiting("values", len(values), options.pop("progress", True)) as progress:
        for value in values:
            system = family(float(value))
            compiled = should_compile(problem_of(system), starts, choice)
            systems.append(system)
            found.append(basin_fractions(system, region, compiled=compiled, **options))
            progress.done += 1

    found = _matched(systems, found, values)
    answers = [solve(fractions.lp) for fractions in found]
    optima = [_optimum(system, answer) for system, answer in zip(systems, answers, strict=True)]
    sightings = _sightings(found, optima)
    bases = sorted(sightings)
    ends: tuple[Basis | str, ...] = (*bases, *FAILURES.values())
    tallies = [dict(zip(fractions.ends, fractions.counts, strict=True)) for fractions in found]
    return Study(
        name=str(name),
        values=values,
        ends=ends,
        counts=np.array([[tally.get(end, 0) for end in ends] for tally in tallies]),
        confidence=found[0].confidence,
        optimal=tuple(optimum.basis if optimum else None for optimum in optima),
        optimum=tuple(answer.x if answer.status == "optimal" else None for answer in answers),
        names=(*(_name(sightings[basis]) for basis in bases), *map(str, FAILURES.values())),
    )


def optimum_in_words(point: np.ndarray | None) -> str:
    """Without what the solver leaves of a variable that vanishes."""
    return "none" if point is None else brief(point.round(6), 3, 5)


def _matched(systems: list[System], found: list[Fractions], values: np.ndarray) -> list[Fractions]:
    """With one `basis` for an attractor at all values."""
    flows = [flow_of_system(system) for system in systems]
    catalogue, *others = {kind_of_flow(flow).catalogue for flow in flows}
    if others:
        raise ValueError("family gives a Flow for some values only; let it give one for all.")
    attractors = [fractions.attractors for fractions in found]
    matched = catalogue.matched(flows, attractors, np.argsort(values).tolist())
    return [replace(old, attractors=new) for old, new in zip(found, matched, strict=True)]


def _optimum(system: System, answer: Answer) -> Attractor | None:
    """The attractor at the point that `solve` found. η tends to 1 where x stays."""
    if answer.status != "optimal":
        return None
    flow = flow_of_system(system)
    catalogue = kind_of_flow(flow).catalogue.of(flow)
    return catalogue.optimum(answer.path.x[-1], support=answer.eta > 0.5)


class _Sighting(NamedTuple):
    """An attractor at one value of the parameter."""

    lp: LinearProgram
    attractor: Attractor


def _sightings(
    found: list[Fractions], optima: list[Attractor | None]
) -> dict[Basis, list[_Sighting]]:
    """Each attractor wherever it was reached. The optimum counts even if no start reached it."""
    sightings: dict[Basis, list[_Sighting]] = {}
    for fractions, optimum in zip(found, optima, strict=True):
        # The flow's own attractor has the last word on a basis that `solve` found too.
        seen = {} if optimum is None else {optimum.basis: optimum}
        seen |= {attractor.basis: attractor for attractor in fractions.attractors}
        for basis, attractor in seen.items():
            sightings.setdefault(basis, []).append(_Sighting(fractions.lp, attractor))
    return sightings


def _name(sightings: list[_Sighting]) -> str:
    """An attractor's description; if that changes, its point alone, or its first and last."""
    lp, first = sightings[0]
    kinds = {attractor.kind for _, attractor in sightings}
    every_point = [
        attractor.describe(problem).removesuffix(f", {attractor.kind}")
        for problem, attractor in sightings
    ]
    points = list(dict.fromkeys(every_point))
    if len(points) > 1:
        name = f"{points[0]} to {points[-1]}"
    elif len(kinds) > 1:
        name = points[0]
    else:
        name = first.describe(lp)
    is_degenerate = len(first.basis) < lp.m and first.kind not in STABILITIES
    return f"{name}, degenerate" if is_degenerate else name
