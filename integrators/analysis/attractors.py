"""Sort the ends of many starts by the attractor that they reached."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from flows import LinearProgram
from flows.algebra.newton import largest
from flows.common.tables import Columns, Table, Tabular, brief
from flows.problems.program import bare, users_kind

from ..batch import tasks
from ..batch.blocks import gram_stage
from ..fates import verdict
from ..fates.names import Fate, Outcome
from ..saving.npz import Saved, storable

FAILURES = {-1: Fate.ESCAPED, -2: Fate.SINGULAR, -3: Fate.UNFINISHED}
"""The labels of starts that reached no attractor."""

_KINDS = ("minimum", "maximum", "vertex", "infeasible")
_BITS = 1 << np.arange(62)[::-1]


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
        return f"{brief(point, 3, 5)}, {self.kind}"


class Labelled(Saved, Tabular):
    """A result with a label for each start: an index into `attractors`, or a key of `FAILURES`."""

    lp: LinearProgram
    attractors: tuple[Attractor, ...]
    labels: Int[np.ndarray, "..."]

    @property
    def fate(self) -> np.ndarray:
        return np.array([Fate.CONVERGED, *FAILURES.values()])[-np.minimum(self.labels, 0)]

    def _columns(self) -> Columns:
        labels = range(-len(FAILURES), len(self.attractors))
        names = np.array([name_of(self.lp, self.attractors, k) for k in labels], dtype=object)
        label = self.labels.ravel()
        return {"label": label, "fate": self.fate.ravel(), "end": names[label + len(FAILURES)]}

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
    kinds, words = tasks.run([gram_stage(_limit, lp)], bare(lp), [x, v])
    kinds, words = kinds[done], words[done]
    # Neighbours mostly share their end, so it is enough to sort the first of each run of equals.
    starts_run = np.ones(len(done), bool)
    starts_run[1:] = (words[1:] != words[:-1]).any(axis=1) | (kinds[1:] != kinds[:-1])
    (heads,) = np.nonzero(starts_run)
    keys = -words[heads, 0] if words.shape[1] == 1 else -words[heads]
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True, axis=0)
    labels[done] = np.repeat(inverse, np.diff(heads, append=len(done)))
    best = np.full(len(first), len(_KINDS) - 1, dtype=kinds.dtype)
    np.minimum.at(best, inverse, kinds[heads])  # any basis of a degenerate vertex may prove it

    attractors = []
    for head, kind in zip(heads[first], best, strict=True):
        support = (words[head, :, None] & _BITS[None] > 0).ravel()[: lp.n]
        basis = tuple(np.nonzero(support)[0].tolist())
        attractors.append(Attractor(basis, x[done[head]] * support, users_kind(lp, _KINDS[kind])))
    return tuple(attractors), labels


def _limit(lp: LinearProgram, x: Array, v: Array) -> tuple[Array, Array]:
    """The number of each converged state's kind, and its support as the bits of some integers."""
    x_size, v_size = verdict.sizes(lp, x, v)
    in_basis = verdict.basic(lp, x, v)
    x = jnp.where(in_basis & (abs(x) > 2 * verdict.NEAR * x_size), x, 0.0)
    v = jnp.where(~in_basis & (abs(v) > 2 * verdict.NEAR * v_size), v, 0.0)
    kind = jnp.where(largest(-v) == 0, 0, jnp.where(largest(v) == 0, 1, 2))
    groups = [x[first : first + len(_BITS)] != 0 for first in range(0, lp.n, len(_BITS))]
    words = [jnp.sum(group * _BITS[: len(group), None], axis=0) for group in groups]
    return jnp.where(largest(-x) > 0, 3, kind)[0].astype(jnp.int8), jnp.stack(words)
