"""The explorer's state and what follows from it. Nothing here draws or knows of widgets."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from flows import BarrierNewton, Equilibria, LinearProgram, equilibria
from flows.common import checks
from flows.common.arrays import ArrayLike
from flows.problems.coordinates import Projection, plane
from integrators import (
    BasinMap,
    CappedDamping,
    FixedSteps,
    GapDamping,
    Run,
    SteepestDescent,
    StepRule,
    Trajectory,
    VanishingDamping,
    basin_map,
    iterate,
    trace_all,
)
from integrators.analysis.framing import State, base_start, frame
from integrators.analysis.regions import make_region
from integrators.discrete.rules import InteriorRule

from ..layers import views

MAX_BASES = 500
MAX_STEPS = 200


@dataclass(frozen=True)
class Settings:
    """All that the controls set. `c` is in the user's terms, and `lam=None` means α/τ."""

    u0: tuple[float, ...]
    c: tuple[float, ...]
    coordinates: tuple[str, str]
    limits: tuple[tuple[float, float], ...]
    alpha: float = 1.0
    tau: float = 1.0
    lam: float | None = None
    method: str = "flow"
    rho: float = 0.5
    kappa: float = 1.0
    omega: float = 0.9


METHODS: dict[str, tuple[tuple[str, ...], Callable[..., StepRule] | None]] = {
    "flow": (("alpha", "tau", "lam"), None),
    "fixed steps": (("alpha", "tau", "lam"), FixedSteps),
    "vanishing damping (3.2)": (("rho",), VanishingDamping),
    "capped damping (3.3)": (("kappa",), CappedDamping),
    "gap damping (3.4)": (("kappa",), GapDamping),
    "steepest descent": (("omega",), SteepestDescent),
}
"""For each method, the settings that it reads and the rule that it makes of them."""


class Setup:
    """The system for one value of the settings, with its basins and equilibria on demand."""

    def __init__(
        self, lp: LinearProgram, x0: np.ndarray, v0: np.ndarray | None, settings: Settings
    ) -> None:
        if settings.method not in METHODS:
            raise ValueError(f"method is {settings.method!r}; choose from {list(METHODS)}.")
        self.settings, self.lp = settings, lp.with_costs(settings.c)
        self.flow = BarrierNewton(self.lp, settings.alpha, settings.tau, settings.lam)
        names, make = METHODS[settings.method]
        self.rule = make and make(*(getattr(settings, name) for name in names))
        self.axes = plane(lp, settings.coordinates)
        self.limits = views.checked_limits(settings.limits, 2)
        self.base = {"x0": x0, "u0": checks.vector("u0", settings.u0, lp.m, "row of A"), "v0": v0}
        self._maps: dict[int, BasinMap] = {}

    def basins(self, resolution: int = 128) -> BasinMap:
        if resolution not in self._maps:
            system = self.flow if self.rule is None else (self.lp, self.rule)
            region = {axis.name: limit for axis, limit in zip(self.axes, self.limits, strict=True)}
            options = {"resolution": resolution, "max_steps": MAX_STEPS, "progress": False}
            self._maps[resolution] = basin_map(system, region, **self.base, **options)  # type: ignore[arg-type]
        return self._maps[resolution]

    @cached_property
    def equilibria(self) -> Equilibria:
        """All of them, or where there are too many, those that the map shows."""
        lp = self.lp
        if math.comb(lp.n, lp.m) <= MAX_BASES:
            return equilibria(self.flow)
        reached = [a.basis for a in self.basins().attractors if len(a.basis) == lp.m]
        return equilibria(self.flow, reached[:20])

    def follow(self, clicks: tuple["Click", ...]) -> list[Trajectory | Run | None]:
        """A result for each click; None where the rule needs an interior start and lacks it."""
        starts = [self._start(click) for click in clicks]
        if not starts:
            return []
        if self.rule is None:
            x0s, u0s, v0s = map(np.array, zip(*starts, strict=True))
            return [*trace_all(self.flow, x0s, u0s, v0s=v0s)]
        return [
            None
            if isinstance(self.rule, InteriorRule) and min(x.min(), v.min()) <= 0
            else iterate(self.lp, x, u, self.rule, MAX_STEPS, v0=v)
            for x, u, v in starts
        ]

    def _start(self, click: "Click") -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        region = make_region(self.lp, {name: (0, 1) for name, _ in click}, **self.base)
        x, u, v = region.starts(self.lp, np.array([[value for _, value in click]]))
        return x[0], u[0], self.lp.c - u[0] @ self.lp.A if v is None else v[0]


