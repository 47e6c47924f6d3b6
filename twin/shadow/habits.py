"""What each group of customers does beyond its pattern: by hour of the day and week, and from step to step.

The groups are those whose demand drifts: the whole network, each zone, and each main pattern. All values are
logarithms of factors on demand.
"""

import numpy as np

from controllers.times import DAY, HOUR
from twin.arrays import Floats, Ints

_SWING = (0.002, 0.3, 1.0)  # the s.d. of a group's demand from step to step: least, first, most
_BY_HOUR = (0.3, 30.0)  # the least and most factor on its variance
_RESTLESS = 2.0  # that factor
_KEPT = (0.96, 0.9)  # of an hour's record, each time that it comes round: by day, and by week
_SURE = 2.0  # squared standard errors that a habit must exceed
_HOURS, _WEEK = 24, 168


class Habits:
    def __init__(self, groups: int, sensors: int, nodes: int) -> None:
        self.swing = np.full(groups, _SWING[1])
        self.by_hour = np.ones(_HOURS)
        self.taught = 0
        self.read = np.zeros((2, sensors, _HOURS))  # weights, and weighted sums of each sensor's readings
        self.drawn = np.zeros((3, nodes, _HOURS))  # weights, and sums of the estimated outflow and the file's
        self.daily, self.weekly = np.zeros((groups, _HOURS)), np.zeros((groups, _WEEK))
        # Of each hour's mean, as often as it has come round: the count, the sum, and by day the squares.
        self.days, self.weeks = np.zeros((3, groups, _HOURS)), np.zeros((2, groups, _WEEK))
        self.gathered, self.counted = np.zeros((groups, _WEEK)), np.zeros(_WEEK)  # not yet in those

    def usual(self, time: float) -> Floats:
        """Each group's habit at this time. It runs straight from one whole hour to the next."""
        hours, weights = _around(time)
        return np.asarray((self.daily[:, hours % _HOURS] + self.weekly[:, hours]) @ weights)

    def of_week(self, times: Floats) -> Floats:
        """The weekly part alone, with a row for each of these times."""
        return np.array(
            [np.interp(times / HOUR, np.arange(_WEEK), one, period=_WEEK) for one in self.weekly]
        ).T

    def spread(self, time: float) -> Floats:
        """The s.d. of each group's swing in one step."""
        hours, weights = _around(time)
        return np.asarray(self.swing * np.sqrt(self.by_hour[hours % _HOURS] @ weights))

    def is_restless(self, time: float) -> bool:
        """Whether demand swings far more than usual at this hour, or the two before or the one after."""
        return bool(self.by_hour[(int(time // HOUR) + np.arange(-2, 2)) % _HOURS].max() > _RESTLESS)

    def learn_spread(self, time: float, seconds: float, shown: Floats, innovation: Floats) -> None:
        """Move towards the spread at which innovations are as large as it predicts. Both are whitened.

        `shown` has a column for each group: what one s.d. of its swing does to the readings.
        """
        weight = np.einsum("ij,ij->j", shown, shown)
        ratio = np.minimum((innovation @ shown) ** 2 / (weight + 1e-30), 12.0)
        rate, self.taught = max(4 / (self.taught + 30), 0.004), self.taught + 1
        seen = weight > 1e-6
        self.swing = np.clip(self.swing * np.sqrt(1 + rate * seen * (ratio - 1)), _SWING[0], _SWING[2])
        if weight.sum() > 0.05 and self.taught * seconds > DAY:
            hours, weights = _around(time)
            rates = min(0.2 * seconds / HOUR, 0.2) * weights
            self.by_hour[hours % _HOURS] *= 1 + rates * (ratio @ weight / weight.sum() - 1)
            self.by_hour = np.clip(self.by_hour / np.median(self.by_hour), *_BY_HOUR)

    def note_means(
        self, time: float, seconds: float, readings: Floats, estimated: Floats, plain: Floats
    ) -> None:
        """Take the readings, and the demands by node, into their means by hour of the day."""
        hours, weights = _around(time)
        given = ~np.isnan(readings)
        if time // HOUR != (time - seconds) // HOUR:
            for sums in (self.read, self.drawn):
                sums *= _KEPT[0] ** (max(seconds, HOUR) / DAY)
        flows = np.array([np.ones_like(plain), estimated, plain])
        for hour, weight in zip(hours % _HOURS, weights, strict=True):
            self.drawn[..., hour] += weight * flows
        self.read[..., hours % _HOURS] += (
            np.array([given, np.where(given, readings, 0.0)])[..., None] * weights
        )

    def usual_reading(self, sensor: int, times: Floats) -> Floats | None:
        """Its mean at these times of day, if it has ever been read."""
        weights, sums = self.read[:, sensor]
        hours = np.flatnonzero(weights > 1e-6)
        return (
            np.interp(times / HOUR, hours, sums[hours] / weights[hours], period=_HOURS)
            if len(hours)
            else None
        )

    def note(self, time: float, beyond: Floats) -> None:
        """Take in how far demand was beyond its habit.

        An hour's habit changes only half a day later, so that the filter is never moved under its feet.
        """
        hours, weights = _around(time)
        self.gathered[:, hours] += np.outer(self.usual(time) + beyond, weights)
        self.counted[hours] += weights
        age = (hours[0] - np.arange(_WEEK)) % _WEEK
        for hour in np.flatnonzero((self.counted > 0) & (age >= _HOURS // 2) & (age < _WEEK - 1)).tolist():
            self._close(hour)

    def _close(self, hour: int) -> None:
        mean = self.gathered[:, hour] / self.counted[hour]
        self.gathered[:, hour], self.counted[hour] = 0.0, 0.0
        day, week = self.days[..., hour % _HOURS], self.weeks[..., hour]
        day[:] = _KEPT[0] * day + [np.ones_like(mean), mean, mean**2]
        week[:] = _KEPT[1] * week + [np.ones_like(mean), mean]
        if (count := day[0, 0]) < 2.5:
            return
        by_day = day[1] / count
        variance = np.maximum(day[2] / count - by_day**2, 0.0) * count / (count - 1)
        self.daily[:, hour % _HOURS] = daily = _shrunk(by_day, variance / count)
        same = slice(hour % _HOURS, None, _HOURS)
        counts, sums = self.weeks[..., same]
        beyond = (sums - counts * daily[:, None]) / np.maximum(counts, 1.0)
        self.weekly[:, same] = _shrunk(beyond, variance[:, None] / np.maximum(counts, 1.0)) * (counts > 1.5)


def _around(time: float) -> tuple[Ints, Floats]:
    """The whole hours of the week before and after this time, and their weights."""
    hour, past = divmod(time / HOUR, 1.0)
    return (int(hour) + np.arange(2)) % _WEEK, np.array([1 - past, past])


def _shrunk(mean: Floats, variance: Floats) -> Floats:
    """What chance alone could give is taken as nothing."""
    return np.asarray(mean * np.maximum(1 - _SURE * variance / (mean**2 + 1e-30), 0.0))
