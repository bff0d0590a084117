"""Sweeps and basin maps against general ODE solvers, and the working memory of a sweep."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from . import contenders, timing
from .cases import FIRST_MAP, Case, Row, fates_by_formula, speed

PEERS = {
    "heyoka": contenders.batch_heyoka,
    "tuned heyoka": contenders.tuned_heyoka,
    "plain vmap": contenders.plain_diffrax,
    "tuned vmap": contenders.tuned_diffrax,
    "solve_ivp": contenders.looped_scipy,
}


def make_case(m: int, n: int, ts: np.ndarray | None) -> Case:
    from flows import examples

    lp = examples.paper() if m == 1 else examples.random(m, n)
    return Case(lp.A, lp.b, lp.c, examples.interior_start(lp)[1], ts)


def compare(name: str, case: Case) -> Iterator[Row]:
    if case.ts is not None:
        exact = np.array([case.integrate(z, 1e-13) for z in case.starts(256)[:64]])
    elif len(case.A) == 1:
        exact = fates_by_formula(case.starts(FIRST_MAP))
    else:
        exact = timing.apart(_our_fates, case)
    ours = timing.measure(contenders.ours, case, exact, threaded=True)

    def details(one: timing.Measured) -> str:
        fates = f"{one.error:.1%} {'wrong' if len(case.A) == 1 else 'differ from ours'}"
        error = fates if case.ts is None else f"error {one.error:.0e}"
        return f"first {one.first:.1f} s, {one.megabytes:.0f} MB, {error}"

    yield name, micro(ours.per_start), "", "", details(ours)
    for peer, contender in PEERS.items():
        if case.ts is None and len(case.A) > 1 and peer != "heyoka":
            continue  # their events are written for the paper's example
        if (peer == "tuned vmap" and len(case.A) > 1) or (
            peer == "tuned heyoka" and (len(case.A) > 3 or case.ts is None)
        ):
            continue  # these gain only on the smallest problems
        theirs = timing.measure(contender, case, exact, threaded=False)
        ratio = speed(ours.per_start, theirs.per_start)
        yield "", "", f"{peer} {micro(theirs.per_start)}", ratio, details(theirs)


def _our_fates(case: Case) -> np.ndarray:
    return contenders.ours(case, 0.0)(case.starts(FIRST_MAP, with_u0=False))


def micro(seconds: float) -> str:
    return f"{1e6 * seconds:,.0f} µs" if seconds > 1e-4 else f"{1e6 * seconds:.3g} µs"


def ends() -> Iterator[Row]:
    for m, n in ((1, 2), (3, 6), (6, 14), (20, 50)):
        yield from compare(f"{m} × {n}, to t = 10", make_case(m, n, np.array([10.0])))


def times() -> Iterator[Row]:
    for m, n in ((1, 2), (3, 6), (6, 14)):
        yield from compare(f"{m} × {n}, 100 times", make_case(m, n, np.linspace(0.1, 10, 100)))


def basins() -> Iterator[Row]:
    from flows import examples

    yield from compare("512 × 512 basin map", make_case(1, 2, None))
    yield from compare("The same, 3 × 6", make_case(3, 6, None))
    lp = examples.degenerate()
    yield from compare(
        "The same, degenerate 3 × 5", Case(lp.A, lp.b, lp.c, examples.interior_start(lp)[1])
    )


def mixed() -> Iterator[Row]:
    for m, n in ((1, 2), (2, 4), (6, 14)):
        (first, then), (wait, fast) = (timing.apart(_mixed, m, n, flag) for flag in (False, True))
        note = f"first 1,000: {first:.2f} s, and {wait:.1f} s compiled"
        note += f"; that pays from {float(f'{(wait - first) / (then - fast):.1g}'):,.0f} starts"
        peer = f"`compiled=True` {micro(fast)}"
        yield f"{m} × {n}, mixed signs", micro(then), peer, speed(then, fast), note
    for name, seconds in timing.apart(_few).items():
        yield name, f"{1e3 * seconds:.0f} ms", "", "", "on NumPy, with 256 rows each"


def _mixed(m: int, n: int, compiled: bool) -> tuple[float, float]:
    """Seconds for the first thousand starts, of which none is interior; and then for each."""
    from flows import BarrierNewton, examples
    from integrators import sweep

    flow, rng = BarrierNewton(examples.random(m, n)), np.random.default_rng(0)
    x0s, u0s = rng.uniform(-3, 3, (60_000 // m**2 + 4000, n)), rng.uniform(-2, 2, m)
    x0s[:, 0] = -abs(x0s[:, 0])
    run = partial(sweep, flow, u0s=u0s, compiled=compiled, progress=False)
    return timing.best(lambda: run(x0s[:1000]), 1), timing.best(lambda: run(x0s), 3) / len(x0s)


def _few() -> dict[str, float]:
    from flows import BarrierNewton, examples
    from integrators import trace_all

    flow = BarrierNewton(examples.workshop())
    points, u0 = (
        np.random.default_rng(0).uniform(-1, 6, (10, 2)),
        examples.interior_start(flow.lp)[1],
    )
    starts = {"One trajectory of `workshop`": [1, 1], "Ten, of mixed fates": points}
    return {
        name: timing.best(partial(trace_all, flow, flow.lp.to_standard(each), u0), 25)
        for name, each in starts.items()
    }


def memory() -> Iterator[Row]:
    for count in (10**6, 10**7):
        working, results = timing.apart(_working_memory, count)
        note = f"peak above the warm process, the starts and {results:.0f} MB of results"
        yield f"Working memory, {count:,} starts", f"{working:.0f} MB", "", "", note


def _working_memory(count: int) -> tuple[float, float]:
    from pathlib import Path

    from flows import BarrierNewton, examples
    from integrators import sweep

    flow = BarrierNewton(examples.paper())
    x0s = np.random.default_rng(0).uniform(-4, 4, (count, 2))
    sweep(flow, x0s[:100], -3, progress=False, compiled=True)
    Path("/proc/self/clear_refs").write_text("5")  # Linux: forget the compiler's peak
    before = timing.peak_megabytes()
    found = sweep(flow, x0s, -3, progress=False, compiled=True)
    results = sum(a.nbytes for a in (found.outcome, found.t, found.x, found.u, found.v)) / 1e6
    return timing.peak_megabytes() - before - results, results
