"""Rules for the steps α and τ of method (1.4).

The step α moves u and v, and τ moves x. From an interior point, v stays positive for α < α* and x
for τ < τ*. The damped rules stop a share ϱ short of those limits,

    α = (1 - ϱ) α*,        τ = (1 - ϱ) τ*,                                         (3.1)

and differ in how fast ϱ tends to zero, which sets the order of convergence. The same code runs on
NumPy for one start, and compiled for many.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import equinox as eqx
from jaxtyping import Float

from flows import BarrierNewton, LinearProgram
from flows.algebra.lanes import namespace
from flows.common import checks
from flows.common.arrays import Array, Number

from ..saving.npz import storable

NEGLIGIBLE = 1e-12
"""Steepest descent ignores a dual residual below this share of the gap. The value is empirical."""


class Iterate(NamedTuple):
    """What a step rule sees: one point of the method, in the paper's symbols.

    Attributes:
        k: The number of steps taken so far.
        x, u, v, eta, mu: The point, and η and μ of (1.5).
        gap: Φ = xᵀv.
        residual: N = ‖Ax - b‖.
        L, M: μᵀAx and μᵀb of Section 4.
        alpha_max, tau_max: α* and τ* of (1.11), which may be infinite.
        dual_residual: ‖Aᵀu + v - c‖, which is zero unless the start had a `v0` of its own.
    """

    k: int
    x: Float[Array, " n"]
    u: Float[Array, " m"]
    v: Float[Array, " n"]
    eta: Float[Array, " n"]
    mu: Float[Array, " m"]
    gap: Array
    residual: Array
    L: Array
    M: Array
    alpha_max: Array
    tau_max: Array
    dual_residual: Array = cast(Array, 0.0)

    def phi(self, alpha: Number, tau: Number) -> Array:
        """φ of (4.4): the gap plus the residuals after a step."""
        L = self.L
        gap = self.gap
        next_gap = gap - L * alpha + (L - gap) * tau + (L - self.M) * alpha * tau
        next_residual = abs(self.residual * (1 - tau))
        next_dual_residual = abs(self.dual_residual * (1 - alpha))
        return next_gap + next_residual + next_dual_residual

    def damped(self, rho: Number) -> tuple[Array, Array]:
        """The steps (3.1). Where the boundary sets no limit, the step is Newton's own, 1."""
        xp = namespace(self.x)
        alpha = xp.where(xp.isfinite(self.alpha_max), (1 - rho) * self.alpha_max, 1.0)
        tau = xp.where(xp.isfinite(self.tau_max), (1 - rho) * self.tau_max, 1.0)
        return alpha, tau


Rule = Callable[[Iterate], tuple[Number, Number]]


class StepRule(eqx.Module):
    """A step rule: called with an `Iterate`, it returns `(alpha, tau)`.

    Any function that does so is a rule too. Write it with `jax.numpy` if it is to draw basin maps;
    a subclass whose parameters are arrays is then compiled once for all their values.
    """

    def __call__(self, at: Iterate) -> tuple[Number, Number]:
        raise NotImplementedError

    def __repr__(self) -> str:
        fields = []
        for name, value in vars(self).items():
            if hasattr(value, "item") and value.size == 1:
                value = value.item()  # so that an array of one number prints as that number
            fields.append(f"{name}={value!r}")
        return f"{type(self).__name__}({', '.join(fields)})"


@storable
class FixedSteps(StepRule):
    """The same steps every time: Euler's method for the flow with these rates.

    `lam` is λ of (1.3), by default α/τ, which gives (1.4). The start may have any signs and zeros.
    """

    alpha: float
    tau: float
    lam: float

    def __init__(self, alpha: float, tau: float, lam: float | None = None) -> None:
        self.alpha = checks.positive("alpha", alpha)
        self.tau = checks.positive("tau", tau)
        self.lam = self.alpha / self.tau if lam is None else checks.positive("lam", lam)

    def __call__(self, at: Iterate) -> tuple[Number, Number]:
        return self.alpha, self.tau

    def flow(self, lp: LinearProgram) -> BarrierNewton:
        """The flow of which each step is an Euler step of length 1."""
        return BarrierNewton(lp, self.alpha, self.tau, self.lam)


