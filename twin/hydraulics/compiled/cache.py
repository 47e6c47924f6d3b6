"""Compiled kernels in the user's cache folder, a file for each.

numba's own cache lies beside the source, misses a change in a function that a kernel calls, and trusts what
it reads. This one is keyed by the text of a kernel's module and of every module of ours that it imports, and
each file starts with its checksum. The cache is only a short cut: no trouble with it stops a run.
"""

import logging
import os
import pickle
import re
import sys
from collections.abc import Callable
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any
from zlib import crc32

import numba
from numba.core import caching, serialize
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from platformdirs import user_cache_path

from twin.files.replacing import replacing

log = logging.getLogger(__name__)

_ROOT = Path(__file__).parents[3]
_IMPORT = re.compile(rb"^from ((?:twin|controllers)(?:\.\w+)*) import", re.MULTILINE)


@cache
def sources_of(module: str) -> dict[str, bytes]:
    """The text of this module, and of those that it imports at its top with `from a.module import`."""
    path = _ROOT.joinpath(*module.split("."))
    found = {module: (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_bytes()}
    for name in _IMPORT.findall(found[module]):
        found |= sources_of(name.decode())
    return found


@cache
def _folder(module: str) -> Path:
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("prvtwin", appauthor=False))
    digest = sha256(b"".join(map(_digest, sources_of(module).values()))).hexdigest()[:16]
    return root / "kernels" / f"{numba.__version__}-{sys.implementation.cache_tag}-{digest}"


@cache
def _digest(source: bytes) -> bytes:
    return sha256(source).digest()


@cache
def _say_once(message: str) -> None:
    log.warning("%s", message)


def _checksum(payload: bytes) -> bytes:
    return b"%08x" % crc32(payload)


class KernelCache(caching.NullCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba's own also imports all that compiling needs, which is a quarter of a short run."""
        rtsys.initialize(context)
        file = self._file(signature, context.codegen())
        try:
            stored = file.read_bytes()
        except OSError:
            _say_once("Compiling the solver. This takes about a minute, and is done once.")
            return None
        if len(stored) > 8 and stored[:8] == _checksum(stored[8:]):
            return CompileResult._rebuild(context, *pickle.loads(stored[8:]))
        _say_once(f"The cache in {file.parents[1]} has damaged files, so those kernels are compiled again.")
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # it holds addresses of this process
            return
        file, payload = self._file(signature, compiled.codegen), serialize.dumps(compiled._reduce())
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            with replacing(file) as draft:
                draft.write(_checksum(payload) + payload)
        except OSError as error:
            _say_once(
                f"{file.parents[1]} cannot be written ({error.strerror}), so what it lacks is compiled in "
                "every run. Set NUMBA_CACHE_DIR to a folder that can."
            )

    def _file(self, signature: Any, codegen: Any) -> Path:
        """One for each list of argument types, and each kind of processor."""
        key = sha256(repr((signature, codegen.magic_tuple())).encode()).hexdigest()[:16]
        return _folder(self.function.__module__) / f"{self.function.__name__}-{key}.kernel"
