"""Equilibria as records, and the basic points at which the paper's flow and its relatives rest."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from jaxtyping import Complex, Float

from .algebra.faces import kind_of
from .algebra.tableau import tableau_of
from .common import checks
from .common.arrays import ArrayLike
from .common.tables import Cell, Columns, Table, Tabular, brief, joined
from .problems.coordinates import column_names, in_users_terms
from .problems.program import LinearProgram, densified, on_numpy, users_kind
from .state import State

Bases = Iterable[Iterable[int]] | None
"""Lists of m column numbers each. None stands for all whose columns are independent."""

MAX_BASES = 20_000
"""Each basis takes a tableau, so listing this many already takes some seconds."""

SINK = "sink"
SADDLE = "saddle"
SOURCE = "source"
NOT_HYPERBOLIC = "not hyperbolic"
NO_JACOBIAN = "no Jacobian"
STABILITIES = (SINK, SADDLE, SOURCE, NOT_HYPERBOLIC, NO_JACOBIAN)

_HEADER = ("basis", "kind", "x", "duals", "objective", "eigenvalues")

_MAX_PRINTED = 60
"""The rows of a printed table, which is about a screenful."""


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(Tabular):
    """The point where x is zero off a basis and v is zero on it, or any at which a `Flow` rests.

    Attributes:
        basis: The m basic columns, counted from 0; empty if it is no basic point.
        x, u, v: The point, in standard form. u and v are empty for a `Flow` without duals.
        kind: "minimum" or "maximum" of the user's objective, another "vertex" of the feasible
            set, or "infeasible". With free variables it may also lie within a "face".
        degenerate: Whether x_B or v_N has a zero. W is then singular, and the field has no
            Jacobian. Several bases may share a degenerate point, and then have its kind.
        eigenvalues: The spectrum of the Jacobian in rising order; empty if degenerate.
        stability: Under a projection flow, whether it is a "sink", a "saddle" or a "source" for
            the feasible points near it. Under a `Flow` the same for all points near it, or "not
            hyperbolic", or "no Jacobian". None under barrier-Newton, where every one attracts.
    """

    basis: tuple[int, ...]
    x: Float[np.ndarray, " n"]
    u: Float[np.ndarray, " m"]
    v: Float[np.ndarray, " n"]
    kind: str
    degenerate: bool
    eigenvalues: Complex[np.ndarray, " n+m"]
    lp: LinearProgram
    stability: str | None = None
    _searched: bool = False  # whether it was found by a search, and so need be no basic point

    @property
    def stable(self) -> bool | None:
        """Whether it attracts all nearby (x, u), or x ≥ 0 if that is all; None if undecided."""
        if self.degenerate or self.stability == NOT_HYPERBOLIC:
            return None
        if self.stability:
            return self.stability == SINK
        return bool((self.eigenvalues.real < 0).all())

    @property
    def multipliers(self) -> Complex[np.ndarray, " n+m"]:
        """The eigenvalues of the map (1.3) whose fixed steps are the flow's rates."""
        return 1 + self.eigenvalues

    def allows(self, x0: ArrayLike, u0: ArrayLike, v0: ArrayLike | None = None) -> bool:
        """Whether a start has the signs of x_B and v_N, as it must to end here.

        That is necessary, not sufficient. A pair with a zero keeps it, and its other member may
        then take either sign.
        """
        if self.stability:
            raise ValueError("allows needs the barrier-Newton flow, in which v keeps its signs.")
        lp = self.lp
        x0 = checks.vector("x0", x0, lp.n, "column of A")
        u0 = checks.vector("u0", u0, lp.m, "row of A")
        given = None if v0 is None else checks.vector("v0", v0, lp.n, "column of A")
        v0 = State.of(lp, x0, u0, given).v

        return _signs_fit(self.x, x0, partner=v0) and _signs_fit(self.v, v0, partner=x0)

    def _columns(self) -> Columns:
        return Equilibria([self])._columns()

    def _table(self) -> Table:
        rows = zip(_HEADER, self._row(), strict=True)
        return Table("Equilibrium", [*rows, ("multipliers", self.multipliers)])

    def _row(self) -> list[Cell]:
        """The cells under `_HEADER`."""
        lp = self.lp
        names = column_names(lp)
        return [
            tuple(names[j] for j in self.basis),
            f"{self.kind}, {self.stability}" if self.stability else self.kind,
            brief(lp.to_user(self.x), 4),
            brief(lp.duals(self.u), 4) if self.v.size else "",
            lp.objective(self.x),
            self._spectrum_in_words(),
        ]

    def _spectrum_in_words(self) -> str:
        counts = Counter(brief(value, 5) for value in self.eigenvalues)
        if counts:
            return ", ".join(f"{value} (×{count})" for value, count in counts.items())
        if self.stability == NO_JACOBIAN:
            return "none: the field is 0/0 or not smooth here"
        return "none: degenerate"


def _signs_fit(end: np.ndarray, start: np.ndarray, partner: np.ndarray) -> bool:
    """Whether x or v can go from `start` to `end`, given the other member of each pair."""
    may_change_sign = (partner == 0) & (start != 0)
    same_sign = np.sign(end) == np.sign(start)
    return bool(((end == 0) | same_sign | may_change_sign).all())


