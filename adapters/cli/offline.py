"""Running a simulation as fast as it goes, with a progress bar, and heeding a request to stop."""

import threading
import time
import warnings
from typing import Any

from adapters.cli.terminal import progress
from adapters.outputs import Outputs
from controllers.times import INSTANT
from twin.simulation.loop import Simulation, accounts

_SLICE_SECONDS = 0.1  # of wall time between looks at the stop request


def run_in_slices(sim: Simulation, outputs: Outputs, stop: threading.Event) -> dict[str, Any]:
    """Run to the scenario's end, or until `stop` is set. Writes the results either way; gives the summary."""
    end = sim.scenario.end
    warnings.simplefilter("ignore", RuntimeWarning)  # of an unconverged step, which the summary tells
    try:
        _run(sim, end, sim.scenario.tc, stop)
    finally:
        summary, tables = accounts(sim)
        summary = {"complete": sim.time >= end - INSTANT, **summary}
        outputs.finish(summary, tables)
    return summary


def _run(sim: Simulation, end: float, control_step: float, stop: threading.Event) -> None:
    steps, done = 1, 0
    with progress("Running", end) as show:
        while done * control_step < end and not stop.is_set():
            started, done = time.perf_counter(), done + steps
            sim.run_to(min(end, done * control_step))
            show(sim.time)
            steps = steps * 2 if time.perf_counter() - started < _SLICE_SECONDS else max(1, steps // 2)
