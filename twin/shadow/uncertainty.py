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

    @cached_property
    def _unseen(self) -> Floats:
        return self._u.unseen(np.random.default_rng(1).normal(size=(len(self._u.own), _SAMPLES)))

    def of_state(
        self, kalman: Kalman, view: View, seen: Whitened, cross: Floats, noise: Floats, time: float
    ) -> Floats:
        """What a step's update will leave. `cross` is the covariance of the unknowns with the readings."""
        u, nodes, rows = self._u, len(view.demands), seen.rows
        gain = cross[:, rows] @ seen.mix.T
        before = kalman.covariance
        root = np.linalg.cholesky(before + np.diag(1e-9 * np.diag(before) + 1e-10 * u.spread**2))
        errors, scatter = root @ self._of_unknowns, self._of_step[:nodes]
        scattered = seen.mix @ kalman.scattered(view)[rows]
        misread = view.slopes[rows] @ errors + noise[rows, None] * self._of_step[nodes:][rows]
        innovation = seen.mix @ misread + scattered @ scatter
        errors -= gain @ innovation
        correction = u.correction(errors, time) + self._unseen
        correction[:nodes] += kalman.scatter * u.is_junction[:, None] * (scatter - scattered.T @ innovation)
        tangent, pushes = self._model.linearise()
        correction *= pushes[:, None]
        correction[:nodes] += u.seepage(errors)
        moves = tangent.response(correction)
        found: Floats = np.sqrt(np.einsum("ij,ij->i", moves, moves) / _SAMPLES)
        return found