class InteriorRule(StepRule):
    """A rule that stops short of the boundary, and so needs x > 0 and v > 0 at the start."""


@storable
class VanishingDamping(InteriorRule):
    """Steps (3.1) with ϱ = rho / (k + 1)^power, a case of (3.2). Convergence is superlinear."""

    rho: float
    power: float

    def __init__(self, rho: float = 0.5, power: float = 1.0) -> None:
        self.rho = checks.fraction("rho", rho)
        self.power = checks.positive("power", power)

    def __call__(self, at: Iterate) -> tuple[Number, Number]:
        return at.damped(self.rho / (at.k + 1.0) ** self.power)


@storable
class CappedDamping(InteriorRule):
    """Steps (3.1) with ϱ = min(ϰΦ, 1 - δ), which is (3.3) corrected. Convergence is quadratic.

    `as_printed` takes the paper's max instead, which converges only linearly. It gives ϱ ≥ 1, and
    so no step forward, where ϰΦ ≥ 1; such a run is reported as jammed.
    """

    kappa: float
    delta: float
    as_printed: bool = eqx.field(static=True)

    def __init__(self, kappa: float = 1.0, delta: float = 0.5, as_printed: bool = False) -> None:
        self.kappa = checks.positive("kappa", kappa)
        self.delta = checks.fraction("delta", delta)
        self.as_printed = checks.flag("as_printed", as_printed)

    def __call__(self, at: Iterate) -> tuple[Number, Number]:
        xp = namespace(at.x)
        pick = xp.maximum if self.as_printed else xp.minimum
        rho = pick(self.kappa * at.gap, 1 - self.delta)
        return at.damped(xp.minimum(rho, 1.0))  # a larger ϱ would step backward


@storable
class GapDamping(InteriorRule):
    """Steps (3.1) with ϱ = ϰΦ / (1 + ϰΦ), which is (3.4). Convergence is quadratic."""

    kappa: float

    def __init__(self, kappa: float = 1.0) -> None:
        self.kappa = checks.positive("kappa", kappa)

    def __call__(self, at: Iterate) -> tuple[Number, Number]:
        return at.damped(self.kappa * at.gap / (1 + self.kappa * at.gap))


@storable
class SteepestDescent(InteriorRule):
    """The steps that minimise φ over α ≤ ωα*, τ ≤ ωτ*: problem (4.3), solved exactly.

    φ is bilinear on either side of τ = 1 (and of α = 1, with a dual residual), so its minimum is
    at a vertex. Where a limit is infinite, φ cannot fall beyond a step of 1.
    """

    omega: float

    def __init__(self, omega: float = 0.9) -> None:
        self.omega = checks.fraction("omega", omega)

    def __call__(self, at: Iterate) -> tuple[Number, Number]:
        xp = namespace(at.x)
        alpha_bar, tau_bar = at.damped(1 - self.omega)
        # φ has a kink at a step of 1, where a residual changes sign. A kink that is absent, or
        # beyond the longest step, is put at the longest step.
        has_dual_residual = at.dual_residual > NEGLIGIBLE * at.gap
        alpha_kink = xp.where(has_dual_residual, xp.minimum(alpha_bar, 1.0), alpha_bar)
        tau_kink = xp.minimum(tau_bar, 1.0)
        zero = xp.zeros_like(tau_bar)

        # The nine vertices. The longest steps come first, and so win a tie.
        alphas = xp.stack([alpha_bar, alpha_kink, zero]).repeat(3)
        taus = xp.tile(xp.stack([tau_bar, tau_kink, zero]), 3)
        best = xp.argmin(at.phi(alphas, taus))
        return alphas[best], taus[best]


def checked_rule(rule: object) -> Rule:
    """The rule, if it can be called. A class can be too, but is a mistake for its instance."""
    if isinstance(rule, type) or not callable(rule):
        raise TypeError(
            f"rule is {rule!r}; pass a step rule such as FixedSteps(0.5, 0.5), "
            "or a function from an Iterate to (alpha, tau)."
        )
    return rule


def unit_rate_lam(rule: Rule) -> float:
    """λτ/α. The step of (1.3) is that of (1.4) along the direction with this λ and unit rates."""
    if isinstance(rule, FixedSteps):
        return rule.lam / (rule.alpha / rule.tau)
    return 1.0
