"""The engine "integrals": three ways to the roots of (2.3)-(2.4), from fastest to surest."""

from flows import LinearProgram

from ...batch.blocks import Stage, gram_stage, pivoted_stage
from .continuation import follow_gram, follow_pivoted
from .leap import leap, with_optimum


def sweep_stages(lp: LinearProgram) -> tuple[Stage, ...]:
    """For many starts. Leaps all take about as long, so they can afford the larger blocks."""
    leaps = gram_stage(leap, lp)._replace(prepare=with_optimum)
    return leaps, gram_stage(follow_gram, lp, 64), pivoted_stage(follow_pivoted, lp)


def path_stages(lp: LinearProgram) -> tuple[Stage, ...]:
    """For a few starts at many times."""
    surest = pivoted_stage(follow_pivoted, lp)
    return gram_stage(follow_gram, lp, 2 * surest.lanes if surest.lanes > 1 else 1), surest
