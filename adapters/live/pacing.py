"""Keeps simulated time in step with the wall clock, and measures how well that went."""

import math
import threading
import time
from collections.abc import Callable

import numpy as np

from twin.scenario.expectations import FASTEST

_FINEST_S, _BIN_RATIO, _BINS = 1e-6, 1.01, 2600  # lateness from 1 µs to two days, to 1 %


def check_speed(speed: float) -> float:
    """`speed`, if a run can be paced at it. Raises ValueError if not."""
    if not 1 / FASTEST <= speed <= FASTEST:
        raise ValueError(f"the speed must be above 0 and at most {FASTEST:g}, not {speed:g}")
    return speed


class Pacer:
    """Gives each simulated time an absolute deadline, so that lateness never adds up. Any thread may use it.

    With no `speed` the run is in lock-step: there are no deadlines, but it can still be paused.
    """

    def __init__(
        self,
        speed: float | None,
        on_change: Callable[[], None] = lambda: None,
        clock: Callable[[], float] = time.perf_counter,  # on Windows, `monotonic` ticks each 16 ms
    ) -> None:
        self.lockstep = speed is None
        self.speed = 1.0 if speed is None else check_speed(speed)
        self.paused = False
        self.catching_up = (
            False  # with a time that had passed before the clock started. Such steps are not late
        )
        self._on_change, self._clock = on_change, clock
        self._lock = threading.Lock()
        self._anchor = (clock(), 0.0)  # a wall time, and the simulated time that is due then
        self._next = 0.0  # the simulated time that the loop waits for
        self._late = np.zeros(_BINS, dtype=np.int64)  # a histogram, so that memory stays flat
        self._latest_s = 0.0
        self._overruns = 0

    def begin(self, sim_time: float, behind: float = 0.0) -> None:
        """Start the clock: `sim_time` was due this many simulated seconds ago."""
        with self._lock:
            self._anchor, self._next = (self._clock(), sim_time + behind), sim_time
            self.catching_up = behind > 0

    def set_speed(self, speed: float) -> None:
        """Raises ValueError for a speed that cannot be kept, and in lock-step."""
        if self.lockstep:
            raise ValueError("a run in lock-step has no speed: its client writes sim.advance")
        self._change(check_speed(speed), self.paused)

    def set_paused(self, paused: bool) -> None:
        self._change(self.speed, paused)

    def seconds_until(self, sim_time: float) -> float:
        """How long to wait before the step to `sim_time`; negative when it is late."""
        self._next = sim_time
        left = self.seconds_left()
        self.catching_up &= left <= 0
        return left

    def seconds_left(self) -> float:
        """Until the step that the loop waits for."""
        with self._lock:
            if self.paused:
                return math.inf
            wall, simulated = self._anchor
            return 0.0 if self.lockstep else wall + (self._next - simulated) / self.speed - self._clock()

    def count_step(self, late_s: float, busy_s: float, length: float) -> None:
        """Count a step of `length` simulated seconds. It overran if it ended after the next one was due."""
        if not (self.lockstep or self.catching_up):
            place = math.log(max(late_s, _FINEST_S) / _FINEST_S, _BIN_RATIO)
            self._late[min(math.ceil(place), _BINS - 1)] += 1
            self._latest_s = max(self._latest_s, late_s)
            self._overruns += late_s + busy_s > length / self.speed

    def figures(self) -> dict[str, float]:
        """How late steps started, in ms, and how many overran."""
        counted = np.cumsum(self._late)

        def quantile(share: float) -> float:
            bound = _FINEST_S * _BIN_RATIO ** int(np.searchsorted(counted, share * counted[-1]))
            return round(1e3 * min(bound, self._latest_s), 3)

        return {
            "late_p50_ms": quantile(0.5),
            "late_p99_ms": quantile(0.99),
            "late_max_ms": round(1e3 * self._latest_s, 3),
            "overruns": self._overruns,
        }

    def _change(self, speed: float, paused: bool) -> None:
        """Go on from the present moment. A backlog is forgiven, so that slowing down takes effect at once."""
        with self._lock:
            now, (wall, simulated) = self._clock(), self._anchor
            reached = simulated if self.paused else simulated + (now - wall) * self.speed
            self._anchor = (now, min(reached, self._next))
            self.speed, self.paused, self.catching_up = speed, paused, False
        self._on_change()
