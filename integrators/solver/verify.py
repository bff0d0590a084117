"""Check a solution on the problem as the user stated it.

Nothing here knows of the standard form or of the flow. Multipliers `y` are those of the problem
turned into a minimisation: positive on a row held at its lower limit, negative at its upper.
"""

from dataclasses import dataclass

import numpy as np

from flows import GeneralForm

ROUNDOFF = 2e-15
"""The share of its terms to which the value of a row can be known."""

TERMS = 1e-4
"""The weight of a sum's terms in the size against which its error is judged."""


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
        error = np.max([self.primal_residual, self.dual_residual, self.gap])
        return float(error) if np.isfinite(error) else np.inf


class Verifier:
    """The checks of one problem, to the relative tolerance `tol`; `R` and `C` equilibrate A."""

    def __init__(self, general: GeneralForm, R: np.ndarray, C: np.ndarray, tol: float) -> None:
        self.general, self.tol = general, tol
        self.A, self.AT, self.c = general.A, general.A.T, general.sense * general.c
        self.magnitudes = abs(self.A)
        self.magnitudes_T = self.magnitudes.T
        # An error is relative to a limit or a cost plus a unit, since those may be zero. The unit
        # is 1, or the typical size of such numbers for that row or column if this is smaller,
        # and never less than a millionth of that size, where errors would be roundoff.
        limits = R * general.row_lower, R * general.row_upper, general.lower / C, general.upper / C
        primal, dual = _typical(np.concatenate(limits)), _typical(C * self.c)
        self.row_unit = np.minimum(1.0, primal / R) + 1e-6 * primal / R
        self.cost_unit = np.minimum(1.0, dual / C) + 1e-6 * dual / C
        self.typical_row, self.typical_objective = primal / R, primal * dual
        self.objective_unit = min(1.0, primal * dual)

    def feasibility(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        """`x` moved within its bounds, and its largest relative violation of a row."""
        g = self.general
        x = np.clip(x, g.lower, g.upper)
        values = self.A @ x
        nearest = np.clip(values, g.row_lower, g.row_upper)
        size = np.abs(nearest) + self.row_unit + TERMS * (self.magnitudes @ np.abs(x))
        return x, float((np.abs(values - nearest) / size).max(initial=0.0))

    def solution(self, x: np.ndarray, y: np.ndarray) -> Solution:
        """How far `x` and `y` are from the conditions of optimality.

        The gap sums each multiplier times the distance to its limit, all taken positive so
        that errors cannot cancel. Up to roundoff it bounds the difference of the two objectives.
        """
        g = self.general
        x, primal = self.feasibility(x)
        y, row_limit = _supported(y, g.row_lower, g.row_upper)
        z = self.c - self.AT @ y
        size = np.abs(self.c) + self.cost_unit + TERMS * (self.magnitudes_T @ np.abs(y))
        bound = np.where(z > 0, g.lower, g.upper)
        # A reduced cost is the multiplier of a bound, or else an error in c.
        is_error = np.isinf(bound) | (
            (np.abs(z) <= self.tol * size) & (np.abs(x - bound) > np.abs(x))
        )
        dual = (np.abs(z) / size)[is_error].max(initial=0.0)
        roundoff = ROUNDOFF * (self.magnitudes @ np.abs(x))
        gap = np.abs(y) @ np.maximum(np.abs(self.A @ x - row_limit) - roundoff, 0.0)
        gap += np.abs(z) @ np.abs(x - np.where(is_error, 0.0, bound))
        # At a very large x the objective itself has lost its digits.
        gap += np.finfo(float).eps * np.abs(self.c) @ np.abs(x)
        gap = float(gap / self.objective_size(x))
        return Solution(x=x, y=y, z=z, primal_residual=primal, dual_residual=float(dual), gap=gap)

    def objective_size(self, x: np.ndarray) -> float:
        """What the gap is relative to. Neither a large constant nor a runaway x loosens it."""
        g, terms = self.general, self.c * x
        value, terms = terms.sum(), np.abs(terms)
        size = min(abs(value), abs(value + g.sense * g.constant)) + self.objective_unit
        held = terms[(x == g.lower) | (x == g.upper)].sum()
        credible = held + 100 * self.typical_objective + 1e6 * self.objective_unit
        return size + 1e-6 * min(terms.sum(), credible)

    def is_blurred(self, x: np.ndarray) -> bool:
        """Whether `x` is so large that its roundoff could hide a contradiction between rows."""
        size = np.abs(self.A @ x) + self.typical_row
        return bool((self.magnitudes @ np.abs(x) > 1e6 * size).any())


def _typical(values: np.ndarray) -> float:
    """The lower quartile of the distinct sizes, so that a stand-in for infinity does not count."""
    sizes = np.unique(np.abs(values))
    sizes = sizes[(sizes > 0) & (sizes < 1e15)]
    return float(sizes[len(sizes) // 4]) if sizes.size else 1.0


def _supported(
    y: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`y` without the entries whose sign points to an infinite limit, and the others' limits."""
    limit = np.where(y > 0, lower, upper)
    finite = np.isfinite(limit)
    return np.where(finite, y, 0.0), np.where(finite, limit, 0.0)
