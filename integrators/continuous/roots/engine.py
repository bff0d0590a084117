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


def sweep_job(problem: RootProblem, starts: Starts, compiled: bool, floats: int) -> Job:
    """It never depends on the number of starts, for NumPy and compiled code round apart."""
    lp = problem.lp
    times = len(problem.ts)
    total = len(starts.x0)
    problem = _for_leaps(problem)

    # A thousand starts tell well enough what share must be followed, because they cannot leap.
    sample = rows_of(starts, slice(0, None, total // 1000 + 1))
    followed = 1 - may_leap(problem, sample).sum() / max(len(sample.x0), 1)
    advice = ""
    if not compiled and lp.m <= MAX_UNROLLED and compiling_pays(lp, followed * total, times):
        advice = "compiled=True would be faster"

    # Tasks are sized by time. Allow for one start in a hundred whose leap fails.
    following = _following(lp, times, compiled)
    following = following._replace(seconds=following.seconds * (followed + 0.01))
    return Job(stages=[_leaping(lp), following], shared=problem, floats=floats, advice=advice)


def fates_job(problem: RootProblem, compiled: bool) -> Job:
    """For a map. Unless it is `compiled` it takes no leaps either, and so waits for nothing."""
    lp = problem.lp
    following = _following(lp, times=0, compiled=compiled)
    if compiled:
        return Job(stages=[_leaping(lp), following], shared=_for_leaps(problem), floats=3 * lp.n)
    return Job(stages=[following], shared=problem, floats=3 * lp.n)


def numpy_seconds(lp: LinearProgram, times: int = 0) -> float:
    """What the continuation takes for one start without compiling, very roughly."""
    return 1e-6 * _work(lp, times) * (1 + lp.m) ** 0.5


def compiling_pays(lp: LinearProgram, starts: float, times: int = 0) -> bool:
    """Whether NumPy would take longer than the compiler, by estimate and never by the clock."""
    return starts * numpy_seconds(lp, times) > COMPILE_SECONDS


def _leaping(lp: LinearProgram) -> Stage:
    """Leaps are always compiled. They all take about as long, so they can afford large blocks."""
    return gram_stage(leap, lp)._replace(may_take=may_leap)


def _following(lp: LinearProgram, times: int, compiled: bool) -> Stage:
    """The continuation. Past `MAX_UNROLLED` rows, compiling it gains nothing."""
    if compiled and lp.m <= MAX_UNROLLED:
        # A block waits for its slowest start, so it is kept small.
        lanes = lanes_for(20 * _entries(lp), 32)
        return Stage(kernel=follow, lanes=lanes, seconds=3e-7 * _work(lp, times), mode=Mode.WHOLE)
    # On NumPy a block must be large, to spread the cost of Python.
    seconds = numpy_seconds(lp, times)
    lanes = int(np.clip(2 * TASK_SECONDS / seconds, 2, 2**15))
    return Stage(kernel=follow, lanes=lanes, seconds=seconds, mode=Mode.NUMPY)


def _entries(lp: LinearProgram) -> int:
    """The numbers that one start carries: its tableau, and three vectors."""
    return lp.m * (lp.n - lp.m) + 3 * lp.n


def _work(lp: LinearProgram, times: int) -> float:
    """A measure of one start's cost. Each time that is asked for adds about a tenth."""
    return _entries(lp) * (1 + times / 10)


def _for_leaps(problem: RootProblem) -> RootProblem:
    """With the tableau where the default trajectory ends: the optimum's, if there is one."""
    if problem.decay.lam != 1:
        return problem
    lp = problem.lp
    tableau = _optimal_tableau(lp.A.tobytes(), lp.b.tobytes(), lp.c.tobytes())
    return problem._replace(tableau=tableau)


@lru_cache(maxsize=4)
def _optimal_tableau(*data: bytes) -> Tableau:
    """Of A, b and c, which come as bytes so that they can be the key of the cache."""
    A, b, c = map(np.frombuffer, data)
    lp = assemble(A.reshape(len(b), len(c)), b, c)
    problem = RootProblem.of(BarrierNewton(lp), np.inf, np.empty(0))
    start = [part[:, None] for part in default_start(lp)]
    return follow_paths(problem, *start).branch.equations.tableau
