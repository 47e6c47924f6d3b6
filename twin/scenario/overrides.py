"""Changing keys of a scenario's document, from `--set` or from Python."""

import re
from collections.abc import Mapping
from datetime import date, time, timedelta
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from twin.errors import InputError, Problem
from twin.files.yaml_reader import MOST_DEPTH, parse_yaml
from twin.scenario.base import KeyPath
from twin.scenario.shapes import ANYTHING, Shape


def parse_setting(text: str) -> tuple[str, Any]:
    """The key and the value in `a.b=VALUE`."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(
            Problem(f"--set {text!r} is not KEY=VALUE", "Write, for example, --set duration=24h.")
        )
    try:
        document = parse_yaml(value)
        if document.problems:
            raise InputError(*document.problems)
    except InputError as error:
        raise InputError(*(Problem(f"--set {key}: {p.cause}", p.cure) for p in error.problems)) from None
    return key.strip(), document.value


def plain(value: Any) -> Any:
    """A Python value as a document holds it. A Path starts from the working folder, as in Python."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, BaseModel):
        return plain(value.model_dump(by_alias=True, exclude_unset=True))
    if isinstance(value, Mapping):
        return {str(plain(key)): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset | range):
        return [plain(item) for item in value]
    if isinstance(value, PathLike):
        return str(Path(value).absolute())
    if isinstance(value, timedelta):
        return value.total_seconds()
    return value.isoformat() if isinstance(value, date | time) else value


def resolve(key: str, document: Any, shape: Shape, folder: Path) -> KeyPath:
    """The path that a dotted key stands for. IDs and tags in it may hold dots."""
    parts, path = key.split("."), list[str | int]()
    while parts:
        if len(path) > MOST_DEPTH:
            raise InputError(Problem(f"the key {key[:60]!r} has too many parts", "Check its dots."))
        name: str | int
        is_list = isinstance(document, list) or (document is None and shape.items and not shape.slots)
        if is_list and (index := re.fullmatch(r"\[?(-?[0-9]{1,9})\]?", parts[0])):
            name, parts = int(index[1]), parts[1:]
            name += len(document or ()) if name < 0 else 0
        elif (indexed := re.fullmatch(r"(\w+)(\[-?\d+\])", parts[0])) and not shape.values:
            name, parts = indexed[1], [indexed[2], *parts[1:]]
        else:
            taken = _parts_in_name(parts, document if isinstance(document, dict) else {}, shape, folder)
            name, parts = ".".join(parts[:taken]), parts[taken:]
        path.append(name)
        shape, document = shape.child(name, document, folder), at(document, (name,))
    return tuple(path)


def _parts_in_name(parts: list[str], present: dict[str, Any], shape: Shape, folder: Path) -> int:
    known = [n for n in range(len(parts), 0, -1) if ".".join(parts[:n]) in present]
    if shape.values is None or parts[0] in shape.keys(present, folder):
        return known[0] if known and shape is ANYTHING else 1
    below = shape.values.keys(None, folder)
    if not below:
        nested = shape.values.values or shape.values.slots or shape.values.items
        inside = [n for n in known if isinstance(present[".".join(parts[:n])], dict | list)]
        return inside[0] if inside and (nested or shape.values.nullable) else len(parts)
    before_key = [n for n in range(1, len(parts)) if parts[n].partition("[")[0] in below]
    sure = [n for n in known if n == len(parts) or n in before_key]
    mistyped = [n for n in known if not parts[-1].isdigit()]
    return [*sure, *before_key, *mistyped, len(parts)][0]


def at(document: Any, path: KeyPath) -> Any:
    """The value at `path`, or None."""
    for key in path:
        if isinstance(document, dict):
            document = document.get(key)
        elif isinstance(document, list) and isinstance(key, int) and 0 <= key < len(document):
            document = document[key]
        else:
            return None
    return document


def assign(document: Any, path: KeyPath, value: Any, depth: int = 0) -> Any:
    """A copy of `document` with `value` at `path`. What is off that path is shared, not copied."""
    if depth == len(path):
        return value
    key = path[depth]
    changed = assign(at(document, (key,)), path, value, depth + 1)
    if isinstance(key, str) and not isinstance(document, list):
        return {**(document if isinstance(document, dict) else {}), key: changed}
    items = document if isinstance(document, list) else []
    if isinstance(key, str) or not 0 <= key <= len(items):
        whole, above = (".".join(map(str, keys)) for keys in (path, path[:depth]))
        cure = f"Number its items from 0; {above}.{len(items)} adds one."
        raise InputError(Problem(f"{whole} cannot be set: {above} is a list of {len(items)}", cure))
    return [*items[:key], changed, *items[key + 1 :]]
