"""The keys of what stands between the plant and its controller: sensors, the link, watchdogs and actuators.

Each setting of a fault is also a tag, so that an event or a client can change it in mid-run.
"""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, ClassVar, Literal, get_args

from pydantic import Field

from controllers.times import DAY, PositiveSeconds, Seconds
from twin.errors import did_you_mean
from twin.scenario.base import InputProblem, Section
from twin.scenario.codes import Code
from twin.scenario.tags import TABLE, Tag
from twin.scenario.valves import ControllerChoice

if TYPE_CHECKING:
    from twin.scenario.model import Scenario

_LARGE = 1e5
_SENSED = "?"  # stands for the unit of the tag that a sensor reads
_ROWS = {(row.kind, row.quantity): row for row in TABLE}

AdapterName = Literal["opcua", "mqtt", "modbus", "plc"]
CONTROL_ADAPTERS: tuple[AdapterName, ...] = get_args(AdapterName)


def valve_readings(scenario: "Scenario", valve: str) -> dict[str, str]:
    """What a driven valve's controller measures, each with the tag that it comes down to."""
    network = scenario.model
    if valve not in scenario.valves or (link := network.link_index.get(valve)) is None:
        return {}
    inlet, outlet = (network.nodes.ids[ends[link]] for ends in (network.links.start, network.links.end))
    return {
        "remote_pressure": f"node.{scenario.valves[valve].controller.node or outlet}.pressure",
        "inlet_pressure": f"node.{inlet}.pressure",
        "outlet_pressure": f"node.{outlet}.pressure",
        "flow": f"link.{valve}.flow",
        "head_loss": f"valve.{valve}.head_loss",
        "opening": f"valve.{valve}.opening",
    }


def sensed_tags(scenario: "Scenario") -> dict[str, str]:
    """The tags that controllers see through a sensor, with its name. Of two on a tag, it is the first."""
    found = {sensor.true_tag(scenario): name for name, sensor in reversed(scenario.sensors.items())}
    for valve in scenario.valves if found else ():
        readings = valve_readings(scenario, valve).items()
        found |= {f"valve.{valve}.{what}": found[tag] for what, tag in readings if tag in found}
    return found


class Switched(Section):
    """Keys that are the first values of tags."""

    kind: ClassVar[str]
    units: ClassVar[dict[str, str]]  # of the keys that are tags

    def switches(self, name: str = "", sensed_unit: str = "") -> Iterator[Tag]:
        for key, unit in self.units.items():
            field = type(self).model_fields[key]
            low = next((bound.ge for bound in field.metadata if hasattr(bound, "ge")), 0)
            high = next((bound.le for bound in field.metadata if hasattr(bound, "le")), 1)
            words = (field.description or "").rstrip(".")
            tag = Tag(self.kind, key, unit.replace(_SENSED, sensed_unit), low, high, words, writable=True)
            yield tag._replace(whole=field.annotation is bool, id=name, initial=float(getattr(self, key)))


class Sensor(Switched):
    """An instrument, read once each control step. With only `tag` it is perfect until a fault is set."""

    kind = "sensor"
    units: ClassVar = {
        **dict.fromkeys(("noise", "bias", "resolution"), _SENSED),
        "drift": f"{_SENSED}/d",
        "delay": "s",
        "frozen": "",
        "dropout": "",
    }

    tag: str
    """What it measures, such as node.10.pressure. The reading is `sensor.NAME.measured`."""
    noise: float = Field(0.0, ge=0, le=_LARGE)
    """The standard deviation of each reading."""
    bias: float = Field(0.0, ge=-_LARGE, le=_LARGE)
    """Added to each reading."""
    drift: float = Field(0.0, ge=-_LARGE, le=_LARGE)
    """How much the reading's error grows in a day. Back at 0, the sensor is recalibrated."""
    resolution: float = Field(0.0, ge=0, le=_LARGE)
    """Readings are rounded to multiples of this."""
    delay: Seconds = Field(0.0, le=DAY)
    """How late a reading arrives. It is used at the first control step after that."""
    frozen: bool = False
    """Repeats its last reading, with good quality."""
    dropout: float = Field(0.0, ge=0, le=1)
    """The chance that a reading is missing and has bad quality. 1 is a dead sensor."""

    def true_tag(self, scenario: "Scenario") -> str:
        valve, _, quantity = self.tag.removeprefix("valve.").rpartition(".")
        aliases = valve_readings(scenario, valve) if self.tag.startswith("valve.") else {}
        return aliases.get(quantity, self.tag)

    def readings(self, name: str) -> Iterator[Tag]:
        row = _ROWS.get((self.tag.partition(".")[0], self.tag.rpartition(".")[2]), TABLE[0])
        span = (row.unit, row.low, row.high)
        yield Tag("sensor", "measured", *span, f"The reading of {self.tag}, with its faults", id=name)
        yield Tag("sensor", "true", *span, f"What {self.tag} really was", id=name)
        yield Tag("sensor", "good", "", 0, 1, "0 while the reading has bad quality", whole=True, id=name)
        yield from self.switches(name, row.unit)

    def problems(self, scenario: "Scenario") -> Iterator[InputProblem]:
        try:
            tag = scenario.tags.get(self.true_tag(scenario))
        except KeyError as missing:
            yield InputProblem(("tag",), missing.args[0])
            return
        if tag.code in (Code.HELD, Code.TIME, Code.STEP, Code.TARGET, Code.COMMAND):
            yield InputProblem(
                ("tag",), f"no instrument measures {self.tag}", "Name a pressure, flow or level."
            )


