"""The engine "scipy": the solvers behind `solve_ivp`, driven one step at a time, for one start.

`solve_ivp` itself can loop for ever on NaN, and LSODA can report success with it. Here every step
is checked, and a bad one is taken again, shorter.
"""

from dataclasses import dataclass

import jax
import numpy as np
import scipy.integrate

from flows.common.compiling import quick_jit

from . import legs
from .legs import Leg, Problem, Span

LEG = 500
"""The most steps between two checks that time still advances."""

_field = quick_jit(legs.field)
_jacobian = quick_jit(jax.jacfwd(legs.field, argnums=1))
_STIFF = (scipy.integrate.Radau, scipy.integrate.BDF, scipy.integrate.LSODA)


@dataclass(frozen=True)
class ScipyStepper:
    method: type[scipy.integrate.OdeSolver]

    @classmethod
    def of(cls, solver: object) -> "ScipyStepper":
        """From a class, a name or None."""
        method = scipy.integrate.DOP853 if solver is None else solver
        method = getattr(scipy.integrate, method, None) if isinstance(method, str) else method
        if not (isinstance(method, type) and issubclass(method, scipy.integrate.OdeSolver)):
            raise ValueError(
                f"solver {solver!r} is not a method of solve_ivp; "
                "try 'RK45' or 'DOP853', or the stiff 'Radau', 'BDF' or 'LSODA'."
            )
        return cls(method)

    def __call__(self, problem: Problem, span: Span, rtol: float, most: np.ndarray) -> Leg:
        problem, (t, y, h, until) = jax.tree.map(lambda a: a[0], (problem, span))
        options: dict[str, object] = {"rtol": rtol, "atol": problem.atol}
        problem = jax.device_put(problem)

        def field(t: float, y: np.ndarray) -> np.ndarray:
            return np.array(_field(0.0, y, problem))

        if issubclass(self.method, _STIFF):
            options["jac"] = lambda t, y: np.nan_to_num(_jacobian(0.0, y, problem))

        ts, pieces, steps, running = [t], [], 0, None
        # A step below 1e-17 of t would not change it.
        while ts[-1] < until and steps < min(LEG, most[0]) and h > 1e-17 * ts[-1]:
            if running is None:
                h = min(max(h, 1e-300), until - ts[-1])
                running = self.method(field, ts[-1], y.copy(), until, first_step=h, **options)
            steps += 1
            if _stepped(running) and np.isfinite(field(running.t, running.y)).all():
                h, y = running.t - ts[-1], running.y.copy()
                ts.append(running.t)
                pieces.append(running.dense_output())
            else:
                h, running = h / 4, None

        def between(times: np.ndarray) -> np.ndarray:
            return scipy.integrate.OdeSolution(ts, pieces)(times[0]).T[None]

        return Leg(np.array(ts[-1:]), y[None], np.array([steps]), between)


@np.errstate(all="ignore")
def _stepped(running: scipy.integrate.OdeSolver) -> bool:
    """Whether one more step led forward. NaN from the field is expected, and dealt with."""
    before = running.t
    try:
        running.step()
    except ValueError:  # the implicit methods' linear algebra refuses NaN
        return False
    return running.status != "failed" and running.t > before
