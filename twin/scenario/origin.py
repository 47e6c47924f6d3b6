"""Where a scenario came from, so that it can be blamed, varied and written out again."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from twin.errors import Problem
from twin.network.model import Network
from twin.scenario.base import KeyPath


@dataclass(frozen=True, eq=False)
class Origin:
    file: Path  # the YAML or bare INP file, absolute
    document: dict[str, Any]  # its keys as read, with overrides applied
    network: Network  # as the INP file has it
    lines: dict[KeyPath, int] = field(default_factory=dict)

    @property
    def folder(self) -> Path:
        """What the scenario's relative paths start from."""
        return self.file.parent

    def problem(self, path: KeyPath, cause: str, cure: str = "") -> Problem:
        """A problem with the key at `path`, placed at its line."""
        line = next((self.lines[path[:n]] for n in range(len(path), 0, -1) if path[:n] in self.lines), None)
        key = ".".join(map(str, path))
        return Problem(f"{key}: {cause}" if key else cause, cure, str(self.file), line)
