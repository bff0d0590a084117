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

from flows import Equilibria, Equilibrium, equilibria
from flows.common.tables import brief
from integrators import Trajectory, solve
from integrators.analysis.slices import nodes

from ..scene import motion, problem
from ..scene.assembly import Marks, Portrait, Slice
from ..scene.curves import Curve, clock, start_of
from ..scene.items import Item, Shape
from ..scene.roles import FATE_COLOURS
from .mapping import PATIENCE, PIECE, Map
from .model import ViewState
from .settings import RATES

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
        portrait: What the picture shows.
        layers: Those of its layers that are kept here, which are all but the map and the curves.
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
        self.portrait = self._portrait()
        self.layers = self._layers()

    @property
    def equilibria(self) -> Equilibria:
        """None if there are too many. They have no eigenvalues if all have the same."""
        setup = self.setup
        flow = setup.flow
        search = partial(problem.searched, flow, setup.axes, setup.limits)
        found = self._keep("search", (*PROBLEM, *RATES, *WINDOW), search)
        if found is not None:
            return found
        if flow._common_spectrum() is not None:
            return self._known_equilibria()
        bases = problem.few_bases(setup.lp, MAX_BASES)
        return self._keep("spectra", (*PROBLEM, *RATES), partial(equilibria, flow, bases))

    def _known_equilibria(self) -> Equilibria:
        bases = problem.few_bases(self.setup.lp, MAX_BASES)
        return self._keep("bases", PROBLEM, partial(self.setup.flow._known_equilibria, bases))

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

    def _portrait(self) -> Portrait:
        setup = self.setup
        settings = setup.settings
        is_shown = {
            "basins": settings.basins,
            "curves": True,
            "feasible set": True,
            "optimum": True,
            "equilibria": True,
            "central path": settings.central_path and self.answer.status == "optimal",
            "singular set": True,
            "field": settings.field,
            "moving singular set": self.selected is not None and self.t != 0,
            "constraints": setup.is_polygon and "b" not in setup.idle,
            "starts": True,
        }
        starts = Slice(
            region=setup.region,
            flow=setup.flow,
            system=setup.system,
            grid=nodes(setup.region, 20),
            arrows=slice(1, -1),
            resolution=self._nodes_within(PIECE),
        )
        return Portrait(
            lp=setup.lp,
            answer=self.answer,
            axes=setup.axes,
            box=setup.limits,
            layers=[name for name, shown in is_shown.items() if shown],
            # Whether there are any depends only on the kind of flow and the problem's size.
            star=self._keep("star", (), lambda: not self._known_equilibria()),
            section=setup.x0,
            starts=starts,
            marks=Marks(lambda: self.equilibria, problem.past_the_edge(setup.limits), _tip),
        )

    @property
    def _factoring(self) -> float:
        """The seconds for one determinant, roughly."""
        lp = self.setup.lp
        return 2e-8 * (lp.m + lp.n) ** 2 * (1 + lp.n / 200)

    def _nodes_within(self, seconds: float) -> int:
        """Along each axis of a grid of determinants that takes about so long."""
        return int(np.clip((seconds / self._factoring) ** 0.5, 24, 160))

    def _layers(self) -> dict[str, Layer]:
        """What each layer of the portrait needs, and how long it takes."""
        setup = self.setup
        lp = setup.lp
        bases = math.comb(lp.n, lp.m)
        solving = 0.003 + 1e-6 * lp.m * lp.n  # the seconds for a linear program
        clipping = 0.0 if setup.is_polygon else 20 * solving
        listing = bases * solving / 3 if bases <= MAX_BASES else 0.0
        fine = self._nodes_within(PIECE)
        coarse = self._nodes_within(QUICK / 20)

        def central_path() -> Sequence[Item]:
            if any(axis.name not in lp.names for axis in setup.axes):
                raise ValueError("it is drawn in the problem's own variables")
            path = self.portrait.layer("central path")
            if not path:
                raise ValueError("the problem or its dual has no interior")
            return path

        def moving_singular_set() -> Sequence[Item]:
            assert self.selected is not None
            return motion.singular_now(self.selected, setup.axes, setup.limits, self.t, coarse)

        plans = {
            "feasible set": ((*SHAPE, "held", "basins", *WINDOW), clipping),
            "optimum": ((*PROBLEM, *WINDOW), 0.0),
            "equilibria": ((*PROBLEM, *WINDOW), listing),
            "central path": ((*PROBLEM, "coordinates"), 30 * solving),
            "singular set": ((*PROBLEM, *SLICE, *WINDOW), fine**2 * self._factoring),
            "field": (MAP, 800 * self._factoring),
            "moving singular set": ((*MAP, "clicks", "t"), coarse**2 * self._factoring),
        }
        own = {"central path": central_path, "moving singular set": moving_singular_set}
        return {
            name: Layer(needs, seconds, make=own.get(name, partial(self.portrait.layer, name)))
            for name, (needs, seconds) in plans.items()
            if name in self.portrait.layers
        }

    def _made(self, name: str) -> Sequence[Item] | str:
        """A layer's items, or why there are none."""
        layer = self.layers[name]

        def attempt() -> Sequence[Item] | str:
            try:
                return layer.make() if layer.seconds <= PATIENCE else TOO_SLOW
            except ValueError as error:
                return str(error).rstrip(".")

        return self._keep(name, layer.needs, attempt)

    def _follow(self, direction: float) -> list[Curve | None]:
        """Trace, in one batch, the starts that are new."""
        setup, starts = self.setup, dict(zip(self.session.clicks, self.starts, strict=True))
        if direction < 0 and (setup.rule is not None or not setup.settings.backward):
            return [None] * len(self.starts)
        known: dict[Hashable, Curve | None] = self._keep(f"paths {direction}", SYSTEM, dict)
        for gone in known.keys() - starts.keys():
            del known[gone]
        if new := [click for click in starts if click not in known]:
            known |= zip(
                new, setup.follow([starts[click] for click in new], direction), strict=True
            )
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
