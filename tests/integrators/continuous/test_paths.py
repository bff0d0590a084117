import numpy as np
from numpy.testing import assert_allclose

from flows import BarrierNewton, examples
from flows.algebra.tableau import tableau_of
from integrators.continuous.roots import paths
from integrators.continuous.roots.problem import RootProblem


def test_small_batches_give_the_same_states_and_make_each_tableau_once(monkeypatch):
    lp = examples.random(6, 12)
    rng = np.random.default_rng(0)
    x0 = rng.uniform(0.1, 3, (lp.n, 10))
    v0 = rng.uniform(0.1, 3, (lp.n, 10))
    problem = RootProblem.of(BarrierNewton(lp), t1=8.0, ts=np.empty(0))
    followed = paths.follow_paths(problem, x0, np.zeros((lp.m, 10)), v0)
    times = np.outer(np.linspace(0, 8, 20), np.ones(10))
    in_one_batch = followed.at(times)

    made = []

    def recording(lp, orders):
        made.extend(map(tuple, orders.T))
        return tableau_of(lp, orders)

    batch_size = 4
    monkeypatch.setattr(paths, "BATCH_ENTRIES", (batch_size - 1) * lp.n * (lp.m + 1))
    monkeypatch.setattr(paths, "tableau_of", recording)
    assert_allclose(np.hstack(followed.at(times)), np.hstack(in_one_batch), rtol=1e-10)
    assert len(made) > batch_size
    assert len(made) == len(set(made))
