"""Paint a scene with matplotlib. What is shown, and how each role looks, is decided elsewhere.

Each form of a `Look` has a function here that makes its artist. Lengths are in points, and those
without a reason beside them were chosen by eye.
"""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, Patch, Polygon
from matplotlib.patheffects import withTickedStroke
from matplotlib.typing import LineStyleType
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from ..scene.items import Cells, Field, Item, Scene, Shape, pieces
from ..scene.roles import GREY, INK, ROLES, Look
from ..scene.text import length
from . import style, windows

Keywords = Mapping[str, object]
"""For matplotlib. The user's own win over the role's look."""

NOTE_SIZE = 9.5
NOTE_LINE_HEIGHT = 1.4  # in sizes of the type
NOTE_GAP = 5  # between the axes and the notes, and again between the notes and the title

SMOOTHED_ABOVE = 400
"""The rows of a map from which its cells are about one pixel each on a screen."""

ROUNDED_ABOVE = 4
"""Only a flat feasible set has a wider line. Its ends are corners of the set, and are rounded."""

RASTERISED_BELOW = 0.2
"""Only the lines of a dense crowd have a lower opacity. As vectors they would make a PDF huge."""

ARROWS_ACROSS = 30
"""So many arrows of a field would span the window. It has 20 to a row, which leaves gaps."""

_WORD = re.compile(r"(?:\$.*?\$|\S)+")
"""A formula counts as part of one word whatever spaces it holds, since it cannot be broken."""


def paint_scene(scene: Scene, ax: Axes) -> list[Artist]:
    """The window and the items, on axes that keep their names if they have some."""
    if scene.logarithmic:
        ax.set_yscale("log", nonpositive="mask")
    windows.set_limits(ax, scene.limits)
    names = () if ax.get_xlabel() else scene.axes
    style.label(ax, *names)
    return paint(scene.items, ax)


def paint(items: Iterable[Item], ax: Axes, keywords: Keywords | None = None) -> list[Artist]:
    """The artists of some items. Only a map changes the window."""
    if keywords is None:
        keywords = {}
    drawn: list[Artist] = []
    for item in items:
        if isinstance(item, Cells):
            drawn.append(_map(item, ax))
        elif isinstance(item, Field):
            drawn += _field(item, ax, keywords)
        else:
            drawn.append(paint_shape(item, ax, keywords))
    style.hide_repeats(ax, drawn)
    return drawn


# Legends and titles


def entries(items: Sequence[Item], ax: Axes) -> list[Artist]:
    """For a legend: all that is named on the axes, and then the basins that a map shows."""
    handles = style.legend_handles(ax)

    # matplotlib's own list leaves out a user's name that begins with an underscore.
    names = {item.name for item in items if isinstance(item, Shape) and item.name}
    handles += [line for line in ax.lines if line.get_label() in names and line not in handles]

    # A map is one image, so each basin needs a patch to stand for it.
    labels = {handle.get_label() for handle in handles}
    maps = [item for item in items if isinstance(item, Cells)]
    for cells in maps:
        for basin in cells.basins:
            if basin.name not in labels:
                labels.add(basin.name)
                fill = style.tint(ax, basin.strength, basin.colour)
                handles.append(Patch(label=basin.name, facecolor=fill, edgecolor=GREY, lw=0.5))
    return handles


def write(ax: Axes, phrases: Sequence[str], notes: Sequence[str] = ()) -> None:
    """A title with smaller notes under it, broken into lines that fit the axes."""
    title_font = style.font(ax, style.LABEL_SIZE, rcParams["axes.titlesize"])
    title = "\n".join(_wrap(phrases, "; ", style.letters_across(ax, title_font)))

    note_font = style.font(ax, NOTE_SIZE, "small")
    note_lines = []
    for note in notes:
        note_lines += _wrap(_WORD.findall(note), " ", style.letters_across(ax, note_font))
    if not note_lines:
        style.label(ax, title=title)
        return

    notes_height = NOTE_LINE_HEIGHT * note_font.get_size() * len(note_lines)
    style.label(ax, title=title, pad=2 * NOTE_GAP + notes_height)
    ax.annotate(
        "\n".join(note_lines),
        xy=(0.5, 1),
        xycoords="axes fraction",
        xytext=(0, NOTE_GAP),
        textcoords="offset points",
        ha="center",
        va="bottom",
        font=note_font,
    )


