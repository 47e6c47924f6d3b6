"""Compiling kernels with numba, and keeping them in the user's cache folder.

numba's own cache lies beside the source and misses a change in a function that a kernel calls. This one is
keyed by the text of a kernel's module and of every module of ours that it imports.
"""

import atexit
import logging
import os
import re
import shutil
import tempfile
from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching
from numba.core.runtime import rtsys
from platformdirs import user_cache_path

F = TypeVar("F", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[3]
_IMPORT = re.compile(rb"^from ((?:twin|controllers)(?:\.\w+)+) import", re.MULTILINE)
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}  # NaN and infinity keep their meaning


@cache
def _digest(module: str) -> str:
    source = _ROOT.joinpath(*module.split(".")).with_suffix(".py").read_bytes()
    imported = "".join(_digest(name.decode()) for name in _IMPORT.findall(source))
    return sha256(source + imported.encode()).hexdigest()[:16]


@cache
def _cache_folder() -> Path:
    folder = (
        Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("prvtwin", appauthor=False)) / "kernels"
    )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        logging.getLogger("twin").warning(
            "%s cannot be written, so every run compiles. Set NUMBA_CACHE_DIR to a folder that can.", folder
        )
        folder = Path(tempfile.mkdtemp(prefix="prvtwin-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@cache
def _announce() -> None:
    logging.getLogger("twin").warning("Compiling the solver. This takes about a minute, and is done once.")


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._py_file, self._module = file, function.__module__

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function, file)

    def ensure_cache_path(self) -> None:
        os.makedirs(self.get_cache_path(), exist_ok=True)

    def get_cache_path(self) -> str:
        return str(_cache_folder() / f"{numba.__version__}-{_digest(self._module)}")

    def get_source_stamp(self) -> str:
        return _digest(self._module)

    def get_disambiguator(self) -> str:
        return "0"


class _CacheFiles(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _CacheFiles

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba's own also imports all that compiling needs, which is a quarter of a short run."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            if compiled := self._load_overload(signature, context):
                return compiled
        _announce()
        return None


def _widened(argument: Any) -> Any:
    return numba.int64 if isinstance(argument, numba.types.Integer) else numba.types.unliteral(argument)


def _compile(function: F, **options: Any) -> F:
    dispatcher = numba.njit(
        function, nogil=True, error_model="numpy", fastmath=_FAST_MATH, no_cfunc_wrapper=True, **options
    )
    dispatcher._cache = _Cache(function)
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
