"""The kind of flow of which nothing is known but its field. A new flow starts here.

It is integrated in its own coordinates, and its equilibria are searched for. So a subclass need
only name itself, list its parameters as fields, and give dz/dt:

    class Penalty(GenericFlow):
        name = "penalty"
        rho: float

        def _velocity(self, x):
            A, b, c = self.lp.A, self.lp.b, self.lp.c
            return -x * (c + self.rho * A.T @ (A @ x - b))

`Penalty(lp, rho=5.0)` is then traced, swept, mapped, drawn and explored like any other flow, and a
new problem of the same shape or a new `rho` compiles nothing. Files keep only its name, unless the
class is marked `@storable`. The public `Flow` is the case in which a user's function is the field.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import ClassVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from .base import BaseFlow, Determinant, checked_problem
from .common.arrays import Array, ArrayLike, jnp
from .common.compiling import quick_jit
from .equilibrium import Bases, Equilibria
from .integrals import Integrals
from .problems.program import LinearProgram
from .search import find_equilibria
from .state import State

_PADDING = 512
"""Invariants are evaluated on a multiple of this many rows, so that few lengths are compiled."""


class GenericFlow(BaseFlow):
    """A field with no structure that the engines could use.

    Attributes:
        positive: Whether x keeps its signs, and so may be integrated in logarithms.
    """

    lp: LinearProgram = eqx.field(converter=checked_problem)

    duals = False
    positive = False
    _integral_names: ClassVar[tuple[str, ...]] = ("invariants",)

    def _velocity(self, z: Float[Array, " z"]) -> Float[Array, " z"]:
        """dz/dt at one point, written with `jax.numpy`."""
        raise NotImplementedError

    @property
    def _function(self) -> Callable[[Array], Array]:
        """`_velocity` as a pytree of arrays, which compiled code takes as an argument."""
        return jax.tree_util.Partial(type(self)._velocity, jax.tree.map(_array, self._nameless()))

    def __call__(self, t: ArrayLike, z: ArrayLike, args: object = None) -> Array:
        """dz/dt, for diffrax and `solve_ivp`."""
        return _at_each(self._function, jnp.asarray(self._checked(z), float))

    def drift(self, t: ArrayLike, z: ArrayLike) -> Float[np.ndarray, "times integrals"]:
        """`Trajectory.drift` for rows of states from any source, such as your own solver."""
        return self._drift_of_z(t, z)

    @property
    def title(self) -> str:
        """The name, with any parameters."""
        values = [f"{name} = {value:g}" for name, value in self._parameters.items()]
        return ", ".join([self.name, *values])

    def _linear(self, z: Array) -> tuple[Array, Array]:
        """The field and its Jacobian at columns of points; see `search.Linear`."""
        field, jacobian = jax.device_get(_linearised(self._function, z.T))
        return field.T, jacobian.transpose(1, 2, 0)

    # What the packages ask of any flow; see `BaseFlow`.

    @property
    def _reported_sizes(self) -> tuple[int, int, int]:
        return super()._reported_sizes if self.duals else (self.lp.n, 0, 0)

    @property
    def _parameters(self) -> dict[str, float]:
        """Its fields that are single numbers."""
        names = [field.name for field in dataclasses.fields(self) if field.type in (float, "float")]
        return {name: getattr(self, name) for name in names}

    @property
    def _arguments(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _motion(self, state: State) -> tuple[State, Determinant]:
        dz = np.asarray(self(0.0, self._z(state.x, state.u)))
        dx = dz[: self.lp.n]
        du = dz[self.lp.n :] if self.duals else np.zeros_like(state.u)
        return State(x=dx, u=du, v=-self.lp.A.T @ du), self._determinant(state)

    def _drifts(self, t: np.ndarray, rows: State) -> Integrals:
        """None, unless a subclass gives its invariants to `invariant_drifts`."""
        none = np.empty((len(t), 0))
        return Integrals(products=none, primal=none, dual=none)

    def _known_equilibria(self, bases: Bases) -> Equilibria:
        return Equilibria()

    def _search(self, bases: Bases, region: Mapping[str, ArrayLike]) -> Equilibria:
        return find_equilibria(self, self._linear, bases, region)


def invariant_drifts(
    invariants: Callable[[Array, Array], Array], t: np.ndarray, z: Float[Array, "times z"]
) -> Integrals:
    """The change of each invariant of (t, z), over its first value or its terms, if larger.

    Its terms are measured by Σ |z ∂/∂z| at the start, which matters where it starts at zero.
    """
    count = len(t)
    padded = np.minimum(np.arange(count + -count % _PADDING), count - 1)
    values, terms = jax.device_get(_values_and_terms(invariants, t[padded], z[padded]))
    size = np.fmax(abs(values[:1]), terms[None])
    change = abs(values[:count] - values[0])
    none = np.empty((count, 0))
    return Integrals(products=change / np.where(size > 0, size, 1), primal=none, dual=none)


def _array(leaf: ArrayLike) -> ArrayLike:
    return leaf if isinstance(leaf, jax.Array) else np.asarray(leaf, float)


@jax.jit
def _at_each(field: Callable[[Array], Array], z: Array) -> Array:
    """At one point, or at columns."""
    return field(z) if z.ndim == 1 else jax.vmap(field, in_axes=1, out_axes=1)(z)


@quick_jit
def _linearised(field: Callable[[Array], Array], rows: Array) -> tuple[Array, Array]:
    return jax.vmap(field)(rows), jax.vmap(jax.jacfwd(field))(rows)


@jax.jit
def _values_and_terms(
    invariants: Callable[[Array, Array], Array], t: Array, z: Array
) -> tuple[Array, Array]:
    def flat(t: Array, z: Array) -> Array:
        return invariants(t, z).ravel()

    gradients = jax.jacfwd(flat, argnums=1)(t[0], z[0])
    return jax.vmap(flat)(t, z), abs(gradients) @ abs(z[0])