def _wrap(parts: Sequence[str], separator: str, letters: float) -> list[str]:
    """The parts joined into lines of at most so many letters. No part is broken."""
    lines: list[str] = []
    for part in parts:
        if lines and length(lines[-1] + separator + part) <= letters:
            lines[-1] += separator + part
        else:
            lines.append(part)
    return lines


# Maps


def pixels(cells: Cells, ax: Axes) -> np.ndarray:
    """The red, green and blue of each cell."""
    fills = [to_rgb(style.tint(ax, basin.strength, basin.colour)) for basin in cells.basins]
    return np.array(fills)[cells.labels]


def _map(cells: Cells, ax: Axes) -> Artist:
    """A map as an image. One finer than the eye is smoothed, so that it has no steps."""
    colours = pixels(cells, ax).astype(np.float32)  # single precision is resampled in half the time
    interpolation = "bilinear" if len(colours) > SMOOTHED_ABOVE else None

    window_before = windows.limits_of(ax)
    (left, right), (bottom, top) = cells.limits
    image = ax.imshow(
        colours,
        origin="lower",
        extent=(left, right, bottom, top),
        aspect="auto",
        interpolation=interpolation,
        alpha=1.0,  # without it matplotlib adds one in double precision, which widens the colours
        zorder=0,
    )
    windows.set_limits(ax, cells.limits if ax.get_autoscale_on() else window_before)
    return image


# Shapes


def paint_shape(shape: Shape, ax: Axes, keywords: Keywords) -> Artist:
    """The one artist of a shape. The caller passes it to `style.hide_repeats`."""
    look = ROLES[shape.role]
    if look.form == "area":
        artist = _area(shape, look, ax)
    elif look.form == "arrowhead":
        artist = _arrowhead(shape, look, ax)
    else:
        artist = _line(shape, look, ax)
    artist.set(**keywords)
    return artist


def _line_style(look: Look) -> LineStyleType:
    if look.form == "marks":
        return ""
    if look.dashes:
        return (0, look.dashes)  # the pattern starts at once
    return "-"


def _line(shape: Shape, look: Look, ax: Axes) -> Line2D:
    """A line with any markers, or markers alone."""
    colour = style.tint(ax, look.strength, shape.colour if shape.colour else look.colour)
    properties: dict[str, object] = {
        "label": shape.name,
        "color": colour,
        "linewidth": style.line_width(ax, look.width),
        "linestyle": _line_style(look),
        "zorder": look.z,
    }
    if look.marker:
        properties |= _marker_properties(look, ax)
    if look.half:
        properties["fillstyle"] = "left"
        properties["markerfacecoloralt"] = colour
    if look.hatched:
        properties["path_effects"] = [withTickedStroke(spacing=7, angle=60, length=0.8)]
    if look.width > ROUNDED_ABOVE:
        properties["solid_capstyle"] = "round"
    if shape.opacity < 1:
        properties["alpha"] = shape.opacity
        properties["rasterized"] = shape.opacity < RASTERISED_BELOW
    if shape.points.shape[1] == 3:
        properties["axlim_clip"] = True  # by default a line would run on outside the cube
    (line,) = ax.plot(*shape.points.T, scalex=False, scaley=False, **properties)  # type: ignore[arg-type]
    return line


def _marker_properties(look: Look, ax: Axes) -> Keywords:
    """To matplotlib, the colour "auto" is that of the line."""
    if look.form == "marks":
        rim_width = look.width
    elif look.rim:
        rim_width = 0.4  # a hairline, which parts the markers where they crowd
    else:
        rim_width = 1.0  # matplotlib's default
    return {
        "marker": look.marker,
        "markersize": style.marker_size(ax, look.size),
        "markerfacecolor": style.tint(ax, 1.0, look.face) if look.face else "auto",
        "markeredgecolor": style.tint(ax, 1.0, look.rim) if look.rim else "auto",
        "markeredgewidth": style.marker_size(ax, rim_width),
        "markevery": [0] if look.first_only else None,
    }


