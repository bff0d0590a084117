"""How to follow the flow: ODE engines, first-integral following, sweeps and discrete steps."""

from .basins import BasinMap, basin_map
from .central import central_path
from .fates import Fate
from .iteration import iterate
from .regions import singular_set
from .rules import (
    CappedDamping,
    FixedSteps,
    GapDamping,
    Iterate,
    SteepestDescent,
    StepRule,
    VanishingDamping,
)
from .run import Run
from .sensitivity import lyapunov_exponents
from .shares import Fractions, Study, basin_fractions, parameter_study
from .solver import Answer, solve
from .step_studies import Orbits, StepMap, orbits, step_map
from .storage import load
from .sweeps import Ends, sweep
from .theorem2 import check_theorem_2
from .tracing import trace, trace_all
from .trajectory import Trajectory

__all__ = [
    "Answer",
    "BasinMap",
    "CappedDamping",
    "Ends",
    "Fate",
    "FixedSteps",
    "Fractions",
    "GapDamping",
    "Iterate",
    "Orbits",
    "Run",
    "SteepestDescent",
    "StepMap",
    "StepRule",
    "Study",
    "Trajectory",
    "VanishingDamping",
    "basin_fractions",
    "basin_map",
    "central_path",
    "check_theorem_2",
    "iterate",
    "load",
    "lyapunov_exponents",
    "orbits",
    "parameter_study",
    "singular_set",
    "solve",
    "step_map",
    "sweep",
    "trace",
    "trace_all",
]
