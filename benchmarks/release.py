"""Our own cases on this checkout and on the last release, so that a loss of speed shows.

The two take turns, so that a busy spell of the machine falls on both, and the best time of each
counts. Both run the same script, which may therefore use only what the release has.
"""

import io
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from . import cold
from .cases import Row

RELEASE = "57ea70d"
"""The commit of the last release."""

COLD_ROUNDS = 3
"""A whole process takes seconds. The first round also writes the bytecode, so it seldom counts."""

WARM_ROUNDS = 15
"""A warm call takes a fraction of a second, so it can afford more."""

Timer = Callable[[], float]
"""Does some work once, and gives the seconds that it took."""

POLYGON = """
import numpy as np
from figures import portrait, save_figure
from flows import BarrierNewton, LinearProgram
angles = np.linspace(0, np.pi / 2, 200)
rows = np.column_stack([np.cos(angles), np.sin(angles)])
lp = LinearProgram.from_linprog([3, 2], rows, np.ones(200), maximize=True)
save_figure(portrait(BarrierNewton(lp)), "portrait.png")
"""

# Each of the warm scripts defines a function `work`.

INTERIOR_SWEEP = """
import os
if hasattr(os, "sched_setaffinity"):  # before JAX counts the cores
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
import numpy as np
from flows import BarrierNewton, examples
from integrators import sweep
flow = BarrierNewton(examples.random(3, 6))
x0s = np.random.default_rng(0).uniform(0.2, 3, (16_384, 6))
_, u0 = examples.interior_start(flow.lp)
def work():
    sweep(flow, x0s, u0, 10, progress=False)
"""

MIXED_SWEEP = f"""{cold.PROBLEM}
import numpy as np
from integrators import sweep
rng = np.random.default_rng(0)
x0s = rng.uniform(-3, 3, (10_000, 4))
u0s = rng.uniform(0, 2, (10_000, 2))  # so v is negative in the slacks, and no start is interior
def work():
    sweep(flow, x0s, u0s, progress=False, compiled=compiled)
"""

TRACE = """
from flows import BarrierNewton, examples
from integrators import trace
flow = BarrierNewton(examples.workshop())
def work():
    trace(flow, engine="integrals")
"""

MAP = """
from flows import BarrierNewton, examples
from integrators import basin_map
flow = BarrierNewton(examples.paper())
def work():
    basin_map(flow, u0=-3, resolution=1024, progress=False)  # large enough to compile by default
"""

SOLVE = """
from flows import examples
from integrators import solve
lp = examples.random(100, 250)
def work():
    solve(lp)
"""

WARM_SCRIPTS = {
    "16,384 interior starts on 3 × 6, on one core": INTERIOR_SWEEP,
    "10,000 starts of mixed signs on 2 × 4": f"compiled = False{MIXED_SWEEP}",
    "The same, compiled": f"compiled = True{MIXED_SWEEP}",
    "One trajectory of `workshop`": TRACE,
    "1024 × 1024 basin map": MAP,
    "`solve` on 100 × 250": SOLVE,
}

TIMING_LOOP = """
import sys, time
for _request in sys.stdin:
    begun = time.perf_counter()
    work()
    print(time.perf_counter() - begun, flush=True)
"""


def release() -> Iterator[Row]:
    cold_scripts = cold.explorer_scripts()
    cold_scripts["`trace` by diffrax, `equilibria`, a portrait and a map"] = cold.TOUR
    cold_scripts["A portrait of a polygon with 200 rows"] = POLYGON
    with _last_release() as released:
        for name, script in cold_scripts.items():
            ours = partial(cold.seconds_of, script, cold.CHECKOUT)
            theirs = partial(cold.seconds_of, script, released)
            yield _compare(f"Cold: {name}", ours, theirs, COLD_ROUNDS)
        for name, script in WARM_SCRIPTS.items():
            with _warm(script, cold.CHECKOUT) as ours, _warm(script, released) as theirs:
                yield _compare(f"Warm: {name}", ours, theirs, WARM_ROUNDS)


@contextmanager
def _last_release() -> Iterator[Path]:
    """A scratch folder with the files of `RELEASE`."""
    command = ["git", "archive", "--format=zip", RELEASE]
    archive = subprocess.check_output(command, cwd=cold.CHECKOUT)
    with tempfile.TemporaryDirectory() as scratch:
        zipfile.ZipFile(io.BytesIO(archive)).extractall(scratch)
        yield Path(scratch)


@contextmanager
def _warm(script: str, checkout: Path) -> Iterator[Timer]:
    """A timer of a script's `work`. Its process waits between the calls, and so compiles once."""
    with (
        tempfile.TemporaryDirectory() as scratch,
        subprocess.Popen(
            [sys.executable, "-c", script + TIMING_LOOP],
            cwd=scratch,
            env=cold.environment(checkout, scratch),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as process,
    ):

        def seconds() -> float:
            assert process.stdout is not None
            print(file=process.stdin, flush=True)
            answer = process.stdout.readline()
            if not answer:
                raise RuntimeError(f"A script failed on {checkout}; its error is above.")
            return float(answer)

        seconds()  # the first call compiles
        yield seconds


def _compare(name: str, ours: Timer, theirs: Timer, rounds: int) -> Row:
    our_times = []
    their_times = []
    for _ in range(rounds):
        our_times.append(ours())
        their_times.append(theirs())
    now = min(our_times)
    then = min(their_times)
    return name, _in_words(now), f"{RELEASE} {_in_words(then)}", f"{now / then:.2f}× the time", ""


def _in_words(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 1 else f"{1e3 * seconds:.1f} ms"
