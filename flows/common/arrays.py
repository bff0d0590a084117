"""Names for the kinds of arrays that functions take and give.

Much of the code runs both on NumPy and compiled, so all of it is type-checked as NumPy code: an
`Array` may be one of JAX's or a tracer, and the `jnp` here passes for NumPy.
"""

from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    import numpy as jnp
else:
    import jax.numpy as jnp

__all__ = ["Array", "ArrayLike", "Matrix", "MatrixLike", "Number", "jnp"]

Array: TypeAlias = np.ndarray

Number: TypeAlias = float | Array
"""One number, or one for each point."""

MatrixLike: TypeAlias = ArrayLike | sp.sparray | sp.spmatrix
"""What users may type for a matrix, as `ArrayLike` is what they may type for any other array."""

Matrix: TypeAlias = np.ndarray | sp.csr_array
"""A checked matrix."""
