"""Check the options of an ODE engine, and only then import its library."""

import jax

from flows.common import checks

from .legs import SolverOptions, Stepper


def ode_options(
    engine: str,
    solver: object,
    rtol: float | None,
    atol: float | None,
    max_steps: int,
    dense: bool = True,
) -> SolverOptions:
    """By default the tolerances are 1e-10 and none."""
    # Under jit even a constant is traced, as a solver would be.
    checks.untraced(jax.device_put(0.0))
    rtol = float(checks.positive("rtol", 1e-10 if rtol is None else rtol))
    atol = float(checks.vector("atol", 0.0 if atol is None else atol, 1, "solver")[0])
    if not 3e-14 <= rtol < 1:
        raise ValueError(f"rtol is {rtol:g}; give a number from 3e-14 to below 1.")
    if atol < 0:
        raise ValueError(f"atol is {atol:g}; give zero or a positive number.")
    stepper = _stepper(engine, solver, dense)
    return SolverOptions(stepper, rtol, atol, checks.count("max_steps", max_steps))


def _stepper(engine: str, solver: object, dense: bool) -> Stepper:
    if engine == "scipy":
        from . import with_scipy

        return with_scipy.ScipyStepper.of(solver)
    from . import with_diffrax

    return with_diffrax.DiffraxStepper.of(solver, dense)
