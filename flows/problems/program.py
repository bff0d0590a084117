"""The linear program (1.1): minimise cᵀx subject to Ax = b and x ≥ 0.

A `LinearProgram` always holds this standard form. If the user gave a general form, its `origin`
translates between the two. It is a JAX pytree with the leaves A, b and c. The origin is static,
so code that is to be compiled takes the `bare` problem, which has none.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import equinox as eqx
import numpy as np
import scipy.sparse as sp
from jaxtyping import Float

from ..common import checks
from ..common.arrays import ArrayLike, Matrix, MatrixLike
from ..common.tables import printable
from .general import BoundsLike, GeneralForm, from_linprog, numbered
from .rank import redundant_rows
from .standard import Identity, Origin, standardise

MAX_DENSE = 8_000
"""The largest n + m for which the dense matrix W is formed; it then takes 0.5 GB."""


class LinearProgram(eqx.Module):
    """Minimise `cᵀx` subject to `Ax = b` and `x ≥ 0`.

    Args:
        A: An m × n matrix with independent rows: lists, NumPy, JAX or SciPy sparse.
        b: m numbers.
        c: n numbers.

    For inequalities, bounds or dependent rows use `from_linprog` or `read`. They convert to this
    form, and the problem remembers how to translate back (`to_user`, `objective`, `duals`).
    """

    A: Float[Matrix, "m n"]
    b: Float[np.ndarray, " m"]
    c: Float[np.ndarray, " n"]
    origin: Origin | None = eqx.field(static=True)
    """None if it was given in standard form; `origin_of` serves every problem."""

    def __init__(self, A: MatrixLike, b: ArrayLike, c: ArrayLike) -> None:
        checks.aligned(0, A=A, b=b)
        checks.aligned(-1, A=A, c=c)
        self.A = checks.matrix("A", A)
        if self.A.shape[1] == 0:
            raise ValueError("A has no columns; give one for each variable.")
        self.b = checks.vector("b", b, self.A.shape[0], "row of A")
        self.c = checks.vector("c", c, self.A.shape[1], "column of A")
        self.origin = None
        if not checks.is_traced(self.A):
            dropped, _ = redundant_rows(self.A, np.zeros(self.m))
            if dropped.size:
                raise ValueError(
                    f"A has dependent rows (row {dropped[0]} follows from the others); remove "
                    "them, or use LinearProgram.from_linprog(c, A_eq=A, b_eq=b), which does."
                )

    @classmethod
    def from_linprog(
        cls,
        c: ArrayLike,
        A_ub: MatrixLike | None = None,
        b_ub: ArrayLike | None = None,
        A_eq: MatrixLike | None = None,
        b_eq: ArrayLike | None = None,
        bounds: BoundsLike = (0, None),
        method: str = "highs",
        callback: object = None,
        options: Mapping[str, object] | None = None,
        x0: ArrayLike | None = None,
        integrality: ArrayLike | None = None,
        *,
        maximize: bool = False,
        names: Sequence[str] | None = None,
        constant: float = 0.0,
    ) -> "LinearProgram":
        """A problem from the arguments of `scipy.optimize.linprog`, dense or sparse.

        `maximize` sets the sense, `names` labels the variables in tables and plots, and
        `constant` is added to the objective. `method`, `callback`, `options` and `x0` steer
        SciPy's solvers and are ignored. An `integrality` other than zero is refused. As there, a
        limit of 1e20 or more is none.
        """
        general = from_linprog(
            c=c,
            A_ub=A_ub,
            b_ub=b_ub,
            A_eq=A_eq,
            b_eq=b_eq,
            bounds=bounds,
            integrality=integrality,
            maximize=maximize,
            names=names,
            constant=constant,
        )
        return assemble(*standardise(general))

    @property
    def m(self) -> int:
        """The number of rows of the standard form."""
        return self.A.shape[-2]

    @property
    def n(self) -> int:
        """The number of columns of the standard form."""
        return self.A.shape[-1]

    @property
    def general(self) -> GeneralForm:
        """The problem in the user's terms."""
        return origin_of(self).general

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the user's variables."""
        if self.origin is None:
            return numbered("x", self.n)
        return self.origin.general.names

    def with_costs(self, c: ArrayLike) -> "LinearProgram":
        """The same constraints with other costs, one for each of the user's variables."""
        checks.aligned(-1, names=self.names, c=c)
        c = checks.vector("c", c, len(self.names), "variable")
        if self.origin is None:
            return assemble(self.A, self.b, c)
        general = replace(self.origin.general, c=c)
        origin = replace(self.origin, general=general)
        standard_costs = general.sense * origin.weights(c)
        return assemble(self.A, self.b, standard_costs, origin)

    def to_user(self, x: ArrayLike) -> Float[np.ndarray, "*batch variables"]:
        """The user's variables at standard-form points, given along the last axis."""
        return origin_of(self).to_user(checks.points("x", x, self.n))

    def to_standard(self, point: ArrayLike) -> Float[np.ndarray, "*batch n"]:
        """The standard-form x, slacks included, of points in the user's variables."""
        checks.aligned(-1, names=self.names, point=point)
        point = checks.points("point", point, len(self.names))
        return origin_of(self).to_standard(point)

    def objective(self, x: ArrayLike) -> Float[np.ndarray, "*batch"]:
        """The user's objective, with its sense and constant, at standard-form points."""
        general = self.general
        return self.to_user(x) @ general.c + general.constant

    def duals(self, u: ArrayLike) -> Float[np.ndarray, "*batch rows"]:
        """`u` as shadow prices: the rate of the user's objective in each row's limit."""
        u = checks.points("u", u, self.m)
        multipliers = origin_of(self).multipliers(u)
        # The standard form of a maximisation minimises the negated objective.
        return -multipliers if _maximises(self) else multipliers

    def __repr__(self) -> str:
        if not hasattr(self.A, "shape"):  # JAX fills pytrees with placeholders
            return super().__repr__()
        if self.origin is None:
            return printable(f"LinearProgram(minimise, {self.m} × {self.n}, standard form)")
        rows, variables = self.general.A.shape
        sense = "maximise" if self.general.maximize else "minimise"
        return printable(
            f"LinearProgram({sense}, {rows} × {variables}; {self.m} × {self.n} in standard form)"
        )


