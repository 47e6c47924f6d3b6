"""Writing a scenario out again, so that it runs from where it lies."""

import filecmp
import math
import os
import re
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml

from controllers import registry
from twin.scenario.loading import SHAPE
from twin.scenario.model import FORMAT, Scenario
from twin.scenario.paths import FileKey
from twin.scenario.shapes import BOOLEANS, Shape
from twin.scenario.valves import ControllerChoice

_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,30})(\.[0-9]+)?([eE][-+]?[0-9]+)?")


def dump(scenario: Scenario, path: Path, *, copy_inputs: bool = False, comment: str = "") -> None:
    """Write the scenario, overrides included.

    `copy_inputs` puts its data files beside it and makes other paths absolute, so that the folder can move.
    """
    folder = path.parent.resolve()
    folder.mkdir(parents=True, exist_ok=True)

    def rebase(name: str, kind: FileKey) -> str:
        file = scenario.origin.locate(name).resolve()
        if copy_inputs:
            return _copy(file, folder) if kind is FileKey.DATA and file.is_file() else file.as_posix()
        try:
            return name if Path(name).is_absolute() else Path(os.path.relpath(file, folder)).as_posix()
        except ValueError:  # on another drive
            return file.as_posix()

    text = "".join(f"# {line}\n" for line in comment.splitlines())
    for key, value in _keys(scenario, rebase).items():
        style = None if isinstance(value, dict | list) else False  # None writes the innermost in brackets
        text += yaml.safe_dump({key: value}, allow_unicode=True, sort_keys=False, default_flow_style=style)
    path.write_text(text, "utf-8", newline="\n")


def data_files(scenario: Scenario) -> list[Path]:
    """The network, CSV and controller files that the scenario's numbers depend on."""
    files = []

    def note(name: str, kind: FileKey) -> str:
        if kind is FileKey.DATA:
            files.append(scenario.origin.locate(name))
        return name

    _keys(scenario, note)
    return list(dict.fromkeys(files))


def _keys(scenario: Scenario, rebase: Callable[[str, FileKey], str]) -> dict[str, Any]:
    first = {"format": FORMAT, "network": rebase(scenario.network, FileKey.DATA)}
    rest = {key: value for key, value in scenario.origin.document.items() if key not in first}
    return {**first, **_written(rest, SHAPE, scenario.origin.folder, rebase)}


def _copy(file: Path, folder: Path) -> str:
    """The name of a copy of `file` in `folder`. No other file is overwritten."""
    copy, count = folder / file.name, 1
    while copy.exists() and not filecmp.cmp(file, copy, shallow=False):
        count += 1
        copy = copy.with_name(f"{file.stem}-{count}{file.suffix}")
    if not copy.exists():
        shutil.copyfile(file, copy)
    return copy.name


def _written(value: Any, shape: Shape, folder: Path, rebase: Callable[[str, FileKey], str]) -> Any:
    """The value with its paths rebased, and with numbers as numbers for other YAML readers."""
    if isinstance(value, dict):
        keys = {k: _written(v, shape.child(k, value, folder), folder, rebase) for k, v in value.items()}
        is_law = any(issubclass(model, ControllerChoice) for model in shape.models)
        if is_law and isinstance(kind := keys.get("type"), str):
            keys["type"] = _law_type(kind, folder, rebase)
        return keys
    if isinstance(value, list):
        return [_written(v, shape.child(i, value, folder), folder, rebase) for i, v in enumerate(value)]
    if not isinstance(value, str):
        return value
    if shape.file:
        return rebase(value, shape.file)
    if shape.takes_text:
        return value
    if bool in shape.scalars or shape.models:
        return BOOLEANS.get(value.lower(), value)
    if _NUMBER.fullmatch(value) and math.isfinite(float(value)):
        number = int(value) if value.lstrip("-").isdigit() else float(value)
        return number if shape.scalars or str(number) == value else value  # an untyped 1.10 may be an ID
    return value


def _law_type(kind: str, folder: Path, rebase: Callable[[str, FileKey], str]) -> str:
    module, colon, name = kind.partition(":")
    beside = module.replace(".", "/") + ".py"
    file, name = registry.split_file(kind) or (beside if colon and (folder / beside).is_file() else "", name)
    return f"{rebase(file, FileKey.DATA)}:{name}".rstrip(":") if file else kind
