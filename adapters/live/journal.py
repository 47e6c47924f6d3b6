"""journal.csv: the history's journal of outside writes, for people to read."""

from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

from adapters.live.history import HistoryReader
from adapters.live.messages import Write
from adapters.outputs.files import csv_text, writing

_ROWS_AT_ONCE = 5000


def export_journal(history: HistoryReader, folder: Path) -> None:
    """One row a write, in the order of arrival. The step is empty for a write that the link lost."""
    path = folder / "journal.csv"
    rows = ((*write[:-1], _stamp(write)) for write in history.journal())
    with writing(path), path.open("w", encoding="utf-8", newline="") as file:
        file.write(csv_text([Write._fields]))
        while text := csv_text(islice(rows, _ROWS_AT_ONCE)):
            file.write(text)


def _stamp(write: Write) -> str:
    return datetime.fromtimestamp(write.received, UTC).isoformat(timespec="milliseconds")
