from concurrent.futures import ThreadPoolExecutor
from functools import partial

import cloudpickle
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binomtest

from figures import draw_study
from flows import BarrierNewton, LinearProgram, examples
from integrators import (
    FixedSteps,
    SteepestDescent,
    basin_fractions,
    basin_map,
    central_path,
    iterate,
    load,
    orbits,
    parameter_study,
    singular_set,
    step_map,
    trace,
)
from integrators.batch.attractors import Attractor
from tests.oracles import closed_form


def limits_of(basins):
    return np.array([attractor.x[0] for attractor in basins.attractors])[
        basins.labels[basins.labels >= 0]
    ]


@pytest.mark.parametrize(
    ("region", "start"),
    [
        ({"x1": (-4, 4.1), "x2": (-3, 4)}, lambda a, b: (a, b, -3 + 0 * a)),
        ({"u": (-6, 5), 0: (-4, 4.1)}, lambda a, b: (b, 1.5 + 0 * a, a)),
        (
            {(1, 1, 0): (-3, 1), (0, -1, 2): (-1, 3.1)},
            lambda a, b: (0.5 + a, 1.5 + a - b, 2 * b - 3),
        ),
    ],
)
def test_map_matches_the_closed_form_on_any_slice(flow, region, start):
    basins = basin_map(flow, region, [0.5, 1.5], -3, resolution=(40, 30))
    x1, x2, u = (a.ravel() for a in start(*np.meshgrid(*basins.grid)))
    fate, t, limit = closed_form(np.column_stack([x1, x2]), u)
    assert_array_equal(basins.fate, fate.reshape(30, 40))
    assert_allclose(limits_of(basins), limit[fate == "converged"], atol=1e-6)
    assert_allclose(basins.t.ravel()[fate != "converged"], t[fate != "converged"], atol=1e-4)


def test_singular_set_is_the_corrected_ray(lp):
    (line,) = singular_set(lp, u0=-3)
    assert_allclose(line[:, 0] / 1 + line[:, 1] / 4, 0, atol=1e-9)
    for curve in singular_set(lp, {"x1": (-4, 4), "u": (-6, 5)}, [0, 1.5]):  # across poles of M
        x1, u = curve.T
        assert_allclose(x1 * (1 - u) + 1.5 * (-2 - u), 0, atol=1e-9)


def test_a_users_polygon_belongs_to_its_optimum():
    lp = examples.degenerate()
    basins = basin_map(
        BarrierNewton(lp),
        {"x1": (0, 1), "x2": (0, 1)},
        u0=examples.interior_start(lp)[1],
        resolution=9,
    )
    assert (basins.labels == 0).all()
    assert basins.attractors[0].describe(lp) == "(1, 1), maximum"


@pytest.mark.parametrize("rule", [None, FixedSteps(0.1, 0.1)])
def test_an_optimal_edge_is_one_attractor(lp, rule):
    """With equal costs every point of x¹ + x² = 1 is an equilibrium, feasible or not."""
    flat = lp.with_costs([1, 1])
    system = BarrierNewton(flat) if rule is None else (flat, rule)
    basins = basin_map(system, {"x1": (-1, 4), "x2": (2, 4)}, u0=0, resolution=10, max_steps=400)
    inside, beyond = basins.attractors[::-1] if basins.attractors[0].x[0] < 0 else basins.attractors
    assert inside.describe(flat) == "face from (0, 1) to (1, 0), minimum"
    assert (inside.basis, beyond.basis, beyond.kind) == ((0, 1), (-2, 1), "infeasible")
    assert "face" in beyond.describe(flat)
    on_edge = basins.labels == basins.attractors.index(inside)
    assert_array_equal(on_edge, np.broadcast_to(basins.grid[0] > 0, (10, 10)))


def test_a_free_variable_makes_no_face():
    lp = LinearProgram.from_linprog([1], [[-1]], [2], bounds=(None, None))
    path = trace(BarrierNewton(lp), engine="integrals")
    x = path.x[-1] * (path.x[-1] > 0.1)  # both parts of the variable stay, and the slack goes
    assert (
        np.count_nonzero(x) == 2 and Attractor((0, 2), x, "minimum").describe(lp) == "(-2), minimum"
    )


def test_an_edge_in_free_variables_is_named_by_its_ends():
    G, h = [[-1, -1], [1, -2], [-3, 1], [1, 1]], [-2, 2, 3, 9]
    lp = LinearProgram.from_linprog([1, 1], G, h, bounds=(None, None))
    x = trace(BarrierNewton(lp), engine="integrals").x[-1]
    described = Attractor((), x * (x > 1e-6), "minimum").describe(lp)
    assert described == "face from (-0.25, 2.25) to (2, 0), minimum"


