"""Each contender turns a case and a tolerance into a function of rows of starts.

The function returns the states, indexed [start, time], or for a basin map the fates as
`fates_by_formula` numbers them. Libraries are imported inside, so a process holds only its own.
"""

from collections.abc import Callable

import numpy as np
from scipy.integrate import solve_ivp

from .cases import FIRST_MAP, WINDOW, Case, stop_measures

Runner = Callable[[np.ndarray], np.ndarray]
LIMIT = 20.0
"""A peer calls a start converged if it survives to this time, which is within 1e-8 of the limit."""


def ours(case: Case, tol: float) -> Runner:
    from flows import BarrierNewton, LinearProgram
    from integrators import basin_map, sweep

    flow = BarrierNewton(LinearProgram(case.A, case.b, case.c))

    def run(x0: np.ndarray):
        if case.ts is None:
            region = {"x1": WINDOW, "x2": WINDOW}
            side = round(len(x0) ** 0.5)
            # The first map takes the default. The warm ones are those of a user who makes many.
            compiled = None if len(x0) == FIRST_MAP else True
            found = basin_map(
                flow, region, x0[0], case.u0, resolution=side, progress=False, compiled=compiled
            )
            return -np.minimum(found.labels.ravel(), 0)
        if len(case.ts) == 1:
            ends = sweep(flow, x0, case.u0, case.ts[0], progress=False)
            return ends.x[:, None], ends.u[:, None]
        ends = sweep(flow, x0, case.u0, ts=case.ts, progress=False)
        return ends.xs, ends.us

    return run


def looped_scipy(case: Case, tol: float) -> Runner:
    return lambda z0: np.array(
        [case.integrate(z, tol) if case.ts is not None else scipy_fate(case, z, tol) for z in z0]
    )


def scipy_fate(case: Case, z0: np.ndarray, tol: float) -> int:
    events = [lambda t, z, k=k: stop_measures(*z)[k] for k in range(2)]
    for event in events:
        event.terminal = True
    found = solve_ivp(case.field, (0, LIMIT), z0, "DOP853", events=events, rtol=tol, atol=tol)
    return 0 if found.status == 0 else 1 if len(found.t_events[1]) else 2


def plain_diffrax(case: Case, tol: float) -> Runner:
    """One `jit(vmap(...))` over all starts, with the field written for any m."""
    batch = _vmapped(case, tol, scalar=False)
    return lambda z0: np.asarray(batch(z0))


def tuned_diffrax(case: Case, tol: float) -> Runner:
    """The same in batches that fit the cache, dividing by M where it is a number."""
    batch, size = _vmapped(case, tol, scalar=len(case.A) == 1), 64 if len(case.A) > 10 else 256
    return lambda z0: np.concatenate([batch(part) for part in z0.reshape(-1, size, z0.shape[1])])


def _vmapped(case: Case, tol: float, scalar: bool) -> Callable:
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    A, n = case.A, len(case.c)

    def field(t, z, args):
        x, v = z[:n], case.c - z[n:] @ A
        M = (A * (x / v)) @ A.T
        mu = case.b / M[0] if scalar else jnp.linalg.solve(M, case.b)
        return jnp.concatenate([x * (mu @ A / v - 1), mu])

    def one(z0):
        fates = case.ts is None
        stop = diffrax.Event(lambda t, y, args, **_: jnp.minimum(*stop_measures(*y)) < 0)
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(field),
            diffrax.Tsit5() if fates else diffrax.Dopri8(),  # the faster of the two in each case
            0.0,
            LIMIT if fates else case.ts[-1],
            None,
            z0,
            saveat=diffrax.SaveAt(t1=True)
            if fates or len(case.ts) == 1
            else diffrax.SaveAt(ts=case.ts),
            stepsize_controller=diffrax.PIDController(rtol=tol, atol=tol),
            event=stop if fates else None,
            max_steps=1000,
            throw=False,
        )
        if not fates:
            return solution.ys
        return jnp.where(
            solution.ts[0] == LIMIT, 0, jnp.where(stop_measures(*solution.ys[0])[1] < 0, 1, 2)
        )

    return jax.jit(jax.vmap(one))


