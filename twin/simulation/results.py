"""Running a scenario to its end, with the results as arrays."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from controllers.times import INSTANT
from twin.arrays import Floats
from twin.errors import did_you_mean
from twin.scenario.model import Scenario
from twin.simulation.extension import Tables
from twin.simulation.loop import Simulation, accounts

_MOST_IN_MEMORY = 2**27  # values; a larger result lies in a temporary file


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """`result[tag]` is a recorded tag's value at each of the times in `time`."""

    __module__ = "twin"  # a pickle of it names the public class, wherever this file lies

    _rows: Floats
    _columns: dict[str, int]
    summary: dict[str, Any]
    tables: Tables = field(default_factory=dict)

    @property
    def time(self) -> Floats:
        return self._rows[:, 0]

    @property
    def tags(self) -> list[str]:
        return list(self._columns)

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __contains__(self, tag: str) -> bool:
        return tag in self._columns

    def __getitem__(self, tag: str) -> Floats:
        if tag not in self._columns:
            raise KeyError(
                f"{tag!r} was not recorded: add it to `record`. {did_you_mean(tag, self._columns)}"
            )
        return self._rows[:, self._columns[tag]]

    def __repr__(self) -> str:
        return f"<Result of {len(self._columns)} tags at {len(self._rows)} times>"


def run(scenario: Scenario) -> Result:
    """Run a scenario for its duration, as fast as it can go."""
    if not isinstance(scenario, Scenario):
        raise TypeError(f"twin.run takes a scenario, not {scenario!r:.80}. Get one from twin.load(path).")
    tags = scenario.tags.recorded
    shape = (int((scenario.end + INSTANT) / scenario.row_step) + 1, len(tags) + 1)
    if shape[0] * shape[1] > _MOST_IN_MEMORY:
        with tempfile.TemporaryFile() as file:
            rows: Floats = np.memmap(file, np.float64, "w+", shape=shape)
    else:
        rows = np.empty(shape)
    done = 0

    def keep(block: Floats) -> None:
        nonlocal done
        rows[done : done + len(block)] = block
        done += len(block)

    sim = Simulation(scenario, keep)
    sim.run_to(scenario.end)
    return Result(rows[:done], {tag.name: i for i, tag in enumerate(tags, 1)}, *accounts(sim))
