"""The keys of the test bench."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from twin.scenario.base import Section
from twin.scenario.connections import Switch
from twin.scenario.expectations import Case, Expectation, UnderTest
from twin.scenario.instruments import Actuator, Comms, Sensor, Watchdog
from twin.scenario.tags import Tag

if TYPE_CHECKING:
    from twin.scenario.model import Scenario

_MOST = 1e12

Name = Annotated[str, Field(pattern=r"^[\w.-]+$", max_length=100)]


class BenchKeys(Section):
    """Top-level keys of the scenario."""

    sensors: dict[Name, Sensor] = Field(default_factory=dict)
    """Instruments and their faults, by a name of your choice. Controllers see their readings."""
    actuators: dict[str, Actuator] = Field(default_factory=dict)
    """Faults of the valves that the twin drives, by valve."""
    comms: Annotated[Comms | None, Switch] = None
    """Delay, loss and outage on the link to the controllers. `true` is a sound link that can be cut."""
    watchdogs: dict[str, Watchdog] = Field(default_factory=dict)
    """What each valve does when its commands stop, by valve."""
    signals: dict[Name, Annotated[float, Field(ge=-_MOST, le=_MOST)]] = Field(default_factory=dict)
    """A PLC's alarms and switches, each with its first value: the writable tag `signal.NAME.value`."""
    expect: list[Expectation] = Field(default_factory=list)
    """What `twin test` judges."""
    cases: dict[str, Case] = Field(default_factory=dict)
    """A suite, by name: `twin test` runs the scenario once for each."""
    under_test: UnderTest = Field(default_factory=UnderTest)
    """The outside controller that `twin test` runs against."""

    def own_tags(self, scenario: "Scenario") -> Iterator[Tag]:
        yield from super().own_tags(scenario)
        for name, sensor in self.sensors.items():
            yield from sensor.readings(name)
        for valve, actuator in self.actuators.items():
            yield from actuator.readings(scenario, valve)
        if self.comms:
            yield from self.comms.readings()
        for valve, watchdog in self.watchdogs.items():
            yield from watchdog.readings(valve)
        for name, first in self.signals.items():
            words = "Held for a controller; it has no effect on the plant"
            yield Tag("signal", "value", "", -_MOST, _MOST, words, writable=True, id=name, initial=first)
