"""series.csv, streamed to disk as a run goes."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
from pydantic_core import to_json

from adapters.outputs.files import csv_text, writing
from adapters.outputs.folder import ResultsFolder
from twin.arrays import Floats
from twin.errors import InputError, Problem
from twin.files.replacing import replacing
from twin.scenario.model import Scenario

DECIMALS = 6
_TIME_DECIMALS = 9
_VALUES_AT_ONCE = 50_000


class Series:
    """A CSV file of time and `names`. `keep_bytes` resumes it: it is what `flush` once returned."""

    def __init__(self, path: Path, names: Sequence[str], keep_bytes: int | None = None) -> None:
        self._path = path
        self._file = _open(path, csv_text([["time", *names]]).encode(), keep_bytes)

    def rows(self, block: Floats) -> None:
        """Append rows of time and values."""
        at_once = _VALUES_AT_ONCE // block.shape[1] + 1
        with writing(self._path):
            for first in range(0, len(block), at_once):
                self._file.write(_lines(block[first : first + at_once]))
            self._file.flush()

    def flush(self) -> int:
        """Put the rows on the disk itself, and give the file's size in bytes."""
        with writing(self._path):
            os.fsync(self._file.fileno())
        return self._file.tell()

    def close(self) -> None:
        with writing(self._path):
            self._file.close()


class Outputs(ResultsFolder):
    """A results folder with a series. Give `rows` to the simulation as its `on_rows`.

    `keep_bytes` resumes a run: it is what `flush` returned at the point to go on from.
    `columns` are those after `time`, if they are not the recorded tags.
    """

    def __init__(
        self,
        path: Path,
        scenario: Scenario,
        command: str,
        *,
        keep_bytes: int | None = None,
        columns: Sequence[str] | None = None,
        reads: Iterable[Path] = (),
    ) -> None:
        super().__init__(path, scenario, command, resume=keep_bytes is not None, reads=reads)
        names = [tag.name for tag in scenario.tags.recorded] if columns is None else columns
        try:
            self._series = Series(path / "series.csv", names, keep_bytes)
        except BaseException:
            super().close()
            raise
        self.rows, self.flush = self._series.rows, self._series.flush

    def close(self) -> None:
        try:
            self._series.close()
        finally:
            super().close()


def write_series(path: Path, names: Sequence[str], rows: Floats) -> None:
    """A whole series at once."""
    with writing(path), replacing(path) as file:
        file.write(csv_text([["time", *names]]).encode() + _lines(rows))


def _open(path: Path, header: bytes, keep_bytes: int | None) -> BinaryIO:
    if keep_bytes:
        with path.open("rb") as file:
            same = file.read(len(header)) == header
        if not same or path.stat().st_size < keep_bytes:
            cause = "the run cannot resume: " + ("rows are missing" if same else "it recorded other tags")
            raise InputError(Problem(cause, "Start a new run.", str(path)))
        os.truncate(path, keep_bytes)
    else:
        with writing(path):
            path.write_bytes(header)
    return path.open("ab")


def _lines(block: Floats) -> bytes:
    """Rows as CSV; a value that is not known is an empty cell.

    Pydantic's JSON writer prints numbers several times faster than Python's own formatting.
    """
    rounded = np.round(block, DECIMALS) + 0.0  # adding 0 turns −0 into 0
    rounded[:, 0] = np.round(block[:, 0], _TIME_DECIMALS)
    rows = [[int(row[0]), *row[1:]] if row[0].is_integer() else row for row in rounded.tolist()]
    text = to_json(rows, inf_nan_mode="null")[2:-2].replace(b"],[", b"\n") + b"\n"
    return text if np.isfinite(rounded).all() else text.replace(b"null", b"")
