"""However much is drawn on one pair of axes, `ax.legend()` lists each name once."""

import matplotlib.pyplot as plt
import pytest

import figures
import integrators as bn
from flows import BarrierNewton, equilibria, examples
from tests.figures.pictures.test_drawing import key


def paths(flow):
    return bn.trace_all(flow, [[0.3, 2], [2, 2], [-1, 1], [1, -4.1]], -3)


def study(flow):
    def family(c):
        return BarrierNewton(flow.lp.with_costs([c, 1]))

    return bn.parameter_study(family, [-2, 0, 2], u0=-3, samples=16)


def dimension(flow):
    region = {"x1": (-4, 4), "x2": (-4, 4)}
    return bn.boundary_dimension(bn.basin_map(flow, region, u0=-3, resolution=48))


def orbits(flow):
    return bn.orbits(flow.lp, [1, 1], -3, 1, [0.5, 1], transient=100, keep=2)


DRAWINGS = [
    (figures.draw_trajectories, paths, {}),
    (figures.draw_trajectories, paths, {"label": "mine"}),
    (figures.draw_iterates, lambda flow: bn.iterate(flow.lp, [2, 1], -3), {}),
    (figures.draw_feasible_set, lambda flow: flow.lp, {}),
    (figures.draw_feasible_set, lambda flow: examples.workshop(), {}),
    (figures.draw_equilibria, equilibria, {}),
    (figures.draw_singular_set, lambda flow: bn.singular_set(flow.lp, u0=-3), {}),
    (figures.draw_central_path, lambda flow: examples.workshop(), {}),
    (figures.draw_field, lambda flow: flow, {"u0": -3, "density": 0.2}),
    (figures.draw_field, lambda flow: flow, {"u0": -3, "arrows": True, "label": "mine"}),
    (figures.draw_nullclines, lambda flow: flow, {"u0": -3}),
    (figures.portrait, paths, {}),
    (figures.draw_basins, lambda flow: bn.basin_map(flow, u0=-3, resolution=8), {}),
    (figures.draw_study, study, {}),
    (figures.draw_dimension, dimension, {}),
    (figures.draw_orbits, orbits, {}),
    (figures.draw_convergence, lambda flow: bn.iterate(flow.lp, [2, 1], -3), {}),
]


@pytest.mark.parametrize(("draw", "make", "options"), DRAWINGS)
def test_a_second_drawing_adds_no_entry(flow, draw, make, options):
    ax = plt.subplot()
    shown = make(flow)
    draw(shown, ax=ax, **options)
    ax.legend()
    once = key(ax)
    assert once and len(once) == len(set(once))
    draw(shown, ax=ax, **options)
    ax.legend()
    assert key(ax) == once


def test_a_solid_drawn_twice_has_one_entry():
    ax = plt.subplot(projection="3d")
    for _ in range(2):
        figures.polytope(examples.klee_minty(), ax=ax)
    ax.figure.canvas.draw()
    own = key(ax)
    ax.legend()
    assert key(ax) == own and own.count("feasible set") == 1


def test_new_names_are_added_and_the_users_labels_are_left_alone(flow):
    converged, also_converged, *_ = paths(flow)
    ax = plt.subplot()
    own = ax.plot([[0, 1], [1, 2]], label="mine")
    figures.draw_trajectories(converged, ax=ax)
    figures.draw_trajectories(also_converged, ax=ax, label="another")
    figures.draw_trajectories(also_converged, ax=ax, label="mine")
    ax.legend()
    assert key(ax) == ["mine", "mine", "converged", "another"]
    assert [line.get_label() for line in own] == ["mine", "mine"]


def test_a_layer_that_replaces_a_removed_one_has_its_entry(flow):
    ax = plt.subplot()
    for artist in figures.draw_trajectories(paths(flow)[:2], ax=ax):
        artist.remove()
    figures.draw_trajectories(paths(flow)[:2], ax=ax)
    ax.legend()
    assert key(ax) == ["converged"]


def test_a_method_keeps_its_colour_when_it_is_drawn_again(lp):
    run = bn.iterate(lp, [2, 1], -3)
    ax = plt.subplot()
    lines = [figures.draw_iterates(run, ax=ax)[0] for _ in range(3)]
    assert len({line.get_color() for line in lines}) == 1
