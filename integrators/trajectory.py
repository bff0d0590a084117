"""The result of following the flow from one start."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from flows import LinearProgram

from .fates import Fate


@dataclass(frozen=True, eq=False)
class Trajectory:
    lp: LinearProgram
    alpha: float
    tau: float
    lam: float
    t: Float[np.ndarray, " times"]
    x: Float[np.ndarray, "times n"]
    u: Float[np.ndarray, "times m"]
    v: Float[np.ndarray, "times n"]
    eta: Float[np.ndarray, "times n"]
    fate: Fate
    reason: str
    engine: str
    steps: int
