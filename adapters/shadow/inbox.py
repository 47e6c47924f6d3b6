"""The live readings that no saved state holds yet. They outlast a kill, as a broker sends each once."""

import json
import threading
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from adapters.outputs.files import write_text, writing
from adapters.shadow.session import Reading
from twin.files.json_lines import read_lines

INBOX = "inbox.jsonl"
_FORMAT = 1
_MOST_WAITING = 1_000_000  # messages


class Inbox:
    """The feeds' threads `put`. One thread does the rest, and calls `open` before the feeds start.

    The file has a heading, then a line for each message.
    """

    def __init__(self) -> None:
        self._waiting: list[list[Reading]] = []
        self._changed = threading.Condition()

    def open(self, folder: Path, owner: str) -> None:
        """Take up what the shadow of this name left in the folder."""
        self._file, self._heading = folder / INBOX, _line({"format": _FORMAT, "shadow": owner})
        self._waiting = _read(self._file, owner)
        self.drop_taken()

    def put(self, readings: Iterable[Reading]) -> None:
        if message := list(readings):
            with self._changed:
                self._changed.wait_for(lambda: len(self._waiting) < _MOST_WAITING)
                with suppress(OSError), self._file.open("a", encoding="utf-8") as file:  # the next save tells
                    file.write(self._heading * (not file.tell()) + _line(message))
                self._waiting.append(message)
                self._changed.notify_all()

    def take(self, wait: float) -> list[Reading]:
        """All that has come, after waiting this many seconds at most for anything."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting, wait)
            taken, self._waiting = self._waiting, []
            self._changed.notify_all()
        return [reading for message in taken for reading in message]

    def drop_taken(self) -> None:
        """Call it when the saved state holds all that was taken."""
        with self._changed, writing(self._file):
            if self._waiting:
                write_text(self._file, self._heading + "".join(map(_line, self._waiting)))
            else:
                self._file.unlink(missing_ok=True)


def _line(value: object) -> str:
    return json.dumps(value) + "\n"


def _read(file: Path, owner: str) -> list[list[Reading]]:
    heading, lines = read_lines(file, "inbox", _FORMAT, "Upgrade prvtwin, or give --fresh to learn again.")
    messages = []
    for line in lines if heading.get("shadow") == owner else ():
        with suppress(ValueError, TypeError):
            messages.append([(int(i), float(stamp), float(value)) for i, stamp, value in line])
    return messages
