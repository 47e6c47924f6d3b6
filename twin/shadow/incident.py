"""One incident: a bank of Kalman filters, one for each cause that may explain it.

They share the main filter's gain, so each costs only a column (Friedland's two-stage form): its own size, and
how far its unknowns lie from the main filter's. The main filter follows the likeliest.
"""

from typing import Self

import numpy as np

from controllers.times import HOUR
from twin.arrays import Floats, Ints
from twin.shadow.causes import Causes, Fit, Kind, fit
from twin.shadow.kalman import Transition
from twin.shadow.leaks.leak import Leak

_GROWTH = 0.04  # the s.d. of the change of a cause in an hour, as a share of its size
_CREEP = 0.002  # the same, as a share of its prior s.d.
_HOPELESS = 40.0  # log odds behind the best
_LEAST_KEPT = 60


class Incident:
    """The arrays have a column for each cause in `columns`, and `best` is a place among those."""

    def __init__(self, causes: Causes, time: float, window: int, before: Fit, absorbed: Floats) -> None:
        """`before` is what earlier steps say; `absorbed`, what the unknowns have taken up of each cause."""
        self._causes = causes
        self.began, self.window, self.steps = time, window, 0
        self.columns = np.arange(len(causes.kind))
        self.evidence, self.size, self.variance = (array.copy() for array in before)
        self.absorbed, self.offsets = absorbed, -absorbed * self.size
        self.first_evidence = self.evidence.copy()
        self.inflows = np.empty((0, len(self.columns)))  # the tanks' rows of the last signatures
        self.best, self.applied = 0, 0.0  # the cause and size that the main filter has now
        self.null_offsets = np.zeros(len(absorbed))  # of the filter in which nothing has happened
        self.misfit = self.signal = 0.0  # squared deviations a step: unexplained, and explained
        self.peak, self.small_since, self.doubtful, self.alarm = 0.0, time, False, ""
        self.leak: Leak | None = None  # in the register, once it is known to be a burst
        self.entry = -1  # the place of that there, when it was last stored

    @classmethod
    def blank(cls, causes: Causes) -> Self:
        """One to restore a saved state into."""
        return cls(causes, 0.0, 0, Fit(*np.zeros((3, 1))), np.zeros((1, 1)))

    @property
    def cause(self) -> int:
        return int(self.columns[self.best])

    def carry(self, transition: Transition, seconds: float) -> Floats:
        """Move on one step. Gives the direction in which the main filter grows less sure, as the size may."""
        present = self.inflows[:, self.best, None] * self.applied
        transition.carry(self.offsets, self.inflows * self.size - present)
        transition.carry(self.null_offsets[:, None], -present)
        transition.carry(self.absorbed, -self.inflows)
        growth = (_GROWTH * self.size) ** 2 + _CREEP**2 * self._causes.variance[self.columns]
        # The first sizes come from a straight line, which a large burst leaves.
        growth = growth * seconds / HOUR + (0.1 * self.size / self.steps**2) ** 2
        kept = self.variance / (self.variance + growth)
        loosened: Floats = self.absorbed[:, self.best] * np.sqrt((kept * growth)[self.best])
        self.absorbed *= kept
        self.variance += growth
        return loosened

    def weigh(self, shown: Floats, slopes: Floats, gain: Floats, innovation: Floats) -> tuple[Floats, Floats]:
        """Take in a whitened step. Gives the best cause's move of the unknowns, and the innovation left."""
        without = innovation + shown[:, self.best] * self.applied
        null = without - slopes @ self.null_offsets
        own = without[:, None] - slopes @ self.offsets - shown * self.size
        left = shown - slopes @ self.absorbed
        found = fit(np.einsum("ij,ij->j", left, own), np.einsum("ij,ij->j", left, left), self.variance)
        self.evidence += found.evidence + (null @ null - np.einsum("ij,ij->j", own, own)) / 2
        self.size, self.variance = self.size + found.size, found.variance
        own -= left * found.size
        self.offsets -= self.absorbed * found.size
        self.absorbed += gain @ left
        self.best = int(self.odds().argmax())
        self.applied, self.steps = float(self.size[self.best]), self.steps + 1
        move, rest = self.offsets[:, self.best].copy(), own[:, self.best].copy()
        self.offsets += gain @ (own - rest[:, None]) - move[:, None]
        self.null_offsets += gain @ (null - rest) - move
        if self.steps == 1:
            self.first_evidence = self.evidence.copy()
        share = max(1 / max(self.steps - 1, 1), 0.1)
        self.misfit += share * (float(rest @ rest) / len(rest) - self.misfit)
        self.signal += share * (float((shown[:, self.best] ** 2).mean()) * self.applied**2 - self.signal)
        return move, rest

    def odds(self) -> Floats:
        return self._causes.odds(self.columns, self.evidence, self.size, self.variance)

    def odds_by_kind(self) -> Floats:
        odds, kinds = self.odds(), self._causes.kind[self.columns]
        return np.array([np.logaddexp.reduce(odds[kinds == kind], initial=-np.inf) for kind in Kind])

    def confirmation(self) -> float:
        """The evidence that has come since the first suspicion. A spike has none."""
        return float((self.evidence - self.first_evidence)[self.best])

    def choose(self, kind: Kind) -> Floats:
        """Keep only the causes of one kind. Gives the move of the unknowns to the best of them."""
        places = np.flatnonzero(self._causes.kind[self.columns] == kind)
        self.best = int(places[self.odds()[places].argmax()])
        move = self.offsets[:, self.best].copy()
        self.offsets -= move[:, None]
        self.null_offsets -= move
        self.applied = float(self.size[self.best])
        self._keep(places)
        return move

    def prune(self, temper: float) -> None:
        odds = self.odds()
        bar = min(odds.max() - _HOPELESS * temper, np.sort(odds)[-min(_LEAST_KEPT, len(odds))])
        self._keep(np.flatnonzero(odds >= bar))

    def resize(self, change: float, variance: float) -> None:
        """The burst has grown or shrunk at a stroke."""
        self.size += change
        self.applied += change
        self.widen(variance)

    def widen(self, variance: Floats | float) -> None:
        self.absorbed *= self.variance / (self.variance + variance)
        self.variance += variance

    def _keep(self, places: Ints) -> None:
        self.best = int(np.searchsorted(places, self.best))
        for name in (
            "columns",
            "evidence",
            "first_evidence",
            "size",
            "variance",
            "absorbed",
            "offsets",
            "inflows",
        ):
            setattr(self, name, getattr(self, name)[..., places])
