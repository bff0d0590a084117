"""Check a status on the problem as the user stated it: a solution, or a certificate.

Nothing here knows of the standard form or of the flow. The problem is taken as a minimisation,

    minimise cᵀx    subject to    row_lower ≤ Ax ≤ row_upper,    lower ≤ x ≤ upper.

Rows have *limits* and variables have *bounds*. A multiplier y is positive on a row held at its
lower limit and negative at its upper, and so is a reduced cost z = c - Aᵀy at a bound. The *terms*
of a sum such as Ax are |A||x|, the size to which its rounding is proportional.

`Verifier` measures how far x and y are from optimal. Each error is relative to a *size*: the datum
that it concerns, plus a *unit* in case that is zero, plus a small share of the sum's terms. A unit
is 1 for ordinary data, and otherwise follows their *typical* magnitude; see `_unit` and `_typical`.

`Certifier` makes a rough direction, which the caller has guessed, into a proof that there is no
optimum. Both take the scales that equilibrate A, so that their tests depend little on the user's
units. Constants that are not derived here are empirical.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from flows import GeneralForm

from .newton import SparseLU

ROUNDOFF = 2e-15
"""The share of its terms, about 10 ε, to which the value of a row can be known."""

TERMS_WEIGHT = 1e-4
"""The weight of a sum's terms in the size against which its error is judged."""

LEAST_UNIT = 1e-6
"""The least unit of a row or a cost, as a share of its typical size. Below it lies roundoff."""

OBJECTIVE_TERMS_WEIGHT = 1e-6
"""The weight of the objective's terms in its size, for an objective whose terms cancel."""

CREDIBLE_TYPICALS = 100
CREDIBLE_UNITS = 1e6
"""A runaway x must not loosen the test of the gap. So Σ|c_j x_j| off the bounds counts for at most

    CREDIBLE_TYPICALS · typical objective + CREDIBLE_UNITS · unit of the objective.
"""

CANCELLATION = 1e6
"""Terms this many times a row's value plus its typical limit are too large to show it feasible."""

STANDS_FOR_INFINITY = 1e15
"""A limit, bound or cost this large is not counted among the typical ones."""


@dataclass(frozen=True, eq=False)
class Solution:
    """A point within its bounds, multipliers of the right signs, and their relative errors."""

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    primal_residual: float
    dual_residual: float
    gap: float

    @property
    def error(self) -> float:
        """The largest of the three errors, and infinite if any is NaN."""
        error = np.max([self.primal_residual, self.dual_residual, self.gap])
        return float(error) if np.isfinite(error) else np.inf


