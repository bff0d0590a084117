"""How a trajectory depends on its start."""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from jaxtyping import Float

from flows.common import checks
from flows.common.tables import Columns, Table, Tabular, brief
from flows.field import require_newton
from flows.problems.general import numbered

from ..continuous.trajectory import Trajectory


class _Pair(NamedTuple):
    t: Float[np.ndarray, " times"]
    values: Float[np.ndarray, "times n+m"]


class Exponents(Tabular, _Pair):
    """The times `t` and the exponents, `values`: a pair that prints as a table."""

    def _columns(self) -> Columns:
        names = numbered("exponent ", self.values.shape[1])
        return {"t": self.t, **dict(zip(names, self.values.T, strict=True))}

    def _table(self) -> Table:
        shown = np.unique(np.linspace(0, len(self.t) - 1, min(len(self.t), 12)).astype(int))
        rows = [(self.t[k], brief(self.values[k], 3)) for k in shown]
        return Table("Finite-time Lyapunov exponents", rows, ("t", "largest first"))


def lyapunov_exponents(path: Trajectory) -> Exponents:
    """The finite-time Lyapunov exponents log(σ)/|t|, largest first, at the path's times but 0.

    σ are the singular values of ∂z(t)/∂z0. The first integrals give that matrix without a
    variational equation: it is W(t)⁻¹ D W(0), where the diagonal D holds their decay. Times at
    which it is out of float64's range are left out.
    """
    checks.instance("path", path, Trajectory, "the result of trace")
    flow, lam = require_newton("lyapunov_exponents", path.flow), path.lam
    x0, u0, v0 = path.start or (path.x[0], path.u[0], path.v[0])
    W0 = np.asarray(flow.W(x0, u0, v0))
    times, values = [], []
    for t, x, u, v in zip(path.t, path.x, path.u, path.v, strict=True):
        with np.errstate(all="ignore"):
            # x v / (x0 v0) by (2.3), from whichever member of the pair is further from zero.
            by_x = (1 - lam) * np.log(abs(x / x0)) - path.alpha * t
            by_v = (1 - 1 / lam) * np.log(abs(v / v0)) - path.alpha * t / lam
            logs = np.append(np.where(abs(x) > abs(v), by_x, by_v), np.full(len(u), -path.tau * t))
            W = np.asarray(flow.W(x, u, v))
            if t != 0 and np.ptp(logs) < 600 and np.linalg.slogdet(W).sign != 0:
                sigma = _singular_values(np.linalg.inv(W), np.exp(logs - logs.max()), W0)
                times.append(t)
                values.append((np.log(sigma) + logs.max()) / abs(t))
    return Exponents(np.array(times), np.reshape(values, (len(times), len(W0))))


def _singular_values(X: np.ndarray, d: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """Those of X D(d) Y, the small ones too, however widely d ranges: pivoted QR, then Jacobi."""
    R, order = scipy.linalg.qr(X * d, mode="r", pivoting=True)
    sigma, _, _, work, _, _ = scipy.linalg.lapack.dgejsv(
        (R @ Y[order]).T, joba=0, jobu=3, jobv=3, jobr=0
    )
    return sigma * (work[0] / work[1])
