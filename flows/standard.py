"""From a general form to the paper's standard form (1.1), and back."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from jaxtyping import Float, Int

from .general import GeneralForm
from .rank import redundant_rows

# What a standard-form column measures.
BOUNDED = 0  # the distance from a quantity's first finite limit
FREE = 1  # the positive or the negative part of a variable without limits
SLACK = 2  # the distance from the upper limit of a quantity that has both


@dataclass(frozen=True, eq=False)
class Origin:
    """How a standard form stands for the user's problem.

    The *quantities* are the user's variables followed by the values of the user's rows. Column
    `k` of the standard form is `sign[k] * (quantity[source[k]] - anchor[k])`. Standard row `i`
    is the user's row `rows[i]`, or a pair of bounds where that is -1. `conflict` is None unless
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

    def direction(self, dx: Float[np.ndarray, "*batch n"]) -> Float[np.ndarray, "*batch variables"]:
        """The change in the user's variables that a change `dx` of the standard ones makes."""
        (columns,) = np.nonzero((self.source < self.shift.size) & (self.role != SLACK))
        change = np.zeros((self.shift.size, *dx.shape[:-1]))
        signed = dx[..., columns] * self.sign[columns]
        np.add.at(change, self.source[columns], np.moveaxis(signed, -1, 0))
        return np.moveaxis(change, 0, -1)

    def to_user(self, x: Float[np.ndarray, "*batch n"]) -> Float[np.ndarray, "*batch variables"]:
        return self.shift + self.direction(x)

    def to_standard(
        self, point: Float[np.ndarray, "*batch variables"]
    ) -> Float[np.ndarray, "*batch n"]:
        flat = point.reshape(-1, self.shift.size)
        quantities = np.hstack([flat, (self.general.A @ flat.T).T])
        x = self.sign * (quantities[:, self.source] - self.anchor)
        x = np.where(self.role == FREE, np.maximum(x, 0.0) + 1.0, x)
        return x.reshape(*point.shape[:-1], self.source.size)

    def multipliers(self, u: Float[np.ndarray, "*batch m"]) -> Float[np.ndarray, "*batch rows"]:
        """`u` on the user's rows, with zero for those that the standard form does without."""
        y = np.zeros((*u.shape[:-1], self.general.A.shape[0]))
        y[..., self.rows[self.rows >= 0]] = u[..., self.rows >= 0]
        return y


def standardise(general: GeneralForm) -> tuple[sp.csr_array, np.ndarray, np.ndarray, Origin]:
    """`A`, `b` and `c` of an equivalent problem (1.1) of full rank, and the way back.

    Each row's value becomes a variable with the row's limits, so that rows and variables take
    one treatment: a fixed quantity is substituted, a bounded one is measured from its bound, a
    free variable is split in two, and a second bound adds a row and a slack.
    """
    n_rows, n_variables = general.A.shape
    lower = np.concatenate([general.lower, general.row_lower])
    upper = np.concatenate([general.upper, general.row_upper])
    below, above = np.isfinite(lower), np.isfinite(upper)
    limited, moving = below | above, lower != upper
    is_variable = np.arange(lower.size) < n_variables
    shift = np.where(below, lower, np.where(above, upper, 0.0))

    (first,) = np.nonzero(moving & (limited | is_variable))
    (free,) = np.nonzero(~limited & is_variable)
    (boxed,) = np.nonzero(moving & below & above)
    (rows,) = np.nonzero(limited[n_variables:])
    source = np.concatenate([first, free, boxed])
    sign = np.concatenate(
        [np.where(above & ~below, -1.0, 1.0)[first], -np.ones(len(free) + len(boxed))]
    )
    role = np.concatenate(
        [
            np.where(limited[first], BOUNDED, FREE),
            np.full(len(free), FREE),
            np.full(len(boxed), SLACK),
        ]
    )

    n, inner = len(source), len(first) + len(free)
    lift = sp.csr_array((sign[:inner], (source[:inner], np.arange(inner))), shape=(lower.size, n))
    links = sp.hstack([general.A, -sp.eye_array(n_rows)], format="csr")[rows]
    box_columns = np.concatenate([np.searchsorted(first, boxed), np.arange(inner, n)])
    box_rows = np.tile(np.arange(len(boxed)), 2)
    boxes = sp.csr_array((np.ones(len(box_rows)), (box_rows, box_columns)), shape=(len(boxed), n))
    A = sp.vstack([links @ lift, boxes], format="csr")
    b = np.concatenate([-(links @ shift), (upper - shift)[boxed]])
    c = general.sense * (lift[:n_variables].T @ general.c)

    rows = np.concatenate([rows, np.full(len(boxed), -1)])
    dropped, conflict = redundant_rows(A, b)
    if conflict is not None:
        conflict = np.bincount(rows[rows >= 0], conflict[rows >= 0], minlength=n_rows)
    kept = np.delete(np.arange(len(b)), dropped)
    anchor = np.where(role == SLACK, upper[source], shift[source])
    origin = Origin(general, source, sign, anchor, role, shift[:n_variables], rows[kept], conflict)
    return A[kept], b[kept], c, origin
