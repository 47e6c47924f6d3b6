"""`twin shadow`: the alarms, where they point, and how well the model follows the plant."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from adapters.report.charts import AMBER, BLUE, GREY, INK, ORANGE, line, trend, upright
from adapters.report.maps import by_node, marked_links, network_map, node_dots, ring, value_map
from adapters.report.parts import Block, Chapter, Figure, Mark, Plot, Spec, Table
from adapters.report.recorded import unit_of
from adapters.report.results import Results
from adapters.report.words import counted, few, number, sentence, span
from controllers.times import DAY
from twin.scenario.tags import split

Alarm = dict[str, Any]

_MOST_ALARMS, _MOST_BURSTS, _MOST_SENSORS, _MOST_LISTED = 200, 5, 4, 10
_MOST_ZONES = 6
_TRENDS = (
    ("night_flow", "night flow", BLUE),
    ("background", "background leakage", GREY),
    ("leaks", "placed leaks", ORANGE),
)


def chapter(results: Results) -> Chapter | None:
    if not (found := results.summary.get("shadow")):
        return None
    # Those that stand come first, then bursts, then the latest.
    alarms = sorted(
        results.json("alarms.json", []),
        key=lambda one: ("cleared" in one, one["kind"] != "burst", -one["time"]),
    )
    standing, timeline = [one for one in alarms if "cleared" not in one], results.timeline
    if standing:
        count = "One alarm stands" if len(standing) == 1 else f"{len(standing)} alarms stand"
        finding = f"{count}. {standing[0]['message']} It was raised at {timeline.text(standing[0]['time'])}."
    else:
        finding = f"No alarm stands, of {len(alarms)} raised." if alarms else "No alarm was raised."
    if found["learning"]:
        finding += (
            f" The shadow is still learning, after {span(found['learned_s'])}, and cannot yet see bursts."
        )
    figures = [
        Figure("Alarms that stand", str(len(standing))),
        Figure("Lost to bursts", number(found["burst_m3"], 0), "m³"),
        Figure("Demand, against the INP's", number(found["demand_factor"]), "×"),
        Figure("Resistance, against the INP's", number(found["resistance_factor"]), "×"),
    ]
    if checked := found.get("validation"):
        errors = [number(checked[key], 2) for key in ("shadow_rms_m", "model_rms_m")]
        finding += (
            f" At withheld gauges it is off by {errors[0]} m RMS, and the uncorrected model by {errors[1]} m."
        )
        figures.append(Figure("Error at withheld gauges", errors[0], "m RMS"))
    worst = _worst_first(found["sensors"])
    blocks: list[Block] = [
        _alarms(results, alarms),
        network_map(results, "Sensors and alarms", list(_marks(results, worst, alarms))),
        *_validation(found.get("validation")),
        *_doubt(results),
        "In the water balance, only bursts with an alarm count as leaked. Background leakage counts as use.",
        *_leakage(results, found.get("zones", {})),
        *_readings(results, worst, alarms),
        _sensors(found["sensors"], worst),
    ]
    if low := (results.summary.get("what_if") or {}).get("lowest"):
        blocks.append(
            f"Looking ahead, the lowest pressure at a customer is {number(low['pressure_m'], 1)} m, "
            f"at node {low['node']} at {timeline.text(low['time'])}. what-if.csv has that run."
        )
    return Chapter(
        "Alarms and fit", finding, blocks, figures, "bad" if standing else "" if found["learning"] else "good"
    )


def _alarms(results: Results, alarms: list[Alarm]) -> Table:
    text = results.timeline.text
    rows = [
        [
            text(one["time"]),
            text(one["cleared"]) if "cleared" in one else Mark("stands", "bad"),
            sentence(one["kind"]),
            one["message"] + (f" Likeliest first: {few(one['links'])}." if one.get("links") else ""),
        ]
        for one in alarms[:_MOST_ALARMS]
    ]
    more = f"alarms.json has all {counted(len(alarms), 'alarm')}." if len(alarms) > _MOST_ALARMS else ""
    return Table(["Raised", "Cleared", "Kind", "Message"], rows, more=more)


def _node_of(results: Results, tag: str) -> int:
    kind, name, _ = split(tag)
    network = results.network
    return network.node_index[name] if kind == "node" else int(network.links.end[network.link_index[name]])


def _marks(results: Results, sensors: list[str], alarms: list[Alarm]) -> Iterator[Spec]:
    ids = results.network.nodes.ids
    yield node_dots(results, [ids[_node_of(results, tag)] for tag in sensors], "sensor", BLUE, "diamond")
    if tags := [one["tag"] for one in alarms if one.get("tag") and "cleared" not in one]:
        yield ring(results, [_node_of(results, tag) for tag in tags], "alarm", AMBER)
    if bursts := [one["links"] for one in alarms if one.get("links")][:_MOST_BURSTS]:
        yield marked_links(results, [link for links in bursts for link in links], "suspect pipes", ORANGE, 4)
        yield ring(
            results, [_node_of(results, f"link.{links[0]}.flow") for links in bursts], "likeliest", INK
        )


def _validation(found: dict[str, Any] | None) -> Iterator[Block]:
    if not found:
        yield "How well it estimates unmetered pressures is untested. Replay the readings with --validate."
        return
    rows: list[list[str | Mark]] = [
        [
            row["gauge"],
            Mark(number(row["shadow_rms_m"], 2), "bad" if _is_worse(row) else ""),
            *(number(row[key], 2) for key in ("model_rms_m", "shadow_worst_m", "stated_sd_m")),
            number(100 * row["within_2_sd"], 0) if row["readings"] else "",
        ]
        for row in sorted(found["rows"], key=lambda row: -(row["shadow_rms_m"] or 0))
    ]
    header = ["Withheld gauge", "Shadow, m RMS", "Uncorrected, m RMS", "Worst, m", "Stated s.d., m"]
    title = f"The shadow beats the model at {found['better']} of {found['gauges']} withheld gauges"
    yield Table([*header, "Within 2 s.d., %"], rows, title)


def _is_worse(row: dict[str, Any]) -> bool:
    return (row["shadow_rms_m"] or 0) > (row["model_rms_m"] or np.inf)


def _leakage(results: Results, zones: dict[str, Any]) -> Iterator[Plot]:
    """Of the zones with the most inflow."""
    days, timeline = results.table("leakage.csv"), results.timeline
    for name in (
        sorted(zones, key=lambda name: -(zones[name]["inflow_lps"] or 0))[:_MOST_ZONES] if days else ()
    ):
        traces = [
            line(timeline.x(days["time"] + DAY / 2), values, label, colour)
            for quantity, label, colour in _TRENDS
            if np.isfinite(values := days[f"zone.{name}.{quantity}"]).any()
        ]
        yield from trend(f"The zone of node {name}, by day, L/s", timeline, traces)


def _doubt(results: Results) -> Iterator[Plot]:
    last, ids = (
        results.series_in("uncertainty.csv").last,
        [results.network.nodes.ids[i] for i in results.demand_nodes],
    )
    doubts = 100 * np.array([last.get(f"node.{name}.pressure", np.nan) for name in ids])
    if np.isfinite(doubts).any():
        title = "The s.d. of the last estimate of pressure"
        yield value_map(results, title, by_node(results, ids, doubts), "cm", worst="highest")


def _readings(results: Results, worst: list[str], alarms: list[Alarm]) -> Iterator[Plot]:
    """Of the sensors with an alarm, then of the worst."""
    timeline = results.timeline
    series = results.series_in("sensors.csv")
    tags = [
        tag
        for tag in dict.fromkeys([*(one.get("tag", "") for one in alarms), *worst])
        if f"{tag}.estimate" in series
    ]
    for tag in tags[:_MOST_SENSORS]:
        (read_at, read), (estimated_at, estimated) = series[f"{tag}.reading"], series[f"{tag}.estimate"]
        traces = [
            line(timeline.x(read_at), read, "reading", GREY, 2.5),
            line(timeline.x(estimated_at), estimated, "estimate", BLUE, 1),
        ]
        own = [one for one in alarms if one["kind"] == "burst" or one.get("tag") == tag][:_MOST_BURSTS]
        marks = [upright(timeline.at(one["time"]), f" {one['kind']}", ORANGE) for one in own]
        yield from trend(f"{tag}, {unit_of(tag)}".rstrip(", "), timeline, traces, marks)


def _worst_first(sensors: dict[str, Any]) -> list[str]:
    def rank(tag: str) -> tuple[bool, float]:
        return sensors[tag]["used"], -abs(sensors[tag]["error"] or 0) / (sensors[tag]["noise"] or 1)

    return sorted(sensors, key=rank)


def _sensors(sensors: dict[str, Any], worst: list[str]) -> Table:
    listed = [
        (tag, sensors[tag]) for i, tag in enumerate(worst) if i < _MOST_LISTED or not sensors[tag]["used"]
    ]
    rows = [
        [
            tag,
            "yes" if one["used"] else Mark("no", "bad"),
            number(one["error"], 3),
            number(one["noise"], 3),
            unit_of(tag),
        ]
        for tag, one in listed
    ]
    more = f"summary.json has all {len(worst)}." if len(rows) < len(worst) else ""
    return Table(
        ["Sensor", "Believed", "Mean error", "Noise", "Unit"], rows, "The sensors that fit least well", more
    )
