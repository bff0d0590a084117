"""A user's own field, in its own coordinates and time, and the little that can be shown of it."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from flows import Flow
from flows.algebra.lanes import namespace
from flows.common.arrays import Array, jnp
from flows.integrals import slack
from flows.own import Function
from flows.rests import SINK, Rest
from flows.state import State

from ...fates.limits import NEAR
from ...fates.names import Outcome
from ..roots.logarithms import HUGE
from .legs import Problem, SolverOptions


class _OwnProblem(NamedTuple):
    function: Function
    logs: Array  # which components of y are logarithms of those of z
    sign: Array  # of those
    way: Array
    t: Array
    size: Array
    blur: Array  # the share of t to which the solver knows it
    atol: Array

    def field(self, y: Array) -> Array:
        """NaN where z changes within the blur of t, for errors might carry it over a pole."""
        z = _unlogged(y[:-1], self.logs, self.sign)
        f = self.way * self.function(z)
        f = jnp.where(self.logs, f * self.sign / abs(jnp.where(z == 0, 1.0, z)), f)
        size = jnp.maximum(self.size, abs(y[:-1]))
        return jnp.append(jnp.where(abs(f) * (self.t + y[-1]) * self.blur > size, jnp.nan, f), 1.0)


def _unlogged(y: Array, logs: Array, sign: Array) -> Array:
    """z. A logarithm may fall any distance and come back, so its x stops short of underflow."""
    xp = namespace(y)
    return xp.where(logs, sign * xp.exp(xp.clip(y, -2 * HUGE, 2 * HUGE)), y)


class OwnChart:
    """A start has converged when Newton's method finds a sink within its `radius`.

    `limit` is that sink above the radius. `y` is z and then time, with log|x| for a positive x.
    """

    @np.errstate(all="ignore")
    def __init__(
        self,
        flow: Flow,
        options: SolverOptions,
        way: float,
        z0: Float[np.ndarray, "z starts"],
        before: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        self.given, self.sign = (flow, options, way, z0), np.sign(z0)
        self.logs = logs = np.indices(z0.shape)[0] < flow.lp.n * flow.positive
        y, t = before or (np.where(logs & (z0 != 0), np.log(abs(z0)), z0), 0 * z0[0])
        self.t: np.ndarray = t
        # A component is measured by its start, or by the largest one if it starts at zero.
        first = np.where(z0 == 0, np.where(z0.any(axis=0), abs(z0).max(axis=0), 1.0), abs(z0))
        z = _unlogged(y, logs, self.sign)
        size, count = np.maximum(first, abs(z)), len(t)
        # The solver's errors add up, so it cannot be asked to come nearer than many tolerances.
        radius = max(NEAR, 100 * options.rtol) * size
        self.y, self.endless = np.vstack([y, 0 * t]).T, np.zeros(count, bool)
        # Components may cross zero, so relative control needs a floor. It is far inside the radius.
        atol = np.where(logs, options.rtol, options.atol + max(1e-4 * options.rtol, 1e-15) * size)
        blur = max(NEAR, options.rtol)
        self.problem: Problem = _OwnProblem(
            function=jax.tree.map(lambda a: np.broadcast_to(a, (count, *a.shape)), flow.field),
            logs=logs.T,
            sign=self.sign.T,
            way=np.full(count, way),
            t=t,
            size=np.where(logs, 1.0, size).T,
            blur=np.full(count, blur),
            atol=np.vstack([atol, 1 + t]).T,
        )

        f, step, spectrum, stability = Rest.near(flow._linear, z, size)
        sink = stability == (SINK if way > 0 else "source")
        fastest, slowest = abs(spectrum).max(axis=1), (-way * spectrum.real).min(axis=1)
        left = np.log(abs(step / radius).max(axis=0))  # in decay times, until within the radius
        # The first test that holds decides. HALTED is half way to where the field gives NaN.
        tests = {
            Outcome.HALTED: ~(abs(f / size) * t * blur < 0.5).all(axis=0),
            Outcome.CONVERGED: (sink & (left <= 0)) | ~f.any(axis=0),
            Outcome.ESCAPED: np.log(abs(z) / first).max(axis=0) > HUGE,
        }
        self.outcome = np.select(list(tests.values()), list(tests), Outcome.RUNNING)
        self.limit = np.vstack([z - np.nan_to_num(step), radius])
        self.unit = 1 / np.maximum(fastest, abs(f / size).max(axis=0))
        self.wait = np.where((slowest > 0) & (left > 0), (left + 0.5) / slowest, np.inf)

    def reach(self, arc: np.ndarray) -> np.ndarray:
        """Three of the field's quickest times, or half the time so far; or just to convergence."""
        return np.minimum(np.clip(3 * self.unit, arc / 2, 1e100), self.wait)

    def moved(self, y: np.ndarray) -> "OwnChart":
        return OwnChart(*self.given, (y.T[:-1], self.t + y[:, -1]))

    def state(self, y: np.ndarray, starts: np.ndarray) -> State:
        """Without duals, u and v have no rows."""
        flow = self.given[0]
        z = _unlogged(y.T[:-1], self.logs[:, starts], self.sign[:, starts])
        x, u = np.split(z, [flow.lp.n])
        return State(x, u, np.asarray(slack(flow.lp, u)) if flow.duals else u)
