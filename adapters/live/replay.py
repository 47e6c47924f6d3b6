"""Repeats a served run from its folder, and checks the numbers against its history."""

from collections.abc import Callable
from itertools import chain
from pathlib import Path
from typing import Any

import twin
from adapters.live.departure import TOLERANCES, Departure
from adapters.live.history import HistoryReader
from adapters.live.plant import Plant
from adapters.live.resuming import require_served
from adapters.outputs import AS_RUN, Outputs
from twin.errors import InputError, Problem, RunError
from twin.scenario.loading import load
from twin.simulation.loop import Simulation, accounts


class Replay:
    """The run in `folder`. It needs nothing outside it, and changes nothing in it.

    Without a `tolerance` in m, the release that served it must give the same numbers, and another nearly so.
    """

    def __init__(self, folder: Path, tolerance: float | None = None) -> None:
        self._folder, self._history = folder, HistoryReader(folder)
        require_served(self._history)
        if (last := self._history.last_frame()) is None:
            raise InputError(Problem("this run has no step to repeat", "", str(folder)))
        self.last, self.served_by = last, self._history.fact("served_by")
        self._scenario = scenario = load(folder / AS_RUN)
        if tolerance is None and self.served_by != twin.__version__:
            tolerance = TOLERANCES[scenario.engine]
        self.departure = Departure(scenario, self._history.names, tolerance)

    def run(self, out: Path, on_step: Callable[[float], bool]) -> dict[str, Any]:
        """Write the results to `out`, and return the summary. `on_step` gets the time, and may say to stop.

        Raises RunError, with the results written, if the numbers are too far from those that were published.
        """
        if out.resolve() == self._folder.resolve():
            raise InputError(Problem("a replay needs a folder of its own", "Change --out.", str(out)))
        history, departure = self._history, self.departure
        with Outputs(out, self._scenario, "replay") as outputs:
            sim = Simulation(self._scenario, on_rows=outputs.rows)
            plant = Plant(self._scenario, sim, history.names, self.last.start)
            published = history.all_frames()
            expected = next(published, None)
            try:
                for _ in chain([None], plant.repeat(history.writes(), self.last.time)):
                    if expected and expected.step == plant.steps:
                        departure.add(plant.frame(), expected)
                        expected = next(published, None)
                    if on_step(sim.time):
                        break
            finally:
                summary, tables = accounts(sim)
                found = {
                    "served_by": self.served_by,
                    "agrees": departure.allowed,
                    "largest": departure.largest(),
                }
                summary = {"complete": plant.reached(self.last.time), **summary, "replay": found}
                outputs.finish(summary, tables)
        if not departure.allowed:
            raise RunError(
                f"The replay departs from the served run {departure.first}. "
                f"At most it differs by {departure}. {self._cause()}"
            )
        return summary

    def _cause(self) -> str:
        if self.served_by == twin.__version__:
            return f"Has {(self._folder / AS_RUN).parent} or a law changed, or is a law not repeatable?"
        return (
            f"It was served by prvtwin {self.served_by}, and this is {twin.__version__}. "
            "CHANGELOG.md lists the corrected results; --tolerance allows more."
        )
