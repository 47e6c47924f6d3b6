"""The night-flow method of Gomes, Sá Marques and Sousa (2011), node by node. Flows are in L/s.

QT is all outflow, QL losses, QR billed use, P1 the pressure before and P2 after; n is the time of least flow.

    before:  QL1 = (QT_n − QR_n(P1_n))·(P1/P1_n)^N1     QR1 = QT − QL1
    after:   QL' = (QT_n − QR_n(P2_n))·(P1/P1_n)^N1     QR2 = QT − QL'     QL2 = QL'·(P2/P1)^N1
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twin.arrays import Floats

_REFERENCE = 50.0  # m, at which leaks behind the meter are given
_LEAST = 1e-3  # m


class Split(NamedTuple):
    """A row for each time, and a column for each node."""

    loss: Floats
    billed: Floats


@dataclass(frozen=True, eq=False)
class NightFlow:
    outflow: Floats  # QT
    pressure: Floats  # P1
    night: int
    # Night use by node, at P1_n: behind the meter at 50 m, whatever the pressure, and by the pressure.
    plumbing: Floats
    fixed: Floats
    dependent: Floats
    leak_exponent: float
    use_exponent: float
    unused_as_loss: bool

    def night_loss(self, pressure: Floats) -> Floats:
        """QT_n − QR_n(P). Below 0 where a node's customers are said to take more than flows there."""
        use = self.plumbing * _ratio(pressure, _REFERENCE) ** self.leak_exponent + self.fixed
        use += self.dependent * _ratio(pressure, self.pressure[self.night]) ** self.use_exponent
        loss: Floats = self.outflow[self.night] - use
        return loss

    def before(self) -> Split:
        loss = self._through_the_day(self.pressure[self.night])
        return Split(loss, self.outflow - loss)

    def after(self, pressure: Floats) -> Split:
        unbilled = self._through_the_day(pressure[self.night])
        loss = unbilled if self.unused_as_loss else self.before().loss
        return Split(loss * _ratio(pressure, self.pressure) ** self.leak_exponent, self.outflow - unbilled)

    def _through_the_day(self, at_night: Floats) -> Floats:
        loss = (
            self.night_loss(at_night) * _ratio(self.pressure, self.pressure[self.night]) ** self.leak_exponent
        )
        kept: Floats = loss.clip(0, self.outflow)
        return kept


def _ratio(pressure: Floats, to: Floats | float) -> Floats:
    return np.maximum(pressure, _LEAST) / np.maximum(to, _LEAST)
