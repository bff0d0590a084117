"""What belongs to a plane of starts: the field, its nullclines, the singular set and the basins."""

from collections.abc import Mapping, Sequence

import numpy as np

from flows import LinearProgram
from flows.base import BaseFlow
from flows.problems.coordinates import coordinate
from flows.problems.polytope import Limits, Points
from flows.problems.program import users_kind
from flows.rests import SINK
from integrators.analysis import slices
from integrators.analysis.attractors import FAILURES, Attractor
from integrators.analysis.regions import Region
from integrators.analysis.zeros import Grid

from . import roles, text
from .items import Basin, Cells, Field, Shape

Colours = Mapping[tuple[int, ...], roles.Colour]

NODES, ARROWS = 120, slice(3, None, 6)
"""Nodes along each axis, for streamlines and nullclines; and those of them that get an arrow."""

_REST = "other attractors"
NAMED = 3
"""Under a portrait, so many vertices that are not extremes get a colour and an entry each."""


def field(flow: BaseFlow, region: Region, grid: Grid, arrows: slice | None) -> Field:
    """The field's direction: as streamlines, or as `arrows` at some of the nodes along each axis.

    The grid spans the window, evenly as it is drawn, so on a logarithmic axis too.
    """
    sampled = slices.field_on(flow, region, grid)
    # The field reverses across the singular set, and no streamline may run through that.
    signs = np.pad(np.sign(sampled.determinant), 1, mode="edge")
    smooth = abs(signs[2:, 1:-1] + signs[:-2, 1:-1] + signs[1:-1, 2:] + signs[1:-1, :-2]) == 4
    on_screen = sampled.velocity / np.meshgrid(*map(np.gradient, grid))
    speed = np.hypot(*on_screen)
    directions = on_screen / np.where(smooth & (speed > 0), speed, np.nan)
    role, few = ("arrows", arrows) if arrows else ("streamlines", slice(None))
    return Field(role, "field at $t = 0$", (grid[0][few], grid[1][few]), directions[:, few, few])


def nullclines(flow: BaseFlow, region: Region, grid: Grid) -> list[Shape]:
    """The curves on which each of the two coordinates is at rest."""
    names = [text.symbol(flow.lp, coordinate(flow.lp, str(axis))) for axis in region.axes]
    return [
        Shape(("first nullcline", "second nullcline")[k], line, f"{names[k]} at rest")
        for k, lines in enumerate(slices.nullclines(flow, region, grid))
        for line in lines
    ]


def singular(lines: Sequence[Points], when: str = "") -> list[Shape]:
    """Curves in a plane, or in three dimensions the mesh of a surface."""
    role, name = {2: "singular set", 3: "singular surface"}, r"$\det\,M = 0$" + when
    return [Shape(role[line.shape[1]], line, name) for line in lines]


def underlay(
    lp: LinearProgram, attractors: Sequence[Attractor], labels: np.ndarray, limits: Limits
) -> Cells:
    """A faint map to draw on."""
    cells = basins(lp, attractors, labels, limits, most=NAMED)
    paler = [b._replace(name=f"basin: {b.name}", strength=b.strength / 2) for b in cells.basins]
    return cells._replace(basins=paler)


def basins(
    lp: LinearProgram,
    attractors: Sequence[Attractor],
    labels: np.ndarray,
    limits: Limits,
    *,
    by: str = "attractor",
    colours: Colours | None = None,
    most: int = len(roles.BASIN_COLOURS),
) -> Cells:
    """A map with a colour for each role, unless the user has `colours` for its bases.

    The basins are in the order of a legend, the optimum's first. An escape is pale, a fold dark.
    """
    if by not in ("attractor", "fate"):
        raise ValueError(f"by is {by!r}; choose 'attractor' or 'fate'.")
    labels = np.where(labels < 0, len(attractors) - 1 - labels, labels)
    names = [text.minus(text.plain(attractor.describe(lp), 60)) for attractor in attractors]
    if by == "fate":
        found = [Basin("converged", roles.BEST, 1.0, name) for name in names]
    elif colours is not None:
        found = [
            Basin(name if a.basis in colours else _REST, colours.get(a.basis, roles.OTHER), 1, name)
            for a, name in zip(attractors, names, strict=True)
        ]
    else:
        found = _by_role(lp, [attractor.kind for attractor in attractors], names, labels, most)
    for fate in map(str, FAILURES.values()):
        found.append(Basin(fate, roles.FATE_COLOURS[fate], roles.FATE_STRENGTHS[fate], fate))
    sizes = np.bincount(labels.ravel(), minlength=len(found))
    ranks = {roles.BEST: -2, roles.WORST: -1, roles.OTHER: 1, roles.QUIET: 2}

    def place(k: int) -> tuple[bool, int, int]:
        """Of basins that share an entry the largest comes first, and lends it its shade."""
        rank = 0 if colours else ranks.get(str(found[k].colour), 0)
        return k >= len(attractors), rank, -sizes[k] if rank else k

    order = sorted(np.flatnonzero(sizes).tolist(), key=place)
    index = np.zeros(len(found), np.int32)
    index[order] = range(len(order))
    return Cells(limits, index[labels], [found[k] for k in order])


def _by_role(
    lp: LinearProgram, kinds: list[str], names: list[str], labels: np.ndarray, most: int
) -> list[Basin]:
    """Each extreme has its colour, infeasible limits share a family, and the rest take turns."""
    sizes = np.bincount(labels.ravel(), minlength=len(kinds))[: len(kinds)]
    extremes = {users_kind(lp, "minimum"): roles.BEST, users_kind(lp, "maximum"): roles.WORST}
    largest_first = np.argsort(-sizes, kind="stable")
    # One point can be several attractors, by the halves of a free variable; its name tells.
    rest = [names[k] for k in largest_first if kinds[k] not in (*extremes, "infeasible")]
    palette = roles.BASIN_COLOURS[:most]
    if SINK in kinds:  # a user's field has no extremes, and its sinks are all that there is to name
        palette = (roles.WORST, *roles.BASIN_COLOURS)
    named = sorted(list(dict.fromkeys(rest))[: len(palette)], key=names.index)
    shades = _shades(labels, [k for k in largest_first if kinds[k] == "infeasible"])

    def basin(k: int) -> Basin:
        if kinds[k] in extremes:  # an optimal edge and its ends share the largest one's entry
            name = next(names[j] for j in largest_first if kinds[j] == kinds[k])
            return Basin(name, extremes[kinds[k]], 1.0, names[k])
        if k in shades:
            return Basin("infeasible limits", roles.QUIET, shades[k], names[k])
        if names[k] in named:
            return Basin(names[k], palette[named.index(names[k])], 1.0, names[k])
        return Basin(_REST, roles.OTHER, 1.0, names[k])

    return list(map(basin, range(len(kinds))))


def _shades(labels: np.ndarray, family: Sequence[int]) -> dict[int, float]:
    """For each of some labels in turn, the first shade that none of its neighbours has."""
    touching: set[tuple[int, int]] = set()
    for one, next_ in ((labels[1:], labels[:-1]), (labels[:, 1:], labels[:, :-1])):
        touching |= {*zip(one[one != next_].tolist(), next_[one != next_].tolist(), strict=True)}
    shades: dict[int, float] = {}
    for k in family:
        taken = [shade for j, shade in shades.items() if {(j, k), (k, j)} & touching]
        shades[k] = min(roles.QUIET_STRENGTHS, key=taken.count)
    return shades
