"""The gradient of an end point: `flow_map` against reverse mode through diffrax."""

from collections.abc import Iterator

import numpy as np

from . import timing
from .cases import Row, speed

T = 5.0


def derivatives() -> Iterator[Row]:
    for m, n in ((3, 6), (20, 50)):
        (*ours, mine), (*theirs, other) = (timing.apart(_timed, m, n, k) for k in (True, False))
        note = f"they differ by {abs(mine - other).max() / abs(mine).max():.0e}"
        for which, a, b in zip(("first gradient", "later ones"), ours, theirs, strict=True):
            yield f"{m} × {n}, {which}", _ms(a), f"diffrax {_ms(b)}", speed(a, b), note


def _timed(m: int, n: int, ours: bool) -> tuple[float, float, np.ndarray]:
    """Seconds for the first gradient of Σx(T) in the start, A, b and c, and for later ones."""
    import diffrax
    import jax

    from flows import BarrierNewton, LinearProgram, examples
    from integrators import flow_map

    def total(given):
        A, b, c, x0, u0 = given
        flow = BarrierNewton(LinearProgram(A, b, c))
        if ours:
            return flow_map(flow, x0, u0, T).x.sum()
        control, z0 = diffrax.PIDController(1e-10, 1e-10), jax.numpy.concatenate([x0, u0])
        found = diffrax.diffeqsolve(
            diffrax.ODETerm(flow), diffrax.Dopri8(), 0, T, None, z0, stepsize_controller=control
        )
        return found.ys[0, :n].sum()

    lp, gradient = examples.random(m, n), jax.jit(jax.grad(total))
    given = lp.A, lp.b, lp.c, *examples.interior_start(lp)

    def run() -> np.ndarray:
        return np.concatenate([np.ravel(part) for part in gradient(given)])

    return timing.best(run, 1), timing.best(run, 5), run()


def _ms(seconds: float) -> str:
    return f"{1e3 * seconds:,.0f} ms"
