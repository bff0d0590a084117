"""Run the discrete method from many starts, or with many steps, as a compiled `Job`.

There are two stages. The first factors M, which is fast but fails at a zero of v and near
degeneracy. The starts that it leaves `STALLED` begin again in the second, which factors W.

Neither should compile again when only numbers change. So a `StepRule` is split in two: its arrays
are arguments of the program, and the rest, its *code*, is part of the kernel.
"""

import uuid
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import equinox as eqx
import jax

from flows import LinearProgram
from flows.algebra.lanes import choose, repeat, some, until_done
from flows.algebra.newton import Factorised, Gram, Pivoted
from flows.algebra.tableau import Tableau, any_tableau
from flows.common import checks
from flows.common.arrays import Array, Number, jnp
from flows.common.compiling import Mode
from flows.problems.program import bare
from flows.state import State

from ..batch.blocks import Samples, gram_stage, pivoted_stage
from ..batch.tasks import Job
from ..fates.names import Outcome, mark
from . import stepping
from .criteria import Criteria
from .rules import FixedSteps, InteriorRule, Iterate, Rule, StepRule, unit_rate_lam
from .stepping import Point

BURST = 6
"""How many fixed steps are taken between two tests; see `_in_bursts`. The value is empirical."""

LONG_RUN = 1000
"""In estimating a run's time, which only sizes tasks, it is taken to end within this many steps."""


def job(lp: LinearProgram, rule: Rule | None, max_steps: int) -> Job:
    """The job of running a rule. The parts of its starts are the arguments of `_RuleKernel`."""
    key: StepRule | uuid.UUID | None
    code: Rule | None
    if isinstance(rule, StepRule):
        values, static = eqx.partition(rule, eqx.is_array)
        code = static
        key = static
    else:
        values = None
        code = rule
        # A function may read variables that have changed since it was last compiled, so it gets a
        # new key each time.
        key = None if rule is None else uuid.uuid4()
    max_steps = checks.count("max_steps", max_steps, least=0)

    solves = min(max_steps, LONG_RUN) + 1
    fast = gram_stage(_RuleKernel(method=Gram, key=key, code=code), lp, solves=solves)
    users_own = rule is not None and type(rule).__module__ != StepRule.__module__
    if users_own:
        fast = fast._replace(mode=Mode.PLAIN)  # it may call a library, which `WHOLE` forbids
    robust = pivoted_stage(_RuleKernel(method=Pivoted, key=key, code=code), lp)

    shared = _Shared(lp=bare(lp), tableau=any_tableau(lp), values=values, max_steps=max_steps)
    return Job(stages=(fast, robust), shared=shared, floats=3 * lp.n)  # x, u and v, with m ≤ n


class _Shared(NamedTuple):
    lp: LinearProgram
    tableau: Tableau  # of any basis, from which the test of convergence pivots
    values: StepRule | None  # the rule's arrays
    max_steps: int


