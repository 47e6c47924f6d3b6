"""The solver's numbering of a network: nodes in the order of elimination, and pipes before other links."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from twin.arrays import Flags, Floats, Ints
from twin.hydraulics.linear.sparse import Pattern, analyse
from twin.network.model import Network, NodeKind


@dataclass(frozen=True, eq=False)
class Layout:
    pattern: Pattern
    nodes: Ints  # the network's node at each place; those with unknown heads come first
    links: Ints
    node_place: Ints  # the place of each of the network's nodes
    link_place: Ints
    start: Ints  # of each link, by place
    end: Ints
    start_level: Floats  # the elevation of each link's ends
    end_level: Floats
    slot: Ints  # where each link's conductance goes in the matrix
    pipes: int

    @property
    def free(self) -> int:
        """How many nodes have unknown heads."""
        return len(self.pattern.order)


_KNOWN: WeakKeyDictionary[Network, dict[tuple[tuple[int, ...], bytes], Layout]] = WeakKeyDictionary()


def layout_of(network: Network, rationed: tuple[int, ...] = (), elastic: Flags | None = None) -> Layout:
    """The layout, worked out once for each network.

    `rationed` reservoirs have unknown heads too. `elastic` pipes come before the others.
    """
    elastic = network.is_pipe if elastic is None else elastic
    known, key = _KNOWN.setdefault(network, {}), (rationed, elastic.tobytes())
    if key not in known:
        known[key] = _lay_out(network, rationed, elastic)
    return known[key]


def slots(pattern: Pattern, start: Ints, end: Ints, inner: Flags) -> Ints:
    """Where each link's conductance goes. One that is not `inner` grounds its end that is not fixed."""
    slot = len(pattern.row) + np.minimum(start, end)
    slot[inner] = pattern.entries(start[inner], end[inner])
    return slot


def _lay_out(network: Network, rationed: tuple[int, ...], elastic: Flags) -> Layout:
    is_free = network.is_junction
    is_free[list(rationed)] = True
    free, number = np.flatnonzero(is_free), np.cumsum(is_free) - 1
    a, b = network.links.start, network.links.end
    inner = is_free[a] & is_free[b]
    pattern = analyse(len(free), number[a[inner]], number[b[inner]])
    nodes = np.concatenate((free[pattern.order], np.flatnonzero(~is_free)))
    node_place = np.argsort(nodes)
    # Pipes by their earlier end, so that a pass over them walks through the nodes in order.
    rank = np.where(network.is_pipe, np.minimum(node_place[a], node_place[b]), len(nodes))
    links = np.lexsort((rank, ~elastic))
    a, b, inner = a[links], b[links], inner[links]
    start, end = node_place[a], node_place[b]
    # A file gives a reservoir no ground level: a link meets it at the lower of its head and the other end.
    z, is_reservoir = network.nodes.elevation, network.nodes.kind == NodeKind.RESERVOIR
    lower = np.minimum(z[a], z[b])
    return Layout(
        pattern=pattern,
        nodes=nodes,
        links=links,
        node_place=node_place,
        link_place=np.argsort(links),
        start=start,
        end=end,
        start_level=np.where(is_reservoir[a], lower, z[a]),
        end_level=np.where(is_reservoir[b], lower, z[b]),
        slot=slots(pattern, start, end, inner),
        pipes=int(network.is_pipe.sum()),
    )
