"""The flow does not depend on how a problem is written, so no result may."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from flows import BarrierNewton, LinearProgram, equilibria, examples
from integrators import FixedSteps, GapDamping, basin_map, central_path, iterate, sweep, trace

RATES = [(1, 1, 1), (2, 1, 2), (0.5, 1, 0.5), (1, 3, 1), (1, 1, 0.1), (1, 1, 10)]


class Rewriting(NamedTuple):
    """A → mix A D(units), with the columns in `order`, and factors on b, c and the clock."""

    mix: np.ndarray = np.eye(3)
    units: np.ndarray = np.ones(6)
    order: np.ndarray = np.arange(6)
    b: float = 1.0
    c: float = 1.0
    clock: float = 1.0

    def problem(self, lp):
        A, c = (self.mix @ lp.A * self.units)[:, self.order], (lp.c * self.units)[self.order]
        return LinearProgram(A, self.b * self.mix @ lp.b, self.c * c)

    def start(self, x, u):
        return (self.b * x / self.units)[..., self.order], self.c * u @ np.linalg.inv(self.mix)

    def back(self, x):
        return x[..., np.argsort(self.order)] * self.units / self.b


def rewriting(kind, seed):
    rng = np.random.default_rng(seed)
    mix = np.eye(3) * 2.0 ** rng.integers(-20, 21, 3)
    changes = {
        "units": {"units": 2.0 ** rng.uniform(-20, 20, 6)},
        "rows": {"mix": mix @ (np.eye(3) + 100 * np.eye(3, k=2) - np.eye(3, k=-1) / 2)},
        "b": {"b": 10.0 ** rng.uniform(-12, 12)},
        "c": {"c": 10.0 ** rng.uniform(-12, 12)},
        "order": {"order": rng.permutation(6)},
        "clock": {"clock": 10.0 ** rng.uniform(-6, 6)},
    }
    every = {name: value for change in changes.values() for name, value in change.items()}
    return Rewriting(**changes.get(kind, every))


def degenerate():
    """Three constraints through the optimum, in the same shape as the random problems."""
    A = np.hstack([[[1, 0, 1], [0, 1, 1], [1, 1, 1]], np.eye(3)])
    return LinearProgram(A, [1, 1, 2], [-1, -2, -1, 0, 0, 0])


def problem(seed):
    return degenerate() if seed % 3 == 2 else examples.random(3, 6, seed)


@cache
def plain_sweep(seed):
    rng = np.random.default_rng(seed)
    x0s, u0s = rng.uniform(-1, 3, (150, 6)), rng.uniform(-3, 1, (150, 3))
    return x0s, u0s, sweep(BarrierNewton(problem(seed), *RATES[seed]), x0s, u0s)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", ["units", "rows", "b", "c", "order", "clock", "all"])
def test_fates(kind, seed):
    lp, other, (alpha, tau, lam) = problem(seed), rewriting(kind, seed), RATES[seed]
    x0s, u0s, plain = plain_sweep(seed)
    flow = BarrierNewton(other.problem(lp), alpha * other.clock, tau * other.clock, lam)
    ends, done = sweep(flow, *other.start(x0s, u0s)), plain.fate == "converged"
    assert set(plain.fate) == {"converged", "escaped", "singular"}
    assert_array_equal(ends.outcome, plain.outcome)
    assert_allclose(other.back(ends.x[done]), plain.x[done], atol=1e-6)
    sudden = ~done & (plain.t < 15)  # a later escape takes for ever, and has no time of its own
    assert_allclose((ends.t * other.clock)[sudden], plain.t[sudden], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_ode_engine_iterates_and_equilibria(seed):
    lp, other = problem(seed), rewriting("all", seed)
    start, rewritten = examples.interior_start(lp), other.problem(lp)
    path = trace(BarrierNewton(rewritten), *other.start(*start))
    plain = trace(BarrierNewton(lp), *start, engine="integrals")
    assert path.reason == "reached the optimum"
    assert_allclose(other.back(path.x[-1]), plain.x[-1], atol=1e-7)

    for rule in (FixedSteps(0.3, 0.3), GapDamping(1.0)):
        same = GapDamping(1 / (other.b * other.c)) if isinstance(rule, GapDamping) else rule
        run, first = iterate(rewritten, *other.start(*start), same), iterate(lp, *start, rule)
        assert (
            run.reason == first.reason == "reached the optimum"
            and abs(run.steps - first.steps) <= 1
        )
        assert_allclose(other.back(run.x[-1]), first.x[-1], atol=1e-8)

    found = {
        tuple(sorted(other.order[list(e.basis)])): e for e in equilibria(BarrierNewton(rewritten))
    }
    assert sorted(found) == [e.basis for e in equilibria(BarrierNewton(lp))]
    for e in equilibria(BarrierNewton(lp)):
        assert (found[e.basis].kind, found[e.basis].degenerate) == (e.kind, e.degenerate)
        assert_allclose(other.back(found[e.basis].x), e.x, rtol=1e-8)
        assert_allclose(found[e.basis].eigenvalues, e.eigenvalues, rtol=1e-5)


@pytest.mark.parametrize("rule", [None, FixedSteps(0.1, 0.1)])
@pytest.mark.parametrize("seed", [0, 2])
def test_labels_of_basins(seed, rule):
    lp, units = problem(seed), 2.0 ** np.array([20, -20, 15, -18, 0, 19])
    maps = []
    for unit in (np.ones(6), units):
        scaled = LinearProgram(lp.A * unit, lp.b, lp.c * unit)
        region = {f"x{j + 1}": np.array([-3, 3.1]) / unit[j] for j in (0, 1)}
        system = BarrierNewton(scaled) if rule is None else (scaled, rule)
        maps.append(
            basin_map(system, region, 1 / unit, [-1.1, -0.7, 0.3], resolution=12, max_steps=600)
        )
    assert maps[0].attractors and np.ptp(maps[0].labels)
    assert_array_equal(maps[1].labels, maps[0].labels)
    assert [(a.basis, a.kind) for a in maps[1].attractors] == [
        (a.basis, a.kind) for a in maps[0].attractors
    ]


@pytest.mark.parametrize(("cost", "bound"), [(1, 5), (1e6, 5), (1, 1e9), (1e10, 1e12)])
def test_central_path_from_the_centre_to_the_optimum(cost, bound):
    G = np.vstack([[[1, 1, 0], [1, 3, 0], [0, 0, 1], [1, 0, 0]], -np.eye(3)])
    h, c = np.array([4, 6, 1, bound, 0, 0, 0]), np.array([-3, -2, cost])
    points = central_path(LinearProgram.from_linprog(c, G[:4], h[:4]))
    assert_allclose(points[-1], [4, 0, 0], atol=1e-7)
    slacks = h - points @ G.T
    gradients = (1 / slacks) @ G  # of the barrier: zero at the centre, and against c all along
    assert abs(gradients[0]).max() < 1e-2
    clear, weight = slacks.min(axis=1) > 1e-9, gradients[:, 2:] / c[2]
    assert clear.sum() > 100
    assert_allclose(gradients[clear], (weight * c)[clear], rtol=1e-4, atol=1e-6)
