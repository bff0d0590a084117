"""Where a user's own field rests, by Newton's method, and whether it stays there.

Points are columns. Each component is measured in a `size`, so that units do not matter.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from .algebra.lanes import solve
from .common.arrays import Array

Linear = Callable[[Array], tuple[Array, Array]]
"""A field at some points, and its Jacobians, indexed [row, column, point]."""

SINK, UNDEFINED = "sink", "no Jacobian"
STABILITIES = (SINK, "saddle", "source", "not hyperbolic", UNDEFINED)

BLUR = 1e-7
"""The share to which a double root or a double eigenvalue is known: a few times √ε."""


class Rest(NamedTuple):
    """What Newton's method sees from some points."""

    field: Float[Array, "z points"]
    step: Float[Array, "z points"]  # back from the equilibrium
    spectrum: Complex[Array, "points z"]
    stability: Array  # one of `STABILITIES` for each, which holds if the step is short

    @classmethod
    @np.errstate(all="ignore")
    def near(cls, linear: Linear, z: Array, size: Array) -> "Rest":
        """An equilibrium is hyperbolic if no eigenvalue is imaginary and its Jacobian is steady.

        As in Kantorovich's theorem, that must change by under a tenth on the way there. Near a
        multiple root, such as that of -z³, it changes by a large part of itself.
        """
        (f, J), units = linear(z), size[None] / size[:, None]
        J, finite = J * units, np.isfinite(J).all(axis=(0, 1)) & np.isfinite(f).all(axis=0)
        step = solve(J, (f / size)[:, None])[0][:, 0] * size
        change = solve(J, linear(z * (1 + BLUR) - step / 2)[1] * units - J)[0]
        spectrum = np.linalg.eigvals(np.where(finite, J, 0.0).transpose(2, 0, 1))
        clear = abs(spectrum.real).min(axis=1) > BLUR * abs(spectrum).max(axis=1)
        # The first test that holds decides.
        tests = {
            UNDEFINED: ~finite,
            "not hyperbolic": ~(clear & (abs(change).sum(axis=1).max(axis=0) < 0.1)),
            SINK: (spectrum.real < 0).all(axis=1),
            "source": (spectrum.real > 0).all(axis=1),
        }
        return cls(f, step, spectrum, np.select(list(tests.values()), list(tests), "saddle"))


@np.errstate(all="ignore")
def newton(linear: Linear, z: Array, size: Array, steps: int) -> Array:
    """The zeros that Newton's method reaches from some points, and NaN where it reaches none.

    The steps are by least squares, so a line of equilibria is reached too. A point stays where the
    field is undefined, since it may have arrived at a limit that is 0/0.
    """
    last = np.full(z.shape[1], np.inf)  # the size of the last step, or of the field if that is more
    for _ in range(steps):
        f, J = linear(z)
        going = np.isfinite(J).all(axis=(0, 1)) & np.isfinite(f).all(axis=0) & (last > BLUR**2)
        if not going.any():
            break
        # Rows and columns of one size keep the least squares from dropping a small equation.
        J = np.where(going, J, 0.0) * size[None]
        rows = np.maximum(abs(J).max(axis=1), 1e-300)
        f, J = np.where(going, f / rows, 0.0).T[..., None], (J / rows[:, None]).transpose(2, 0, 1)
        step = np.linalg.pinv(J) @ f
        last = np.where(going, np.maximum(abs(step), abs(f)).max(axis=(1, 2)), last)
        z = z - step[..., 0].T * size
    return np.where(last <= BLUR, z, np.nan)


def followed(old: Linear, new: Linear, z: Array, size: Array) -> Array:
    """Where some equilibria go as one field fades into another, and NaN for those that vanish.

    Each stage is too short for Newton's method to find its way to another, beyond a fold.
    """
    for share in np.linspace(0, 1, 65)[1:]:

        def blend(z: Array, share: float = share) -> tuple[Array, Array]:
            (f, J), (g, K) = old(z), new(z)
            return f + share * (g - f), J + share * (K - J)

        z = newton(blend, z, size, steps=5)
    return z