class Verifier:
    """The checks of a solution to one problem, to the relative tolerance `tol`."""

    def __init__(
        self, general: GeneralForm, row_scales: np.ndarray, column_scales: np.ndarray, tol: float
    ) -> None:
        self.general = general
        self.tol = tol
        self.A = general.A
        self.AT = general.A.T
        self.c = general.sense * general.c
        self.magnitudes = abs(self.A)
        self.magnitudes_T = self.magnitudes.T

        # The typical sizes are found in the equilibrated problem, and scaled back for each row or
        # column.
        limits_and_bounds = [
            row_scales * general.row_lower,
            row_scales * general.row_upper,
            general.lower / column_scales,
            general.upper / column_scales,
        ]
        typical_limit = _typical(np.concatenate(limits_and_bounds))
        typical_cost = _typical(column_scales * self.c)
        self.typical_row = typical_limit / row_scales
        self.typical_objective = typical_limit * typical_cost

        # Unlike a typical size, a unit hardly grows with the data, so that errors stay absolute.
        self.row_unit = _unit(typical_limit, row_scales)
        self.cost_unit = _unit(typical_cost, column_scales)
        self.objective_unit = min(1.0, self.typical_objective)

    def feasibility(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        """`x` moved within its bounds, and its largest relative violation of a row."""
        general = self.general
        x = np.clip(x, general.lower, general.upper)
        values = self.A @ x
        nearest = np.clip(values, general.row_lower, general.row_upper)
        size = np.abs(nearest) + self.row_unit + TERMS_WEIGHT * (self.magnitudes @ np.abs(x))
        violations = np.abs(values - nearest) / size
        return x, float(violations.max(initial=0.0))

    def solution(self, x: np.ndarray, y: np.ndarray) -> Solution:
        """How far `x` and `y` are from the conditions of optimality."""
        general = self.general
        x, primal_residual = self.feasibility(x)
        y, row_limit = _with_finite_limits(y, general)
        z = self.c - self.AT @ y

        # A reduced cost is the multiplier of the bound that its sign points to, or else an error in
        # c. It is an error if there is no such bound. One within the tolerance may be read either
        # way, and is an error if that adds less to the gap. A multiplier adds |z (x - bound)|. An
        # error is the change -z of c that would remove it, and so adds |z x|, like a bound of 0.
        size = np.abs(self.c) + self.cost_unit + TERMS_WEIGHT * (self.magnitudes_T @ np.abs(y))
        bound = np.where(z > 0, general.lower, general.upper)
        within_tolerance = np.abs(z) <= self.tol * size
        bound_is_far = np.abs(x - bound) > np.abs(x)
        is_error = np.isinf(bound) | (within_tolerance & bound_is_far)
        dual_residual = (np.abs(z) / size)[is_error].max(initial=0.0)

        gap = self._gap(x, y, z, row_limit, bound=np.where(is_error, 0.0, bound))
        return Solution(
            x=x,
            y=y,
            z=z,
            primal_residual=primal_residual,
            dual_residual=float(dual_residual),
            gap=float(gap / self.objective_size(x)),
        )

    def _gap(
        self, x: np.ndarray, y: np.ndarray, z: np.ndarray, row_limit: np.ndarray, bound: np.ndarray
    ) -> float:
        """Up to roundoff, a bound on the difference of the primal and the dual objective.

        That difference is yᵀ(Ax - row_limit) + zᵀ(x - bound). Here all its summands are taken
        positive, so that errors cannot cancel.
        """
        roundoff = ROUNDOFF * (self.magnitudes @ np.abs(x))
        to_limit = np.maximum(np.abs(self.A @ x - row_limit) - roundoff, 0.0)
        of_rows = np.abs(y) @ to_limit
        of_bounds = np.abs(z) @ np.abs(x - bound)
        # At a very large x the objective itself has lost its digits.
        of_objective = (np.finfo(float).eps * np.abs(self.c)) @ np.abs(x)
        return of_rows + of_bounds + of_objective

    def objective_size(self, x: np.ndarray) -> float:
        """What the gap is relative to. Neither a large constant nor a runaway x loosens it."""
        general = self.general
        summands = self.c * x
        value = summands.sum()
        with_constant = value + general.sense * general.constant
        # A constant that cancels the value does tighten it, since the user sees only their sum.
        size = min(abs(value), abs(with_constant)) + self.objective_unit

        # The term of a variable at a bound is set by the problem's data. The others may be large
        # only because x has run away, so they count up to a limit.
        terms = np.abs(summands)
        at_bound = (x == general.lower) | (x == general.upper)
        credible_terms = (
            terms[at_bound].sum()
            + CREDIBLE_TYPICALS * self.typical_objective
            + CREDIBLE_UNITS * self.objective_unit
        )
        return size + OBJECTIVE_TERMS_WEIGHT * min(terms.sum(), credible_terms)

    def may_hide_infeasibility(self, x: np.ndarray) -> bool:
        """Whether `x` is so large that its roundoff could hide a contradiction between rows."""
        size = np.abs(self.A @ x) + self.typical_row
        terms = self.magnitudes @ np.abs(x)
        return bool((terms > CANCELLATION * size).any())


def _typical(values: np.ndarray) -> float:
    """The lower quartile of the distinct sizes.

    Users also write 1e6 or 1e9 for infinity, which no threshold can tell from data. Such a number
    counts once however many bounds have it, and lies above the lower quartile.
    """
    sizes = np.unique(np.abs(values))
    sizes = sizes[(sizes > 0) & (sizes < STANDS_FOR_INFINITY)]
    return float(sizes[len(sizes) // 4]) if sizes.size else 1.0


def _unit(typical: float, scales: np.ndarray) -> np.ndarray:
    """min(1, s) + `LEAST_UNIT` s, where s is the typical size in a row's or a column's own units.

    That is about s for small data, 1 for s from 1 to a million, and a millionth of s beyond.
    """
    return np.minimum(1.0, typical / scales) + LEAST_UNIT * typical / scales


def _with_finite_limits(y: np.ndarray, general: GeneralForm) -> tuple[np.ndarray, np.ndarray]:
    """`y` and the limits that its signs point to, both set to zero where a limit is infinite."""
    limit = np.where(y > 0, general.row_lower, general.row_upper)
    finite = np.isfinite(limit)
    return np.where(finite, y, 0.0), np.where(finite, limit, 0.0)


# Certificates. Each is a vector w that needs certain signs of a product H w, and a strict
# inequality, its *gain*. For infeasibility w = y and H = Aᵀ; for a ray w is a direction and H = A.

LEAK = 1e-12
"""The share of its terms by which an entry of `H w` may have the wrong sign.

A certificate is thus exact for a matrix whose entries are each within this of the user's.
"""

MARGIN = 1e-9
"""The share of its terms by which the gain must exceed zero. It is well above LEAK."""

NEGLIGIBLE = 1e-5
"""An entry of `H w` below this share of its terms may be one that ought to be zero."""

NOISE_LEVELS = (1e-3, 1e-6, 1e-9, 1e-12, 1e-15)
"""Shares of its largest entry, tried in turn, below which those of a guess are taken for noise."""

MAX_REPAIRS = 3
"""How often one guess may be repaired. Each repair costs a sparse LU."""

REPAIR_DIAGONAL = 1e-8
REPAIR_REGULARISATION = 1e-10
"""The a and b of the system in `_repaired`. Its solution depends only on ab, which is below ε.

Both are small so that the pivots come from G. With a = 1 elimination would form G Gᵀ after all.
"""

LEAST_FACTOR = 1e-5
"""An entry of w that a repair shrinks to this share of itself, or makes change sign, becomes 0."""

Gain = Callable[[np.ndarray, np.ndarray, np.ndarray], bool]
"""Whether `w` gains, given `w`, `H w` with its negligible entries zeroed, and its terms."""


class Certifier:
    """The two certificates of one problem."""

    def __init__(
        self, general: GeneralForm, row_scales: np.ndarray, column_scales: np.ndarray
    ) -> None:
        self.general = general
        self.row_scales = row_scales
        self.column_scales = column_scales

    def farkas(self, guess: np.ndarray) -> np.ndarray | None:
        """Weights `y` near `guess` that prove infeasibility, if there are any.

        The rows' limits put a floor under yᵀAx, and the bounds on x a ceiling that is lower. That
        ceiling is finite only if each entry of Aᵀy points to a finite bound.
        """
        general = self.general
        guess, limit = _with_finite_limits(guess, general)

        def gains(y: np.ndarray, ATy: np.ndarray, terms: np.ndarray) -> bool:
            bound = np.where(ATy > 0, general.upper, general.lower)
            bound = np.where(ATy == 0, 0.0, bound)
            floor = y @ limit
            ceiling = ATy @ bound
            size = np.abs(y) @ np.abs(limit) + terms @ np.abs(bound)
            return bool(floor - ceiling > MARGIN * size)

        return _prove(
            general.A.T,
            guess,
            self.row_scales,
            may_be_positive=np.isfinite(general.upper),
            may_be_negative=np.isfinite(general.lower),
            gains=gains,
        )

    def shortfall(self, y: np.ndarray) -> float:
        """How far the ceiling is below the floor.

        With max|y| = 1, as `farkas` gives it, the violations of the rows add up to at least this at
        every point within the bounds.
        """
        general = self.general
        used = y != 0
        limit = np.where(y > 0, general.row_lower, general.row_upper)
        floor = y[used] @ limit[used]

        ATy = general.A.T @ y
        nonzero = np.abs(ATy) > LEAK * (abs(general.A.T) @ np.abs(y))
        bound = np.where(ATy > 0, general.upper, general.lower)
        ceiling = ATy[nonzero] @ bound[nonzero]
        return float(floor - ceiling)

    def ray(self, guess: np.ndarray) -> np.ndarray | None:
        """A direction near `guess` that improves the objective and meets no limit, if any."""
        general = self.general
        bound_ahead = np.where(guess > 0, general.upper, general.lower)
        guess = np.where(np.isinf(bound_ahead), guess, 0.0)

        def gains(direction: np.ndarray, _product: np.ndarray, _terms: np.ndarray) -> bool:
            improvement = (-general.sense * general.c) @ direction
            return bool(improvement > MARGIN * (np.abs(general.c) @ np.abs(direction)))

        return _prove(
            general.A,
            guess,
            self.column_scales,
            may_be_positive=np.isinf(general.row_upper),
            may_be_negative=np.isinf(general.row_lower),
            gains=gains,
        )


def _prove(
    H: sp.sparray,
    guess: np.ndarray,
    scales: np.ndarray,
    may_be_positive: np.ndarray,
    may_be_negative: np.ndarray,
    gains: Gain,
) -> np.ndarray | None:
    """A vector w with some of the signs of `guess`, and a largest entry of 1, that is a proof.

    The masks say which signs each entry of H w may have. A guess is only near a proof, so it has
    small entries, and leaves small entries in H w, where the proof has zeros. The first are
    dropped, and the second are made to vanish by a repair.
    """
    magnitudes = abs(H)
    for w in _without_noise(guess, scales):
        must_vanish = np.zeros(H.shape[0], dtype=bool)
        for repairs in range(MAX_REPAIRS + 1):
            w = w / np.abs(w).max()
            product = H @ w
            terms = magnitudes @ np.abs(w)
            share = np.abs(product) / np.where(terms > 0, terms, 1.0)
            wrong_sign = ~np.where(product > 0, may_be_positive, may_be_negative)
            leak = share[wrong_sign].max(initial=0.0)

            signs_hold = leak <= LEAK
            if signs_hold and gains(w, np.where(share > LEAK, product, 0.0), terms):
                return w + 0.0  # which turns -0.0 into 0.0

            # A repair is worth its cost only if w would be a proof without the negligible entries.
            may_repair = repairs < MAX_REPAIRS and leak <= NEGLIGIBLE
            if not (may_repair and gains(w, np.where(share > NEGLIGIBLE, product, 0.0), terms)):
                break
            # The leak shows how large w's error is, so a smaller entry may have the right sign only
            # by chance, and must vanish too. If the signs do hold, what spoils the gain is a small
            # entry times a huge bound, so all negligible ones must go.
            doubtful = share <= (NEGLIGIBLE if signs_hold else leak)
            must_vanish |= wrong_sign | doubtful
            w = _repaired(H, w, terms, must_vanish & (terms > 0))
    return None


def _without_noise(guess: np.ndarray, scales: np.ndarray) -> Iterator[np.ndarray]:
    """`guess` with fewer and fewer of its small entries, which may be noise, removed."""
    sizes = np.abs(guess / scales)
    kept_before = 0
    for level in NOISE_LEVELS:
        keep = sizes > level * sizes.max(initial=0.0)
        if keep.sum() > kept_before:
            kept_before = keep.sum()
            yield np.where(keep, guess, 0.0)


def _repaired(
    H: sp.sparray, w: np.ndarray, terms: np.ndarray, must_vanish: np.ndarray
) -> np.ndarray:
    """`w` after the least relative change that makes the marked entries of `H w` vanish.

    Each nonzero of w is multiplied by a factor f. With G for the marked rows of D(1/terms) H D(w),
    the condition is G f = 0, and the nearest such f to 1 is its projection on the null space of G.
    That is f - d, where

        [ aI   Gᵀ ] [ d ]   [  0  ]
        [ G   -bI ] [ μ ] = [ G f ]        gives  d = Gᵀ(G Gᵀ + ab I)⁻¹G f

    without forming G Gᵀ. The tiny ab allows for dependent rows. D makes a diagonal matrix.
    """
    support = np.flatnonzero(w)
    marked_rows = sp.csr_array(H)[np.flatnonzero(must_vanish)][:, support]
    G = sp.diags_array(1 / terms[must_vanish]) @ marked_rows @ sp.diags_array(w[support])
    m, n = G.shape
    blocks = [
        [REPAIR_DIAGONAL * sp.eye_array(n), G.T],
        [G, -REPAIR_REGULARISATION * sp.eye_array(m)],
    ]
    try:
        lu = SparseLU(sp.block_array(blocks, format="csc"))
    except RuntimeError:
        return w

    factors = np.ones(n)
    for _ in range(2):  # The second round is iterative refinement.
        rhs = np.concatenate([np.zeros(n), G @ factors])
        factors -= lu.solve(rhs)[:n]

    repaired = np.zeros_like(w)
    repaired[support] = w[support] * np.where(factors > LEAST_FACTOR, factors, 0.0)
    return repaired
