"""The engines "diffrax" and "scipy", which integrate the field.

`legs` has the loop that calls an ODE solver again and again. It sees the solver as a `stepper`, of
which `with_diffrax` and `with_scipy` each make one. The loop has two uses:

- Barrier-Newton's fate is known from its first integrals. `solutions` integrates the equations of
  `ivp` as far as that fate.
- The fate of any other flow is not known. `marching` has a chart judge the state after every leg:
  `projection_chart`, on the equations of `weighted`, or `own_chart` for a user's field.
"""
