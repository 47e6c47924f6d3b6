"""How instruments, watchdogs and accounts take part in a simulation's control steps."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from controllers import Command, Measurements

if TYPE_CHECKING:
    from twin.drive import Drive
    from twin.simulation import Simulation

Tables = dict[str, Mapping[str, Sequence[Any] | NDArray[Any]]]  # by name, each as its columns


class Extension:
    """Snapshots pickle an extension's attributes, but for those whose names start with an underscore."""

    def sample(self, sim: "Simulation") -> None:
        """Called at second 0 and after each control step, before the tags are recorded and published."""

    def measure(self, sim: "Simulation", drive: "Drive", m: Measurements) -> Measurements:
        """What the valve's controller gets to see."""
        return m

    def actuate(
        self, sim: "Simulation", drive: "Drive", m: Measurements, order: Command | None
    ) -> Command | None:
        """What becomes of the controller's command. `m` holds the true values."""
        return order

    def summary(self, sim: "Simulation") -> dict[str, Any]:
        """Keys to add to the summary."""
        return {}

    def tables(self, sim: "Simulation") -> Tables:
        return {}
