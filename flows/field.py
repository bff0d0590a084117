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
from typing import ClassVar, TypeVar, cast

import jax
import numpy as np
from jaxtyping import Float

from .algebra.factors import NumPyLU
from .algebra.newton import Direction, Factorised, Pivoted, gram_matrix, w_matrix
from .base import (
    BaseFlow,
    Caption,
    DecayingQuantity,
    Determinant,
    checked_problem,
    needs_newton,
    require_no_overrides,
)
from .common import checks
from .common.arrays import Array, ArrayLike, jnp
from .common.compiling import quick_jit
from .integrals import Integrals, Rates, drift, integrals, residual, residuals, slack
from .problems.program import LinearProgram, bare
from .state import State

Value = TypeVar("Value")

GREEK = {"alpha": "α", "tau": "τ", "lam": "λ"}
"""The paper's letters for the rates."""


def velocity(rates: Rates, system: Factorised, r: Array, q: Array) -> Direction:
    """System (2.1)-(2.2), with q' = -αq, solved for the derivatives. This is the field."""
    return system.solve(-rates.alpha, r * rates.tau, q * rates.alpha)


def newton_direction(lp: LinearProgram, x: Array, u: Array, v: Array) -> Direction:
    """The field at unit rates, in which du is μ and nu is -η of (1.5)."""
    unit_rates = Rates(alpha=1.0, tau=1.0, lam=1.0)
    r, q = residuals(lp, x, u, v)
    return velocity(unit_rates, Pivoted(lp.A, x, v, unit_rates.lam), r, q)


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

    name = "barrier-Newton"
    duals = True
    _integral_names: ClassVar[tuple[str, ...]] = ("(2.3)", "(2.4)", "$q$")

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
        if v is None:
            v = self.v(u)
        rows = State(*map(np.atleast_2d, self._points(x, u, v)))
        if any(part.shape[:-1] != times.shape for part in rows) or not times.size:
            raise ValueError(f"t has {times.size} entries; give one for each row of x and of u.")
        return np.hstack(self._drifts(times, rows))

    @property
    def title(self) -> str:
        """The name, with the rates unless they are the default."""
        name, rates = self._caption(alone=False)
        return ", ".join([name, *(f"{GREEK[rate]} = {value:g}" for rate, value in rates.items())])

    def _points(self, x: ArrayLike, u: ArrayLike, v: ArrayLike | None) -> list[np.ndarray]:
        """A user's x, u and, if it is given, v."""
        given_v = [] if v is None else [checks.points("v", v, self.lp.n)]
        return [checks.points("x", x, self.lp.n), checks.points("u", u, self.lp.m), *given_v]

    def _at(self, quantity: Callable, x: ArrayLike, u: ArrayLike, v: ArrayLike | None) -> jax.Array:
        checks.require_float64()
        return _rowwise(quantity, *parts(self), *self._points(x, u, v))

    # What the packages ask of any flow; see `BaseFlow`.

    @property
    def _variables(self) -> tuple[str, ...]:
        """v may start anywhere too, which gives the extended flow."""
        return "x", "u", "v"

    @property
    def _parameters(self) -> dict[str, float]:
        return {"alpha": self.alpha, "tau": self.tau, "lam": self.lam}

    def _with(self, **changes: object) -> "BarrierNewton":
        """A user's subclass has the same field, but its constructor may take other arguments."""
        require_no_overrides(type(self))
        arguments = self._arguments | changes
        return BarrierNewton(**arguments)  # type: ignore[arg-type]

    def _traceable(self) -> "BarrierNewton":
        """It may have come from `describe_newton`, so it is made again and checked."""
        return self._with()

    def _caption(self, alone: bool) -> Caption:
        """It is what a reader expects to see, so alone it goes by its rates."""
        if alone:
            return Caption(name="", parameters=self._parameters)
        has_default_rates = all(rate == 1 for rate in self._parameters.values())
        return Caption(name=self.name, parameters={} if has_default_rates else self._parameters)

    def _motion(self, state: State) -> tuple[State, Determinant]:
        lp, rates = parts(self)
        system = Pivoted(lp.A, state.x, state.v, self.lam)
        motion = velocity(rates, system, *residuals(lp, *state))
        return State(x=motion.dx, u=motion.du, v=motion.dv), _determinant_of(system)

    def _determinant(self, state: State) -> Determinant:
        """det W, which is det M without its poles. λ only scales it."""
        return _determinant_of(Pivoted(self.lp.A, state.x, state.v, 1.0))

    def _jacobian(self, state: State) -> Array:
        return jacobian(*parts(self), *state)

    def _drifts(self, t: np.ndarray, rows: State) -> Integrals:
        by_column = drift(*parts(self), t, rows.x.T, rows.u.T, rows.v.T)
        return Integrals(*(part.T for part in by_column))

    def _decays(self, rows: State) -> dict[str, DecayingQuantity]:
        found = integrals(self.lp, self.lam, rows.x.T, rows.u.T, rows.v.T)
        return {
            "products": DecayingQuantity(values=found.products.T, rate=self.alpha),
            "primal": DecayingQuantity(values=found.primal.T, rate=self._residual_rate),
            "dual": DecayingQuantity(values=found.dual.T, rate=self.alpha),
        }

    @property
    def _residual_rate(self) -> float:
        return self.tau

    def _common_spectrum(self) -> np.ndarray:
        return newton_spectrum(self.lp, self.alpha, self.tau, self.alpha / self.lam)


