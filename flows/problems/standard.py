"""From a general form to the paper's standard form (1.1), and back.

The *quantities* q are the user's variables y, followed by the values Ay of the user's rows. Each
has a lower and an upper limit, so rows and variables take one treatment:

    limits of q          its columns                 further rows
    lower = upper        none; q is substituted
    lower alone          x = q - lower
    upper alone          x = upper - q
    lower and upper      x = q - lower, and s        q + s = upper
    none                 x⁺ - x⁻ = q

A row without limits is left out. Each other row gives the equation Ay - q = 0, for its own q.

To measure q from a limit such as -1e20 would round q away. So a limit that is `FAR` off is passed
over where there is a choice: q is measured from its other limit, or is split as if it were free.
The limit still holds, as a *further limit*, which has a row and a slack like the upper one above.

Last, dependent equations are dropped, since (1.1) needs a matrix of full rank.
"""

from dataclasses import dataclass
from typing import NamedTuple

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

_CANCELLATION = 4 * np.finfo(float).eps
"""A sum within this share of its terms is zero, but for the rounding of a few operations."""


@dataclass(frozen=True, eq=False)
class Origin:
    """How a standard form stands for the user's problem.

    The *quantities* are the user's variables followed by the values of the user's rows. Column
    `k` of the standard form is `sign[k] * (quantity[source[k]] - anchor[k])`. Standard row `i`
    is the user's row `rows[i]`, or a further limit where that is -1. `conflict` is None unless
    the user's equalities contradict each other; then it is the combination of rows that shows it.
    `role[k]` is BOUNDED, FREE or SLACK, and `shift` is the user's variables at x = 0.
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
        columns = np.flatnonzero(self._makes_variable)
        signed = dx[..., columns] * self.sign[columns]
        # A free variable has two columns, which `add.at` sums. It indexes the first axis.
        change = np.zeros((self.shift.size, *dx.shape[:-1]))
        np.add.at(change, self.source[columns], np.moveaxis(signed, -1, 0))
        return np.moveaxis(change, 0, -1)

    def weights(self, a: Float[np.ndarray, " variables"]) -> Float[np.ndarray, " n"]:
        """A linear function of the user's variables as one of x, leaving out its constant."""
        counted = self._makes_variable
        variable = np.where(counted, self.source, 0)  # any valid index will do for the others
        return np.where(counted, self.sign * a[variable], 0.0)

    def to_user(self, x: Float[np.ndarray, "*batch n"]) -> Float[np.ndarray, "*batch variables"]:
        """The user's variables at standard-form points."""
        return self.shift + self.direction(x)

    def to_standard(
        self, point: Float[np.ndarray, "*batch variables"]
    ) -> Float[np.ndarray, "*batch n"]:
        """The standard-form x of points in the user's variables."""
        variables = point.reshape(-1, self.shift.size)
        row_values = (self.general.A @ variables.T).T
        quantities = np.hstack([variables, row_values])
        x = self.sign * (quantities[:, self.source] - self.anchor)
        # Adding 1 to both halves of a free quantity keeps their difference, and makes x > 0.
        x = np.where(self.free, np.maximum(x, 0.0) + 1.0, x)
        return x.reshape(*point.shape[:-1], self.source.size)

    def multipliers(self, u: Float[np.ndarray, "*batch m"]) -> Float[np.ndarray, "*batch rows"]:
        """`u` on the user's rows, with zero for those that the standard form does without."""
        is_users_row = self.rows >= 0
        multipliers = np.zeros((*u.shape[:-1], self.general.A.shape[0]))
        multipliers[..., self.rows[is_users_row]] = u[..., is_users_row]
        return multipliers

    @property
    def _makes_variable(self) -> Bool[np.ndarray, " n"]:
        """The columns that the user's variables are made of: neither rows' values nor slacks."""
        return (self.source < self.shift.size) & (self.role != SLACK)


