"""How a built-in law hands its state to a snapshot: by name, so that its attributes are free to change."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar


class Remembering(ABC):
    memory_key: ClassVar[str]  # what a snapshot stores the state under

    @abstractmethod
    def memory(self) -> dict[str, Any]:
        """The state, as arrays and what JSON can hold. docs/formats.md lists the keys."""

    @abstractmethod
    def recall(self, memory: dict[str, Any]) -> None:
        """Take on what `memory` gave."""
