"""The one place where a picture of state space is put together from its layers.

`portrait`, `polytope` and the explorer each choose a window, some layers and their words, and hand
them to a `Portrait`. It makes each layer when asked, so the explorer can put off the slow ones.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flows import Equilibrium, LinearProgram
from flows.base import BaseFlow
from flows.problems.coordinates import Projection
from flows.problems.polytope import Limits
from flows.state import Starts
from integrators import Answer, Run, Trajectory
from integrators.analysis.basins import System
from integrators.analysis.refinement import SQUARES, Refinement
from integrators.analysis.regions import Region
from integrators.analysis.slices import singular_curves, singular_surface
from integrators.analysis.zeros import Grid

from . import captions, motion, plane, problem, roles, starting, text
from .curves import Curve, start_of
from .items import Item, Scene, Shape


class Slice(NamedTuple):
    """The starts that a window stands for, and what is shown of them.

    Attributes:
        region: The starts, which differ only along the picture's axes.
        flow: Whose field, nullclines and singular set are shown.
        system: Whose basins are: the flow, or a step rule that follows it.
        grid: The nodes of the field and the nullclines.
        arrows: Which of those nodes get an arrow; None gives streamlines.
        resolution: The nodes along each axis on which the singular set is traced.
    """

    region: Region
    flow: BaseFlow
    system: System
    grid: Grid | None = None
    arrows: slice | None = None
    resolution: int = 160


class Marks(NamedTuple):
    """The equilibria of a picture.

    Attributes:
        find: Lists them, which may be slow.
        box: Those within it are marked.
        tip: What each says to the pointer, if anything.
    """

    find: Callable[[], Sequence[Equilibrium]]
    box: Limits
    tip: Callable[[Equilibrium], str] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Portrait:
    """All that decides a picture of state space.

    Attributes:
        lp, answer: The problem, and what `solve` says of it.
        axes, box: The coordinates, and the window in them.
        layers: The names of those that are shown, in the order of the legend.
        curves: The trajectories and runs.
        backward: Whether each trajectory is continued into its past.
        named: Whether even a single flow goes by its name, and not by its fates.
        star: Whether the optimum needs a mark, because no equilibrium gives it one.
        section: The x through which the feasible set is cut, if it has more dimensions than axes.
        starts: The slice, for the layers that need one.
        marks: The equilibria, for that layer.
    """

    lp: LinearProgram
    answer: Answer
    axes: Projection
    box: Limits
    layers: Sequence[str]
    curves: Sequence[Curve] = ()
    backward: bool = False
    named: bool = False
    star: bool = True
    section: np.ndarray | None = None
    starts: Slice | None = None
    marks: Marks | None = None

    def scene(
        self,
        title: Sequence[str],
        notes: Sequence[str],
        made: Mapping[str, Sequence[Item]] | None = None,
    ) -> Scene:
        """The whole picture. Layers that the caller has `made` already are taken as they are."""
        items: list[Item] = []
        for name in self.layers:
            items += made[name] if made and name in made else self.layer(name)
        return self.frame(title, notes)._replace(items=items)

    def frame(self, title: Sequence[str], notes: Sequence[str]) -> Scene:
        """The window and the words, with nothing in them."""
        axes = [text.symbol(self.lp, axis) for axis in self.axes]
        return Scene(limits=self.box, axes=axes, items=[], title=title, notes=notes)

    def layer(self, name: str) -> Sequence[Item]:
        makers: dict[str, Callable[[], Sequence[Item]]] = {
            "feasible set": self._feasible_set,
            "constraints": self._constraints,
            "optimum": self._optimum,
            "central path": self._central_path,
            "equilibria": self._equilibria,
            "curves": self._curves,
            "field": self._field,
            "nullclines": self._nullclines,
            "singular set": self._singular_set,
            "basins": self._basins,
        }
        return makers[name]()

    # What belongs to the problem

    def _feasible_set(self) -> list[Shape]:
        on_map = "basins" in self.layers
        return problem.feasible(self.lp, self.axes, self.box, on_map, self.section)

    def _constraints(self) -> list[Shape]:
        if self.answer.status == "infeasible":  # then they stand in for the optimum already
            return []
        return problem.constraints(self.lp, self.axes, self.box, "constraint")

    def _optimum(self) -> list[Shape]:
        return problem.optimum(self.answer, self.axes, self.box, self.star)

    def _central_path(self) -> list[Shape]:
        return problem.central(self.lp, self.axes)

    def _equilibria(self) -> list[Shape]:
        assert self.marks is not None
        return problem.equilibria(self.marks.find(), self.axes, self.marks.box, self.marks.tip)

    # The curves

    def _curves(self) -> list[Shape]:
        """One flow has the colours of its fates, unless it is `named`; several have one each."""
        shapes: list[Shape] = []

        def colour_of(name: str, palette: Sequence[str]) -> roles.Colour:
            taken = {shape.name: shape.colour for shape in shapes}
            return roles.colour_for(name, taken, palette)

        flows = captions.by_flow(self.curves)
        for name, paths in flows.items():
            if self.named or len(flows) > 1:
                shapes += self._trajectories(paths, name, colour_of(name, roles.FLOW_COLOURS))
            else:
                shapes += self._trajectories(paths, name="", colour="")

        runs = [curve for curve in self.curves if isinstance(curve, Run)]
        several = len({captions.method(run.rule) for run in runs}) > 1
        for run in runs:
            name = f"iterates of {captions.method(run.rule)}" if several else "iterates"
            colour = colour_of(name, roles.METHOD_COLOURS)
            shapes += motion.curve(run, self.axes, self.box, name, colour)
        return shapes

    def _trajectories(
        self, paths: Sequence[Trajectory], name: str, colour: roles.Colour
    ) -> list[Shape]:
        """Those of one flow. With no name and colour, each has its fate's."""
        shapes = []
        for path in paths:
            shapes += motion.curve(path, self.axes, self.box, name, colour)
        if self.backward:
            starts = Starts.at([start_of(path) for path in paths])
            pasts = starting.from_starts(paths[0].flow, starts, -np.inf)
            for path, past in zip(paths, pasts, strict=True):
                shade = colour or roles.FATE_COLOURS[path.fate]
                shapes += motion.past(past, self.axes, self.box, shade)
        return shapes

    # What belongs to the slice

    def _field(self) -> list[Item]:
        starts = self.starts
        assert starts is not None and starts.grid is not None
        return [plane.field(starts.flow, starts.region, starts.grid, starts.arrows)]

    def _nullclines(self) -> list[Shape]:
        starts = self.starts
        assert starts is not None and starts.grid is not None
        return plane.nullclines(starts.flow, starts.region, starts.grid)

    def _singular_set(self) -> list[Shape]:
        """It moves with the coordinates that are off the picture, so it is that of the starts."""
        starts = self.starts
        assert starts is not None
        if len(self.axes) == 2:
            lines = singular_curves(starts.flow, starts.region, starts.resolution)
        else:
            lines = singular_surface(starts.flow, starts.region)
        shows_whole_state = len(self.axes) >= self.lp.n + self.lp.m
        return plane.singular(lines, "" if shows_whole_state else " at $t = 0$")

    def _basins(self) -> list[Item]:
        assert self.starts is not None
        found = Refinement(self.starts.system, self.starts.region)
        while found.squares < SQUARES:
            found.advance()
        return [plane.underlay(self.lp, *found.labelled())]