class Identity(Origin):
    """The origin of a problem that was given in standard form: each column is a variable.

    Only `general` reads the problem's numbers, and points pass through uncopied. So the rest costs
    next to nothing, and works on what JAX is tracing.
    """

    def __init__(self, A: Matrix, b: np.ndarray, c: np.ndarray) -> None:
        m, n = A.shape[-2:]
        self._problem = (A, b, c)
        # The fields are those of a frozen dataclass, and so cannot be assigned to.
        vars(self).update(
            source=np.arange(n),
            sign=np.ones(n),
            anchor=np.zeros(n),
            role=np.full(n, BOUNDED),
            shift=np.zeros(n),
            rows=np.arange(m),
            conflict=None,
        )

    @property
    def general(self) -> GeneralForm:
        A, b, c = self._problem
        if not sp.issparse(A):
            A = sp.csr_array(np.asarray(A))
        m, n = A.shape
        b = np.asarray(b)
        return GeneralForm(
            A=A,
            c=np.asarray(c),
            row_lower=b,
            row_upper=b,
            lower=np.zeros(n),
            upper=np.full(n, np.inf),
            names=numbered("x", n),
            row_names=numbered("eq", m),
        )

    def direction(self, dx: np.ndarray) -> np.ndarray:
        return dx

    def to_user(self, x: np.ndarray) -> np.ndarray:
        return x

    def to_standard(self, point: np.ndarray) -> np.ndarray:
        return point

    def multipliers(self, u: np.ndarray) -> np.ndarray:
        return u


class StandardForm(NamedTuple):
    """A problem (1.1), and the way back to the general form that it stands for."""

    A: sp.csr_array
    b: Float[np.ndarray, " m"]
    c: Float[np.ndarray, " n"]
    origin: Origin


class _Columns(NamedTuple):
    """What each column measures, as in `Origin`. The slacks of further limits come last."""

    source: Int[np.ndarray, " n"]
    sign: Float[np.ndarray, " n"]
    anchor: Float[np.ndarray, " n"]
    role: Int[np.ndarray, " n"]
    shift: Float[np.ndarray, " quantities"]  # all the quantities at x = 0
    first_slack: int


class _Equations(NamedTuple):
    """Ax = b, whose rows may be dependent."""

    A: sp.csr_array
    b: np.ndarray
    terms: np.ndarray  # for each entry of b, the sum of the magnitudes of its terms


def standardise(general: GeneralForm) -> StandardForm:
    """An equivalent problem (1.1) of full rank, and the way back."""
    n_rows, n_variables = general.A.shape
    limited_rows = np.flatnonzero(np.isfinite(general.row_lower) | np.isfinite(general.row_upper))
    columns = _choose_columns(general)
    A, b, terms = _equations(general, limited_rows, columns)

    quantity_costs = np.append(general.c, np.zeros(n_rows))
    signed_costs = general.sense * columns.sign * quantity_costs[columns.source]
    c = np.where(columns.role == SLACK, 0.0, signed_costs) + 0.0  # the sum turns -0.0 into 0.0

    dropped, conflict = redundant_rows(A, b, terms)
    if conflict is not None:
        # The row of a further limit has a slack to itself, and so is never part of a conflict.
        conflict = np.bincount(limited_rows, conflict[: len(limited_rows)], minlength=n_rows)
    kept = np.delete(np.arange(len(b)), dropped)
    if dropped.size > 0:
        A = A[kept]

    n_further = len(b) - len(limited_rows)
    users_rows = np.concatenate([limited_rows, np.full(n_further, -1)])
    origin = Origin(
        general=general,
        source=columns.source,
        sign=columns.sign,
        anchor=columns.anchor,
        role=columns.role,
        shift=columns.shift[:n_variables],
        rows=users_rows[kept],
        conflict=conflict,
    )
    return StandardForm(A=A, b=b[kept], c=c, origin=origin)