def test_maps_and_fractions_are_made_in_pieces(lp, peak_bytes):
    system, options = (lp, FixedSteps(0.3, 0.3)), {"u0": -3, "max_steps": 0, "progress": False}
    basin_map(system, resolution=2, **options)
    small, large = (
        peak_bytes(partial(basin_map, system, resolution=k, **options)) for k in (1500, 3000)
    )
    assert large - small < 14 * (3000**2 - 1500**2)  # the map itself has 12 bytes a cell
    small, large = (
        peak_bytes(partial(basin_fractions, system, samples=k, **options)) for k in (2e6, 9e6)
    )
    assert large - small < 2 * 7e6
    with pytest.raises(ValueError, match=r"1,000,000 × 1,000,000 cells would take 12,000\.0 GB"):
        basin_map(system, resolution=10**6)
    with pytest.raises(ValueError, match="samples is 10,000,000,000, past the limit"):
        basin_fractions(system, samples=1e10)


def test_a_function_is_compiled_once_on_a_worker(lp, compilations):
    class Remote(ThreadPoolExecutor):
        def submit(self, *task):
            return super().submit(*cloudpickle.loads(cloudpickle.dumps(task)))

    with compilations() as seen, Remote(1) as executor:
        found = basin_fractions((lp, lambda at: (0.5, 0.5)), u0=-3, samples=2000, executor=executor)
    assert found["converged"] == 1 and 0 < len(seen) <= 2  # one program for each of two stages


def test_fractions_cover_the_exact_areas(flow):
    shares = basin_fractions(flow, u0=-3, samples=20_000, confidence=0.999)
    exact = [30 / 64, 20 / 64, 14 / 64, 0]  # sectors of the square between x¹ = 0 and two rays
    assert shares.ends == ((0,), "escaped", "singular", "unfinished")
    for count, (low, high), area in zip(shares.counts, shares.intervals, exact, strict=True):
        assert low <= area <= high
        assert_allclose([low, high], binomtest(count, 20_000).proportion_ci(0.999), atol=1e-9)
    assert shares["converged"] == shares[(0,)] > shares[(1,)] == 0
    assert_array_equal(shares.counts, basin_fractions(flow, u0=-3, samples=20_000).counts)
    assert (shares.counts != basin_fractions(flow, u0=-3, samples=20_000, seed=1).counts).any()


def test_study_follows_the_optimal_vertex(lp):
    region = {"x1": (0, 4), "x2": (0, 4)}
    study = parameter_study(
        lambda c: BarrierNewton(lp.with_costs([c, 1])), [-2, 0.5, 2], region, u0=-5, samples=200
    )
    assert study.ends[:2] == ((0,), (1,)) and study.optimal == ((0,), (0,), (1,))
    assert_allclose(study.fractions[:, :2], [[1, 0], [1, 0], [0, 1]])
    assert_allclose(study.optimum, [[1, 0], [1, 0], [0, 1]], atol=1e-7)
    study = parameter_study(
        lambda b: BarrierNewton(LinearProgram(lp.A, b, lp.c)), [-1, 2], region, u0=-5, samples=200
    )
    assert study.optimal == (None, (0,)) and "none" in repr(study)
    assert_allclose(study.fractions[:, :2], [[0, 1], [1, 0]])


def test_a_studys_banner_names_optimal_points_alone():
    """Each basis goes on to attract, as an infeasible point, where it is no longer optimal."""

    def family(hours):
        A, b = [[1, 0], [0, 2], [3, 2]], [4, 12, hours]
        return BarrierNewton(LinearProgram.from_linprog([3, 5], A, b, maximize=True))

    study = parameter_study(family, range(2, 31, 4), "feasible", samples=100)
    points = ["(0, 1) to (0, 5)", "(0.667, 6) to (3.33, 6)", "(4, 6)"]
    assert [text.get_text() for text in draw_study(study).texts] == [
        f"optimum: {p}" for p in points
    ]


@pytest.mark.parametrize(
    "rule",
    [
        FixedSteps(0.3, 0.3),
        FixedSteps(0.8, 0.4, 1),
        FixedSteps(1, 1),
        FixedSteps(2.6, 2.6),
        lambda at: (0.5, 0.9 / (1 + 0.5**at.k)),
    ],
)
def test_discrete_map_agrees_with_single_runs(lp, rule):
    basins = basin_map((lp, rule), {"x1": (-3.1, 4), "x2": (-4, 3.3)}, u0=-3, resolution=5)
    runs = [iterate(lp, [a, b], -3, rule, 200) for b in basins.grid[1] for a in basins.grid[0]]
    assert basins.fate.ravel().tolist() == [run.fate for run in runs]
    assert_allclose(basins.t.ravel(), [run.steps for run in runs], atol=1)
    assert_allclose(
        limits_of(basins), [run.x[-1, 0] for run in runs if run.fate == "converged"], atol=1e-9
    )


def test_interior_rule_leaves_other_starts_unfinished(lp):
    fate = basin_map((lp, SteepestDescent()), u0=-3, resolution=4).fate
    assert (fate[2:, 2:] == "converged").all() and (fate == "unfinished").sum() == 12


