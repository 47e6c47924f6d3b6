"""Times in a report: dates if the scenario has a `start`, and otherwise the time since second 0."""

from datetime import datetime, timedelta, tzinfo

import numpy as np

from adapters.durations import clock
from adapters.report.parts import Spec
from controllers.times import DAY, HOUR
from twin.arrays import Floats

_UNITS = ((4 * DAY, DAY, "days"), (3 * HOUR, HOUR, "hours"), (1200, 60, "minutes"), (0, 1, "seconds"))
_SLOT = 900  # clocks change only at a quarter of an hour


class Timeline:
    def __init__(self, end: float, start: datetime | None, zone: tzinfo) -> None:
        self.end, self._zone = end, zone
        self._start = start if end >= 3 * HOUR else None
        self._size, self._unit = next((size, unit) for least, size, unit in _UNITS if end >= least)

    @property
    def axis(self) -> Spec:
        if self._start:
            return {"type": "date", "hoverformat": "%-d %b %Y, %H:%M:%S", "title": {"text": str(self._zone)}}
        axis: Spec = {"title": {"text": f"{self._unit} from the start"}, "hoverformat": ".5~g"}
        if self._size == HOUR and self.end > 12 * HOUR:
            axis["dtick"] = 3 if self.end <= 30 * HOUR else 6 if self.end <= 60 * HOUR else 12
        return axis

    def x(self, times: Floats) -> Floats:
        """Places on the axis. plotly knows no time zones, so a date is given as the local clock's ms."""
        if not self._start:
            return times / self._size
        unix = self._start.timestamp() + times
        slots, slot = np.unique(unix // _SLOT, return_inverse=True)
        offsets = [datetime.fromtimestamp(_SLOT * one, self._zone).utcoffset() for one in slots.tolist()]
        places: Floats = 1000 * (
            unix + np.array([one.total_seconds() if one else 0 for one in offsets])[slot]
        )
        return places

    def at(self, time: float) -> float:
        return self.x(np.array([time], float)).item()

    def text(self, time: float) -> str:
        if not self._start:
            return clock(time)
        moment = (self._start + timedelta(seconds=time)).astimezone(self._zone)
        return f"{moment:%H:%M}{f':{moment:%S}' if moment.second else ''} on {moment.day} {moment:%b %Y}"
