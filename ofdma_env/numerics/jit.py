"""How kernels are compiled."""

import functools
import gc
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import typeof_impl

from ofdma_env.numerics.kernel_cache import cached

F = TypeVar("F", bound=Callable[..., Any])

OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}


def _without_collecting(work: Callable[[Any], Any], signature: Any) -> Any:
    """The compiler makes millions of objects, and Python's collector would spend a seventh of the time on them."""
    if not gc.isenabled():  # by the user, or by another thread that compiles
        return work(signature)
    gc.disable()
    try:
        return work(signature)
    finally:
        gc.enable()


class _Helper:
    """A function for kernels to call. They get it without the code that unpacks Python's objects, which is slow to
    compile. A call from Python compiles a copy that has it.
    """

    def __init__(self, function: Callable[..., Any], for_kernels: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.function, self.for_kernels = function, for_kernels

    @functools.cached_property
    def for_python(self) -> Callable[..., Any]:
        return numba.njit(**OPTIONS)(self.function)

    def __call__(self, *arguments: Any) -> Any:
        return self.for_python(*arguments)


typeof_impl.register(_Helper)(lambda helper, _: numba.typeof(helper.for_kernels))


def kernel(function: F) -> F:
    """Compile on first use, and keep the machine code on disk.

    Returning a new array to Python costs as much as a small kernel's work, so the busiest ones fill arrays instead.
    """
    dispatcher = cached(function, nogil=True, **OPTIONS)
    if hasattr(dispatcher, "compile"):  # not under NUMBA_DISABLE_JIT
        dispatcher.compile = functools.partial(_without_collecting, dispatcher.compile)
    return cast(F, dispatcher)


def subroutine(function: F) -> F:
    """A kernel that only other kernels call."""
    return cast(F, _Helper(function, cached(function, no_cpython_wrapper=True, **OPTIONS)))


def inline(function: F) -> F:
    """Compile a small helper into the kernels that call it."""
    return cast(F, _Helper(function, numba.njit(forceinline=True, no_cpython_wrapper=True, **OPTIONS)(function)))
