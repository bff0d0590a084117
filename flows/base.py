"""What every flow has, and what the engines, maps and pictures ask of it.

A flow describes itself: its variables and parameters, its field, its first integrals and its
equilibria. There are three kinds, in `field.py`, `projection.py` and `generic.py`. Other code asks
a flow through the members below. Its class is looked at only where that cannot serve: chiefly in
the table of `integrators/continuous/kinds.py`, which says how each kind is integrated, in
`require_newton`, and in saved files. docs/architecture.md lists the exceptions.

A public name can never be taken back, so members that serve only the three packages begin with an
underscore. Other modules may use those that are declared here.
"""

import inspect
from collections.abc import Hashable, Mapping
from functools import cache
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self, cast

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from .common import checks
from .common.arrays import Array, ArrayLike
from .common.compiling import quick_jit
from .equilibrium import Bases, Equilibria, basic_points
from .integrals import Integrals, residual
from .problems.program import LinearProgram, bare, densified, origin_of
from .state import Starts, State


class Determinant(NamedTuple):
    """That of the matrix with which a field solves, at columns of points."""

    sign: Float[Array, " points"]
    log: Float[Array, " points"]


class Caption(NamedTuple):
    """How a title or a table refers to a flow. Either part may be empty."""

    name: str
    parameters: Mapping[str, float]


class DecayingQuantity(NamedTuple):
    """A quantity along a trajectory, and the rate at which it should fall; NaN if none is known."""

    values: Float[np.ndarray, "times components"]
    rate: float


