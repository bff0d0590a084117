"""The first integrals in a basis, as n equations in log|x|, log|v| and t.

The flow makes |x|^λ v decay at the rate α, the residual r = Ax - b at the rate τ, and the dual
residual q = Aᵀu + v - c at the rate α. These are its first integrals, (2.3) and (2.4) in the paper.
There q is zero; a start with a v of its own has the *extended* flow. The flow is singular where
M = A D(x/v) Aᵀ is.

Along a trajectory the components of x and v drift hundreds of orders of magnitude apart. Newton's
method in x and v would lose the small ones, and could change their signs. So the integrals are
written in the tableau of a basis B (see `flows.algebra.tableau`), where the linear ones read

    x_B + T x_N = x* + exp(-τt) r̂,        v_N - Tᵀv_B = v* + exp(-αt) q̂.

Here T = B⁻¹N, and x* and v* are the basic solution, or *limit*. The constants r̂ and q̂ are the
residuals of the start in this tableau, and are called its *excess*.
Each equation has one *large member*, x_B or v_N, whose partner v_B or x_N is the *small* one.
Dividing by the large member leaves `Terms` that have no units and stay within the range of float64.
The unknowns are t and the logarithms of the large members, since (2.3),

    λ log|x| + log|v| = constant - αt,

gives the small ones. So the signs and (2.3) hold by construction, and every term is the exponential
of a linear function of the unknowns. Where each equation has come down to a balance of its largest
terms, the solution is a straight line in the unknowns: a *ray*. See docs/method.md.

A vector here has the m basic columns first, and then the rest. The last axis counts the points.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from flows.algebra.lanes import largest, namespace, product, solve, total
from flows.algebra.tableau import Tableau, snapped, weights
from flows.common.arrays import Array, Number

HUGE = 300.0
"""Terms are cut off at the exponential of this, 1e130, so that their squares are finite."""

EXPONENT_ROUNDING = 1 / 8
"""The relative error of a term for each unit of its exponent, in units of `ROUNDING` = 64ε.

