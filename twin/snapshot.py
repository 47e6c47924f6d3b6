"""The whole state of a simulation at one time, and its stored form."""

import io
import pickle
import zipfile
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twin.errors import InputError, Problem

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Snapshot:
    """It holds the controllers' attributes as a pickle, so open only snapshots that you trust."""

    arrays: dict[str, NDArray[Any]]  # the plant's state by name, with the numbering of its nodes and links
    objects: bytes  # the attributes of the controllers and extensions

    def to_bytes(self) -> bytes:
        """A NumPy .npz archive."""
        members: dict[str, Any] = {
            "format": np.array(FORMAT),
            "objects": np.frombuffer(self.objects, np.uint8),
            **self.arrays,
        }
        file = io.BytesIO()
        np.savez(file, **members)
        return file.getvalue()

    @classmethod
    def from_bytes(cls, stored: bytes) -> "Snapshot":
        try:
            arrays = dict(np.load(io.BytesIO(stored)))
            version = int(arrays.pop("format"))
            objects = arrays.pop("objects").tobytes() if version <= FORMAT else b""
        except (ValueError, KeyError, TypeError, EOFError, OSError, zipfile.BadZipFile) as error:
            raise InputError(Problem("this is not a snapshot, or it is damaged", "Use another.")) from error
        if version > FORMAT:
            raise InputError(
                Problem(f"snapshot format {version} is newer than this release", "Upgrade prvtwin.")
            )
        return cls(arrays, objects)

    def attributes(self) -> Any:
        return pickle.loads(self.objects)
