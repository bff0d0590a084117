"""Draw every picture of docs/gallery.md."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import figures
import integrators as bn
from flows import AffineScaling, BarrierNewton, BarrierProjection, LinearProgram, Physarum, examples

FOLDER = Path(__file__).parent / "gallery"


def keep(name, picture):
    figures.save_figure(picture, FOLDER / f"{name}.png", dpi=120)
    plt.close("all")


def inside(lp, points):
    """Trajectories from some points of a polytope, and steepest descent from the first."""
    x0s, u0 = lp.to_standard(points), examples.interior_start(lp)[1]
    return figures.polytope(
        lp, bn.trace_all(BarrierNewton(lp), x0s, u0), bn.iterate(lp, x0s[0], u0)
    )


FOLDER.mkdir(exist_ok=True)
lp = examples.paper()
flow = BarrierNewton(lp)

for number in range(1, 8):
    keep(f"fig{number}", figures.paper_figure(number))
keep("diagnostics", figures.diagnostics(bn.trace(flow, [0.3, 2], -3)))
keep("indicator", figures.diagnostics(bn.solve(examples.random(100, 300))))

keep("field", figures.portrait(flow, u0=-3, limits=[(-3, 3), (-3, 3)], field=True, basins=True))
keep("state", figures.portrait(flow, ("x1", "x2", "u1"), limits=[(0, 2.2), (0, 2.2), (-3.5, 2.2)]))
keep("workshop", figures.portrait(BarrierNewton(examples.workshop())))

figures.explore(examples.workshop()).save(FOLDER / "workshop.html")

rows = [[2, 3, 1], [4, 1, 2], [3, 4, 2]]
three = LinearProgram.from_linprog([5, 4, 3], rows, [5, 11, 8], maximize=True)
keep("section", figures.portrait(BarrierNewton(three), basins=True))

shop = examples.workshop()
u0, x0s = examples.interior_start(shop)[1], shop.to_standard([[0.5, 0.5], [6, 0.4]])
relatives = [BarrierProjection(shop), AffineScaling(shop), Physarum(shop, u0=u0)]
paths = [bn.trace_all(BarrierNewton(shop), x0s, u0), *(bn.trace_all(f, x0s) for f in relatives)]
keep("flows", figures.polytope(shop, paths))
keep("saddles", figures.portrait(relatives[0]))

keep("basins", figures.draw_basins(bn.basin_map(flow, u0=-3, resolution=600), shade=True))
euler = bn.basin_map((lp, bn.FixedSteps(0.3, 0.3)), u0=-3, resolution=900, max_steps=2000)
keep("euler", figures.draw_basins(euler))
keep("dimension", figures.draw_dimension(bn.boundary_dimension(euler, range(5, 41))))
keep("steps", figures.draw_step_map(bn.step_map(lp, [0.3, 2], -3)))
late = bn.orbits(lp, [0.3, 2], -3, np.linspace(0.05, 2, 700), transient=3, keep=30)
keep("orbits", figures.draw_orbits(late, "x1"))
region = {"x1": (-4, 4), "x2": (-4, 4), "u": (-6, 2)}
study = bn.parameter_study(
    lambda c: BarrierNewton(lp.with_costs([c, 1])), np.linspace(-3, 5, 41), region, name="c¹"
)
keep("study", figures.draw_study(study))

keep("polygon", inside(examples.workshop(), [[6, 0.5], [0.5, 0.5], [0.5, 6], [3.5, 0.3]]))
corners = [[0.92, 0.36, 0.16], [0.05, 0.05, 0.05], [0.92, 0.64, 0.26]]
keep("cube", inside(examples.klee_minty(), corners))

# All products are equal, and a large τ soon ends Ax - b: what follows is the central path.
winding, ones = BarrierNewton(examples.long_and_winding(4, 1e16), 1, 10, 1), np.ones(19)
path = bn.trace(winding, 1e80 * ones, None, np.linspace(104, 190, 1000), "integrals", v0=ones)
ax = figures.draw_trajectories(path, ("x7", "x8"), color="#0072B2", lw=1.6)[0].axes
ax.set(xscale="log", yscale="log", xlim=(1e46, 1e65), ylim=(1e48, 1e67))
keep("winding", ax)

starts = [[1, -3], [0.3, -0.8], [2.4, -2], [2.4, 1], [1.2, 2.4], [0.1, 2]]
figures.animate(
    bn.trace_all(flow, starts, -3),
    FOLDER / "ray.gif",
    limits=[(-0.6, 2.6), (-3.5, 2.6)],
    t1=4,
    frames=40,
)
