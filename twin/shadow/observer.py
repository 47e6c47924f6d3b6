"""What the sensors would read in the model, and how that answers each unknown and each outflow."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twin.arrays import Floats, Ints
from twin.shadow.model import Model
from twin.shadow.sensors import Sensors
from twin.shadow.unknowns import Unknowns

_SAMPLES = 12
_STALE = 0.08  # the change of demand, as any sensor sees it, past which the slopes are found again


class View(NamedTuple):
    """The model at one time. The rows are the sensors', then each tank's inflow."""

    outputs: Floats
    expected: Floats  # what each sensor should read
    slopes: Floats  # by unknown
    by_outflow: Floats  # by node, for each L/s
    demands: Floats
    bends: Floats  # samples of what the slopes leave out, as demands vary


class Observer:
    """Finding the slopes is most of a step's work, so they are kept while the plant runs much the same."""

    def __init__(self, model: Model, sensors: Sensors, unknowns: Unknowns) -> None:
        self._model, self._sensors, self._u = model, sensors, unknowns
        self._weights = sensors.rows.toarray().T
        self._places = np.unique(sensors.rows.indices).astype(np.int64)
        self._draws = np.random.default_rng(0).normal(size=(model.size, _SAMPLES))
        self._rows = np.ascontiguousarray(self._weights[self._places].T)
        self.by_unknown: NDArray[np.floating] = np.empty((0, 0))
        self.by_outflow: Floats = np.empty((0, 0))
        self.swings = np.zeros((len(model.settings), _SAMPLES))  # of the flows, as demands vary
        self.bends = np.empty((0, 0))
        self.demands = self.states = np.empty(0)
        self._seeping = np.empty(0), np.empty(0)  # `by_outflow`, and what follows from it

    def outputs(self) -> Floats:
        return np.asarray(self._rows @ self._model.state()[self._places] - self._sensors.datum)

    def expected(self, values: Floats, outputs: Floats) -> Floats:
        true = outputs[: self._sensors.count]
        return true + self._u.misreading(values, true)

    def view(self, values: Floats, time: float, scatter: float, anew: bool) -> View:
        """Of the model as it was last solved, with these values of the unknowns."""
        model, outputs, demands = self._model, self.outputs(), self._model.demands()
        if anew or not np.array_equal(model.link_states(), self.states) or self._has_moved(demands):
            tangent, pushes = model.linearise()
            if anew:
                varied = np.zeros((len(pushes), _SAMPLES))
                varied[: model.size] = scatter * demands[:, None] * self._draws
                self.swings = tangent.response(varied)[model.size :]
            by_push = tangent.sensitivity(self._weights)
            self.by_unknown = (by_push * pushes).astype(np.float32) @ self._u.matrix
            self.by_outflow = np.ascontiguousarray(by_push[:, : model.size])
            self.bends = by_push[: self._sensors.count, model.size :] @ model.curvature(self.swings)
            self.demands, self.states = demands, model.link_states()
        if self._seeping[0] is not self.by_outflow:
            self._seeping = self.by_outflow, self._u.by_seepage(self.by_outflow)
        slopes = self._u.slopes(self.by_unknown, self._seeping[1], outputs, time)
        return View(outputs, self.expected(values, outputs), slopes, self.by_outflow, demands, self.bends)

    def secants(self, nodes: Ints, flows: Floats, instead_of: tuple[int, float]) -> Floats:
        """How the outputs answer each of these outflows, a L/s, solved in full. NaN where that fails."""
        states = self._model.states_with(nodes, flows, instead_of, self._places)
        return np.asarray(self._rows @ (states[:, 1:] - states[:, :1]) / flows)

    def _has_moved(self, demands: Floats) -> bool:
        change, size = (np.abs(self.by_outflow) @ np.abs([demands - self.demands, demands]).T).T
        return bool((change > _STALE * size + 1e-4).any())
