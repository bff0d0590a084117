"""A flow from a user's own field."""

import dataclasses
import uuid
from collections.abc import Callable

import equinox as eqx
import jax
import numpy as np
from jax.experimental import checkify

from .base import Determinant, NamedFlow, Traits, checked_problem
from .common import checks
from .common.arrays import Array, ArrayLike, jnp
from .common.compiling import quick_jit
from .common.tables import printable
from .integrals import Integrals
from .problems.program import LinearProgram
from .state import State


class Function(eqx.Module):
    """A user's function as a pytree. Its arrays, if it is a pytree itself, are traced.

    A plain function may read variables that have changed since it was last compiled, so `key`
    makes each wrapping of one a new program. It stays equal when sent to another process.
    """

    arrays: object
    code: "_Code" = eqx.field(static=True)

    def __init__(self, function: Callable) -> None:
        self.arrays, code = eqx.partition(function, eqx.is_array)
        self.code = _Code(code, code if isinstance(code, eqx.Module) else uuid.uuid4())

    def __call__(self, *arguments: ArrayLike) -> Array:
        values = jnp.asarray(eqx.combine(self.arrays, self.code.rest)(*arguments))
        return values if jnp.iscomplexobj(values) else values.astype(float)  # for `_shape` to see


@dataclasses.dataclass(frozen=True)
class _Code:
    rest: Callable = dataclasses.field(compare=False)
    key: object


class Flow(NamedFlow):
    """Your own vector field on a linear program.

    Args:
        lp: The problem, which gives the variables their names and the pictures their backdrop.
        field: A JAX function from the state z, in standard form, to dz/dt. If it uses a
            sparse `lp.A`, take `lp.A.toarray()`.
        duals: Whether z is [x, u]; otherwise it is x.
        invariants: A JAX function of `(t, z)` whose values should stay constant. They become the
            drift.
        name: For legends, tables and saved files; the default is the function's.
        positive: Whether x keeps its signs, as under a barrier field, where dx/dt is x times a
            finite rate. It is then integrated in logarithms, so that no error takes it across zero.

    A trajectory has converged once it is shown to be close to a hyperbolic sink, and has escaped
    after growing by 1e130. Any other is unfinished. The functions are compiled for each new `Flow`,
    unless they are equinox modules, and saved files hold only the name.
    """

    field: Function
    invariants: Function | None
    positive: bool = eqx.field(static=True)

    def __init__(
        self,
        lp: LinearProgram,
        field: Callable[[jax.Array], ArrayLike],
        duals: bool = False,
        invariants: Callable[[jax.Array, jax.Array], ArrayLike] | None = None,
        name: str | None = None,
        *,
        positive: bool = False,
    ) -> None:
        self.lp, self.duals = checked_problem(lp), checks.flag("duals", duals)
        self.positive = checks.flag("positive", positive)
        own = getattr(field, "__name__", type(field).__name__)
        self.name = str(name) if name is not None else "flow" if own == "<lambda>" else own
        z = jax.ShapeDtypeStruct((self._size,), float)
        self.field = Function(field)
        self.invariants = None if invariants is None else Function(invariants)
        if field is not absent and (shape := _shape("field(z)", self.field, z)) != z.shape:
            raise ValueError(
                f"field(z) has shape {shape}; return {z.size} numbers, one for each of "
                + ("[x, u]." if self.duals else "x, or pass duals=True if z is [x, u].")
            )
        if self.invariants is not None:
            _shape("invariants(t, z)", self.invariants, jax.ShapeDtypeStruct((), float), z)

    @property
    def _traits(self) -> Traits:
        integrals = ("invariants",)
        return Traits(self.name, self.duals, paired=False, at_vertices=False, integrals=integrals)

    @property
    def _identity(self) -> object:
        return None if self.field.code.rest is absent else self.field.code

    def __call__(self, t: ArrayLike, z: ArrayLike, args: object = None) -> Array:
        """dz/dt, for diffrax and `solve_ivp`."""
        return _each(self.field, jnp.asarray(self._checked(z), float))

    def _motion(self, state: State) -> tuple[State, Determinant]:
        dx, du = np.split(np.asarray(self(0.0, self._z(state.x, state.u))), [self.lp.n])
        du = du if self.duals else 0 * state.u
        return State(dx, du, -self.lp.A.T @ du), self._determinant(state)

    def _linear(self, z: Array) -> tuple[Array, Array]:
        """The field and its Jacobian at columns of points; see `rests.Linear`."""
        f, J = jax.device_get(_linearised(self.field, z.T))
        return f.T, J.transpose(1, 2, 0)

    def _drifts(self, t: np.ndarray, z: np.ndarray) -> Integrals:
        """Each change over the invariant's first value, or over its terms Σ|z ∂/∂z| if larger."""
        none = np.empty((len(t), 0))
        if self.invariants is None:
            return Integrals(none, none, none)
        padded = np.minimum(np.arange(len(t) + -len(t) % 512), len(t) - 1)
        values, terms = jax.device_get(_invariants(self.invariants, t[padded], z[padded]))
        size = np.fmax(abs(values[:1]), terms[None])
        change = abs(values[: len(t)] - values[0])
        return Integrals(change / np.where(size > 0, size, 1), none, none)

    def __repr__(self) -> str:
        return printable(f"Flow({self.lp!r}, name={self.name!r})")


