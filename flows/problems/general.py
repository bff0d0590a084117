"""A linear program as its author wrote it: ranges, bounds, names and a sense."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np
import scipy.sparse as sp
from jaxtyping import Float

from ..common import checks
from ..common.arrays import ArrayLike, MatrixLike

NO_LIMIT = 1e20
"""`linprog` takes a limit this far off for none, as the authors of many problems mean it."""


@runtime_checkable
class _ScipyBounds(Protocol):
    """What is used of `scipy.optimize.Bounds`, whose module is slow to import."""

    lb: ArrayLike
    ub: ArrayLike


BoundsLike: TypeAlias = (
    ArrayLike | Sequence[float | None] | Sequence[Sequence[float | None]] | _ScipyBounds | None
)


@dataclass(frozen=True, eq=False)
class GeneralForm:
    """Optimise `cᵀx + constant` with `row_lower ≤ Ax ≤ row_upper` and `lower ≤ x ≤ upper`.

    A side without a limit is infinite. `lp.general` gives this view of any `LinearProgram`.
    """

    A: sp.csr_array
    c: Float[np.ndarray, " variables"]
    row_lower: Float[np.ndarray, " rows"]
    row_upper: Float[np.ndarray, " rows"]
    lower: Float[np.ndarray, " variables"]
    upper: Float[np.ndarray, " variables"]
    names: tuple[str, ...] = field(repr=False)  # there may be many, in any script
    row_names: tuple[str, ...] = field(repr=False)
    constant: float = 0.0
    maximize: bool = False

    @property
    def sense(self) -> float:
        """The factor, 1 or -1, that turns the objective into one to minimise."""
        return -1.0 if self.maximize else 1.0


def numbered(prefix: str, count: int) -> tuple[str, ...]:
    """Default names, counted from 1 as in the paper."""
    return tuple(f"{prefix}{k + 1}" for k in range(count))


def from_linprog(
    *,
    c: ArrayLike,
    A_ub: MatrixLike | None,
    b_ub: ArrayLike | None,
    A_eq: MatrixLike | None,
    b_eq: ArrayLike | None,
    bounds: BoundsLike,
    integrality: ArrayLike | None,
    maximize: bool,
    names: Sequence[str] | None,
    constant: float,
) -> GeneralForm:
    """The problem that `scipy.optimize.linprog` would see; inequalities precede equalities."""
    if checks.is_traced([c, A_ub, b_ub, A_eq, b_eq, bounds, constant]):
        raise TypeError(
            "from_linprog cannot convert numbers that JAX is tracing; under jit, vmap or grad "
            "use the standard form, LinearProgram(A, b, c)."
        )
    if integrality is not None and np.any(integrality):
        raise ValueError(
            "integrality asks for variables that are not continuous, which a linear program "
            "cannot have; leave it out to get the linear relaxation."
        )
    if names is not None:
        names = tuple(map(str, names))
    checks.aligned(-1, c=c, A_ub=A_ub, A_eq=A_eq, names=() if names is None else names)
    checks.aligned(0, c=c, bounds=bounds)

    c = _costs(c)
    n = c.size
    A_ub, b_ub = _rows("ub", A_ub, b_ub, n)
    A_eq, b_eq = _rows("eq", A_eq, b_eq, n)
    lower, upper = _bounds(bounds, n)
    if names is None:
        names = numbered("x", n)
    if len(names) != n or len(set(names)) != n:
        raise ValueError(f"names does not fit c; give {n} different names, one per variable.")

    ub_lower = np.full(b_ub.size, -np.inf)
    ub_upper = np.where(b_ub < NO_LIMIT, b_ub, np.inf)
    return GeneralForm(
        A=sp.vstack([A_ub, A_eq], format="csr"),
        c=c,
        row_lower=np.concatenate([ub_lower, b_eq]),
        row_upper=np.concatenate([ub_upper, b_eq]),
        lower=lower,
        upper=upper,
        names=names,
        row_names=numbered("ub", b_ub.size) + numbered("eq", b_eq.size),
        constant=float(checks.vector("constant", constant, 1, "objective")[0]),
        maximize=checks.flag("maximize", maximize),
    )


def _costs(c: ArrayLike) -> np.ndarray:
    """The checked vector c, whose length is the number of variables."""
    costs = checks.numbers("c", c)
    if costs.size == 0:
        raise ValueError("c is empty; give one cost for each variable.")
    return checks.vector("c", costs, costs.size, "variable")


def _rows(
    kind: str, A: MatrixLike | None, b: ArrayLike | None, n: int
) -> tuple[sp.csr_array, np.ndarray]:
    """The checked A and b of the rows of one `kind`, "ub" or "eq". There may be no such rows."""
    A_name = f"A_{kind}"
    b_name = f"b_{kind}"
    may_be_infinite = kind == "ub"  # an inequality with the limit inf always holds
    one_is_missing = A is None or b is None

    checks.aligned(0, **{A_name: A, b_name: b})
    A = checks.matrix(A_name, [] if A is None else A)
    b = checks.numbers(b_name, [] if b is None else b, infinite=may_be_infinite)
    if 0 in A.shape:
        A = np.zeros((0, n))
    if one_is_missing and (A.shape[0] > 0 or b.size > 0):
        raise ValueError(f"{A_name} and {b_name} go together; give both or neither.")
    if A.shape[1] != n:
        raise ValueError(f"{A_name} has {A.shape[1]} columns; give {n}, one for each entry of c.")
    b = checks.vector(b_name, b, A.shape[0], f"row of {A_name}", infinite=may_be_infinite)
    if (b == -np.inf).any():
        raise ValueError("b_ub holds -inf, which no point can meet; give a finite limit.")
    return sp.csr_array(A), b


def _bounds(bounds: BoundsLike, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The lower and the upper bounds of n variables, infinite where there is none."""
    pairs = _bound_pairs(bounds, n)
    pairs = np.where(np.isnan(pairs), [-np.inf, np.inf], pairs)
    lower, upper = np.broadcast_to(pairs, (n, 2)).T
    if (lower == np.inf).any() or (upper == -np.inf).any():
        raise ValueError("bounds has a lower bound of inf or an upper one of -inf; use None.")
    lower = np.where(lower > -NO_LIMIT, lower, -np.inf)
    upper = np.where(upper < NO_LIMIT, upper, np.inf)
    return lower, upper


def _bound_pairs(bounds: BoundsLike, n: int) -> Float[np.ndarray, "pairs 2"]:
    """One row (lower, upper) for all variables, or one for each. None becomes NaN."""
    if isinstance(bounds, _ScipyBounds):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    pairs = np.array([] if bounds is None else bounds, dtype=object)
    if pairs.size == 0:
        pairs = np.array((0, None))  # the default of `linprog`, x ≥ 0
    if pairs.shape not in ((2,), (1, 2), (2, 1), (n, 2)):
        raise ValueError(
            f"bounds has shape {pairs.shape}; give one (lower, upper) pair, or {n} of them."
        )
    try:
        return pairs.reshape(-1, 2).astype(float)
    except (TypeError, ValueError):
        raise ValueError("bounds is not made of (lower, upper) pairs of numbers or None.") from None
