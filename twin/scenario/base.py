"""What every part of a scenario shares."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from pydantic import BaseModel

from controllers import Settings
from twin.errors import did_you_mean

if TYPE_CHECKING:
    from twin.scenario.model import Scenario

KeyPath = tuple[str | int, ...]


class Fault(NamedTuple):
    """A problem with a key, at a path below the section that found it."""

    path: KeyPath
    cause: str
    cure: str = ""


class Section(BaseModel):
    """A frozen group of scenario keys. The docstring under a key is its line in the reference."""

    model_config = Settings.model_config

    def faults(self, scenario: "Scenario") -> Iterator[Fault]:
        """What is wrong with these keys, given the network and the rest of the scenario."""
        return iter(())


def unknown_id(path: KeyPath, what: str, name: str, valid: dict[str, int]) -> Iterator[Fault]:
    """A fault if `name` is not the ID of a `what` (node, link, valve) in `valid`."""
    if name not in valid:
        cure = did_you_mean(name, valid) or "Use an ID from the INP file."
        yield Fault(path, f"the network has no {what} {name!r}", cure)
