"""Sort the ends of many starts by the attractor that they reached."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from flows import LinearProgram
from flows.newton import largest
from flows.problem import assemble, users_kind
from flows.tables import Table, Tabular, brief

from . import batching, verdict
from .fates import Fate, Outcome
from .storage import Saved, storable

FAILURES = {-1: Fate.ESCAPED, -2: Fate.SINGULAR, -3: Fate.UNFINISHED}
"""The labels of starts that reached no attractor."""

_KINDS = ("minimum", "maximum", "vertex", "infeasible")


@storable
@dataclass(frozen=True, eq=False)
class Attractor:
    """A limit, known by its `basis`: the columns where x is not zero.

    The basis stays the same as b, c or a rate changes, while the point `x` and the `kind`, which is
    as in `equilibria`, may not.
    """

    basis: tuple[int, ...]
    x: Float[np.ndarray, " n"]
    kind: str

    def describe(self, lp: LinearProgram) -> str:
        """Its point and kind in the user's terms."""
        point = lp.to_user(self.x)
        point = np.where(abs(point) > 1e-7 * abs(self.x).max(), point, 0.0)
        return f"{brief(point, 3, 5)}, {users_kind(lp, self.kind)}"


class Labelled(Saved, Tabular):
    """A result with a label for each start: an index into `attractors`, or a key of `FAILURES`."""

    lp: LinearProgram
    attractors: tuple[Attractor, ...]
    labels: Int[np.ndarray, "..."]

    @property
    def fate(self) -> np.ndarray:
        return np.array([Fate.CONVERGED, *FAILURES.values()])[-np.minimum(self.labels, 0)]

    def _table(self) -> Table:
        found, counts = np.unique(self.labels, return_counts=True)
        rows = [
            (
                name_of(self.lp, self.attractors, found[k]),
                counts[k],
                f"{counts[k] / counts.sum():.2%}",
            )
            for k in np.argsort(-counts)[:30]
        ]
        title = f"{type(self).__name__}, {' × '.join(map(str, self.labels.shape[::-1]))}"
        return Table(title, rows, ("end", "cells", "share"))


def name_of(lp: LinearProgram, attractors: tuple[Attractor, ...], label: int) -> str:
    return attractors[label].describe(lp) if label >= 0 else str(FAILURES[label])


def label(
    lp: LinearProgram, outcome: np.ndarray, x: np.ndarray, v: np.ndarray
) -> tuple[tuple[Attractor, ...], Int[np.ndarray, " starts"]]:
    """The attractors among some ends, in the order of their bases, and each end's label."""
    by_fate = {fate: key for key, fate in FAILURES.items()}
    labels = np.array([by_fate.get(o.fate, 0) for o in Outcome], dtype=np.int32)[outcome]
    (done,) = np.nonzero(labels == 0)
    stage = batching.Stage(_limit, batching.lanes_for(4 * lp.n), 32)
    support, kinds = batching.run([stage], assemble(lp.A, lp.b, lp.c), [x[done], v[done]])
    # One sortable key for each support, with the first column counting most.
    keys: Any = (
        -(support @ 2 ** np.arange(lp.n)[::-1])
        if lp.n < 63
        else np.packbits(~support, axis=1).view(f"V{-(-lp.n // 8)}").ravel()
    )
    _, first, labels[done] = np.unique(keys, return_index=True, return_inverse=True)
    best = np.full(len(first), len(_KINDS) - 1, dtype=kinds.dtype)
    np.minimum.at(best, labels[done], kinds)  # any one of a degenerate vertex's bases may prove it
    attractors = tuple(
        Attractor(tuple(np.nonzero(support[k])[0].tolist()), x[done[k]] * support[k], _KINDS[kind])
        for k, kind in zip(first, best, strict=True)
    )
    return attractors, labels


def _limit(lp: LinearProgram, x: Array, v: Array) -> tuple[Array, Array]:
    """The support of converged states, and the number of their kind."""
    x_size, v_size = verdict.sizes(lp, x, v)
    x, v = (
        jnp.where(abs(a) > 2 * verdict.NEAR * size, a, 0.0)
        for a, size in ((x, x_size), (v, v_size))
    )
    kind = jnp.select([largest(-x) > 0, largest(-v) == 0, largest(v) == 0], [3, 0, 1], 2)
    return x != 0, kind[0].astype(jnp.int8)
