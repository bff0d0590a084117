"""What belongs to the problem: its feasible set, optimum, equilibria and central path.

None of it depends on a start. The optimum is read from an `Answer` of `solve`, whose indicator η
tends to 1 for the columns that are positive on the optimal face, and to 0 for the rest.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp

from flows import Equilibria, Equilibrium, LinearProgram
from flows.algebra.faces import directions
from flows.base import BaseFlow
from flows.equilibrium import STABILITIES, Bases
from flows.problems.coordinates import Projection
from flows.problems.polytope import Limits, Points, Support, extent, feasible_set, halfspaces
from flows.problems.program import origin_of, users_kind
from flows.state import State
from integrators import Answer, central_path
from integrators.analysis.framing import landmarks

from .curves import inside, project
from .items import Shape, parted

FEW_ROWS = 50
"""Up to this m, a dense tableau shows sooner than linear programs that a face is a point."""

FEW_BASES = 100
"""A portrait marks the equilibria of a problem with up to this many bases."""

SHADOW = "feasible set: shadow"
SECTION = "feasible set: section"
"""The names in the legend of the set's projection on the axes, and of a cut through it."""

SOLVER_ERROR = 1e-6
"""`solve`'s point may be outside the feasible set by this share of an axis's size; empirical."""

OVERHANG = 0.02
"""The share of the window by which a set is drawn past each edge. It was chosen by eye."""

_EXTREMES = ("minimum", "maximum")
_ROLES_IN_LEGEND_ORDER = (*_EXTREMES, "vertex", *STABILITIES, "infeasible")


# The feasible set


def feasible(
    lp: LinearProgram, axes: Projection, box: Limits, on_map: bool, x0: np.ndarray | None = None
) -> list[Shape]:
    """The feasible set as far as the window goes. On a map it is an outline, to keep its colours.

    If the user has more variables than there are axes, that is the set's shadow, and a start within
    it may be infeasible. So the section that holds the start `x0` is shown too.
    """
    box = past_the_edge(box)
    whole = feasible_set(lp, axes, box, closed=False)  # where the window cuts it, it stays open
    is_shadow = len(axes) < len(lp.names)
    # Only along the user's own variables do the slacks follow a start.
    on_users_variables = all(axis.kind == "variable" for axis in axes)
    if x0 is None or not is_shadow or not on_users_variables:
        return _convex_set(whole, "feasible set", on_map)

    shapes = []
    if whole:
        shapes.append(Shape(role="shadow", points=parted(whole, len(axes)), name=SHADOW))
    section = feasible_set(lp, axes, box, held=lp.to_user(x0), closed=False)
    return shapes + _convex_set(section, SECTION, on_map)


def _convex_set(faces: list[Points], name: str, on_map: bool) -> list[Shape]:
    """A point or a segment, a polygon, or a solid. The face with the most corners comes first."""
    if not faces:
        return []
    corner_count, dimensions = faces[0].shape
    suffix = " on a map" if on_map else ""
    if corner_count < 3:
        return [Shape(role="flat set" + suffix, points=faces[0], name=name)]
    role = "solid" if dimensions == 3 else "feasible set" + suffix
    return [Shape(role=role, points=parted(faces, dimensions), name=name)]


def constraints(lp: LinearProgram, axes: Projection, box: Limits, role: str) -> list[Shape]:
    """Each as a line with what it forbids on its left; in three variables, as a plane.

    The axes must be all of the user's variables.
    """
    if len(axes) == 3:
        role = "solid"
    box = past_the_edge(box)
    variables = tuple(axis._replace(kind="variable") for axis in axes)
    columns = columns_of(lp, axes)
    G, h = halfspaces(lp)

    shapes = []
    for normal, level in zip(G.toarray(), h, strict=True):
        if not normal.any():
            continue
        # The constraint's boundary is the feasible set of a problem with that one equation.
        boundary = LinearProgram.from_linprog(
            normal, A_eq=[normal], b_eq=[level], bounds=(None, None)
        )
        for piece in feasible_set(boundary, variables, box):
            points = _with_normal_on_left(piece, normal[columns[:2]])
            shapes.append(Shape(role=role, points=points, name="constraints"))
    return shapes


