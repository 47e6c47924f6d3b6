"""Files that grow by a line of JSON at a time, under a heading that gives their format."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from twin.errors import InputError, Problem


def read_lines(file: Path, what: str, known: int, cure: str) -> tuple[dict[str, Any], list[Any]]:
    """The heading and the lines, or none. A line that a crash cut short is passed over.

    Raises InputError with `cure` if the format is newer than `known`.
    """
    first, *lines = (file.read_bytes() if file.is_file() else b"").split(b"\n")
    try:
        heading = json.loads(first)
        newer = heading["format"] > known
    except (ValueError, KeyError, TypeError):
        return {}, []
    if newer:
        cause = f"{what} format {heading['format']} is newer than this release reads ({known})"
        raise InputError(Problem(cause, cure, str(file)))
    values = []
    for line in lines:
        with suppress(ValueError):
            values.append(json.loads(line))
    return heading, values
