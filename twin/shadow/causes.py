"""What may lie behind an innovation, and the running search for the first sign of each.

A cause is an outflow at a junction, or a jump of one unknown: a zone's demand, a level, a reservoir's head, a
valve's setting or a sensor's error. Causes are weighed by their log odds against there being none.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from controllers.times import DAY
from twin.arrays import Floats, Ints
from twin.network.model import NONE
from twin.shadow.kalman import Transition, Whitened
from twin.shadow.model import Model
from twin.shadow.observer import View
from twin.shadow.sensors import Sensors
from twin.shadow.unknowns import Unknowns

WINDOWS = np.array([1.0, 3, 10, 40, 150, 500])  # in steps
_METER_HIGH = 7.0  # log odds against a meter reading high
_NEVER = 1e6
_INFLOW_ODDS = 0.02  # of water that appears, as when an old leak is mended, against a burst


class Kind(IntEnum):
    BURST, PLANT, SENSOR = range(3)


class Causes:
    """The junctions come first. `jumps` lists the unknown of each of the others."""

    def __init__(self, model: Model, sensors: Sensors, u: Unknowns) -> None:
        self.nodes = np.flatnonzero(model.network.is_junction)
        self.jumps = np.r_[: u.quick, u.errors]
        self.first_jump, self.first_sensor = len(self.nodes), len(self.nodes) + u.quick
        self.kind = np.repeat(list(Kind), (len(self.nodes), u.quick, sensors.count))
        burst = max(5.0, 0.05 * float(np.abs(model.demands()).sum()))
        size, odds = np.ones(u.quick), np.full(u.quick, -7.0)
        size[u.drifts], odds[u.drifts] = 0.15, -3.0
        # One zone's demand seldom steps up and stays there. If that looks just like a burst, it is one.
        zones = slice(1, 1 + len(u.zones) * (len(u.zones) > 1))
        size[zones], odds[zones] = 0.1, -7.0
        odds[u.gauges != NONE] = -1.0  # a gauge that reads it directly is believed
        odds[u.levels] = -7.0
        # A meter that reads high looks just like a burst behind it, and that must not be missed.
        of_sensors = -4.0 - _METER_HIGH * sensors.is_flow - _NEVER * u.unchecked
        self._is_meter = np.r_[np.zeros(self.first_sensor, bool), sensors.is_flow]
        self.variance = np.r_[np.full(len(self.nodes), burst), size, np.where(sensors.is_flow, 0.2, 1.0)] ** 2
        self.prior = np.r_[np.full(len(self.nodes), -np.log(len(self.nodes))), odds, of_sensors]

    def signatures(self, view: View) -> Floats:
        """How the outputs answer one unit of each cause."""
        return np.hstack((view.by_outflow[:, self.nodes], view.slopes[:, self.jumps]))

    def odds(self, columns: Ints | slice, evidence: Floats, size: Floats, variance: Floats) -> Floats:
        """Log odds, given the log of the likelihood ratio and the estimate of each cause's size."""
        found: Floats = evidence + self.prior[columns] + _METER_HIGH * (self._is_meter[columns] & (size < 0))
        bursts = self.kind[columns] == Kind.BURST
        found[bursts] += rising_odds(size[bursts], variance[bursts])
        return found


def rising_odds(size: Floats, variance: Floats) -> Floats:
    """What the log odds of an outflow lose, as far as it is water that appears."""
    return np.asarray(np.log(ndtr(size / np.sqrt(variance)) + _INFLOW_ODDS))


class Fit(NamedTuple):
    """Each cause, fitted alone."""

    evidence: Floats
    size: Floats
    variance: Floats  # of the size


def fit(pull: Floats, weight: Floats, variance: Floats) -> Fit:
    """`pull` is signature·innovation and `weight` is signature², for a size of this prior variance."""
    after = variance / (1 + weight * variance)
    return Fit((pull**2 * after - np.log1p(weight * variance)) / 2, pull * after, after)


class Scan:
    """Sums the innovations along each cause's signature, over windows from one step to days."""

    def __init__(self, causes: Causes, quick: int) -> None:
        self._causes, shape = causes, (len(WINDOWS), len(causes.kind))
        self._kept = (1 - 1 / WINDOWS)[:, None]
        self.pull, self.weight, self.spread = np.zeros((3, *shape))
        # How much of a cause that has stood for long the quick unknowns have taken up.
        self.absorbed = np.zeros((quick, shape[1]))
        # Sums of each window's squared deviation in quiet times, and their count: a real plant is unruly.
        self.squares, self.count = np.zeros(shape), 0.0

    def carry(self, transition: Transition, inflows: Floats) -> None:
        transition.carry(self.absorbed, -inflows)

    def add(self, signatures: Floats, slopes: Floats, gain: Floats, innovation: Floats) -> None:
        """Take in a step. All are whitened."""
        quick = len(self.absorbed)
        left = signatures - slopes[:, :quick] @ self.absorbed
        self.absorbed += gain[:quick] @ left
        self.pull *= self._kept
        self.weight *= self._kept
        self.spread *= self._kept**2
        for windows, shown in ((slice(2), signatures), (slice(2, None), left)):
            weight = np.einsum("ij,ij->j", shown, shown)
            self.pull[windows] += innovation @ shown
            self.weight[windows] += weight
            self.spread[windows] += weight

    def note_quiet(self, seconds: float, learning: bool) -> None:
        kept = np.exp(-seconds / (3 * DAY if learning else 20 * DAY))
        squares = self.pull**2 / (self.spread + 1e-30)
        if not learning:  # a leak that grows must not pass for the plant's unruliness
            squares = np.minimum(squares, 4 * self.unruliness())
        self.squares, self.count = kept * self.squares + squares, kept * self.count + 1

    def unruliness(self) -> Floats:
        """By window and cause: the factor by which evidence overstates itself on this plant."""
        own = self.squares / max(self.count, 1.0)
        samples = self.count / WINDOWS[:, None]
        usual = own[:, : self._causes.first_jump].mean(axis=1, keepdims=True)
        return np.asarray(np.maximum(usual + (own - usual) * samples / (samples + 10), 1.0))

    def sums(self) -> Floats:
        return np.array([self.pull, self.weight, self.spread])

    def stirs(self, windows: int) -> bool:
        """Whether any sum is large enough to be worth a closer look."""
        return bool((self.pull[:windows] ** 2 > 3.5**2 * self.spread[:windows] + 1e-20).any())

    def fits(self, sums: Floats) -> Fit:
        """By window and cause."""
        pull, weight, spread = sums
        share = weight / (spread * self.unruliness() + 1e-30)
        return fit(pull * share, weight * share, self._causes.variance)

    def clear(self, windows: int = len(WINDOWS)) -> None:
        self.pull[:windows] = self.weight[:windows] = self.spread[:windows] = 0.0


def step_fit(causes: Causes, signatures: Floats, seen: Whitened) -> tuple[Floats, Fit]:
    """The log odds and fit of each cause from one step alone, with sizes free to be as large as they like."""
    shown = seen.mix @ signatures[seen.rows]
    pull, weight = seen.innovation @ shown, np.einsum("ij,ij->j", shown, shown)
    found = fit(pull, weight, causes.variance * np.where(causes.kind == Kind.BURST, 1.0, 4.0))
    return causes.odds(slice(None), *found), found
