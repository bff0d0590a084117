"""The first integrals (2.3) and (2.4), and the one that a free `v` adds.

Points are columns, as in `newton`. Apart from `drift`, the arithmetic here suits NumPy, JAX and
a sparse A alike.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .algebra.tableau import snapped
from .common.arrays import Array, Number
from .problems.program import LinearProgram

UNDERFLOW = 1e-280
"""Below this size float64 has too little range left for a relative error to mean anything."""


class Rates(NamedTuple):
    """The three rates of system (2.1)-(2.2)."""

    alpha: Number
    tau: Number
    lam: Number


class Integrals(NamedTuple):
    """What decays exponentially along the flow, or the drift from that decay."""

    products: Array
    """|x|^λ v, at the rate α (2.3)."""
    primal: Array
    """r = Ax - b, at the rate τ (2.4)."""
    dual: Array
    """q = Aᵀu + v - c, at the rate α; zero in the paper's flow."""


def slack(lp: LinearProgram, u: Float[Array, "m points"]) -> Float[Array, "n points"]:
    """v = c - Aᵀu."""
    return lp.c[:, None] - lp.A.T @ u


def residual(lp: LinearProgram, x: Float[Array, "n points"]) -> Float[Array, "m points"]:
    """r = Ax - b."""
    return lp.A @ x - lp.b[:, None]


def residuals(lp: LinearProgram, x: Array, u: Array, v: Array) -> tuple[Array, Array]:
    """r, and q = Aᵀu + v - c."""
    return residual(lp, x), v - slack(lp, u)


def integrals(lp: LinearProgram, lam: Number, x: Array, u: Array, v: Array) -> Integrals:
    """The three quantities at some points."""
    return Integrals(abs(x) ** lam * v, *residuals(lp, x, u, v))


def drift(
    lp: LinearProgram, rates: Rates, t: np.ndarray, x: np.ndarray, u: np.ndarray, v: np.ndarray
) -> Integrals:
    """How far each integral is from its exact decay since the first column, relatively.

    A product is compared with its own exact value, in logarithms so that no power underflows;
    one that starts at zero, with the sizes of x and v. A residual is a difference of terms,
    and is compared with their sizes, now or earlier; see `_remembered`.
    """
    alpha, tau, lam = rates
    t = (t - t[0])[None]
    with np.errstate(all="ignore"):
        q = v - slack(lp, u)
        log_x, log_v = np.log(abs(x)), np.log(abs(v))
        exact = lam * log_x[:, :1] + log_v[:, :1] - alpha * t
        signs = np.sign(v) * np.sign(v[:, :1])
        products = abs(signs * np.exp(np.minimum(lam * log_x + log_v - exact, 700.0)) - 1)
        # A factor too small for float64 is right if the exact product says that it should be.
        floor = np.log(UNDERFLOW)
        lost = np.minimum(log_x, log_v) < floor
        representable = lam * np.maximum(log_x, floor) + np.maximum(log_v, floor)
        products = np.where(lost & (exact < representable + 1), 0.0, products)
    from_zero = np.minimum(*(_relative(a, _remembered(abs(a), 0.0, t)) for a in (x, v)))
    terms = abs(lp.A).T @ abs(u) + abs(v) + abs(lp.c)[:, None]
    products = np.where(np.isfinite(exact), products, from_zero)
    return Integrals(products, primal_drift(lp, tau, t, x), _linear_drift(q, terms, alpha, t))


def primal_drift(lp: LinearProgram, tau: Number, t: np.ndarray, x: np.ndarray) -> np.ndarray:
    """That of (2.4), for a row of times from 0."""
    return _linear_drift(residual(lp, x), abs(lp.A) @ abs(x) + abs(lp.b)[:, None], tau, t)


@np.errstate(all="ignore")
def _linear_drift(r: np.ndarray, terms: np.ndarray, rate: Number, t: np.ndarray) -> np.ndarray:
    """Of a residual, given the sizes of its terms. A first one within rounding is zero."""
    first = snapped(r[:, :1], terms[:, :1])
    exact = np.where(first == 0, 0.0, np.exp(-rate * t) * first)
    return _relative(r - exact, _remembered(terms, rate, t))


@np.errstate(all="ignore")
def _remembered(size: np.ndarray, rate: Number, t: np.ndarray) -> np.ndarray:
    """At each time t, the largest exp(-rate (t - s)) size(s) over the times s so far.

    An error that was made in a residual at s decays with it, so this is what it may fairly be
    compared with. Without the decay, a far start would hide every later error.
    """
    weight = np.log(size) + rate * t
    records = weight == np.maximum.accumulate(weight, axis=1)
    s = np.maximum.accumulate(np.where(records, np.arange(t.size), 0), axis=1)
    return np.take_along_axis(size, s, axis=1) * np.exp(-rate * (t - t[0, s]))


def _relative(error: np.ndarray, size: np.ndarray) -> np.ndarray:
    return abs(error) / np.fmax(size, UNDERFLOW)
