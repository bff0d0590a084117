"""The engine "integrals" for many starts: leaps where they are sure, and continuation elsewhere."""

from functools import lru_cache

import numpy as np

from flows import BarrierNewton, LinearProgram, default_start
from flows.algebra.lanes import MAX_UNROLLED
from flows.algebra.tableau import Tableau
from flows.common.compiling import Mode
from flows.problems.program import assemble

from ...batch.blocks import Stage, gram_stage, lanes_for
from ...batch.tasks import TASK_SECONDS
from ..samples import Setting
from .continuation import follow
from .leap import leap
from .paths import follow_paths


def stages(lp: LinearProgram, times: int) -> tuple[Stage, ...]:
    """Leaps all take about as long, so they can afford the larger blocks."""
    if lp.m > MAX_UNROLLED:
        return gram_stage(leap, lp), uncompiled(lp, times)
    seconds = 3e-7 * _entries(lp) * (1 + times / 10)
    lanes = lanes_for(20 * _entries(lp), 32)
    return gram_stage(leap, lp), Stage(follow, lanes, seconds, Mode.WHOLE)


def uncompiled(lp: LinearProgram, times: int = 0) -> Stage:
    """Continuation on NumPy, in blocks large enough to spread the cost of Python."""
    seconds = 1e-6 * _entries(lp) * (1 + lp.m) ** 0.5 * (1 + times / 10)
    return Stage(follow, int(np.clip(2 * TASK_SECONDS / seconds, 2, 2**15)), seconds, Mode.NUMPY)


def _entries(lp: LinearProgram) -> int:
    return lp.m * (lp.n - lp.m) + 3 * lp.n


def for_leaps(setting: Setting) -> Setting:
    """With the tableau where the default trajectory ends: the optimum's, if there is one."""
    lp = setting.lp
    if setting.decay.lam != 1:
        return setting
    return setting._replace(tableau=_optimal_tableau(*(a.tobytes() for a in (lp.A, lp.b, lp.c))))


@lru_cache(maxsize=4)
def _optimal_tableau(*data: bytes) -> Tableau:
    A, b, c = map(np.frombuffer, data)
    lp = assemble(A.reshape(len(b), len(c)), b, c)
    setting = Setting.of(BarrierNewton(lp), np.inf, np.empty(0))
    start = (a[:, None] for a in default_start(lp))
    return follow_paths(setting, *start).branch.equations.tableau
