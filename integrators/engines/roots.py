"""The engine "integrals": three ways to the roots of (2.3)-(2.4), from fastest to surest."""

from flows import LinearProgram

from ..batching import Stage, lanes_for
from .continuation import follow_gram, follow_pivoted
from .leap import leap


def sweep_stages(lp: LinearProgram) -> tuple[Stage, ...]:
    """For many starts."""
    lanes = lanes_for(lp.m**2 + 14 * lp.n)
    return Stage(leap, lanes), Stage(follow_gram, lanes), _surest(lp)


def path_stages(lp: LinearProgram) -> tuple[Stage, ...]:
    """For a few starts at many times."""
    return Stage(follow_gram, lanes_for(8 * lp.m * lp.n, most=32)), _surest(lp)


def _surest(lp: LinearProgram) -> Stage:
    return Stage(follow_pivoted, lanes_for(8 * (lp.m + lp.n) ** 2, most=16), quick=True)
