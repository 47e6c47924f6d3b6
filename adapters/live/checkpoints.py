"""Checkpoints of a served run. The state is taken between steps, and waiting for the disk is done aside."""

import logging
import threading
import time

from adapters.live.hub import Hub
from adapters.outputs import Outputs
from twin.errors import RunError
from twin.simulation.loop import Simulation

log = logging.getLogger(__name__)

EVERY_S = 10.0


class Checkpoints:
    def __init__(self, hub: Hub, sim: Simulation, outputs: Outputs) -> None:
        self._hub, self._sim, self._outputs = hub, sim, outputs
        self._due = time.monotonic() + EVERY_S
        self._saver: threading.Thread | None = None
        self._possible = True

    def take_if_due(self) -> None:
        if time.monotonic() >= self._due and not (self._saver and self._saver.is_alive()):
            self.take()

    def take(self) -> None:
        """A failure to store it shows in the hub's `failure`."""
        self.wait()
        self._due = time.monotonic() + EVERY_S
        state = (self._sim.time, self._outputs.series.size, self._snapshot())
        self._saver = threading.Thread(target=self._save, args=state, name="checkpoint")
        self._saver.start()

    def wait(self) -> None:
        if self._saver:
            self._saver.join()

    def _snapshot(self) -> bytes | None:
        try:
            return self._sim.snapshot().to_bytes() if self._possible else None
        except Exception as error:  # a user's law may hold anything
            log.warning("There will be no checkpoints (%s), so --resume repeats the whole run.", error)
            self._possible = False
            return None

    def _save(self, sim_time: float, series_bytes: int, snapshot: bytes | None) -> None:
        try:
            self._outputs.flush()
            if retention := self._hub.scenario.history.series_retention:
                series_bytes -= self._outputs.series.trim(sim_time, retention)
            if snapshot:
                self._hub.history.set_checkpoint(series_bytes, snapshot)
            self._hub.history.sync()
        except Exception as error:
            self._hub.fail(error if isinstance(error, RunError) else RunError(f"No checkpoint: {error!r}"))
