"""What `twin test` found: in one run, or in a suite of them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from adapters.report.charts import (
    INK,
    ORANGE,
    curve,
    dots,
    event_marks,
    level,
    one_of_several,
    shaded,
    trend,
)
from adapters.report.parts import Block, Chapter, Figure, Listing, Mark, Plot, Spec, Table
from adapters.report.results import Results
from adapters.report.words import counted, plain, sentence
from twin.files.text import read_text
from twin.globs import is_glob, matcher

_MARKS = {"passed": Mark("passed", "good"), "failed": Mark("failed", "bad")}
_MOST_PLOTS, _MOST_LINES = 8, 6
_LOG_CHARACTERS = 20_000


def chapter(results: Results, plotted: bool = True) -> Chapter | None:
    if not (test := results.summary.get("test")):
        return None
    expectations = sorted(test["expectations"], key=lambda one: one["result"] != "failed")
    rows = [[_mark(one["result"]), one["name"], one["text"]] for one in expectations]
    blocks: list[Block] = [Table(["Result", "Expected", "Found"], rows)]
    blocks += [plot for one in expectations[: _MOST_PLOTS * plotted] for plot in _plots(results, one)]
    if results.has("controller.log") and (log := read_text(results.folder / "controller.log").strip()):
        blocks.append(Listing("The end of the controller's output", log[-_LOG_CHARACTERS:]))
    tone = _mark(test["result"]).tone
    return Chapter("Expectations", _finding([test]), blocks, _figures([test]), tone)


def overview(tests: Sequence[dict[str, Any]]) -> Chapter:
    """The verdict on a suite, from the `test` key of each run's summary."""
    rows = [
        [
            _mark(test["result"]),
            test["name"],
            f"{_counts([test])['passed']} of {len(test['expectations'])}",
            test["error"] or next((one["text"] for one in test["expectations"] if one["breach"]), ""),
        ]
        for test in tests
    ]
    table = Table(["Result", "Run", "Met", "What went wrong first"], rows)
    figures = [Figure("Runs", str(len(tests))), *_figures(tests)]
    passed = all(test["result"] == "passed" for test in tests)
    return Chapter("Runs", _finding(tests), [table], figures, "good" if passed else "bad")


def _mark(result: str) -> Mark:
    return _MARKS.get(result, Mark("unfinished", "bad"))


def _counts(tests: Sequence[dict[str, Any]]) -> Counter[str]:
    return Counter(one["result"] for test in tests for one in test["expectations"])


def _figures(tests: Sequence[dict[str, Any]]) -> list[Figure]:
    counts = _counts(tests)
    shown = ["passed", "failed", *["unfinished"] * bool(counts["unfinished"])]
    return [Figure(f"Expectations {result}", str(counts[result])) for result in shown]


def _finding(tests: Sequence[dict[str, Any]]) -> str:
    expectations = [(test, one) for test in tests for one in test["expectations"]]
    failed = [(test, one) for test, one in expectations if one["result"] == "failed"]
    broken, several = [test for test in tests if test["error"]], len(tests) > 1
    if failed:
        test, first = failed[0]
        what = first["text"].rpartition(" (")[0] or first["text"]
        what = f"In {test['name']}, {what}" if several else sentence(what)
        unfinished = f" {sentence(counted(len(broken), 'run'))} did not finish." if broken else ""
        count = f"{len(failed)} of {counted(len(expectations), 'expectation')}"
        return f"Failed: {count} did not hold. {what}.{unfinished}"
    if broken:
        return (
            f"No verdict: {broken[0]['name'] if several else 'the run'} did not finish. {broken[0]['error']}"
        )
    held = "the expectation" if len(expectations) == 1 else f"all {len(expectations)} expectations"
    return f"Passed: {held} held{f', in {len(tests)} runs' if several else ''}."


def _plots(results: Results, keys: dict[str, Any]) -> Iterator[Plot]:
    series, timeline, breach = results.series, results.timeline, keys["breach"]
    tags = list(filter(matcher(keys["tag"]), series.names)) if is_glob(keys["tag"]) else [keys["tag"]]
    tags = [tag for tag in dict.fromkeys([*([breach["tag"]] if breach else ()), *tags]) if tag in series]
    if not tags:
        return
    traces = [
        one_of_several(timeline.x(series[tag][0]), series[tag][1], tag, i)
        for i, tag in enumerate(tags[:_MOST_LINES])
    ]
    to = min(keys.get("to", timeline.end), timeline.end)
    start, end = timeline.at(keys["from"]), timeline.at(to)
    traces += [
        level(start, end, keys[key], f"{key} {plain(keys[key])}", ORANGE)
        for key in ("min", "max")
        if key in keys
    ]
    if "settle" in keys or "overshoot" in keys:
        traces += (
            [level(start, end, keys["target"], "target", INK)]
            if "target" in keys
            else _target(results, tags[0])
        )
    if breach and breach["value"] is not None:
        traces.append(
            dots([timeline.at(breach["time"])], [breach["value"]], "first breach", ORANGE, 12, symbol="x")
        )
    shapes = [shaded(start, end, "judged"), *event_marks(results)]
    if "settle" in keys:
        shapes[0] = shaded(timeline.at(keys["from"] + keys["settle"]), end, "must have settled")
    title = f"{'✓' if keys['result'] == 'passed' else '✗'} {keys['name']}"
    since, until = max(0, 1.15 * keys["from"] - 0.15 * to), min(timeline.end, 1.15 * to - 0.15 * keys["from"])
    for plot in trend(title, timeline, traces, shapes, since=since, until=until):
        plot.layout["xaxis"]["range"] = [timeline.at(since), timeline.at(until)] if until > since else None
        plot.layout.setdefault("yaxis", {})["title"] = {"text": keys["unit"]}
        yield plot._replace(layout=plot.layout | {"showlegend": True})


def _target(results: Results, tag: str) -> list[Spec]:
    """The target of the valve that holds this pressure."""
    for valve in results.keys.get("valves") or ():
        if tag in (f"valve.{valve}.remote_pressure", results.gauge(valve)):
            return curve(results, f"valve.{valve}.target", "target", INK, width=1.2, dash="dash", shape="hv")
    return []
