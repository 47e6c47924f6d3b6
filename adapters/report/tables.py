"""The CSV and JSON files of a results folder, read back."""

import json
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

from twin.errors import InputError, Problem
from twin.files.tables import Columns, read_table
from twin.files.text import read_text

_GUARD = re.compile(r"(^|[;\t\r])'(?=\s*[=+\-@])")


def as_typed(cell: str) -> str:
    """The text without the apostrophes that keep a spreadsheet from taking it for a formula."""
    return _GUARD.sub(r"\1", cell)


def checked(columns: Columns) -> Columns:
    if columns.problems:
        raise InputError(*columns.problems[:5])
    return columns


def read_columns(path: Path, texts: Collection[str]) -> dict[str, Any]:
    """Each column by its heading: a list for those in `texts`, and an array for the others."""
    table = read_table(path, texts)
    worded = [i for i, name in enumerate(table.header) if name in texts]
    found = checked(table.read([i for i in range(len(table.header)) if i not in worded], worded))
    columns = {**found.numbers, **{i: list(map(as_typed, cells)) for i, cells in found.texts.items()}}
    return {as_typed(name): columns[i] for i, name in enumerate(table.header)}


def read_json(path: Path) -> Any:
    try:
        return json.loads(read_text(path))
    except json.JSONDecodeError as error:
        cause = f"this is not JSON as prvtwin writes it ({error.msg})"
        raise InputError(Problem(cause, "Run the command again.", str(path), error.lineno)) from None
