"""What every engine takes and gives. Within an engine, starts are the last axis of all of these."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from flows import BarrierNewton, LinearProgram
from flows.algebra.lanes import Tree, choose, namespace, permuted
from flows.algebra.tableau import Tableau, any_tableau
from flows.common.arrays import Array
from flows.integrals import slack
from flows.problems.program import on_numpy
from flows.state import State

from .logarithms import Decay
from .parallel import Parallel


class RootProblem(NamedTuple):
    """What all starts have in common. Time runs forward; negative rates turn it round."""

    lp: LinearProgram
    decay: Decay
    tableau: Tableau  # of any one basis
    parallel: Parallel
    t1: float  # infinite for "until the fate is known"
    ts: Float[np.ndarray, " times"]

    @classmethod
    def of(cls, flow: BarrierNewton, t1: float, ts: np.ndarray, way: float = 1.0) -> "RootProblem":
        """`way` is -1 to run backward."""
        lp, alpha = on_numpy(flow.lp), way * flow.alpha
        decay = Decay.of(lp.m, lp.n, alpha, way * flow.tau, alpha, flow.lam)
        return cls(lp, decay, any_tableau(lp), Parallel.of(lp), t1, ts)


def dual_residual(lp: LinearProgram, u0: Array, v0: Array | None) -> Float[Array, "n starts"]:
    """q of some starts. It is exactly zero in the paper's flow, whatever the rounding of v."""
    return namespace(u0).zeros((lp.n, u0.shape[1])) if v0 is None else v0 - slack(lp, u0)


def later(
    problem: RootProblem, start: State, q: Array, tableau: Tableau, t: Array, x: Array, v: Array
) -> State:
    """The state at time `t` after a start and its `q`, from x and v in the order of a tableau."""
    xp, basis = namespace(x), tableau.order[: len(tableau.T)]
    q = permuted(q, basis)
    q = xp.where(q == 0, 0.0, q * xp.exp(-problem.decay.dual * t))
    u = tableau.duals(problem.lp.c, v[: len(basis)] - q)
    return choose(t == 0, start, State(tableau.unordered(x), u, tableau.unordered(v)))


def visit(
    advance: Callable[[Tree, Array], tuple[Tree, State]], carry: Tree, times: Array
) -> tuple[Tree, State, State]:
    """`advance` to each of `times`: the last carry, the last state, and the states before it."""
    if len(times) == 1:
        carry, end = advance(carry, times[0])
        return carry, end, State(*(a[None][:0] for a in end))
    if namespace(times) is np:
        found = []
        for t in times:
            carry, state = advance(carry, t)
            found.append(state)
        states = jax.tree.map(lambda *each: np.stack(each), *found)
    else:
        carry, states = jax.lax.scan(advance, carry, times)
    return carry, states.part(-1), states.part(slice(-1))
