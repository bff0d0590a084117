"""How a trajectory depends on its start: the singular values of J = ∂z(t)/∂z0, at any time.

The first integrals give J without a variational equation: H(t) δz(t) = H(0) δz0, where H is their
derivative with each row divided by its decay. That is W of (1.3) but for scaling. At a degenerate
limit W is singular to rounding, and H soon leaves the range of float64. So H is written in the
heaviest tableau, where zeros are exact, and as signs and logarithms.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from jaxtyping import Float

from flows.algebra.lanes import picked
from flows.common import checks
from flows.common.tables import Columns, Table, Tabular, brief
from flows.field import require_newton
from flows.problems.general import numbered

from ..continuous.roots.continuation import Branch, advance, members
from ..continuous.roots.paths import follow_paths
from ..continuous.roots.problem import RootProblem
from ..continuous.trajectory import Trajectory
from ..fates.names import Outcome
from .graded import log_singular_values


class _Pair(NamedTuple):
    t: Float[np.ndarray, " times"]
    values: Float[np.ndarray, "times n+m"]


class Exponents(Tabular, _Pair):
    """The times `t` and the exponents, `values`: a pair that prints as a table."""

    _left_out = 0  # how many of the path's times

    def _columns(self) -> Columns:
        names = numbered("exponent ", self.values.shape[1])
        return {"t": self.t, **dict(zip(names, self.values.T, strict=True))}

    def _table(self) -> Table:
        shown = np.unique(np.linspace(0, len(self.t) - 1, min(len(self.t), 12)).astype(int))
        rows = [(self.t[k], brief(self.values[k], 3)) for k in shown]
        note = f"; {self._left_out} left out, where the flow has no derivative"
        title = "Finite-time Lyapunov exponents" + note * bool(self._left_out)
        return Table(title, rows, ("t", "largest first"))


@np.errstate(all="ignore")
def lyapunov_exponents(path: Trajectory) -> Exponents:
    """The finite-time Lyapunov exponents log(σ)/|t|, largest first, at the path's times but 0.

    σ are the singular values of ∂z(t)/∂z0. That does not exist at a fold, nor once the partner of a
    zero in the start has changed sign. The table says how many such times it leaves out.
    """
    checks.instance("path", path, Trajectory, "the result of trace")
    flow, times = require_newton("lyapunov_exponents", path.flow), path.t[path.t != 0]
    problem = RootProblem.of(
        flow, abs(path.t).max(), np.empty(0), -1.0 if path.t.min() < 0 else 1.0
    )
    start = path.start or (path.x[0], path.u[0], path.v[0])

    def found(before: Branch, t: np.ndarray) -> np.ndarray:
        branch = advance(problem, before, t, past_convergence=True)
        each = [_log_stretches(problem, picked(branch, np.array([k]))) for k in range(t.size)]
        return np.where(branch.walk.outcome == Outcome.STALLED, np.nan, np.transpose(each) / t)

    t = times[:-1] if path.fate == "singular" else times
    values = np.empty((0, flow._size))
    if t.size:
        paths = follow_paths(problem, *(a[:, None] for a in start))
        values = paths.each(found, abs(t)[:, None], abs(t)[:, None, None])[..., 0]
    known = np.isfinite(values).all(axis=1)
    exponents = Exponents(t[known], values[known])
    exponents._left_out = len(times) - int(known.sum())
    return exponents


def _log_stretches(problem: RootProblem, branch: Branch) -> Float[np.ndarray, " n+m"]:
    """log σ for one start at its target time.

    The unknowns are δx and δv_B, with δv_N = Tᵀδv_B. Let κ be λ where the small member of a pair is
    v, and 1/λ where it is x. Then (2.3) gives each pair a row of H, and (2.4) gives m more:

        δsmall / gain + κ small0 δlarge / large,        exp(τt) (δx_B + T δx_N).

    The gain is small/small0, which follows from the large member even if both are zero.
    """
    equations, walk, decay, t = branch.equations, branch.walk, problem.decay, branch.target
    tableau, start, (m, n) = equations.tableau, equations.start, problem.lp.A.shape
    # Past `AT_REST` the follower stays put, while the logarithms go on along their ray.
    y = walk.y.plus(np.nan_to_num((t - walk.y.t) / walk.tangent.t), walk.tangent)
    free = np.log(members(problem, branch)[0] * equations.large_sign)  # NaN if it has crossed zero
    log_large = np.where(equations.free, free, y.large)
    log_gain = decay.kappa * (start.large - log_large) - decay.small * t

    rows = np.hstack([np.eye(m), tableau.T[..., 0]])
    of_large, of_small = tableau.swapped(np.eye(n, n + m), np.pad(rows.T, ((0, 0), (n, 0))))
    of_large = of_large * decay.kappa * equations.small_sign * equations.large_sign
    entries = np.vstack([of_small + of_large, np.pad(rows, ((0, 0), (0, m)))])

    def logs(log_large: np.ndarray, log_gain: np.ndarray, t: np.ndarray) -> np.ndarray:
        pairs = np.where(of_small, -log_gain, start.small - log_large)
        return np.log(abs(entries)) + np.vstack([pairs, np.full((m, n + m), decay.primal * t)])

    # Rows of one size at the start keep H(0) well conditioned. Z takes δz to the unknowns.
    first, now = logs(start.large, 0 * t, 0 * t), logs(log_large, log_gain, t)
    size, sign = first.max(axis=1, keepdims=True), np.sign(entries)
    Z = scipy.linalg.block_diag(np.eye(n), -problem.lp.A[:, tableau.order[:m, 0]].T)
    back = np.linalg.inv(sign * np.exp(first - size) @ Z)
    return -log_singular_values(back, sign, now - size, Z)[::-1]  # those of J⁻¹ = (H(0) Z)⁻¹ H(t) Z
