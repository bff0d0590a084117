"""What one frame shows: as much of a session as its time allows, and a list of the rest."""

import math
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple, TypeVar, cast

import numpy as np

from flows import BarrierNewton, Equilibria
from flows.algebra.lanes import MAX_UNROLLED
from flows.equilibrium import basic_points
from flows.field import parts
from flows.problems.polytope import Points, faces
from integrators import Answer, BasinMap, Run, Trajectory, basin_map, central_path, solve
from integrators.analysis.basins import prepare, seconds_per_start
from integrators.analysis.polygons import chord_centres, clipped
from integrators.analysis.slices import Slice, field_on, singular_curves

from ..layers import artists, views
from ..pictures.animation import singular_at
from .budget import MISSING, Budget, GivingWay, Job
from .model import Session
from .settings import MAX_STEPS

Result = TypeVar("Result")

MAX_BASES = 500
MAP_SIZES = (12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384)
CURVE_SIZES = (32, 64, 160)
ARROWS = 18
"""Cells or nodes along each axis: of maps, of the grid for a singular set, and of the field."""

PATIENCE = 5.0
"""What would take more seconds than this is left out, even while the user rests."""


class Pace(NamedTuple):
    """The seconds that a frame may spend on each thing."""

    trajectories: float
    layer: float  # in its coarsest form
    detail: float  # for a finer form
    cells: int = MAP_SIZES[-1]  # the finest map worth that time
    moving: bool = False  # whether the next frame is on its way
    final: bool = False  # whether no later frame will improve on it


MOVING = Pace(trajectories=0.5, layer=0.2, detail=0.02, moving=True)
RESTING = MOVING._replace(moving=False)
PROMPT = Pace(trajectories=1.0, layer=0.4, detail=0.2, cells=128)
FINAL = Pace(trajectories=math.inf, layer=PATIENCE, detail=1.0, cells=128, final=True)
"""During a drag; at its end; after a call from a cell; and for a static picture."""


