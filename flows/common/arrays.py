"""Names for the kinds of arrays that functions take and give."""

from typing import TypeAlias, TypeVar

import numpy as np
import scipy.sparse as sp
from jax import Array
from numpy.typing import ArrayLike

__all__ = ["AnyArray", "ArrayLike", "Matrix", "MatrixLike", "Number", "SameArray"]

MatrixLike: TypeAlias = ArrayLike | sp.sparray | sp.spmatrix
"""What users may type for a matrix, as `ArrayLike` is what they may type for any other array."""

Matrix: TypeAlias = np.ndarray | sp.csr_array
"""A checked matrix."""

AnyArray: TypeAlias = np.ndarray | Array
"""An array of NumPy's or of JAX's."""

Number: TypeAlias = float | AnyArray
"""One number, which JAX may be tracing."""

SameArray = TypeVar("SameArray", np.ndarray, Array)
"""For arithmetic that gives arrays of the kind that it takes."""
