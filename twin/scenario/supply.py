"""The keys of intermittent supply: roof tanks, rationed sources, and edits to the network."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from pydantic import Field

from twin.network.model import Network, NodeKind
from twin.scenario.base import InputProblem, Section, unknown_id
from twin.scenario.edits import Edits
from twin.scenario.paths import DataFile
from twin.scenario.roof_tanks import RoofTanks
from twin.scenario.sources import RationedSource

if TYPE_CHECKING:
    from twin.scenario.model import Scenario


class SupplyKeys(Section):
    """Top-level keys of the scenario."""

    roof_tanks: list[RoofTanks | DataFile] = Field(default_factory=list)
    """Groups of private tanks, or a CSV file with their keys as its columns, or a list of both."""
    sources: dict[str, RationedSource] = Field(default_factory=dict)
    """Limits on reservoirs, by ID."""
    edits: Edits = Edits()
    """Links to shut and PRVs to insert."""


def edited(scenario: "Scenario") -> Network:
    """The INP's network with the scenario's edits."""
    return scenario.edits.applied_to(scenario.origin.network)


def supply_problems(scenario: "Scenario") -> Iterator[InputProblem]:
    network = scenario.model
    for name in scenario.sources:
        yield from unknown_id(("sources", name), "reservoir", name, network.node_index)
        if name in network.node_index and network.nodes.kind[network.node_index[name]] != NodeKind.RESERVOIR:
            yield InputProblem(
                ("sources", name), f"{name!r} is not a reservoir", "Name one from [RESERVOIRS]."
            )
