"""Strategies and variants of a scenario side by side, on the same demands and seeds."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from twin.errors import InputError, RunError, did_you_mean
from twin.scenario.loading import vary
from twin.scenario.model import Scenario
from twin.scenario.trials import SCORES, Compare, Strategy
from twin.studies.findings import Findings, Remarks, as_columns
from twin.studies.jobs import Failure, Job, Runner, members
from twin.studies.scores import Scored, Scoring, averaged
from twin.studies.steering import (
    NO_VALVE,
    Gauge,
    gauges_for,
    released,
    steered_by,
    steered_valves,
    varied_for,
    with_time_to_judge,
    without_studies,
)
from twin.studies.terms import terms_of
from twin.studies.zones import demand_nodes_behind

AS_INP, AS_WRITTEN = "inp", "scenario"
NO_LEAKAGE = "Nothing leaks in this scenario, so less pressure saves no water. Give `leakage`, or `plan.fit`."
_USUAL_LAWS = ("hl", "res", "sd", "adaptive", "ideal")


class Comparison:
    """Checks the input when made, and works when run."""

    def __init__(self, scenario: Scenario) -> None:
        self._keys = keys = scenario.compare
        terms, defaults = terms_of(scenario)
        self._notes = list(defaults.values())
        base = with_time_to_judge(without_studies(scenario), self._notes)
        valves = steered_valves(base, keys.valve)
        gauges = gauges_for(base, valves, terms.minimum_pressure, self._notes)
        valves = valves if keys.valve or base.valves else list(gauges)
        if not valves and (keys.strategies or not keys.variants):
            raise InputError(
                scenario.origin.problem((), "the network has no valve that feeds a demand", NO_VALVE)
            )
        self._rows = _rows(base, keys, valves, gauges)
        self._baseline = keys.baseline or next(iter(self._rows))
        if self._baseline not in self._rows:
            cure = did_you_mean(self._baseline, self._rows) or f"The rows are {', '.join(self._rows)}."
            raise InputError(scenario.origin.problem(("compare", "baseline"), "no row has this name", cure))
        self._scoring = Scoring(terms, tuple(valves), demand_nodes_behind(base, valves), gauges)

    def run(self, runner: Runner, show: Callable[[float], None]) -> Findings:
        jobs = [
            Job(row, changes, replace(self._scoring, series=not i))
            for row in self._rows.values()
            for i, changes in enumerate(members(row, self._keys.ensemble))
        ]
        runs: list[Scored | Failure] = []
        for run in runner(jobs):
            runs.append(run)
            show(len(runs) / len(jobs))
        each = len(jobs) // len(self._rows)
        scored = {name: whole(runs[i * each : (i + 1) * each]) for i, name in enumerate(self._rows)}
        sound = {name: row for name, row in scored.items() if isinstance(row, Scored)}
        rows = score_rows(scored, self._baseline)
        if not sound:
            raise RunError(f"Every run failed. The first: {rows[0]['failure']}")
        answer = {
            "terms": asdict(self._scoring.terms),
            "gauges": {name: gauge._asdict() for name, gauge in self._scoring.gauges.items()},
            "runs_each": each,
            "baseline": self._baseline,
            "best": _best(sound),
            "rows": [
                row | {"valves": sound[row["name"]].valves if row["name"] in sound else {}} for row in rows
            ],
        }
        tables = {"compare": as_columns(rows), "series": series_table(sound)}
        return Findings(answer, Remarks(self._notes, row_warnings(scored)), dict(tables))


def whole(runs: list[Scored | Failure]) -> Scored | Failure:
    """An ensemble fails if any of its runs does."""
    failure = next((run for run in runs if isinstance(run, Failure)), None)
    return failure or averaged([run for run in runs if isinstance(run, Scored)])


def score_rows(scored: dict[str, Scored | Failure], baseline: str) -> list[dict[str, Any]]:
    """A row of scores for each, with what it saves against the baseline."""
    scores = {name: row.scores if isinstance(row, Scored) else {} for name, row in scored.items()}
    rows = []
    for name, row in scored.items():
        own = {key: scores[name].get(key, math.nan) for key in SCORES}
        saving = scores[baseline].get("cost_per_year", math.nan) - own["cost_per_year"]
        failure = row.reason if isinstance(row, Failure) else None
        rows.append({"name": name, **own, "saving_per_year": saving, "failure": failure})
    return rows


def row_warnings(scored: dict[str, Scored | Failure]) -> list[str]:
    said = [f"{name} failed. {row.reason}" for name, row in scored.items() if isinstance(row, Failure)]
    sound = {name: row for name, row in scored.items() if isinstance(row, Scored)}
    rows_by_text: dict[str, list[str]] = {}
    for name, row in sound.items():
        for text in row.warnings:
            rows_by_text.setdefault(text, []).append(name)
    said += [f"{', '.join(names)}: {text}" for text, names in rows_by_text.items()]
    return said + [NO_LEAKAGE] * (not any(row.scores["leaked_m3_per_day"] for row in sound.values()))


def series_table(sound: dict[str, Scored]) -> dict[str, Any]:
    """Each row's series, at the times of the first."""
    time = next(iter(sound.values())).series["time"]
    columns = {
        f"{name}.{key}": np.interp(time, row.series["time"], values, right=math.nan).round(4)
        for name, row in sound.items()
        for key, values in row.series.items()
        if key != "time"
    }
    return {"time": time, **columns}


def _rows(base: Scenario, keys: Compare, valves: list[str], gauges: dict[str, Gauge]) -> dict[str, Scenario]:
    rows = {AS_INP: released(base, base.valves)} | ({AS_WRITTEN: base} if base.valves else {})
    for name, strategy in keys.strategies.items():
        changes = steered_by(base, strategy, valves, gauges)
        rows[name] = varied_for(base, changes, ("compare", "strategies", name))
    for name in _USUAL_LAWS if gauges and not keys.strategies and not keys.variants else ():
        with suppress(InputError):  # as when an event writes a command that only the scenario's own law takes
            rows[name] = vary(base, steered_by(base, Strategy(type=name), list(gauges), gauges))
    return rows | {name: vary(base, changes) for name, changes in keys.variants.items()}


def _best(sound: dict[str, Scored]) -> dict[str, str]:
    """By score, the row with the least of it."""
    best = {}
    for key in ("mean_abs_error_m", "travel", "leaked_m3_per_day", "cost_per_year"):
        if known := {name: row.scores[key] for name, row in sound.items() if not math.isnan(row.scores[key])}:
            best[key] = min(known, key=known.__getitem__)
    return best
