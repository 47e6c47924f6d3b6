"""The line between the twin and its clients, with the delay, loss and outage that the `comms` tags give."""

import math
from collections.abc import Mapping

from adapters.live.messages import Frame
from twin.bench.comms import Downlink
from twin.hydraulics.operation.clock import INSTANT
from twin.scenario.model import Scenario

# These belong to the bench and not to the plant, so they pass: an outage can be ended, and lock-step goes on.
_BENCH = ("sim.", "comms.")


class Link:
    """The hub calls it under its lock, so it needs none of its own and must not block."""

    def __init__(self, scenario: Scenario, index: Mapping[str, int]) -> None:
        """`index` gives each published tag's place in a frame."""
        behind = scenario.comms.adapters if scenario.comms and "comms.good" in index else []
        self._lines: dict[str, Downlink[Frame]] = {key: Downlink() for key in behind}
        self._index, self._tc = index, scenario.tc
        tags = [scenario.tags.get(name) for name in index] if behind else []
        switches = {tag.name for tag in tags if tag.writable and tag.kind in ("sensor", "actuator")}
        self._passing = {name for name in index if name.startswith(_BENCH)} | switches
        self._fresh = [index[name] for name in self._passing]
        self._readings = frozenset(tag.name for tag in tags if not tag.writable) - self._passing

    def inward(self, key: str, tag: str, frame: Frame) -> int | None:
        """By how many steps a write through the adapter `key` is delayed, or None if it is lost."""
        if key not in self._lines or tag in self._passing:
            return 0
        delay, good = self._state(frame)
        return math.ceil((delay - INSTANT) / self._tc) if good else None

    def outward(self, key: str, frame: Frame) -> Frame:
        """What the adapter `key` is shown of this step. A lost one has old readings of bad quality."""
        if key not in self._lines:
            return frame
        delay, good = self._state(frame)
        seen = self._lines[key].carry(frame, frame.time, delay, good)
        values = seen.values.copy()
        values[self._fresh] = frame.values[self._fresh]
        return frame._replace(values=values, bad=seen.bad if good else seen.bad | self._readings)

    def _state(self, frame: Frame) -> tuple[float, bool]:
        return frame.values.item(self._index["comms.delay"]), bool(frame.values[self._index["comms.good"]])
