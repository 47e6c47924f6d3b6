"""What benchmarks share. A topic's `measure()` yields figures."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """One measurement. With a peer, the ratio is peer / value: how many times faster or smaller ours is."""

    name: str
    value: float
    unit: str
    peer: float | None = None
    peer_name: str = ""
    floor: float | None = None  # the least ratio; without a peer, the least value
    limit: float | None = None  # the greatest value

    @property
    def ratio(self) -> float | None:
        return None if self.peer is None else self.peer / self.value

    @property
    def met(self) -> bool:
        judged = self.value if self.ratio is None else self.ratio
        return (self.floor is None or judged >= self.floor) and (
            self.limit is None or self.value <= self.limit
        )


def best_of(times: int, work: Callable[[], object], clock: Callable[[], float] = time.perf_counter) -> float:
    """The shortest of several runs, in s."""
    spans = []
    for _ in range(times):
        started = clock()
        work()
        spans.append(clock() - started)
    return min(spans)
