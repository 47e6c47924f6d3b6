"""Changes to a network, each giving a new one: shut links, and put PRVs on pipes."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from twin.network.model import NONE, Action, LinkKind, Network, Premise, Status, Variable

_OF_NODES = (Variable.DEMAND, Variable.HEAD, Variable.PRESSURE, Variable.FILL_TIME, Variable.DRAIN_TIME)


class NewPrv(NamedTuple):
    """A PRV between a pipe and `outlet`, the junction at one of its ends."""

    id: str
    pipe: int
    outlet: int
    diameter: float
    setting: float | None  # None leaves it open


def inlet_id(valve: str) -> str:
    """The ID of the junction that is made between an inserted valve and its pipe."""
    return f"{valve}_in"


def shut(network: Network, links: Collection[int]) -> Network:
    """The network with these links closed for good: no control, rule or pattern opens them again."""
    closed = set(links)
    if not closed:
        return network
    at = np.isin(np.arange(len(network.links.ids)), list(closed))
    kind, status = network.links.kind.copy(), network.links.status.copy()
    kind[at & network.is_pipe], status[at] = LinkKind.PIPE, Status.CLOSED

    def kept(actions: tuple[Action, ...]) -> tuple[Action, ...]:
        return tuple(action for action in actions if action.link not in closed)

    return replace(
        network,
        links=replace(network.links, kind=kind, status=status),
        pumps=tuple(replace(p, speed_pattern=NONE) if p.link in closed else p for p in network.pumps),
        controls=tuple(control for control in network.controls if control.action.link not in closed),
        rules=tuple(replace(r, then=kept(r.then), otherwise=kept(r.otherwise)) for r in network.rules),
    )


def insert_prvs(network: Network, valves: Sequence[NewPrv]) -> Network:
    """The network with these valves as its last links, and their inlets as its last junctions."""
    if not valves:
        return network
    outlets = [valve.outlet for valve in valves]
    inlets = int(network.is_junction.sum()) + np.arange(len(valves))
    network = _with_junctions(network, [inlet_id(valve.id) for valve in valves], outlets)
    links = network.links

    def longer(values: NDArray[Any], more: ArrayLike = 0) -> NDArray[Any]:
        return np.concatenate([values, np.full(len(valves), more, values.dtype)])

    start, end = longer(links.start, inlets), longer(links.end, outlets)
    for valve, inlet in zip(valves, inlets, strict=True):
        (end if end[valve.pipe] == valve.outlet else start)[valve.pipe] = inlet
    links = replace(
        links,
        ids=(*links.ids, *(valve.id for valve in valves)),
        kind=longer(links.kind, LinkKind.PRV),
        start=start,
        end=end,
        length=longer(links.length),
        diameter=longer(links.diameter, [valve.diameter for valve in valves]),
        roughness=longer(links.roughness),
        minor_loss=longer(links.minor_loss),
        status=longer(links.status, [Status.OPEN if v.setting is None else Status.ACTIVE for v in valves]),
        setting=longer(links.setting, [valve.setting or 0.0 for valve in valves]),
        leak_area=longer(links.leak_area),
        leak_expansion=longer(links.leak_expansion),
    )
    return replace(network, links=links)


def _with_junctions(network: Network, ids: list[str], beside: list[int]) -> Network:
    """New junctions, each where one of `beside` is. Reservoirs and tanks move up to make room."""
    nodes, links, first = network.nodes, network.links, int(network.is_junction.sum())
    order = np.insert(np.arange(len(nodes.ids)), first, beside)
    emitter = nodes.emitter[order]
    emitter[first : first + len(ids)] = 0.0

    def moved(node: Any) -> Any:
        return node + len(ids) * (node >= first)

    def premise(old: Premise) -> Premise:
        return replace(old, element=moved(old.element)) if old.variable in _OF_NODES else old

    return replace(
        network,
        nodes=replace(
            nodes,
            ids=(*nodes.ids[:first], *ids, *nodes.ids[first:]),
            kind=nodes.kind[order],
            elevation=nodes.elevation[order],
            emitter=emitter,
            head_pattern=nodes.head_pattern[order],
            xy=nodes.xy[order],
        ),
        links=replace(links, start=moved(links.start), end=moved(links.end)),
        tanks=tuple(replace(tank, node=moved(tank.node)) for tank in network.tanks),
        controls=tuple(replace(control, node=moved(control.node)) for control in network.controls),
        rules=tuple(replace(rule, premises=tuple(map(premise, rule.premises))) for rule in network.rules),
    )
