"""The engine "diffrax", for one start with dense output and as a sweep kernel."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from flows import LinearProgram
from flows.algebra.factors import lapack_batch
from flows.integrals import Level, Rates

from ...batch.blocks import Stage
from ...batch.compiling import quick_jit
from ...batch.lanes import choose, mark
from ...fates.names import Outcome
from ...fates.verdict import State
from ..samples import Visits, at_time, deadline, report
from . import ivp

LEG = 128
"""The most steps in one call, which bounds memory and lets Ctrl-C through."""


def checked_solver(solver: Any) -> diffrax.AbstractSolver:
    """A diffrax solver from an instance, a class, a name or None."""
    found = diffrax.Dopri8 if solver is None else solver
    found = getattr(diffrax, found, None) if isinstance(found, str) else found
    if isinstance(found, type) and issubclass(found, diffrax.AbstractAdaptiveSolver):
        found = found()
    if not isinstance(found, diffrax.AbstractAdaptiveSolver) or found.term_structure not in (
        diffrax.AbstractTerm,
        diffrax.ODETerm,
    ):
        raise ValueError(
            f"solver {solver!r} is not an adaptive ODE solver of diffrax; "
            "try diffrax.Tsit5(), or the stiff diffrax.Kvaerno5()."
        )
    return found


def stepper(solver: Any, rtol: Any, atol: Any) -> ivp.Stepper:
    solver = checked_solver(solver)

    def leg(course: ivp.Course, t: float, y: Any, t1: float, most: int, watch: bool) -> ivp.Leg:
        span = (np.asarray(a) for a in (t, t1, rtol, atol, watch))
        dense, *end = _leg(solver, min(LEG, most), course, y, *span)
        t, y, outcome, steps = jax.device_get(end)
        return ivp.Leg(float(t), y, Outcome(int(outcome)), int(steps), partial(_between, dense))

    return leg


def stages(lp: LinearProgram, solver: Any, max_steps: int) -> tuple[Stage, ...]:
    lanes = min(64, lapack_batch(2 * lp.n + lp.m + 3))
    return (Stage(_Kernel(checked_solver(solver), max_steps), lanes, most_blocks=4),)


def _solve(
    solver: Any, max_steps: int, saveat: diffrax.SaveAt, course: ivp.Course, y: Array, *span: Array
) -> tuple[diffrax.Solution, Array, Array, Array]:
    t0, t1, rtol, atol, watch = span

    def outcome(t: Array, y: Array) -> Array:
        return mark(~watch, Outcome.RUNNING, ivp.outcome_at(course, t, y))

    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(ivp.field),
        solver,
        t0,
        t1,
        jnp.maximum(ivp.first_step(course, y), 1e-300),
        y,
        course,
        saveat=saveat,
        stepsize_controller=diffrax.PIDController(
            rtol=rtol, atol=ivp.absolute_tolerance(course.level, rtol, atol)
        ),
        event=diffrax.Event(lambda t, y, args, **_: outcome(t, y) != Outcome.RUNNING),
        adjoint=diffrax.ForwardMode(),  # a plain loop, without checkpoints
        max_steps=max_steps,
        throw=False,
    )
    t, y = jax.tree.leaves(solution.ts)[0][0], jax.tree.leaves(solution.ys)[0][0]
    return solution, t, y, outcome(t, y)


@partial(quick_jit, jit=eqx.filter_jit)
def _leg(solver: Any, max_steps: int, course: ivp.Course, y: Array, *span: Array) -> tuple:
    saveat = diffrax.SaveAt(t1=True, dense=True)
    solution, t, y, outcome = _solve(solver, max_steps, saveat, course, y, *span)
    return solution.interpolation, t, y, outcome, solution.stats["num_steps"]


def _between(dense: diffrax.DenseInterpolation, ts: np.ndarray) -> np.ndarray:
    batches = np.resize(ts, (-(-len(ts) // 64), 64))  # one shape, so one compilation
    return np.concatenate([_interpolate(dense, batch) for batch in batches])[: len(ts)].T


@partial(quick_jit, jit=eqx.filter_jit)
def _interpolate(dense: diffrax.DenseInterpolation, ts: Array) -> Array:
    return jax.vmap(dense.evaluate)(ts)


@dataclass(frozen=True)
class _Kernel:
    solver: diffrax.AbstractSolver
    max_steps: int

    def __call__(self, shared: tuple, *starts: Array) -> Visits:
        return jax.vmap(partial(self._one, *shared), -1, -1)(*starts)

    def _one(
        self, lp: LinearProgram, rates: Rates, t1: Array, rtol: Array, atol: Array, *start: Any
    ) -> Visits:
        x0, u0, v0, ts = jax.tree.map(lambda a: a[..., None], start)
        level = Level.through(lp, rates, x0, u0, v0)
        course, until = ivp.Course.of(level), deadline(level, t1)
        wanted = [
            diffrax.SubSaveAt(t1=True),
            *([diffrax.SubSaveAt(ts=ts[:, 0])] if len(ts) else []),
        ]
        span = jnp.zeros(()), until, rtol, atol, jnp.array(True)
        solution, t, y, outcome = _solve(
            self.solver,
            self.max_steps,
            diffrax.SaveAt(subs=wanted),
            course,
            ivp.initial(level),
            *span,
        )
        outcome = mark((outcome == Outcome.RUNNING) & (t < until), Outcome.OUT_OF_STEPS, outcome)
        outcome, end = outcome.reshape(1, 1), ivp.unpack(level, t, y)

        def sample(time: Array, saved: Array) -> State:
            passed = (time < t)[None]
            return choose(
                passed, ivp.unpack(level, time, saved), at_time(level, outcome, end, time[None])
            )

        samples = jax.vmap(sample)(ts, jax.tree.leaves(solution.ys)[-1][: len(ts)])
        visits = report(level, outcome, end, ivp.arrival(course, t, y), t1, samples)
        return jax.tree.map(lambda a: a[..., 0], visits)
