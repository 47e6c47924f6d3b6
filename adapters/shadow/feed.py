"""What the live sources share."""

import logging
from collections.abc import Callable, Iterable

from adapters.shadow.session import Reading
from twin.scenario.shadow import PlantWrite

log = logging.getLogger(__name__)

Deliver = Callable[[Iterable[Reading]], None]


class Feed:
    """One connection to the plant. Making one checks its secrets and certificates, and opens nothing."""

    title = ""

    def __init__(self, deliver: Deliver) -> None:
        self.deliver = deliver
        self._state = ""
        self._said: set[str] = set()

    def start(self, name: str, since: float | None) -> None:
        """`name` stays the same across restarts. `since` is the stamp after which readings are wanted."""
        raise NotImplementedError

    def send(self, write: PlantWrite, value: float) -> bool:
        """Send a value now or never. False if there is no connection."""
        raise NotImplementedError

    def stop(self) -> None:
        raise NotImplementedError

    def report(self, state: str, healthy: bool) -> None:
        if state != self._state:
            log.log(logging.INFO if healthy else logging.WARNING, "The plant's %s: %s.", self.title, state)
        self._state = state

    def complain(self, subject: str, message: str) -> None:
        """Warn once of each subject."""
        if subject not in self._said:
            self._said.add(subject)
            log.warning("%s: %s.", subject, message.rstrip("."))
