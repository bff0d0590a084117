"""Rules for the steps α and τ of method (1.4)."""

from collections.abc import Callable
from typing import NamedTuple, cast

import equinox as eqx
from jaxtyping import Float

from flows import BarrierNewton, LinearProgram
from flows.algebra.lanes import namespace
from flows.common import checks
from flows.common.arrays import Array, Number

from ..saving.npz import storable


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
        L, M, gap = self.L, self.M, self.gap
        after = gap - L * alpha + (L - gap) * tau + (L - M) * alpha * tau
        return after + abs(self.residual * (1 - tau)) + abs(self.dual_residual * (1 - alpha))

    def damped(self, rho: Number) -> tuple[Array, Array]:
        """The steps (3.1). Where the boundary sets no limit, the step is Newton's own, 1."""
        xp = namespace(self.x)
        alpha, tau = (
            xp.where(xp.isfinite(most), (1 - rho) * most, 1.0)
            for most in (self.alpha_max, self.tau_max)
        )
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
        fields = {
            k: v.item() if hasattr(v, "item") and v.size == 1 else v for k, v in vars(self).items()
        }
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in fields.items())})"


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
        return at.damped(xp.minimum(pick(self.kappa * at.gap, 1 - self.delta), 1.0))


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
        xp, (alpha_bar, tau_bar) = namespace(at.x), at.damped(1 - self.omega)
        kink = xp.where(at.dual_residual > 1e-12 * at.gap, xp.minimum(alpha_bar, 1.0), alpha_bar)
        alphas = xp.stack([alpha_bar, kink, 0 * kink]).repeat(3)
        taus = xp.tile(xp.stack([tau_bar, xp.minimum(tau_bar, 1.0), 0 * tau_bar]), 3)
        best = xp.argmin(at.phi(alphas, taus))
        return alphas[best], taus[best]


def checked_rule(rule: object) -> Rule:
    if isinstance(rule, type) or not callable(rule):
        raise TypeError(
            f"rule is {rule!r}; pass a step rule such as FixedSteps(0.5, 0.5), "
            "or a function from an Iterate to (alpha, tau)."
        )
    return rule


def skew(rule: Rule) -> float:
    """λτ/α. The step of (1.3) is that of (1.4) along the direction with this λ and unit rates."""
    return rule.lam / (rule.alpha / rule.tau) if isinstance(rule, FixedSteps) else 1.0
