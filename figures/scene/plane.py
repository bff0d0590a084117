"""What belongs to a plane of starts: the field, its nullclines, the singular set and the basins.

A map comes as a grid of labels. A label k ≥ 0 means that the start converges to attractor k, and
-1, -2, … stand for the other fates, in the order of `FAILURES`. `basins` gives each label a name
and a colour, and numbers the labels afresh in the order of the legend.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from flows import LinearProgram
from flows.base import BaseFlow
from flows.equilibrium import SINK
from flows.problems.coordinates import coordinate
from flows.problems.polytope import Limits, Points
from flows.problems.program import users_kind
from integrators.analysis import slices
from integrators.analysis.regions import Region
from integrators.analysis.zeros import Grid
from integrators.batch.attractors import FAILURES, Attractor

from . import roles, text
from .items import Basin, Cells, Field, Shape

Colours = Mapping[tuple[int, ...], roles.Colour]
"""A colour for each of some bases."""

NODES = 120
"""The nodes along each axis of the grid for streamlines and nullclines; chosen by eye."""

ARROWS = slice(3, None, 6)
"""The nodes that get an arrow: the middle one of every six, which makes 20 along each axis."""

NAMED = 3
"""Under a portrait, so many vertices that are not extremes get a colour and an entry each.

The portrait's own entries need the rest of the legend.
"""

LONGEST_NAME = 60
"""The letters of an entry in a legend, which is about as many as fit across a figure."""

OTHER_ATTRACTORS = "other attractors"
"""The entry that is shared by the basins without a colour of their own."""

_LEGEND_RANKS = {roles.BEST: -2, roles.WORST: -1, roles.OTHER: 1, roles.QUIET: 2}
"""Where the basins of these colours come in a legend. Those of any other colour have rank 0."""


def field(flow: BaseFlow, region: Region, grid: Grid, arrows: slice | None) -> Field:
    """The field's direction: as streamlines, or as `arrows` at some of the nodes along each axis.

    The grid spans the window, evenly as it is drawn, so on a logarithmic axis too. A velocity in
    nodes per unit of time therefore has the direction that is seen in a square window.
    """
    sampled = slices.field_on(flow, region, grid)
    across, up = grid
    spacing = np.meshgrid(np.gradient(across), np.gradient(up))
    velocity = sampled.velocity / spacing
    speed = np.hypot(*velocity)
    # The field reverses across the singular set, and no streamline may run through that.
    has_direction = _away_from_sign_changes(sampled.determinant) & (speed > 0)
    directions = velocity / np.where(has_direction, speed, np.nan)

    name = "field at $t = 0$"
    if arrows is None:
        return Field(role="streamlines", name=name, grid=grid, directions=directions)
    return Field(
        role="arrows",
        name=name,
        grid=(across[arrows], up[arrows]),
        directions=directions[:, arrows, arrows],
    )


def _away_from_sign_changes(values: np.ndarray) -> np.ndarray:
    """The nodes of a grid whose four neighbours are all positive, or all negative."""
    signs = np.pad(np.sign(values), 1, mode="edge")
    above = signs[2:, 1:-1]
    below = signs[:-2, 1:-1]
    right = signs[1:-1, 2:]
    left = signs[1:-1, :-2]
    return abs(above + below + right + left) == 4


def nullclines(flow: BaseFlow, region: Region, grid: Grid) -> list[Shape]:
    """The curves on which each of the two coordinates is at rest."""
    shapes = []
    for k, lines in enumerate(slices.nullclines(flow, region, grid)):
        role = "first nullcline" if k == 0 else "second nullcline"
        axis = coordinate(flow.lp, str(region.axes[k]))
        name = f"{text.symbol(flow.lp, axis)} at rest"
        shapes += [Shape(role=role, points=line, name=name) for line in lines]
    return shapes


def singular(lines: Sequence[Points], when: str = "") -> list[Shape]:
    """Curves in a plane, or in three dimensions the mesh of a surface. `when` ends their name."""
    role_in_dimension = {2: "singular set", 3: "singular surface"}
    name = r"$\det\,M = 0$" + when
    return [Shape(role=role_in_dimension[line.shape[1]], points=line, name=name) for line in lines]


def underlay(
    lp: LinearProgram, attractors: Sequence[Attractor], labels: np.ndarray, limits: Limits
) -> Cells:
    """A faint map to draw on."""
    cells = basins(lp, attractors, labels, limits, most=NAMED)
    paler = [
        basin._replace(name=f"basin: {basin.name}", strength=basin.strength / 2)
        for basin in cells.basins
    ]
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
    Besides the extremes, at `most` so many attractors get a colour of their own.
    """
    if by not in ("attractor", "fate"):
        raise ValueError(f"by is {by!r}; choose 'attractor' or 'fate'.")
    # The other fates are numbered after the attractors, so that every label is an index.
    labels = np.where(labels < 0, len(attractors) - 1 - labels, labels)
    sizes = np.bincount(labels.ravel(), minlength=len(attractors) + len(FAILURES))
    names = [legend_name(attractor.describe(lp)) for attractor in attractors]

    if by == "fate":
        found = [_solid_basin("converged", roles.BEST, tip=name) for name in names]
    elif colours is not None:
        found = _by_basis(attractors, names, colours)
    else:
        kinds = [attractor.kind for attractor in attractors]
        found = _by_role(lp, kinds, names, labels, sizes[: len(attractors)], most)
    found += [_basin_of_fate(str(fate)) for fate in FAILURES.values()]

    def place_in_legend(k: int) -> tuple[bool, int, int]:
        is_failure = k >= len(attractors)
        rank = 0 if colours else _LEGEND_RANKS.get(str(found[k].colour), 0)
        # Basins with a rank share an entry. The largest comes first, and lends it its shade.
        within_rank = -sizes[k] if rank else k
        return is_failure, rank, within_rank

    shown = sorted(np.flatnonzero(sizes).tolist(), key=place_in_legend)
    new_label = np.zeros(len(found), np.int32)
    new_label[shown] = range(len(shown))
    return Cells(limits=limits, labels=new_label[labels], basins=[found[k] for k in shown])


