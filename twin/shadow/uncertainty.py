"""The s.d. of each estimated head and flow, from a fixed sample of the errors that remain."""

from functools import cached_property

import numpy as np

from twin.arrays import Floats
from twin.shadow.kalman import Kalman, Whitened
from twin.shadow.model import Model
from twin.shadow.observer import View
from twin.shadow.unknowns import Unknowns

_SAMPLES = 40  # gives each s.d. to about a tenth


class Uncertainty:
    def __init__(self, model: Model, unknowns: Unknowns) -> None:
        self._model = model
        self._u, random = unknowns, np.random.default_rng(0)
        self._of_unknowns = random.normal(size=(len(unknowns.labels), _SAMPLES))
        self._of_step = random.normal(size=(len(unknowns.own) + len(unknowns.labels), _SAMPLES))
        self._of_blends = np.random.default_rng(2).normal(size=self._of_unknowns[unknowns.blends].shape)
        self._of_swings = random.normal(size=(unknowns.drifts.stop, _SAMPLES))

    @cached_property
    def _unseen(self) -> Floats:
        return self._u.unseen(np.random.default_rng(1).normal(size=(len(self._u.own), _SAMPLES)))

    def _wrongness(self, kalman: Kalman) -> float:
        """A file that was far off where the sensors see it is taken to be further off elsewhere, too."""
        blends = self._u.blends
        seen = np.maximum(1 - np.diag(kalman.covariance)[blends], 0.0).sum()
        # Its errors are a few gross ones and many small, so the rest lie between the prior and what was seen.
        return float(max((kalman.values[blends] ** 2).sum() / (seen + 1), 1.0) ** 0.25)

    def of_state(
        self,
        kalman: Kalman,
        view: View,
        seen: Whitened,
        cross: Floats,
        noise: Floats,
        time: float,
        swing: Floats,
    ) -> Floats:
        """What a step's update will leave. `cross` is the covariance of the unknowns with the readings."""
        u, nodes, rows = self._u, len(view.demands), seen.rows
        gain = cross[:, rows] @ seen.mix.T
        before = kalman.covariance
        root = np.linalg.cholesky(before + np.diag(1e-9 * np.diag(before) + 1e-10 * u.spread**2))
        errors, scatter = root @ self._of_unknowns, self._of_step[:nodes]
        scattered = seen.mix @ kalman.scattered(view)[rows]
        misread = view.slopes[rows] @ errors + noise[rows, None] * self._of_step[nodes:][rows]
        swung = seen.mix @ view.slopes[rows, u.drifts] * swing
        innovation = seen.mix @ misread + scattered @ scatter + swung @ self._of_swings
        errors -= gain @ innovation
        errors[u.drifts] += swing[:, None] * (self._of_swings - swung.T @ innovation)
        wrongness = self._wrongness(kalman)
        errors += np.sqrt(wrongness**2 - 1) * before[:, u.blends] @ self._of_blends
        correction = u.correction(errors, time) + wrongness * self._unseen
        correction[:nodes] += kalman.scatter * u.is_junction[:, None] * (scatter - scattered.T @ innovation)
        tangent, pushes = self._model.linearise()
        correction *= pushes[:, None]
        correction[:nodes] += u.seepage(errors)
        moves = tangent.response(correction)
        found: Floats = np.sqrt(np.einsum("ij,ij->i", moves, moves) / _SAMPLES)
        return found
