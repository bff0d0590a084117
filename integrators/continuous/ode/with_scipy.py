"""The engine "scipy": a `Stepper` for one start, from the solvers behind `solve_ivp`.

Our fields are NaN where a solver must not go. `solve_ivp` itself can loop for ever on NaN, and
LSODA can report success with it. So the solver is driven one step at a time, and every step is
checked. After a bad one a new solver starts from the last good state, with a shorter step.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import jax
import numpy as np
import scipy.integrate
from jaxtyping import Int

from flows.common.compiling import quick_jit

from . import stepper
from .stepper import LEAST_STEP, Leg, Problem, Span

STEPS_PER_LEG = 500
"""The most steps between two checks that the arc still advances."""

NEGLIGIBLE_STEP = 1e-17
"""A step below this share of the arc is less than its rounding, and would not change it."""

STEP_CUT = 4
"""A bad step is tried again this many times shorter. It is a round number."""

_STIFF = (scipy.integrate.Radau, scipy.integrate.BDF, scipy.integrate.LSODA)
"""The methods that take a Jacobian."""

_field = quick_jit(stepper.field)
_jacobian = quick_jit(jax.jacfwd(stepper.field, argnums=1))

_Field = Callable[[float, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class ScipyStepper:
    """Takes legs with one of SciPy's methods."""

    method: type[scipy.integrate.OdeSolver]

    @classmethod
    def of(cls, solver: object) -> Self:
        """From a user's `solver`: a class, a name, or None for DOP853."""
        method = scipy.integrate.DOP853 if solver is None else solver
        if isinstance(method, str):
            method = getattr(scipy.integrate, method, None)
        if not (isinstance(method, type) and issubclass(method, scipy.integrate.OdeSolver)):
            raise ValueError(
                f"solver {solver!r} is not a method of solve_ivp; "
                "try 'RK45' or 'DOP853', or the stiff 'Radau', 'BDF' or 'LSODA'."
            )
        return cls(method)

    def __call__(
        self,
        problem: Problem,
        span: Span,
        rtol: float,
        steps_left: Int[np.ndarray, " starts"],
        dense: bool,
    ) -> Leg:
        # There is only one start, so its axis is dropped here and put back in the result.
        problem = jax.tree.map(lambda a: a[0], problem)
        span = jax.tree.map(lambda a: a[0], span)
        field, settings = self._field_and_settings(problem, rtol)
        most_steps = min(STEPS_PER_LEG, steps_left[0])

        arc = span.arc
        y = span.y
        step_size = span.first_step
        arcs = [arc]
        interpolants = []
        steps = 0
        solver = None
        while arc < span.until and steps < most_steps and step_size > NEGLIGIBLE_STEP * arc:
            if solver is None:
                step_size = min(max(step_size, LEAST_STEP), span.until - arc)
                solver = self.method(
                    field, arc, y.copy(), span.until, first_step=step_size, **settings
                )
            steps += 1
            if _try_step(solver, field):
                step_size = solver.t - arc
                arc = solver.t
                y = solver.y.copy()
                arcs.append(arc)
                interpolants.append(solver.dense_output())
            else:
                step_size = step_size / STEP_CUT
                solver = None  # it cannot take back a step, and may have kept a NaN

        def interpolate(wanted: np.ndarray) -> np.ndarray:
            solution = scipy.integrate.OdeSolution(arcs, interpolants)
            return solution(wanted[0]).T[None]

        return Leg(arc=np.array([arc]), y=y[None], steps=np.array([steps]), interpolate=interpolate)

    def _field_and_settings(
        self, problem: Problem, rtol: float
    ) -> tuple[_Field, dict[str, object]]:
        """The field of one start as SciPy calls it, and the keyword arguments of the method."""
        on_device = jax.device_put(problem)  # once, and not at every call

        def field(arc: float, y: np.ndarray) -> np.ndarray:
            return np.array(_field(0.0, y, on_device))

        def jacobian(arc: float, y: np.ndarray) -> np.ndarray:
            return np.nan_to_num(_jacobian(0.0, y, on_device))

        settings: dict[str, object] = {"rtol": rtol, "atol": problem.atol}
        if issubclass(self.method, _STIFF):
            settings["jac"] = jacobian
        return field, settings


@np.errstate(all="ignore")
def _try_step(solver: scipy.integrate.OdeSolver, field: _Field) -> bool:
    """Take one step, and say whether it led forward to a state where the field is finite."""
    before = solver.t
    try:
        solver.step()
    except ValueError:  # the implicit methods' linear algebra refuses NaN
        return False
    advanced = solver.status != "failed" and solver.t > before
    return advanced and bool(np.isfinite(field(solver.t, solver.y)).all())
