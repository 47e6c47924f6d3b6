"""The service level and prices that a study judges by, with defaults where the scenario gives none."""

from dataclasses import dataclass
from typing import Any

from controllers.times import DAY
from twin.network.demands import mean_demand
from twin.scenario.model import Scenario

YEAR = 365  # days
USUAL_MINIMUM = 20.0  # m
_PER_CONNECTION = 0.5  # m³ a day


@dataclass(frozen=True)
class Terms:
    minimum_pressure: float
    production_cost: float
    selling_price: float
    connections: float
    service_pipes: float  # m

    def cost(self, leaked: float, unsold: float) -> float:
        """What it costs to lose these m³, and not to sell those."""
        return self.production_cost * leaked + (self.selling_price - self.production_cost) * unsold

    def unavoidable_losses(self, mains: float, pressure: float) -> float:
        """UARL in m³ a year, for this many m of mains at this mean pressure."""
        return (6.57 * mains / 1000 + 0.292 * self.connections + 9.125 * self.service_pipes / 1000) * pressure


def terms_of(scenario: Scenario, *, benefit_first: bool = False) -> tuple[Terms, dict[str, str]]:
    """The terms, and by key a note on each default taken. `study` and `benefit` stand in for each other."""
    sections = [scenario.study, scenario.benefit][:: -1 if benefit_first else 1]
    notes = {}

    def given(key: str, default: float, note: str) -> float:
        values = [getattr(section, key) for section in sections]
        found: Any = next((value for value in values if value is not None), None)
        if found is None:
            notes[key] = f"{note} Set study.{key}."
        return default if found is None else float(sum(found.values()) if isinstance(found, dict) else found)

    least, why = _least_pressure(scenario)
    minimum = given("minimum_pressure", least, f"The minimum pressure is taken as {least:g} m{why}.")
    cost = given("production_cost", 1.0, "Water is taken to cost 1 a m³.")
    price = given("selling_price", cost, "Water is taken to sell at its cost.")
    guess = round(mean_demand(scenario.model).sum() * DAY / _PER_CONNECTION)
    connections = scenario.study.connections
    if connections is None:
        connections = guess
        notes["connections"] = f"The network is taken to have {guess:,} connections. Set study.connections."
    return Terms(minimum, cost, price, connections, scenario.study.service_pipes), notes


def _least_pressure(scenario: Scenario) -> tuple[float, str]:
    if scenario.demand.pressure_driven:
        return scenario.demand.pressure_driven.required, ", at which demand is met"
    laws = [valve.controller for valve in scenario.valves.values() if valve.controller.node is not None]
    targets = [target for law in laws if (target := getattr(law.settings, "target", None)) is not None]
    return (min(targets), ", the lowest remote target") if targets else (USUAL_MINIMUM, "")
