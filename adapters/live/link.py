"""The line between the twin and its clients, where delay, loss and outage can be put in."""

from collections.abc import Mapping

from adapters.live.messages import Frame
from twin.scenario.model import Scenario


class Link:
    """A perfect line. The hub calls it under its lock, so it needs none of its own and must not block."""

    def __init__(self, scenario: Scenario, index: Mapping[str, int]) -> None:
        """`index` gives each published tag's place in a frame."""

    def inward(self, key: str, tag: str, frame: Frame) -> int | None:
        """By how many steps a write through the adapter `key` is delayed, or None if it is lost."""
        return 0

    def outward(self, key: str, frame: Frame) -> Frame | None:
        """What the adapter `key` is shown of this step, or None for nothing."""
        return frame
