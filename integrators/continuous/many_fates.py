"""The fates alone of many starts, for maps and samples: on NumPy until compiling pays."""

from collections import defaultdict

import numpy as np

from flows import BarrierNewton

from ..batch.tasks import Job
from .roots import engine as roots
from .roots.problem import RootProblem

_spent: defaultdict[tuple[int, int, bool], float] = defaultdict(float)
"""The seconds that NumPy takes for all maps so far, by what fixes a compiled program."""


def job(flow: BarrierNewton, total: int, extended: bool, may_compile: bool) -> Job:
    """For `total` starts. It compiles once NumPy would have spent as long on this shape.

    However many jobs follow, that costs at most twice the better choice. The time is estimated,
    not measured, so a script makes the same choices whenever it runs. Without `may_compile` it
    runs on NumPy, and does not count.
    """
    lp, problem = flow.lp, RootProblem.of(flow, np.inf, np.empty(0))
    if may_compile:
        _spent[lp.m, lp.n, extended] += total * roots.numpy_seconds(lp)
        if _spent[lp.m, lp.n, extended] > roots.COMPILE_SECONDS:
            return Job(roots.stages(lp, 0, compiled=True), roots.for_leaps(problem), 3 * lp.n)
    return Job(roots.stages(lp, 0, compiled=False)[-1:], problem, 3 * lp.n)