def newton_spectrum(lp: LinearProgram, basic_v: float, r: float, nonbasic_x: float) -> np.ndarray:
    """The eigenvalues at a nondegenerate equilibrium, from the rates at which its parts vanish."""
    return -np.repeat([basic_v, r, nonbasic_x], [lp.m, lp.m, lp.n - lp.m])


def describe_newton(
    lp: LinearProgram, alpha: float = 1.0, tau: float = 1.0, lam: float = 1.0
) -> BarrierNewton:
    """The flow as a result holds it, with nothing checked and A as it is.

    `solve` follows the flow of problems that are too large to be made dense, or that turn out to
    have contradictory rows. Its path still has names, rates and first integrals.
    """
    flow = object.__new__(BarrierNewton)
    for name, value in {"lp": lp, "alpha": alpha, "tau": tau, "lam": lam}.items():
        object.__setattr__(flow, name, value)
    return flow


def _determinant_of(system: Pivoted) -> Determinant:
    return Determinant(sign=system.sign[0], log=cast(NumPyLU, system.factors).log_det)


def require_newton(what: str, flow: BaseFlow) -> BarrierNewton:
    """The flow, if it is barrier-Newton's; for what no other flow has, such as Theorem 2."""
    if not isinstance(flow, BarrierNewton):
        raise needs_newton(what, flow)
    return flow


def parts(flow: BarrierNewton) -> tuple[LinearProgram, Rates]:
    """The flow as compiled code takes it."""
    return bare(flow.lp), Rates(alpha=flow.alpha, tau=flow.tau, lam=flow.lam)


@jax.jit
def _field(lp: LinearProgram, rates: Rates, z: Array) -> Array:
    columns = z.astype(float).reshape(len(z), -1)
    x, u = jnp.split(columns, [lp.n])
    return _dz(lp, rates, x, slack(lp, u)).reshape(z.shape)


def _dz(lp: LinearProgram, rates: Rates, x: Array, v: Array) -> Array:
    """[dx/dt, du/dt] in the paper's flow, where q = 0."""
    system = Pivoted(lp.A, x, v, rates.lam)
    motion = velocity(rates, system, r=residual(lp, x), q=jnp.zeros_like(x))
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
    rows = jnp.broadcast_shapes(*(part.shape[:-1] for part in point))

    def as_columns(part: Array) -> Array:
        size = part.shape[-1]
        return jnp.broadcast_to(part, (*rows, size)).reshape(int(np.prod(rows)), size).T

    def as_rows(values: Array) -> Array:
        return jnp.moveaxis(values, -1, 0).reshape((*rows, *values.shape[:-1]))

    state = State.of(lp, *map(as_columns, point))
    return jax.tree.map(as_rows, quantity(lp, rates.lam, *state))


# The quantities for `_rowwise`. All take the same arguments, whether or not they use them.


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
