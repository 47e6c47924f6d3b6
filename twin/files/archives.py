"""NumPy .npz archives of named arrays and JSON. Reading one runs no code."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]


def to_archive(arrays: Mapping[str, Any]) -> bytes:
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file.getvalue()


def from_archive(stored: bytes) -> Arrays:
    """Raises ValueError if these bytes are no archive, or a damaged one."""
    try:
        with np.lib.npyio.NpzFile(io.BytesIO(stored)) as archive:
            if damaged := archive.zip and archive.zip.testzip():
                raise ValueError(f"{damaged} fails its checksum")
            return {name: np.asarray(archive[name]) for name in archive}
    except (EOFError, OSError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(str(error)) from error


def json_member(value: object) -> NDArray[np.uint8]:
    """JSON as the bytes of an array. NumPy's numbers become plain ones."""
    return np.frombuffer(json.dumps(value, default=lambda number: number.item()).encode(), np.uint8)
