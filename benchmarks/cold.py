"""Whole processes from a cold start, against the script that one would write instead."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from .cases import Row

CHECKOUT = Path(__file__).resolve().parent.parent

ROUNDS = 5

YARDSTICK = """
import matplotlib.pyplot as plt, numpy as np
from scipy.integrate import solve_ivp
A, b, c = np.array([[1.0, 1, 1, 0], [1, 3, 0, 1]]), np.array([4.0, 6]), np.array([-3.0, -2, 0, 0])
def field(t, z):
    x, v = z[:4], c - z[4:] @ A
    mu = np.linalg.solve(A * (x / v) @ A.T, b)
    return np.concatenate([x * (mu @ A / v - 1), mu])
for y in np.random.default_rng(0).uniform(0.1, 1.4, (20, 2)):
    z0 = np.concatenate([y, b - A[:, :2] @ y, [-3, -1]])
    path = solve_ivp(field, (0, 10), z0, t_eval=np.linspace(0, 10, 200), rtol=1e-8, atol=1e-8)
    plt.plot(*path.y[:2])
plt.savefig("plain.png", dpi=300, bbox_inches="tight")
"""

PROBLEM = """
from flows import BarrierNewton, LinearProgram, equilibria
lp = LinearProgram.from_linprog([3, 2], [[1, 1], [1, 3]], [4, 6], maximize=True)
flow = BarrierNewton(lp)
"""

PORTRAIT = f"""{PROBLEM}
from figures import portrait, save_figure
save_figure(portrait(flow), "portrait.png")
"""

BASINS = """
from figures import portrait, save_figure
from flows import BarrierNewton, examples
save_figure(portrait(BarrierNewton(examples.workshop()), basins=True), "portrait.png")
"""

SECOND = f"""{PORTRAIT}
import time
lp = LinearProgram.from_linprog([3, 5], [[1, 0], [0, 2], [3, 2]], [4, 12, 18], maximize=True)
begun = time.perf_counter()
portrait(BarrierNewton(lp)).figure.canvas.draw()
print(time.perf_counter() - begun)
"""

_PAGE = (CHECKOUT / "README.md").read_text(encoding="utf-8")
README = _PAGE.partition("```python\n")[2].partition("```")[0]

TOUR = f"""{PORTRAIT}
from figures import draw_basins
from integrators import basin_map, trace
print(trace(flow).drift.max(), equilibria(flow))
save_figure(draw_basins(basin_map(flow)), "basins.png")
"""

SWEEP = f"""{PROBLEM}
import numpy as np
from integrators import sweep
rng = np.random.default_rng(0)
x0s, u0s = rng.uniform(-3, 3, (1000, 4)), rng.uniform(-4, 2, (1000, 2))
"""

EXPLORE = """
from figures import explore
explore(lp).save("explorer.png")
"""

OUR_MAP = """
from flows import BarrierNewton, examples
from integrators import basin_map
basin_map(BarrierNewton(examples.paper()), u0=-3, resolution=512)
"""

HEYOKA_MAP = """
import numpy as np
from benchmarks import cases, contenders
case = cases.Case(np.ones((1, 2)), np.ones(1), np.array([-2.0, 1]), np.array([-3.0]))
contenders.batch_heyoka(case, 1e-8)(case.starts(512**2))
"""


def explorer_scripts() -> dict[str, str]:
    """The explorer's first picture, by name. That of afiro needs NETLIB_DIR."""
    scripts = {"`explore`, saved with its map": PROBLEM + EXPLORE}
    afiro = next(Path(os.environ.get("NETLIB_DIR", "")).resolve().glob("afiro.*"), None)
    if afiro:
        scripts["The same on afiro"] = f"from flows import read\nlp = read({str(afiro)!r}){EXPLORE}"
    return scripts


def cold() -> Iterator[Row]:
    scripts = {"`portrait`, saved": PORTRAIT, "The same of `workshop`, with basins": BASINS}
    scripts["The README's example"] = README
    scripts["`trace` by diffrax, `equilibria`, a portrait and a map"] = TOUR
    scripts["A sweep of 1,000 starts, none interior"] = SWEEP + "sweep(flow, x0s, abs(u0s))"
    scripts["The same with some interior, which compiles"] = SWEEP + "sweep(flow, x0s, u0s)"
    scripts |= explorer_scripts()
    plain, *ours = _best([YARDSTICK, *scripts.values()])
    for name, mine in zip(scripts, ours, strict=True):
        peer, ratio = f"plain script {plain:.2f} s", f"{mine / plain:.1f}× the time"
        yield f"Cold: {name}", f"{mine:.2f} s", peer, ratio, ""
    again = min(float(_run(SECOND)) for _ in range(ROUNDS))
    yield "Then a portrait of a new shape", f"{again:.2f} s", "", "", "with rendering"
    mine, theirs = _best([OUR_MAP, HEYOKA_MAP])
    peer, ratio = f"heyoka {theirs:.2f} s", f"{mine / theirs:.2f}× the time"
    yield "Cold: 512 × 512 basin map", f"{mine:.2f} s", peer, ratio, "one process each"


FIRST_CALLS = {
    "`trace` by diffrax": "trace(flow)",
    "`trace` by scipy": "trace(flow, engine='scipy')",
    "`equilibria`": "equilibria(flow)",
    "`sweep` of interior starts": "sweep(flow)",
    "`sweep` of others, `compiled=True`": "sweep(flow, -np.ones(4), compiled=True)",
    "A map of a step rule": "basin_map((lp, FixedSteps(0.5, 0.5)), resolution=8)",
    "`trace` of a projection flow": "trace(AffineScaling(lp))",
    "A map of a new `Flow`": "basin_map(Flow(lp, lambda x: 1 - x), resolution=8)",
}


def waits() -> Iterator[Row]:
    """What a first call takes, after the imports: nearly all of it is compiling."""
    setup = f"{PROBLEM}\nimport time, numpy as np\nfrom flows import *\nfrom integrators import *"
    for name, call in FIRST_CALLS.items():
        script = f"{setup}\nt = time.perf_counter()\n{call}\nprint(time.perf_counter() - t)"
        yield (
            f"First call: {name}",
            f"{min(float(_run(script)) for _ in range(2)):.1f} s",
            "",
            "",
            "",
        )


def _best(scripts: list[str]) -> list[float]:
    """The scripts take turns, so that a busy spell of the machine falls on all of them."""
    rounds = [list(map(seconds_of, scripts)) for _ in range(ROUNDS)]
    return [min(times) for times in zip(*rounds, strict=True)]


def seconds_of(script: str, checkout: Path = CHECKOUT) -> float:
    """The time of a script as a whole process."""
    begun = time.perf_counter()
    _run(script, checkout)
    return time.perf_counter() - begun


def _run(script: str, checkout: Path = CHECKOUT) -> str:
    """What a script prints."""
    with tempfile.TemporaryDirectory() as scratch:
        return subprocess.run(
            [sys.executable, "-c", script],
            cwd=scratch,
            env=environment(checkout, scratch),
            capture_output=True,
            text=True,
            check=True,
        ).stdout


def environment(checkout: Path, scratch: str) -> dict[str, str]:
    """For a process that imports a checkout. JAX has no cache on disk, and heyoka's is empty."""
    return os.environ | {
        "MPLBACKEND": "agg",
        "PYTHONPATH": str(checkout),
        "PYTHONDONTWRITEBYTECODE": "",  # an installed package has its bytecode
        "JAX_ENABLE_COMPILATION_CACHE": "0",
        "HEYOKA_CACHE_DIR": scratch,
    }