def legend_name(description: str) -> str:
    """An attractor's description, which may hold the user's words, as a legend shows it."""
    return text.minus(text.plain(description, LONGEST_NAME))


def _solid_basin(name: str, colour: roles.Colour, tip: str) -> Basin:
    return Basin(name=name, colour=colour, strength=1.0, tip=tip)


def _basin_of_fate(fate: str) -> Basin:
    colour = roles.FATE_COLOURS[fate]
    return Basin(name=fate, colour=colour, strength=roles.FATE_STRENGTHS[fate], tip=fate)


def _by_basis(attractors: Sequence[Attractor], names: list[str], colours: Colours) -> list[Basin]:
    """Each attractor in the user's colour for its basis. Those without one share an entry."""
    found = []
    for attractor, name in zip(attractors, names, strict=True):
        if attractor.basis in colours:
            found.append(_solid_basin(name, colours[attractor.basis], tip=name))
        else:
            found.append(_solid_basin(OTHER_ATTRACTORS, roles.OTHER, tip=name))
    return found


def _by_role(
    lp: LinearProgram,
    kinds: list[str],
    names: list[str],
    labels: np.ndarray,
    sizes: np.ndarray,
    most: int,
) -> list[Basin]:
    """Each extreme has its colour, infeasible limits are greys, and the rest take turns.

    `kinds`, `names` and `sizes`, which count cells, have an entry for each attractor.
    """
    largest_first = np.argsort(-sizes, kind="stable")
    extremes = {users_kind(lp, "minimum"): roles.BEST, users_kind(lp, "maximum"): roles.WORST}
    infeasible = [k for k in largest_first if kinds[k] == "infeasible"]
    shades = _shades(labels, infeasible)

    palette = roles.BASIN_COLOURS[:most]
    if SINK in kinds:
        # A user's field has no extremes, and its sinks are all that there is to name.
        palette = (roles.WORST, *roles.BASIN_COLOURS)
    # One point can be several attractors, by the halves of a free variable. They have one name,
    # so colours go by name. The largest basins get one, in the order of the attractors.
    ordinary = [names[k] for k in largest_first if kinds[k] not in (*extremes, "infeasible")]
    distinct = list(dict.fromkeys(ordinary))
    coloured = sorted(distinct[: len(palette)], key=names.index)
    colour_of = dict(zip(coloured, palette, strict=False))

    found = []
    for k, (kind, name) in enumerate(zip(kinds, names, strict=True)):
        if kind in extremes:
            # An optimal edge and its ends share the entry of the largest among them.
            largest = next(j for j in largest_first if kinds[j] == kind)
            basin = _solid_basin(names[largest], extremes[kind], tip=name)
        elif kind == "infeasible":
            basin = Basin(
                name="infeasible limits", colour=roles.QUIET, strength=shades[k], tip=name
            )
        elif name in colour_of:
            basin = _solid_basin(name, colour_of[name], tip=name)
        else:
            basin = _solid_basin(OTHER_ATTRACTORS, roles.OTHER, tip=name)
        found.append(basin)
    return found


def _shades(labels: np.ndarray, family: Sequence[int]) -> dict[int, float]:
    """A greedy colouring of some of a map's labels by `QUIET_STRENGTHS`.

    Each in turn gets the first shade that none of its neighbours has, or else the rarest there.
    """
    touching = _touching(labels)
    shades: dict[int, float] = {}
    for k in family:
        taken = [shade for j, shade in shades.items() if (j, k) in touching]
        shades[k] = min(roles.QUIET_STRENGTHS, key=taken.count)
    return shades


def _touching(labels: np.ndarray) -> set[tuple[int, int]]:
    """The pairs of different labels whose cells share a side somewhere, in both orders."""
    vertical_neighbours = labels[1:], labels[:-1]
    horizontal_neighbours = labels[:, 1:], labels[:, :-1]
    pairs: set[tuple[int, int]] = set()
    for first, second in (vertical_neighbours, horizontal_neighbours):
        differ = first != second
        pairs.update(zip(first[differ].tolist(), second[differ].tolist(), strict=True))
    return pairs | {(k, j) for j, k in pairs}
