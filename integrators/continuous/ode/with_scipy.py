"""The engine "scipy": the solvers behind `solve_ivp`, driven one step at a time.

`solve_ivp` itself can loop for ever on NaN, and LSODA can report success with it. Here every step
is checked, and a bad one is taken again, shorter.
"""

import warnings
from typing import Any

import jax
import numpy as np
import scipy.integrate

from ...batch.compiling import quick_jit
from ...fates.names import Outcome
from . import ivp

LEG = 500
"""The most steps between two checks that time still advances."""

_field = quick_jit(ivp.field)
_jacobian = quick_jit(jax.jacfwd(ivp.field, argnums=1))
_outcome = quick_jit(ivp.outcome_at)
_first_step = quick_jit(ivp.first_step)
_absolute_tolerance = quick_jit(ivp.absolute_tolerance)
_STIFF = (scipy.integrate.Radau, scipy.integrate.BDF, scipy.integrate.LSODA)


def stepper(solver: Any, rtol: Any, atol: Any) -> ivp.Stepper:
    method = scipy.integrate.DOP853 if solver is None else solver
    method = getattr(scipy.integrate, method, None) if isinstance(method, str) else method
    if not (isinstance(method, type) and issubclass(method, scipy.integrate.OdeSolver)):
        raise ValueError(
            f"solver {solver!r} is not a method of solve_ivp; "
            "try 'RK45' or 'DOP853', or the stiff 'Radau', 'BDF' or 'LSODA'."
        )

    def leg(course: ivp.Course, t: float, y: Any, t1: float, most: int, watch: bool) -> ivp.Leg:
        course = jax.device_put(course)

        def field(t: float, y: np.ndarray) -> np.ndarray:
            return np.array(_field(0.0, y, course))

        options = {"rtol": rtol, "atol": np.array(_absolute_tolerance(course.level, rtol, atol))}
        if issubclass(method, _STIFF):
            options["jac"] = lambda t, y: np.nan_to_num(_jacobian(0.0, y, course))

        ts, pieces, outcome, steps = [t], [], Outcome.RUNNING, 0
        h, running = float(_first_step(course, y)), None
        while outcome == Outcome.RUNNING and ts[-1] < t1 and steps < min(LEG, most):
            if running is None:
                h = min(max(h, 1e-300), t1 - ts[-1])
                running = method(field, ts[-1], y.copy(), t1, first_step=h, **options)
            steps += 1
            if _stepped(running) and np.isfinite(field(running.t, running.y)).all():
                h, y = running.t - ts[-1], running.y.copy()
                ts.append(running.t)
                pieces.append(running.dense_output())
                outcome = (
                    Outcome(int(_outcome(course, np.float64(ts[-1]), y))) if watch else outcome
                )
            else:
                h, running = h / 4, None
                outcome = Outcome.STALLED if h <= 1e-17 * ts[-1] else outcome
        between = scipy.integrate.OdeSolution(ts, pieces) if pieces else np.empty_like
        return ivp.Leg(float(ts[-1]), y, outcome, steps, between)

    return leg


def _stepped(running: scipy.integrate.OdeSolver) -> bool:
    """Whether one more step led forward. NaN from the field is expected, and dealt with."""
    before = running.t
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            running.step()
        except ValueError:  # the implicit methods' linear algebra refuses NaN
            return False
    return running.status != "failed" and running.t > before
