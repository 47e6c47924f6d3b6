"""A reading in an MQTT message: a plain number, or JSON with its time stamp and quality."""

import json
import math
from datetime import tzinfo
from typing import Any

import numpy as np

from twin.files.stamps import from_number, read_stamps
from twin.scenario.shadow import Sensor
from twin.shadow.words import is_good, switch_state

_VALUES = ("value", "val", "v")
_STAMPS = ("timestamp", "stamp", "ts", "time", "t")
_QUALITIES = ("quality", "q", "status")
_ABSENT: Any = object()


def parse(payload: bytes | bytearray) -> Any:
    """JSON, or else the text."""
    text = payload.decode("utf-8-sig", "replace").strip("\0")
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def reading(
    message: Any, sensor: Sensor, zone: tzinfo, start: float | None
) -> tuple[float | None, float] | None:
    """The time stamp, if it has one, and the value: NaN if it is bad. None if it has nothing of this sensor.

    Raises ValueError for a time stamp that cannot be read.
    """
    if not isinstance(message, dict | list):
        return None if sensor.path else (None, _number(message))
    name = sensor.column or sensor.tag
    usual = (name, f"tags.{name}", sensor.tag, f"tags.{sensor.tag}", *_spellings(_VALUES))
    trails = (_trail(message, path) for path in ([sensor.path] if sensor.path else usual))
    if not (trail := next(filter(None, trails), None)):
        return None
    if isinstance(trail[-1], dict):
        trail.append(_nearest(trail[-1:], _VALUES))
    stamp = _nearest(trail[:-1], _STAMPS)
    if sensor.time_path:
        stamp = (_trail(message, sensor.time_path) or [None])[-1]
    quality = _nearest(trail[:-1], _QUALITIES[: 2 if sensor.tag.endswith(".status") else 3])
    good = quality is _ABSENT or quality is None or is_good(str(quality))
    return None if stamp is _ABSENT else _seconds(stamp, zone, start), _number(
        trail[-1]
    ) if good else math.nan


def _trail(message: Any, path: str) -> list[Any] | None:
    """Everything from the message down to the end of a dotted path. A key may hold dots."""
    if not path:
        return [message]
    parts = path.split(".")
    for count in range(len(parts), 0, -1):
        key, inner = ".".join(parts[:count]), _ABSENT
        if isinstance(message, dict):
            inner = message.get(key, _ABSENT)
        elif isinstance(message, list) and key.isdecimal() and int(key) < len(message):
            inner = message[int(key)]
        if inner is not _ABSENT and (rest := _trail(inner, ".".join(parts[count:]))):
            return [message, *rest]
    return None


def _nearest(trail: list[Any], keys: tuple[str, ...]) -> Any:
    """The value of one of these keys, in any case, in the innermost object that has one."""
    for level in reversed(trail):
        if isinstance(level, dict):
            for spelling in _spellings(keys):
                if spelling in level:
                    return level[spelling]
    return _ABSENT


def _spellings(keys: tuple[str, ...]) -> list[str]:
    return [spelling for key in keys for spelling in (key, key.title(), key.upper())]


def _number(value: Any) -> float:
    try:
        if not isinstance(value, str):
            return float(value)
        state = switch_state(value)
        return float(value.replace(",", ".")) if state is None else state
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _seconds(stamp: Any, zone: tzinfo, start: float | None) -> float:
    found, origin = math.nan, math.nan if start is None else start
    if isinstance(stamp, str):
        found = float(read_stamps([stamp], np.zeros(1, np.int64), zone, None, origin)[0])
    elif isinstance(stamp, int | float) and 0 <= stamp < 1e20:
        found = from_number(stamp, origin)
    if not 0 < found < 7e9:
        raise ValueError(
            f"{stamp!r:.60} is not a time stamp. Send ISO 8601 or Unix time, or set `time_path` or `start`"
        )
    return found
