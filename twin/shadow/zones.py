"""Each zone's inflow, night flow and leakage, day by day.

No sensor can tell background leakage from a higher demand at night. As in the night flow method, it is taken
to be the steady flow which, added to the file's patterns, gives the zone's night flow and its mean flow.
"""

import numpy as np

from controllers.times import DAY, HOUR
from twin.arrays import Flags, Floats
from twin.network.model import NONE
from twin.network.topology import pressure_zones
from twin.shadow.kalman import Kalman
from twin.shadow.model import Model
from twin.shadow.sensors import Sensors
from twin.shadow.unknowns import Unknowns

QUANTITIES = ("inflow", "night_flow", "leaks", "background")  # all in L/s
_NIGHT = (2 * HOUR, 4 * HOUR)
_FLAT = 0.85  # a pattern's night as a share of its mean, above which it says nothing of leakage
_UNMETERED = 0.3  # of a zone's inflow, above which its night flow is not known
_SMOOTHED = 5  # days
_TIE = 0.005  # the s.d. with which the filter follows the background, as a share of the zone's demand
_MOST_STEADY = 0.5  # of the night flow, so that the filter's demands can follow a quiet night
_MOST_DAYS = 3660


class Zones:
    """`rows` has each day's start, and then `QUANTITIES` for each of `names`."""

    def __init__(self, model: Model, sensors: Sensors, u: Unknowns, kalman: Kalman) -> None:
        self._model, self._u, self._kalman, self.names = model, u, kalman, list(u.zones)
        members = np.zeros((len(u.zones), model.size))
        for row, nodes in zip(members, u.zones.values(), strict=True):
            row[nodes] = 1.0
        links = model.network.links
        self._members, self._into = members, members[:, links.end] - members[:, links.start]
        self._unmetered = np.abs(self._into) * ~_metered(model, sensors, u)
        self.rows = np.empty((0, 1 + len(QUANTITIES) * len(self.names)))
        # By day and by night: the hours, and the sums of the six flows that `add` lists.
        self.day, self.hours, self.sums = 0, np.zeros(2), np.zeros((2, 6, len(self.names)))
        self.background, self.days = np.zeros(len(self.names)), 0  # beyond the file's own leakage, smoothed

    def close(self, time: float) -> None:
        """End the day, if this time lies in a later one."""
        clock = self._model.network.times.clock_start
        day, self.day = self.day, int((time + clock) // DAY)
        if day == self.day:
            return
        if self.hours[0] >= 18 and self.hours[1]:
            (inflow, leaks, own, drawn, usual, guessed), at_night = self.sums / self.hours[:, None, None]
            share = np.divide(at_night[4], usual, out=np.ones_like(usual), where=usual > 0)
            told = (share < _FLAT) & (guessed < _UNMETERED * inflow)
            steady = told * (at_night[3] - share * drawn) / np.where(told, 1 - share, 1.0)
            self.days += 1
            self.background += (np.clip(steady, -drawn, drawn) - self.background) / min(self.days, _SMOOTHED)
            background = np.where(told, own + np.clip(self.background, 0.0, np.abs(at_night[3])), np.nan)
            row = np.r_[day * DAY - clock, np.column_stack((inflow, at_night[0], leaks, background)).ravel()]
            self.rows = np.vstack((self.rows, row))[-_MOST_DAYS:]
            self._tie(np.clip(self.background, 0.0, _MOST_STEADY * np.abs(at_night[3])), np.abs(drawn))
        self.hours[:], self.sums[:] = 0.0, 0.0

    def inflows(self) -> Floats:
        """Now, in L/s."""
        return np.asarray(self._into @ self._model.state()[self._model.size :])

    def add(self, time: float, seconds: float, placed: Floats, unplaced: Floats) -> None:
        """Take in a step. By node: the leaks that have a place, and what else the filter has added."""
        model = self._model
        by_node = np.array([placed, model.leaks(), model.demands() + unplaced, model.plain_demands()])
        flows = np.vstack(
            (self.inflows(), by_node @ self._members.T, self._unmetered @ np.abs(model.state()[model.size :]))
        )
        hours = (
            seconds
            / HOUR
            * np.array([1, _NIGHT[0] <= (time + model.network.times.clock_start) % DAY <= _NIGHT[1]])
        )
        self.hours += hours
        self.sums += hours[:, None, None] * flows

    def table(self) -> dict[str, Floats]:
        names = [f"zone.{name}.{quantity}" for name in self.names for quantity in QUANTITIES]
        return dict(zip(["time", *names], self.rows.round(3).T, strict=True))

    def latest(self) -> dict[str, dict[str, float]]:
        """Each zone's quantities on the last whole day."""
        last = self.rows[-1:, 1:].reshape(-1, len(QUANTITIES)).tolist()
        keys = [f"{quantity}_lps" for quantity in QUANTITIES]
        return {name: dict(zip(keys, row, strict=True)) for name, row in zip(self.names, last, strict=False)}

    def _tie(self, background: Floats, demands: Floats) -> None:
        """Left alone, the filter would trade leakage against the demand's profile without end."""
        slopes = self._members @ self._u.seepage(np.eye(len(self._u.labels)))
        self._kalman.observe(slopes, background, _TIE * demands + 1e-3)


def _metered(model: Model, sensors: Sensors, u: Unknowns) -> Flags:
    """The links whose flow is known: by a meter, by a tank's gauge, or by a meter just before them."""
    network, links = model.network, model.network.links
    gauged, zone = model.tanks[u.gauges[u.levels] != NONE], pressure_zones(network, sensors.meters)
    metered = np.isin(links.start, gauged) | np.isin(links.end, gauged)
    for i in np.flatnonzero(sensors.is_flow & sensors.observes):  # of a link, or of all at a reservoir
        metered[sensors.rows[[i]].indices - model.size] = True
    drawn = np.bincount(zone[network.demands.node], np.abs(network.demands.base), zone.max() + 1)
    passing = np.setdiff1d(np.flatnonzero(drawn <= 0.02 * drawn.sum()), zone[~network.is_junction])
    for z in np.tile(passing, 2):
        around = (zone[links.start] == z) != (zone[links.end] == z)
        metered |= around & ((around & ~metered).sum() == 1)
    return np.asarray(metered)
