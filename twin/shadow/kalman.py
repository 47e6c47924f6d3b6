"""The extended Kalman filter over the unknowns. It also learns how noisy the readings and the demands are."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from controllers.times import DAY, HOUR
from twin.arrays import Flags, Floats, Ints
from twin.shadow.observer import View
from twin.shadow.unknowns import Unknowns

_DRIFT_LASTS = 10 * HOUR
_MEMORY = 20 * DAY
# The least and the first s.d. by which each quick unknown moves in an hour.
_DRIFT, _LEVEL, _HELD = (0.007, 0.02), (0.002, 0.01), (0.001, 0.01)
_MOST_WANDER = 0.5
# The s.d. by which diffuse leakage moves in a day, as a share of the demand: while no leak runs, and else.
_SEEPS = (0.001, 0.01)
_SCATTER = (0.01, 0.15, 1.0)  # of a node's demand from step to step: least, first, most
_MOST_SPREADS, _MOST_DRIFT, _MOST_DIFFUSE = 10.0, 3.0, 1.5  # prior s.d.; a logarithm; shares of the demand
_FIRST_CAUTION = 9.0  # on the sensors' variances, while the model is far off
_BEND_TAILS = 4.0  # a square has long tails, and a few samples miss them
_MOST_INNOVATION = 12.0  # squared deviations that one step may teach


class Whitened(NamedTuple):
    """Some of a step's readings, mixed so that their innovations should be independent, with an s.d. of 1."""

    rows: Ints
    mix: Floats
    root: Floats  # the inverse of `mix`
    innovation: Floats


class Transition(NamedTuple):
    """How errors of the unknowns carry over one step."""

    quick: Floats  # the rows of the quick unknowns; the slow ones stay
    levels: slice
    filling: Floats  # by tank: m for each L/s

    def carry(self, errors: Floats, inflows: Floats | None = None) -> None:
        """In place, for each column. It may hold only the quick unknowns."""
        errors[: len(self.quick)] = self.quick[:, : len(errors)] @ errors
        if inflows is not None:
            errors[self.levels] += self.filling[:, None] * inflows


def whiten(covariance: Floats, misses: Floats, used: Flags) -> Whitened:
    rows = np.flatnonzero(used)
    if not len(rows):
        return Whitened(rows, np.empty((0, 0)), np.empty((0, 0)), np.empty(0))
    block = covariance.copy() if len(rows) == len(used) else covariance[rows][:, rows]
    block.flat[:: len(rows) + 1] *= 1 + 1e-9
    root = dpotrf(block.T, lower=1, overwrite_a=1)[0]
    mix = dtrtri(root, lower=1)[0]
    return Whitened(rows, mix, root, mix @ misses[rows])


def given_the_others(covariance: Floats, seen: Whitened) -> Floats:
    """The s.d. of each reading, once all the others that were seen are known."""
    variance = np.diag(covariance) - ((seen.mix @ covariance[seen.rows]) ** 2).sum(axis=0)
    variance[seen.rows] = 1 / (seen.mix**2).sum(axis=0)
    return np.asarray(np.sqrt(np.maximum(variance, 1e-12)))


