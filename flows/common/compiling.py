"""How hard, and in what form, XLA compiles a program. No setting here changes what it computes."""

from collections.abc import Callable
from enum import Enum
from functools import cache, wraps
from typing import TypeVar

import jax
from jax.experimental.xla_metadata import set_xla_metadata

Result = TypeVar("Result")

_WIDE = {"xla_cpu_prefer_vector_width": 512}
_CLASSIC = {"xla_cpu_use_fusion_emitters": False}


class Mode(Enum):
    NUMPY = None
    """Not compiled at all."""

    PLAIN = _WIDE
    """Optimised kernels, which XLA's runtime calls one by one."""

    QUICK = _CLASSIC | {"xla_backend_optimization_level": 0}
    """Unoptimised. It compiles several times sooner, and loses little on tiny arrays."""

    WHOLE = _WIDE | _CLASSIC | {"xla_cpu_experimental_ynn_fusion_type": ""}
    """One machine-code function, see `as_one_function`; for programs that call no library."""

    @property
    def options(self) -> dict[str, str | bool]:
        """XLA's options, as far as this version has them."""
        return {name: value for name, value in self.value.items() if _known(name, value)}


def as_one_function(
    function: Callable[..., Result], *arguments: object
) -> tuple[Result, jax.Array]:
    """Call `function`, marked as XLA marks its own small loops, which it compiles whole.

    On small arrays that halves both the time to compile and the time to run, which otherwise goes
    into dispatching hundreds of tiny kernels. An XLA that does not know the mark ignores it.
    The mark is on the second result, which means nothing but must be returned.
    """

    def using_all(*arguments: object) -> tuple[Result, jax.Array]:
        # XLA aborts the process if such a function turns out to have an unused argument.
        used = jax.numpy.concatenate([a.ravel()[:1] * 1.0 for a in jax.tree.leaves(arguments)])
        return function(*arguments), used.sum()

    results, used = jax.jit(using_all)(*arguments)
    return results, set_xla_metadata(used, xla_cpu_small_call="true", inlineable="false")


def effort(size: int) -> Mode:
    """The mode for a program that factors W, by the number of entries in its largest input."""
    return Mode.QUICK if size <= 200 else Mode.PLAIN


def quick_jit(function: Callable[..., Result], jit: Callable = jax.jit) -> Callable[..., Result]:
    """`jit` with no more `effort` than pays, for a function that compiled code does not call."""
    jitted = cache(lambda mode: jit(function, compiler_options=mode.options))

    @wraps(function)
    def call(*arguments: object) -> Result:
        size = max(getattr(leaf, "size", 0) for leaf in jax.tree.leaves(arguments))
        return jitted(effort(size))(*arguments)

    return call


@cache
def _known(name: str, value: str | bool) -> bool:
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
