"""Run the discrete method from many starts, or with many steps, through the batched path."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from flows import LinearProgram
from flows.algebra.newton import Gram, Pivoted, System
from flows.common import checks
from flows.integrals import slack
from flows.problems.program import bare

from ..batch import tasks
from ..batch.arguments import Starts
from ..batch.blocks import gram_stage, pivoted_stage
from ..batch.compiling import Mode
from ..batch.lanes import choose, mark
from ..fates.names import Outcome
from . import stepping
from .rules import FixedSteps, InteriorRule, Iterate, Rule, StepRule, checked_rule, skew

BURST = 6


def run_rule(
    lp: LinearProgram,
    rule: Rule,
    starts: Starts,
    max_steps: int,
    executor: Executor | None = None,
    progress: bool = True,
) -> list[np.ndarray]:
    """The outcome, the number of steps, and the last x, u and v of each start."""
    if isinstance(checked_rule(rule), StepRule):
        values, rest = eqx.partition(rule, eqx.is_array)
        choice = _Choice(rest)
    else:  # it may read variables that have changed since it was last compiled
        values, choice = None, _Choice(rule, object())
    try:
        return _run(lp, choice, values, [*starts, None], max_steps, executor, progress)
    except jax.errors.JAXTypeError as error:
        raise TypeError(
            "rule cannot be compiled for many starts; write it with jax.numpy, "
            "and jnp.where in place of if, min and max."
        ) from error


def run_fixed(
    lp: LinearProgram, steps: np.ndarray, starts: Starts, max_steps: int
) -> list[np.ndarray]:
    """`run_rule` for fixed steps that differ by start: rows of α, τ and λτ/α."""
    return _run(lp, _Choice(None), None, [*starts, steps], max_steps, None, True)


@dataclass(frozen=True)
class _Choice:
    """The part of a rule that is compiled in; None stands for steps given with each start."""

    rule: Any
    token: Any = None


def _run(
    lp: LinearProgram, choice: _Choice, values: Any, starts: list, max_steps: int, *how: Any
) -> list:
    fast = gram_stage(_Kernel(Gram, choice), lp)
    if choice.rule is not None and type(choice.rule).__module__ != StepRule.__module__:
        fast = fast._replace(mode=Mode.PLAIN)  # the user's code may call anything
    stages = fast, pivoted_stage(_Kernel(Pivoted, choice), lp)
    shared = bare(lp), values, checks.count("max_steps", max_steps, least=0)
    return tasks.run(stages, shared, starts, *how)


@dataclass(frozen=True)
class _Kernel:
    method: type[System]
    choice: _Choice

    def __call__(self, shared: tuple, x: Array, u: Array, v: Any, fixed: Any) -> tuple[Array, ...]:
        lp, values, max_steps = shared
        v = slack(lp, u) if v is None else v
        point, limits = stepping.begin(lp, x, u, v, jnp.asarray(stepping.TOLERANCE))
        rule = self.choice.rule if values is None else eqx.combine(values, self.choice.rule)
        if isinstance(rule, InteriorRule):
            outside = (jnp.minimum(x, v) <= 0).any(axis=0, keepdims=True) & (
                point.outcome == Outcome.RUNNING
            )
            point = point._replace(outcome=mark(outside, Outcome.OUTSIDE, point.outcome))
        lam = skew(rule) if fixed is None else fixed[2:]
        steps = _batched(rule) if fixed is None else lambda _: fixed[:2]
        # Only W itself can tell a singular point from one that M fails to describe.
        irregular = Outcome.SINGULAR if self.method is Pivoted else Outcome.STALLED

        def wanted(point: stepping.Point) -> Array:
            return (point.outcome == Outcome.RUNNING) & (point.k < max_steps)

        def step(point: stepping.Point) -> stepping.Point:
            at, direction, regular = stepping.survey(self.method, lp, point, lam)
            alpha, tau = (a[None] for a in steps(at))
            new = stepping.advance(lp, limits, point, direction, alpha, tau)
            halted = jnp.where(
                wanted(point), mark(~regular, irregular, Outcome.STALLED), point.outcome
            )
            moves = wanted(point) & regular & jnp.isfinite(alpha + tau)
            return choose(moves, new, point._replace(outcome=halted))

        if self.method is Gram and (fixed is not None or type(rule) is FixedSteps):
            alpha, tau = (rule.alpha, rule.tau) if fixed is None else (fixed[:1], fixed[1:2])
            point = _sprint(lp, limits, point, (alpha, tau, lam), max_steps)
        point = jax.lax.while_loop(lambda point: wanted(point).any(), step, point)
        outcome = mark(point.outcome == Outcome.RUNNING, Outcome.OUT_OF_STEPS, point.outcome)
        return outcome[0], point.k[0], point.x, point.u, point.v


def _sprint(
    lp: LinearProgram,
    limits: stepping.Limits,
    point: stepping.Point,
    steps: tuple,
    max_steps: Array,
) -> stepping.Point:
    """Take fixed steps in bursts, and stop each start before the burst in which it ends.

    Judging a point costs more than reaching it, so only that last burst is judged step by step.
    """
    alpha, tau, lam = steps

    def one(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        return stepping.moved(*state, stepping.direction(Gram, lp, *state, lam)[0], alpha, tau)

    def burst(carry: tuple[stepping.Point, Array]) -> tuple[stepping.Point, Array]:
        point, going = carry
        x, u, v = jax.lax.fori_loop(0, BURST, one, (point.x, point.u, point.v))
        outcome, distance = stepping.judge(lp, limits, x, u, v)
        going &= (
            (outcome == Outcome.RUNNING) & jnp.isfinite(distance) & (point.k + BURST <= max_steps)
        )
        return choose(going, point._replace(k=point.k + BURST, x=x, u=u, v=v), point), going

    going = (point.outcome == Outcome.RUNNING) & (max_steps >= BURST)
    return jax.lax.while_loop(lambda carry: carry[1].any(), burst, (point, going))[0]


def _batched(rule: Rule) -> Callable[[Iterate], Any]:
    return jax.vmap(lambda at: tuple(jnp.asarray(a, float) for a in rule(at)), in_axes=-1)
