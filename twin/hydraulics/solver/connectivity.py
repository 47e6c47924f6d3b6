"""Which nodes have a path to water. The others are dry: they draw nothing, and their pressure is 0."""

from twin.arrays import Indices
from twin.hydraulics.compiled.jit import kernel
from twin.hydraulics.elements.graph import SHUT, Links, Nodes
from twin.hydraulics.solver.system import System

_FAR = 1e9
_FIRST_VELOCITY = 0.3  # m/s: the guess for a link that starts to carry water


@kernel
def _spread(nodes: Nodes, links: Links, queue: Indices, first: int, count: int, wet: bool) -> int:
    """Queue every unmarked node that open links lead to from queue[first:count]. Gives the new count."""
    while first < count:
        i = queue[first]
        first += 1
        for at in range(nodes.first_link[i], nodes.first_link[i + 1]):
            k = nodes.links[at]
            j = links.end[k] if links.start[k] == i else links.start[k]
            if nodes.marked[j] or links.state[k] == SHUT or links.detached[k]:
                continue
            if wet and not nodes.wet[j]:
                nodes.head[j] = nodes.head[i]
            nodes.marked[j], queue[count] = True, j
            count += 1
    return count


@kernel
def rewire(s: System) -> None:
    """Find the wet nodes and the live links, after a link opened or shut."""
    nodes, links, queue, count = s.nodes, s.links, s.queue, 0
    for i in range(nodes.head.size):
        nodes.marked[i], nodes.pressing[i] = nodes.anchored[i], False
        if nodes.anchored[i]:
            queue[count] = i
            count += 1
    count = _spread(nodes, links, queue, 0, count, True)
    nodes.dry = nodes.head.size - count
    for i in range(nodes.head.size):
        nodes.wet[i] = nodes.marked[i]
    for i in range(nodes.free if nodes.dry else 0):
        if not nodes.marked[i]:
            nodes.marked[i], queue[count] = True, i
            first, count, drawn = count, _spread(nodes, links, queue, count, count + 1, False), 0.0
            for at in range(first, count):
                drawn += nodes.wanted[queue[at]]
            for j in queue[first:count]:
                nodes.pressing[j], nodes.head[j] = drawn < 0 and not s.spent, nodes.elevation[j]
    for k in range(links.flow.size):
        live = links.state[k] != SHUT and not links.detached[k] and nodes.wet[links.start[k]]
        if not live:
            links.flow[k] = 0.0
        elif links.live[k] == 0 and links.flow[k] == 0:
            links.flow[k] = first_flow(s, k)
        links.live[k] = live
        links.drop[k] = nodes.head[links.start[k]] - nodes.head[links.end[k]]
    links.rewired, links.rewirings = False, links.rewirings + 1


@kernel
def first_flow(s: System, k: int) -> float:
    """A flow to start from, at which the link's law has a fair slope."""
    if s.links.area[k] == 0:
        return float(s.pumps.design_flow[s.links.item[k]] * s.pumps.speed[s.links.item[k]])
    return float(_FIRST_VELOCITY * s.links.area[k])


@kernel
def felt_head(nodes: Nodes, i: int) -> float:
    """The head that a shut link feels: a dry zone takes any water, unless it has its own to get rid of.

    Empty mains take only the water that can climb to them.
    """
    return float(nodes.head[i]) if nodes.wet[i] or nodes.stores else _FAR if nodes.pressing[i] else -_FAR
