"""A linear program as its author wrote it: ranges, bounds, names and a sense."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from jaxtyping import Float

from ..common import checks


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
    names: tuple[str, ...]
    row_names: tuple[str, ...]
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
    c: Any,
    A_ub: Any,
    b_ub: Any,
    A_eq: Any,
    b_eq: Any,
    bounds: Any,
    maximize: bool,
    names: Sequence[str] | None,
    constant: float,
) -> GeneralForm:
    """The problem that `scipy.optimize.linprog` would see; inequalities precede equalities."""
    c = checks.numbers("c", c)
    if c.size == 0:
        raise ValueError("c is empty; give one cost for each variable.")
    c = checks.vector("c", c, c.size, "variable")
    A_ub, b_ub = _rows("ub", A_ub, b_ub, c.size)
    A_eq, b_eq = _rows("eq", A_eq, b_eq, c.size)
    lower, upper = _bounds(bounds, c.size)
    labels = numbered("x", c.size) if names is None else tuple(str(name) for name in names)
    if len(labels) != c.size or len(set(labels)) != c.size:
        raise ValueError(f"names does not fit c; give {c.size} different names, one per variable.")
    return GeneralForm(
        A=sp.vstack([A_ub, A_eq], format="csr"),
        c=c,
        row_lower=np.concatenate([np.full(b_ub.size, -np.inf), b_eq]),
        row_upper=np.concatenate([b_ub, b_eq]),
        lower=lower,
        upper=upper,
        names=labels,
        row_names=numbered("ub", b_ub.size) + numbered("eq", b_eq.size),
        constant=float(checks.vector("constant", constant, 1, "objective")[0]),
        maximize=bool(maximize),
    )


def _rows(kind: str, A: Any, b: Any, n: int) -> tuple[sp.csr_array, np.ndarray]:
    if (A is None) != (b is None):
        raise ValueError(f"A_{kind} and b_{kind} go together; give both or neither.")
    if A is not None:
        A = checks.matrix(f"A_{kind}", A)
    if A is None or 0 in A.shape:
        A, b = np.zeros((0, n)), [] if b is None else b
    if A.shape[1] != n:
        raise ValueError(f"A_{kind} has {A.shape[1]} columns; give {n}, one for each entry of c.")
    b = checks.vector(f"b_{kind}", b, A.shape[0], f"row of A_{kind}", infinite=kind == "ub")
    if (b == -np.inf).any():
        raise ValueError("b_ub holds -inf, which no point can meet; give a finite limit.")
    return sp.csr_array(A), b


def _bounds(bounds: Any, n: int) -> tuple[np.ndarray, np.ndarray]:
    if hasattr(bounds, "lb"):  # scipy.optimize.Bounds
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    pairs = np.array((0, None) if bounds is None else bounds, dtype=object)
    if pairs.shape not in ((2,), (1, 2), (n, 2)):
        raise ValueError(
            f"bounds has shape {pairs.shape}; give one (lower, upper) pair, or {n} of them."
        )
    pairs = np.where(np.equal(pairs, np.array(None)), [-np.inf, np.inf], pairs)
    lower, upper = np.broadcast_to(checks.numbers("bounds", pairs, infinite=True), (n, 2)).T
    if (lower == np.inf).any() or (upper == -np.inf).any():
        raise ValueError("bounds has a lower bound of inf or an upper one of -inf; use None.")
    return lower.copy(), upper.copy()
