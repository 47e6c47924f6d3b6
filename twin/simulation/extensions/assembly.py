"""The bench's extensions, in the order in which a control step passes through them."""

from collections.abc import Iterator

from twin.scenario.model import Scenario
from twin.simulation.extension import Extension
from twin.simulation.extensions.actuators import FaultyActuator
from twin.simulation.extensions.comms import FaultyLink
from twin.simulation.extensions.sensors import Sensors
from twin.simulation.extensions.watchdog import ValveWatchdog


def extensions(scenario: Scenario) -> Iterator[Extension]:
    """Sensors, the link, the controller, the link again, the watchdog, the actuator."""
    sensors = Sensors(scenario)
    yield sensors
    if scenario.comms:
        yield FaultyLink(scenario)
    for valve in scenario.watchdogs:
        yield ValveWatchdog(scenario, valve, sensors)
    for valve in scenario.actuators:
        yield FaultyActuator(valve)
