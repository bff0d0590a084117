"""A discrete basin map against NumPy."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from . import timing
from .cases import Case, Row, speed
from .sweeps import make_case

STEP, STEPS = 0.3, 200
TINY = 1e-300  # v reaches zero exactly at the limit


def discrete() -> Iterator[Row]:
    yield from timing.apart(_discrete)


def plain_numpy(case: Case, z0: np.ndarray) -> np.ndarray:
    """(1.4) for all starts at once, written for any m."""
    A, (x, u) = case.A, np.split(z0, [len(case.c)], axis=1)
    outer = np.einsum("ij,kj->jik", A, A).reshape(len(case.c), -1)
    for _ in range(STEPS):
        d = x / (case.c - u @ A + TINY)
        M = (d @ outer).reshape(-1, len(A), len(A)) + TINY
        mu = np.linalg.solve(M, case.b)
        x, u = x + STEP * (d * (mu @ A) - x), u + STEP * mu
    return x


def tuned_numpy(case: Case, z0: np.ndarray) -> np.ndarray:
    """The same for one row, where M is a number, with the starts along the fast axis."""
    a, x, u = case.A[0][:, None], z0[:, :2].T.copy(), z0[:, 2].copy()
    for _ in range(STEPS):
        d = x / (case.c[:, None] - a * u + TINY)
        mu = case.b[0] / (a * a * d).sum(axis=0)
        x += STEP * (a * d * mu - x)
        u += STEP * mu
    return x.T


def _discrete() -> list[Row]:
    from flows import examples
    from integrators import FixedSteps, basin_map

    def ours():
        system = examples.paper(), FixedSteps(STEP, STEP)
        return basin_map(system, u0=-3, resolution=512, max_steps=STEPS, progress=False)

    case = make_case(1, 2, None)
    z0, first, mine = case.starts(512**2), timing.best(ours, 1), timing.best(ours, 25)
    rows = [(f"512 × 512 map of {STEPS} fixed steps", _ms(mine), "", "", f"first {first:.1f} s")]
    for name, peer in (("plain NumPy", plain_numpy), ("tuned NumPy", tuned_numpy)):
        agree = np.mean((peer(case, z0)[:, 1] > 0.5) == (ours().labels.ravel() == 1))
        theirs = timing.best(partial(peer, case, z0), 3)
        note = f"{agree:.2%} of the cells agree"
        rows.append(("", "", f"{name} {_ms(theirs)}", speed(mine, theirs), note))
    return rows


def _ms(seconds: float) -> str:
    return f"{1e3 * seconds:,.0f} ms"
