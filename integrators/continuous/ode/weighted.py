"""The field of a projection flow in a tableau, for the logarithms of x.

Each row of Ax = b + exp(-τt) r0, over its x_B, reads 1 + ΣP = K + R as in `logarithms`. With
h = g(x)/x, the rates ξ = x'/x are -h v. So the derivative of those rows and the dual equations are

    ξ_B + P ξ_N = -τR,        ξ_N - Qᵀξ_B = -h_N v*,        where Q = T h_N / h_B.

Nothing here has units, cancels near a vertex, or leaves the range of float64.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from flows.algebra.lanes import namespace
from flows.algebra.tableau import Tableau, snapped
from flows.common.arrays import Array

from ..roots.logarithms import HUGE, Terms, solve_coupled

FADED = 650.0
"""Once the residual has underflowed it falls only like 1/t, so that it keeps no step short."""


class Motion(NamedTuple):
    """The field at some points, and what it was made of."""

    terms: Terms
    drive: Float[Array, "n-m points"]  # -h_N v*
    faded: Float[Array, "1 points"]  # log|r/r0|
    fading: Float[Array, "1 points"]  # the rate at which that falls
    miss: Float[Array, "m points"]  # of each row, as a share of its terms
    rates: Float[Array, "n points"]  # ξ
    sign: Float[Array, "1 points"]  # it changes with that of det A G Aᵀ
    log_det: Float[Array, "1 points"]  # of that matrix scaled by the basis


class Weighted(NamedTuple):
    """The terms at some points, as signs and logarithms. Those of R are at t = 0."""

    signs: Terms
    logs: Terms
    h_sign: Float[Array, "n points"]  # negated to run backward, as τ is
    log_h: Float[Array, "n points"]
    v_star: Float[Array, "n-m points"]
    power: Float[Array, "1 points"]  # of x in h
    tau: Float[Array, "1 points"]
    t: Float[Array, "1 points"]

    @classmethod
    def at(
        cls,
        tableau: Tableau,
        x0: Array,
        grown: Array,
        cost: Array,
        power: int,
        tau: float,
        t: Array,
    ) -> "Weighted":
        """For g = x^power / cost at x = x0 exp(grown), in the tableau's order. A zero has h = 0."""
        m, ones = len(tableau.T), np.ones_like(t)
        sign, log_x = np.sign(x0), np.log(abs(x0)) + grown
        h_sign = np.sign(tau) * abs(sign) * sign ** (power - 1)
        log_h = np.where(x0 == 0, -np.inf, (power - 1) * log_x) - np.log(cost)
        excess = snapped(*tableau.residual(*tableau.swapped(x0, 0 * x0)))[:m]
        T, limit = tableau.T, tableau.limit[:m]
        B, N = np.s_[:m, None], np.s_[None, m:]  # spread a vector along the rows or columns of T
        signs = Terms(
            P=np.sign(T) * sign[N] * sign[B],
            Q=np.sign(T) * h_sign[N] * h_sign[B],
            K=np.sign(limit) * sign[:m],
            R=np.sign(excess) * sign[:m],
        )
        logs = Terms(
            P=np.log(abs(T)) + log_x[N] - log_x[B],
            Q=np.log(abs(T)) + log_h[N] - log_h[B],
            K=np.log(abs(limit)) - log_x[:m],
            R=np.log(abs(excess)) - log_x[:m],
        )
        return cls(signs, logs, h_sign, log_h, tableau.limit[m:], (power - 1) * ones, tau * ones, t)

    def motion(self, y: Float[Array, "n+1 points"]) -> Motion:
        """After a change `y` of the logarithms and, in its last row, of t."""
        xp, m, t = namespace(y), len(self.signs.K), self.t + y[-1:]
        late = self.tau * t > FADED
        faded = -xp.where(late, FADED + xp.log(xp.maximum(self.tau * t / FADED, 1.0)), self.tau * t)
        fading = xp.where(late, 1 / xp.where(late, t, 1.0), self.tau)
        ratios = y[None, m:-1] - y[:m, None]
        changes = Terms(P=ratios, Q=self.power[None] * ratios, K=-y[:m], R=faded - y[:m])
        P, Q, K, R = (
            sign * xp.exp(xp.minimum(log + change, HUGE))
            for sign, log, change in zip(self.signs, self.logs, changes, strict=True)
        )
        h = self.h_sign[m:] * xp.exp(xp.minimum(self.log_h[m:] + self.power * y[m:-1], HUGE))
        drive = -h * self.v_star
        # A solver's error in a row would outlast the terms of a degenerate one. So it is the
        # error's share of the terms that is held constant, which changes the data by that share.
        miss = (1 + P.sum(axis=1) - K - R) / (1 + abs(P).sum(axis=1) + abs(K) + abs(R))
        held = (P - miss[:, None] * abs(P)) / (1 - miss[:, None])
        right = xp.concatenate([-fading * (R + miss * abs(R)) / (1 - miss), drive])
        rates, sign, log_det = solve_coupled(-held, Q, 1.0, right[:, None])
        return Motion(Terms(P, Q, K, R), drive, faded, fading, miss, rates[:, 0], sign, log_det)
