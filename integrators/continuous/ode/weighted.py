"""The field of a projection flow in a tableau, for the logarithms of x.

The flow is x' = -g(x) v, with the weight g = x^power / cost and v = c - Aᵀu, where u is such that
the residual r = Ax - b decays at the rate τ. As `flows.projection` writes it, that takes a solve
with A G Aᵀ. But near a vertex the weights span hundreds of orders, and v_B is lost in c - Aᵀu.

So the equations are written in a basis B, with T = B⁻¹N, x* = B⁻¹b and v* = c_N - Tᵀc_B:

    x_B + T x_N = x* + exp(-τt) r̂,        v_N - Tᵀv_B = v*,        where r̂ = B⁻¹r0.

The unknowns are the *rates* ξ = x'/x = -h v, where h = g/x. For a basic column i and a nonbasic
column j, define the *terms*

    P_ij = T_ij x_j/x_i,      Q_ij = T_ij h_j/h_i,      K_i = x*_i/x_i,      R_i = exp(-τt) r̂_i/x_i.

Each primal row, divided by its x_i, then reads 1 + Σ_j P_ij = K_i + R_i, as in `roots.logarithms`.
The derivatives of the primal rows, and the dual equations times -h_N, are

    ξ_B + P ξ_N = -τR,        ξ_N - Qᵀξ_B = -h_N v*.

The determinant of this system is det(I + PQᵀ), which is det A G Aᵀ over (det B)² Π g_B. In the
heaviest basis no P_ij Q_ij = T_ij² g_j/g_i is much above 1. No term depends on the units of x,
nothing cancels near a vertex, and each term is kept as a sign and a logarithm, so that it cannot
leave the range of float64.
"""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from flows.algebra.lanes import namespace
from flows.algebra.tableau import Tableau, snapped
from flows.common.arrays import Array

from ..roots.logarithms import HUGE, Terms, solve_coupled

DECAYED = 650.0
"""The τt at which the residual has as good as underflowed: exp(-650) is 5e-283.

From then on it is taken to fall only like 1/t, so that its rate keeps no step short. That matters
to affine scaling, which converges near t = 1e9.
"""


class Motion(NamedTuple):
    """The field at some points, and what it was made of."""

    terms: Terms
    forcing: Float[Array, "n-m points"]  # -h_N v*, which is ξ_N while x_B rests
    log_residual: Float[Array, "1 points"]  # log|r/r0|
    residual_decay: Float[Array, "1 points"]  # the rate at which that falls; negative backward
    defect: Float[Array, "m points"]  # the error of each primal row, as a share of its terms
    rates: Float[Array, "n points"]  # ξ
    sign: Float[Array, "1 points"]  # of det(I + PQᵀ); it changes with that of det A G Aᵀ
    log_det: Float[Array, "1 points"]  # log|det(I + PQᵀ)|