def absent(z: jax.Array) -> ArrayLike:
    """The field of a `Flow` that was read from a file."""
    raise ValueError("This Flow was saved by name, without its code; make it again with Flow.")


def _shape(call: str, function: Function, *arguments: jax.ShapeDtypeStruct) -> tuple[int, ...]:
    """That of what a user's function returns, or a sentence on its slip."""
    try:
        returned = jax.eval_shape(lambda *given: function(*given), *arguments)
    except jax.errors.TracerArrayConversionError as error:
        raise TypeError(
            f"{call} hands z to NumPy or SciPy; write it with jax.numpy, and take lp.A.toarray() "
            "if lp.A is sparse."
        ) from error
    except (TypeError, ValueError, IndexError) as error:
        cause = str(error).splitlines()[0].rstrip(".")
        if "positional argument" in cause:
            takes = "t and z" if len(arguments) > 1 else "z alone, without t"
            raise TypeError(f"{call} has other arguments ({cause}); let it take {takes}.") from None
        raise TypeError(
            f"{call} fails on a z of {arguments[-1].size} numbers ({cause}); write it with "
            "jax.numpy, and pass duals=True if z is [x, u]."
        ) from error
    if returned.dtype != float:
        raise TypeError(f"{call} is complex; return real numbers.")
    if _reads_past_the_end(function, *(np.zeros(argument.shape) for argument in arguments)):
        raise ValueError(
            f"{call} reads past the end of an array; count from 0, so that z has the entries "
            f"z[0] to z[{arguments[-1].size - 1}], and pass duals=True if z is [x, u]."
        )
    return returned.shape


def _reads_past_the_end(function: Function, *arguments: Array) -> bool:
    """JAX would silently take the last entry instead."""
    try:
        return _index_error(function, *arguments).get() is not None
    except Exception:  # it cannot check every function, nor any while a caller is being traced
        return False


@quick_jit
def _index_error(function: Function, *arguments: Array) -> checkify.Error:
    return checkify.checkify(lambda: function(*arguments), checkify.index_checks)()[0]


@quick_jit
def _linearised(field: Function, rows: Array) -> tuple[Array, Array]:
    return jax.vmap(field)(rows), jax.vmap(jax.jacfwd(field))(rows)


@jax.jit
def _each(field: Function, z: Array) -> Array:
    return field(z) if z.ndim == 1 else jax.vmap(field, 1, 1)(z)


@jax.jit
def _invariants(invariants: Function, t: Array, z: Array) -> tuple[Array, Array]:
    def flat(t: Array, z: Array) -> Array:
        return invariants(t, z).ravel()

    return jax.vmap(flat)(t, z), abs(jax.jacfwd(flat, 1)(t[0], z[0])) @ abs(z[0])
