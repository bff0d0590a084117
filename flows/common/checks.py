"""Turn what users type into float64 arrays, or say in one sentence what is wrong with it.

What JAX is tracing passes through, and stands in for the NumPy array that it will be.
"""

import operator
from typing import SupportsIndex

import jax
import numpy as np
import scipy.sparse as sp

from .arrays import ArrayLike, Matrix, MatrixLike, jnp
from .tables import brief

_REAL_KINDS = "biufO"
"""NumPy's codes for booleans, signed and unsigned integers, floats, and objects like Fraction."""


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
    """`value` as a float64 array without NaN, and without ±inf unless `infinite` allows that.

    A copy is read-only, so that what has been checked cannot change afterwards.
    """
    if isinstance(value, str):
        raise ValueError(f"{name} is the text {value!r}; give numbers, without the quotes.")
    try:
        array = _as_float64(value, copy)
    except (TypeError, ValueError):
        # NumPy cannot convert a tracer, and there are no numbers in it to check.
        if is_traced(value):
            return jnp.asarray(value, dtype=float)
        raise ValueError(
            f"{name} is not an array of real numbers; pass numbers, in rows of equal length."
        ) from None
    _require_finite(name, array, infinite)
    if copy:
        array.flags.writeable = False
    return array


def _as_float64(value: object, copy: bool) -> np.ndarray:
    """Convert `value`, or raise TypeError or ValueError if it is not made of real numbers."""
    if isinstance(value, sp.sparray | sp.spmatrix):
        value = value.toarray()
    array = np.asarray(value)
    # NumPy would turn None into NaN, parse text, and drop the imaginary part of a complex number.
    if value is None or array.dtype.kind not in _REAL_KINDS:
        raise TypeError
    return array.astype(np.float64, copy=copy)


def _require_finite(name: str, array: np.ndarray, infinite: bool) -> None:
    """Refuse NaN, and ±inf unless `infinite` allows it. The message locates the first one."""
    # The extremes show any NaN or inf without a temporary as large as the array.
    extremes = np.array([array.min(initial=0.0), array.max(initial=0.0)])
    if not _refused(extremes, infinite).any():
        return
    place = ""
    if array.ndim > 0:
        first = np.argwhere(_refused(array, infinite))[0]
        place = f" at [{', '.join(map(str, first))}]"
    raise ValueError(f"{name} holds NaN or inf{place}; replace it with a finite number.")


def _refused(array: np.ndarray, infinite: bool) -> np.ndarray:
    return np.isnan(array) if infinite else ~np.isfinite(array)


def vector(name: str, value: object, size: int, each: str, *, infinite: bool = False) -> np.ndarray:
    """`value` as `size` numbers; a row, a column, and a scalar when `size` is 1, all do."""
    array = numbers(name, value, infinite=infinite)
    long_axes = sum(length > 1 for length in array.shape)
    if array.size != size or long_axes > 1:
        noun = "number" if size == 1 else "numbers"
        raise ValueError(
            f"{name} has shape {array.shape}; give {size} {noun}, one for each {each}."
        )
    return array.reshape(size)


def points(name: str, value: object, size: int) -> np.ndarray:
    """`value` as one point of `size` numbers, or as any array of them along its last axis."""
    array = numbers(name, value, copy=False)
    if array.shape[-1:] == (size,):
        return array
    if size == 1 and array.ndim <= 1:  # each number is a point
        return array[..., None]
    if array.shape == (size, 1):  # one point, as a column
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
    whole = _as_integer(value)
    if whole is None or whole < least:
        raise ValueError(f"{name} is {value!r}; give a whole number, {least} or more.")
    return whole


def _as_integer(value: SupportsIndex | float) -> int | None:
    """`value` as an int, or None if it is not a whole number. A float such as 1e6 is one."""
    if isinstance(value, float):
        return int(value) if value.is_integer() else None
    try:
        return operator.index(value)
    except TypeError:
        return None


def flag(name: str, value: object) -> bool:
    """`value` as a truth value. Python would take the text "False" for true."""
    if isinstance(value, str):
        raise TypeError(f"{name} is the text {value!r}; give True or False, without the quotes.")
    return bool(value)


def aligned(axis: int, **given: object) -> None:
    """Refuse pandas data that have the same labels along an axis, but in different orders.

    pandas matches entries by label, and this package by position, so such data would silently
    mean another problem. The argument `names`, if there is one, is a list of labels itself.
    """
    # For each set of labels, the first argument that has them, and its order.
    first_seen: dict[frozenset[str], tuple[str, list[str]]] = {}
    for name, value in given.items():
        default_axes: list = [value] if name == "names" else [()]
        axes = getattr(value, "axes", default_axes)
        labels = list(map(str, axes[axis]))
        first_name, first_labels = first_seen.setdefault(frozenset(labels), (name, labels))
        if labels != first_labels:
            raise ValueError(
                f"{first_name} has the labels {brief(first_labels)}, but {name} has "
                f"{brief(labels)}; put them in one order, as with reindex."
            )


def instance(name: str, value: object, kind: type, example: str) -> None:
    """Insist on the type of an argument; `example` shows how to make one."""
    if not isinstance(value, kind):
        raise TypeError(
            f"{name} is of type {type(value).__name__}, not {kind.__name__}; pass {example}."
        )
