"""Find the equilibria of a field by Newton's method, and tell whether they attract.

Nothing is known of the field but its value f and its Jacobian J. Points are columns, and each
component is measured in a `size` of its own, so that units do not matter.
"""

from collections.abc import Callable, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float

from .algebra.faces import kind_of
from .algebra.lanes import solve
from .algebra.tableau import snapped
from .base import BaseFlow
from .common import checks
from .common.arrays import Array, ArrayLike
from .equilibrium import (
    NO_JACOBIAN,
    NOT_HYPERBOLIC,
    SADDLE,
    SINK,
    SOURCE,
    Bases,
    Equilibria,
    Equilibrium,
    basic_points,
    sorted_spectrum,
)
from .problems.coordinates import Coordinate, coordinate
from .problems.program import LinearProgram, users_kind

Linear = Callable[[Array], tuple[Array, Array]]
"""A field at some points, and its Jacobians, indexed [row, column, point]."""

Columns = Float[np.ndarray, "z points"]
Box = Mapping[Coordinate, np.ndarray]

TOLERANCE = 1e-7
"""The share to which a double root or a double eigenvalue is known: a few times √ε."""

GRID_POINTS = 1000
GRID_VALUES = 21
"""A region is seeded with at most so many points, and so many values of one coordinate."""


class Linearisation(NamedTuple):
    """A field to first order at some points, and what that says of an equilibrium nearby."""

    field: Float[Array, "z points"]
    step: Float[Array, "z points"]  # J⁻¹f, so that the equilibrium is near z - step
    spectrum: Complex[Array, "points z"]
    stability: Array  # one of `STABILITIES` for each, which holds if the step is short

    @classmethod
    @np.errstate(all="ignore")
    def at(cls, linear: Linear, z: Array, size: Array) -> "Linearisation":
        """An equilibrium is hyperbolic if no eigenvalue is imaginary and its Jacobian is steady.

        As in Kantorovich's theorem, J must change by under a tenth on the way there. Near a
        multiple root, such as that of -z³, it changes by a large part of itself.
        """
        units = size[None] / size[:, None]  # J times this is the Jacobian in units of `size`
        field, jacobian = linear(z)
        defined = _is_finite(field, jacobian)
        jacobian = jacobian * units
        scaled_step, _, _ = solve(jacobian, (field / size)[:, None])
        step = scaled_step[:, 0] * size

        # The factor moves a point that lies on the root itself, where the step is zero.
        _, half_way = linear(z * (1 + TOLERANCE) - step / 2)
        change, _, _ = solve(jacobian, half_way * units - jacobian)
        is_steady = abs(change).sum(axis=1).max(axis=0) < 0.1

        spectrum = np.linalg.eigvals(np.where(defined, jacobian, 0.0).transpose(2, 0, 1))
        off_the_axis = abs(spectrum.real).min(axis=1) > TOLERANCE * abs(spectrum).max(axis=1)
        # The first test that holds decides.
        tests = {
            NO_JACOBIAN: ~defined,
            NOT_HYPERBOLIC: ~(off_the_axis & is_steady),
            SINK: (spectrum.real < 0).all(axis=1),
            SOURCE: (spectrum.real > 0).all(axis=1),
        }
        stability = np.select(list(tests.values()), list(tests), SADDLE)
        return cls(field=field, step=step, spectrum=spectrum, stability=stability)


def _is_finite(field: Array, jacobian: Array) -> Bool[Array, " points"]:
    return np.isfinite(jacobian).all(axis=(0, 1)) & np.isfinite(field).all(axis=0)


@np.errstate(all="ignore")
def newton(linear: Linear, z: Array, size: Array, steps: int) -> Array:
    """The zeros that Newton's method reaches from some points, and NaN where it reaches none.

    The steps are by least squares, so a line of equilibria is reached too. A point stays where the
    field is undefined, since it may have arrived at a limit that is 0/0.
    """
    error = np.full(z.shape[1], np.inf)  # the last step, or the field if that is larger
    for _ in range(steps):
        field, jacobian = linear(z)
        going = _is_finite(field, jacobian) & (error > TOLERANCE**2)
        if not going.any():
            break
        # Rows and columns of one size keep the least squares from dropping a small equation.
        jacobian = np.where(going, jacobian, 0.0) * size[None]
        row_size = np.maximum(abs(jacobian).max(axis=1), 1e-300)
        matrices = (jacobian / row_size[:, None]).transpose(2, 0, 1)
        right_sides = np.where(going, field / row_size, 0.0).T[..., None]
        step = np.linalg.pinv(matrices) @ right_sides
        error = np.where(going, np.maximum(abs(step), abs(right_sides)).max(axis=(1, 2)), error)
        z = z - step[..., 0].T * size
    return np.where(error <= TOLERANCE, z, np.nan)


def followed(old: Linear, new: Linear, z: Array, size: Array) -> Array:
    """Where some equilibria go as one field fades into another, and NaN for those that vanish.

    Each of the 64 stages is too short, and has too few steps, for Newton's method to find its way
    to another equilibrium beyond a fold.
    """
    for share in np.linspace(0, 1, 65)[1:]:

        def blend(z: Array, share: float = share) -> tuple[Array, Array]:
            old_field, old_jacobian = old(z)
            new_field, new_jacobian = new(z)
            field = old_field + share * (new_field - old_field)
            jacobian = old_jacobian + share * (new_jacobian - old_jacobian)
            return field, jacobian

        z = newton(blend, z, size, steps=5)
    return z


