"""A law that learns the head loss between its valve and the remote gauge, and so needs no gain.

    outlet pressure − remote pressure = a + b·Q²

The valve is told to hold target + a + b·Q² at its outlet. So it answers a change of demand at once, from its
own flow, and does not chase the noise in the last sample. A bank of Kalman filters follows a and b: one for
each delay that the gauge may have, and each speed at which the network may change. The one that has lately
foretold the gauge best is in charge.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from controllers.interface import Controller, Measurements, Opening, OutletPressure, RemoteSettings
from controllers.memory import Remembering

_LONGEST_DELAY = 3600.0  # s, but between these numbers of control steps
_DELAY_STEPS = (12, 120)
# The variance by which a and b drift in a step, over that of a reading: from a calm network to a hydrant.
_DRIFTS = np.array([[0.0002], [0.01], [0.5]])
_QUIET = 0.3  # the variance of a reading at no flow, over what the usual flow adds to it
_SPEED_MEMORY, _LONG_MEMORY = 20, 300  # in steps
_LEAST_FLOW = 0.01  # L/s
# Where outflow rises with pressure, following all of b·Q² would feed back on itself with a gain near 1.
_FOLLOWED = 0.85
_STORED = ("a", "b", "aa", "ab", "bb", "lately", "overall")


class _Bank:
    """Filters for drop = a + b·x, with a row for each drift and a column for each delay."""

    def __init__(self, delays: int, drop: float, usual: float) -> None:
        ones = np.ones((len(_DRIFTS), delays))
        self.a, self.b = drop * ones, 0 * ones
        self.aa, self.ab, self.bb = 100 * ones, 0 * ones, 10 / usual**2 * ones  # their covariance
        self.lately, self.overall = 0 * ones, 0 * ones  # running sums of each filter's misses

    def learn(self, drop: NDArray[np.float64], x: NDArray[np.float64], usual: float) -> None:
        miss = drop - self.a - self.b * x
        self.aa += _DRIFTS * _QUIET
        self.bb += _DRIFTS / usual**2
        by_a, by_b = self.aa + self.ab * x, self.ab + self.bb * x
        variance = by_a + by_b * x + (_QUIET + (x / usual) ** 2)
        gain_a, gain_b = by_a / variance, by_b / variance
        self.a += gain_a * miss
        self.b += gain_b * miss
        self.aa -= gain_a * by_a
        self.ab -= gain_a * by_b
        self.bb -= gain_b * by_b
        size = np.abs(miss)
        self.lately += size - self.lately / _SPEED_MEMORY
        self.overall += size - self.overall / _LONG_MEMORY

    def best(self) -> tuple[float, float]:
        delay = self.overall.argmin() % self.overall.shape[1]
        drift = self.lately[:, delay].argmin()
        return self.a.item(drift, delay), self.b.item(drift, delay)


class Adaptive(Controller[RemoteSettings], Remembering):
    """Learns the loss to the remote gauge as a + b·Q², and has the valve make up for it as the flow changes.

    While the gauge is bad it goes on by what it has learnt.
    """

    settings_model = RemoteSettings
    memory_key = "adaptive"

    def __init__(self, settings: RemoteSettings) -> None:
        super().__init__(settings)
        self._bank: _Bank | None = None
        self._past = np.empty((2, 0))  # outlet pressure and Q², newest first
        self._usual = 0.0  # the running mean of Q²
        self._steps = 0

    def update(self, m: Measurements) -> OutletPressure | Opening:
        x = m.flow**2
        self._remember(m, x)
        if m.good:
            drop, usual = self._past[0] - m.remote_pressure, max(self._usual, x / 4, _LEAST_FLOW**2)
            self._bank = self._bank or _Bank(len(drop), drop[0], usual)
            self._bank.learn(drop, self._past[1], usual)
        if self._bank is None:
            return Opening(m.opening)
        a, b = self._bank.best()
        rise = _FOLLOWED * max(b, 0.0)
        return OutletPressure(m.target + a + (b - rise) * x, rise)

    def memory(self) -> dict[str, Any]:
        filters = self._bank and {name: getattr(self._bank, name) for name in _STORED}
        return {"filters": filters, "past": self._past, "usual": self._usual, "steps": self._steps}

    def recall(self, memory: dict[str, Any]) -> None:
        self._past, self._usual, self._steps = memory["past"], memory["usual"], memory["steps"]
        self._bank = None if memory["filters"] is None else _Bank(self._past.shape[1], 0.0, 1.0)
        for name in _STORED if self._bank else ():
            getattr(self._bank, name)[:] = memory["filters"][name]

    def _remember(self, m: Measurements, x: float) -> None:
        if not self._steps:
            delays = 1 + int(np.clip(_LONGEST_DELAY / m.step, *_DELAY_STEPS))
            self._past = np.repeat([[m.outlet_pressure], [x]], delays, axis=1)
        self._past[:, 1:] = self._past[:, :-1]
        self._past[:, 0] = m.outlet_pressure, x
        self._steps += 1
        self._usual += (x - self._usual) / min(self._steps, _LONG_MEMORY)
