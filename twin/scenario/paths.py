"""Keys that name a file. Its path starts from the scenario's folder, and moves with the scenario."""

from enum import Enum, auto
from pathlib import Path
from typing import Annotated


class FileKey(Enum):
    DATA = auto()
    OTHER = auto()


DataFile = Annotated[str, FileKey.DATA]
"""A file that the numbers depend on. It is copied into the results folder."""

RelativePath = Annotated[str, FileKey.OTHER]
"""Any other file or folder, such as a key or a password file. It is never copied."""


def locate(folder: Path, name: str) -> Path:
    """The file that a scenario in `folder` means by `name`, also if it was written on Windows."""
    path = folder / name
    if name.startswith(("~/", "~\\")):
        path = Path.home() / name[2:]
    return Path(str(path).replace("\\", "/")) if "\\" in name and not path.exists() else path
