"""Sort the ends of many starts by the attractor that they reached.

A start gets a *label*: an index into the attractors, or a negative number for another fate. But
the attractors are known, and can be put in order, only when all starts have ended. So a `Catalogue`
first gives out provisional *numbers*, in the order in which limits turn up.
"""

import itertools
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple, Protocol, Self, cast

import numpy as np
from jaxtyping import Bool, Float, Int

from flows import LinearProgram
from flows.algebra.faces import directions, edge_ends
from flows.algebra.tableau import snapped
from flows.base import BaseFlow
from flows.common.arrays import Array
from flows.common.tables import Columns, Table, Tabular, brief
from flows.equilibrium import STABILITIES
from flows.generic import GenericFlow
from flows.problems.program import users_kind
from flows.search import Linearisation, followed

from ..fates.limits import TIE, Reached, kind_at, namer
from ..fates.names import Fate, Outcome
from ..saving.npz import Saved, storable

FAILURES = {-1: Fate.ESCAPED, -2: Fate.SINGULAR, -3: Fate.UNFINISHED}
"""The labels of starts that reached no attractor."""

_FAILURE_LABELS = {fate: label for label, fate in FAILURES.items()}
_LABEL_OF_OUTCOME = np.array([_FAILURE_LABELS.get(each.fate, 0) for each in Outcome], np.int32)

MAX_ROWS = 30
"""The most ends that a printed table lists."""


@storable
@dataclass(frozen=True, eq=False)
class Attractor:
    """A limit, known by its `basis`: the columns where x is not zero.

    The basis stays the same as b, c or a rate changes, while the point `x` and the `kind`, which is
    as in `equilibria`, may not.

    Where the limits fill a face, they are one attractor, and `x` is one of them. Its kind may be
    "face". The line or plane of a face goes on into infeasible points, and there `basis` counts
    the columns with a negative x from the end, as negative indices do.

    A `Flow` may rest anywhere. There `kind` is the `stability` of `equilibria`, which is "sink"
    unless a start lay on another equilibrium. `basis` numbers them, and `u` holds any duals.
    """

    basis: tuple[int, ...]
    x: Float[np.ndarray, " n"]
    kind: str
    u: Float[np.ndarray, " m"] = field(default_factory=lambda: np.empty(0))

    def describe(self, lp: LinearProgram) -> str:
        """Its point, or its face, and its kind in the user's terms."""

        point = _in_words(lp, self.x)
        if self.kind in STABILITIES:
            return f"{point}, {self.kind}"
        spanning = directions(lp, self.x != 0)
        if not len(spanning):
            return f"{point}, {self.kind}"

        ends = edge_ends(lp, self.x, spanning[0]) if len(spanning) == 1 else []
        if len(ends) == 2:
            first, last = sorted(_in_words(lp, end) for end in ends)
            face = f"face from {first} to {last}"
        else:
            face = f"face through {point}"
        return face if self.kind == "face" else f"{face}, {self.kind}"


Attractors = tuple[Attractor, ...]


def _in_words(lp: LinearProgram, x: np.ndarray) -> str:
    """A point in the user's variables, without the rounding of those that are differences."""
    terms = abs(lp.to_user(np.diag(x)) - lp.to_user(np.zeros_like(x))).sum(axis=0)
    return brief(snapped(lp.to_user(x), terms, TIE), 3, 5)


def name_of(lp: LinearProgram, attractors: Attractors, label: int) -> str:
    return attractors[label].describe(lp) if label >= 0 else str(FAILURES[label])


class Labelled(Saved, Tabular):
    """A result with a label for each start: an index into `attractors`, or a key of `FAILURES`."""

    attractors: Attractors
    labels: Int[np.ndarray, "..."]
    unfinished: str = ""

    if TYPE_CHECKING:  # a field of some results, and a property of others

        @property
        def lp(self) -> LinearProgram: ...

    @property
    def fate(self) -> np.ndarray:
        fates = np.array([Fate.CONVERGED, *FAILURES.values()])
        return fates[-np.minimum(self.labels, 0)]

    def _columns(self) -> Columns:
        possible = range(-len(FAILURES), len(self.attractors))
        names = np.array([name_of(self.lp, self.attractors, k) for k in possible], dtype=object)
        labels = self.labels.ravel()
        return {"label": labels, "fate": self.fate.ravel(), "end": names[labels + len(FAILURES)]}

    def _table(self) -> Table:
        labels, counts = np.unique(self.labels, return_counts=True)
        rows = []
        for k in np.argsort(-counts)[:MAX_ROWS]:
            name = name_of(self.lp, self.attractors, labels[k])
            rows.append((name, counts[k], f"{counts[k] / counts.sum():.2%}"))
        size = " × ".join(map(str, reversed(self.labels.shape)))
        header = "end", "cells", "share"
        return Table(f"{type(self).__name__}, {size}", rows, header, self.unfinished)


