"""The engine "diffrax", for one start or a block of them."""

from dataclasses import dataclass
from functools import partial

import diffrax
import equinox as eqx
import jax
import numpy as np
from diffrax import AbstractAdaptiveSolver

from flows.common.arrays import Array
from flows.common.compiling import quick_jit

from .legs import Leg, Problem, Span, field

LEG = 64
"""The most steps in one call, which bounds memory and lets Ctrl-C through."""


@dataclass(frozen=True)
class DiffraxStepper:
    solver: diffrax.AbstractSolver
    dense: bool  # whether a leg can give the states in between

    @classmethod
    def of(cls, solver: object, dense: bool) -> "DiffraxStepper":
        """From an instance, a class, a name or None."""
        found = diffrax.Dopri8 if solver is None else solver
        found = getattr(diffrax, found, None) if isinstance(found, str) else found
        if isinstance(found, type) and issubclass(found, AbstractAdaptiveSolver):
            found = found()
        terms = diffrax.AbstractTerm, diffrax.ODETerm
        if not isinstance(found, AbstractAdaptiveSolver) or found.term_structure not in terms:
            raise ValueError(
                f"solver {solver!r} is not an adaptive ODE solver of diffrax; "
                "try diffrax.Tsit5(), or the stiff diffrax.Kvaerno5()."
            )
        return cls(found, dense)

    def __call__(self, problem: Problem, span: Span, rtol: float, most: np.ndarray) -> Leg:
        dense, *end = _legs(self.solver, self.dense, problem, span, np.asarray(rtol), most)
        t, y, steps = jax.device_get(end)
        return Leg(t, y, steps, partial(_between, dense))


class _Controller(diffrax.PIDController):
    """Carries the first step, and counts down the steps that one start may take.

    diffrax would check a `dt0` by a callback, which JAX cannot cache. And its `max_steps` is one
    number for all starts, with a compilation for each value.
    """

    first_step: Array | None = None
    most: Array | None = None

    def init(self, terms, t0, t1, y0, dt0, *rest):  # type: ignore[no-untyped-def]
        t1, state = super().init(terms, t0, t1, y0, self.first_step, *rest)
        return t1, (state, self.most)

    def adapt_step_size(self, *given):  # type: ignore[no-untyped-def]
        *step, (state, left) = given
        *chosen, state, result = super().adapt_step_size(*step, state)
        result = diffrax.RESULTS.where(left > 1, result, diffrax.RESULTS.max_steps_reached)
        return *chosen, (state, left - 1), result


@partial(quick_jit, jit=eqx.filter_jit)
def _legs(
    solver: diffrax.AbstractSolver,
    dense: bool,
    problem: Problem,
    span: Span,
    rtol: Array,
    most: Array,
) -> tuple[diffrax.DenseInterpolation, Array, Array, Array]:
    def leg(problem: Problem, span: Span, most: Array) -> tuple:
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(field),
            solver,
            t0=span.t,
            t1=span.until,
            dt0=None,
            y0=span.y,
            args=problem,
            saveat=diffrax.SaveAt(t1=True, dense=dense),
            stepsize_controller=_Controller(rtol, problem.atol, first_step=span.dt, most=most),
            adjoint=diffrax.ForwardMode(),  # a plain loop, without checkpoints
            max_steps=LEG,
            throw=False,
        )
        t, y = jax.tree.leaves((solution.ts, solution.ys))
        return solution.interpolation, t[0], y[0], solution.stats["num_steps"]

    return eqx.filter_vmap(leg)(problem, span, most)


def _between(dense: diffrax.DenseInterpolation, ts: np.ndarray) -> np.ndarray:
    count = ts.shape[1]
    padded = np.pad(ts, ((0, 0), (0, -count % 64)), mode="edge")  # one shape, so one compilation
    batches = np.split(padded, padded.shape[1] // 64, axis=1)
    return np.hstack([_interpolate(dense, batch) for batch in batches])[:, :count]


@partial(quick_jit, jit=eqx.filter_jit)
@eqx.filter_vmap
def _interpolate(dense: diffrax.DenseInterpolation, ts: Array) -> Array:
    return jax.vmap(dense.evaluate)(ts)