class Kalman:
    def __init__(self, unknowns: Unknowns, levels: Floats) -> None:
        self._u = u = unknowns
        self.values, self.covariance = np.zeros(len(u.labels)), np.diag(u.spread**2)
        self.values[u.levels] = levels
        bounds = np.tile(_HELD, (u.quick, 1))
        bounds[u.drifts], bounds[u.levels] = _DRIFT, _LEVEL
        self._least_wander, self.wander = bounds.T.copy()
        self._most = _MOST_SPREADS * u.spread
        self._most[u.drifts.stop : u.quick], self._most[u.errors] = (
            np.inf,
            np.where(u.is_flow, u.spread[u.errors], np.inf),
        )
        self._most[u.drifts], self._most[u.diffuse] = _MOST_DRIFT, _MOST_DIFFUSE
        self.trend = np.zeros(u.quick)  # of the corrections to each quick unknown
        self.caution = np.full(u.errors.stop - u.errors.start, _FIRST_CAUTION)
        self.taught = np.zeros(len(self.caution))  # readings so far, by sensor
        self.scatter, self.age = _SCATTER[1], 0.0
        self.inflows = np.zeros(
            (len(levels), len(u.labels))
        )  # slopes of the tanks' inflows, at the last step

    def predict(
        self, seconds: float, levels: Floats, areas: Floats, idle: Flags, leaking: bool
    ) -> Transition:
        """Move on to where the tanks have these levels. The settings of `idle` valves cannot be seen."""
        u, filling = self._u, seconds / 1000 / areas
        kept = np.ones(u.quick)
        kept[u.drifts] = np.exp(-seconds / _DRIFT_LASTS)
        kept[u.settings][idle] = np.exp(-seconds / HOUR)
        quick = np.eye(u.quick, len(u.labels)) * kept[:, None]
        # Small tanks that float on each other would overshoot in one step.
        own = np.abs(filling[:, None] * self.inflows[:, u.levels]).sum(axis=1)
        filling /= np.maximum(own, 1.0)
        quick[u.levels] += filling[:, None] * self.inflows
        transition = Transition(quick, u.levels, filling)
        self.values[: u.quick] *= kept
        self.values[u.levels] = levels
        transition.carry(self.covariance)
        transition.carry(self.covariance.T)
        self.loosen(np.arange(u.quick), self.wander**2 * seconds / HOUR)
        self.loosen(np.r_[u.diffuse], _SEEPS[leaking] ** 2 * seconds / DAY)
        return transition

    def loosen(self, unknowns: Ints | int, variances: Floats | float) -> None:
        self.covariance[unknowns, unknowns] += variances

    def faded(self, values: Floats, seconds: float) -> Floats:
        """What is expected of these values later, when the drift of demand has partly passed."""
        later = values.copy()
        later[self._u.drifts] *= np.exp(-seconds / _DRIFT_LASTS)
        return later

    def jump(self, unknown: int, size: float) -> None:
        """A quick unknown has jumped by about this much. One that does so often comes to be expected to."""
        self.values[unknown] += size
        self.loosen(unknown, size**2)
        self.wander[unknown] = min(1.3 * self.wander[unknown], _MOST_WANDER)

    def bound(self, shifts: Floats) -> None:
        """Keep the unknowns where a plant can have them, however wild the readings are.

        Some demand explains nearly any error of a meter, so that stays small but for its known `shifts`.
        """
        most = self._most.copy()
        most[self._u.errors] += np.abs(shifts)
        np.clip(self.values, -most, most, out=self.values)

    def start_over(self) -> None:
        """Trust the calibration no longer."""
        self.covariance += np.diag(self._u.spread**2) / 4
        self.age = 0.0
        self.taught[:] = 0

    def forget(self, seconds: float, learning: bool) -> None:
        """Let the calibration fade towards its prior: quickly at first, when it rests on a poor model."""
        slow, p = slice(self._u.quick, None), self.covariance
        self.age += seconds
        memory = min(max(self.age**2 / (4 * DAY), 4 * HOUR), _MEMORY) if learning else _MEMORY
        share = min(seconds / memory, 0.25)
        pulled = share * p[:, slow] / np.maximum(self._u.spread[slow] ** 2, np.diag(p)[slow])
        self.values -= pulled @ self.values[slow]
        p -= pulled @ p[slow] / (1 + share)
        p[slow, slow] *= 1 + share
        p[:] = (p + p.T) / 2

    def expected_spread(self, view: View, noise: Floats) -> tuple[Floats, Floats]:
        """The covariance of the readings about what is expected, and of the unknowns with the readings."""
        slopes, scattered = view.slopes[: len(noise)], self.scattered(view)
        cross = self.covariance @ slopes.T
        bent = _BEND_TAILS * view.bends @ view.bends.T / view.bends.shape[1]
        return slopes @ cross + scattered @ scattered.T + bent + np.diag(self.caution * noise**2), cross

    def scattered(self, view: View) -> Floats:
        """How the readings answer one s.d. of each node's demand."""
        return view.by_outflow[: len(self.caution)] * (self.scatter * view.demands)

    def update(self, view: View, gain: Floats, innovation: Floats) -> None:
        self.values += gain @ innovation
        self.covariance -= gain @ gain.T
        self.inflows = view.slopes[len(self.caution) :].copy()

    def observe(self, slopes: Floats, values: Floats, noise: Floats) -> None:
        """Take in what is known otherwise of some sums of the unknowns, with this s.d."""
        cross = self.covariance @ slopes.T
        seen = whiten(
            slopes @ cross + np.diag(noise**2), values - slopes @ self.values, np.ones(len(noise), bool)
        )
        gain = cross @ seen.mix.T
        self.values += gain @ seen.innovation
        self.covariance -= gain @ gain.T

    def learn_noise(self, view: View, seen: Whitened, innovation: Floats) -> None:
        """Move each variance towards the value at which the innovations are as large as it predicts."""
        weighed, rows = seen.mix.T @ innovation, seen.rows
        rates = np.maximum(3 / (self.taught[rows] + 30), 0.002)
        self.caution[rows] = np.maximum(
            self.caution[rows] * _nudge(weighed**2, (seen.mix**2).sum(axis=0), rates), 1.0
        )
        self.taught[rows] += 1
        scattered = seen.mix @ self.scattered(view)[rows]
        nudge = _nudge(((innovation @ scattered) ** 2).sum(), (scattered**2).sum(), rates.min())
        self.scatter = min(max(self.scatter * float(np.sqrt(nudge)), _SCATTER[0]), _SCATTER[2])
        # A quick unknown that is corrected the same way step after step moves faster than was thought.
        slopes = seen.mix @ view.slopes[rows, : self._u.quick]
        sizes = np.linalg.norm(slopes, axis=0)
        self.trend = 0.7 * self.trend + np.sqrt(1 - 0.7**2) * (innovation @ slopes) / np.maximum(sizes, 1e-9)
        nudge = np.where(sizes > 0.1, _nudge(self.trend**2, 1.0, 3 * rates.min()), 1.0)
        self.wander = np.clip(self.wander * np.sqrt(nudge), self._least_wander, _MOST_WANDER)


def _nudge(found: Floats, predicted: Floats | float, rate: Floats | float) -> Floats:
    return np.asarray(1 + rate * (np.minimum((found + 1e-30) / (predicted + 1e-30), _MOST_INNOVATION) - 1))
