"""What every part of a scenario shares."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from pydantic import BaseModel

from controllers import Settings
from twin.errors import did_you_mean

if TYPE_CHECKING:
    from twin.scenario.model import Scenario
    from twin.scenario.tags import Tag

KeyPath = tuple[str | int, ...]


class InputProblem(NamedTuple):
    """A problem with a key, at a path below the section that found it."""

    path: KeyPath
    cause: str
    cure: str = ""


class Section(BaseModel):
    """A frozen group of scenario keys. The docstring under a key is its line in the reference."""

    model_config = Settings.model_config

    def problems(self, scenario: "Scenario") -> Iterator[InputProblem]:
        """What is wrong with these keys, given the network and the rest of the scenario."""
        return iter(())

    def own_tags(self, scenario: "Scenario") -> Iterator["Tag"]:
        """The tags that these keys bring into being, beside the plant's."""
        return iter(())


def sections(value: object, path: KeyPath = ()) -> Iterator[tuple[KeyPath, Section]]:
    """Every section in `value`, at any depth, with its path."""
    if isinstance(value, Section):
        yield path, value
        for name, field in type(value).model_fields.items():
            yield from sections(getattr(value, name), (*path, field.alias or name))
    elif isinstance(value, dict | list | tuple):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from sections(item, (*path, key))


def unknown_id(path: KeyPath, what: str, name: str, valid: dict[str, int]) -> Iterator[InputProblem]:
    """A problem if `name` is not the ID of a `what` (node, link, valve) in `valid`."""
    if name not in valid:
        cure = did_you_mean(name, valid) or "Use an ID from the INP file."
        yield InputProblem(path, f"the network has no {what} {name!r}", cure)
