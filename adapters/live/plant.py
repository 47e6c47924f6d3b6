"""Steps a simulation under outside writes. Serving, resuming and replaying share it, and so agree exactly."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import groupby
from operator import attrgetter

from adapters.live.messages import Frame, Write
from adapters.live.writes import ADVANCE, Inbox
from controllers.times import INSTANT
from twin.errors import WriteRefused
from twin.scenario.model import Scenario
from twin.simulation.loop import Simulation

log = logging.getLogger(__name__)

_SAME_TIME = 1e-6  # of a control step


class Plant:
    """A simulation seen as frames. Only one thread may use it."""

    def __init__(self, scenario: Scenario, sim: Simulation, names: Sequence[str], start: datetime) -> None:
        self.sim, self._tc, self._start = sim, scenario.tc, start
        self._read, self._step_place = sim.reader(names), names.index("sim.step")
        sim.write(ADVANCE, 0)  # changes nothing, and spares the first real write the wait for its kernel

    @property
    def steps(self) -> int:
        """Steps done, counting a last one that was cut short."""
        return self.sim.steps + (not self.on_grid())

    def frame(self) -> Frame:
        values = self._read()
        values[self._step_place] = steps = self.steps
        return Frame(steps, self.sim.time, self._start, values, frozenset(self.sim.bad_quality))

    def reached(self, time: float | None) -> bool:
        return time is not None and self.sim.time >= time - INSTANT

    def on_grid(self) -> bool:
        """False after a last step that was cut short."""
        return abs(self.sim.time / self._tc - self.sim.steps) <= _SAME_TIME

    def next_time(self, end: float | None) -> float:
        whole = (self.sim.steps + 1) * self._tc
        return whole if end is None or whole <= end + _SAME_TIME * self._tc else end

    def step(self, writes: Mapping[str, float], end: float | None) -> None:
        """Apply the writes, then advance one control step, or to `end` if that comes first."""
        for name, value in writes.items():
            try:
                (self.sim.put if name == ADVANCE else self.sim.write)(name, value)
            except WriteRefused as refusal:
                log.warning("A write could not be applied: %s", refusal)
        self.sim.run_to(self.next_time(end))

    def repeat(self, journal: Iterable[Write], end: float) -> Iterator[None]:
        """Do again the steps up to `end`, with the journal's writes. Yields after each."""
        inbox = Inbox(self.sim.steps)
        groups = groupby(journal, attrgetter("step"))
        coming = next(groups, None)
        while not self.reached(end):
            if coming and coming[0] == inbox.step:
                inbox.add(coming[1])
                coming = next(groups, None)
            self.step(inbox.take(), end)
            yield
