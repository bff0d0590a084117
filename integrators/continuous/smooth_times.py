"""Choose the times at which trajectories draw as smooth curves.

Evenly spaced times would not do. A trajectory does most of its moving early, and near a fold or an
escape it moves like a root or a pole of t. So a first guess crowds the start and any sudden end,
and the final times are spread evenly over the length of the curve that this guess reveals.

Only the eye judges the result, so the constants here are empirical.
"""

import numpy as np
from jaxtyping import Float

from ..fates.names import Outcome
from .ode.solutions import Solutions
from .roots.paths import Paths

ROWS = 256
"""The number of times that are chosen for each start."""

GUESSES = 128
"""The number of times in the first guess."""

EARLY_GUESSES = 3 * GUESSES // 4
"""A component's typical size comes from this many, which leaves out the blow-up of an escape."""

LEAST_RANGE = 0.05
"""A component whose angle varies by less than this is not stretched to count like the rest."""

TIME_WEIGHT = 0.25
"""What the whole time adds to a curve's length of 1, so that a state at rest still gets rows."""

GUESS_WEIGHT = 0.25
"""What all the intervals of the guess add, in equal parts, so that its crowded ends keep some."""

TINY = 1e-300
"""The least divisor, for a trajectory that has no length or takes no time."""


def smooth_times(paths: Paths, found: Paths | Solutions) -> Float[np.ndarray, "rows starts"]:
    """Rising times for each start, from 0 to its end as `found`, or to just before a sudden one."""
    guess = _first_guess(found)
    chords = _chords(paths.rough_sizes(guess))
    durations = np.diff(guess) / np.maximum(found.t[:, None], TINY)
    intervals = chords + TIME_WEIGHT * durations + GUESS_WEIGHT / GUESSES

    # The length rises strictly with time, so interpolation can invert it.
    from_zero = np.pad(intervals, ((0, 0), (1, 0)))
    lengths = np.cumsum(from_zero, axis=1)
    even_lengths = np.linspace(0.0, lengths[:, -1], ROWS, axis=1)
    times = [np.interp(even_lengths[k], lengths[k], guess[k]) for k in range(len(guess))]
    return np.array(times).T


def _first_guess(found: Paths | Solutions) -> Float[np.ndarray, "starts guesses"]:
    """Times that crowd the start. They also crowd a sudden end, and stop just short of it."""
    s = np.linspace(0.0, 1.0, GUESSES, endpoint=False)
    crowding_both_ends = np.sin(np.pi / 2 * s) ** 2
    crowding_the_start = (s / s[-1]) ** 3
    sudden = np.isin(found.outcome, (Outcome.ESCAPED, Outcome.SINGULAR))[:, None]
    return found.t[:, None] * np.where(sudden, crowding_both_ends, crowding_the_start)


def _chords(
    sizes: Float[np.ndarray, "starts guesses 2n"],
) -> Float[np.ndarray, "starts guesses-1"]:
    """The share of each curve's length that lies between one guess and the next.

    Each component becomes the angle arctan(size / (2 typical size)). That has no units, is nearly
    linear up to the typical size, and is bounded, so the last of an escape counts little.
    """
    typical = sizes[:, :EARLY_GUESSES].max(axis=1, keepdims=True)
    curve = np.arctan2(sizes, 2 * typical)
    curve /= np.maximum(np.ptp(curve, axis=1, keepdims=True), LEAST_RANGE)
    chords = abs(np.diff(curve, axis=1)).max(axis=2)
    return chords / np.maximum(chords.sum(axis=1, keepdims=True), TINY)
