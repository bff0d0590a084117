"""What the system is: problems, the field, its first integrals and its equilibria.

Importing this package turns on JAX's float64 for the whole process.
"""

import jax

from .general import GeneralForm
from .problem import LinearProgram

jax.config.update("jax_enable_x64", True)

__all__ = ["GeneralForm", "LinearProgram"]
