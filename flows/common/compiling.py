"""How hard, and in what form, XLA compiles a program. No setting here changes what it computes."""

from collections.abc import Callable
from enum import Enum
from functools import cache, wraps
from typing import TypeVar

import jax
from jax.experimental.xla_metadata import set_xla_metadata

Result = TypeVar("Result")

_WIDE_VECTORS = {"xla_cpu_prefer_vector_width": 512}
"""Use vector registers of 512 bits, where the processor has them."""

_CLASSIC_EMITTERS = {"xla_cpu_use_fusion_emitters": False}
"""Generate code with XLA's older loop emitters, and not with its fusion emitters."""

_NO_OPTIMISATION = {"xla_backend_optimization_level": 0}
"""Skip LLVM's optimisation of the generated code."""

_NO_LIBRARY_FUSION = {"xla_cpu_experimental_ynn_fusion_type": ""}
"""Hand no operation to the YNNPACK library, since `Mode.WHOLE` allows no call of a library."""

_TINY_INPUT = 200
"""Up to this many entries in an input, optimising costs more than it saves. This is empirical."""


class Mode(Enum):
    """A way to run a program. Its value is the options that XLA compiles it with."""

    NUMPY = None
    """Not compiled at all."""

    PLAIN = _WIDE_VECTORS
    """Optimised kernels, which XLA's runtime calls one by one."""

    QUICK = _CLASSIC_EMITTERS | _NO_OPTIMISATION
    """Unoptimised. It compiles several times sooner, and loses little on tiny arrays."""

    WHOLE = _WIDE_VECTORS | _CLASSIC_EMITTERS | _NO_LIBRARY_FUSION
    """One machine-code function, see `as_one_function`; for programs that call no library."""

    @property
    def options(self) -> dict[str, str | bool]:
        """XLA's options, as far as this version has them."""
        return {name: value for name, value in self.value.items() if _is_known(name, value)}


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
        # So sum the first entry of each, which the product with 1.0 makes a float.
        first_entries = [leaf.ravel()[:1] * 1.0 for leaf in jax.tree.leaves(arguments)]
        used = jax.numpy.concatenate(first_entries)
        return function(*arguments), used.sum()

    results, dummy = jax.jit(using_all)(*arguments)
    marked = set_xla_metadata(dummy, xla_cpu_small_call="true", inlineable="false")
    return results, marked


def effort(size: int) -> Mode:
    """The mode for a program that factors W, by the number of entries in its largest input."""
    return Mode.QUICK if size <= _TINY_INPUT else Mode.PLAIN


def quick_jit(function: Callable[..., Result], jit: Callable = jax.jit) -> Callable[..., Result]:
    """`jit` with no more `effort` than pays, for a function that compiled code does not call."""

    @cache
    def jitted(mode: Mode) -> Callable[..., Result]:
        return jit(function, compiler_options=mode.options)

    @wraps(function)
    def call(*arguments: object) -> Result:
        size = max(getattr(leaf, "size", 0) for leaf in jax.tree.leaves(arguments))
        return jitted(effort(size))(*arguments)

    return call


@cache
def _is_known(name: str, value: str | bool) -> bool:
    """Whether this version of XLA has an option, found by compiling an empty program with it."""
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
