"""What belongs to the problem: its feasible set, optimum, equilibria and central path."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp

from flows import Equilibria, Equilibrium, LinearProgram
from flows.algebra.faces import directions
from flows.base import BaseFlow
from flows.equilibrium import STABILITIES, Bases
from flows.problems.coordinates import Projection
from flows.problems.polytope import Limits, Points, extent, feasible_set, halfspaces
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

SHADOW, SECTION = "feasible set: shadow", "feasible set: section"


def feasible(
    lp: LinearProgram, axes: Projection, box: Limits, on_map: bool, x0: np.ndarray | None = None
) -> list[Shape]:
    """The feasible set as far as the window goes. On a map it is an outline, to keep its colours.

    If the user has more variables than there are axes, that is the set's shadow, and a start within
    it may be infeasible. So the section that holds the start `x0` is shown too.
    """
    box = past_the_edge(box)
    whole = feasible_set(lp, axes, box, closed=False)  # where the window cuts it, it stays open
    # Only along the user's own variables do the slacks follow a start.
    if x0 is None or len(axes) >= len(lp.names) or any(axis.kind != "variable" for axis in axes):
        return _body(whole, "feasible set", on_map)
    section = feasible_set(lp, axes, box, held=lp.to_user(x0), closed=False)
    shadow = [Shape("shadow", parted(whole, len(axes)), SHADOW)] if whole else []
    return shadow + _body(section, SECTION, on_map)


def _body(faces: list[Points], name: str, on_map: bool) -> list[Shape]:
    if not faces:
        return []
    suffix, dimensions = " on a map" if on_map else "", faces[0].shape[1]
    if len(faces[0]) < 3:
        return [Shape("flat set" + suffix, faces[0], name)]
    role = "solid" if dimensions == 3 else "feasible set" + suffix
    return [Shape(role, parted(faces, dimensions), name)]


def optimum(answer: Answer, axes: Projection, box: Limits, star: bool) -> list[Shape]:
    """The optimal edge or face, with `star` the point that `solve` found; or why there is none."""
    lp = answer.path.lp
    if answer.status != "optimal":
        return _no_optimum(answer, axes, box) if columns_of(lp, axes) else []
    faces = optimal_face(answer, axes, box)
    rim = parted([np.vstack([face, face[:1]]) for face in faces], len(axes))
    shapes = [Shape("optimal set", rim, "optimal set")] if faces else []
    if star:
        shapes.append(Shape("optimum", optimal_point(answer).on(lp, axes)[None], "optimum"))
    return shapes


def optimal_point(answer: Answer) -> State:
    """The end of `solve`'s path; in a small problem, moved onto the face that η names.

    The solver's tolerance is a share of the objective, so far from the origin its error would show.
    """
    path = answer.path
    lp, x = path.lp, path.x[-1]
    if 0 < lp.m <= FEW_ROWS:
        x = x * (answer.eta > 0.5)
        terms = sp.csr_array(lp.A).toarray() * x
        size = abs(terms).sum(axis=1) + (terms == 0).all(axis=1)
        x = x * (1 + np.linalg.lstsq(terms / size[:, None], (lp.b - lp.A @ x) / size)[0])
    return State(x, path.u[-1], path.v[-1])


def optimal_face(answer: Answer, axes: Projection, box: Limits) -> list[Points]:
    """The polygons of what is as good as the point that `solve` found, if that is more."""
    lp, support = answer.path.lp, answer.eta > 0.5
    primal = all(axis.kind in ("x", "variable") for axis in axes)
    if not primal or (support.sum() <= lp.m <= FEW_ROWS and not len(directions(lp, support))):
        return []
    return [face for face in feasible_set(lp, axes, box, support=support) if len(face) > 1]


def _no_optimum(answer: Answer, axes: Projection, box: Limits) -> list[Shape]:
    """A ray that improves for ever, or the constraints that conflict."""
    lp = answer.path.lp
    columns = columns_of(lp, axes)
    if answer.x is not None and answer.certificate is not None:
        start, way = answer.x[columns], answer.certificate[columns]
        ray = np.linspace(start, start + way / abs(way / np.ptp(box, axis=1)).max())
        return [Shape("optimal set", ray, "improves for ever")]
    return constraints(lp, axes, box, "conflict") if answer.status == "infeasible" else []


def constraints(lp: LinearProgram, axes: Projection, box: Limits, role: str) -> list[Shape]:
    """Each as a line with what it forbids on its left; in three variables, as a plane."""
    (G, h), shapes, own = halfspaces(lp), [], tuple(a._replace(kind="variable") for a in axes)
    for normal, level in zip(G.toarray(), h, strict=True):
        wall = LinearProgram.from_linprog(normal, A_eq=[normal], b_eq=[level], bounds=(None, None))
        for piece in feasible_set(wall, own, past_the_edge(box)) if normal.any() else []:
            across, up = (piece[-1] - piece[0])[:2]
            way = 1 if normal[columns_of(lp, axes)[:2]] @ [-up, across] > 0 else -1
            shapes.append(Shape("solid" if len(axes) == 3 else role, piece[::way], "constraints"))
    return shapes


def columns_of(lp: LinearProgram, axes: Projection) -> list[int]:
    """The user's variable on each axis, if the axes have all of them; otherwise none."""
    return [axis.number for axis in axes] if {a.name for a in axes} == {*lp.names} else []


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
    seen = [p for p in corners(points) if inside(box, project(p.lp, axes, p))]
    shapes = []
    for role in ("minimum", "maximum", "vertex", *STABILITIES, "infeasible"):
        if alike := [point for point in seen if _role(point) == role]:
            name = alike[0].kind if role in ("minimum", "maximum") else role
            if alike[0].stability and role in ("minimum", "maximum"):
                name = f"{'sink' if role == 'minimum' else 'source'}: the {name}"
            places = np.array([project(point.lp, axes, point) for point in alike])
            shapes.append(Shape(role, places, name, tips=list(map(tip, alike)) if tip else ()))
    return shapes


