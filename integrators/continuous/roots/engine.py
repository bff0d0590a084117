"""The engine "integrals" for many starts: leaps where they are sure, and continuation elsewhere."""

from functools import lru_cache

import numpy as np

from flows import LinearProgram, default_start
from flows.algebra.lanes import MAX_UNROLLED
from flows.algebra.logarithms import Decay
from flows.algebra.tableau import Tableau, any_tableau
from flows.problems.program import assemble

from ...batch.blocks import Stage, gram_stage, lanes_for
from ...batch.compiling import Mode
from ..samples import Setting, Start
from .continuation import follow
from .leap import leap
from .paths import Paths


def stages(lp: LinearProgram, times: int) -> tuple[Stage, ...]:
    """Leaps all take about as long, so they can afford the larger blocks."""
    small, entries = lp.m <= MAX_UNROLLED, lp.m * (lp.n - lp.m) + 3 * lp.n
    lanes = lanes_for(20 * entries, 32) if small else lanes_for(entries * 2 // 3, 128)
    seconds = (3e-7 if small else 3e-6) * entries * (1 + times / 10)
    return gram_stage(leap, lp), Stage(follow, lanes, seconds, Mode.WHOLE if small else Mode.NUMPY)


def optimal_tableau(lp: LinearProgram) -> Tableau:
    """The tableau at the end of the default trajectory, which is the optimum's if there is one."""
    return _optimal_tableau(*(np.asarray(a).tobytes() for a in (lp.A, lp.b, lp.c)))


@lru_cache(maxsize=4)
def _optimal_tableau(*data: bytes) -> Tableau:
    A, b, c = map(np.frombuffer, data)
    lp = assemble(A.reshape(len(b), len(c)), b, c)
    setting = Setting(lp, Decay.of(1.0, 1.0, 1.0), any_tableau(lp), np.inf, np.empty(0))
    start = Start.of(lp, *(a[:, None] for a in default_start(lp)))
    return Paths(setting, start).branch.equations.tableau