class Frame:
    """Each layer is worked out when first read, and is None if it is switched off or does not fit.

    Attributes:
        waiting: The jobs that would add a layer, in the order in which they were wanted.
        refining: Those that would make one finer.
        compiling: Those that would make later frames faster, the quickest first.
        left_out: The names of layers that will not come, each with the reason.
    """

    def __init__(self, session: Session, t: float, budget: Budget, pace: Pace) -> None:
        self.session, self.setup, self.budget, self.pace = session, session.setup, budget, pace
        self.starts = [self.setup.start(click) for click in session.clicks]
        self.waiting: list[Job] = []
        self.refining: list[Job] = []
        self.compiling: list[Job] = []
        self.left_out: dict[str, str] = {}
        settings, lp, self._t = self.setup.settings, self.setup.lp, t
        # What the results depend on.
        self._problem = settings.c, settings.b, settings.bounds
        self._system = self._problem, settings.method, *self.setup.parameters.values()
        self._window = settings.coordinates, settings.limits
        self._slice = self._window, np.hstack(self.setup.base).tobytes()
        # First guesses of seconds: for a trajectory, a linear program, and the field at a point.
        self._tracing = 0.02 + 2.5e-4 * lp.m * (lp.n - lp.m)
        self._solving = 0.003 + 1e-6 * lp.m * lp.n
        self._factoring = 2e-8 * (lp.m + lp.n) ** 2 * (1 + lp.n / 200)

    def complete(self) -> "Frame":
        """Work out every layer now, the most important first."""
        layers = "results basins answer feasible optimal equilibria central pasts singular field"
        for name in (*layers.split(), "singular_now"):
            getattr(self, name)
        return self

    @cached_property
    def results(self) -> list[Trajectory | Run | None]:
        """One for each start; None if it is not traced yet, or the rule cannot begin there."""
        return self._follow("the trajectories", 1.0, self.pace.trajectories)

    @cached_property
    def pasts(self) -> list[Trajectory | None]:
        if self.setup.rule is not None or not self.setup.settings.backward:
            return [None] * len(self.starts)
        return cast(list[Trajectory | None], self._follow("backward time", -1.0, self.pace.layer))

    @cached_property
    def orbits(self) -> list[Trajectory | Run | None]:
        """The results, with their pasts before them."""
        return list(map(_joined, self.pasts, self.results))

    @property
    def selected(self) -> Trajectory | Run | None:
        return self.orbits[-1] if self.orbits else None

    @property
    def span(self) -> tuple[float, float]:
        """The first and the last time of the selected orbit."""
        clock = [0.0] if self.selected is None else views.clock(self.selected)
        return float(clock[0]), float(clock[-1])

    @property
    def t(self) -> float:
        return float(np.clip(self._t, *self.span))

    @cached_property
    def answer(self) -> Answer | None:
        return self._get("the optimum", self._problem, partial(solve, self.setup.lp), self._solving)

    @cached_property
    def feasible(self) -> list[Points] | None:
        setup, key = self.setup, (self._problem[1:], self._window)
        box, order = artists.past_the_edge(setup.limits), setup.columns

        def work() -> list[Points]:
            if setup.is_polygon:
                return [clipped(setup.lp, box[order])[:, order]]
            return faces(setup.lp, box, setup.axes)

        return self._get("the feasible set", key, work, 10 * self._solving)

    @cached_property
    def optimal(self) -> Points | None:
        """The corners of the optimal edge or face, if there is one."""
        if self.answer is None or self.answer.status != "optimal":
            return None
        work = partial(artists.optimal_face, self.answer, self.setup.axes, self.setup.limits)
        return self._get("the optimal set", (self._problem, self._window), work, 10 * self._solving)

    @cached_property
    def equilibria(self) -> Equilibria | None:
        """All of them, or where there are too many, those that the map shows."""
        lp, bases = self.setup.lp, None
        if (count := math.comb(lp.n, lp.m)) > MAX_BASES:
            reached = self.basins.attractors if self.basins else ()
            bases = tuple(a.basis for a in reached if len(a.basis) == lp.m and min(a.basis) >= 0)
            count = len(bases := bases[:20])
        work = partial(basic_points, BarrierNewton(lp), bases)
        return self._get("the equilibria", (self._problem, bases), work, count * self._solving / 4)

    @cached_property
    def central(self) -> Points | None:
        setup, answer, name = self.setup, self.answer, "the central path"
        if not (setup.settings.central_path and answer and answer.status == "optimal"):
            return None
        if any(axis.name not in setup.lp.names for axis in setup.axes):
            self.left_out[name] = "it is drawn in the problem's own variables"
            return None

        def work() -> Points:
            points, order = np.empty((0, 2)), setup.columns
            if setup.is_polygon and answer.x is not None:
                points = chord_centres(setup.lp, answer.x, setup.limits[order])
            return (points if len(points) else central_path(setup.lp))[:, order]

        key = self._problem, self._window
        points = self._get(name, key, work, 2 * self._tracing)
        if points is not None and not len(points):
            self.left_out[name] = "the problem or its dual has no interior"
            return None
        return points

    @cached_property
    def field(self) -> Slice | None:
        setup = self.setup
        if not setup.settings.field:
            return None
        work = partial(field_on, setup.flow, setup.region, ARROWS + 2)
        key = self._problem, self._slice, *map(float, parts(setup.flow)[1])
        return self._get("the field", key, work, 2 * ARROWS**2 * self._factoring)

    @cached_property
    def singular(self) -> list[Points] | None:
        work = partial(singular_curves, self.setup.lp, self.setup.region)
        return self._curves("the singular set", (self._problem, self._slice), work)

    @cached_property
    def singular_now(self) -> list[Points] | None:
        """That of the selected trajectory at the time t, once that has left zero."""
        if self.selected is None or not self.t or self.singular is None:
            return None
        work = partial(singular_at, self.selected, self.setup.axes, self.setup.limits, self.t)
        key = self._system, self._window, np.hstack(self.starts[-1]).tobytes(), self.t
        return self._curves("the moving singular set", key, work)

    @cached_property
    def basins(self) -> BasinMap | None:
        if not self.setup.settings.basins:
            return None
        setup, extended = self.setup, self.setup.region.v0 is not None
        each, kind = seconds_per_start(setup.system, extended), (setup.settings.method, extended)
        sizes: tuple[int, ...] = MAP_SIZES

        def compile_() -> list[None]:
            prepare(setup.system, extended)
            self.basins_at(MAP_SIZES[0])  # which may need a rule's second stage
            return [None]

        # A flow has maps before it is compiled, and past some size gains little. A rule has none.
        compiling = Job("the basins", [kind], compile_, guess=0.0, kind=("compiling", kind))
        if self.budget.known(compiling.name, kind) is MISSING:
            if setup.rule is None and setup.lp.m <= MAX_UNROLLED and not self.pace.final:
                self.compiling.append(compiling)
                sizes = tuple(size for size in sizes if size <= PROMPT.cells)
            elif setup.rule is not None and each * sizes[0] ** 2 < PATIENCE:
                if not self.pace.final:
                    self.waiting.append(compiling)
                    return None
                self.budget.run(compiling)

        def job(size: int, executor: Executor | None) -> Job:
            work, guess = partial(self._map, size, executor), self._tracing + each * size**2
            keys = [(self._system, self._slice, size)]
            return Job("the basins", keys, lambda: [work()], guess, size**2, (kind, each))

        return cast(BasinMap | None, self._finest(job, sizes, self.pace.detail, self.pace.cells))

    def basins_at(self, size: int) -> BasinMap:
        """The map at one resolution, however long it takes."""
        key = self._system, self._slice, size
        if not isinstance(found := self.budget.known("the basins", key), BasinMap):
            self.budget.keep("the basins", key, found := self._map(size, None))
        return found

    def _map(self, size: int, executor: Executor | None) -> BasinMap:
        setup = self.setup
        return basin_map(
            setup.system,
            dict(zip(setup.settings.coordinates, setup.limits, strict=True)),
            setup.x0,
            setup.base.u,
            v0=setup.v0,
            resolution=size,
            max_steps=MAX_STEPS,
            executor=executor,
            progress=False,
        )

    @cached_property
    def _can_sketch(self) -> bool:
        """Whether that has been compiled."""
        setup = self.setup
        if setup.rule is not None or setup.lp.m > MAX_UNROLLED:
            return False
        job = Job("sketches", [()], partial(setup.sketch, [setup.base]), guess=0.0)
        compiled = self.budget.known(job.name, ()) is not MISSING
        self.compiling += [job] * (not compiled)
        return compiled

    def _follow(self, name: str, way: float, seconds: float) -> list[Trajectory | Run | None]:
        """Trace what is new in one batch, or if that is too slow, the selected start first."""
        keys: list[tuple] = [(self._system, np.hstack(start).tobytes()) for start in self.starts]
        if rough := self._can_sketch and self.pace.moving:
            keys = [(k, "sketch") if self.budget.known(name, k) is MISSING else k for k in keys]
        starts = dict(zip(keys, self.starts, strict=True))

        def job(among: Sequence[tuple]) -> Job:
            new = [key for key in among if self.budget.known(name, key) is MISSING]
            work = partial(
                self.setup.sketch if rough else self.setup.follow, [starts[key] for key in new], way
            )
            guess = self._tracing * math.sqrt(len(new))
            return Job(name, new, work, guess, len(new), (self.setup.settings.method, rough))

        for among in (keys[-1:], keys) if self.budget.cost(job(keys)) > seconds else (keys,):
            if job(among).keys:
                self._attempt(job(among), seconds, patience=math.inf)
        return [cast(Trajectory | Run | None, self._read(name, key)) for key in keys]

    def _curves(
        self, name: str, key: Hashable, work: Callable[[int], list[Points]]
    ) -> list[Points] | None:
        def job(size: int, _: Executor | None) -> Job:
            return Job(
                name, [(key, size)], lambda: [work(size)], size**2 * self._factoring, size**2
            )

        return cast(list[Points] | None, self._finest(job, CURVE_SIZES, self.pace.detail / 4))

    def _finest(
        self,
        job: Callable[[int, Executor | None], Job],
        sizes: tuple[int, ...],
        detail: float,
        most: float = math.inf,
    ) -> object:
        """A layer in the finest form that is known or affordable, with a job for a finer one."""
        budget, now = self.budget, {size: job(size, None) for size in sizes}
        cost = {size: budget.cost(now[size]) for size in sizes}

        def finest_known() -> int:
            known = (s for s in sizes if budget.known(now[s].name, now[s].keys[0]) is not MISSING)
            return max(known, default=0)

        def within(seconds: float) -> int:
            return max((size for size in sizes if cost[size] <= seconds), default=0)

        # Fixed costs dwarf the work on a coarse grid, so a little more time buys a lot.
        wanted = int(min(within(cost[sizes[0]] + detail), most))
        if cost[sizes[0]] > self.pace.layer and not finest_known():
            self._attempt(job(sizes[0], GivingWay(budget)), 0.0)
            return None
        if not finest_known() or (wanted > finest_known() and not self.pace.moving):
            budget.run(now[wanted])
        size = finest_known()
        if size and (finer := [s for s in sizes if s > size and cost[s] <= PATIENCE]):
            step = min(s for s in finer if s >= min(2 * size, finer[-1]))
            self.refining.append(job(max(step, within(PROMPT.detail)), GivingWay(budget)))
        return self._read(now[size].name, now[size].keys[0]) if size else None

    def _get(
        self, name: str, key: Hashable, work: Callable[[], Result], guess: float
    ) -> Result | None:
        if self.budget.known(name, key) is MISSING:
            self._attempt(Job(name, [key], lambda: [work()], guess), self.pace.layer)
        return cast(Result | None, self._read(name, key))

    def _attempt(self, job: Job, seconds: float, patience: float = PATIENCE) -> None:
        if (cost := self.budget.cost(job)) <= seconds:
            self.budget.run(job)
        elif cost <= patience:
            self.waiting.append(job)
        else:
            self.left_out[job.name] = "too slow on a problem of this size"

    def _read(self, name: str, key: Hashable) -> object:
        found = self.budget.known(name, key)
        if isinstance(found, ValueError):
            self.left_out[name] = str(found).rstrip(".")
        return None if found is MISSING or isinstance(found, ValueError) else found


def _joined(past: Trajectory | None, path: Trajectory | Run | None) -> Trajectory | Run | None:
    if past is None or not isinstance(path, Trajectory):
        return path
    t, x, u, v, eta = (
        np.concatenate([getattr(past, name)[:0:-1], getattr(path, name)])
        for name in ("t", "x", "u", "v", "eta")
    )
    return replace(path, t=t, x=x, u=u, v=v, eta=eta, start=views.start_of(path))
