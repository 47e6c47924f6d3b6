"""Past values: the recent steps from memory, and earlier ones of published tags from the history."""

import threading
from collections.abc import Sequence

import numpy as np

from adapters.live.hub import Hub
from adapters.plotting.thinning import peak_rows
from adapters.web.survey import TOTALS, Reading, Survey
from twin.arrays import Floats

MOST_STEPS = 20_000
MOST_BYTES = 48_000_000
_SPANS = 500
_EARLIER_BYTES = 40_000_000  # what one request may read of the history


class Trends:
    """Keeps every published tag, every pressure and flow, and the totals. Any thread may use it."""

    def __init__(self, hub: Hub, survey: Survey) -> None:
        self._hub, network = hub, hub.scenario.model
        names = [
            *(f"node.{name}.pressure" for name in network.nodes.ids),
            *(f"link.{name}.flow" for name in network.links.ids),
        ]
        extra = [i for i, name in enumerate(names) if name not in hub.index]
        self._extra = np.r_[survey.layers["pressure"], survey.layers["flow"]][extra]
        self.columns = {name: i for i, name in enumerate([*hub.names, *(names[i] for i in extra), *TOTALS])}
        rows = max(2, min(MOST_STEPS, MOST_BYTES // (4 * len(self.columns))))
        self._times, self._values = np.empty(rows), np.empty((rows, len(self.columns)), np.float32)
        self._count = 0
        self._lock = threading.Lock()

    def add(self, reading: Reading) -> None:
        frame = reading.frame
        row = np.concatenate([frame.values, reading.values[self._extra], list(reading.totals.values())])
        for name in frame.bad & self._hub.index.keys():
            row[self.columns[name]] = np.nan
        with self._lock, np.errstate(over="ignore"):
            place = self._count % len(self._times)
            self._times[place], self._values[place] = frame.time, row
            self._count += 1

    def since(self, names: Sequence[str], time: float) -> tuple[Floats, Floats]:
        """Times from `time` on, and a column for each name. What is not known is NaN."""
        with self._lock:
            order = np.arange(max(0, self._count - len(self._times)), self._count) % len(self._times)
            oldest, order = self._times[order[0]], order[self._times[order] >= time]
            times = self._times[order]
            values = self._values[order[:, None], [self.columns[name] for name in names]].astype(float)
        kept = peak_rows(values, _SPANS)
        before, earlier = self._earlier(names, time, oldest)
        return np.concatenate([before, times[kept]]), np.vstack([earlier, values[kept]])

    def _earlier(self, names: Sequence[str], since: float, until: float) -> tuple[Floats, Floats]:
        hub = self._hub
        stored = [i for i, name in enumerate(names) if name in hub.index]
        if since >= until or not stored:
            return np.empty(0), np.empty((0, len(names)))
        most = min(_SPANS, max(2, _EARLIER_BYTES // (8 * len(hub.names))))
        times, found = hub.history.trend([names[i] for i in stored], since, np.nextafter(until, -1), most)
        values = np.full((len(times), len(names)), np.nan)
        values[:, stored] = found
        return times, values
