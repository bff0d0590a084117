"""What the system is: problems, the field, its first integrals and its equilibria.

Importing this package turns on JAX's float64 for the whole process.
"""

import jax

from . import examples
from .equilibrium import Equilibria, Equilibrium
from .field import BarrierNewton
from .own import Flow
from .problems.general import GeneralForm
from .problems.program import LinearProgram
from .problems.reading import read
from .problems.starts import default_start
from .projection import AffineScaling, BarrierProjection, Physarum
from .stability import equilibria

jax.config.update("jax_enable_x64", True)

__all__ = [
    "AffineScaling",
    "BarrierNewton",
    "BarrierProjection",
    "Equilibria",
    "Equilibrium",
    "Flow",
    "GeneralForm",
    "LinearProgram",
    "Physarum",
    "default_start",
    "equilibria",
    "examples",
    "read",
]