class Equilibria(Tabular, tuple[Equilibrium, ...]):
    """A sequence of equilibria that prints as a table."""

    _note = ""

    def allowed(self, x0: ArrayLike, u0: ArrayLike, v0: ArrayLike | None = None) -> "Equilibria":
        """Those that the signs of a start allow it to reach."""
        return Equilibria(e for e in self if e.allows(x0, u0, v0))

    def _columns(self) -> Columns:
        if not self:
            return {"basis": [], "kind": [], "eigenvalues": []}
        lp = self[0].lp
        names = column_names(lp)
        x = np.array([point.x for point in self])
        u = np.array([point.u for point in self])

        columns: Columns = {}
        columns["basis"] = [tuple(names[j] for j in point.basis) for point in self]
        columns["kind"] = [point.kind for point in self]
        if any(point.stability for point in self):
            columns["stability"] = [point.stability for point in self]
        columns["eigenvalues"] = [point.eigenvalues for point in self]
        columns["objective"] = lp.objective(x)
        return joined(columns, in_users_terms(lp, x, u))

    def _table(self) -> Table:
        title = "1 equilibrium" if len(self) == 1 else f"{len(self):,} equilibria"
        if len(self) > _MAX_PRINTED:
            title += f", of which the first {_MAX_PRINTED}"
        rows = [point._row() for point in self[:_MAX_PRINTED]]
        return Table(title, rows, _HEADER, self._note)


def sorted_spectrum(spectrum: np.ndarray) -> np.ndarray:
    """Eigenvalues in rising order, and real if they are so but for rounding.

    Rounding splits a double eigenvalue into a complex pair, by about √ε of its size.
    """
    is_real = abs(spectrum.imag).max() <= 1e-6 * abs(spectrum).max()
    return np.sort(spectrum.real if is_real else spectrum)


def basic_points(lp: LinearProgram, bases: Bases = None) -> Equilibria:
    """For each basis, the point where x is zero off it and v is zero on it, without eigenvalues."""
    points = []
    for basis in _all_bases(lp) if bases is None else _given_bases(lp, bases):
        point = _basic_point(densified(lp), basis)
        if point is not None:
            points.append(point)
        elif bases is not None:
            raise ValueError(f"bases holds {basis}, whose columns are dependent; choose others.")
    return Equilibria(points)


@np.errstate(all="ignore")
def _basic_point(lp: LinearProgram, basis: tuple[int, ...]) -> Equilibrium | None:
    """That of one basis, with exact zeros, or None if its columns are dependent."""
    data = on_numpy(lp)
    nonbasic = sorted(set(range(lp.n)) - set(basis))
    order = np.array([*basis, *nonbasic])
    tableau = tableau_of(data, order[:, None])
    if not _is_inverse(tableau.inverse[..., 0], data.A[:, order[: lp.m]]):
        return None

    # Of each pair (x, v) one member is the tableau's limit, and the other is zero.
    ordered_x, ordered_v = tableau.swapped(tableau.limit, np.zeros_like(tableau.limit))
    x = np.asarray(tableau.unordered(ordered_x))[:, 0] + 0.0  # adding 0.0 turns -0.0 into 0.0
    v = np.asarray(tableau.unordered(ordered_v))[:, 0] + 0.0
    return Equilibrium(
        basis=basis,
        x=x,
        u=tableau.duals(data.c, np.zeros((lp.m, 1)))[:, 0],
        v=v,
        kind=users_kind(lp, kind_of(lp, np.sign(x), np.sign(v))),
        degenerate=bool(((x == 0) & (v == 0)).any()),
        eigenvalues=np.empty(0),
        lp=lp,
    )


def _is_inverse(X: np.ndarray, B: np.ndarray) -> bool:
    """Whether a computed inverse X shows that B is regular, in whatever units.

    If B is singular, I - XB has the eigenvalue 1 whatever X is, so a spectral radius below 1/2
    proves that it is not. The second term allows for rounding: its spectral radius is 1e-12 of the
    condition number of B in the best units.
    """
    error_bound = abs(np.eye(len(B)) - X @ B) + 1e-12 * abs(X) @ abs(B)
    if not np.isfinite(error_bound).all():
        return False
    return bool(abs(np.linalg.eigvals(error_bound)).max(initial=0) <= 0.5)


def _all_bases(lp: LinearProgram) -> Iterable[tuple[int, ...]]:
    total = math.comb(lp.n, lp.m)
    if total > MAX_BASES:
        count = f"{total:,}" if total < 10**18 else f"about 10^{math.log10(total):.0f}"
        raise ValueError(
            f"flow has {count} bases to try, past the limit of {MAX_BASES:,}; "
            "name the ones you want, as in equilibria(flow, bases=[basis])."
        )
    return combinations(range(lp.n), lp.m)


def _given_bases(lp: LinearProgram, bases: Iterable[Iterable[int]]) -> list[tuple[int, ...]]:
    """A user's bases, or a single one, each checked and sorted."""
    listed: list = list(bases)
    if listed and np.ndim(listed[0]) == 0:
        listed = [listed]
    given = [tuple(sorted(checks.count("bases", j, least=0) for j in basis)) for basis in listed]
    for basis in given:
        m_different_columns = len(basis) == len(set(basis)) == lp.m
        if not m_different_columns or max(basis, default=0) >= lp.n:
            raise ValueError(
                f"bases holds {basis}; give {lp.m} different columns from 0 to {lp.n - 1}."
            )
    return given
