"""In two variables, the feasible set and the central path in a millisecond, so that they can move.

They agree with `faces` and `central_path`, which serve any problem and take fifty times as long.
"""

import numpy as np

from flows import LinearProgram
from flows.problems.polytope import FLAT, Limits, Points, halfspaces

LEVELS, HALVINGS = 300, 24


def clipped(lp: LinearProgram, box: Limits) -> Points:
    """The corners, in order, of what the constraints leave of a box."""
    low, width = box[:, 0], np.ptp(box, axis=1)
    corners = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
    for g, h in zip(*halfspaces(lp), strict=True):
        slack = h - (low + width * corners) @ g
        slack[abs(slack) <= FLAT * np.hypot(*g * width)] = 0.0
        after, next_slack = np.roll(corners, -1, axis=0), np.roll(slack, -1)
        cut = slack * next_slack < 0
        share = slack / np.where(cut, slack - next_slack, 1.0)
        both = np.stack([corners, corners + share[:, None] * (after - corners)], axis=1)
        corners = both[np.column_stack([slack >= 0, cut])]
    apart = abs(corners - np.roll(corners, 1, axis=0)).max(axis=1) > 10 * FLAT
    return np.asarray(low + width * (corners[apart] if apart.any() else corners[:1]))


@np.errstate(all="ignore")
def chord_centres(lp: LinearProgram, optimum: np.ndarray, box: Limits) -> Points:
    """The central path as far back as a box goes: on each level line, where the barrier is least.

    There are no points unless the level lines cut the feasible set in chords.
    """
    (G, h), width = halfspaces(lp), np.ptp(box, axis=1)
    worse = lp.general.sense * lp.general.c * width
    back, along = np.array([worse, worse[::-1] * [1, -1]]) * width / np.hypot(*worse)
    reach = np.hypot(*abs(box.T - optimum).max(axis=0) / width)
    feet = optimum + np.linspace(reach ** (1 / 3), 0, LEVELS, endpoint=False)[:, None] ** 3 * back
    slacks, rates = h - feet @ G.T, G @ along
    low = np.where(rates < 0, slacks / rates, -np.inf).max(axis=1, initial=-np.inf)
    high = np.where(rates > 0, slacks / rates, np.inf).min(axis=1, initial=np.inf)
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        inverses = 1 / (slacks - np.outer(middle, rates))
        rising = inverses @ rates > 0
        low, high = np.where(rising, low, middle), np.where(rising, middle, high)
    # Beyond the analytic centre the curve goes on toward the opposite extreme.
    central = ((inverses > 0) & np.isfinite(inverses)).all(axis=1) & (inverses @ G @ back < 0)
    points = (feet + np.outer(middle, along))[central]
    return points if len(points) > 1 else points[:0]