def _role(point: Equilibrium) -> str:
    if point._searched:
        return str(point.stability)
    return (
        "saddle" if point.stability and point.kind == "vertex" else users_kind(point.lp, point.kind)
    )


def few_bases(lp: LinearProgram, most: int) -> Bases:
    """All the bases if there are at most so many, and otherwise none."""
    return None if math.comb(lp.n, lp.m) <= most else ()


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
    free, needed = origin.free, {*origin.source[origin.free]}

    def holds_each(point: Equilibrium) -> bool:
        """Either half would do, so the one that is not negative is taken."""
        return {origin.source[j] for j in point.basis if free[j] and point.x[j] >= 0} == needed

    extremes = [point for point in points if point.kind in ("minimum", "maximum")]
    return list(filter(holds_each, points)) or extremes


def central(lp: LinearProgram, axes: Projection) -> list[Shape]:
    """The central path on axes that are the user's variables, if there is one."""
    points = central_path(lp)[:, [axis.number for axis in axes]]
    return [Shape("central path", points, "central path")] if len(points) else []


def in_sight(answer: Answer, axes: Projection) -> Points:
    """The feasible set's landmarks, and the point that `solve` found if it lies beyond them."""
    lp = answer.path.lp
    points, primal = landmarks(lp, axes), all(axis.kind in ("x", "variable") for axis in axes)
    if answer.x is None or not (primal or answer.status == "optimal"):
        return points
    found = State.of(lp, lp.to_standard(answer.x), answer.path.u[-1]).on(lp, axes)
    nearest = found.clip(points.min(axis=0), points.max(axis=0))
    # The solver's error must not give a flat set a width.
    beyond = abs(found - nearest) > 1e-6 * extent(lp, axes)[1]
    return np.vstack([points, np.where(beyond, found, nearest)])


def past_the_edge(limits: Limits) -> Limits:
    """A little more than the window, so that a cut through a set is not seen as its edge."""
    return limits + 0.02 * np.ptp(limits, axis=1, keepdims=True) * [-1, 1]