class Catalogue(Protocol):
    """The limits of a flow's starts, gathered piece by piece and from any thread.

    A `limit` is what an engine reports of the equilibrium that a start reached, one row each.
    """

    @classmethod
    def of(cls, flow: BaseFlow) -> Self:
        """An empty one."""

    def named(self, outcome: Array, limit: Array) -> Array:
        """The outcomes, with the sort of point that was reached in place of `CONVERGED`."""

    def numbers(
        self, span: slice, outcome: Array, limit: Array, x: Array
    ) -> Int[np.ndarray, " starts"]:
        """For each start of a span a key of `FAILURES`, or a provisional number of its limit."""

    def attractors(self) -> tuple[Attractors, Int[np.ndarray, " numbers"]]:
        """Those found so far, in order; and an array that takes each number to its label."""

    def optimum(self, x: np.ndarray, support: Bool[np.ndarray, " n"]) -> Attractor | None:
        """The attractor that the problem's solution is, if that is known."""

    @staticmethod
    def matched(
        flows: Sequence[BaseFlow], found: Sequence[Attractors], order: Sequence[int]
    ) -> list[Attractors]:
        """Those of some flows along a parameter, so that one `basis` names one attractor in all."""


class _Sighting(NamedTuple):
    """The first start that reached a limit, which is the same however the threads ran."""

    start: int
    x: np.ndarray


class Vertices:
    """The `Catalogue` of vertices and faces, where a `limit` is the signs of `fates/limits.py`."""

    def __init__(self, lp: LinearProgram) -> None:
        self.lp = lp
        self.named = namer(lp)
        self._lock = threading.Lock()
        self._numbers: dict[bytes, int] = {}
        self._sightings: dict[bytes, _Sighting] = {}

    @classmethod
    def of(cls, flow: BaseFlow) -> Self:
        return cls(flow.lp)

    def numbers(
        self, span: slice, outcome: Array, limit: Array, x: Array
    ) -> Int[np.ndarray, " starts"]:
        reached = Reached.among(outcome, limit)
        with self._lock:
            for signs, first in zip(reached.signs, reached.first, strict=True):
                self._numbers.setdefault(signs, len(self._numbers))
                earlier = self._sightings.get(signs)
                if earlier is None or span.start + first < earlier.start:
                    self._sightings[signs] = _Sighting(span.start + first, np.array(x[first]))
        number_of_limit = np.array([self._numbers[signs] for signs in reached.signs], np.int32)
        numbers = _LABEL_OF_OUTCOME[outcome]
        numbers[reached.starts] = number_of_limit[reached.which]
        return numbers

    def attractors(self) -> tuple[Attractors, Int[np.ndarray, " numbers"]]:
        """Limits that differ only in the signs of v are one attractor."""
        found: dict[tuple[int, ...], Attractor] = {}
        basis_of: dict[bytes, tuple[int, ...]] = {}
        for signs in sorted(self._sightings, key=lambda signs: self._sightings[signs].start):
            attractor = self._attractor(signs)
            basis_of[signs] = attractor.basis
            found.setdefault(attractor.basis, attractor)

        # By their columns, and a face before the vertices that begin with its columns.
        n = self.lp.n
        order = sorted(found, key=lambda basis: ([j % n for j in basis] + [n], basis))
        label_of = {basis: label for label, basis in enumerate(order)}
        labels = [label_of[basis_of[signs]] for signs in self._numbers]
        return tuple(found[basis] for basis in order), _with_failures(labels)

    def _attractor(self, signs: bytes) -> Attractor:
        lp = self.lp
        support = abs(np.frombuffer(signs, np.int8)) == 1
        x = self._sightings[signs].x * support
        columns = np.flatnonzero(support)
        if x.min() < 0 and len(directions(lp, support)):  # an infeasible part of a face
            columns = np.where(x[columns] < 0, columns - lp.n, columns)
        # What is left of the residual, or of a solver's error, is not part of the limit.
        correction, *_ = np.linalg.lstsq(lp.A * x, lp.b - lp.A @ x)
        return Attractor(
            basis=tuple(columns.tolist()),
            x=x * (1 + correction) + 0.0,
            kind=users_kind(lp, kind_at(lp, signs)),
        )

    def optimum(self, x: np.ndarray, support: Bool[np.ndarray, " n"]) -> Attractor | None:
        basis = tuple(np.flatnonzero(support).tolist())
        return Attractor(basis=basis, x=x * support, kind=users_kind(self.lp, "minimum"))

    @staticmethod
    def matched(
        flows: Sequence[BaseFlow], found: Sequence[Attractors], order: Sequence[int]
    ) -> list[Attractors]:
        """A basis is the same whatever the data."""
        return list(found)