Click = tuple[tuple[str, float], ...]
"""The coordinates that a click fixed, by name. The rest of its start follows the sliders."""


class Model:
    """Settings and clicks, with undo. The last click is the selected one."""

    def __init__(self, problem: LinearProgram | BarrierNewton) -> None:
        flow = problem if isinstance(problem, BarrierNewton) else BarrierNewton(problem)
        self.lp = lp = flow.lp
        base, axes = base_start(lp), plane(lp, None)
        self.x0, u0, self.v0 = base.x, base.u, base.v if base.extended(lp) else None
        alpha, tau, lam = float(flow.alpha), float(flow.tau), float(flow.lam)
        place = tuple(u0.tolist()), tuple(lp.general.c.tolist()), (axes[0].name, axes[1].name)
        settings = Settings(
            *place, self._window(axes, u0), alpha, tau, None if lam == alpha / tau else lam
        )
        self.setup = Setup(lp, self.x0, self.v0, settings)
        self.clicks: tuple[Click, ...] = ()
        self._history: list[tuple[Settings, tuple[Click, ...]]] = []
        self._results: tuple[object, list[Trajectory | Run | None]] = None, []

    @property
    def settings(self) -> Settings:
        return self.setup.settings

    @property
    def results(self) -> list[Trajectory | Run | None]:
        key = replace(self.settings, limits=(), coordinates=("", "")), self.clicks
        if self._results[0] != key:
            self._results = key, self.setup.follow(self.clicks)
        return self._results[1]

    @property
    def home(self) -> list[float]:
        """Where the base start lies in the plane."""
        return self._base(np.array(self.settings.u0)).on(self.lp, self.setup.axes).tolist()

    def change(self, **changes: Any) -> None:
        """Change some settings, or raise and change none. Zooming is not a step to undo."""
        known = [field.name for field in fields(Settings)]
        for name in changes.keys() - known:
            raise ValueError(f"There is no setting {name!r}; choose from {', '.join(known)}.")
        for name in changes.keys() & {"u0", "c"}:
            changes[name] = tuple(checks.numbers(name, changes[name]).ravel().tolist())
        if "coordinates" in changes:
            axes = plane(self.lp, changes["coordinates"])
            changes["coordinates"] = axes[0].name, axes[1].name
            changes.setdefault("limits", self._window(axes, np.array(self.settings.u0)))
        if "limits" in changes:
            changes["limits"] = tuple(
                map(tuple, views.checked_limits(changes["limits"], 2).tolist())
            )
        self._go(replace(self.settings, **changes), self.clicks, changes.keys() != {"limits"})

    def launch(self, point: ArrayLike) -> None:
        values = checks.vector("point", point, 2, "axis").tolist()
        self._go(
            self.settings,
            (*self.clicks, tuple(zip(self.settings.coordinates, values, strict=True))),
        )

    def select(self, number: int) -> None:
        clicks = list(self.clicks)
        clicks.append(clicks.pop(number))
        self._go(self.settings, tuple(clicks), undoable=False)

    def clear(self) -> None:
        self._go(self.settings, ())

    def undo(self) -> None:
        if self._history:
            self._go(*self._history.pop(), undoable=False)

    def _go(self, settings: Settings, clicks: tuple[Click, ...], undoable: bool = True) -> None:
        before = self.settings, self.clicks
        if settings != self.settings:
            self.setup = Setup(self.lp, self.x0, self.v0, settings)
        self.clicks = clicks
        if undoable and before != (settings, clicks):
            self._history.append(before)

    def _base(self, u0: np.ndarray) -> State:
        return State(self.x0, u0, self.lp.c - u0 @ self.lp.A if self.v0 is None else self.v0)

    def _window(self, axes: Projection, u0: np.ndarray) -> tuple[tuple[float, float], ...]:
        """That of a portrait; outside the user's variables it is mirrored, to show every sign."""
        if all(axis.kind == "variable" for axis in axes):
            return tuple(map(tuple, frame(self.lp, axes, self._base(u0)).tolist()))
        reach = 2 * abs(frame(self.lp, axes, self._base(u0), margin=0.0)).max(axis=1)
        return tuple((-size, size) for size in reach.tolist())
