"""The SQLite history of a live run: its steps, its journal of writes, its alarms and its checkpoint.

A step is committed here before any adapter sees it, so a kill loses nothing that was published.
"""

import json
import re
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from adapters.live.messages import Alarm, Frame, Write
from twin.arrays import Floats
from twin.errors import InputError, Problem, RunError

FILE_NAME = "history.sqlite"
FORMAT = 1
BYTES_A_STEP, BYTES_A_VALUE = 70, 8
_VALUE = np.dtype("<f8")
_VALUES_AT_ONCE = 200_000
_MOST_PRUNED = 2000  # steps at a time, so that a shortened retention does not hold up the loop
_SETTINGS = """
PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
PRAGMA wal_autocheckpoint = 4000; PRAGMA journal_size_limit = 32000000;
"""
_SCHEMA = f"""
BEGIN;
CREATE TABLE facts (name TEXT PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE steps (step INTEGER PRIMARY KEY, time REAL NOT NULL, start TEXT NOT NULL, bad TEXT, tags BLOB);
CREATE INDEX steps_by_time ON steps (time);
CREATE TABLE journal (
    n INTEGER PRIMARY KEY, step INTEGER, tag TEXT NOT NULL, value NOT NULL, source TEXT, received REAL);
CREATE INDEX journal_by_step ON journal (step);
CREATE TABLE alarms (id TEXT PRIMARY KEY, time REAL, kind TEXT, message TEXT, details TEXT);
CREATE TABLE checkpoint (one INTEGER PRIMARY KEY, series_bytes INTEGER, snapshot BLOB);
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class HistoryReader:
    """Reads the history in a run's folder, also while the run goes on. Any thread may use it."""

    def __init__(self, folder: Path) -> None:
        self.file = folder.resolve() / FILE_NAME
        if not self.file.is_file():
            cure = "Name the --out folder of a `twin serve`."
            raise InputError(Problem(f"there is no {FILE_NAME} here", cure, str(folder)))
        try:
            with closing(self._connect()) as db:
                version = db.execute("PRAGMA user_version").fetchone()[0]
        except sqlite3.Error as error:
            raise InputError(
                Problem(f"this is not a readable history ({error})", "", str(self.file))
            ) from None
        if version > FORMAT:
            cause = f"history format {version} is newer than this release reads ({FORMAT})"
            raise InputError(Problem(cause, "Upgrade prvtwin.", str(self.file)))
        self.names: list[str] = (version and self.fact("tags")) or []

    def fact(self, name: str) -> Any:
        """What was stored under this name, or None."""
        return next(
            (json.loads(t) for (t,) in self._rows("SELECT json FROM facts WHERE name = ?", name)), None
        )

    def frames(self, after: int, most: int) -> list[Frame]:
        """The first `most` steps that come after the step `after`."""
        rows = self._rows("SELECT * FROM steps WHERE step > ? ORDER BY step LIMIT ?", after, most)
        return [self._frame(*row) for row in rows]

    def all_frames(self, after: int = -1) -> Iterator[Frame]:
        """Every step that comes after the step `after`, read a batch at a time."""
        while frames := self.frames(after, 1 + _VALUES_AT_ONCE // len(self.names)):
            yield from frames
            after = frames[-1].step

    def last_frame(self) -> Frame | None:
        rows = self._rows("SELECT * FROM steps ORDER BY step DESC LIMIT 1")
        return self._frame(*rows[0]) if rows else None

    def trend(
        self, names: Sequence[str], since: float = 0.0, until: float = np.inf, most: int = 2000
    ) -> tuple[Floats, Floats]:
        """Times, and a column of values for each name, thinned evenly to at most `most` rows.

        A reading of bad quality is NaN. Raises ValueError for a tag that is not published.
        """
        columns = [self.names.index(name) for name in names]
        ((first, last),) = self._rows(
            "SELECT (SELECT step FROM steps WHERE time >= ? ORDER BY time LIMIT 1),"
            " (SELECT step FROM steps WHERE time <= ? ORDER BY time DESC LIMIT 1)",
            since,
            until,
        )
        times, values = [], []
        if first is not None and last is not None and first <= last:
            steps = np.linspace(last, first, min(most, last - first + 1)).round().astype(int).tolist()
            query = "SELECT * FROM steps WHERE step IN (SELECT value FROM json_each(?)) ORDER BY step"
            for frame in (self._frame(*row) for row in self._stream(query, json.dumps(steps))):
                times.append(frame.time)
                values.append(np.where([n in frame.bad for n in names], np.nan, frame.values[columns]))
        return np.array(times), np.array(values).reshape(len(times), len(names))

    def writes(self, since: int = 0) -> Iterator[Write]:
        """The writes that take effect from the step `since` on, in the order in which they do."""
        query = "SELECT step, tag, value, source, received FROM journal WHERE step >= ? ORDER BY step, n"
        return (Write(*row) for row in self._stream(query, since))

    def journal(self) -> Iterator[Write]:
        """Every write in the order of arrival, the lost ones too."""
        query = "SELECT step, tag, value, source, received FROM journal ORDER BY n"
        return (Write(*row) for row in self._stream(query))

    def alarms(self) -> list[Alarm]:
        rows = self._rows("SELECT * FROM alarms ORDER BY time, rowid")
        return [Alarm(key, time, kind, text, json.loads(details)) for key, time, kind, text, details in rows]

    def checkpoint(self) -> tuple[int, bytes] | None:
        """The size of series.csv at the last checkpoint, and the snapshot taken there."""
        return next(iter(self._rows("SELECT series_bytes, snapshot FROM checkpoint")), None)

    def _frame(self, step: int, time: float, start: str, bad: str | None, stored: bytes) -> Frame:
        """Tags that were added since the step are NaN."""
        values = np.frombuffer(stored, _VALUE)
        if missing := max(len(self.names) - len(values), 0):
            values = np.r_[values, np.full(missing, np.nan)]
        return Frame(
            step, time, datetime.fromisoformat(start), values, frozenset(json.loads(bad) if bad else ())
        )

    def _connect(self) -> sqlite3.Connection:
        uri = re.sub("^file://(?!/)", "file:////", self.file.as_uri())  # how SQLite names a Windows share
        return sqlite3.connect(f"{uri}?mode=ro", uri=True, timeout=10, check_same_thread=False)

    def _rows(self, query: str, *arguments: object) -> list[Any]:
        return list(self._stream(query, *arguments))

    def _stream(self, query: str, *arguments: object) -> Iterator[Any]:
        try:
            with closing(self._connect()) as db:
                yield from db.execute(query, arguments)
        except sqlite3.Error as error:
            raise InputError(Problem(f"the history cannot be read ({error})", "", str(self.file))) from None


class History(HistoryReader):
    """The history that a run writes. It goes on from the one in `folder`, if there is one."""

    def __init__(self, folder: Path, names: Sequence[str], grows: bool = False) -> None:
        """If it `grows`, it takes further tags after those that it has."""
        self.file = folder.resolve() / FILE_NAME
        self._lock = threading.Lock()
        with self._explained():
            self._db = sqlite3.connect(self.file, timeout=10, check_same_thread=False)
            self._db.executescript(_SETTINGS)
            if not self._db.execute("PRAGMA user_version").fetchone()[0]:
                self._db.executescript(_SCHEMA)
        super().__init__(folder)
        if not self.names or (grows and self.names == list(names[: len(self.names)])):
            self.names = list(names)
            self.set_fact("tags", self.names)
        elif self.names != list(names):
            self.close()
            cause = "this history holds other tags than the scenario publishes"
            raise InputError(Problem(cause, "Put `record` back, or use another folder.", str(self.file)))

    def set_fact(self, name: str, value: object) -> None:
        self._commit("INSERT OR REPLACE INTO facts VALUES (?, ?)", [(name, json.dumps(value))])

    def add_frame(self, frame: Frame) -> None:
        bad = json.dumps(sorted(frame.bad)) if frame.bad else None
        row = (frame.step, frame.time, frame.start.isoformat(), bad, frame.values.astype(_VALUE).tobytes())
        self._commit("INSERT OR REPLACE INTO steps VALUES (?, ?, ?, ?, ?)", [row])

    def add_writes(self, writes: Sequence[Write]) -> None:
        self._commit("INSERT INTO journal VALUES (NULL, ?, ?, ?, ?, ?)", writes)

    def add_alarm(self, alarm: Alarm) -> None:
        row = (*alarm[:4], json.dumps(dict(alarm.details)))
        self._commit("INSERT OR REPLACE INTO alarms VALUES (?, ?, ?, ?, ?)", [row])

    def set_checkpoint(self, series_bytes: int, snapshot: bytes) -> None:
        self._commit("INSERT OR REPLACE INTO checkpoint VALUES (1, ?, ?)", [(series_bytes, snapshot)])

    def prune(self, before_time: float, through_step: int) -> None:
        """Drop steps that are older than `before_time` and no later than `through_step`."""
        self._commit(
            "DELETE FROM steps WHERE step IN (SELECT step FROM steps WHERE time < ? ORDER BY time LIMIT ?)"
            " AND step <= ?",
            [(before_time, _MOST_PRUNED, through_step)],
        )

    def sync(self) -> None:
        """Put what is committed on the disk itself, without holding up other threads' commits."""
        with self._explained(), closing(sqlite3.connect(self.file, timeout=10)) as db:
            db.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def close(self) -> None:
        """Leaves one plain file, which can be copied, and read from a folder that cannot be written."""
        with self._lock:
            with suppress(sqlite3.Error):  # someone is reading, or the disk is full
                self._db.executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE;")
            self._db.close()

    def _commit(self, statement: str, rows: Sequence[Sequence[object]]) -> None:
        with self._lock, self._explained(), self._db:
            self._db.executemany(statement, rows)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise RunError(
                f"Cannot write {self.file} ({error}). If the disk is full, free some space. "
                "The history is intact up to the last published step, and --resume goes on from there."
            ) from None
