"""The bench's extensions, in the order in which a control step passes through them."""

from collections.abc import Iterator

from twin.bench.actuators import FaultyActuator
from twin.bench.comms import FaultyLink
from twin.bench.sensors import Sensors
from twin.bench.watchdog import ValveWatchdog
from twin.extension import Extension
from twin.scenario.model import Scenario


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