def _choose_columns(general: GeneralForm) -> _Columns:
    """Decide what each quantity is measured from, and list the columns that follow from that."""
    lower = np.concatenate([general.lower, general.row_lower])
    upper = np.concatenate([general.upper, general.row_upper])
    has_lower = np.isfinite(lower)
    has_upper = np.isfinite(upper)
    is_variable = np.arange(lower.size) < general.A.shape[1]
    has_column = (is_variable | has_lower | has_upper) & (lower != upper)

    # A quantity is measured from its lower limit, unless that is far off or missing. Then it is
    # measured from its upper limit, or is split if that is far off too. But a row with one limit
    # is never split: its column is the usual slack, and no variable is computed from it.
    far_lower = lower <= -FAR
    far_upper = upper >= FAR
    split = far_lower & far_upper & (is_variable | (has_lower & has_upper))
    from_upper = ~split & has_upper & far_lower & (lower < upper)
    from_lower = ~split & ~from_upper & has_lower
    shift = np.select([from_lower, from_upper], [lower, upper], default=0.0)

    # The columns come in four groups, each given here by the indices of its quantities. The main
    # column of a split quantity is its positive part.
    main = np.flatnonzero(has_column)
    negative_parts = np.flatnonzero(split)
    further_upper = np.flatnonzero(has_column & has_upper & ~from_upper)
    further_lower = np.flatnonzero(has_column & has_lower & ~from_lower)

    source = np.concatenate([main, negative_parts, further_upper, further_lower])
    sign = np.concatenate(
        [
            np.where(from_upper[main], -1.0, 1.0),
            np.full(len(negative_parts), -1.0),
            np.full(len(further_upper), -1.0),
            np.full(len(further_lower), 1.0),
        ]
    )
    anchor = np.concatenate(
        [shift[main], shift[negative_parts], upper[further_upper], lower[further_lower]]
    )
    first_slack = len(main) + len(negative_parts)
    role = np.where(split[source], FREE, BOUNDED)
    role[first_slack:] = SLACK
    return _Columns(
        source=source, sign=sign, anchor=anchor, role=role, shift=shift, first_slack=first_slack
    )


def _equations(general: GeneralForm, limited_rows: np.ndarray, columns: _Columns) -> _Equations:
    """One equation for each of the user's `limited_rows`, and then one for each further limit.

    In the quantities q, these are (Ay)_i - q_i = 0 for a row, and x_k - sign_k q = -sign_k anchor_k
    for the slack x_k of a further limit. Together they read Lq + Sx = r. The columns before the
    slacks give q = shift + Tx, and so (LT + S) x = r - L shift.
    """
    n_rows = general.A.shape[0]
    n_quantities = len(columns.shift)
    n = len(columns.source)
    inner = np.arange(columns.first_slack)
    slacks = slice(columns.first_slack, n)

    T = sp.csr_array((columns.sign[inner], (columns.source[inner], inner)), shape=(n_quantities, n))
    row_links = sp.hstack([general.A, -sp.eye_array(n_rows, format="csr")], format="csr")
    column_links = sp.csr_array(
        (-columns.sign, (np.arange(n), columns.source)), shape=(n, n_quantities)
    )
    L = sp.vstack([row_links[limited_rows], column_links[slacks]], format="csr")
    S = sp.vstack([sp.csr_array((len(limited_rows), n)), sp.eye_array(n, format="csr")[slacks]])
    r = np.concatenate([np.zeros(len(limited_rows)), -(columns.sign * columns.anchor)[slacks]])

    A = L @ T + S
    A.sort_indices()
    b = r - L @ columns.shift
    terms = np.abs(r) + abs(L) @ np.abs(columns.shift)
    # 0.3 - 0.1 - 0.2 is meant to be zero, and a residue of the wrong sign leaves no feasible x.
    b[np.abs(b) <= _CANCELLATION * terms] = 0.0
    return _Equations(A=A, b=b, terms=terms)
