"""Sort the ends of many starts by the attractor that they reached.

A start gets a *label*: an index into the attractors, or a negative number for another fate. But
the attractors are known, and can be put in order, only when all starts have ended. So a `Catalogue`
first gives out provisional *numbers*, in the order in which limits turn up.

An engine reports an `Outcome` for each start, which says in detail why it stopped. Each outcome
belongs to one of the four `Fate`s that a user sees, and a label keeps only the fate.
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
"""Indexed by outcomes, which count from 0. The 0 of a converged start is yet to be overwritten."""

SAME_SINK = 1e-4
"""A sink is on a curve of sinks if it is within this share of the largest component of any.

The value is empirical. It is a hundred times the tolerance to which basins are integrated.
"""

MAX_ROWS = 30
"""The most ends that a printed table lists."""


@storable
@dataclass(frozen=True, eq=False)
class Attractor:
    """A limit `x`, known by its `basis`, which stays the same as b, c or a rate changes.

    The point and its `kind` may not. What `basis` holds depends on the limit:

    - At a vertex, the columns where x is not zero. The kind is that which `flows.equilibria` gives,
      such as "minimum", "vertex" or "infeasible".
    - Limits that fill a face are one attractor, and `x` is one of them. Its kind may be "face". The
      line or plane of a face goes on into infeasible points, and each part of it is an attractor.
      So a column j whose x is negative is listed as j - n: x = (2, -1, 0) has the basis (0, -2).
    - A field of your own, such as a `flows.Flow`, may rest anywhere, and `basis` holds just a
      serial number. The kind is the `stability` that `flows.equilibria` gives, which is "sink"
      unless a start lay on another equilibrium. `u` holds any duals.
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
    """A point in the user's variables. One whose terms cancel, as x⁺ - x⁻ may, is shown as 0."""
    # `to_user` is affine, so row j of this is what x_j alone adds to each of the user's variables.
    contributions = lp.to_user(np.diag(x)) - lp.to_user(np.zeros_like(x))
    terms = abs(contributions).sum(axis=0)
    return brief(snapped(lp.to_user(x), terms, rounding=TIE), digits=3, most=5)


def name_of(lp: LinearProgram, attractors: Attractors, label: int) -> str:
    return attractors[label].describe(lp) if label >= 0 else str(FAILURES[label])


class Labelled(Saved, Tabular):
    """A result with a label for each start: an index into `attractors`, or a key of `FAILURES`."""

    attractors: Attractors
    labels: Int[np.ndarray, "..."]
    unfinished: str = ""  # a sentence on why some starts have no fate; empty if all have one

    if TYPE_CHECKING:  # a field of some results, and a property of others

        @property
        def lp(self) -> LinearProgram: ...

    @property
    def fate(self) -> np.ndarray:
        # Place 0 serves every attractor, and place k the label -k.
        fates = np.array([Fate.CONVERGED, FAILURES[-1], FAILURES[-2], FAILURES[-3]])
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
        """The outcomes, where `CONVERGED` may become `OPTIMUM`, `VERTEX`, `FACE`, `INFEASIBLE`."""

    def numbers(
        self, span: slice, outcome: Array, limit: Array, x: Array
    ) -> Int[np.ndarray, " starts"]:
        """For each start a key of `FAILURES`, or a provisional number of its limit.

        These starts are the `span` of all that there are. Their outcomes are the engine's, not yet
        `named`, and `x` is where they ended.
        """

    def attractors(self) -> tuple[Attractors, Int[np.ndarray, " numbers"]]:
        """Those found so far, in order; and an array that takes each number to its label."""

    def optimum(self, x: np.ndarray, support: Bool[np.ndarray, " n"]) -> Attractor | None:
        """The attractor that the problem's solution is, if that is known."""

    @staticmethod
    def matched(
        flows: Sequence[BaseFlow], found: Sequence[Attractors], order: Sequence[int]
    ) -> list[Attractors]:
        """The attractors `found` for each flow, such that one `basis` names one attractor in all.

        The flows differ in a parameter, and `order` lists their indices as that rises.
        """


