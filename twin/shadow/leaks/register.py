"""The known leaks. Each is an outflow of the model, and one alarm from when it is sure until it is mended."""

from typing import Any

import numpy as np

from controllers.times import DAY
from twin.arrays import Floats
from twin.network.model import Network
from twin.scenario.shadow import Shadow
from twin.shadow.alarms import Alarms
from twin.shadow.causes import Causes
from twin.shadow.health import Health
from twin.shadow.kalman import Kalman
from twin.shadow.leaks.leak import Leak, Rise
from twin.shadow.leaks.means import Days, Means
from twin.shadow.leaks.search import Search
from twin.shadow.leaks.telling import LEAD, SURE, Teller
from twin.shadow.unknowns import Unknowns

HOLD = DAY  # after a sudden change, before the daily means know it better than the steps did


class Register:
    def __init__(
        self,
        keys: Shadow,
        network: Network,
        u: Unknowns,
        causes: Causes,
        kalman: Kalman,
        health: Health,
        alarms: Alarms,
    ) -> None:
        self._keys, self._u, self._causes, self._kalman = keys, u, causes, kalman
        self._health, self._alarms = health, alarms
        self.teller = Teller(network, causes.nodes, keys.smallest_burst, alarms)
        self._size, sensors = len(network.nodes.ids), len(health.out)
        self.means = Means(u, sensors + len(network.tanks), self._size, network.times.clock_start)
        self.leaks: list[Leak] = []

    @property
    def entries(self) -> list[dict[str, Any]]:
        return [leak.entry() for leak in self.leaks]

    @entries.setter
    def entries(self, entries: list[dict[str, Any]]) -> None:
        self.leaks = [Leak.from_entry(entry) for entry in entries]

    def outflows(self) -> Floats:
        """By node, in L/s."""
        nodes = np.array([leak.node for leak in self.leaks], np.int64)
        return np.bincount(nodes, [leak.flow for leak in self.leaks], self._size).astype(float)

    def running(self) -> list[Leak]:
        return [leak for leak in self.leaks if leak.flow > 0]

    def enter(self, place: int, began: float, size: float, slowly: float) -> Leak:
        """A burst that single steps have shown. It may have grown `slowly`, over so many seconds."""
        leak = Leak(place, [Rise(began - slowly, began, size=size)], held=np.inf, sure_since=began)
        self.leaks.append(leak)
        return leak

    def resize(self, leak: Leak, time: float, began: float, change: float) -> None:
        """Single steps have shown that it grew or shrank."""
        leak.held = began + HOLD
        if leak.flow + change < 0.25 * leak.flow:
            leak.mended, leak.flow = began, 0.0
            self._alarms.clear(leak.alarm, time)
        else:
            leak.rises.append(Rise(began, began, size=change))
            leak.flow += change

    def review(self, time: float, may_raise: bool, inflows: Floats) -> None:
        """Fit all leaks anew, after a quarter of a day. `inflows` are the zones', in L/s."""
        causes, before = self._causes, list(self.leaks)
        if self.means.whole_days() < 2:
            return
        days = self.means.as_days(self._kalman, causes.nodes, self._health.out)
        self.leaks = [leak for leak in self.leaks if leak.mended > days.times[0]]
        variance = np.r_[causes.variance[: causes.first_jump], causes.variance[causes.first_sensor :] / 25]
        for leak in self.leaks:
            leak.places = np.empty(0)
        had, meters = self.outflows(), self._u.is_flow & ~self._u.unchecked
        search = Search(days, variance, causes.first_jump, self.leaks, self._keys.smallest_burst, meters)
        search.improve()
        for leak in before:
            if leak not in self.leaks:
                self._alarms.clear(leak.alarm, time)
        free, moved = [leak for leak in self.leaks if leak.held <= time], np.zeros(len(variance))
        for leak in free:
            size, leak.flow = leak.size_at(search.now), 0.0
            if leak.place >= causes.first_jump:
                moved[leak.place] += self._blame_sensor(leak, time, size, days) if may_raise else 0.0
            elif size > (0.0 if leak.alarm else 2 * leak.doubt):
                leak.node, leak.flow = int(causes.nodes[leak.place]), size
        # No zone leaks more than flows into it.
        placed = np.bincount(self._u.zone, self.outflows(), len(inflows) + 1)
        shares = np.minimum(np.r_[np.maximum(inflows, 0.0), days.demands.max()] / (placed + 1e-9), 1.0)
        for leak in free:
            leak.flow *= float(shares[self._u.zone[leak.node]])
        self.teller.tell_all(self.leaks, time, days, may_raise)
        moved[: causes.first_jump] = (self.outflows() - had)[causes.nodes]
        self._take_from_diffuse(days, moved)

    def _blame_sensor(self, leak: Leak, time: float, size: float, days: Days) -> float:
        """Leave out a sensor that has drifted too far. Gives the drift that is then no longer believed."""
        i = leak.place - self._causes.first_jump
        if (
            not (len(leak.places) and leak.mended == np.inf)
            or self._health.out[i]
            or self._u.is_lone[i]
            or self._u.is_flow[i]
        ):
            return 0.0
        rival = np.logaddexp.reduce(leak.places[: self._causes.first_jump])
        unit = float(self.means.slopes[:, i, self._u.errors.start + i].mean())
        # A leak that is not placed quite right leaves a good part of its effect on the nearest gauge.
        shown = np.abs(self.means.by_outflow[:, i, self._causes.nodes]).mean(axis=0) / max(abs(unit), 1e-9)
        leaks = [one for one in self.leaks if one.place < len(shown)]
        allowance = 0.4 * max(
            (shown[one.place] * np.ptp(one.sizes(days.times)) for one in leaks), default=0.0
        )
        if leak.odds < max(SURE, rival + LEAD) or not self._health.is_far(i, max(abs(size) - allowance, 0.0)):
            return 0.0
        leak.mended, leak.held = time, time + HOLD
        self._health.leave_out(i, time, "drift", size * unit)
        return size

    def _take_from_diffuse(self, days: Days, moved: Floats) -> None:
        """What has been given a place was in the filter's diffuse leakage, and must not count twice."""
        spread = self._u.spread[self._u.diffuse]
        shown = days.diffuse * spread
        normal = shown.T @ shown + 0.01 * np.eye(len(spread))
        self._kalman.values[self._u.diffuse] -= spread * np.linalg.solve(
            normal, shown.T @ (days.signatures @ moved)
        )
