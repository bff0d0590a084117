"""The work that every contender does, in plain NumPy."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

Row = tuple[str, str, str, str, str]
"""The case, our figure, the peer and its figure, their ratio, and a note."""


def speed(ours: float, theirs: float) -> str:
    """Our time against a peer's, in words."""
    ratio = max(ours, theirs) / min(ours, theirs)
    if round(ratio, 1) == 1:
        return "level"
    return f"{ratio:,.{1 if ratio < 20 else 0}f}× {'faster' if ours <= theirs else 'slower'}"


ACCURACY = 1e-8
WINDOW = (-4.0, 4.0)

FIRST_MAP = 32**2
"""The cells of the map that gives a contender's first result, and whose fates are checked."""


@dataclass(frozen=True)
class Case:
    """A problem, a dual start, and the times wanted; no times means each start's fate."""

    A: np.ndarray
    b: np.ndarray
    c: np.ndarray
    u0: np.ndarray
    ts: np.ndarray | None = None

    def starts(self, count: int, with_u0: bool = True) -> np.ndarray:
        """Rows of z0 = [x0, u0]: random interior ones, or a square grid for a basin map."""
        if self.ts is None:
            side = round(count**0.5)
            centres = WINDOW[0] + np.ptp(WINDOW) * (np.arange(side) + 0.5) / side
            x0 = np.ones((side**2, len(self.c)))
            x0[:, 0], x0[:, 1] = np.tile(centres, side), np.repeat(centres, side)
        else:
            x0 = np.random.default_rng(0).uniform(0.2, 3.0, (count, len(self.c)))
        return np.hstack([x0, np.tile(self.u0, (len(x0), 1))]) if with_u0 else x0

    def field(self, t: float, z: np.ndarray) -> np.ndarray:
        """System (2.5) with α = τ = 1."""
        A, n = self.A, len(self.c)
        x, v = z[:n], self.c - z[n:] @ A
        M = (A * (x / v)) @ A.T
        mu = self.b / M[0] if len(A) == 1 else np.linalg.solve(M, self.b)
        return np.concatenate([x * (mu @ A / v - 1), mu])

    def integrate(self, z0: np.ndarray, tol: float) -> np.ndarray:
        """The states at `ts`, by `solve_ivp`."""
        assert self.ts is not None
        ts = self.ts if len(self.ts) > 1 else None  # the end alone needs no dense output
        found = solve_ivp(self.field, (0, self.ts[-1]), z0, "DOP853", ts, rtol=tol, atol=tol)
        return found.y.T[-len(self.ts) :]


def stop_measures(x1, x2, u):
    """On the paper's example, quantities whose sign changes at a fold and in an escape."""
    d1, d2 = x1 / (-2 - u), x2 / (1 - u)
    return (d1 + d2) ** 2 / (d1**2 + d2**2) - 1e-8, 1e12 - u**2


def fates_by_formula(z0: np.ndarray) -> np.ndarray:
    """The paper's example at u0 = -3: 0 converged, 1 escaped, 2 singular."""
    p1, p2 = z0[:, 0], 4 * z0[:, 1]
    falls = p1 + p2 / 16 > 0  # whether v¹ moves toward its pole at zero
    ratio = -p2 / p1
    fold = np.where(falls, p1 < 0, (ratio > 1) & (ratio < 16))
    return np.where(fold, 2, np.where(falls, 0, 1))
