"""Watches the outside controller, so that a test ends with a reason where it would have hung."""

import threading
import time

from adapters.cli.acceptance.process import ControllerProcess
from adapters.durations import clock
from adapters.live.hub import Hub
from controllers.times import INSTANT
from twin.errors import RunError

_LOOK_S = 0.02


class Supervisor:
    def __init__(self, hub: Hub, process: ControllerProcess | None) -> None:
        self._hub, self._process = hub, process
        self._timeout = hub.scenario.under_test.timeout
        self.troubles: dict[str, str] = {}  # the first of each adapter, once the run is under way
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="supervisor", daemon=True)

    def __enter__(self) -> "Supervisor":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()

    def await_controller(self, stop: threading.Event) -> None:
        """Hold a paced run's clock until the controller is there, so that a slow start is not judged."""
        hub, deadline = self._hub, time.monotonic() + self._timeout
        while not (hub.failure or self._is_there() or stop.wait(_LOOK_S)):
            if time.monotonic() > deadline:
                self._give_up("The controller wrote nothing")

    def has_written(self) -> bool:
        return any(True for _ in self._hub.history.journal())

    def _is_there(self) -> bool:
        plc_answers = any(one.key == "plc" and one.state == "connected" for one in self._hub.adapters)
        return plc_answers or self.has_written()

    def _watch(self) -> None:
        hub, process = self._hub, self._process
        step, since = -1, 0.0
        while not self._done.wait(_LOOK_S):
            frame = hub.latest
            if frame.time > hub.scenario.end - INSTANT:
                if process:  # or the run would wait for it to disconnect
                    process.stop()
                return
            if frame.step != step or hub.advance > step or (hub.pacer and hub.pacer.paused):
                step, since = frame.step, time.monotonic()
            for adapter in hub.adapters if frame.step else ():
                if not adapter.healthy:
                    self.troubles.setdefault(
                        adapter.key, f"At {clock(frame.time)}, {adapter.title}: {adapter.state}."
                    )
            if process and process.status:
                hub.fail(
                    RunError(f"At {clock(frame.time)} the controller ended, with status {process.status}.")
                )
            elif hub.pacer and hub.pacer.lockstep and time.monotonic() - since > self._timeout:
                self._give_up(f"At {clock(frame.time)} the controller did not ask for step {step + 1}")

    def _give_up(self, what: str) -> None:
        states = "".join(f" {one.title}: {one.state}." for one in self._hub.adapters)
        ended = " It has ended." if self._process and self._process.status is not None else ""
        self._hub.fail(RunError(f"{what} within {clock(self._timeout)} (under_test.timeout).{ended}{states}"))
