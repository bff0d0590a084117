"""Follow the flow from a start, or from a handful, and keep the way."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from flows import BarrierNewton, LinearProgram
from flows.common import checks
from flows.field import newton_direction, parts
from flows.integrals import Level, integrals
from flows.problems.program import bare

from ..batch import arguments, tasks
from ..batch.blocks import pivoted_stage
from ..fates import verdict
from ..fates.names import Fate, Outcome
from .ode import ivp, with_diffrax, with_scipy
from .roots.engine import path_stages
from .samples import Visits
from .smooth_times import ROWS, smooth_times
from .trajectory import Trajectory


def trace(
    flow: BarrierNewton,
    x0: Any = None,
    u0: Any = None,
    ts: Any = None,
    engine: str = "diffrax",
    *,
    v0: Any = None,
    solver: Any = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_steps: int | None = None,
) -> Trajectory:
    """The trajectory from one start.

    Args:
        flow: The flow.
        x0, u0: The start, in standard form and with any signs. What is left out comes from
            `default_start`.
        ts: The times to report. A trajectory that ends earlier gives those that it reached and
            then its end. The default runs until the fate is known, with rows for a smooth plot.
        engine: "diffrax" or "scipy" integrate the field; "integrals" follows the root of
            (2.3)-(2.4), and takes none of the last four options.
        v0: Any dual slack, for the extended flow. The default with a `u0` is c - Aᵀu0.
        solver: A diffrax solver (default `Dopri8()`) or a `solve_ivp` method (default "DOP853").
        rtol, atol: The defaults, 1e-10 and 0, hold x and v to relative accuracy as they vanish.
        max_steps: When to give up; the default is 20,000.
    """
    lp = arguments.checked_flow(flow).lp
    options = {"solver": solver, "rtol": rtol, "atol": atol, "max_steps": max_steps}
    arguments.engine_options(engine, ("diffrax", "scipy", "integrals"), **options)
    start = arguments.one_start(lp, x0, u0, v0)
    arguments.require_regular(lp, *start)
    ts = None if ts is None else arguments.times(ts)
    if engine == "integrals":
        return _by_roots(flow, start, ts)[0]

    module = with_diffrax if engine == "diffrax" else with_scipy
    solution = ivp.Solution(
        module.stepper(solver, *arguments.tolerances(rtol, atol)),
        _level(flow, start),
        np.inf if ts is None else float(ts[-1]),
        checks.count("max_steps", 20_000 if max_steps is None else max_steps),
    )
    return _trajectories(flow, start, solution.visit, ts, engine, solution.steps)[0]


def trace_all(
    flow: BarrierNewton, x0s: Any, u0s: Any = None, ts: Any = None, *, v0s: Any = None
) -> list[Trajectory]:
    """Trajectories from rows of starts, all at once, by the engine "integrals".

    The starts are given as for `sweep`. One on the singular set has that fate and a single row.
    """
    starts = arguments.many_starts(arguments.checked_flow(flow).lp, x0s, u0s, v0s)
    return _by_roots(flow, starts, None if ts is None else arguments.times(ts))


def _by_roots(flow: BarrierNewton, starts: arguments.Starts, ts: Any) -> list[Trajectory]:
    shared = *parts(flow), np.inf if ts is None else ts[-1]

    def visit(times: np.ndarray) -> Visits:
        count = times.shape[1]  # few lengths mean few compilations
        length = max(ROWS, 1 << (count - 1).bit_length())
        padded = np.pad(times, ((0, 0), (0, length - count)), mode="edge")
        results = tasks.run(path_stages(flow.lp), shared, [*starts, padded])
        return Visits(*results[:5], *(samples[:, :count] for samples in results[5:]))

    return _trajectories(flow, starts, visit, ts, "integrals", None)


def _level(flow: BarrierNewton, starts: arguments.Starts) -> Level:
    with np.errstate(all="ignore"):
        return Level.through(*parts(flow), *jax.tree.map(np.transpose, starts))


def _trajectories(
    flow: BarrierNewton,
    starts: arguments.Starts,
    visit: Callable[[np.ndarray], Visits],
    ts: np.ndarray | None,
    engine: str,
    steps: int | None,
) -> list[Trajectory]:
    total = len(starts[0])
    if not total:
        return []
    times = smooth_times(visit, total) if ts is None else np.tile(ts, (total, 1))
    seen, level = visit(times), _level(flow, starts)
    # The rows are the times that a trajectory reached, and its end unless it outlasted them all.
    whole = (seen.outcome == Outcome.CONVERGED)[:, None]
    kept = (whole | (times < seen.t[:, None])) & (np.diff(times, prepend=-1.0) > 0)
    kept = np.hstack([kept, ~whole])
    t, x, u, v = (
        np.concatenate([rows, end[:, None]], axis=1)[kept]
        for rows, end in ((times, seen.t), (seen.xs, seen.x), (seen.us, seen.u), (seen.vs, seen.v))
    )
    stage = pivoted_stage(_indicator, flow.lp, 256)
    (eta,) = tasks.run([stage], bare(flow.lp), [x, u, v])

    paths, rates = [], [float(rate) for rate in parts(flow)[1]]
    cuts = np.cumsum(kept.sum(axis=1))[:-1]
    for k, rows in enumerate(zip(*(np.split(a, cuts) for a in (t, x, u, v, eta)), strict=True)):
        outcome = Outcome(seen.outcome[k])
        when = "" if outcome.fate == Fate.CONVERGED else f" (t = {seen.t[k]:.6g})"
        start = (level.x0[:, k], level.u0[:, k], level.v0[:, k]) if rows[0][0] > 0 else None
        ending = outcome.fate, outcome.reason + when, engine, steps, start
        paths.append(Trajectory(flow.lp, *rates, *rows, *ending))  # type: ignore[call-arg, arg-type]
    return paths


def _indicator(lp: LinearProgram, x: Array, u: Array, v: Array) -> tuple[Array]:
    """η, or its limit where a degenerate W is singular to rounding."""
    eta = -newton_direction(lp, x, u, v).nu
    resolved = verdict.distance(lp, x, v, *integrals(lp, 1.0, x, u, v)[1:]) > 1e-13
    return (jnp.where(resolved & jnp.isfinite(eta), eta, verdict.basic(lp, x, v)),)
