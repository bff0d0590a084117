"""The coordinates in which a user's own field z' = f(z) is integrated, and the tests of its fate.

z is x, or [x, u] for a flow with `duals`. The solver takes one stretch, or *leg*, at a time. A
*chart* judges the state between two legs and poses the next; see `marching`.

Nothing is known of f, so the coordinates are its own, and the solver's *arc* is time. The one
exception is a flow that is declared `positive`: its x is integrated as log|x|, so that no error
takes it across zero. So y is z, with those logarithms, and then the time within the leg.

Nor are the units of z known. So each component is measured by its *size*,

    size_i = max(|z_i| at the start, |z_i| now).

The first term gives a scale to a component that tends to zero or crosses it. One that starts at
zero takes the largest component of the start instead, or 1 if they are all zero.

A small f does not show convergence, since the flow may only be slow, or be passing a saddle. So a
verdict claims no more than can be shown:

- Converged: Newton's method finds a hyperbolic sink within a small `radius` of z, or f is exactly
  zero. The radius is at least `NEAR` = 1e-9 of the size. Backward in time a source takes the place
  of the sink.
- Escaped: a component has grown by exp(HUGE), about 1e130.
- Halted: f is not finite, or z changes by its own size within the error of t, max(`NEAR`, rtol) t.
  That happens at a pole of f, over which a solver might otherwise step on to another trajectory.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from flows.algebra.lanes import namespace
from flows.common.arrays import Array, jnp
from flows.equilibrium import SINK, SOURCE
from flows.generic import GenericFlow
from flows.integrals import slack
from flows.search import Linearisation
from flows.state import State

from ...fates.limits import NEAR
from ...fates.names import Outcome
from ..roots.logarithms import HUGE
from .legs import SolverOptions
from .marching import FOR_EVER
from .stepper import Problem

RADIUS_IN_RTOLS = 100
"""A solver's errors add up, so it cannot be asked to come nearer a sink than many tolerances."""

ATOL_IN_RTOLS = 1e-4
"""A component may cross zero, where its relative error has no bound. So it has the absolute
tolerance ATOL_IN_RTOLS · rtol · size, which is far less than the `radius` of a sink."""

LEAST_ATOL = 1e-15
"""That tolerance is at least this share of the size, which is a few roundings."""

HALTING_UNCERTAINTY = 0.5
"""A start halts once z changes by this share of its size within the error of t.

At 1 the ODE gives NaN, so that a solver can only creep toward that state. This is half way there.
"""

TIME_SCALES_PER_LEG = 3
"""The length of an early leg, in units of the field's shortest time scale. It is empirical."""

OVERSHOOT = 0.5
"""A leg aims this many decay times past convergence, so that it does not end just short of it."""


class _Start(NamedTuple):
    """What all the charts of some starts have in common."""

    flow: GenericFlow
    options: SolverOptions
    direction: float  # of time: 1, or -1 for backward
    in_logs: Bool[np.ndarray, "z starts"]  # which components are integrated as logarithms
    sign: Float[np.ndarray, "z starts"]  # that of z, which those components keep
    size: Float[np.ndarray, "z starts"]  # at the start

    @property
    def time_tolerance(self) -> float:
        """The relative error of the time at which the solver passes a state."""
        return max(NEAR, self.options.rtol)


class _OwnProblem(NamedTuple):
    """The ODE of one leg. Every array has one row for each start."""

    function: Callable[[Array], Array]
    in_logs: Array
    sign: Array
    direction: Array
    t: Array  # at which the leg begins
    size: Array  # of each component of y; 1 for a logarithm
    time_tolerance: Array
    atol: Array

    def field(self, y: Array) -> Array:
        """dy/dt, or NaN where y would change by more than its size within the error of t."""
        z = _from_logs(y[:-1], self.in_logs, self.sign)
        dz = self.direction * self.function(z)
        # (log|z|)' = z'/z. A component that starts at zero has the sign 0, and so it stays there.
        dy = jnp.where(self.in_logs, dz * self.sign / abs(jnp.where(z == 0, 1.0, z)), dz)

        size = jnp.maximum(self.size, abs(y[:-1]))
        uncertainty = abs(dy) * (self.t + y[-1]) * self.time_tolerance
        dy = jnp.where(uncertainty > size, jnp.nan, dy)
        return jnp.append(dy, 1.0)


