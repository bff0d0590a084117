"""Choose the times at which trajectories draw as smooth curves."""

import numpy as np
from jaxtyping import Float

from ..fates.names import Outcome
from .ode.solutions import Solutions
from .roots.paths import Paths

ROWS, GUESSES = 256, 128


def smooth_times(paths: Paths, found: Paths | Solutions) -> Float[np.ndarray, "rows starts"]:
    """Rising times for each start, from 0 to its end as `found`, or to just before a sudden one.

    A first guess crowds the start and any sudden end, where the state moves like a root or a pole
    of t. The final times are spread evenly over the length of the curve that the guess reveals.
    """
    s = np.linspace(0.0, 1.0, GUESSES, endpoint=False)
    sudden = np.isin(found.outcome, (Outcome.ESCAPED, Outcome.SINGULAR))[:, None]
    guess = found.t[:, None] * np.where(sudden, np.sin(np.pi / 2 * s) ** 2, (s / s[-1]) ** 3)
    sizes = paths.rough_sizes(guess)

    # Measure each component in its own typical size, and let the last of an escape count little.
    early = sizes[:, : 3 * GUESSES // 4].max(axis=1, keepdims=True)
    curve = np.arctan2(sizes, 2 * early)
    curve /= np.maximum(np.ptp(curve, axis=1, keepdims=True), 0.05)
    chords = abs(np.diff(curve, axis=1)).max(axis=2)
    chords /= np.maximum(chords.sum(axis=1, keepdims=True), 1e-300)
    spans = np.diff(guess) / np.maximum(found.t[:, None], 1e-300)
    length = np.cumsum(np.pad(chords + 0.25 * spans + 0.25 / GUESSES, ((0, 0), (1, 0))), axis=1)
    even = np.linspace(0.0, length[:, -1], ROWS, axis=1)
    return np.array([np.interp(*row) for row in zip(even, length, guess, strict=True)]).T