@dataclass(frozen=True)
class _RuleKernel:
    """Runs a block of starts to their ends. Equal kernels share one compiled program.

    They are compared by `key`, which stays equal when a function is sent to another process.
    """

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
        x0: Array | None = None,
        v0: Array | None = None,
    ) -> Samples:
        """Where each start ends.

        Args:
            shared: What the starts have in common.
            x, u, v: The starts, as columns.
            fixed: For a job with no rule, the rows α, τ and λτ/α of each start's fixed steps.
            x0, v0: To resume runs, the x and v at which they began. Their fates are judged by them.
        """
        lp = shared.lp
        point = Point.first(*State.of(lp, x, u, v))
        if x0 is None or v0 is None:
            x0 = point.x
            v0 = point.v
        criteria = Criteria.of(lp, x0, v0, stepping.TOLERANCE)

        rule = self._rule(shared)
        lam: Number = unit_rate_lam(rule) if fixed is None else fixed[2:]
        if type(rule) is FixedSteps:  # a subclass may choose other steps, and must be called
            fixed = jnp.array([rule.alpha, rule.tau, lam])[:, None]
        outside = _outside(rule, point)
        # Only W itself can tell a singular point from one that M fails to describe.
        irregular = Outcome.SINGULAR if self.method is Pivoted else Outcome.STALLED

        def step(point: Point) -> Point:
            point = stepping.judged(lp, shared.tableau, criteria, point)
            here = stepping.evaluate(self.method, lp, point, lam)
            steps = _chosen_steps(rule, here.at) if fixed is None else fixed[:2]
            alpha, tau = steps[:, None]

            # The first of these that applies is the outcome.
            point = _stopped(point, outside, Outcome.OUTSIDE)
            point = _stopped(point, point.k >= shared.max_steps, Outcome.OUT_OF_STEPS)
            point = _stopped(point, ~here.regular, irregular)
            point = _stopped(point, ~jnp.isfinite(alpha + tau), Outcome.STALLED)
            advanced = stepping.advance(point, here.direction, alpha, tau)
            return choose(_running(point), advanced, point)

        if self.method is Gram and fixed is not None:
            point = _in_bursts(lp, criteria, point, fixed, shared.max_steps)
        # One more round than steps judges the last point.
        point = until_done(_running, step, point, shared.max_steps + 1)
        return Samples(
            outcome=point.outcome[0],
            t=point.k[0],
            limit=point.limit,
            end=State(x=point.x, u=point.u, v=point.v),
        )

    def _rule(self, shared: _Shared) -> Rule:
        """The rule, put together again. A job that has none gives None, and never calls it."""
        if shared.values is None:
            return cast(Rule, self.code)
        return cast(Rule, eqx.combine(shared.values, self.code))


def _running(point: Point) -> Array:
    return point.outcome == Outcome.RUNNING


def _stopped(point: Point, mask: Array, outcome: Outcome) -> Point:
    """The points, with this outcome for those in `mask` that were still running."""
    return point._replace(outcome=mark(_running(point) & mask, outcome, point.outcome))


def _outside(rule: Rule, start: Point) -> Array:
    """The starts that are not interior, if the rule needs them to be."""
    if isinstance(rule, InteriorRule):
        return some(jnp.minimum(start.x, start.v) <= 0)
    return jnp.zeros_like(start.k, bool)


def _chosen_steps(rule: Rule, at: Iterate) -> Array:
    """The rows α and τ for columns of points. The rule sees one point at a time."""

    def at_one(at: Iterate) -> Array:
        try:
            return jnp.array(rule(at), float)
        except jax.errors.JAXTypeError as error:
            raise TypeError(
                "rule cannot be compiled for many starts; write it with jax.numpy, "
                "and jnp.where in place of if, min and max."
            ) from error

    return jax.vmap(at_one, in_axes=-1, out_axes=-1)(at)


class _Bursting(NamedTuple):
    going: Array  # whether a start is to try another burst
    point: Point


def _in_bursts(
    lp: LinearProgram, criteria: Criteria, point: Point, fixed: Array, max_steps: int
) -> Point:
    """Take fixed steps in bursts, and stop each start before the burst in which it may end.

    Judging a point costs more than reaching it, so only the last steps are judged one by one.
    """
    alpha, tau, lam = fixed[:, None]

    def step(_: int, point: Point) -> Point:
        direction, _sign = stepping.direction_at(Gram, lp, point, lam)
        return stepping.moved(point, direction, alpha, tau)

    def burst(old: _Bursting) -> _Bursting:
        new = repeat(BURST, step, old.point)
        ending = criteria.may_have_converged(lp, new.x, new.v) | criteria.diverged(lp, new.x, new.v)
        accepted = ~ending & stepping.is_finite(new) & (new.k <= max_steps)
        going = old.going & accepted
        return _Bursting(going=going, point=choose(going, new, old.point))

    first = _Bursting(going=point.k == 0, point=point)
    return until_done(lambda bursting: bursting.going, burst, first, max_steps).point
