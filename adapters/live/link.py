"""What controllers' clients get of the plant: sensors' readings, over a link with delay, loss and outage."""

import math
from collections.abc import Mapping

from adapters.live.history import History
from adapters.live.messages import Frame
from controllers.times import INSTANT
from twin.scenario.instruments import CONTROL_ADAPTERS, sensed_tags
from twin.scenario.model import Scenario
from twin.simulation.extensions.comms import Downlink

# These belong to the bench and not to the plant, so they pass: an outage can be ended, and lock-step goes on.
_BENCH = ("sim.", "comms.")


class Link:
    """The hub calls it under its lock, so it needs none of its own and must not block."""

    def __init__(self, scenario: Scenario, index: Mapping[str, int]) -> None:
        """`index` gives each published tag's place in a frame."""
        behind = scenario.comms.adapters if scenario.comms and "comms.good" in index else []
        self._lines: dict[str, Downlink[Frame]] = {key: Downlink() for key in behind}
        self._index, self._tc = index, scenario.tc
        readings = {tag: f"sensor.{name}.measured" for tag, name in sensed_tags(scenario).items()}
        self._sensed = {
            tag: reading for tag, reading in readings.items() if tag in index and reading in index
        }
        tags = [scenario.tags.get(name) for name in index] if behind else []
        switches = {tag.name for tag in tags if tag.writable and tag.kind in ("sensor", "actuator")}
        self._passing = {name for name in index if name.startswith(_BENCH)} | switches
        self._fresh = [index[name] for name in self._passing]
        self._readings = frozenset(tag.name for tag in tags if not tag.writable) - self._passing

    def resume(self, history: History, frame: Frame) -> None:
        """Put the steps that were under way, when a run stopped at `frame`, back on the link."""
        if self._lines and frame.step:
            count = self._steps_late(frame)
            for earlier in history.frames(frame.step - count - 1, count):
                for key in self._lines if earlier.step < frame.step else ():
                    self.outward(key, earlier)

    def inward(self, key: str, tag: str, frame: Frame) -> int | None:
        """By how many steps a write through the adapter `key` is delayed, or None if it is lost."""
        if key not in self._lines or tag in self._passing:
            return 0
        return self._steps_late(frame) if self._is_good(frame) else None

    def outward(self, key: str, frame: Frame) -> Frame:
        """What the adapter `key` is shown of this step. A lost one has old readings of bad quality."""
        if self._sensed and key in CONTROL_ADAPTERS:
            frame = self._as_measured(frame)
        if key not in self._lines:
            return frame
        seen, good = self._lines[key].carry(frame, frame.time, self._delay(frame), self._is_good(frame))
        values = seen.values.copy()
        values[self._fresh] = frame.values[self._fresh]
        return frame._replace(values=values, bad=seen.bad if good else seen.bad | self._readings)

    def _as_measured(self, frame: Frame) -> Frame:
        values = frame.values.copy()
        for tag, reading in self._sensed.items():
            values[self._index[tag]] = values[self._index[reading]]
        bad = {tag for tag, reading in self._sensed.items() if reading in frame.bad}
        return frame._replace(values=values, bad=frame.bad | bad)

    def _is_good(self, frame: Frame) -> bool:
        return bool(frame.values[self._index["comms.good"]])

    def _delay(self, frame: Frame) -> float:
        return frame.values.item(self._index["comms.delay"])

    def _steps_late(self, frame: Frame) -> int:
        return math.ceil((self._delay(frame) - INSTANT) / self._tc)