def find_equilibria(
    flow: BaseFlow, linear: Linear, bases: Bases, region: Mapping[str, ArrayLike]
) -> Equilibria:
    """Those that Newton's method finds from some basic points, and from a grid over a region."""
    # Of the bases that share a degenerate point, the first names it.
    basic = reversed(basic_points(flow.lp, bases))
    basis_at = {tuple(flow._z(point.x, point.u)): point.basis for point in basic}
    known = np.reshape(list(basis_at), (-1, flow._size)).T
    box = _checked_box(flow, region)
    grid = _grid(flow, box)
    size = abs(np.hstack([known, grid])).max(axis=1, keepdims=True, initial=0.0)
    size[size == 0] = 1.0

    # A barrier field may be 0/0 at a basic point itself, so the search also starts beside each.
    seeds = np.hstack([known, known + size / 1000, grid])
    reached = newton(linear, seeds, size, steps=100)
    from_known, from_grid = np.split(reached, [2 * known.shape[1]], axis=1)
    from_grid = from_grid[:, _is_within(flow.lp, box, from_grid)]
    zeros = _distinct(np.hstack([from_known, from_grid]), known, size)

    near = Linearisation.at(linear, zeros, size)
    found = Equilibria(
        _equilibrium(flow, z, basis_at.get(tuple(z), ()), spectrum, str(stability))
        for z, spectrum, stability in zip(zeros.T, near.spectrum, near.stability, strict=True)
    )
    found._note = "These were found by Newton's method, so the list need not be complete."
    return found


def _checked_box(flow: BaseFlow, region: Mapping[str, ArrayLike]) -> Box:
    if not isinstance(region, Mapping):
        raise ValueError("region is not a mapping; give ranges like {'x1': (0, 4), 'x2': (0, 2)}.")
    box = {}
    for name, ends in region.items():
        axis = coordinate(flow.lp, name)
        box[axis] = checks.vector(f"region[{name!r}]", ends, 2, "end")
    if any(axis.kind not in ("variable", *flow._variables) for axis in box):
        raise ValueError(f"region has a coordinate that the state of {flow.name!r} lacks.")
    return box


def _grid(flow: BaseFlow, box: Box) -> Columns:
    """Seeds at even spacing. The user's other variables are 1, and the other u are 0."""
    if not box:
        return np.empty((flow._size, 0))
    lp = flow.lp
    count = int(np.clip(GRID_POINTS ** (1 / len(box)), 2, GRID_VALUES))
    ticks = [np.linspace(low, high, count) for low, high in box.values()]
    nodes = np.array(list(product(*ticks)))

    def placed(kind: str, rows: np.ndarray) -> np.ndarray:
        for axis, values in zip(box, nodes.T, strict=True):
            if axis.kind == kind:
                rows[:, axis.number] = values
        return rows

    variables = placed("variable", np.ones((len(nodes), len(lp.names))))
    x = placed("x", lp.to_standard(variables))
    u = placed("u", np.zeros((len(nodes), lp.m)))
    return flow._z(x.T, u.T)


def _is_within(lp: LinearProgram, box: Box, z: Columns) -> Bool[np.ndarray, " points"]:
    """Whether points lie in a box, or within 1% of it. A periodic field has zeros without end."""
    x, u = np.split(np.nan_to_num(z).T, [lp.n], axis=1)
    within = np.ones(len(x), bool)
    for axis, ends in box.items():
        within &= abs(axis.of(lp, x, u, u) - ends.mean()) <= 0.51 * np.ptp(ends)
    return within


def _distinct(reached: Columns, known: Columns, size: np.ndarray) -> Columns:
    """Each root once, sorted. One that is `known` comes back to the last bit.

    A simple root is found to `TOLERANCE` squared, and a multiple one only to about `TOLERANCE`.
    Both tests allow a hundred times that.
    """
    roots: set[tuple[float, ...]] = set()
    for z in reached.T[np.isfinite(reached).all(axis=0)]:
        with_exact_zeros = snapped(z, size[:, 0], 100 * TOLERANCE**2)
        candidates = np.column_stack([known, *roots, with_exact_zeros])
        is_same = (abs(candidates - z[:, None]) <= 100 * TOLERANCE * size).all(axis=0)
        roots.add(tuple(candidates[:, is_same.argmax()]))
    return np.reshape(sorted(roots), (-1, len(size))).T


def _equilibrium(
    flow: BaseFlow, z: np.ndarray, basis: tuple[int, ...], spectrum: np.ndarray, stability: str
) -> Equilibrium:
    lp = flow.lp
    x, u = np.split(z, [lp.n])
    if snapped(lp.A @ x - lp.b, abs(lp.A) @ abs(x), TOLERANCE).any():
        kind = "infeasible"
    else:
        kind = users_kind(lp, kind_of(lp, np.sign(x), np.zeros_like(x)))
    has_jacobian = stability != NO_JACOBIAN
    return Equilibrium(
        basis=basis,
        x=x,
        u=u,
        v=lp.c - u @ lp.A if flow.duals else np.empty(0),
        kind=kind,
        degenerate=not has_jacobian,
        eigenvalues=sorted_spectrum(spectrum) if has_jacobian else np.empty(0),
        lp=lp,
        stability=stability,
        _searched=True,
    )
