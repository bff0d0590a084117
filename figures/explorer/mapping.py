"""The explorer's basin map, which gets finer a piece at a time."""

from functools import cache

from integrators import BasinMap, basin_map
from integrators.analysis.refinement import SQUARES, Refinement
from integrators.continuous.roots.engine import numpy_seconds

from ..scene import plane
from ..scene.items import Cells
from .settings import ViewSystem

PIECE, PATIENCE = 0.08, 5.0
"""Seconds, roughly: for which a question may keep the kernel busy, and for which a layer may."""


class Map:
    """That of one system in one window. `items` has the finest so far, if there is one."""

    def __init__(self, setup: ViewSystem) -> None:
        self.items: list[Cells] = []
        self.whole = cache(self._whole)
        self._setup, self._fixed = setup, False
        self._per_node = numpy_seconds(setup.lp) * (1 if setup.has_v else 10)  # by an ODE solver
        first = 32 if 33**2 * self._per_node <= PIECE else 16
        self._refinement = Refinement(setup.system, setup.region, first)

    def can_refine(self, seconds: float = PATIENCE) -> bool:
        """Whether the next grid fits in some seconds, with those before it; the first may wait."""
        found = self._refinement
        affordable = found.planned * self._per_node <= (seconds if found.squares else PATIENCE)
        return affordable and found.squares < SQUARES and not self._fixed

    def refine(self, seconds: float) -> None:
        found, before = self._refinement, self._refinement.squares
        found.advance(max(int(seconds / self._per_node), 64))  # a call costs as much as so many
        if found.squares > before:
            self.items = [plane.underlay(self._setup.lp, *found.labelled())]

    def fix(self, resolution: int) -> None:
        """Show the map with every cell computed, and keep to it."""
        found = self.whole(resolution)
        self.items = [plane.underlay(found.lp, found.attractors, found.labels, found.region.limits)]
        self._fixed = True

    def _whole(self, resolution: int) -> BasinMap:
        setup = self._setup
        ranges = dict(zip(setup.settings.coordinates, setup.limits, strict=True))
        u0 = None if "u0" in setup.idle else setup.base.u
        return basin_map(setup.system, ranges, setup.x0, u0, v0=setup.v0, resolution=resolution)
