"""What the controls set, and the system that follows from one value of it."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property

import numpy as np

from flows import LinearProgram
from flows.base import BaseFlow
from flows.problems.coordinates import Projection, plane
from flows.problems.program import assemble, densified
from flows.problems.standard import FAR, standardise
from flows.state import Starts, State
from integrators import Run, StepRule, Trajectory, iterate
from integrators.analysis.regions import Region, make_region, within_state
from integrators.discrete import rules

from ..scene.starting import from_starts

MAX_STEPS = 200

Vector = tuple[float, ...]

Click = tuple[tuple[str, float], ...]
"""The coordinates that a click fixed, by name. The rest of its start follows the sliders."""

RATES = ("alpha", "tau", "lam")
"""The parameters of a flow that have sliders."""

METHODS: dict[str, tuple[tuple[str, ...], Callable[..., StepRule] | None]] = {
    "flow": (("alpha", "tau", "lam"), None),
    "fixed steps": (("alpha", "tau", "lam"), rules.FixedSteps),
    "vanishing damping (3.2)": (("rho",), rules.VanishingDamping),
    "capped damping (3.3)": (("kappa",), rules.CappedDamping),
    "gap damping (3.4)": (("kappa",), rules.GapDamping),
    "steepest descent": (("omega",), rules.SteepestDescent),
}
"""For each method, the settings that it reads and the rule that it makes of them."""


@dataclass(frozen=True)
class ViewSettings:
    """All that the controls set. All but `u0` is in the user's terms; `lam=None` means α/τ."""

    u0: Vector
    c: Vector
    coordinates: tuple[str, str]
    limits: tuple[Vector, ...]
    alpha: float = 1.0
    tau: float = 1.0
    lam: float | None = None
    method: str = "flow"
    rho: float = 0.5
    kappa: float = 1.0
    omega: float = 0.9
    _: KW_ONLY
    b: Vector
    bounds: tuple[Vector, ...]
    held: Vector
    hold_u0: bool = False
    basins: bool = True
    central_path: bool = False
    backward: bool = False
    field: bool = False


@dataclass(frozen=True, eq=False)
class ViewSystem:
    """The system for some settings. Its problem `lp` already has their c, b and bounds."""

    settings: ViewSettings
    lp: LinearProgram
    x0: np.ndarray
    v0: np.ndarray | None  # of the extended flow
    given: BaseFlow  # the flow with which the explorer was opened
    flow: BaseFlow = field(init=False)
    rule: StepRule | None = field(init=False)

    def __post_init__(self) -> None:
        settings = self.settings
        if settings.method not in METHODS:
            raise ValueError(f"method is {settings.method!r}; choose from {list(METHODS)}.")
        reads, make = METHODS[settings.method]
        object.__setattr__(self, "flow", self._flow())
        values = [getattr(settings, name) for name in reads]
        object.__setattr__(self, "rule", None if make is None else make(*values))

    def _flow(self) -> BaseFlow:
        """The given flow, with as much of the problem and the rates as it takes."""
        values = {"lp": self.lp} | {name: getattr(self.settings, name) for name in RATES}
        taken = {name: value for name, value in values.items() if name in self.given._arguments}
        return self.given._with(**taken)

    @property
    def has_v(self) -> bool:
        """Whether v is a variable of the flow, as the step rules and the preview assume."""
        return "v" in self.given._variables

    @property
    def idle(self) -> set[str]:
        """The settings that mean nothing for its flow. A user's field holds its own data."""
        idle = {name for name in RATES if name not in self.given._arguments}
        if "lp" not in self.given._arguments:
            idle |= {"c", "b", "bounds"}
        if "u" not in self.given._variables:
            idle.add("u0")
        if not self.has_v:
            idle |= {"method", "rho", "kappa", "omega", "hold_u0"}
        return idle

    @property
    def system(self) -> BaseFlow | tuple[LinearProgram, StepRule]:
        return self.flow if self.rule is None else (self.lp, self.rule)

    @cached_property
    def axes(self) -> Projection:
        return plane(self.lp, self.settings.coordinates)

    @property
    def limits(self) -> np.ndarray:
        return np.array(self.settings.limits)

    @property
    def is_polygon(self) -> bool:
        """Whether the plane is that of all the problem's variables, so that limits can be held."""
        return {*self.settings.coordinates} == {*self.lp.names}

    @property
    def has_preview(self) -> bool:
        """Whether the browser can integrate a trajectory in about a frame."""
        return self.has_v and self.lp.m <= 16 and self.lp.n <= 40

    @cached_property
    def base(self) -> State:
        """The start that the plane passes through."""
        return State.of(self.lp, self.x0, np.array(self.settings.u0), self.v0)

    @property
    def is_dual_interior(self) -> bool:
        """Whether v0 is positive by more than its rounding."""
        terms = abs(self.lp.c) + abs(self.base.u) @ abs(self.lp.A)
        return self.v0 is not None or bool((self.base.v > 1e-9 * terms).all())

    @cached_property
    def region(self) -> Region:
        ranges = dict(zip(self.settings.coordinates, self.limits, strict=True))
        return within_state(self.flow, make_region(self.lp, ranges, self.x0, self.base.u, self.v0))

    def start(self, click: Click) -> State:
        if not click:
            return self.base
        ranges = {name: (0, 1) for name, _ in click}
        region = make_region(self.lp, ranges, self.x0, self.base.u, self.v0)
        return region.starts(self.lp, np.array([[value for _, value in click]])).states(self.lp)[0]

    def follow(
        self, starts: Sequence[State], direction: float = 1.0
    ) -> list[Trajectory | Run | None]:
        """A result for each start; None where the rule needs an interior one and lacks it.

        `direction` is -1 for the flow's past.
        """
        if self.rule is None:
            rows = Starts.at(starts)
            return [*from_starts(self.flow, rows, direction * np.inf)]
        return [
            None
            if isinstance(self.rule, rules.InteriorRule) and min(x.min(), v.min()) <= 0
            else iterate(self.lp, x, u, self.rule, MAX_STEPS, v0=v)
            for x, u, v in starts
        ]


def right_sides(lp: LinearProgram) -> np.ndarray:
    """b in the user's terms: each row's upper limit, or else its lower one, or else zero."""
    low, high = lp.general.row_lower, lp.general.row_upper
    return np.where(np.isfinite(high), high, np.where(np.isfinite(low), low, 0.0))


def restated(lp: LinearProgram, settings: ViewSettings) -> LinearProgram:
    """The problem with other c, b and bounds. Both limits of a row move together."""
    general, b, bounds = lp.general, np.array(settings.b), np.array(settings.bounds).T
    rebound = not np.array_equal(bounds, [general.lower, general.upper])
    if lp.origin is None:
        if rebound:
            raise ValueError("The standard form keeps x ≥ 0; for other bounds use from_linprog.")
        return assemble(lp.A, b, np.array(settings.c))
    if rebound or not np.array_equal(b, right_sides(lp)):
        low, high = (side - right_sides(lp) + b for side in (general.row_lower, general.row_upper))
        general = replace(general, row_lower=low, row_upper=high, lower=bounds[0], upper=bounds[1])
        new = densified(assemble(*standardise(general)))
        if new.A.shape != lp.A.shape:
            raise ValueError(
                f"A limit may move, but not appear, vanish, meet its opposite or pass ±{FAR:g}, "
                "since the standard form would change its shape; call explore on the new problem."
            )
        lp = new
    return lp.with_costs(settings.c)
