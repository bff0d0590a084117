"""`solve` on the Netlib problems, against the interior-point solver of HiGHS.

NETLIB_DIR names a folder of `NAME.mps.gz` files, an `optima.csv` with the columns `name` and
`optimum`, and infeasible problems in `infeasible/`.
"""

import csv
import os
import time
import tracemalloc
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean

import highspy

from flows import GeneralForm, read
from flows.problems.program import assemble
from flows.problems.standard import standardise
from integrators.solver import Answer, solve

from .cases import Row

Timed = tuple[float, str, float | None]
"""Seconds, the status and the objective."""

ACCURACY = 1e-7
REPEATS = 3
PEER = "HiGHS IPM"


def rows() -> list[Row]:
    """The table's rows; none without NETLIB_DIR."""
    if not os.environ.get("NETLIB_DIR"):
        return []
    folder = Path(os.environ["NETLIB_DIR"])
    with (folder / "optima.csv").open(newline="") as table:
        optima = {
            folder / f"{row['name']}.mps.gz": float(row["optimum"]) for row in csv.DictReader(table)
        }
    problems = {path: read(path).general for path in optima}
    largest = max(problems, key=lambda path: problems[path].A.nnz)
    return [
        *_speed(problems, optima),
        _infeasible(sorted((folder / "infeasible").glob("*.mps*"))),
        _memory(largest.name.split(".")[0], problems[largest]),
    ]


def _speed(problems: dict[Path, GeneralForm], optima: dict[Path, float]) -> list[Row]:
    ours, theirs = {}, {}
    for path, general in problems.items():
        for times, run in ((ours, _best(_ours, general)), (theirs, _best(_highs, path))):
            seconds, status, objective = run
            error = float("inf") if objective is None else abs(objective - optima[path])
            if status == "optimal" and error <= ACCURACY * abs(optima[path]):
                times[path] = seconds
    count = len(problems)
    solved = (
        f"Netlib, solved to {ACCURACY:g}",
        f"{len(ours)} of {count}",
        f"{PEER} {len(theirs)} of {count}",
        "",
        "relative error of the objective, with default settings",
    )
    both = [path for path in ours if path in theirs]
    if not both:
        return [solved]
    our_time, their_time = (geometric_mean(t[path] for path in both) for t in (ours, theirs))
    speed = (
        "Netlib, geometric mean time",
        f"{1e3 * our_time:.1f} ms",
        f"{PEER} {1e3 * their_time:.1f} ms",
        f"{our_time / their_time:.1f}× the time",
        f"the {len(both)} that both solve, best of {REPEATS}; ours includes the conversion to "
        "standard form, HiGHS presolves and has crossover off",
    )
    return [speed, solved]


def _infeasible(paths: list[Path]) -> Row:
    ours = Counter(_ours(read(path).general)[1] for path in paths)
    theirs = Counter(_highs(path)[1] for path in paths)
    return (
        "Netlib, shown infeasible",
        f"{ours['infeasible']} of {len(paths)}",
        f"{PEER} {theirs['infeasible']} of {len(paths)}",
        "",
        f"ours with a checked certificate; {ours['optimal'] + ours['unbounded']} wrong statuses",
    )


def _memory(name: str, general: GeneralForm) -> Row:
    tracemalloc.start()
    try:
        lp = _solve(general).path.lp
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    dense = 8 * lp.m * lp.n
    return (
        f"Netlib, peak memory on {name}",
        f"{peak / 1e6:.0f} MB",
        f"a dense A {dense / 1e6:.0f} MB",
        f"{peak / dense:.3f}× the memory",
        f"{lp.A.nnz:,} nonzeros; by tracemalloc, which counts the path but not qdldl's factors",
    )


def _best(run: Callable[..., Timed], problem: GeneralForm | Path) -> Timed:
    return min((run(problem) for _ in range(REPEATS)), key=lambda timed: timed[0])


def _solve(general: GeneralForm) -> Answer:
    return solve(assemble(*standardise(general)))


def _ours(general: GeneralForm) -> Timed:
    start = time.perf_counter()
    answer = _solve(general)
    return time.perf_counter() - start, answer.status, answer.objective


def _highs(path: Path) -> Timed:
    highs = highspy.Highs()
    for option, value in (("output_flag", False), ("solver", "ipm"), ("run_crossover", "off")):
        highs.setOptionValue(option, value)
    highs.readModel(str(path))
    start = time.perf_counter()
    highs.run()
    seconds = time.perf_counter() - start
    status = highs.modelStatusToString(highs.getModelStatus()).lower()
    return seconds, status, highs.getInfo().objective_function_value
