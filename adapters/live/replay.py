"""Repeats a served run from its folder, and checks the numbers against its history."""

from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

import twin
from adapters.live.history import HistoryReader
from adapters.live.messages import Frame
from adapters.live.plant import Plant
from adapters.live.resuming import require_served
from adapters.outputs import AS_RUN, Outputs
from twin.errors import InputError, Problem, RunError
from twin.scenario.loading import load
from twin.simulation.loop import Simulation, accounts

_VALUES_AT_ONCE = 200_000


class Replay:
    """The run in `folder`. It needs nothing outside it, and changes nothing in it."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._history = folder, HistoryReader(folder)
        require_served(self._history)
        if (last := self._history.last_frame()) is None:
            raise InputError(Problem("this run has no step to repeat", "", str(folder)))
        self.last = last
        self._scenario = load(folder / AS_RUN)

    def run(self, out: Path, on_step: Callable[[float], bool]) -> dict[str, Any]:
        """Write the results to `out`, and return the summary. `on_step` gets the time, and may say to stop.

        Raises RunError, with the results written, if the numbers are not those that were published.
        """
        if out.resolve() == self._folder.resolve():
            raise InputError(Problem("a replay needs a folder of its own", "Change --out.", str(out)))
        history, difference = self._history, ""
        with Outputs(out, self._scenario, "replay") as outputs:
            sim = Simulation(self._scenario, on_rows=outputs.rows)
            plant = Plant(self._scenario, sim, history.names, self.last.start)
            published = self._published()
            expected = next(published, None)
            try:
                for _ in chain([None], plant.repeat(history.writes(), self.last.time)):
                    if expected and expected.step == plant.steps and not difference:
                        difference = self._compare(plant.frame(), expected)
                        expected = next(published, None)
                    if on_step(sim.time):
                        break
            finally:
                summary, tables = accounts(sim)
                summary = {"complete": plant.reached(self.last.time), **summary}
                outputs.finish(summary, tables)
        if difference:
            raise RunError(difference)
        return summary

    def _published(self) -> Iterator[Frame]:
        after, most = -1, 1 + _VALUES_AT_ONCE // len(self._history.names)
        while frames := self._history.frames(after, most):
            yield from frames
            after = frames[-1].step

    def _compare(self, ours: Frame, theirs: Frame) -> str:
        """What differs by more than another processor's rounding would, or ""."""
        same = np.isclose(ours.values, theirs.values, rtol=1e-9, atol=1e-7, equal_nan=True)
        if same.all():
            return ""
        place, then, now = int(same.argmin()), self._history.fact("served_by"), twin.__version__
        cause = (
            f"It was served by prvtwin {then}, and this is {now}."
            if then != now
            else f"Has {(self._folder / AS_RUN).parent} or a law changed, or is a law not repeatable?"
        )
        return (
            f"The replay departs from the served run at step {ours.step}: {self._history.names[place]} is "
            f"{ours.values[place]:.10g}, and was {theirs.values[place]:.10g}. {cause}"
        )
