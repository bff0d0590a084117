"""A flow from a user's own field."""

import dataclasses
import uuid
from collections.abc import Callable, Hashable
from typing import Self

import equinox as eqx
import jax
import numpy as np
from jax.experimental import checkify

from .base import checked_problem
from .common import checks
from .common.arrays import Array, ArrayLike, jnp
from .common.compiling import quick_jit
from .common.tables import printable
from .generic import GenericFlow, invariant_drifts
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
        self.arrays, rest = eqx.partition(function, eqx.is_array)
        key = rest if isinstance(rest, eqx.Module) else uuid.uuid4()
        self.code = _Code(rest=rest, key=key)

    def __call__(self, *arguments: ArrayLike) -> Array:
        function = eqx.combine(self.arrays, self.code.rest)
        values = jnp.asarray(function(*arguments))
        return values if jnp.iscomplexobj(values) else values.astype(float)  # for `_shape` to see


@dataclasses.dataclass(frozen=True)
class _Code:
    """What is left of a function without its arrays. Only the `key` is compared."""

    rest: Callable = dataclasses.field(compare=False)
    key: object


class Flow(GenericFlow):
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

    name: str = eqx.field(static=True)
    duals: bool = eqx.field(static=True)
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
        self.lp = checked_problem(lp)
        self.duals = checks.flag("duals", duals)
        self.positive = checks.flag("positive", positive)
        self.name = _name_of(field) if name is None else str(name)
        self.field = Function(field)
        self.invariants = None if invariants is None else Function(invariants)

        t = jax.ShapeDtypeStruct((), float)
        z = jax.ShapeDtypeStruct((self._size,), float)
        if field is not absent:
            shape = _shape("field(z)", self.field, z)
            if shape != z.shape:
                raise ValueError(
                    f"field(z) has shape {shape}; return {z.size} numbers, one for each of "
                    + ("[x, u]." if self.duals else "x, or pass duals=True if z is [x, u].")
                )
        if self.invariants is not None:
            _shape("invariants(t, z)", self.invariants, t, z)

    def __repr__(self) -> str:
        return printable(f"Flow({self.lp!r}, name={self.name!r})")

    # What the packages ask of any flow; see `BaseFlow`.

    @property
    def _function(self) -> Function:
        return self.field

    @property
    def _arguments(self) -> dict[str, object]:
        """None: the user's function holds its own data, and would not notice a new problem."""
        return {}

    def _with(self, **changes: object) -> Self:
        return self

    @property
    def _code(self) -> Hashable | None:
        return None if self.field.code.rest is absent else self.field.code

    def _drifts(self, t: np.ndarray, rows: State) -> Integrals:
        if self.invariants is None:
            return super()._drifts(t, rows)
        return invariant_drifts(self.invariants, t, self._z(rows.x.T, rows.u.T).T)


def _name_of(field: Callable) -> str:
    name = getattr(field, "__name__", type(field).__name__)
    return "flow" if name == "<lambda>" else name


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
    zeros = [np.zeros(argument.shape) for argument in arguments]
    if _reads_past_the_end(function, *zeros):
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
    checked = checkify.checkify(lambda: function(*arguments), checkify.index_checks)
    error, _ = checked()
    return error
