"""Globs over IDs and tags: `*` is any text and `?` any one character. Brackets are plain text, as in IDs."""

import re
from collections.abc import Callable, Mapping
from fnmatch import translate


def is_glob(pattern: str) -> bool:
    return "*" in pattern or "?" in pattern


def matcher(pattern: str) -> Callable[[str], object]:
    """A function that gives a true value for the names that match."""
    return re.compile(translate(pattern.replace("[", "[[]"))).match


def matching(pattern: str, index: Mapping[str, int]) -> list[int]:
    """The index of the name `pattern`, or else of every name that matches it."""
    if pattern in index:
        return [index[pattern]]
    matches = matcher(pattern)
    return [i for name, i in index.items() if matches(name)] if is_glob(pattern) else []
