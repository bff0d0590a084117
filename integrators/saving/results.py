"""The base of `Trajectory`, `Ends` and `Run`: rows of states, seen in the user's terms."""

import csv
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from flows import LinearProgram
from flows.common.tables import Columns, Tabular, joined
from flows.problems.coordinates import in_users_terms
from flows.problems.general import numbered
from flows.state import State

from .atomic import PathLike, replacing
from .npz import Saved


class StateRows(Saved, Tabular):
    """A result with one row of x, u and v for each time, iteration or start."""

    x: Float[np.ndarray, "rows n"]
    u: Float[np.ndarray, "rows m"]
    v: Float[np.ndarray, "rows n"]

    if TYPE_CHECKING:  # a field of a `Run`, and a property of the others

        @property
        def lp(self) -> LinearProgram: ...

    @property
    def _rows(self) -> State:
        return State(x=self.x, u=self.u, v=self.v)

    @property
    def variables(self) -> Float[np.ndarray, "rows variables"]:
        """x in the user's variables, in the order of `lp.names`."""
        return self.lp.to_user(self.x)

    @property
    def objective(self) -> Float[np.ndarray, " rows"]:
        """The user's objective, in its own sense."""
        return self.lp.objective(self.x)

    @property
    def gap(self) -> Float[np.ndarray, " rows"]:
        """Φ = xᵀv."""
        if self.x.size and not self.v.size:
            raise AttributeError("gap needs v, which a Flow has only with duals=True.")
        return np.einsum("ij,ij->i", self.x, self.v)

    def to_csv(self, path: PathLike) -> None:
        """Write the rows as CSV: x, u and v, or the user's variables, objective and duals."""
        columns = self._columns()
        with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(map(_as_text, columns))
            writer.writerows(zip(*columns.values(), strict=True))

    def _columns(self) -> Columns:
        lp = self.lp
        own = self._leading_columns()
        if lp.origin is None:
            names = [*lp.names, *numbered("u", self.u.shape[1]), *numbered("v", self.v.shape[1])]
            return joined(own, zip(names, [*self.x.T, *self.u.T, *self.v.T], strict=True))
        return joined(own | {"objective": self.objective}, in_users_terms(lp, self.x, self.u))

    def _leading_columns(self) -> Columns:
        raise NotImplementedError


def _as_text(name: str) -> str:
    """A name that a spreadsheet will not take for a formula."""
    return "'" + name if name.lstrip().startswith(("=", "+", "-", "@")) else name
