"""Paint a scene with matplotlib. What is shown, and how each role looks, is decided elsewhere."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, Patch, Polygon
from matplotlib.patheffects import withTickedStroke
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from ..scene.items import Cells, Field, Item, Scene, Shape, pieces
from ..scene.roles import GREY, INK, ROLES, Look
from ..scene.text import length
from . import style, windows

Keywords = Mapping[str, Any]
"""The user's own, for matplotlib. They win over the role's look."""


def paint_scene(scene: Scene, ax: Axes) -> list[Artist]:
    """The window and the items, on axes that keep their names if they have some."""
    if scene.logarithmic:
        ax.set_yscale("log", nonpositive="mask")
    windows.set_limits(ax, scene.limits)
    style.label(ax, *([] if ax.get_xlabel() else scene.axes))
    return paint(scene.items, ax)


def paint(items: Iterable[Item], ax: Axes, keywords: Keywords | None = None) -> list[Artist]:
    """The artists of some items. Only a map changes the window."""
    drawn: list[Artist] = []
    for item in items:
        if isinstance(item, Cells):
            drawn.append(show(item, pixels(item, ax), ax))
        elif isinstance(item, Field):
            drawn += _field(item, ax, keywords or {})
        else:
            look = ROLES[item.role]
            draw = {"area": _area, "arrowhead": _arrowhead}.get(look.form, _line)
            drawn.append(draw(item, look, ax))
            drawn[-1].set(**keywords or {})
    return drawn


def entries(items: Sequence[Item], ax: Axes) -> list[Artist]:
    """For a legend: all that is named on the axes, and then the basins that a map shows."""
    # matplotlib's own list would leave out a user's name that begins with an underscore.
    names = {item.name for item in items if isinstance(item, Shape) and item.name}
    handles = ax.get_legend_handles_labels()[0]
    handles += [line for line in ax.lines if line.get_label() in names and line not in handles]
    for basin in (basin for item in items if isinstance(item, Cells) for basin in item.basins):
        if basin.name not in (handle.get_label() for handle in handles):
            fill = style.tint(ax, basin.strength, basin.colour)
            handles.append(Patch(label=basin.name, facecolor=fill, edgecolor=GREY, lw=0.5))
    return handles


def write(ax: Axes, phrases: Sequence[str], notes: Sequence[str] = ()) -> None:
    """A title with smaller notes under it, broken into lines that fit the axes."""
    large, small = style.font(ax, 12, rcParams["axes.titlesize"]), style.font(ax, 9.5, "small")
    words = [re.findall(r"(?:\$.*?\$|\S)+", note) for note in notes]
    lines = [line for note in words for line in _broken(note, " ", style.room(ax, small))]
    title = "\n".join(_broken(phrases, "; ", style.room(ax, large)))
    style.label(ax, title=title, pad=10 + 1.4 * small.get_size() * len(lines) if lines else None)
    if lines:
        note = ax.annotate("\n".join(lines), (0.5, 1), (0, 5), "axes fraction", "offset points")
        note.set(ha="center", va="bottom", font=small)


def _broken(parts: Sequence[str], joint: str, room: float) -> list[str]:
    lines: list[str] = []
    for part in parts:
        if lines and length(lines[-1] + joint + part) <= room:
            part = lines.pop() + joint + part
        lines.append(part)
    return lines


def pixels(cells: Cells, ax: Axes) -> np.ndarray:
    """The red, green and blue of each cell."""
    fills = [to_rgb(style.tint(ax, basin.strength, basin.colour)) for basin in cells.basins]
    return np.array(fills)[cells.labels]


def show(cells: Cells, colours: np.ndarray, ax: Axes) -> Artist:
    """A map in some colours. One finer than the eye is smoothed, so that it has no steps."""
    box, smoothing = windows.limits_of(ax), None
    if len(colours) > 400:  # single precision is resampled in half the time
        colours, smoothing = colours.astype(np.float32), "bilinear"
    place: Keywords = {"origin": "lower", "extent": tuple(cells.limits.flat), "aspect": "auto"}
    image = ax.imshow(colours, **place, interpolation=smoothing, zorder=0)
    windows.set_limits(ax, cells.limits if ax.get_autoscale_on() else box)
    return image


def _line(shape: Shape, look: Look, ax: Axes) -> Line2D:
    """A line with any markers, or markers alone."""
    colour = style.tint(ax, look.strength, shape.colour or look.colour)
    own: dict[str, Any] = {"color": colour, "lw": look.width, "zorder": look.z}
    own["ls"] = "" if look.form == "marks" else (0, look.dashes) if look.dashes else "-"
    if look.marker:
        own |= {"marker": look.marker, "ms": look.size}
        own["mfc"] = style.tint(ax, 1.0, look.face) if look.face else "auto"
        own["mec"] = style.tint(ax, 1.0, look.rim) if look.rim else "auto"
        own["mew"] = look.width if look.form == "marks" else 0.4 if look.rim else 1.0
        own["markevery"] = [0] if look.first_only else None
    if look.half:
        own |= {"fillstyle": "left", "mfcalt": colour}
    if look.hatched:
        own["path_effects"] = [withTickedStroke(spacing=7, angle=60, length=0.8)]
    if look.width > 4:  # a flat set, whose ends are its corners
        own["solid_capstyle"] = "round"
    if shape.opacity < 1:  # a dense crowd would make a PDF huge
        own |= {"alpha": shape.opacity, "rasterized": shape.opacity < 0.2}
    if shape.points.shape[1] == 3:
        own["axlim_clip"] = True
    own = style.pen(ax, **own, label=shape.name)
    return ax.plot(*shape.points.T, scalex=False, scaley=False, **own)[0]


def _area(shape: Shape, look: Look, ax: Axes) -> Artist:
    own = style.pen(ax, label=shape.name, zorder=look.z, lw=look.width)
    own["edgecolor"] = style.tint(ax, look.strength, look.colour)
    own["linestyle"] = (0, look.dashes) if look.dashes else "-"
    if shape.points.shape[1] == 2:
        fill = style.tint(ax, look.fill, INK)
        return ax.add_artist(Polygon(shape.points, facecolor=fill, fill=bool(look.fill), **own))
    # matplotlib fails to close faces with fewer corners than the rest, so they repeat their last.
    faces = pieces(shape.points)
    most = max(map(len, faces))
    faces = [np.pad(face, ((0, most - len(face)), (0, 0)), mode="edge") for face in faces]
    solid = Poly3DCollection(faces, facecolor=(0.6, 0.6, 0.6, look.fill), **own)
    return ax.add_collection(solid, False)


def _arrowhead(shape: Shape, look: Look, ax: Axes) -> Artist:
    tail, tip = map(tuple, shape.points)
    arrow = FancyArrowPatch(tail, tip, arrowstyle="-|>", shrinkA=0, shrinkB=0)
    colour = style.tint(ax, shape.opacity, shape.colour)
    arrow.set(color=colour, lw=0, zorder=look.z, mutation_scale=9 + style.pen(ax, lw=4)["lw"])
    return ax.add_artist(arrow)


def _field(field: Field, ax: Axes, keywords: Keywords) -> list[Artist]:
    """Directions are straight on the screen, so this works in the axes' scaled coordinates."""
    look, before = ROLES[field.role], set(ax.get_children())
    box, auto, scale = windows.limits_of(ax), ax.get_autoscale_on(), ax.transScale
    widths = np.ptp(scale.transform(box.T), axis=0)
    nodes = np.stack(np.meshgrid(*field.grid), axis=-1)
    scaled = scale.transform(nodes.reshape(-1, 2))
    steps = np.ma.masked_invalid(field.directions.reshape(2, -1).T * widths)
    own: dict[str, Any] = {"color": style.tint(ax, look.strength, look.colour), "zorder": look.z}
    if look.form == "arrows":
        # Each arrow spans the window, and quiver draws a thirtieth of that as it is seen.
        tips = scale.inverted().transform(scaled + steps.filled(0.0)).reshape(nodes.shape)
        arrows = np.ma.masked_array(tips - nodes, np.ma.getmaskarray(steps))
        own |= {"angles": "xy", "scale_units": "xy", "scale": 30, "pivot": "mid"}
        ax.quiver(*field.grid, arrows[..., 0], arrows[..., 1], **{**own, **keywords})
    else:
        own |= {"linewidth": style.pen(ax, lw=look.width)["lw"], "arrowsize": 0.6}
        own["transform"] = scale.inverted() + ax.transData
        x, y = np.linspace(scaled[0], scaled[-1], len(nodes)).T
        across, up = steps.T.reshape(field.directions.shape)
        ax.streamplot(x, y, across, up, **{**own, **keywords})
    colour = keywords.get("color", own["color"])
    ax.plot([], [], **style.pen(ax, color=colour, lw=0.6), label=field.name)  # for the legend
    if not np.array_equal(windows.limits_of(ax), box):
        windows.set_limits(ax, box, auto)
    return [artist for artist in ax.get_children() if artist not in before]