class _Neighbourhood(NamedTuple):
    """What the field and its Jacobian at a state say of an equilibrium nearby."""

    field: Float[np.ndarray, "z starts"]
    equilibrium: Float[np.ndarray, "z starts"]  # as one step of Newton's method estimates it
    radius: Float[np.ndarray, "z starts"]  # how near to that counts as converged
    log_distance: Float[np.ndarray, " starts"]  # log max |z - equilibrium|/radius
    attracts: Bool[np.ndarray, " starts"]  # whether it is hyperbolic and stable in this direction
    fastest_rate: Float[np.ndarray, " starts"]  # the largest modulus of an eigenvalue
    slowest_decay: Float[np.ndarray, " starts"]  # the least rate of decay; negative for growth


class OwnChart:
    """Some starts of a user's flow at one state each. Make it by `at_start` or `after_leg`.

    The attributes are those of `marching.Chart`. Each column of `limit` is the equilibrium nearby
    and then the radius, within which another start's equilibrium is the same one.
    """

    @classmethod
    @np.errstate(all="ignore")
    def at_start(
        cls,
        flow: GenericFlow,
        options: SolverOptions,
        direction: float,
        z0: Float[np.ndarray, "z starts"],
    ) -> Self:
        """The chart at t = 0. `direction` is 1, or -1 to run backward in time."""
        in_logs = np.zeros(z0.shape, bool)
        if flow.positive:
            in_logs[: flow.lp.n] = True
        start = _Start(
            flow=flow,
            options=options,
            direction=direction,
            in_logs=in_logs,
            sign=np.sign(z0),
            size=_starting_size(z0),
        )
        # A zero has no logarithm. Any finite coordinate serves for it, since its sign is 0.
        coordinates = np.where(in_logs & (z0 != 0), np.log(abs(z0)), z0)
        t = np.copysign(0.0, z0[0])  # zero for each start; nothing reads its sign
        return cls(start, coordinates, t)

    @np.errstate(all="ignore")
    def after_leg(self, y: Float[np.ndarray, "starts y"]) -> Self:
        """The next chart, for a leg that ended at `y`."""
        return type(self)(self.start, coordinates=y.T[:-1], t=self.t + y[:, -1])

    def __init__(
        self,
        start: _Start,
        coordinates: Float[np.ndarray, "z starts"],
        t: Float[np.ndarray, " starts"],
    ) -> None:
        self.start = start
        self.t = t
        self.y = np.vstack([coordinates, np.zeros_like(t)]).T

        z = _from_logs(coordinates, start.in_logs, start.sign)
        self.size = np.maximum(start.size, abs(z))
        self.problem = _pose_leg(start, self.size, t)

        self.neighbourhood = _linearise(start, z, self.size)
        self.outcome = _judge(start, z, self.size, t, self.neighbourhood)
        self.limit = np.vstack([self.neighbourhood.equilibrium, self.neighbourhood.radius])
        # An `endless` escape would be followed on to later times. But here one is declared only at
        # a growth of 1e130, which is as far as any flow is followed.
        self.endless = np.zeros(len(t), bool)

    def leg_length(self, arc: Float[np.ndarray, " starts"]) -> Float[np.ndarray, " starts"]:
        """Plan the leg: a few of the field's shortest time scales, or just to convergence.

        It may also be half of the time so far, so that a long trajectory takes few legs.
        """
        local = self.neighbourhood
        relative_speed = abs(local.field / self.size).max(axis=0)
        time_scale = 1 / np.maximum(local.fastest_rate, relative_speed)
        length = np.clip(TIME_SCALES_PER_LEG * time_scale, arc / 2, FOR_EVER)

        # Near a sink the distance falls like exp(-slowest_decay t).
        approaching = (local.slowest_decay > 0) & (local.log_distance > 0)
        to_convergence = (local.log_distance + OVERSHOOT) / local.slowest_decay
        return np.minimum(length, np.where(approaching, to_convergence, np.inf))

    def state(self, y: Float[np.ndarray, "points y"], starts: Int[np.ndarray, " points"]) -> State:
        """Columns of states at points of the leg. Without duals, u and v have no rows."""
        flow = self.start.flow
        z = _from_logs(y.T[:-1], self.start.in_logs[:, starts], self.start.sign[:, starts])
        x, u = np.split(z, [flow.lp.n])
        if not flow.duals:
            return State(x=x, u=u, v=np.empty_like(u))
        return State(x=x, u=u, v=np.asarray(slack(flow.lp, u)))


