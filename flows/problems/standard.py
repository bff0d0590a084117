"""From a general form to the paper's standard form (1.1), and back."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from jaxtyping import Bool, Float, Int

from ..common.arrays import Matrix
from .general import GeneralForm, numbered
from .rank import redundant_rows

# What a standard-form column measures.
BOUNDED = 0  # the distance from the limit that a quantity is measured from
FREE = 1  # the positive or the negative part of a quantity that is measured from zero
SLACK = 2  # the distance from a further limit, which has a row of its own

FAR = 1e5
"""Measuring from a limit this far beyond zero would cost a quantity too many of its digits."""


@dataclass(frozen=True, eq=False)
class Origin:
    """How a standard form stands for the user's problem.

    The *quantities* are the user's variables followed by the values of the user's rows. Column
    `k` of the standard form is `sign[k] * (quantity[source[k]] - anchor[k])`. Standard row `i`
    is the user's row `rows[i]`, or a further limit where that is -1. `conflict` is None unless
    the user's equalities contradict each other; then it is the combination of rows that shows it.
    """

    general: GeneralForm
    source: Int[np.ndarray, " n"]
    sign: Float[np.ndarray, " n"]
    anchor: Float[np.ndarray, " n"]
    role: Int[np.ndarray, " n"]
    shift: Float[np.ndarray, " variables"]
    rows: Int[np.ndarray, " m"]
    conflict: Float[np.ndarray, " rows"] | None

    @property
    def free(self) -> Bool[np.ndarray, " n"]:
        """The columns that are halves of a free quantity, and so are no bounds."""
        return self.role == FREE

    def direction(self, dx: Float[np.ndarray, "*batch n"]) -> Float[np.ndarray, "*batch variables"]:
        """The change in the user's variables that a change `dx` of the standard ones makes."""
        (columns,) = np.nonzero((self.source < self.shift.size) & (self.role != SLACK))
        change = np.zeros((self.shift.size, *dx.shape[:-1]))
        signed = dx[..., columns] * self.sign[columns]
        np.add.at(change, self.source[columns], np.moveaxis(signed, -1, 0))
        return np.moveaxis(change, 0, -1)

    def weights(self, a: Float[np.ndarray, " variables"]) -> Float[np.ndarray, " n"]:
        """A linear function of the user's variables as one of x, leaving out its constant."""
        counted = (self.source < a.size) & (self.role != SLACK)
        return np.where(counted, self.sign * a[np.where(counted, self.source, 0)], 0.0)

    def to_user(self, x: Float[np.ndarray, "*batch n"]) -> Float[np.ndarray, "*batch variables"]:
        return self.shift + self.direction(x)

    def to_standard(
        self, point: Float[np.ndarray, "*batch variables"]
    ) -> Float[np.ndarray, "*batch n"]:
        flat = point.reshape(-1, self.shift.size)
        quantities = np.hstack([flat, (self.general.A @ flat.T).T])
        x = self.sign * (quantities[:, self.source] - self.anchor)
        x = np.where(self.free, np.maximum(x, 0.0) + 1.0, x)
        return x.reshape(*point.shape[:-1], self.source.size)

    def multipliers(self, u: Float[np.ndarray, "*batch m"]) -> Float[np.ndarray, "*batch rows"]:
        """`u` on the user's rows, with zero for those that the standard form does without."""
        y = np.zeros((*u.shape[:-1], self.general.A.shape[0]))
        y[..., self.rows[self.rows >= 0]] = u[..., self.rows >= 0]
        return y


class Identity(Origin):
    """The origin of a problem that was given in standard form: each column is a variable.

    Only `general` reads the problem's numbers, and points pass through uncopied. So the rest costs
    next to nothing, and works on what JAX is tracing.
    """

    def __init__(self, A: Matrix, b: np.ndarray, c: np.ndarray) -> None:
        self._problem, (m, n) = (A, b, c), A.shape[-2:]
        columns = {"source": np.arange(n), "sign": np.ones(n), "role": np.full(n, BOUNDED)}
        zero = np.zeros(n)
        vars(self).update(columns, anchor=zero, shift=zero, rows=np.arange(m), conflict=None)

    @property
    def general(self) -> GeneralForm:
        A, b, c = self._problem
        A = A if sp.issparse(A) else sp.csr_array(np.asarray(A))
        (m, n), b = A.shape, np.asarray(b)
        bounds = np.zeros(n), np.full(n, np.inf)
        return GeneralForm(A, np.asarray(c), b, b, *bounds, numbered("x", n), numbered("eq", m))

    def direction(self, dx: np.ndarray) -> np.ndarray:
        return dx

    to_user = to_standard = multipliers = direction  # type: ignore[assignment]


