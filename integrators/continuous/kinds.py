"""The one table of what differs between the kinds of flow, and the choice of an engine from it.

    kind              is integrated in               its fate is judged by       its limits are
    BarrierNewton     the logarithms of x and v      the root of (2.3)-(2.4)     vertices and faces
    ProjectionFlow    `ProjectionChart`              the reduced costs           vertices and faces
    GenericFlow       `OwnChart`, its own z          Newton's method             sinks anywhere

A flow has the row of its nearest base class, so a new subclass of `GenericFlow` needs none. What a
flow can say of itself without integrating, such as its parameters and equilibria, is in `BaseFlow`.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from flows import BarrierNewton
from flows.base import BaseFlow
from flows.common import checks
from flows.field import require_newton
from flows.generic import GenericFlow
from flows.projection import ProjectionFlow

from ..batch.attractors import Catalogue, Sinks, Vertices
from .engines import SWEEP_STEPS, ChartEngine, Engine, RootEngine
from .ode.legs import ode_options
from .ode.own_chart import OwnChart
from .ode.projection_chart import ProjectionChart

TRACE_STEPS = 20_000
"""When an ODE solver gives up a single trajectory."""


class Kind(NamedTuple):
    """How the flows of one class are followed.

    Attributes:
        default_engine: The name of the one for many starts.
        engine: Makes an ODE engine of a flow, the engine's name and the solver's options.
        catalogue: Names the limits that starts reach, and tells them apart.
        endless_steps: When to give up a trajectory that is to run until its fate is known.
        runaway_growth: A picture takes an unfinished trajectory to be running away, and does not
            frame it whole, if its second half has grown by more than this factor.
    """

    default_engine: str
    engine: Callable[..., Engine]
    catalogue: type[Catalogue]
    endless_steps: int
    runaway_growth: float


KINDS: dict[type[BaseFlow], Kind] = {
    BarrierNewton: Kind(
        default_engine="integrals",
        engine=RootEngine,
        catalogue=Vertices,
        endless_steps=TRACE_STEPS,
        runaway_growth=np.inf,  # its escapes are recognised, and so are not unfinished
    ),
    ProjectionFlow: Kind(
        default_engine="diffrax",
        engine=partial(
            ChartEngine, chart=ProjectionChart, catalogue=Vertices, least_map_steps=SWEEP_STEPS
        ),
        catalogue=Vertices,
        endless_steps=TRACE_STEPS,
        runaway_growth=np.inf,
    ),
    GenericFlow: Kind(
        default_engine="diffrax",
        engine=partial(
            ChartEngine,
            chart=OwnChart,
            catalogue=Sinks,
            may_call_lapack=True,
            # A user's invariant may be false, or may magnify a fair error, as a factor eᵗ does.
            drift_decides=False,
        ),
        catalogue=Sinks,
        endless_steps=5000,  # it may circle for ever, and never show a fate
        runaway_growth=10.0,
    ),
}


def kind_of_flow(flow: BaseFlow) -> Kind:
    return next(KINDS[cls] for cls in type(flow).__mro__ if cls in KINDS)


class _Unstated(str):
    """The default of an argument, which can be told from the same word typed."""


SUITABLE = _Unstated("integrals")
"""Stands for the `default_engine` of a flow's kind."""


def engine_for(
    flow: BaseFlow,
    name: str = SUITABLE,
    solver: object = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_steps: int | None = None,
    *,
    known: tuple[str, ...] = ("diffrax", "scipy", "integrals"),
    usual_steps: int = SWEEP_STEPS,
) -> Engine:
    """The engine for the user's choices, if it is `known` and would ignore none of them."""
    checks.untraced(flow)
    kind = kind_of_flow(flow)
    if name is SUITABLE:
        name = kind.default_engine
    if name not in known:
        raise ValueError(f"engine is {name!r}; choose from {', '.join(map(repr, known))}.")
    if name != "integrals":
        steps = usual_steps if max_steps is None else max_steps
        return kind.engine(flow, name, ode_options(name, solver, rtol, atol, steps))

    given = {"solver": solver, "rtol": rtol, "atol": atol, "max_steps": max_steps}
    for option, value in given.items():
        if value is not None:
            raise ValueError(
                f"{option} is for the ODE engines; leave it out, or choose engine='diffrax'."
            )
    return RootEngine(require_newton("The engine 'integrals'", flow), "integrals", options=None)
