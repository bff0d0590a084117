"""The first-order relatives of barrier-Newton, which move x alone. With G = D(g(x)),

    dx/dt = -G (c - Aᵀu),        where  A G Aᵀ u = A G c + τ (b - Ax).

Then Ax - b decays at the rate τ. And Zᵀ(ψ(x) + tc) is constant, where Z spans the null space of A
and ψ' = 1/g. The three flows differ only in the weight g = x^power / cost.
"""

from dataclasses import replace
from functools import partial
from typing import ClassVar

import jax
import numpy as np
from jaxtyping import Float

from .algebra.faces import kind_of
from .algebra.lanes import namespace, solve
from .algebra.newton import gram_matrix
from .base import BaseFlow, Determinant, checked_problem
from .common import checks
from .common.arrays import Array, ArrayLike, Number, jnp
from .common.tables import printable
from .equilibrium import SADDLE, SINK, SOURCE, Bases, Equilibria, Equilibrium, basic_points
from .integrals import Integrals, primal_drift, residual, slack
from .potential import potential_drift
from .problems.coordinates import column_names
from .problems.program import LinearProgram, bare, on_numpy
from .state import State


def velocity(
    lp: LinearProgram, tau: Number, g: Float[Array, "n points"], x: Float[Array, "n points"]
) -> tuple[Float[Array, "n points"], Determinant]:
    """dx/dt, and the determinant of A G Aᵀ."""
    gram = namespace(x).moveaxis(gram_matrix(lp.A, g), 0, -1)
    right = lp.A @ (g * lp.c[:, None]) - tau * residual(lp, x)
    u, sign, log_det = solve(gram, right[:, None])
    return -g * slack(lp, u[:, 0]), Determinant(sign=sign[0], log=log_det[0])


class ProjectionFlow(BaseFlow):
    """What the three have in common. Each is a pytree, as `BarrierNewton` is.

    Their results report the u of the formula above, and v = c - Aᵀu, though only x is a variable.
    """

    duals: ClassVar[bool] = False
    power: ClassVar[int] = 1
    _integral_names: ClassVar[tuple[str, ...]] = (r"$Z^\top(\psi + tc)$", "$Ax - b$")

    tau: float

    def __init__(self, lp: LinearProgram, tau: ArrayLike = 1.0) -> None:
        self.lp = checked_problem(lp)
        self.tau = checks.positive("tau", tau)

    @property
    def cost(self) -> Float[Array, " n"]:
        """The divisor of the weight g."""
        return np.ones(self.lp.n)

    def __call__(self, t: ArrayLike, z: ArrayLike, args: object = None) -> Array:
        """dx/dt at z = x, for diffrax and `solve_ivp`. It is regular at a nondegenerate vertex."""
        x = jnp.asarray(self._checked(z), float)
        return _field(bare(self.lp), self.tau, self.cost, x, self.power)

    def drift(self, t: ArrayLike, z: ArrayLike) -> Float[np.ndarray, "times integrals"]:
        """`Trajectory.drift` for rows of states from any source, such as your own solver."""
        return self._drift_of_z(t, z)

    @property
    def title(self) -> str:
        """The name, with any rate that is not the default."""
        tau = float(self.tau)
        return self.name if tau == 1 else f"{self.name}, τ = {tau:g}"

    def __repr__(self) -> str:
        return printable(f"{type(self).__name__}({self.lp!r}, tau={self.tau})")

    # What the packages ask of any flow; see `BaseFlow`.

    @property
    def _parameters(self) -> dict[str, float]:
        return {"tau": self.tau}

    def _motion(self, state: State) -> tuple[State, Determinant]:
        g = state.x**self.power / self.cost[:, None]
        dx, determinant = velocity(self.lp, self.tau, g, state.x)
        return State(x=dx, u=np.zeros_like(state.u), v=np.zeros_like(dx)), determinant

    def _determinant(self, state: State) -> Determinant:
        _, determinant = self._motion(state)
        return determinant

    def _drifts(self, t: np.ndarray, rows: State) -> Integrals:
        elapsed = (t - t[0])[None]
        lp = on_numpy(self.lp)
        return Integrals(
            products=potential_drift(lp, np.asarray(self.cost), self.power, elapsed, rows.x.T).T,
            primal=primal_drift(lp, self.tau, elapsed, rows.x.T).T,
            dual=np.empty((t.size, 0)),
        )

    @property
    def _residual_rate(self) -> float:
        return float(self.tau)

    def _known_equilibria(self, bases: Bases) -> Equilibria:
        points = basic_points(self.lp, bases)
        return Equilibria(replace(point, stability=_stability(point)) for point in points)


def _stability(point: Equilibrium) -> str:
    """Off the basis x' = -g(x) v, so the signs of v decide, even where the eigenvalues are zero."""
    kind = kind_of(point.lp, abs(np.sign(point.x)), np.sign(point.v))
    return {"minimum": SINK, "maximum": SOURCE}.get(kind, SADDLE)


class BarrierProjection(ProjectionFlow):
    """The barrier-projection flow of Evtushenko and Zhadan: g = x, and ψ = ln x.

    Args:
        lp: The problem.
        tau: The rate τ at which Ax - b decays.
    """

    name = "barrier-projection"


class AffineScaling(ProjectionFlow):
    """The affine-scaling flow: g = x², and ψ = -1/x. It converges like 1/t.

    Args:
        lp: The problem.
        tau: The rate τ at which Ax - b decays.
    """

    name = "affine scaling"
    power: ClassVar[int] = 2


class Physarum(ProjectionFlow):
    """The slime mould's flow: g = x/c and τ = 1, so ψ = c ln x. It needs c > 0.

    Args:
        lp: The problem.
        u0: Takes c - Aᵀu0 for c, which poses the same problem. That serves where some costs are
            not positive, as those of slacks never are.

    It is the limit of barrier-Newton's (2.5) as α → 0, where u stays at u0.
    """

    name = "Physarum"

    u0: Float[Array, " m"]

    def __init__(self, lp: LinearProgram, *, u0: ArrayLike | None = None) -> None:
        super().__init__(lp, tau=1.0)
        self.u0 = np.zeros(lp.m) if u0 is None else checks.vector("u0", u0, lp.m, "row of A")
        cost = self.cost
        if not checks.is_traced(cost) and cost.min() <= 0:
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

    @property
    def _parameters(self) -> dict[str, float]:
        """Its τ is always 1."""
        return {}

    @property
    def _arguments(self) -> dict[str, object]:
        return {"lp": self.lp, "u0": self.u0}


@partial(jax.jit, static_argnums=4)
def _field(lp: LinearProgram, tau: Number, cost: Array, x: Array, power: int) -> Array:
    columns = x.reshape(len(x), -1)
    dx, _ = velocity(lp, tau, columns**power / cost[:, None], columns)
    return dx.reshape(x.shape)