def test_a_function_that_has_changed_is_not_served_from_the_cache(lp):
    step = [0.5]

    def rule(at):
        return step[0], step[0]

    assert basin_fractions((lp, rule), u0=-3, samples=50)["converged"] == 1
    step[0] = 3
    assert basin_fractions((lp, rule), u0=-3, samples=50)["escaped"] == 1
    with pytest.raises(TypeError, match=r"jax\.numpy"):
        basin_map((lp, lambda at: (min(at.alpha_max, 1), 1)), u0=-3)


def test_new_steps_do_not_recompile(lp, compilations):
    # A start with a zero of v passes through every stage, and so has them all compiled.
    basin_map((lp, FixedSteps(0.3, 0.3)), u0=1, resolution=2)
    with compilations() as seen:
        basin_map((lp.with_costs([1, 2]), FixedSteps(1, 0.5, 3)), u0=1, resolution=50, max_steps=17)
    assert not seen


def test_step_map_converges_for_steps_below_two(lp):
    steps = np.array([0.2, 1, 1.8, 2.2])
    found = step_map(lp, [1.001, 0.001], -2.001, steps, steps[1:], lam=1)
    assert_array_equal(found.fate == "converged", np.outer(steps[1:] < 2, steps < 2))


def test_step_map_with_very_unequal_steps(lp):
    """v¹ falls far below the rounding of c - Aᵀu long before x² has converged."""
    found = step_map(lp, [0.3, 2], -3, np.linspace(0.3, 0.49, 20), [0.08, 0.15, 1.85])
    assert (found.fate == "converged").all() and len(found.attractors) == 1


def test_orbits_are_the_late_iterates(lp):
    found = orbits(lp, [0.3, 2], -3, [0.01, 1, 9], transient=50, keep=4)
    assert found.alpha.tolist() == [0.01, 1, 0.01, 0.01, 0.01] and found.converged.sum() == 1
    assert_allclose(
        found.x[~found.converged], iterate(lp, [0.3, 2], -3, FixedSteps(0.01, 0.01), 53).x[50:]
    )


def test_a_run_that_ends_among_the_kept_iterates_has_one_row_or_none(lp):
    alphas = [0.01, 0.7, 1, 9]
    found = orbits(lp, [0.3, 2], -3, alphas, transient=2, keep=40)
    runs = [iterate(lp, [0.3, 2], -3, FixedSteps(alpha, alpha), 41) for alpha in alphas]
    assert [run.fate for run in runs] == ["unfinished", "converged", "converged", "escaped"]
    assert min(run.steps for run in runs) > 2
    assert [(found.alpha == alpha).sum() for alpha in alphas] == [40, 1, 1, 0]
    assert found.alpha[found.converged].tolist() == [1, 0.7]
    assert_allclose(found.x[found.alpha == 0.7], runs[1].x[-1:], rtol=1e-9)


def test_central_path_of_a_many_sided_polygon_is_its_axis():
    angles = np.linspace(0, 2 * np.pi, 400, endpoint=False) + np.pi / 400
    sides = np.column_stack([np.cos(angles), np.sin(angles)])
    lp = LinearProgram.from_linprog([-1, 0], sides, np.ones(400), bounds=(None, None))
    points = central_path(lp)
    assert_allclose(points[:, 1], 0, atol=1e-6)
    assert_allclose(points[[0, -1], 0], [0, 1], atol=1e-3)


def test_central_path_has_equal_products(lp):
    x1, x2 = central_path(lp).T
    assert_allclose(x1 + x2, 1)
    assert x1[0] == pytest.approx(0.5, abs=1e-3) and x1[-1] == pytest.approx(1, abs=1e-5)
    # In a polygon, the barrier's gradient is parallel to the objective's all along the path.
    G, h = np.array([[-1, -1], [1, -2], [-3, 1], [1, 1]]), np.array([-2, 2, 3, 9])
    points = central_path(LinearProgram.from_linprog([1, 2], G, h, bounds=(None, None)))
    gradient = (1 / (h - points @ G.T)) @ G
    assert len(points) > 100
    assert_allclose(gradient[60:, 1], 2 * gradient[60:, 0], rtol=1e-3)
    assert len(central_path(LinearProgram([1, -1], 1, [-1, 0]))) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"region": {"x1": (0, 1)}}, "give two"),
        ({"region": {"x1": (0, 1), 0: (0, 1)}}, "repeats an axis"),
        ({"region": {"x1": (1, 0), "x2": (0, 1)}}, "empty range"),
        ({"region": [(0, 1), (0, 1)]}, "not a mapping"),
        ({"resolution": 0}, "resolution is 0"),
    ],
)
def test_bad_input(flow, options, message):
    with pytest.raises(ValueError, match=message):
        basin_map(flow, u0=-3, **options)


def test_a_map_of_fixed_steps_describes_the_flow_of_its_runs(tmp_path):
    lp = examples.paper()
    rule = FixedSteps(0.5, 0.25)
    made = basin_map((lp, rule), u0=-3, resolution=2)
    made.save(tmp_path / "map.npz")
    run = iterate(lp, [1, 1], -3, rule)
    for result in (run, made, load(tmp_path / "map.npz")):
        assert result.description._parameters == {"alpha": 0.5, "tau": 0.25, "lam": 2}
    assert made.rates is None
