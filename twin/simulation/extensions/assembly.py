"""A scenario's extensions, in the order in which a control step passes through them."""

from collections.abc import Iterator

from twin.hydraulics.elements.layout import Layout
from twin.hydraulics.plant import Plant
from twin.scenario.model import Scenario
from twin.simulation.extension import Extension
from twin.simulation.extensions.actuators import FaultyActuator
from twin.simulation.extensions.comms import FaultyLink
from twin.simulation.extensions.sensors import Sensors
from twin.simulation.extensions.sharing import SharedZone, sharing_groups
from twin.simulation.extensions.supply import SupplyAccounts
from twin.simulation.extensions.watchdog import ValveWatchdog


def extensions_of(scenario: Scenario, plant: Plant, layout: Layout) -> Iterator[Extension]:
    """Sensors, the link, the controller, the link again, the watchdog, the actuator; then the rest."""
    if scenario.sensors or scenario.actuators or scenario.comms or scenario.watchdogs:
        yield (sensors := Sensors(scenario))
        if scenario.comms:
            yield FaultyLink(scenario)
        for valve in scenario.watchdogs:
            yield ValveWatchdog(scenario, valve, sensors)
        for valve in scenario.actuators:
            yield FaultyActuator(valve)
    for group in sharing_groups(scenario) if scenario.sharing.enabled else ():
        yield SharedZone(scenario, group)
    if scenario.intermittent:
        yield SupplyAccounts(scenario, plant, layout)
