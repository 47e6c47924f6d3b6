"""Scoring one run, and an ensemble of them. Every score leaves the warm-up out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from controllers.times import DAY, INSTANT
from twin.arrays import Floats
from twin.errors import RunError
from twin.scenario.loading import vary
from twin.scenario.model import Scenario
from twin.simulation.loop import Simulation
from twin.studies.steering import Gauge
from twin.studies.terms import YEAR, Terms

VALVE_SCORES = ("mean_abs_error_m", "max_abs_error_m", "travel", "reversals")
PRESSURE_SCORES = ("below_minimum_h_per_day", "lowest_pressure_m", "mean_pressure_m", "ili")
SLACK = 0.01  # m below the minimum pressure that still count as meeting it

_Gather = Callable[[list[float]], Any]
_OVER_VALVES: dict[str, _Gather] = dict(zip(VALVE_SCORES, (np.mean, np.max, np.sum, np.sum), strict=True))
_OVER_RUNS: dict[str, _Gather] = {"max_abs_error_m": np.max, "lowest_pressure_m": np.min}


@dataclass(frozen=True)
class Scored:
    scores: dict[str, float]  # NaN where a score does not apply
    valves: dict[str, dict[str, float]]
    warnings: list[str]
    series: dict[str, Floats] = field(default_factory=dict)  # `time`, and by valve its gauge's pressure


@dataclass(frozen=True)
class Scoring:
    """Scores a scenario. Pressures are followed only if there are `demand_nodes` to judge them at."""

    terms: Terms
    valves: tuple[str, ...] = ()
    demand_nodes: tuple[str, ...] = ()
    gauges: dict[str, Gauge] = field(default_factory=dict)  # where a valve with no remote law is judged
    series: bool = False

    def __call__(self, scenario: Scenario) -> Scored:
        pressures = _Pressures(scenario, self) if self.demand_nodes else None
        if pressures:
            step = min(scenario.row_step, scenario.tc)
            scenario = vary(scenario, {"record": ["node.*.pressure"], "record_step": step})
        sim = Simulation(scenario, pressures.add if pressures else None)
        start = min(math.ceil(scenario.warm_up / scenario.tc - 1e-9) * scenario.tc, scenario.end)
        before, after = run_soundly(sim, start), run_soundly(sim, scenario.end)
        if scenario.end <= start:
            raise RunError("The run ends before its warm-up does.")
        leaked, unserved = (
            (after[group][key] - before[group][key]) * DAY / (scenario.end - start)
            for group, key in (("volumes_m3", "leaked"), ("demand_m3", "unserved"))
        )
        unserved = round(unserved, 6) + 0.0
        valves = {
            name: dict(after["valves"].get(name, dict.fromkeys(VALVE_SCORES, math.nan)))
            for name in self.valves
        }
        for name, errors in pressures.errors().items() if pressures else ():
            valves[name] |= errors
        scores = {
            key: float(gather([own[key] for own in valves.values()] or [math.nan]))
            for key, gather in _OVER_VALVES.items()
        }
        scores |= pressures.scores(leaked) if pressures else {}
        scores |= {"leaked_m3_per_day": leaked, "unserved_m3_per_day": unserved}
        scores["cost_per_year"] = YEAR * self.terms.cost(leaked, unserved)
        return Scored(
            scores, valves, after["warnings"], pressures.series() if pressures and self.series else {}
        )


def run_soundly(sim: Simulation, until: float) -> dict[str, Any]:
    """Run on, and give the summary. A step that does not converge is a RunError, within the hour."""
    stride = sim.scenario.tc * math.ceil(max(3600, until / 20) / sim.scenario.tc)
    while sim.time < until - INSTANT and not sim.unconverged:
        sim.run_to(min(sim.time + stride, until))
    if sim.unconverged:
        raise RunError(sim.summary()["warnings"][0])
    return sim.summary()


def averaged(runs: Sequence[Scored]) -> Scored:
    """The mean of each score, but the largest error and lowest pressure of all, and the first's series."""

    def gathered(rows: list[dict[str, float]]) -> dict[str, float]:
        return {key: float(_OVER_RUNS.get(key, np.mean)([row[key] for row in rows])) for key in rows[0]}

    valves = {name: gathered([run.valves[name] for run in runs]) for name in runs[0].valves}
    warnings = next((run.warnings for run in runs if run.warnings), [])
    return Scored(gathered([run.scores for run in runs]), valves, warnings, runs[0].series)


class _Pressures:
    """Keeps of each recorded row only what the scores need."""

    def __init__(self, scenario: Scenario, scoring: Scoring) -> None:
        network, self._terms, self._warm_up = scenario.model, scoring.terms, scenario.warm_up
        index, links = network.node_index, network.links
        self._demand_nodes = np.array(
            [index[name] for name in scoring.demand_nodes if name in index], np.int64
        )
        ends, lengths = np.concatenate((links.start, links.end)), np.tile(links.length, 2)
        weights = np.bincount(ends, lengths, len(index)) * network.is_junction
        self._weights, self._mains = weights / max(weights.sum(), 1e-9), float(links.length.sum())
        self._targets, self._gauges = {}, {}
        for name in scoring.valves:
            own = scenario.valves[name].controller.node if name in scenario.valves else None
            if own is not None:
                self._gauges[name] = index[own]
            elif name in scoring.gauges:
                self._gauges[name] = index[scoring.gauges[name].node]
                self._targets[name] = scoring.gauges[name].target
        self._blocks: list[Floats] = []  # time, the lowest and the mean pressure, the gauges'

    def add(self, rows: Floats) -> None:
        pressures = rows[:, 1:]
        lowest, mean = pressures[:, self._demand_nodes].min(axis=1), (pressures * self._weights).sum(axis=1)
        self._blocks.append(
            np.column_stack((rows[:, 0], lowest, mean, pressures[:, list(self._gauges.values())]))
        )

    def scores(self, leaked: float) -> dict[str, float]:
        lowest, mean = self._judged()[:, 1:3].T
        pressure = float(mean[:-1].mean())  # each row stands for the step that follows it
        unavoidable = self._terms.unavoidable_losses(self._mains, pressure)
        return {
            "below_minimum_h_per_day": 24
            * float((lowest[:-1] < self._terms.minimum_pressure - SLACK).mean()),
            "lowest_pressure_m": float(lowest.min()),
            "mean_pressure_m": pressure,
            "ili": YEAR * leaked / unavoidable if unavoidable > 0 else math.nan,
        }

    def errors(self) -> dict[str, dict[str, float]]:
        at_gauge = dict(zip(self._gauges, self._judged()[:, 3:].T, strict=True))
        errors = {name: np.abs(at_gauge[name] - target) for name, target in self._targets.items()}
        return {
            name: {"mean_abs_error_m": float(error.mean()), "max_abs_error_m": float(error.max())}
            for name, error in errors.items()
        }

    def series(self) -> dict[str, Floats]:
        rows = np.concatenate(self._blocks)
        gauges = {f"{name}.remote_pressure": rows[:, i] for i, name in enumerate(self._gauges, 3)}
        return {"time": rows[:, 0], "lowest_pressure": rows[:, 1], **gauges}

    def _judged(self) -> Floats:
        rows = np.concatenate(self._blocks)
        judged: Floats = rows[min(np.searchsorted(rows[:, 0], self._warm_up - INSTANT), len(rows) - 2) :]
        return judged
