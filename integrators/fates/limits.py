"""What kind of point a start has converged to.

A limit is known by its *signs*, one number for each pair: the sign of x where x stays, twice that
of v where a nonbasic v stays, and otherwise zero. So m signs of x and no zero make a basis, and not
just m columns, which may be dependent. All limits within one face have the same signs of x.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Int, Int8

from flows import LinearProgram
from flows.algebra.faces import kind_of
from flows.algebra.lanes import namespace
from flows.algebra.tableau import Tableau
from flows.common.arrays import Array

from .names import Outcome

NEAR = 1e-9
"""What vanishes has converged at this share of its start, and of each equation that it enters."""

DEPTH = -float(np.log(NEAR))
"""The same as a change of a logarithm."""

TIE = 1e-7
"""Rates within this share of the slowest decay are equal. It leaves room for terms of `NEAR`."""


def signs_of(tableau: Tableau, large: Array, small: Array) -> Int8[Array, "n points"]:
    """In A's order, for an equilibrium with exact zeros, from its members in the heaviest basis."""
    xp = namespace(large)
    x, v = tableau.swapped(large, small)
    signs = xp.where(x != 0, xp.sign(x), 2 * xp.sign(v) * ~tableau.basic)
    return tableau.unordered(signs).astype(np.int8)


class Reached(NamedTuple):
    """The different limits among some starts."""

    signs: list[bytes]
    first: Int[np.ndarray, " limits"]  # the first start to reach each
    starts: Int[np.ndarray, " converged"]  # those that converged
    which: Int[np.ndarray, " converged"]  # and the limit of each

    @classmethod
    def among(cls, outcome: Array, limit: Int8[Array, "starts n"]) -> "Reached":
        starts = np.flatnonzero(outcome == Outcome.CONVERGED)
        signs = limit.T.take(starts, axis=1)

        # Neighbours mostly share their limit, so it is enough to sort the first of each run.
        begins_a_run = np.ones(len(starts), bool)
        begins_a_run[1:] = (signs[:, 1:] != signs[:, :-1]).any(axis=0)
        heads = np.flatnonzero(begins_a_run)
        run_lengths = np.diff(heads, append=len(starts))

        # The n signs of a start are viewed as one string of bytes, which `unique` can sort.
        keys = np.ascontiguousarray(signs[:, heads].T).view(f"V{len(signs)}")[:, 0]
        found, first_run, limit_of_run = np.unique(keys, return_index=True, return_inverse=True)
        return cls(
            signs=[key.tobytes() for key in found],
            first=starts[heads[first_run]],
            starts=starts,
            which=np.repeat(limit_of_run, run_lengths),
        )


def kind_at(lp: LinearProgram, signs: bytes, senses: Sequence[int] = (1, -1)) -> str:
    """`kind_of` a limit."""
    limit = np.frombuffer(signs, np.int8)
    x_signs = np.where(abs(limit) == 1, limit, 0)
    v_signs = np.where(abs(limit) == 2, limit, 0)
    return kind_of(lp, x_signs, v_signs, senses)


def namer(lp: LinearProgram) -> Callable[[Array, Array], Int8[np.ndarray, " starts"]]:
    """A function of outcomes and limits that puts the point reached in place of `CONVERGED`."""

    @cache
    def outcome_at(signs: bytes) -> Outcome:
        # The maximum is no optimum, but a vertex or a face like any other.
        kind = kind_at(lp, signs, senses=[1])
        return Outcome.OPTIMUM if kind == "minimum" else Outcome[kind.upper()]

    def named(outcome: Array, limit: Int8[Array, "starts n"]) -> np.ndarray:
        reached = Reached.among(outcome, limit)
        outcome_of_limit = np.array([outcome_at(signs) for signs in reached.signs])
        outcome = np.array(outcome)
        outcome[reached.starts] = outcome_of_limit[reached.which]
        return outcome

    return named