def standardise(general: GeneralForm) -> tuple[sp.csr_array, np.ndarray, np.ndarray, Origin]:
    """`A`, `b` and `c` of an equivalent problem (1.1) of full rank, and the way back.

    Each row's value becomes a variable with the row's limits, so that rows and variables take
    one treatment: a fixed quantity is substituted, a bounded one is measured from its bound, a
    free variable is split in two, and a second bound adds a row and a slack. A bound such as
    -1e20 is never measured from: it too adds a row and a slack.
    """
    n_rows, n_variables = general.A.shape
    lower = np.concatenate([general.lower, general.row_lower])
    upper = np.concatenate([general.upper, general.row_upper])
    below, above = np.isfinite(lower), np.isfinite(upper)
    is_variable = np.arange(lower.size) < n_variables
    present = is_variable | below | above
    moving = present & (lower != upper)
    split = (lower <= -FAR) & (upper >= FAR) & (is_variable | (below & above))
    from_upper = ~split & above & (lower <= -FAR) & (lower < upper)
    from_lower = ~split & ~from_upper & below
    shift = np.where(from_lower, lower, np.where(from_upper, upper, 0.0))

    (first,) = np.nonzero(moving)
    (free,) = np.nonzero(split)
    (capped,) = np.nonzero(moving & above & ~from_upper)
    (floored,) = np.nonzero(moving & below & ~from_lower)
    (rows,) = np.nonzero(present[n_variables:])
    source = np.concatenate([first, free, capped, floored])
    way = np.where(from_upper, -1, 1)
    sign = np.concatenate([way[first], -np.ones(len(free) + len(capped)), np.ones(len(floored))])
    anchor = np.concatenate([shift[first], shift[free], upper[capped], lower[floored]])
    n, inner = len(source), len(first) + len(free)
    role = np.where(np.arange(n) >= inner, SLACK, np.where(split[source], FREE, BOUNDED))

    # The quantities are shift + lift x. Every row says that links · quantities + slacks · x = ends.
    lift = sp.csr_array((sign[:inner], (source[:inner], np.arange(inner))), shape=(lower.size, n))
    values = sp.hstack([general.A, -sp.eye_array(n_rows, format="csr")], format="csr")
    further = sp.csr_array((-sign, (np.arange(n), source)), shape=(n, lower.size))[inner:]
    links = sp.vstack([values[rows], further], format="csr")
    slacks = sp.vstack([sp.csr_array((len(rows), n)), sp.eye_array(n, format="csr")[inner:]])
    ends = np.concatenate([np.zeros(len(rows)), -(sign * anchor)[inner:]])
    A = links @ lift + slacks
    A.sort_indices()
    b, terms = ends - links @ shift, np.abs(ends) + abs(links) @ np.abs(shift)
    # 0.3 - 0.1 - 0.2 is meant to be zero, and a residue of the wrong sign leaves no feasible x.
    b[np.abs(b) <= 4 * np.finfo(float).eps * terms] = 0.0
    c = general.sense * sign * np.append(general.c, np.zeros(n_rows))[source] * (role != SLACK)

    dropped, conflict = redundant_rows(A, b, terms)
    if conflict is not None:
        conflict = np.bincount(rows, conflict[: len(rows)], minlength=n_rows)
    kept = np.delete(np.arange(len(b)), dropped)
    rows = np.concatenate([rows, np.full(n - inner, -1)])
    origin = Origin(general, source, sign, anchor, role, shift[:n_variables], rows[kept], conflict)
    return A[kept] if dropped.size else A, b[kept], c + 0.0, origin
