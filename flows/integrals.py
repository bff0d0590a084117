"""The first integrals (2.3) and (2.4), and the one that a free `v` adds.

Points are columns, as in `newton`. Apart from `drift`, the arithmetic here suits NumPy, JAX and
a sparse A alike.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from .algebra.tableau import snapped
from .common.arrays import Array, Number
from .problems.program import LinearProgram

UNDERFLOW = 1e-280
"""Below this size float64 has too little range left for a relative error to mean anything."""

OVERFLOW = 1 / UNDERFLOW
"""Above this size a number says only that it is huge, for the engines cut it off near 1e300."""

WRONG_SIGN = 2.0
"""The least drift of what has crossed zero, or left it. It is the relative error of -a for a."""

_LOG_OVERFLOW = 700.0
"""About the largest number whose exponential float64 holds."""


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


@np.errstate(all="ignore")
def drift(
    lp: LinearProgram, rates: Rates, t: np.ndarray, x: np.ndarray, u: np.ndarray, v: np.ndarray
) -> Integrals:
    """How far each integral is from its exact decay since the first column, relatively.

    Each has a measure of its own; see `_product_drift` and `_linear_drift`. That of a NaN or an
    infinity is infinite, so that it fails a comparison whichever way that is written.
    """
    elapsed = (t - t[0])[None]
    terms_of_q = abs(lp.A).T @ abs(u) + abs(v) + abs(lp.c)[:, None]
    primal = primal_drift(lp, rates.tau, elapsed, x)
    dual = _linear_drift(v - slack(lp, u), terms_of_q, rates.alpha, elapsed)
    # No sum holds once a term has been cut off. The products say whether that was due.
    return Integrals(
        products=_product_drift(rates, elapsed, x, v),
        primal=np.where(_has_overflowed(x), 0.0, primal),
        dual=np.where(_has_overflowed(v), 0.0, dual),
    )


def _has_overflowed(a: Float[np.ndarray, "n times"]) -> Bool[np.ndarray, " times"]:
    largest = abs(a).max(axis=0, initial=0.0)
    return np.isfinite(largest) & (largest > OVERFLOW)


@np.errstate(all="ignore")
def _product_drift(rates: Rates, t: np.ndarray, x: np.ndarray, v: np.ndarray) -> np.ndarray:
    """That of (2.3): each product against its exact value, in logarithms lest a power underflow."""
    log_x = np.log(abs(x))
    log_v = np.log(abs(v))
    log_exact = rates.lam * log_x[:, :1] + log_v[:, :1] - rates.alpha * t
    log_ratio = np.minimum(rates.lam * log_x + log_v - log_exact, _LOG_OVERFLOW)
    error = abs(np.exp(log_ratio) - 1)

    # A factor out of the range of float64 is right if the exact product says that it should be.
    least_x, most_x = _bounds(log_x)
    least_v, most_v = _bounds(log_v)
    least = rates.lam * least_x + least_v
    most = rates.lam * most_x + most_v
    is_due = (least - 1 < log_exact) & (log_exact < most + 1)
    error = np.where((least < most) & is_due, 0.0, error)

    # A factor that starts at zero stays there. The other is then free, and may cross zero.
    x_starts_at_zero = x[:, :1] == 0
    v_starts_at_zero = v[:, :1] == 0
    error = np.where(x_starts_at_zero | v_starts_at_zero, 0.0, error)
    x_is_wrong = changed_sign(x) & ~v_starts_at_zero
    v_is_wrong = changed_sign(v) & ~x_starts_at_zero
    error = np.where(x_is_wrong | v_is_wrong, np.maximum(error, WRONG_SIGN), error)
    return np.where(np.isfinite(x) & np.isfinite(v), error, np.inf)


def _bounds(log: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that a logarithm may stand for. Within range both are itself."""
    floor = np.log(UNDERFLOW)
    ceiling = np.log(OVERFLOW)
    least = np.where(log < floor, -np.inf, np.minimum(log, ceiling))
    most = np.where(log > ceiling, np.inf, np.maximum(log, floor))
    return least, most


def changed_sign(a: Float[np.ndarray, "n times"]) -> Bool[np.ndarray, "n times"]:
    """Which components have crossed zero or left it since the first column, underflow aside."""
    return (np.sign(a) != np.sign(a[:, :1])) & (abs(a) > UNDERFLOW)


@np.errstate(all="ignore")
def primal_drift(lp: LinearProgram, tau: Number, t: np.ndarray, x: np.ndarray) -> np.ndarray:
    """That of (2.4), for a row of times from 0."""
    terms = abs(lp.A) @ abs(x) + abs(lp.b)[:, None]
    return _linear_drift(residual(lp, x), terms, tau, t)


@np.errstate(all="ignore")
def _linear_drift(r: np.ndarray, terms: np.ndarray, rate: Number, t: np.ndarray) -> np.ndarray:
    """That of a residual, which is a difference of terms and so is compared with their sizes.

    A first residual within rounding is taken for zero, since backward in time it would grow.
    """
    first = snapped(r[:, :1], terms[:, :1])
    exact = np.where(first == 0, 0.0, np.exp(-rate * t) * first)
    # The residual is its first value times a factor, and underflows when either that or it does.
    floor = UNDERFLOW * np.maximum(abs(first), 1.0)
    error = np.maximum(abs(r - exact) - floor, 0.0)
    relative = error / np.fmax(_remembered(terms, rate, t), UNDERFLOW)
    return np.where(np.isnan(relative), np.inf, relative)


@np.errstate(all="ignore")
def _remembered(size: np.ndarray, rate: Number, t: np.ndarray) -> np.ndarray:
    """At each time t, the largest exp(-rate (t - s)) size(s) over the times s so far.

    An error that was made in a residual at s decays with it, so this is what it may fairly be
    compared with. Without the decay, a far start would hide every later error.
    """
    # The best s so far is the last at which log(size) + rate s set a record.
    weight = np.where(np.isfinite(size), np.log(size) + rate * t, -np.inf)
    is_record = weight == np.maximum.accumulate(weight, axis=1)
    last_record = np.maximum.accumulate(np.where(is_record, np.arange(t.size), 0), axis=1)
    size_then = np.take_along_axis(size, last_record, axis=1)
    return size_then * np.exp(-rate * (t - t[0, last_record]))
