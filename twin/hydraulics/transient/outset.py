"""The mains at second 0: in the steady state, or empty."""

import numpy as np

from twin.arrays import Flags, Floats
from twin.hydraulics.compiled.jit import kernel
from twin.hydraulics.elements.graph import OPEN, SHUT
from twin.hydraulics.elements.layout import Layout
from twin.hydraulics.plant import Plant
from twin.hydraulics.solver.connectivity import rewire
from twin.hydraulics.solver.system import System
from twin.hydraulics.transient.ends import lets, node_at
from twin.hydraulics.transient.filling import set_flow, set_full, water_in
from twin.hydraulics.transient.mains import Mains
from twin.hydraulics.transient.step import send_waves
from twin.hydraulics.transient.survey import survey


def standing_water(s: System, layout: Layout) -> tuple[Flags, Floats]:
    """Which nodes hold water in the steady state, and their heads.

    A zone that is shut off is empty if it has users. If it has none it stands full, to its highest node.
    """
    nodes = s.nodes
    if not nodes.dry:
        return nodes.wet.copy(), nodes.head.copy()
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    joins = (s.links.state != SHUT) & ~nodes.wet[layout.start]
    graph = coo_array((joins[joins], (layout.start[joins], layout.end[joins])), (len(nodes.wet),) * 2)
    count, zone = connected_components(graph, directed=False)
    top = np.full(count, -np.inf)
    np.maximum.at(top, zone, nodes.elevation)
    standing = ~nodes.wet & (np.bincount(zone, np.abs(nodes.wanted)) == 0)[zone]
    return nodes.wet | standing, np.where(standing, top[zone], nodes.head)


@kernel
def _still_head(m: Mains, s: System, k: int) -> float:
    """The head in a shut pipe: that of the node it is open to."""
    ways, e = lets(s, 2 * k + 1), 2 * k
    start, end = s.nodes.head[node_at(s.links, e)], s.nodes.head[node_at(s.links, e + 1)]
    head = end if (ways[0] and ways[1]) or not lets(s, e)[0] else start
    return float(max(head, max(m.columns.level[e], m.columns.level[e + 1]) + m.cavities.floor[k]))


@kernel
def lay_mains(p: Plant, m: Mains, holds: Flags) -> None:
    """Fill the pipes between the nodes that hold water with the plant's present flows, and empty the rest."""
    s = p.system
    nodes, links = s.nodes, s.links
    for k in range(links.pipes):
        i, j, flow, shut = links.start[k], links.end[k], links.flow[k], links.state[k] == SHUT
        full = holds[j] and (holds[i] or shut)
        set_full(m, s, k, full)
        if full and shut:
            set_flow(m, s, k, _still_head(m, s, k), _still_head(m, s, k), 0.0)
        elif full:
            set_flow(m, s, k, nodes.head[i], nodes.head[j], flow)
        elif lets(s, 2 * k)[0]:
            links.state[k] = OPEN
    nodes.stores = True
    survey(m, p)
    rewire(s)
    for k in range(links.flow.size):
        if not (holds[links.start[k]] and holds[links.end[k]]):
            links.flow[k] = 0.0
    send_waves(p, m)


@kernel
def water_in_mains(m: Mains, s: System) -> float:
    total = 0.0
    for k in range(s.links.pipes):
        total += water_in(m, s, k, 1)
    for i in range(s.nodes.free):
        total -= m.pockets.volume[i]
    for i in range(m.owed.size):
        total -= m.owed[i]
    return total
