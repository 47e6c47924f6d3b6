"""What commands print. Text from users' files stays text: no markup, and no control characters."""

import logging
import os
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_QUIET_SECONDS = 1.0  # work shorter than this shows no bar
_SECONDS_BETWEEN_LINES = 10.0


def printable(text: object) -> str:
    """The text with control characters spelled out, and paths below the working folder shortened."""
    here = os.path.join(os.getcwd(), "")
    short = re.sub(rf"(?<![^\s'\"(]){re.escape(here)}", "", str(text)) if len(here) > 3 else str(text)
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], short)


def say(text: object = "") -> None:
    print(printable(text))


def warn(text: object, label: str = "warning") -> None:
    """One message on standard error."""
    print(f"{label}: {printable(text)}", file=sys.stderr)


def say_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Columns of text, the first to the left and the others to the right. No cell is cut short."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for first, *rest in cells:
        print("  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip())


@cache
def console() -> "Console":
    """The console on standard error, for live displays."""
    from rich.console import Console

    return Console(file=sys.__stderr__, markup=False, highlight=False, emoji=False)


@contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the amount done. A terminal gets a bar; a log, a line now and then."""
    started = time.monotonic()
    if not sys.stderr.isatty():
        due = started + _SECONDS_BETWEEN_LINES

        def log(done: float) -> None:
            nonlocal due
            if time.monotonic() >= due and total:
                due = time.monotonic() + _SECONDS_BETWEEN_LINES
                warn(f"{100 * done / total:.0f} %", label)

        yield log
        return

    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    bar = Progress(*columns, TimeRemainingColumn(), console=console(), transient=True, redirect_stdout=False)
    task = bar.add_task(printable(label), total=total)

    def draw(done: float) -> None:
        bar.update(task, completed=done)
        if time.monotonic() - started > _QUIET_SECONDS:
            bar.start()

    try:
        yield draw
    finally:
        if bar.live.is_started:
            bar.stop()


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage(), record.levelname.lower() if record.levelno >= logging.WARNING else "note")


@contextmanager
def showing_logs() -> Iterator[None]:
    """Print warnings, and what our own loggers say at INFO and above, as plain messages."""
    handler, loggers = _Handler(), [logging.getLogger(name) for name in ("twin", "controllers", "adapters")]
    for logger in loggers:
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *place, **more: warn(message)
            yield
    finally:
        for logger in loggers:
            logger.removeHandler(handler)
            logger.setLevel(logging.NOTSET)
