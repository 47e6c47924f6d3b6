"""Whether an estimate may be published as good, and if not, why."""

import numpy as np

from controllers.times import HOUR
from twin.arrays import Flags, Floats, Ints
from twin.network.demands import demand_nodes
from twin.shadow.alarms import Alarms
from twin.shadow.model import Model
from twin.shadow.sensors import Sensors

VACUUM, HIGHEST = -10.0, 1000.0  # m of pressure that water in a main can have
FALLBACK = "fallback"  # the subject of its alarm
_GAUGES_OFF, _GAUGE_OFF = 1.0, 2.5  # m, beyond their noise: the RMS of all, and any one
_METER_OFF = 0.25  # of the largest metered flow
_MOST_WRONG = 0.25  # of the nodes with demand. More show that a boundary's reading is wrong
_NOISE = 4.0  # standard deviations
_LASTING = (3, HOUR / 2)  # steps and time without a good estimate, for an alarm


class Quality:
    """`why` says what is wrong with the last step's estimate. It is "" if that is good."""

    def __init__(self, model: Model, sensors: Sensors, alarms: Alarms) -> None:
        self._model, self._sensors, self._alarms = model, sensors, alarms
        self._has_demand = np.isin(np.arange(model.size), demand_nodes(model.network))
        self.why, self.first_why, self.first_at = "", "", np.nan
        self.fallen_back, self.in_a_row, self.since = 0, 0, 0.0
        # Nodes at which the file itself gives no sound pressure, as by a wrong elevation.
        self.wrong_in_file = np.zeros(model.size, bool)

    def fault(self, solved: bool, readings: Floats, expected: Floats, believed: Flags) -> str:
        """Of the model as it was last solved."""
        if not solved:
            return "the corrected model did not converge"
        beyond = np.where(self.wrong_in_file, 0.0, self._beyond())
        if beyond.any():
            worst = int(beyond.argmax())
            name, pressure = self._model.network.nodes.ids[worst], self._pressures()[worst]
            return f"it has {pressure:.0f} m at node {name}, which water cannot have"
        return self._misfit(readings, expected, believed)

    def impossible(self) -> Ints:
        """The nodes with demand whose pressure no main can have."""
        return np.flatnonzero(self._beyond())

    def blame_file(self, nodes: Ints) -> bool:
        """With the uncorrected model solved: whether it, too, has no sound pressure at any such node."""
        new, pressures = np.zeros_like(self.wrong_in_file), self._pressures()[nodes]
        new[nodes] = ((pressures < 0) | (pressures > HIGHEST)) & ~self.wrong_in_file[nodes]
        if (new | self.wrong_in_file).sum() > _MOST_WRONG * self._has_demand.sum():
            return False
        self.wrong_in_file |= new
        return bool(new.any())

    def note(self, time: float, why: str, told: bool) -> None:
        """A fault that lasts gets an alarm, unless it is `told` by another."""
        if bool(why) != bool(self.why):
            self.in_a_row, self.since = 0, time
        self.why, self.in_a_row, self.fallen_back = why, self.in_a_row + 1, self.fallen_back + bool(why)
        if why and not self.first_why:
            self.first_why, self.first_at = why, time
        lasts = self.in_a_row >= _LASTING[0] and time - self.since >= _LASTING[1]
        if why and lasts and not told and FALLBACK not in self._alarms:
            message = f"The estimate cannot be trusted: {why}. The uncorrected model stands in for it."
            self._alarms.say(FALLBACK, time, "model", message)
        elif not why and time - self.since >= 6 * HOUR:
            self._alarms.clear(FALLBACK, time)

    def _pressures(self) -> Floats:
        return self._model.state()[: self._model.size] - self._model.network.nodes.elevation

    def _beyond(self) -> Floats:
        pressures = self._pressures()
        beyond = np.maximum(VACUUM - pressures, pressures - HIGHEST)
        return np.where(self._has_demand & ~(beyond <= 0), np.fmin(beyond, np.inf), 0.0)

    def _misfit(self, readings: Floats, expected: Floats, believed: Flags) -> str:
        sensors = self._sensors
        misses = np.where(believed, np.abs(readings - expected), 0.0)
        beyond = np.maximum(misses - _NOISE * sensors.noise(np.where(believed, readings, 0.0)), 0.0)
        gauges, meters = believed & ~sensors.is_flow, believed & sensors.is_flow
        largest = np.maximum(np.abs(readings[meters]), np.abs(expected[meters])).max(initial=0.0)
        shares = beyond / np.where(sensors.is_flow, _METER_OFF * largest + 0.2, _GAUGE_OFF)
        if shares.max() <= 1 and (beyond[gauges] ** 2).sum() <= gauges.sum() * _GAUGES_OFF**2:
            return ""
        i = int((shares if shares.max() > 1 else beyond * gauges).argmax())
        return f"it misses {sensors.names[i]} by {misses[i]:.1f} {sensors.tags[i].unit}"