def _with_normal_on_left(line: Points, normal: np.ndarray) -> Points:
    """The line or its reverse, whichever has the normal on its left in the first two axes."""
    direction = line[-1] - line[0]
    left = np.array([-direction[1], direction[0]])
    return line if normal @ left > 0 else line[::-1]


def columns_of(lp: LinearProgram, axes: Projection) -> list[int]:
    """The user's variable on each axis, if the axes have all of them; otherwise none."""
    if {axis.name for axis in axes} != set(lp.names):
        return []
    return [axis.number for axis in axes]


def _are_primal(axes: Projection) -> bool:
    return all(axis.kind in ("x", "variable") for axis in axes)


# The optimum


def optimum(answer: Answer, axes: Projection, box: Limits, star: bool) -> list[Shape]:
    """The optimal edge or face, with `star` the point that `solve` found; or why there is none."""
    if answer.status != "optimal":
        return _no_optimum(answer, axes, box)

    shapes = []
    faces = optimal_face(answer, axes, box)
    if faces:
        closed_outlines = [np.vstack([face, face[:1]]) for face in faces]
        points = parted(closed_outlines, len(axes))
        shapes.append(Shape(role="optimal set", points=points, name="optimal set"))
    if star:
        point = optimal_point(answer).on(answer.path.lp, axes)
        shapes.append(Shape(role="optimum", points=point[None], name="optimum"))
    return shapes


def _optimal_support(answer: Answer) -> Support:
    """The columns whose η is nearer to 1 than to 0."""
    return answer.eta > 0.5


def optimal_point(answer: Answer) -> State:
    """The end of `solve`'s path; in a small problem, moved onto the face that η names.

    The solver's tolerance is a share of the objective, so far from the origin its error would show.
    """
    path = answer.path
    x = path.x[-1]
    if 0 < path.lp.m <= FEW_ROWS:
        x = _onto_face(path.lp, x, _optimal_support(answer))
    return State(x=x, u=path.u[-1], v=path.v[-1])


def _onto_face(lp: LinearProgram, x: np.ndarray, support: Support) -> np.ndarray:
    """x with zeros off the support, and then with the least relative change that restores Ax = b.

    The new point is x(1 + d), where d is the least solution of A D(x) d = b - Ax. So zeros stay
    zero. Each row is divided by the size of its terms, so that its units do not count.
    """
    x = x * support
    terms = sp.csr_array(lp.A).toarray() * x
    row_sizes = abs(terms).sum(axis=1)
    row_sizes[row_sizes == 0] = 1.0
    residual = lp.b - lp.A @ x
    relative_change, *_ = np.linalg.lstsq(terms / row_sizes[:, None], residual / row_sizes)
    return x * (1 + relative_change)


def optimal_face(answer: Answer, axes: Projection, box: Limits) -> list[Points]:
    """The polygons of the set of all optimal x, unless it shows as a single point."""
    lp = answer.path.lp
    support = _optimal_support(answer)
    if not _are_primal(axes):
        return []
    may_be_vertex = support.sum() <= lp.m
    if may_be_vertex and lp.m <= FEW_ROWS and len(directions(lp, support)) == 0:
        return []
    faces = feasible_set(lp, axes, box, support=support)
    return [face for face in faces if len(face) > 1]


def _no_optimum(answer: Answer, axes: Projection, box: Limits) -> list[Shape]:
    """A ray that improves for ever, or the constraints that conflict, if all variables show."""
    lp = answer.path.lp
    columns = columns_of(lp, axes)
    if not columns:
        return []
    if answer.x is not None and answer.certificate is not None:
        start = answer.x[columns]
        direction = answer.certificate[columns]
        # The ray goes on until it has crossed the window's width along some axis.
        widths_crossed = abs(direction / np.ptp(box, axis=1)).max()
        ray = np.linspace(start, start + direction / widths_crossed)
        return [Shape(role="optimal set", points=ray, name="improves for ever")]
    if answer.status == "infeasible":
        return constraints(lp, axes, box, "conflict")
    return []


# The equilibria