class _Sink(NamedTuple):
    z: np.ndarray
    radius: np.ndarray  # to which each component is known


class Sinks:
    """The `Catalogue` of a generic field, where a `limit` is a sink's state and then its radius."""

    def __init__(self, flow: GenericFlow) -> None:
        self.flow = flow
        self._lock = threading.Lock()
        self._sinks: list[_Sink] = []

    @classmethod
    def of(cls, flow: BaseFlow) -> Self:
        return cls(cast(GenericFlow, flow))

    def named(self, outcome: Array, limit: Array) -> Array:
        """A sink need have nothing to do with the problem."""
        return outcome

    def numbers(
        self, span: slice, outcome: Array, limit: Array, x: Array
    ) -> Int[np.ndarray, " starts"]:
        """Two limits are the same if their boxes overlap."""
        z, radius = np.split(limit, 2, axis=1)
        numbers = _LABEL_OF_OUTCOME[outcome]
        unsorted = outcome == Outcome.CONVERGED
        with self._lock:
            for number in itertools.count():
                if not unsorted.any():
                    break
                if number == len(self._sinks):
                    first = unsorted.argmax()
                    self._sinks.append(_Sink(z=z[first], radius=radius[first]))
                sink = self._sinks[number]
                is_same = unsorted & (abs(z - sink.z) <= radius + sink.radius).all(axis=1)
                numbers[is_same] = number
                unsorted = unsorted & ~is_same
        return numbers

    def attractors(self) -> tuple[Attractors, Int[np.ndarray, " numbers"]]:
        """They are sorted by three digits, so that a solver's error does not decide a tie."""
        points = [np.where(abs(sink.z) > sink.radius, sink.z, 0.0) for sink in self._sinks]
        order = sorted(range(len(points)), key=lambda k: [float(f"{a:.3g}") for a in points[k]])
        found = []
        for label, number in enumerate(order):
            sink = self._sinks[number]
            near = Linearisation.at(self.flow._linear, sink.z[:, None], sink.radius[:, None])
            x, u = np.split(points[number], [self.flow.lp.n])
            found.append(Attractor(basis=(label,), x=x, kind=str(near.stability[0]), u=u))
        return tuple(found), _with_failures(np.argsort(order).tolist())

    def optimum(self, x: np.ndarray, support: Bool[np.ndarray, " n"]) -> Attractor | None:
        return None

    @staticmethod
    def matched(
        flows: Sequence[BaseFlow], found: Sequence[Attractors], order: Sequence[int]
    ) -> list[Attractors]:
        """Each sink is continued from one flow to the next, and numbered by the curve it is on."""
        fields = [cast(GenericFlow, flow)._linear for flow in flows]
        points = [[np.append(sink.x, sink.u) for sink in sinks] for sinks in found]
        largest = max((abs(z).max() for z in itertools.chain(*points)), default=0) or 1.0
        size = np.full((flows[0]._size, 1), largest)

        matched = list(found)
        curves = np.empty((len(size), 0))  # where each curve is now, or NaN if it has ended
        for before, now in itertools.pairwise([order[0], *order]):
            if curves.size:
                curves = followed(fields[before], fields[now], curves, size)
            unclaimed = list(range(curves.shape[1]))
            numbered = []
            for sink, z in zip(found[now], points[now], strict=True):
                # A map has its sinks to far better than this.
                near = [k for k in unclaimed if (abs(curves[:, k] - z) <= 1e-4 * largest).all()]
                if near:
                    number = near[0]
                    unclaimed.remove(number)
                else:
                    number = curves.shape[1]
                    curves = np.column_stack([curves, z])
                numbered.append(replace(sink, basis=(number,)))
            matched[now] = tuple(numbered)
        return matched


def _with_failures(labels: list[int]) -> Int[np.ndarray, " numbers"]:
    """The keys of `FAILURES` go last, where as negative indices they map to themselves."""
    return np.array([*labels, *sorted(FAILURES)], np.int32)
