"""A subclass of a flow is followed as it is written, or refused. It is never taken for another."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import figures
import integrators as bn
from flows import (
    AffineScaling,
    BarrierNewton,
    BarrierProjection,
    Flow,
    LinearProgram,
    Physarum,
    equilibria,
    examples,
)
from flows.base import BaseFlow

LP = LinearProgram([[1, 1]], [1], [1, 4])
X0 = np.array([0.25, 0.75])

USES = {
    "trace": bn.trace,
    "trace_all": lambda flow: bn.trace_all(flow, [X0]),
    "sweep": bn.sweep,
    "flow_map": lambda flow: bn.flow_map(flow, X0, 0, 1.0),
    "basin_map": bn.basin_map,
    "basin_fractions": bn.basin_fractions,
    "parameter_study": lambda flow: bn.parameter_study(lambda value: flow, [1, 2]),
    "equilibria": equilibria,
    "portrait": figures.portrait,
    "draw_field": figures.draw_field,
    "explore": figures.explore,
}


def reversed_in_time(parent):
    class Reversed(parent):
        def __call__(self, t, z, args=None):
            return -super().__call__(t, z, args)

    return Reversed


@pytest.mark.parametrize("use", USES.values(), ids=USES)
@pytest.mark.parametrize("parent", [BarrierNewton, BarrierProjection, AffineScaling, Physarum])
def test_another_field_is_refused(parent, use):
    flow = reversed_in_time(parent)(LP)
    with pytest.raises(TypeError, match=rf"Reversed overrides {parent.__name__}.__call__.*Flow\("):
        use(flow)


@pytest.mark.parametrize("use", ["trace", "trace_all", "sweep", "basin_map", "basin_fractions"])
def test_a_flow_of_no_kind_is_refused(use):
    class Bare(BaseFlow):
        name = "bare"
        duals = False

    with pytest.raises(TypeError, match=r"Bare is of no kind .*GenericFlow"):
        USES[use](Bare(LP))


def test_a_subclass_of_flow_is_refused_too():
    with pytest.raises(TypeError, match=r"overrides Flow\.__call__"):
        bn.trace(reversed_in_time(Flow)(LP, lambda x: -x))


@pytest.mark.parametrize(
    "method", ["v", "eta", "mu", "gram", "W", "gap", "lyapunov", "integrals", "drift"]
)
def test_another_method_is_refused_though_it_comes_from_a_mixin(method):
    mixin = type("Mixin", (), {method: lambda self, *point: 0.0})

    class Mixed(mixin, BarrierNewton):
        pass

    with pytest.raises(TypeError, match=rf"overrides BarrierNewton\.{method},"):
        bn.trace(Mixed(LP))


def test_a_refused_subclass_can_be_called_and_given_to_flow():
    """Barrier-projection has x ∝ x0 exp(-ct), so its reverse has x ∝ x0 exp(ct)."""
    field = reversed_in_time(BarrierProjection)(LP)
    path = bn.trace(Flow(LP, lambda x: field(0.0, x)), X0, ts=1, engine="scipy")
    weights = X0 * np.exp(LP.c)
    assert_allclose(path.x[-1], weights / weights.sum(), rtol=1e-7)


@pytest.mark.parametrize("parent", [BarrierNewton, BarrierProjection])
def test_a_subclass_may_add_methods_and_rename_itself(parent):
    class Mine(parent):
        name = "mine"

        @property
        def title(self):
            return "my flow"

        def __repr__(self):
            return "Mine()"

        def cheapest(self):
            return self.lp.c.argmin()

    flow = Mine(examples.paper())
    path = bn.trace(flow, engine="scipy")
    assert path.reason == "reached the optimum"
    assert_allclose(path.x[-1], [1, 0], atol=1e-7)
    assert len(equilibria(flow)) == 2


def test_a_subclass_may_have_its_own_constructor():
    class Fast(BarrierNewton):
        def __init__(self, lp):
            super().__init__(lp, alpha=2, tau=2)

    path = bn.trace(Fast(LP), engine="integrals")
    assert path.flow.alpha == 2
    assert figures.explore(Fast(LP)).flow.tau == 2
