"""How to follow the flow: ODE engines, first-integral following, sweeps and discrete steps."""

from .fates import Fate
from .storage import load
from .sweeps import Ends, sweep
from .tracing import trace, trace_all
from .trajectory import Trajectory

__all__ = ["Ends", "Fate", "Trajectory", "load", "sweep", "trace", "trace_all"]
