"""The equilibria of a flow and their stability: one for each basis, or those of a user's field."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from jaxtyping import Complex, Float

from .algebra.faces import kind_of
from .algebra.tableau import snapped, tableau_of
from .base import BaseFlow, checked_flow
from .common import checks
from .common.arrays import ArrayLike
from .common.tables import Cell, Columns, Table, Tabular, brief, joined
from .common.waiting import waiting
from .own import Flow
from .problems.coordinates import column_names, in_users_terms
from .problems.program import LinearProgram, on_numpy, users_kind
from .rests import BLUR, SINK, UNDEFINED
from .search import search
from .state import State

MAX_BASES = 20_000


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
    _searched: bool = False  # whether it is a `Flow`'s

    @property
    def stable(self) -> bool | None:
        """Whether it attracts all nearby (x, u), or x ≥ 0 if that is all; None if undecided."""
        attracts = self.stability == SINK if self.stability else (self.eigenvalues.real < 0).all()
        return None if self.degenerate or self.stability == "not hyperbolic" else bool(attracts)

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

        def fits(end: np.ndarray, start: np.ndarray, partner: np.ndarray) -> bool:
            free = (partner == 0) & (start != 0)
            return bool(((end == 0) | (np.sign(end) == np.sign(start)) | free).all())

        return fits(self.x, x0, v0) and fits(self.v, v0, x0)

    def _columns(self) -> Columns:
        return Equilibria([self])._columns()

    def _table(self) -> Table:
        rows = zip(_HEADER, _row(self), strict=True)
        return Table("Equilibrium", [*rows, ("multipliers", self.multipliers)])


class Equilibria(Tabular, tuple[Equilibrium, ...]):
    """A sequence of equilibria that prints as a table."""

    _note = ""

    def allowed(self, x0: ArrayLike, u0: ArrayLike, v0: ArrayLike | None = None) -> "Equilibria":
        """Those that the signs of a start allow it to reach."""
        return Equilibria(e for e in self if e.allows(x0, u0, v0))

    def _columns(self) -> Columns:
        names = column_names(self[0].lp) if self else []
        own: Columns = {"basis": [tuple(names[j] for j in e.basis) for e in self]}
        keys = ["kind", *["stability"] * any(e.stability for e in self), "eigenvalues"]
        own |= {key: [getattr(e, key) for e in self] for key in keys}
        if not self:
            return own
        lp, x, u = self[0].lp, np.array([e.x for e in self]), np.array([e.u for e in self])
        return joined(own | {"objective": lp.objective(x)}, in_users_terms(lp, x, u))

    def _table(self) -> Table:
        shown = self[:60]
        title = f"{len(self):,} equilibri{'um' if len(self) == 1 else 'a'}"
        title += f", of which the first {len(shown)}" if len(shown) < len(self) else ""
        return Table(title, [_row(e) for e in shown], _HEADER, self._note)


@waiting("listing equilibria")
def equilibria(
    flow: BaseFlow,
    bases: Iterable[Iterable[int]] | None = None,
    *,
    region: Mapping[str, ArrayLike] | None = None,
) -> Equilibria:
    """Every equilibrium of the flow, or those of the given `bases`.

    Args:
        flow: For barrier-Newton's or a projection flow, the points are those of the bases. For a
            `Flow`, Newton's method starts from those, and its list need not be complete.
        bases: Lists of m column numbers, counted from 0. The default is all that are
            independent, which is refused when there are more than 20,000 to try.
        region: For a `Flow`, a box to search as well, as in `{"x1": (-2, 2), "x2": (-2, 2)}`.

    The eigenvalues are those of the Jacobian of the field, by automatic differentiation.
    """
    if isinstance(flow := checked_flow(flow), Flow):
        return _searched(flow, basic_points(flow, bases), region or {})
    if region is not None:
        raise ValueError(f"region is for a Flow; {flow._traits.name!r} rests at the bases alone.")
    return Equilibria(
        e if e.degenerate else replace(e, eigenvalues=_spectrum(flow, e))
        for e in basic_points(flow, bases)
    )


def basic_points(flow: BaseFlow, bases: Iterable[Iterable[int]] | None = None) -> Equilibria:
    """The equilibria without their eigenvalues, which alone need compiling. For pictures."""
    lp, listed = flow.lp, []
    for basis in _all_bases(lp) if bases is None else _given_bases(lp, bases):
        point = _basic_point(lp, basis)
        if point is None and bases is not None:
            raise ValueError(f"bases holds {basis}, whose columns are dependent; choose others.")
        if point is None:
            continue
        x, u, v = point
        found = Equilibrium(
            basis=basis,
            x=x,
            u=u,
            v=v,
            kind=users_kind(lp, kind_of(lp, np.sign(x), np.sign(v))),
            degenerate=bool(((x == 0) & (v == 0)).any()),
            eigenvalues=np.empty(0),
            lp=lp,
            stability=None if flow._traits.paired else _stability(lp, x, v),
        )
        listed.append(found)
    return Equilibria(listed)


def _searched(flow: Flow, basic: Equilibria, region: Mapping[str, ArrayLike]) -> Equilibria:
    lp, listed = flow.lp, []
    bases = {tuple(flow._z(point.x, point.u)): point.basis for point in reversed(basic)}
    zeros, rest = search(flow, np.reshape(list(bases), (-1, flow._size)).T, region)
    for z, spectrum, stability in zip(zeros.T, rest.spectrum, rest.stability.tolist(), strict=True):
        x, u = np.split(z, [lp.n])
        feasible = not snapped(lp.A @ x - lp.b, abs(lp.A) @ abs(x), BLUR).any()
        point = Equilibrium(
            basis=bases.get(tuple(z), ()),
            x=x,
            u=u,
            v=lp.c - u @ lp.A if flow.duals else u,
            kind=users_kind(lp, kind_of(lp, np.sign(x), 0 * x)) if feasible else "infeasible",
            degenerate=stability == UNDEFINED,
            eigenvalues=np.empty(0) if stability == UNDEFINED else _tidied(spectrum),
            lp=lp,
            stability=stability,
            _searched=True,
        )
        listed.append(point)
    found = Equilibria(listed)
    found._note = "These were found by Newton's method, so the list need not be complete."
    return found


def _stability(lp: LinearProgram, x: np.ndarray, v: np.ndarray) -> str:
    """Off the basis x' = -g(x) v, so the signs of v decide, even where the eigenvalues are zero."""
    kind = kind_of(lp, abs(np.sign(x)), np.sign(v))
    return {"minimum": "sink", "maximum": "source"}.get(kind, "saddle")


