"""series.csv, streamed to disk as a run goes."""

import logging
import math
import mmap
import os
import shutil
import threading
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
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

log = logging.getLogger(__name__)

SERIES = "series.csv"
BYTES_A_VALUE = 10  # as a rule, with its comma
SLACK = 0.25  # of its retention, by which a series grows before it is cut again
DECIMALS = 6
_TIME_DECIMALS = 9
_VALUES_AT_ONCE = 50_000


class Series:
    """A CSV file of time and `names`. `keep_bytes` resumes it: it is what `flush` once returned."""

    def __init__(self, path: Path, names: Sequence[str], keep_bytes: int | None = None) -> None:
        self.path, self._lock = path, threading.Lock()
        self._file = _open(path, _header(names), keep_bytes)
        self._warned = False

    def rows(self, block: Floats) -> None:
        """Append rows of time and values."""
        at_once = _VALUES_AT_ONCE // block.shape[1] + 1
        with self._lock, writing(self.path):
            for first in range(0, len(block), at_once):
                self._file.write(_lines(block[first : first + at_once]))
            self._file.flush()

    @property
    def size(self) -> int:
        with self._lock:
            return self._file.tell()

    def flush(self) -> int:
        """Put the rows on the disk itself, and give the file's size in bytes."""
        with writing(self.path):
            os.fsync(self._file.fileno())
        return self.size

    def trim(self, now: float, retention: float) -> int:
        """Drop the rows that are more than `retention` before `now`, once they are worth copying the rest.

        The last row before that stays, so that the file spans all of the retention. Another thread may add
        rows meanwhile. Gives the bytes dropped.
        """
        try:
            with ExitStack() as stack:
                old = stack.enter_context(self.path.open("rb"))
                header, whole, kept = old.readline(), self.size, old.tell()
                dropped = _bytes_before(old, whole, now - retention, now - (1 + SLACK) * retention)
                if not dropped:
                    return 0
                with replacing(self.path, durable=True) as new:
                    new.write(header)
                    old.seek(kept + dropped)
                    shutil.copyfileobj(old, new)
                    new.flush()
                    os.fsync(new.fileno())  # the bulk of it, while rows may still come
                    stack.enter_context(self._lock)
                    shutil.copyfileobj(old, new)
                    stack.callback(self._reopen)
                    old.close()  # Windows replaces no open file
                    self._file.close()
                return dropped
        except (
            OSError,
            ValueError,
        ) as error:  # the disk is too full for the copy, or a program holds the file
            if not self._warned:
                log.warning("%s could not be cut to its retention (%s). It is tried again.", self.path, error)
            self._warned = True
            return 0

    def close(self) -> None:
        with writing(self.path):
            self._file.close()

    def _reopen(self) -> None:
        self._file = self.path.open("ab")


def last_time(path: Path, names: Sequence[str], size: int) -> float | None:
    """The time of the row that ends at `size`, which `flush` once gave; −inf if the header does.

    None if the file is no longer as it was written: it is gone or cut short, or a spreadsheet saved it again.
    """
    header = _header(names)
    try:
        with path.open("rb") as file, mmap.mmap(file.fileno(), size, access=mmap.ACCESS_READ) as text:
            if text[: len(header)] != header or text[size - 1 : size] != b"\n":
                return None
            row = text[text.rfind(b"\n", 0, size - 1) + 1 : size]
        if size == len(header):
            return -math.inf
        return _time_of(row) if row.count(b",") == len(names) else None
    except (OSError, ValueError):
        return None


class Outputs(ResultsFolder):
    """A results folder with a series. Give `rows` to the simulation as its `on_rows`.

    `keep_bytes` resumes a run: it is what `flush` returned at the point to go on from, or 0 for a new series.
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
        altered: Iterable[str] = (),
    ) -> None:
        super().__init__(path, scenario, command, resume=keep_bytes is not None, reads=reads, altered=altered)
        names = [tag.name for tag in scenario.tags.recorded] if columns is None else columns
        try:
            self.series = Series(path / SERIES, names, keep_bytes)
        except BaseException:
            super().close()
            raise
        self.rows, self.flush = self.series.rows, self.series.flush

    def close(self) -> None:
        try:
            self.series.close()
        finally:
            super().close()


def write_series(path: Path, names: Sequence[str], rows: Floats) -> None:
    """A whole series at once."""
    with writing(path), replacing(path) as file:
        file.write(_header(names) + _lines(rows))


def _header(names: Sequence[str]) -> bytes:
    return csv_text([["time", *names]]).encode()


def _time_of(row: bytes) -> float:
    return float(row.partition(b",")[0])


def _bytes_before(file: BinaryIO, size: int, time: float, due: float) -> int:
    """From here to the last row at or before `time`. 0 unless the first row is before `due`."""
    first = place = last = file.tell()
    for row in file:
        if place + len(row) > size or _time_of(row) > (due if place == first else time):
            break
        last, place = place, place + len(row)
    return last - first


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
