"""The barrier-Newton vector field. With v = c - Aᵀu, the paper prints it as

    dx/dt = τ D(x) [η(x, u) - e],        du/dt = α μ(x, u),                        (2.5)

    η = D⁻¹(v) Aᵀμ,        μ = M⁻¹b,        M = A D(x) D⁻¹(v) Aᵀ.                  (1.5)

That divides by v, so it is 0/0 at a solution and wherever v has a zero: just where one wants
Jacobians and limits. It is the case λ = α/τ, solved for the derivatives, of

    λ D(v) dx/dt - D(x) Aᵀ du/dt = -α D(x) v,                                      (2.1)
                         A dx/dt = -τ (Ax - b).                                    (2.2)

The matrix on the left is W of (1.3). It divides by nothing and is regular at a nondegenerate
solution (Lemma 1), so the field is computed by solving with W, in `velocity`.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeVar, cast

import jax
import numpy as np
from jaxtyping import Float

from .algebra.factors import NumPyLU
from .algebra.newton import Direction, Factorised, Pivoted, gram_matrix, w_matrix
from .base import BaseFlow, Determinant, Traits, checked_problem, unpaired
from .common import checks
from .common.arrays import Array, ArrayLike, jnp
from .common.compiling import quick_jit
from .integrals import Integrals, Rates, drift, integrals, residual, residuals, slack
from .problems.program import LinearProgram, bare
from .state import State

Value = TypeVar("Value")

NEWTON = Traits(
    "barrier-Newton", duals=True, paired=True, at_vertices=True, integrals=("(2.3)", "(2.4)", "$q$")
)
"""Those of the paper's flow, and of its discrete method."""


def velocity(rates: Rates, system: Factorised, r: Array, q: Array) -> Direction:
    """System (2.1)-(2.2), with q' = -αq, solved for the derivatives. This is the field."""
    return system.solve(-rates.alpha, r * rates.tau, q * rates.alpha)


def newton_direction(lp: LinearProgram, x: Array, u: Array, v: Array) -> Direction:
    """The field at unit rates, in which du is μ and nu is -η of (1.5)."""
    return velocity(Rates(1.0, 1.0, 1.0), Pivoted(lp.A, x, v, 1.0), *residuals(lp, x, u, v))


class BarrierNewton(BaseFlow):
    """The flow (2.1)-(2.2) of a linear program, as a JAX function of `z = [x, u]`.

    Args:
        lp: The problem.
        alpha: The rate α at which the products |x|^λ v decay.
        tau: The rate τ at which Ax - b decays.
        lam: The exponent λ. The default, α/τ, gives system (2.5).

    `flow(t, z)` goes as it is into `diffrax.ODETerm` and `solve_ivp`. The flow is a pytree whose
    data and rates are traced, so it can be differentiated, and new values never recompile.

    The other methods take one point `(x, u)`, or rows of them. Pass `v` where it is known better
    than c - Aᵀu, as near a solution, or differs from it, as in the extended flow.
    """

    alpha: float
    tau: float
    lam: float

    def __init__(
        self,
        lp: LinearProgram,
        alpha: ArrayLike = 1.0,
        tau: ArrayLike = 1.0,
        lam: ArrayLike | None = None,
    ) -> None:
        self.lp = checked_problem(lp)
        self.alpha = checks.positive("alpha", alpha)
        self.tau = checks.positive("tau", tau)
        self.lam = self.alpha / self.tau if lam is None else checks.positive("lam", lam)

    def __call__(self, t: ArrayLike, z: ArrayLike, args: object = None) -> Float[jax.Array, " n+m"]:
        """dz/dt. It is finite wherever W is regular, at a nondegenerate solution too."""
        return _field(*parts(self), self._checked(z))

    def v(self, u: ArrayLike) -> Float[jax.Array, "*rows n"]:
        """The dual slack c - Aᵀu."""
        return self._at(_v, np.zeros(self.lp.n), u, None)

    def eta(
        self, x: ArrayLike, u: ArrayLike, v: ArrayLike | None = None
    ) -> Float[jax.Array, "*rows n"]:
        """The indicator η of (1.5), which tends to 1 on the basis and to 0 off it."""
        return self._at(_eta, x, u, v)

    def mu(
        self, x: ArrayLike, u: ArrayLike, v: ArrayLike | None = None
    ) -> Float[jax.Array, "*rows m"]:
        """μ = M⁻¹b of (1.5)."""
        return self._at(_mu, x, u, v)

    def gram(
        self, x: ArrayLike, u: ArrayLike, v: ArrayLike | None = None
    ) -> Float[jax.Array, "*rows m m"]:
        """The Gram matrix M = A D(x/v) Aᵀ, which is infinite where v has a zero."""
        return self._at(_gram, x, u, v)

    def W(
        self, x: ArrayLike, u: ArrayLike, v: ArrayLike | None = None
    ) -> Float[jax.Array, "*rows n+m n+m"]:
        """The matrix W of (1.3)."""
        return self._at(_W, x, u, v)

    def gap(
        self, x: ArrayLike, u: ArrayLike, v: ArrayLike | None = None
    ) -> Float[jax.Array, "*rows"]:
        """Φ = xᵀv, which is the duality gap where Ax = b."""
        return self._at(_gap, x, u, v)

    def lyapunov(
        self, x: ArrayLike, u: ArrayLike, v: ArrayLike | None = None
    ) -> Float[jax.Array, "*rows"]:
        """The Lyapunov function F = ‖D^λ(x) v‖ + ‖Ax - b‖ of Theorem 2."""
        return self._at(_lyapunov, x, u, v)

    def integrals(self, x: ArrayLike, u: ArrayLike, v: ArrayLike | None = None) -> Integrals:
        """`(products, primal, dual)`: the left sides of (2.3) and (2.4), and Aᵀu + v - c."""
        return cast(Integrals, self._at(integrals, x, u, v))

    def drift(
        self, t: ArrayLike, x: ArrayLike, u: ArrayLike, v: ArrayLike | None = None
    ) -> np.ndarray:
        """`Trajectory.drift` for rows of states from any source, such as your own solver."""
        times = checks.numbers("t", t).ravel()
        states = [np.atleast_2d(a).T for a in self._points(x, u, self.v(u) if v is None else v)]
        if any(a.shape[1:] != times.shape for a in states) or not times.size:
            raise ValueError(f"t has {times.size} entries; give one for each row of x and of u.")
        return np.concatenate(drift(*parts(self), times, *states)).T

    def _points(self, x: ArrayLike, u: ArrayLike, v: ArrayLike | None) -> tuple[np.ndarray, ...]:
        n, m = self.lp.n, self.lp.m
        given = [] if v is None else [checks.points("v", v, n)]
        return checks.points("x", x, n), checks.points("u", u, m), *given

    def _at(self, quantity: Callable, x: ArrayLike, u: ArrayLike, v: ArrayLike | None) -> jax.Array:
        checks.require_float64()
        return _rowwise(quantity, *parts(self), *self._points(x, u, v))

    @property
    def _traits(self) -> Traits:
        return NEWTON

    def _motion(self, state: State) -> tuple[State, Determinant]:
        lp, rates = parts(self)
        system = Pivoted(lp.A, state.x, state.v, self.lam)
        motion = velocity(rates, system, *residuals(lp, *state))
        return State(motion.dx, motion.du, motion.dv), _determinant_of(system)

    def _determinant(self, state: State) -> Determinant:
        """det W, which is det M without its poles. λ only scales it."""
        return _determinant_of(Pivoted(self.lp.A, state.x, state.v, 1.0))

    def _jacobian(self, state: State) -> Array:
        return jacobian(*parts(self), *state)