class _Sighting(NamedTuple):
    """The first start that reached a limit, which is the same however the threads ran."""

    start: int
    x: np.ndarray


class Vertices:
    """The `Catalogue` of vertices and faces.

    A `limit` is the *signs* of `fates/limits.py`, one for each column: ±1 where x stays, with its
    sign; ±2 where a nonbasic v stays, with its sign; and otherwise 0. Their bytes serve as keys.
    """

    def __init__(self, lp: LinearProgram) -> None:
        self.lp = lp
        self._named = namer(lp)
        self._lock = threading.Lock()
        self._numbers: dict[bytes, int] = {}
        self._sightings: dict[bytes, _Sighting] = {}

    @classmethod
    def of(cls, flow: BaseFlow) -> Self:
        return cls(flow.lp)

    def named(self, outcome: Array, limit: Array) -> Array:
        return self._named(outcome, limit)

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

        order = sorted(found, key=self._sort_key)
        label_of = {basis: label for label, basis in enumerate(order)}
        labels = [label_of[basis_of[signs]] for signs in self._numbers]
        return tuple(found[basis] for basis in order), _with_failures(labels)

    def _sort_key(self, basis: tuple[int, ...]) -> tuple[list[int], tuple[int, ...]]:
        """By the columns, and then by the `basis` itself, which tells the parts of a face apart."""
        n = self.lp.n
        columns = [j + n if j < 0 else j for j in basis]
        # n is above every column, so ending with it puts the face (0, 1) before its vertex (0,).
        return [*columns, n], basis

    def _attractor(self, signs: bytes) -> Attractor:
        lp = self.lp
        support = abs(np.frombuffer(signs, np.int8)) == 1
        x = self._sightings[signs].x * support
        columns = np.flatnonzero(support)
        if x.min() < 0 and len(directions(lp, support)):  # an infeasible part of a face
            columns = np.where(x[columns] < 0, columns - lp.n, columns)
        # What is left of the residual, or of a solver's error, is not part of the limit. So x moves
        # to Ax = b by the least relative change, which keeps its zeros.
        correction, *_ = np.linalg.lstsq(lp.A * x, lp.b - lp.A @ x)
        return Attractor(
            basis=tuple(columns.tolist()),
            x=x * (1 + correction) + 0.0,  # the sum turns -0.0 into 0.0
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
        """Two limits are the same if their boxes, z ± radius, overlap.

        The first to be reported stands for the rest. Which that is may depend on the threads, and
        so may a sink's point, within its radius.
        """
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
        # A component within its radius of zero cannot be told from it.
        points = [np.where(abs(sink.z) > sink.radius, sink.z, 0.0) for sink in self._sinks]
        order = sorted(range(len(points)), key=lambda k: [float(f"{a:.3g}") for a in points[k]])
        found = []
        for label, number in enumerate(order):
            sink = self._sinks[number]
            # Only the ratios of the components' sizes matter, and the radii have the same ratios.
            near = Linearisation.at(self.flow._linear, sink.z[:, None], size=sink.radius[:, None])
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
        before = order[0]
        for now in order:
            if curves.size:
                curves = followed(fields[before], fields[now], curves, size)
            unclaimed = list(range(curves.shape[1]))
            numbered = []
            for sink, z in zip(found[now], points[now], strict=True):
                near = [k for k in unclaimed if abs(curves[:, k] - z).max() <= SAME_SINK * largest]
                if near:
                    number = near[0]
                    unclaimed.remove(number)
                else:
                    number = curves.shape[1]
                    curves = np.column_stack([curves, z])
                numbered.append(replace(sink, basis=(number,)))
            matched[now] = tuple(numbered)
            before = now
        return matched


def _with_failures(labels: list[int]) -> Int[np.ndarray, " numbers"]:
    """The keys of `FAILURES` go last, where as negative indices they map to themselves."""
    return np.array([*labels, *sorted(FAILURES)], np.int32)
