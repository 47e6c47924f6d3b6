"""A served run: its pacing, its alarms, and what was written to it from outside."""

from collections import Counter

from adapters.live.history import FILE_NAME, HistoryReader
from adapters.report.parts import Block, Chapter, Table
from adapters.report.results import Results
from adapters.report.words import counted, number, plain, sentence

_MOST_ROWS = 100
_ROUTINE = 20  # a tag written more often than this is a controller's output, and is only counted


def chapter(results: Results) -> Chapter | None:
    if not results.has(FILE_NAME) or results.has("alarms.json"):
        return None
    history, timeline = HistoryReader(results.folder), results.timeline
    counts = Counter((write.tag, write.source.partition(" ")[0]) for write in history.journal())
    rare = [one for one in history.journal() if counts[one.tag, one.source.partition(" ")[0]] <= _ROUTINE]
    writes = [
        [
            "lost" if one.step is None else timeline.text(one.step * results.scenario.tc),
            one.tag,
            plain(one.value),
            one.source,
        ]
        for one in rare[:_MOST_ROWS]
    ]
    routine = [
        [tag, source, number(count, 0)]
        for (tag, source), count in counts.most_common(_MOST_ROWS)
        if count > _ROUTINE
    ]
    alarms = [[timeline.text(one.time), sentence(one.kind), one.message] for one in history.alarms()]
    finding = (
        f"It took {counted(counts.total(), 'outside write')} and raised {counted(len(alarms), 'alarm')}."
    )
    if (pacing := results.summary.get("pacing")) and pacing.get("late_max_ms"):
        finding += (
            f" 99 % of the steps began within {number(pacing['late_p99_ms'], 1)} ms of their time, "
            f"with {counted(pacing['overruns'], 'overrun')}."
        )
    blocks: list[Block] = [
        Table(["At", "Kind", "Message"], alarms[-_MOST_ROWS:], "Alarms"),
        Table(["At", "Tag", "Value", "From"], writes, "Outside writes", "journal.csv has every write."),
        Table(["Tag", "From", "Writes"], routine, "Tags that were written again and again"),
    ]
    return Chapter("Live run", finding, blocks if counts or alarms else [finding])