def origin_of(lp: LinearProgram) -> Origin:
    """The way back to the user's terms.

    An `Identity` is not stored, for `origin` is static: it would make compiled code depend on the
    problem's numbers.
    """
    if lp.origin is None:
        return Identity(lp.A, lp.b, lp.c)
    return lp.origin


def _maximises(lp: LinearProgram) -> bool:
    return lp.origin is not None and lp.origin.general.maximize


def users_kind(lp: LinearProgram, kind: str) -> str:
    """The kind of an equilibrium in the user's sense: the minimum of cᵀx may be their maximum."""
    if not _maximises(lp):
        return kind
    opposites = {"minimum": "maximum", "maximum": "minimum"}
    return opposites.get(kind, kind)


def assemble(
    A: Matrix, b: np.ndarray, c: np.ndarray, origin: Origin | None = None
) -> LinearProgram:
    """A problem from parts that are already checked."""
    # This bypasses `__init__`, whose test of rank is costly, and the freezing of the fields.
    lp = object.__new__(LinearProgram)
    for name, value in (("A", A), ("b", b), ("c", c), ("origin", origin)):
        object.__setattr__(lp, name, value)
    return lp


def bare(lp: LinearProgram) -> LinearProgram:
    """The problem's numbers without its names, so that compiled code depends on shapes alone."""
    return assemble(lp.A, lp.b, lp.c)


def on_numpy(lp: LinearProgram) -> LinearProgram:
    """The `bare` numbers of a dense problem as NumPy's arrays, should they be JAX's."""
    return assemble(np.asarray(lp.A), np.asarray(lp.b), np.asarray(lp.c))


def densified(lp: LinearProgram) -> LinearProgram:
    """`lp` with a dense A, for the engines that work with the matrix W."""
    if lp.n + lp.m > MAX_DENSE:
        raise ValueError(
            f"lp has n + m = {lp.n + lp.m:,}, past the dense engines' limit of {MAX_DENSE:,}; "
            "use solve(lp), which keeps A sparse."
        )
    if isinstance(lp.A, sp.sparray):
        return assemble(lp.A.toarray(), lp.b, lp.c, lp.origin)
    return lp
