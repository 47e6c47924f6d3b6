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
from twin.scenario.tags import split

Alarm = dict[str, Any]

_MOST_ALARMS, _MOST_BURSTS, _MOST_SENSORS, _MOST_LISTED = 200, 5, 4, 10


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
    worst = _worst_first(found["sensors"])
    blocks: list[Block] = [
        _alarms(results, alarms),
        network_map(results, "Sensors and alarms", list(_marks(results, worst, alarms))),
        *_doubt(results),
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