An exponent z is stored to about ε|z|, which is then the relative error of exp(z). To allow 8ε is an
empirical margin.
"""


class Decay(NamedTuple):
    """The rates at which |x|^λ v, r and q decay. Negative ones run time backward.

    The last three fields have one row for each equation. By (2.3) its small member is

        constant · |large|^-kappa · exp(-small_rate · t).
    """

    products: Number  # the rate of |x|^λ v
    primal: Number  # the rate of r
    dual: Number  # the rate of q
    lam: Number
    slowest: Number  # the least rate that is not zero, among these three and α/λ
    fastest: Number  # the greatest; t times this counts toward arc length
    excess_rate: Float[Array, "n 1"]  # `primal` for r̂, and `dual` for q̂
    kappa: Float[Array, "n 1"]  # λ where the small member is a v, and 1/λ where it is an x
    small_rate: Float[Array, "n 1"]  # α where it is a v, and α/λ where it is an x

    @classmethod
    def of(cls, m: int, n: int, products: float, primal: float, dual: float, lam: float) -> "Decay":
        """The flow has α, τ and α for the three rates. The central path holds some at zero."""
        basic = np.arange(n)[:, None] < m
        rates = [abs(rate) for rate in (products, primal, dual, products / lam) if rate != 0]
        return cls(
            products=products,
            primal=primal,
            dual=dual,
            lam=lam,
            slowest=min(rates),
            fastest=max(rates),
            excess_rate=np.where(basic, primal, dual),
            kappa=np.where(basic, lam, 1 / lam),
            small_rate=np.where(basic, products, products / lam),
        )

    @property
    def spread(self) -> Number:
        """The slowest rate over the fastest, which is the slowest decay per unit of length."""
        return self.slowest / self.fastest


class Logs(NamedTuple):
    """A point in the order of a tableau, or a change of one."""

    large: Float[Array, "n points"]  # log|x_B|, then log|v_N|
    small: Float[Array, "n points"]  # log|v_B|, then log|x_N|
    t: Float[Array, "1 points"]

    def plus(self, amount: Array | float, change: "Logs") -> "Logs":
        """This point + amount · change."""
        return Logs(
            large=self.large + amount * change.large,
            small=self.small + amount * change.small,
            t=self.t + amount * change.t,
        )

    def times(self, factor: Array) -> "Logs":
        return Logs(large=factor * self.large, small=factor * self.small, t=factor * self.t)

    def dot(self, other: "Logs", decay: Decay) -> Array:
        """The inner product for angles, with t in units of the fastest decay."""
        logs = total(self.large * other.large + self.small * other.small)
        return logs + self.t * other.t * decay.fastest**2

    def size(self, decay: Decay) -> Array:
        """The norm for lengths: the largest entry, which does not grow with n.

        Time counts by the most that it changes the logarithm of a first integral.
        """
        xp = namespace(self.t)
        logs = largest(xp.maximum(abs(self.large), abs(self.small)))
        return xp.maximum(logs, abs(self.t) * decay.fastest)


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
        """The sum on the left side of each equation: Σ_j P_ij for the first m, then Σ_i Q_ij."""
        return namespace(self.K).concatenate([self.P.sum(axis=1), self.Q.sum(axis=0)])

    def absolute(self) -> "Terms":
        return Terms(P=abs(self.P), Q=abs(self.Q), K=abs(self.K), R=abs(self.R))


class Equations(NamedTuple):
    """The equations of some starts, each in its own basis. Nothing here changes with time.

    A term is kept as a sign and a logarithm, and the sign 0 leaves it out. That serves two cases:

    - A small member that starts at zero stays there. Its large partner is then `free`: it enters
      no other equation, and may cross zero. So its own equation is left out while the others are
      solved, and gives its value afterwards (`continuation.members`).
    - Columns whose terms in Ax cancel for all time, as equal halves of a free variable do, are
      `muted` (see `parallel`). They are never basic, and their terms P are left out.
    """

    tableau: Tableau
    excess: Float[Array, "n points"]  # r̂, then q̂
    start: Logs
    large_sign: Float[Array, "n points"]
    small_sign: Float[Array, "n points"]
    log_T: Float[Array, "m n-m points"]
    log_limit: Float[Array, "n points"]  # log|x*|, then log|v*|
    log_excess: Float[Array, "n points"]
    signs: Terms
    muted: Bool[Array, "n points"]

    @classmethod
    def of(
        cls, tableau: Tableau, x0: Array, v0: Array, extended: Array, muted: Array
    ) -> "Equations":
        """From starts in the tableau's order. q̂ is zero unless a start's flow is `extended`."""
        xp = namespace(x0)
        m = len(tableau.T)
        large, small = tableau.swapped(x0, v0)
        residual, term_sizes = tableau.residual(large, small)
        excess = xp.where(tableau.basic | extended, snapped(residual, term_sizes), 0.0)

        large_sign = xp.sign(large)
        small_sign = xp.sign(small)
        T_sign = xp.sign(tableau.T)
        # Each equation is divided by its large member. A zero here drops that of a free member.
        divisor_sign = large_sign * abs(small_sign)
        unmuted_sign = small_sign * ~muted
        signs = Terms(
            P=T_sign * unmuted_sign[None, m:] * divisor_sign[:m, None],
            Q=-T_sign * small_sign[:m, None] * divisor_sign[None, m:],
            K=xp.sign(tableau.limit) * divisor_sign,
            R=xp.sign(excess) * divisor_sign,
        )
        return cls(
            tableau=tableau,
            excess=excess,
            start=Logs(large=xp.log(abs(large)), small=xp.log(abs(small)), t=xp.zeros_like(x0[:1])),
            large_sign=large_sign,
            small_sign=small_sign,
            log_T=xp.log(abs(tableau.T)),
            log_limit=xp.log(abs(tableau.limit)),
            log_excess=xp.log(abs(excess)),
            signs=signs,
            muted=muted,
        )

    @property
    def m(self) -> int:
        """The number of basic columns."""
        return len(self.log_T)

    @property
    def free(self) -> Bool[Array, "n points"]:
        """The large members whose partners are zero."""
        return self.small_sign == 0

    @property
    def definite(self) -> Bool[Array, "1 points"]:
        """Whether x/v has one sign throughout, so that M is definite and never singular."""
        pair_signs = self.large_sign * self.small_sign
        return abs(total(pair_signs)) == total(abs(pair_signs))

    @property
    def parity(self) -> Float[Array, "1 points"]:
        """The sign of Π x_B/v_B, by which det M differs from the determinant of these equations."""
        xp = namespace(self.large_sign)
        basic_signs = (self.large_sign * self.small_sign)[: self.m]
        return xp.where(basic_signs < 0, -1.0, 1.0).prod(axis=0, keepdims=True)

    def weights(self, y: Logs) -> Float[Array, "n points"]:
        """log √|x/v|, by which `tableau.heaviest` chooses the basis. A muted x counts as zero."""
        log_x, log_v = self.tableau.swapped(y.large, y.small)
        log_x = namespace(log_x).where(self.muted, -np.inf, log_x)
        return weights(log_x, log_v)

    def change(self, decay: Decay, large: Array, t: Array) -> Logs:
        """A change of the large members and of t, with that of the small ones by (2.3)."""
        small = -(decay.kappa * large + decay.small_rate * t)
        return Logs(large=large, small=namespace(t).where(self.free, 0.0, small), t=t)

    def exponents(self, decay: Decay, y: Logs) -> Terms:
        """What a point, or a change of it, adds to the logarithm of each term."""
        m = self.m
        return Terms(
            P=y.small[None, m:] - y.large[:m, None],
            Q=y.small[:m, None] - y.large[None, m:],
            K=-y.large,
            R=-y.large - decay.excess_rate * y.t,
        )

    def log_terms(self, decay: Decay, y: Logs) -> Terms:
        """The logarithm of the size of each term at a point."""
        exponents = self.exponents(decay, y)
        return Terms(
            P=exponents.P + self.log_T,
            Q=exponents.Q + self.log_T,
            K=exponents.K + self.log_limit,
            R=exponents.R + self.log_excess,
        )

    def terms(self, logs: Terms) -> Terms:
        """The value of each term, from `log_terms`."""
        xp = namespace(logs.K)

        def value(sign: Array, log: Array) -> Array:
            return sign * xp.exp(xp.minimum(log, HUGE))

        return Terms(
            P=value(self.signs.P, logs.P),
            Q=value(self.signs.Q, logs.Q),
            K=value(self.signs.K, logs.K),
            R=value(self.signs.R, logs.R),
        )


def effect(logs: Terms, log_changes: Terms) -> Float[Array, "1 points"]:
    """The size of a correction: the most that it changes the logarithm of a term.

    Newton's method errs only through the curvature of the terms, so this tells whether it
    converges. The change Δ of a logarithm ℓ counts as |Δ| / max(1, -ℓ), since a term that has
    vanished hardly matters. To count it in full would make the steps short at an extreme λ, where
    by (2.3) a small member moves λ or 1/λ times as much as its partner.
    """
    xp = namespace(logs.K)
    most = xp.zeros_like(logs.K[:1])
    for log, log_change in zip(logs, log_changes, strict=True):
        counted = abs(log_change / xp.minimum(log, -1.0))
        most = xp.maximum(most, largest(counted.reshape(-1, most.size)))
    return most


class Linearised(NamedTuple):
    """What one factorisation tells of a point near the branch."""

    terms: Terms
    logs: Terms  # of their sizes
    misfit: Array  # the largest residual of an equation, as a share of all its terms
    correction: Logs  # Newton's step toward the branch, which may move t
    velocity: Logs  # the field: the change along the branch for dt = 1
    sign: Array  # that of det M
    log_det: Array  # of M scaled by the basis: it is 0 near a vertex, and -inf at a fold


def linearise(equations: Equations, decay: Decay, y: Logs, hold_time: Array) -> Linearised:
    """Newton's correction and the field at a point, from one factorisation.

    Let a and b be the changes of log|x_B| and log|v_N|. Linearise the equations of the tableau,
    take the changes of the small members from (2.3), and divide by the large members:

        a - P b/λ = residual + rate dt,    residual = K + R - 1 - ΣP,    rate = (α/λ) ΣP - τR
        b - λ Qᵀa = residual + rate dt,    residual = K + R - 1 - ΣQ,    rate = α ΣQ - αR

    `rate` is how fast the residual would grow if the large members stood still. The field is the
    solution for `rate` alone. The correction has dt = 0 for the points in `hold_time`.
    """
    xp = namespace(y.t)
    logs = equations.log_terms(decay, y)
    terms = equations.terms(logs)
    sums = terms.per_equation()
    residual, noise, term_sizes = _residual(equations, decay, y, terms, sums)
    misfit = largest(abs(residual) / term_sizes)
    coupling_rate = decay.small_rate / decay.kappa  # α/λ for the sums of P, and α for those of Q
    rate = sums * coupling_rate - decay.excess_rate * terms.R

    # If a large member reaches zero in finite time, its R and so its rate become huge, and that
    # equation all but fixes t. Meeting it by a change of t first keeps the solve from overflowing.
    # This dt minimises |residual + rate dt|² + (fastest dt)².
    best_dt = -total(rate * residual) / (total(rate**2) + decay.fastest**2)
    dt = xp.where(hold_time, 0.0, best_dt)
    residual = snapped(residual + dt * rate, noise)

    solved = solve_coupled(terms.P, terms.Q, decay.lam, xp.stack([residual, rate], axis=1))
    return Linearised(
        terms=terms,
        logs=logs,
        misfit=misfit,
        correction=equations.change(decay, solved.solution[:, 0], dt),
        velocity=equations.change(decay, solved.solution[:, 1], xp.ones_like(dt)),
        sign=solved.sign * equations.parity,
        log_det=solved.log_det,
    )


def _residual(
    equations: Equations, decay: Decay, y: Logs, terms: Terms, sums: Array
) -> tuple[Array, Array, Array]:
    """K + R - 1 - `sums` for each equation, its rounding error, and the sum of its terms' sizes.

    The error is in units of `ROUNDING`. A residual within it is set to zero, since an
    ill-conditioned solve would magnify it.
    """
    xp = namespace(y.t)
    sizes = terms.absolute()
    # A term that counts has an exponent about as big as log|large|. That of R also holds the decay.
    relative_noise = (1 + abs(y.large)) * EXPONENT_ROUNDING
    decay_noise = sizes.R * abs(decay.excess_rate * y.t) * EXPONENT_ROUNDING

    # In an escape K and R are huge, and cancel. Once their sum is zero to rounding it is taken as
    # exact, lest their noise drown the terms on the left. If the right sides of two equations
    # vanish at the same time, only those terms tell how fast each large member falls.
    right_size = sizes.K + sizes.R
    right_noise = right_size * relative_noise + decay_noise
    right_side = snapped(terms.K + terms.R, right_noise)
    left_size = 1 + sizes.per_equation()
    noise = left_size * relative_noise + xp.where(right_side == 0, 0.0, right_noise)

    residual = xp.where(equations.free, 0.0, right_side - 1 - sums)
    return snapped(residual, noise), noise, left_size + right_size


class CoupledSolution(NamedTuple):
    """The answer of `solve_coupled`, with the determinant of its system, det(I - PQᵀ)."""

    solution: Float[Array, "n k points"]  # a above b, for each of k right sides
    sign: Float[Array, "1 points"]
    log_det: Float[Array, "1 points"]


def solve_coupled(
    P: Array, Q: Array, lam: Number, right: Float[Array, "n k points"]
) -> CoupledSolution:
    """Solve a - P b/λ = right[:m] and b - λ Qᵀa = right[m:].

    The longer of a and b is eliminated, which leaves a system of order min(m, n - m). Its
    determinant is the same either way, since det(I - FG) = det(I - GF).
    """
    m = len(P)
    n = len(right)
    upper = P * (1 / lam)
    lower = Q.swapaxes(0, 1) * lam
    if m <= n - m:
        a, sign, log_det = _solve_schur_complement(upper, lower, right[:m], right[m:])
        b = right[m:] + product(lower, a)
    else:
        b, sign, log_det = _solve_schur_complement(lower, upper, right[m:], right[:m])
        a = right[:m] + product(upper, b)
    solution = namespace(right).concatenate([a, b])
    return CoupledSolution(solution=solution, sign=sign, log_det=log_det)


def _solve_schur_complement(F: Array, G: Array, f: Array, g: Array) -> tuple[Array, Array, Array]:
    """Put z = g + Gy into y - Fz = f, and `solve` what is left: (I - FG) y = f + Fg."""
    identity = np.eye(len(F))[:, :, None]
    return solve(identity - product(F, G), f + product(F, g))


def determinant(P: Array, Q: Array) -> tuple[Array, Array]:
    """The sign and logarithm of det(I - PQᵀ), which is det M over (det B)² Π x_B/v_B."""
    m, nonbasic, points = P.shape
    no_right_sides = namespace(P).zeros((m + nonbasic, 0, points))
    solved = solve_coupled(P, Q, 1.0, no_right_sides)
    return solved.sign, solved.log_det


def clearance(equations: Equations, terms: Terms) -> Float[Array, "1 points"]:
    """A lower bound on sinh d, where d is the distance to the singular set in the log|x/v|.

    Let M⁺ = A D(|x/v|) Aᵀ, and let 1/θ be an eigenvalue of X = M⁻¹M⁺. Each θ is real, and lies in
    [-1, 1]. If no log|x/v| changes by more than d, no θ reaches zero unless tanh d ≥ |θ|. So the
    distance d of the least |θ| has 1/sinh² d = 1/θ² - 1. The sum of that over all θ is
    trace(X²) less the order of X, which needs no eigenvalues and errs on the safe side.

    In the tableau X is similar to (I - PQᵀ)⁻¹(S_B - P S_N Qᵀ), where S has the signs of x/v.
    """
    xp = namespace(terms.K)
    m = equations.m
    signs = xp.where(equations.large_sign * equations.small_sign < 0, -1.0, 1.0)
    transposed_Q = terms.Q.swapaxes(0, 1)
    # The dual problem has the same singular set, so the smaller of the two systems serves.
    if m <= len(signs) - m:
        X = _unsigned_over_signed(terms.P, transposed_Q, signs[:m], signs[m:])
    else:
        X = _unsigned_over_signed(transposed_Q, terms.P, signs[m:], signs[:m])
    trace_of_square = total((X * X.swapaxes(0, 1)).sum(axis=0))
    inverse_sinh_squared = xp.maximum(trace_of_square - len(X), 0.0)  # rounding may be below 0
    return 1 / xp.sqrt(inverse_sinh_squared)


def _unsigned_over_signed(F: Array, G: Array, row_signs: Array, column_signs: Array) -> Array:
    """X of `clearance`, given the signs of x/v that belong to the rows and to the columns of F."""
    identity = np.eye(len(F))[:, :, None]
    signed = identity - product(F, G)
    unsigned = identity * row_signs[None] - product(F * column_signs[None], G)
    return solve(signed, unsigned).solution
