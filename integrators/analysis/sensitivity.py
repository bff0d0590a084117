"""How a trajectory depends on its start: the singular values of J = ∂z(t)/∂z0, at any time.

The first integrals give J without a variational equation: H(t) δz(t) = H(0) δz0, where H is their
derivative with each row divided by its decay. That is W of (1.3) but for scaling. At a degenerate
limit W is singular to rounding, and H soon leaves the range of float64. So H is written in the
heaviest tableau, where zeros are exact, and as signs and logarithms.

The unknowns are δx and δv_B, with δv_N = Tᵀδv_B. Each pair (x_j, v_j) has a large member and a
small one (see `tableau`). Let κ be λ where the small member is v, and 1/λ where it is x. Then (2.3)
gives each pair a row of H, and (2.4) gives m more:

    δsmall / gain + κ small0 δlarge / large,        exp(τt) (δx_B + T δx_N).

The gain is small/small0, which (2.3) gives from the large member even if both are zero. With Z the
matrix that takes δz = [δx, δu] to the unknowns, J⁻¹ = (H(0) Z)⁻¹ H(t) Z. Only H(t) is badly scaled
in that product, which is the form that `graded` takes.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg
from jaxtyping import Float

from flows.algebra.lanes import picked
from flows.common import checks
from flows.common.tables import Columns, Table, Tabular, brief
from flows.field import require_newton
from flows.problems.general import numbered
from flows.state import State

from ..continuous.roots.continuation import Branch, advance, members
from ..continuous.roots.paths import Batch, follow_paths
from ..continuous.roots.problem import RootProblem
from ..continuous.trajectory import Trajectory
from ..fates.names import Outcome
from .graded import log_singular_values

SHOWN_TIMES = 12
"""The printed table has at most this many rows, spread evenly over the times."""


class _Pair(NamedTuple):
    t: Float[np.ndarray, " times"]
    values: Float[np.ndarray, "times n+m"]


class Exponents(Tabular, _Pair):
    """The times `t` and the exponents, `values`: a pair that prints as a table."""

    _left_out = 0  # the number of the path's times at which there is no derivative

    def _columns(self) -> Columns:
        names = numbered("exponent ", self.values.shape[1])
        return {"t": self.t, **dict(zip(names, self.values.T, strict=True))}

    def _table(self) -> Table:
        count = len(self.t)
        shown = np.unique(np.linspace(0, count - 1, min(count, SHOWN_TIMES)).astype(int))
        rows = [(self.t[k], brief(self.values[k], 3)) for k in shown]
        title = "Finite-time Lyapunov exponents"
        if self._left_out:
            title += f"; {self._left_out} left out, where the flow has no derivative"
        return Table(title, rows, ("t", "largest first"))


@np.errstate(all="ignore")
def lyapunov_exponents(path: Trajectory) -> Exponents:
    """The finite-time Lyapunov exponents log(σ)/|t|, largest first, at the path's times but 0.

    σ are the singular values of ∂z(t)/∂z0. That does not exist at a fold, nor once the partner of a
    zero in the start has changed sign. The table says how many such times it leaves out.
    """
    checks.instance("path", path, Trajectory, "the result of trace")
    flow = require_newton("lyapunov_exponents", path.flow)
    time_direction = -1.0 if path.t.min() < 0 else 1.0
    problem = RootProblem.of(flow, abs(path.t).max(), np.empty(0), time_direction)
    start = path.start
    if start is None:
        start = State(x=path.x[0], u=path.u[0], v=path.v[0])

    times = path.t[path.t != 0]
    t = times[:-1] if path.fate == "singular" else times  # the last is that of the fold
    if t.size:
        paths = follow_paths(problem, *(part[:, None] for part in start))
        elapsed = abs(t)[:, None]  # indexed [time, start], for the one start
        values = paths.each(partial(_exponents_at, problem), elapsed, elapsed[:, None])[..., 0]
    else:
        values = np.empty((0, flow._size))

    known = np.isfinite(values).all(axis=1)
    exponents = Exponents(t=t[known], values=values[known])
    exponents._left_out = len(times) - int(known.sum())
    return exponents


def _exponents_at(
    problem: RootProblem, batch: Batch, t: Float[np.ndarray, "1 times"]
) -> Float[np.ndarray, "n+m times"]:
    """The exponents at some times, from the step before each. They are NaN where it stalls."""
    branch = advance(problem, batch.before, t, past_convergence=True)
    log_sigmas = []
    for k in range(t.size):
        log_sigmas.append(_log_sigma(problem, picked(branch, np.array([k]))))
    stalled = branch.walk.outcome == Outcome.STALLED
    return np.where(stalled, np.nan, np.transpose(log_sigmas) / t)


def _log_sigma(problem: RootProblem, branch: Branch) -> Float[np.ndarray, " n+m"]:
    """log σ of J, largest first, for one start at its target time."""
    m, n = problem.lp.A.shape
    decay = problem.decay
    start = branch.equations.start
    t = branch.target
    coefficients, of_small = _coefficients(problem, branch)

    def log_H(log_large: np.ndarray, log_gain: np.ndarray, t: np.ndarray) -> np.ndarray:
        """log|H|: each coefficient times 1/gain, |small0/large| or exp(τt)."""
        pair_rows = np.where(of_small, -log_gain, start.small - log_large)
        primal_rows = np.full((m, n + m), decay.primal * t)
        return np.log(abs(coefficients)) + np.vstack([pair_rows, primal_rows])

    log_large = _log_large(problem, branch)
    log_gain = decay.kappa * (start.large - log_large) - decay.small_rate * t
    zero = np.zeros_like(t)
    log_at_start = log_H(start.large, log_gain=zero, t=zero)
    log_now = log_H(log_large, log_gain, t)
    sign = np.sign(coefficients)

    # To scale a row of H at both times leaves J as it is. Rows of one size at the start keep H(0)
    # well conditioned.
    log_row_size = log_at_start.max(axis=1, keepdims=True)
    H_at_start = sign * np.exp(log_at_start - log_row_size)
    B = problem.lp.A[:, branch.equations.tableau.order[:m, 0]]
    Z = scipy.linalg.block_diag(np.eye(n), -B.T)  # δv_B = -Bᵀδu
    of_inverse = log_singular_values(np.linalg.inv(H_at_start @ Z), sign, log_now - log_row_size, Z)
    return -of_inverse[::-1]


def _log_large(problem: RootProblem, branch: Branch) -> Float[np.ndarray, "n 1"]:
    """log|large| at the target time. It is NaN for a member that has changed sign."""
    equations = branch.equations
    walk = branch.walk
    # Past `AT_REST` the follower stays put, while the logarithms go on along their ray.
    arc_to_target = np.nan_to_num((branch.target - walk.y.t) / walk.tangent.t)
    y = walk.y.plus(arc_to_target, walk.tangent)
    # The partner of a zero is `free`: it is not followed in logarithms, and may cross zero.
    large, _small = members(problem, branch)
    log_free = np.log(large * equations.large_sign)
    return np.where(equations.free, log_free, y.large)


def _coefficients(
    problem: RootProblem, branch: Branch
) -> tuple[Float[np.ndarray, "n+m n+m"], Float[np.ndarray, "n n+m"]]:
    """The factors of H's entries that do not change with time, and the part of them from δsmall.

    In the row of a pair, δsmall and δlarge involve different unknowns. So each entry belongs to
    just one of them, and has a single factor that changes.
    """
    m, n = problem.lp.A.shape
    equations = branch.equations
    tableau = equations.tableau
    I_and_T = np.hstack([np.eye(m), tableau.T[..., 0]])

    # δx and δv of each pair, as rows that multiply the unknowns [δx, δv_B].
    of_x = np.eye(n, n + m)
    of_v = np.hstack([np.zeros((n, n)), I_and_T.T])
    of_large, of_small = tableau.swapped(of_x, of_v)
    of_large = of_large * problem.decay.kappa * equations.small_sign * equations.large_sign

    pair_rows = of_small + of_large
    primal_rows = np.hstack([I_and_T, np.zeros((m, m))])
    return np.vstack([pair_rows, primal_rows]), of_small
