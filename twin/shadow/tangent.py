"""The network's equations, linearised at one solution: how heads and flows answer small changes.

A *push* has one number for each node and then one for each link. At a junction it is more demand, in L/s; at
a tank or reservoir, more head. On a link it is more head loss, or a higher setting if the link regulates.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from twin.arrays import Flags, Floats, Ints


class Slopes(NamedTuple):
    """Each link obeys by_start·δh_start + by_end·δh_end + by_flow·δq = push."""

    by_start: Floats
    by_end: Floats
    by_flow: Floats
    outflow: Floats  # by node: L/s more for each m more
    free: Flags  # the nodes whose heads follow from continuity


class Structure:
    """What stays the same from one linearisation to the next. `order` is a good order of elimination.

    The unknowns are the heads, and the flows of the links that are not pipes.
    """

    def __init__(self, start: Ints, end: Ints, is_pipe: Flags, order: Ints) -> None:
        self.start, self.end, self.nodes = start, end, len(order)
        self.pipes, self.others = np.flatnonzero(is_pipe), np.flatnonzero(~is_pipe)
        self.place, self.size = np.argsort(order), len(order) + len(self.others)
        self.own = own = np.arange(self.nodes, self.size)
        a, b = self.place[start[self.pipes]], self.place[end[self.pipes]]
        c, d = self.place[start[self.others]], self.place[end[self.others]]
        rows = np.concatenate((a, a, b, b, c, d, own, own, own, self.place))
        columns = np.concatenate((a, b, a, b, own, own, c, d, own, self.place))
        entries, self._slot = np.unique(columns * self.size + rows, return_inverse=True)
        self._rows = (entries % self.size).astype(np.int32)
        self._first = np.searchsorted(entries // self.size, np.arange(self.size + 1)).astype(np.int32)
        links, ends = np.tile(np.arange(len(start)), 2), np.concatenate((start, end))
        self.leaving = csr_array(
            (np.repeat([1.0, -1.0], len(start)), (ends, links)), (self.nodes, len(start))
        )

    def matrix(self, slopes: Slopes, conductance: Floats) -> csc_array:
        free, g, others = slopes.free.astype(float), conductance[self.pipes], self.others
        at_start, at_end = g * free[self.start[self.pipes]], g * free[self.end[self.pipes]]
        continuity = (at_start, -at_start, -at_end, at_end, free[self.start[others]], -free[self.end[others]])
        laws = (slopes.by_start[others], slopes.by_end[others], slopes.by_flow[others])
        values = np.concatenate((*continuity, *laws, np.where(slopes.free, slopes.outflow + 1e-9, 1.0)))
        return csc_array((np.bincount(self._slot, values), self._rows, self._first), (self.size, self.size))


class Tangent:
    def __init__(self, structure: Structure, slopes: Slopes) -> None:
        self._s, self._free = structure, slopes.free[:, None]
        conductance = np.zeros(len(structure.start))
        conductance[structure.pipes] = (slopes.by_start / -slopes.by_flow)[structure.pipes]
        self._conductance = conductance[:, None]
        matrix = structure.matrix(slopes, conductance)
        self._factors: Any = splu(matrix, "NATURAL", diag_pivot_thresh=1e-3, relax=1, panel_size=1)

    def response(self, pushes: Floats) -> Floats:
        """The change of every head and flow, for each column of pushes."""
        s, (at_nodes, on_links) = self._s, np.split(pushes, [self._s.nodes])
        known = np.empty((s.size, pushes.shape[1]))
        known[s.place] = np.where(self._free, s.leaving @ (self._conductance * on_links) - at_nodes, at_nodes)
        known[s.own] = on_links[s.others]
        found = self._factors.solve(known)
        heads = found[s.place]
        flows = self._conductance * (heads[s.start] - heads[s.end] - on_links)
        flows[s.others] = found[s.own]
        return np.vstack((heads, flows))

    def sensitivity(self, weights: Floats) -> Floats:
        """For each column of weights on the heads and flows, a row: how their sum answers each push."""
        s, (of_heads, of_flows) = self._s, np.split(weights, [self._s.nodes])
        known = np.empty((s.size, weights.shape[1]))
        known[s.place] = of_heads + s.leaving @ (self._conductance * of_flows)
        known[s.own] = of_flows[s.others]
        found = self._factors.solve(known, "T")
        at_nodes = found[s.place]
        balanced = at_nodes * self._free
        on_links = self._conductance * (balanced[s.start] - balanced[s.end] - of_flows)
        on_links[s.others] = found[s.own]
        return np.vstack((at_nodes - 2 * balanced, on_links)).T