class WeightedEquations(NamedTuple):
    """The equations at the points where a leg begins, in the order of a tableau."""

    signs: Terms
    logs: Terms  # that of R leaves out the factor exp(-τt)
    h_sign: Float[Array, "n points"]  # negated to run backward, as τ is
    log_h: Float[Array, "n points"]
    v_star: Float[Array, "n-m points"]
    h_power: Float[Array, "1 points"]  # the power of x in h, which is one less than in g
    tau: Float[Array, "1 points"]
    t: Float[Array, "1 points"]

    @classmethod
    def at(
        cls,
        tableau: Tableau,
        x0: Float[Array, "n points"],
        growth: Float[Array, "n points"],
        cost: Float[Array, "n points"],
        power: int,
        tau: float,
        t: Float[Array, "1 points"],
    ) -> Self:
        """At x = x0 exp(growth), for the weight g = x^power / cost. A negative τ runs backward.

        All vectors are in the tableau's order. A component that starts at zero is given h = 0, so
        that it takes no part.
        """
        m = len(tableau.T)
        h_power = power - 1
        x_sign = np.sign(x0)
        log_x = np.log(abs(x0)) + growth
        h_sign = np.sign(tau) * abs(x_sign) * x_sign**h_power
        log_h = np.where(x0 == 0, -np.inf, h_power * log_x) - np.log(cost)

        # r̂ is the residual of the primal rows at the start. No v enters those, so zeros serve.
        large, small = tableau.swapped(x0, np.zeros_like(x0))
        residual, residual_terms = tableau.residual(large, small)
        r_hat = snapped(residual, residual_terms)[:m]
        x_star = tableau.limit[:m]

        # These indices spread the basic part of a vector along the rows of T, and the nonbasic
        # part down its columns.
        basic = np.s_[:m, None]
        nonbasic = np.s_[None, m:]
        T_sign = np.sign(tableau.T)
        log_T = np.log(abs(tableau.T))
        signs = Terms(
            P=T_sign * x_sign[nonbasic] * x_sign[basic],
            Q=T_sign * h_sign[nonbasic] * h_sign[basic],
            K=np.sign(x_star) * x_sign[:m],
            R=np.sign(r_hat) * x_sign[:m],
        )
        logs = Terms(
            P=log_T + log_x[nonbasic] - log_x[basic],
            Q=log_T + log_h[nonbasic] - log_h[basic],
            K=np.log(abs(x_star)) - log_x[:m],
            R=np.log(abs(r_hat)) - log_x[:m],
        )
        return cls(
            signs=signs,
            logs=logs,
            h_sign=h_sign,
            log_h=log_h,
            v_star=tableau.limit[m:],
            h_power=np.full_like(t, h_power),
            tau=np.full_like(t, tau),
            t=t,
        )

    def motion(self, y: Float[Array, "n+1 points"]) -> Motion:
        """The field after a change `y` of log|x| and, in its last row, of t.

        A solver's error leaves each primal row with a defect. In a degenerate row, where x* = 0,
        all the terms vanish, and a constant error would come to outweigh them. So what is held
        constant is the error's share of the terms,

            δ = (1 + ΣP - K - R) / (1 + Σ|P| + |K| + |R|),

        which amounts to changing the data by that share. The derivative of the row is then

            (1 - δ) ξ_B + (P - δ|P|) ξ_N = -τ (R + δ|R|).
        """
        xp = namespace(y)
        m = len(self.signs.K)
        log_residual, residual_decay = self._residual_at(self.t + y[-1:])
        terms = self._terms(y, log_residual)
        P, Q, K, R = terms

        h_N = _capped_exp(self.h_sign[m:], self.log_h[m:] + self.h_power * y[m:-1])
        forcing = -h_N * self.v_star

        defect = (1 + P.sum(axis=1) - K - R) / (1 + abs(P).sum(axis=1) + abs(K) + abs(R))
        adjusted_P = (P - defect[:, None] * abs(P)) / (1 - defect[:, None])
        primal_side = -residual_decay * (R + defect * abs(R)) / (1 - defect)

        # `solve_coupled` takes the equations as a - P b and b - Qᵀa, hence the sign of P.
        right_side = xp.concatenate([primal_side, forcing])
        rates, sign, log_det = solve_coupled(-adjusted_P, Q, 1.0, right_side[:, None])
        return Motion(
            terms=terms,
            forcing=forcing,
            log_residual=log_residual,
            residual_decay=residual_decay,
            defect=defect,
            rates=rates[:, 0],
            sign=sign,
            log_det=log_det,
        )

    def _residual_at(self, t: Float[Array, "1 points"]) -> tuple[Array, Array]:
        """log|r/r0| and the rate at which it falls: -τt and τ, until τt reaches `DECAYED`."""
        xp = namespace(t)
        exponent = self.tau * t
        late = exponent > DECAYED
        # Both branches are computed for every point, so each is kept finite where it is not used.
        late_exponent = DECAYED + xp.log(xp.maximum(exponent / DECAYED, 1.0))
        log_residual = -xp.where(late, late_exponent, exponent)
        late_rate = 1 / xp.where(late, t, 1.0)
        return log_residual, xp.where(late, late_rate, self.tau)

    def _terms(self, y: Float[Array, "n+1 points"], log_residual: Array) -> Terms:
        """P, Q, K and R after a change `y`, in which the logarithm of each is linear."""
        m = len(self.signs.K)
        signs = self.signs
        logs = self.logs
        of_basic = y[:m]
        of_ratios = y[None, m:-1] - y[:m, None]  # the change of log|x_j/x_i|
        return Terms(
            P=_capped_exp(signs.P, logs.P + of_ratios),
            Q=_capped_exp(signs.Q, logs.Q + self.h_power[None] * of_ratios),
            K=_capped_exp(signs.K, logs.K - of_basic),
            R=_capped_exp(signs.R, logs.R + (log_residual - of_basic)),
        )


def _capped_exp(sign: Array, log: Array) -> Array:
    """A number from its sign and logarithm, cut off so that the product of two is finite."""
    xp = namespace(log)
    return sign * xp.exp(xp.minimum(log, HUGE))
