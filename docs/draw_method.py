"""Draw the picture of docs/method.md: the follower's own steps on the paper's example."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from flows import BarrierNewton, examples
from integrators.continuous.roots.continuation import advance, begin, state_of
from integrators.continuous.roots.problem import RootProblem

PROBLEM = RootProblem.of(BarrierNewton(examples.paper()), np.inf, np.empty(0))
STARTS = {"converged": (0.3, 2.0), "escaped": (1.0, -6.0), "singular": (-1.0, 1.0)}
FOLD = np.log(3), np.log(4 / 3)
BLUE, RED, VIOLET = "#0072B2", "#D55E00", "#806BA0"


def exact(x0, log_v):
    """The time at which v¹ has a value, from u0 = -3, by the closed form."""
    w = np.exp(log_v)
    return np.log(x0[0] / w + 4 * x0[1] / (w + 3) - (sum(x0) - 1))


@np.errstate(all="ignore")
def steps(x0):
    """ln v¹ and t, at each root and at the prediction that was accepted from there."""
    roots, guesses = [], []

    def place(branch, y):
        v = state_of(PROBLEM, branch._replace(walk=branch.walk._replace(y=y))).v
        return np.log(v[0, 0]), y.t.item()

    def watch(branch):
        walk = branch.walk
        roots.append(place(branch, walk.y))
        guesses.append(place(branch, walk.y.plus(walk.step_size, walk.tangent)))

    start = begin(PROBLEM, np.array(x0)[:, None], np.array([[-3.0]]), None)
    advance(PROBLEM, start, np.inf, past_convergence=False, watch=watch)
    moved = np.diff(roots, axis=0, append=np.inf).any(axis=1)
    return np.array(roots)[moved], np.array(guesses)[moved]


def note(ax, x, y, text, colour="black", **where):
    ax.text(x, y, text, color=colour, **where)


def three_ends(ax):
    for x0, end, colour in zip(STARTS.values(), (-6, 8, FOLD[0]), (BLUE, RED, VIOLET), strict=True):
        log_v = np.linspace(0, end, 200)
        ax.plot(log_v, exact(x0, log_v), color=colour, lw=1.1)
        ax.plot(*steps(x0)[0].T, "o", color=colour, ms=3.5)
    note(ax, -3.6, 3.0, "converged:\na ray as $t\\to\\infty$", BLUE)
    note(ax, 7.8, 1.95, "escaped:\na ray at fixed $t$", RED, ha="right")
    note(ax, 1.6, 0.17, "singular: a fold", VIOLET)
    ax.set(xlim=(-6, 8), ylim=(-0.15, 4.4), xticks=range(-6, 9, 2))
    ax.set(xlabel=r"$\ln v^1$", ylabel="$t$", title="(a) Three branches, and their steps")


def toward_a_fold(ax):
    x0 = STARTS["singular"]
    for ends, dashes in (((0, FOLD[0]), "-"), ((FOLD[0], 1.7), ":")):
        log_v = np.linspace(*ends, 100)
        ax.plot(log_v, exact(x0, log_v), dashes, color=VIOLET, lw=1.1)
    roots, guesses = steps(x0)
    for root, guess, after in zip(roots, guesses, roots[1:], strict=False):
        ax.plot(*np.transpose([root, guess, after]), color="black", lw=0.7)
    ax.plot(*guesses[:3].T, "o", mfc="white", color="black", ms=4, mew=0.7)
    ax.plot(*roots.T, "o", color=VIOLET, ms=3.5)
    ax.plot(*FOLD, "x", color="black", ms=7, mew=1)
    note(ax, 0.4, 0.31, "predicted", ha="center")
    note(ax, 0.5, 0.197, "corrected")
    note(ax, FOLD[0] + 0.07, FOLD[1] + 0.012, r"$\det M = 0$")
    note(ax, 1.66, 0.225, "$t$ turns back", VIOLET, ha="right")
    ax.set(xlim=(-0.06, 1.7), ylim=(-0.012, 0.35))
    ax.set(xlabel=r"$\ln v^1$", ylabel="$t$", title="(b) The approach to the fold")


def close_pair(ax):
    def det(s):
        return (s - 1.7) * (s - 2.7) / (1.7 * 2.7)

    s, known = np.linspace(-0.1, 3.2, 200), np.array([0.0, 0.7])
    zero = known[1] / (1 - det(known[1]))
    ax.axhline(0, color="grey", lw=0.6)
    ax.plot(s, det(s), color=VIOLET, lw=1.1)
    ax.plot([0, zero], [1, 0], color="black", lw=0.7)
    ax.plot(known, det(known), "o", color=VIOLET, ms=3.5)
    ax.plot(zero, 0, "o", mfc="white", color="black", ms=4, mew=0.7)
    ax.plot([1.7, 2.7], [0, 0], "x", color="black", ms=7, mew=1)
    note(ax, zero + 0.1, -0.11, "the secant's zero", ha="right")
    note(ax, 2.2, 0.05, "two folds", ha="center")
    ax.set(xlim=(-0.1, 3.2), ylim=(-0.17, 1.1), xticks=[], yticks=[0])
    ax.set(xlabel="arc length", ylabel=r"$\det M$", title="(c) A close pair of folds (a sketch)")


plt.rcParams.update({"font.family": "STIXGeneral", "mathtext.fontset": "stix", "font.size": 11})
figure, axes = plt.subplots(1, 3, figsize=(10.0, 3.3), layout="constrained")
for ax, draw in zip(axes, (three_ends, toward_a_fold, close_pair), strict=True):
    draw(ax)
figure.savefig(Path(__file__).parent / "method.png", dpi=150)
