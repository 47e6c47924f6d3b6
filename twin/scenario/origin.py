"""Where a scenario came from, so that it can be blamed, varied and written out again."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from twin.errors import Problem
from twin.network.model import Network
from twin.scenario.base import KeyPath
from twin.scenario.paths import locate


@dataclass(frozen=True, eq=False)
class Source:
    """A scenario's keys, and where each was given."""

    file: Path  # the YAML or bare INP file, absolute
    document: dict[str, Any]  # its keys as read, with overrides applied; never changed in place
    lines: dict[KeyPath, int] = field(default_factory=dict)
    overridden: tuple[KeyPath, ...] = ()
    warnings: tuple[Problem, ...] = ()  # what was read in a way that the user should know of

    @property
    def folder(self) -> Path:
        """What the scenario's relative paths start from."""
        return self.file.parent

    def locate(self, name: str) -> Path:
        """The file that a key names."""
        return locate(self.folder, name)

    def problem(self, path: KeyPath, cause: str, cure: str = "") -> Problem:
        """A problem with the key at `path`, placed at its line."""
        line = next((self.lines[path[:n]] for n in range(len(path), 0, -1) if path[:n] in self.lines), None)
        key = ".".join(str(part)[:80] for part in path)
        if any(
            path[: len(changed)] == changed
            or (path not in self.lines and path and changed[: len(path)] == path)
            for changed in self.overridden
        ):
            key, line = f"{key} (as overridden)", None
        return Problem(f"{key}: {cause}" if key else cause, cure, str(self.file), line)


@dataclass(frozen=True, eq=False, kw_only=True)
class Origin(Source):
    network: Network  # as the INP file has it
