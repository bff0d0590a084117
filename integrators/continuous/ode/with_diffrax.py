"""The engine "diffrax": a compiled `Stepper`, for one start or a block of them.

Compiling takes seconds, and a leg milliseconds. So whatever may differ between two legs, such as
the tolerances, the first step and the number of steps left, is passed as an array, and all shapes
are fixed. One program then serves every leg of every problem of a size.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import diffrax
import equinox as eqx
import jax
import numpy as np
from diffrax import AbstractAdaptiveSolver
from jaxtyping import Float, Int

from flows.common.arrays import Array
from flows.common.compiling import quick_jit

from .stepper import Leg, Problem, Span, field

STEPS_PER_LEG = 64
"""The most steps in one call, which bounds memory and lets Ctrl-C through."""

ARCS_PER_CALL = 64
"""Dense output is evaluated at this many arcs at a time, so that it is compiled for one shape."""


@dataclass(frozen=True)
class DiffraxStepper:
    """Takes legs with one of diffrax's adaptive solvers."""

    solver: diffrax.AbstractSolver

    @classmethod
    def of(cls, solver: object) -> Self:
        """From a user's `solver`: an instance, a class, a name, or None for Dopri8."""
        chosen = diffrax.Dopri8 if solver is None else solver
        if isinstance(chosen, str):
            chosen = getattr(diffrax, chosen, None)
        if isinstance(chosen, type) and issubclass(chosen, AbstractAdaptiveSolver):
            chosen = chosen()

        # Solvers for split or stochastic equations ask for other terms than a single field.
        single_field = (diffrax.AbstractTerm, diffrax.ODETerm)
        if not (
            isinstance(chosen, AbstractAdaptiveSolver) and chosen.term_structure in single_field
        ):
            raise ValueError(
                f"solver {solver!r} is not an adaptive ODE solver of diffrax; "
                "try diffrax.Tsit5(), or the stiff diffrax.Kvaerno5()."
            )
        return cls(solver=chosen)

    def __call__(
        self,
        problem: Problem,
        span: Span,
        rtol: float,
        steps_left: Int[np.ndarray, " starts"],
        dense: bool,
    ) -> Leg:
        solved = _legs(self.solver, dense, problem, span, np.asarray(rtol), steps_left)
        arc, y, steps = jax.device_get((solved.arc, solved.y, solved.steps))
        interpolate = partial(_interpolate_in_batches, solved.interpolation)
        return Leg(arc=arc, y=y, steps=steps, interpolate=interpolate)


class _Controller(diffrax.PIDController):
    """diffrax's step control, which also carries the first step and counts down the steps left.

    diffrax would check a `dt0` by a callback, which JAX cannot cache. And its `max_steps` is one
    number for all starts, with a compilation for each value.

    The state of this controller is a pair: that of its base, and the number of steps left.
    """

    first_step: Array | None = None
    steps_left: Array | None = None

    def init(self, terms, t0, t1, y0, dt0, *others):  # type: ignore[no-untyped-def]
        end_of_step, base_state = super().init(terms, t0, t1, y0, self.first_step, *others)
        return end_of_step, (base_state, self.steps_left)

    def adapt_step_size(self, *arguments):  # type: ignore[no-untyped-def]
        # The state is the last argument, and the last but one of the results.
        *last_step, state = arguments
        base_state, steps_left = state
        *next_step, base_state, result = super().adapt_step_size(*last_step, base_state)
        # Any result but success ends the solve for this start.
        result = diffrax.RESULTS.where(steps_left > 1, result, diffrax.RESULTS.max_steps_reached)
        return *next_step, (base_state, steps_left - 1), result


class _Solved(NamedTuple):
    """A `Leg` as compiled code returns it."""

    interpolation: diffrax.DenseInterpolation  # diffrax leaves it out unless the leg is dense
    arc: Array
    y: Array
    steps: Array


@partial(quick_jit, jit=eqx.filter_jit)
def _legs(
    solver: diffrax.AbstractSolver,
    dense: bool,
    problem: Problem,
    span: Span,
    rtol: Array,
    steps_left: Array,
) -> _Solved:
    """One leg for each start, each with its own step sizes."""

    def leg(problem: Problem, span: Span, steps_left: Array) -> _Solved:
        controller = _Controller(
            rtol=rtol, atol=problem.atol, first_step=span.first_step, steps_left=steps_left
        )
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(field),
            solver,
            t0=span.arc,
            t1=span.until,
            dt0=None,
            y0=span.y,
            args=problem,
            saveat=diffrax.SaveAt(t1=True, dense=dense),
            stepsize_controller=controller,
            adjoint=diffrax.ForwardMode(),  # a plain loop, without checkpoints
            max_steps=STEPS_PER_LEG,
            throw=False,  # a leg that stops short is no error, and saves the point that it reached
        )
        arcs, ys = jax.tree.leaves((solution.ts, solution.ys))
        return _Solved(
            interpolation=solution.interpolation,
            arc=arcs[0],
            y=ys[0],
            steps=solution.stats["num_steps"],
        )

    return eqx.filter_vmap(leg)(problem, span, steps_left)


def _interpolate_in_batches(
    interpolation: diffrax.DenseInterpolation, arcs: Float[np.ndarray, "starts arcs"]
) -> Float[np.ndarray, "starts arcs y"]:
    """y at any number of arcs, which are padded to whole batches by repeating the last."""
    count = arcs.shape[1]
    padding = -count % ARCS_PER_CALL
    padded = np.pad(arcs, ((0, 0), (0, padding)), mode="edge")
    batches = np.split(padded, padded.shape[1] // ARCS_PER_CALL, axis=1)
    y = np.hstack([_interpolate(interpolation, batch) for batch in batches])
    return y[:, :count]


@partial(quick_jit, jit=eqx.filter_jit)
@eqx.filter_vmap
def _interpolate(interpolation: diffrax.DenseInterpolation, arcs: Array) -> Array:
    """Written for one start, and mapped over all of them."""
    return jax.vmap(interpolation.evaluate)(arcs)