def _area(shape: Shape, look: Look, ax: Axes) -> Artist:
    """A polygon, or in three dimensions the translucent faces of a solid."""
    outline = {
        "label": shape.name,
        "edgecolor": style.tint(ax, look.strength, look.colour),
        "linewidth": style.line_width(ax, look.width),
        "linestyle": _line_style(look),
        "zorder": look.z,
    }
    if shape.points.shape[1] == 2:
        fill = style.tint(ax, look.fill, INK)
        polygon = Polygon(shape.points, closed=True, facecolor=fill, fill=look.fill > 0, **outline)
        return ax.add_artist(polygon)

    # matplotlib fails to close faces with fewer corners than the rest, so they repeat their last.
    faces = pieces(shape.points)
    corners = max(len(face) for face in faces)
    padded = [np.pad(face, ((0, corners - len(face)), (0, 0)), mode="edge") for face in faces]
    translucent_grey = (0.6, 0.6, 0.6, look.fill)
    solid = Poly3DCollection(padded, facecolor=translucent_grey, **outline)
    return ax.add_collection(solid, autolim=False)


def _arrowhead(shape: Shape, look: Look, ax: Axes) -> Artist:
    """A head without a shaft, at the second of two points. It grows with the user's lines."""
    tail, tip = shape.points
    arrow = FancyArrowPatch(tuple(tail), tuple(tip), arrowstyle="-|>", shrinkA=0, shrinkB=0)
    arrow.set(
        color=style.tint(ax, shape.opacity, shape.colour),
        linewidth=0,
        zorder=look.z,
        mutation_scale=9 + style.line_width(ax, 4),
    )
    return ax.add_artist(arrow)


# Fields
#
# A direction is straight on the screen, which on a logarithmic axis is not straight in the data.
# So these functions work in scaled coordinates, to which `ax.transScale` takes the data.


def _field(field: Field, ax: Axes, keywords: Keywords) -> list[Artist]:
    """Arrows or streamlines, and an empty line that stands for them in a legend."""
    look = ROLES[field.role]
    artists_before = set(ax.get_children())
    window = windows.limits_of(ax)
    autoscaling = ax.get_autoscale_on()

    # In scaled coordinates, each direction becomes a vector as long as the window.
    window_size = np.ptp(ax.transScale.transform(window.T), axis=0)
    vectors = np.ma.masked_invalid(field.directions.reshape(2, -1).T * window_size)
    properties = {"color": style.tint(ax, look.strength, look.colour), "zorder": look.z, **keywords}
    if look.form == "arrows":
        _arrows(field, vectors, ax, properties)
    else:
        _streamlines(field, vectors, ax, properties)
    ax.plot([], [], color=properties["color"], lw=style.line_width(ax, 0.6), label=field.name)

    # Both quiver and streamplot rescale the axes.
    if not np.array_equal(windows.limits_of(ax), window):
        windows.set_limits(ax, window, auto=autoscaling)
    # streamplot does not return the arrowheads that it adds.
    return [artist for artist in ax.get_children() if artist not in artists_before]


def _nodes(field: Field) -> np.ndarray:
    """The points of a field's grid, row by row, as an array of shape (points, 2)."""
    return np.stack(np.meshgrid(*field.grid), axis=-1).reshape(-1, 2)


def _arrows(field: Field, vectors: np.ma.MaskedArray, ax: Axes, properties: Keywords) -> None:
    """quiver takes each arrow in the data's coordinates, and shortens it as it is seen."""
    scale = ax.transScale
    nodes = _nodes(field)
    tips = scale.inverted().transform(scale.transform(nodes) + vectors.filled(0.0))
    arrows = np.ma.masked_array(tips - nodes, mask=np.ma.getmaskarray(vectors))
    across, up = arrows.T.reshape(field.directions.shape)
    defaults = {"angles": "xy", "scale_units": "xy", "scale": ARROWS_ACROSS, "pivot": "mid"}
    ax.quiver(*field.grid, across, up, **{**defaults, **properties})  # type: ignore[arg-type]


def _streamlines(field: Field, vectors: np.ma.MaskedArray, ax: Axes, properties: Keywords) -> None:
    """streamplot needs an even grid, so it is given the scaled one, and the way back from that."""
    scale = ax.transScale
    nodes = scale.transform(_nodes(field))
    x, y = np.linspace(nodes[0], nodes[-1], len(field.grid[1])).T
    across, up = vectors.T.reshape(field.directions.shape)
    defaults = {
        "linewidth": style.line_width(ax, ROLES[field.role].width),
        "arrowsize": 0.6,
        "transform": scale.inverted() + ax.transData,
    }
    ax.streamplot(x, y, across, up, **{**defaults, **properties})  # type: ignore[arg-type]
