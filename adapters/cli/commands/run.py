"""Run a scenario as fast as it goes, and write its results."""

import gc
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from adapters.cli.options import File, Out, Set, out_folder
from adapters.cli.signals import stop_requests
from adapters.cli.summaries import clock, say_summary, warn_of_inputs
from adapters.cli.terminal import progress, say
from twin.errors import RunError

if TYPE_CHECKING:
    from adapters.outputs import Outputs
    from twin.simulation.loop import Simulation

_SLICE_SECONDS = 0.1  # of wall time between looks at the stop request


def command(file: File, out: Out = None, settings: Set = None) -> None:
    """Run a scenario as fast as it goes, and write series.csv and summary.json. It opens no port.

    Ctrl-C keeps the results so far. Results already in the folder move to its `earlier` folder.
    """
    with _lasting_imports():
        from adapters.outputs import Outputs
        from twin.scenario.loading import load_with
        from twin.simulation.loop import Simulation

    scenario = load_with(file, settings)
    shown = warn_of_inputs(scenario)
    started = time.perf_counter()
    with Outputs(out_folder(out, file), scenario, "run") as outputs:
        sim = Simulation(scenario, on_rows=outputs.rows)
        with stop_requests() as stop:
            summary = run_in_slices(sim, outputs, stop)
    say(f"Ran {clock(sim.time)} in {time.perf_counter() - started:.2f} s.")
    say_summary(summary, shown)
    say(f"Results are in {outputs.path}")
    if not summary["complete"]:
        raise RunError(f"Stopped at {clock(sim.time)} of {clock(scenario.end)}. The results so far are kept.")
    if count := summary["unconverged_steps"]:
        raise RunError(f"{count} of the steps did not converge, so do not trust the results near them.")


@contextmanager
def _lasting_imports() -> Iterator[None]:
    """Keep the libraries out of the garbage collector's rounds, which would be a third of a short run."""
    fresh = "numba" not in sys.modules  # else the process is a caller's, with objects of its own
    gc.disable()
    try:
        yield
    finally:
        if fresh:
            gc.freeze()
        gc.enable()


def run_in_slices(sim: "Simulation", outputs: "Outputs", stop: threading.Event) -> dict[str, Any]:
    """Run to the scenario's end, or until `stop` is set. Writes the results either way; gives the summary."""
    from twin.simulation.loop import has_reached

    end = sim.scenario.end
    warnings.simplefilter("ignore", RuntimeWarning)  # of an unconverged step, which the summary tells
    try:
        _run(sim, end, sim.scenario.tc, stop)
    finally:
        summary = {"complete": has_reached(sim, end), **sim.summary()}
        outputs.finish(summary, sim.tables())
    return summary


def _run(sim: "Simulation", end: float, control_step: float, stop: threading.Event) -> None:
    steps, done = 1, 0
    with progress("Running", end) as show:
        while done * control_step < end and not stop.is_set():
            started, done = time.perf_counter(), done + steps
            sim.run_to(min(end, done * control_step))
            show(sim.time)
            steps = steps * 2 if time.perf_counter() - started < _SLICE_SECONDS else max(1, steps // 2)
