"""Planning the pressures: zones, critical nodes, gauges, the lowest settings and what they save."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np

from controllers.times import DAY
from twin.errors import RunError
from twin.network.model import NodeKind
from twin.scenario.loading import vary
from twin.scenario.model import Scenario
from twin.simulation.accounts.summary import named
from twin.studies.compare import AS_INP, AS_WRITTEN, row_warnings, score_rows, series_table
from twin.studies.critical import Critical, critical_among
from twin.studies.findings import Findings, Remarks, as_columns
from twin.studies.gates import effects_of_shutting
from twin.studies.jobs import Job, Runner
from twin.studies.leak_fit import fit_leakage
from twin.studies.lowest import Laws, Lowest
from twin.studies.margins import Record, lowest, recorded
from twin.studies.scores import SLACK, VALVE_SCORES, Scored, Scoring
from twin.studies.steering import NO_VALVE, USUAL_STEP, released, whole_days, without_studies
from twin.studies.terms import terms_of
from twin.studies.zones import Zone, demand_nodes_behind, zones_of

_SITES = 5
_TANK_FALL = 0.25  # m


class Planning:
    """Checks the input when made, and works when run."""

    def __init__(self, scenario: Scenario) -> None:
        self._keys, self._scenario = scenario.plan, without_studies(scenario)
        self._kept = {key: value for key, value in scenario.origin.document.items() if key == "benefit"}
        self._terms, defaults = terms_of(scenario)
        self._notes, self._warnings = list(defaults.values()), list[str]()
        self._zones = zones_of(scenario, self._keys.valve)
        asked = set(self._keys.valve)
        self._planned = [z for z in self._zones if (asked & set(z.valves) if asked else not z.others)]
        self._valves = [name for zone in self._planned for name in zone.valves]
        self._notes += [
            f"{zone.name} is left as it is: its zone also has {', '.join(zone.others[:4])}. "
            "Name it in plan.valve to plan it."
            for zone in self._zones
            if zone.others and not asked
        ]
        self._warnings += [f"Valve {name} feeds no demand." for name in asked.difference(self._valves)]
        self._warnings += [f"The network has no valve that feeds a demand. {NO_VALVE}"] * (not self._zones)
        if self._scenario.end < self._scenario.warm_up + DAY:
            self._scenario = vary(self._scenario, {"duration": self._scenario.warm_up + DAY})

    def run(self, runner: Runner, show: Callable[[float], None]) -> Findings:
        fit = fit_leakage(self._scenario, self._keys.fit, self._terms) if self._keys.fit else None
        written = vary(self._scenario, {"leakage": fit["leakage"]}) if fit else self._scenario
        base = _for_planning(released(written, self._valves))
        rows = {AS_INP: base} | ({AS_WRITTEN: written} if written.valves.keys() & self._valves else {})
        settings: dict[str, Laws] = {}
        planner = None
        if self._planned:
            bodies = written.origin.document.get("valves") or {}
            planner = Lowest(base, self._planned, self._terms.minimum_pressure, bodies)
            for i, (name, find) in enumerate(_kinds(planner, self._keys.periods).items(), 2):
                try:
                    settings[name] = find()
                except RunError as error:
                    self._warnings.append(f"No settings were found for {name} control. {error}")
                show(i / 7)
            rows |= {name: planner.scenario(laws) for name, laws in settings.items()}
        now = planner.now if planner else recorded(base)
        scoring = Scoring(self._terms, demand_nodes=demand_nodes_behind(base, self._valves), series=True)
        scored = dict(zip(rows, runner([Job(row, {}, scoring) for row in rows.values()]), strict=True))
        gates = effects_of_shutting(base, self._keys.shut, self._terms, runner) if self._keys.shut else []
        table = [
            {k: v for k, v in row.items() if k not in VALVE_SCORES} for row in score_rows(scored, AS_INP)
        ]
        answer = {
            "terms": asdict(self._terms),
            "fit": fit,
            "zones": [
                _described(base, zone, now, planner if zone in self._planned else None)
                for zone in self._zones
            ],
            "rows": [row | {"settings": settings.get(row["name"])} for row in table],
            "gates": gates,
        }
        tables = {"plan": as_columns(table), **_zone_tables(base, self._zones, now)}
        if sound := {name: row for name, row in scored.items() if isinstance(row, Scored)}:
            tables["series"] = series_table(sound)
        if planner:
            demand_nodes, minimum = (
                np.concatenate([z.demand_nodes for z in self._planned]),
                self._terms.minimum_pressure,
            )
            if len(short := demand_nodes[lowest(planner.required[:, demand_nodes]) < minimum]):
                listed = named(base.model.nodes.ids, short)
                self._warnings.append(
                    f"No setting gives {minimum:g} m at {listed}. They keep what they have."
                )
            self._warnings += _shortfalls(planner, {name: rows[name] for name in settings})
        files = {name: rows[name] for name in settings} | ({"fitted": written} if fit else {})
        scenarios = {f"plan-{name}": vary(row, self._kept) for name, row in files.items()}
        return Findings(
            answer, Remarks(self._notes, self._warnings + row_warnings(scored)), dict(tables), scenarios
        )


def _kinds(planner: Lowest, periods: list[float]) -> dict[str, Callable[[], Laws]]:
    return {
        "fixed": lambda: planner.fixed,
        "time": lambda: planner.by_time(periods),
        "flow": planner.by_flow,
        "ideal": planner.by_gauge,
    }


def _for_planning(scenario: Scenario) -> Scenario:
    """Whole days without noise, in short steps, with gliding demands unless the scenario says otherwise."""
    changes = whole_days(scenario) | {"control_step": min(max(scenario.tc, 60.0), USUAL_STEP)}
    stated = "interpolate" in scenario.demand.model_fields_set
    return vary(scenario, changes | ({} if stated else {"demand.interpolate": True}))


def _critical(base: Scenario, zone: Zone, now: Record) -> Critical:
    return critical_among(base.model, zone.demand_nodes, now.time, now.pressure)


def _described(base: Scenario, zone: Zone, now: Record, planner: Lowest | None) -> dict[str, Any]:
    ids, critical = base.model.nodes.ids, _critical(base, zone, now)
    counts = Counter(sorted(critical.nodes, key=base.model.node_index.__getitem__))
    return {
        "name": zone.name,
        "valves": zone.valves,
        "planned": planner is not None,
        "other_sources": zone.others,
        "nodes": [ids[i] for i in zone.junctions],
        "users": len(zone.demand_nodes),
        "critical_node": critical.node,
        "lowest_pressure_m": critical.pressure,
        "critical_share": {node: count / len(critical.nodes) for node, count in counts.most_common()},
        "gauges": [
            {"node": ids[node], "target": target, "mean_excess_m": excess}
            for node, target, excess in (planner.gauge_sites(zone)[:_SITES] if planner else ())
        ],
    }


def _zone_tables(base: Scenario, zones: list[Zone], now: Record) -> dict[str, dict[str, Any]]:
    ids, least = base.model.nodes.ids, lowest(now.pressure)
    critical: dict[str, Any] = {"time": now.time}
    for zone in zones:
        found = _critical(base, zone, now)
        critical |= {f"{zone.name}.node": found.nodes, f"{zone.name}.pressure": found.pressures.round(4)}
    nodes = [
        {"node": ids[i], "zone": z.name, "lowest_pressure_m": least[i]} for z in zones for i in z.junctions
    ]
    return {"zones": as_columns(nodes), "critical": critical} if zones else {}


def _shortfalls(planner: Lowest, rows: dict[str, Scenario]) -> Iterator[str]:
    """Checks every customer and tank of the network under each plan."""
    before = lowest(planner.now.pressure)
    owed = np.minimum(lowest(planner.required), before)
    for name, row in rows.items():
        nodes, least = row.model.nodes, lowest(recorded(row).pressure)
        if len(short := np.flatnonzero(least < owed - SLACK)):
            worst = (owed - least)[short].max()
            yield f"{name}: {named(nodes.ids, short)} would be short of pressure, by up to {worst:.2f} m."
        if len(low := np.flatnonzero((nodes.kind == NodeKind.TANK) & (least < before - _TANK_FALL))):
            fall = (before - least)[low].max()
            yield f"{name}: tank {named(nodes.ids, low)} would fall up to {fall:.2f} m lower than now."
