"""Compiler settings, which trade the speed of small programs for less waiting on a first call."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import jax


@cache
def options(quick: bool) -> dict[str, Any]:
    """XLA's options, as far as this version has them.

    `quick` skips the optimisation of machine code. That compiles several times sooner, and costs
    little where the arrays are tiny or LAPACK does the work.
    """
    wanted = {
        "xla_cpu_use_fusion_emitters": False,
        "xla_backend_optimization_level": 2 * (not quick),
    }
    return {name: value for name, value in wanted.items() if _known(name, value)}


def quick_jit(function: Callable[..., Any], jit: Any = jax.jit) -> Callable[..., Any]:
    """`jit` with the quick options, for a function that is not called from compiled code."""
    jitted = cache(lambda: jit(function, compiler_options=options(True)))

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return jitted()(*arguments)

    return call


def _known(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
