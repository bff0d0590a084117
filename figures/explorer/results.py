"""What follows from the settings, as the layers of a scene.

There are two levels. While something moves, only the trajectories and the quick layers are made. At
rest the others follow, a piece at a time, and the map gets finer. What is quick is judged from the
problem's size and never from the clock, so a session always gives the same pictures.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar, cast

import numpy as np

import flows
from flows import Equilibria, Equilibrium, Flow
from flows.common.tables import brief
from flows.equilibrium import basic_points
from integrators import Trajectory, solve
from integrators.analysis.slices import nodes, singular_curves

from ..scene import motion, plane, problem
from ..scene.curves import Curve, clock, start_of
from ..scene.items import Item, Shape
from ..scene.roles import FATE_COLOURS
from .mapping import PATIENCE, PIECE, Map
from .model import ViewState

Result = TypeVar("Result")

QUICK = 0.03
"""A layer that should take no more seconds than this is made at once."""

MAX_BASES = 500
TOO_SLOW = "too slow on a problem of this size"

# What a result can need. It is kept until one of these changes, and meanwhile its picture fades.
SHAPE = ("b", "bounds")
PROBLEM = ("c", *SHAPE)
SLICE = ("held", "u0", "v0")
SYSTEM = (*PROBLEM, *SLICE, "method", "alpha", "tau", "lam", "rho", "kappa", "omega")
WINDOW = ("coordinates", "limits")
MAP = (*SYSTEM, *WINDOW)


class Layer(NamedTuple):
    needs: tuple[str, ...]
    seconds: float  # roughly
    make: Callable[[], Sequence[Item]]


class Results:
    """Those of one session at one time. They take over what `earlier` ones have worked out.

    Attributes:
        state: Every setting that a result can need, by name.
        starts, paths, pasts: One for each click. A path is None if the rule cannot begin there.
        orbits: The paths, with any pasts before them; the last is `selected`.
        span, t: The times of that one, and the present time within them.
        answer: That of `solve`.
        layers: Those that are switched on, but for the `map` and the `curves`.
    """

    def __init__(self, session: ViewState, t: float, earlier: "Results | None" = None) -> None:
        self.session, self.setup = session, session.setup
        self._kept: dict[str, tuple[list[object], object]] = earlier._kept if earlier else {}
        v0 = None if self.setup.v0 is None else tuple(self.setup.v0)
        self.state = vars(self.setup.settings) | {"v0": v0, "clicks": session.clicks}
        self.starts = [self.setup.start(click) for click in session.clicks]
        self.paths, self.pasts = self._follow(1.0), self._follow(-1.0)
        self.orbits = list(map(_joined, self.pasts, self.paths))
        self.selected = self.orbits[-1] if self.orbits else None
        self.span = np.zeros(2) if self.selected is None else clock(self.selected)[[0, -1]]
        self.t = self.state["t"] = float(np.clip(t, *self.span))
        self.answer = self._keep("answer", PROBLEM, partial(solve, self.setup.lp))
        self.map = self._keep("map", MAP, partial(Map, self.setup))
        self.layers = self._layers()

    @property
    def equilibria(self) -> Equilibria:
        """None if there are too many. Barrier-Newton's come without their spectra."""
        setup, flow = self.setup, self.setup.flow
        if isinstance(flow, Flow):
            search = partial(problem.rests, flow, setup.axes, setup.limits)
            return self._keep("rests", WINDOW, search)
        bases = None if math.comb(setup.lp.n, setup.lp.m) <= MAX_BASES else ()
        listing = partial(flows.equilibria if setup.other else basic_points, flow, bases)
        return self._keep("bases", (*PROBLEM, "tau") if setup.other else PROBLEM, listing)

    def items(self, name: str) -> Sequence[Item] | None:
        """A layer, unless it is slow and has not had its turn. One that is left out is empty."""
        layer = self.layers[name]
        if QUICK < layer.seconds <= PATIENCE and not self._has(name, layer.needs):
            return None
        return [] if isinstance(made := self._made(name), str) else made

    def curves(self, k: int) -> list[Shape]:
        """The trajectory of one start, with its past."""
        path, past, place = self.paths[k], self.pasts[k], (self.setup.axes, self.setup.limits)
        if path is None:
            return []
        role = "trajectory" if isinstance(path, Trajectory) else "iterates"
        role = f"selected {role}" if k == len(self.paths) - 1 else role
        shapes = motion.curve(path, *place, role=role)
        return shapes + (motion.past(past, *place, FATE_COLOURS[path.fate]) if past else [])

    @property
    def left_out(self) -> dict[str, str]:
        """The layers that will not come, each with the reason."""
        mapless = self.setup.settings.basins and not (self.map.items or self.map.can_refine())
        known = {name: self._made(name) for name in self.layers if self.items(name) is not None}
        reasons = {name: why for name, why in known.items() if isinstance(why, str)}
        return {"basins": TOO_SLOW} | reasons if mapless else reasons

    def has_more(self, seconds: float = PATIENCE) -> bool:
        """Whether a layer is still to come, or the map can get finer within some seconds in all."""
        finer = self.setup.settings.basins and self.map.can_refine(seconds)
        return finer or any(self.items(name) is None for name in self.layers)

    def advance(self, piece: float = PIECE) -> None:
        """Make the next layer, or else spend some seconds on the map."""
        if waiting := [name for name in self.layers if self.items(name) is None]:
            self._made(waiting[0])
        else:
            self.map.refine(piece)

    def finish(self, seconds: float) -> "Results":
        """Make every layer, with as fine a map as takes some seconds."""
        while self.has_more(seconds):
            self.advance(PATIENCE)
        return self

    def _layers(self) -> dict[str, Layer]:
        setup, settings, lp = self.setup, self.setup.settings, self.setup.lp
        place, bases = (setup.axes, setup.limits), math.comb(lp.n, lp.m)
        solving = 0.003 + 1e-6 * lp.m * lp.n  # the seconds for a linear program
        factoring = 2e-8 * (lp.m + lp.n) ** 2 * (1 + lp.n / 200)  # and for a determinant
        fine, coarse = (int(np.clip((s / factoring) ** 0.5, 24, 160)) for s in (PIECE, QUICK / 20))

        def equilibria() -> list[Shape]:
            box = problem.past_the_edge(setup.limits)
            return problem.equilibria(self.equilibria, setup.axes, box, _tip)

        def singular() -> list[Shape]:
            return plane.singular(singular_curves(setup.flow, setup.region, fine), " at $t = 0$")

        def central() -> list[Shape]:
            if any(axis.name not in lp.names for axis in setup.axes):
                raise ValueError("it is drawn in the problem's own variables")
            if not (path := problem.central(lp, setup.axes)):
                raise ValueError("the problem or its dual has no interior")
            return path

        def field() -> list[Item]:
            return [plane.field(setup.flow, setup.region, nodes(setup.region, 20), slice(1, -1))]

        feasible = partial(problem.feasible, lp, *place, settings.basins, setup.x0)
        star = bases > MAX_BASES or "c" in setup.idle
        optimum = partial(problem.optimum, self.answer, *place, star=star)
        clipping = 0.0 if setup.is_polygon else 20 * solving
        listing = bases * solving / 3 if bases <= MAX_BASES else 0.0
        layers = {
            "feasible set": Layer((*SHAPE, "held", "basins", *WINDOW), clipping, feasible),
            "optimum": Layer((*PROBLEM, *WINDOW), 0.0, optimum),
            "equilibria": Layer((*PROBLEM, *WINDOW), listing, equilibria),
        }
        if settings.central_path and self.answer.status == "optimal":
            layers["central path"] = Layer((*PROBLEM, "coordinates"), 30 * solving, central)
        layers["singular set"] = Layer((*PROBLEM, *SLICE, *WINDOW), fine**2 * factoring, singular)
        if settings.field:
            layers["field"] = Layer(MAP, 800 * factoring, field)
        if self.selected is not None and self.t:
            now = partial(motion.singular_now, self.selected, *place, self.t, coarse)
            layers["moving singular set"] = Layer((*MAP, "clicks", "t"), coarse**2 * factoring, now)
        return layers

    def _made(self, name: str) -> Sequence[Item] | str:
        """A layer's items, or why there are none."""
        layer = self.layers[name]

        def attempt() -> Sequence[Item] | str:
            try:
                return layer.make() if layer.seconds <= PATIENCE else TOO_SLOW
            except ValueError as error:
                return str(error).rstrip(".")

        return self._keep(name, layer.needs, attempt)

    def _follow(self, way: float) -> list[Curve | None]:
        """Trace, in one batch, the starts that are new."""
        setup, starts = self.setup, dict(zip(self.session.clicks, self.starts, strict=True))
        if way < 0 and (setup.rule is not None or not setup.settings.backward):
            return [None] * len(self.starts)
        known: dict[Hashable, Curve | None] = self._keep(f"paths {way}", SYSTEM, dict)
        for gone in known.keys() - starts.keys():
            del known[gone]
        if new := [click for click in starts if click not in known]:
            known |= zip(new, setup.follow([starts[click] for click in new], way), strict=True)
        return [known[click] for click in self.session.clicks]

    def _has(self, name: str, needs: Sequence[str]) -> bool:
        return name in self._kept and self._kept[name][0] == [self.state[need] for need in needs]

    def _keep(self, name: str, needs: Sequence[str], work: Callable[[], Result]) -> Result:
        if not self._has(name, needs):
            self._kept[name] = [self.state[need] for need in needs], work()
        return cast(Result, self._kept[name][1])


def _tip(point: Equilibrium) -> str:
    """The browser adds the spectrum, which is the same at each of barrier-Newton's that has one."""
    place, value = brief(point.lp.to_user(point.x), 4, 5), point.lp.objective(point.x)
    tip = f"{point.kind} at {place}\nobjective {brief(value)}\n"
    if point.stability:
        return f"{tip}{point.stability}, eigenvalues {brief(point.eigenvalues, 3)}"
    return tip + "degenerate, so it has no spectrum" if point.degenerate else tip


def _joined(past: Curve | None, path: Curve | None) -> Curve | None:
    if not (isinstance(past, Trajectory) and isinstance(path, Trajectory)):
        return path
    t, x, u, v, eta = (
        np.concatenate([getattr(past, name)[:0:-1], getattr(path, name)])
        for name in ("t", "x", "u", "v", "eta")
    )
    pairs = zip(past.drifts, path.drifts, strict=True)
    drifts = tuple(np.concatenate([back[:0:-1], forth]) for back, forth in pairs)
    return replace(path, _drifts=drifts, t=t, x=x, u=u, v=v, eta=eta, start=start_of(path))
