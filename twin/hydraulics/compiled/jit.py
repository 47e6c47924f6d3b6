"""Compiling kernels with numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from twin.hydraulics.compiled.cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}  # NaN and infinity keep their meaning


def _widened(argument: Any) -> Any:
    return numba.int64 if isinstance(argument, numba.types.Integer) else numba.types.unliteral(argument)


def _compile(function: F, **options: Any) -> F:
    dispatcher = numba.njit(
        function, nogil=True, error_model="numpy", fastmath=_FAST_MATH, no_cfunc_wrapper=True, **options
    )
    dispatcher._cache = KernelCache(function)
    # One version of a kernel serves every constant and every width of integer that callers give it.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, keywords: template(
        tuple(map(_widened, arguments)), keywords
    )
    return cast(F, dispatcher)


def kernel(function: F) -> F:
    """Compile a function that allocates nothing. It runs without the GIL and without reference counts."""
    return _compile(function, _nrt=False)


def inline(function: F) -> F:
    """Compile a small kernel into each of its callers, so that a loop around it can be vectorised."""
    return _compile(function, _nrt=False, forceinline=True)


def allocating(function: F) -> F:
    """Compile a function that makes arrays of its own, for work done once before a run."""
    return _compile(function)


def _bounded(_context: Any, whole: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        narrow = context.cast(builder, arguments[0], whole, numba.uint32)
        return context.cast(builder, narrow, numba.uint32, numba.int64)

    return numba.int64(whole), generate


# For a loop's limits. One that starts above 0 is vectorised well only if both are known to fit 32 bits.
bounded: Callable[[int], int] = numba.extending.intrinsic(_bounded)
