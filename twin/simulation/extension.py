"""How instruments, watchdogs and accounts take part in a simulation's control steps."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from numpy.typing import NDArray

from controllers import Command, Measurements
from twin.arrays import Floats
from twin.scenario.model import Scenario
from twin.simulation.drive import Drive

Tables = dict[str, Mapping[str, Sequence[Any] | NDArray[Any]]]  # by name, each as its columns


class Running(Protocol):
    """What an extension may use of its simulation."""

    scenario: Scenario
    bad_quality: set[str]

    @property
    def time(self) -> float: ...

    def read(self, tag: str) -> float: ...

    def reader(self, tags: Sequence[str]) -> Callable[[], Floats]: ...

    def put(self, tag: str, value: float) -> None: ...


class Extension(ABC):
    name: str  # what a snapshot stores its state under

    @abstractmethod
    def saved(self) -> dict[str, Any]:
        """Its state, as arrays and what JSON can hold. docs/formats.md lists the keys."""

    @abstractmethod
    def resume(self, saved: dict[str, Any]) -> None:
        """Go back, or on, to what `saved` gave."""

    def written(self, sim: Running, tag: str) -> None:
        """Called after each `Simulation.write`, also one that left the value as it was."""

    def sample(self, sim: Running) -> None:
        """Called at second 0 and after each control step, before the tags are recorded and published."""

    def measure(self, sim: Running, drive: Drive, m: Measurements) -> Measurements:
        """What the valve's controller gets to see."""
        return m

    def pool(self, sim: Running, seen: dict[str, Measurements]) -> None:
        """Change what controllers see, by valve, given what has reached all of them."""

    def amend(self, drive: Drive, seen: Measurements, order: Command | None) -> Command | None:
        """The controller's command as it leaves the controller, before any link or fail-safe has it."""
        return order

    def actuate(self, sim: Running, drive: Drive, m: Measurements, order: Command | None) -> Command | None:
        """What becomes of the controller's command. `m` holds the true values."""
        return order

    def summary(self, sim: Running) -> dict[str, Any]:
        """Keys to add to the summary."""
        return {}

    def tables(self, sim: Running) -> Tables:
        return {}
