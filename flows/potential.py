"""The drift of the projection flows' integrals Zᵀ(ψ(x) + tc), also where x has underflowed.

These flows have x' = -g (c - Aᵀu), with the weights g = x^power / cost; the power is 1 or 2, and
`cost` is c for Physarum and otherwise 1. So with ψ' = 1/g, the derivative of ψ(x) + tc is Aᵀu,
which Zᵀ annuls if its rows span the null space of A.

Along a trajectory components fall below the range of float64 and are reported as zero, so their ψ
cannot be read off. To leave out the integrals that hold them would let any state with enough zeros
pass.

But such a *lost* component still says something: |x| is below a floor, so ψ lies on one side of the
floor's ψ. Each is therefore put at the floor, and may then slide to that side as far as best suits
the integrals. What is left of their change is the drift. So a zero passes only if the integrals
predict a value that underflows, and the components that survive are still checked.

At a nondegenerate limit each lost component has an integral of its own, and simply takes the value
that this predicts. At a degenerate one they share integrals, and no one of these need show that a
zero has come too early. So all slide at once, which is a nonnegative least-squares problem.

A component that starts at zero has no ψ, and slides either way; but it must stay zero.
"""

import numpy as np
from jaxtyping import Bool, Float

from .algebra.tableau import LOG_OF_ZERO, any_tableau, heaviest_tableau
from .integrals import UNDERFLOW, WRONG_SIGN, changed_sign
from .problems.program import LinearProgram

_SLIDES_PER_COLUMN = 100
"""When the least squares give up. They need about one step for each; SciPy's 3 can be too few."""


@np.errstate(all="ignore")
def potential_drift(
    lp: LinearProgram,
    cost: Float[np.ndarray, " n"],
    power: int,
    t: Float[np.ndarray, "1 times"],
    x: Float[np.ndarray, "n times"],
) -> Float[np.ndarray, "n-m times"]:
    """The change of each integral since the first column, over the sizes of its terms.

    The times `t` count from that column.

    No trajectory crosses zero or leaves it. At a state that has, all are `WRONG_SIGN`, since the
    component may be in none of them. At one with a NaN or an infinity, all are infinite.
    """
    x0 = x[:, :1]
    finite = np.isfinite(x).all(axis=0)

    # x is its start times a factor, and underflows when either that or x itself does.
    floor = UNDERFLOW * np.maximum(abs(x0), 1.0)
    lost = (abs(x) < floor) | (x0 == 0)
    magnitude = np.maximum(abs(x), floor)
    rise, sizes = _rise_of_psi(cost[:, None], power, abs(x0), magnitude)
    # For a negative x, ψ is that of |x| if the power is odd, and its opposite if it is even.
    orientation = np.sign(x0) ** (power + 1)
    has_psi = np.isfinite(sizes[:, :1])
    rise = np.where(has_psi, orientation * rise, 0.0)
    sizes = np.where(has_psi, sizes, cost[:, None])
    log_weights = np.where(lost, LOG_OF_ZERO, power * np.log(magnitude) - np.log(cost)[:, None])

    drift = np.full((lp.n - lp.m, t.size), np.inf)
    tableau = any_tableau(lp)
    for times in _with_the_same_losses(lost, finite):
        # Any Z would do in theory. That of the heaviest basis keeps the large ψ of what vanishes
        # out of the integrals of what stays, where it would hide their errors.
        last = times[-1]
        tableau = heaviest_tableau(lp, tableau, log_weights[:, [last]] / 2)
        Z_T = tableau.null_space()
        drive = t[:, times] * tableau.limit[lp.m :]  # tZᵀc, as the reduced costs are Zᵀc
        change = Z_T @ rise[:, times] + drive
        terms = abs(Z_T) @ sizes[:, times] + abs(drive)

        # What it does to the integrals if a component slides on toward zero, or has no ψ at all.
        toward_zero = (-Z_T * orientation.T)[:, lost[:, last]]
        either_way = Z_T[:, ~has_psi[:, 0]]
        slides = np.hstack([toward_zero, either_way, -either_way])
        drift[:, times] = _after_sliding(change, terms, slides)
    drift[:, finite & changed_sign(x).any(axis=0)] = WRONG_SIGN
    return drift


def _rise_of_psi(
    cost: np.ndarray, power: int, start: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """ψ(x) - ψ(start) for positive x, and the size with which its error should be compared."""
    if power == 1:
        rise = cost * (np.log(x) - np.log(start))
        return rise, abs(rise) + cost  # a relative error of x is an absolute one of its logarithm
    psi = cost * x ** (1 - power) / (1 - power)
    first_psi = cost * start ** (1 - power) / (1 - power)
    return psi - first_psi, abs(psi) + abs(first_psi)


def _with_the_same_losses(
    lost: Bool[np.ndarray, "n times"], wanted: Bool[np.ndarray, " times"]
) -> list[list[int]]:
    """The indices of the wanted times, in groups at which the same components are lost."""
    groups: dict[bytes, list[int]] = {}
    for k in np.flatnonzero(wanted).tolist():
        groups.setdefault(lost[:, k].tobytes(), []).append(k)
    return list(groups.values())


def _after_sliding(
    change: Float[np.ndarray, "integrals times"],
    terms: Float[np.ndarray, "integrals times"],
    slides: Float[np.ndarray, "integrals slides"],
) -> Float[np.ndarray, "integrals times"]:
    """|change + slides δ| / terms, at each time for the δ ≥ 0 that makes it least."""
    relative = np.nan_to_num(change / terms, nan=1.0)  # it is at most 1, unless both overflow
    slides = slides[:, slides.any(axis=0)]
    if not slides.size:
        return abs(relative)

    from scipy.optimize import nnls  # slow to import, and few trajectories lose a component

    for k in range(relative.shape[1]):
        columns = slides / terms[:, [k]]
        columns /= abs(columns).max(axis=0)
        distances, _ = nnls(columns, -relative[:, k], maxiter=_SLIDES_PER_COLUMN * slides.shape[1])
        relative[:, k] += columns @ distances
    return abs(relative)
