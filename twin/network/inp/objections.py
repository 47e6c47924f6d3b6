"""What a network may hold that an INP file, or EPANET, cannot."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from twin.errors import InputError, Problem
from twin.network.inp.lines import MAX_ID_BYTES, is_writable
from twin.network.inp.source import MAX_PROBLEMS, shown
from twin.network.model import LinkKind, Network

_MOST_NAMED = 5
_REGULATING = (LinkKind.PRV, LinkKind.PSV, LinkKind.FCV)


def check_ids(network: Network) -> None:
    """Refuses IDs that no reader would get back."""
    problems = []
    kinds = {"node": network.nodes.ids, "link": network.links.ids, "pattern": network.pattern_ids}
    for kind, ids in kinds.items():
        for name, count in Counter(ids).items():
            if count > 1:
                problems.append(Problem(f"{count} {kind}s have the ID {shown(name)}", "Give each its own."))
            elif not is_writable(name):
                cause = f"The {kind} ID {shown(name)} cannot be written in an INP file"
                problems.append(Problem(cause, "Use printable characters, and no quote or opening bracket."))
    if problems:
        raise InputError(*problems[:MAX_PROBLEMS])


def check_values(network: Network) -> None:
    """Refuses values that a fit or an edit can give, but that no reader takes."""
    nodes, links = network.nodes, network.links
    negative = {
        "roughness": (links.ids, links.roughness < 0),
        "minor loss": (links.ids, links.minor_loss < 0),
        "speed": (links.ids, (links.setting < 0) & (links.kind == LinkKind.PUMP)),
        "setting": (links.ids, (links.setting < 0) & np.isin(links.kind, (LinkKind.TCV, LinkKind.PCV))),
        "emitter coefficient": (nodes.ids, nodes.emitter < 0),
    }
    problems = [
        Problem(f"The {what} of {_listed([ids[i] for i in np.flatnonzero(at)])} is below 0", "Raise it.")
        for what, (ids, at) in negative.items()
        if at.any()
    ]
    if outside := [
        nodes.ids[t.node] for t in network.tanks if t.level < t.min_level or t.level > t.max_level
    ]:
        cause = f"The initial level of {_listed(outside)} is outside the tank's range"
        problems.append(Problem(cause, "Keep it between the minimum and the maximum."))
    if problems:
        raise InputError(*problems)


def epanet_objections(network: Network) -> list[Problem]:
    """Why EPANET would not run this network, however it is spelt. Our own reader takes all of it."""
    nodes, links, options = network.nodes, network.links, network.options
    ids, junction = (*nodes.ids, *links.ids), network.is_junction
    loose = np.setdiff1d(np.flatnonzero(junction), [links.start, links.end])
    at_storage = np.isin(links.kind, _REGULATING) & ~(junction[links.start] & junction[links.end])
    found: list[tuple[str, Iterable[str], str]] = [
        (
            f"EPANET refuses IDs of over {MAX_ID_BYTES} bytes, and pattern IDs with a space",
            [name for name in ids if len(name.encode()) > MAX_ID_BYTES]
            + [name for name in network.pattern_ids if len(name.encode()) > MAX_ID_BYTES or " " in name],
            "Rename them.",
        ),
        (
            "EPANET drops or refuses the rows of IDs with a semicolon",
            (name for name in (*ids, *network.pattern_ids) if ";" in name),
            "Rename them.",
        ),
        (
            "EPANET refuses PRVs, PSVs and FCVs that join a tank or a reservoir",
            (links.ids[link] for link in np.flatnonzero(at_storage)),
            "Put a short pipe between them.",
        ),
        (
            "EPANET 2.2 refuses PRVs, PSVs and FCVs at a node that another valve holds",
            _valves_at_held_nodes(network),
            "Put a short pipe between them.",
        ),
        (
            "EPANET refuses junctions that no link reaches",
            (nodes.ids[node] for node in loose),
            "Join or remove them.",
        ),
        (
            "EPANET refuses tank levels below 0",
            (nodes.ids[tank.node] for tank in network.tanks if tank.min_level < 0),
            "Lower the tank's elevation.",
        ),
    ]
    problems = [
        Problem(f"{cause}: {_listed(names)}", cure)
        for cause, elements, cure in found
        if (names := list(elements))
    ]
    if options.pressure_driven and options.minimum_pressure < 0:
        problems.append(Problem("EPANET refuses a minimum pressure below 0", "Raise it."))
    return problems


def _valves_at_held_nodes(network: Network) -> Iterator[str]:
    links = network.links
    prv, psv = links.kind == LinkKind.PRV, links.kind == LinkKind.PSV
    outlets, inlets = Counter(links.end[prv].tolist()), Counter(links.start[psv].tolist())
    for link in np.flatnonzero(np.isin(links.kind, _REGULATING)):
        start, end = int(links.start[link]), int(links.end[link])
        shared = (prv[link] and outlets[end] > 1) or (psv[link] and inlets[start] > 1)
        if shared or start in outlets or end in inlets:
            yield links.ids[link]


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(map(shown, names[:_MOST_NAMED])) + more