def tuned_heyoka(case: Case, tol: float) -> Runner:
    """With batches four times as large as it recommends, which spreads Python's overhead."""
    return batch_heyoka(case, tol, 4)


def batch_heyoka(case: Case, tol: float, widths: int = 1) -> Runner:
    import heyoka

    heyoka.set_logger_level_error()  # it warns of every start that it loses
    m, n = case.A.shape
    size = widths * heyoka.recommended_simd_size()
    system, events = _symbolic(case), {}
    if case.ts is None and m > 1:  # u' is infinite both at a fold and in an escape
        speed = heyoka.sum([rate * rate for _, rate in system[n:]])
        events = {"t_events": [heyoka.t_event_batch(1 - 1e-10 * speed)]}
    elif case.ts is None:
        measures = stop_measures(*(variable for variable, _ in system))
        events = {"t_events": [heyoka.t_event_batch(m) for m in (measures[0], 1e-12 * measures[1])]}
    taylor = heyoka.taylor_adaptive_batch(
        system,
        np.ones((n + m, size)),
        tol=tol,
        compact_mode=m > 10,
        fast_math=case.ts is not None,
        **events,
    )
    state = taylor.state
    grid = None if case.ts is None else np.tile(np.append(0, case.ts)[:, None], size)

    def fates() -> np.ndarray:
        found, until = np.zeros(size, int), np.full(size, LIMIT)
        while (taylor.time < until).any():
            taylor.propagate_until(until, max_steps=1000)
            for k, (outcome, *_) in enumerate(taylor.propagate_res):
                if outcome not in (heyoka.taylor_outcome.success, heyoka.taylor_outcome.time_limit):
                    escaped = int(outcome) == -2 if m == 1 else abs(state[n:, k]).max() > 50
                    found[k], until[k] = 1 if escaped else 2, 0.0
                    state[:, k] = np.append(np.ones(n), case.u0)  # a harmless place to wait
            taylor.set_time(np.where(found > 0, 0.0, taylor.time))
        return found

    def run(z0: np.ndarray) -> np.ndarray:
        batches = z0.reshape(-1, size, n + m).transpose(0, 2, 1)
        out = np.empty((len(batches), *(() if grid is None else (len(grid) - 1, n + m)), size))
        for batch, result in zip(batches, out, strict=True):
            state[:] = batch
            taylor.set_time(0.0)
            if grid is None:
                taylor.reset_cooldowns()
                result[:] = fates()
            elif len(grid) == 2:
                taylor.propagate_until(case.ts[0])
                result[0] = state
            else:
                result[:] = taylor.propagate_grid(grid)[1][1:]
        return np.moveaxis(out, -1, 1).reshape(len(z0), *out.shape[1:-1])

    return run


def _symbolic(case: Case) -> list:
    """System (2.5) as heyoka's expressions, with M solved by elimination."""
    import heyoka

    A, (m, n) = case.A, case.A.shape
    x, u = (
        [heyoka.expression(f"{name}{k}") for k in range(size)]
        for name, size in (("x", n), ("u", m))
    )

    def dot(weights, terms):
        return heyoka.sum([float(w) * term for w, term in zip(weights, terms, strict=True)])

    d = [x[j] / (case.c[j] - dot(A[:, j], u)) for j in range(n)]
    M = {(i, k): dot(A[i] * A[k], d) for i in range(m) for k in range(i + 1)}
    mu, L = [heyoka.expression(value) for value in case.b], {}
    for k in range(m):
        for i in range(k + 1, m):
            L[i, k] = M[i, k] / M[k, k]
            mu[i] -= L[i, k] * mu[k]
            for j in range(k + 1, i + 1):
                M[i, j] -= L[i, k] * M[j, k]
    for k in reversed(range(m)):
        mu[k] = heyoka.sum([mu[k] / M[k, k], *(-L[i, k] * mu[i] for i in range(k + 1, m))])
    return [(x[j], d[j] * dot(A[:, j], mu) - x[j]) for j in range(n)] + list(
        zip(u, mu, strict=True)
    )