class BaseFlow(eqx.Module):
    """A field on a linear program, as an immutable pytree.

    Attributes:
        lp: The problem.
        name: For messages, legends and files.
        duals: Whether the field's argument z is [x, u]; otherwise it is x.
    """

    lp: LinearProgram

    if TYPE_CHECKING:  # constants of some classes, and fields of others

        @property
        def name(self) -> str: ...

        @property
        def duals(self) -> bool: ...

    __hash__ = object.__hash__  # jax.jit(flow) needs a hash, and arrays have none

    # Its variables

    @property
    def _variables(self) -> tuple[str, ...]:
        """Which of x, u and v a start may choose."""
        return ("x", "u") if self.duals else ("x",)

    @property
    def _size(self) -> int:
        """The length of z."""
        return self.lp.n + self.lp.m if self.duals else self.lp.n

    @property
    def _reported_sizes(self) -> tuple[int, int, int]:
        """How many columns x, u and v have in a result."""
        return self.lp.n, self.lp.m, self.lp.n

    def _z(self, x: Array, u: Array) -> Array:
        """The field's argument, for one point or for columns."""
        return np.concatenate([x, u]) if self.duals else x

    def _checked(self, z: ArrayLike) -> Array:
        """One z, or columns of them as `solve_ivp` may pass."""
        checks.require_float64()
        state = z if isinstance(z, np.ndarray | jax.Array) else checks.numbers("z", z)
        if state.ndim not in (1, 2) or len(state) != self._size:
            what = "[x, u]" if self.duals else "x"
            raise ValueError(f"z has shape {state.shape}; give the {self._size} numbers {what}.")
        return cast(Array, state)

    def _chosen(self, starts: Starts) -> dict[str, np.ndarray | None]:
        """The parts of some starts that it has, by the name of the variable."""
        parts = {"x": starts.x0, "u": starts.u0, "v": starts.v0}
        return {name: parts[name] for name in self._variables}

    # Its parameters and its name

    @property
    def _parameters(self) -> dict[str, float]:
        """The numbers that a user may vary, by the names of the constructor's arguments."""
        return {}

    @property
    def _arguments(self) -> dict[str, object]:
        """The arguments that make this flow again, and that `_with` can change."""
        return {"lp": self.lp, **self._parameters}

    def _with(self, **changes: object) -> Self:
        """The flow with some of its `_arguments` changed. They are checked again."""
        return type(self)(**self._arguments | changes)  # type: ignore[arg-type]

    def _traceable(self) -> Self:
        """The flow that a result's description stands for, with a dense A."""
        return self

    @property
    def title(self) -> str:
        """The name, with any parameter that is not the default."""
        return self.name

    def _caption(self, alone: bool) -> Caption:
        """What to call it in a picture that it has `alone`, or shares with other kinds."""
        return Caption(name=self.title, parameters={})

    @property
    def _code(self) -> Hashable | None:
        """What tells its field from others of the same title; None if a file has left that out."""
        return type(self)

    # Its field

    def __call__(self, t: ArrayLike, z: ArrayLike, args: object = None) -> ArrayLike:
        raise NotImplementedError

    def _motion(self, state: State) -> tuple[State, Determinant]:
        """dx/dt, du/dt and dv/dt at columns of states, on NumPy."""
        raise NotImplementedError

    def _determinant(self, state: State) -> Determinant:
        """It vanishes on the singular set, and is 1 for a flow of which none is known."""
        points = state.x.shape[1]
        return Determinant(sign=np.ones(points), log=np.zeros(points))

    def _jacobian(self, state: State) -> Array:
        """The derivative of the field in z, at one point."""
        return _jacobian(self._nameless(), self._z(state.x, state.u))

    def _nameless(self) -> Self:
        """The flow without the names in its problem, which would each cause a compilation."""
        return eqx.tree_at(lambda flow: flow.lp, self, bare(self.lp))

    # Its first integrals

    _integral_names: ClassVar[tuple[str, ...]]
    """The parts of its `_drifts` that it has, for a legend, with formulas in TeX."""

    def _drifts(self, t: np.ndarray, rows: State) -> Integrals:
        """The relative error of each first integral since the first row, one row for each time."""
        raise NotImplementedError

    def _drift_of_z(self, t: ArrayLike, z: ArrayLike) -> Float[np.ndarray, "times integrals"]:
        """`_drifts` as one array, for times and rows of z that a user gave."""
        times = checks.numbers("t", t).ravel()
        rows = np.atleast_2d(checks.points("z", z, self._size))
        if rows.shape[:-1] != times.shape or not times.size:
            raise ValueError(f"t has {times.size} entries; give one for each row of states.")
        x, u = np.split(rows, [self.lp.n], axis=1)
        return np.hstack(self._drifts(times, State(x=x, u=u, v=x[:, :0])))

    def _decays(self, rows: State) -> dict[str, DecayingQuantity]:
        """What a chart can hold against an exponential, named as the parts of `Integrals` are."""
        values = residual(self.lp, rows.x.T).T
        return {"primal": DecayingQuantity(values=values, rate=self._residual_rate)}

    @property
    def _residual_rate(self) -> float:
        """The rate at which Ax - b decays, exactly; NaN for a flow of which that is not known."""
        return np.nan

    # Its equilibria

    def _known_equilibria(self, bases: Bases) -> Equilibria:
        """Those that linear algebra gives. They have no eigenvalues, which need compiling."""
        return basic_points(self.lp, bases)

    def _search(self, bases: Bases, region: Mapping[str, ArrayLike]) -> Equilibria | None:
        """Those that a search finds near some bases and in a region; None if all are known."""
        return None

    def _common_spectrum(self) -> np.ndarray | None:
        """The eigenvalues that all its nondegenerate equilibria have, if they are the same."""
        return None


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
    """A flow that the engines can follow, and that has every part of a start that was given."""
    if not isinstance(flow, BaseFlow):
        raise TypeError(
            f"flow is of type {type(flow).__name__}, not a flow; pass BarrierNewton(lp)."
        )
    require_no_overrides(type(flow))
    # A result's `description` is made without checks, and may have a problem that no flow takes.
    dense = checked_problem(flow.lp)
    if dense is not flow.lp:
        raise ValueError(
            "flow has a sparse A, as the description of solve's path may; pass path.flow, or "
            "BarrierNewton(lp)."
        )
    if u0 is not None and "u" not in flow._variables:
        raise ValueError(f"The state of {flow.name!r} is x alone; leave u0 out.")
    if v0 is not None and "v" not in flow._variables:
        raise needs_newton("A free v0", flow)
    return flow


@cache
def require_no_overrides(cls: type[BaseFlow]) -> None:
    """Refuse a subclass that replaces the field, or another public method.

    The engines work from the equations of a flow's kind, and call none of these methods. So they
    would follow the parent's flow under the subclass's name. Attributes and properties, such as
    `name` and `title`, are read from the flow itself, and may be replaced.
    """
    parent = next(base for base in cls.__mro__ if base.__module__.startswith(f"{__package__}."))
    for name, method in inspect.getmembers(parent, inspect.isfunction):
        is_public = name == "__call__" or not name.startswith("_")
        if is_public and getattr(cls, name) is not method:
            raise TypeError(
                f"{cls.__name__} overrides {parent.__name__}.{name}, which the engines would "
                "ignore; for a field or invariants of your own use Flow(lp, field), and give any "
                "other method a new name."
            )


def needs_newton(what: str, flow: BaseFlow) -> ValueError:
    """The refusal of something that rests on the integrals (2.3)."""
    return ValueError(
        f"{what} needs the structure of the barrier-Newton flow, which {flow.name!r} "
        "lacks; use it with BarrierNewton(lp)."
    )
