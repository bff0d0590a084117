"""A user's own field, in its own coordinates and time, and the little that can be shown of it."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from flows import Flow
from flows.algebra.lanes import solve
from flows.algebra.logarithms import HUGE
from flows.common.arrays import Array, jnp
from flows.common.compiling import quick_jit
from flows.integrals import slack
from flows.own import Function
from flows.state import State

from ...fates.names import Outcome
from ...fates.rays import CONTRACTION, NEAR, TIE
from .legs import Options, Problem


class _OwnProblem(NamedTuple):
    function: Function
    way: Array
    t: Array
    size: Array
    blur: Array  # the share of t to which the solver knows it
    atol: Array

    def field(self, y: Array) -> Array:
        """NaN where z changes within the blur of t, for errors might carry it over a pole."""
        f, size = self.way * self.function(y[:-1]), jnp.maximum(self.size, abs(y[:-1]))
        return jnp.append(jnp.where(abs(f) * (self.t + y[-1]) * self.blur > size, jnp.nan, f), 1.0)


@quick_jit
def _linearised(function: Function, z: Float[Array, "starts z"]) -> tuple[Array, Array]:
    return jax.vmap(function)(z), jax.vmap(jax.jacfwd(function))(z)


class OwnChart:
    """A start has converged when Newton's method finds a sink within its `radius`.

    The Jacobian must be stable, and much the same halfway there, as in Kantorovich's theorem.
    `limit` is that sink above the radius.
    """

    @np.errstate(all="ignore")
    def __init__(
        self,
        flow: Flow,
        options: Options,
        way: float,
        z0: Float[np.ndarray, "z starts"],
        before: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        self.given, (z, t) = (flow, options, way, z0), before or (z0, 0 * z0[0])
        self.t: np.ndarray = t
        # A component is measured by its start, or by the largest one if it starts at zero.
        first = np.where(z0 == 0, np.where(z0.any(axis=0), abs(z0).max(axis=0), 1.0), abs(z0))
        size, count = np.maximum(first, abs(z)), len(self.t)
        # The solver's errors add up, so it cannot be asked to come nearer than many tolerances.
        radius = max(NEAR, 100 * options.rtol) * size
        self.y, self.endless = np.vstack([z, 0 * self.t]).T, np.zeros(count, bool)
        # Components may cross zero, so relative control needs a floor. It is far inside the radius.
        atol = options.atol + max(1e-4 * options.rtol, 1e-15) * size
        function = jax.tree.map(lambda a: np.broadcast_to(a, (count, *a.shape)), flow.field)
        atol = np.vstack([atol, 1 + t])
        blur, ones = max(NEAR, options.rtol), np.ones(count)
        self.problem: Problem = _OwnProblem(function, way * ones, t, size.T, blur * ones, atol.T)

        def linearised(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """The field and its Jacobian, in units of `size`."""
            f, J = (way * np.moveaxis(np.asarray(a), 0, -1) for a in _linearised(flow.field, z.T))
            return f / size, J * size[None] / size[:, None]

        f, J = linearised(z)
        # Newton's step, and the relative change of the Jacobian over half of it.
        step = solve(J, f[:, None])[0][:, 0] * size
        change = solve(J, linearised(z - step / 2)[1] - J)[0]
        spectrum = np.linalg.eigvals(np.where(np.isfinite(J), J, 0.0).transpose(2, 0, 1))
        fastest, slowest = abs(spectrum).max(axis=1), -spectrum.real.max(axis=1)
        sink = (slowest > TIE * fastest) & (abs(change).sum(axis=1).max(axis=0) < CONTRACTION)
        left = np.log(abs(step / radius).max(axis=0))  # in decay times, until within the radius
        # The first test that holds decides. HALTED is half way to where the field gives NaN.
        tests = {
            Outcome.HALTED: ~(abs(f) * t * blur < 0.5).all(axis=0),
            Outcome.CONVERGED: (sink & (left <= 0)) | ~f.any(axis=0),
            Outcome.ESCAPED: np.log(abs(z) / first).max(axis=0) > HUGE,
        }
        self.outcome = np.select(list(tests.values()), list(tests), Outcome.RUNNING)
        self.limit = np.vstack([z - np.nan_to_num(step), radius])
        self.unit = 1 / np.maximum(fastest, abs(f).max(axis=0))
        self.wait = np.where((slowest > 0) & (left > 0), (left + 0.5) / slowest, np.inf)

    def reach(self, arc: np.ndarray) -> np.ndarray:
        """Three of the field's quickest times, or half the time so far; or just to convergence."""
        return np.minimum(np.clip(3 * self.unit, arc / 2, 1e100), self.wait)

    def moved(self, y: np.ndarray) -> "OwnChart":
        return OwnChart(*self.given, (y.T[:-1], self.t + y[:, -1]))

    def state(self, y: np.ndarray, starts: np.ndarray) -> State:
        """Without duals, u and v have no rows."""
        flow = self.given[0]
        x, u = np.split(y.T[:-1], [flow.lp.n])
        return State(x, u, np.asarray(slack(flow.lp, u)) if flow.duals else u)
