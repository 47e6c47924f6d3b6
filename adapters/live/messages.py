"""What passes between a live run and its adapters."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from twin.arrays import Floats


class Frame(NamedTuple):
    """The value of every published tag after one step. Nobody changes `values` once it is published."""

    step: int  # rises from frame to frame
    time: float  # s since `start`
    start: datetime  # the time stamp of second 0, in UTC
    values: Floats  # in the order of the hub's tags
    bad: frozenset[str] = frozenset()  # the tags whose reading has bad quality

    @property
    def stamp(self) -> datetime:
        return self.start + timedelta(seconds=self.time)


class Write(NamedTuple):
    """An outside write, as the journal has it."""

    step: int | None  # it is applied when this many steps are done; None if the link lost it
    tag: str
    value: float
    source: str  # the adapter's key, then whatever it knows of the client
    received: float  # Unix time


class Alarm(NamedTuple):
    """Something that an operator should see. Raising one with the same `id` again updates it."""

    id: str
    time: float  # s since the start
    kind: str
    message: str
    details: Mapping[str, Any] = {}  # anything that JSON can hold

    def as_json(self) -> dict[str, Any]:
        return {**self.details, "id": self.id, "time": self.time, "kind": self.kind, "message": self.message}


class Busy(Exception):
    """A sound write that cannot be taken now: the client is past its write rate, or the run is over."""
