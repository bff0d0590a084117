"""Run the discrete method from many starts, or with many steps, through the batched path."""

import uuid
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, cast

import equinox as eqx
import jax

from flows import LinearProgram
from flows.algebra.lanes import choose, repeat, some, until_done
from flows.algebra.newton import Factorised, Gram, Pivoted
from flows.algebra.tableau import Tableau, any_tableau
from flows.common import checks
from flows.common.arrays import Array, jnp
from flows.common.compiling import Mode
from flows.problems.program import bare
from flows.state import State

from ..batch.blocks import Samples, gram_stage, pivoted_stage
from ..batch.tasks import Job
from ..fates.names import Outcome, mark
from . import stepping
from .criteria import Criteria
from .rules import FixedSteps, InteriorRule, Iterate, Rule, StepRule, skew
from .stepping import Point

BURST = 6


def job(lp: LinearProgram, rule: Rule | None, max_steps: int) -> Job:
    """That of a rule. Without one, each start has a row α, τ, λτ/α of fixed steps.

    Two more rows, the x and v at which a run began, resume that run: its fate is judged by them.
    """
    values, code = eqx.partition(rule, eqx.is_array) if isinstance(rule, StepRule) else (None, rule)
    # A function may read variables that have changed since it was last compiled.
    key = code if code is None or isinstance(code, StepRule) else uuid.uuid4()
    max_steps = checks.count("max_steps", max_steps, least=0)
    fast = gram_stage(_RuleKernel(Gram, key, code), lp, solves=min(max_steps, 1000) + 1)
    if rule is not None and type(rule).__module__ != StepRule.__module__:
        fast = fast._replace(mode=Mode.PLAIN)  # the user's code may call anything
    stages = fast, pivoted_stage(_RuleKernel(Pivoted, key, code), lp)
    return Job(stages, _Shared(bare(lp), any_tableau(lp), values, max_steps), 3 * lp.n)


class _Shared(NamedTuple):
    lp: LinearProgram
    tableau: Tableau
    values: StepRule | None  # the rule's arrays
    max_steps: int


@dataclass(frozen=True)
class _RuleKernel:
    """Known by its `key`, which stays equal when a function is sent to another process."""

    method: type[Factorised]
    key: StepRule | uuid.UUID | None
    code: Rule | None = field(compare=False)

    def __call__(
        self,
        shared: _Shared,
        x: Array,
        u: Array,
        v: Array | None,
        fixed: Array | None = None,
        *began: Array,
    ) -> Samples:
        lp, tableau, values, max_steps = shared
        point = Point.first(*State.of(lp, x, u, v))
        x0, v0 = began or (x, point.v)
        criteria = Criteria.of(lp, x0, v0, stepping.TOLERANCE)
        rule = cast(Rule, self.code if values is None else eqx.combine(values, self.code))
        lam = skew(rule) if fixed is None else fixed[2:]
        if type(rule) is FixedSteps:
            fixed = jnp.array([rule.alpha, rule.tau, lam])[:, None]
        outside = some(jnp.minimum(x, point.v) <= 0) & isinstance(rule, InteriorRule)
        # Only W itself can tell a singular point from one that M fails to describe.
        irregular = Outcome.SINGULAR if self.method is Pivoted else Outcome.STALLED

        chosen = jax.vmap(partial(_steps_of, rule), -1, -1)

        def running(point: Point) -> Array:
            return point.outcome == Outcome.RUNNING

        def step(point: Point) -> Point:
            point = stepping.judged(lp, tableau, criteria, point)
            at, direction, regular = stepping.survey(self.method, lp, point, lam)
            alpha, tau = (chosen(at) if fixed is None else fixed[:2])[:, None]
            for halt, outcome in (
                (outside, Outcome.OUTSIDE),
                (point.k >= max_steps, Outcome.OUT_OF_STEPS),
                (~regular, irregular),
                (~jnp.isfinite(alpha + tau), Outcome.STALLED),
            ):
                point = point._replace(outcome=mark(running(point) & halt, outcome, point.outcome))
            return choose(running(point), stepping.advance(point, direction, alpha, tau), point)

        if self.method is Gram and fixed is not None:
            point = _in_bursts(lp, criteria, point, fixed, max_steps)
        point = until_done(running, step, point, max_steps + 1)
        return Samples(point.outcome[0], point.k[0], point.limit, State(point.x, point.u, point.v))


def _steps_of(rule: Rule, at: Iterate) -> Array:
    try:
        return jnp.array(rule(at), float)
    except jax.errors.JAXTypeError as error:
        raise TypeError(
            "rule cannot be compiled for many starts; write it with jax.numpy, "
            "and jnp.where in place of if, min and max."
        ) from error


def _in_bursts(
    lp: LinearProgram, criteria: Criteria, point: Point, steps: Array, max_steps: int
) -> Point:
    """Take fixed steps in bursts, and stop each start before the burst in which it may end.

    Judging a point costs more than reaching it, so only the last steps are judged one by one.
    """
    alpha, tau, lam = steps[:, None]

    def one(_: int, point: Point) -> Point:
        step, _sign = stepping.direction(Gram, lp, point.x, point.u, point.v, lam)
        return stepping.moved(point, step, alpha, tau)

    def burst(carry: tuple[Array, Point]) -> tuple[Array, Point]:
        going, point = carry
        new = repeat(BURST, one, point)
        ending = criteria.may_have_converged(lp, new.x, new.v) | criteria.diverged(lp, new.x, new.v)
        going &= ~ending & stepping.is_finite(new) & (new.k <= max_steps)
        return going, choose(going, new, point)

    return until_done(lambda carry: carry[0], burst, (point.k == 0, point), max_steps)[1]
