"""Sort the ends of many starts by the attractor that they reached."""

import itertools
import threading
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float, Int

from flows import Flow, LinearProgram
from flows.algebra.faces import directions, edge_ends
from flows.algebra.tableau import snapped
from flows.common.arrays import Array
from flows.common.tables import Columns, Table, Tabular, brief
from flows.problems.program import users_kind
from flows.rests import STABILITIES, Rest

from ..fates.limits import TIE, Reached, kind_at
from ..fates.names import Fate, Outcome
from ..saving.npz import Saved, storable

FAILURES = {-1: Fate.ESCAPED, -2: Fate.SINGULAR, -3: Fate.UNFINISHED}
"""The labels of starts that reached no attractor."""

_KEYS = {fate: key for key, fate in FAILURES.items()}
_LABELS = np.array([_KEYS.get(outcome.fate, 0) for outcome in Outcome], np.int32)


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

        def shown(x: np.ndarray) -> str:
            # A variable may be the difference of a bound and x, or of two parts of x.
            terms = abs(lp.to_user(np.diag(x)) - lp.to_user(0 * x)).sum(axis=0)
            return brief(snapped(lp.to_user(x), terms, TIE), 3, 5)

        if self.kind in STABILITIES or not len(spanning := directions(lp, self.x != 0)):
            return f"{shown(self.x)}, {self.kind}"
        ends = edge_ends(lp, self.x, spanning[0]) if len(spanning) == 1 else []
        name = f"face through {shown(self.x)}"
        name = "face from {} to {}".format(*sorted(map(shown, ends))) if len(ends) == 2 else name
        return name if self.kind == "face" else f"{name}, {self.kind}"


class Labelled(Saved, Tabular):
    """A result with a label for each start: an index into `attractors`, or a key of `FAILURES`."""

    lp: LinearProgram
    attractors: tuple[Attractor, ...]
    labels: Int[np.ndarray, "..."]
    unfinished: str = ""

    @property
    def fate(self) -> np.ndarray:
        return np.array([Fate.CONVERGED, *FAILURES.values()])[-np.minimum(self.labels, 0)]

    def _columns(self) -> Columns:
        labels = range(-len(FAILURES), len(self.attractors))
        names = np.array([name_of(self.lp, self.attractors, k) for k in labels], dtype=object)
        label = self.labels.ravel()
        return {"label": label, "fate": self.fate.ravel(), "end": names[label + len(FAILURES)]}

    def _table(self) -> Table:
        found, counts = np.unique(self.labels, return_counts=True)
        largest = np.argsort(-counts)[:30]
        names = {k: name_of(self.lp, self.attractors, found[k]) for k in largest}
        rows = [(names[k], counts[k], f"{counts[k] / counts.sum():.2%}") for k in largest]
        title = f"{type(self).__name__}, {' × '.join(map(str, self.labels.shape[::-1]))}"
        return Table(title, rows, ("end", "cells", "share"), self.unfinished)


def name_of(lp: LinearProgram, attractors: tuple[Attractor, ...], label: int) -> str:
    return attractors[label].describe(lp) if label >= 0 else str(FAILURES[label])


class Catalogue:
    """The limits of a problem's starts, gathered piece by piece and from any thread."""

    def __init__(self, lp: LinearProgram) -> None:
        self.lp, self._lock = lp, threading.Lock()
        self._numbers: dict[bytes, int] = {}
        self._points: dict[bytes, tuple[int, np.ndarray]] = {}

    def numbers(
        self, span: slice, outcome: Array, limit: Array, x: Array
    ) -> Int[np.ndarray, " starts"]:
        """For each start of a span a key of `FAILURES`, or a provisional number of its limit."""
        numbers, reached = _LABELS[outcome], Reached.among(outcome, limit)
        with self._lock:
            for signs, first in zip(reached.signs, reached.first, strict=True):
                self._numbers.setdefault(signs, len(self._numbers))
                if signs not in self._points or span.start + first < self._points[signs][0]:
                    self._points[signs] = span.start + first, np.array(x[first])
        known = np.array([self._numbers[signs] for signs in reached.signs], np.int32)
        numbers[reached.starts] = known[reached.which]
        return numbers

    def attractors(self) -> tuple[tuple[Attractor, ...], Int[np.ndarray, " numbers"]]:
        """Those found, in the order of their bases; and the label for each provisional number."""
        found, bases = {}, {}
        for signs in sorted(self._points, key=lambda signs: self._points[signs][0]):
            support = abs(np.frombuffer(signs, np.int8)) == 1
            x, (columns,) = self._points[signs][1] * support, np.nonzero(support)
            if x.min() < 0 and len(directions(self.lp, support)):
                columns = np.where(x[columns] < 0, columns - self.lp.n, columns)
            basis = bases[signs] = tuple(columns.tolist())
            if basis not in found:
                # What is left of the residual, or of a solver's error, is not part of the limit.
                x = x * (1 + np.linalg.lstsq(self.lp.A * x, self.lp.b - self.lp.A @ x)[0])
                kind = users_kind(self.lp, kind_at(self.lp, signs))
                found[basis] = Attractor(basis, x + 0.0, kind)
        n = self.lp.n
        order = sorted(found, key=lambda basis: ([j % n for j in basis] + [n], basis))
        places = {basis: k for k, basis in enumerate(order)}
        labels = [places[bases[signs]] for signs in self._numbers] + sorted(FAILURES)
        return tuple(found[basis] for basis in order), np.array(labels, np.int32)


class Sinks:
    """The `Catalogue` of a user's field, where a `limit` is a sink's state and then its radius."""

    def __init__(self, flow: Flow) -> None:
        self.flow, self._lock = flow, threading.Lock()
        self._found: list[tuple[np.ndarray, np.ndarray]] = []

    def numbers(
        self, span: slice, outcome: Array, limit: Array, x: Array
    ) -> Int[np.ndarray, " starts"]:
        numbers, (z, radius) = _LABELS[outcome], np.split(limit, 2, axis=1)
        left = outcome == Outcome.CONVERGED
        with self._lock:
            for number in itertools.count():
                if not left.any():
                    break
                if number == len(self._found):
                    self._found.append((z[left.argmax()], radius[left.argmax()]))
                sink, own = self._found[number]
                same = left & (abs(z - sink) <= radius + own).all(axis=1)
                numbers[same], left = number, left & ~same
        return numbers

    def attractors(self) -> tuple[tuple[Attractor, ...], Int[np.ndarray, " numbers"]]:
        points = [np.where(abs(z) > radius, z, 0.0) for z, radius in self._found]
        order = sorted(range(len(points)), key=lambda k: [float(f"{a:.3g}") for a in points[k]])
        found: list[Attractor] = []
        for k in order:
            z, radius = (a[:, None] for a in self._found[k])
            kind = str(Rest.near(self.flow._linear, z, radius).stability[0])
            x, u = np.split(points[k], [self.flow.lp.n])
            found.append(Attractor((len(found),), x, kind, u))
        return tuple(found), np.array([*np.argsort(order), *sorted(FAILURES)], np.int32)
