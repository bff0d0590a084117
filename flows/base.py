"""What every flow has, and what the engines, maps and pictures ask of it.

A public name can never be taken back, so members that serve only the three packages begin with an
underscore. Other modules may use those that are declared here.
"""

from typing import NamedTuple, cast

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from .common import checks
from .common.arrays import Array, ArrayLike
from .common.compiling import quick_jit
from .integrals import Integrals
from .problems.program import LinearProgram, bare, densified, origin_of
from .state import State


class Traits(NamedTuple):
    """What sets a flow apart. A result has those of its flow.

    Attributes:
        name: For messages.
        duals: Whether u is part of the state z, and so of a start.
        paired: Whether each x and its v obey (2.3). That gives a root to follow, the indicator η,
            and a v that may start anywhere and keeps its signs.
        at_vertices: Whether it rests where the bases say, so that signs tell its limits apart.
        integrals: The names of the parts of its `drifts`, with formulas in TeX.
    """

    name: str
    duals: bool
    paired: bool
    at_vertices: bool
    integrals: tuple[str, ...]


class Determinant(NamedTuple):
    """That of the matrix with which a field solves, at columns of points."""

    sign: Float[Array, " points"]
    log: Float[Array, " points"]


class BaseFlow(eqx.Module):
    """A field on a linear program. Its state z is x, or [x, u] if it has duals."""

    lp: LinearProgram

    @property
    def _traits(self) -> Traits:
        raise NotImplementedError

    def __call__(self, t: ArrayLike, z: ArrayLike, args: object = None) -> ArrayLike:
        raise NotImplementedError

    def _motion(self, state: State) -> tuple[State, Determinant]:
        """dx/dt, du/dt and dv/dt at columns of states, on NumPy."""
        raise NotImplementedError

    def _determinant(self, state: State) -> Determinant:
        """It vanishes on the singular set, and is 1 for a flow of which none is known."""
        return Determinant(np.ones(len(state.x.T)), np.zeros(len(state.x.T)))

    def _jacobian(self, state: State) -> Array:
        """The derivative of the field in z, at one point."""
        nameless = eqx.tree_at(lambda flow: flow.lp, self, bare(self.lp))
        return _jacobian(nameless, self._z(state.x, state.u))

    def _z(self, x: Array, u: Array) -> Array:
        """Of one point, or of columns."""
        return np.concatenate([x, u]) if self._traits.duals else x

    @property
    def _size(self) -> int:
        return self.lp.n + self.lp.m * self._traits.duals

    def _checked(self, z: ArrayLike) -> Array:
        """One z, or columns of them as `solve_ivp` may pass."""
        checks.require_float64()
        state = z if isinstance(z, np.ndarray | jax.Array) else checks.numbers("z", z)
        if state.ndim not in (1, 2) or len(state) != self._size:
            what = "[x, u]" if self._traits.duals else "x"
            raise ValueError(f"z has shape {state.shape}; give the {self._size} numbers {what}.")
        return cast(Array, state)

    __hash__ = object.__hash__  # jax.jit(flow) needs a hash, and arrays have none


class NamedFlow(BaseFlow):
    """A flow that results keep as their `other`, and know by its name.

    Barrier-Newton's is not one: they keep its three rates.
    """

    name: str = eqx.field(static=True)
    duals: bool = eqx.field(static=True)

    @property
    def title(self) -> str:
        """The name, with any rate that is not the default."""
        tau = float(getattr(self, "tau", 1.0))
        return self.name + f", τ = {tau:g}" * (tau != 1)

    @property
    def _identity(self) -> object:
        """What tells it from a different flow of the same title, if anything does."""
        return None

    def drift(self, t: ArrayLike, z: ArrayLike) -> Float[np.ndarray, "times integrals"]:
        """`Trajectory.drift` for rows of states from any source, such as your own solver."""
        times = checks.numbers("t", t).ravel()
        rows = np.atleast_2d(checks.points("z", z, self._size))
        if rows.shape[:-1] != times.shape or not times.size:
            raise ValueError(f"t has {times.size} entries; give one for each row of states.")
        return np.hstack(self._drifts(times, rows))

    def _drifts(self, t: np.ndarray, z: np.ndarray) -> Integrals:
        raise NotImplementedError


@quick_jit
def _jacobian(flow: BaseFlow, z: Array) -> Array:
    return jax.jacfwd(flow, argnums=1)(0.0, z)


def checked_problem(lp: LinearProgram) -> LinearProgram:
    """A problem that has a flow, with a dense A."""
    checks.require_float64()
    checks.instance("lp", lp, LinearProgram, "LinearProgram(A, b, c)")
    if origin_of(lp).conflict is not None:
        raise ValueError(
            "lp has equalities that contradict each other, so it has no flow; "
            "solve(lp).certificate shows which."
        )
    if lp.n == 0:
        raise ValueError("lp fixes every variable, so it has no flow; use solve(lp).")
    return densified(lp)


def checked_flow(flow: BaseFlow, u0: object = None, v0: object = None) -> BaseFlow:
    """A flow that has every part of a start that was given."""
    if not isinstance(flow, BaseFlow):
        raise TypeError(
            f"flow is of type {type(flow).__name__}, not a flow; pass BarrierNewton(lp)."
        )
    if u0 is not None and not flow._traits.duals:
        raise ValueError(f"The state of {flow._traits.name!r} is x alone; leave u0 out.")
    if v0 is not None and not flow._traits.paired:
        raise unpaired("A free v0", flow)
    checks.require_float64()
    return flow


def unpaired(what: str, flow: BaseFlow) -> ValueError:
    """The refusal of something that rests on the integrals (2.3)."""
    return ValueError(
        f"{what} needs the structure of the barrier-Newton flow, which {flow._traits.name!r} "
        "lacks; use it with BarrierNewton(lp)."
    )
