"""From a Network to an INP file, in the units of the file that it was read from.

The hydraulic sections are written anew from the network. The user's file gives the rest: comments, the names
of curves and demand categories, and the sections and options that we do not simulate.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np

from twin.network.inp.categories import demand_categories
from twin.network.inp.curves import Curves
from twin.network.inp.lines import NEXT_TO_NOTHING, Field, comments, number, verbatim
from twin.network.inp.objections import check_ids, check_values, epanet_objections
from twin.network.inp.original import NEW, Entry, Original, rewritten_rows
from twin.network.inp.settings import option_lines, time_lines
from twin.network.inp.source import HYDRAULIC, keyword
from twin.network.inp.statements import control_lines, rule_lines
from twin.network.inp.unsimulated import SECTIONS, Unsimulated
from twin.network.model import NONE, Friction, LinkKind, Network, NodeKind, Status

_PATTERN_ROW = 6  # values
_NODE_SECTIONS = ("JUNCTIONS", "RESERVOIRS", "TANKS")  # by NodeKind
_LINK_SECTIONS = ("PIPES", "PUMPS", "VALVES")
_COLUMNS = {
    "JUNCTIONS": "ID Elevation Demand Pattern",
    "RESERVOIRS": "ID Head Pattern",
    "TANKS": "ID Elevation InitLevel MinLevel MaxLevel Diameter MinVolume VolumeCurve Overflow",
    "PIPES": "ID Node1 Node2 Length Diameter Roughness MinorLoss Status",
    "PUMPS": "ID Node1 Node2 Parameters",
    "VALVES": "ID Node1 Node2 Diameter Type Setting MinorLoss",
    "DEMANDS": "Junction Demand Pattern Category",
    "EMITTERS": "Junction Coefficient",
    "LEAKAGE": "Pipe Area Expansion",
}


def inp_text(network: Network, source: Path, remarks: Sequence[str] = ()) -> str:
    """The text of an INP file, to be saved as UTF-8, for a network that was read from `source`.

    The network may have been changed since. `remarks` become comments at the top, and so does each of
    `epanet_objections`. An InputError names IDs or values that no INP file can hold.
    """
    check_ids(network)
    check_values(network)
    original = Original(source)
    top = [f" {line}" for remark in remarks for line in remark.splitlines() or [""]]
    top += [f" {problem}" for problem in epanet_objections(network)]
    top += [line for line in original.preamble if line not in top]
    return "\n".join([*comments(top), *_Writer(network, original).lines(), ""])


class _Writer:
    def __init__(self, network: Network, original: Original) -> None:
        self._network, self._original, self._units = network, original, original.units
        self._tanks = {tank.node: tank for tank in network.tanks}
        self._pumps = {pump.link: pump for pump in network.pumps}
        self._old_nodes = original.by_id(*_NODE_SECTIONS)
        self._old_links = original.by_id(*_LINK_SECTIONS)
        self._curves = Curves(original)
        self._unsimulated = Unsimulated(network, self._curves.ids, original.context.numbers)
        self._demands = demand_categories(network, original)
        self._begun: set[str] = set()

    def lines(self) -> Iterator[str]:
        network, original = self._network, self._original
        yield from self._section("TITLE", self._title())
        # Order numbers the elements, so a section starts again wherever the kind changes.
        yield from self._elements([_NODE_SECTIONS[kind] for kind in network.nodes.kind], self._node)
        link_sections = np.digitize(network.links.kind, (LinkKind.PUMP, LinkKind.PRV))
        yield from self._elements([_LINK_SECTIONS[i] for i in link_sections], self._link)
        sections: dict[str, Iterable[str]] = {
            **dict.fromkeys((*_NODE_SECTIONS, *_LINK_SECTIONS), ()),  # for the comments of an empty one
            "DEMANDS": self._demand_lines(),
            "EMITTERS": self._emitters(),
            "LEAKAGE": self._leakage(),
            "STATUS": self._statuses(),
            "PATTERNS": self._patterns(),
            "CURVES": self._curves.lines(),
            "CONTROLS": control_lines(network, original),
            "RULES": rule_lines(network, original),
            "TIMES": time_lines(network, original, self._unsimulated),
            "OPTIONS": option_lines(network, original, self._unsimulated),
            "COORDINATES": self._coordinates(),
            "VERTICES": self._vertices(),
            **{name: self._unsimulated.lines(name, original.entries(name)) for name in SECTIONS},
        }
        for name, lines in sections.items():
            yield from self._section(name, lines)
        for name, section in original.sections.items():
            if name not in (*HYDRAULIC, *SECTIONS):  # another program's, which EPANET would refuse
                yield from comments([f"[{name}]", *section.head])
                yield from (line for entry in section.entries for line in entry.commented_out())
                yield from comments(section.foot)
        yield "[END]"
        yield from comments(original.after_end)

    def _section(self, name: str, lines: Iterable[str]) -> list[str]:
        body, old = list(lines), self._original.sections[name]
        head, foot = (old.head, old.foot) if old.entries else (old.foot, [])
        if name in self._begun:
            head, foot = [], []
        elif body and not head and name in _COLUMNS:
            head = [" ".join(word.ljust(12) for word in _COLUMNS[name].split())]
        if not body and (name == "LEAKAGE" or not (head or foot)):  # EPANET 2.2 refuses even its heading
            return []
        self._begun.add(name)
        return [f"[{name}]", *comments(head), *body, *comments(foot), ""]

    def _elements(self, sections: list[str], write: Callable[[int], list[str]]) -> Iterator[str]:
        for name, run in groupby(range(len(sections)), sections.__getitem__):
            yield from self._section(name, (line for element in run for line in write(element)))

    def _title(self) -> Iterator[str]:
        title = self._network.title
        for i, entry in enumerate(self._original.entries("TITLE") or [NEW]):
            yield from comments(entry.above)
            if text := entry.text if i or entry.text.strip() == title else title:
                yield from verbatim(text)

    def _pattern(self, pattern: int) -> list[str]:
        return [] if pattern == NONE else [self._network.pattern_ids[pattern]]

    def _node(self, node: int) -> list[str]:
        nodes, length = self._network.nodes, self._units.length
        name = nodes.ids[node]
        old = self._old_nodes.get(name, NEW)
        fields: list[Field] = [name, nodes.elevation[node] / length]
        if nodes.kind[node] == NodeKind.RESERVOIR:
            fields += self._pattern(nodes.head_pattern[node])
        elif nodes.kind[node] == NodeKind.TANK:
            tank = self._tanks[node]
            fields += [size / length for size in (tank.level, tank.min_level, tank.max_level, tank.diameter)]
            fields.append(tank.min_volume / length**3)
            if tank.volume_curve:
                fields.append(self._curves.add(tank.volume_curve, length, length**3, old.fields[7:8], name))
            if tank.overflow:
                fields += ["YES"] if tank.volume_curve else ["*", "YES"]
        elif self._is_simple(node):
            [((base, pattern), _)] = self._demands[node]
            fields += [base, pattern] if pattern else [base]
        else:
            fields.append(0)
        return old.rewritten(fields)

    def _link(self, link: int) -> list[str]:
        links, units, ends = self._network.links, self._units, self._network.nodes.ids
        name, kind = links.ids[link], links.kind[link]
        old = self._old_links.get(name, NEW)
        fields: list[Field] = [name, ends[links.start[link]], ends[links.end[link]]]
        if kind == LinkKind.PUMP:
            return old.rewritten(fields + self._pump(link, old))
        diameter = links.diameter[link] / units.diameter
        if kind < LinkKind.PUMP:
            darcy = self._network.options.friction == Friction.DARCY_WEISBACH
            roughness = links.roughness[link] / (units.length / 1000 if darcy else 1.0) or NEXT_TO_NOTHING
            state = "Closed" if links.status[link] == Status.CLOSED else "CV" if kind else "Open"
            fields += [links.length[link] / units.length, diameter, roughness, links.minor_loss[link], state]
            return old.rewritten(fields)
        setting: Field = links.setting[link] / units.setting(kind)
        if kind == LinkKind.GPV:
            setting = self._curves.add(links.curves[link], units.flow, units.length, old.fields[5:6], name)
        fields += [diameter, LinkKind(kind).name, setting, links.minor_loss[link]]
        if kind == LinkKind.PCV and link in links.curves:
            fields.append(self._curves.add(links.curves[link], 0.01, 0.01, old.fields[7:8], name))
        return old.rewritten(fields)

    def _pump(self, link: int, old: Entry) -> list[Field]:
        pump, links, units = self._pumps[link], self._network.links, self._units
        fields: list[Field] = ["POWER", pump.power / units.power]
        if pump.curve:
            pairs = zip(old.fields[3::2], old.fields[4::2], strict=False)
            named = [value for word, value in pairs if keyword(word, "HEAD")]
            fields = ["HEAD", self._curves.add(pump.curve, units.flow, units.length, named, links.ids[link])]
        if links.setting[link] != 1:
            fields += ["SPEED", links.setting[link]]
        if pump.speed_pattern != NONE:
            fields += ["PATTERN", *self._pattern(pump.speed_pattern)]
        return fields

    def _is_simple(self, node: int) -> bool:
        """Whether the junction's demand can stand in its own row."""
        demands = self._demands.get(node, [])
        return len(demands) == 1 and not (demands[0][1].comment or demands[0][1].above)

    def _demand_lines(self) -> Iterator[str]:
        for node, demands in self._demands.items():
            for (base, pattern), entry in () if self._is_simple(node) else demands:
                yield from entry.rewritten([self._network.nodes.ids[node], base, *filter(None, [pattern])])

    def _rows(self, section: str, rows: Iterable[tuple[str, Sequence[Field]]]) -> Iterator[str]:
        """Rows of an ID and values, each with the comments of that ID's next row in the file."""
        old = {name: iter(entries) for name, entries in self._original.grouped(section).items()}
        for name, values in rows:
            yield from (next(old[name], NEW) if name in old else NEW).rewritten([name, *values])

    def _emitters(self) -> Iterator[str]:
        nodes, unit = self._network.nodes, self._units.emitter(self._network.options.emitter_exponent)
        at = np.flatnonzero((nodes.emitter != 0) & self._network.is_junction)
        return self._rows("EMITTERS", ((nodes.ids[node], [nodes.emitter[node] / unit]) for node in at))

    def _leakage(self) -> Iterator[str]:
        links = self._network.links
        leaks = np.column_stack([links.leak_area, links.leak_expansion])
        at = np.flatnonzero(leaks.any(axis=1) & self._network.is_pipe)
        values = leaks[at] / self._units.leakage(links.length[at])[:, None]
        return self._rows("LEAKAGE", zip((links.ids[link] for link in at), values.tolist(), strict=True))

    def _statuses(self) -> Iterator[str]:
        network, links = self._network, self._network.links
        closed = (links.status == Status.CLOSED) & ~network.is_pipe
        fixed_open = (links.status == Status.OPEN) & network.is_valve & (links.kind != LinkKind.GPV)
        at = np.flatnonzero(closed | fixed_open)
        return self._rows("STATUS", ((links.ids[i], ["Closed" if closed[i] else "Open"]) for i in at))

    def _patterns(self) -> Iterator[str]:
        patterns = zip(self._network.pattern_ids, self._network.patterns, strict=True)
        old = self._original.grouped("PATTERNS")
        for name, values in patterns:
            rows = [(name, *values[i : i + _PATTERN_ROW]) for i in range(0, len(values), _PATTERN_ROW)]
            yield from rewritten_rows(rows, old.get(name, []))

    def _coordinates(self) -> Iterator[str]:
        nodes = self._network.nodes
        at = np.flatnonzero(np.isfinite(nodes.xy).all(axis=1))
        return self._rows("COORDINATES", ((nodes.ids[node], _point(nodes.xy[node])) for node in at))

    def _vertices(self) -> Iterator[str]:
        links = self._network.links
        rows = ((links.ids[link], _point(xy)) for link, points in links.vertices.items() for xy in points)
        return self._rows("VERTICES", rows)


def _point(xy: Iterable[float]) -> list[str]:
    return [number(value, 15) for value in xy]
