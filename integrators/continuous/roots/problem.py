"""What the continuation and the leaps share: the problem, and how a root becomes a state.

Starts are the last axis of every array here that depends on them.
"""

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
    t1: float  # the last time, which is infinite for "until the fate is known"
    ts: Float[np.ndarray, " times"]  # the other times at which a state is wanted

    @classmethod
    def of(
        cls, flow: BarrierNewton, t1: float, ts: np.ndarray, direction: float = 1.0
    ) -> "RootProblem":
        """`direction` is the sign of time: -1 runs backward."""
        lp = on_numpy(flow.lp)
        alpha = direction * flow.alpha
        tau = direction * flow.tau
        return cls(
            lp=lp,
            decay=Decay.of(lp.m, lp.n, products=alpha, primal=tau, dual=alpha, lam=flow.lam),
            tableau=any_tableau(lp),
            parallel=Parallel.of(lp),
            t1=t1,
            ts=ts,
        )


def dual_residual(lp: LinearProgram, u0: Array, v0: Array | None) -> Float[Array, "n starts"]:
    """q = Aᵀu + v - c at some starts. It is exactly zero in the paper's flow, where v0 is None."""
    if v0 is None:
        return namespace(u0).zeros((lp.n, u0.shape[1]))
    return v0 - slack(lp, u0)


def later(
    problem: RootProblem, start: State, q: Array, tableau: Tableau, t: Array, x: Array, v: Array
) -> State:
    """The state at time `t` after a start and its `q`, from x and v in the order of a tableau.

    The tableau has eliminated u. The basic rows of Aᵀu + v - c = exp(-αt) q give it back.
    At t = 0 the state is the start itself, to the last bit.
    """
    xp = namespace(x)
    m = len(tableau.T)
    q_start = permuted(q, tableau.order[:m])
    # Backward in time the exponential may overflow, and a zero must still stay zero.
    q_now = xp.where(q_start == 0, 0.0, q_start * xp.exp(-problem.decay.dual * t))
    u = tableau.duals(problem.lp.c, v[:m] - q_now)
    state = State(x=tableau.unordered(x), u=u, v=tableau.unordered(v))
    return choose(t == 0, start, state)


class Sampled(NamedTuple):
    """The states of some starts at a list of times."""

    end: State  # at the last time
    at_ts: State  # at those before it, along a new first axis


def visit(
    advance: Callable[[Tree, Array], tuple[Tree, State]], carry: Tree, times: Array
) -> tuple[Tree, Sampled]:
    """Call `advance(carry, t)` for each of `times`, as `jax.lax.scan` does, on NumPy or JAX."""
    if len(times) == 1:
        carry, end = advance(carry, times[0])
        no_states = jax.tree.map(lambda a: a[None][:0], end)
        return carry, Sampled(end=end, at_ts=no_states)

    if namespace(times) is np:
        visited = []
        for t in times:
            carry, state = advance(carry, t)
            visited.append(state)
        states = jax.tree.map(lambda *each: np.stack(each), *visited)
    else:
        carry, states = jax.lax.scan(advance, carry, times)
    return carry, Sampled(end=states.part(-1), at_ts=states.part(slice(-1)))
