"""The first integrals in a basis, as n equations in log|x|, log|v| and t.

    x_B + T x_N = x* + exp(-τt) r̂,        v_N - Tᵀv_B = v* + exp(-αt) q̂

Each equation has one *large member*, x_B or v_N, whose partner v_B or x_N is the *small* one; see
`tableau`. Dividing by the large member leaves `Terms` that have no units and stay within the range
of float64. The unknowns are t and the logarithms of the large members, since (2.3),

    λ log|x| + log|v| = constant - αt,

gives the small ones. So the signs and (2.3) hold by construction, and every term is the exponential
of a linear function of the unknowns. Where each equation has come down to a balance of its largest
terms, the solution is a straight line in the unknowns: a *ray*. See docs/method.md.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from flows.algebra.lanes import largest, namespace, product, solve, total
from flows.algebra.tableau import Tableau, snapped, weights
from flows.common.arrays import Array, Number

HUGE = 300.0
"""Terms are cut off at the exponential of this, so that their squares are finite."""


class Decay(NamedTuple):
    """The rates at which |x|^λ v, r and q decay. Negative ones run time backward."""

    products: Number
    primal: Number
    dual: Number
    lam: Number
    slowest: Number  # the unit in which time counts toward arc length
    excess: Float[Array, "n 1"]  # `primal` above `dual`, as the equations are ordered
    # By (2.3), each small member is a constant times |large|^-kappa exp(-small t).
    kappa: Float[Array, "n 1"]
    small: Float[Array, "n 1"]

    @classmethod
    def of(cls, m: int, n: int, products: float, primal: float, dual: float, lam: float) -> "Decay":
        """The flow has α, τ and α for the three rates. The central path holds some at zero."""
        basic = np.arange(n)[:, None] < m
        slowest = min(abs(rate) for rate in (products, primal, dual, products / lam) if rate)
        excess, kappa = np.where(basic, primal, dual), np.where(basic, lam, 1 / lam)
        small = np.where(basic, products, products / lam)
        return cls(products, primal, dual, lam, slowest, excess, kappa, small)


class Logs(NamedTuple):
    """A point in the order of a tableau, or a change of one."""

    large: Float[Array, "n points"]
    small: Float[Array, "n points"]
    t: Float[Array, "1 points"]

    def plus(self, amount: Array | float, change: "Logs") -> "Logs":
        large, small, t = change
        return Logs(self.large + amount * large, self.small + amount * small, self.t + amount * t)

    def times(self, factor: Array) -> "Logs":
        return Logs(factor * self.large, factor * self.small, factor * self.t)

    def dot(self, other: "Logs", decay: Decay) -> Array:
        """The inner product for angles, with t in units of the slowest decay."""
        logs = total(self.large * other.large + self.small * other.small)
        return logs + self.t * other.t * decay.slowest**2

    def size(self, decay: Decay) -> Array:
        """The norm for lengths: the largest entry, which does not grow with n."""
        xp = namespace(self.t)
        logs = largest(xp.maximum(abs(self.large), abs(self.small)))
        return xp.maximum(logs, abs(self.t) * decay.slowest)


class Terms(NamedTuple):
    """The terms of the equations over their large members, or their signs or logarithms.

    For a basic column i and a nonbasic column j:

        1 + Σ_j P_ij = K_i + R_i     P_ij =  T_ij x_j/x_i     K_i = x*_i/x_i
        1 + Σ_i Q_ij = K_j + R_j     Q_ij = -T_ij v_i/v_j     K_j = v*_j/v_j

    and R_i = exp(-τt) r̂_i/x_i, R_j = exp(-αt) q̂_j/v_j. At a nondegenerate vertex K is 1 and the
    rest are 0.
    """

    P: Float[Array, "m n-m points"]  # of T x_N, summed along its rows
    Q: Float[Array, "m n-m points"]  # of -Tᵀv_B, summed down its columns
    K: Float[Array, "n points"]  # of x* and v*
    R: Float[Array, "n points"]  # of r̂ and q̂

    def per_equation(self) -> Float[Array, "n points"]:
        """ΣP above ΣQ."""
        return namespace(self.K).concatenate([self.P.sum(axis=1), self.Q.sum(axis=0)])


class Equations(NamedTuple):
    """The equations of some starts, each in its own basis.

    Where the small member starts at zero it stays there. The large one is then `free`: it enters
    no other equation, may cross zero, and follows from its own, whose terms have the sign 0.
    A `muted` column (see `parallel`) is never basic, and its terms P have the sign 0.
    """

    tableau: Tableau
    excess: Float[Array, "n points"]  # r̂ and q̂
    start: Logs
    large_sign: Float[Array, "n points"]
    small_sign: Float[Array, "n points"]
    log_T: Float[Array, "m n-m points"]
    log_limit: Float[Array, "n points"]
    log_excess: Float[Array, "n points"]
    signs: Terms
    muted: Bool[Array, "n points"]

    @classmethod
    def of(
        cls, tableau: Tableau, x0: Array, v0: Array, extended: Array, muted: Array
    ) -> "Equations":
        """From starts in the tableau's order. q̂ is zero unless a start's flow is `extended`."""
        xp, m = namespace(x0), len(tableau.T)
        large, small = tableau.swapped(x0, v0)
        excess = xp.where(tableau.basic | extended, snapped(*tableau.residual(large, small)), 0.0)
        large_sign, small_sign, T_sign = xp.sign(large), xp.sign(small), xp.sign(tableau.T)
        own = large_sign * abs(small_sign)  # of the divisor; zero drops a free member's equation
        signs = Terms(
            P=T_sign * (small_sign * ~muted)[None, m:] * own[:m, None],
            Q=-T_sign * small_sign[:m, None] * own[None, m:],
            K=xp.sign(tableau.limit) * own,
            R=xp.sign(excess) * own,
        )
        start = Logs(xp.log(abs(large)), xp.log(abs(small)), xp.zeros_like(x0[:1]))
        return cls(
            tableau=tableau,
            excess=excess,
            start=start,
            large_sign=large_sign,
            small_sign=small_sign,
            log_T=xp.log(abs(tableau.T)),
            log_limit=xp.log(abs(tableau.limit)),
            log_excess=xp.log(abs(excess)),
            signs=signs,
            muted=muted,
        )

    @property
    def free(self) -> Bool[Array, "n points"]:
        return self.small_sign == 0

    @property
    def definite(self) -> Bool[Array, "1 points"]:
        """Whether x/v has one sign throughout, so that M can never be singular (Lemma 2)."""
        pairs = self.large_sign * self.small_sign
        return abs(total(pairs)) == total(abs(pairs))

    @property
    def parity(self) -> Float[Array, "1 points"]:
        """The sign of Π x_B/v_B, by which det M differs from the determinant of these equations."""
        pairs = (self.large_sign * self.small_sign)[: len(self.log_T)]
        return namespace(pairs).where(pairs < 0, -1.0, 1.0).prod(axis=0, keepdims=True)

    def weights(self, y: Logs) -> Float[Array, "n points"]:
        """Those by which the heaviest basis is chosen. A muted x counts as zero."""
        log_x, log_v = self.tableau.swapped(y.large, y.small)
        return weights(namespace(log_x).where(self.muted, -np.inf, log_x), log_v)

    def change(self, decay: Decay, large: Array, t: Array) -> Logs:
        """A change of the large members and of t, with that of the small ones by (2.3)."""
        small = -(decay.kappa * large + decay.small * t)
        return Logs(large, namespace(t).where(self.free, 0.0, small), t)

    def exponents(self, decay: Decay, y: Logs) -> Terms:
        """What a point, or a change of it, adds to the logarithm of each term."""
        m = len(self.log_T)
        return Terms(
            P=y.small[None, m:] - y.large[:m, None],
            Q=y.small[:m, None] - y.large[None, m:],
            K=-y.large,
            R=-y.large - decay.excess * y.t,
        )

    def log_terms(self, decay: Decay, y: Logs) -> Terms:
        P, Q, K, R = self.exponents(decay, y)
        return Terms(P + self.log_T, Q + self.log_T, K + self.log_limit, R + self.log_excess)

    def terms(self, decay: Decay, y: Logs) -> Terms:
        xp = namespace(y.t)
        pairs = zip(self.signs, self.log_terms(decay, y), strict=True)
        return Terms(*(sign * xp.exp(xp.minimum(log, HUGE)) for sign, log in pairs))


class Linearised(NamedTuple):
    terms: Terms
    correction: Logs  # Newton's step toward the curve, which may move t
    motion: Logs  # the field
    sign: Array  # that of det M
    log_det: Array  # of M scaled by the basis: it is 0 near a vertex, and -inf at a fold


def linearise(equations: Equations, decay: Decay, y: Logs, hold_time: Array) -> Linearised:
    """Newton's correction and the field at a point, from one factorisation.

    With a and b the changes of log|x_B| and log|v_N|, and miss = K + R - 1 - ΣP (or ΣQ),

        a - P b/λ = miss + drive dt,        drive = (α/λ) ΣP - τR
        b - λ Qᵀa = miss + drive dt,        drive = α ΣQ - αR

    The field is the solution for `drive` alone.
    """
    xp, terms = namespace(y.t), equations.terms(decay, y)
    sums = terms.per_equation()
    sizes = Terms(*map(abs, terms))
    right_size = sizes.K + sizes.R
    # A term is only as accurate as its exponent: here to ROUNDING/8 = 8ε for each unit of that.
    # A miss within this noise is set to zero, since an ill-conditioned solve would magnify it.
    exponent = (1 + abs(y.large) + abs(decay.excess * y.t)) / 8
    # Where the right side is zero to rounding, the other terms still count: that keeps two
    # equations in step when they vanish together in an escape.
    side = snapped(terms.K + terms.R, right_size * exponent)
    noise = (1 + sizes.per_equation() + right_size * (side != 0)) * exponent
    miss = snapped(xp.where(equations.free, 0.0, side - 1 - sums), noise)
    # How fast the equations would come to miss, if only t changed.
    drive = sums * (decay.small / decay.kappa) - decay.excess * terms.R
    # Toward an escape one equation all but fixes t. Meeting it first keeps the solve in range.
    # This dt minimises |miss + drive dt|² + (slowest dt)².
    dt = xp.where(hold_time, 0.0, -total(drive * miss) / (total(drive**2) + decay.slowest**2))
    miss = snapped(miss + dt * drive, noise)
    right = xp.stack([miss, drive], axis=1)
    found, sign, log_det = solve_coupled(terms.P, terms.Q, decay.lam, right)
    return Linearised(
        terms=terms,
        correction=equations.change(decay, found[:, 0], dt),
        motion=equations.change(decay, found[:, 1], xp.ones_like(dt)),
        sign=sign * equations.parity,
        log_det=log_det,
    )


def solve_coupled(
    P: Array, Q: Array, lam: Number, right: Float[Array, "n k points"]
) -> tuple[Float[Array, "n k points"], Array, Array]:
    """Solve a - P b/λ = right[:m], b - λ Qᵀa = right[m:]: a above b, and the `determinant`.

    The longer of a and b is eliminated, which leaves a system of order min(m, n - m).
    """
    m = len(P)
    P, Q = P * (1 / lam), Q.swapaxes(0, 1) * lam
    if 2 * m <= len(right):
        a, b, sign, log_det = _by_schur_complement(P, Q, right[:m], right[m:])
    else:
        b, a, sign, log_det = _by_schur_complement(Q, P, right[m:], right[:m])
    return namespace(right).concatenate([a, b]), sign, log_det


def _by_schur_complement(F: Array, G: Array, f: Array, g: Array) -> tuple[Array, ...]:
    """y and z with y - Fz = f and z - Gy = g, then the sign and logarithm of det(I - FG)."""
    y, sign, log_det = solve(np.eye(len(F))[:, :, None] - product(F, G), f + product(F, g))
    return y, g + product(G, y), sign, log_det


def determinant(P: Array, Q: Array) -> tuple[Array, Array]:
    """The sign and logarithm of det(I - PQᵀ), which is det M over (det B)² Π x_B/v_B."""
    m, k, points = P.shape
    return solve_coupled(P, Q, 1.0, right=namespace(P).zeros((m + k, 0, points)))[1:]