def _starting_size(z0: Float[np.ndarray, "z starts"]) -> Float[np.ndarray, "z starts"]:
    """|z0|, in which a zero gives way to the largest component, or to 1 if all are zero."""
    largest = np.where(z0.any(axis=0), abs(z0).max(axis=0), 1.0)
    return np.where(z0 == 0, largest, abs(z0))


def _from_logs(coordinates: Array, in_logs: Array, sign: Array) -> Array:
    """z, from coordinates of which some are logarithms.

    A logarithm may fall any distance and come back. If its x underflowed to zero, the rate x'/x
    would be lost. So x is held within exp(±2 HUGE), which is about 1e±260.
    """
    xp = namespace(coordinates)
    magnitude = xp.exp(xp.clip(coordinates, -2 * HUGE, 2 * HUGE))
    return xp.where(in_logs, sign * magnitude, coordinates)


def _pose_leg(
    start: _Start, size: Float[np.ndarray, "z starts"], t: Float[np.ndarray, " starts"]
) -> Problem:
    """The ODE of a leg that begins at the time `t`, with its tolerances."""
    options = start.options
    count = len(t)

    # An absolute error of a logarithm is a relative error of its x.
    floor = max(ATOL_IN_RTOLS * options.rtol, LEAST_ATOL) * size
    atol_of_z = np.where(start.in_logs, options.rtol, options.atol + floor)
    # Every solver integrates t' = 1 exactly, so this tolerance need only be loose.
    atol_of_t = 1 + t

    # `_function` is f as a pytree, whose leaves are the flow's data. A solver takes the starts as
    # the first axis of every array in the problem, so those leaves need that axis too.
    def for_each_start(array: Array) -> Array:
        return np.broadcast_to(array, (count, *array.shape))

    return _OwnProblem(
        function=jax.tree.map(for_each_start, start.flow._function),
        in_logs=start.in_logs.T,
        sign=start.sign.T,
        direction=np.full(count, start.direction),
        t=t,
        size=np.where(start.in_logs, 1.0, size).T,
        time_tolerance=np.full(count, start.time_tolerance),
        atol=np.vstack([atol_of_z, atol_of_t]).T,
    )


def _linearise(
    start: _Start, z: Float[np.ndarray, "z starts"], size: Float[np.ndarray, "z starts"]
) -> _Neighbourhood:
    """Take one step of Newton's method from z, and read the eigenvalues of the Jacobian there."""
    field_and_jacobian = start.flow._linear
    field, step, spectrum, stability = Linearisation.at(field_and_jacobian, z, size)
    radius = max(NEAR, RADIUS_IN_RTOLS * start.options.rtol) * size
    attractor = SINK if start.direction > 0 else SOURCE
    return _Neighbourhood(
        field=field,
        equilibrium=z - np.nan_to_num(step),  # a singular Jacobian gives no step
        radius=radius,
        log_distance=np.log(abs(step / radius).max(axis=0)),
        attracts=stability == attractor,
        fastest_rate=abs(spectrum).max(axis=1),
        slowest_decay=(-start.direction * spectrum.real).min(axis=1),
    )


def _judge(
    start: _Start,
    z: Float[np.ndarray, "z starts"],
    size: Float[np.ndarray, "z starts"],
    t: Float[np.ndarray, " starts"],
    local: _Neighbourhood,
) -> Int[np.ndarray, " starts"]:
    """The verdict on each state, by the tests at the top of this file."""
    uncertainty = abs(local.field / size) * t * start.time_tolerance
    resolved = (uncertainty < HALTING_UNCERTAINTY).all(axis=0)  # which a NaN fails too

    near_attractor = local.attracts & (local.log_distance <= 0)
    at_rest = ~local.field.any(axis=0)
    growth = np.log(abs(z) / start.size).max(axis=0)

    # The first test that holds decides.
    tests = {
        Outcome.HALTED: ~resolved,
        Outcome.CONVERGED: near_attractor | at_rest,
        Outcome.ESCAPED: growth > HUGE,
    }
    return np.select(list(tests.values()), list(tests), Outcome.RUNNING)
