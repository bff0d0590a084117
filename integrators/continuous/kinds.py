"""The one table of what differs between the kinds of flow, and the choice of an engine from it.

An *engine* follows the starts of a flow. The ODE engines, "diffrax" and "scipy", integrate its
field. The engine "integrals" is for barrier-Newton alone, and integrates nothing: the first
integrals are algebraic equations for the state at a time, and it follows their root.

    kind              an ODE engine integrates    its fate is judged by       its limits are
    BarrierNewton     x and v                     that root                   vertices and faces
    ProjectionFlow    log|x| and t, by arc        the terms of its tableau    vertices and faces
    GenericFlow       its own z                   Newton's method             sinks anywhere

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
        default_engine: The name of the one for many starts. For one, `trace` has its own default.
        engine: Makes an engine of a flow, the engine's name, the ODE solver's options and the
            `catalogue`. For "integrals" the options are None.
        catalogue: Names the limits that starts reach, and tells them apart.
        endless_steps: When to give up a trajectory that is to run until its fate is known.
        runaway_growth: An unfinished trajectory may be an escape that was not recognised. It is
            taken for one, which a picture does not frame whole, if its largest |x| is over this
            many times that of the first half of its rows. Infinite where escapes are recognised.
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
        runaway_growth=np.inf,
    ),
    ProjectionFlow: Kind(
        default_engine="diffrax",
        engine=partial(
            ChartEngine,
            chart=ProjectionChart,
            least_map_steps=SWEEP_STEPS,  # a start of a map gets no fewer than one of a sweep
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
            may_call_lapack=True,  # a user's field might, and large batches of that can deadlock
            # A user's invariant may be false, or may magnify a fair error, as a factor eᵗ does.
            drift_decides=False,
        ),
        catalogue=Sinks,
        endless_steps=5000,  # it may circle for ever, and never show a fate
        runaway_growth=10.0,  # empirical
    ),
}


def kind_of_flow(flow: BaseFlow) -> Kind:
    """The row of its nearest base class."""
    for cls in type(flow).__mro__:
        if cls in KINDS:
            return KINDS[cls]
    raise TypeError(
        f"{type(flow).__name__} is of no kind that the engines can follow; derive it from "
        "flows.generic.GenericFlow, or use Flow(lp, field)."
    )


class _Unstated(str):
    """The default of an argument, which can be told from the same word typed."""


SUITABLE = _Unstated("integrals")
"""Stands for the `default_engine` of a flow's kind, whichever that is.

It spells barrier-Newton's, since that is the default which the signature of `sweep` shows.
"""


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
    """The engine `name`, which must be among the `known`. Options that do not apply are refused.

    An ODE solver gives up a start after `max_steps`, or after `usual_steps` if that is None.
    """
    checks.untraced(flow)  # no engine can run within `jax.jit` or `jax.grad`
    kind = kind_of_flow(flow)
    if name is SUITABLE:
        name = kind.default_engine
    if name not in known:
        raise ValueError(f"engine is {name!r}; choose from {', '.join(map(repr, known))}.")
    if name != "integrals":
        steps = usual_steps if max_steps is None else max_steps
        options = ode_options(name, solver, rtol, atol, steps)
        return kind.engine(flow, name, options=options, catalogue=kind.catalogue)

    given = {"solver": solver, "rtol": rtol, "atol": atol, "max_steps": max_steps}
    for option, value in given.items():
        if value is not None:
            raise ValueError(
                f"{option} is for the ODE engines; leave it out, or choose engine='diffrax'."
            )
    require_newton("The engine 'integrals'", flow)  # no other kind has a root to follow
    return kind.engine(flow, "integrals", options=None, catalogue=kind.catalogue)
