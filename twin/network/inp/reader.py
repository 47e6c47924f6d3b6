"""From an INP file to a Network."""

from pathlib import Path

import numpy as np

from twin.errors import InputError, Problem
from twin.network.inp.context import Context
from twin.network.inp.controls import Elements, read_controls
from twin.network.inp.links import read_links
from twin.network.inp.nodes import read_nodes
from twin.network.inp.rules import read_rules
from twin.network.inp.source import Source, shown
from twin.network.inp.times import read_times
from twin.network.model import Network, NodeKind

_MOST_NAMED = 5


def read_inp(path: Path) -> Network:
    """Reads an EPANET input file. An InputError lists every problem in it, by line."""
    context = Context(path)
    source = context.source
    node_names, nodes, tanks, demands = read_nodes(context)
    if not nodes.ids:
        cause = "This is not an EPANET input file: it has no [JUNCTIONS], [RESERVOIRS] or [TANKS]"
        raise InputError(Problem(cause, "In EPANET, choose File > Export > Network.", source.file))
    link_names, links, pumps = read_links(context, node_names, nodes)
    elements = Elements(context, node_names, nodes, link_names, links)
    controls, rules, times = read_controls(elements), read_rules(elements), read_times(source)
    if (nodes.kind == NodeKind.JUNCTION).all():
        source.refuse(None, "The network has no source of water", "Add a reservoir or a tank.")
    if not links.ids and not source.problems:
        source.refuse(None, "The network has no links", "Add [PIPES]. Is the file cut short?")
    source.raise_problems()
    _warn_of_loose_nodes(elements)
    return Network(
        title=_title(source),
        nodes=nodes,
        links=links,
        demands=demands,
        tanks=tanks,
        pumps=pumps,
        pattern_ids=context.pattern_names.ids,
        patterns=context.patterns,
        controls=controls,
        rules=rules,
        times=times,
        options=context.options,
        warnings=tuple(dict.fromkeys(source.warnings)),
        passed_over=tuple(source.passed_over),
    )


def _title(source: Source) -> str:
    lines = (line.strip() for text in source.texts("TITLE") for line in text.split("\n"))
    return next((line for line in lines if line and not line.startswith(";")), "")


def _warn_of_loose_nodes(elements: Elements) -> None:
    names, links = elements.node_names, elements.links
    joined = np.zeros(len(names.ids), np.bool_)
    joined[links.start] = joined[links.end] = True
    if loose := np.flatnonzero(~joined).tolist():
        listed = ", ".join(shown(names.ids[node]) for node in loose[:_MOST_NAMED])
        more = f" and {len(loose) - _MOST_NAMED} more" if len(loose) > _MOST_NAMED else ""
        cause = f"No link reaches {listed}{more}"
        elements.context.source.warn(names.lines[loose[0]], cause, "A junction without links gets no water.")
