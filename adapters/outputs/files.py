"""Writing JSON and CSV. A file is replaced whole or not at all."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from json import dumps
from pathlib import Path
from typing import Any

import numpy as np

from twin.errors import RunError
from twin.files.replacing import replacing

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_SIGNED_NUMBER = re.compile(r"[-+]?[0-9]+\.?[0-9]*")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns a failure to write, such as a full disk, into a RunError that names the file."""
    try:
        yield
    except OSError as error:
        cure = "Free some space, close any program that has it open, or choose another --out."
        raise RunError(f"{path} could not be written: {error.strerror or error}. {cure}") from error


def write_text(path: Path, text: str) -> None:
    with writing(path), replacing(path) as file:
        file.write(text.encode("utf-8", "backslashreplace"))


def write_json(path: Path, value: object) -> None:
    """Strict JSON: numpy values become plain ones, and NaN and infinity become null."""
    write_text(path, dumps(_plain(value), indent=2, ensure_ascii=False, default=str) + "\n")


def write_table(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    write_text(path, csv_text([columns, *zip(*columns.values(), strict=True)]))


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """CSV in which no text is taken for a formula by a spreadsheet."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> object:
    value = _plain(value)
    if isinstance(value, str):
        # A spreadsheet set to split at semicolons or tabs would start a cell there.
        text = re.sub(r"([;\t\r])(?=\s*[=+\-@])", r"\1'", value)
        return f"'{text}" if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text) else text
    return f"{value + 0.0:.10g}" if isinstance(value, float) else value


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