def equilibria(
    points: Sequence[Equilibrium],
    axes: Projection,
    box: Limits,
    tip: Callable[[Equilibrium], str] | None = None,
) -> list[Shape]:
    """A marker for each kind, named in the user's sense; the star is for the optimum.

    Under a projection flow the kinds are a sink, a source and saddles. A `Flow`'s go by their
    stability alone.
    """
    visible = [point for point in corners(points) if inside(box, project(point.lp, axes, point))]
    shapes = []
    for role in _ROLES_IN_LEGEND_ORDER:
        group = [point for point in visible if _role(point) == role]
        if not group:
            continue
        places = np.array([project(point.lp, axes, point) for point in group])
        tips = [tip(point) for point in group] if tip else ()
        shapes.append(Shape(role=role, points=places, name=_legend_name(group[0]), tips=tips))
    return shapes


def _role(point: Equilibrium) -> str:
    """Which marker it gets. The optimum is the "minimum", as it is in standard form."""
    if point._searched:
        return str(point.stability)
    if point.stability and point.kind == "vertex":
        return "saddle"
    # In a maximisation this exchanges the two extremes, and so also turns the user's kind back.
    return users_kind(point.lp, point.kind)


def _legend_name(point: Equilibrium) -> str:
    """Its role; but an extreme is named for the user's objective, and for its stability if any."""
    role = _role(point)
    if role not in _EXTREMES:
        return role
    if not point.stability:
        return point.kind
    stability = "sink" if role == "minimum" else "source"
    return f"{stability}: the {point.kind}"


def few_bases(lp: LinearProgram, most: int) -> Bases:
    """All the bases if there are at most so many, and otherwise none."""
    if math.comb(lp.n, lp.m) <= most:
        return None  # which stands for all
    return ()


def searched(flow: BaseFlow, axes: Projection, box: Limits) -> Equilibria | None:
    """The equilibria that a search finds in a window, if the flow needs a search for them."""
    if flow._code is None:  # it was read from a file, without its field
        return Equilibria()
    region = {axis.name: ends for axis, ends in zip(axes, box, strict=True) if axis.kind != "v"}
    return flow._search(few_bases(flow.lp, FEW_BASES), region)


def corners(points: Sequence[Equilibrium]) -> list[Equilibrium]:
    """Those where the user's constraints meet. Other bases hold a free variable at zero.

    A set that holds a line has no corners, and there any optimal basis marks the optimum.
    """
    if not points or points[0]._searched:
        return list(points)
    origin = origin_of(points[0].lp)
    free_variables = set(origin.source[origin.free])

    def has_every_free_variable(point: Equilibrium) -> bool:
        """In its basis. Either half would do, so the one that is not negative is taken."""
        halves = [j for j in point.basis if origin.free[j] and point.x[j] >= 0]
        return {origin.source[j] for j in halves} == free_variables

    found = [point for point in points if has_every_free_variable(point)]
    if found:
        return found
    return [point for point in points if point.kind in _EXTREMES]


# The central path, and the window


def central(lp: LinearProgram, axes: Projection) -> list[Shape]:
    """The central path on axes that are the user's variables, if there is one."""
    points = central_path(lp)[:, [axis.number for axis in axes]]
    if len(points) == 0:
        return []
    return [Shape(role="central path", points=points, name="central path")]


def in_sight(answer: Answer, axes: Projection) -> Points:
    """The feasible set's landmarks, and the point that `solve` found if it lies beyond them."""
    lp = answer.path.lp
    points = landmarks(lp, axes)
    if answer.x is None:
        return points
    if answer.status != "optimal" and not _are_primal(axes):
        return points  # only an optimal answer has a u worth showing

    state = State.of(lp, lp.to_standard(answer.x), answer.path.u[-1])
    found = state.on(lp, axes)
    nearest = found.clip(points.min(axis=0), points.max(axis=0))
    # The solver's error must not give a flat set a width.
    _centre, size = extent(lp, axes)
    beyond = abs(found - nearest) > SOLVER_ERROR * size
    return np.vstack([points, np.where(beyond, found, nearest)])


def past_the_edge(limits: Limits) -> Limits:
    """A little more than the window, so that a cut through a set is not seen as its edge."""
    widths = np.ptp(limits, axis=1, keepdims=True)
    return limits + OVERHANG * widths * [-1, 1]
