"""Right answers that owe nothing to the code under test."""

import json
from pathlib import Path

import numpy as np
from scipy.optimize import linprog

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"

TRAJECTORIES = json.loads((DATA / "trajectories.json").read_text())
"""Roots of (2.3)-(2.4), computed in 160-digit arithmetic."""

FATES = json.loads((DATA / "fates.json").read_text())


def closed_form(x0, u0):
    """The fate, end time and limit of x¹ for rows of starts on the paper's example, α = τ = 1.

    With p = x0 v0 and w = v¹, g(w) = p¹/w + p²/(w + 3) = eᵗ + r0. So w climbs g until it meets a
    pole, a maximum or infinity.
    """
    w = -2 - np.broadcast_to(u0, len(x0))
    p1, p2 = x0[:, 0] * w, x0[:, 1] * (w + 3)
    way = np.sign(-p1 / w**2 - p2 / (w + 3) ** 2)
    with np.errstate(all="ignore"):
        k = np.sqrt(-p2 / p1)
        stops = np.column_stack([0 * w, 0 * w - 3, 3 / (k - 1), -3 / (k + 1), way * 1e300])
        ahead = (stops - w[:, None]) * way[:, None]
        first = np.where(ahead > 0, ahead, np.inf).argmin(axis=1)
        end = stops[np.arange(len(w)), first]
        t = np.log(p1 / end + p2 / (end + 3) - (x0.sum(axis=1) - 1))
    fate = np.array(["converged", "converged", "singular", "singular", "escaped"])[first]
    return fate, t, (first == 0).astype(float)


def optimum(lp, sense=1):
    """x, u and v at the minimum of a standard form (or, with -1, its maximum), by HiGHS."""
    found = linprog(sense * lp.c, A_eq=lp.A, b_eq=lp.b)
    assert found.success
    u = sense * found.eqlin.marginals
    v = lp.c - lp.A.T @ u
    return found.x, u, np.where(found.x > 0, 0.0, v)


def eta_and_mu(lp, x, u):
    """(1.5), as printed."""
    v = lp.c - lp.A.T @ u
    mu = np.linalg.solve(lp.A @ np.diag(x / v) @ lp.A.T, lp.b)
    return lp.A.T @ mu / v, mu


def general_field(lp, alpha, tau, lam, x, u):
    """(2.1)-(2.2) solved by hand for the derivatives."""
    A, v = lp.A, lp.c - lp.A.T @ u
    du = np.linalg.solve(A @ np.diag(x / v) @ A.T, alpha * A @ x - lam * tau * (A @ x - lp.b))
    return np.concatenate([x / lam * (A.T @ du / v - alpha), du])


def hard(name):
    """Reference cases: "problems" are single, and "fates" come from an ODE solve in long double."""
    return json.loads((DATA / f"hard-{name}.json").read_text())


def klee_minty(dimension):
    """The textbook cube as A, b and c with slacks. At its optimum the last variable is b[-1]."""
    powers = np.subtract.outer(np.arange(dimension), np.arange(dimension))
    A = np.tril(2 * 10.0**powers, -1) + np.eye(dimension)
    c = -(10.0 ** np.arange(dimension))[::-1]
    return np.hstack([A, np.eye(dimension)]), 100.0 ** np.arange(dimension), np.append(c, 0 * c)
