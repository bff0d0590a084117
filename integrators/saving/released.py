"""Results hold their flow as one `description`, and still speak of it in the released words.

The released constructors, attributes and files of `Trajectory`, `Ends` and `BasinMap` spell a flow
out: as `lp` with barrier-Newton's rates, and as `other` for any other flow. This file alone
translates between the two forms.
"""

import dataclasses
import inspect
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from flows import BarrierNewton, LinearProgram
from flows.base import BaseFlow
from flows.field import describe_newton

T = TypeVar("T", bound=type)

_SPELLED_OUT = ("lp", "alpha", "tau", "lam", "rates", "other")


class OfFlow:
    """A result that holds the flow that made it."""

    description: BaseFlow
    """The flow. That of `solve`'s path may have a sparse problem, and then cannot be traced."""

    @property
    def lp(self) -> LinearProgram:
        return self.description.lp

    @property
    def other(self) -> BaseFlow | None:
        """The flow, if it is not barrier-Newton's."""
        return None if isinstance(self.description, BarrierNewton) else self.description

    def _rate(self, name: str) -> float:
        return float(getattr(self.description, name, np.nan))


class WithRates(OfFlow):
    """A result that gives α, τ and λ one by one. A rate that its flow does not have is NaN."""

    @property
    def alpha(self) -> float:
        return self._rate("alpha")

    @property
    def tau(self) -> float:
        return self._rate("tau")

    @property
    def lam(self) -> float:
        return self._rate("lam")


def released_constructor(names: str) -> Callable[[T], T]:
    """Let a dataclass with a `description` be made from the released arguments, in this order.

    They become its signature, and so are what a file holds. A call that names `description` goes
    to the dataclass as it is, but for any released argument that `dataclasses.replace` changes.
    """

    def decorate(cls: T) -> T:
        from_fields = cls.__init__  # type: ignore[misc]
        signature = _signature(cls, names.split())

        def __init__(self: OfFlow, *given: object, **named: object) -> None:
            if "description" not in named:
                named = signature.bind(self, *given, **named).arguments
                del named["self"]
            parts = {name: named.pop(name) for name in _SPELLED_OUT if name in named}
            if parts:
                named["description"] = _described(named.get("description"), parts)
            from_fields(self, **named)

        __init__.__signature__ = signature  # type: ignore[attr-defined]
        cls.__init__ = __init__  # type: ignore[misc]
        return cls

    return decorate


def _signature(cls: type, names: list[str]) -> inspect.Signature:
    defaults: dict[str, object] = {"other": None}
    for field in dataclasses.fields(cls):
        if field.default is not dataclasses.MISSING:
            defaults[field.name] = field.default
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    return inspect.Signature(
        [
            inspect.Parameter(name, kind, default=defaults.get(name, inspect.Parameter.empty))
            for name in ["self", *names]
        ]
    )


def _described(old: object, parts: dict) -> BaseFlow:
    """The flow that some released arguments spell out. `old` has those that they leave out."""
    if isinstance(old, BarrierNewton):
        parts = old._arguments | parts
    elif isinstance(old, BaseFlow):
        parts = {"lp": old.lp, "other": old} | parts
    if parts.get("other") is not None:
        return parts["other"]
    rates = parts.get("rates") or [parts.get(name, 1.0) for name in ("alpha", "tau", "lam")]
    return describe_newton(parts["lp"], *rates)
