"""The first-order relatives of barrier-Newton, which move x alone. With G = D(g(x)),

    dx/dt = -G (c - Aᵀu),        where  A G Aᵀ u = A G c + τ (b - Ax).

Then Ax - b decays at the rate τ. And Zᵀ(ψ(x) + tc) is constant, where Z spans the null space of A
and ψ' = 1/g. The three flows differ only in the weight g = x^power / cost.
"""

from functools import partial
from typing import ClassVar

import jax
import numpy as np
from jaxtyping import Float

from .algebra.lanes import namespace, solve
from .algebra.newton import gram_matrix
from .algebra.tableau import any_tableau, heaviest_tableau
from .base import Determinant, NamedFlow, Traits, checked_problem
from .common import checks
from .common.arrays import Array, ArrayLike, Number, jnp
from .common.tables import printable
from .integrals import UNDERFLOW, Integrals, primal_drift, residual, slack
from .problems.coordinates import column_names
from .problems.program import LinearProgram, bare, on_numpy
from .state import State


def velocity(
    lp: LinearProgram, tau: Number, g: Float[Array, "n points"], x: Float[Array, "n points"]
) -> tuple[Float[Array, "n points"], Array, Array]:
    """dx/dt, and the sign and logarithm of det A G Aᵀ."""
    right = lp.A @ (g * lp.c[:, None]) - tau * residual(lp, x)
    u, sign, log_det = solve(namespace(x).moveaxis(gram_matrix(lp.A, g), 0, -1), right[:, None])
    return -g * slack(lp, u[:, 0]), sign, log_det


class ProjectionFlow(NamedFlow):
    """What the three have in common. Each is a pytree, as `BarrierNewton` is."""

    power: ClassVar[int] = 1
    tau: float

    def __init__(self, lp: LinearProgram, tau: ArrayLike, name: str) -> None:
        self.lp, self.name, self.duals = checked_problem(lp), name, False
        self.tau = checks.positive("tau", tau)

    @property
    def cost(self) -> Float[Array, " n"]:
        """The divisor of the weight g."""
        return np.ones(self.lp.n)

    def __call__(self, t: ArrayLike, z: ArrayLike, args: object = None) -> Array:
        """dx/dt at z = x, for diffrax and `solve_ivp`. It is regular at a nondegenerate vertex."""
        x = jnp.asarray(self._checked(z), float)
        return _field(bare(self.lp), self.tau, self.cost, x, self.power)

    @property
    def _traits(self) -> Traits:
        integrals = r"$Z^\top(\psi + tc)$", "$Ax - b$"
        return Traits(self.name, duals=False, paired=False, at_vertices=True, integrals=integrals)

    def _motion(self, state: State) -> tuple[State, Determinant]:
        x, u, _ = state
        dx, sign, log = velocity(self.lp, self.tau, x**self.power / self.cost[:, None], x)
        return State(dx, 0 * u, 0 * x), Determinant(sign[0], log[0])

    def _determinant(self, state: State) -> Determinant:
        return self._motion(state)[1]

    @np.errstate(all="ignore")
    def _drifts(self, t: np.ndarray, z: np.ndarray) -> Integrals:
        """Z is that of the last row's tableau, and each integral is compared with its terms."""
        lp, x, t = on_numpy(self.lp), z.T, (t - t[0])[None]
        cost = np.asarray(self.cost)[:, None]
        lost = ~(abs(x) > UNDERFLOW) | (abs(x) > 1 / UNDERFLOW)
        weight = np.log(np.maximum(abs(x[:, -1:]), UNDERFLOW)) * self.power / 2 - np.log(cost) / 2
        tableau = heaviest_tableau(lp, any_tableau(lp), weight)
        Z = tableau.null_space()
        psi = np.where(lost, 0.0, cost * (np.log(abs(x / x[:, :1])) if self.power == 1 else -1 / x))
        moved, drive = psi - psi[:, :1], t * tableau.limit[lp.m :]
        terms = abs(Z) @ (abs(psi) + (cost if self.power == 1 else abs(psi[:, :1]))) + abs(drive)
        # A component that is zero, or too small for float64, has no ψ to check.
        error = np.where((Z != 0) @ lost, 0.0, abs(Z @ moved + drive) / terms)
        return Integrals(error.T, primal_drift(lp, self.tau, t, x).T, np.empty((t.size, 0)))

    def __repr__(self) -> str:
        return printable(f"{type(self).__name__}({self.lp!r}, tau={self.tau})")


class BarrierProjection(ProjectionFlow):
    """The barrier-projection flow of Evtushenko and Zhadan: g = x, and ψ = ln x.

    Args:
        lp: The problem.
        tau: The rate τ at which Ax - b decays.
    """

    def __init__(self, lp: LinearProgram, tau: ArrayLike = 1.0) -> None:
        super().__init__(lp, tau, "barrier-projection")


class AffineScaling(ProjectionFlow):
    """The affine-scaling flow: g = x², and ψ = -1/x. It converges like 1/t.

    Args:
        lp: The problem.
        tau: The rate τ at which Ax - b decays.
    """

    power: ClassVar[int] = 2

    def __init__(self, lp: LinearProgram, tau: ArrayLike = 1.0) -> None:
        super().__init__(lp, tau, "affine scaling")


class Physarum(ProjectionFlow):
    """The slime mould's flow: g = x/c and τ = 1, so ψ = c ln x. It needs c > 0.

    Args:
        lp: The problem.
        u0: Takes c - Aᵀu0 for c, which poses the same problem. That serves where some costs are
            not positive, as those of slacks never are.

    It is the limit of barrier-Newton's (2.5) as α → 0, where u stays at u0.
    """

    u0: Float[Array, " m"]

    def __init__(self, lp: LinearProgram, *, u0: ArrayLike | None = None) -> None:
        super().__init__(lp, 1.0, "Physarum")
        self.u0 = np.zeros(lp.m) if u0 is None else checks.vector("u0", u0, lp.m, "row of A")
        if not checks.is_traced(cost := self.cost) and cost.min() <= 0:
            raise ValueError(
                f"Physarum needs positive costs c > 0 in standard form, but that of "
                f"{column_names(lp)[cost.argmin()]} is {cost.min() + 0.0:g}; give a u0 with "
                "c - Aᵀu0 > 0, such as examples.interior_start(lp)[1]."
            )

    @property
    def cost(self) -> Float[Array, " n"]:
        return self.lp.c - self.u0 @ self.lp.A

    def __repr__(self) -> str:
        return printable(f"Physarum({self.lp!r})")


@partial(jax.jit, static_argnums=4)
def _field(lp: LinearProgram, tau: Number, cost: Array, x: Array, power: int) -> Array:
    columns = x.reshape(len(x), -1)
    return velocity(lp, tau, columns**power / cost[:, None], columns)[0].reshape(x.shape)
