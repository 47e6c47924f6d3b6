"""Frames and alarms in InfluxDB's line protocol."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta

from adapters.live.messages import Alarm, Frame
from twin.scenario.tags import Tag

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_RENAMED = {"time": "seconds"}  # InfluxDB keeps the name `time` for the time stamp


def escape(text: str) -> str:
    """Text as a tag value. A control character or a last backslash cannot be escaped, and becomes %XX."""
    text = re.sub(r"[\x00-\x1f]|\\\Z", lambda match: f"%{ord(match[0]):02X}", text)
    return re.sub(r"[,= ]", r"\\\g<0>", text)


def nanoseconds(start: datetime, seconds: float) -> int:
    return ((start - _EPOCH) // timedelta(microseconds=1) + round(seconds * 1e6)) * 1000


class Lines:
    """One point for each element and step, with a field for each of its quantities."""

    def __init__(self, tags: Sequence[Tag], run: str) -> None:
        self._run = f"run={escape(run)}"
        self._places = {tag.name: i for i, tag in enumerate(tags)}
        self._points: dict[str, list[tuple[str, int]]] = {}
        for i, tag in enumerate(tags):
            series = ",".join([tag.kind, *([f"id={escape(tag.id)}"] if tag.id else []), self._run])
            field = escape(_RENAMED.get(tag.quantity, tag.quantity))
            self._points.setdefault(series, []).append((field, i))

    def of_frame(self, frame: Frame) -> Iterator[str]:
        """A reading of bad quality is left out."""
        values, stamp = frame.values.tolist(), nanoseconds(frame.start, frame.time)
        for name in frame.bad & self._places.keys():
            values[self._places[name]] = math.nan
        for series, fields in self._points.items():
            if text := ",".join(
                [f"{field}={values[i]!r}" for field, i in fields if math.isfinite(values[i])]
            ):
                yield f"{series} {text} {stamp}"

    def of_alarm(self, alarm: Alarm, start: datetime) -> str:
        texts = {"kind": alarm.kind, "message": alarm.message, "details": json.dumps(dict(alarm.details))}
        fields = ",".join(f"{name}={_quoted(text)}" for name, text in texts.items())
        return f"alarm,id={escape(alarm.id)},{self._run} {fields} {nanoseconds(start, alarm.time)}"


def _quoted(text: str) -> str:
    return '"' + re.sub(r'["\\]', r"\\\g<0>", " ".join(text.splitlines())) + '"'
