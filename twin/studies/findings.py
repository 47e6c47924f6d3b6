"""What a study hands back."""

from dataclasses import dataclass, field
from typing import Any

from twin.scenario.model import Scenario
from twin.simulation.extension import Tables


@dataclass(frozen=True)
class Remarks:
    notes: list[str] = field(default_factory=list)  # the defaults that a study took
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Findings:
    answer: dict[str, Any]  # for NAME.json
    said: Remarks
    tables: Tables
    scenarios: dict[str, Scenario] = field(default_factory=dict)  # by the name of their file


def as_columns(rows: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """A table from its rows. A row that lacks a key has an empty cell."""
    return {key: [row.get(key) for row in rows] for key in dict.fromkeys(key for row in rows for key in row)}
