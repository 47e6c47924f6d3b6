"""The `sharing` key: how valves that feed one zone work together."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from twin.scenario.base import InputProblem, Section, unknown_id

if TYPE_CHECKING:
    from twin.scenario.model import Scenario


class Sharing(Section):
    """Valves under remote laws that feed one zone keep their outlet heads in step, and so share its flow."""

    enabled: bool = True
    """With `false`, each law sees only its own gauge, as separate controllers would."""
    offsets: dict[str, Annotated[float, Field(ge=-200, le=200)]] = Field(default_factory=dict)
    """By valve: m of outlet head above the others. Default: as the INP's settings differ."""

    def problems(self, scenario: "Scenario") -> Iterator[InputProblem]:
        for name in self.offsets:
            yield from unknown_id(("offsets", name), "valve", name, scenario.tags.elements("valve"))