@np.errstate(all="ignore")
def _basic_point(lp: LinearProgram, basis: tuple[int, ...]) -> tuple[np.ndarray, ...] | None:
    """x, u and v of a basis, with exact zeros, or None if its columns are dependent."""
    lp, order = on_numpy(lp), np.array([*basis, *sorted({*range(lp.n)} - {*basis})])
    B, tableau = lp.A[:, order[: lp.m]], tableau_of(lp, order[:, None])
    inverse = tableau.inverse[..., 0]
    # If B is singular, I - XB has the eigenvalue 1 whatever X is. The second term allows for
    # rounding: its spectral radius is 1e-12 of the condition number in the best units.
    doubt = abs(np.eye(lp.m) - inverse @ B) + 1e-12 * abs(inverse) @ abs(B)
    if not np.isfinite(doubt).all() or abs(np.linalg.eigvals(doubt)).max(initial=0) > 0.5:
        return None
    x, v = (
        np.asarray(tableau.unordered(a))[:, 0] + 0.0
        for a in tableau.swapped(tableau.limit, 0 * tableau.limit)
    )
    return x, tableau.duals(lp.c, np.zeros((lp.m, 1)))[:, 0], v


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
    listed: list = list(bases)
    if listed and np.ndim(listed[0]) == 0:
        listed = [listed]
    given = [tuple(sorted(checks.count("bases", j, least=0) for j in basis)) for basis in listed]
    for basis in given:
        if not len(basis) == len(set(basis)) == lp.m or max(basis, default=0) >= lp.n:
            raise ValueError(
                f"bases holds {basis}; give {lp.m} different columns from 0 to {lp.n - 1}."
            )
    return given


def _spectrum(flow: BaseFlow, point: Equilibrium) -> np.ndarray:
    return _tidied(np.linalg.eigvals(np.asarray(flow._jacobian(State(point.x, point.u, point.v)))))


def _tidied(spectrum: np.ndarray) -> np.ndarray:
    """In rising order. Rounding splits a repeated eigenvalue into a complex cluster."""
    real = abs(spectrum.imag).max() <= 1e-6 * abs(spectrum).max()
    return np.sort(spectrum.real if real else spectrum)


_HEADER = ("basis", "kind", "x", "duals", "objective", "eigenvalues")


def _row(e: Equilibrium) -> list[Cell]:
    names, values = column_names(e.lp), [brief(value, 5) for value in e.eigenvalues]
    spectrum = ", ".join(f"{value} (×{values.count(value)})" for value in dict.fromkeys(values))
    none = "the field is 0/0 or not smooth here" if e.stability == UNDEFINED else "degenerate"
    return [
        tuple(names[j] for j in e.basis),
        f"{e.kind}, {e.stability}" if e.stability else e.kind,
        brief(e.lp.to_user(e.x), 4),
        brief(e.lp.duals(e.u), 4) if e.v.size else "",
        e.lp.objective(e.x),
        spectrum or f"none: {none}",
    ]
