"""Bringing a plant and its series.csv back to the last step that was published.

The checkpoint and the rows in the file are short cuts. The history stands in for the rows, and the journal
for everything.
"""

import logging
import math
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

import numpy as np

import twin
from adapters.live.departure import Departure
from adapters.live.history import HistoryReader
from adapters.live.messages import Frame
from adapters.live.plant import Plant
from adapters.live.resuming import check_unchanged, require_served
from adapters.outputs import AS_RUN, Outputs
from adapters.outputs.files import write_text
from adapters.outputs.series import SERIES, last_time
from controllers.times import INSTANT
from twin.arrays import Floats
from twin.errors import InputError
from twin.scenario.model import Scenario
from twin.simulation.loop import Simulation
from twin.simulation.snapshot import Snapshot

log = logging.getLogger(__name__)

_ROWS_AT_ONCE = 100
_REPEATED = "The run is repeated from its start, with the writes in its journal."


class _Rows:
    """Passes on a simulation's rows that are later than `after`. Until there is a file, they wait."""

    def __init__(self) -> None:
        self._waiting: list[Floats] = []
        self._outputs: Outputs | None = None
        self._after = -math.inf

    def __call__(self, block: Floats) -> None:
        if self._outputs is None:
            self._waiting.append(block)
        elif len(block := block[block[:, 0] > self._after + INSTANT]):
            self._outputs.rows(block)

    def send_to(self, outputs: Outputs, after: float) -> None:
        self._outputs, self._after = outputs, after
        while self._waiting:
            self(self._waiting.pop(0))


class Recovery:
    """Raises InputError if the scenario is not the one that was run."""

    def __init__(self, scenario: Scenario, folder: Path, history: HistoryReader, names: list[str]) -> None:
        require_served(history)
        self._scenario, self._folder, self._history, self._names = scenario, folder, history, names
        self._as_resumed = check_unchanged(scenario, folder)
        self._recorded = [tag.name for tag in scenario.tags.recorded]
        last = history.last_frame()
        assert last
        self._last = last
        retention = scenario.history.series_retention
        self._first_row = (
            max(last.time - retention, 0.0) if retention else 0.0
        )  # the time of the first to write

    def resume(self, stack: ExitStack) -> tuple[Outputs, Plant]:
        scenario, history, last = self._scenario, self._history, self._last
        size, snapshot = history.checkpoint() or (0, None)
        plant, rows = self._at_second_0()
        restored = snapshot is not None and self._restore(plant, snapshot)
        kept = last_time(self._folder / SERIES, self._recorded, size) if size else -math.inf
        earliest, latest = (
            (plant.sim.time - scenario.row_step, plant.sim.time) if restored else (-math.inf, last.time)
        )
        lost = kept is None or (bool(size) and not earliest + INSTANT < kept < latest + INSTANT)
        outputs = stack.enter_context(
            Outputs(self._folder, scenario, "serve", keep_bytes=0 if lost else size, altered=[SERIES] * lost)
        )
        if kept is None or lost or not size:
            kept = self._first_row - 2 * INSTANT
        if lost and self._history_has_the_rows():
            log.warning("%s is written anew from the history.", SERIES)
            kept = self._write_rows(outputs)
        elif lost:
            log.warning("%s is written anew, and the history lacks some of its rows. %s", SERIES, _REPEATED)
            plant, rows = self._at_second_0()
        elif snapshot is None and last.step:
            log.info("There is no checkpoint. %s", _REPEATED)
        rows.send_to(outputs, kept)
        for _ in plant.repeat(history.writes(plant.sim.steps), last.time):
            pass
        self._compare(plant.frame())
        if not (plant.on_grid() or plant.reached(scenario.stop)):
            cause = "the run ended inside a control step, and cannot go further"
            raise InputError(scenario.origin.problem(("duration",), cause, "Start a new run."))
        write_text(self._folder / AS_RUN, self._as_resumed)
        log.info("Resuming at step %d.", last.step)
        return outputs, plant

    def _at_second_0(self) -> tuple[Plant, _Rows]:
        rows = _Rows()
        return Plant(self._scenario, Simulation(self._scenario, rows), self._names, self._last.start), rows

    def _restore(self, plant: Plant, snapshot: bytes) -> bool:
        try:
            plant.sim.restore(Snapshot.from_bytes(snapshot))
        except InputError as error:
            log.warning("The checkpoint cannot be used: %s. %s", error.problems[0].cause, _REPEATED)
            return False
        return True

    def _history_has_the_rows(self) -> bool:
        every = self._scenario.row_step / self._scenario.tc
        oldest = self._history.frames(-1, 1)[0].step
        reaches_back = oldest <= math.ceil(self._first_row / self._scenario.tc)
        return reaches_back and math.isclose(every, round(every)) and self._names == self._history.names

    def _write_rows(self, outputs: Outputs) -> float:
        """Gives the time of the last."""
        rows, last = self._rows_in_history(), self._first_row - 2 * INSTANT
        while block := list(islice(rows, _ROWS_AT_ONCE)):
            outputs.rows(np.array(block))
            last = float(block[-1][0])
        return last

    def _rows_in_history(self) -> Iterator[Floats]:
        scenario, index = self._scenario, {name: i for i, name in enumerate(self._history.names)}
        columns = np.array([index[name] for name in self._recorded], np.int64)
        for frame in self._history.all_frames(math.ceil(self._first_row / scenario.tc) - 1):
            if abs(math.remainder(frame.time, scenario.row_step)) < INSTANT:  # a last step may be cut short
                yield np.concatenate(([frame.time], frame.values[columns]))

    def _compare(self, ours: Frame) -> None:
        if self._names != self._history.names:
            return  # opening the history refuses that
        departure = Departure(self._scenario, self._names, None)
        departure.add(ours, self._last)
        if departure.first:
            then = self._history.fact("served_by")
            cause = "Has a law changed, or is it not repeatable?"
            if then != twin.__version__:
                cause = f"It was begun by prvtwin {then}, and this is {twin.__version__}."
            log.warning("The resumed state differs from the last published one, by %s. %s", departure, cause)
