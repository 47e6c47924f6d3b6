"""Judges a run's rows against its `expect` list."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from controllers.times import INSTANT
from twin.acceptance.criteria import BY_KEY, Trace
from twin.arrays import Floats
from twin.scenario.base import InputProblem
from twin.scenario.expectations import Expectation, target_tag
from twin.scenario.model import Scenario
from twin.scenario.tags import Tag

MOST_VALUES = 2 * 10**8
_DECIMALS = 6  # as in series.csv, so that a verdict can be checked there


class Breach(NamedTuple):
    time: float
    tag: Tag
    value: float
    criterion: str  # its key; "" for a value that is not a number


class Verdict(NamedTuple):
    expectation: Expectation
    breach: Breach | None  # the first
    figures: dict[str, float]  # by criterion: the worst of any tag
    unit: str


def judged_tags(scenario: Scenario, expectation: Expectation) -> list[str]:
    """What must be recorded for the expectation to be judged."""
    tags = [tag.name for tag in scenario.tags.match([expectation.tag])]
    follows_valve = expectation.needs_target and expectation.target is None
    return [*tags, *(target for tag in tags if follows_valve and (target := target_tag(scenario, tag)))]


def _rows(scenario: Scenario, start: float, to: float | None) -> range:
    last = scenario.end if to is None else min(to, scenario.end)
    step = scenario.row_step
    return range(math.ceil((start - INSTANT) / step), math.floor((last + INSTANT) / step) + 1)


def window_problems(scenario: Scenario, expectation: Expectation) -> Iterator[InputProblem]:
    """Why the run has too few rows for the expectation ever to fail."""
    for key in expectation.criteria:
        wait = expectation.settle or 0.0 if key == "settle" else 0.0
        count, needed = len(_rows(scenario, expectation.start + wait, expectation.to)), BY_KEY[key].rows
        if count < needed:
            have = f"only {count} of the {needed} rows that `{key}` needs" if count else "no row"
            cause = f"this can never be checked: its window{' after `settle`' if wait else ''} has {have}"
            cure = f"The run lasts {scenario.end:g} s, with a row each {scenario.row_step:g} s."
            yield InputProblem((), cause, f"{cure} Change the window, `duration` or `record_step`.")
            return


class Judge:
    """Give `rows` to the run as its `on_rows`. The scenario must record every tag in `judged_tags`."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        recorded = {tag.name: i for i, tag in enumerate(scenario.tags.recorded, 1)}
        names = dict.fromkeys(name for one in scenario.expect for name in judged_tags(scenario, one))
        self._kept = [0, *(recorded[name] for name in names)]
        self._column = {name: i for i, name in enumerate(names, 1)}
        self._table = np.empty((len(_rows(scenario, 0.0, None)), len(self._kept)))
        self._filled = 0

    @staticmethod
    def size(scenario: Scenario) -> int:
        """How many values a judge of this scenario holds."""
        names = {name for one in scenario.expect for name in judged_tags(scenario, one)}
        return len(_rows(scenario, 0.0, None)) * (len(names) + 1)

    def rows(self, block: Floats) -> None:
        self._table[self._filled : self._filled + len(block)] = block[:, self._kept]
        self._filled += len(block)

    def verdicts(self) -> list[Verdict]:
        """On the rows so far."""
        return [self._judge(expectation) for expectation in self._scenario.expect]

    def _judge(self, keys: Expectation) -> Verdict:
        rows, tags = _rows(self._scenario, keys.start, keys.to), self._scenario.tags.match([keys.tag])
        window = self._table[rows.start : min(rows.stop, self._filled)]
        breaches, figures = [], dict[str, float]()
        for tag in tags if len(window) else ():
            trace = self._trace(window, keys, tag.name)
            if len(unknown := np.flatnonzero(~np.isfinite(trace.value))):
                breaches.append(Breach(trace.time.item(unknown[0]), tag, math.nan, ""))
            for key in keys.criteria:
                figure, row = BY_KEY[key].find(trace, keys, getattr(keys, key))
                figures[key] = (min if key == "min" else max)(figure, figures.get(key, figure))
                if row is not None:
                    breaches.append(Breach(trace.time.item(row), tag, trace.value.item(row), key))
        first = min(breaches, key=lambda breach: breach.time, default=None)
        unit = tags[0].unit if len({tag.unit for tag in tags}) == 1 else ""
        return Verdict(keys, first, figures, unit)

    def _trace(self, window: Floats, keys: Expectation, tag: str) -> Trace:
        value, target = window[:, self._column[tag]].round(_DECIMALS), np.asarray(keys.target or 0.0)
        if keys.needs_target and keys.target is None:
            target = window[:, self._column[target_tag(self._scenario, tag) or ""]]
        return Trace(window[:, 0], value, value - target)
