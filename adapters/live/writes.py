"""Outside writes on their way to the plant: how fast they may come, and where they wait."""

import time
from collections.abc import Iterable

from adapters.live.messages import Busy, Write

ADVANCE = "sim.advance"
_MOST_SOURCES = 1000


class RateLimit:
    """A token bucket for each source, which holds one second's writes."""

    def __init__(self, per_second: int) -> None:
        self._rate = per_second
        self._buckets: dict[str, tuple[float, float]] = {}  # tokens left, and when

    def spend(self, source: str, count: int) -> None:
        """Raises Busy if the source has no allowance left. A large request may overdraw it."""
        now = time.monotonic()
        tokens, then = self._buckets.get(source, (self._rate, now))
        tokens = min(self._rate, tokens + (now - then) * self._rate)
        if tokens < 1:
            raise Busy(
                f"More than {self._rate} writes a second. Write less often, or raise limits.write_rate."
            )
        if source not in self._buckets and len(self._buckets) >= _MOST_SOURCES:
            del self._buckets[next(iter(self._buckets))]
        self._buckets[source] = (tokens - count, now)

    def renew(self) -> None:
        self._buckets.clear()


class Inbox:
    """Writes by the step that they count for. Of several to one tag in one step, the last stands."""

    def __init__(self, step: int = 0) -> None:
        self.step = step  # what a write that arrives now counts for
        self._due: dict[int, dict[str, float]] = {}

    def add(self, writes: Iterable[Write]) -> None:
        for write in writes:
            if write.step is not None:
                due = self._due.setdefault(write.step, {})
                due.pop(write.tag, None)
                due[write.tag] = write.value

    def waiting(self) -> dict[str, float]:
        """The writes for the coming step."""
        return self._due.get(self.step, {})

    def take(self) -> dict[str, float]:
        """Close the coming step to further writes, and hand over its own."""
        self.step += 1
        return self._due.pop(self.step - 1, {})
