"""How to follow the flow: ODE engines, first-integral following, sweeps and discrete steps."""

from .analysis.basins import BasinMap, basin_map
from .analysis.central_path import central_path
from .analysis.fractions import Fractions, basin_fractions
from .analysis.measures import basin_entropy, boundary_dimension
from .analysis.sensitivity import lyapunov_exponents
from .analysis.slices import singular_set
from .analysis.step_studies import Orbits, StepMap, orbits, step_map
from .analysis.studies import Study, parameter_study
from .analysis.theorem2 import check_theorem_2
from .continuous.derivatives import flow_map
from .continuous.sweeps import Ends, sweep
from .continuous.tracing import trace, trace_all
from .continuous.trajectory import Trajectory
from .discrete.one_start import iterate
from .discrete.result import Run
from .discrete.rules import (
    CappedDamping,
    FixedSteps,
    GapDamping,
    Iterate,
    SteepestDescent,
    StepRule,
    VanishingDamping,
)
from .fates.names import Fate
from .saving.npz import load
from .solver import Answer, solve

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
    "basin_entropy",
    "basin_fractions",
    "basin_map",
    "boundary_dimension",
    "central_path",
    "check_theorem_2",
    "flow_map",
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
