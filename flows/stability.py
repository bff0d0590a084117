"""The equilibria of any flow, with the spectrum of its Jacobian at each."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from .base import BaseFlow, checked_flow
from .common.arrays import ArrayLike
from .common.waiting import waiting
from .equilibrium import Equilibria, Equilibrium, sorted_spectrum
from .state import State


@waiting("listing equilibria")
def equilibria(
    flow: BaseFlow,
    bases: Iterable[Iterable[int]] | None = None,
    *,
    region: Mapping[str, ArrayLike] | None = None,
) -> Equilibria:
    """Every equilibrium of the flow, or those of the given `bases`.

    Args:
        flow: For barrier-Newton's or a projection flow, the points are those of the bases. For a
            `Flow`, Newton's method starts from those, and its list need not be complete.
        bases: Lists of m column numbers, counted from 0. The default is all that are
            independent, which is refused when there are more than 20,000 to try.
        region: For a `Flow`, a box to search as well, as in `{"x1": (-2, 2), "x2": (-2, 2)}`.

    The eigenvalues are those of the Jacobian of the field, by automatic differentiation.
    """
    flow = checked_flow(flow)
    found = flow._search(bases, region or {})
    if found is not None:
        return found
    if region is not None:
        raise ValueError(f"region is for a Flow; {flow.name!r} rests at the bases alone.")
    return Equilibria(_with_spectrum(flow, point) for point in flow._known_equilibria(bases))


def _with_spectrum(flow: BaseFlow, point: Equilibrium) -> Equilibrium:
    """At a degenerate point the field has no Jacobian, and the spectrum stays empty."""
    if point.degenerate:
        return point
    jacobian = np.asarray(flow._jacobian(State(x=point.x, u=point.u, v=point.v)))
    return replace(point, eigenvalues=sorted_spectrum(np.linalg.eigvals(jacobian)))
