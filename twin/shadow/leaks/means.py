"""The means of each quarter of each day, and what they say of outflows that the network's file lacks.

The filter fits the readings whatever leaks there are, by its demands and its diffuse leakage. A day's
departure from the file is therefore what the filter had added, with the little that it left unexplained.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, solve_triangular

from controllers.times import DAY, HOUR
from twin.arrays import Flags, Floats, Ints
from twin.shadow.kalman import Kalman
from twin.shadow.observer import View
from twin.shadow.unknowns import Unknowns

PARTS = 4
QUARTER = DAY / PARTS
MOST_DAYS = 100
_RENEWED = 7  # days, over which the slopes are averaged
_MORE_DIRECTIONS, _MOST_DIRECTIONS = 10, 80  # more than there are sensors
_LEAST_DRIFT = 0.02  # the s.d. of a group's demand in a quarter, from day to day
_TANK_NOISE = 0.05  # L/s
_LEVEL_NOISE = 0.3  # m
# The s.d. by which these move in a day, and stay so: demand, a gauge in m, and a meter's share.
_SEASON, _GAUGE, _METER = 0.01, 0.0003, 0.0001
_SEEPAGE = 0.0005  # and leaks too small to find, as a share of a zone's demand


class Days(NamedTuple):
    """Daily departures, in directions in which they have independent noise with an s.d. of 1."""

    departures: Floats  # by direction and day
    signatures: Floats  # by direction: of 1 L/s at each junction, and then of a unit of each sensor's error
    diffuse: Floats  # likewise, of each blend of diffuse leakage
    wander: Floats  # by direction: the variance by which the baseline moves in a day
    times: Floats  # the middle of each quarter
    zones: Ints  # by junction and then sensor: its zone, or one after the last
    demands: Floats  # L/s, likewise: of that zone


class Means:
    """`last` numbers the newest whole quarter, and `begun` the one that is being summed."""

    def __init__(self, u: Unknowns, outputs: int, nodes: int, clock_start: float) -> None:
        self._u, self._clock = u, clock_start
        self._apart = np.ones(len(u.labels))  # the unknowns that act otherwise than through `outflows`
        self._apart[np.r_[u.drifts, u.levels, u.profile, u.background, u.diffuse]] = 0.0
        self.last = self.begun = -1
        self.residuals, self.values = np.empty((0, outputs)), np.empty((0, len(u.labels)))
        self.outflows = np.empty(
            (0, 2, nodes), np.float32
        )  # L/s beyond the calibrated demand: placed, and not
        self.steps, self.summed = 0, np.zeros(outputs + len(u.labels) + 2 * nodes)
        self.counts, self.days = np.zeros((2, PARTS))  # steps in each quarter of a day, and how often it came
        self.slopes = np.zeros((PARTS, outputs, len(u.labels)))
        self.by_outflow, self.demands = np.zeros((PARTS, outputs, nodes)), np.zeros((PARTS, nodes))
        self.noise = np.zeros((PARTS, outputs))

    def close(self, time: float) -> bool:
        """End the quarter that is being summed, if this time lies in a later one."""
        begun, self.begun = self.begun, int((time + self._clock) // QUARTER)
        if begun == self.begun or not self.steps:
            return False
        residuals, values, outflows = np.split(
            self.summed / self.steps, np.cumsum([self.residuals.shape[1], self.values.shape[1]])
        )
        if begun - self.last > 7 * PARTS:
            self.clear()
        # A quarter without readings is taken to be like the one a day before.
        for _ in range(self.last + 1, begun) if len(self.values) else ():
            back = min(PARTS, len(self.values))
            self._append(self.residuals[-back], self.values[-back], self.outflows[-back])
        self._append(residuals, values, outflows.reshape(2, -1))
        self.last = begun
        self.days[begun % PARTS] += 1
        self.counts[begun % PARTS] += (self.steps - self.counts[begun % PARTS]) / min(
            self.days[begun % PARTS], _RENEWED
        )
        self.steps, self.summed[:] = 0, 0.0
        return True

    def _append(self, residuals: Floats, values: Floats, outflows: NDArray[np.floating]) -> None:
        kept = slice(1 - MOST_DAYS * PARTS, None)
        self.residuals = np.vstack((self.residuals[kept], residuals))
        self.values = np.vstack((self.values[kept], values))
        self.outflows = np.concatenate((self.outflows[kept], outflows[None].astype(np.float32)))

    def add(self, view: View, noise: Floats, residuals: Floats, values: Floats, outflows: Floats) -> None:
        """Take in a step: the sensors' variances, and what the estimate left and had."""
        self.summed += np.concatenate((residuals, values, *outflows))
        self.steps, part = self.steps + 1, self.begun % PARTS
        share = 1 / (self.steps + min(self.days[part], _RENEWED) * self.counts[part])
        self.slopes[part] += share * (view.slopes - self.slopes[part])
        self.by_outflow[part] += share * (view.by_outflow - self.by_outflow[part])
        self.demands[part] += share * (view.demands - self.demands[part])
        self.noise[part, : len(noise)] += share * (noise - self.noise[part, : len(noise)])

    def clear(self) -> None:
        self.residuals, self.values, self.outflows = self.residuals[:0], self.values[:0], self.outflows[:0]

    def whole_days(self) -> int:
        return len(self.values) // PARTS if self.days.all() else 0

    def as_days(self, kalman: Kalman, junctions: Ints, unused: Flags) -> Days:
        """Days end with the newest quarter. `unused` sensors count for next to nothing."""
        u, count = self._u, self.whole_days()
        quarters = np.arange(self.last + 1 - count * PARTS, self.last + 1)
        parts = quarters[:PARTS] % PARTS
        slopes, by_outflow = self.slopes[parts], self.by_outflow[parts]
        values = self.values[-len(quarters) :].reshape(count, PARTS, -1)
        residuals = self.residuals[-len(quarters) :].reshape(count, PARTS, -1)
        placed, unplaced = self.outflows[-len(quarters) :].reshape(count, PARTS, 2, -1).transpose(2, 1, 3, 0)
        # A burst that began in the course of a day is spread over it, as its course will be.
        departures = by_outflow @ (placed.mean(axis=0) + unplaced) + residuals.transpose(1, 2, 0)
        departures = _stacked(departures + (slopes * self._apart) @ values.transpose(1, 2, 0))
        stacked = _stacked(slopes)
        drifts = np.diff(values[:, :, u.drifts], axis=0)
        spread = np.sqrt(_LEAST_DRIFT**2 + (drifts**2).mean(axis=0) / 2)
        noise = block_diag(*(self._noise(*one, kalman, unused) for one in zip(parts, spread, strict=True)))
        signatures = np.hstack((_stacked(by_outflow[:, :, junctions]), stacked[:, u.errors]))
        mix = solve_triangular(np.linalg.cholesky(noise), np.eye(len(noise)), lower=True)
        shapes = mix @ signatures
        shapes /= np.linalg.norm(shapes, axis=0) + 1e-12
        sizes, directions = np.linalg.eigh(shapes @ shapes.T)
        kept = min(len(unused) + _MORE_DIRECTIONS, _MOST_DIRECTIONS, max(int((sizes > 1e-6).sum()), 1))
        mix = directions[:, -kept:].T @ mix
        zones = np.r_[u.zone[junctions], np.full(len(unused), len(u.zones))]
        demands = np.bincount(u.zone, np.abs(self.demands).mean(axis=0), len(u.zones) + 1).astype(float)
        demands[-1] = demands.sum()
        counts = np.bincount(zones)[zones][: len(junctions)]
        seeps = (
            signatures[:, : len(junctions)] * _SEEPAGE * demands[zones][: len(junctions)] / np.sqrt(counts)
        )
        moves = mix @ np.hstack((stacked * self._moves(kalman), seeps))
        wander, directions = np.linalg.eigh(moves @ moves.T)
        mix = directions.T @ mix
        return Days(
            mix @ (departures - departures[:, :1]),
            mix @ signatures,
            mix @ stacked[:, u.diffuse],
            np.maximum(wander, 0.0),
            (quarters + 0.5) * QUARTER - self._clock,
            zones,
            demands[zones],
        )

    def _noise(self, part: int, drifts: Floats, kalman: Kalman, unused: Flags) -> Floats:
        """The covariance of one quarter's means from day to day."""
        u, steps = self._u, max(self.counts[part], 1.0)
        own = self.noise[part] / steps + 1e-10
        own[: len(unused)] *= np.where(unused, 1e4, 1.0)
        own[len(unused) :] = _TANK_NOISE**2
        quick = kalman.wander * np.sqrt(QUARTER / HOUR)
        quick[u.drifts], quick[u.levels] = drifts, _LEVEL_NOISE
        scattered = self.by_outflow[part] * (kalman.scatter * self.demands[part] / np.sqrt(steps))
        shared = np.hstack((scattered, self.slopes[part, :, : u.quick] * quick))
        return np.asarray(np.diag(own) + shared @ shared.T)

    def _moves(self, kalman: Kalman) -> Floats:
        """By unknown: the s.d. by which it moves in a day without a leak."""
        u, moves = self._u, np.zeros(len(self._u.labels))
        moves[: u.quick] = kalman.wander * np.sqrt(DAY / HOUR)
        moves[u.drifts], moves[u.levels], moves[u.profile] = _SEASON, 0.0, _SEASON
        moves[u.errors] = np.where(u.is_flow, _METER, _GAUGE)
        return moves


def _stacked(parts: Floats) -> Floats:
    """The rows of the four quarters, one below another."""
    return parts.reshape(PARTS * parts.shape[1], parts.shape[2])
