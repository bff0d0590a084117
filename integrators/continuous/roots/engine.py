"""The engine "integrals" for many starts: leaps where they are sure, and continuation elsewhere."""

from functools import lru_cache

import numpy as np

from flows import BarrierNewton, LinearProgram, default_start
from flows.algebra.lanes import MAX_UNROLLED
from flows.algebra.tableau import Tableau
from flows.common.compiling import Mode
from flows.problems.program import assemble
from flows.state import Starts

from ...batch.blocks import Stage, gram_stage, lanes_for, rows_of
from ...batch.tasks import TASK_SECONDS, Job
from .continuation import follow
from .leap import leap, may_leap
from .paths import follow_paths
from .problem import RootProblem

COMPILE_SECONDS = 4.0
"""About how long the continuation takes to compile, by the rough clock of `Stage.seconds`."""


def stages(lp: LinearProgram, times: int, compiled: bool) -> tuple[Stage, Stage]:
    """Leaps, which are always compiled, and the continuation.

    Leaps all take about as long, so they can afford large blocks. On NumPy the continuation needs
    still larger ones, to spread the cost of Python. Past `MAX_UNROLLED` compiling it gains nothing.
    """
    leaps, work = gram_stage(leap, lp)._replace(may_take=may_leap), _entries(lp) * (1 + times / 10)
    if compiled and lp.m <= MAX_UNROLLED:
        return leaps, Stage(follow, lanes_for(20 * _entries(lp), 32), 3e-7 * work, Mode.WHOLE)
    seconds = 1e-6 * work * (1 + lp.m) ** 0.5
    lanes = int(np.clip(2 * TASK_SECONDS / seconds, 2, 2**15))
    return leaps, Stage(follow, lanes, seconds, Mode.NUMPY)


def numpy_seconds(lp: LinearProgram, times: int = 0) -> float:
    """What the continuation takes for one start without compiling, very roughly."""
    return stages(lp, times, compiled=False)[-1].seconds


def sweep_job(problem: RootProblem, starts: Starts, compiled: bool, floats: int) -> Job:
    """It never depends on the number of starts, for NumPy and compiled code round apart."""
    lp, times, total = problem.lp, len(problem.ts), len(starts.x0)
    problem, sample = for_leaps(problem), rows_of(starts, slice(0, None, total // 1000 + 1))
    share = 1 - may_leap(problem, sample).sum() / max(len(sample.x0), 1)  # that cannot leap
    pays = share * total * numpy_seconds(lp, times) > COMPILE_SECONDS and lp.m <= MAX_UNROLLED
    advice = "compiled=True would be faster" if pays and not compiled else ""
    leaps, rest = stages(lp, times, compiled)
    # Tasks are sized by time. Allow for one start in a hundred whose leap fails.
    rest = rest._replace(seconds=rest.seconds * (share + 0.01))
    return Job([leaps, rest], problem, floats, advice)


def _entries(lp: LinearProgram) -> int:
    return lp.m * (lp.n - lp.m) + 3 * lp.n


def for_leaps(problem: RootProblem) -> RootProblem:
    """With the tableau where the default trajectory ends: the optimum's, if there is one."""
    lp = problem.lp
    if problem.decay.lam != 1:
        return problem
    return problem._replace(tableau=_optimal_tableau(*(a.tobytes() for a in (lp.A, lp.b, lp.c))))


@lru_cache(maxsize=4)
def _optimal_tableau(*data: bytes) -> Tableau:
    A, b, c = map(np.frombuffer, data)
    lp = assemble(A.reshape(len(b), len(c)), b, c)
    problem = RootProblem.of(BarrierNewton(lp), np.inf, np.empty(0))
    start = (a[:, None] for a in default_start(lp))
    return follow_paths(problem, *start).branch.equations.tableau
