"""Feeds the accounts of who gets water from a running plant."""

from typing import Any

from twin.hydraulics.elements.layout import Layout
from twin.hydraulics.plant import Plant
from twin.scenario.model import Scenario
from twin.scenario.roof_groups import daily_demand
from twin.simulation.accounts.equity import Equity, Sample
from twin.simulation.extension import Extension, Running, Tables


class SupplyAccounts(Extension):
    name = "supply"

    def __init__(self, scenario: Scenario, plant: Plant, layout: Layout) -> None:
        self._equity = Equity(scenario.model, scenario.roofs, daily_demand(scenario))
        self._plant, self._place, self._scale = plant, layout.node_place, plant.litres / 1000

    def saved(self) -> dict[str, Any]:
        return self._equity.saved()

    def resume(self, saved: dict[str, Any]) -> None:
        self._equity.resume(saved)

    def sample(self, sim: Running) -> None:
        nodes, ledger, place = self._plant.system.nodes, self._plant.ledger, self._place
        volumes = (self._scale * by_node[place] for by_node in (ledger.received, ledger.used, ledger.asked))
        self._equity.add(Sample(sim.time, (nodes.head - nodes.elevation)[place], nodes.wet[place], *volumes))

    def summary(self, sim: Running) -> dict[str, Any]:
        return {"equity": self._equity.summary(self._plant.roofs.started, self._plant.roofs.filled)}

    def tables(self, sim: Running) -> Tables:
        roofs = self._plant.roofs
        return dict(self._equity.tables(roofs.started, roofs.filled, self._scale * roofs.volume))
