"""Runs one trial: behind its adapters if it has any, and otherwise as `twin run` does."""

import threading
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from adapters.bench.outcome import Outcome
from adapters.bench.process import ControllerProcess, command_line, last_output
from adapters.bench.supervisor import Supervisor
from adapters.cli.commands.run import run_in_slices
from adapters.cli.status import live_status, say_addresses
from adapters.cli.summaries import clock
from adapters.cli.terminal import say
from adapters.live.adapter import ADAPTERS
from adapters.live.served import serving
from adapters.outputs import Outputs
from twin.arrays import Floats
from twin.bench.judge import Judge
from twin.bench.suite import Trial
from twin.errors import InputError, RunError
from twin.pacing import FASTEST
from twin.scenario.model import Scenario
from twin.simulation import Simulation

_TAKING_WRITES = ("opcua", "mqtt", "modbus", "plc", "web")


def _any_on(scenario: Scenario, keys: tuple[str, ...]) -> bool:
    return any(getattr(scenario, key, None) is not None for key in keys)


def check_controller(scenario: Scenario) -> None:
    """Raises InputError if the controller under test could not start, or could not reach the twin."""
    if command_line(scenario) and not _any_on(scenario, _TAKING_WRITES):
        cause, cure = "the controller has no way to reach the twin", "Add `opcua`, `mqtt`, `modbus` or `plc`."
        raise InputError(scenario.origin.problem(("under_test", "command"), cause, cure))


def pace_of(scenario: Scenario, speed: float | None, lockstep: bool) -> float | None:
    """None is lock-step. With neither flag, only a run with an outside controller waits for the clock."""
    if speed or not _any_on(scenario, _TAKING_WRITES):
        return speed or FASTEST
    if lockstep:
        return None
    external = any(valve.controller.build().command_range for valve in scenario.valves.values())
    return 1.0 if external or scenario.plc or scenario.under_test.command else FASTEST


def run_trial(name: str, trial: Trial, folder: Path, pace: float | None, stop: threading.Event) -> Outcome:
    """A run that cannot start or finish gives an outcome with an error."""
    scenario, judge, started = trial.scenario, Judge(trial.scenario), time.monotonic()
    error: InputError | RunError | None = None
    summary: dict[str, Any] = {}
    try:
        if pace == FASTEST and not _any_on(scenario, tuple(ADAPTERS)):
            summary = _offline(scenario, folder, judge, stop)
        else:
            summary = _served(scenario, folder, judge, pace, stop)
        if not summary["complete"]:
            raise RunError(f"Stopped at {clock(summary['duration_s'])} of {clock(scenario.end)}.")
        if count := summary["unconverged_steps"]:
            raise RunError(f"{count} of the steps did not converge, so the run cannot be judged.")
    except (InputError, RunError) as raised:
        error = raised
    warnings = [*summary.get("warnings", ())]
    if pace != FASTEST and (overruns := summary.get("pacing", {}).get("overruns")):
        warnings.append(f"{overruns} steps ended after the next was due. Try a lower --speed, or --lockstep.")
    output = last_output(folder) if scenario.under_test.command else ""
    seconds = time.monotonic() - started
    return Outcome(name, judge.verdicts(), trial.places, error, warnings, output, seconds)


def _offline(scenario: Scenario, folder: Path, judge: Judge, stop: threading.Event) -> dict[str, Any]:
    with Outputs(folder, scenario, "test") as outputs:

        def keep(block: Floats) -> None:
            outputs.rows(block)
            judge.rows(block)

        sim = Simulation(scenario, on_rows=keep)
        return run_in_slices(sim, outputs, stop)


def _served(
    scenario: Scenario, folder: Path, judge: Judge, pace: float | None, stop: threading.Event
) -> dict[str, Any]:
    with serving(scenario, folder, speed=pace, on_rows=judge.rows) as served, ExitStack() as stack:
        process = None
        if pace and pace != FASTEST:
            wall = clock(round(scenario.end / pace, 1))
            say(f"  At {pace:g}x this takes {wall}. See --speed and --lockstep.")
        if scenario.under_test.command:
            process = ControllerProcess(scenario, folder, lockstep=pace is None)
            stack.callback(process.stop)
        elif served.hub.adapters and pace != FASTEST:
            say_addresses(served.hub)
        supervisor = stack.enter_context(Supervisor(served.hub, process))
        with live_status(served.hub):
            if pace and (process or scenario.plc):
                supervisor.await_controller(stop)
            served.run(stop)
    return served.summary
