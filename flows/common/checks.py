"""Turn what users type into float64 arrays, or say in one sentence what is wrong with it.

What JAX is tracing passes through, and stands in for the NumPy array that it will be.
"""

import operator
from typing import SupportsIndex, cast

import jax
import numpy as np
import scipy.sparse as sp

from .arrays import ArrayLike, Matrix, MatrixLike, jnp
from .tables import brief


def require_float64() -> None:
    """Refuse to compute in float32, which cannot resolve the approach to a vertex."""
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise RuntimeError(
            "JAX's float64 is turned off; turn it on, for every thread, with "
            "jax.config.update('jax_enable_x64', True)."
        )


def is_traced(value: object) -> bool:
    """Whether JAX is tracing any part of `value`, so that its numbers cannot be inspected."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def untraced(*values: object) -> None:
    """Refuse what JAX is tracing, on behalf of the calls that follow a flow on NumPy."""
    if is_traced(values):
        raise TypeError(
            "This call works on plain numbers, and not under jit, vmap or grad; there use "
            "flow_map(flow, x0, u0, t)."
        )


def numbers(name: str, value: object, *, infinite: bool = False, copy: bool = True) -> np.ndarray:
    """`value` as a float64 array of finite numbers. A copy is read-only."""
    if isinstance(value, str):
        raise ValueError(f"{name} is the text {value!r}; give numbers, without the quotes.")
    try:
        dense = value.toarray() if isinstance(value, sp.sparray | sp.spmatrix) else value
        array = np.asarray(dense)
        if value is None or array.dtype.kind not in "biufO":
            raise TypeError
        array = array.astype(np.float64, copy=copy)
    except (TypeError, ValueError):
        if is_traced(value):
            return jnp.asarray(value, dtype=float)
        raise ValueError(
            f"{name} is not an array of real numbers; pass numbers, in rows of equal length."
        ) from None
    # The extremes show any NaN or inf without a temporary as large as the array.
    extremes = np.array([array.min(initial=0.0), array.max(initial=0.0)])
    if np.isnan(extremes).any() or not (infinite or np.isfinite(extremes).all()):
        bad = np.isnan(array) if infinite else ~np.isfinite(array)
        index = ", ".join(str(i) for i in np.argwhere(np.atleast_1d(bad))[0])
        where = f" at [{index}]" if array.ndim else ""
        raise ValueError(f"{name} holds NaN or inf{where}; replace it with a finite number.")
    if copy:
        array.flags.writeable = False
    return array


def vector(name: str, value: object, size: int, each: str, *, infinite: bool = False) -> np.ndarray:
    """`value` as `size` numbers; a row, a column, and a scalar when `size` is 1, all do."""
    array = numbers(name, value, infinite=infinite)
    if array.size != size or sum(length > 1 for length in array.shape) > 1:
        raise ValueError(
            f"{name} has shape {array.shape}; give {size} "
            f"number{'' if size == 1 else 's'}, one for each {each}."
        )
    return array.reshape(size)


def points(name: str, value: object, size: int) -> np.ndarray:
    """`value` as one point of `size` numbers, or as any array of them along its last axis."""
    array = numbers(name, value, copy=False)
    if array.shape[-1:] == (size,):
        return array
    if size == 1 and array.ndim <= 1:
        return array[..., None]
    if array.shape == (size, 1):
        return array[:, 0]
    raise ValueError(f"{name} has shape {array.shape}; give {size} numbers for each point.")


def matrix(name: str, value: MatrixLike) -> Matrix:
    """`value` as a matrix; a sparse one stays sparse, and a flat list is a single row."""
    if sp.issparse(value) and np.ndim(value) == 2:
        sparse = sp.csr_array(value, copy=True)
        sparse.sum_duplicates()
        sparse.data = numbers(f"{name}.data", sparse.data, copy=False)
        sparse.eliminate_zeros()
        return sparse
    array = numbers(name, value)
    if array.ndim not in (1, 2):
        raise ValueError(f"{name} has shape {array.shape}; give a matrix, one row per constraint.")
    return array if array.ndim == 2 else array[None, :]


def positive(name: str, value: ArrayLike) -> np.float64:
    """`value` as one number above zero."""
    array = numbers(name, value)
    if array.size != 1:
        raise ValueError(f"{name} has shape {array.shape}; give a single positive number.")
    number = array.reshape(1)[0]
    if not is_traced(number) and number <= 0:
        raise ValueError(f"{name} is {number:g}; give a positive number.")
    return number


def fraction(name: str, value: ArrayLike) -> np.float64:
    """`value` as one number strictly between 0 and 1."""
    number = positive(name, value)
    if not is_traced(number) and number >= 1:
        raise ValueError(f"{name} is {number:g}; give a number between 0 and 1.")
    return number


def count(name: str, value: SupportsIndex | float, least: int = 1) -> int:
    """`value` as a whole number of at least `least`."""
    try:
        exact = int(value) if isinstance(value, float) and value % 1 == 0 else value
        whole = operator.index(cast(SupportsIndex, exact))
    except TypeError:
        whole = least - 1
    if whole < least:
        raise ValueError(f"{name} is {value!r}; give a whole number, {least} or more.")
    return whole


def flag(name: str, value: object) -> bool:
    """`value` as a truth value. Python would take the text "False" for true."""
    if isinstance(value, str):
        raise TypeError(f"{name} is the text {value!r}; give True or False, without the quotes.")
    return bool(value)


def aligned(axis: int, **given: object) -> None:
    """Refuse pandas data whose labels along an axis are in different orders, as we go by place.

    The argument `names`, if there is one, is a list of labels itself.
    """
    orders: dict[frozenset[str], tuple[str, list[str]]] = {}
    for name, value in given.items():
        axes = getattr(value, "axes", [value if name == "names" else ()])
        labels = list(map(str, axes[axis]))
        other, order = orders.setdefault(frozenset(labels), (name, labels))
        if labels != order:
            raise ValueError(
                f"{other} has the labels {brief(order)}, but {name} has {brief(labels)}; "
                "put them in one order, as with reindex."
            )


def instance(name: str, value: object, kind: type, example: str) -> None:
    """Insist on the type of an argument; `example` shows how to make one."""
    if not isinstance(value, kind):
        raise TypeError(
            f"{name} is of type {type(value).__name__}, not {kind.__name__}; pass {example}."
        )
