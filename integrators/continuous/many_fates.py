"""The fates alone of many starts, for maps and samples: on NumPy until compiling pays."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import Executor

import jax
import numpy as np

from flows import BarrierNewton
from flows.state import Starts

from ..batch import tasks
from ..batch.blocks import Signature, Stage, is_ready
from ..batch.tasks import Kept
from .roots import engine as roots
from .samples import Samples, Setting

COMPILE_SECONDS = 4.0
"""About how long the compiled stages take to make, by the rough clock of `Stage.seconds`."""

LEAP_SECONDS = 0.05
"""A job shorter than this would not repay finding the optimum, which leaps need."""

_spent: defaultdict[Signature, float] = defaultdict(float)


def share_out(
    flow: BarrierNewton,
    starts: Callable[[slice], Starts],
    total: int,
    keep: Callable[[slice, Samples], Kept],
    executor: Executor | None,
    progress: bool,
    may_compile: bool = True,
) -> list[Kept]:
    """`tasks.share_out` for a flow. It compiles once NumPy would have spent as long on this shape.

    However many jobs follow, that costs at most twice the better choice. The time is estimated,
    not measured, so a script makes the same choices whenever it runs. Without `may_compile`
    it uses what has been compiled already, and otherwise NumPy.
    """
    setting = Setting.of(flow, np.inf, np.empty(0))
    signature = _signature(setting, extended=starts(slice(0, 0)).v0 is not None)
    stages = _without_waiting(setting, signature)
    if may_compile:
        _spent[signature] += total * stages[-1].seconds
        stages = roots.stages(flow.lp, 0) if _spent[signature] > COMPILE_SECONDS else stages
    if total * stages[-1].seconds < LEAP_SECONDS:
        stages = stages[-1:]
    setting = roots.for_leaps(setting) if len(stages) > 1 else setting
    return tasks.share_out(stages, setting, starts, total, keep, executor, progress, 3 * flow.lp.n)


def _without_waiting(setting: Setting, signature: Signature) -> Sequence[Stage]:
    stages = roots.stages(setting.lp, 0)
    ready = all(is_ready(stage, signature) for stage in stages)
    return stages if ready else [roots.uncompiled(setting.lp)]


def _signature(setting: Setting, extended: bool) -> Signature:
    x0s, u0s = np.empty((0, setting.lp.n)), np.empty((0, setting.lp.m))
    return Signature.of(jax.tree.map(np.asarray, setting), (x0s, u0s, x0s if extended else None))
