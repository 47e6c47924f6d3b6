"""Reading YAML with every scalar kept as typed, so that `010`, `1.10` and `NO` stay IDs.

A document is dicts, lists, text and None. The scenario's models turn text into numbers where they want one.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NoReturn

import yaml

from twin.errors import InputError, Problem
from twin.files.text import read_text

MOST_BYTES = 10_000_000
MOST_DEPTH = 40
MOST_VALUES = 500_000  # with each alias counted as all that it stands for

NULLS = frozenset(("", "~", "null", "Null", "NULL"))
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_WIDE_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u3000]")
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ufffe\uffff]")
_CURES = {
    "nesting depth": f"Keep within {MOST_DEPTH} levels.",
    "escape": "Write a Windows path with / or in 'single quotes'.",
    "hexdecimal": "Write a Windows path with / or in 'single quotes'.",
    "hexadecimal": "Write a Windows path with / or in 'single quotes'.",
    "alias": 'Put quotes round text that starts with *, as in "*.pressure".',
    "quoted scalar": "Close the quotes.",
    "flow mapping": "Close each { with }, and put a comma between its keys.",
    "flow sequence": "Close each [ with ], and put a comma between its items.",
    "mapping values": "Check the indentation, and the colon and space after each key here and above.",
    "simple key": "Put a colon and a space after the key.",
    "start any token": "Put quotes round the value.",
}

Place = tuple[str | int, ...]


@dataclass
class Document:
    value: Any = None
    lines: dict[Place, int] = field(default_factory=dict)
    blanks: set[Place] = field(default_factory=set)  # keys with nothing after the colon
    problems: list[Problem] = field(default_factory=list)  # those that did not stop the reading
    warnings: list[Problem] = field(default_factory=list)


def read_yaml(path: Path) -> Document:
    warnings: list[Problem] = []
    text = read_text(path, max_bytes=MOST_BYTES, max_line=MOST_BYTES, warnings=warnings)
    return replace(parse_yaml(text, str(path)), warnings=warnings)


def parse_yaml(text: str, file: str | None = None) -> Document:
    """Raises InputError for text that is not YAML, or is past the limits."""
    text = _WIDE_SPACES.sub(" ", text)  # as pasted from a web page or a word processor
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(Problem(f"there is a control character, {control[0]!r}", "Remove it.", file, line))
    try:
        return _Builder(yaml.parse(text, _LOADER), file).build()
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_problem(error, text, file)) from None


def _syntax_problem(error: yaml.MarkedYAMLError, text: str, file: str | None) -> Problem:
    said = " ".join(filter(None, (error.problem, error.context)))
    unclosed = any(what in said for what in ("flow mapping", "flow sequence", "quoted scalar", "simple key"))
    mark = (unclosed and error.context_mark) or error.problem_mark
    lines = text.split("\n")
    at = min(mark.line if mark else 0, len(lines) - 1)
    cure = next((cure for clue, cure in _CURES.items() if clue in said), "Check the indentation.")
    if "tab character" in said or re.match(r" *\t", lines[at]):
        said, cure = "there is a tab", "Indent with spaces."
    return Problem(f"this is not valid YAML: {said}", cure, file, at + 1)


class _Builder:
    """Builds a document from the parser's events."""

    def __init__(self, events: Iterator[yaml.Event], file: str | None) -> None:
        self._events, self._file = events, file
        self._document = Document()
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # the value, its size and its height
        self._count = self._deepest = 0

    def build(self) -> Document:
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, ())
                if self._document.value is None:
                    self._document.value = value
                elif value is not None:
                    self._refuse(event, "a second YAML document starts here", "Remove the `---` above it.")
        return self._document

    def _value(self, event: yaml.Event, place: Place) -> Any:
        assert isinstance(event, yaml.NodeEvent)
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event, place)
        count, deepest, self._deepest = self._count, self._deepest, 0
        self._grow(event, 1, len(place))
        tag = getattr(event, "tag", None)
        if tag and not re.fullmatch(r"!|tag:yaml.org,2002:(str|int|float|bool|null|map|seq|timestamp)", tag):
            self._refuse(event, f"the YAML tag {tag!r} is not read", "Remove it, or put quotes round it.")
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = None if not event.style and event.value in NULLS and not tag else event.value
            if value is None and not event.value:
                self._document.blanks.add(place)
        else:
            value = self._mapping(place) if isinstance(event, yaml.MappingStartEvent) else self._list(place)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - count, self._deepest - len(place)
        self._deepest = max(deepest, self._deepest)
        return value

    def _alias(self, event: yaml.AliasEvent, place: Place) -> Any:
        if event.anchor not in self._anchors:
            cause = f"the alias *{event.anchor} has no finished anchor &{event.anchor} above it"
            self._refuse(event, cause, _CURES["alias"])
        value, size, height = self._anchors[event.anchor]
        self._grow(event, size, len(place) + height)
        return value

    def _list(self, place: Place) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            self._document.lines[*place, len(items)] = _line(event)
            items.append(self._value(event, (*place, len(items))))
        return items

    def _mapping(self, place: Place) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            key = self._key(event, place)
            value = self._value(next(self._events), (*place, key))
            if key == "<<":
                for source in value if isinstance(value, list) else [value]:
                    if not isinstance(source, dict):
                        self._refuse(event, "`<<` merges only groups of keys", "Give it the alias of one.")
                    merged = source | merged
            elif key in own:
                cause = f"the key {key!r} is already on line {self._document.lines[*place, key]}"
                problem = Problem(cause, "Keep one, or join the two.", self._file, _line(event))
                self._document.problems.append(problem)
            else:
                own[key] = value
                self._document.lines[*place, key] = _line(event)
        return merged | own

    def _key(self, event: yaml.Event, place: Place) -> str:
        key = self._value(event, (*place, ""))
        if isinstance(event, yaml.ScalarEvent):
            return event.value
        if not isinstance(key, str):
            self._refuse(event, "a key must be plain text", "Remove the brackets, or put quotes round it.")
        return key

    def _grow(self, event: yaml.Event, size: int, depth: int) -> None:
        self._count += size
        self._deepest = max(self._deepest, depth)
        if depth > MOST_DEPTH:
            self._refuse(event, f"the nesting is deeper than the limit of {MOST_DEPTH} levels", "Flatten it.")
        if self._count > MOST_VALUES:
            cause = f"with aliases written out, there are more values than the limit of {MOST_VALUES:,}"
            self._refuse(event, cause, "Use fewer aliases, and keep long tables in CSV files.")

    def _refuse(self, event: yaml.Event, cause: str, cure: str) -> NoReturn:
        raise InputError(Problem(cause, cure, self._file, _line(event)))


def _line(event: yaml.Event) -> int:
    return event.start_mark.line + 1 if event.start_mark else 1
