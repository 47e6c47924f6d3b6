"""Runs one trial: behind its adapters if it has any, and otherwise as `twin run` does."""

import json
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from adapters.cli.acceptance.outcome import Outcome
from adapters.cli.acceptance.process import ControllerProcess, command_line, last_output
from adapters.cli.acceptance.supervisor import Supervisor
from adapters.cli.offline import run_in_slices
from adapters.cli.protocols import protocols_of
from adapters.cli.status import live_status, say_addresses
from adapters.cli.terminal import say
from adapters.durations import clock
from adapters.live.served import serving
from adapters.outputs import Outputs
from adapters.outputs.files import write_json
from twin.acceptance.judge import Judge
from twin.acceptance.suite import Trial
from twin.arrays import Floats
from twin.errors import InputError, RunError
from twin.scenario.expectations import FASTEST
from twin.scenario.instruments import CONTROL_ADAPTERS
from twin.scenario.model import Scenario
from twin.simulation.loop import Simulation

_TAKING_WRITES = (*CONTROL_ADAPTERS, "web")
_LONG_S = 10.0


def _any_on(scenario: Scenario, keys: tuple[str, ...]) -> bool:
    return any(getattr(scenario, key, None) is not None for key in keys)


def check_controller(scenario: Scenario) -> None:
    """Raises InputError if the controller under test could not start, or could not reach the twin."""
    if command_line(scenario) and not _any_on(scenario, _TAKING_WRITES):
        cause, cure = "the controller has no way to reach the twin", "Add `opcua`, `mqtt`, `modbus` or `plc`."
        raise InputError(scenario.origin.problem(("under_test", "command"), cause, cure))


def _has_external_valve(scenario: Scenario) -> bool:
    return any(valve.controller.build().command_range for valve in scenario.valves.values())


def pace_of(scenario: Scenario, speed: float | None, lockstep: bool) -> float | None:
    """None is lock-step. With no pace given, only a run with an outside controller waits for the clock."""
    asked = speed or ("lockstep" if lockstep else scenario.under_test.pace)
    if not _any_on(scenario, _TAKING_WRITES):
        return speed or FASTEST
    if asked:
        return None if isinstance(asked, str) else asked
    return 1.0 if _has_external_valve(scenario) or scenario.plc or scenario.under_test.command else FASTEST


class TrialRun:
    """One trial, into `folder`. With no `pace` it is in lock-step."""

    def __init__(self, trial: Trial, folder: Path, pace: float | None, stop: threading.Event) -> None:
        self._trial, self._scenario, self._judge = trial, trial.scenario, Judge(trial.scenario)
        self._folder, self._pace, self._stop = folder, pace, stop
        self._began = False  # whether the files in the folder are this run's
        self._warnings: list[str] = []

    def outcome(self, name: str) -> Outcome:
        """Run it. A run that cannot start or finish gives an outcome with an error."""
        scenario, started = self._scenario, time.monotonic()
        error: InputError | RunError | None = None
        try:
            offline = self._pace == FASTEST and not protocols_of(scenario)
            summary = self._offline() if offline else self._served()
            self._warnings += summary["warnings"]
            if not summary["complete"]:
                raise RunError(f"Stopped at {clock(summary['duration_s'])} of {clock(scenario.end)}.")
            if count := summary["unconverged_steps"]:
                raise RunError(f"{count} of the steps did not converge, so the run cannot be judged.")
        except (InputError, RunError) as raised:
            error = raised
        output = last_output(self._folder) if self._began else ""
        seconds, verdicts = time.monotonic() - started, self._judge.verdicts()
        outcome = Outcome(name, verdicts, self._trial.places, error, self._warnings, output, seconds)
        if self._began and (file := self._folder / "summary.json").is_file():
            write_json(file, json.loads(file.read_bytes()) | {"command": "test", "test": outcome.summary()})
        return outcome

    def _offline(self) -> dict[str, Any]:
        with Outputs(self._folder, self._scenario, "test") as outputs:
            self._began = True

            def keep(block: Floats) -> None:
                outputs.rows(block)
                self._judge.rows(block)

            return run_in_slices(Simulation(self._scenario, on_rows=keep), outputs, self._stop)

    def _served(self) -> dict[str, Any]:
        scenario, pace = self._scenario, self._pace
        with (
            serving(
                scenario, self._folder, protocols_of(scenario), speed=pace, on_rows=self._judge.rows
            ) as served,
            ExitStack() as stack,
        ):
            self._began, process = True, None
            if pace and (wall := scenario.end / pace) > _LONG_S:
                say(f"  At {pace:g}x this takes {clock(round(wall))}. See --speed and --lockstep.")
            if scenario.under_test.command:
                process = ControllerProcess(scenario, self._folder, lockstep=pace is None)
                stack.callback(process.stop)
            elif served.hub.adapters and pace != FASTEST:
                say_addresses(served.hub)
            supervisor = stack.enter_context(Supervisor(served.hub, process))
            with live_status(served.hub):
                if pace and (process or scenario.plc):
                    supervisor.await_controller(self._stop)
                served.run(self._stop)
            self._warnings += list(supervisor.troubles.values())
            if pace != FASTEST and _has_external_valve(scenario) and not supervisor.has_written():
                self._warnings.append("No controller wrote to the twin, so this run says nothing of one.")
        if pace != FASTEST and (overruns := served.summary["pacing"]["overruns"]):
            cure = "Try a lower --speed, or --lockstep."
            self._warnings.append(f"Steps that ended after the next was due: {overruns}. {cure}")
        return served.summary