def _determinant_of(system: Pivoted) -> Determinant:
    return Determinant(system.sign[0], cast(NumPyLU, system.factors).log_det)


def require_newton(what: str, flow: BaseFlow) -> BarrierNewton:
    """The flow, if it is barrier-Newton's."""
    if not isinstance(flow, BarrierNewton):
        raise unpaired(what, flow)
    return flow


def parts(flow: BarrierNewton) -> tuple[LinearProgram, Rates]:
    """The flow as compiled code takes it."""
    return bare(flow.lp), Rates(flow.alpha, flow.tau, flow.lam)


@jax.jit
def _field(lp: LinearProgram, rates: Rates, z: Array) -> Array:
    x, u = jnp.split(z.astype(float).reshape(len(z), -1), [lp.n])
    return _dz(lp, rates, x, slack(lp, u)).reshape(z.shape)


def _dz(lp: LinearProgram, rates: Rates, x: Array, v: Array) -> Array:
    motion = velocity(rates, Pivoted(lp.A, x, v, rates.lam), residual(lp, x), jnp.zeros_like(x))
    return jnp.concatenate([motion.dx, motion.du])


@quick_jit
def jacobian(lp: LinearProgram, rates: Rates, x: Array, u: Array, v: Array) -> Array:
    """The derivative of the field in z = [x, u], at a point whose v is given to the last digit."""

    def displaced(dz: Array) -> Array:
        dx, du = jnp.split(dz[:, None], [lp.n])
        return _dz(lp, rates, x[:, None] + dx, v[:, None] - lp.A.T @ du)[:, 0]

    return jax.jacfwd(displaced)(jnp.zeros(lp.n + lp.m))


@partial(jax.jit, static_argnums=0)
def _rowwise(
    quantity: Callable[..., Value], lp: LinearProgram, rates: Rates, *point: Array
) -> Value:
    """A quantity of columns, with the points on its last axis, evaluated at rows."""
    rows = jnp.broadcast_shapes(*(a.shape[:-1] for a in point))

    def columns(a: Array) -> Array:
        size = a.shape[-1]
        return jnp.broadcast_to(a, (*rows, size)).reshape(int(np.prod(rows)), size).T

    values = quantity(lp, rates.lam, *State.of(lp, *map(columns, point)))
    return jax.tree.map(lambda a: jnp.moveaxis(a, -1, 0).reshape((*rows, *a.shape[:-1])), values)


def _v(lp: LinearProgram, lam: Array, x: Array, u: Array, v: Array) -> Array:
    return v


def _eta(lp: LinearProgram, lam: Array, x: Array, u: Array, v: Array) -> Array:
    return -newton_direction(lp, x, u, v).nu


def _mu(lp: LinearProgram, lam: Array, x: Array, u: Array, v: Array) -> Array:
    return newton_direction(lp, x, u, v).du


def _gram(lp: LinearProgram, lam: Array, x: Array, u: Array, v: Array) -> Array:
    return jnp.moveaxis(gram_matrix(lp.A, x / v), 0, -1)


def _W(lp: LinearProgram, lam: Array, x: Array, u: Array, v: Array) -> Array:
    return jnp.moveaxis(w_matrix(lp.A, x, v, lam), 0, -1)


def _gap(lp: LinearProgram, lam: Array, x: Array, u: Array, v: Array) -> Array:
    return jnp.sum(x * v, axis=0)


def _lyapunov(lp: LinearProgram, lam: Array, x: Array, u: Array, v: Array) -> Array:
    products, r, _ = integrals(lp, lam, x, u, v)
    return jnp.linalg.norm(products, axis=0) + jnp.linalg.norm(r, axis=0)
