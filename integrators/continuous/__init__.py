"""`trace` and `sweep`, over the ODE engines in `ode` and the first integrals in `roots`."""
