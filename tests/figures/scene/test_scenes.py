"""What a picture shows, read from its scene."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog
from scipy.spatial import ConvexHull, HalfspaceIntersection
from scipy.spatial.distance import cdist

from figures.scene import plane, portraits, roles, text
from figures.scene.curves import axes_of
from figures.scene.items import Cells, Shape, pieces
from flows import BarrierNewton, Flow, LinearProgram, examples
from integrators import FixedSteps, basin_map
from integrators.analysis.refinement import Refinement
from integrators.analysis.regions import make_region

make, FREE = LinearProgram.from_linprog, (None, None)


def portrait(lp, **options):
    return portraits.portrait([BarrierNewton(lp)], [], axes_of(lp, None), **options)


def polytope(lp):
    return portraits.polytope(lp, [], axes_of(lp, range(len(lp.names))))


def named(scene, name):
    return [item.points for item in scene.items if isinstance(item, Shape) and item.name == name]


def apart(points, others):
    """The Hausdorff distance of two sets of points."""
    distances = cdist(points[~np.isnan(points[:, 0])], others[~np.isnan(others[:, 0])])
    return max(distances.min(axis=0).max(), distances.min(axis=1).max())


def random_set(rng, size, bounded):
    """Rows of small integers, so that planes often meet in degenerate corners. (1, …) is inside."""
    G = rng.integers(-3, 4, (2 * size + 1, size)).astype(float)
    G = np.vstack([G, np.ones(size)]) if bounded else -abs(G)
    G = G[G.any(axis=1)]
    return G, G.sum(axis=1) + rng.integers(1, 4, len(G))


def corners_by_qhull(G, h, box):
    eye = np.eye(len(box))
    rows = np.column_stack([np.vstack([G, eye, -eye]), -np.hstack([h, box[:, 1], -box[:, 0]])])
    norms = np.linalg.norm(rows[:, :-1], axis=1)
    costs = np.append(np.zeros(len(box)), -1)
    inside = linprog(costs, np.column_stack([rows[:, :-1], norms]), -rows[:, -1], bounds=FREE).x
    points = HalfspaceIntersection(rows, inside[:-1]).intersections
    return points[ConvexHull(points).vertices]


@pytest.mark.parametrize("seed", range(24))
def test_rescaling_or_shifting_a_problem_does_the_same_to_its_scene(seed):
    rng, size, bounded = np.random.default_rng(seed), 2 + seed % 2, seed % 3 > 0
    (G, h), c = random_set(rng, size, bounded), rng.uniform(0.5, 2, size)
    units = 10.0 ** rng.integers(-9, 10, size)
    shift = rng.uniform(0, 1e4, size) * units
    plain = polytope(make(c, G, h))
    bounds = [(low, None) for low in shift]
    moved = polytope(make(c / units, G / units, h + G / units @ shift, bounds=bounds))

    assert_allclose((moved.limits.T - shift) / units, plain.limits.T, atol=1e-6)
    assert [item.role for item in moved.items] == [item.role for item in plain.items]
    for name in ("feasible set", "optimum"):
        assert apart((named(moved, name)[0] - shift) / units, named(plain, name)[0]) < 1e-6
    assert_allclose(named(plain, "optimum")[0][0], linprog(c, G, h).x, atol=1e-6)
    box = plain.limits + 0.02 * np.ptp(plain.limits, axis=1, keepdims=True) * [-1, 1]
    hull = corners_by_qhull(np.vstack([G, -np.eye(size)]), np.append(h, np.zeros(size)), box)
    # In three variables the walls of the window are left open, and so lack their own corners.
    drawn = named(plain, "feasible set")[0]
    own = np.isclose(hull[..., None], box).any(axis=2).sum(axis=1) < 3
    assert apart(drawn, hull[own]) < 1e-9


@pytest.mark.parametrize("seed", range(6))
def test_a_shadow_is_the_hull_of_the_projected_corners_in_any_units(seed):
    rng = np.random.default_rng(seed)
    (G, h), units = random_set(rng, 4, bounded=True), 10.0 ** rng.integers(-8, 9, 4)
    whole = np.vstack([G, -np.eye(4)]), np.append(h, np.zeros(4))
    corners = corners_by_qhull(*whole, np.array([[-1.0, 99]] * 4))[:, :2]
    (shadow,) = named(portrait(make(1 / units, G / units, h)), "feasible set: shadow")
    assert cdist(shadow / units[:2], corners).min(axis=1).max() < 1e-9
    assert ConvexHull(shadow / units[:2]).volume == pytest.approx(ConvexHull(corners).volume, 1e-9)


def test_each_face_of_a_pyramid_comes_once():
    roof = [[1, 0, 1], [-1, 0, 1], [0, 1, 1], [0, -1, 1], [0, 0, 1], [2, 0, 2]]
    lp = make([0, 0, -1], roof, [1] * 5 + [2], bounds=[FREE, FREE, (0, None)])
    (faces,) = named(polytope(lp), "feasible set")
    assert list(map(len, pieces(faces))) == [4, 3, 3, 3, 3]


@pytest.mark.parametrize(
    "problem",
    [
        {"c": [-1, 0], "A_ub": [[1, 0]], "b_ub": [1], "bounds": FREE},
        {"c": [-1, -1], "A_ub": [[1, 1]], "b_ub": [1], "bounds": FREE},
        {"c": [-1, 0], "bounds": [(0, 1), FREE]},
        {"c": [-1, -2, 0], "A_ub": [[1, 1, 0]], "b_ub": [1], "bounds": [(0, None)] * 2 + [FREE]},
    ],
)
def test_a_set_that_holds_a_line_shows_its_optimal_line(problem):
    scene, best = polytope(make(**problem)), linprog(**problem).fun
    (line,), (path,) = named(scene, "optimal set"), named(scene, "central path")
    assert_allclose(line @ problem["c"], best, atol=1e-9)
    assert np.ptp(line, axis=0).max() > 1 and named(scene, "feasible set")
    assert path[-1] @ problem["c"] == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize(
    "problem",
    [
        {
            "c": [-1, -1],
            "A_ub": [[1, 0], [-1, 0], [1, -1], [-1, 1]],
            "b_ub": [5, 0, 0, 0],
            "bounds": FREE,
        },
        {"c": [1, 2, 3], "A_ub": [[1, 1, 1], [-1, -1, -1]], "b_ub": [1, -1], "bounds": (0, 1)},
        {"c": [-1, -2], "A_ub": [[2e6, 2e6], [-3, -3]], "b_ub": [4e6, -6]},
        {"c": [-1, -1], "A_ub": [[1, 0]], "b_ub": [1], "bounds": [(1, None), (0, 2)]},
        {
            "c": [-1, 0, 0],
            "A_ub": [[1, -1, 0], [0, 1, -1], [-1, 0, 1]],
            "b_ub": [0] * 3,
            "bounds": (0, 4),
        },
    ],
)
def test_on_a_flat_set_every_start_of_a_portrait_reaches_the_optimum(problem):
    curves = named(portrait(make(**problem)), "converged")
    assert_allclose([curve[-1] for curve in curves], [linprog(**problem).x[:2]] * 20, atol=1e-5)


def test_a_variable_that_is_zero_all_over_the_set_leaves_the_starts_interior():
    problem = [-1, -2, 2, 1], [[-1, 3, 3, -1], [2, -1, -2, -1]], [-1, 4], [[0, 0, 1, 1]], [0]
    curves = named(portrait(make(*problem)), "converged")
    assert_allclose([curve[-1] for curve in curves], [linprog(*problem).x[:2]] * 20, atol=1e-5)


@pytest.mark.parametrize("limit", [1e9, 1e20])
def test_a_limit_that_stands_for_none_does_not_widen_the_window(limit):
    lp = make([2, 3, 4], [[-1, -2, -1], [-3, -1, -1]], [-4, -6], bounds=(0, limit))
    assert portrait(lp).limits.max() < 20


def test_three_variables_have_a_section_and_a_shadow():
    rows, b = np.array([[2, 3, 1], [4, 1, 2], [3, 4, 2]]), np.array([5, 11, 8])
    lp = make([5, 4, 3], rows, b, maximize=True)
    scene = portrait(lp)
    (section,), (shadow,) = (named(scene, f"feasible set: {a}") for a in ("section", "shadow"))
    held = lp.to_user(basin_map(BarrierNewton(lp), "feasible", resolution=1).region.x0)[2]
    assert apart(shadow, np.array([[0, 0], [2.5, 0], [0, 5 / 3]])) < 1e-9
    assert apart(section, np.array([[0, 0], [2.5, 0], [0, 5 / 3]]) * (1 - held / 5)) < 1e-9
    assert "section" in scene.notes[-1]


def test_basins_are_coloured_by_role():
    lp = examples.workshop()
    found = basin_map(BarrierNewton(lp), "feasible", resolution=40)
    cells = plane.basins(lp, found.attractors, found.labels, found.region.limits)
    assert cells.basins[0][:2] == ("(4, 6), maximum", roles.BEST)
    quiet = [k for k, basin in enumerate(cells.basins) if basin.tip.endswith("infeasible")]
    assert {cells.basins[k][:2] for k in quiet} == {("infeasible limits", roles.QUIET)}
    for a, b in zip(cells.labels[1:].flat, cells.labels[:-1].flat, strict=True):
        assert a == b or cells.basins[a][1:3] != cells.basins[b][1:3]
    own = {attractor.basis: "red" for attractor in found.attractors}
    cells = plane.basins(lp, found.attractors, found.labels, found.region.limits, colours=own)
    assert len(quiet) > 1 and [b.colour for b in cells.basins].count("red") == len(own)


def test_a_map_for_the_eye_has_the_fates_of_its_nodes_at_a_twentieth_of_the_work(flow):
    (cells,) = (
        i
        for i in portrait(flow.lp, u0=-3, box=np.array([[-4.0, 4]] * 2), basins=True).items
        if isinstance(i, Cells)
    )
    rows, columns = np.random.default_rng(0).integers(0, 513, (2, 4000))
    x0 = (np.column_stack([columns, rows]) + 0.5) / 513 * np.ptp(
        cells.limits, axis=1
    ) + cells.limits[:, 0]
    names = np.array([basin.name for basin in cells.basins])[cells.labels[rows, columns]]
    # With v = (1, 4), the minimum attracts what has x¹ > 0 and lies above the singular ray.
    x1, x2 = (x0 + 1e-4).T
    assert_array_equal(names == "basin: (1, 0), minimum", (x1 > 0) & (4 * x1 + x2 > 0))
    found = Refinement(flow, make_region(flow.lp, None, None, -3, None), first=16)
    while found.squares < 512:
        planned = found.planned
        found.advance(1000)
    assert planned < 513**2 / 20
    assert_array_equal(found.labelled()[1] >= 0, cells.labels == 0)


def test_a_rule_has_every_node_computed(lp):
    found = Refinement((lp, FixedSteps(0.3, 0.3)), make_region(lp, None, None, -3, None))
    found.advance()
    assert found.planned == 129**2


@pytest.mark.parametrize(
    ("rate", "level"),
    [
        (
            lambda x, y: jnp.where(x > 0, 1, -1) - 2 * y,
            lambda x, y: jnp.where(x > 0, 1, -1) - 2 * y,
        ),
        (lambda x, y: (x - 0.3) ** 2, lambda x, y: x - 0.3),
        (lambda x, y: -((x - y) ** 4), lambda x, y: x - y),
        (lambda x, y: (x**2 + y**2 - 0.5) ** 2, lambda x, y: x**2 + y**2 - 0.5),
        (lambda x, y: abs(y - 0.1), lambda x, y: y - 0.1),
        (lambda x, y: jnp.cbrt(x - 0.2), lambda x, y: x - 0.2),
        (lambda x, y: (x - 0.3) ** 2 + 1e-5, None),
        (lambda x, y: jnp.sign(x - 0.31) * (2 + y), None),
        (lambda x, y: 1 / (x - 0.31), None),
    ],
)
def test_nullclines_are_zeros_and_nothing_else(lp, rate, level):
    flow = Flow(lp, lambda z: jnp.array([rate(*z), 1.0]))
    region = make_region(lp, {"x1": (-1, 1), "x2": (-1, 1)}, None, None, None)
    lines = [s.points for s in plane.nullclines(flow, region, portraits.even_grid(region.limits))]
    if level is None:
        assert not lines
        return
    assert abs(np.asarray(level(*np.vstack(lines).T))).max() < 1e-3
    length = sum(np.hypot(*np.diff(line, axis=0).T).sum() for line in lines)
    assert min(abs(length / whole - 1) for whole in (2, 8**0.5, np.pi * 2**0.5)) < 0.07


def test_words_read_as_plain_text():
    assert text.unicode(r"$x^{12}_0$ = 2; $\det\,M = 0$") == "x¹²₀ = 2; det M = 0"
    assert text.unicode(r"$\Vert Ax - b \Vert \to \infty$") == "‖Ax − b‖ → ∞"
    assert text.unicode(text.plain(r"$a_1\alpha$ - <b>")) == r"$a_1\alpha$ - <b>"
    assert text.numbers([2e4, -1250.0, 0.5, 3e12]) == "(20,000, −1250, 0.5, 3e+12)"
