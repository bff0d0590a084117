"""Branch within a block, where each start takes its own way."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from ..fates.names import Outcome

Tree = TypeVar("Tree")


def choose(mask: Array, new: Tree, old: Tree) -> Tree:
    """`new` for the points in `mask` and `old` for the rest, throughout a pytree."""
    # XLA would recompute the mask for every entry of every leaf, but it never repeats a root.
    mask = jnp.sqrt(mask.astype(float)) > 0
    return jax.tree.map(lambda a, b: jnp.where(mask, a, b), new, old)


def mark(mask: Array, outcome: Outcome, otherwise: Array | Outcome) -> Array:
    """`outcome` for the points in `mask`."""
    return jnp.where(mask, outcome, otherwise).astype(jnp.int8)
