"""The fates alone of many starts, for maps and samples: on NumPy until compiling pays."""

from collections import defaultdict

import jax
import numpy as np

from flows import BarrierNewton
from flows.state import Starts

from ..batch.blocks import Signature, is_ready
from ..batch.tasks import Job
from .roots import engine as roots
from .samples import Setting

COMPILE_SECONDS = 4.0
"""About how long the compiled stages take to make, by the rough clock of `Stage.seconds`."""

LEAP_SECONDS = 0.05
"""A job shorter than this would not repay finding the optimum, which leaps need."""

_spent: defaultdict[Signature, float] = defaultdict(float)


def job(flow: BarrierNewton, total: int, extended: bool, may_compile: bool) -> Job:
    """For `total` starts. It compiles once NumPy would have spent as long on this shape.

    However many jobs follow, that costs at most twice the better choice. The time is estimated,
    not measured, so a script makes the same choices whenever it runs. Without `may_compile`
    it uses what has been compiled already, and otherwise NumPy.
    """
    setting = Setting.of(flow, np.inf, np.empty(0))
    x0s, u0s = np.empty((0, flow.lp.n)), np.empty((0, flow.lp.m))
    starts = Starts(x0s, u0s, x0s if extended else None)
    signature = Signature.of(jax.tree.map(np.asarray, setting), starts)
    stages = compiled = roots.stages(flow.lp, 0)
    if not all(is_ready(stage, signature) for stage in compiled):
        stages = (roots.uncompiled(flow.lp),)
    if may_compile:
        _spent[signature] += total * stages[-1].seconds
        stages = compiled if _spent[signature] > COMPILE_SECONDS else stages
    if total * stages[-1].seconds < LEAP_SECONDS:
        stages = stages[-1:]
    setting = roots.for_leaps(setting) if len(stages) > 1 else setting
    return Job(stages, setting, 3 * flow.lp.n)