class Comms(Switched):
    """The link between the plant and its controllers, built in or outside."""

    kind = "comms"
    units: ClassVar = {"delay": "s", "loss": "", "down": ""}

    delay: Seconds = Field(0.0, le=DAY)
    """How late readings and commands arrive, each way. They are used at the first control step after that."""
    loss: float = Field(0.0, ge=0, le=1)
    """The chance that a control step's readings and commands are lost."""
    down: bool = False
    """An outage: nothing gets through."""
    adapters: list[AdapterName] = Field(list(CONTROL_ADAPTERS))
    """The adapters whose clients are behind the link. The dashboard and the logs never are."""

    def readings(self) -> Iterator[Tag]:
        yield Tag("comms", "good", "", 0, 1, "0 while this step's messages are lost", whole=True)
        yield from self.switches()


class _OfValve(Section):
    def _valve_in(self, named: Mapping[str, Section]) -> str:
        return next(name for name, section in named.items() if section is self)


def _not_driven(scenario: "Scenario", valve: str) -> InputProblem:
    cure = did_you_mean(valve, scenario.valves) or "List it under `valves`."
    return InputProblem((), f"the twin drives no valve {valve!r}", cure)


class Actuator(Switched, _OfValve):
    """Faults of a valve that the twin drives. With no keys it is sound until a fault is set."""

    kind = "actuator"
    units: ClassVar = dict.fromkeys(("stuck", "dead_band", "backlash", "speed"), "")

    stuck: bool = False
    """The valve does not move."""
    dead_band: float = Field(0.0, ge=0, le=1)
    """The valve ignores a command within this share of its stroke from where it is."""
    backlash: float = Field(0.0, ge=0, le=1)
    """Play, as a share of the stroke. The valve trails its command by half of it, either way."""
    speed: float = Field(1.0, ge=0, le=1)
    """The share of its normal speed at which the valve moves."""

    def readings(self, scenario: "Scenario", valve: str) -> Iterator[Tag]:
        return (tag for tag in self.switches(valve) if tag.quantity != "speed" or has_speed(scenario, valve))

    def problems(self, scenario: "Scenario") -> Iterator[InputProblem]:
        valve = self._valve_in(scenario.actuators)
        if valve not in scenario.valves:
            yield _not_driven(scenario, valve)
        elif self.speed < 1 and not has_speed(scenario, valve):
            yield InputProblem(
                ("speed",), "a valve with no speed limit cannot be slowed", "Give it a `stroke_time`."
            )


def has_speed(scenario: "Scenario", valve: str) -> bool:
    """Whether a motor's stroke time or a pilot's needle valves limit how fast it moves."""
    spec = scenario.valves.get(valve)
    return spec is not None and bool(spec.stroke_time or hasattr(spec.controller.settings, "alpha_open"))


class Watchdog(_OfValve):
    """Puts a valve in its fail-safe when commands stop, and hands it back at the next command."""

    timeout: PositiveSeconds
    """How long after the last command it trips, in simulated time. A repeated value is a command."""
    fail_safe: Literal["hold", "open", "close"] | ControllerChoice = "hold"
    """The valve stays, opens, closes, or follows a local law such as {type: fixed, target: 30}."""

    def readings(self, valve: str) -> Iterator[Tag]:
        yield Tag("watchdog", "tripped", "", 0, 1, "1 while the fail-safe is in force", whole=True, id=valve)

    def problems(self, scenario: "Scenario") -> Iterator[InputProblem]:
        valve, law = self._valve_in(scenario.watchdogs), self.fail_safe
        if valve not in scenario.valves:
            yield _not_driven(scenario, valve)
        elif isinstance(law, ControllerChoice):
            if law.build().command_range:
                cure = "Use a law such as {type: fixed, target: 30}."
                yield InputProblem(("fail_safe", "type"), "a fail-safe cannot wait for commands", cure)
            if law.node not in (None, scenario.valves[valve].controller.node):
                cure = "Use the `node` of the valve's controller, or a law that needs none."
                yield InputProblem(("fail_safe", "node"), f"valve {valve} has no gauge at {law.node!r}", cure)
