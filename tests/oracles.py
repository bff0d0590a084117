"""Right answers that owe nothing to the code under test. data/README.md has their sources."""

import json
from pathlib import Path

import mpmath as mp
import numpy as np
from scipy.optimize import linprog

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"

TRAJECTORIES = json.loads((DATA / "trajectories.json").read_text())

FATES = json.loads((DATA / "fates.json").read_text())


FREE_VARIABLES = json.loads((DATA / "free-variables.json").read_text())

NEAR_SINGULAR = json.loads((DATA / "near-singular.json").read_text())

BORDERS = json.loads((DATA / "borders.json").read_text())

WINDING = json.loads((DATA / "winding.json").read_text())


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


def polished(flow, start, t, x, u, v, digits=300):
    """The root of the first integrals that Newton's method finds from a state, in mpmath.

    It takes no basis and no logarithms. From an interior start the positive root is the only one.
    """
    with mp.workdps(digits):
        exact = np.vectorize(mp.mpf, otypes=[object])
        A, b, c, x0, u0, x, u, v = map(
            exact, (flow.lp.A, flow.lp.b, flow.lp.c, *start[:2], x, u, v)
        )
        v0 = c - u0 @ A if start[2] is None else exact(start[2])
        alpha, tau, lam, t = map(mp.mpf, (flow.alpha, flow.tau, flow.lam, t))
        products, r = abs(x0) ** lam * v0 * mp.exp(-alpha * t), (A @ x0 - b) * mp.exp(-tau * t)
        q = (u0 @ A + v0 - c) * mp.exp(-alpha * t)
        for _ in range(40):
            h, miss = products / (abs(x) ** lam * v) - 1, u @ A + v - c - q
            right = lam * (b + r - A @ x) - A @ (x * h + x / v * miss)
            du = np.array(list(mp.lu_solve(((A * (x / v)) @ A.T).tolist(), right.tolist())))
            dv = -miss - du @ A
            dx = x * (h - dv / v) / lam
            x, u, v = x + dx, u + du, v + dv
            if max(abs(np.append(dx / x, dv / v))) < mp.mpf(10) ** (-digits // 3):
                return x, u, v
    raise AssertionError("Newton's method found no root nearby")


def exact_exponents(flow, x0, u0, t, x, u, v):
    """log σ / |t| of W(t)⁻¹ D W(0) at the `polished` root, in as many digits as that takes."""
    lam, digits = (
        mp.mpf(flow.lam),
        int(80 + 3 * abs(t) * max(flow.alpha, flow.tau, flow.alpha / flow.lam)),
    )
    with mp.workdps(digits):
        exact = np.vectorize(mp.mpf, otypes=[object])
        A, c, (m, _) = exact(flow.lp.A), exact(flow.lp.c), flow.lp.A.shape

        def derivative(x, v, t):
            """Of λ log|x| + log|v| + αt and of exp(τt) (Ax - b), which are constant."""
            rows = [
                [np.diag(lam / x), -A.T / v[:, None]],
                [A * mp.exp(mp.mpf(flow.tau) * t), np.zeros((m, m))],
            ]
            return mp.matrix(np.block(rows).tolist())

        x, _, v = polished(flow, (x0, u0, None), t, x, u, v, digits)
        J = derivative(x, v, t) ** -1 * derivative(exact(x0), c - exact(u0) @ A, 0)
        return np.array([float(mp.log(s) / abs(t)) for s in mp.svd_r(J, compute_uv=False)])
